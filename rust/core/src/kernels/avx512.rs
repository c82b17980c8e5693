//! The cross-product in AVX-512: the one kernel that is bound by arithmetic, and not by memory.
#![allow(unsafe_code)]

use std::arch::x86_64::{
    __m512d, _mm512_fmadd_pd, _mm512_mul_pd, _mm512_set1_pd, _mm512_setzero_pd,
};

use bytemuck::cast;

use super::memory::prefetch;
use super::{LANES, Table};

/// The values in one vector.
pub const WIDE: usize = 8;

/// Proof that the processor has AVX-512.
#[derive(Clone, Copy, Debug)]
pub struct Avx512(());

impl Avx512 {
    pub fn detect() -> Option<Self> {
        is_x86_feature_detected!("avx512f").then_some(Self(()))
    }

    /// Adds `Σ weights[i] tile[i]' tile[i]` to `upper`, on and above its diagonal, and fetches as
    /// many values from `ahead`. Rows are at least [`WIDE`] long.
    #[expect(clippy::unused_self, reason = "it is the proof")]
    pub fn cross_product(
        self,
        tile: &[f64],
        weights: &[f64],
        ahead: *const f64,
        upper: &mut Table,
    ) {
        let end = ahead.wrapping_add(tile.len());
        // SAFETY: only `detect` makes a `Self`, and only if the processor has the feature.
        unsafe { add(&mut Product { tile, weights, ahead, end, upper }) }
    }
}

struct Product<'a> {
    tile: &'a [f64],
    weights: &'a [f64],
    /// How far the next tile has been fetched, and where it ends.
    ahead: *const f64,
    end: *const f64,
    upper: &'a mut Table,
}

/// Vectors are counted back from the end of a row, which may leave a margin of [`LANES`] columns.
#[target_feature(enable = "avx512f")]
fn add(product: &mut Product) {
    let stride = product.upper.stride();
    let margin = stride % WIDE;
    // Three vectors of the tile's rows stay in cache while all factors pass them.
    for end in (margin + WIDE..=stride).rev().step_by(3 * WIDE) {
        let start = end.saturating_sub(3 * WIDE).max(margin);
        for top in (margin..end).step_by(WIDE) {
            let left = start.max(top);
            match (end - left) / WIDE {
                1 => block::<WIDE, 1>(product, top, [left]),
                2 => block::<WIDE, 2>(product, top, [left, left + WIDE]),
                _ => block::<WIDE, 3>(product, top, [left, left + WIDE, left + 2 * WIDE]),
            }
        }
        // The margin's own columns take a vector that overlaps the next.
        match ((end - start) / WIDE, start == margin) {
            _ if margin == 0 => {}
            (1, _) => block::<LANES, 2>(product, 0, [0, start]),
            (2, _) => block::<LANES, 3>(product, 0, [0, start, start + WIDE]),
            (_, true) => block::<LANES, 4>(product, 0, [0, start, start + WIDE, end - WIDE]),
            (_, false) => block::<LANES, 3>(product, 0, [start, start + WIDE, end - WIDE]),
        }
    }
}

/// Sums `HEIGHT` rows of the result from `top`, for the vectors that start at `lefts`, in registers.
/// Where two vectors overlap, the columns go to the second.
#[target_feature(enable = "avx512f")]
fn block<const HEIGHT: usize, const WIDTH: usize>(
    product: &mut Product,
    top: usize,
    lefts: [usize; WIDTH],
) {
    let stride = product.upper.stride();
    assert!(stride >= WIDE && top <= stride - HEIGHT);
    assert!(lefts.iter().all(|&left| left <= stride - WIDE));
    let step = if product.ahead < product.end { WIDE } else { 0 };
    let mut ahead = product.ahead;
    let mut sums = [[_mm512_setzero_pd(); WIDTH]; HEIGHT];
    for (values, &weight) in product.tile.chunks_exact(stride).zip(product.weights) {
        prefetch(ahead);
        ahead = ahead.wrapping_add(step);
        let mut operands = [_mm512_set1_pd(weight); WIDTH];
        for vector in 0..WIDTH {
            let own: [f64; WIDE] = values[lefts[vector]..][..WIDE].try_into().unwrap();
            operands[vector] = _mm512_mul_pd(operands[vector], cast(own));
        }
        for (sums, &factor) in sums.iter_mut().zip(&values[top..][..HEIGHT]) {
            let factor = _mm512_set1_pd(factor);
            for vector in 0..WIDTH {
                sums[vector] = _mm512_fmadd_pd(factor, operands[vector], sums[vector]);
            }
        }
    }
    product.ahead = ahead;
    for row in 0..HEIGHT {
        let totals = &mut product.upper[top + row];
        for vector in 0..WIDTH {
            let left = lefts[vector];
            let own = cast::<__m512d, [f64; WIDE]>(sums[row][vector]);
            let end = lefts.get(vector + 1).map_or(left + WIDE, |&next| next);
            totals[left..end].iter_mut().zip(own).for_each(|(total, own)| *total += own);
        }
    }
}
