//! The weights that keep people in the Fine-Gray risk set after a competing event.
//!
//! Someone who had one at `k` counts at a later `t` with weight `W(t) / W(k)`, where
//! `W(t) = G(t-) H(t)`: `G` is the product-limit estimate of remaining uncensored, and `H` the
//! reverse-time one of having entered. Both are products over *steps*, the censoring and entry
//! times of a censoring group, kept here in one sequence.

use std::ops::Range;

use crate::data::{CENSORED, Cohort, Points};
use crate::kernels::tally;
use crate::lists::{Collects, Grows, filled, zeros};
use crate::parallel;

/// Whether an event that is tied with a censoring is at risk of that censoring.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CensoringTies {
    EventsAtRisk,
    EventsFirst,
}

/// A run of a group's steps over which somebody is always under observation.
///
/// The data say nothing about how `W` changes across a stretch with nobody at risk, so what
/// follows one is treated as a censoring group of its own.
#[derive(Clone, Debug)]
pub struct Segment {
    pub group: usize,
    pub steps: Range<usize>,
}

/// The estimate of `W` in every censoring group.
#[derive(Debug)]
pub struct CensoringWeights {
    ties: CensoringTies,
    /// Entries that start at position `k` have key `2k`; censorings at `k` have `2k + 1`.
    steps: Points,
    pub segments: Vec<Segment>,
    /// `W` after each step.
    pub level: Vec<f64>,
    /// The weight that is censored or enters at a step, as a share of the weight at risk of it.
    pub share: Vec<f64>,
    /// `-d log W / d share`, times `share`, over the weight at risk.
    pub leverage: Vec<f64>,
}

impl CensoringWeights {
    pub fn new(cohort: &Cohort, ties: CensoringTies) -> Self {
        let cohort = &*cohort.condensed();
        let n_rows = cohort.n_rows();
        let groups = &cohort.censoring_group;
        let n_items = if cohort.entry.is_some() { 2 * n_rows } else { n_rows };
        let steps = Points::new(groups.count, 2 * cohort.n_times, n_items, |item| {
            if item < n_rows {
                (cohort.status[item] == CENSORED, groups.of(item), 2 * cohort.exit[item] + 1)
            } else {
                (true, groups.of(item - n_rows), 2 * cohort.first(item - n_rows))
            }
        });
        let n_steps = steps.n_points();
        let mut weights = Self {
            ties,
            steps,
            segments: Vec::new(),
            level: filled(1.0, n_steps),
            share: zeros(n_steps),
            leverage: zeros(n_steps),
        };
        weights.find_shares(cohort);
        weights.multiply_out();
        weights
    }

    fn is_entry(&self, step: usize) -> bool {
        self.steps.positions()[step].is_multiple_of(2)
    }

    /// By step: the total `value` of the rows that are last at risk at it, and that move at it.
    fn totals(&self, cohort: &Cohort, value: impl Fn(usize) -> f64 + Sync) -> Vec<[f64; 2]> {
        let n_steps = self.n_steps();
        let exits = tally(
            cohort.n_rows(),
            2 * n_steps + 2,
            #[inline(always)]
            |row| {
                let group = cohort.censoring_group.of(row);
                let end = self.end_of_exposure(cohort, row);
                let slot = if end > self.steps.of(group).start { end } else { 0 };
                (2 * slot + usize::from(cohort.status[row] == CENSORED), value(row))
            },
        );
        let late = cohort.entry.as_ref().map_or(0, |entry| entry.len());
        let entries = tally(
            late,
            n_steps,
            #[inline(always)]
            |row| (self.start_of_exposure(cohort, row), value(row)),
        );
        let by_step = exits.chunks_exact(2).skip(1).zip(entries);
        by_step.map(|(exits, entries)| [exits[0] + exits[1], exits[1] + entries]).collect_vec()
    }

    fn find_shares(&mut self, cohort: &Cohort) {
        // Counting rows tells exactly whether anyone else is at risk; sums of weights round.
        let (rows, weights) = parallel::join(
            || self.totals(cohort, |_| 1.0),
            || cohort.weight.as_ref().map(|weight| self.totals(cohort, |row| weight[row])),
        );
        let weights = weights.as_ref().unwrap_or(&rows);
        for group in 0..self.steps.n_groups() {
            let mut at_risk = 0.0;
            let mut rows_at_risk = 0.0;
            for step in self.steps.of(group).rev() {
                let [leaving, moving] = weights[step];
                let [rows_leaving, rows_moving] = rows[step];
                at_risk += leaving;
                rows_at_risk += rows_leaving;
                let everyone = rows_moving == rows_at_risk;
                let share = if everyone { 1.0 } else { (moving / at_risk).min(1.0) };
                let slope = match (self.is_entry(step), self.ties) {
                    // `crr` treats the estimate as `exp(-Σ share)` here.
                    (false, CensoringTies::EventsAtRisk) => 1.0,
                    _ if share == 1.0 => 0.0,
                    (false, CensoringTies::EventsFirst) => 1.0 / (1.0 - share),
                    (true, _) => -1.0 / (1.0 - share),
                };
                self.share[step] = share;
                self.leverage[step] = slope * share / at_risk;
                if self.is_entry(step) {
                    at_risk = if everyone { 0.0 } else { at_risk - moving };
                    rows_at_risk -= rows_moving;
                }
            }
        }
    }

    fn multiply_out(&mut self) {
        for group in 0..self.steps.n_groups() {
            let steps = self.steps.of(group);
            self.segments.add(Segment { group, steps: steps.clone() });
            let mut level = 1.0;
            for step in steps.clone() {
                let staying = 1.0 - self.share[step];
                if !self.is_entry(step) {
                    level *= staying;
                } else if staying > 0.0 {
                    level /= staying;
                } else if step > steps.start {
                    level = 1.0;
                    let current = self.segments.len() - 1;
                    self.segments[current].steps.end = step;
                    self.segments.add(Segment { group, steps: step..steps.end });
                }
                self.level[step] = level;
            }
        }
    }

    pub fn n_steps(&self) -> usize {
        self.level.len()
    }

    pub fn steps_of(&self, group: usize) -> Range<usize> {
        self.steps.of(group)
    }

    /// The first step of a group that is not among the first `count` grid times.
    #[inline(always)]
    pub fn steps_before(&self, group: usize, count: u32) -> usize {
        self.steps.rank(group, 2 * count)
    }

    /// The step at which a row enters, given that there is delayed entry.
    #[inline(always)]
    pub fn start_of_exposure(&self, cohort: &Cohort, row: usize) -> usize {
        self.steps.rank(cohort.censoring_group.of(row), 2 * cohort.first(row))
    }

    /// The first step at which a row is no more at risk. If it is censored, that is at the step
    /// before.
    #[inline(always)]
    pub fn end_of_exposure(&self, cohort: &Cohort, row: usize) -> usize {
        let through = (self.ties == CensoringTies::EventsAtRisk) | (cohort.status[row] == CENSORED);
        self.steps
            .rank(cohort.censoring_group.of(row), 2 * cohort.exit[row] + 1 + u32::from(through))
    }

    /// The first step of a group at which an event at `position` is not at risk.
    #[inline(always)]
    pub fn first_step_after(&self, group: usize, position: u32) -> usize {
        self.steps
            .rank(group, 2 * position + 1 + u32::from(self.ties == CensoringTies::EventsAtRisk))
    }

    /// The first step of a group that has no part in `W(position)`.
    #[inline(always)]
    pub fn steps_taken(&self, group: usize, position: u32) -> usize {
        self.steps.rank(group, 2 * position + 1)
    }

    /// The segment of someone in `group` who is under observation at `position`.
    #[inline(always)]
    pub fn segment_at(&self, group: usize, position: u32) -> usize {
        if self.segments.len() == self.steps.n_groups() {
            return group;
        }
        let step = self.steps_taken(group, position) - 1;
        self.segments.partition_point(|segment| segment.steps.end <= step)
    }

    /// `W(position)`, which keeps its last value after the segment's last step.
    #[inline(always)]
    pub fn at(&self, segment: &Segment, position: u32) -> f64 {
        let taken = self.steps_taken(segment.group, position).min(segment.steps.end);
        if taken > segment.steps.start { self.level[taken - 1] } else { 1.0 }
    }
}
