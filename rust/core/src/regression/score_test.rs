//! The robust score test that no covariate has an effect.

use super::Model;
use crate::Result;
use crate::curves::{Counts, Curve, Score, Target};
use crate::kernels::{Table, add_scaled};
use crate::lists::{filled, zeros};
use crate::risk_sets::Integrand;
use crate::variance::table_covariance;

impl Model<'_> {
    /// The score with all parameters 0, and its robust variance. Times are weighted by
    /// `(1 - F(t-))^rho`, where `F` is the incidence in the stratum.
    pub fn null_score(&mut self, rho: f64) -> Result<Score> {
        let cohort = self.block.cohort;
        let weights = (rho != 0.0).then(|| self.incidence_weights(rho)).transpose()?;
        let origin = zeros(self.effects.n_parameters());
        let mut values = Table::zeros(cohort.n_rows(), origin.len());
        let integrand = Integrand { time_weights: weights.as_deref(), ..Integrand::default() };
        self.add_influence(&origin, integrand, &mut values)?;
        // The score is homogeneous in the weights, so it is the weighted sum of its derivatives.
        let mut score = origin;
        (0..cohort.n_rows())
            .for_each(|row| add_scaled(&mut score, cohort.weight_of(row), &values[row]));
        Ok(Score { score, variance: table_covariance(self.runtime, cohort, &values)? })
    }

    fn incidence_weights(&self, rho: f64) -> Result<Vec<f64>> {
        let counts = Counts::new(self.block.cohort)?;
        let curve = Curve::new(&counts, Target::Cause(self.sets.cause));
        let mut weights = filled(1.0, self.sets.n_bins());
        for stratum in 0..self.sets.n_strata() {
            for bin in self.sets.bins(stratum).skip(1) {
                let point = counts.points.rank(stratum, self.sets.position[bin]);
                if point > counts.points.of(stratum).start {
                    let free = 1.0 - curve.incidence[point - 1];
                    weights[bin] = if free > 0.0 { free.powf(rho) } else { 0.0 };
                }
            }
        }
        Ok(weights)
    }
}
