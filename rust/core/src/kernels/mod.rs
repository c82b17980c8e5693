//! Loops over a tile of rows, in vector instructions chosen at run time.
//!
//! A *tile* is a slice of at most [`TILE`] rows of a [`Table`], small enough to stay in the
//! first-level cache while several kernels visit it. Each kernel is written once, generic over
//! the instruction set; the portable path is the same code on one lane.

mod allocator;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod cross_product;
mod exp;
mod extent;
mod linear;
pub mod memory;
mod mix;
mod moments;
mod nodes;
mod radix;
mod running;
mod table;
mod tally;
mod window;

use std::convert::Infallible;
use std::ops::Range;

use crate::lists::Collects;
use crate::parallel;

pub use crate::runtime::Kernels;
pub use allocator::HugePages;
pub use cross_product::CrossProduct;
pub use extent::Extent;
pub(crate) use mix::mix;
pub use moments::{MomentWindow, Moments, reach};
pub(crate) use nodes::Nodes;
pub use radix::sort_by_bits;
pub use running::{Factors, Integrals, Rewind};
pub use table::Table;
pub use tally::tally;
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
    let length = part_length(n_rows, most);
    (0..n_rows).step_by(length).map(|start| start..n_rows.min(start + length)).collect_vec()
}

/// The length of each of the [`parts`] but the last.
pub fn part_length(n_rows: usize, most: usize) -> usize {
    let count = most.min(n_rows / (32 * TILE)).max(1);
    n_rows.div_ceil(count).next_multiple_of(TILE).max(TILE)
}

/// Has threads visit the tiles of a table whose rows are `width` long. `visit` gets the numbers of
/// a tile's rows, and their values. No thread takes fewer than `least` tiles.
pub fn for_each_tile(
    values: &mut [f64],
    width: usize,
    least: usize,
    visit: impl Fn(Range<usize>, &mut [f64]) + Sync,
) {
    let visit = |(): &mut (), rows, values: &mut [f64]| {
        visit(rows, values);
        Ok::<_, Infallible>(())
    };
    let Ok(()) = try_each_tile(values, width, least, || (), visit);
}

/// [`for_each_tile`] for visits that need a scratch, and may fail.
pub fn try_each_tile<Scratch, E: Send>(
    values: &mut [f64],
    width: usize,
    least: usize,
    new_scratch: impl Fn() -> Scratch + Sync,
    visit: impl Fn(&mut Scratch, Range<usize>, &mut [f64]) -> Result<(), E> + Sync,
) -> Result<(), E> {
    let width = width.max(1);
    let n_tiles = (values.len() / width).div_ceil(TILE);
    let length = parallel::chunk_length(n_tiles, least) * TILE;
    parallel::try_for_each(values.chunks_mut(length * width).enumerate(), |(chunk, values)| {
        let mut scratch = new_scratch();
        let rows = chunk * length..chunk * length + values.len() / width;
        let mut own = tiles(rows).zip(values.chunks_mut(TILE * width));
        own.try_for_each(|(rows, values)| visit(&mut scratch, rows, values))
    })
}

/// Runs plain code with the best instructions that the processor has, which changes no result.
/// The body is a closure's, and only the functions that it inlines gain.
macro_rules! accelerated {
    ($body:expr) => {
        pulp::Arch::new().dispatch($crate::kernels::once(
            #[inline(always)]
            || $body,
        ))
    };
}
pub(crate) use accelerated;

/// Fixes a closure's kind. One that could be called again is called through a shim, which is not
/// inlined if the body is large, and the body then lacks the caller's target features.
#[inline(always)]
pub(crate) fn once<T, F: FnOnce() -> T>(closure: F) -> F {
    closure
}

/// `sum += scale * values`, for single rows outside the tiled passes.
#[inline(always)]
pub fn add_scaled(sum: &mut [f64], scale: f64, values: &[f64]) {
    update(sum, values, |sum, value| sum + scale * value);
}

/// `own[i] = rule(own[i], other[i])`, as far as both reach, in steps that suit short rows.
#[inline(always)]
pub fn update<T: Copy>(own: &mut [f64], other: &[T], rule: impl Fn(f64, T) -> f64) {
    let length = own.len().min(other.len());
    let own = own[..length].as_chunks_mut::<LANES>();
    let other = other[..length].as_chunks::<LANES>();
    for (own, other) in own.0.iter_mut().zip(other.0) {
        *own = std::array::from_fn(|lane| rule(own[lane], other[lane]));
        // Keeps the compiler from unrolling for long rows, and leaving short ones to scalar code.
        std::hint::black_box(());
    }
    for (own, &other) in own.1.iter_mut().zip(other.1) {
        *own = rule(*own, other);
    }
}

/// The sum of a tile's values, in chains that run side by side.
#[inline(always)]
pub fn sum(values: &[f64]) -> f64 {
    let (chunks, rest) = values.as_chunks::<8>();
    let mut sums = [0.0; 8];
    chunks.iter().for_each(|chunk| sums = std::array::from_fn(|lane| sums[lane] + chunk[lane]));
    sums.iter().chain(rest).sum()
}

/// The inner product of two single rows.
#[inline]
pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(left, right)| left * right).sum()
}

/// Calls a kernel with the chosen instruction set. It goes through a struct because a closure is
/// not reliably inlined into the function that has the target features.
macro_rules! dispatch {
    ($kernels:expr, $module:ident::$kernel:ident($($name:ident: $kind:ty),*)) => {{
        struct Call<'a, 'b> {
            $($name: $kind,)*
            marker: std::marker::PhantomData<(&'a (), &'b ())>,
        }
        impl<'a, 'b> pulp::WithSimd for Call<'a, 'b> {
            type Output = ();

            #[inline(always)]
            fn with_simd<S: pulp::Simd>(self, simd: S) {
                $module::$kernel(simd, $(self.$name),*);
            }
        }
        $kernels.arch.dispatch(Call { $($name,)* marker: std::marker::PhantomData })
    }};
}

impl Kernels {
    /// `out[i] = tile[i] · coefficients`.
    pub fn linear_predictor(self, tile: &[f64], coefficients: &[f64], out: &mut [f64]) {
        dispatch!(self, linear::predictor(tile: &'a [f64], coefficients: &'a [f64], out: &'a mut [f64]));
    }

    /// Writes four columns, less `centre`, at the start of rows that are `stride` apart.
    pub fn interleave(self, columns: [&[f64]; 4], centre: &[f64], out: &mut [f64], stride: usize) {
        dispatch!(self, linear::interleave(
            columns: [&'a [f64]; 4], centre: &'a [f64], out: &'a mut [f64], stride: usize
        ));
    }

    /// Widens `extent` to take in the tile.
    pub fn include(self, tile: &[f64], extent: &mut Extent) {
        dispatch!(self, extent::include(tile: &'a [f64], extent: &'a mut Extent));
    }

    /// Replaces each value by its exponential.
    pub fn exp(self, values: &mut [f64]) {
        dispatch!(self, exp::exp(values: &'a mut [f64]));
    }

    /// `window[targets[i]] += scales[i] * tile[i]`, and `totals[targets[i]] += scales[i]`, unless
    /// the target is [`NONE`].
    pub fn scatter<'w>(
        self,
        tile: &[f64],
        scales: &[f64],
        targets: &[u32],
        window: &mut Window<'w>,
        totals: Option<&mut Window<'w>>,
    ) {
        dispatch!(self, linear::scatter(
            tile: &'a [f64], scales: &'a [f64], targets: &'a [u32],
            window: &'a mut Window<'b>, totals: Option<&'a mut Window<'b>>
        ));
    }

    /// `tile[i] += scales[i] * table[sources[i]]`, unless the source is [`NONE`].
    pub fn gather(self, tile: &mut [f64], scales: &[f64], sources: &[u32], table: &Table) {
        dispatch!(self, linear::gather(
            tile: &'a mut [f64], scales: &'a [f64], sources: &'a [u32], table: &'a Table
        ));
    }

    /// `out[i] = scales[i] * tile[i]`.
    pub fn scale(self, tile: &[f64], scales: &[f64], out: &mut [f64]) {
        dispatch!(self, linear::scale(tile: &'a [f64], scales: &'a [f64], out: &'a mut [f64]));
    }

    /// `tile[i] += scales[i] * slope + level`.
    pub fn add_line(self, tile: &mut [f64], scales: &[f64], slope: &[f64], level: &[f64]) {
        dispatch!(self, linear::add_line(
            tile: &'a mut [f64], scales: &'a [f64], slope: &'a [f64], level: &'a [f64]
        ));
    }

    /// `out = tile × matrix`.
    pub fn project(self, tile: &[f64], matrix: &Table, out: &mut [f64]) {
        dispatch!(self, linear::project(tile: &'a [f64], matrix: &'a Table, out: &'a mut [f64]));
    }

    /// Adds `Σ scales[i] tile[i]` to a padded row.
    pub fn total(self, tile: &[f64], scales: &[f64], sum: &mut [f64]) {
        dispatch!(self, running::total(tile: &'a [f64], scales: &'a [f64], sum: &'a mut [f64]));
    }

    /// Goes through a tile from its last row to its first, and writes mixes of two running sums.
    pub fn rewind(self, tile: &[f64], sums: &Rewind, out: &mut [f64]) {
        dispatch!(self, running::rewind(tile: &'a [f64], sums: &'a Rewind<'b>, out: &'a mut [f64]));
    }

    /// Goes through a tile from its first row to its last, and writes each one's result.
    pub fn integrate(
        self,
        tile: &[f64],
        means: &[f64],
        factors: &Factors,
        sums: &mut Integrals,
        out: &mut [f64],
    ) {
        dispatch!(self, running::integrate(
            tile: &'a [f64], means: &'a [f64], factors: &'a Factors,
            sums: &'a mut Integrals<'b>, out: &'a mut [f64]
        ));
    }

    /// Adds `Σ weights[i] tile[i]' tile[i]` to `sum`.
    pub fn cross_product(self, tile: &[f64], weights: &[f64], sum: &mut CrossProduct) {
        #[cfg(target_arch = "x86_64")]
        if self.widest && cross_product::add_widest(tile, weights, sum) {
            return;
        }
        dispatch!(self, cross_product::add(tile: &'a [f64], weights: &'a [f64], sum: &'a mut CrossProduct));
    }
}
