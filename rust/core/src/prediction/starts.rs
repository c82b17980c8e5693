//! Risks for rows that each start at a time of their own.
//!
//! Rows are taken in the order of their starts, which is that of their ends too. The rows of a batch
//! then share nearly all of their way, and cross that by the series of one tree over the whole path.
//! Only where some have yet to start, or have ended, do they go step by step, and those steps hardly
//! overlap between batches. So the cost is not rows × event times, however many starts there are.

use std::ops::Range;

use super::lanes::{BATCH, Lanes};
use super::path::{Path, State};
use super::route::{Planner, Walker};
use super::rows::{Batch, Chunk};
use super::series::Stretch;
use super::{Hazards, Query, Subjects};
use crate::kernels::{Kernels, sort_by_bits};
use crate::lists::{Collects, zeros};
use crate::{Error, Result, Runtime, parallel};

/// The more rows are sorted together, the fewer steps lie between the starts of a batch.
const ROWS_AT_ONCE: usize = 1 << 20;

/// Each row's own start, in place of the query's.
#[derive(Clone, Copy)]
pub struct Starts<'a> {
    pub times: &'a [f64],
    /// Whether the query's times count from there.
    pub since: bool,
}

impl Subjects<'_> {
    /// A row's risk at a time of the query is made of the jumps after this start, up to this end.
    pub(super) fn window(&self, query: &Query, row: usize, time: usize) -> (f64, f64) {
        let Some(Starts { times, since }) = self.starts else {
            return (query.start, query.times[time]);
        };
        (times[row], query.times[time] + if since { times[row] } else { 0.0 })
    }
}

/// What [`super::predict`] gives for subjects with [`Starts`].
pub(super) fn predict(
    runtime: &Runtime,
    hazards: &Hazards,
    subjects: &Subjects,
    query: &Query,
) -> Result<Vec<f64>> {
    hazards.validate(subjects, query)?;
    let n_rows = subjects.covariates.n_rows();
    let n_times = query.times.len();
    let mut results = zeros(n_rows * n_times);
    if results.is_empty() {
        return Ok(results);
    }
    let planner = Planner::new(hazards.baselines.len(), hazards.tally(query));
    let by_stratum = subjects.rows_by_stratum().into_iter().enumerate();
    let courses = parallel::try_map(by_stratum, |(stratum, n_rows)| {
        (n_rows > 0).then(|| Course::new(runtime, hazards, &planner, stratum, n_rows)).transpose()
    })?;
    let mut chunk = Chunk::new(hazards, subjects, false);
    for first in (0..n_rows).step_by(ROWS_AT_ONCE) {
        chunk.load(runtime.kernels, first..n_rows.min(first + ROWS_AT_ONCE))?;
        let order = in_order(subjects, query, chunk.rows.clone());
        let mut found = zeros(order.len() * n_times);
        let length = parallel::chunk_length(order.len(), 64 * BATCH).next_multiple_of(BATCH);
        let parts = order.chunks(length).zip(found.chunks_mut(length * n_times));
        parallel::try_for_each(parts, |(rows, mut out)| {
            let mut walker = Walker::new(hazards.baselines.len());
            let same_stratum = |&left: &usize, &right: &usize| {
                subjects.stratum.of(left) == subjects.stratum.of(right)
            };
            for rows in rows.chunks(BATCH).flat_map(|rows| rows.chunk_by(same_stratum)) {
                let stratum = subjects.stratum.of(rows[0]);
                let journey = Journey {
                    kernels: runtime.kernels,
                    planner: &planner,
                    course: courses[stratum].as_ref().expect("its stratum has rows"),
                    chunk: &chunk,
                    batch: &Batch::of(stratum, rows.len(), |lane| rows[lane]),
                    walker: &mut walker,
                    period: usize::MAX,
                    state: State::START,
                };
                let out = out.split_off_mut(..rows.len() * n_times).expect("a place for each row");
                journey.follow(runtime, subjects, query, out)?;
            }
            Ok::<(), Error>(())
        })?;
        for (row, found) in order.iter().zip(found.chunks_exact(n_times)) {
            results[row * n_times..][..n_times].copy_from_slice(found);
        }
    }
    Ok(results)
}

/// By stratum, and then start. The leading bits of a time from 0 up rise with it, and tell apart
/// those that differ by a millionth.
fn in_order(subjects: &Subjects, query: &Query, rows: Range<usize>) -> Vec<usize> {
    let packed = |row: usize| {
        let rank = (subjects.window(query, row, 0).0.to_bits() >> 31) as u32;
        u64::from(rank) << 32 | (row - rows.start) as u64
    };
    let row_of = |word: u64| rows.start + word as u32 as usize;
    let mut words = rows.clone().map(packed).collect_vec();
    sort_by_bits(&mut words, 32..64);
    if subjects.stratum.codes.is_some() {
        for word in &mut words {
            *word = (subjects.stratum.of(row_of(*word)) as u64) << 32 | u64::from(*word as u32);
        }
        sort_by_bits(&mut words, 32..64);
    }
    words.into_iter().map(row_of).collect_vec()
}

/// The whole path of one stratum.
struct Course {
    path: Path,
    /// By period that has steps.
    pieces: Vec<Piece>,
}

struct Piece {
    steps: Range<usize>,
    period: usize,
    tree: Option<Box<Stretch>>,
}

impl Course {
    fn new(
        runtime: &Runtime,
        hazards: &Hazards,
        planner: &Planner,
        stratum: usize,
        n_rows: usize,
    ) -> Result<Self> {
        let path = Path::new(&hazards.baselines, stratum);
        let whole =
            Query { cause: None, start: f64::NEG_INFINITY, times: &[f64::INFINITY], horizon: None };
        let pieces = parallel::try_map(hazards.legs(&path, &whole), |leg| {
            runtime.checkpoint()?;
            let tree = planner.tree(&path, leg.steps.clone(), n_rows);
            Ok(Piece { steps: leg.steps, period: leg.period, tree })
        })?;
        Ok(Self { path, pieces })
    }

    /// [`Path::steps_until`] for times that lie close together.
    fn steps_until(&self, times: &Lanes) -> [usize; BATCH] {
        let first = self.path.steps_until(times.iter().copied().fold(f64::INFINITY, f64::min));
        let near = &self.path.times[first..self.path.steps_until(times.largest()).max(first)];
        std::array::from_fn(|lane| first + near.partition_point(|&at| at <= times[lane]))
    }
}

/// A batch on its way.
struct Journey<'a> {
    kernels: Kernels,
    planner: &'a Planner,
    course: &'a Course,
    chunk: &'a Chunk<'a>,
    batch: &'a Batch,
    walker: &'a mut Walker,
    /// The one whose relative hazards the walker has.
    period: usize,
    state: State,
}

impl Journey<'_> {
    /// Writes its results, by row and then time.
    fn follow(
        mut self,
        runtime: &Runtime,
        subjects: &Subjects,
        query: &Query,
        out: &mut [f64],
    ) -> Result<()> {
        let Self { course, batch, .. } = self;
        let n_times = query.times.len();
        let mut from = course.steps_until(&batch.map(|row| subjects.window(query, row, 0).0));
        for time in 0..n_times {
            runtime.checkpoint()?;
            let ends = course.steps_until(&batch.map(|row| subjects.window(query, row, time).1));
            let until = std::array::from_fn(|lane| ends[lane].max(from[lane]));
            self.advance(&from, &until);
            from = until;
            let State { incidence, survival } = &self.state;
            let found = if query.cause.is_some() { incidence } else { survival };
            for (out, value) in out.chunks_exact_mut(n_times).zip(found.iter()) {
                out[time] = value.clamp(0.0, 1.0);
            }
        }
        Ok(())
    }

    /// Takes each lane through its own steps.
    fn advance(&mut self, from: &[usize; BATCH], until: &[usize; BATCH]) {
        let mut edges = [0; 2 * BATCH];
        edges[..BATCH].copy_from_slice(from);
        edges[BATCH..].copy_from_slice(until);
        edges.sort_unstable();
        // Between two neighbouring edges, the same lanes are under way.
        for pair in edges.windows(2).filter(|pair| pair[0] < pair[1]) {
            let is_moving = |lane: usize| (from[lane] <= pair[0]) & (pair[1] <= until[lane]);
            if !(0..BATCH).any(is_moving) {
                continue;
            }
            let before = self.state;
            self.cross(pair[0]..pair[1]);
            let kept = |after: &Lanes, before: &Lanes| {
                Lanes::each(|lane| if is_moving(lane) { after[lane] } else { before[lane] })
            };
            self.state.survival = kept(&self.state.survival, &before.survival);
            self.state.incidence = kept(&self.state.incidence, &before.incidence);
        }
    }

    fn cross(&mut self, steps: Range<usize>) {
        let Self { kernels, planner, course, chunk, batch, .. } = *self;
        let Course { path, pieces } = course;
        let first = pieces.partition_point(|piece| piece.steps.end <= steps.start);
        for piece in pieces[first..].iter().take_while(|piece| piece.steps.start < steps.end) {
            if piece.period != self.period {
                self.period = piece.period;
                self.walker.load(|relative| chunk.write_relative(batch, piece.period, relative));
            }
            let own = steps.start.max(piece.steps.start)..steps.end.min(piece.steps.end);
            let tree = piece.tree.as_deref();
            planner.cross_part(kernels, path, tree, own, self.walker, &mut self.state);
        }
    }
}
