//! Aalen-Johansen curves and their tables.

use cuminc_core::curves::{self as core, Counts, Curve, Opening, Target, Variance};
use cuminc_core::lists::{Collects, Copies};
use cuminc_core::parallel;
use numpy::{IntoPyArray, PyArray1, PyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::call::{Settings, guarded, invalid, run};
use crate::inputs::{Array, CohortInput, choose, matrix, record};

pub fn variance_kind(name: &str) -> PyResult<Variance> {
    choose(
        name,
        &[("aalen", Variance::Aalen), ("delta", Variance::Delta), ("robust", Variance::Robust)],
    )
}

pub fn known_cause(cause: u16, n_causes: usize) -> PyResult<u16> {
    if (1..=n_causes).contains(&cause.into()) { Ok(cause) } else { Err(invalid("unknown cause")) }
}

/// `_incidence.steps.Target`: `"cause"`, `"net"` or `"any"`, and a status.
#[derive(FromPyObject)]
pub struct TargetInput(String, u16);

impl TargetInput {
    pub fn read(&self, n_causes: usize) -> PyResult<Target> {
        let Self(kind, status) = self;
        match kind.as_str() {
            "any" => Ok(Target::Any),
            "net" => known_cause(*status, n_causes).map(Target::Net),
            _ => known_cause(*status, n_causes).map(Target::Cause),
        }
    }
}

#[pyfunction]
pub fn curves<'py>(
    py: Python<'py>,
    settings: Settings,
    cohort: CohortInput<'py>,
    targets: Vec<TargetInput>,
    variance: &str,
) -> PyResult<Bound<'py, PyDict>> {
    let cohort = cohort.borrow()?;
    let kind = variance_kind(variance)?;
    let targets = targets.iter().map(|target| target.read(cohort.n_causes));
    let targets: Vec<Target> = targets.try_collect_vec()?;
    let (counts, curves) = run(py, &settings, |runtime| {
        cohort.validate()?;
        let counts = Counts::new(&cohort)?;
        let curves = parallel::try_map(&targets, |&target| {
            let curve = Curve::new(&counts, target);
            curve.variance(runtime, &cohort, &counts, kind).map(|variance| (curve, variance))
        })?;
        Ok((counts, curves))
    })?;
    let curves = curves.into_iter().map(|(curve, variance)| {
        PyResult::Ok(record!(py, {
            incidence: curve.incidence.into_pyarray(py),
            survival: curve.survival.into_pyarray(py),
            variance: variance.into_pyarray(py),
        }))
    });
    Ok(record!(py, {
        starts: guarded(|| counts.points.starts().copy())?.into_pyarray(py),
        position: guarded(|| counts.points.positions().copy())?.into_pyarray(py),
        at_risk: counts.at_risk.into_pyarray(py),
        events: counts.events.into_pyarray(py),
        curves: curves.try_collect_vec()?,
    }))
}

#[pyfunction]
pub fn hazard_tables<'py>(
    py: Python<'py>,
    settings: Settings,
    cohort: CohortInput<'py>,
    causes: Vec<u16>,
) -> PyResult<Vec<Bound<'py, PyDict>>> {
    let cohort = cohort.borrow()?;
    causes.iter().try_for_each(|&cause| known_cause(cause, cohort.n_causes).map(drop))?;
    let tables: Vec<_> = run(py, &settings, |_| {
        cohort.validate()?;
        let counts = Counts::new(&cohort)?;
        Ok(parallel::map(&causes, |&cause| core::hazard_table(&counts, cause)))
    })?;
    let records = tables.into_iter().map(|table| {
        Ok(record!(py, {
            events: table.events.into_pyarray(py),
            hazard: table.hazard.into_pyarray(py),
            cumulative_hazard: table.cumulative_hazard.into_pyarray(py),
            subdistribution_at_risk: table.subdistribution_at_risk.into_pyarray(py),
            subdistribution_hazard: table.subdistribution_hazard.into_pyarray(py),
            cumulative_subdistribution_hazard: table.cumulative_subdistribution_hazard.into_pyarray(py),
        }))
    });
    records.try_collect_vec()
}

#[pyfunction]
pub fn risk_table<'py>(
    py: Python<'py>,
    settings: Settings,
    cohort: CohortInput<'py>,
    groups: Array<'py, u32>,
    keys: Array<'py, u32>,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let cohort = cohort.borrow()?;
    let groups = groups.as_slice()?;
    let keys = keys.as_slice()?;
    let table = run(py, &settings, |_| {
        cohort.validate()?;
        core::risk_table(&cohort, groups, keys)
    })?;
    matrix(py, table.values, [keys.len(), table.width])
}

/// For each value of `risk_table`, row by row: whether to withhold it.
#[pyfunction]
pub fn withheld<'py>(
    py: Python<'py>,
    settings: Settings,
    cohort: CohortInput<'py>,
    groups: Array<'py, u32>,
    keys: Array<'py, u32>,
    threshold: f64,
) -> PyResult<Bound<'py, PyArray1<bool>>> {
    let cohort = cohort.borrow()?;
    let groups = groups.as_slice()?;
    let keys = keys.as_slice()?;
    let found = run(py, &settings, |runtime| {
        cohort.validate()?;
        core::withheld(runtime, &cohort, groups, keys, threshold)
    })?;
    Ok(found.into_pyarray(py))
}

/// Tuples of a group, two grid positions and the number at risk.
#[pyfunction]
pub fn thin_stretches(
    py: Python<'_>,
    settings: Settings,
    cohort: CohortInput<'_>,
) -> PyResult<Vec<(usize, u32, u32, f64)>> {
    let cohort = cohort.borrow()?;
    let found =
        run(py, &settings, |_| cohort.validate().and_then(|()| core::thin_stretches(&cohort)))?;
    Ok(found.iter().map(|thin| (thin.group, thin.from, thin.to, thin.at_risk)).collect_vec())
}

/// By group: the fields of the core's `Opening`.
#[pyfunction]
pub fn openings<'py>(
    py: Python<'py>,
    settings: Settings,
    cohort: CohortInput<'py>,
    origin: f64,
) -> PyResult<Bound<'py, PyDict>> {
    let times = cohort.times.as_slice()?;
    let cohort = cohort.borrow()?;
    let found =
        run(py, &settings, |_| cohort.validate().map(|()| core::openings(&cohort, times, origin)))?;
    let column =
        |field: fn(&Opening) -> f64| found.iter().map(field).collect_vec().into_pyarray(py);
    Ok(record!(py, {
        first_time: column(|own| own.first_time),
        filled_time: column(|own| own.filled_time),
        early_rate: column(|own| own.early_rate),
        hazard: column(|own| own.hazard),
        variance: column(|own| own.variance),
    }))
}
