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
use super::rows::{Batch, Chunk, Key};
use super::series::Stretch;
use super::{Hazards, Query, Subjects};
use crate::kernels::Kernels;
use crate::lists::{Collects, zeros};
use crate::{Result, Runtime, parallel};

/// The more rows are sorted together, the fewer steps lie between the starts of a batch.
const CHUNK: Range<usize> = 1 << 12..1 << 17;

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
    let course_of =
        |row: usize| courses[subjects.stratum.of(row)].as_ref().expect("its stratum has rows");
    let length = n_rows.div_ceil(8).clamp(CHUNK.start, CHUNK.end);
    parallel::try_for_each(results.chunks_mut(length * n_times).enumerate(), |(part, results)| {
        let first = part * length;
        let mut chunk = Chunk::new(hazards, subjects, false);
        chunk.load(runtime.kernels, first..first + results.len() / n_times)?;
        let mut walker = Walker::new(hazards.baselines.len());
        // The leading bits of a time from 0 up rise with it, and tell a millionth apart.
        let rank = |row: usize| (subjects.window(query, row, 0).0.to_bits() >> 31) as u32;
        for batch in chunk.batches(|row| Some(Key { group: 0, rank: rank(row) })) {
            let course = course_of(batch.rows()[0]);
            let steps_until = |time: usize, side: fn((f64, f64)) -> f64| {
                course.steps_until(&batch.map(|row| side(subjects.window(query, row, time))))
            };
            let mut journey = Journey {
                kernels: runtime.kernels,
                planner: &planner,
                course,
                chunk: &chunk,
                batch: &batch,
                walker: &mut walker,
                period: usize::MAX,
                state: State::START,
            };
            let mut from = steps_until(0, |(start, _)| start);
            for time in 0..n_times {
                runtime.checkpoint()?;
                let ends = steps_until(time, |(_, end)| end);
                let until = std::array::from_fn(|lane| ends[lane].max(from[lane]));
                journey.advance(&from, &until);
                from = until;
                let State { incidence, survival } = &journey.state;
                let found = if query.cause.is_some() { incidence } else { survival };
                for (lane, row) in batch.rows().iter().enumerate() {
                    results[(row - first) * n_times + time] = found[lane].clamp(0.0, 1.0);
                }
            }
        }
        Ok(())
    })?;
    Ok(results)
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

/// The rows in the order of their starts, in sets whose risks are made of the same jumps.
pub(super) fn sharing_jumps(
    hazards: &Hazards,
    subjects: &Subjects,
    query: &Query,
) -> Vec<Vec<usize>> {
    let mut jumps = hazards.baselines.iter().flat_map(|own| own.times).copied().collect_vec();
    jumps.sort_unstable_by(f64::total_cmp);
    let start = |row: usize| subjects.window(query, row, 0).0;
    let mut rows = (0..subjects.covariates.n_rows()).collect_vec();
    rows.sort_unstable_by(|&left, &right| {
        start(left).total_cmp(&start(right)).then(left.cmp(&right))
    });
    let count = |time: f64| jumps.partition_point(|&at| at <= time);
    let alike = |&left: &usize, &right: &usize| {
        let end = |row: usize, time: usize| count(subjects.window(query, row, time).1);
        start(left) == start(right)
            || count(start(left)) == count(start(right))
                && (0..query.times.len()).all(|time| end(left, time) == end(right, time))
    };
    rows.chunk_by(alike).map(|own| own.iter().copied().collect_vec()).collect_vec()
}
