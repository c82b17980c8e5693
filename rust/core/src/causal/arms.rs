//! The arms, the population that they are compared in, and the weights that lead there.

use crate::data::{Cohort, Covariates};
use crate::error::require;
use crate::kernels::{TILE, Table, accelerated, add_scaled, for_each_tile, parts, tiles, update};
use crate::lists::zeros;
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

/// By arm, then covariate: before and after weighting.
pub struct Balance {
    pub mean_before: Table,
    pub mean_after: Table,
    pub variance_before: Table,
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

    /// Every row's [`Self::weight`].
    pub fn weights(&self) -> Vec<f64> {
        let mut weights = zeros(self.cohort.n_rows());
        for_each_tile(&mut weights, 1, 32, |rows, out| {
            out.iter_mut().zip(rows).for_each(|(out, row)| *out = self.weight(row));
        });
        weights
    }

    /// The covariates' moments in each arm. `weights` are each row's [`Self::weight`].
    pub fn balance(
        &self,
        runtime: &Runtime,
        covariates: &Covariates,
        weights: &[f64],
    ) -> Result<Balance> {
        let n_arms = self.cohort.stratum.count;
        let columns = covariates.n_columns();
        require(covariates.n_rows() == self.cohort.n_rows(), "the covariates must match the rows")?;
        let centre = covariates.centre(&[0][..covariates.n_rows().min(1)]);
        // For each arm, rows of the total weights before and after, the values before and after,
        // and their squares before.
        let sum_part = |part| {
            let mut tile = Table::zeros(TILE, columns);
            let mut sums = Table::zeros(4 * n_arms, columns);
            for rows in tiles(part) {
                runtime.checkpoint()?;
                covariates.load(rows.clone(), &centre, tile.values_mut());
                accelerated!({
                    for (at, row) in rows.enumerate() {
                        let before = self.cohort.weight_of(row);
                        let after = before * weights[row];
                        let first = 4 * self.arm(row);
                        sums[first][0] += before;
                        sums[first][1] += after;
                        add_scaled(&mut sums[first + 1], before, &tile[at]);
                        add_scaled(&mut sums[first + 2], after, &tile[at]);
                        update(&mut sums[first + 3], &tile[at], |sum, x| sum + before * x * x);
                    }
                });
            }
            Ok(sums)
        };
        let mut sums = Table::zeros(4 * n_arms, columns);
        for part in parallel::try_map(parts(self.cohort.n_rows(), runtime.threads()), sum_part)? {
            add_scaled(sums.values_mut(), 1.0, part.values());
        }
        let before = |arm: usize, column: usize| sums[4 * arm + 1][column] / sums[4 * arm][0];
        let after = |arm: usize, column: usize| sums[4 * arm + 2][column] / sums[4 * arm][1];
        let square = |arm: usize, column: usize| sums[4 * arm + 3][column] / sums[4 * arm][0];
        Ok(Balance {
            mean_before: Table::from_fn(n_arms, columns, |arm, at| centre[at] + before(arm, at)),
            mean_after: Table::from_fn(n_arms, columns, |arm, at| centre[at] + after(arm, at)),
            variance_before: Table::from_fn(n_arms, columns, |arm, at| {
                (square(arm, at) - before(arm, at).powi(2)).max(0.0)
            }),
        })
    }
}
