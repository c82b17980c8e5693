//! The rows' influence on some quantities, held as a sum of *parts* that each have fixed coefficients.

use std::ops::Range;

use crate::kernels::{Kernels, TILE, Table, add_scaled, try_each_tile};
use crate::lists::Grows;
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
            (None, [Part { coefficients, influence, role: Role::Whole }]) => {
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
        if let Some(linked) = self.single(kernels, sets, block) {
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
