//! The one model of censoring, behind every inverse-probability-of-censoring weight.
//!
//! A row remains uncensored with probability `exp(-r L)`, and events leave before the censorings
//! that they are tied with. Without covariates, `r` is 1 and that is Kaplan-Meier's estimate in
//! each group. With them it is a [`GroupedHazard`].
//!
//! A *bin* is a time at which someone in a group is censored. Each group starts with an extra one.

mod influence;

use std::ops::Range;

pub use influence::{CensoringInfluence, CensoringTape};

use super::{CensoringTies, CensoringWeights, GroupedHazard};
use crate::data::{CENSORED, Cohort};
use crate::error::require;
use crate::kernels::{Kernels, TILE};
use crate::lists::{Collects, Copies, Grows, joined, with_room, zeroed, zeros};
use crate::{Result, parallel};

enum Estimator<'a> {
    /// Every weight is 1.
    Uncensored,
    KaplanMeier(CensoringWeights),
    Cox(Box<Cox<'a>>),
}

struct Cox<'a> {
    fit: GroupedHazard<'a>,
    /// By row: its place in the model's order, and `r`.
    place: Vec<u32>,
    relative: Vec<f64>,
}

pub struct CensoringModel<'a> {
    /// Its censoring groups are the model's.
    cohort: &'a Cohort<'a>,
    estimator: Estimator<'a>,
    /// By row: the last bin at which it was at risk of censoring.
    last_bin: Vec<u32>,
    /// By bin: `L` for a Cox model, and otherwise the weight `exp(L)` itself. One more value
    /// stands for a weight of 0.
    level: Vec<f64>,
}

impl<'a> CensoringModel<'a> {
    pub fn uncensored(cohort: &'a Cohort<'a>) -> Self {
        let last_bin = zeroed(cohort.n_rows());
        Self { cohort, estimator: Estimator::Uncensored, last_bin, level: [1.0, 0.0].copy() }
    }

    /// All rows must be active.
    pub fn kaplan_meier(cohort: &'a Cohort<'a>) -> Result<Self> {
        require(cohort.entry.is_none(), "censoring weights do not allow for delayed entry")?;
        let weights = CensoringWeights::new(cohort, CensoringTies::EventsFirst);
        let groups = &cohort.censoring_group;
        let mut level = with_room(weights.n_steps() + groups.count + 1);
        for group in 0..groups.count {
            level.add(1.0);
            level.add_all(weights.level[weights.steps_of(group)].iter().map(|level| 1.0 / level));
        }
        level.add(0.0);
        let last_bin = cohort.by_kind(
            #[inline(always)]
            |row| (weights.end_of_exposure(cohort, row) + groups.of(row)) as u32,
        );
        Ok(Self { cohort, estimator: Estimator::KaplanMeier(weights), last_bin, level })
    }

    /// `order` gives the cohort's number of each of the model's rows, and must hold them all.
    pub fn cox(cohort: &'a Cohort<'a>, fit: GroupedHazard<'a>, order: &[u32]) -> Result<Self> {
        let n_rows = cohort.n_rows();
        let sorted = fit.cohort();
        require(
            order.len() == n_rows
                && sorted.n_rows() == n_rows
                && order.iter().all(|&row| (row as usize) < n_rows)
                && sorted.censoring_group.count == cohort.censoring_group.count
                && sorted.n_times == cohort.n_times,
            "the censoring model must be of the same rows",
        )?;
        let mut last_bin = zeroed(n_rows);
        let mut place = zeroed(n_rows);
        let mut relative = zeros(n_rows);
        for (at, &row) in order.iter().enumerate() {
            last_bin[row as usize] = fit.last_bin(at);
            place[row as usize] = at as u32;
            relative[row as usize] = fit.relative(at);
        }
        let level = joined(&[&fit.cumulative[..], &[f64::MIN]]);
        let estimator = Estimator::Cox(Box::new(Cox { fit, place, relative }));
        Ok(Self { cohort, estimator, last_bin, level })
    }

    pub fn cohort(&self) -> &'a Cohort<'a> {
        self.cohort
    }

    pub fn n_bins(&self) -> usize {
        self.level.len() - 1
    }

    /// A group's bin after the first `count` grid times.
    #[inline(always)]
    pub fn bin_of_group(&self, group: usize, count: u32) -> usize {
        match &self.estimator {
            Estimator::Uncensored => 0,
            Estimator::KaplanMeier(weights) => weights.steps_before(group, count) + group,
            Estimator::Cox(cox) => cox.fit.bin_before(group, count),
        }
    }

    /// That of a row's group.
    #[inline(always)]
    pub fn bin_after(&self, row: usize, count: u32) -> usize {
        self.bin_of_group(self.cohort.censoring_group.of(row), count)
    }

    /// The last of those bins at which the row was at risk of censoring.
    #[inline(always)]
    pub fn bin_until(&self, row: usize, count: u32) -> usize {
        self.bin_after(row, count).min(self.last_bin[row] as usize)
    }

    /// One over the probability that a row is uncensored through a bin.
    #[inline(always)]
    pub fn weight(&self, row: usize, bin: usize) -> f64 {
        match &self.estimator {
            Estimator::Cox(cox) => (cox.relative[row] * self.level[bin]).exp(),
            _ => self.level[bin],
        }
    }

    /// A row's `r`.
    #[inline(always)]
    pub fn relative(&self, row: usize) -> f64 {
        if let Estimator::Cox(cox) = &self.estimator { cox.relative[row] } else { 1.0 }
    }

    /// `L` at a bin, as far as coefficients multiply it: 0 without covariates.
    #[inline(always)]
    pub fn cumulative(&self, bin: usize) -> f64 {
        if matches!(self.estimator, Estimator::Cox(_)) { self.level[bin] } else { 0.0 }
    }

    /// [`Self::weight`] at one bin, for rows with the given `r`.
    #[inline(always)]
    pub fn weigh_at(&self, kernels: Kernels, bin: usize, relative: &[f64], weights: &mut [f64]) {
        weights.fill(self.level[bin]);
        if matches!(self.estimator, Estimator::Cox(_)) {
            weights.iter_mut().zip(relative).for_each(|(level, r)| *level *= r);
            kernels.exp(weights);
        }
    }

    /// [`Self::bin_until`] for a tile of rows, and their weights, which are 0 for those censored
    /// among the first `count` grid times.
    #[inline(always)]
    pub fn weigh(
        &self,
        kernels: Kernels,
        rows: Range<usize>,
        count: u32,
        bins: &mut [u32],
        weights: &mut [f64],
    ) {
        let cohort = self.cohort;
        let own = bins.iter_mut().zip(&self.last_bin[rows.clone()]);
        if let Some(groups) = &cohort.censoring_group.codes {
            for ((bin, last), &group) in own.zip(&groups[rows.clone()]) {
                *bin = *last.min(&(self.bin_of_group(group as usize, count) as u32));
            }
        } else {
            let limit = self.bin_of_group(0, count) as u32;
            own.for_each(|(bin, &last)| *bin = last.min(limit));
        }
        let mut places = [0; TILE];
        let nowhere = self.n_bins() as u32;
        let ends = cohort.exit[rows.clone()].iter().zip(&cohort.status[rows.clone()]);
        for ((place, &bin), (&exit, &status)) in places.iter_mut().zip(&*bins).zip(ends) {
            *place = if (exit < count) & (status == CENSORED) { nowhere } else { bin };
        }
        let weights = &mut weights[..rows.len()];
        let level = &self.level[..];
        weights
            .iter_mut()
            .zip(&places)
            .for_each(|(weight, &place)| *weight = level[place as usize]);
        if let Estimator::Cox(cox) = &self.estimator {
            weights.iter_mut().zip(&cox.relative[rows]).for_each(|(level, r)| *level *= r);
            kernels.exp(weights);
        }
    }

    /// After each count of grid times: the share of people whose chance of being uncensored is
    /// under 5%, and the smallest chance.
    pub fn tails(&self, counts: &[u32]) -> Vec<(f64, f64)> {
        parallel::map(counts, |&count| self.tail(count))
    }

    /// The first of some ascending counts at which that share is above `most`, and its tail.
    pub fn first_thin_tail(&self, counts: &[u32], most: f64) -> Option<(usize, (f64, f64))> {
        let is_sound = |&count: &u32| self.tail(count).0 <= most;
        if counts.last().is_none_or(is_sound) {
            return None;
        }
        let first = counts.partition_point(is_sound);
        Some((first, self.tail(*counts.get(first)?)))
    }

    fn tail(&self, count: u32) -> (f64, f64) {
        const LARGE_WEIGHT: f64 = 20.0;
        let cohort = self.cohort;
        let count = count.min(cohort.n_times as u32);
        let groups = &cohort.censoring_group;
        let levels = (0..groups.count).map(|group| self.level[self.bin_of_group(group, count)]);
        let levels = levels.collect_vec();
        let rows = 0..cohort.n_rows();
        // A Cox model's weights are compared by their logarithms.
        let size = |row: usize| self.relative(row) * levels[groups.of(row)];
        let (largest, limit) = if matches!(self.estimator, Estimator::Cox(_)) {
            (rows.clone().map(size).fold(0.0, f64::max).exp(), LARGE_WEIGHT.ln())
        } else {
            (levels.iter().copied().fold(1.0, f64::max), LARGE_WEIGHT)
        };
        if largest <= LARGE_WEIGHT {
            return (0.0, 1.0 / largest);
        }
        let low: f64 =
            rows.clone().filter(|&row| size(row) > limit).map(|row| cohort.heads_of(row)).sum();
        (low / rows.map(|row| cohort.heads_of(row)).sum::<f64>(), 1.0 / largest)
    }
}
