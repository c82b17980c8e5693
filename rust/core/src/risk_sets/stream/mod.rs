//! The sweep without its tables, for rows in time order that have nearly as many distinct times.
//!
//! A table of times × columns would then be as large as the rows, and be written and read several
//! times in each step. Without delayed entry, a risk set is all the rows from some row on, and a
//! Fine-Gray one adds a multiple of the competing events before that row. So sums are kept only at
//! the ends of each *stretch*, a tile's rows in one stratum. The means between are found from its
//! rows while they are in cache. Time is linear in the rows either way; memory is a hundredth.

mod influence;
mod means;
mod rough;
mod totals;

use std::ops::Range;

pub use means::{Streamed, Subtracted};

use super::{Likelihood, RiskSets, Source};
use crate::censoring::CensoringWeights;
use crate::data::{Buckets, Cohort};
use crate::kernels::memory::map_values;
use crate::kernels::{NONE, tiles};
use crate::lists::{Collects, Grows};
use crate::{Result, parallel};

/// With more rows for each distinct time, or for each of Cox's bins, the tables are quicker.
const ROWS_PER_TIME: usize = 8;
const ROWS_PER_BIN: usize = 16;
/// With fewer rows for each stratum, or for each event under Efron's rule, they are too.
const ROWS_PER_STRATUM: usize = 64;
const ROWS_PER_TIED_EVENT: usize = 16;

/// Rows that follow each other in one tile and one stratum.
struct Stretch {
    rows: Range<usize>,
    /// The bins at which its rows are the first at risk. Its earliest rows may leave in the one before.
    bins: Range<usize>,
    starts_stratum: bool,
}

/// Fine-Gray's weights, in the form that a pass over the rows needs.
struct Keeping {
    weights: CensoringWeights,
    /// By bin: `W`.
    level: Vec<f64>,
    /// By row: `1 / W` at its competing event, or 0.
    inverse: Vec<f64>,
    /// By row: the number of censoring steps at which it is at risk.
    steps: Vec<u32>,
}

/// Rows in time order with their covariates, and their places in the risk sets.
pub struct Stream<'a> {
    cohort: &'a Cohort<'a>,
    source: Source<'a>,
    /// The bins and ties. Those who are kept are not in these, but in `keeping`.
    pub sets: RiskSets,
    exit_bin: Vec<u32>,
    stretches: Vec<Stretch>,
    /// The number of stretches that a thread takes at a time.
    part_length: usize,
    /// The events of each tie.
    tied_rows: Buckets,
    keeping: Option<Keeping>,
}

impl<'a> Stream<'a> {
    /// `None` if the rows, which must all be active, are better served by the tables.
    pub fn if_quicker(
        cohort: &'a Cohort<'a>,
        source: Source<'a>,
        likelihood: Likelihood,
    ) -> Result<Option<Self>> {
        let n_rows = cohort.n_rows();
        let n_strata = cohort.stratum.count;
        if cohort.n_times * n_strata * ROWS_PER_TIME < n_rows
            || n_strata * ROWS_PER_STRATUM > n_rows
        {
            return Ok(None);
        }
        Ok(Self::new(cohort, source, likelihood)?.filter(|stream| {
            let tied_events: f64 = stream.sets.tie_size.iter().sum();
            let many_bins = stream.sets.n_bins() * ROWS_PER_BIN >= n_rows;
            (many_bins || stream.keeping.is_some())
                && tied_events <= (n_rows / ROWS_PER_TIED_EVENT) as f64
        }))
    }

    /// `None` if the risk sets are not runs of these rows.
    pub fn new(
        cohort: &'a Cohort<'a>,
        source: Source<'a>,
        likelihood: Likelihood,
    ) -> Result<Option<Self>> {
        source.validate(cohort.n_rows())?;
        let one_lane = cohort.stratum.count == 1 && cohort.censoring_group.count == 1;
        if cohort.entry.is_some()
            || cohort.closing.is_some()
            || (likelihood.censoring_ties.is_some() && !(one_lane && cohort.exit.is_sorted()))
        {
            return Ok(None);
        }
        let (sets, weights) = parallel::join(
            || RiskSets::new(cohort, Likelihood { censoring_ties: None, ..likelihood }),
            || likelihood.censoring_ties.map(|ties| CensoringWeights::new(cohort, ties)),
        );
        let sets = sets?;
        let exit_bin = cohort.by_row(
            #[inline(always)]
            |row| sets.last_bin(cohort.stratum.of(row), cohort.exit[row]) as u32,
        );
        let keeping = weights.map(|weights| Keeping::new(cohort, &sets, weights));
        let in_order = parallel::join(
            || exit_bin.is_sorted(),
            || keeping.as_ref().is_none_or(|own| own.steps.is_sorted()),
        );
        if in_order != (true, true) {
            return Ok(None);
        }
        let stretches = stretches_of(cohort, &sets, &exit_bin);
        Ok(Some(Self {
            part_length: parallel::chunk_length(stretches.len(), 32),
            tied_rows: tied_rows(cohort, &sets, &exit_bin),
            cohort,
            source,
            sets,
            exit_bin,
            stretches,
            keeping,
        }))
    }

    /// The numbers of the stretches that each thread takes.
    fn parts(&self) -> impl Iterator<Item = Range<usize>> {
        let count = self.stretches.len();
        (0..count).step_by(self.part_length).map(move |at| at..count.min(at + self.part_length))
    }

    /// Cuts `values` into a slice for each of the [`Self::parts`], given where a stretch's end. Each
    /// comes with its start.
    fn cut<'v>(
        &self,
        mut values: &'v mut [f64],
        end: impl Fn(&Stretch) -> usize,
    ) -> Vec<(usize, &'v mut [f64])> {
        let mut taken = 0;
        let next = |part: Range<usize>| {
            let start = std::mem::replace(&mut taken, end(&self.stretches[part.end - 1]));
            (start, values.split_off_mut(..taken - start).expect("the stretches are in order"))
        };
        self.parts().map(next).collect_vec()
    }

    /// The ties among some bins, each after its bin.
    fn ties_at(&self, bins: Range<usize>) -> impl Iterator<Item = (usize, usize)> {
        let searched = if self.sets.tie_size.is_empty() { 0..0 } else { bins };
        let tied = searched.filter(|&bin| self.sets.tie[bin] != NONE);
        tied.map(|bin| (bin, self.sets.tie[bin] as usize))
    }

    /// The tied events among at most a tile of rows, each with its tie.
    fn tied_in(&self, rows: &Range<usize>) -> impl Iterator<Item = (usize, usize)> {
        let bins = self.exit_bin[rows.start] as usize..self.exit_bin[rows.end - 1] as usize + 1;
        self.ties_at(bins).flat_map(move |(_, tie)| {
            let all = self.tied_rows.get(tie);
            let before = |end: usize| all.partition_point(|&row| (row as usize) < end);
            all[before(rows.start)..before(rows.end)].iter().map(move |&row| (row as usize, tie))
        })
    }
}

impl Keeping {
    fn new(cohort: &Cohort, sets: &RiskSets, weights: CensoringWeights) -> Self {
        let segment = &weights.segments[0];
        let level = map_values(&sets.position, |_, position| weights.at(segment, position));
        let steps = cohort.by_row(
            #[inline(always)]
            |row| weights.end_of_exposure(cohort, row) as u32,
        );
        let inverse = map_values(&cohort.exit, |row, exit| {
            f64::from(sets.is_competing(cohort.status[row])) / weights.at(segment, exit)
        });
        Self { weights, level, inverse, steps }
    }
}

fn stretches_of(cohort: &Cohort, sets: &RiskSets, exit_bin: &[u32]) -> Vec<Stretch> {
    let mut stretches: Vec<Stretch> = Vec::new();
    for mut rest in tiles(0..cohort.n_rows()) {
        while !rest.is_empty() {
            let of_stratum = sets.bins(cohort.stratum.of(rest.start));
            let length = exit_bin[rest.clone()].partition_point(|&bin| bin < of_stratum.end as u32);
            let rows = rest.start..rest.start + length;
            rest.start = rows.end;
            let passed = stretches.last().map_or(0, |before| before.bins.end);
            stretches.add(Stretch {
                bins: passed.max(of_stratum.start + 1)..exit_bin[rows.end - 1] as usize + 1,
                starts_stratum: passed <= of_stratum.start,
                rows,
            });
        }
    }
    stretches
}

fn tied_rows(cohort: &Cohort, sets: &RiskSets, exit_bin: &[u32]) -> Buckets {
    let tie_of = |row: usize| sets.tie[exit_bin[row] as usize];
    let n_ties = sets.tie_size.len();
    let searched = if n_ties == 0 { 0..0 } else { 0..cohort.n_rows() };
    let rows = searched.filter(|&row| tie_of(row) != NONE && cohort.status[row] == sets.cause);
    Buckets::new(rows.collect_vec().iter().copied(), n_ties, |row| tie_of(row) as usize)
}
