//! A whole fit of rows in memory, by the quickest route that they allow.

use super::{Baseline, Effects, Model};
use crate::censoring::CensoringFit;
use crate::data::Cohort;
use crate::error::require;
use crate::kernels::{Table, add_scaled, dot};
use crate::lists::{Collects, Copies, zeros};
use crate::risk_sets::{Likelihood, Source, Stream, Streamed};
use crate::solver::{Control, Derivatives, Objective, Size, Solution, maximise};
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
        let mut objective = StreamLikelihood {
            regression: self,
            runtime,
            stream,
            observed: None,
            observed_offset: stream.sets.event_offset(self.cohort),
            latest: None,
        };
        let solution = maximise(runtime.kernels, &mut objective, control)?;
        let swept = objective.sweep(&solution.parameters)?;
        let baseline = Baseline::new(&stream.sets, swept.hazard(), false);
        let score_variance = robust.then(|| stream.score_variance(runtime, swept)).transpose()?;
        Ok(Fitted { solution, n_events: stream.sets.n_events, baseline, score_variance })
    }
}

struct StreamLikelihood<'a> {
    regression: Regression<'a>,
    runtime: &'a Runtime,
    stream: &'a Stream<'a>,
    /// The weighted totals of the covariates over the events, from the first sweep on.
    observed: Option<Vec<f64>>,
    observed_offset: f64,
    /// The parameters that were last evaluated, and their sweep.
    latest: Option<(Vec<f64>, Streamed)>,
}

impl StreamLikelihood<'_> {
    fn sweep(&mut self, parameters: &[f64]) -> Result<Streamed> {
        let spare = match self.latest.take() {
            Some((known, swept)) if known == parameters => return Ok(swept),
            latest => latest.map(|latest| latest.1),
        };
        let coefficients = self.regression.effects.coefficients(0, parameters);
        let observed = match self.observed {
            Some(_) => None,
            None => Some(&mut self.observed.insert(zeros(coefficients.len()))[..]),
        };
        self.stream.sweep(self.runtime, &coefficients, spare, observed)
    }
}

impl Objective for StreamLikelihood<'_> {
    fn evaluate(&mut self, parameters: &[f64]) -> Result<Derivatives> {
        let swept = self.sweep(parameters)?;
        let observed = &self.observed.as_deref().unwrap_or_default()[..parameters.len()];
        let mut information = swept.curvature.clone();
        add_scaled(information.values_mut(), -1.0, swept.mean_products.values());
        let score = observed.iter().zip(&swept.expected).map(|(own, expected)| own - expected);
        let rest = self.observed_offset - swept.log_denominator();
        let derivatives = Derivatives {
            log_likelihood: dot(observed, parameters) + rest,
            score: score.collect_vec(),
            information,
            scale: (0..parameters.len()).map(|at| swept.curvature[at][at]).collect_vec(),
        };
        self.latest = Some((parameters.copy(), swept));
        Ok(derivatives)
    }

    fn reach(&self) -> Vec<f64> {
        self.regression.effects.reach(self.regression.column_range)
    }

    fn size(&self) -> Size {
        self.stream.sets.size()
    }
}
