//! A partial likelihood over rows in memory, and what follows from its maximum.

use super::{Effects, Node, Probes, Target, Varying};
use crate::censoring::{CensoringFit, GroupedHazard};
use crate::data::Cohort;
use crate::error::require;
use crate::kernels::{TILE, Table, add_scaled, dot, try_each_tile};
use crate::lists::{Collects, Copies, Grows, zeroed};
use crate::risk_sets::{
    Block, Influence, Integrand, Likelihood, Linked, RiskSets, Source, Stays, Sweep,
};
use crate::solver::{Derivatives, Objective, Size};
use crate::variance::{Fill, covariance};
use crate::{Result, Runtime, parallel};

/// Up to so many periods, as between breaks, are each their own node.
pub const FEW_PERIODS: usize = 6;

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

/// The risk sets at some parameters.
pub(super) struct Evaluation {
    pub parameters: Vec<f64>,
    /// Constant effects have one.
    pub nodes: Vec<Node>,
    pub sweep: Sweep,
}

impl Evaluation {
    /// Of constant effects, as a padded row.
    pub fn coefficients(&self) -> &[f64] {
        &self.nodes[0].coefficients
    }
}

pub struct Model<'a> {
    pub(super) runtime: &'a Runtime,
    pub(super) sets: RiskSets,
    pub(super) block: Block<'a>,
    pub(super) effects: &'a Effects,
    /// By bin: its period.
    pub(super) periods: Vec<u32>,
    probes: Option<Probes>,
    column_range: &'a [f64],
    /// The weighted totals over the events of each parameter's term, once they are needed.
    pub(super) observed: Option<Vec<f64>>,
    observed_offset: f64,
    /// A fit ends where it last looked.
    latest: Option<Evaluation>,
}

impl<'a> Model<'a> {
    /// All rows of the cohort must be active.
    ///
    /// Fine-Gray's weights come from the `censoring` model if there is one, and otherwise from
    /// Kaplan-Meier's estimate.
    pub fn new(
        runtime: &'a Runtime,
        cohort: &'a Cohort<'a>,
        covariates: Source<'a>,
        column_range: &'a [f64],
        likelihood: Likelihood,
        effects: &'a Effects,
        censoring: Option<&CensoringFit<'a>>,
    ) -> Result<Self> {
        require(
            [column_range.len(), covariates.columns()] == [effects.n_columns(); 2],
            "effects must match the covariates",
        )?;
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
        let mut block = Block::new(&sets, cohort, covariates)?;
        if let Some(model) = model? {
            let mut stays = Stays::new(runtime, &sets, cohort, &model)?;
            stays.read_covariates(&block);
            block.stay = Some(std::mem::take(&mut stays.of_row));
            block.censoring = Some(model);
            sets.stays = Some(stays);
        }
        let probes = (effects.n_periods() > FEW_PERIODS)
            .then(|| Probes::of(runtime, effects, &block, column_range))
            .transpose()?;
        Ok(Self {
            periods: match effects.n_periods() {
                1 => zeroed(sets.n_bins()),
                _ => effects.periods_at(&sets.position),
            },
            observed_offset: sets.event_offset(cohort),
            runtime,
            sets,
            block,
            effects,
            probes,
            column_range,
            observed: None,
            latest: None,
        })
    }

    /// The passes for effects that change with time, which serve constant ones too.
    pub(super) fn varying(&self) -> Varying<'_> {
        let Self { runtime, ref sets, effects, ref periods, .. } = *self;
        Varying { runtime, sets, effects, periods }
    }

    pub(super) fn sweep(&mut self, parameters: &[f64]) -> Result<Evaluation> {
        let Self { runtime, ref sets, effects, ref periods, ref mut block, .. } = *self;
        require(parameters.len() == effects.n_parameters(), "wrong number of parameters")?;
        if let Some(latest) = self.latest.take() {
            if latest.parameters == parameters {
                return Ok(latest);
            }
            block.spare = Some(latest.sweep);
        }
        let mut nodes = match &self.probes {
            Some(probes) => Node::interpolating(runtime, effects, parameters, probes)?,
            None => Node::direct(effects, parameters, 0..effects.n_periods()),
        };
        let varying = Varying { runtime, sets, effects, periods };
        nodes.retain(|node| effects.is_constant() || varying.has_events(node));
        let mut sums_at = |node: &Node| block.sums(runtime, sets, &node.coefficients);
        let sweep = if effects.is_constant() {
            Sweep::new(runtime, sets, sums_at(&nodes[0])?)?
        } else {
            varying.sweep(&nodes, sums_at)?
        };
        Ok(Evaluation { parameters: parameters.copy(), nodes, sweep })
    }

    /// Saves the next [`Self::sweep`] its passes over the rows, if it asks for this one again.
    pub(super) fn keep(&mut self, evaluation: Evaluation) {
        self.latest = Some(evaluation);
    }

    fn observed(&mut self) -> &[f64] {
        if self.observed.is_none() {
            self.observed = Some(self.varying().observed(&self.block));
        }
        self.observed.as_deref().unwrap_or_default()
    }

    /// A sweep without means, if those would be mostly for columns of zeros and are not at hand.
    fn bare_sweep(&mut self, parameters: &[f64]) -> Result<Option<Sweep>> {
        let known = self.latest.as_ref().is_some_and(|latest| latest.parameters == parameters);
        let suits = self.effects.is_constant() && self.sets.stays.is_none();
        let fits = parameters.len() == self.effects.n_parameters();
        if known || !suits || !fits || self.block.source.split().is_none() {
            return Ok(None);
        }
        self.block.spare =
            self.latest.take().map(|latest| latest.sweep).or(self.block.spare.take());
        let coefficients = self.effects.coefficients(0, parameters);
        self.block.bare_sweep(self.runtime, &self.sets, &coefficients).map(Some)
    }

    /// The log likelihood and the score, which need no cross-product.
    pub fn score(&mut self, parameters: &[f64]) -> Result<(f64, Vec<f64>)> {
        let (log_denominator, expected) = if let Some(sweep) = self.bare_sweep(parameters)? {
            (sweep.log_denominator, self.block.expected_totals(self.runtime, &sweep.exposure))
        } else {
            let evaluation = self.sweep(parameters)?;
            let sweep = &evaluation.sweep;
            let expected = if self.effects.is_constant() {
                sweep.expected.copy()
            } else {
                self.varying().expected(sweep)
            };
            let log_denominator = sweep.log_denominator;
            self.keep(evaluation);
            (log_denominator, expected)
        };
        let rest = self.observed_offset - log_denominator;
        let observed = self.observed();
        let score = observed.iter().zip(expected).map(|(own, expected)| own - expected);
        Ok((dot(observed, parameters) + rest, score.collect_vec()))
    }

    /// The information of some columns, in ascending order, for constant effects.
    pub(super) fn information_of(
        &mut self,
        parameters: &[f64],
        columns: &[usize],
    ) -> Result<Table> {
        let only = (columns.len() < self.block.columns).then_some(columns);
        Ok(self.information(parameters, only)?.0)
    }

    /// The information, and the diagonal of the sums that it was subtracted from.
    fn information(
        &mut self,
        parameters: &[f64],
        only: Option<&[usize]>,
    ) -> Result<(Table, Vec<f64>)> {
        let evaluation = self.sweep(parameters)?;
        let sweep = &evaluation.sweep;
        let (mut information, products) = if self.effects.is_constant() {
            let curvature = self.block.curvature(
                self.runtime,
                &sweep.exposure,
                evaluation.coefficients(),
                only,
            );
            (curvature?, sweep.mean_products(self.runtime, &self.sets, None, only)?)
        } else {
            let varying = self.varying();
            (
                varying.curvature(&self.block, &evaluation.nodes, sweep)?,
                varying.mean_products(sweep)?,
            )
        };
        let scale = (0..information.rows()).map(|at| information[at][at]).collect_vec();
        add_scaled(information.values_mut(), -1.0, products.values());
        self.keep(evaluation);
        Ok((information, scale))
    }

    pub fn baseline(&mut self, parameters: &[f64]) -> Result<Baseline> {
        if let Some(sweep) = self.bare_sweep(parameters)? {
            return Ok(Baseline::new(&self.sets, &sweep.hazard, sweep.imprecise));
        }
        let evaluation = self.sweep(parameters)?;
        let sweep = &evaluation.sweep;
        let baseline = Baseline::new(&self.sets, &sweep.hazard, sweep.imprecise);
        self.keep(evaluation);
        Ok(baseline)
    }

    /// The robust variance of the score: the middle of the sandwich.
    pub fn score_variance(&mut self, parameters: &[f64]) -> Result<Table> {
        let runtime = self.runtime;
        if !self.effects.is_constant() {
            let cohort = self.block.cohort;
            return self.with_influence(parameters, Integrand::default(), &mut |fill| {
                covariance(runtime, cohort, parameters.len(), fill)
            });
        }
        let Evaluation { nodes, sweep, .. } = self.sweep(parameters)?;
        let Self { ref sets, ref block, .. } = *self;
        let influence = &Influence::new(runtime, sets, block, sweep, Integrand::default())?;
        let coefficients = &nodes[0].coefficients;
        Linked { influence, kernels: runtime.kernels, sets, block, coefficients }
            .covariance(runtime)
    }

    /// Gives `finish` a function that writes the influence values of any tile of rows. The
    /// integrand's loading has a row for each parameter.
    pub(super) fn with_influence<T>(
        &mut self,
        parameters: &[f64],
        integrand: Integrand,
        finish: &mut dyn FnMut(&Fill) -> Result<T>,
    ) -> Result<T> {
        let evaluation = self.sweep(parameters)?;
        let Self { runtime, ref sets, effects, ref periods, ref mut block, .. } = *self;
        if effects.is_constant() {
            let Evaluation { nodes, sweep, .. } = evaluation;
            let influence = Influence::new(runtime, sets, block, sweep, integrand)?;
            return finish(&|rows, out| {
                influence.fill(runtime.kernels, sets, block, &nodes[0].coefficients, rows, out);
            });
        }
        let target =
            Target { nodes: &evaluation.nodes, sweep: &evaluation.sweep, integrand: &integrand };
        let result = Varying { runtime, sets, effects, periods }.with_influence(
            block,
            &target,
            &mut |block, node| block.sums(runtime, sets, &node.coefficients),
            finish,
        );
        self.keep(evaluation);
        result
    }

    /// Adds each row's influence to its row of `values`.
    pub(super) fn add_influence(
        &mut self,
        parameters: &[f64],
        integrand: Integrand,
        values: &mut Table,
    ) -> Result<()> {
        let runtime = self.runtime;
        let stride = values.stride();
        let columns = values.columns();
        let new_scratch = || Table::zeros(TILE, columns);
        self.with_influence(parameters, integrand, &mut |fill| {
            try_each_tile(values.values_mut(), stride, 32, new_scratch, |scratch, rows, values| {
                let out = &mut scratch.values_mut()[..values.len()];
                fill(rows, out);
                add_scaled(values, 1.0, out);
                runtime.checkpoint()
            })
        })
    }

    /// Each row's expected events.
    pub(super) fn expected_events(&mut self, parameters: &[f64]) -> Result<Vec<f64>> {
        let evaluation = self.sweep(parameters)?;
        let Evaluation { nodes, sweep, .. } = &evaluation;
        let expected = self.varying().expected_events(&self.block, nodes, sweep, &[&[]]);
        self.keep(evaluation);
        expected
    }
}

impl Objective for Model<'_> {
    fn evaluate(&mut self, parameters: &[f64]) -> Result<Derivatives> {
        let (information, scale) = self.information(parameters, None)?;
        let (log_likelihood, score) = self.score(parameters)?;
        Ok(Derivatives { log_likelihood, score, information, scale })
    }

    fn reach(&self) -> Vec<f64> {
        self.effects.reach(self.column_range)
    }

    fn size(&self) -> Size {
        self.sets.size()
    }
}
