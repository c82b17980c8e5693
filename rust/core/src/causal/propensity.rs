//! Multinomial logistic regression of the treatment, with the first arm as the reference.

use std::ops::Range;

use super::Arms;
use crate::data::{Cohort, Covariates};
use crate::error::require;
use crate::kernels::{
    CrossProduct, Kernels, TILE, Table, accelerated, add_scaled, parts, sum, tiles, try_each_tile,
    update,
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

    /// The coefficients by arm but the first, as padded rows.
    fn coefficients(&self, parameters: &[f64]) -> Result<Table> {
        let columns = self.centre.len();
        let size = (self.n_arms() - 1) * columns;
        require(parameters.len() == size && columns > 0, "wrong number of parameters")?;
        Ok(Table::from_fn(self.n_arms() - 1, columns, |arm, at| parameters[arm * columns + at]))
    }

    /// Loads some rows, writes their probabilities by arm, and returns their log likelihood.
    #[inline(always)]
    fn visit(
        &self,
        coefficients: &Table,
        rows: Range<usize>,
        tile: &mut Table,
        chances: &mut [[f64; TILE]],
    ) -> f64 {
        let kernels = self.runtime.kernels;
        self.covariates.load(rows.clone(), self.centre, tile.values_mut());
        chances[0].fill(0.0);
        let mut largest = [0.0; TILE];
        for (arm, predictors) in chances[1..].iter_mut().enumerate() {
            kernels.linear_predictor(tile.tile(0..rows.len()), &coefficients[arm], predictors);
            update(&mut largest, predictors, f64::max);
        }
        let mut terms = [0.0; TILE];
        for (at, row) in rows.clone().enumerate() {
            terms[at] = chances[self.cohort.stratum.of(row)][at] - largest[at];
        }
        let mut totals = [0.0; TILE];
        for chances in chances.iter_mut() {
            add_scaled(chances, -1.0, &largest);
            kernels.exp(chances);
            add_scaled(&mut totals, 1.0, chances);
        }
        for chances in chances.iter_mut() {
            update(chances, &totals, |own, total| own / total);
        }
        let totals = &totals[..rows.len()];
        match &self.cohort.weight {
            Some(weights) => {
                let logs = terms.iter().zip(totals).map(|(term, total)| term - total.ln());
                logs.zip(&weights[rows]).map(|(log, weight)| weight * log).sum()
            }
            // No total is above the number of arms, so sixteen of them can share a logarithm.
            None => {
                sum(&terms)
                    - totals.chunks(16).map(|own| own.iter().product::<f64>().ln()).sum::<f64>()
            }
        }
    }

    /// Every row's probabilities, by row and then arm.
    pub fn predict(&self, parameters: &[f64]) -> Result<Vec<f64>> {
        let n_arms = self.n_arms();
        let coefficients = self.coefficients(parameters)?;
        let mut all = zeros(self.cohort.n_rows() * n_arms);
        let new_scratch = || (Table::zeros(TILE, self.centre.len()), filled([0.0; TILE], n_arms));
        try_each_tile(&mut all, n_arms, 32, new_scratch, |(tile, chances), rows, out| {
            accelerated!(self.visit(&coefficients, rows, tile, chances));
            for (arm, chances) in chances.iter().enumerate() {
                out.chunks_exact_mut(n_arms).zip(chances).for_each(|(out, &own)| out[arm] = own);
            }
            self.runtime.checkpoint()
        })?;
        Ok(all)
    }
}

impl Objective for Multinomial<'_> {
    fn evaluate(&mut self, parameters: &[f64]) -> Result<Derivatives> {
        let n_arms = self.n_arms();
        let columns = self.centre.len();
        let size = parameters.len();
        let kernels = self.runtime.kernels;
        let coefficients = self.coefficients(parameters)?;
        let pairs: Vec<(usize, usize)> =
            (1..n_arms).flat_map(|a| (1..=a).map(move |b| (a, b))).collect_vec();
        let sum_part = |part| {
            let mut log_likelihood = 0.0;
            let mut score = zeros(size);
            let mut products = repeated(|| CrossProduct::new(columns), pairs.len());
            let mut tile = Table::zeros(TILE, columns);
            let mut chances = filled([0.0; TILE], n_arms);
            let mut own_score = zeros(tile.stride());
            for rows in tiles(part) {
                self.runtime.checkpoint()?;
                accelerated!({
                    log_likelihood +=
                        self.visit(&coefficients, rows.clone(), &mut tile, &mut chances);
                    let mut weights = [0.0; TILE];
                    let mut arms = [0; TILE];
                    for (at, row) in rows.clone().enumerate() {
                        weights[at] = self.cohort.weight_of(row);
                        arms[at] = self.cohort.stratum.of(row);
                    }
                    let mut scales = [0.0; TILE];
                    for (arm, score) in (1..).zip(score.chunks_exact_mut(columns)) {
                        for at in 0..TILE {
                            scales[at] =
                                weights[at] * (f64::from(arms[at] == arm) - chances[arm][at]);
                        }
                        kernels.project(&scales, &tile, &mut own_score);
                        add_scaled(score, 1.0, &own_score);
                    }
                    for (&(a, b), product) in pairs.iter().zip(&mut products) {
                        for at in 0..TILE {
                            scales[at] =
                                weights[at] * chances[a][at] * (f64::from(a == b) - chances[b][at]);
                        }
                        kernels.cross_product(
                            tile.tile(0..rows.len()),
                            &scales[..rows.len()],
                            product,
                        );
                    }
                });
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
    /// Whether it has the shape of a model of these rows and arms.
    pub(super) fn is_of(&self, arms: Arms) -> bool {
        let columns = self.centre.len();
        (self.covariates.n_rows(), self.covariates.n_columns()) == (arms.cohort.n_rows(), columns)
            && self.inverse_information.rows() == (arms.cohort.stratum.count - 1) * columns
    }

    /// Each row's influence, through this model, on `columns` quantities.
    ///
    /// `sensitivity(row, arm, out)` writes their derivatives in the row's linear predictor of an arm.
    pub fn influence<'a>(
        &'a self,
        runtime: &Runtime,
        arms: Arms<'a>,
        columns: usize,
        sensitivity: &(dyn Fn(usize, usize, &mut [f64]) + Sync),
    ) -> Result<PropensityInfluence<'a>> {
        let covariates = self.centre.len();
        let size = self.inverse_information.rows();
        let sum_part = |part| {
            let mut tile = Table::zeros(TILE, covariates);
            let mut transposed = Table::zeros(covariates, TILE);
            let mut derivatives = Table::zeros(TILE, columns);
            let mut product = Table::zeros(covariates, columns);
            let mut gradient = Table::zeros(size, columns);
            for rows in tiles(part) {
                runtime.checkpoint()?;
                self.covariates.load(rows.clone(), self.centre, tile.values_mut());
                for column in 0..covariates {
                    for (at, out) in transposed[column].iter_mut().enumerate() {
                        *out = if at < rows.len() { tile[at][column] } else { 0.0 };
                    }
                }
                let by_arm = gradient.values_mut().chunks_mut(product.values().len());
                for (arm, gradient) in (1..).zip(by_arm) {
                    for (at, row) in rows.clone().enumerate() {
                        sensitivity(row, arm, &mut derivatives[at]);
                    }
                    runtime.kernels.project(
                        transposed.values(),
                        &derivatives,
                        product.values_mut(),
                    );
                    add_scaled(gradient, 1.0, product.values());
                }
            }
            Ok(gradient)
        };
        let mut gradient = Table::zeros(size, columns);
        for part in parallel::try_map(parts(arms.cohort.n_rows(), runtime.threads()), sum_part)? {
            add_scaled(gradient.values_mut(), 1.0, part.values());
        }
        let shift = self.inverse_information.times(&gradient);
        let of_arm =
            |first| Table::from_fn(covariates, columns, |row, column| shift[first + row][column]);
        let shifts = (0..size).step_by(covariates).map(of_arm).collect_vec();
        Ok(PropensityInfluence { model: self, arms, shifts })
    }
}

pub struct PropensityInfluence<'a> {
    model: &'a Propensity<'a>,
    arms: Arms<'a>,
    /// By arm but the first: what a unit of each covariate's score does to the quantities.
    shifts: Vec<Table>,
}

impl PropensityInfluence<'_> {
    /// Adds the influence values of a tile of rows to `out`.
    pub fn add(&self, kernels: Kernels, rows: Range<usize>, out: &mut [f64]) {
        let Self { model, arms, .. } = *self;
        let mut tile = Table::zeros(rows.len(), model.centre.len());
        model.covariates.load(rows.clone(), model.centre, tile.values_mut());
        let places: [u32; TILE] = std::array::from_fn(|at| at as u32);
        for (arm, shift) in (1..).zip(&self.shifts) {
            let mut projected = Table::zeros(rows.len(), shift.columns());
            kernels.project(tile.values(), shift, projected.values_mut());
            let mut residuals = [0.0; TILE];
            for (residual, row) in residuals.iter_mut().zip(rows.clone()) {
                *residual = f64::from(arms.arm(row) == arm) - arms.probability(row, arm);
            }
            kernels.gather(out, &residuals, &places[..rows.len()], &projected);
        }
    }
}
