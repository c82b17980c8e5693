//! Loops over a tile of rows, in vector instructions chosen at run time.
//!
//! A *tile* is a slice of at most [`TILE`] rows of a [`Table`], small enough to stay in the
//! first-level cache while several kernels visit it. Each kernel is written once, generic over
//! the instruction set; the portable path is the same code on one lane.

mod cross_product;
mod exp;
mod linear;
pub mod memory;
mod table;
mod window;

use std::ops::Range;

use pulp::Arch;

pub use table::Table;
pub use window::{Window, windows};

/// Rows of a table are padded to a multiple of this many values: the widest vector in use.
pub const LANES: usize = 4;
/// Rows that the kernels take at a time.
pub const TILE: usize = 128;
/// In a list of table rows: this one has none.
pub const NONE: u32 = u32::MAX;

/// Splits `rows` into consecutive ranges of at most [`TILE`] rows.
pub fn tiles(rows: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    let end = rows.end;
    rows.step_by(TILE).map(move |start| start..end.min(start + TILE))
}

/// Splits `0..n_rows` into at most `most` ranges of whole tiles, fewer if they would be too short
/// to repay a thread.
pub fn parts(n_rows: usize, most: usize) -> Vec<Range<usize>> {
    let count = most.min(n_rows / (32 * TILE)).max(1);
    let length = n_rows.div_ceil(count).next_multiple_of(TILE).max(TILE);
    (0..n_rows).step_by(length).map(|start| start..n_rows.min(start + length)).collect()
}

/// `sum += scale * values`, for single rows outside the tiled passes.
#[inline]
pub fn add_scaled(sum: &mut [f64], scale: f64, values: &[f64]) {
    for (sum, value) in sum.iter_mut().zip(values) {
        *sum += scale * value;
    }
}

/// The inner product of two single rows.
#[inline]
pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(left, right)| left * right).sum()
}

/// An instruction set, and the kernels compiled for it.
#[derive(Clone, Copy, Debug)]
pub struct Kernels(Arch);

macro_rules! dispatch {
    ($kernels:expr, $module:ident::$kernel:ident($($argument:expr),*)) => {
        match $kernels.0 {
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            Arch::V3(simd) => pulp::Simd::vectorize(
                simd,
                #[inline(always)]
                || $module::$kernel(simd, $($argument),*),
            ),
            #[cfg(target_arch = "aarch64")]
            Arch::Neon(simd) => pulp::Simd::vectorize(
                simd,
                #[inline(always)]
                || $module::$kernel(simd, $($argument),*),
            ),
            _ => $module::$kernel(pulp::Scalar, $($argument),*),
        }
    };
}

impl Kernels {
    /// The best that this processor has: AVX2 with FMA, NEON, or the portable path.
    pub fn detect() -> Self {
        Self(Arch::new())
    }

    pub fn portable() -> Self {
        Self(Arch::Scalar)
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            Arch::Scalar => "portable",
            _ if cfg!(target_arch = "aarch64") => "neon",
            _ => "avx2",
        }
    }

    /// `out[i] = tile[i] · coefficients`.
    pub fn linear_predictor(self, tile: &[f64], coefficients: &[f64], out: &mut [f64]) {
        dispatch!(self, linear::linear_predictor(tile, coefficients, out));
    }

    /// Replaces each value by its exponential.
    pub fn exp(self, values: &mut [f64]) {
        dispatch!(self, exp::exp(values));
    }

    /// `window[targets[i]] += scales[i] * tile[i]`, except where the target is [`NONE`].
    pub fn scatter(self, tile: &[f64], scales: &[f64], targets: &[u32], window: &mut Window) {
        dispatch!(self, linear::scatter(tile, scales, targets, None, window));
    }

    /// [`Self::scatter`] into the second window, while the first sums the scales themselves.
    pub fn scatter_moments(
        self,
        tile: &[f64],
        scales: &[f64],
        targets: &[u32],
        windows: (&mut Window, &mut Window),
    ) {
        dispatch!(self, linear::scatter(tile, scales, targets, Some(windows.0), windows.1));
    }

    /// `tile[i] += scales[i] * table[sources[i]]`, except where the source is [`NONE`].
    pub fn gather(self, tile: &mut [f64], scales: &[f64], sources: &[u32], table: &Table) {
        dispatch!(self, linear::gather(tile, scales, sources, table));
    }

    /// `out[i] = scales[i] * tile[i]`.
    pub fn scale(self, tile: &[f64], scales: &[f64], out: &mut [f64]) {
        dispatch!(self, linear::scale(tile, scales, out));
    }

    /// `out = tile × matrix`, where `tile` has rows of `stride` values.
    pub fn project(self, tile: &[f64], stride: usize, matrix: &Table, out: &mut [f64]) {
        dispatch!(self, linear::project(tile, stride, matrix, out));
    }

    /// Adds `Σ weights[i] tile[i]' tile[i]` to `sum`.
    pub fn cross_product(self, tile: &[f64], weights: &[f64], sum: &mut CrossProduct) {
        dispatch!(self, cross_product::add(tile, weights, sum));
    }
}

pub use cross_product::CrossProduct;
