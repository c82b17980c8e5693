//! The risk at a horizon and the time lost up to it, with each row's influence on them.
//!
//! Both are sums `Σ φ(u) dF(u)`. An error at `u` reaches such a sum directly through `φ(u)`, and
//! through survival in proportion to `R(u)`, the part of the sum that comes after `u`.

use std::ops::Range;

use super::aalen_johansen::Step;
use super::{Counts, Curve, Variance};
use crate::data::Cohort;
use crate::kernels::memory::{map_values, prefetch};
use crate::kernels::{NONE, Table, tally};
use crate::lists::{Collects, Grows, with_room, zeros};
use crate::variance::partial_covariance;
use crate::{Result, Runtime};

/// How many rows ahead their points' effects are fetched.
const AHEAD: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Measure {
    Risk,
    /// The area under the incidence.
    TimeLost,
}

/// The time up to which a measure is taken.
#[derive(Clone, Copy, Debug)]
pub struct Horizon {
    pub time: f64,
    /// That time with its tolerance: the last one that counts.
    pub reach: f64,
}

/// The points at which a row is first at risk and leaves. Both are [`NONE`] if it takes no part.
#[derive(Clone, Copy)]
pub(super) struct Span {
    first: u32,
    exit: u32,
}

impl Span {
    /// By row. Only those of the `wanted` groups take part.
    pub(super) fn of_rows(
        counts: &Counts,
        cohort: &Cohort,
        wanted: impl Fn(usize) -> bool + Sync,
    ) -> Vec<Self> {
        map_values(&cohort.exit, |row, _| {
            if !(cohort.is_active(row) && wanted(cohort.stratum.of(row))) {
                return Self { first: NONE, exit: NONE };
            }
            let first = counts.first_point(cohort, row) as u32;
            Self { first, exit: counts.exit_point(cohort, row) as u32 }
        })
    }
}

/// A measure of every group's curve.
pub struct Functional<'a> {
    counts: &'a Counts,
    curve: &'a Curve,
    /// By group.
    pub estimate: Vec<f64>,
    /// By group: its points up to the horizon. Later ones add nothing.
    reached: Vec<Range<usize>>,
    /// By point: `φ` and `R`.
    weight: Vec<f64>,
    rest: Vec<f64>,
}

impl<'a> Functional<'a> {
    /// `times` is the grid.
    pub fn new(
        counts: &'a Counts,
        curve: &'a Curve,
        measure: Measure,
        times: &[f64],
        horizon: Horizon,
    ) -> Self {
        Self::of_groups(counts, curve, measure, times, horizon, &|_| true)
    }

    /// Only that of the `wanted` groups. The others' is 0.
    pub(super) fn of_groups(
        counts: &'a Counts,
        curve: &'a Curve,
        measure: Measure,
        times: &[f64],
        horizon: Horizon,
        wanted: &dyn Fn(usize) -> bool,
    ) -> Self {
        let positions = counts.points.positions();
        let reached_in = |group: usize| {
            let points = counts.points.of(group);
            let count = positions[points.clone()]
                .partition_point(|&position| times[position as usize] <= horizon.reach);
            points.start..points.start + if wanted(group) { count } else { 0 }
        };
        let reached = (0..counts.points.n_groups()).map(reached_in).collect_vec();
        let mut weight = zeros(positions.len());
        let mut rest = zeros(positions.len());
        let total_of = |points: &Range<usize>| {
            let mut total = 0.0;
            for point in points.clone().rev() {
                weight[point] = match measure {
                    Measure::Risk => 1.0,
                    Measure::TimeLost => (horizon.time - times[positions[point] as usize]).max(0.0),
                };
                rest[point] = total;
                let step = curve.target.step(counts, point);
                let gain = curve.survival_before(point, points.start) * step.target / step.at_risk;
                total += weight[point] * gain;
            }
            total
        };
        let estimate = reached.iter().map(total_of).collect_vec();
        Self { counts, curve, estimate, reached, weight, rest }
    }

    /// Each group's Aalen or delta variance.
    pub(super) fn variance(&self, kind: Variance) -> Vec<f64> {
        let of_group = |group: usize| {
            let points = &self.reached[group];
            let at_point = |point: usize| {
                let before = self.curve.survival_before(point, points.start);
                let noise = self.curve.target.step(self.counts, point).noise(kind, before);
                let survival = self.curve.survival[point];
                let competing = if survival > 0.0 { -self.rest[point] / survival } else { 0.0 };
                let target = self.weight[point] + competing;
                target * (target * noise.target + 2.0 * competing * noise.covariance)
                    + competing * competing * noise.competing
            };
            points.clone().map(at_point).fold(0.0, |sum, own| sum + own).max(0.0)
        };
        (0..self.estimate.len()).map(of_group).collect_vec()
    }

    /// A block's [`partial_covariance`] of all groups' measures. Its rows must be among those counted.
    pub fn partial_covariance(&self, runtime: &Runtime, block: &Cohort) -> Result<Table> {
        let influence = self.influence(block);
        let columns = self.estimate.len();
        partial_covariance(runtime, block, columns, &|rows, out| {
            out.fill(0.0);
            for (row, out) in rows.zip(out.chunks_exact_mut(Table::stride_for(columns))) {
                out[block.stratum.of(row)] = influence[row];
            }
        })
    }

    /// Each row's infinitesimal-jackknife pseudo-value within its group.
    pub fn pseudo_values(&self, cohort: &Cohort) -> Vec<f64> {
        let sizes = tally(cohort.n_rows(), self.estimate.len(), |row| {
            (cohort.stratum.of(row), cohort.active_weight(row))
        });
        let mut values = self.influence(cohort);
        for (row, value) in values.iter_mut().enumerate() {
            *value = self.estimate[cohort.stratum.of(row)] + sizes[cohort.stratum.of(row)] * *value;
        }
        values
    }

    /// Each row's influence on its own group's measure.
    pub fn influence(&self, cohort: &Cohort) -> Vec<f64> {
        self.influence_over(cohort, &Span::of_rows(self.counts, cohort, |_| true))
    }

    /// [`Self::influence`] of rows whose spans are known.
    pub(super) fn influence_over(&self, cohort: &Cohort, spans: &[Span]) -> Vec<f64> {
        let counts = self.counts;
        let curve = self.curve;
        // By point: the effect of a target event and of any event, and the running sum of the
        // expected effects before and after the point. Each group has one more for all later points.
        let mut table = with_room(self.reached.iter().map(|points| points.len() + 1).sum());
        let mut starts = with_room(self.reached.len());
        for points in &self.reached {
            starts.add(table.len());
            let mut expected = 0.0;
            for point in points.clone() {
                let step = curve.target.step(counts, point);
                let direct =
                    self.weight[point] * curve.survival_before(point, points.start) / step.at_risk;
                let indirect = -self.rest[point] * step.inverse_survivors();
                let before = expected;
                expected += (direct * step.target + indirect * step.events) / step.at_risk;
                table.add([direct, indirect, before, expected]);
            }
            table.add([0.0, 0.0, expected, expected]);
        }
        let place = |row: usize, point: u32| {
            let group = cohort.stratum.of(row);
            let points = &self.reached[group];
            starts[group] + (point as usize).min(points.end) - points.start
        };
        map_values(spans, |row, span| {
            if let Some(upcoming) = spans.get(row + AHEAD) {
                prefetch(table.as_ptr().wrapping_add(place(row + AHEAD, upcoming.exit)));
            }
            let [direct, indirect, _, expected] = table[place(row, span.exit)];
            let Step { target, events, .. } =
                curve.target.step_of(cohort.status[row], counts.n_causes);
            direct * target + indirect * events - (expected - table[place(row, span.first)][2])
        })
    }
}
