//! Multistate models and person-time.

use cuminc_core::curves::{self as core, MultiState};
use cuminc_core::kernels::Table;
use cuminc_core::lists::Grows;
use cuminc_core::variance::Estimates;
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::call::{Settings, run};
use crate::comparisons::{HorizonsInput, Request};
use crate::inputs::{CohortInput, matrix, record, table};

struct Occupation {
    positions: Vec<u32>,
    curves: Table,
    /// By horizon, then state.
    estimates: Vec<f64>,
    variances: Vec<f64>,
}

/// The occupation after each transition, and the estimates and variances at the horizons.
#[pyfunction]
pub fn occupation<'py>(
    py: Python<'py>,
    settings: Settings,
    cohort: CohortInput<'py>,
    origin: f64,
    initial: Option<Vec<f64>>,
    horizons: HorizonsInput,
) -> PyResult<Bound<'py, PyDict>> {
    let times = cohort.times.as_slice()?;
    let cohort = cohort.borrow()?;
    let Request { measure, horizons, .. } = horizons.read(cohort.n_causes)?;
    let Occupation { positions, curves, estimates, variances } = run(py, &settings, |runtime| {
        cohort.validate()?;
        let fit = MultiState::new(&cohort, initial.as_deref())?;
        let mut estimates = Vec::new();
        let mut variances = Vec::new();
        for Estimates { estimate, covariance } in
            fit.measures(runtime, measure, times, origin, &horizons)?
        {
            variances.add_all((0..estimate.len()).map(|state| covariance[state][state]));
            estimates.add_all(estimate);
        }
        Ok(Occupation { positions: fit.positions, curves: fit.occupation, estimates, variances })
    })?;
    let shape = [horizons.len(), cohort.n_causes];
    Ok(record!(py, {
        position: positions.into_pyarray(py),
        occupation: table(py, &curves)?,
        estimate: matrix(py, estimates, shape)?,
        variance: matrix(py, variances, shape)?,
    }))
}

#[pyfunction]
pub fn person_time<'py>(
    py: Python<'py>,
    settings: Settings,
    cohort: CohortInput<'py>,
    breaks: Vec<f64>,
    reach: Vec<f64>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let times = cohort.times.as_slice()?;
    let cohort = cohort.borrow()?;
    let table = run(py, &settings, |_| {
        cohort.validate()?;
        core::person_time(&cohort, times, &breaks, &reach)
    })?;
    Ok(table.into_pyarray(py))
}
