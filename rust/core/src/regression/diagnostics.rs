//! Residuals, and the score for effects that drift with time.

use super::Model;
use super::model::Evaluation;
use crate::Result;
use crate::error::require;
use crate::kernels::{TILE, Table, add_scaled, tiles};
use crate::lists::{Grows, zeros};
use crate::risk_sets::Integrand;
use crate::variance::table_covariance;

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
        let effects = self.effects;
        let columns = if kind == Residual::Martingale { 1 } else { parameters.len() };
        let mut values = Table::zeros(cohort.n_rows(), columns);
        for period in 0..self.n_periods() {
            let evaluation = self.sweep(period, parameters)?;
            if kind == Residual::Score {
                let integrand =
                    Integrand { loading: effects.loading(period), ..Integrand::default() };
                self.add_influence(evaluation, integrand, &mut values)?;
                continue;
            }
            for rows in tiles(0..cohort.n_rows()) {
                let mut hazards = [0.0; TILE];
                let mut exposures = [0.0; TILE];
                let mut scratch = None;
                let tile = self.block.tile(rows.clone(), &mut scratch);
                self.block.relative_hazards(
                    self.runtime.kernels,
                    &tile,
                    &evaluation.coefficients,
                    &mut hazards,
                );
                self.block.exposures(&evaluation.sweep, rows.clone(), &mut exposures);
                for (at, row) in rows.enumerate() {
                    let bin = self.block.exit_bin[row] as usize;
                    let event =
                        cohort.status[row] == self.sets.cause && evaluation.sweep.hazard[bin] > 0.0;
                    if kind == Residual::Martingale {
                        values[row][0] += f64::from(event) - hazards[at] * exposures[at];
                    } else if event {
                        let covariates = &tile.values[at * self.block.stride..];
                        for (out, (column, multiplier)) in
                            values[row].iter_mut().zip(effects.terms(period))
                        {
                            *out = multiplier
                                * (covariates[column] - evaluation.sweep.mean[bin][column]);
                        }
                    }
                }
            }
        }
        Ok(values)
    }

    /// `g` has a value for each jump of the baseline. The effects must be constant.
    pub fn drift(&mut self, parameters: &[f64], g: &[f64], robust: bool) -> Result<Drift> {
        let cohort = self.block.cohort;
        let size = parameters.len();
        let constant = self.n_periods() == 1 && self.effects.loading(0).is_none();
        require(
            constant && g.len() + self.sets.n_strata() == self.sets.n_bins(),
            "each event time needs a weight",
        )?;
        let mut weights = zeros(self.sets.n_bins());
        for stratum in 0..self.sets.n_strata() {
            self.sets.bins(stratum).skip(1).for_each(|bin| weights[bin] = g[bin - stratum - 1]);
        }
        let residuals = self.residuals(parameters, Residual::Schoenfeld)?;
        let mut score = zeros(size);
        for row in 0..cohort.n_rows() {
            add_scaled(
                &mut score,
                cohort.weight_of(row) * weights[self.block.exit_bin[row] as usize],
                &residuals[row],
            );
        }
        drop(residuals);

        let Evaluation { coefficients, mut sweep, .. } = self.sweep(0, parameters)?;
        let mut information = Vec::new();
        for power in 0..3 {
            let event_weight = |bin: usize| self.sets.event_weight[bin] * weights[bin].powi(power);
            let mut table = self.block.curvature(self.runtime, &sweep, &coefficients, None)?;
            add_scaled(
                table.values_mut(),
                -1.0,
                sweep.mean_products(self.runtime, event_weight, None)?.values(),
            );
            information.add(table);
            sweep.weigh_times(self.runtime, &self.sets, &weights)?;
        }
        let mut variance = None;
        if robust {
            let mut values = Table::zeros(cohort.n_rows(), 2 * size);
            for (first, time_weights) in [(0, None), (size, Some(&weights[..]))] {
                let loading = Some(Table::from_fn(size, 2 * size, |row, column| {
                    f64::from(first + row == column)
                }));
                let evaluation = self.sweep(0, parameters)?;
                self.add_influence(
                    evaluation,
                    Integrand { loading, hazard_weights: None, time_weights },
                    &mut values,
                )?;
            }
            variance = Some(table_covariance(self.runtime, cohort, &values)?);
        }
        Ok(Drift { score, information: information.try_into().expect("three powers"), variance })
    }
}
