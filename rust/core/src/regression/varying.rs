//! The partial likelihood of effects that change with time, at a cost linear in the rows.
//!
//! Each row's relative hazard is a mixture over a few [`Node`]s, so one pass for each node gives
//! the risk sets at all times: [`Varying::sweep`]. All else is linear in the hazards too, and is a
//! sum over the nodes with their shares as weights on time. What takes a [`Block`] is a sum over its
//! rows, so those of any partition add up to the whole.

use super::{Effects, Node, TimeShape};
use crate::kernels::{Table, add_scaled};
use crate::lists::{Collects, Copies, Grows, zeros};
use crate::risk_sets::{Block, Exposure, Mixture, RiskSets, Sums, Sweep};
use crate::{Result, Runtime};

/// The pairs of shapes for which each row's expected events are held at a time.
const PAIRS_AT_ONCE: usize = 24;

/// Effects, laid over the bins of some risk sets.
#[derive(Clone, Copy)]
pub struct Varying<'a> {
    pub runtime: &'a Runtime,
    pub sets: &'a RiskSets,
    pub effects: &'a Effects,
    /// By bin: [`Effects::periods_at`] its position.
    pub periods: &'a [u32],
}

impl Varying<'_> {
    /// By bin: a node's share.
    pub(super) fn shares(&self, node: &Node) -> Vec<f64> {
        let share = |&period: &u32| {
            let place = (period as usize).wrapping_sub(node.periods.start);
            node.shares.get(place).copied().unwrap_or(0.0)
        };
        self.periods.iter().map(share).collect_vec()
    }

    /// Whether any event falls in a node's periods. The hazards of one that serves only other causes'
    /// events may overflow.
    pub(super) fn has_events(&self, node: &Node) -> bool {
        let mut bins = self.periods.iter().zip(&self.sets.event_weight);
        bins.any(|(&period, &events)| events > 0.0 && node.periods.contains(&(period as usize)))
    }

    /// `weights`, which are by bin, times a shape.
    pub(super) fn shaped(&self, weights: &[f64], shape: &TimeShape) -> Vec<f64> {
        let pairs = weights.iter().zip(self.periods);
        pairs.map(|(weight, &period)| weight * shape.by_period[period as usize]).collect_vec()
    }

    /// `sums_at` gives the merged sums of all blocks at a node's coefficients.
    pub fn sweep(
        &self,
        nodes: &[Node],
        mut sums_at: impl FnMut(&Node) -> Result<Sums>,
    ) -> Result<Sweep> {
        let mut mixture = Mixture::new(self.runtime, self.sets, self.effects.n_columns());
        for node in nodes {
            mixture.add(sums_at(node)?, &self.shares(node))?;
        }
        mixture.sweep()
    }

    /// By parameter: the weighted total of its term over a block's events.
    pub fn observed(&self, block: &Block) -> Vec<f64> {
        let mut observed = zeros(self.effects.n_parameters());
        for shape in self.effects.shapes() {
            let by_bin = self.periods.iter().map(|&at| shape.by_period[at as usize]).collect_vec();
            let totals = block.event_totals(self.runtime, self.sets, Some(&by_bin));
            for &parameter in &shape.parameters {
                observed[parameter] = totals[self.effects.column_of(parameter)];
            }
        }
        observed
    }

    /// By parameter: what the score subtracts from [`Self::observed`].
    pub fn expected(&self, sweep: &Sweep) -> Vec<f64> {
        let mut expected = zeros(self.effects.n_parameters());
        for shape in self.effects.shapes() {
            let mut totals = zeros(sweep.mean.stride());
            for (bin, weight) in self.shaped(&self.sets.event_weight, shape).iter().enumerate() {
                add_scaled(&mut totals, *weight, &sweep.mean[bin]);
            }
            for &parameter in &shape.parameters {
                expected[parameter] = totals[self.effects.column_of(parameter)];
            }
        }
        expected
    }

    /// The pairs of shapes whose product is not 0 throughout, each once.
    fn pairs(&self) -> Vec<[&TimeShape; 2]> {
        let shapes = self.effects.shapes();
        let mut pairs = Vec::new();
        for (at, left) in shapes.iter().enumerate() {
            pairs.add_all(shapes[..=at].iter().map(|right| [left, right]));
        }
        pairs.retain(|[left, right]| {
            left.by_period.iter().zip(&right.by_period).any(|(left, right)| left * right != 0.0)
        });
        pairs
    }

    /// Sets the entries of `matrix` that a pair's parameters have with each other. `product` gives
    /// them for the columns that it is shown, or for all.
    fn set_block(
        &self,
        matrix: &mut Table,
        [left, right]: [&TimeShape; 2],
        product: impl FnOnce(Option<&[usize]>) -> Result<Table>,
    ) -> Result<()> {
        let effects = self.effects;
        let columns = effects.columns_of(left.parameters.iter().chain(&right.parameters));
        let product = product((columns.len() < effects.n_columns()).then_some(&columns))?;
        let place = |parameter| columns.partition_point(|&own| own < effects.column_of(parameter));
        for &row in &left.parameters {
            for &column in &right.parameters {
                matrix[row][column] = product[place(row)][place(column)];
                matrix[column][row] = matrix[row][column];
            }
        }
        Ok(())
    }

    /// Each row's expected events, by row and then for each list of shapes: times are weighted by
    /// the product of those.
    pub(super) fn expected_events(
        &self,
        block: &Block,
        nodes: &[Node],
        sweep: &Sweep,
        products: &[&[&TimeShape]],
    ) -> Result<Vec<f64>> {
        let mut expected = zeros(block.cohort.n_rows() * products.len());
        for node in nodes.iter().filter(|node| self.has_events(node)) {
            let shares = self.shares(node);
            let exposure = |shapes: &&[&TimeShape]| -> Result<Option<Exposure>> {
                let weights = shapes.iter().fold(shares.copy(), |own, by| self.shaped(&own, by));
                let counts = weights.iter().any(|&weight| weight != 0.0);
                counts
                    .then(|| sweep.weighted_exposure(self.runtime, self.sets, &weights))
                    .transpose()
            };
            let exposures = crate::parallel::try_map(products, exposure)?;
            if exposures.iter().any(Option::is_some) {
                block.add_expected(self.runtime, &node.coefficients, &exposures, &mut expected)?;
            }
        }
        Ok(expected)
    }

    /// A block's part of the information, by parameter.
    pub fn curvature(&self, block: &Block, nodes: &[Node], sweep: &Sweep) -> Result<Table> {
        let size = self.effects.n_parameters();
        let mut curvature = Table::zeros(size, size);
        for pairs in self.pairs().chunks(PAIRS_AT_ONCE) {
            let products = pairs.iter().map(|pair| &pair[..]).collect_vec();
            let expected = self.expected_events(block, nodes, sweep, &products)?;
            for (at, &pair) in pairs.iter().enumerate() {
                let mass =
                    |row: usize| block.cohort.weight_of(row) * expected[row * pairs.len() + at];
                self.set_block(&mut curvature, pair, |only| {
                    block.cross_product(self.runtime, only, &|rows, masses| {
                        masses.iter_mut().zip(rows).for_each(|(out, row)| *out = mass(row));
                    })
                })?;
            }
        }
        Ok(curvature)
    }

    /// What the information subtracts from the [`Self::curvature`] of all blocks.
    pub fn mean_products(&self, sweep: &Sweep) -> Result<Table> {
        let size = self.effects.n_parameters();
        let mut products = Table::zeros(size, size);
        for pair in self.pairs() {
            let weight = |&period: &u32| {
                pair[0].by_period[period as usize] * pair[1].by_period[period as usize]
            };
            let weights = self.periods.iter().map(weight).collect_vec();
            self.set_block(&mut products, pair, |only| {
                sweep.mean_products(self.runtime, self.sets, Some(&weights), only)
            })?;
        }
        Ok(products)
    }
}
