//! The infinitesimal-jackknife variance of a curve at all its points, in one sweep.
//!
//! A row's influence on `F(t)` is `α(t) - F(t) γ(t)`, where
//! `γ = Σ dM / (Y - e)` and `α = Σ [S(u-) dM_target / Y + F(u) dM / (Y - e)]` sum its martingale
//! increments. While the row is at risk, `α` and `γ` drift as everyone's do. So a cluster is three
//! numbers that change only when a member joins or leaves, and the sum of squares over clusters
//! is a quadratic form in their running second moments.

use super::aalen_johansen::Step;
use super::compensated::Compensated;
use super::{Counts, Curve};
use crate::data::{Buckets, Cohort};
use crate::lists::{zeroed, zeros};
use crate::{Result, Runtime};

/// `α` and `γ`.
pub type Pair = [f64; 2];

/// What the events in a step add to `α` and `γ` at one point.
#[derive(Clone, Copy)]
pub struct Sensitivity {
    direct: f64,
    incidence: f64,
    inverse_survivors: f64,
    step: Step,
}

impl Sensitivity {
    #[inline(always)]
    pub fn new(counts: &Counts, curve: &Curve, point: usize, first: usize) -> Self {
        let step = curve.target.step(counts, point);
        Self {
            direct: curve.survival_before(point, first) / step.at_risk,
            incidence: curve.incidence[point],
            inverse_survivors: step.inverse_survivors(),
            step,
        }
    }

    #[inline(always)]
    pub fn to(self, step: Step) -> Pair {
        let gamma = step.events * self.inverse_survivors;
        [self.direct * step.target + self.incidence * gamma, gamma]
    }

    /// What each unit of weight at risk loses: the expected events.
    #[inline(always)]
    pub fn drift(self) -> Pair {
        self.to(self.step).map(|total| total / self.step.at_risk)
    }
}

/// Units whose `(α, γ)` is their first two numbers less the third times the total drift.
struct Units {
    states: Vec<[f64; 3]>,
    moments: [Compensated; 6],
}

const PRODUCTS: [(usize, usize); 6] = [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)];

impl Units {
    #[inline(always)]
    fn change(&mut self, cohort: &Cohort, row: usize, by: [f64; 3]) {
        let unit = cohort.unit_of(row);
        let weight = cohort.unit_weight(row);
        let old = self.states[unit];
        let new: [f64; 3] = std::array::from_fn(|at| old[at] + weight * by[at]);
        for (moment, (left, right)) in self.moments.iter_mut().zip(PRODUCTS) {
            moment.add(-(old[left] * old[right]));
            moment.add(new[left] * new[right]);
        }
        self.states[unit] = new;
    }

    /// The sum over units of `(state · by)²`, or 0 if that is only round-off.
    fn sum_of_squares(&self, by: [f64; 3]) -> f64 {
        let terms = std::array::from_fn::<_, 6, _>(|at| {
            let (left, right) = PRODUCTS[at];
            self.moments[at].value() * by[left] * by[right]
        });
        let squares = terms[0] + terms[1] + terms[2];
        let total = squares + 2.0 * (terms[3] + terms[4] + terms[5]);
        if total > 1e-14 * squares { total } else { 0.0 }
    }
}

pub fn robust_variance(
    runtime: &Runtime,
    cohort: &Cohort,
    counts: &Counts,
    curve: &Curve,
) -> Result<Vec<f64>> {
    let n_points = counts.points.n_points();
    let joining =
        Buckets::new(cohort.active_rows(), n_points, |row| counts.first_point(cohort, row));
    let leaving =
        Buckets::new(cohort.active_rows(), n_points, |row| counts.exit_point(cohort, row));
    let mut units =
        Units { states: zeroed::<[f64; 3]>(cohort.n_units()), moments: Default::default() };
    let mut variance = zeros(n_points);
    for group in 0..counts.points.n_groups() {
        let points = counts.points.of(group);
        let mut drift = [0.0; 2];
        for point in points.clone() {
            runtime.checkpoint()?;
            for &row in joining.get(point) {
                units.change(cohort, row as usize, [drift[0], drift[1], 1.0]);
            }
            let sensitivity = Sensitivity::new(counts, curve, point, points.start);
            let expected = sensitivity.drift();
            drift = [drift[0] + expected[0], drift[1] + expected[1]];
            for &row in leaving.get(point) {
                let own = curve.target.step_of(cohort.status[row as usize], counts.n_causes);
                let jump = sensitivity.to(own);
                units.change(cohort, row as usize, [jump[0] - drift[0], jump[1] - drift[1], -1.0]);
            }
            let incidence = curve.incidence[point];
            variance[point] =
                units.sum_of_squares([1.0, -incidence, incidence * drift[1] - drift[0]]);
        }
        units.moments = Default::default();
        if cohort.cluster.codes.is_some() {
            for &row in points.flat_map(|point| leaving.get(point)) {
                units.states[cohort.cluster.of(row as usize)] = [0.0; 3];
            }
        }
    }
    Ok(variance)
}
