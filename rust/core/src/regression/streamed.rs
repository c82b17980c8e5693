//! The partial likelihood of a [`Stream`], and its maximum.

use super::Regression;
use crate::kernels::{add_scaled, dot};
use crate::lists::{Collects, Copies, zeros};
use crate::risk_sets::{Stream, Streamed, Subtracted};
use crate::solver::{Control, Derivatives, Ending, Objective, Size, Solution, maximise};
use crate::{Result, Runtime};

/// A fit that takes more evaluations is hard, and has exact ones from there on.
const MOST_ROUGH: usize = 10;

pub(super) struct StreamLikelihood<'a> {
    runtime: &'a Runtime,
    regression: Regression<'a>,
    stream: &'a Stream<'a>,
    /// The weighted totals of the covariates over the events, from the first sweep on.
    observed: Option<Vec<f64>>,
    observed_offset: f64,
    /// The parameters that were last swept, and their sweep.
    latest: Option<(Vec<f64>, Streamed)>,
    n_evaluations: usize,
}

impl<'a> StreamLikelihood<'a> {
    pub fn new(runtime: &'a Runtime, regression: Regression<'a>, stream: &'a Stream<'a>) -> Self {
        Self {
            runtime,
            regression,
            stream,
            observed: None,
            observed_offset: stream.sets.event_offset(regression.cohort),
            latest: None,
            n_evaluations: 0,
        }
    }

    pub fn maximise(&mut self, control: Control) -> Result<Solution> {
        let kernels = self.runtime.kernels;
        let mut solution = maximise(kernels, self, control)?;
        if !self.stream.may_be_rough() {
            return Ok(solution);
        }
        // Rough steps end nearer the tolerance than exact ones, so the one that was left is taken.
        if solution.ending == Ending::Converged {
            add_scaled(&mut solution.parameters, 1.0, &solution.next_step);
        }
        let exact = self.derivatives(&solution.parameters, false)?;
        solution.log_likelihood = exact.log_likelihood;
        solution.invert_exactly(kernels, &exact);
        Ok(solution)
    }

    pub fn sweep(&mut self, parameters: &[f64]) -> Result<Streamed> {
        let spare = match self.latest.take() {
            Some((known, swept)) if known == parameters => return Ok(swept),
            latest => latest.map(|latest| latest.1),
        };
        let coefficients = self.regression.effects.coefficients(0, parameters);
        let observed = match self.observed {
            Some(_) => None,
            None => Some(&mut self.observed.insert(zeros(coefficients.len()))[..]),
        };
        self.stream.sweep(self.runtime, &coefficients, spare, observed)
    }

    fn derivatives(&mut self, parameters: &[f64], rough: bool) -> Result<Derivatives> {
        let mut swept = self.sweep(parameters)?;
        let Subtracted { expected, curvature: mut information, mean_products } = if rough {
            self.stream.subtracted_roughly(self.runtime, &swept)?
        } else {
            self.stream.subtracted(self.runtime, &mut swept)?
        };
        let scale = (0..parameters.len()).map(|at| information[at][at]).collect_vec();
        add_scaled(information.values_mut(), -1.0, mean_products.values());
        let observed = &self.observed.as_deref().unwrap_or_default()[..parameters.len()];
        let score = observed.iter().zip(expected).map(|(own, expected)| own - expected);
        let score = score.collect_vec();
        let rest = self.observed_offset - swept.log_denominator();
        let log_likelihood = dot(observed, parameters) + rest;
        self.latest = Some((parameters.copy(), swept));
        Ok(Derivatives { log_likelihood, score, information, scale })
    }
}

impl Objective for StreamLikelihood<'_> {
    fn evaluate(&mut self, parameters: &[f64]) -> Result<Derivatives> {
        // The first is at 0, where the score test needs the exact information.
        let rough = (1..=MOST_ROUGH).contains(&self.n_evaluations) && self.stream.may_be_rough();
        self.n_evaluations += 1;
        self.derivatives(parameters, rough)
    }

    fn reach(&self) -> Vec<f64> {
        self.regression.effects.reach(self.regression.column_range)
    }

    fn size(&self) -> Size {
        self.stream.sets.size()
    }
}
