//! Propensity models and adjusted risks.

use crate::call::{Settings, invalid, run};
use crate::censoring::{CensoringInput, MaximaInput};
use crate::inputs::{
    Array, CohortInput, MatrixInput, matrix, read_table, record, row_major, table,
};
use crate::prediction::{HazardsInput, QueryInput, SubjectsInput};
use crate::regression::ending_name;
use cuminc_core::causal::{Adjusted, Arms, Multinomial, OutcomeModel, Propensity, Weighting};
use cuminc_core::data::Cohort;
use cuminc_core::lists::Collects;
use cuminc_core::solver::{Control, maximise};
use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;

/// The cohort's strata are the arms, and the matrix ends in a column of ones.
#[pyfunction]
pub fn fit_propensity<'py>(
    py: Python<'py>,
    settings: Settings,
    cohort: CohortInput<'py>,
    design: MatrixInput<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let cohort = cohort.borrow()?;
    let covariates = design.borrow()?;
    let (solution, centre, probabilities) = run(py, &settings, |runtime| {
        cohort.validate()?;
        let (centre, range) = Multinomial::survey(runtime.kernels, &cohort, &covariates)?;
        let mut model = Multinomial {
            runtime,
            cohort: &cohort,
            covariates: &covariates,
            centre: &centre,
            range,
        };
        let solution = maximise(
            runtime.kernels,
            &mut model,
            Control { max_iterations: 60, tolerance: 1e-10 },
        )?;
        let probabilities = model.predict(&solution.parameters)?;
        Ok((solution, centre, probabilities))
    })?;
    Ok(record!(py, {
        probabilities: matrix(py, probabilities, [cohort.n_rows(), cohort.stratum.count])?,
        centre: centre.into_pyarray(py),
        inverse_information: table(py, &solution.inverse_information)?,
        ending: ending_name(solution.ending),
        unsettled: solution.unsettled,
    }))
}

/// `_causal.weighting.Arms`.
#[derive(FromPyObject)]
pub struct ArmsInput<'py> {
    cohort: CohortInput<'py>,
    treated: Option<usize>,
    probabilities: Option<PyReadonlyArray2<'py, f64>>,
    trim: f64,
    stabilize: bool,
}

impl ArmsInput<'_> {
    fn borrow<'a>(&'a self, cohort: &'a Cohort<'a>) -> PyResult<Arms<'a>> {
        let probabilities = self.probabilities.as_ref().map(row_major).transpose()?;
        let weighting = Weighting { probabilities, trim: self.trim, stabilize: self.stabilize };
        Ok(Arms { cohort, treated: self.treated, weighting })
    }
}

#[pyfunction]
pub fn treatment_weights<'py>(
    py: Python<'py>,
    settings: Settings,
    arms: ArmsInput<'py>,
    design: MatrixInput<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let cohort = arms.cohort.borrow()?;
    let covariates = design.borrow()?;
    let arms = arms.borrow(&cohort)?;
    let (weights, before, after) = run(py, &settings, |runtime| {
        arms.validate()?;
        let weights: Vec<f64> = (0..cohort.n_rows()).map(|row| arms.weight(row)).collect_vec();
        Ok((
            weights,
            arms.balance(runtime, &covariates, false)?,
            arms.balance(runtime, &covariates, true)?,
        ))
    })?;
    Ok(record!(py, {
        weights: weights.into_pyarray(py),
        mean_before: table(py, &before.mean)?,
        variance_before: table(py, &before.variance)?,
        mean_after: table(py, &after.mean)?,
    }))
}

/// `_causal.weighting.PropensityFit`.
#[derive(FromPyObject)]
struct PropensityInput<'py> {
    matrix: MatrixInput<'py>,
    centre: Array<'py, f64>,
    inverse_information: PyReadonlyArray2<'py, f64>,
}

/// `_causal.adjustment.OutcomeModel`.
#[derive(FromPyObject)]
struct OutcomeModelInput<'py> {
    maxima: MaximaInput<'py>,
    hazards: HazardsInput<'py>,
    subjects: Vec<SubjectsInput<'py>>,
}

/// `_causal.adjustment.Adjustment`.
#[derive(FromPyObject)]
pub struct AdjustmentInput<'py> {
    arms: ArmsInput<'py>,
    status: u16,
    wanted: Vec<usize>,
    outcome: Option<OutcomeModelInput<'py>>,
    censoring: CensoringInput<'py>,
    propensity: Option<PropensityInput<'py>>,
}

/// The risks, and the censoring model's tails after each of `tail_counts` grid times.
#[pyfunction]
pub fn adjusted_risks<'py>(
    py: Python<'py>,
    settings: Settings,
    adjustment: AdjustmentInput<'py>,
    query: QueryInput<'py>,
    tail_counts: Vec<u32>,
) -> PyResult<Bound<'py, PyDict>> {
    let cohort = adjustment.arms.cohort.borrow()?;
    let grid = adjustment.arms.cohort.times.as_slice()?;
    let query = query.borrow()?;
    if query.times.is_empty() || !query.times.is_sorted() {
        return Err(invalid("times must ascend"));
    }
    let arms = adjustment.arms.borrow(&cohort)?;
    let status = adjustment.status;
    let wanted = &adjustment.wanted;
    let censoring = adjustment.censoring.borrow()?;
    let propensity = adjustment.propensity.as_ref().map(|input| {
        let size = input.centre.as_slice()?.len() * cohort.stratum.count.saturating_sub(1);
        let inverse_information = read_table(&input.inverse_information, [size, size])?;
        PyResult::Ok(Propensity {
            covariates: input.matrix.borrow()?,
            centre: input.centre.as_slice()?,
            inverse_information,
        })
    });
    let outcome =
        adjustment.outcome.as_ref().map(|OutcomeModelInput { maxima, hazards, subjects }| {
            let subjects = subjects.iter().map(SubjectsInput::borrow).try_collect_vec()?;
            PyResult::Ok((maxima.borrow()?, hazards.borrow()?, subjects))
        });
    let propensity = propensity.transpose()?;
    let outcome = outcome.transpose()?;
    let (fit, parts) = outcome.map(|(fit, hazards, subjects)| (fit, (hazards, subjects))).unzip();

    let (estimates, tails) = run(py, &settings, |runtime| {
        let sorted = fit.as_ref().map(|fit| fit.training.sorted()).transpose()?;
        let outcome = fit.as_ref().zip(sorted.as_ref()).zip(parts).map(
            |((fit, sorted), (hazards, subjects))| {
                let order = fit.training.order;
                Ok(OutcomeModel {
                    fit: fit.training.fit(runtime, sorted, &fit.maxima)?,
                    order,
                    hazards,
                    subjects,
                })
            },
        );
        let outcome = outcome.transpose()?;
        censoring.with(runtime, |model| {
            let tails = model.tails(&tail_counts);
            let censoring = censoring.weighted.then_some(model);
            let mut adjusted = Adjusted { arms, grid, status, outcome, censoring, propensity };
            Ok((adjusted.estimate(runtime, wanted, &query)?, tails))
        })
    })?;
    Ok(record!(py, {
        estimate: estimates.estimate.into_pyarray(py),
        covariance: table(py, &estimates.covariance)?,
        tails: tails,
    }))
}
