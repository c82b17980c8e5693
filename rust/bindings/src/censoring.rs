//! Brings fitted models, the censoring model among them, back to their rows.

use crate::call::{Settings, run};
use crate::inputs::{Array, CohortInput, read_table};
use crate::regression::{
    Maximum, MaximumInput, Training, TrainingInput, censoring_rule, solution_record, sorted,
};
use cuminc_core::Runtime;
use cuminc_core::censoring::{
    CensoringCovariates, CensoringFit, CensoringModel, CensoringTies, GroupedHazard,
};
use cuminc_core::data::Cohort;
use cuminc_core::lists::{Collects, Copies};
use cuminc_core::solver::{Control, maximise};
use numpy::PyReadonlyArray2;
use pyo3::prelude::*;
use pyo3::types::PyDict;

/// `_hazards.training.Maxima`.
#[derive(FromPyObject)]
pub struct MaximaInput<'py> {
    training: TrainingInput<'py>,
    by_cause: Vec<MaximumInput<'py>>,
}

pub struct BorrowedFit<'a> {
    pub training: Training<'a>,
    pub maxima: Vec<Maximum>,
}

impl MaximaInput<'_> {
    pub fn borrow(&self) -> PyResult<BorrowedFit<'_>> {
        let maxima = self.by_cause.iter().map(MaximumInput::read).try_collect_vec()?;
        Ok(BorrowedFit { training: self.training.borrow()?, maxima })
    }
}

/// `_censoring.loss.LossModel`.
#[derive(FromPyObject)]
pub struct LossInput<'py> {
    order: Array<'py, u32>,
    values: Array<'py, f64>,
    range: Array<'py, f64>,
    coefficients: Vec<f64>,
    inverse_information: PyReadonlyArray2<'py, f64>,
}

impl LossInput<'_> {
    pub fn borrow(&self) -> PyResult<CensoringFit<'_>> {
        let size = self.coefficients.len();
        Ok(CensoringFit {
            covariates: CensoringCovariates {
                values: self.values.as_slice()?,
                range: self.range.as_slice()?,
            },
            coefficients: self.coefficients.copy(),
            inverse_information: read_table(&self.inverse_information, [size, size])?,
        })
    }
}

/// The maximum for the covariates of `start`; `None` if the data give them no part.
#[pyfunction]
pub fn fit_censoring<'py>(
    py: Python<'py>,
    settings: Settings,
    cohort: CohortInput<'py>,
    start: LossInput<'py>,
    ties: &str,
) -> PyResult<Option<Bound<'py, PyDict>>> {
    let cohort = cohort.borrow()?;
    let order = start.order.as_slice()?;
    let covariates = start.borrow()?.covariates;
    let ties = censoring_rule(ties)?;
    let found = run(py, &settings, |runtime| {
        let cohort = sorted(&cohort, order)?;
        let mut model = GroupedHazard::new(runtime, &cohort, ties, covariates)?;
        if !model.is_informative() {
            return Ok(None);
        }
        let solution = maximise(
            runtime.kernels,
            &mut model,
            Control { max_iterations: 60, tolerance: 1e-10 },
        )?;
        Ok(Some((solution, model.foretold)))
    })?;
    let Some((solution, foretold)) = found else { return Ok(None) };
    let record = solution_record(py, solution)?;
    record.set_item("foretold", foretold)?;
    Ok(Some(record))
}

/// `_censoring.model.CensoringModel`.
#[derive(FromPyObject)]
pub struct CensoringInput<'py> {
    cohort: CohortInput<'py>,
    weighted: bool,
    fit: Option<LossInput<'py>>,
}

pub struct Censoring<'a> {
    pub cohort: Cohort<'a>,
    pub weighted: bool,
    /// With the cohort's number of each of its rows.
    fit: Option<(CensoringFit<'a>, &'a [u32])>,
}

impl CensoringInput<'_> {
    pub fn borrow(&self) -> PyResult<Censoring<'_>> {
        let fit = self.fit.as_ref().map(|fit| PyResult::Ok((fit.borrow()?, fit.order.as_slice()?)));
        let fit = fit.transpose()?;
        Ok(Censoring { cohort: self.cohort.borrow()?, weighted: self.weighted, fit })
    }
}

impl Censoring<'_> {
    /// [`Self::with`] for work that needs no row of its own, only totals.
    pub fn with_totals<T>(
        &self,
        runtime: &Runtime,
        work: impl FnOnce(CensoringModel) -> cuminc_core::Result<T>,
    ) -> cuminc_core::Result<T> {
        if self.fit.is_some() {
            return self.with(runtime, work);
        }
        self.cohort.validate()?;
        let cohort = self.cohort.condensed().into_owned();
        Censoring { cohort, weighted: self.weighted, fit: None }.with(runtime, work)
    }

    /// Hands `work` the model.
    pub fn with<T>(
        &self,
        runtime: &Runtime,
        work: impl FnOnce(CensoringModel) -> cuminc_core::Result<T>,
    ) -> cuminc_core::Result<T> {
        self.cohort.validate()?;
        let Some((fit, order)) = &self.fit else {
            return work(if self.weighted {
                CensoringModel::kaplan_meier(&self.cohort)?
            } else {
                CensoringModel::uncensored(&self.cohort)
            });
        };
        let sorted = sorted(&self.cohort, order)?;
        let fit = GroupedHazard::fitted(runtime, &sorted, CensoringTies::EventsFirst, fit)?;
        work(CensoringModel::cox(&self.cohort, fit, order)?)
    }
}
