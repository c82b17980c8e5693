//! Gray's test and the log-rank test for independent rows. Only the latter allows for delayed entry.
//!
//! The cohort's strata are the cells of a table with the groups of one stratum side by side.
//! Scores and variances are summed over the table's rows.

use std::ops::Range;

use super::{Counts, Curve, Target};
use crate::kernels::{CrossProduct, TILE, Table, add_scaled};
use crate::lists::{Collects, Grows, filled, zeros};
use crate::{Result, Runtime};

/// Observed less expected events of each group, and their covariance.
pub struct Score {
    pub score: Vec<f64>,
    pub variance: Table,
}

/// One group at a time when someone in its stratum has an event.
#[derive(Clone, Copy, Default)]
struct Arm {
    at_risk: f64,
    target: f64,
    competing: f64,
    survival_before: f64,
    survival: f64,
    incidence_before: f64,
}

/// Calls `visit` with all groups of a stratum, at each time when any has an event.
fn each_event_time(
    counts: &Counts,
    curve: &Curve,
    cells: Range<usize>,
    mut visit: impl FnMut(&[Arm]) -> Result<()>,
) -> Result<()> {
    let positions = counts.points.positions();
    let mut left: Vec<Range<usize>> = cells.map(|cell| counts.points.of(cell)).collect_vec();
    let mut arms = filled(Arm { survival: 1.0, ..Arm::default() }, left.len());
    let mut incidences = zeros(left.len());
    let next = |left: &Range<usize>| positions[left.clone()].first().copied();
    while let Some(position) = left.iter().filter_map(next).min() {
        let mut events = 0.0;
        for ((arm, left), incidence) in arms.iter_mut().zip(&mut left).zip(&mut incidences) {
            let at_risk = counts.at_risk[left.clone()].first().copied().unwrap_or(0.0);
            let survival = arm.survival;
            let incidence_before = *incidence;
            *arm = Arm {
                at_risk,
                survival_before: survival,
                survival,
                incidence_before,
                ..Arm::default()
            };
            if next(left) == Some(position) {
                let step = curve.target.step(counts, left.start);
                arm.target = step.target;
                arm.competing = step.events - step.target;
                arm.survival = curve.survival[left.start];
                *incidence = curve.incidence[left.start];
                events += step.events;
                left.start += 1;
            }
        }
        if events > 0.0 {
            visit(&arms)?;
        }
    }
    Ok(())
}

/// The test of equal cause-specific hazards, with the hypergeometric variance. With delayed entry,
/// the counts must be [`Counts::at_entries_too`].
pub fn log_rank(runtime: &Runtime, counts: &Counts, cause: u16, n_groups: usize) -> Result<Score> {
    let curve = Curve::new(counts, Target::Cause(cause));
    let mut score = zeros(n_groups);
    let mut variance = Table::zeros(n_groups, n_groups);
    for first in (0..counts.points.n_groups()).step_by(n_groups) {
        each_event_time(counts, &curve, first..first + n_groups, |arms| {
            let at_risk: f64 = arms.iter().map(|arm| arm.at_risk).sum();
            let events: f64 = arms.iter().map(|arm| arm.target).sum();
            if events > 0.0 && at_risk > 1.0 {
                let spread = events * (at_risk - events) / (at_risk - 1.0) / (at_risk * at_risk);
                for (group, arm) in arms.iter().enumerate() {
                    score[group] += arm.target - events * arm.at_risk / at_risk;
                    for (other, other_arm) in arms.iter().enumerate() {
                        let own = if other == group { at_risk } else { 0.0 };
                        variance[group][other] += spread * arm.at_risk * (own - other_arm.at_risk);
                    }
                }
            }
            runtime.checkpoint()
        })?;
    }
    Ok(Score { score, variance })
}

/// The pooled incidence under the hypothesis, and the test's sensitivity to it so far.
///
/// With `h = Y / S(t-)` for each group, the pooled incidence `F` grows by `d / Σ h`. A change in
/// group `r`'s incidence at `t` moves the scores at once by
/// `a_r = (1 - F(t-))^ρ h_r (e_r - h / Σ h)`, and later through the risk sets by
/// `Σ a_r dF / (1 - F)`, of which row `r` of `drift` holds the part up to now.
struct Pooled {
    rho: f64,
    incidence: f64,
    size: Vec<f64>,
    total: f64,
    events: f64,
    weight: f64,
    direct: Table,
    drift: Table,
}

impl Pooled {
    fn new(n_groups: usize, rho: f64) -> Self {
        let direct = Table::zeros(n_groups, n_groups);
        let drift = Table::zeros(n_groups, n_groups);
        Self {
            rho,
            incidence: 0.0,
            size: zeros(n_groups),
            total: 0.0,
            events: 0.0,
            weight: 1.0,
            direct,
            drift,
        }
    }

    fn advance(&mut self, arms: &[Arm]) {
        self.events = arms.iter().map(|arm| arm.target).sum();
        if self.events == 0.0 {
            return;
        }
        for (size, arm) in self.size.iter_mut().zip(arms) {
            *size = if arm.at_risk > 0.0 { arm.at_risk / arm.survival_before } else { 0.0 };
        }
        self.total = self.size.iter().sum();
        let free = 1.0 - self.incidence;
        self.weight = if self.rho == 0.0 { 1.0 } else { free.max(0.0).powf(self.rho) };
        let hazard = if free == 0.0 { 0.0 } else { self.events / self.total / free };
        for group in 0..arms.len() {
            let scale = self.weight * self.size[group];
            for (direct, size) in self.direct[group].iter_mut().zip(&self.size) {
                *direct = -scale * size / self.total;
            }
            self.direct[group][group] = scale * (self.total - self.size[group]) / self.total;
        }
        add_scaled(self.drift.values_mut(), hazard, self.direct.values());
        self.incidence += self.events / self.total;
    }
}

/// A cross-product that takes its rows one at a time.
struct Products<'a> {
    runtime: &'a Runtime,
    sum: CrossProduct,
    rows: Table,
    weights: Vec<f64>,
}

impl Products<'_> {
    /// The row, to be filled in, that will count with `weight`.
    fn next(&mut self, weight: f64) -> &mut [f64] {
        if self.weights.len() == TILE {
            self.flush();
        }
        self.weights.add(weight);
        &mut self.rows[self.weights.len() - 1]
    }

    fn flush(&mut self) {
        self.runtime.kernels.cross_product(
            self.rows.tile(0..self.weights.len()),
            &self.weights,
            &mut self.sum,
        );
        self.weights.clear();
    }
}

/// Gray's (1988) test of equal incidences, weighting times by `(1 - F(t-))^rho`.
pub fn gray(
    runtime: &Runtime,
    counts: &Counts,
    cause: u16,
    n_groups: usize,
    rho: f64,
) -> Result<Score> {
    let curve = Curve::new(counts, Target::Cause(cause));
    let mut score = zeros(n_groups);
    let sum = CrossProduct::new(n_groups);
    let rows = Table::zeros(TILE, n_groups);
    let mut products = Products { runtime, sum, rows, weights: Vec::new() };
    for first in (0..counts.points.n_groups()).step_by(n_groups) {
        let cells = first..first + n_groups;
        let mut at_end = Pooled::new(n_groups, rho);
        each_event_time(counts, &curve, cells.clone(), |arms| {
            at_end.advance(arms);
            if at_end.events > 0.0 {
                let risk_set =
                    |group: usize| at_end.size[group] * (1.0 - arms[group].incidence_before);
                let rate = at_end.events / (0..n_groups).map(risk_set).sum::<f64>();
                for (group, arm) in arms.iter().enumerate() {
                    score[group] += at_end.weight * (arm.target - rate * risk_set(group));
                }
            }
            runtime.checkpoint()
        })?;

        let mut pooled = Pooled::new(n_groups, rho);
        each_event_time(counts, &curve, cells, |arms| {
            pooled.advance(arms);
            for (group, arm) in arms.iter().enumerate().filter(|(_, arm)| arm.at_risk > 0.0) {
                let ratio =
                    if arm.survival > 0.0 { (1.0 - pooled.incidence) / arm.survival } else { 0.0 };
                let mut add = |noise: f64, now: f64, later: f64| {
                    let future = at_end.drift[group].iter().zip(&pooled.drift[group]);
                    let terms = pooled.direct[group].iter().zip(future);
                    for (out, (direct, (end, so_far))) in products.next(noise).iter_mut().zip(terms)
                    {
                        *out = now * direct + later * (end - so_far);
                    }
                };
                if pooled.events > 0.0 {
                    let tied = tie_factor(pooled.events, pooled.total * arm.survival_before);
                    add(
                        tied * pooled.events / (pooled.total * pooled.size[group]),
                        1.0,
                        1.0 - ratio,
                    );
                }
                if arm.competing > 0.0 {
                    let scale = (arm.survival_before / arm.at_risk).powi(2);
                    add(tie_factor(arm.competing, arm.at_risk) * arm.competing * scale, 0.0, ratio);
                }
            }
            runtime.checkpoint()
        })?;
    }
    products.flush();
    Ok(Score { score, variance: products.sum.finish() })
}

/// How much less variable tied events are than a Poisson count.
fn tie_factor(events: f64, at_risk: f64) -> f64 {
    if events > 1.0 { (at_risk - events) / (at_risk - 1.0) } else { 1.0 }
}
