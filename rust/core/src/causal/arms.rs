//! The arms, the population that they are compared in, and the weights that lead there.

use crate::data::{Cohort, Covariates};
use crate::error::require;
use crate::kernels::{TILE, Table, add_scaled, parts, tiles};
use crate::{Result, Runtime, parallel};

/// Inverse-probability-of-treatment weights.
#[derive(Clone, Copy)]
pub struct Weighting<'a> {
    /// By row, then arm. Without them, all weights are 1.
    pub probabilities: Option<&'a [f64]>,
    /// A smaller probability is raised to this.
    pub trim: f64,
    /// Whether to divide by the sum of an arm's weights, rather than the population's size.
    pub stabilize: bool,
}

/// The cohort's strata are the arms, and all its rows are active.
#[derive(Clone, Copy)]
pub struct Arms<'a> {
    pub cohort: &'a Cohort<'a>,
    /// The arm whose members are the population; without one, everyone is.
    pub treated: Option<usize>,
    pub weighting: Weighting<'a>,
}

/// By arm, then covariate.
pub struct Balance {
    pub mean: Table,
    pub variance: Table,
}

impl Arms<'_> {
    pub fn validate(&self) -> Result<()> {
        let cohort = self.cohort;
        let count = self.cohort.stratum.count;
        cohort.validate()?;
        require(self.treated.unwrap_or(0) < count, "unknown arm")?;
        require(
            self.weighting.probabilities.is_none_or(|all| all.len() == cohort.n_rows() * count),
            "each row needs a probability for each arm",
        )
    }

    #[inline(always)]
    pub fn arm(&self, row: usize) -> usize {
        self.cohort.stratum.of(row)
    }

    /// 1 if the row belongs to the population, else 0.
    #[inline(always)]
    pub fn member(&self, row: usize) -> f64 {
        f64::from(self.treated.is_none_or(|treated| treated == self.arm(row)))
    }

    #[inline(always)]
    pub fn probability(&self, row: usize, arm: usize) -> f64 {
        self.weighting.probabilities.map_or(1.0, |all| all[row * self.cohort.stratum.count + arm])
    }

    /// How much of the population the row stands for in its own arm.
    #[inline(always)]
    pub fn weight(&self, row: usize) -> f64 {
        if self.treated == Some(self.arm(row)) {
            return 1.0;
        }
        let own = self.probability(row, self.arm(row)).max(self.weighting.trim);
        self.treated.map_or(1.0, |treated| self.probability(row, treated)) / own
    }

    /// The derivative of the log of [`Self::weight`] in the linear predictor of `arm`.
    #[inline(always)]
    pub fn weight_slope(&self, row: usize, arm: usize) -> f64 {
        let own = self.arm(row);
        let slope = |of: usize| f64::from(of == arm) - self.probability(row, arm);
        if self.treated == Some(own) {
            return 0.0;
        }
        let trimmed = self.probability(row, own) < self.weighting.trim;
        self.treated.map_or(0.0, slope) - if trimmed { 0.0 } else { slope(own) }
    }

    /// The covariates' moments in each arm, with the treatment weights or without.
    pub fn balance(
        &self,
        runtime: &Runtime,
        covariates: &Covariates,
        weighted: bool,
    ) -> Result<Balance> {
        let n_arms = self.cohort.stratum.count;
        let columns = covariates.n_columns();
        require(covariates.n_rows() == self.cohort.n_rows(), "the covariates must match the rows")?;
        let centre = covariates.centre(&[0][..covariates.n_rows().min(1)]);
        let sum_part = |part| {
            // For each arm, rows of the weights, the values and their squares.
            let mut tile = Table::zeros(TILE, columns);
            let mut sums = Table::zeros(3 * n_arms, columns);
            for rows in tiles(part) {
                covariates.load(rows.clone(), &centre, tile.values_mut());
                for (at, row) in rows.enumerate() {
                    let weight =
                        self.cohort.weight_of(row) * if weighted { self.weight(row) } else { 1.0 };
                    let first = 3 * self.arm(row);
                    sums[first][0] += weight;
                    add_scaled(&mut sums[first + 1], weight, &tile[at]);
                    sums[first + 2]
                        .iter_mut()
                        .zip(&tile[at])
                        .for_each(|(sum, x)| *sum += weight * x * x);
                }
            }
            sums
        };
        let mut sums = Table::zeros(3 * n_arms, columns);
        let parts = parts(self.cohort.n_rows(), runtime.threads());
        for part in parallel::map(parts, sum_part) {
            add_scaled(sums.values_mut(), 1.0, part.values());
        }
        let moment = |arm: usize, power: usize, column: usize| {
            sums[3 * arm + power][column] / sums[3 * arm][0]
        };
        Ok(Balance {
            mean: Table::from_fn(n_arms, columns, |arm, column| {
                centre[column] + moment(arm, 1, column)
            }),
            variance: Table::from_fn(n_arms, columns, |arm, column| {
                (moment(arm, 2, column) - moment(arm, 1, column).powi(2)).max(0.0)
            }),
        })
    }
}
