//! What a model gives at known coefficients: residuals, drift, likelihoods and a baseline.

use crate::call::{Settings, run};
use crate::inputs::{Array, choose, record, table};
use crate::regression::TrainingInput;
use cuminc_core::kernels::Table;
use cuminc_core::lists::Collects;
use cuminc_core::regression::Residual;
use cuminc_core::solver::Objective;
use numpy::{IntoPyArray, PyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;

/// By row of the cohort.
#[pyfunction]
pub fn residuals<'py>(
    py: Python<'py>,
    settings: Settings,
    training: TrainingInput<'py>,
    cause: u16,
    parameters: Vec<f64>,
    kind: &str,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let kinds = [
        ("martingale", Residual::Martingale),
        ("schoenfeld", Residual::Schoenfeld),
        ("score", Residual::Score),
    ];
    let training = training.borrow()?;
    let kind = choose(kind, &kinds)?;
    let values = run(py, &settings, |runtime| {
        let sorted =
            training.model(runtime, &training.sorted()?, cause)?.residuals(&parameters, kind)?;
        let mut values = Table::zeros(training.cohort.n_rows(), sorted.columns());
        values.add_rows(training.order, &sorted);
        Ok(values)
    })?;
    table(py, &values)
}

#[pyfunction]
pub fn drift<'py>(
    py: Python<'py>,
    settings: Settings,
    training: TrainingInput<'py>,
    cause: u16,
    parameters: Vec<f64>,
    g: Array<'py, f64>,
    robust: bool,
) -> PyResult<Bound<'py, PyDict>> {
    let training = training.borrow()?;
    let g = g.as_slice()?;
    let drift = run(py, &settings, |runtime| {
        training.model(runtime, &training.sorted()?, cause)?.drift(&parameters, g, robust)
    })?;
    Ok(record!(py, {
        score: drift.score.into_pyarray(py),
        information: drift.information.iter().map(|own| table(py, own)).try_collect_vec()?,
        variance: drift.variance.map(|variance| table(py, &variance)).transpose()?,
    }))
}

/// The log likelihood at each vector of parameters, and the baseline at the last.
#[pyfunction]
pub fn likelihoods<'py>(
    py: Python<'py>,
    settings: Settings,
    training: TrainingInput<'py>,
    cause: u16,
    parameters: Vec<Vec<f64>>,
) -> PyResult<Bound<'py, PyDict>> {
    let training = training.borrow()?;
    let (values, baseline, n_events) = run(py, &settings, |runtime| {
        let sorted = training.sorted()?;
        let mut model = training.model(runtime, &sorted, cause)?;
        let values = parameters.iter().map(|own| Ok(model.score(own)?.0)).try_collect_vec()?;
        Ok((
            values,
            model.baseline(parameters.last().map_or(&[], Vec::as_slice))?,
            model.size().count,
        ))
    })?;
    Ok(record!(py, {
        log_likelihood: values.into_pyarray(py),
        n_events: n_events,
        starts: baseline.starts.into_pyarray(py),
        position: baseline.position.into_pyarray(py),
        hazard: baseline.hazard.into_pyarray(py),
    }))
}

/// The log likelihood, the score and the information.
#[pyfunction]
pub fn derivatives<'py>(
    py: Python<'py>,
    settings: Settings,
    training: TrainingInput<'py>,
    cause: u16,
    parameters: Vec<f64>,
) -> PyResult<Bound<'py, PyDict>> {
    let training = training.borrow()?;
    let found = run(py, &settings, |runtime| {
        training.model(runtime, &training.sorted()?, cause)?.evaluate(&parameters)
    })?;
    Ok(record!(py, {
        log_likelihood: found.log_likelihood,
        information: table(py, &found.information)?,
        score: found.score.into_pyarray(py),
    }))
}

#[pyfunction]
pub fn weight_sensitivity<'py>(
    py: Python<'py>,
    settings: Settings,
    training: TrainingInput<'py>,
    cause: u16,
    parameters: Vec<f64>,
    level: Array<'py, f64>,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let training = training.borrow()?;
    let level = level.as_slice()?;
    let found = run(py, &settings, |runtime| {
        training.model(runtime, &training.sorted()?, cause)?.weight_sensitivity(&parameters, level)
    })?;
    table(py, &found)
}

/// By cluster: the core's `Leverage`, and if asked for its influence on the score.
#[pyfunction]
pub fn leverage<'py>(
    py: Python<'py>,
    settings: Settings,
    training: TrainingInput<'py>,
    cause: u16,
    parameters: Vec<f64>,
    with_scores: bool,
) -> PyResult<Bound<'py, PyDict>> {
    let training = training.borrow()?;
    let (leverage, scores) = run(py, &settings, |runtime| {
        let sorted = training.sorted()?;
        let mut model = training.model(runtime, &sorted, cause)?;
        let leverage = model.leverage(&parameters)?;
        Ok((leverage, with_scores.then(|| model.cluster_scores(&parameters)).transpose()?))
    })?;
    Ok(record!(py, {
        information: table(py, &leverage.information)?,
        variance: table(py, &leverage.variance)?,
        scores: scores.map(|scores| table(py, &scores)).transpose()?,
    }))
}
