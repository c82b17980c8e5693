//! The g-formula, inverse probability weighting, and their doubly robust union, as one estimator.
//!
//! For one arm, let `F` be a row's predicted risk under it, `ω` the row's treatment weight if it
//! has that arm, and `Z` its censoring-weighted outcome. The estimate is the population's mean of
//! `F` plus the `ω`-weighted mean of `Z - F`. The g-formula has only the first part; without an
//! outcome model, `F` is 0.

use std::ops::Range;

use super::edges::Edges;
use super::pass::{Derivatives, Modelled, Pass};
use super::{Arms, Propensity};
use crate::censoring::CensoringModel;
use crate::error::require;
use crate::kernels::{TILE, Table, add_scaled, parts};
use crate::lists::{Collects, Grows, zeroed, zeros};
use crate::prediction::{Fit, Hazards, Query, Subjects, predict, weighted_total};
use crate::regression::Gradient;
use crate::variance::{Estimates, covariance};
use crate::{Result, Runtime, parallel};

/// The fewest windows of time: for derivatives alone, and where they enter the estimate.
const WINDOWS: [usize; 2] = [48, 128];

pub struct OutcomeModel<'a> {
    pub hazards: Hazards<'a>,
    /// The cohort's rows as they would be under each arm that is asked for.
    pub subjects: Vec<Subjects<'a>>,
}

pub struct Adjusted<'a> {
    pub arms: Arms<'a>,
    pub grid: &'a [f64],
    /// The status of the cause.
    pub status: u16,
    pub outcome: Option<OutcomeModel<'a>>,
    /// Given for the estimators that weight.
    pub censoring: Option<CensoringModel<'a>>,
    /// Given if the probabilities of treatment were estimated.
    pub propensity: Option<Propensity<'a>>,
}

/// The outcome model on its rows.
pub struct OutcomeFit<'a> {
    pub fit: Fit<'a>,
    /// The cohort's number of each of the fit's rows.
    pub order: &'a [u32],
}

/// One arm's two means, by time, and the terms of the first.
struct Means<'a> {
    pass: Pass<'a>,
    /// By row, then time: `F`. Empty without an outcome model.
    risks: Vec<f64>,
    risk: Vec<f64>,
    residual: Vec<f64>,
}

impl Adjusted<'_> {
    /// By arm that was asked for, then time.
    pub fn estimate(&self, runtime: &Runtime, wanted: &[usize], query: &Query) -> Result<Vec<f64>> {
        self.validate(wanted, query)?;
        let edges = self.edges(query);
        let mut estimate = Vec::new();
        for (at, &arm) in wanted.iter().enumerate() {
            let pass = Pass::new(runtime, self, query, arm, estimate.len());
            let mut total = pass.observe(None)?;
            if let Some(model) = self.modelled(at, edges.as_ref()) {
                add_scaled(&mut total, 1.0, &pass.augment(model, None)?);
                let weight = |row| pass.on_risk(row);
                let risks = weighted_total(runtime, model.hazards, model.subjects, query, &weight)?;
                add_scaled(&mut total, 1.0, &risks);
            }
            estimate.add_all(total);
        }
        Ok(estimate)
    }

    /// [`Self::estimate`] with its covariance. Without `fit`, an outcome model is taken as known,
    /// as a cross-fitted one may be.
    pub fn estimate_with_covariance(
        &self,
        runtime: &Runtime,
        fit: Option<OutcomeFit>,
        wanted: &[usize],
        query: &Query,
    ) -> Result<Estimates> {
        self.validate(wanted, query)?;
        let Self { arms, ref outcome, ref censoring, .. } = *self;
        let n_rows = arms.cohort.n_rows();
        let n_times = query.times.len();
        let columns = wanted.len() * n_times;
        let matches = |own: &OutcomeFit| outcome.is_some() && own.order.len() == n_rows;
        require(fit.as_ref().is_none_or(matches), "the fit must be of the same rows")?;
        let edges = self.edges(query);
        let mut derivatives = Derivatives {
            outcomes: zeros(censoring.as_ref().map_or(0, |_| n_rows * n_times)),
            gradients: outcome
                .as_ref()
                .map_or_else(Vec::new, |own| own.hazards.zero_gradients(columns)),
            censoring_tapes: Vec::new(),
        };
        let mut means = Vec::new();
        for (at, &arm) in wanted.iter().enumerate() {
            let pass = Pass::new(runtime, self, query, arm, at * n_times);
            let mut outcome = pass.observe(Some(&mut derivatives))?;
            let mut risks = Vec::new();
            if let Some(model) = self.modelled(at, edges.as_ref()) {
                risks = predict(runtime, model.hazards, model.subjects, query)?;
                add_scaled(&mut outcome, 1.0, &pass.augment(model, Some(&mut derivatives))?);
            }
            means.add(Means::new(pass, risks, outcome));
        }

        let Derivatives { outcomes, gradients, censoring_tapes } = derivatives;
        let through_outcome = fit.map(|own| own.influence(&gradients)).transpose()?;
        let through_censoring =
            censoring.as_ref().map(|own| own.influence(&censoring_tapes, columns));
        let sensitivity = |row: usize, arm: usize, out: &mut [f64]| {
            out.fill(0.0);
            if let Some(own) = means.iter().find(|own| own.pass.arm == arms.arm(row)) {
                own.write_leverage(row, &outcomes, arms.weight_slope(row, arm), out);
            }
        };
        let through_treatment = self.propensity.as_ref().filter(|_| censoring.is_some());
        let through_treatment = through_treatment
            .map(|own| own.influence(runtime, arms, columns, &sensitivity))
            .transpose()?;
        let stride = Table::stride_for(columns);
        let covariance = covariance(runtime, arms.cohort, columns, &|rows, out| {
            out.fill(0.0);
            for (row, out) in rows.clone().zip(out.chunks_exact_mut(stride)) {
                means.iter().for_each(|own| own.write_influence(row, &outcomes, out));
            }
            if let Some((values, places)) = &through_outcome {
                runtime.kernels.gather(out, &[1.0; TILE], &places[rows.clone()], values);
            }
            if let Some(influence) = &through_censoring {
                influence.add(runtime.kernels, rows.clone(), out);
            }
            if let Some(influence) = &through_treatment {
                influence.add(runtime.kernels, rows, out);
            }
        })?;
        let sums = means.iter().flat_map(|own| own.risk.iter().zip(&own.residual));
        Ok(Estimates {
            estimate: sums.map(|(risk, residual)| risk + residual).collect_vec(),
            covariance,
        })
    }

    fn edges(&self, query: &Query) -> Option<Edges> {
        let fewest = WINDOWS[usize::from(self.censoring.is_some())];
        let of = |own: &OutcomeModel| {
            Edges::new(self.grid, self.arms.cohort, &own.hazards, query, fewest)
        };
        self.outcome.as_ref().map(of)
    }

    fn modelled<'a>(&'a self, at: usize, edges: Option<&'a Edges>) -> Option<Modelled<'a>> {
        let OutcomeModel { hazards, subjects } = self.outcome.as_ref()?;
        Some(Modelled { hazards, subjects: &subjects[at], edges: edges? })
    }

    fn validate(&self, wanted: &[usize], query: &Query) -> Result<()> {
        self.arms.validate()?;
        require(!query.times.is_empty() && query.times.is_sorted(), "times must ascend")?;
        if let Some(OutcomeModel { hazards, subjects }) = &self.outcome {
            subjects.iter().try_for_each(|own| hazards.validate(own, query))?;
            require(subjects.iter().all(|own| own.starts.is_none()), "rows must share a start")?;
        }
        let n_rows = self.arms.cohort.n_rows();
        let n_arms = self.arms.cohort.stratum.count;
        let consistent = n_rows > 0
            && self.grid.len() == self.arms.cohort.n_times
            && wanted.iter().all(|&arm| arm < n_arms)
            && self.censoring.as_ref().is_none_or(|model| model.cohort().n_rows() == n_rows)
            && self.outcome.as_ref().is_none_or(|model| {
                model.subjects.len() == wanted.len()
                    && model.subjects.iter().all(|rows| rows.covariates.n_rows() == n_rows)
            })
            && self.propensity.as_ref().is_none_or(|model| model.is_of(self.arms));
        require(consistent, "the models must all be of the same rows and arms")
    }

    /// The row's treatment weight in an arm; 0 for the g-formula.
    #[inline(always)]
    pub(super) fn weight(&self, row: usize, arm: usize) -> f64 {
        if self.censoring.is_some() && self.arms.arm(row) == arm {
            self.arms.weight(row)
        } else {
            0.0
        }
    }

    /// What the row adds to the divisor of the weighted mean.
    #[inline(always)]
    pub(super) fn size(&self, row: usize, arm: usize) -> f64 {
        let stabilized = self.censoring.is_some() && self.arms.weighting.stabilize;
        if stabilized { self.weight(row, arm) } else { self.arms.member(row) }
    }
}

impl OutcomeFit<'_> {
    /// The influence values in the fit's order, and each of the cohort's rows' place in that.
    fn influence(mut self, gradients: &[Gradient]) -> Result<(Table, Vec<u32>)> {
        let mut places = zeroed(self.order.len());
        for (at, &row) in self.order.iter().enumerate() {
            let place = places.get_mut(row as usize);
            require(place.map(|place| *place = at as u32).is_some(), "row out of range")?;
        }
        Ok((self.fit.influence(gradients)?, places))
    }
}

impl<'a> Means<'a> {
    /// `outcome` is the weighted mean of `Z`.
    fn new(pass: Pass<'a>, risks: Vec<f64>, outcome: Vec<f64>) -> Self {
        let arms = &pass.adjusted.arms;
        let n_times = outcome.len();
        let sum_part = |rows: Range<usize>| {
            let mut risk = zeros(n_times);
            let mut weighted = zeros(n_times);
            for row in rows {
                let share = arms.cohort.weight_of(row) * arms.member(row) / pass.population;
                let on_outcome = pass.on_outcome(row);
                for (time, own) in risks[row * n_times..][..n_times].iter().enumerate() {
                    risk[time] += share * own;
                    weighted[time] += on_outcome * own;
                }
            }
            (risk, weighted)
        };
        let mut risk = zeros(n_times);
        let mut residual = outcome;
        for (own, weighted) in
            parallel::map(parts(risks.len() / n_times, parallel::threads()), sum_part)
        {
            add_scaled(&mut risk, 1.0, &own);
            add_scaled(&mut residual, -1.0, &weighted);
        }
        Self { pass, risks, risk, residual }
    }

    /// A row's `Z - F` at a time, if the arm is its own.
    #[inline(always)]
    fn residual_of(&self, row: usize, time: usize, outcomes: &[f64]) -> f64 {
        let at = row * self.risk.len() + time;
        outcomes.get(at).map_or(0.0, |outcome| outcome - self.risks.get(at).unwrap_or(&0.0))
    }

    /// Writes a row's influence with all models held fixed, in the arm's columns.
    #[inline(always)]
    fn write_influence(&self, row: usize, outcomes: &[f64], out: &mut [f64]) {
        let Pass { adjusted, arm, population, weights, .. } = self.pass;
        let member = adjusted.arms.member(row) / population;
        let weight = adjusted.weight(row, arm) / weights;
        let size = adjusted.size(row, arm) / weights;
        for (time, out) in out[self.pass.columns.clone()].iter_mut().enumerate() {
            let risk = self.risks.get(row * self.risk.len() + time).unwrap_or(&0.0);
            *out = member * (risk - self.risk[time])
                + weight * self.residual_of(row, time, outcomes)
                - size * self.residual[time];
        }
    }

    /// Writes `scale` times the derivative of the estimate in the log of the treatment weight of one
    /// of the arm's own rows.
    #[inline(always)]
    fn write_leverage(&self, row: usize, outcomes: &[f64], scale: f64, out: &mut [f64]) {
        let scale = scale * self.pass.on_outcome(row);
        let centred = f64::from(self.pass.adjusted.arms.weighting.stabilize);
        for (time, out) in out[self.pass.columns.clone()].iter_mut().enumerate() {
            *out = scale * (self.residual_of(row, time, outcomes) - centred * self.residual[time]);
        }
    }
}
