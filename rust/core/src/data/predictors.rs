//! Linear predictors of covariates as the caller stores them, at a cost that follows their entries.

use std::ops::Range;

use super::covariates::{subtract, with_values};
use super::packing::FEWEST_SPARSE;
use super::panels::weighted_sum;
use super::{Column, Covariates, Entries};
use crate::kernels::{Kernels, TILE, Table, accelerated, dot, tiles};
use crate::lists::{Collects, Grows, zeros};
use crate::{Error, Result};

/// With more dense columns than this, a tile of them would not stay in the cache.
const MOST_IN_TILE: usize = 2048;

/// `(x - centre) · β` for each of several `β`.
pub struct Predictors<'a> {
    dense: Covariates<'a>,
    /// The number of each dense column among all, and its centre.
    columns: Vec<usize>,
    centre: Vec<f64>,
    /// Each block of entries, with its columns among all.
    sparse: Vec<(Entries<'a>, Range<usize>)>,
    /// By `β`: the coefficients of all columns, and of the dense ones.
    all: Table,
    of_dense: Table,
    /// By `β`: the predictor of the sparse columns where they are 0.
    origins: Vec<f64>,
}

impl<'a> Predictors<'a> {
    /// `coefficients` has a row for each `β`.
    pub fn new(covariates: &Covariates<'a>, centre: &[f64], coefficients: Table) -> Result<Self> {
        let mut blocks = Vec::new();
        let mut columns = Vec::new();
        let mut sparse = Vec::new();
        let mut origins = zeros(coefficients.rows());
        let mut left = 0;
        for &(block, width) in &covariates.blocks {
            let own = left..left + width;
            left += width;
            if let Column::Sparse(entries) = block
                && width >= FEWEST_SPARSE
            {
                for (at, origin) in origins.iter_mut().enumerate() {
                    *origin -= dot(&centre[own.clone()], &coefficients[at][own.clone()]);
                }
                sparse.add((entries, own));
            } else {
                blocks.add((block, width));
                columns.add_all(own);
            }
        }
        let of_dense = |at: usize, column: usize| coefficients[at][columns[column]];
        Ok(Self {
            dense: Covariates::new(covariates.n_rows(), blocks)?,
            centre: columns.iter().map(|&column| centre[column]).collect_vec(),
            of_dense: Table::from_fn(coefficients.rows(), columns.len(), of_dense),
            all: coefficients,
            columns,
            sparse,
            origins,
        })
    }

    fn load(&self, rows: Range<usize>, tile: &mut Table) -> Result<()> {
        let loaded = self.dense.load_finite(rows, &self.centre, tile.values_mut());
        loaded.map_err(|error| error.among(&self.columns))
    }

    /// The dense columns' part of predictor `at`, read in place. `scratch` has room for one row.
    fn write_wide(
        &self,
        at: usize,
        rows: Range<usize>,
        scratch: &mut Table,
        out: &mut [f64],
    ) -> Result<()> {
        out.fill(0.0);
        let mut left = 0;
        accelerated!({
            for &(block, width) in &self.dense.blocks {
                let centre = &self.centre[left..left + width];
                let coefficients = &self.of_dense[at][left..left + width];
                left += width;
                with_values!(block, values => {
                    let values = &values[rows.start * width..rows.end * width];
                    add_products(values, centre, coefficients, &mut scratch[0], out);
                }, entries => {
                    let origin = dot(centre, coefficients);
                    for (row, out) in rows.clone().zip(&mut *out) {
                        let own = entries.of(row).filter(|entry| entry.0 < width);
                        *out += own.map(|own| own.1 * coefficients[own.0]).sum::<f64>() - origin;
                    }
                });
            }
        });
        // A value that is not finite spoils its row's sum, even with a coefficient of 0.
        let mut spoilt = rows.zip(out).filter(|pair| !pair.1.is_finite());
        spoilt.try_for_each(|(row, _)| self.load(row..row + 1, scratch))
    }

    /// Writes those of some rows, by row and then `β`. It refuses values that are not finite.
    pub fn write(&self, kernels: Kernels, rows: Range<usize>, out: &mut [f64]) -> Result<()> {
        let count = self.origins.len();
        let is_wide = self.centre.len() > MOST_IN_TILE;
        let mut tile = Table::zeros(if is_wide { 1 } else { TILE }, self.centre.len());
        let mut predictors = [0.0; TILE];
        for (rows, out) in tiles(rows).zip(out.chunks_mut(TILE * count.max(1))) {
            if !is_wide {
                self.load(rows.clone(), &mut tile)?;
            }
            for (at, origin) in self.origins.iter().enumerate() {
                if is_wide {
                    self.write_wide(at, rows.clone(), &mut tile, &mut predictors[..rows.len()])?;
                } else {
                    let values = tile.tile(0..rows.len());
                    kernels.linear_predictor(values, &self.of_dense[at], &mut predictors);
                }
                for (entries, columns) in &self.sparse {
                    let coefficients = &self.all[at][columns.clone()];
                    for (row, predictor) in rows.clone().zip(&mut predictors) {
                        for (column, value) in entries.of(row).filter(|own| own.0 < columns.len()) {
                            if !value.is_finite() {
                                return Err(Error::NotFinite { column: columns.start + column });
                            }
                            *predictor += value * coefficients[column];
                        }
                    }
                }
                let outs = out.chunks_exact_mut(count);
                outs.zip(predictors).for_each(|(out, predictor)| out[at] = predictor + origin);
            }
        }
        Ok(())
    }
}

/// Adds `(row - centre) · coefficients` for each row of a block to `out`.
#[inline(always)]
fn add_products<T: Copy + Into<f64>>(
    rows: &[T],
    centre: &[f64],
    coefficients: &[f64],
    scratch: &mut [f64],
    out: &mut [f64],
) {
    if let ([centre], [by]) = (centre, coefficients) {
        return out.iter_mut().zip(rows).for_each(|(out, &own)| *out += by * (own.into() - centre));
    }
    for (out, row) in out.iter_mut().zip(rows.chunks_exact(centre.len())) {
        subtract(row, centre, scratch);
        *out += weighted_sum(coefficients, scratch, |own| own);
    }
}
