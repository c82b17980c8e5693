//! Weighted sums of the groups' measures, as in a contrast or a standardised risk.

use super::functional::Span;
use super::{Counts, Curve, Functional, Horizon, Measure, Variance};
use crate::data::Cohort;
use crate::kernels::Table;
use crate::lists::{Collects, zeros};
use crate::variance::{Estimates, covariance};
use crate::{Result, Runtime};

/// The sum that a group counts in, if any, and its coefficient there.
pub type Share = Option<(u16, f64)>;

/// Some sums of the measures of a cohort's groups.
pub struct Mix<'a> {
    pub cohort: &'a Cohort<'a>,
    /// By group.
    pub shares: &'a [Share],
    /// With so many strata, the groups are rows of that many, and the coefficients are taken as the
    /// strata's shares of the whole cohort. The covariance then allows for estimating those.
    pub pooled: Option<usize>,
    pub variance: Variance,
}

impl Mix<'_> {
    /// By horizon: the sums and their covariance. `times` is the grid.
    pub fn measures(
        &self,
        runtime: &Runtime,
        counts: &Counts,
        curve: &Curve,
        measure: Measure,
        times: &[f64],
        horizons: &[Horizon],
    ) -> Result<Vec<Estimates>> {
        let wanted = |group: usize| self.shares[group].is_some();
        let is_robust = self.variance == Variance::Robust;
        let spans = is_robust.then(|| Span::of_rows(counts, self.cohort, wanted));
        let weights = (0..self.cohort.n_rows()).map(|row| self.cohort.active_weight(row));
        let total = (is_robust && self.pooled.is_some()).then(|| weights.sum());
        let at = |&horizon: &Horizon| {
            runtime.checkpoint()?;
            let of_groups = Functional::of_groups(counts, curve, measure, times, horizon, &wanted);
            let mut estimate = zeros(self.n_sums());
            for (group, sum, scale) in self.members() {
                estimate[sum] += scale * of_groups.estimate[group];
            }
            let covariance = match &spans {
                None => self.independent(&of_groups.variance(self.variance)),
                Some(spans) => {
                    let by_stratum = self.of_shares(&of_groups.estimate, &estimate, total);
                    self.robust(
                        runtime,
                        &of_groups.influence_over(self.cohort, spans),
                        &by_stratum,
                    )?
                }
            };
            Ok(Estimates { estimate, covariance })
        };
        horizons.iter().map(at).try_collect_vec()
    }

    /// Each group that counts, with its sum and its coefficient.
    fn members(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        let member = |(group, share): (usize, &Share)| {
            share.map(|(sum, scale)| (group, usize::from(sum), scale))
        };
        self.shares.iter().enumerate().filter_map(member)
    }

    fn n_sums(&self) -> usize {
        self.members().map(|(_, sum, _)| sum + 1).max().unwrap_or(0)
    }

    /// The covariance, from the variance of each group.
    fn independent(&self, by_group: &[f64]) -> Table {
        let mut diagonal = Table::zeros(self.n_sums(), self.n_sums());
        for (group, sum, scale) in self.members() {
            diagonal[sum][sum] += scale * scale * by_group[group];
        }
        diagonal
    }

    /// By stratum, then sum: a row's influence through the strata's shares of the `total` weight.
    fn of_shares(&self, by_group: &[f64], sums: &[f64], total: Option<f64>) -> Table {
        let mut by_stratum = Table::zeros(self.pooled.unwrap_or(1).max(1), sums.len());
        if let Some(total) = total {
            for (group, sum, _) in self.members() {
                let stratum = group % by_stratum.rows();
                by_stratum[stratum][sum] = (by_group[group] - sums[sum]) / total;
            }
        }
        by_stratum
    }

    /// The covariance, from each row's `influence` on its own group and that of [`Self::of_shares`].
    fn robust(&self, runtime: &Runtime, influence: &[f64], by_stratum: &Table) -> Result<Table> {
        let cohort = self.cohort;
        let of_group = |group: usize| &by_stratum[group % by_stratum.rows()];
        let by_group = (0..self.shares.len()).map(of_group).collect_vec();
        covariance(runtime, cohort, by_stratum.columns(), &|rows, out| {
            for (row, out) in rows.zip(out.chunks_exact_mut(by_stratum.stride())) {
                let group = cohort.stratum.of(row);
                let active = f64::from(cohort.is_active(row));
                out.iter_mut().zip(by_group[group]).for_each(|(out, own)| *out = active * own);
                if let Some((sum, scale)) = self.shares[group] {
                    out[usize::from(sum)] += scale * influence[row];
                }
            }
        })
    }
}
