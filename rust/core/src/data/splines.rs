//! The columns of a spline's basis. Each function returns them one after another.

use std::ops::Range;

use crate::error::require;
use crate::kernels::{Table, accelerated, parts};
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
    // By order, then first knot: one over the distance that so many knots span, or 0.
    let inverses = Table::from_fn(degree, knots.len(), |order, first| {
        let width = knots.get(first + order + 1).map_or(0.0, |last| last - knots[first]);
        if width > 0.0 { 1.0 / width } else { 0.0 }
    });
    let splines = Splines { knots, inverses, size };
    Ok(by_column(x.len(), size, |rows, columns| match degree {
        // The usual degree has its loops unrolled, and its values in registers.
        3 => accelerated!(splines.write(&x[rows], &mut [0.0; 4], columns)),
        _ => splines.write(&x[rows], &mut zeros(degree + 1), columns),
    }))
}

struct Splines<'a> {
    knots: &'a [f64],
    inverses: Table,
    size: usize,
}

impl Splines<'_> {
    /// `local` has room for the functions that are not 0 at one value.
    #[inline(always)]
    fn write(&self, x: &[f64], local: &mut [f64], columns: &mut [&mut [f64]]) {
        let degree = local.len() - 1;
        let inverses = self.inverses.values();
        let stride = self.inverses.stride();
        for (at, &x) in x.iter().enumerate() {
            let first = count_below(&self.knots[degree + 1..self.size], x);
            let lefts = &self.knots[first..][..=degree];
            local[0] = 1.0;
            for order in 1..=degree {
                let inverses = &inverses[(order - 1) * stride + first..][..=degree];
                let mut carried = 0.0;
                for step in 0..order {
                    let knot = degree + 1 - order + step;
                    let raised = (x - lefts[knot]) * inverses[knot] * local[step];
                    local[step] += carried - raised;
                    carried = raised;
                }
                local[order] = carried;
            }
            for (column, value) in columns[first..].iter_mut().zip(&*local) {
                column[at] = *value;
            }
        }
    }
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
