//! Products of two different tall tables, for a few rows of a wide covariance matrix.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use crate::kernels::{Kernels, LANES, TILE, Table, add_scaled, parts, tiles};
use crate::lists::filled;
use crate::{Result, Runtime, parallel};

/// A running sum of `weight × left' right`.
pub struct MixedProduct {
    /// The current tile of `left` times its weights, in panels of [`LANES`] columns.
    panels: Vec<[f64; LANES]>,
    /// With a row for each column of the panels.
    padded: Table,
    left: usize,
}

impl MixedProduct {
    pub fn new(left: usize, right: usize) -> Self {
        let n_panels = left.div_ceil(LANES);
        let panels = filled([0.0; LANES], n_panels * TILE);
        Self { panels, padded: Table::zeros(n_panels * LANES, right), left }
    }

    /// Adds a tile of each table, with a weight for each of its rows.
    pub fn add(&mut self, kernels: Kernels, left: &[f64], weights: &[f64], right: &[f64]) {
        kernels.arch.dispatch(Addition { product: self, left, weights, right });
    }

    pub fn finish(&self) -> Table {
        Table::from_fn(self.left, self.padded.columns(), |row, column| self.padded[row][column])
    }
}

struct Addition<'a> {
    product: &'a mut MixedProduct,
    left: &'a [f64],
    weights: &'a [f64],
    right: &'a [f64],
}

impl WithSimd for Addition<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { product: MixedProduct { panels, padded, left: columns }, left, weights, right } =
            self;
        let rows = left.chunks_exact(Table::stride_for(*columns)).zip(weights);
        for (panel, outs) in panels.chunks_exact_mut(TILE).enumerate() {
            for (out, (row, weight)) in outs.iter_mut().zip(rows.clone()) {
                *out = row.as_chunks::<LANES>().0[panel].map(|value| weight * value);
            }
        }
        // Three vectors of `right` stay in cache while all panels pass them.
        let vectors = padded.stride() / S::F64_LANES;
        for first in (0..vectors).step_by(3) {
            let outs = padded.values_mut().chunks_exact_mut(LANES * vectors * S::F64_LANES);
            for (panel, out) in panels.chunks_exact(TILE).zip(outs) {
                let panel = &panel[..weights.len()];
                match vectors - first {
                    1 => add_block::<S, 1>(simd, panel, right, first, out),
                    2 => add_block::<S, 2>(simd, panel, right, first, out),
                    _ => add_block::<S, 3>(simd, panel, right, first, out),
                }
            }
        }
    }
}

/// Sums `WIDTH` vectors, from `first` on, of a panel's rows of the product in registers.
#[inline(always)]
fn add_block<S: Simd, const WIDTH: usize>(
    simd: S,
    panel: &[[f64; LANES]],
    right: &[f64],
    first: usize,
    out: &mut [f64],
) {
    let stride = out.len() / LANES;
    let columns = first * S::F64_LANES..(first + WIDTH) * S::F64_LANES;
    assert!(columns.start < columns.end && columns.end <= stride);
    let mut sums = [[simd.splat_f64s(0.0); WIDTH]; LANES];
    for (factors, row) in panel.iter().zip(right.chunks_exact(stride)) {
        let values = S::as_simd_f64s(&row[columns.clone()]).0;
        let values: [S::f64s; WIDTH] = std::array::from_fn(|vector| values[vector]);
        for lane in 0..LANES {
            let factor = simd.splat_f64s(factors[lane]);
            for vector in 0..WIDTH {
                sums[lane][vector] =
                    simd.mul_add_e_f64s(factor, values[vector], sums[lane][vector]);
            }
        }
    }
    for (sums, out) in sums.iter().zip(out.chunks_exact_mut(stride)) {
        for (out, &sum) in S::as_mut_simd_f64s(&mut out[columns.clone()]).0.iter_mut().zip(sums) {
            *out = simd.add_f64s(*out, sum);
        }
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
        Ok(product.finish())
    })?;
    let mut total = Table::zeros(left, right);
    sums.iter().for_each(|sum| add_scaled(total.values_mut(), 1.0, sum.values()));
    Ok(total)
}

/// `left' right`, for tables with the same rows.
pub fn table_mixed_product(runtime: &Runtime, left: &Table, right: &Table) -> Result<Table> {
    let add_tile = |rows: Range<usize>, _: &mut Table, product: &mut MixedProduct| {
        let left = left.tile(rows.clone());
        let right = right.tile(rows.clone());
        if [left, right].iter().all(|tile| tile.iter().any(|&value| value != 0.0)) {
            product.add(runtime.kernels, left, &[1.0; TILE][..rows.len()], right);
        }
    };
    mixed_product(runtime, 0..left.rows(), left.columns(), right.columns(), &add_tile)
}
