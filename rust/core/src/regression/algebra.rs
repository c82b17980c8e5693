//! The inverse of an information matrix, or the reason why it has none.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt;
use faer::{MatMut, Par, Spec};

use crate::kernels::Table;
use crate::lists::{Collects, refuse, zeros};
use crate::{Error, Result};

/// A parameter is redundant if the earlier ones leave it less than this share of its `scale`.
const PIVOT_TOLERANCE: f64 = 1e-12;

/// Inverts a symmetric matrix. `scale` holds the sums from which its diagonal was found by
/// subtraction, and so tells how much of it may be round-off.
pub fn invert(information: &Table, scale: &[f64]) -> Result<Table> {
    let roots: Vec<f64> =
        scale.iter().map(|scale| scale.sqrt().max(f64::MIN_POSITIVE)).collect_vec();
    let scaled = |row: usize, column: usize| information[row][column] / roots[row] / roots[column];
    let size = scale.len();
    match invert_leading(size, &scaled) {
        Ok(inverse) => Ok(Table::from_fn(size, size, |row, column| {
            inverse[row.min(column) * size + row.max(column)] / roots[row] / roots[column]
        })),
        Err(parameter) => {
            // The regression of the redundant parameter on the earlier ones shows which it repeats.
            let earlier = invert_leading(parameter, &scaled).unwrap_or_default();
            let slope = |row: usize| -> f64 {
                (0..parameter)
                    .map(|at| {
                        earlier[row.min(at) * parameter + row.max(at)] * scaled(at, parameter)
                    })
                    .sum()
            };
            let aliases =
                (0..earlier.len().isqrt()).filter(|&row| slope(row).abs() > 1e-5).collect_vec();
            Err(Error::Singular { parameter, aliases })
        }
    }
}

/// The lower triangle of the inverse of the leading block, by column; or the first redundant parameter.
fn invert_leading(
    size: usize,
    entry: &dyn Fn(usize, usize) -> f64,
) -> std::result::Result<Vec<f64>, usize> {
    let mut entries = (0..size * size).map(|at| entry(at % size, at / size)).collect_vec();
    let mut factor = MatMut::from_column_major_slice_mut(&mut entries, size, size);
    let needed = llt::factor::cholesky_in_place_scratch::<f64>(size, Par::Seq, Spec::default())
        .or(llt::inverse::inverse_scratch::<f64>(size, Par::Seq));
    let mut scratch =
        MemBuffer::try_new(needed).unwrap_or_else(|_| refuse::<u8>(needed.size_bytes()));
    let stack = MemStack::new(&mut scratch);
    let regularization = llt::factor::LltRegularization::default();
    if let Err(llt::factor::LltError::NonPositivePivot { index }) = llt::factor::cholesky_in_place(
        factor.as_mut(),
        regularization,
        Par::Seq,
        stack,
        Spec::default(),
    ) {
        // An earlier pivot may have been positive by round-off alone.
        return Err(invert_leading(index, entry).err().unwrap_or(index));
    }
    if let Some(index) = (0..size).find(|&at| factor[(at, at)].powi(2) < PIVOT_TOLERANCE) {
        return Err(index);
    }
    let mut inverse = zeros(size * size);
    let target = MatMut::from_column_major_slice_mut(&mut inverse, size, size);
    llt::inverse::inverse(target, factor.as_ref(), Par::Seq, stack);
    Ok(inverse)
}
