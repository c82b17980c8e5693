//! Each row's influence where effects change with time: a sum of *parts*, one for each node and
//! each shape that changes within its periods, and one for all the other shapes.

use super::parts::{Part, Parts, Role, Term};
use super::{Node, TimeShape, Varying};
use crate::Result;
use crate::kernels::{Moments, Table, add_scaled};
use crate::lists::{Collects, Copies, Grows, with_room};
use crate::risk_sets::{Block, Influence, Integrand, Sums, Sweep};
use crate::variance::Fill;

/// The merged sums of all blocks at a node's coefficients. For rows in memory it is given their
/// block, whose latest sums the stays read.
pub type SumsAt<'a> = dyn FnMut(&mut Block, &Node) -> Result<Sums> + 'a;

/// What the influence is wanted on.
pub struct Target<'a> {
    pub nodes: &'a [Node],
    pub sweep: &'a Sweep,
    /// Its loading has a row for each parameter.
    pub integrand: &'a Integrand<'a>,
}

impl Varying<'_> {
    /// Gives `finish` a function that writes the influence values of any tile of the block's rows.
    pub fn with_influence<T>(
        &self,
        block: &mut Block,
        target: &Target,
        sums_at: &mut SumsAt,
        finish: impl FnOnce(&Fill) -> Result<T>,
    ) -> Result<T> {
        let parts = self.influence(block, target, sums_at)?;
        finish(&|rows, out| parts.fill(self.runtime.kernels, self.sets, block, rows, out))
    }

    /// The parts' look-ups are kept together while they are smaller than the rows' values. Beyond
    /// that they are added, a batch at a time, into a table by row.
    pub(super) fn influence(
        &self,
        block: &mut Block,
        target: &Target,
        sums_at: &mut SumsAt,
    ) -> Result<Parts> {
        let loading = target.integrand.loading.as_ref();
        let mut parts = Parts::new(loading.map_or(self.effects.n_parameters(), Table::columns));
        for node in target.nodes {
            parts.make_room(self.runtime, self.sets, block)?;
            let mut kept = Moments::zeros(0, block.columns);
            if self.sets.kept.is_some() || self.sets.stays.is_some() {
                kept = sums_at(block, node)?.into_kept(self.sets);
            }
            if self.has_events(node) {
                self.parts(block, target, node, &kept)?.into_iter().for_each(|own| parts.add(own));
            }
        }
        Ok(parts)
    }

    /// `kept` is [`Sweep::kept`] at the node's coefficients.
    fn parts(
        &self,
        block: &Block,
        target: &Target,
        node: &Node,
        kept: &Moments,
    ) -> Result<Vec<Part>> {
        let integrand = target.integrand;
        let mut shares = self.shares(node);
        for (share, weight) in shares.iter_mut().zip(integrand.time_weights.unwrap_or_default()) {
            *share *= weight;
        }
        let terms_of = |shape: &TimeShape, factor: f64| {
            let column = |parameter| self.effects.column_of(parameter);
            let term = |&parameter: &usize| Term { parameter, column: column(parameter), factor };
            shape.parameters.iter().map(term).collect_vec()
        };
        let part = |mut terms: Vec<Term>, weights: &[f64], hazard_weights: Option<&Table>| {
            let loading = self.loading(&mut terms, integrand.loading.as_ref());
            let own = Integrand { loading, hazard_weights, time_weights: Some(weights) };
            let sweep = target.sweep.copy_with(kept.clone());
            let influence = Influence::new(self.runtime, self.sets, block, sweep, own)?;
            let role = if integrand.loading.is_none() { Role::Terms(terms) } else { Role::Whole };
            Ok(Part { coefficients: node.coefficients.copy(), influence, role })
        };
        let mut parts = with_room(self.effects.shapes().len() + 1);
        let mut steady = Vec::new();
        for shape in self.effects.shapes() {
            let values = &shape.by_period[node.periods.clone()];
            if values.iter().any(|&value| value != values[0]) {
                parts.add(part(terms_of(shape, 1.0), &self.shaped(&shares, shape), None)?);
            } else if values[0] != 0.0 {
                steady.add_all(terms_of(shape, values[0]));
            }
        }
        parts.add(part(steady, &shares, integrand.hazard_weights)?);
        Ok(parts)
    }

    /// The loading of a part, by covariate. Without one `by_parameter`, a few terms get a column
    /// each, and are changed to say so; many are quicker picked from all the covariates.
    fn loading(&self, terms: &mut [Term], by_parameter: Option<&Table>) -> Option<Table> {
        let n_columns = self.effects.n_columns();
        if let Some(by_parameter) = by_parameter {
            let mut loading = Table::zeros(n_columns, by_parameter.columns());
            for term in terms {
                add_scaled(&mut loading[term.column], term.factor, &by_parameter[term.parameter]);
            }
            return Some(loading);
        }
        if terms.len() > 4 {
            return None;
        }
        let mut loading = Table::zeros(n_columns, terms.len());
        for (at, term) in terms.iter_mut().enumerate() {
            loading[term.column][at] = 1.0;
            term.column = at;
        }
        Some(loading)
    }
}
