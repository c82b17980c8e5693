//! The two halves of [`FittedModel::add_influence`], for many quantities that share their parts.
//!
//! Each function takes some sums of the baseline's jumps: a table with a row for each jump, whose
//! columns hold their coefficients.

use super::FittedModel;
use crate::Result;
use crate::error::require;
use crate::kernels::{Table, accelerated, add_scaled};
use crate::lists::{Collects, zeros};
use crate::risk_sets::Integrand;
use crate::variance::Fill;

/// How the parameters move one stratum's sums, each taken over a row's own hazard. The tables are
/// by parameter, then sum.
pub struct Chain {
    /// By parameter: the covariate that it multiplies.
    pub column: Vec<usize>,
    /// With the jumps held fixed, for each unit of that covariate.
    pub per_unit: Table,
    pub through_jumps: Table,
}

impl FittedModel<'_> {
    fn require_jumps(&self, sums: &Table) -> Result<()> {
        let sets = &self.model.sets;
        let consistent = sums.rows() + sets.n_strata() == sets.n_bins()
            && self.inverse_information.rows() == self.model.effects.n_parameters()
            && self.model.block.cohort.stratum.codes.as_ref().is_none_or(|codes| codes.is_sorted());
        require(consistent, "the fit does not belong to these rows")
    }

    /// The chain of each of some strata.
    pub fn chains(
        &mut self,
        sums: &Table,
        strata: impl Iterator<Item = usize>,
    ) -> Result<Vec<Chain>> {
        self.require_jumps(sums)?;
        let evaluation = self.model.sweep(&self.parameters)?;
        let model = &self.model;
        let effects = model.effects;
        let mut centre = zeros(Table::stride_for(effects.n_columns()));
        let chain = |stratum: usize| {
            require(stratum < model.sets.n_strata(), "the fit does not belong to these rows")?;
            let mut per_unit = Table::zeros(effects.n_parameters(), sums.columns());
            let mut through_jumps = per_unit.clone();
            accelerated!({
                for bin in model.sets.bins(stratum).skip(1) {
                    let coefficients = &sums[bin - stratum - 1];
                    let hazard = evaluation.sweep.hazard[bin];
                    if hazard == 0.0 || coefficients.iter().all(|&value| value == 0.0) {
                        continue;
                    }
                    centre.fill(0.0);
                    evaluation.sweep.add_centre(&model.sets, bin, 1.0, &mut centre);
                    for (at, (column, multiplier)) in
                        effects.terms(model.periods[bin] as usize).enumerate()
                    {
                        add_scaled(&mut per_unit[at], multiplier * hazard, coefficients);
                        add_scaled(
                            &mut through_jumps[at],
                            -multiplier * centre[column],
                            coefficients,
                        );
                    }
                }
            });
            let column = effects.terms(0).map(|(column, _)| column).collect_vec();
            Ok(Chain { column, per_unit, through_jumps })
        };
        let chains = strata.map(chain).try_collect_vec();
        self.model.keep(evaluation);
        chains
    }

    /// Gives `finish` a function that writes the influence values of any tile of rows: first on the
    /// sums at fixed parameters, and then on the parameters.
    pub fn with_separate_influence(
        &mut self,
        sums: &Table,
        finish: &mut dyn FnMut(&Fill) -> Result<()>,
    ) -> Result<()> {
        self.require_jumps(sums)?;
        let sets = &self.model.sets;
        let n_sums = sums.columns();
        let n_parameters = self.inverse_information.rows();
        let mut by_bin = Table::zeros(sets.n_bins(), n_sums + n_parameters);
        for stratum in 0..sets.n_strata() {
            for bin in sets.bins(stratum).skip(1) {
                by_bin[bin][..n_sums].copy_from_slice(&sums[bin - stratum - 1][..n_sums]);
            }
        }
        let loading = Table::from_fn(n_parameters, by_bin.columns(), |row, column| {
            column.checked_sub(n_sums).map_or(0.0, |column| self.inverse_information[row][column])
        });
        let integrand =
            Integrand { loading: Some(loading), hazard_weights: Some(&by_bin), time_weights: None };
        self.model.with_influence(&self.parameters, integrand, finish)
    }
}
