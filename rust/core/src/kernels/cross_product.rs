//! The weighted cross-product of a tall, narrow matrix.

use pulp::Simd;

use super::memory::prefetch;
use super::{LANES, Table};

/// A running sum of `weight × row' row`.
#[derive(Clone)]
pub struct CrossProduct {
    /// Valid on and above the diagonal.
    upper: Table,
}

impl CrossProduct {
    pub fn new(columns: usize) -> Self {
        Self { upper: Table::zeros(Table::stride_for(columns), columns) }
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
    let vectors = stride / S::F64_LANES;
    let mut place = Place { top: 0, left: 0, ahead: tile.as_ptr_range().end };
    while place.top < stride {
        place.left = place.top / S::F64_LANES;
        while place.left < vectors {
            place.left += match vectors - place.left {
                1 => block::<S, 1>(simd, tile, weights, &mut place, &mut sum.upper),
                2 | 4 => block::<S, 2>(simd, tile, weights, &mut place, &mut sum.upper),
                _ => block::<S, 3>(simd, tile, weights, &mut place, &mut sum.upper),
            };
        }
        place.top += LANES;
    }
}

/// The row and the vector at which a block starts, and how far the next tile has been fetched.
struct Place {
    top: usize,
    left: usize,
    ahead: *const f64,
}

/// Sums a block of [`LANES`] rows by `WIDTH` vectors of the result in registers, and returns
/// `WIDTH`. Twelve sums, three operands and one broadcast fill AVX2's sixteen registers.
#[inline(always)]
fn block<S: Simd, const WIDTH: usize>(
    simd: S,
    tile: &[f64],
    weights: &[f64],
    place: &mut Place,
    upper: &mut Table,
) -> usize {
    let (stride, top, left) = (upper.stride(), place.top, place.left);
    let (first, end) = (left * S::F64_LANES, (left + WIDTH) * S::F64_LANES);
    assert!(top < end && top + LANES <= stride && end <= stride);
    // Tiles follow each other in memory: the next one arrives while this one is multiplied.
    let more = place.ahead < tile.as_ptr_range().end.wrapping_add(tile.len());
    let (mut ahead, step) = (place.ahead, if more { 4 } else { 0 });
    let mut sums = [[simd.splat_f64s(0.0); WIDTH]; LANES];
    for (row, &weight) in tile.chunks_exact(stride).zip(weights) {
        prefetch(ahead);
        ahead = ahead.wrapping_add(step);
        let (values, factors) = (S::as_simd_f64s(&row[first..end]).0, &row[top..top + LANES]);
        let mut operands = [simd.splat_f64s(weight); WIDTH];
        for vector in 0..WIDTH {
            operands[vector] = simd.mul_f64s(operands[vector], values[vector]);
        }
        for lane in 0..LANES {
            let factor = simd.splat_f64s(factors[lane]);
            for vector in 0..WIDTH {
                sums[lane][vector] =
                    simd.mul_add_e_f64s(factor, operands[vector], sums[lane][vector]);
            }
        }
    }
    place.ahead = ahead;
    for lane in 0..LANES {
        let totals = &mut S::as_mut_simd_f64s(&mut upper[top + lane]).0[left..][..WIDTH];
        for vector in 0..WIDTH {
            totals[vector] = simd.add_f64s(totals[vector], sums[lane][vector]);
        }
    }
    WIDTH
}
