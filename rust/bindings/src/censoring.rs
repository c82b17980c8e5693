//! Brings fitted models, the censoring model among them, back to their rows.

use cuminc_core::regression::CensoringModel;
use cuminc_core::{Error, Runtime};
use pyo3::prelude::*;

use crate::regression::{Maximum, MaximumInput, Training, TrainingInput};

/// What `_regression.training.Training.with_fits` returns.
#[derive(FromPyObject)]
pub struct FitInput<'py>(TrainingInput<'py>, Vec<MaximumInput<'py>>);

pub struct BorrowedFit<'a> {
    pub training: Training<'a>,
    pub maxima: Vec<Maximum>,
}

impl FitInput<'_> {
    pub fn borrow(&self) -> PyResult<BorrowedFit<'_>> {
        let maxima = self.1.iter().map(MaximumInput::read).collect::<PyResult<_>>()?;
        Ok(BorrowedFit { training: self.0.borrow()?, maxima })
    }
}

/// Hands `work` the censoring model of `n_rows` rows; without a fit, nobody is censored.
pub fn with_censoring<T>(
    runtime: &Runtime,
    fit: Option<&BorrowedFit>,
    n_rows: usize,
    work: impl FnOnce(CensoringModel) -> cuminc_core::Result<T>,
) -> cuminc_core::Result<T> {
    let Some(BorrowedFit { training, maxima }) = fit else {
        return work(CensoringModel::uncensored(n_rows));
    };
    let sorted = training.sorted()?;
    let model =
        training.fit(runtime, &sorted, maxima)?.models.pop().filter(|_| sorted.n_rows() == n_rows);
    let model = model
        .ok_or_else(|| Error::Invalid("the censoring model must be of the same rows".into()))?;
    work(CensoringModel::new(model, training.order)?)
}
