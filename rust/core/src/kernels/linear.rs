//! Kernels that cost one multiplication per value of a tile.

use pulp::Simd;

use super::memory::prefetch;
use super::{NONE, TILE, Table, Window};

#[inline(always)]
fn add_scaled<S: Simd>(simd: S, sum: &mut [f64], scale: f64, values: &[f64]) {
    let scale = simd.splat_f64s(scale);
    for (sum, value) in S::as_mut_simd_f64s(sum).0.iter_mut().zip(S::as_simd_f64s(values).0) {
        *sum = simd.mul_add_e_f64s(scale, *value, *sum);
    }
}

/// The rows of a tile that have a partner in a table, found without a branch per row: which
/// rows had an event is not something that the processor can predict.
#[inline(always)]
fn linked<'a>(partners: &[u32], rows: &'a mut [u8; TILE]) -> &'a [u8] {
    let mut count = 0;
    for (row, &partner) in partners.iter().enumerate() {
        rows[count] = row as u8;
        count += usize::from(partner != NONE);
    }
    &rows[..count]
}

#[inline(always)]
pub fn linear_predictor<S: Simd>(simd: S, tile: &[f64], coefficients: &[f64], out: &mut [f64]) {
    let vectors = S::as_simd_f64s(coefficients).0;
    for (row, out) in tile.chunks_exact(coefficients.len()).zip(out) {
        let mut sum = simd.splat_f64s(0.0);
        for (value, coefficient) in S::as_simd_f64s(row).0.iter().zip(vectors) {
            // Tiles follow each other in memory: ask for the next while this one is in use.
            prefetch(std::ptr::from_ref(value).cast::<f64>().wrapping_add(tile.len()));
            sum = simd.mul_add_e_f64s(*value, *coefficient, sum);
        }
        *out = simd.reduce_sum_f64s(sum);
    }
}

#[inline(always)]
pub fn scatter<S: Simd>(
    simd: S,
    tile: &[f64],
    scales: &[f64],
    targets: &[u32],
    mut totals: Option<&mut Window>,
    window: &mut Window,
) {
    let stride = window.stride();
    for &row in linked(targets, &mut [0; TILE]) {
        let row = usize::from(row);
        let values = &tile[row * stride..][..stride];
        add_scaled(simd, window.row(targets[row] as usize), scales[row], values);
        if let Some(totals) = &mut totals {
            totals.row(targets[row] as usize)[0] += scales[row];
        }
    }
}

#[inline(always)]
pub fn gather<S: Simd>(simd: S, tile: &mut [f64], scales: &[f64], sources: &[u32], table: &Table) {
    let stride = table.stride();
    for &row in linked(sources, &mut [0; TILE]) {
        let row = usize::from(row);
        let sum = &mut tile[row * stride..][..stride];
        add_scaled(simd, sum, scales[row], &table[sources[row] as usize]);
    }
}

#[inline(always)]
pub fn scale<S: Simd>(simd: S, tile: &[f64], scales: &[f64], out: &mut [f64]) {
    let stride = tile.len() / scales.len();
    let rows = tile.chunks_exact(stride).zip(out.chunks_exact_mut(stride));
    for ((row, out), &scale) in rows.zip(scales) {
        let scale = simd.splat_f64s(scale);
        for (out, value) in S::as_mut_simd_f64s(out).0.iter_mut().zip(S::as_simd_f64s(row).0) {
            *out = simd.mul_f64s(scale, *value);
        }
    }
}

#[inline(always)]
pub fn project<S: Simd>(simd: S, tile: &[f64], stride: usize, matrix: &Table, out: &mut [f64]) {
    for (row, out) in tile.chunks_exact(stride).zip(out.chunks_exact_mut(matrix.stride())) {
        out.fill(0.0);
        for (column, &value) in row[..matrix.rows()].iter().enumerate() {
            add_scaled(simd, out, value, &matrix[column]);
        }
    }
}
