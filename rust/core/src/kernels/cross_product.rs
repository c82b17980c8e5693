//! The weighted cross-product of a tall, narrow matrix.

use pulp::Simd;

use super::memory::prefetch;
use super::{LANES, TILE, Table};
use crate::lists::filled;

/// More than a tile has, so that the panels fall in different sets of the cache.
const PANEL_ROWS: usize = TILE + 2;

/// Rows up to this long are weighted in registers: a weighted copy would crowd them out of cache.
const NARROW: usize = 32;

/// A running sum of `weight × row' row`.
#[derive(Clone)]
pub struct CrossProduct {
    /// Valid on and above the diagonal.
    upper: Table,
    /// For wide rows: the current tile times its weights, in panels of [`LANES`] columns.
    weighted: Vec<[f64; LANES]>,
    /// The address of the next tile, unless that follows the current one.
    upcoming: Option<usize>,
}

impl CrossProduct {
    pub fn new(columns: usize) -> Self {
        let stride = Table::stride_for(columns);
        Self {
            upper: Table::zeros(stride, columns),
            upcoming: None,
            weighted: filled(
                [0.0; LANES],
                usize::from(stride > NARROW) * stride / LANES * PANEL_ROWS,
            ),
        }
    }

    /// A sum that starts as a symmetric matrix. `entry` is asked for its upper triangle only.
    pub fn starting_at(columns: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut sum = Self::new(columns);
        for row in 0..columns {
            for column in row..columns {
                sum.upper[row][column] = entry(row, column);
            }
        }
        sum
    }

    /// Moves a row of the symmetric matrix into `out`, and leaves zeros in that row and column.
    pub fn take_row(&mut self, row: usize, out: &mut [f64]) {
        for column in 0..self.upper.columns() {
            out[column] = std::mem::take(&mut self.upper[row.min(column)][row.max(column)]);
        }
    }

    /// Has the next product bring these values into the cache meanwhile, as many as it has itself.
    pub fn fetch_meanwhile(&mut self, values: &[f64]) {
        self.upcoming = Some(values.as_ptr().addr());
    }

    fn next_tile(&mut self, tile: &[f64]) -> *const f64 {
        self.upcoming.take().map_or(tile.as_ptr_range().end, std::ptr::without_provenance)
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

/// [`add`] in AVX-512. False, with nothing done, if the processor lacks it or the rows are too short.
#[cfg(target_arch = "x86_64")]
pub fn add_widest(tile: &[f64], weights: &[f64], sum: &mut CrossProduct) -> bool {
    use super::avx512::{Avx512, WIDE};

    let Some(avx512) = Avx512::detect().filter(|_| sum.upper.stride() >= WIDE) else {
        return false;
    };
    let ahead = sum.next_tile(tile);
    avx512.cross_product(tile, weights, ahead, &mut sum.upper);
    true
}

#[inline(always)]
pub fn add<S: Simd>(simd: S, tile: &[f64], weights: &[f64], sum: &mut CrossProduct) {
    let ahead = sum.next_tile(tile);
    let CrossProduct { upper, weighted, .. } = sum;
    let stride = upper.stride();
    let vectors = stride / S::F64_LANES;
    let mut place = Place { top: 0, left: 0, ahead, end: ahead.wrapping_add(tile.len()) };
    if stride <= NARROW {
        for top in (0..stride).step_by(LANES) {
            place.top = top;
            place.left = top / S::F64_LANES;
            while place.left < vectors {
                let rows = tile.chunks_exact(stride).zip(weights);
                let rows = rows.map(|(values, &weight)| Row {
                    values,
                    factors: &values[top..top + LANES],
                    weight: Some(weight),
                });
                // Four vectors go as two and two, since a block of one would wait on its own sums.
                let width =
                    if vectors - place.left == 4 { 2 } else { (vectors - place.left).min(3) };
                block_of(simd, width, rows, &mut place, upper);
                place.left += width;
            }
        }
        return;
    }
    for (panel, outs) in weighted.chunks_exact_mut(PANEL_ROWS).enumerate() {
        for ((out, row), &weight) in outs.iter_mut().zip(tile.chunks_exact(stride)).zip(weights) {
            let values = S::as_simd_f64s(&row[panel * LANES..(panel + 1) * LANES]).0;
            for (out, &value) in S::as_mut_simd_f64s(out).0.iter_mut().zip(values) {
                *out = simd.mul_f64s(simd.splat_f64s(weight), value);
            }
        }
    }
    // Three vectors of the tile's rows stay in cache while all panels pass them.
    for end in (1..=vectors).rev().step_by(3) {
        for panel in 0..(end * S::F64_LANES).div_ceil(LANES) {
            place.top = panel * LANES;
            place.left = end.saturating_sub(3).max(place.top / S::F64_LANES);
            let rows =
                tile.chunks_exact(stride).zip(&weighted[panel * PANEL_ROWS..][..weights.len()]);
            let rows = rows.map(|(values, factors)| Row { values, factors, weight: None });
            block_of(simd, end - place.left, rows, &mut place, upper);
        }
    }
}

struct Row<'a> {
    values: &'a [f64],
    /// The [`LANES`] factors that the values are multiplied by.
    factors: &'a [f64],
    /// Unless the factors include it.
    weight: Option<f64>,
}

#[inline(always)]
fn block_of<'a, S: Simd>(
    simd: S,
    width: usize,
    rows: impl Iterator<Item = Row<'a>>,
    place: &mut Place,
    upper: &mut Table,
) {
    match width {
        1 => block::<S, 1>(simd, rows, place, upper),
        2 => block::<S, 2>(simd, rows, place, upper),
        _ => block::<S, 3>(simd, rows, place, upper),
    }
}

/// The row and the vector at which a block starts, and how far the next tile has been fetched.
struct Place {
    top: usize,
    left: usize,
    ahead: *const f64,
    end: *const f64,
}

/// Sums a block of [`LANES`] rows by `WIDTH` vectors of the result in registers. Twelve sums, three
/// operands and one broadcast fill AVX2's sixteen.
#[inline(always)]
fn block<'a, S: Simd, const WIDTH: usize>(
    simd: S,
    rows: impl Iterator<Item = Row<'a>>,
    place: &mut Place,
    upper: &mut Table,
) {
    let stride = upper.stride();
    let top = place.top;
    let left = place.left;
    let first = left * S::F64_LANES;
    let end = (left + WIDTH) * S::F64_LANES;
    assert!(first < end && end <= stride && top + LANES <= stride);
    // The next tile arrives while this one is multiplied.
    let more = place.ahead < place.end;
    let mut ahead = place.ahead;
    let step = if more { 4 } else { 0 };
    let mut sums = [[simd.splat_f64s(0.0); WIDTH]; LANES];
    for Row { values, factors, weight } in rows {
        prefetch(ahead);
        ahead = ahead.wrapping_add(step);
        let values = S::as_simd_f64s(&values[first..end]).0;
        let mut operands: [S::f64s; WIDTH] = std::array::from_fn(|vector| values[vector]);
        if let Some(weight) = weight {
            for operand in &mut operands {
                *operand = simd.mul_f64s(*operand, simd.splat_f64s(weight));
            }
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
}
