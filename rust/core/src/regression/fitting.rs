//! A whole fit of rows in memory, by the quickest route that they allow.

use super::streamed::StreamLikelihood;
use super::{Baseline, Effects, Model};
use crate::censoring::CensoringFit;
use crate::data::Cohort;
use crate::error::require;
use crate::kernels::Table;
use crate::risk_sets::{Likelihood, Source, Stream};
use crate::solver::{Control, Objective, Solution};
use crate::{Result, Runtime};

/// The arguments of [`Model::new`], for rows in [`crate::data::time_order`].
#[derive(Clone, Copy)]
pub struct Regression<'a> {
    pub cohort: &'a Cohort<'a>,
    pub covariates: Source<'a>,
    pub column_range: &'a [f64],
    pub likelihood: Likelihood,
    pub effects: &'a Effects,
    pub censoring: Option<&'a CensoringFit<'a>>,
}

pub struct Fitted {
    pub solution: Solution,
    pub n_events: f64,
    pub baseline: Baseline,
    /// If it was asked for: the middle of the sandwich.
    pub score_variance: Option<Table>,
}

impl<'a> Regression<'a> {
    pub fn model(self, runtime: &'a Runtime) -> Result<Model<'a>> {
        let Self { cohort, covariates, column_range, likelihood, effects, censoring } = self;
        Model::new(runtime, cohort, covariates, column_range, likelihood, effects, censoring)
    }

    pub fn fit(self, runtime: &'a Runtime, control: Control, robust: bool) -> Result<Fitted> {
        let plain = self.effects.is_constant() && self.censoring.is_none();
        if plain
            && let Some(stream) = Stream::if_quicker(self.cohort, self.covariates, self.likelihood)?
        {
            return self.fit_stream(runtime, &stream, control, robust);
        }
        self.fit_by_tables(runtime, control, robust)
    }

    pub(crate) fn fit_by_tables(
        self,
        runtime: &'a Runtime,
        control: Control,
        robust: bool,
    ) -> Result<Fitted> {
        let mut model = self.model(runtime)?;
        let solution = model.maximise(control)?;
        let baseline = model.baseline(&solution.parameters)?;
        let score_variance =
            robust.then(|| model.score_variance(&solution.parameters)).transpose()?;
        Ok(Fitted { solution, n_events: model.size().count, baseline, score_variance })
    }

    /// `stream` must be of the same rows and likelihood, and the effects constant.
    pub(crate) fn fit_stream(
        self,
        runtime: &Runtime,
        stream: &Stream,
        control: Control,
        robust: bool,
    ) -> Result<Fitted> {
        require(
            [self.column_range.len(), self.covariates.columns()] == [self.effects.n_columns(); 2],
            "effects must match the covariates",
        )?;
        let mut likelihood = StreamLikelihood::new(runtime, self, stream);
        let solution = likelihood.maximise(control)?;
        let swept = likelihood.sweep(&solution.parameters)?;
        let baseline = Baseline::new(&stream.sets, swept.hazard(), false);
        let score_variance = robust.then(|| stream.score_variance(runtime, swept)).transpose()?;
        Ok(Fitted { solution, n_events: stream.sets.n_events, baseline, score_variance })
    }
}
