//! Gradients for boosting, and the scores of the trees that were grown on them.

use cuminc_core::boosting::{self as core, Ensemble, Features, Scores, Start, Trees};
use cuminc_core::lists::Collects;
use cuminc_core::risk_sets::Likelihood;
use numpy::{PyArray2, PyReadonlyArray2, PyReadonlyArray3, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::call::{Settings, invalid, run};
use crate::curves::known_cause;
use crate::inputs::{Array, CohortInput, matrix, record, row_major};
use crate::regression::{censoring_rule, tie_rule};

/// `_boosting.folds.Split`.
#[derive(FromPyObject)]
pub struct SplitInput<'py> {
    cohort: CohortInput<'py>,
    status: u16,
    ties: String,
    censoring_ties: Option<String>,
    fold: Array<'py, u32>,
    n_models: usize,
}

/// The risk sets of each model, which last for many rounds.
#[pyclass(module = "cuminc._core")]
pub struct Folds(core::Folds);

#[pyfunction]
pub fn lay_out_folds(
    py: Python<'_>,
    settings: Settings,
    split: SplitInput<'_>,
    starts: Array<'_, u32>,
) -> PyResult<Folds> {
    let cohort = split.cohort.borrow()?;
    let likelihood = Likelihood {
        cause: known_cause(split.status, cohort.n_causes)?,
        ties: tie_rule(&split.ties)?,
        censoring_ties: split.censoring_ties.as_deref().map(censoring_rule).transpose()?,
    };
    let starts = starts.as_slice()?;
    let fold = split.fold.as_slice()?;
    let n_models = split.n_models;
    run(py, &settings, |_| core::Folds::new(&cohort, likelihood, starts, fold, n_models)).map(Folds)
}

/// `scores` is by model, score and row, and `multipliers` by period and score.
#[pyfunction]
pub fn boosting_round<'py>(
    py: Python<'py>,
    settings: Settings,
    mut folds: PyRefMut<'py, Folds>,
    scores: PyReadonlyArray3<'py, f64>,
    multipliers: PyReadonlyArray2<'py, f64>,
    score: usize,
) -> PyResult<Bound<'py, PyDict>> {
    if !scores.is_c_contiguous() {
        return Err(invalid("expected C order"));
    }
    let shape = [scores.shape()[0], scores.shape()[2]];
    let scores = Scores {
        values: scores.as_slice()?,
        multipliers: row_major(&multipliers)?,
        count: scores.shape()[1],
    };
    let folds = &mut folds.0;
    let round = run(py, &settings, |runtime| folds.round(runtime, &scores, score))?;
    Ok(record!(py, {
        gradient: matrix(py, round.gradient, shape)?,
        hessian: matrix(py, round.hessian, shape)?,
        held_out: round.held_out,
    }))
}

/// `_boosting.linear.Start`.
#[derive(FromPyObject)]
struct StartInput<'py> {
    knots: Array<'py, f64>,
    values: Array<'py, f64>,
    if_missing: f64,
}

/// `_boosting.trees.Trees`.
#[derive(FromPyObject)]
struct TreesInput<'py> {
    starts: Array<'py, u32>,
    score: Array<'py, u32>,
    feature: Array<'py, u32>,
    value: Array<'py, f64>,
    left: Array<'py, u32>,
    right: Array<'py, u32>,
    missing_left: Array<'py, u32>,
    cover: Array<'py, f64>,
    set_starts: Array<'py, u32>,
    sets: Array<'py, u32>,
}

/// `_boosting.ensemble.Ensemble`.
#[derive(FromPyObject)]
pub struct EnsembleInput<'py> {
    starts: Vec<StartInput<'py>>,
    trees: TreesInput<'py>,
    n_scores: usize,
}

impl EnsembleInput<'_> {
    fn borrow(&self) -> PyResult<Ensemble<'_>> {
        let starts = self.starts.iter().map(|own| {
            PyResult::Ok(Start {
                knots: own.knots.as_slice()?,
                values: own.values.as_slice()?,
                if_missing: own.if_missing,
            })
        });
        let trees = &self.trees;
        Ok(Ensemble {
            starts: starts.try_collect_vec()?,
            trees: Trees {
                starts: trees.starts.as_slice()?,
                score: trees.score.as_slice()?,
                feature: trees.feature.as_slice()?,
                value: trees.value.as_slice()?,
                left: trees.left.as_slice()?,
                right: trees.right.as_slice()?,
                missing_left: trees.missing_left.as_slice()?,
                cover: trees.cover.as_slice()?,
                set_starts: trees.set_starts.as_slice()?,
                sets: trees.sets.as_slice()?,
            },
            n_scores: self.n_scores,
        })
    }
}

fn features<'a>(values: &'a PyReadonlyArray2<f64>) -> PyResult<Features<'a>> {
    Ok(Features { values: row_major(values)?, width: values.shape()[1] })
}

#[pyfunction]
pub fn ensemble_scores<'py>(
    py: Python<'py>,
    settings: Settings,
    ensemble: EnsembleInput<'py>,
    values: PyReadonlyArray2<'py, f64>,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let ensemble = ensemble.borrow()?;
    let features = features(&values)?;
    let scores = run(py, &settings, |runtime| ensemble.scores(runtime, &features))?;
    matrix(py, scores, [values.shape()[0], ensemble.n_scores])
}

#[pyfunction]
pub fn ensemble_contributions<'py>(
    py: Python<'py>,
    settings: Settings,
    ensemble: EnsembleInput<'py>,
    values: PyReadonlyArray2<'py, f64>,
    score: usize,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let ensemble = ensemble.borrow()?;
    let features = features(&values)?;
    let parts = run(py, &settings, |runtime| ensemble.contributions(runtime, &features, score))?;
    matrix(py, parts, [values.shape()[0], features.width])
}
