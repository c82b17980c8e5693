//! Newton-Raphson with step halving, for concave log likelihoods.

use super::invert;
use crate::error::require;
use crate::kernels::{Kernels, Table, dot};
use crate::lists::{Collects, Copies, zeros};
use crate::{Error, Result};

/// The first step may move no term's part of the linear predictor by more than this. A rare,
/// strong covariate can otherwise land where the likelihood is too flat to come back from.
const FIRST_STEP_LIMIT: f64 = 8.0;
const MOST_HALVINGS: usize = 30;

/// A log likelihood and its first two derivatives.
#[derive(Clone, Debug)]
pub struct Derivatives {
    pub log_likelihood: f64,
    pub score: Vec<f64>,
    pub information: Table,
    /// The size of the sums behind each diagonal element of the information.
    pub scale: Vec<f64>,
}

impl Derivatives {
    pub fn zeros(size: usize) -> Self {
        let score = zeros(size);
        let information = Table::zeros(size, size);
        Self { log_likelihood: 0.0, scale: score.copy(), score, information }
    }
}

/// The number of terms in a log likelihood, and their total weight.
#[derive(Clone, Copy, Debug)]
pub struct Size {
    pub count: f64,
    pub weight: f64,
}

/// A point near the maximum, and the number of steps that led there.
#[derive(Clone, Debug)]
pub struct Approach {
    pub parameters: Vec<f64>,
    pub steps: usize,
}

/// Something to maximise.
pub trait Objective {
    fn evaluate(&mut self, parameters: &[f64]) -> Result<Derivatives>;
    /// A cheaper way towards the maximum than Newton's steps from 0, where the derivatives are
    /// `null`. The solver goes on from there if it is no worse, so it need not be exact.
    fn approach(&mut self, _null: &Derivatives, _control: Control) -> Result<Option<Approach>> {
        Ok(None)
    }
    /// For each parameter, the range of the values that it multiplies.
    fn reach(&self) -> Vec<f64>;
    fn size(&self) -> Size;
}

#[derive(Clone, Copy, Debug)]
pub struct Control {
    pub max_iterations: usize,
    /// Converged means that the next step would move no parameter by more than this many
    /// reciprocal standard deviations of its covariate.
    pub tolerance: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    Converged,
    /// The likelihood has no maximum: it still rises, ever less, as some parameters grow.
    Separation,
    OutOfIterations,
    /// No step improves the likelihood, though the score is not 0.
    Stalled,
}

#[derive(Debug)]
pub struct Solution {
    pub parameters: Vec<f64>,
    pub log_likelihood: f64,
    pub inverse_information: Table,
    /// The Newton step from there.
    pub next_step: Vec<f64>,
    /// The log likelihood and the score statistic with all parameters 0.
    pub null_log_likelihood: f64,
    pub score_statistic: f64,
    pub iterations: usize,
    pub ending: Ending,
    /// The parameters that were still moving, unless converged.
    pub unsettled: Vec<usize>,
}

impl Solution {
    /// Takes its inverse information from these derivatives, where the solver had a rough one. Far
    /// along a separation they may be singular, and the matrix that it could invert is as good.
    pub fn invert_exactly(&mut self, kernels: Kernels, derivatives: &Derivatives) {
        if let Ok(inverse) = invert(kernels, &derivatives.information, &derivatives.scale) {
            self.inverse_information = inverse;
        }
    }
}

/// A point on the way, with the Newton step from it.
struct Point {
    parameters: Vec<f64>,
    log_likelihood: f64,
    inverse: Table,
    step: Vec<f64>,
    /// `score · step`: twice the gain that the step promises.
    gain: f64,
}

impl Point {
    fn new(kernels: Kernels, parameters: Vec<f64>, derivatives: &Derivatives) -> Result<Self> {
        let inverse = invert(kernels, &derivatives.information, &derivatives.scale)?;
        let step: Vec<f64> =
            (0..parameters.len()).map(|row| dot(&inverse[row], &derivatives.score)).collect_vec();
        let gain = dot(&step, &derivatives.score);
        Ok(Self { parameters, log_likelihood: derivatives.log_likelihood, inverse, step, gain })
    }

    fn largest_move(&self, scale: &[f64]) -> f64 {
        self.step.iter().zip(scale).map(|(step, scale)| step.abs() * scale).fold(0.0, f64::max)
    }
}

fn is_finite(derivatives: &Derivatives) -> bool {
    let values = derivatives.score.iter().chain(derivatives.information.values());
    values.chain([&derivatives.log_likelihood]).all(|value| value.is_finite())
}

/// Maximises from 0. Fails with [`Error::Singular`] if the parameters are not identified there.
pub fn maximise(
    kernels: Kernels,
    objective: &mut dyn Objective,
    control: Control,
) -> Result<Solution> {
    let reach = objective.reach();
    let Size { count, weight } = objective.size();
    let origin = zeros(reach.len());
    let null = objective.evaluate(&origin)?;
    require(
        is_finite(&null),
        "the likelihood overflows before the first step: rescale the covariates, weights or offset",
    )?;
    let mut point = Point::new(kernels, origin, &null)?;
    let null_inverse = point.inverse.clone();
    let score_statistic = point.gain;
    let deviation: Vec<f64> =
        (0..reach.len()).map(|at| (null.information[at][at] / weight).sqrt()).collect_vec();
    // A gain that is nothing beside one term of the likelihood, or is lost in their round-off.
    let negligible = (1e-8 * weight / count).max(1e-12 * weight);
    let diverging = |point: &Point, at: usize| {
        point.step[at].abs() * reach[at] > 0.05
            && point.inverse[at][at] > 1e4 * null_inverse[at][at]
    };

    let mut iterations = 0;
    if let Some(Approach { parameters, steps }) = objective.approach(&null, control)?
        && steps <= control.max_iterations
        && let Some(nearer) = try_point(kernels, objective, &point, parameters, weight)?
    {
        point = nearer;
        iterations = steps;
    }
    let mut limit = FIRST_STEP_LIMIT;
    let mut previous_move = f64::INFINITY;
    let ending = loop {
        let next_move = point.largest_move(&deviation);
        let persistent = next_move > 0.5 * previous_move;
        if point.gain < negligible && persistent && (0..reach.len()).any(|at| diverging(&point, at))
        {
            break Ending::Separation;
        }
        // With nearly collinear terms, round-off can keep the step above the tolerance for ever.
        let at_round_off = point.gain < 1e-4 * negligible && persistent;
        if next_move <= control.tolerance || at_round_off {
            break Ending::Converged;
        }
        if iterations == control.max_iterations {
            break Ending::OutOfIterations;
        }
        let length = (limit / point.largest_move(&reach)).min(1.0);
        if length < 1.0 {
            limit *= 8.0;
        }
        match advance(kernels, objective, &point, length, weight)? {
            Some(next) => point = next,
            None if (0..reach.len()).any(|at| diverging(&point, at)) => break Ending::Separation,
            None => break Ending::Stalled,
        }
        previous_move = next_move;
        iterations += 1;
    };

    let largest = point.largest_move(&deviation);
    let unsettled = (0..reach.len()).filter(|&at| match ending {
        Ending::Converged => false,
        Ending::Separation => diverging(&point, at),
        _ => point.step[at].abs() * deviation[at] >= control.tolerance.max(0.01 * largest),
    });
    Ok(Solution {
        unsettled: unsettled.collect_vec(),
        parameters: point.parameters,
        log_likelihood: point.log_likelihood,
        inverse_information: point.inverse,
        next_step: point.step,
        null_log_likelihood: null.log_likelihood,
        score_statistic,
        iterations,
        ending,
    })
}

/// Takes `length` of the Newton step, halved until it reaches a usable point that is no worse.
fn advance(
    kernels: Kernels,
    objective: &mut dyn Objective,
    from: &Point,
    mut length: f64,
    weight: f64,
) -> Result<Option<Point>> {
    for _ in 0..MOST_HALVINGS {
        let moved = from.parameters.iter().zip(&from.step).map(|(at, step)| at + length * step);
        if let Some(point) = try_point(kernels, objective, from, moved.collect_vec(), weight)? {
            return Ok(Some(point));
        }
        length /= 2.0;
    }
    Ok(None)
}

/// The point at `parameters`, if it is usable and no worse than `from`.
fn try_point(
    kernels: Kernels,
    objective: &mut dyn Objective,
    from: &Point,
    parameters: Vec<f64>,
    weight: f64,
) -> Result<Option<Point>> {
    let round_off = 1e-11 * (from.log_likelihood.abs() + weight);
    let derivatives = objective.evaluate(&parameters)?;
    if !is_finite(&derivatives) || derivatives.log_likelihood < from.log_likelihood - round_off {
        return Ok(None);
    }
    match Point::new(kernels, parameters, &derivatives) {
        Err(Error::Singular { .. }) => Ok(None),
        point => point.map(Some),
    }
}
