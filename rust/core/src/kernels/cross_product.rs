//! The weighted cross-product of a tall, narrow matrix.

use pulp::Simd;

use super::{LANES, TILE, Table, linear};

/// A running sum of `weight × row' row`.
#[derive(Clone)]
pub struct CrossProduct {
    /// Valid on and above the diagonal.
    upper: Table,
    weighted: Table,
}

impl CrossProduct {
    pub fn new(columns: usize) -> Self {
        let upper = Table::zeros(Table::stride_for(columns), columns);
        Self { upper, weighted: Table::zeros(TILE, columns) }
    }

    pub fn merge(&mut self, other: &Self) {
        super::add_scaled(self.upper.values_mut(), 1.0, other.upper.values());
    }

    /// The symmetric matrix.
    pub fn finish(&self) -> Table {
        let columns = self.upper.columns();
        Table::from_fn(columns, columns, |row, column| self.upper[row.min(column)][row.max(column)])
    }
}

#[inline(always)]
pub fn add<S: Simd>(simd: S, tile: &[f64], weights: &[f64], sum: &mut CrossProduct) {
    let stride = sum.upper.stride();
    let weighted = &mut sum.weighted.values_mut()[..tile.len()];
    linear::scale(simd, tile, weights, weighted);
    let vectors = stride / S::F64_LANES;
    for top in (0..stride).step_by(LANES) {
        let mut left = top / S::F64_LANES;
        while left < vectors {
            let corner = (top, left);
            left += match vectors - left {
                1 => block::<S, 1>(simd, tile, weighted, corner, &mut sum.upper),
                2 | 4 => block::<S, 2>(simd, tile, weighted, corner, &mut sum.upper),
                _ => block::<S, 3>(simd, tile, weighted, corner, &mut sum.upper),
            };
        }
    }
}

/// Sums a block of [`LANES`] rows by `WIDTH` vectors of the result in registers, and returns
/// `WIDTH`. Twelve sums, three operands and one broadcast fill AVX2's sixteen registers.
#[inline(always)]
fn block<S: Simd, const WIDTH: usize>(
    simd: S,
    tile: &[f64],
    weighted: &[f64],
    (top, left): (usize, usize),
    upper: &mut Table,
) -> usize {
    let stride = upper.stride();
    let first_column = left * S::F64_LANES;
    assert!(top + LANES <= stride && first_column + WIDTH * S::F64_LANES <= stride);
    let mut sums = [[simd.splat_f64s(0.0); WIDTH]; LANES];
    for (row, weighted) in tile.chunks_exact(stride).zip(weighted.chunks_exact(stride)) {
        let operands = S::as_simd_f64s(&row[first_column..][..WIDTH * S::F64_LANES]).0;
        let factors = &weighted[top..][..LANES];
        for lane in 0..LANES {
            let factor = simd.splat_f64s(factors[lane]);
            for vector in 0..WIDTH {
                sums[lane][vector] =
                    simd.mul_add_e_f64s(factor, operands[vector], sums[lane][vector]);
            }
        }
    }
    for lane in 0..LANES {
        let totals = &mut S::as_mut_simd_f64s(&mut upper[top + lane]).0[left..][..WIDTH];
        for vector in 0..WIDTH {
            totals[vector] = simd.add_f64s(totals[vector], sums[lane][vector]);
        }
    }
    WIDTH
}
