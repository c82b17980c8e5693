//! Kernels that cost one multiplication per value of a tile.
//!
//! Rows are only a few vectors long, so the loop over a row would cost as much as its arithmetic.
//! Each kernel is therefore compiled once for each short stride, where that loop unrolls.

use pulp::Simd;

use super::memory::{prefetch, prefetch_span};
use super::{LANES, NONE, TILE, Table, Window};

/// Runs of rows with one target repay a loop of their own from about this length.
const LONG_RUN: usize = 8;
/// The values that a run sums in registers at a time.
const PANEL: usize = 32;

/// Runs `body` with `stride` as a constant where it is small.
macro_rules! unrolled {
    ($stride:ident, $body:block) => {
        unrolled!($stride, $body, [4, 8, 12, 16, 20, 24, 28, 32])
    };
    ($stride:ident, $body:block, [$($short:literal),*]) => {
        match $stride {
            $($short if !S::IS_SCALAR => {
                let $stride = $short;
                $body
            })*
            _ => $body,
        }
    };
}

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
    const ALL: [u8; TILE] = {
        let mut all = [0; TILE];
        let mut row = 0;
        while row < TILE {
            all[row] = row as u8;
            row += 1;
        }
        all
    };
    if partners.iter().fold(true, |all, &partner| all & (partner != NONE)) {
        return &ALL[..partners.len()];
    }
    let mut count = 0;
    for (row, &partner) in partners.iter().enumerate() {
        rows[count % TILE] = row as u8;
        count += usize::from(partner != NONE);
    }
    &rows[..count]
}

/// Asks for a row a little further on. Asking for a whole tile at once would wait for memory, which
/// a cross-product that follows does not, as it asks at its own pace.
#[inline(always)]
fn fetch_soon(row: &[f64]) {
    for at in (0..row.len()).step_by(8) {
        prefetch(row.as_ptr().wrapping_add(256 + at));
    }
}

#[inline(always)]
pub fn predictor<S: Simd>(simd: S, tile: &[f64], coefficients: &[f64], out: &mut [f64]) {
    let stride = coefficients.len();
    let mut sums = [[0.0; LANES]; TILE];
    unrolled!(stride, {
        let vectors = S::as_simd_f64s(&coefficients[..stride]).0;
        for (row, sums) in tile.chunks_exact(stride).zip(&mut sums) {
            fetch_soon(row);
            let mut sum = simd.splat_f64s(0.0);
            for (value, coefficient) in S::as_simd_f64s(row).0.iter().zip(vectors) {
                sum = simd.mul_add_e_f64s(*value, *coefficient, sum);
            }
            S::as_mut_simd_f64s(sums).0[0] = sum;
        }
    });
    // Adding up the lanes of several rows at once takes fewer shuffles.
    out.iter_mut().zip(&sums).for_each(|(out, [a, b, c, d])| *out = (a + b) + (c + d));
}

/// A bit for each row of a tile that is the last of a run with one target.
#[inline(always)]
fn run_ends(targets: &[u32]) -> u128 {
    let Some(last) = targets.len().checked_sub(1) else { return 0 };
    let mut flags = [0_u8; TILE];
    for ((flag, own), next) in flags.iter_mut().zip(targets).zip(&targets[1..]) {
        *flag = u8::from(own != next);
    }
    // The product brings the low bit of each of eight bytes into the highest one.
    let bits = |bytes: &[u8; 8]| {
        (u64::from_le_bytes(*bytes).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8
    };
    let words = flags.as_chunks().0;
    u128::from_le_bytes(std::array::from_fn(|word| bits(&words[word]))) | 1 << last
}

#[inline(always)]
pub fn scatter<S: Simd>(
    simd: S,
    tile: &[f64],
    scales: &[f64],
    targets: &[u32],
    window: &mut Window,
    mut totals: Option<&mut Window>,
) {
    let stride = window.stride();
    let ends = run_ends(targets);
    if ends.count_ones() as usize * LONG_RUN <= targets.len() {
        // Sorted rows come in runs with one target, which are summed in registers.
        let mut ends = ends;
        let mut start = 0;
        unrolled!(stride, {
            while ends != 0 {
                let rows = start..ends.trailing_zeros() as usize + 1;
                start = rows.end;
                ends = ends & (ends - 1);
                if targets[rows.start] == NONE {
                    continue;
                }
                let target = targets[rows.start] as usize;
                let values = &tile[rows.start * stride..rows.end * stride];
                let scales = &scales[rows];
                for (panel, out) in window.row(target, stride).chunks_mut(PANEL).enumerate() {
                    let mut sums = [0.0; PANEL];
                    for (row, &scale) in values.chunks_exact(stride).zip(scales) {
                        add_scaled(simd, &mut sums[..out.len()], scale, &row[panel * PANEL..]);
                    }
                    add_scaled(simd, out, 1.0, &sums);
                }
                if let Some(totals) = &mut totals {
                    totals.row(target, 1)[0] += super::sum(scales);
                }
            }
        });
        return;
    }
    if stride <= PANEL && !S::IS_SCALAR && ascend(targets) {
        macro_rules! for_strides {
            ($($short:literal),*) => {
                match stride {
                    $($short => scatter_short_runs::<S, $short>(simd, tile, scales, targets, window, totals),)*
                    _ => unreachable!("rows are padded"),
                }
            };
        }
        return for_strides!(4, 8, 12, 16, 20, 24, 28, 32);
    }
    let mut buffer = [0; TILE];
    let rows = linked(targets, &mut buffer).iter().map(|&row| usize::from(row));
    unrolled!(stride, {
        let cached = window.is_small();
        for row in rows.clone().filter(|_| !cached) {
            prefetch_span(window.row(targets[row] as usize, stride).as_ptr(), stride);
        }
        for row in rows.clone() {
            let sum = window.row(targets[row] as usize, stride);
            add_scaled(simd, sum, scales[row], &tile[row * stride..][..stride]);
        }
    });
    if let Some(totals) = totals {
        rows.for_each(|row| totals.row(targets[row] as usize, 1)[0] += scales[row]);
    }
}

/// Whether all rows have targets, in order.
#[inline(always)]
fn ascend(targets: &[u32]) -> bool {
    let pairs = targets.iter().zip(&targets[1..]);
    pairs.fold(true, |all, (own, next)| all & (own <= next)) & (targets.last() != Some(&NONE))
}

/// Adding each row to its target would wait on the row before. So a running sum stays in registers,
/// is cleared without a branch where a run ends, and is left in a list by run.
#[inline(always)]
fn scatter_short_runs<S: Simd, const STRIDE: usize>(
    simd: S,
    tile: &[f64],
    scales: &[f64],
    targets: &[u32],
    window: &mut Window,
    mut totals: Option<&mut Window>,
) {
    const ROWS: usize = 32;
    let mut by_run = [[0.0; STRIDE]; ROWS];
    let mut ends = [(0, 0.0); ROWS];
    let rows = tile.as_chunks::<STRIDE>().0;
    let parts = rows.chunks(ROWS).zip(scales.chunks(ROWS)).zip(targets.chunks(ROWS));
    for ((rows, scales), targets) in parts {
        // All bits where a row goes on with the run before, and none where it starts one.
        let mut masks = [0_u64; ROWS];
        for (mask, (own, before)) in masks[1..].iter_mut().zip(targets[1..].iter().zip(targets)) {
            *mask = 0_u64.wrapping_sub(u64::from(own == before));
        }
        let masks = std::hint::black_box(&masks);
        let mut sums = [0.0; STRIDE];
        let mut total = 0.0_f64;
        let mut run = ROWS - 1;
        for (((row, &scale), &mask), &target) in rows.iter().zip(scales).zip(masks).zip(targets) {
            run = (run + 1).wrapping_add(mask as usize) % ROWS;
            total = total.mul_add(f64::from_bits(mask & 1.0_f64.to_bits()), scale);
            let mask = simd.splat_f64s(f64::from_bits(mask));
            let scale = simd.splat_f64s(scale);
            for (sum, value) in
                S::as_mut_simd_f64s(&mut sums).0.iter_mut().zip(S::as_simd_f64s(row).0)
            {
                *sum = simd.mul_add_e_f64s(scale, *value, simd.and_f64s(*sum, mask));
            }
            by_run[run] = sums;
            ends[run] = (target as usize, total);
        }
        for (sums, &(target, total)) in by_run.iter().zip(&ends[..=run]) {
            let row = window.row(target, STRIDE);
            prefetch_span(row.as_ptr().wrapping_add(ROWS * STRIDE), STRIDE);
            add_scaled(simd, row, 1.0, sums);
            if let Some(totals) = &mut totals {
                totals.row(target, 1)[0] += total;
            }
        }
    }
}

#[inline(always)]
pub fn gather<S: Simd>(simd: S, tile: &mut [f64], scales: &[f64], sources: &[u32], table: &Table) {
    let stride = table.stride();
    let values = table.values();
    let mut buffer = [0; TILE];
    let rows = linked(sources, &mut buffer);
    unrolled!(stride, {
        if !sources.is_sorted() {
            for source in rows.iter().map(|&row| sources[usize::from(row)] as usize) {
                prefetch_span(values.as_ptr().wrapping_add(source * stride), stride);
            }
        }
        for &row in rows {
            let source = sources[usize::from(row)] as usize;
            let row = usize::from(row);
            let sum = &mut tile[row * stride..][..stride];
            add_scaled(simd, sum, scales[row], &values[source * stride..][..stride]);
        }
    });
}

#[inline(always)]
pub fn scale<S: Simd>(simd: S, tile: &[f64], scales: &[f64], out: &mut [f64]) {
    let stride = tile.len() / scales.len();
    unrolled!(stride, {
        for (at, &scale) in scales.iter().enumerate() {
            let row = &tile[at * stride..][..stride];
            let out = &mut out[at * stride..][..stride];
            fetch_soon(row);
            let scale = simd.splat_f64s(scale);
            for (out, value) in S::as_mut_simd_f64s(out).0.iter_mut().zip(S::as_simd_f64s(row).0) {
                *out = simd.mul_f64s(scale, *value);
            }
        }
    });
}

#[inline(always)]
pub fn add_line<S: Simd>(simd: S, tile: &mut [f64], scales: &[f64], slope: &[f64], level: &[f64]) {
    let stride = slope.len();
    unrolled!(stride, {
        let slope = S::as_simd_f64s(&slope[..stride]).0;
        let level = S::as_simd_f64s(&level[..stride]).0;
        for (row, &scale) in tile.chunks_exact_mut(stride).zip(scales) {
            let scale = simd.splat_f64s(scale);
            for ((out, slope), level) in S::as_mut_simd_f64s(row).0.iter_mut().zip(slope).zip(level)
            {
                *out = simd.add_f64s(*out, simd.mul_add_e_f64s(scale, *slope, *level));
            }
        }
    });
}

#[inline(always)]
pub fn project<S: Simd>(simd: S, tile: &[f64], matrix: &Table, out: &mut [f64]) {
    let stride = matrix.stride();
    let length = Table::stride_for(matrix.rows());
    // Long rows do not fit the registers, so four at a time go through the matrix in panels.
    let blocked =
        if stride > PANEL { (tile.len() / length).min(out.len() / stride) / 4 * 4 } else { 0 };
    let (blocks, out) = out.split_at_mut(blocked * stride);
    for (rows, out) in tile.chunks_exact(4 * length).zip(blocks.chunks_exact_mut(4 * stride)) {
        let done = project_panels::<S, 12>(simd, rows, matrix, 0, out);
        project_panels::<S, LANES>(simd, rows, matrix, done, out);
    }
    let rows = tile[blocked * length..].chunks_exact(length);
    unrolled!(stride, {
        for (row, out) in rows.zip(out.chunks_exact_mut(stride)) {
            out.fill(0.0);
            for (&value, loadings) in row.iter().zip(matrix.values().chunks_exact(stride)) {
                add_scaled(simd, out, value, loadings);
            }
        }
    });
}

/// Writes as many whole panels of four rows as fit from `first` on, and returns where they end.
#[inline(always)]
fn project_panels<S: Simd, const WIDTH: usize>(
    simd: S,
    rows: &[f64],
    matrix: &Table,
    mut first: usize,
    out: &mut [f64],
) -> usize {
    let stride = matrix.stride();
    let rows: [&[f64]; 4] =
        std::array::from_fn(|row| &rows[row * (rows.len() / 4)..][..matrix.rows()]);
    while first + WIDTH <= stride {
        let mut sums = [[0.0; WIDTH]; 4];
        for at in 0..matrix.rows() {
            let loadings = &matrix[at][first..first + WIDTH];
            for (sums, row) in sums.iter_mut().zip(rows) {
                add_scaled(simd, sums, row[at], loadings);
            }
        }
        for (row, sums) in sums.iter().enumerate() {
            out[row * stride + first..][..WIDTH].copy_from_slice(sums);
        }
        first += WIDTH;
    }
    first
}

#[inline(always)]
pub fn interleave<S: Simd>(
    simd: S,
    columns: [&[f64]; 4],
    centre: &[f64],
    out: &mut [f64],
    stride: usize,
) {
    let [a, b, c, d] = columns;
    let vectors =
        [S::as_simd_f64s(a).0, S::as_simd_f64s(b).0, S::as_simd_f64s(c).0, S::as_simd_f64s(d).0];
    let centre = [centre[0], centre[1], centre[2], centre[3]];
    let count = vectors[0].len();
    for at in 0..count {
        let mut square = [simd.splat_f64s(0.0); 4];
        for column in 0..4 {
            // The processor itself tracks too few columns to have the next tile ready.
            prefetch(columns[column].as_ptr().wrapping_add(at * S::F64_LANES + TILE));
            square[column] = simd.sub_f64s(vectors[column][at], simd.splat_f64s(centre[column]));
        }
        let square = simd.interleave_shfl_f64s(square);
        for (row, values) in square.chunks_exact(4 / S::F64_LANES).enumerate() {
            let out = &mut out[(at * S::F64_LANES + row) * stride..][..4];
            S::as_mut_simd_f64s(out).0.copy_from_slice(values);
        }
    }
    for row in count * S::F64_LANES..a.len() {
        (0..4)
            .for_each(|column| out[row * stride + column] = columns[column][row] - centre[column]);
    }
}
