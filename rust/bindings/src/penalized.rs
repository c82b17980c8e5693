//! Paths of penalised fits.

use crate::call::{Settings, guarded, invalid, run};
use crate::inputs::{choose, matrix, record};
use crate::regression::TrainingInput;
use cuminc_core::lists::Collects;
use cuminc_core::regression::{Path, Penalty, Shape};
use cuminc_core::solver::Control;
use numpy::IntoPyArray;
use pyo3::prelude::*;
use pyo3::types::PyDict;

/// `_penalized.path.Penalty`.
#[derive(FromPyObject)]
pub struct PenaltyInput {
    shape: String,
    gamma: f64,
    l1_ratio: f64,
    factors: Vec<f64>,
    standardize: bool,
    max_iter: usize,
    tol: f64,
}

#[pyfunction]
pub fn penalized_path<'py>(
    py: Python<'py>,
    settings: Settings,
    training: TrainingInput<'py>,
    cause: u16,
    penalty: PenaltyInput,
    alphas: Vec<f64>,
) -> PyResult<Bound<'py, PyDict>> {
    let PenaltyInput { shape, gamma, l1_ratio, factors, standardize, max_iter, tol } = penalty;
    let margins = [l1_ratio, 1.0 - l1_ratio, gamma - 1.0];
    if !alphas.iter().chain(&factors).chain(&margins).all(|value| (0.0..1e100).contains(value)) {
        return Err(invalid("penalties must be finite and not negative"));
    }
    let shapes =
        [("elastic-net", Shape::Lasso), ("scad", Shape::Scad(gamma)), ("mcp", Shape::Mcp(gamma))];
    let training = training.borrow()?;
    let columns = factors.len();
    let penalty = Penalty { shape: choose(&shape, &shapes)?, l1_ratio };
    let (largest, stops) = run(py, &settings, |runtime| {
        let sorted = training.sorted()?;
        let control = Control { max_iterations: max_iter, tolerance: tol };
        let mut path = Path::new(
            training.model(runtime, &sorted, cause)?,
            penalty,
            factors,
            standardize,
            control,
        )?;
        let largest = path.largest_alpha();
        let stops = runtime.counted(alphas.iter()).map(|&alpha| path.solve(alpha));
        Ok((largest, stops.try_collect_vec()?))
    })?;
    let coefficients =
        guarded(|| stops.iter().flat_map(|stop| &stop.coefficients).copied().collect_vec())?;
    Ok(record!(py, {
        largest_alpha: largest,
        coefficients: matrix(py, coefficients, [stops.len(), columns])?,
        log_likelihood: stops.iter().map(|stop| stop.log_likelihood).collect_vec().into_pyarray(py),
        n_iter: stops.iter().map(|stop| stop.iterations).collect_vec(),
        unsettled: stops.into_iter().map(|stop| stop.unsettled).collect_vec(),
    }))
}
