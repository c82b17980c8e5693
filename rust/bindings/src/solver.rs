//! The solver, for a likelihood that Python evaluates.

use crate::call::{Settings, invalid, to_python};
use crate::inputs::read_table;
use crate::regression::solution_record;
use cuminc_core::Error;
use cuminc_core::lists::Copies;
use cuminc_core::solver::{Approach, Control, Derivatives, Objective, Size, maximise};
use numpy::PyReadonlyArray2;
use pyo3::prelude::*;
use pyo3::types::PyDict;

/// The log likelihood, the score, the information and the diagonal of the curvature.
#[derive(FromPyObject)]
struct DerivativesInput<'py>(f64, Vec<f64>, PyReadonlyArray2<'py, f64>, Vec<f64>);

/// `_blocks.search.Size`.
#[derive(FromPyObject)]
pub struct SizeInput {
    count: f64,
    weight: f64,
}

/// An objective that a Python function evaluates.
struct Callback<'py> {
    evaluate: Bound<'py, PyAny>,
    reach: Vec<f64>,
    size: Size,
    start: Option<Approach>,
    raised: Option<PyErr>,
}

impl Objective for Callback<'_> {
    fn evaluate(&mut self, parameters: &[f64]) -> cuminc_core::Result<Derivatives> {
        let derivatives = self.evaluate.call1((parameters.copy(),)).and_then(|result| {
            let DerivativesInput(log_likelihood, score, information, scale) = result.extract()?;
            let information = read_table(&information, [parameters.len(); 2])?;
            if [score.len(), scale.len()] != [parameters.len(); 2] {
                return Err(invalid("the derivatives must match the parameters"));
            }
            Ok(Derivatives { log_likelihood, score, information, scale })
        });
        derivatives.map_err(|error| {
            self.raised = Some(error);
            Error::Interrupted
        })
    }

    fn approach(&mut self, _: &Derivatives, _: Control) -> cuminc_core::Result<Option<Approach>> {
        Ok(self.start.take())
    }

    fn reach(&self) -> Vec<f64> {
        self.reach.copy()
    }

    fn size(&self) -> Size {
        self.size
    }
}

/// The one solver, on a function from parameters to the log likelihood, the score, the information
/// and the diagonal of the curvature. It runs on the calling thread, which that function needs.
/// `start` is a point near the maximum, with the steps that led there.
#[pyfunction]
#[pyo3(signature = (settings, evaluate, reach, *, size, start, max_iter, tol))]
pub fn solve(
    settings: Settings,
    evaluate: Bound<'_, PyAny>,
    reach: Vec<f64>,
    size: SizeInput,
    start: Option<(Vec<f64>, usize)>,
    max_iter: usize,
    tol: f64,
) -> PyResult<Bound<'_, PyDict>> {
    let py = evaluate.py();
    let control = Control { max_iterations: max_iter, tolerance: tol };
    let size = Size { count: size.count, weight: size.weight };
    if start.as_ref().is_some_and(|(parameters, _)| parameters.len() != reach.len()) {
        return Err(invalid("wrong number of parameters"));
    }
    let start = start.map(|(parameters, steps)| Approach { parameters, steps });
    let mut objective = Callback { evaluate, reach, size, start, raised: None };
    let solution = maximise(settings.kernels(), &mut objective, control)
        .map_err(|error| objective.raised.unwrap_or_else(|| to_python(error)))?;
    solution_record(py, solution)
}
