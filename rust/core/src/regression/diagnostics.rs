//! Residuals, and the score for effects that drift with time.

use super::Model;
use crate::Result;
use crate::error::require;
use crate::kernels::{Table, add_scaled};
use crate::lists::{Collects, Grows, zeros};
use crate::risk_sets::{Influence, Integrand};
use crate::variance::covariance;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Residual {
    /// Observed less expected events.
    Martingale,
    /// An event's terms less their mean in its risk set; 0 for other rows.
    Schoenfeld,
    /// The row's influence on the score.
    Score,
}

/// For the parameters and their products with a function `g` of time, at coefficients 0 for these.
pub struct Drift {
    pub score: Vec<f64>,
    /// The information weighted by 1, by `g` and by `g²`.
    pub information: [Table; 3],
    /// The robust variance of both scores together, if asked for.
    pub variance: Option<Table>,
}

impl Model<'_> {
    /// By row, in the model's order.
    pub fn residuals(&mut self, parameters: &[f64], kind: Residual) -> Result<Table> {
        let cohort = self.block.cohort;
        let cause = self.sets.cause;
        let is_event = |row: usize| cohort.status[row] == cause;
        let columns = if kind == Residual::Martingale { 1 } else { parameters.len() };
        let mut values = Table::zeros(cohort.n_rows(), columns);
        match kind {
            Residual::Score => self.add_influence(parameters, Integrand::default(), &mut values)?,
            Residual::Martingale => {
                for (row, expected) in self.expected_events(parameters)?.into_iter().enumerate() {
                    values[row][0] = f64::from(is_event(row)) - expected;
                }
            }
            Residual::Schoenfeld => {
                let evaluation = self.sweep(parameters)?;
                let mut scratch = None;
                for row in (0..cohort.n_rows()).filter(|&row| is_event(row)) {
                    let bin = self.block.exit_bin[row] as usize;
                    let covariates = self.block.tile(row..row + 1, &mut scratch).values;
                    let terms = self.effects.terms(self.periods[bin] as usize);
                    for (out, (column, multiplier)) in values[row].iter_mut().zip(terms) {
                        *out =
                            multiplier * (covariates[column] - evaluation.sweep.mean[bin][column]);
                    }
                }
                self.keep(evaluation);
            }
        }
        Ok(values)
    }

    /// `g` has a value for each jump of the baseline. The effects must be constant.
    pub fn drift(&mut self, parameters: &[f64], g: &[f64], robust: bool) -> Result<Drift> {
        let size = parameters.len();
        require(
            self.effects.is_constant() && g.len() + self.sets.n_strata() == self.sets.n_bins(),
            "each event time needs a weight",
        )?;
        let mut weights = zeros(self.sets.n_bins());
        for stratum in 0..self.sets.n_strata() {
            self.sets.bins(stratum).skip(1).for_each(|bin| weights[bin] = g[bin - stratum - 1]);
        }
        let mut score = self.block.event_totals(self.runtime, &self.sets, Some(&weights));
        score.truncate(size);
        let evaluation = self.sweep(parameters)?;
        let sweep = &evaluation.sweep;
        for (bin, weight) in weights.iter().enumerate() {
            add_scaled(&mut score, -weight * self.sets.event_weight[bin], &sweep.mean[bin]);
        }

        let mut information = Vec::new();
        for power in 0..3 {
            let weights = weights.iter().map(|weight| weight.powi(power)).collect_vec();
            let exposure = sweep.weighted_exposure(self.runtime, &self.sets, &weights)?;
            let mut table =
                self.block.curvature(self.runtime, &exposure, evaluation.coefficients(), None)?;
            let products = sweep.mean_products(self.runtime, &self.sets, Some(&weights), None)?;
            add_scaled(table.values_mut(), -1.0, products.values());
            information.add(table);
        }
        self.keep(evaluation);
        let mut variance = None;
        if robust {
            variance = Some(self.joint_variance(parameters, &weights)?);
        }
        Ok(Drift { score, information: information.try_into().expect("three powers"), variance })
    }

    /// The robust variance of the score together with the score that has `weights` on its bins.
    fn joint_variance(&mut self, parameters: &[f64], weights: &[f64]) -> Result<Table> {
        let evaluation = self.sweep(parameters)?;
        let Self { runtime, ref sets, ref block, .. } = *self;
        let size = parameters.len();
        let of = |time_weights| {
            let integrand = Integrand { time_weights, ..Integrand::default() };
            let sweep = evaluation.sweep.copy_with(evaluation.sweep.kept.clone());
            Influence::new(runtime, sets, block, sweep, integrand)
        };
        let halves = [of(None)?, of(Some(weights))?];
        covariance(runtime, block.cohort, 2 * size, &|rows, out| {
            let mut half = Table::zeros(rows.len(), size);
            for (influence, first) in halves.iter().zip([0, size]) {
                let coefficients = evaluation.coefficients();
                influence.fill(
                    runtime.kernels,
                    sets,
                    block,
                    coefficients,
                    rows.clone(),
                    half.values_mut(),
                );
                for (at, out) in out.chunks_exact_mut(Table::stride_for(2 * size)).enumerate() {
                    out[first..first + size].copy_from_slice(&half[at][..size]);
                }
            }
        })
    }
}
