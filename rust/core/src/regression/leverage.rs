//! How much of a fit rests on each cluster, and on Fine-Gray's weights.

use std::ops::Range;

use super::Model;
use crate::error::require;
use crate::kernels::{Moments, Table, accelerated, add_scaled};
use crate::lists::{Collects, Copies};
use crate::risk_sets::Integrand;
use crate::solver::invert;
use crate::variance::{partial_covariance, table_cross_product};
use crate::{Error, Result};

/// By cluster, with a column for each covariate and a last one for the baseline.
///
/// A row counts with its expected events times the square of what is left of the covariate after
/// a regression on the others, within strata.
pub struct Leverage {
    /// Summed with the case weights: the cluster's part in the information.
    pub information: Table,
    /// Summed with their squares: its part in the variance, if its rows were independent.
    pub variance: Table,
}

impl Model<'_> {
    /// The cohort must have clusters.
    pub fn leverage(&mut self, parameters: &[f64]) -> Result<Leverage> {
        require(self.block.cohort.cluster.codes.is_some(), "leverage is by cluster")?;
        let mut expected = self.expected_events(parameters)?;
        expected.iter_mut().for_each(|value| *value = value.max(0.0));
        let runtime = self.runtime;
        let block = &self.block;
        let cohort = block.cohort;
        let columns = block.columns;
        let mass = |row: usize| cohort.weight_of(row) * expected[row];
        let masses = |rows: Range<usize>, masses: &mut [f64]| {
            masses.iter_mut().zip(rows).for_each(|(out, row)| *out = mass(row));
        };
        let Moments { zeroth: totals, first: mut means } =
            block.totals_by(runtime, &cohort.stratum, &masses);
        for (stratum, total) in totals.iter().enumerate() {
            means[stratum].iter_mut().for_each(|sum| *sum /= total.max(f64::MIN_POSITIVE));
        }
        let mut spread = block.cross_product(runtime, None, &masses)?;
        let scale: Vec<f64> = (0..columns).map(|at| spread[at][at]).collect_vec();
        let between = table_cross_product(runtime, &means, |stratum| totals[stratum], None)?;
        add_scaled(spread.values_mut(), -1.0, between.values());
        let inverse = match invert(runtime.kernels, &spread, &scale) {
            // Separation can leave a column no expected events. Each then counts on its own.
            Err(Error::Singular { .. }) => {
                Table::from_fn(columns, columns, |row, column| f64::from(row == column))
            }
            inverse => inverse?,
        };

        let shifts = means.times(&inverse);
        let sum = |power: i32| {
            partial_covariance(runtime, cohort, columns + 1, &|rows, out| {
                let mut left = Table::zeros(rows.len(), columns);
                let mut scratch = None;
                let tile = block.source.dense_tile(rows.clone(), &mut scratch);
                block.source.project(runtime.kernels, &tile, &inverse, left.values_mut());
                let outs = out.chunks_exact_mut(Table::stride_for(columns + 1));
                accelerated!({
                    for ((at, row), out) in rows.enumerate().zip(outs) {
                        let weight = cohort.weight_of(row).powi(power) / cohort.unit_weight(row);
                        let size = expected[row] * weight;
                        let pairs = left[at].iter().zip(&shifts[cohort.stratum.of(row)]);
                        for (out, (own, shift)) in out[..columns].iter_mut().zip(pairs) {
                            *out = size * (own - shift) * (own - shift);
                        }
                        out[columns] = size;
                    }
                });
            })
        };
        let information = sum(1)?;
        let alike = cohort.frequency || cohort.weight.is_none();
        Ok(Leverage { variance: if alike { information.clone() } else { sum(2)? }, information })
    }

    /// Each cluster's total influence on the score.
    pub fn cluster_scores(&mut self, parameters: &[f64]) -> Result<Table> {
        require(self.block.cohort.cluster.codes.is_some(), "the scores are by cluster")?;
        let runtime = self.runtime;
        let cohort = self.block.cohort;
        self.with_influence(parameters, Integrand::default(), &mut |fill| {
            partial_covariance(runtime, cohort, parameters.len(), fill)
        })
    }

    /// The derivative of Fine-Gray's score, by row of the result, in `γ`, if each weight after a
    /// competing event at `k` were multiplied by `exp(-x·γ (level(t) - level(k)))`. `level` is by
    /// grid position, the effects must be constant, and the risk sets' means are taken as one.
    pub fn weight_sensitivity(&mut self, parameters: &[f64], level: &[f64]) -> Result<Table> {
        let runtime = self.runtime;
        let cohort = self.block.cohort;
        require(
            level.len() == cohort.n_times && self.effects.is_constant(),
            "each time needs a level",
        )?;
        let mut sweep = self.sweep(parameters)?.sweep;
        let plain = sweep.exposure.later.copy();
        let levels: Vec<f64> =
            self.sets.position.iter().map(|&at| level[at as usize]).collect_vec();
        sweep.weigh_times(runtime, &self.sets, &levels)?;
        let block = &self.block;
        let links = block.later().map_or(&[][..], Vec::as_slice);
        let mass = |row: usize| {
            let link =
                links.get(row).map_or(usize::MAX, |&link| link as usize).min(plain.len() - 1);
            let exposure =
                sweep.exposure.later[link] - level[cohort.exit[row] as usize] * plain[link];
            cohort.weight_of(row) * block.latest_hazards()[row] * exposure
        };
        let masses = |rows: Range<usize>, masses: &mut [f64]| {
            masses.iter_mut().zip(rows).for_each(|(out, row)| *out = mass(row));
        };
        let mut product = block.cross_product(runtime, None, &masses)?;
        let total = block.totals(runtime, &masses);
        let events: f64 = self.sets.event_weight.iter().sum();
        for column in 0..block.columns {
            add_scaled(&mut product[column], -sweep.expected[column] / events, &total);
        }
        Ok(product)
    }
}
