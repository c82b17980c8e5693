//! Writes a relative hazard as a mixture of a few fixed ones.
//!
//! `exp(-c Δ)` is analytic in `log c`, and at most 1 within `π/2` of the real axis, whatever `Δ`
//! is. So its interpolant at Chebyshev nodes has an error that falls geometrically with their
//! number, at a rate that depends only on the range of `log c`. So does that of a risk.

use crate::lists::Collects;
use std::f64::consts::{FRAC_PI_2, PI};

#[derive(Debug)]
pub struct Nodes {
    /// Ascending values of `c`, their logarithms, and their barycentric weights.
    pub rates: Vec<f64>,
    pub logs: Vec<f64>,
    weights: Vec<f64>,
}

impl Nodes {
    /// For values of `log c` from `low` to `high`, and errors up to `tolerance`.
    pub fn new(low: f64, high: f64, tolerance: f64) -> Self {
        let half = (high - low) / 2.0;
        let decay = (FRAC_PI_2 / half).asinh();
        let count = (-tolerance.ln() / decay).ceil().max(1.0) as usize;
        let angles = (0..count).map(|node| PI * (node as f64 + 0.5) / count as f64);
        let logs: Vec<f64> =
            angles.clone().map(|angle| low + half * (1.0 - angle.cos())).collect_vec();
        let signs = [1.0, -1.0].into_iter().cycle();
        Self {
            rates: logs.iter().map(|log| log.exp()).collect_vec(),
            weights: angles.zip(signs).map(|(angle, sign)| sign * angle.sin()).collect_vec(),
            logs,
        }
    }

    pub fn len(&self) -> usize {
        self.rates.len()
    }

    /// Multiplies each of `values` by its node's share in `log c`. The shares sum to 1.
    #[inline(always)]
    pub fn share_out(&self, log: f64, values: &mut [f64]) {
        let mut total = 0.0;
        for ((value, node), weight) in values.iter_mut().zip(&self.logs).zip(&self.weights) {
            // On a node, the addend gives that node the whole share.
            let share = weight / (log - node + 1e-100);
            *value *= share;
            total += share;
        }
        let inverse = 1.0 / total;
        values.iter_mut().for_each(|value| *value *= inverse);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mixtures_are_within_the_tolerance_at_any_distance() {
        for half in [0.0, 1e-6, 0.1, 0.7, 1.5] {
            let nodes = Nodes::new(2.0 - half, 2.0 + half, 1e-8);
            for (place, power) in (0..=20).flat_map(|place| (-40..20).map(move |p| (place, p))) {
                let log = 2.0 + half * (f64::from(place) / 10.0 - 1.0);
                let distance = (f64::from(power) / 4.0).exp();
                let mut terms: Vec<f64> =
                    nodes.rates.iter().map(|rate| (-rate * distance).exp()).collect();
                nodes.share_out(log, &mut terms);
                let error = terms.iter().sum::<f64>() - (-log.exp() * distance).exp();
                assert!(error.abs() < 1e-8, "{half} {log} {distance}: {error}");
            }
        }
    }
}
