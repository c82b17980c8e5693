//! Predictions from fitted hazards.

use cuminc_core::lists::Collects;
use cuminc_core::prediction::{self as core, Form, Hazards, Jumps, Query, Starts, Subjects};
use numpy::{PyArray2, PyReadonlyArray2, PyReadonlyArray3, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::call::{Settings, invalid, run};
use crate::censoring::{BorrowedFit, MaximaInput};
use crate::inputs::{Array, LabelsInput, MatrixInput, labels, matrix, optional, row_major};

/// `_hazards.results.Baseline`.
#[derive(FromPyObject)]
struct BaselineInput<'py> {
    starts: Array<'py, u32>,
    times: Array<'py, f64>,
    jumps: Array<'py, f64>,
}

/// `_hazards.prediction.Hazards`.
#[derive(FromPyObject)]
pub struct HazardsInput<'py> {
    baselines: Vec<BaselineInput<'py>>,
    centre: Array<'py, f64>,
    period_ends: Array<'py, f64>,
    coefficients: PyReadonlyArray3<'py, f64>,
    product_limit: bool,
}

impl HazardsInput<'_> {
    pub fn borrow(&self) -> PyResult<Hazards<'_>> {
        if !self.coefficients.is_c_contiguous() {
            return Err(invalid("expected C order"));
        }
        let baselines = self.baselines.iter().map(|baseline| {
            PyResult::Ok(Jumps {
                starts: baseline.starts.as_slice()?,
                times: baseline.times.as_slice()?,
                sizes: baseline.jumps.as_slice()?,
            })
        });
        Ok(Hazards {
            baselines: baselines.try_collect_vec()?,
            centre: self.centre.as_slice()?,
            period_ends: self.period_ends.as_slice()?,
            coefficients: self.coefficients.as_slice()?,
            form: if self.product_limit { Form::ProductLimit } else { Form::Exponential },
        })
    }
}

/// `_hazards.prediction.Subjects`.
#[derive(FromPyObject)]
pub struct SubjectsInput<'py> {
    matrix: MatrixInput<'py>,
    offset: Option<Array<'py, f64>>,
    stratum: Option<LabelsInput<'py>>,
    starts: Option<Array<'py, f64>>,
    since_start: bool,
}

impl SubjectsInput<'_> {
    pub fn borrow(&self) -> PyResult<Subjects<'_>> {
        Ok(Subjects {
            covariates: self.matrix.borrow()?,
            offset: optional(self.offset.as_ref())?,
            stratum: labels(self.stratum.as_ref())?,
            starts: optional(self.starts.as_ref())?
                .map(|times| Starts { times, since: self.since_start }),
        })
    }
}

/// `_hazards.prediction.Query`.
#[derive(FromPyObject)]
pub struct QueryInput<'py> {
    cause: Option<usize>,
    start: f64,
    times: Array<'py, f64>,
    horizon: Option<f64>,
}

impl QueryInput<'_> {
    pub fn borrow(&self) -> PyResult<Query<'_>> {
        let times = self.times.as_slice()?;
        Ok(Query { cause: self.cause, start: self.start, times, horizon: self.horizon })
    }
}

#[pyfunction]
pub fn predict<'py>(
    py: Python<'py>,
    settings: Settings,
    hazards: HazardsInput<'py>,
    subjects: SubjectsInput<'py>,
    query: QueryInput<'py>,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let hazards = hazards.borrow()?;
    let subjects = subjects.borrow()?;
    let query = query.borrow()?;
    let risks = run(py, &settings, |runtime| core::predict(runtime, &hazards, &subjects, &query))?;
    matrix(py, risks, [subjects.covariates.n_rows(), query.times.len()])
}

#[pyfunction]
pub fn linear_predictors<'py>(
    py: Python<'py>,
    settings: Settings,
    covariates: MatrixInput<'py>,
    coefficients: PyReadonlyArray2<'py, f64>,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let covariates = covariates.borrow()?;
    let count = coefficients.shape()[0];
    let coefficients = row_major(&coefficients)?;
    let values = run(py, &settings, |runtime| {
        core::linear_predictors(runtime, &covariates, coefficients, count)
    })?;
    matrix(py, values, [covariates.n_rows(), count])
}

#[pyfunction]
pub fn risk_std_errors<'py>(
    py: Python<'py>,
    settings: Settings,
    fit: MaximaInput<'py>,
    hazards: HazardsInput<'py>,
    subjects: SubjectsInput<'py>,
    query: QueryInput<'py>,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let hazards = hazards.borrow()?;
    let subjects = subjects.borrow()?;
    let query = query.borrow()?;
    let BorrowedFit { training, maxima } = fit.borrow()?;
    let errors = run(py, &settings, |runtime| {
        let sorted = training.sorted()?;
        let mut fit = training.fit(runtime, &sorted, &maxima)?;
        core::std_errors(runtime, &mut fit, &hazards, &subjects, &query)
    })?;
    matrix(py, errors, [subjects.covariates.n_rows(), query.times.len()])
}
