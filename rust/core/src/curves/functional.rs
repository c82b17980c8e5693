//! The risk at a horizon and the time lost up to it, with each row's influence on them.
//!
//! Both are sums `Σ φ(u) dF(u)`. An error at `u` reaches such a sum directly through `φ(u)`, and
//! through survival in proportion to `R(u)`, the part of the sum that comes after `u`.

use super::aalen_johansen::Step;
use super::{Counts, Curve, Variance};
use crate::data::Cohort;
use crate::kernels::memory::map_values;
use crate::kernels::{Table, add_scaled, tally};
use crate::lists::{Collects, zeroed, zeros};
use crate::variance::{Estimates, covariance, partial_covariance};
use crate::{Result, Runtime};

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

/// The sum that a group counts in, if any, and its coefficient there.
pub type Share = Option<(u16, f64)>;

/// A measure of every group's curve.
pub struct Functional<'a> {
    counts: &'a Counts,
    curve: &'a Curve,
    /// By group.
    pub estimate: Vec<f64>,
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
        let weight_at = |&position: &u32| match (times[position as usize], measure) {
            (time, _) if time > horizon.reach => 0.0,
            (_, Measure::Risk) => 1.0,
            (time, Measure::TimeLost) => (horizon.time - time).max(0.0),
        };
        let weight: Vec<f64> = counts.points.positions().iter().map(weight_at).collect_vec();
        let mut rest = zeros(weight.len());
        let total_of = |group: usize| {
            let points = counts.points.of(group);
            let mut total = 0.0;
            for point in points.clone().rev() {
                rest[point] = total;
                let step = curve.target.step(counts, point);
                let gain = curve.survival_before(point, points.start) * step.target / step.at_risk;
                total += weight[point] * gain;
            }
            total
        };
        let estimate = (0..counts.points.n_groups()).map(total_of).collect_vec();
        Self { counts, curve, estimate, weight, rest }
    }

    /// The estimates of sums of groups' measures, and their covariance. `mix` gives each group
    /// the sum that it counts in, if any, and its coefficient there.
    ///
    /// With `pooled` strata, the groups are rows of that many, and the coefficients are taken as
    /// the strata's shares of the whole cohort. The covariance then allows for estimating those.
    pub fn mixed(
        &self,
        runtime: &Runtime,
        cohort: &Cohort,
        kind: Variance,
        mix: &[Share],
        pooled: Option<usize>,
    ) -> Result<Estimates> {
        runtime.checkpoint()?;
        let used = || mix.iter().enumerate().filter_map(|(group, place)| Some((group, (*place)?)));
        let columns = used().map(|(_, (sum, _))| usize::from(sum) + 1).max().unwrap_or(0);
        let mut estimate = zeros(columns);
        used().for_each(|(group, (sum, scale))| {
            estimate[usize::from(sum)] += scale * self.estimate[group];
        });
        if kind != Variance::Robust {
            let by_group = self.variance(kind);
            let mut diagonal = Table::zeros(columns, columns);
            for (group, (sum, scale)) in used() {
                diagonal[usize::from(sum)][usize::from(sum)] += scale * scale * by_group[group];
            }
            return Ok(Estimates { estimate, covariance: diagonal });
        }
        let mut by_stratum = Table::zeros(pooled.unwrap_or(1).max(1), columns);
        if pooled.is_some() {
            let total: f64 = (0..cohort.n_rows()).map(|row| cohort.active_weight(row)).sum();
            for (group, (sum, _)) in used() {
                let stratum = group % by_stratum.rows();
                let sum = usize::from(sum);
                by_stratum[stratum][sum] = (self.estimate[group] - estimate[sum]) / total;
            }
        }
        let influence = self.influence(cohort);
        let covariance = covariance(runtime, cohort, columns, &|rows, out| {
            for (row, out) in rows.zip(out.chunks_exact_mut(Table::stride_for(columns))) {
                out.fill(0.0);
                add_scaled(
                    out,
                    f64::from(cohort.is_active(row)),
                    &by_stratum[cohort.stratum.of(row) % by_stratum.rows()],
                );
                if let Some((sum, scale)) = mix[cohort.stratum.of(row)] {
                    out[usize::from(sum)] += scale * influence[row];
                }
            }
        })?;
        Ok(Estimates { estimate, covariance })
    }

    /// Each group's Aalen or delta variance.
    fn variance(&self, kind: Variance) -> Vec<f64> {
        let of_group = |group: usize| {
            let points = self.counts.points.of(group);
            let at_point = |point: usize| {
                let before = self.curve.survival_before(point, points.start);
                let noise = self.curve.target.step(self.counts, point).noise(kind, before);
                let survival = self.curve.survival[point];
                let competing = if survival > 0.0 { -self.rest[point] / survival } else { 0.0 };
                let target = self.weight[point] + competing;
                target * (target * noise.target + 2.0 * competing * noise.covariance)
                    + competing * competing * noise.competing
            };
            points.clone().map(at_point).sum::<f64>().max(0.0)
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
        let counts = self.counts;
        let curve = self.curve;
        // By point: the effect of a target event and of any event, and the running sum of the
        // expected effects before and after the point.
        let mut table = zeroed::<[f64; 4]>(self.weight.len());
        for group in 0..self.estimate.len() {
            let points = counts.points.of(group);
            let mut expected = 0.0;
            for point in points.clone() {
                let step = curve.target.step(counts, point);
                let direct =
                    self.weight[point] * curve.survival_before(point, points.start) / step.at_risk;
                let indirect = -self.rest[point] * step.inverse_survivors();
                let before = expected;
                expected += (direct * step.target + indirect * step.events) / step.at_risk;
                table[point] = [direct, indirect, before, expected];
            }
        }
        let of_row = |row: usize| {
            if !cohort.is_active(row) {
                return 0.0;
            }
            let [direct, indirect, _, expected] = table[counts.exit_point(cohort, row)];
            let Step { target, events, .. } =
                curve.target.step_of(cohort.status[row], counts.n_causes);
            direct * target + indirect * events
                - (expected - table[counts.first_point(cohort, row)][2])
        };
        map_values(&cohort.exit, |row, _| of_row(row))
    }
}
