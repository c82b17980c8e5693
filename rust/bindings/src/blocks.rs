//! Fits over blocks of rows. Python schedules the passes; each call here is one block's part.

use crate::call::{Settings, run, to_python};
use crate::comparisons::{HorizonsInput, Request};
use crate::curves::TargetInput;
use crate::inputs::{Array, CohortInput, MatrixInput, choose, read_table, record, table};
use crate::regression::{TrainingInput, solution_record};
use cuminc_core::Error;
use cuminc_core::curves::{Counts, Curve, Functional};
use cuminc_core::data::digest;
use cuminc_core::lists::{Collects, Copies, Grows};
use cuminc_core::regression::{Blockwise, Start};
use cuminc_core::risk_sets::Source;
use cuminc_core::solver::{Control, Derivatives, Objective, Size, maximise};
use numpy::{IntoPyArray, PyArray2, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;

/// `_blocks.regression.Point`. The training's cohort is the summary, and it has no rows.
#[derive(FromPyObject)]
pub struct PointInput<'py> {
    training: TrainingInput<'py>,
    status: u16,
    centre: Vec<f64>,
    coefficients: Vec<f64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Start,
    Sums,
    Curvature,
    Variance,
}

/// What to find for a block: `"start"` adds to its `"sums"` what no coefficient changes, and
/// `"variance"` adds to its `"curvature"`. The last two need the sums of all blocks.
#[pyfunction]
pub fn block_pass<'py>(
    py: Python<'py>,
    settings: Settings,
    point: PointInput<'py>,
    cohort: CohortInput<'py>,
    covariates: MatrixInput<'py>,
    stage: &str,
    sums: Array<'py, f64>,
) -> PyResult<Bound<'py, PyDict>> {
    let training = point.training.borrow()?;
    let cohort = cohort.borrow()?;
    let covariates = covariates.borrow()?;
    let status = point.status;
    let centre = &point.centre;
    let coefficients = &point.coefficients;
    let sums = sums.as_slice()?;
    let stages = [
        ("start", Stage::Start),
        ("sums", Stage::Sums),
        ("curvature", Stage::Curvature),
        ("variance", Stage::Variance),
    ];
    let stage = choose(stage, &stages)?;
    let (vectors, tables) = run(py, &settings, |runtime| {
        let passes =
            Blockwise::new(runtime, &training.cohort, training.likelihood(status), coefficients)?;
        let mut block = passes.block(&cohort, Source::Given(&covariates, centre))?;
        let mut vectors = Vec::new();
        let mut tables = Vec::new();
        match stage {
            Stage::Start => {
                let Start { sums, observed, range } = passes.start(&mut block)?;
                vectors.add_all([("range", range), ("observed", observed), ("sums", sums)]);
            }
            Stage::Sums => vectors.add(("sums", passes.sums(&mut block)?)),
            Stage::Curvature | Stage::Variance => {
                let (curvature, variance) =
                    passes.curvature(&block, sums, stage == Stage::Variance)?;
                tables.add(("curvature", curvature));
                tables.add_all(variance.map(|variance| ("variance", variance)));
            }
        }
        Ok((vectors, tables))
    })?;
    let result = PyDict::new(py);
    vectors.into_iter().try_for_each(|(name, own)| result.set_item(name, own.into_pyarray(py)))?;
    tables.iter().try_for_each(|(name, own)| result.set_item(name, table(py, own)?))?;
    Ok(result)
}

/// A checksum of each array of bytes.
#[pyfunction]
pub fn digests(
    py: Python<'_>,
    settings: Settings,
    arrays: Vec<Array<'_, u8>>,
) -> PyResult<Vec<u64>> {
    let arrays = arrays.iter().map(Array::as_slice).try_collect_vec()?;
    run(py, &settings, |_| Ok(arrays.into_iter().map(digest).collect_vec()))
}

#[pyfunction]
pub fn sweep_sums<'py>(
    py: Python<'py>,
    settings: Settings,
    point: PointInput<'py>,
    sums: Array<'py, f64>,
    observed: Vec<f64>,
) -> PyResult<Bound<'py, PyDict>> {
    let training = point.training.borrow()?;
    let sums = sums.as_slice()?;
    let status = point.status;
    let coefficients = &point.coefficients;
    let swept = run(py, &settings, |runtime| {
        Blockwise::new(runtime, &training.cohort, training.likelihood(status), coefficients)?
            .sweep(sums, &observed)
    })?;
    Ok(record!(py, {
        log_likelihood: swept.log_likelihood,
        score: swept.score.into_pyarray(py),
        mean_products: table(py, &swept.mean_products)?,
        starts: swept.baseline.starts.into_pyarray(py),
        position: swept.baseline.position.into_pyarray(py),
        hazard: swept.baseline.hazard.into_pyarray(py),
        imprecise: swept.baseline.imprecise,
    }))
}

/// The log likelihood, the score, the information and the diagonal of the curvature.
#[derive(FromPyObject)]
struct DerivativesInput<'py>(f64, Vec<f64>, PyReadonlyArray2<'py, f64>, Vec<f64>);

/// An objective that a Python function evaluates.
struct Callback<'py> {
    evaluate: Bound<'py, PyAny>,
    reach: Vec<f64>,
    size: Size,
    raised: Option<PyErr>,
}

impl Objective for Callback<'_> {
    fn evaluate(&mut self, parameters: &[f64]) -> cuminc_core::Result<Derivatives> {
        let derivatives = self.evaluate.call1((parameters.copy(),)).and_then(|result| {
            let DerivativesInput(log_likelihood, score, information, scale) = result.extract()?;
            let information = read_table(&information, [parameters.len(); 2])?;
            if [score.len(), scale.len()] != [parameters.len(); 2] {
                return Err(crate::call::invalid("the derivatives must match the parameters"));
            }
            Ok(Derivatives { log_likelihood, score, information, scale })
        });
        derivatives.map_err(|error| {
            self.raised = Some(error);
            Error::Interrupted
        })
    }

    fn reach(&self) -> Vec<f64> {
        self.reach.copy()
    }

    fn size(&self) -> Size {
        self.size
    }
}

/// The one solver, on a function from parameters to the log likelihood, the score, the information
/// and the diagonal of the curvature. It runs on the calling thread, which that function needs.
#[pyfunction]
#[pyo3(signature = (settings, evaluate, reach, *, n_events, event_weight, max_iter, tol))]
pub fn solve(
    settings: Settings,
    evaluate: Bound<'_, PyAny>,
    reach: Vec<f64>,
    n_events: f64,
    event_weight: f64,
    max_iter: usize,
    tol: f64,
) -> PyResult<Bound<'_, PyDict>> {
    let py = evaluate.py();
    let control = Control { max_iterations: max_iter, tolerance: tol };
    let size = Size { count: n_events, weight: event_weight };
    let mut objective = Callback { evaluate, reach, size, raised: None };
    let solution = maximise(settings.kernels(), &mut objective, control)
        .map_err(|error| objective.raised.unwrap_or_else(|| to_python(error)))?;
    solution_record(py, solution)
}

/// For each horizon, a block's part in the robust covariance of the groups' measures.
#[pyfunction]
pub fn block_curve_variance<'py>(
    py: Python<'py>,
    settings: Settings,
    summary: CohortInput<'py>,
    block: CohortInput<'py>,
    target: TargetInput,
    horizons: HorizonsInput,
) -> PyResult<Vec<Bound<'py, PyArray2<f64>>>> {
    let times = summary.times.as_slice()?;
    let summary = summary.borrow()?;
    let block = block.borrow()?;
    let target = target.read(summary.n_causes)?;
    let Request { measure, horizons, .. } = horizons.read(summary.n_causes)?;
    let tables = run(py, &settings, |runtime| {
        summary.validate().and(block.validate())?;
        let counts = Counts::new(&summary)?;
        let curve = Curve::new(&counts, target);
        let at = |&horizon| {
            Functional::new(&counts, &curve, measure, times, horizon)
                .partial_covariance(runtime, &block)
        };
        horizons.iter().map(at).try_collect_vec()
    })?;
    tables.iter().map(|own| table(py, own)).try_collect_vec()
}
