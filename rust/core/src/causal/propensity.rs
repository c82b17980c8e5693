//! Multinomial logistic regression of the treatment, with the first arm as the reference.

use crate::data::{Cohort, Covariates};
use crate::error::require;
use crate::kernels::{
    CrossProduct, Kernels, TILE, Table, add_scaled, dot, parts, tiles, try_each_tile,
};
use crate::lists::{Collects, filled, joined, repeated, zeros};
use crate::solver::{Derivatives, Objective, Size};
use crate::{Result, Runtime, parallel};

/// The likelihood. The cohort's strata are the arms, and the last covariate is the constant 1.
/// Parameters are by arm but the first, then covariate.
pub struct Multinomial<'a> {
    pub runtime: &'a Runtime,
    pub cohort: &'a Cohort<'a>,
    pub covariates: &'a Covariates<'a>,
    pub centre: &'a [f64],
    pub range: Vec<f64>,
}

impl Multinomial<'_> {
    /// The covariates' centre and range, which leave the constant as it is.
    pub fn survey(
        kernels: Kernels,
        cohort: &Cohort,
        covariates: &Covariates,
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let shaped = covariates.n_rows() == cohort.n_rows() && covariates.n_columns() > 0;
        require(
            shaped && cohort.stratum.count > 1,
            "the covariates must match rows in several arms",
        )?;
        let rows: Vec<u32> = (0..cohort.n_rows() as u32).collect_vec();
        let mut centre = covariates.centre(&rows);
        let mut range = covariates.ranges(kernels, &centre)?;
        let constant = centre.len() - 1;
        centre[constant] = 0.0;
        range[constant] = 1.0;
        Ok((centre, range))
    }

    fn n_arms(&self) -> usize {
        self.cohort.stratum.count
    }

    /// Writes the probabilities of all arms, and returns the log of that of `own`.
    fn probabilities(&self, parameters: &[f64], row: &[f64], own: usize, out: &mut [f64]) -> f64 {
        out[0] = 0.0;
        for (out, coefficients) in
            out[1..].iter_mut().zip(parameters.chunks_exact(self.centre.len()))
        {
            *out = dot(row, coefficients);
        }
        let largest = out.iter().copied().fold(0.0, f64::max);
        let predictor = out[own];
        out.iter_mut().for_each(|value| *value = (*value - largest).exp());
        let total: f64 = out.iter().sum();
        out.iter_mut().for_each(|value| *value /= total);
        predictor - largest - total.ln()
    }

    /// Every row's probabilities, by row and then arm.
    pub fn predict(&self, parameters: &[f64]) -> Result<Vec<f64>> {
        crate::prediction::by_row(
            self.runtime,
            self.covariates,
            self.centre,
            self.n_arms(),
            || (),
            |(), _, row, out| {
                self.probabilities(parameters, row, 0, out);
            },
        )
    }
}

impl Objective for Multinomial<'_> {
    fn evaluate(&mut self, parameters: &[f64]) -> Result<Derivatives> {
        let n_arms = self.n_arms();
        let columns = self.centre.len();
        let size = parameters.len();
        require(size == (n_arms - 1) * columns && columns > 0, "wrong number of parameters")?;
        let pairs: Vec<(usize, usize)> =
            (1..n_arms).flat_map(|a| (1..=a).map(move |b| (a, b))).collect_vec();
        let sum_part = |part| {
            let mut log_likelihood = 0.0;
            let mut score = zeros(size);
            let mut products = repeated(|| CrossProduct::new(columns), pairs.len());
            let mut tile = Table::zeros(TILE, columns);
            let mut chances = Table::zeros(TILE, n_arms);
            let mut weights = [0.0; TILE];
            for rows in tiles(part) {
                self.runtime.checkpoint()?;
                self.covariates.load(rows.clone(), self.centre, tile.values_mut());
                for (at, row) in rows.clone().enumerate() {
                    let own = self.cohort.stratum.of(row);
                    let weight = self.cohort.weight_of(row);
                    let chances = &mut chances[at][..n_arms];
                    log_likelihood +=
                        weight * self.probabilities(parameters, &tile[at], own, chances);
                    for (arm, score) in (1..).zip(score.chunks_exact_mut(columns)) {
                        add_scaled(
                            score,
                            weight * (f64::from(arm == own) - chances[arm]),
                            &tile[at],
                        );
                    }
                }
                for (&(a, b), product) in pairs.iter().zip(&mut products) {
                    for (at, row) in rows.clone().enumerate() {
                        weights[at] = self.cohort.weight_of(row)
                            * chances[at][a]
                            * (f64::from(a == b) - chances[at][b]);
                    }
                    self.runtime.kernels.cross_product(
                        tile.tile(0..rows.len()),
                        &weights[..rows.len()],
                        product,
                    );
                }
            }
            Ok((log_likelihood, score, products))
        };
        let parts = parts(self.cohort.n_rows(), self.runtime.threads());
        let sums = parallel::try_map(parts, sum_part)?;

        let mut total = Derivatives::zeros(size);
        for (log_likelihood, score, products) in sums {
            total.log_likelihood += log_likelihood;
            add_scaled(&mut total.score, 1.0, &score);
            for (&(a, b), product) in pairs.iter().zip(products) {
                let block = product.finish();
                for (column, (from, to)) in (0..columns).flat_map(|c| [(c, (a, b)), (c, (b, a))]) {
                    let row =
                        &mut total.information[(from - 1) * columns + column][(to - 1) * columns..];
                    add_scaled(row, if a == b { 0.5 } else { 1.0 }, &block[column][..columns]);
                }
            }
        }
        total.scale = (0..size).map(|at| total.information[at][at]).collect_vec();
        Ok(total)
    }

    fn reach(&self) -> Vec<f64> {
        joined(&filled(&self.range[..], self.n_arms() - 1))
    }

    fn size(&self) -> Size {
        let rows = 0..self.cohort.n_rows();
        Size { count: rows.len() as f64, weight: rows.map(|row| self.cohort.weight_of(row)).sum() }
    }
}

/// A fitted [`Multinomial`], as far as its influence values need it.
pub struct Propensity<'a> {
    pub covariates: Covariates<'a>,
    pub centre: &'a [f64],
    pub inverse_information: Table,
}

impl Propensity<'_> {
    /// Adds each row's influence, through this model, on some quantities.
    ///
    /// `sensitivity(row, arm, out)` writes their derivatives in the row's linear predictor of an
    /// arm, and `residual(row, arm)` is whether the row has that arm, less its probability.
    pub fn add_influence(
        &self,
        runtime: &Runtime,
        sensitivity: impl Fn(usize, usize, &mut [f64]) + Sync,
        residual: impl Fn(usize, usize) -> f64 + Sync,
        values: &mut Table,
    ) -> Result<()> {
        let covariates = self.centre.len();
        let columns = values.columns();
        let stride = values.stride();
        let size = self.inverse_information.rows();
        let arms = 1..=self.inverse_information.rows() / covariates;
        let sum_part = |part| {
            let mut tile = Table::zeros(TILE, covariates);
            let mut gradient = Table::zeros(size, columns);
            let mut derivatives = zeros(stride);
            for rows in tiles(part) {
                runtime.checkpoint()?;
                self.covariates.load(rows.clone(), self.centre, tile.values_mut());
                for (at, row) in rows.enumerate() {
                    for arm in arms.clone() {
                        sensitivity(row, arm, &mut derivatives);
                        for column in 0..covariates {
                            add_scaled(
                                &mut gradient[(arm - 1) * covariates + column],
                                tile[at][column],
                                &derivatives,
                            );
                        }
                    }
                }
            }
            Ok(gradient)
        };
        let mut gradient = Table::zeros(size, columns);
        let parts = parts(values.rows(), runtime.threads());
        for part in parallel::try_map(parts, sum_part)? {
            add_scaled(gradient.values_mut(), 1.0, part.values());
        }
        let shift = self.inverse_information.times(&gradient);
        let new_tile = || Table::zeros(TILE, covariates);
        try_each_tile(values.values_mut(), stride, 1, new_tile, |tile, rows, values| {
            self.covariates.load(rows.clone(), self.centre, tile.values_mut());
            for ((at, row), out) in rows.enumerate().zip(values.chunks_exact_mut(stride)) {
                for arm in arms.clone() {
                    let residual = residual(row, arm);
                    for column in 0..covariates {
                        add_scaled(
                            out,
                            residual * tile[at][column],
                            &shift[(arm - 1) * covariates + column],
                        );
                    }
                }
            }
            Ok(())
        })
    }
}
