//! Paths of penalised fits.

use crate::call::{Settings, guarded, invalid, run};
use crate::inputs::{Array, MatrixInput, choose, matrix, record, row_major};
use crate::regression::TrainingInput;
use cuminc_core::lists::{Collects, Copies};
use cuminc_core::regression::wide::{self, Position, Reached, Wide, WidePath};
use cuminc_core::regression::{Path, Penalty, Shape};
use cuminc_core::solver::Control;
use numpy::{IntoPyArray, PyReadonlyArray2, PyUntypedArrayMethods};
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

impl PenaltyInput {
    /// Checks it, with the strengths that it is to have.
    fn read(&self, alphas: &[f64]) -> PyResult<(Penalty, Control)> {
        let Self { gamma, l1_ratio, .. } = *self;
        let margins = [l1_ratio, 1.0 - l1_ratio, gamma - 1.0];
        let mut values = alphas.iter().chain(&self.factors).chain(&margins);
        if !values.all(|value| (0.0..1e100).contains(value)) {
            return Err(invalid("penalties must be finite and not negative"));
        }
        let shapes = [
            ("elastic-net", Shape::Lasso),
            ("scad", Shape::Scad(gamma)),
            ("mcp", Shape::Mcp(gamma)),
        ];
        let penalty = Penalty { shape: choose(&self.shape, &shapes)?, l1_ratio };
        Ok((penalty, Control { max_iterations: self.max_iter, tolerance: self.tol }))
    }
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
    let (penalty_rule, control) = penalty.read(&alphas)?;
    let PenaltyInput { factors, standardize, .. } = penalty;
    let training = training.borrow()?;
    let columns = factors.len();
    let (largest, stops) = run(py, &settings, |runtime| {
        let sorted = training.sorted()?;
        let mut path = Path::new(
            training.model(runtime, &sorted, cause)?,
            penalty_rule,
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

/// `_hazards.wide_rows.WideRows`.
#[derive(FromPyObject)]
pub struct WideInput<'py> {
    training: TrainingInput<'py>,
    matrix: MatrixInput<'py>,
    centre: Array<'py, f64>,
    deviation: Array<'py, f64>,
}

/// `_penalized.wide.Position`.
#[derive(FromPyObject)]
pub struct PositionInput<'py> {
    coefficients: Array<'py, f64>,
    score: Array<'py, f64>,
}

impl PositionInput<'_> {
    fn read(&self) -> PyResult<Position> {
        let coefficients = self.coefficients.as_slice()?;
        let score = self.score.as_slice()?;
        guarded(|| Position { coefficients: coefficients.copy(), score: score.copy() })
    }
}

/// Each column's weighted mean and standard deviation, over the rows of `training`.
#[pyfunction]
pub fn column_spreads<'py>(
    py: Python<'py>,
    settings: Settings,
    training: TrainingInput<'py>,
    matrix: MatrixInput<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let training = training.borrow()?;
    let covariates = matrix.borrow()?;
    let spreads = run(py, &settings, |runtime| {
        wide::column_spreads(runtime, &training.sorted()?, &covariates, training.order)
    })?;
    Ok(record!(py, {
        centre: spreads.mean.into_pyarray(py),
        deviation: spreads.deviation.into_pyarray(py),
    }))
}

/// [`penalized_path`] for any number of columns. The coefficients are the parts of a CSR array.
#[pyfunction]
#[pyo3(signature = (settings, rows, cause, penalty, alphas, *, start, persists))]
#[allow(clippy::too_many_arguments)]
pub fn wide_path<'py>(
    py: Python<'py>,
    settings: Settings,
    rows: WideInput<'py>,
    cause: u16,
    penalty: PenaltyInput,
    alphas: Vec<f64>,
    start: Option<PositionInput<'py>>,
    persists: bool,
) -> PyResult<Bound<'py, PyDict>> {
    let (penalty_rule, control) = penalty.read(&alphas)?;
    let PenaltyInput { factors, standardize, .. } = penalty;
    let training = rows.training.borrow()?;
    let covariates = rows.matrix.borrow()?;
    let centre = rows.centre.as_slice()?;
    let deviation = rows.deviation.as_slice()?;
    let start = start.as_ref().map(PositionInput::read).transpose()?;
    let (largest, Reached { stops, position }) = run(py, &settings, |runtime| {
        let sorted = training.sorted()?;
        let model = training.model(runtime, &sorted, cause)?;
        let wide = Wide::new(model, &covariates, training.order, centre)?;
        let path =
            WidePath::new(wide, penalty_rule, &factors, deviation, standardize, control, start)?;
        Ok((path.largest_alpha(), path.follow(&alphas, persists)?))
    })?;
    let selected = || stops.iter().flat_map(|stop| &stop.selected);
    Ok(record!(py, {
        largest_alpha: largest,
        position: record!(py, {
            coefficients: position.coefficients.into_pyarray(py),
            score: position.score.into_pyarray(py),
        }),
        counts: stops.iter().map(|stop| stop.selected.len()).collect_vec(),
        columns: guarded(|| selected().map(|own| own.0 as u32).collect_vec())?.into_pyarray(py),
        values: guarded(|| selected().map(|own| own.1).collect_vec())?.into_pyarray(py),
        log_likelihood: stops.iter().map(|stop| stop.log_likelihood).collect_vec().into_pyarray(py),
        n_iter: stops.iter().map(|stop| stop.iterations).collect_vec(),
        exhausted: stops.iter().any(|stop| stop.exhausted),
        unsettled: stops.into_iter().map(|stop| stop.unsettled).collect_vec(),
    }))
}

/// The log likelihood at each row of `coefficients`, which are those of some `columns`, and the
/// baseline at the last.
#[pyfunction]
pub fn wide_likelihoods<'py>(
    py: Python<'py>,
    settings: Settings,
    rows: WideInput<'py>,
    cause: u16,
    columns: Vec<usize>,
    coefficients: PyReadonlyArray2<'py, f64>,
) -> PyResult<Bound<'py, PyDict>> {
    let training = rows.training.borrow()?;
    let covariates = rows.matrix.borrow()?;
    let centre = rows.centre.as_slice()?;
    let count = coefficients.shape()[0];
    let width = coefficients.shape()[1];
    let coefficients = row_major(&coefficients)?;
    let ((values, baseline), n_events) = run(py, &settings, |runtime| {
        let sorted = training.sorted()?;
        let model = training.model(runtime, &sorted, cause)?;
        let mut wide = Wide::new(model, &covariates, training.order, centre)?;
        let fits = (0..count).map(|at| &coefficients[at * width..][..width]).collect_vec();
        Ok((wide.likelihoods(&columns, &fits)?, wide.n_events()))
    })?;
    Ok(record!(py, {
        log_likelihood: values.into_pyarray(py),
        n_events: n_events,
        starts: baseline.starts.into_pyarray(py),
        position: baseline.position.into_pyarray(py),
        hazard: baseline.hazard.into_pyarray(py),
    }))
}
