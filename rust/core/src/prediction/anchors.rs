//! Which starts get a pass over the training rows, for the standard errors of rows with their own.
//!
//! Rows whose risks are made of the same jumps share a pass, and that is exact. Where there are too
//! many such sets, only some are *anchors*. A row between two anchors takes its own covariates to
//! both, and its standard error is interpolated. Anchors lie so close that, for every row between
//! them, the same interpolation gives each cause's baseline hazard over the row's window, and the
//! root of the sum of its squared jumps, to within [`TOLERANCE`].

use std::ops::Range;

use super::{Hazards, Jumps, Query, Subjects};
use crate::lists::{Collects, Copies, Grows, filled, repeated};
use crate::{Result, Runtime};

const TOLERANCE: f64 = 1e-2;
/// Nor may either of the two change by more than this factor from one anchor to the next.
const LARGEST_RATIO: f64 = 1.2;
/// All sets get a pass if they are no more than these, or than take so many training rows in all.
const FEW_SETS: usize = 256;
const LITTLE_WORK: usize = 50_000_000;
/// Fewer rows between two anchors are as quick on their own.
const FEWEST_BETWEEN: usize = 16;

/// One pass, from the start of the first of its rows.
pub struct Anchor {
    pub rows: Vec<usize>,
    /// By row: the share of its standard error that comes from here.
    pub shares: Vec<f64>,
    /// Whether it has only rows whose risks are made of its own jumps.
    pub exact: bool,
}

impl Anchor {
    fn of(rows: &[usize]) -> Self {
        Self { rows: rows.copy(), shares: filled(1.0, rows.len()), exact: true }
    }

    fn lend(&mut self, rows: &[usize], share: f64) {
        self.rows.add_slice(rows);
        self.shares.resize_to(self.rows.len(), share);
        self.exact = false;
    }
}

/// The passes for subjects with their own starts, in a fit to `n_training` rows. The query must
/// have one time.
pub fn anchors(
    runtime: &Runtime,
    hazards: &Hazards,
    subjects: &Subjects,
    query: &Query,
    n_training: usize,
) -> Result<Vec<Anchor>> {
    let start = |row: usize| subjects.window(query, row, 0).0;
    let mut rows = (0..subjects.covariates.n_rows()).collect_vec();
    rows.sort_unstable_by(|&left, &right| {
        start(left).total_cmp(&start(right)).then(left.cmp(&right))
    });
    let every_time = hazards.baselines.iter().flat_map(|own| own.times);
    let sets = sharing_jumps(subjects, query, &rows, every_time.copied().collect_vec());
    let work = sets.len().saturating_mul(n_training);
    if sets.len() <= FEW_SETS || work <= LITTLE_WORK {
        return Ok(sets.into_iter().map(Anchor::of).collect_vec());
    }
    let mut by_stratum = repeated(Vec::new, subjects.stratum.count);
    rows.iter().for_each(|&row| by_stratum[subjects.stratum.of(row)].add(row));
    let mut anchors = Vec::new();
    for (stratum, rows) in by_stratum.iter().enumerate().filter(|(_, rows)| !rows.is_empty()) {
        let sums = hazards.baselines.iter().map(|own| Sums::new(own, stratum)).collect_vec();
        let times = sums.iter().flat_map(|own| own.times).copied().collect_vec();
        let sets = sharing_jumps(subjects, query, rows, times);
        anchors.add_all(Line { subjects, query, sums, sets }.anchors(runtime)?);
    }
    Ok(anchors)
}

/// Cuts rows that are in the order of their starts into sets whose windows hold the same `jumps`.
fn sharing_jumps<'a>(
    subjects: &Subjects,
    query: &Query,
    rows: &'a [usize],
    mut jumps: Vec<f64>,
) -> Vec<&'a [usize]> {
    jumps.sort_unstable_by(f64::total_cmp);
    let count = |time: f64| jumps.partition_point(|&at| at <= time);
    let alike = |&left: &usize, &right: &usize| {
        let left = subjects.window(query, left, 0);
        let right = subjects.window(query, right, 0);
        left == right || count(left.0) == count(right.0) && count(left.1) == count(right.1)
    };
    rows.chunk_by(alike).collect_vec()
}

/// One cause's jumps in a stratum, with the running sums of them and of their squares.
struct Sums<'a> {
    times: &'a [f64],
    running: Vec<[f64; 2]>,
}

impl<'a> Sums<'a> {
    fn new(jumps: &Jumps<'a>, stratum: usize) -> Self {
        let mut total = [0.0; 2];
        let mut running = filled(total, 1);
        for size in &jumps.sizes[jumps.of(stratum)] {
            total = [total[0] + size, total[1] + size * size];
            running.add(total);
        }
        Self { times: &jumps.times[jumps.of(stratum)], running }
    }

    /// The hazard in a window, and the root of the sum of its squared jumps.
    fn over(&self, (start, end): (f64, f64)) -> [f64; 2] {
        let until = |time: f64| self.running[self.times.partition_point(|&at| at <= time)];
        let before = until(start);
        let after = until(end.max(start));
        [after[0] - before[0], (after[1] - before[1]).sqrt()]
    }
}

/// The sets of one stratum, in the order of their starts.
struct Line<'a> {
    subjects: &'a Subjects<'a>,
    query: &'a Query<'a>,
    sums: Vec<Sums<'a>>,
    sets: Vec<&'a [usize]>,
}

impl Line<'_> {
    fn anchors(&self, runtime: &Runtime) -> Result<Vec<Anchor>> {
        let mut anchors = Vec::new();
        anchors.add(Anchor::of(self.sets[0]));
        // Each gap runs from the latest anchor to the set at its end. The earliest is on top.
        let mut gaps = [0..self.sets.len() - 1; 1].copy();
        while let Some(gap) = gaps.pop() {
            runtime.checkpoint()?;
            let between = &self.sets[(gap.start + 1).min(gap.end)..gap.end];
            if between.iter().map(|rows| rows.len()).sum::<usize>() < FEWEST_BETWEEN {
                anchors
                    .add_all(self.sets[gap.start + 1..=gap.end].iter().map(|own| Anchor::of(own)));
            } else if let Some(cut) = self.cut(&gap) {
                gaps.add_all([cut..gap.end, gap.start..cut]);
            } else {
                let earlier = anchors.last_mut().expect("the first set is an anchor");
                let mut later = Anchor::of(self.sets[gap.end]);
                for (set, rows) in (gap.start + 1..).zip(between) {
                    let share = self.way_along(&gap, set);
                    earlier.lend(rows, 1.0 - share);
                    later.lend(rows, share);
                }
                anchors.add(later);
            }
        }
        Ok(anchors)
    }

    fn window(&self, set: usize) -> (f64, f64) {
        self.subjects.window(self.query, self.sets[set][0], 0)
    }

    /// How far a set's start lies on the way across a gap, from 0 to 1.
    fn way_along(&self, gap: &Range<usize>, set: usize) -> f64 {
        let start = |set: usize| self.window(set).0;
        (start(set) - start(gap.start)) / (start(gap.end) - start(gap.start))
    }

    /// The set within a gap that should be an anchor too, if any.
    fn cut(&self, gap: &Range<usize>) -> Option<usize> {
        let middle = gap.start.midpoint(gap.end);
        let mut worst = (TOLERANCE, None);
        for sums in &self.sums {
            let of = |set: usize| sums.over(self.window(set));
            let first = of(gap.start);
            let last = of(gap.end);
            if (0..2).any(|at| first[at].max(last[at]) > LARGEST_RATIO * first[at].min(last[at])) {
                return Some(middle);
            }
            for set in gap.start + 1..gap.end {
                let share = self.way_along(gap, set);
                for (at, own) in of(set).into_iter().enumerate() {
                    let miss = (first[at] + share * (last[at] - first[at]) - own).abs() / own;
                    if miss > worst.0 {
                        worst = (miss, Some(set));
                    }
                }
            }
        }
        worst.1
    }
}
