//! Measures of predicted risks.

use cuminc_core::metrics::{self as core, Horizon, Kind, Pairs, Term};
use numpy::IntoPyArray;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use rayon::prelude::*;

use crate::call::{Settings, invalid, run};
use crate::censoring::{FitInput, with_censoring};
use crate::inputs::{Array, CohortInput, matrix, record, table};

/// `_metrics.scoring.Rows`.
#[derive(FromPyObject)]
pub struct ScoringInput<'py> {
    cohort: CohortInput<'py>,
    status: u16,
    censoring: Option<FitInput<'py>>,
}

/// `_metrics.scoring.Term`.
#[derive(FromPyObject)]
pub struct TermInput<'py> {
    kind: String,
    risk: Array<'py, f64>,
    count: u32,
    states: u8,
    span: (f64, f64),
    column: u16,
    scale: f64,
}

impl TermInput<'_> {
    fn borrow(&self, n_times: usize) -> PyResult<Term<'_>> {
        let (states, (low, high)) = (self.states, self.span);
        let kind = match self.kind.as_str() {
            "auc" => Kind::Auc { controls: states },
            "brier" => Kind::Brier,
            "observed" => Kind::Observed { states, low, high },
            "predicted" | "share" => Kind::Predicted { risk: self.kind == "predicted", low, high },
            "intercept" => Kind::Intercept,
            "slope" => Kind::Slope,
            "smooth" => Kind::Smooth { at: low, width: high },
            other => return Err(invalid(format!("unknown measure {other:?}"))),
        };
        let count = self.count.min(n_times as u32);
        Ok(Term {
            kind,
            risk: self.risk.as_slice()?,
            count,
            column: self.column.into(),
            scale: self.scale,
        })
    }
}

#[pyfunction]
pub fn score_terms<'py>(
    py: Python<'py>,
    settings: Settings,
    scoring: ScoringInput<'py>,
    terms: Vec<TermInput<'py>>,
) -> PyResult<Bound<'py, PyDict>> {
    let (cohort, cause) = (scoring.cohort.borrow()?, scoring.status);
    let fit = scoring.censoring.as_ref().map(FitInput::borrow).transpose()?;
    let terms =
        terms.iter().map(|term| term.borrow(cohort.n_times)).collect::<PyResult<Vec<_>>>()?;
    let (estimate, covariance) = run(py, &settings, |runtime| {
        cohort.validate()?;
        with_censoring(runtime, fit.as_ref(), cohort.n_rows(), |mut censoring| {
            core::evaluate(runtime, &cohort, (&mut censoring, cause), &terms)
        })
    })?;
    Ok(record!(py, { estimate: estimate.into_pyarray(py), covariance: table(py, &covariance)? }))
}

/// For each time, the share of rows with a low chance of being uncensored, and the lowest chance.
#[pyfunction]
pub fn censoring_tails(
    py: Python<'_>,
    settings: Settings,
    scoring: ScoringInput<'_>,
    times: Vec<f64>,
) -> PyResult<Vec<(f64, f64)>> {
    let (grid, n_rows) = (scoring.cohort.times.as_slice()?, scoring.cohort.borrow()?.n_rows());
    let fit = scoring.censoring.as_ref().map(FitInput::borrow).transpose()?;
    run(py, &settings, |runtime| {
        with_censoring(runtime, fit.as_ref(), n_rows, |model| Ok(model.tails(grid, &times)))
    })
}

/// The distinct risks, and the shares of the cohort that are cases and controls at or above each.
#[pyfunction]
pub fn roc<'py>(
    py: Python<'py>,
    settings: Settings,
    scoring: ScoringInput<'py>,
    term: TermInput<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let (cohort, cause, controls) = (scoring.cohort.borrow()?, scoring.status, term.states);
    let (fit, term) = (
        scoring.censoring.as_ref().map(FitInput::borrow).transpose()?,
        term.borrow(cohort.n_times)?,
    );
    let (risks, shares) = run(py, &settings, |runtime| {
        cohort.validate()?;
        with_censoring(runtime, fit.as_ref(), cohort.n_rows(), |censoring| {
            let horizon = Horizon::new(&cohort, &censoring, cause, term.count);
            Ok(core::roc(&horizon, term.risk, controls)?.shares_above(horizon.size))
        })
    })?;
    Ok(
        record!(py, { shares: matrix(py, shares, [risks.len(), 2])?, threshold: risks.into_pyarray(py) }),
    )
}

/// A term's `states` says whether those with a competing event are compared too.
#[pyfunction]
pub fn concordance(
    py: Python<'_>,
    settings: Settings,
    scoring: ScoringInput<'_>,
    terms: Vec<TermInput<'_>>,
) -> PyResult<Vec<f64>> {
    let (cohort, cause) = (scoring.cohort.borrow()?, scoring.status);
    let fit = scoring.censoring.as_ref().map(FitInput::borrow).transpose()?;
    let terms = terms
        .iter()
        .map(|term| Ok((term.borrow(cohort.n_times)?, term.states & core::COMPETING != 0)));
    let terms = terms.collect::<PyResult<Vec<_>>>()?;
    run(py, &settings, |runtime| {
        cohort.validate()?;
        with_censoring(runtime, fit.as_ref(), cohort.n_rows(), |censoring| {
            let of = |(term, competing): &(Term, bool)| {
                let pairs = Pairs { cause, count: term.count, competing: *competing };
                core::concordance(runtime, &cohort, &censoring, term.risk, pairs)
            };
            terms.par_iter().map(of).collect()
        })
    })
}
