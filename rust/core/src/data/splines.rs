//! The columns of a spline's basis. Each function returns them one after another.

use std::ops::Range;

use crate::error::require;
use crate::kernels::{accelerated, parts};
use crate::lists::{Collects, Grows, zeros};
use crate::{Result, parallel};

/// Has threads fill `size` columns of zeros. `fill` gets some rows, and its part of each column.
fn by_column(
    n_rows: usize,
    size: usize,
    fill: impl Fn(Range<usize>, &mut [&mut [f64]]) + Sync,
) -> Vec<f64> {
    let mut values = zeros(n_rows * size);
    let mut tasks =
        parts(n_rows, parallel::threads()).into_iter().map(|rows| (rows, Vec::new())).collect_vec();
    for mut column in values.chunks_mut(n_rows.max(1)) {
        for (rows, own) in &mut tasks {
            own.add(column.split_off_mut(..rows.len()).expect("a value for each row"));
        }
    }
    parallel::for_each(tasks, |(rows, mut columns)| fill(rows, &mut columns));
    values
}

/// The number of `breaks` at or below `x`.
#[inline(always)]
fn count_below(breaks: &[f64], x: f64) -> usize {
    if breaks.len() > 16 {
        return breaks.partition_point(|&own| own <= x);
    }
    breaks.iter().map(|&own| usize::from(own <= x)).sum()
}

/// B-splines by de Boor's recurrence, on the `degree + 1` of them that are not 0 at each value.
/// Beyond the outer knots they continue their outer pieces.
pub fn b_splines(knots: &[f64], degree: usize, x: &[f64]) -> Result<Vec<f64>> {
    let size = knots.len().saturating_sub(degree.saturating_add(1));
    require(size > degree && knots.is_sorted(), "the knots must ascend, and suit the degree")?;
    Ok(by_column(x.len(), size, |rows, columns| {
        let mut local = zeros(degree + 1);
        accelerated!({
            for (at, &x) in x[rows].iter().enumerate() {
                let span = degree + count_below(&knots[degree + 1..size], x);
                local[0] = 1.0;
                for order in 1..=degree {
                    let ends = knots[span + 1 - order..].iter().zip(&knots[span + 1..]);
                    let mut carried = 0.0;
                    for (value, (left, right)) in local[..order].iter_mut().zip(ends) {
                        let rise = if left < right { (x - left) / (right - left) } else { 0.0 };
                        let own = *value;
                        *value = carried + (1.0 - rise) * own;
                        carried = rise * own;
                    }
                    local[order] = carried;
                }
                for (column, value) in columns[span - degree..].iter_mut().zip(&local) {
                    column[at] = *value;
                }
            }
        });
    }))
}

/// Cubics between `knots`, whose outer pieces go on for ever. `coefficients` is by piece, column
/// and falling power of the distance from the piece's first knot.
pub fn piecewise_cubics(knots: &[f64], coefficients: &[f64], x: &[f64]) -> Result<Vec<f64>> {
    let pieces = knots.len().saturating_sub(1);
    let cubics = coefficients.as_chunks::<4>().0;
    let size = cubics.len().checked_div(pieces).unwrap_or(0);
    let fitting = size > 0 && coefficients.len() == 4 * pieces * size;
    require(fitting && knots.is_sorted(), "the knots must ascend, and each piece have its cubics")?;
    Ok(by_column(x.len(), size, |rows, columns| {
        accelerated!({
            for (at, &x) in x[rows].iter().enumerate() {
                let piece = count_below(&knots[1..pieces], x);
                let distance = x - knots[piece];
                for (column, cubic) in columns.iter_mut().zip(&cubics[piece * size..]) {
                    column[at] = cubic.iter().fold(0.0, |value, own| value * distance + own);
                }
            }
        });
    }))
}
