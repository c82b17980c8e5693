//! The rows' influence on some quantities, held as a sum of *parts* that each have fixed coefficients.

use std::ops::Range;

use super::{FittedModel, Model};
use crate::kernels::{Kernels, TILE, Table, add_scaled, try_each_tile};
use crate::lists::{Collects, Grows};
use crate::risk_sets::{Block, Influence, Linked, RiskSets};
use crate::{Result, Runtime};

/// A parameter's covariate, and the factor on that.
#[derive(Clone, Copy)]
pub(super) struct Term {
    pub parameter: usize,
    pub column: usize,
    pub factor: f64,
}

/// How a part enters the sum.
pub(super) enum Role {
    Whole,
    /// The influence's `column` goes to that of `parameter`.
    Terms(Vec<Term>),
    /// Whole, for an integrand without covariates.
    Jumps,
}

pub(super) struct Part {
    /// A padded row.
    pub coefficients: Vec<f64>,
    pub influence: Influence,
    pub role: Role,
}

pub struct Parts {
    columns: usize,
    /// By row: the sum of the parts that are no longer held.
    settled: Option<Table>,
    held: Vec<Part>,
}

impl Parts {
    pub(super) fn new(columns: usize) -> Self {
        Self { columns, settled: None, held: Vec::new() }
    }

    /// Values that are already in a table by row.
    pub fn of_values(values: Table) -> Self {
        Self { columns: values.columns(), settled: Some(values), held: Vec::new() }
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    pub(super) fn add(&mut self, part: Part) {
        self.held.add(part);
    }

    /// Settles the parts if their look-ups have outgrown the rows' values.
    pub(super) fn make_room(
        &mut self,
        runtime: &Runtime,
        sets: &RiskSets,
        block: &Block,
    ) -> Result<()> {
        let size: usize = self.held.iter().map(|part| part.influence.size()).sum();
        if size > block.cohort.n_rows() * Table::stride_for(self.columns) {
            self.settle(runtime, sets, block)?;
        }
        Ok(())
    }

    /// Adds the parts into a table by row, and lets go of their look-ups.
    pub(super) fn settle(
        &mut self,
        runtime: &Runtime,
        sets: &RiskSets,
        block: &Block,
    ) -> Result<()> {
        let new_table = || Table::zeros(block.cohort.n_rows(), self.columns);
        let mut settled = self.settled.take().unwrap_or_else(new_table);
        let stride = settled.stride();
        let visit = |(): &mut (), rows: Range<usize>, values: &mut [f64]| {
            self.add_held(runtime.kernels, sets, block, &rows, values);
            runtime.checkpoint()
        };
        try_each_tile(settled.values_mut(), stride, 32, || (), visit)?;
        self.settled = Some(settled);
        self.held.clear();
        Ok(())
    }

    /// The only part, if that is all there is to the influence.
    pub(super) fn single<'a>(
        &'a self,
        kernels: Kernels,
        sets: &'a RiskSets,
        block: &'a Block,
    ) -> Option<Linked<'a>> {
        match (&self.settled, &self.held[..]) {
            (None, [Part { coefficients, influence, role: Role::Whole | Role::Jumps }]) => {
                Some(Linked { influence, kernels, sets, block, coefficients })
            }
            _ => None,
        }
    }

    /// Writes the influence values of a tile of rows.
    pub(super) fn fill(
        &self,
        kernels: Kernels,
        sets: &RiskSets,
        block: &Block,
        rows: Range<usize>,
        out: &mut [f64],
    ) {
        let whole = self.held.iter().all(|part| matches!(part.role, Role::Whole));
        if let Some(linked) = self.single(kernels, sets, block).filter(|_| whole) {
            return linked.fill(rows, out);
        }
        match &self.settled {
            Some(values) => out.copy_from_slice(values.tile(rows.clone())),
            None => out.fill(0.0),
        }
        self.add_held(kernels, sets, block, &rows, out);
    }

    fn add_held(
        &self,
        kernels: Kernels,
        sets: &RiskSets,
        block: &Block,
        rows: &Range<usize>,
        out: &mut [f64],
    ) {
        let widest = self.held.iter().map(|part| part.influence.columns()).max().unwrap_or(0);
        let mut scratch = None;
        let stride = out.len() / rows.len();
        for Part { coefficients, influence, role } in &self.held {
            if matches!(role, Role::Jumps) {
                let linked = Linked { influence, kernels, sets, block, coefficients };
                linked.add_without_covariates(rows.clone(), out);
                continue;
            }
            let width = Table::stride_for(influence.columns());
            let scratch = scratch.get_or_insert_with(|| Table::zeros(TILE, widest));
            let own = &mut scratch.values_mut()[..rows.len() * width];
            influence.fill(kernels, sets, block, coefficients, rows.clone(), own);
            let Role::Terms(terms) = role else {
                add_scaled(out, 1.0, own);
                continue;
            };
            for (out, own) in out.chunks_exact_mut(stride).zip(own.chunks_exact(width)) {
                terms.iter().for_each(|term| out[term.parameter] += term.factor * own[term.column]);
            }
        }
    }
}

/// Each model's influence values, side by side.
#[derive(Clone, Copy)]
pub struct Abreast<'a> {
    pub models: &'a [FittedModel<'a>],
    pub parts: &'a [Parts],
}

impl<'a> Abreast<'a> {
    pub fn columns(&self) -> usize {
        self.parts.iter().map(Parts::columns).sum()
    }

    /// Writes those of a tile of rows.
    pub(super) fn fill(&self, rows: Range<usize>, out: &mut [f64]) {
        match self.parts {
            [_] => self.fill_one(0, rows, out),
            _ => self.fill_from(0, rows, out),
        }
    }

    /// The same in wider rows, from their column `first` on.
    pub(super) fn fill_from(&self, mut first: usize, rows: Range<usize>, out: &mut [f64]) {
        let stride = out.len() / rows.len();
        for (at, columns) in self.parts.iter().map(Parts::columns).enumerate() {
            let mut tile = Table::zeros(rows.len(), columns);
            self.fill_one(at, rows.clone(), tile.values_mut());
            for (row, out) in out.chunks_exact_mut(stride).enumerate() {
                out[first..first + columns].copy_from_slice(&tile[row][..columns]);
            }
            first += columns;
        }
    }

    fn fill_one(&self, at: usize, rows: Range<usize>, out: &mut [f64]) {
        let Model { runtime, sets, block, .. } = &self.models[at].model;
        self.parts[at].fill(runtime.kernels, sets, block, rows, out);
    }

    /// Each model's only part, if all have just one.
    pub(super) fn singles(&self) -> Option<Vec<Linked<'a>>> {
        let linked =
            self.models.iter().zip(self.parts).map(|(FittedModel { model, .. }, parts)| {
                parts.single(model.runtime.kernels, &model.sets, &model.block).ok_or(())
            });
        linked.try_collect_vec().ok()
    }
}
