//! Products of two different tall tables, for a few rows of a wide covariance matrix.

use std::ops::Range;

use crate::kernels::{Kernels, LANES, TILE, Table, accelerated, add_scaled, parts, tiles};
use crate::{Result, Runtime, parallel};

/// A running sum of `weight × left' right`. It is quickest if `left` is the narrower.
pub struct MixedProduct {
    /// The current tile of `left` times its weights, by column.
    turned: Table,
    /// Its product.
    latest: Table,
    pub sum: Table,
}

impl MixedProduct {
    pub fn new(left: usize, right: usize) -> Self {
        let padded = left.next_multiple_of(LANES);
        Self {
            turned: Table::zeros(padded, TILE),
            latest: Table::zeros(padded, right),
            sum: Table::zeros(left, right),
        }
    }

    /// Adds a row for each weight. `left` holds just so many, and any further columns that they
    /// have are ignored. `right` has [`TILE`] rows.
    pub fn add(&mut self, kernels: Kernels, left: &[f64], weights: &[f64], right: &Table) {
        let stride = left.len() / weights.len();
        for column in 0..self.sum.rows() {
            let (used, spare) = self.turned[column].split_at_mut(weights.len());
            for ((out, row), weight) in used.iter_mut().zip(left.chunks_exact(stride)).zip(weights)
            {
                *out = weight * row[column];
            }
            spare.fill(0.0);
        }
        kernels.project(self.turned.values(), right, self.latest.values_mut());
        accelerated!(add_scaled(self.sum.values_mut(), 1.0, self.latest.values()));
    }
}

/// Adds up the products that `add_tile` forms for each tile of `rows`. It is lent a table for the
/// tile's `right` columns.
pub fn mixed_product(
    runtime: &Runtime,
    rows: Range<usize>,
    left: usize,
    right: usize,
    add_tile: &(dyn Fn(Range<usize>, &mut Table, &mut MixedProduct) + Sync),
) -> Result<Table> {
    let sums = parallel::try_map(parts(rows.len(), 4 * runtime.threads()), |part| {
        let mut product = MixedProduct::new(left, right);
        let mut tile = Table::zeros(TILE, right);
        for own in tiles(rows.start + part.start..rows.start + part.end) {
            runtime.checkpoint()?;
            add_tile(own, &mut tile, &mut product);
        }
        Ok(product.sum)
    })?;
    let mut total = Table::zeros(left, right);
    sums.iter().for_each(|sum| add_scaled(total.values_mut(), 1.0, sum.values()));
    Ok(total)
}

/// `left' right`, for tables with the same rows.
pub fn table_mixed_product(runtime: &Runtime, left: &Table, right: &Table) -> Result<Table> {
    let add_tile = |rows: Range<usize>, tile: &mut Table, product: &mut MixedProduct| {
        let values = left.tile(rows.clone());
        if values.iter().any(|&value| value != 0.0) {
            let others = right.tile(rows.clone());
            tile.values_mut()[..others.len()].copy_from_slice(others);
            product.add(runtime.kernels, values, &[1.0; TILE][..rows.len()], tile);
        }
    };
    mixed_product(runtime, 0..left.rows(), left.columns(), right.columns(), &add_tile)
}
