//! Propensity models and adjusted risks.

use crate::call::{Settings, run};
use crate::censoring::{BorrowedFit, CensoringInput, MaximaInput};
use crate::inputs::{
    Array, CohortInput, MatrixInput, matrix, read_table, record, row_major, table,
};
use crate::prediction::{HazardsInput, QueryInput, SubjectsInput};
use crate::regression::ending_name;
use cuminc_core::causal::{
    Adjusted, Arms, Multinomial, OutcomeFit, OutcomeModel, Propensity, WeightedCurves, Weighting,
};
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
    rare: f64,
) -> PyResult<Bound<'py, PyDict>> {
    let cohort = arms.cohort.borrow()?;
    let covariates = design.borrow()?;
    let arms = arms.borrow(&cohort)?;
    let (overlap, balance, weights) = run(py, &settings, |runtime| {
        arms.validate()?;
        let weights = arms.weights();
        Ok((arms.overlap(&weights, rare), arms.balance(runtime, &covariates, &weights)?, weights))
    })?;
    let overlap = overlap.iter().map(|own| {
        PyResult::Ok(record!(py, {
            size: own.size,
            effective_size: own.effective_size,
            largest_weight: own.largest_weight,
            n_trimmed: own.n_trimmed,
            lowest_probability: own.lowest_probability,
            share_rare: own.share_rare,
        }))
    });
    Ok(record!(py, {
        overlap: overlap.try_collect_vec()?,
        weights: weights.into_pyarray(py),
        mean_before: table(py, &balance.mean_before)?,
        variance_before: table(py, &balance.variance_before)?,
        mean_after: table(py, &balance.mean_after)?,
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
    maxima: Option<MaximaInput<'py>>,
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
    weights_risk_sets: bool,
}

/// `_causal.adjustment.Extras`.
#[derive(FromPyObject)]
pub struct ExtrasInput {
    covariance: bool,
    tail_counts: Vec<u32>,
    tail_share: f64,
}

/// The risks, with what `extras` asks for.
#[pyfunction]
pub fn adjusted_risks<'py>(
    py: Python<'py>,
    settings: Settings,
    adjustment: AdjustmentInput<'py>,
    query: QueryInput<'py>,
    extras: ExtrasInput,
) -> PyResult<Bound<'py, PyDict>> {
    let cohort = adjustment.arms.cohort.borrow()?;
    let grid = adjustment.arms.cohort.times.as_slice()?;
    let query = query.borrow()?;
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
    let propensity = propensity.transpose()?;
    let outcome =
        adjustment.outcome.as_ref().map(|OutcomeModelInput { hazards, subjects, .. }| {
            let subjects = subjects.iter().map(SubjectsInput::borrow).try_collect_vec()?;
            PyResult::Ok(OutcomeModel { hazards: hazards.borrow()?, subjects })
        });
    let outcome = outcome.transpose()?;
    let maxima = adjustment.outcome.as_ref().and_then(|own| own.maxima.as_ref());
    let fit = maxima.map(MaximaInput::borrow).transpose()?;

    let weights_risk_sets = adjustment.weights_risk_sets;
    let (estimate, covariance, thin_tail) = run(py, &settings, |runtime| {
        if weights_risk_sets {
            let curves = WeightedCurves::new(arms, grid, status)?;
            if !extras.covariance {
                return Ok((curves.estimate(wanted, &query)?, None, None));
            }
            let found =
                curves.estimate_with_covariance(runtime, propensity.as_ref(), wanted, &query)?;
            return Ok((found.estimate, Some(found.covariance), None));
        }
        censoring.with(runtime, |model| {
            let thin_tail = model.first_thin_tail(&extras.tail_counts, extras.tail_share);
            let censoring = censoring.weighted.then_some(model);
            let adjusted = Adjusted { arms, grid, status, outcome, censoring, propensity };
            if !extras.covariance {
                return Ok((adjusted.estimate(runtime, wanted, &query)?, None, thin_tail));
            }
            let sorted = fit.as_ref().map(|fit| fit.training.sorted()).transpose()?;
            let fit = fit.as_ref().zip(sorted.as_ref()).map(
                |(BorrowedFit { training, maxima }, sorted)| {
                    Ok(OutcomeFit {
                        fit: training.fit(runtime, sorted, maxima)?,
                        order: training.order,
                    })
                },
            );
            let found =
                adjusted.estimate_with_covariance(runtime, fit.transpose()?, wanted, &query)?;
            Ok((found.estimate, Some(found.covariance), thin_tail))
        })
    })?;
    Ok(record!(py, {
        estimate: estimate.into_pyarray(py),
        covariance: covariance.map(|own| table(py, &own)).transpose()?,
        thin_tail: thin_tail,
    }))
}
