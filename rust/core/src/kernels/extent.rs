//! The smallest and largest value of each column.

use pulp::Simd;

use super::Table;
use crate::lists::Collects;
use crate::{Error, Result};

/// Those of the tiles seen so far, and of 0.
pub struct Extent {
    /// Three rows: the smallest values, the largest, and NaN where any was not finite.
    table: Table,
}

impl Extent {
    pub fn new(columns: usize) -> Self {
        Self { table: Table::zeros(3, columns) }
    }

    fn merge(mut self, other: &Self) -> Self {
        for column in 0..self.table.columns() {
            self.table[0][column] = self.table[0][column].min(other.table[0][column]);
            self.table[1][column] = self.table[1][column].max(other.table[1][column]);
            self.table[2][column] += other.table[2][column];
        }
        self
    }

    /// Each column's largest value less its smallest, over several extents. All must be finite.
    pub fn ranges(columns: usize, extents: &[Self]) -> Result<Vec<f64>> {
        let Self { table } = extents.iter().fold(Self::new(columns), Self::merge);
        let range = |column: usize| {
            let finite = table[2][column] == 0.0;
            finite.then(|| table[1][column] - table[0][column]).ok_or(Error::NotFinite { column })
        };
        (0..columns).map(range).try_collect_vec()
    }
}

#[inline(always)]
pub fn include<S: Simd>(simd: S, tile: &[f64], extent: &mut Extent) {
    let vectors = extent.table.stride() / S::F64_LANES;
    let zero = simd.splat_f64s(0.0);
    let tile = S::as_simd_f64s(tile).0;
    let sums = S::as_mut_simd_f64s(extent.table.values_mut()).0;
    for at in 0..vectors {
        let mut low = sums[at];
        let mut high = sums[vectors + at];
        let mut poison = sums[2 * vectors + at];
        for row in tile.chunks_exact(vectors) {
            low = simd.min_f64s(low, row[at]);
            high = simd.max_f64s(high, row[at]);
            poison = simd.or_f64s(poison, simd.mul_f64s(row[at], zero));
        }
        sums[at] = low;
        sums[vectors + at] = high;
        sums[2 * vectors + at] = poison;
    }
}
