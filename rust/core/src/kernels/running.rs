//! Sums that run along the rows of a tile, and stay in registers meanwhile.
//!
//! Columns do not affect each other, so a kernel takes as many vectors at a time as its sums fit.

use pulp::Simd;

/// Two running sums after the last row of a tile, and how to mix them on the way back from there.
pub struct Rewind<'a> {
    pub growing: &'a [f64],
    pub shrinking: &'a [f64],
    /// By row: what it is multiplied by when it joins the first sum, and when it leaves the second.
    pub joins: &'a [f64],
    pub leaves: &'a [f64],
    /// By row: its row of the result. These ascend, and the first row of each is the one that counts.
    pub slots: &'a [u32],
    /// By slot: the multiples of the two sums.
    pub mixes: &'a [[f64; 2]],
}

/// The numbers with which one row takes part in [`super::Kernels::integrate`]. They apply in this
/// order, with `x` the row and `m` the mean in its slot:
///
/// ```text
/// new    = new_from_kept × kept − new_from_future × future
/// steps += new                 latest = new + latest_stays × latest
/// past  += to_past × m         future −= from_future × m
/// result = own × x − of_mean × m + of_past × past + of_future × future + of_latest × latest − steps
/// kept  += to_kept × x
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct Factors {
    pub slot: usize,
    pub new_from_kept: f64,
    pub new_from_future: f64,
    pub latest_stays: f64,
    pub to_past: f64,
    pub from_future: f64,
    pub own: f64,
    pub of_mean: f64,
    pub of_past: f64,
    pub of_future: f64,
    pub of_latest: f64,
    pub to_kept: f64,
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
        $(while $left + $width <= vectors {
            $panel::<S, $width> $arguments;
            $left += $width;
        })*
    };
}

#[inline(always)]
fn load<S: Simd, const WIDTH: usize>(row: &[f64], left: usize) -> [S::f64s; WIDTH] {
    let vectors = &S::as_simd_f64s(row).0[left..left + WIDTH];
    std::array::from_fn(|at| vectors[at])
}

#[inline(always)]
fn store<S: Simd, const WIDTH: usize>(values: [S::f64s; WIDTH], row: &mut [f64], left: usize) {
    S::as_mut_simd_f64s(row).0[left..left + WIDTH].copy_from_slice(&values);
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
    by_panels!(sums.growing.len(), [3, 2, 1], |left| rewind_panel(simd, tile, sums, out, left));
}

#[inline(always)]
fn rewind_panel<S: Simd, const WIDTH: usize>(
    simd: S,
    tile: &[f64],
    sums: &Rewind,
    out: &mut [f64],
    left: usize,
) {
    let stride = sums.growing.len();
    let mut growing = load::<S, WIDTH>(sums.growing, left);
    let mut shrinking = load::<S, WIDTH>(sums.shrinking, left);
    let scales = sums.joins.iter().zip(sums.leaves);
    for ((row, &slot), (&joins, &leaves)) in
        tile.chunks_exact(stride).zip(sums.slots).zip(scales).rev()
    {
        let values = load::<S, WIDTH>(row, left);
        add(simd, &mut growing, joins, values);
        subtract(simd, &mut shrinking, leaves, values);
        // Every row writes, which is quicker than to ask whether it is its slot's first.
        let [first, second] = sums.mixes[slot as usize];
        let mut mixed = times(simd, first, growing);
        add(simd, &mut mixed, second, shrinking);
        store::<S, WIDTH>(mixed, &mut out[slot as usize * stride..][..stride], left);
    }
}

#[inline(always)]
pub fn integrate<S: Simd>(
    simd: S,
    tile: &[f64],
    means: &[f64],
    factors: &[Factors],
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
    factors: &[Factors],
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
    for ((row, out), by) in tile.chunks_exact(stride).zip(out.chunks_exact_mut(stride)).zip(factors)
    {
        let mut new = times(simd, by.new_from_kept, kept);
        subtract(simd, &mut new, by.new_from_future, future);
        add(simd, &mut steps, 1.0, new);
        add(simd, &mut new, by.latest_stays, latest);
        latest = new;
        let mean = load::<S, WIDTH>(&means[by.slot * stride..][..stride], left);
        add(simd, &mut past, by.to_past, mean);
        subtract(simd, &mut future, by.from_future, mean);
        let mut losses = steps;
        add(simd, &mut losses, by.of_mean, mean);
        let values = load::<S, WIDTH>(row, left);
        add(simd, &mut kept, by.to_kept, values);
        let mut gains = times(simd, by.own, values);
        add(simd, &mut gains, by.of_past, past);
        add(simd, &mut gains, by.of_future, future);
        add(simd, &mut gains, by.of_latest, latest);
        subtract(simd, &mut gains, 1.0, losses);
        store::<S, WIDTH>(gains, out, left);
    }
    store::<S, WIDTH>(steps, sums.steps, left);
    store::<S, WIDTH>(latest, sums.latest, left);
}
