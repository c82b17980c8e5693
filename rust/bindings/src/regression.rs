//! Fitting Cox and Fine-Gray models.

use crate::call::{Settings, guarded, run, to_python};
use crate::censoring::LossInput;
use crate::comparisons::score_record;
use crate::curves::known_cause;
use crate::inputs::{
    Array, CohortInput, EntriesInput, choose, read_table, record, row_major, table,
};
use cuminc_core::censoring::{CensoringFit, CensoringTies};
use cuminc_core::data::Cohort;
use cuminc_core::kernels::Table;
use cuminc_core::lists::{Collects, Copies};
use cuminc_core::prediction::Fit;
use cuminc_core::regression::{Effects, Fitted, FittedModel, Model, Regression};
use cuminc_core::risk_sets::{Likelihood, Source, Split, Ties};
use cuminc_core::solver::{Control, Ending, Solution};
use cuminc_core::{Error, Runtime};
use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;

/// `_hazards.effects.Periods`.
#[derive(FromPyObject)]
struct PeriodsInput<'py> {
    column: Vec<usize>,
    starts: Array<'py, u32>,
    multipliers: PyReadonlyArray2<'py, f64>,
}

/// `_hazards.training.SparseColumns`.
#[derive(FromPyObject)]
struct SparseInput<'py> {
    dense: Vec<usize>,
    entries: EntriesInput<'py>,
}

/// `_hazards.training.Training`.
#[derive(FromPyObject)]
pub struct TrainingInput<'py> {
    cohort: CohortInput<'py>,
    order: Array<'py, u32>,
    values: Array<'py, f64>,
    sparse: Option<SparseInput<'py>>,
    range: Array<'py, f64>,
    periods: PeriodsInput<'py>,
    ties: String,
    censoring_ties: Option<String>,
    loss: Option<LossInput<'py>>,
}

/// All that defines the partial likelihoods of a fit's causes.
pub struct Training<'a> {
    pub cohort: Cohort<'a>,
    pub order: &'a [u32],
    covariates: Source<'a>,
    range: &'a [f64],
    pub effects: Effects,
    ties: Ties,
    censoring_ties: Option<CensoringTies>,
    loss: Option<CensoringFit<'a>>,
}

pub fn tie_rule(name: &str) -> PyResult<Ties> {
    choose(name, &[("breslow", Ties::Breslow), ("efron", Ties::Efron)])
}

pub fn censoring_rule(name: &str) -> PyResult<CensoringTies> {
    choose(
        name,
        &[("cmprsk", CensoringTies::EventsAtRisk), ("survival", CensoringTies::EventsFirst)],
    )
}

/// The cohort in the order of packed covariates.
pub fn sorted(cohort: &Cohort, order: &[u32]) -> cuminc_core::Result<Cohort<'static>> {
    cohort.validate()?;
    if order.iter().any(|&row| row as usize >= cohort.n_rows()) {
        return Err(Error::Invalid("row out of range".into()));
    }
    Ok(cohort.take(order))
}

impl TrainingInput<'_> {
    fn covariates(&self, columns: usize) -> PyResult<Source<'_>> {
        let values = self.values.as_slice()?;
        let Some(SparseInput { dense, entries }) = &self.sparse else {
            return Ok(Source::Packed(values, columns));
        };
        Ok(Source::Split(Split { columns, dense, values, entries: entries.borrow()? }))
    }

    pub fn borrow(&self) -> PyResult<Training<'_>> {
        let range = self.range.as_slice()?;
        let periods = &self.periods;
        let starts = periods.starts.as_slice()?;
        let multipliers = row_major(&periods.multipliers)?;
        let effects = guarded(|| {
            Effects::new(range.len(), periods.column.copy(), starts.copy(), multipliers)
        })?;
        Ok(Training {
            cohort: self.cohort.borrow()?,
            order: self.order.as_slice()?,
            covariates: self.covariates(range.len())?,
            range,
            effects: effects.map_err(to_python)?,
            ties: tie_rule(&self.ties)?,
            censoring_ties: self.censoring_ties.as_deref().map(censoring_rule).transpose()?,
            loss: self.loss.as_ref().map(LossInput::borrow).transpose()?,
        })
    }
}

impl Training<'_> {
    pub fn sorted(&self) -> cuminc_core::Result<Cohort<'static>> {
        sorted(&self.cohort, self.order)
    }

    pub fn fit<'a>(
        &'a self,
        runtime: &'a Runtime,
        sorted: &'a Cohort<'a>,
        maxima: &[Maximum],
    ) -> cuminc_core::Result<Fit<'a>> {
        let fitted = |maximum: &Maximum| {
            Ok(FittedModel {
                model: self.model(runtime, sorted, maximum.status)?,
                parameters: maximum.parameters.copy(),
                inverse_information: maximum.inverse_information.clone(),
            })
        };
        Ok(Fit { cohort: sorted, models: maxima.iter().map(fitted).try_collect_vec()? })
    }

    pub fn model<'a>(
        &'a self,
        runtime: &'a Runtime,
        sorted: &'a Cohort<'a>,
        cause: u16,
    ) -> cuminc_core::Result<Model<'a>> {
        self.regression(sorted, cause).model(runtime)
    }

    fn regression<'a>(&'a self, sorted: &'a Cohort<'a>, cause: u16) -> Regression<'a> {
        Regression {
            cohort: sorted,
            covariates: self.covariates,
            column_range: self.range,
            likelihood: self.likelihood(cause),
            effects: &self.effects,
            censoring: self.loss.as_ref(),
        }
    }

    pub fn likelihood(&self, cause: u16) -> Likelihood {
        Likelihood { cause, ties: self.ties, censoring_ties: self.censoring_ties }
    }
}

/// `_hazards.training.Maximum`.
#[derive(FromPyObject)]
pub struct MaximumInput<'py> {
    status: u16,
    parameters: Vec<f64>,
    inverse_information: PyReadonlyArray2<'py, f64>,
}

/// One cause's estimates.
pub struct Maximum {
    status: u16,
    parameters: Vec<f64>,
    inverse_information: Table,
}

impl MaximumInput<'_> {
    pub fn read(&self) -> PyResult<Maximum> {
        let size = self.parameters.len();
        let inverse_information = read_table(&self.inverse_information, [size, size])?;
        Ok(Maximum { status: self.status, parameters: self.parameters.copy(), inverse_information })
    }
}

pub fn ending_name(ending: Ending) -> &'static str {
    match ending {
        Ending::Converged => "converged",
        Ending::Separation => "separation",
        Ending::OutOfIterations => "out of iterations",
        Ending::Stalled => "stalled",
    }
}

pub fn solution_record(py: Python<'_>, solution: Solution) -> PyResult<Bound<'_, PyDict>> {
    Ok(record!(py, {
        coefficients: solution.parameters.into_pyarray(py),
        inverse_information: table(py, &solution.inverse_information)?,
        log_likelihood: solution.log_likelihood,
        null_log_likelihood: solution.null_log_likelihood,
        score_statistic: solution.score_statistic,
        n_iter: solution.iterations,
        ending: ending_name(solution.ending),
        unsettled: solution.unsettled,
    }))
}

#[pyfunction]
#[pyo3(signature = (settings, training, cause, *, max_iter, tol, robust))]
pub fn fit_regression<'py>(
    py: Python<'py>,
    settings: Settings,
    training: TrainingInput<'py>,
    cause: u16,
    max_iter: usize,
    tol: f64,
    robust: bool,
) -> PyResult<Bound<'py, PyDict>> {
    let training = training.borrow()?;
    let cause = known_cause(cause, training.cohort.n_causes)?;
    let Fitted { solution, n_events, baseline, score_variance } = run(py, &settings, |runtime| {
        let sorted = training.sorted()?;
        let control = Control { max_iterations: max_iter, tolerance: tol };
        training.regression(&sorted, cause).fit(runtime, control, robust)
    })?;
    let result = record!(py, {
        score_variance: score_variance.map(|variance| table(py, &variance)).transpose()?,
        n_events: n_events,
        starts: baseline.starts.into_pyarray(py),
        position: baseline.position.into_pyarray(py),
        hazard: baseline.hazard.into_pyarray(py),
        imprecise: baseline.imprecise,
    });
    result.update(solution_record(py, solution)?.as_mapping())?;
    Ok(result)
}

/// The score with all parameters 0, and its robust variance.
#[pyfunction]
pub fn null_score<'py>(
    py: Python<'py>,
    settings: Settings,
    training: TrainingInput<'py>,
    cause: u16,
    rho: f64,
) -> PyResult<Bound<'py, PyDict>> {
    let training = training.borrow()?;
    let cause = known_cause(cause, training.cohort.n_causes)?;
    let score = run(py, &settings, |runtime| {
        training.model(runtime, &training.sorted()?, cause)?.null_score(rho)
    })?;
    score_record(py, score)
}
