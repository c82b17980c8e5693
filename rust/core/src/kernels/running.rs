//! Sums that run along the rows of a tile, and stay in registers meanwhile.
//!
//! Columns do not affect each other, so a kernel takes as many vectors at a time as its sums fit.

use pulp::Simd;

use super::TILE;
use super::memory::prefetch;

/// Two running sums after the last row of a tile, and how to mix them on the way back from there.
pub struct Rewind<'a> {
    pub growing: &'a [f64],
    pub shrinking: Option<&'a [f64]>,
    /// By row: what it is multiplied by when it joins the first sum, and when it leaves the second.
    pub joins: &'a [f64; TILE],
    pub leaves: &'a [f64; TILE],
    /// By row: its row of the result. These ascend, and the first row of each is the one that counts.
    pub slots: &'a [u32],
    /// By slot: the multiples of the two sums.
    pub mixes: &'a [[f64; 2]; TILE + 1],
}

/// The numbers with which each row takes part in [`super::Kernels::integrate`]. They apply in this
/// order, with `x` the row and `m` the mean in its slot:
///
/// ```text
/// new    = new_from_kept × kept − new_from_future × future
/// steps += new                 latest = new + latest_stays × latest
/// past  += to_past × m         future −= from_future × m
/// result = own × x − of_mean × m + of_past × past + of_future × future + of_latest × latest − steps
/// kept  += to_kept × x
/// ```
pub struct Factors {
    pub slot: [u32; TILE],
    pub new_from_kept: [f64; TILE],
    pub new_from_future: [f64; TILE],
    pub latest_stays: [f64; TILE],
    pub to_past: [f64; TILE],
    pub from_future: [f64; TILE],
    pub own: [f64; TILE],
    pub of_mean: [f64; TILE],
    pub of_past: [f64; TILE],
    pub of_future: [f64; TILE],
    pub of_latest: [f64; TILE],
    pub to_kept: [f64; TILE],
}

impl Default for Factors {
    fn default() -> Self {
        Self {
            slot: [0; TILE],
            new_from_kept: [0.0; TILE],
            new_from_future: [0.0; TILE],
            latest_stays: [0.0; TILE],
            to_past: [0.0; TILE],
            from_future: [0.0; TILE],
            own: [0.0; TILE],
            of_mean: [0.0; TILE],
            of_past: [0.0; TILE],
            of_future: [0.0; TILE],
            of_latest: [0.0; TILE],
            to_kept: [0.0; TILE],
        }
    }
}

/// The sums of [`Factors`] before the first row of a tile, as padded rows. Only `steps` and `latest`
/// are left at their values after the last.
pub struct Integrals<'a> {
    pub past: &'a [f64],
    pub future: &'a [f64],
    pub kept: &'a [f64],
    pub steps: &'a mut [f64],
    pub latest: &'a mut [f64],
}

/// Calls `panel` for runs of the given numbers of vectors, the longest first, until all are done.
/// `left` is the first vector of the run.
macro_rules! by_panels {
    ($stride:expr, [$($width:literal),*], |$left:ident| $panel:ident $arguments:tt) => {
        let vectors = $stride / S::F64_LANES;
        let mut $left = 0;
        $(while vectors - $left >= $width {
            $panel::<S, $width> $arguments;
            $left += $width;
        })*
    };
}

#[inline(always)]
fn load<S: Simd, const WIDTH: usize>(row: &[f64], left: usize) -> [S::f64s; WIDTH] {
    let vectors = S::as_simd_f64s(&row[left * S::F64_LANES..][..WIDTH * S::F64_LANES]).0;
    std::array::from_fn(|at| vectors[at])
}

#[inline(always)]
fn store<S: Simd, const WIDTH: usize>(values: [S::f64s; WIDTH], row: &mut [f64], left: usize) {
    let own = &mut row[left * S::F64_LANES..][..WIDTH * S::F64_LANES];
    S::as_mut_simd_f64s(own).0.copy_from_slice(&values);
}

/// `sums += scale × values`.
#[inline(always)]
fn add<S: Simd, const WIDTH: usize>(
    simd: S,
    sums: &mut [S::f64s; WIDTH],
    scale: f64,
    values: [S::f64s; WIDTH],
) {
    let scale = simd.splat_f64s(scale);
    for at in 0..WIDTH {
        sums[at] = simd.mul_add_e_f64s(scale, values[at], sums[at]);
    }
}

/// `sums -= scale × values`.
#[inline(always)]
fn subtract<S: Simd, const WIDTH: usize>(
    simd: S,
    sums: &mut [S::f64s; WIDTH],
    scale: f64,
    values: [S::f64s; WIDTH],
) {
    let scale = simd.splat_f64s(scale);
    for at in 0..WIDTH {
        sums[at] = simd.negate_mul_add_e_f64s(scale, values[at], sums[at]);
    }
}

#[inline(always)]
fn times<S: Simd, const WIDTH: usize>(
    simd: S,
    scale: f64,
    mut values: [S::f64s; WIDTH],
) -> [S::f64s; WIDTH] {
    let scale = simd.splat_f64s(scale);
    for value in &mut values {
        *value = simd.mul_f64s(scale, *value);
    }
    values
}

#[inline(always)]
pub fn total<S: Simd>(simd: S, tile: &[f64], scales: &[f64], sum: &mut [f64]) {
    by_panels!(sum.len(), [8, 5, 3, 2, 1], |left| total_panel(simd, tile, scales, sum, left));
}

#[inline(always)]
fn total_panel<S: Simd, const WIDTH: usize>(
    simd: S,
    tile: &[f64],
    scales: &[f64],
    sum: &mut [f64],
    left: usize,
) {
    let mut sums = load::<S, WIDTH>(sum, left);
    for (row, &scale) in tile.chunks_exact(sum.len()).zip(scales) {
        add(simd, &mut sums, scale, load::<S, WIDTH>(row, left));
    }
    store::<S, WIDTH>(sums, sum, left);
}

#[inline(always)]
pub fn rewind<S: Simd>(simd: S, tile: &[f64], sums: &Rewind, out: &mut [f64]) {
    let stride = sums.growing.len();
    if let Some(shrinking) = sums.shrinking {
        by_panels!(stride, [3, 2, 1], |left| rewind_panel(
            simd,
            tile,
            sums,
            Some(shrinking),
            out,
            left
        ));
    } else {
        by_panels!(stride, [5, 3, 2, 1], |left| rewind_panel(simd, tile, sums, None, out, left));
    }
}

#[inline(always)]
fn rewind_panel<S: Simd, const WIDTH: usize>(
    simd: S,
    tile: &[f64],
    sums: &Rewind,
    shrinking: Option<&[f64]>,
    out: &mut [f64],
    left: usize,
) {
    let stride = sums.growing.len();
    let mut growing = load::<S, WIDTH>(sums.growing, left);
    let mut shrinking = shrinking.map(|sum| load::<S, WIDTH>(sum, left));
    for at in (0..sums.slots.len().min(TILE)).rev() {
        let slot = sums.slots[at] as usize;
        let values = load::<S, WIDTH>(&tile[at * stride..], left);
        let [first, second] = sums.mixes[slot];
        add(simd, &mut growing, sums.joins[at], values);
        let mut mixed = times(simd, first, growing);
        if let Some(shrinking) = &mut shrinking {
            subtract(simd, shrinking, sums.leaves[at], values);
            add(simd, &mut mixed, second, *shrinking);
        }
        // Every row writes, which is quicker than to ask whether it is its slot's first.
        store::<S, WIDTH>(mixed, &mut out[slot * stride..], left);
    }
}

#[inline(always)]
pub fn integrate<S: Simd>(
    simd: S,
    tile: &[f64],
    means: &[f64],
    factors: &Factors,
    sums: &mut Integrals,
    out: &mut [f64],
) {
    by_panels!(sums.past.len(), [2, 1], |left| integrate_panel(
        simd, tile, means, factors, sums, out, left
    ));
}

#[inline(always)]
fn integrate_panel<S: Simd, const WIDTH: usize>(
    simd: S,
    tile: &[f64],
    means: &[f64],
    factors: &Factors,
    sums: &mut Integrals,
    out: &mut [f64],
    left: usize,
) {
    let stride = sums.past.len();
    let mut past = load::<S, WIDTH>(sums.past, left);
    let mut future = load::<S, WIDTH>(sums.future, left);
    let mut kept = load::<S, WIDTH>(sums.kept, left);
    let mut steps = load::<S, WIDTH>(sums.steps, left);
    let mut latest = load::<S, WIDTH>(sums.latest, left);
    for (at, (row, out)) in
        (0..TILE).zip(tile.chunks_exact(stride).zip(out.chunks_exact_mut(stride)))
    {
        // Nothing else may have asked for the next tile, which is then read backwards.
        prefetch(row.as_ptr().wrapping_add(tile.len() + left * S::F64_LANES));
        let mut new = times(simd, factors.new_from_kept[at], kept);
        subtract(simd, &mut new, factors.new_from_future[at], future);
        add(simd, &mut steps, 1.0, new);
        add(simd, &mut new, factors.latest_stays[at], latest);
        latest = new;
        let mean = load::<S, WIDTH>(&means[factors.slot[at] as usize * stride..][..stride], left);
        add(simd, &mut past, factors.to_past[at], mean);
        subtract(simd, &mut future, factors.from_future[at], mean);
        let mut losses = steps;
        add(simd, &mut losses, factors.of_mean[at], mean);
        let values = load::<S, WIDTH>(row, left);
        add(simd, &mut kept, factors.to_kept[at], values);
        let mut gains = times(simd, factors.own[at], values);
        add(simd, &mut gains, factors.of_past[at], past);
        add(simd, &mut gains, factors.of_future[at], future);
        add(simd, &mut gains, factors.of_latest[at], latest);
        subtract(simd, &mut gains, 1.0, losses);
        store::<S, WIDTH>(gains, out, left);
    }
    store::<S, WIDTH>(steps, sums.steps, left);
    store::<S, WIDTH>(latest, sums.latest, left);
}
