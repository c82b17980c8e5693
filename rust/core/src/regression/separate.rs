//! The two halves of [`FittedModel::add_influence`], for many quantities that share their parts.
//!
//! *Sums* of the baseline's jumps are given as a table with a row for each jump, whose
//! columns hold their coefficients.

use std::ops::Range;

use super::model::Evaluation;
use super::parts::{Part, Parts, Role};
use super::{FittedModel, Model, Target, Varying};
use crate::Result;
use crate::data::Cohort;
use crate::error::require;
use crate::kernels::{Moments, TILE, Table, accelerated};
use crate::lists::{Collects, Copies, filled, zeros};
use crate::risk_sets::{Exposure, Influence, Integrand, Sweep};
use crate::variance::{MixedProduct, mixed_product};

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

    /// Whether a row can move the jumps of other strata, as it does through Fine-Gray's weights
    /// unless each censoring group lies within one stratum.
    pub fn joins_strata(&self) -> bool {
        let Model { sets, block, .. } = &self.model;
        let Cohort { stratum, censoring_group, .. } = block.cohort;
        let mut stratum_of = filled(None, censoring_group.count);
        let crosses = |row: usize| {
            *stratum_of[censoring_group.of(row)].get_or_insert(stratum.of(row)) != stratum.of(row)
        };
        let shared = || (0..block.cohort.n_rows()).any(crosses);
        stratum.count > 1 && (sets.stays.is_some() || (sets.kept.is_some() && shared()))
    }

    /// The chain of each of some strata.
    pub fn chains(
        &mut self,
        sums: &Table,
        strata: impl Iterator<Item = usize>,
    ) -> Result<Vec<Chain>> {
        self.require_jumps(sums)?;
        let evaluation = self.model.sweep(&self.parameters)?;
        let chains = strata.map(|stratum| chain(&self.model, &evaluation.sweep, sums, stratum));
        let chains = chains.try_collect_vec();
        self.model.keep(evaluation);
        chains
    }

    /// The rows' influence on the score, or if it is `solved` on the parameters.
    pub(super) fn influence_on_score(&mut self, solved: bool) -> Result<Parts> {
        let size = self.parameters.len();
        require(self.inverse_information.rows() == size, "the fit does not belong to these rows")?;
        let evaluation = self.model.sweep(&self.parameters)?;
        let Evaluation { nodes, sweep, .. } = &evaluation;
        let Model { runtime, ref sets, effects, ref periods, ref mut block, .. } = self.model;
        let loading = solved.then(|| self.inverse_information.clone());
        let integrand = Integrand { loading, ..Integrand::default() };
        let mut parts = Parts::new(size);
        if effects.is_constant() {
            let own = sweep.copy_with(sweep.kept.clone());
            let influence = Influence::new(runtime, sets, block, own, integrand)?;
            let coefficients = evaluation.coefficients().copy();
            parts.add(Part { coefficients, influence, role: Role::Whole });
        } else {
            parts = Varying { runtime, sets, effects, periods }.influence(
                block,
                &Target { nodes, sweep, integrand: &integrand },
                &mut |block, node| block.sums(runtime, sets, &node.coefficients),
            )?;
            // The values are read many times, and take no more room than dense covariates do.
            if block.source.split().is_none() {
                parts.settle(runtime, sets, block)?;
            }
        }
        self.model.keep(evaluation);
        Ok(parts)
    }

    /// The rows' influence on the sums, at fixed parameters.
    pub fn influence_on_sums(&mut self, sums: &Table) -> Result<Parts> {
        self.require_jumps(sums)?;
        let evaluation = self.model.sweep(&self.parameters)?;
        let Evaluation { nodes, sweep, .. } = &evaluation;
        let Model { runtime, ref sets, effects, ref periods, ref mut block, .. } = self.model;
        let varying = Varying { runtime, sets, effects, periods };
        let keeps = sets.kept.is_some() || sets.stays.is_some();
        let columns = sums.columns();
        let mut by_bin = Table::zeros(sets.n_bins(), columns);
        for stratum in 0..sets.n_strata() {
            for bin in sets.bins(stratum).skip(1) {
                by_bin[bin].copy_from_slice(&sums[bin - stratum - 1]);
            }
        }
        let mut parts = Parts::new(columns);
        for node in nodes {
            parts.make_room(runtime, sets, block)?;
            let shares = (!effects.is_constant()).then(|| varying.shares(node));
            let mut at_node = None;
            if keeps && shares.is_some() {
                at_node = Some(block.sums(runtime, sets, &node.coefficients)?.into_kept(sets));
            }
            let kept = at_node.as_ref().unwrap_or(&sweep.kept);
            // The stays read the covariates themselves, so those are multiplied by 0.
            let loading = sets.stays.as_ref().map(|_| Table::zeros(block.columns, columns));
            let own = match loading {
                Some(_) => sweep.copy_with(kept.clone()),
                None => without_covariates(sweep, kept, columns),
            };
            let integrand = Integrand {
                loading,
                hazard_weights: Some(&by_bin),
                time_weights: shares.as_deref(),
            };
            let influence = Influence::new(runtime, sets, block, own, integrand)?;
            parts.add(Part {
                coefficients: node.coefficients.copy(),
                influence,
                role: Role::Jumps,
            });
        }
        self.model.keep(evaluation);
        Ok(parts)
    }
}

/// [`Sweep::copy_with`], as if the covariates were so many columns of zeros.
fn without_covariates(sweep: &Sweep, kept: &Moments, columns: usize) -> Sweep {
    let Exposure { cumulative, relief, later } = &sweep.exposure;
    Sweep {
        hazard: sweep.hazard.copy(),
        mean: Table::zeros(sweep.mean.rows(), columns),
        turns: sweep.turns.copy(),
        slope: Table::zeros(sweep.slope.rows(), columns),
        kept: Moments {
            zeroth: kept.zeroth.copy(),
            first: Table::zeros(kept.first.rows(), columns),
        },
        exposure: Exposure {
            cumulative: cumulative.copy(),
            relief: relief.copy(),
            later: later.copy(),
        },
        expected: Vec::new(),
        ..*sweep
    }
}

fn chain(model: &Model, sweep: &Sweep, sums: &Table, stratum: usize) -> Result<Chain> {
    let Model { runtime, ref sets, effects, ref periods, .. } = *model;
    require(stratum < sets.n_strata(), "the fit does not belong to these rows")?;
    let size = effects.n_parameters();
    let shapes = effects.shapes();
    // A bin has a column for each parameter's mean, and then one for each shape's hazard.
    let add_tile = |bins: Range<usize>, tile: &mut Table, product: &mut MixedProduct| {
        let coefficients = sums.tile(bins.start - stratum - 1..bins.end - stratum - 1);
        if coefficients.iter().all(|&value| value == 0.0) {
            return;
        }
        let mut centre = zeros(sweep.mean.stride());
        accelerated!({
            for (at, bin) in bins.clone().enumerate() {
                centre.fill(0.0);
                sweep.add_centre(sets, bin, 1.0, &mut centre);
                let out = &mut tile[at];
                for (place, shape) in (size..).zip(shapes) {
                    let multiplier = shape.by_period[periods[bin] as usize];
                    out[place] = multiplier * sweep.hazard[bin];
                    for &parameter in &shape.parameters {
                        out[parameter] = -multiplier * centre[effects.column_of(parameter)];
                    }
                }
            }
        });
        product.add(runtime.kernels, coefficients, &[1.0; TILE][..bins.len()], tile.values());
    };
    let bins = sets.bins(stratum);
    let width = size + shapes.len();
    let by_sum =
        mixed_product(runtime, bins.start + 1..bins.end, sums.columns(), width, &add_tile)?;
    let mut per_unit = Table::zeros(size, sums.columns());
    for (place, shape) in (size..).zip(shapes) {
        for &parameter in &shape.parameters {
            (0..sums.columns()).for_each(|sum| per_unit[parameter][sum] = by_sum[sum][place]);
        }
    }
    Ok(Chain {
        column: effects.terms(0).map(|(column, _)| column).collect_vec(),
        per_unit,
        through_jumps: Table::from_fn(size, sums.columns(), |parameter, sum| {
            by_sum[sum][parameter]
        }),
    })
}
