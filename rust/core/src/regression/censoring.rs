//! The weights that keep people in the Fine-Gray risk set after a competing event.
//!
//! Someone who had one at `k` counts at a later `t` with weight `W(t) / W(k)`, where
//! `W(t) = G(t-) H(t)`: `G` is the product-limit estimate of remaining uncensored, and `H` the
//! reverse-time one of having entered. Both are products over *steps*, the censoring and entry
//! times of a censoring group, kept here in one sequence.

use std::ops::Range;

use crate::data::{CENSORED, Cohort, Points};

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
    /// Empty without delayed entry, when the segments are the groups.
    segment_of_step: Vec<u32>,
    /// `W` after each step.
    level: Vec<f64>,
    /// The weight that is censored or enters at a step, as a share of the weight at risk of it.
    pub share: Vec<f64>,
    /// `-d log W / d share`, times `share`, over the weight at risk.
    pub leverage: Vec<f64>,
}

#[derive(Clone, Copy, Default)]
struct Total {
    weight: f64,
    rows: u32,
}

impl Total {
    fn add(&mut self, weight: f64, rows: u32) {
        self.weight += weight;
        self.rows += rows;
    }
}

impl CensoringWeights {
    pub fn new(cohort: &Cohort, ties: CensoringTies) -> Self {
        let (n_rows, groups) = (cohort.n_rows(), &cohort.censoring_group);
        let n_items = if cohort.entry.is_some() { 2 * n_rows } else { n_rows };
        let steps = Points::new((groups.count, 2 * cohort.n_times), n_items, |item| {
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
            segment_of_step: Vec::new(),
            level: vec![1.0; n_steps],
            share: vec![0.0; n_steps],
            leverage: vec![0.0; n_steps],
        };
        weights.find_shares(cohort);
        weights.multiply_out(cohort.entry.is_some());
        weights
    }

    fn is_entry(&self, step: usize) -> bool {
        self.steps.positions()[step].is_multiple_of(2)
    }

    fn find_shares(&mut self, cohort: &Cohort) {
        let mut moving = vec![Total::default(); self.n_steps()];
        let mut last_at_risk = moving.clone();
        for row in 0..cohort.n_rows() {
            let (steps, weight) = (self.exposure(cohort, row), cohort.weight_of(row));
            if steps.is_empty() {
                continue;
            }
            let censored = u32::from(cohort.status[row] == CENSORED);
            last_at_risk[steps.end - 1].add(weight, 1);
            moving[steps.end - 1].add(weight * f64::from(censored), censored);
            if cohort.entry.is_some() {
                moving[steps.start].add(weight, 1);
            }
        }
        for group in 0..self.steps.n_groups() {
            let mut at_risk = Total::default();
            for step in self.steps.of(group).rev() {
                at_risk.add(last_at_risk[step].weight, last_at_risk[step].rows);
                // Counting rows tells exactly whether anyone else is there; weights round.
                let everyone = moving[step].rows == at_risk.rows;
                let share =
                    if everyone { 1.0 } else { (moving[step].weight / at_risk.weight).min(1.0) };
                let slope = match (self.is_entry(step), self.ties) {
                    // `crr` treats the estimate as `exp(-Σ share)` here.
                    (false, CensoringTies::EventsAtRisk) => 1.0,
                    _ if share == 1.0 => 0.0,
                    (false, CensoringTies::EventsFirst) => 1.0 / (1.0 - share),
                    (true, _) => -1.0 / (1.0 - share),
                };
                self.share[step] = share;
                self.leverage[step] = slope * share / at_risk.weight;
                if self.is_entry(step) {
                    at_risk.weight =
                        if everyone { 0.0 } else { at_risk.weight - moving[step].weight };
                    at_risk.rows -= moving[step].rows;
                }
            }
        }
    }

    fn multiply_out(&mut self, delayed_entry: bool) {
        for group in 0..self.steps.n_groups() {
            let steps = self.steps.of(group);
            self.segments.push(Segment { group, steps: steps.clone() });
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
                    self.segments.push(Segment { group, steps: step..steps.end });
                }
                self.level[step] = level;
                if delayed_entry {
                    self.segment_of_step.push(self.segments.len() as u32 - 1);
                }
            }
        }
    }

    pub fn n_steps(&self) -> usize {
        self.level.len()
    }

    /// The steps at which a row is at risk. The first is its entry, if there is delayed entry,
    /// and the last its censoring, if it is censored.
    #[inline(always)]
    pub fn exposure(&self, cohort: &Cohort, row: usize) -> Range<usize> {
        let group = cohort.censoring_group.of(row);
        let start = match cohort.entry {
            Some(_) => self.steps.rank(group, 2 * cohort.first(row)),
            None => self.steps.of(group).start,
        };
        let through = (self.ties == CensoringTies::EventsAtRisk) | (cohort.status[row] == CENSORED);
        start..self.steps.rank(group, 2 * cohort.exit[row] + 1 + u32::from(through))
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
        if self.segment_of_step.is_empty() {
            group
        } else {
            self.segment_of_step[self.steps_taken(group, position) - 1] as usize
        }
    }

    /// `W(position)`, which keeps its last value after the segment's last step.
    #[inline(always)]
    pub fn at(&self, segment: &Segment, position: u32) -> f64 {
        let taken = self.steps_taken(segment.group, position).min(segment.steps.end);
        if taken > segment.steps.start { self.level[taken - 1] } else { 1.0 }
    }
}
