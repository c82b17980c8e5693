//! Cumulative incidence, and its variance from the counts.
//!
//! With `Y` at risk, `d` target events and `e` events in all, `S` is multiplied by `1 - e/Y` and
//! `F` grows by `S(u-) d/Y`. An error in the increments at `u` reaches `F(t)` directly, and
//! through `S` in proportion to `(F(t) - F(u)) / S(u)`. So each variance is a quadratic in
//! `F(t)` whose three coefficients are running sums.

use std::ops::Range;

use super::Counts;
use super::robust::robust_variance;
use crate::data::{CENSORED, Cohort};
use crate::kernels::{TILE, accelerated, tiles};
use crate::lists::zeros;
use crate::{Result, Runtime};

/// Which curve to estimate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Target {
    /// The incidence of a cause, with the others competing.
    Cause(u16),
    /// One minus Kaplan-Meier for a cause, with the others taken as censoring.
    Net(u16),
    /// One minus event-free survival.
    Any,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Variance {
    /// Aalen's martingale estimate, with the usual correction for ties.
    Aalen,
    /// The delta method on multinomial counts: Greenwood's formula when there is one cause.
    Delta,
    /// The infinitesimal jackknife.
    Robust,
}

/// What happens at one point, as a curve sees it.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub at_risk: f64,
    pub target: f64,
    /// All events that lower survival, the target included.
    pub events: f64,
}

impl Target {
    #[inline(always)]
    pub fn step(self, counts: &Counts, point: usize) -> Step {
        let (target, events) = match self {
            Self::Cause(cause) => (counts.leaving(point, cause), counts.events[point]),
            Self::Net(cause) => (counts.leaving(point, cause), counts.leaving(point, cause)),
            Self::Any => (counts.events[point], counts.events[point]),
        };
        Step { at_risk: counts.at_risk[point], target, events }
    }

    /// The [`Step`] of a single row of weight 1 that leaves with `status`.
    #[inline(always)]
    pub fn step_of(self, status: u16, n_causes: usize) -> Step {
        let any = (status != CENSORED) & (usize::from(status) <= n_causes);
        let (target, event) = match self {
            Self::Cause(cause) => (status == cause, any),
            Self::Net(cause) => (status == cause, status == cause),
            Self::Any => (any, any),
        };
        Step {
            at_risk: 1.0,
            target: f64::from(u8::from(target)),
            events: f64::from(u8::from(event)),
        }
    }
}

/// The variances of the increments at a point, times `S(u-)²`.
pub struct Noise {
    pub target: f64,
    pub competing: f64,
    pub covariance: f64,
}

impl Step {
    /// `1 / (Y - e)`; 0 if nobody is left, as the curves then end whatever the weights.
    #[inline(always)]
    pub fn inverse_survivors(self) -> f64 {
        if self.events < self.at_risk { 1.0 / (self.at_risk - self.events) } else { 0.0 }
    }

    #[inline(always)]
    pub fn noise(self, variance: Variance, survival_before: f64) -> Noise {
        let at_risk = self.at_risk;
        let competing = self.events - self.target;
        let scale = (survival_before / at_risk).powi(2);
        if variance == Variance::Aalen {
            let tied = |count: f64| {
                if count > 1.0 { count * (at_risk - count) / (at_risk - 1.0) } else { count }
            };
            return Noise {
                target: scale * tied(self.target),
                competing: scale * tied(competing),
                covariance: 0.0,
            };
        }
        let scale = scale / at_risk;
        Noise {
            target: scale * self.target * (at_risk - self.target),
            competing: scale * competing * (at_risk - competing),
            covariance: -scale * self.target * competing,
        }
    }
}

/// A curve of every group, by point.
#[derive(Debug)]
pub struct Curve {
    pub target: Target,
    pub incidence: Vec<f64>,
    pub survival: Vec<f64>,
}

impl Curve {
    pub fn new(counts: &Counts, target: Target) -> Self {
        let n_points = counts.points.n_points();
        let mut curve = Self { target, incidence: zeros(n_points), survival: zeros(n_points) };
        for group in 0..counts.points.n_groups() {
            let mut incidence = 0.0_f64;
            let mut survival = 1.0;
            let mut alone = true;
            for points in tiles(counts.points.of(group)) {
                let steps = Steps::of(counts, target, &points);
                let mut gains = [0.0; TILE];
                let mut factors = [0.0; TILE];
                accelerated!({
                    for at in 0..points.len().min(TILE) {
                        let step = steps.get(at);
                        gains[at] = step.target / step.at_risk;
                        factors[at] = (step.at_risk - step.events) / step.at_risk;
                    }
                });
                let outs =
                    curve.incidence[points.clone()].iter_mut().zip(&mut curve.survival[points]);
                for (at, out) in (0..TILE).zip(outs) {
                    alone &= (steps.events[at] == steps.target[at]) | (survival == 0.0);
                    incidence += survival * gains[at];
                    survival *= factors[at];
                    // Round-off must not leave a certain event just short of 1, or beyond it.
                    let certain = (alone & (survival == 0.0)) | (incidence > 1.0);
                    *out.0 = if certain { 1.0 } else { incidence };
                    *out.1 = survival;
                }
            }
        }
        curve
    }

    /// Survival just before a point, given the first point of its group.
    #[inline(always)]
    pub fn survival_before(&self, point: usize, first: usize) -> f64 {
        if point > first { self.survival[point - 1] } else { 1.0 }
    }

    /// The variance of the incidence at every point.
    pub fn variance(
        &self,
        runtime: &Runtime,
        cohort: &Cohort,
        counts: &Counts,
        kind: Variance,
    ) -> Result<Vec<f64>> {
        runtime.checkpoint()?;
        if kind == Variance::Robust {
            return robust_variance(runtime, cohort, counts, self);
        }
        let mut variance = zeros(self.incidence.len());
        for group in 0..counts.points.n_groups() {
            let first = counts.points.of(group).start;
            let mut sums = [0.0; 3];
            for points in tiles(counts.points.of(group)) {
                let [constants, linears, squares] =
                    accelerated!(self.terms(counts, kind, &points, first));
                let outs = variance[points.clone()].iter_mut().zip(&self.incidence[points]);
                for (at, (out, incidence)) in (0..TILE).zip(outs) {
                    sums = [sums[0] + constants[at], sums[1] + linears[at], sums[2] + squares[at]];
                    let [constant, linear, square] = sums;
                    let total = constant + incidence * (incidence * square - 2.0 * linear);
                    *out = if total > 1e-14 * constant { total } else { 0.0 };
                }
            }
        }
        Ok(variance)
    }

    /// What a tile of points adds to the three coefficients of the variance.
    #[inline(always)]
    fn terms(
        &self,
        counts: &Counts,
        kind: Variance,
        points: &Range<usize>,
        first: usize,
    ) -> [[f64; TILE]; 3] {
        let steps = Steps::of(counts, self.target, points);
        let incidence = &self.incidence[points.clone()];
        let survival = &self.survival[points.clone()];
        let mut before = [self.survival_before(points.start, first); TILE];
        before[1..points.len()].copy_from_slice(&survival[..points.len() - 1]);
        let mut terms = [[0.0; TILE]; 3];
        for (at, (&incidence, &survival)) in (0..TILE).zip(incidence.iter().zip(survival)) {
            let noise = steps.get(at).noise(kind, before[at]);
            // The error in `F(t)` is `(a - F(t) b) target + (a - 1 - F(t) b) competing`.
            let b = if survival > 0.0 { 1.0 / survival } else { 0.0 };
            let a = 1.0 + incidence * b;
            let c = incidence * b;
            let with_target = noise.target + noise.covariance;
            let with_competing = noise.competing + noise.covariance;
            terms[0][at] =
                a * a * noise.target + c * (c * noise.competing + 2.0 * a * noise.covariance);
            terms[1][at] = b * (a * with_target + c * with_competing);
            terms[2][at] = b * b * (with_target + with_competing);
        }
        terms
    }
}

/// The steps at a tile of points, field by field, so that their divisions run side by side.
struct Steps {
    at_risk: [f64; TILE],
    target: [f64; TILE],
    events: [f64; TILE],
}

impl Steps {
    #[inline(always)]
    fn of(counts: &Counts, target: Target, points: &Range<usize>) -> Self {
        let mut steps = Self { at_risk: [0.0; TILE], target: [0.0; TILE], events: [0.0; TILE] };
        for (at, point) in (0..TILE).zip(points.clone()) {
            let step = target.step(counts, point);
            steps.at_risk[at] = step.at_risk;
            steps.target[at] = step.target;
            steps.events[at] = step.events;
        }
        steps
    }

    #[inline(always)]
    fn get(&self, at: usize) -> Step {
        Step { at_risk: self.at_risk[at], target: self.target[at], events: self.events[at] }
    }
}
