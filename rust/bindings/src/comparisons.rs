//! Tests, contrasts and bands for Aalen-Johansen curves.

use cuminc_core::curves::{
    self as core, Band, Counts, Curve, Functional, Horizon, LossSensitivity, Measure, Mix, Score,
    Target,
};
use cuminc_core::lists::{Collects, Grows, with_room};
use cuminc_core::parallel;
use cuminc_core::variance::Estimates;
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::call::{Settings, invalid, run};
use crate::curves::{known_cause, variance_kind};
use crate::inputs::{CohortInput, choose, record, table};

pub fn score_record(py: Python<'_>, score: Score) -> PyResult<Bound<'_, PyDict>> {
    Ok(record!(py, { variance: table(py, &score.variance)?, score: score.score.into_pyarray(py) }))
}

/// Each cause's score for Gray's test with `rho`, or without it for the log-rank test.
#[pyfunction]
pub fn rank_scores<'py>(
    py: Python<'py>,
    settings: Settings,
    cohort: CohortInput<'py>,
    n_groups: usize,
    rho: Option<f64>,
) -> PyResult<Vec<Bound<'py, PyDict>>> {
    let cohort = cohort.borrow()?;
    if n_groups == 0 || !cohort.stratum.count.is_multiple_of(n_groups) {
        return Err(invalid("the strata must be whole rows of groups"));
    }
    if rho.is_some() && cohort.entry.is_some() {
        return Err(invalid("Gray's variance does not allow for delayed entry"));
    }
    let scores: Vec<Score> = run(py, &settings, |runtime| {
        cohort.validate()?;
        let counts = Counts::at_entries_too(&cohort)?;
        let of_cause = |cause| match rho {
            Some(rho) => core::gray(runtime, &counts, cause, n_groups, rho),
            None => core::log_rank(runtime, &counts, cause, n_groups),
        };
        parallel::try_map(1..=cohort.n_causes as u16, of_cause)
    })?;
    scores.into_iter().map(|score| score_record(py, score)).try_collect_vec()
}

/// `_incidence.measures.Horizons`.
#[derive(FromPyObject)]
pub struct HorizonsInput {
    status: u16,
    measure: String,
    times: Vec<f64>,
    reach: Vec<f64>,
}

/// What to measure, and when.
pub struct Request {
    pub target: Target,
    pub measure: Measure,
    pub horizons: Vec<Horizon>,
}

impl HorizonsInput {
    pub fn read(&self, n_causes: usize) -> PyResult<Request> {
        let measure =
            choose(&self.measure, &[("risk", Measure::Risk), ("time_lost", Measure::TimeLost)])?;
        let horizons = self.times.iter().zip(&self.reach);
        Ok(Request {
            target: Target::Cause(known_cause(self.status, n_causes)?),
            measure,
            horizons: horizons.map(|(&time, &reach)| Horizon { time, reach }).collect_vec(),
        })
    }
}

/// For each horizon, the estimates of sums of groups' measures and their covariance. A group
/// counts in the sum that `mix` gives it, if any, with the coefficient beside that.
#[pyfunction]
pub fn mixed_measures<'py>(
    py: Python<'py>,
    settings: Settings,
    cohort: CohortInput<'py>,
    horizons: HorizonsInput,
    variance: &str,
    mix: Vec<Option<(u16, f64)>>,
    pooled: Option<usize>,
) -> PyResult<Vec<Bound<'py, PyDict>>> {
    let times = cohort.times.as_slice()?;
    let cohort = cohort.borrow()?;
    let kind = variance_kind(variance)?;
    let Request { target, measure, horizons } = horizons.read(cohort.n_causes)?;
    if mix.len() != cohort.stratum.count {
        return Err(invalid("each group needs a place in the mix"));
    }
    let results = run(py, &settings, |runtime| {
        cohort.validate()?;
        let counts = Counts::new(&cohort)?;
        let curve = Curve::new(&counts, target);
        let sums = Mix { cohort: &cohort, shares: &mix, pooled, variance: kind };
        sums.measures(runtime, &counts, &curve, measure, times, &horizons)
    })?;
    results.into_iter().map(|estimates| estimates_record(py, estimates)).try_collect_vec()
}

pub fn estimates_record(py: Python<'_>, estimates: Estimates) -> PyResult<Bound<'_, PyDict>> {
    Ok(record!(py, {
        estimate: estimates.estimate.into_pyarray(py),
        covariance: table(py, &estimates.covariance)?,
    }))
}

/// For each horizon, the incidences by group and then factor, and their covariance.
#[pyfunction]
pub fn loss_sensitivity<'py>(
    py: Python<'py>,
    settings: Settings,
    cohort: CohortInput<'py>,
    cause: u16,
    keys: Vec<u32>,
    factors: Vec<f64>,
) -> PyResult<Vec<Bound<'py, PyDict>>> {
    let cohort = cohort.borrow()?;
    let cause = known_cause(cause, cohort.n_causes)?;
    if cohort.stratum.count.saturating_mul(factors.len()) > 2000 {
        return Err(invalid("too many groups and factors"));
    }
    let results = run(py, &settings, |runtime| {
        cohort.validate()?;
        let model = LossSensitivity::new(&cohort, cause)?;
        let last = 2 * cohort.n_times as u32;
        keys.iter().map(|&key| model.at(runtime, key.min(last), &factors)).try_collect_vec()
    })?;
    results.into_iter().map(|estimates| estimates_record(py, estimates)).try_collect_vec()
}

/// `_incidence.measures.Simulation`.
#[derive(FromPyObject)]
pub struct SimulationInput {
    group: usize,
    first_position: u32,
    end_position: u32,
    replicates: usize,
    seed: u64,
}

#[pyfunction]
pub fn largest_errors<'py>(
    py: Python<'py>,
    settings: Settings,
    cohort: CohortInput<'py>,
    cause: u16,
    simulation: SimulationInput,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let cohort = cohort.borrow()?;
    let target = Target::Cause(known_cause(cause, cohort.n_causes)?);
    let SimulationInput { group, first_position, end_position, replicates, seed } = simulation;
    if group >= cohort.stratum.count {
        return Err(invalid("unknown group"));
    }
    let band = Band { group, positions: first_position..end_position, replicates, seed };
    let errors = run(py, &settings, |runtime| {
        cohort.validate()?;
        let counts = Counts::new(&cohort)?;
        core::largest_errors(runtime, &cohort, &counts, &Curve::new(&counts, target), &band)
    })?;
    Ok(errors.into_pyarray(py))
}

/// By horizon, then row.
#[pyfunction]
pub fn pseudo_values<'py>(
    py: Python<'py>,
    settings: Settings,
    cohort: CohortInput<'py>,
    horizons: HorizonsInput,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let times = cohort.times.as_slice()?;
    let cohort = cohort.borrow()?;
    let Request { target, measure, horizons } = horizons.read(cohort.n_causes)?;
    let values = run(py, &settings, |runtime| {
        cohort.validate()?;
        let counts = Counts::new(&cohort)?;
        let curve = Curve::new(&counts, target);
        let mut values = with_room(horizons.len() * cohort.n_rows());
        for &horizon in &horizons {
            runtime.checkpoint()?;
            values.add_all(
                Functional::new(&counts, &curve, measure, times, horizon).pseudo_values(&cohort),
            );
        }
        Ok(values)
    })?;
    Ok(values.into_pyarray(py))
}
