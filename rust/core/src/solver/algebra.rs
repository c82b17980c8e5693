//! The inverse of an information matrix, or the reason why it has none.
//!
//! The parameters are eliminated in order. Step `k` takes row and column `k` out of the matrix,
//! puts -1 in place of the pivot `d` to get a row `w`, and subtracts `w' w / d` from the matrix.
//! The pivots are the squared diagonal of Cholesky's factor `L`. Over `√d`, the entries of `w`
//! after `k` are column `k` of `L`, and the others are minus row `k` of `L⁻¹`. So what is left
//! after the last step is `-L⁻ᵀ L⁻¹`, minus the inverse.
//!
//! The subtractions of several steps make one weighted cross-product, which is nearly all the work.

use crate::kernels::{CrossProduct, Kernels, TILE, Table, accelerated, add_scaled};
use crate::lists::{Collects, zeros};
use crate::{Error, Result};

/// A parameter is redundant if the earlier ones leave it less than this share of its `scale`.
const PIVOT_TOLERANCE: f64 = 1e-12;
/// A redundant parameter repeats the earlier ones on which its slope is larger than this.
const ALIAS_SLOPE: f64 = 1e-5;
/// The steps that are subtracted at a time.
const BLOCK: usize = TILE / 2;

/// Inverts a symmetric matrix. `scale` holds the sums from which its diagonal was found by
/// subtraction, and so tells how much of it may be round-off.
pub fn invert(kernels: Kernels, information: &Table, scale: &[f64]) -> Result<Table> {
    let size = scale.len();
    let roots = scale.iter().map(|scale| scale.sqrt().max(f64::MIN_POSITIVE)).collect_vec();
    let mut matrix = CrossProduct::starting_at(size, |row, column| {
        information[row][column] / roots[row] / roots[column]
    });
    // The block's steps so far: each one's `w`, and `-1 / d`.
    let mut steps = Table::zeros(BLOCK.min(size), size);
    let mut weights = [0.0; BLOCK];
    let mut row = zeros(steps.stride());
    for first in (0..size).step_by(BLOCK) {
        let count = BLOCK.min(size - first);
        for (at, parameter) in (first..first + count).enumerate() {
            matrix.take_row(parameter, &mut row);
            accelerated!({
                for earlier in 0..at {
                    let step = &mut steps[earlier];
                    add_scaled(&mut row, weights[earlier] * step[parameter], step);
                    step[parameter] = 0.0;
                }
            });
            let pivot = std::mem::replace(&mut row[parameter], -1.0);
            if !(PIVOT_TOLERANCE..f64::INFINITY).contains(&pivot) {
                // The row starts with the slopes of its parameter's regression on the earlier ones.
                let aliases = (0..parameter).filter(|&other| row[other].abs() > ALIAS_SLOPE);
                return Err(Error::Singular { parameter, aliases: aliases.collect_vec() });
            }
            steps[at][..size].copy_from_slice(&row[..size]);
            weights[at] = -1.0 / pivot;
        }
        kernels.cross_product(steps.tile(0..count), &weights[..count], &mut matrix);
    }
    let mut inverse = matrix.finish();
    for row in 0..size {
        for (value, root) in inverse[row].iter_mut().zip(&roots) {
            // Subtracting from 0 leaves no negative zeros.
            *value = 0.0 - *value / roots[row] / root;
        }
    }
    Ok(inverse)
}
