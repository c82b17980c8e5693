//! Measures of predicted risks.

use cuminc_core::lists::Collects;
use cuminc_core::metrics::{self as core, Horizon, Kind, Pairs, Term};
use cuminc_core::parallel;
use numpy::IntoPyArray;
use numpy::PyArray2;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::call::{Settings, invalid, run};
use crate::censoring::CensoringInput;
use crate::comparisons::estimates_record;
use crate::curves::known_cause;
use crate::inputs::{Array, MatrixInput, matrix, record};

/// `_censoring.measures.Term`.
#[derive(FromPyObject)]
pub struct TermInput<'py> {
    kind: String,
    risk: Array<'py, f64>,
    key: u32,
    states: u8,
    span: (f64, f64),
    column: u16,
    scale: f64,
}

impl TermInput<'_> {
    fn borrow(&self, n_times: usize) -> PyResult<Term<'_>> {
        let states = self.states;
        let (low, high) = self.span;
        let kind = match self.kind.as_str() {
            "auc" => Kind::Auc { controls: states },
            "concordance" => Kind::Concordance { competing: states & core::COMPETING != 0 },
            "pseudo intercept" => Kind::PseudoIntercept,
            "pseudo slope" => Kind::PseudoSlope,
            "brier" => Kind::Brier,
            "observed" => Kind::Observed { states, low, high },
            "predicted" | "share" => Kind::Predicted { risk: self.kind == "predicted", low, high },
            "intercept" => Kind::Intercept,
            "slope" => Kind::Slope,
            "smooth" => Kind::Smooth { at: low, width: high },
            other => return Err(invalid(format!("unknown measure {other:?}"))),
        };
        let key = self.key.min(2 * n_times as u32);
        Ok(Term {
            kind,
            risk: self.risk.as_slice()?,
            key,
            column: self.column.into(),
            scale: self.scale,
        })
    }
}

/// Risks by column, and whether all are probabilities.
#[pyfunction]
pub fn risk_columns<'py>(
    py: Python<'py>,
    settings: Settings,
    risks: MatrixInput<'py>,
) -> PyResult<(Bound<'py, PyArray2<f64>>, bool)> {
    let risks = risks.borrow()?;
    let (values, valid) = run(py, &settings, |_| Ok(risks.probabilities()))?;
    Ok((matrix(py, values, [risks.n_columns(), risks.n_rows()])?, valid))
}

/// The estimates with their covariance, and what `censoring_tails` gives for `tail_counts`.
#[pyfunction]
#[pyo3(signature = (settings, censoring, cause, terms, *, tail_counts = Vec::new()))]
pub fn score_terms<'py>(
    py: Python<'py>,
    settings: Settings,
    censoring: CensoringInput<'py>,
    cause: u16,
    terms: Vec<TermInput<'py>>,
    tail_counts: Vec<u32>,
) -> PyResult<Bound<'py, PyDict>> {
    let censoring = censoring.borrow()?;
    let cause = known_cause(cause, censoring.cohort.n_causes)?;
    let terms = terms.iter().map(|term| term.borrow(censoring.cohort.n_times));
    let terms = terms.try_collect_vec()?;
    let (estimates, tails) = run(py, &settings, |runtime| {
        censoring.with(runtime, |model| {
            Ok((core::evaluate(runtime, &model, cause, &terms)?, model.tails(&tail_counts)))
        })
    })?;
    let record = estimates_record(py, estimates)?;
    record.set_item("tails", tails)?;
    Ok(record)
}

/// After each count of grid times: the share of rows with a low chance of being uncensored, and
/// the lowest chance.
#[pyfunction]
pub fn censoring_tails(
    py: Python<'_>,
    settings: Settings,
    censoring: CensoringInput<'_>,
    counts: Vec<u32>,
) -> PyResult<Vec<(f64, f64)>> {
    let censoring = censoring.borrow()?;
    run(py, &settings, |runtime| censoring.with_totals(runtime, |model| Ok(model.tails(&counts))))
}

/// The distinct risks, and the shares of the cohort that are cases and controls at or above each.
#[pyfunction]
pub fn roc<'py>(
    py: Python<'py>,
    settings: Settings,
    censoring: CensoringInput<'py>,
    cause: u16,
    term: TermInput<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let censoring = censoring.borrow()?;
    let cause = known_cause(cause, censoring.cohort.n_causes)?;
    let controls = term.states;
    let Term { risk, key, .. } = term.borrow(censoring.cohort.n_times)?;
    let curve = run(py, &settings, |runtime| {
        censoring.with(runtime, |model| {
            let total_weight = model.cohort().total_weight();
            let horizon =
                Horizon { kernels: runtime.kernels, censoring: &model, cause, total_weight, key };
            core::roc(&horizon, risk, controls)
        })
    })?;
    Ok(record!(py, {
        shares: matrix(py, curve.shares.into_flattened(), [curve.risks.len(), 2])?,
        threshold: curve.risks.into_pyarray(py),
    }))
}

/// A term's `states` says whether those with a competing event are compared too.
#[pyfunction]
pub fn concordance(
    py: Python<'_>,
    settings: Settings,
    censoring: CensoringInput<'_>,
    cause: u16,
    terms: Vec<TermInput<'_>>,
) -> PyResult<Vec<f64>> {
    let censoring = censoring.borrow()?;
    let cause = known_cause(cause, censoring.cohort.n_causes)?;
    let terms = terms.iter().map(|term| {
        let Term { risk, key, .. } = term.borrow(censoring.cohort.n_times)?;
        PyResult::Ok((
            risk,
            Pairs { cause, count: key.div_ceil(2), competing: term.states & core::COMPETING != 0 },
        ))
    });
    let terms = terms.try_collect_vec()?;
    run(py, &settings, |runtime| {
        censoring.with(runtime, |model| {
            let of = |&(risk, pairs)| core::concordance(runtime, &model, risk, pairs);
            parallel::try_map(&terms, of)
        })
    })
}
