//! Fits over blocks of rows. Python schedules the passes; each call here is one block's part.

use crate::call::{Settings, guarded, invalid, run};
use crate::comparisons::{HorizonsInput, Request};
use crate::curves::TargetInput;
use crate::inputs::{Array, CohortInput, MatrixInput, optional, read_table, record, table};
use crate::regression::{Training, TrainingInput};
use cuminc_core::curves::{Counts, Curve, Functional};
use cuminc_core::data::{digest, time_order};
use cuminc_core::lists::{Collects, Copies, Grows};
use cuminc_core::regression::{Blockwise, FEW_PERIODS, Node, Probes};
use cuminc_core::risk_sets::Source;
use cuminc_core::{Error, Runtime};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;

/// `_blocks.evaluation.Node`.
#[derive(FromPyObject)]
struct NodeInput<'py> {
    coefficients: Vec<f64>,
    first_period: u32,
    shares: Array<'py, f64>,
}

/// `_blocks.evaluation.Point`. The training's cohort is the summary, and it has no rows.
#[derive(FromPyObject)]
pub struct PointInput<'py> {
    training: TrainingInput<'py>,
    status: u16,
    centre: Vec<f64>,
    dense: Option<Vec<usize>>,
    parameters: Vec<f64>,
    nodes: Vec<NodeInput<'py>>,
}

struct Point<'a> {
    training: Training<'a>,
    status: u16,
    parameters: &'a [f64],
    nodes: Vec<Node>,
}

impl PointInput<'_> {
    fn borrow(&self) -> PyResult<Point<'_>> {
        let node = |own: &NodeInput| {
            let shares = own.shares.as_slice()?;
            let first = own.first_period as usize;
            guarded(|| Node {
                coefficients: own.coefficients.copy(),
                periods: first..first + shares.len(),
                shares: shares.copy(),
            })
        };
        Ok(Point {
            training: self.training.borrow()?,
            status: self.status,
            parameters: &self.parameters,
            nodes: self.nodes.iter().map(node).try_collect_vec()?,
        })
    }
}

impl Point<'_> {
    fn passes<'a>(&'a self, runtime: &'a Runtime) -> cuminc_core::Result<Blockwise<'a>> {
        let Self { training, status, parameters, nodes } = self;
        let likelihood = training.likelihood(*status);
        Blockwise::new(runtime, &training.cohort, likelihood, &training.effects, parameters, nodes)
    }
}

/// The nodes of some parameters, and whether they interpolate. If so, they serve rows whose centred
/// covariates are among the `points`, or if those `are_corners`, lie between the two.
#[pyfunction]
#[pyo3(signature = (settings, training, parameters, points, *, are_corners))]
pub fn choose_nodes<'py>(
    py: Python<'py>,
    settings: Settings,
    training: TrainingInput<'py>,
    parameters: Vec<f64>,
    points: PyReadonlyArray2<'py, f64>,
    are_corners: bool,
) -> PyResult<(Vec<Bound<'py, PyDict>>, bool)> {
    let effects = &training.borrow()?.effects;
    if parameters.len() != effects.n_parameters() {
        return Err(invalid("wrong number of parameters"));
    }
    let count = if are_corners { 2 } else { points.shape()[0] };
    let points = read_table(&points, [count, effects.n_columns()])?;
    let interpolates = effects.n_periods() > FEW_PERIODS;
    let nodes = run(py, &settings, |runtime| {
        if !interpolates {
            return Ok(Node::direct(effects, &parameters, 0..effects.n_periods()));
        }
        let probes = if are_corners {
            Probes::within(effects, &points[0], &points[1])
        } else {
            Probes::among(effects, &points)
        };
        Node::interpolating(runtime, effects, &parameters, &probes)
    })?;
    let record = |node: Node| -> PyResult<_> {
        Ok(record!(py, {
            coefficients: node.coefficients,
            first_period: node.periods.start,
            shares: node.shares.into_pyarray(py),
        }))
    };
    Ok((nodes.into_iter().map(record).try_collect_vec()?, interpolates))
}

/// `_blocks.evaluation.Wanted`.
#[derive(FromPyObject)]
pub struct WantedInput<'py> {
    sums: bool,
    constants: bool,
    forecast: Option<Array<'py, f64>>,
    variance: bool,
    earlier_sums: Option<Array<'py, f64>>,
}

/// A block's part in what is wanted at a point. With a forecast, that includes its curvature.
#[pyfunction]
pub fn block_pass<'py>(
    py: Python<'py>,
    settings: Settings,
    point: PointInput<'py>,
    cohort: CohortInput<'py>,
    covariates: MatrixInput<'py>,
    wanted: WantedInput<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let centre = &point.centre;
    let dense = point.dense.as_ref();
    let point = point.borrow()?;
    let cohort = cohort.borrow()?;
    let covariates = covariates.borrow()?;
    let forecast = optional(wanted.forecast.as_ref())?;
    let earlier_sums = optional(wanted.earlier_sums.as_ref())?.unwrap_or_default();
    let WantedInput { sums, constants, variance, .. } = wanted;
    let (vectors, tables) = run(py, &settings, |runtime| {
        let passes = point.passes(runtime)?;
        let mut vectors = Vec::new();
        let mut tables = Vec::new();
        // Packing pays if each of several nodes reads the covariates, or if most are 0.
        let packed;
        let sorted;
        let mut block;
        cohort.validate()?;
        if covariates.n_rows() != cohort.n_rows() {
            return Err(Error::Invalid("covariates must match the rows".into()));
        }
        if point.nodes.len() > 1 || dense.is_some() {
            let order = time_order(&cohort);
            let dense = dense.map(|columns| columns.copy());
            packed = covariates.pack_around(runtime.kernels, &order, centre.copy(), dense)?;
            sorted = cohort.take(&order);
            block = passes.block(&sorted, Source::of(&packed))?;
            vectors.add_all(constants.then(|| ("range", packed.range.copy())));
        } else {
            block = passes.block(&cohort, Source::Given(&covariates, centre))?;
            if constants {
                vectors.add(("range", covariates.ranges(runtime.kernels, centre)?));
            }
        }
        if constants {
            vectors.add(("observed", passes.observed(&block)));
        }
        if sums {
            vectors.add(("sums", passes.sums(&mut block)?));
        }
        if let Some(forecast) = forecast {
            tables.add(("curvature", passes.curvature(&block, forecast)?));
            if variance {
                tables.add(("variance", passes.variance(&mut block, forecast, earlier_sums)?));
            }
        }
        Ok((vectors, tables))
    })?;
    let result = PyDict::new(py);
    vectors.into_iter().try_for_each(|(name, own)| result.set_item(name, own.into_pyarray(py)))?;
    tables.iter().try_for_each(|(name, own)| result.set_item(name, table(py, own)?))?;
    Ok(result)
}

/// The sweep at the `target` parameters, as far as the sums at a point foretell it.
#[pyfunction]
#[pyo3(signature = (settings, point, sums, target, *, for_variance))]
pub fn forecast_sweep<'py>(
    py: Python<'py>,
    settings: Settings,
    point: PointInput<'py>,
    sums: Array<'py, f64>,
    target: Vec<f64>,
    for_variance: bool,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let point = point.borrow()?;
    let sums = sums.as_slice()?;
    let forecast =
        run(py, &settings, |runtime| point.passes(runtime)?.forecast(sums, &target, for_variance))?;
    Ok(forecast.into_pyarray(py))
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
    forecast: Array<'py, f64>,
) -> PyResult<Bound<'py, PyDict>> {
    let point = point.borrow()?;
    let sums = sums.as_slice()?;
    let forecast = forecast.as_slice()?;
    let swept =
        run(py, &settings, |runtime| point.passes(runtime)?.sweep(sums, &observed, forecast))?;
    Ok(record!(py, {
        log_likelihood: swept.log_likelihood,
        score: swept.score.into_pyarray(py),
        mean_products: table(py, &swept.mean_products)?,
        scale: swept.scale,
        typical_miss: swept.typical_miss,
        largest_miss: swept.largest_miss,
        starts: swept.baseline.starts.into_pyarray(py),
        position: swept.baseline.position.into_pyarray(py),
        hazard: swept.baseline.hazard.into_pyarray(py),
        imprecise: swept.baseline.imprecise,
    }))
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
