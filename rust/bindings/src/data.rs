//! Grids, subjects and the packed covariates.

use std::borrow::Cow;

use cuminc_core::data::{
    self, Packed, PackedEntries, Tally, TimeGrid, Totals, last_exits, thin_tails, time_order,
};
use cuminc_core::lists::Collects;
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PySlice};

use crate::call::{Settings, invalid, run};
use crate::inputs::{Array, CohortInput, MatrixInput, record};

type Vector<'py, T> = Bound<'py, PyArray1<T>>;

#[pyfunction]
pub fn time_grid<'py>(
    py: Python<'py>,
    settings: Settings,
    values: Array<'py, f64>,
    tolerance: f64,
) -> PyResult<(Vector<'py, f64>, Vector<'py, u32>)> {
    let values = values.as_slice()?;
    let grid = run(py, &settings, |_| TimeGrid::new(values, tolerance))?;
    Ok((grid.times.into_pyarray(py), grid.positions.into_pyarray(py)))
}

#[pyfunction]
pub fn grid_keys<'py>(
    py: Python<'py>,
    settings: Settings,
    times: Array<'py, f64>,
    values: Array<'py, f64>,
    tolerance: f64,
) -> PyResult<Vector<'py, u32>> {
    let times = times.as_slice()?;
    let values = values.as_slice()?;
    Ok(run(py, &settings, |_| data::grid_keys(times, values, tolerance))?.into_pyarray(py))
}

#[pyfunction]
pub fn chain_rows<'py>(
    py: Python<'py>,
    settings: Settings,
    cohort: CohortInput<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let cohort = cohort.borrow()?;
    let chains = run(py, &settings, |_| cohort.validate().map(|()| data::chain_rows(&cohort)))?;
    Ok(record!(py, {
        links: chains.links.into_flattened().into_pyarray(py),
        gaps: chains.gaps.into_flattened().into_pyarray(py),
        overlaps: chains.overlaps.into_flattened().into_pyarray(py),
        after_event: chains.after_event.into_flattened().into_pyarray(py),
    }))
}

/// The rows of `Cohort::condensed`, or `None` if that would not make them fewer.
#[pyfunction]
pub fn condense<'py>(
    py: Python<'py>,
    settings: Settings,
    cohort: CohortInput<'py>,
) -> PyResult<Option<Bound<'py, PyDict>>> {
    let cohort = cohort.borrow()?;
    let Cow::Owned(totals) =
        run(py, &settings, |_| cohort.validate().map(|()| cohort.condensed()))?
    else {
        return Ok(None);
    };
    Ok(Some(record!(py, {
        exit: totals.exit.into_owned().into_pyarray(py),
        status: totals.status.into_owned().into_pyarray(py),
        weight: totals.weight.map(|weight| weight.into_owned().into_pyarray(py)),
        stratum: totals.stratum.codes.map(|codes| codes.into_owned().into_pyarray(py)),
    })))
}

/// The fields of the core's `Tally`.
#[pyfunction]
pub fn tally<'py>(
    py: Python<'py>,
    settings: Settings,
    keys: Vec<Array<'py, u32>>,
    values: Vec<Array<'py, f64>>,
) -> PyResult<Bound<'py, PyDict>> {
    let keys = keys.iter().map(Array::as_slice).try_collect_vec()?;
    let values = values.iter().map(Array::as_slice).try_collect_vec()?;
    let tally = run(py, &settings, |_| Tally::new(&keys, &values))?;
    Ok(record!(py, {
        row: tally.row.into_pyarray(py),
        count: tally.count.into_pyarray(py),
        sums: tally.sums.into_iter().map(|sums| sums.into_pyarray(py)).collect_vec(),
    }))
}

/// Rows in the order of a fit.
struct Sorted {
    order: Vec<u32>,
    packed: Packed,
    /// By stratum: its last exit, and when its tail becomes thin.
    last_time: Vec<f64>,
    thin_from: Vec<f64>,
}

#[pyfunction]
#[pyo3(signature = (settings, cohort, matrix, *, may_split = false))]
pub fn pack<'py>(
    py: Python<'py>,
    settings: Settings,
    cohort: CohortInput<'py>,
    matrix: MatrixInput<'py>,
    may_split: bool,
) -> PyResult<Bound<'py, PyDict>> {
    let times = cohort.times.as_slice()?;
    let cohort = cohort.borrow()?;
    let covariates = matrix.borrow()?;
    if covariates.n_rows() != cohort.n_rows() {
        return Err(invalid("the covariates must match the rows"));
    }
    let Sorted { order, packed, last_time, thin_from } = run(py, &settings, |runtime| {
        cohort.validate()?;
        let order = time_order(&cohort);
        let time = |exit: Option<u32>| exit.map_or(f64::NEG_INFINITY, |exit| times[exit as usize]);
        let last_time: Vec<f64> = last_exits(&cohort, &order).into_iter().map(time).collect_vec();
        let thin = thin_tails(&cohort, &order).into_iter();
        let thin_from: Vec<f64> =
            thin.map(|exit| exit.map_or(f64::INFINITY, |exit| times[exit as usize])).collect_vec();
        let packed = covariates.pack(runtime.kernels, &order, may_split)?;
        Ok(Sorted { order, packed, last_time, thin_from })
    })?;
    let (buffer, rows) = packed.table.into_buffer();
    let rows = PySlice::new(py, rows.start.cast_signed(), rows.end.cast_signed(), 1);
    let sparse = |PackedEntries { dense, entries }| {
        PyResult::Ok(record!(py, {
            dense: dense,
            starts: entries.starts.into_pyarray(py),
            columns: entries.columns.into_pyarray(py),
            values: entries.values.map(|values| values.into_pyarray(py)),
        }))
    };
    Ok(record!(py, {
        sparse: packed.sparse.map(sparse).transpose()?,
        last_time: last_time.into_pyarray(py),
        thin_from: thin_from.into_pyarray(py),
        order: order.into_pyarray(py),
        values: buffer.into_pyarray(py).get_item(rows)?,
        centre: packed.centre.into_pyarray(py),
        range: packed.range.into_pyarray(py),
    }))
}

/// By column, then row.
#[pyfunction]
pub fn b_splines<'py>(
    py: Python<'py>,
    settings: Settings,
    knots: Array<'py, f64>,
    degree: usize,
    x: Array<'py, f64>,
) -> PyResult<Vector<'py, f64>> {
    let knots = knots.as_slice()?;
    let x = x.as_slice()?;
    Ok(run(py, &settings, |_| data::b_splines(knots, degree, x))?.into_pyarray(py))
}

/// By column, then row.
#[pyfunction]
pub fn piecewise_cubics<'py>(
    py: Python<'py>,
    settings: Settings,
    knots: Array<'py, f64>,
    coefficients: Array<'py, f64>,
    x: Array<'py, f64>,
) -> PyResult<Vector<'py, f64>> {
    let knots = knots.as_slice()?;
    let coefficients = coefficients.as_slice()?;
    let x = x.as_slice()?;
    Ok(run(py, &settings, |_| data::piecewise_cubics(knots, coefficients, x))?.into_pyarray(py))
}

/// `_data.totals.Moves`.
#[derive(FromPyObject)]
pub struct MovesInput<'py> {
    group: Array<'py, u32>,
    time: Array<'py, u32>,
    weight: Array<'py, f64>,
    people: Array<'py, f64>,
}

impl MovesInput<'_> {
    fn borrow(&self) -> PyResult<Totals<'_>> {
        Ok(Totals {
            group: self.group.as_slice()?,
            time: self.time.as_slice()?,
            weight: self.weight.as_slice()?,
            heads: self.people.as_slice()?,
        })
    }
}

#[pyfunction]
pub fn pair_totals<'py>(
    py: Python<'py>,
    settings: Settings,
    entries: MovesInput<'py>,
    exits: MovesInput<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let entries = entries.borrow()?;
    let exits = exits.borrow()?;
    let pairs = run(py, &settings, |_| data::pair_totals(entries, exits))?;
    Ok(record!(py, {
        entry: pairs.entry.into_pyarray(py),
        exit: pairs.exit.into_pyarray(py),
        weight: pairs.weight.into_pyarray(py),
    }))
}
