//! Inverse probability of treatment weighting where people enter late.
//!
//! Nobody's outcome is then known from the start, so there is no mean of outcomes to weight. The
//! weights go to the risk sets instead: each arm's estimate is its weighted Aalen-Johansen curve.

use std::borrow::Cow;

use super::{Arms, Propensity};
use crate::curves::{Counts, Curve, Functional, Horizon, Measure, Target};
use crate::data::Cohort;
use crate::error::require;
use crate::kernels::Table;
use crate::lists::{Collects, Grows};
use crate::prediction::Query;
use crate::variance::{Estimates, covariance};
use crate::{Result, Runtime, parallel};

pub struct WeightedCurves<'a> {
    arms: Arms<'a>,
    grid: &'a [f64],
    /// Its weights are the case weights times the treatment weights.
    weighted: Cohort<'a>,
    counts: Counts,
    curve: Curve,
}

impl<'a> WeightedCurves<'a> {
    /// `status` is that of the cause.
    pub fn new(arms: Arms<'a>, grid: &'a [f64], status: u16) -> Result<Self> {
        arms.validate()?;
        let cohort = arms.cohort;
        require(grid.len() == cohort.n_times, "the grid must be the cohort's")?;
        require((1..=cohort.n_causes).contains(&usize::from(status)), "unknown cause")?;
        let mut weights = arms.weights();
        cohort.apply_weights(0..cohort.n_rows(), &mut weights);
        let mut weighted = Cohort {
            n_times: cohort.n_times,
            n_causes: cohort.n_causes,
            exit: Cow::Borrowed(&cohort.exit),
            entry: cohort.entry.as_deref().map(Cow::Borrowed),
            status: Cow::Borrowed(&cohort.status),
            landmark: cohort.landmark,
            weight: Some(Cow::Owned(weights)),
            ..Cohort::default()
        };
        weighted.stratum.codes = cohort.stratum.codes.as_deref().map(Cow::Borrowed);
        weighted.stratum.count = cohort.stratum.count;
        weighted.validate()?;
        let counts = Counts::new(&weighted)?;
        let curve = Curve::new(&counts, Target::Cause(status));
        Ok(Self { arms, grid, weighted, counts, curve })
    }

    /// By arm that was asked for, then time.
    pub fn estimate(&self, wanted: &[usize], query: &Query) -> Result<Vec<f64>> {
        require(wanted.iter().all(|&arm| arm < self.arms.cohort.stratum.count), "unknown arm")?;
        let mut estimate = Vec::new();
        for &arm in wanted {
            let points = self.counts.points.of(arm);
            let positions = &self.counts.points.positions()[points.clone()];
            let incidence = &self.curve.incidence[points];
            estimate.add_all(query.times.iter().map(|&time| {
                if query.horizon.is_some() {
                    return self.functional(query, time).estimate[arm];
                }
                let count = positions.partition_point(|&at| self.grid[at as usize] <= time);
                incidence[..count].last().copied().unwrap_or(0.0)
            }));
        }
        Ok(estimate)
    }

    /// [`Self::estimate`] with its covariance. Without `propensity`, the weights count as known.
    pub fn estimate_with_covariance(
        &self,
        runtime: &Runtime,
        propensity: Option<&Propensity>,
        wanted: &[usize],
        query: &Query,
    ) -> Result<Estimates> {
        let estimate = self.estimate(wanted, query)?;
        let arms = self.arms;
        require(!estimate.is_empty(), "there must be an arm and a time")?;
        require(propensity.is_none_or(|model| model.is_of(arms)), "the model must be of the rows")?;
        let n_times = query.times.len();
        let columns = estimate.len();
        // By time, then row: the derivative of its arm's estimate in its whole weight.
        let by_weight = parallel::map(query.times, |&time| {
            self.functional(query, time).influence(&self.weighted)
        });
        let places = (0..arms.cohort.stratum.count)
            .map(|arm| wanted.iter().position(|&own| own == arm))
            .collect_vec();
        let write = |row: usize, scale: f64, out: &mut [f64]| {
            out.fill(0.0);
            if let Some(place) = places[arms.arm(row)] {
                let outs = out[place * n_times..].iter_mut();
                outs.zip(&by_weight).for_each(|(out, values)| *out = scale * values[row]);
            }
        };
        let sensitivity = |row: usize, arm: usize, out: &mut [f64]| {
            write(row, self.weighted.weight_of(row) * arms.weight_slope(row, arm), out);
        };
        let through_treatment = propensity
            .map(|own| own.influence(runtime, arms, columns, &sensitivity))
            .transpose()?;
        let covariance = covariance(runtime, arms.cohort, columns, &|rows, out| {
            for (row, out) in rows.clone().zip(out.chunks_exact_mut(Table::stride_for(columns))) {
                write(row, arms.weight(row), out);
            }
            if let Some(influence) = &through_treatment {
                influence.add(runtime.kernels, rows, out);
            }
        })?;
        Ok(Estimates { estimate, covariance })
    }

    fn functional(&self, query: &Query, reach: f64) -> Functional<'_> {
        let measure = if query.horizon.is_some() { Measure::TimeLost } else { Measure::Risk };
        let horizon = Horizon { time: query.horizon.unwrap_or(reach), reach };
        Functional::new(&self.counts, &self.curve, measure, self.grid, horizon)
    }
}
