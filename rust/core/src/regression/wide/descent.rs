//! The minimum at one penalty over some columns, by projected quasi-Newton steps.
//!
//! While no coefficient changes its sign, the objective is smooth. A coefficient that is at 0, or
//! about to reach it, takes the step of its own curvature. The others take a step of limited-memory
//! BFGS together. None may cross 0. A step reads the columns twice, and forms no matrix.

use super::memory::Memory;
use super::rows::{Point, Wide, share};
use crate::data::Gathered;
use crate::kernels::{dot, sum};
use crate::lists::{Collects, Copies, Grows, filled, zeros};
use crate::regression::Penalty;
use crate::{Result, parallel};

/// A column's own step changes no linear predictor by much more than this. Newton's would be far
/// too long for a rare code whose carriers have few expected events.
const LONGEST_STEP: f64 = 2.0;
/// A column's curvature is found again once it has moved a linear predictor this far.
const STALE: f64 = 0.05;
/// The share of the promised fall that a step must achieve.
const SUFFICIENT: f64 = 1e-4;
/// A relative change of the objective below this is mostly round-off.
const NOISE: f64 = 1e-11;
const MOST_SHORTENINGS: usize = 30;
/// Only a coefficient that moves a linear predictor this far is checked for having no maximum.
const FAR: f64 = 6.0;

/// A column of the working set. Its coefficient, score and curvature are in standard deviations.
pub(super) struct Member {
    pub column: usize,
    pub values: Gathered,
    pub deviation: f64,
    /// Its penalty factor, and the unit in which it is penalised as a multiple of `deviation`.
    pub factor: f64,
    pub unit: f64,
}

impl Member {
    fn reach(&self) -> f64 {
        self.values.reach / self.deviation
    }
}

/// `of` each member, in parallel.
fn each(members: &[&Member], of: impl Fn(&Member) -> f64 + Sync) -> Vec<f64> {
    let work = members.iter().map(|member| member.values.size()).sum();
    let chunks = members.chunks(share(members.len(), work));
    let parts = parallel::map(chunks, |chunk| chunk.iter().map(|member| of(member)).collect_vec());
    parts.into_iter().flatten().collect_vec()
}

/// Per unit of case weight, of which there are `size`.
pub(super) fn scores(members: &[&Member], point: &Point, size: f64) -> Vec<f64> {
    each(members, |member| member.values.times(&point.residuals) / (member.deviation * size))
}

pub(super) fn evaluate(
    wide: &mut Wide,
    members: &[&Member],
    coefficients: &[f64],
) -> Result<Point> {
    let terms = members.iter().zip(coefficients).filter(|term| *term.1 != 0.0);
    wide.evaluate(&terms.map(|(own, by)| (&own.values, by / own.deviation)).collect_vec())
}

/// How a descent ended.
#[derive(Default)]
pub(super) struct Ending {
    pub steps: usize,
    /// The columns that were still moving.
    pub unsettled: Vec<usize>,
}

/// Vectors are by member.
pub(super) struct Descent<'a> {
    pub members: &'a [&'a Member],
    pub penalty: Penalty,
    pub alpha: f64,
    pub size: f64,
    pub coefficients: Vec<f64>,
    /// The likelihood at the coefficients.
    pub point: Point,
}

/// A direction of descent, by member.
struct Proposal {
    /// The objective's slope on the side of 0 that the member is on, or would move to.
    slope: Vec<f64>,
    step: Vec<f64>,
    /// How far it is from its minimum, by the larger of two estimates.
    distance: Vec<f64>,
}

impl Descent<'_> {
    /// The slope of a member's sparse penalty at a coefficient.
    fn threshold(&self, at: usize, coefficient: f64) -> f64 {
        let Member { factor, unit, .. } = *self.members[at];
        unit * self.penalty.slope(self.alpha * factor, unit * coefficient.abs())
    }

    fn ridge(&self, at: usize) -> f64 {
        let Member { factor, unit, .. } = *self.members[at];
        unit * unit * self.penalty.ridge(self.alpha * factor)
    }

    fn objective(&self, coefficients: &[f64], point: &Point) -> f64 {
        let penalties = self.members.iter().zip(coefficients).map(|(member, own)| {
            self.penalty.value(self.alpha * member.factor, member.unit * own.abs())
        });
        penalties.sum::<f64>() - point.log_likelihood / self.size
    }

    /// The gradient of the objective less the lasso that has its kinks, which leaves it smooth.
    fn gradient(&self, coefficients: &[f64], point: &Point) -> Vec<f64> {
        let mut gradient = scores(self.members, point, self.size);
        for (at, (out, &own)) in gradient.iter_mut().zip(coefficients).enumerate() {
            let eased = self.threshold(at, own) - self.threshold(at, 0.0);
            *out = self.ridge(at) * own + own.signum() * eased - *out;
        }
        gradient
    }

    /// Renews the curvature of the members that have `moved` far. It is that of a Poisson model
    /// with the same expected events and an intercept, which is a little more than the true one.
    fn renew(&self, curvature: &mut [f64], moved: &mut [f64]) {
        let stale = (0..moved.len()).filter(|&at| moved[at] > STALE).collect_vec();
        let masses = &self.point.masses;
        let total = sum(masses);
        let found = each(&stale.iter().map(|&at| self.members[at]).collect_vec(), |member| {
            member.values.scatter(masses, total) / (member.deviation.powi(2) * self.size)
        });
        for (at, found) in stale.into_iter().zip(found) {
            curvature[at] = found + self.ridge(at);
            moved[at] = 0.0;
        }
    }

    /// A member whose curvature is under `floor` has no part in the likelihood, and stays put.
    fn propose(
        &self,
        gradient: &[f64],
        curvature: &[f64],
        floor: f64,
        memory: &Memory,
    ) -> Proposal {
        let count = gradient.len();
        let mut slope = zeros(count);
        let mut inverse = zeros(count);
        let mut free = zeros(count);
        let mut distance = zeros(count);
        for (at, &own) in self.coefficients.iter().enumerate() {
            let kink = self.threshold(at, 0.0);
            slope[at] = if own == 0.0 {
                (gradient[at].abs() - kink * (1.0 + 1e-12)).max(0.0).copysign(gradient[at])
            } else {
                gradient[at] + kink.copysign(own)
            };
            if curvature[at].max(slope[at].abs()) <= floor {
                continue;
            }
            let least = slope[at].abs() * self.members[at].reach() / LONGEST_STEP;
            inverse[at] = 1.0 / curvature[at].max(least);
            distance[at] = slope[at].abs() / curvature[at].max(floor);
            free[at] = f64::from(kink == 0.0 || own * (own - slope[at] * inverse[at]) > 0.0);
        }
        let mut step = memory.step(&slope, &inverse, &free);
        for at in 0..count {
            if free[at] == 0.0 {
                step[at] = -slope[at] * inverse[at];
            }
            distance[at] = distance[at].max(step[at].abs());
        }
        Proposal { slope, step, distance }
    }

    /// The coefficients after `length` times a step, in which those with a kink stop at 0.
    fn projected(&self, step: &[f64], length: f64) -> Vec<f64> {
        let moved = self.coefficients.iter().zip(step).enumerate().map(|(at, (own, step))| {
            let new = own + length * step;
            if new * own < 0.0 && self.threshold(at, 0.0) > 0.0 { 0.0 } else { new }
        });
        moved.collect_vec()
    }

    /// Takes as much of the proposal as lowers the objective, and returns the step with the new
    /// gradient; or nothing if none does.
    fn advance(
        &mut self,
        wide: &mut Wide,
        proposal: &Proposal,
        gradient: &[f64],
    ) -> Result<Option<(Vec<f64>, Vec<f64>)>> {
        let current = self.objective(&self.coefficients, &self.point);
        let noise = NOISE * current.abs().max(wide.event_weight() / self.size);
        let mut length = 1.0;
        for _ in 0..MOST_SHORTENINGS {
            let trial = self.projected(&proposal.step, length);
            let step = difference(&trial, &self.coefficients);
            let promised = dot(&proposal.slope, &step);
            length *= 0.4;
            if promised >= 0.0 {
                continue;
            }
            let point = evaluate(wide, self.members, &trial)?;
            let mut change = self.objective(&trial, &point) - current;
            if !change.is_finite() || change > noise {
                continue;
            }
            let next = self.gradient(&trial, &point);
            if change > -noise {
                // The trapezoid rule finds a small change without cancellation.
                change = promised + dot(&difference(&next, gradient), &step) / 2.0;
            }
            if change <= SUFFICIENT * promised {
                self.coefficients = trial;
                self.point = point;
                return Ok(Some((step, next)));
            }
        }
        Ok(None)
    }

    /// Steps until no member is further than `tolerance` from its minimum.
    pub fn run(&mut self, wide: &mut Wide, tolerance: f64, most_steps: usize) -> Result<Ending> {
        let count = self.members.len();
        let floor = 1e-13 * wide.event_weight() / self.size;
        let mut memory = Memory::default();
        let mut gradient = self.gradient(&self.coefficients, &self.point);
        let mut curvature = zeros(count);
        let mut moved = filled(f64::INFINITY, count);
        let mut steps = 0;
        loop {
            self.renew(&mut curvature, &mut moved);
            let proposal = self.propose(&gradient, &curvature, floor, &memory);
            let largest = proposal.distance.iter().copied().fold(0.0, f64::max);
            if largest > tolerance && steps < most_steps {
                steps += 1;
                if let Some((step, next)) = self.advance(wide, &proposal, &gradient)? {
                    for (at, moved) in moved.iter_mut().enumerate() {
                        *moved += step[at].abs() * self.members[at].reach();
                    }
                    memory.remember(step, difference(&next, &gradient));
                    gradient = next;
                    continue;
                }
                if memory.forget() {
                    continue;
                }
            }
            let bound = tolerance.max(0.01 * largest);
            let moving = (0..count).filter(|&at| proposal.distance[at] > bound);
            let unsettled = moving.map(|at| self.members[at].column).collect_vec();
            return Ok(Ending { steps, unsettled });
        }
    }

    /// The columns that no penalty holds, and whose likelihood has flattened out on the way to an
    /// infinite coefficient. Their steps vanish as if they had converged.
    pub fn unbounded(&self, wide: &mut Wide) -> Result<Vec<usize>> {
        let per_event = wide.event_weight() / wide.n_events();
        let is_suspect = |&at: &usize| {
            let own = self.coefficients[at];
            let held = self.threshold(at, own) + self.ridge(at) > 0.0;
            !held && own.abs() * self.members[at].reach() > FAR
        };
        let mut found = Vec::new();
        for at in (0..self.members.len()).filter(is_suspect) {
            let mut further = self.coefficients.copy();
            further[at] *= 1.25;
            let point = evaluate(wide, self.members, &further)?;
            if self.point.log_likelihood - point.log_likelihood < 1e-4 * per_event {
                found.add(self.members[at].column);
            }
        }
        Ok(found)
    }
}

fn difference(left: &[f64], right: &[f64]) -> Vec<f64> {
    left.iter().zip(right).map(|(left, right)| left - right).collect_vec()
}
