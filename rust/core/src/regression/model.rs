//! A partial likelihood over rows in memory, and what follows from its maximum.

use super::Effects;
use crate::censoring::{CensoringFit, GroupedHazard};
use crate::data::Cohort;
use crate::error::require;
use crate::kernels::{Moments, TILE, Table, add_scaled, dot, try_each_tile};
use crate::lists::{Copies, Grows, zeros};
use crate::risk_sets::{Block, Influence, Integrand, Likelihood, RiskSets, Source, Stays, Sweep};
use crate::solver::{Derivatives, Objective, Size};
use crate::variance::{covariance, table_covariance};
use crate::{Result, Runtime, parallel};

/// The jumps of the baseline hazard, at the centre of the covariates.
#[derive(Debug, Default)]
pub struct Baseline {
    /// Where each stratum's jumps start, and then their number.
    pub starts: Vec<u32>,
    pub position: Vec<u32>,
    pub hazard: Vec<f64>,
    /// See [`Sweep::imprecise`].
    pub imprecise: bool,
}

impl Baseline {
    /// `hazard` is by bin.
    pub(super) fn new(sets: &RiskSets, hazard: &[f64], imprecise: bool) -> Self {
        let mut baseline = Self { starts: [0].copy(), imprecise, ..Self::default() };
        for bins in (0..sets.n_strata()).map(|stratum| sets.bins(stratum)) {
            baseline.position.add_slice(&sets.position[bins.start + 1..bins.end]);
            baseline.hazard.add_slice(&hazard[bins.start + 1..bins.end]);
            baseline.starts.add(baseline.hazard.len() as u32);
        }
        baseline
    }
}

/// The coefficients in a period, and the risk sets under them.
pub(super) struct Evaluation {
    period: usize,
    pub coefficients: Vec<f64>,
    pub sweep: Sweep,
}

pub struct Model<'a> {
    pub(super) runtime: &'a Runtime,
    pub(super) sets: RiskSets,
    pub(super) block: Block<'a>,
    pub(super) effects: &'a Effects,
    column_range: &'a [f64],
    event_totals: Moments,
    /// A fit ends where it last looked.
    latest: Option<Evaluation>,
}

impl<'a> Model<'a> {
    /// All rows of the cohort must be active. `covariates` holds their padded, centred rows.
    ///
    /// Fine-Gray's weights come from the `censoring` model if there is one, and otherwise from
    /// Kaplan-Meier's estimate.
    pub fn new(
        runtime: &'a Runtime,
        cohort: &'a Cohort<'a>,
        covariates: &'a [f64],
        column_range: &'a [f64],
        likelihood: Likelihood,
        effects: &'a Effects,
        censoring: Option<&CensoringFit<'a>>,
    ) -> Result<Self> {
        require(column_range.len() == effects.n_columns(), "effects must match the covariates")?;
        let by_row = censoring.is_some() || cohort.closing.is_some();
        let shared = Likelihood {
            censoring_ties: likelihood.censoring_ties.filter(|_| !by_row),
            ..likelihood
        };
        let model_of = |ties| {
            GroupedHazard::fitted(
                runtime,
                cohort,
                ties,
                censoring.unwrap_or(&CensoringFit::default()),
            )
        };
        let (sets, model) = parallel::join(
            || RiskSets::new(cohort, shared),
            || likelihood.censoring_ties.filter(|_| by_row).map(model_of).transpose(),
        );
        let mut sets = sets?;
        let mut block = Block::new(&sets, cohort, Source::Packed(covariates, effects.n_columns()))?;
        if let Some(model) = model? {
            let mut stays = Stays::new(runtime, &sets, cohort, &model)?;
            block.stay = Some(std::mem::take(&mut stays.of_row));
            block.censoring = Some(model);
            sets.stays = Some(stays);
        }
        let event_totals = block.event_totals(runtime, &sets, effects.starts());
        Ok(Self { runtime, sets, block, effects, column_range, event_totals, latest: None })
    }

    pub(super) fn n_periods(&self) -> usize {
        self.effects.starts().len()
    }

    pub(super) fn sweep(&mut self, period: usize, parameters: &[f64]) -> Result<Evaluation> {
        require(parameters.len() == self.effects.n_parameters(), "wrong number of parameters")?;
        let coefficients = self.effects.coefficients(period, parameters);
        if let Some(latest) = self.latest.take()
            && latest.period == period
            && latest.coefficients == coefficients
        {
            return Ok(latest);
        }
        let sums = self.block.sums(self.runtime, &self.sets, &coefficients)?;
        let sweep = Sweep::new(self.runtime, &self.sets, sums, &self.effects.positions(period))?;
        Ok(Evaluation { period, coefficients, sweep })
    }

    /// Saves the next [`Self::sweep`] its pass over the rows, if it asks for this one again.
    pub(super) fn keep(&mut self, evaluation: Evaluation) {
        self.latest = Some(evaluation);
    }

    fn add_score(&self, evaluation: &Evaluation, log_likelihood: &mut f64, score: &mut [f64]) {
        let Evaluation { period, ref coefficients, ref sweep } = *evaluation;
        let observed = &self.event_totals.first[period];
        *log_likelihood +=
            dot(observed, coefficients) + self.event_totals.zeroth[period] - sweep.log_denominator;
        for (score, (column, multiplier)) in score.iter_mut().zip(self.effects.terms(period)) {
            *score += multiplier * (observed[column] - sweep.expected[column]);
        }
    }

    /// The log likelihood and the score, which need no cross-product.
    pub fn score(&mut self, parameters: &[f64]) -> Result<(f64, Vec<f64>)> {
        let mut log_likelihood = 0.0;
        let mut score = zeros(parameters.len());
        for period in 0..self.n_periods() {
            let evaluation = self.sweep(period, parameters)?;
            self.add_score(&evaluation, &mut log_likelihood, &mut score);
            self.keep(evaluation);
        }
        Ok((log_likelihood, score))
    }

    /// The information of some columns, in ascending order, for constant effects.
    pub(super) fn information_of(
        &mut self,
        parameters: &[f64],
        columns: &[usize],
    ) -> Result<Table> {
        let evaluation = self.sweep(0, parameters)?;
        let only = (columns.len() < self.block.columns).then_some(columns);
        let mut information = self.block.curvature(
            self.runtime,
            &evaluation.sweep,
            &evaluation.coefficients,
            only,
        )?;
        let products = evaluation.sweep.mean_products(
            self.runtime,
            |bin| self.sets.event_weight[bin],
            only,
        )?;
        add_scaled(information.values_mut(), -1.0, products.values());
        self.keep(evaluation);
        Ok(information)
    }

    pub fn baseline(&mut self, parameters: &[f64]) -> Result<Baseline> {
        let mut hazard = zeros(self.sets.n_bins());
        let mut imprecise = false;
        for period in 0..self.n_periods() {
            let evaluation = self.sweep(period, parameters)?;
            add_scaled(&mut hazard, 1.0, &evaluation.sweep.hazard);
            imprecise |= evaluation.sweep.imprecise;
            self.keep(evaluation);
        }
        Ok(Baseline::new(&self.sets, &hazard, imprecise))
    }

    /// The robust variance of the score: the middle of the sandwich.
    pub fn score_variance(&mut self, parameters: &[f64]) -> Result<Table> {
        let runtime = self.runtime;
        let effects = self.effects;
        let cohort = self.block.cohort;
        let integrand =
            |period| Integrand { loading: effects.loading(period), ..Integrand::default() };
        if self.n_periods() > 1 {
            let mut values = Table::zeros(cohort.n_rows(), parameters.len());
            for period in 0..self.n_periods() {
                let evaluation = self.sweep(period, parameters)?;
                self.add_influence(evaluation, integrand(period), &mut values)?;
            }
            return table_covariance(runtime, cohort, &values);
        }
        let Evaluation { coefficients, sweep, .. } = self.sweep(0, parameters)?;
        let influence = Influence::new(runtime, &self.sets, &self.block, sweep, integrand(0))?;
        covariance(runtime, cohort, influence.columns(), &|rows, out| {
            influence.fill(runtime.kernels, &self.sets, &self.block, &coefficients, rows, out);
        })
    }

    /// Adds each row's influence within one period to its row of `values`.
    pub(super) fn add_influence(
        &self,
        evaluation: Evaluation,
        integrand: Integrand,
        values: &mut Table,
    ) -> Result<()> {
        let Evaluation { coefficients, sweep, .. } = evaluation;
        let influence = Influence::new(self.runtime, &self.sets, &self.block, sweep, integrand)?;
        let stride = values.stride();
        let columns = values.columns();
        let new_scratch = || Table::zeros(TILE, columns);
        try_each_tile(values.values_mut(), stride, 32, new_scratch, |scratch, rows, values| {
            self.runtime.checkpoint()?;
            let out = &mut scratch.values_mut()[..values.len()];
            influence.fill(self.runtime.kernels, &self.sets, &self.block, &coefficients, rows, out);
            add_scaled(values, 1.0, out);
            Ok(())
        })
    }
}

impl Objective for Model<'_> {
    fn evaluate(&mut self, parameters: &[f64]) -> Result<Derivatives> {
        let mut total = Derivatives::zeros(parameters.len());
        for period in 0..self.n_periods() {
            let evaluation = self.sweep(period, parameters)?;
            let curvature = self.block.curvature(
                self.runtime,
                &evaluation.sweep,
                &evaluation.coefficients,
                None,
            )?;
            let products = evaluation.sweep.mean_products(
                self.runtime,
                |bin| self.sets.event_weight[bin],
                None,
            )?;
            self.add_score(&evaluation, &mut total.log_likelihood, &mut total.score);
            let terms = self.effects.terms(period).enumerate();
            for (at, (column, multiplier)) in terms.clone() {
                total.scale[at] += multiplier * multiplier * curvature[column][column];
                for (other_at, (other, other_multiplier)) in terms.clone() {
                    total.information[at][other_at] += multiplier
                        * other_multiplier
                        * (curvature[column][other] - products[column][other]);
                }
            }
            self.keep(evaluation);
        }
        Ok(total)
    }

    fn reach(&self) -> Vec<f64> {
        self.effects.reach(self.column_range)
    }

    fn size(&self) -> Size {
        Size { count: self.sets.n_events, weight: self.sets.event_weight.iter().sum() }
    }
}
