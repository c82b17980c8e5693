//! The passes of a fit for rows that come in blocks, perhaps on other machines.
//!
//! Every result is a sum over the block's rows, so those of any partition add up to the whole.
//! The risk sets are laid out from a *summary*: a small cohort with the same weight entering, and
//! leaving with each status, at every time.

use super::Baseline;
use crate::data::Cohort;
use crate::error::require;
use crate::kernels::{Extent, Table, add_scaled, dot};
use crate::lists::{Collects, Copies, Grows, joined, zeros};
use crate::risk_sets::{Block, Influence, Integrand, Likelihood, RiskSets, Source, Sums, Sweep};
use crate::variance::partial_covariance;
use crate::{Result, Runtime};

/// Risk sets, and the coefficients to evaluate them at.
pub struct Blockwise<'a> {
    runtime: &'a Runtime,
    summary: &'a Cohort<'a>,
    sets: RiskSets,
    columns: usize,
    coefficients: Vec<f64>,
}

/// What the first pass finds for a block.
pub struct Start {
    pub sums: Vec<f64>,
    /// The totals of the covariates, and then of the offset, over its events.
    pub observed: Vec<f64>,
    /// Each column's largest value less its smallest, with the centre among them.
    pub range: Vec<f64>,
}

/// What follows from the sums of all blocks.
pub struct Swept {
    pub log_likelihood: f64,
    pub score: Vec<f64>,
    /// The information is the blocks' curvature less this.
    pub mean_products: Table,
    pub baseline: Baseline,
}

impl<'a> Blockwise<'a> {
    pub fn new(
        runtime: &'a Runtime,
        summary: &'a Cohort<'a>,
        likelihood: Likelihood,
        coefficients: &[f64],
    ) -> Result<Self> {
        summary.validate()?;
        let sets = RiskSets::new(summary, likelihood)?;
        let mut padded = coefficients.copy();
        padded.resize_to(Table::stride_for(coefficients.len()), 0.0);
        Ok(Self { runtime, summary, sets, columns: coefficients.len(), coefficients: padded })
    }

    /// Places some rows, which must be among those that the summary stands for, in the risk sets.
    pub fn block<'b>(&self, cohort: &'b Cohort<'b>, source: Source<'b>) -> Result<Block<'b>> {
        let layout = |own: &Cohort| {
            (own.n_times, own.stratum.count, own.censoring_group.count, own.entry.is_some())
        };
        cohort.validate()?;
        require(
            layout(cohort) == layout(self.summary),
            "the block must be of the summary's cohort",
        )?;
        let block = Block::new(&self.sets, cohort, source)?;
        require(block.columns == self.columns, "each covariate needs a coefficient")?;
        Ok(block)
    }

    /// A block's [`Sums`], in one vector.
    pub fn sums(&self, block: &mut Block) -> Result<Vec<f64>> {
        Ok(joined(&block.sums(self.runtime, &self.sets, &self.coefficients)?.parts()))
    }

    /// [`Self::sums`] and what no coefficient changes, from one reading of the covariates.
    pub fn start(&self, block: &mut Block) -> Result<Start> {
        let cohort = block.cohort;
        let stride = block.stride;
        let is_event = |row: usize| cohort.status[row] == self.sets.cause;
        let (mut sums, parts) = block.sums_visiting(
            self.runtime,
            &self.sets,
            &self.coefficients,
            || (Extent::new(self.columns), zeros(stride)),
            |(extent, observed), _, tile, _| {
                self.runtime.kernels.include(tile.values, extent);
                let rows = tile.rows.clone().zip(tile.values.chunks_exact(stride));
                for (row, values) in rows.filter(|&(row, _)| is_event(row)) {
                    add_scaled(observed, cohort.weight_of(row), values);
                }
            },
        )?;
        let mut observed = zeros(self.columns + 1);
        for (_, own) in &parts {
            add_scaled(&mut observed[..self.columns], 1.0, own);
        }
        if let Some(offset) = &cohort.offset {
            let events = (0..cohort.n_rows()).filter(|&row| is_event(row));
            observed[self.columns] = events.map(|row| cohort.weight_of(row) * offset[row]).sum();
        }
        let extents = parts.into_iter().map(|(extent, _)| extent).collect_vec();
        let range = Extent::ranges(self.columns, &extents)?;
        Ok(Start { sums: joined(&sums.parts()), observed, range })
    }

    fn sweep_of(&self, mut values: &[f64]) -> Result<Sweep> {
        let mut sums = Sums::zeros(&self.sets, self.columns);
        let size: usize = sums.parts().iter().map(|part| part.len()).sum();
        require(values.len() == size, "the sums must be of these risk sets")?;
        for part in sums.parts() {
            let (own, rest) = values.split_at(part.len());
            part.copy_from_slice(own);
            values = rest;
        }
        Sweep::new(self.runtime, &self.sets, sums)
    }

    /// From [`Self::sums`] and [`Start::observed`], each added up over all blocks.
    pub fn sweep(&self, sums: &[f64], observed: &[f64]) -> Result<Swept> {
        require(observed.len() == self.columns + 1, "the totals must be of these covariates")?;
        let sweep = self.sweep_of(sums)?;
        let (observed, offset) = observed.split_at(self.columns);
        Ok(Swept {
            log_likelihood: dot(observed, &self.coefficients) + offset[0] - sweep.log_denominator,
            score: observed
                .iter()
                .zip(&sweep.expected)
                .map(|(own, expected)| own - expected)
                .collect_vec(),
            mean_products: sweep.mean_products(self.runtime, &self.sets, None, None)?,
            baseline: Baseline::new(&self.sets, &sweep.hazard, sweep.imprecise),
        })
    }

    /// A block's curvature and, if `robust`, its [`partial_covariance`] of the score.
    pub fn curvature(
        &self,
        block: &Block,
        sums: &[f64],
        robust: bool,
    ) -> Result<(Table, Option<Table>)> {
        let runtime = self.runtime;
        let sweep = self.sweep_of(sums)?;
        let curvature = block.curvature(runtime, &sweep.exposure, &self.coefficients, None)?;
        if !robust {
            return Ok((curvature, None));
        }
        let influence = Influence::new(runtime, &self.sets, block, sweep, Integrand::default())?;
        let variance = partial_covariance(runtime, block.cohort, self.columns, &|rows, out| {
            influence.fill(runtime.kernels, &self.sets, block, &self.coefficients, rows, out);
        })?;
        Ok((curvature, Some(variance)))
    }
}
