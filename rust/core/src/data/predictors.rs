//! Linear predictors of covariates as the caller stores them, at a cost that follows their entries.

use std::ops::Range;

use super::packing::FEWEST_SPARSE;
use super::{Column, Covariates, Entries};
use crate::kernels::{Kernels, TILE, Table, dot, tiles};
use crate::lists::{Collects, Grows, zeros};
use crate::{Error, Result};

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

    /// Writes those of some rows, by row and then `β`. It refuses values that are not finite.
    pub fn write(&self, kernels: Kernels, rows: Range<usize>, out: &mut [f64]) -> Result<()> {
        let count = self.origins.len();
        let mut tile = Table::zeros(TILE, self.centre.len());
        let mut predictors = [0.0; TILE];
        for (rows, out) in tiles(rows).zip(out.chunks_mut(TILE * count.max(1))) {
            self.dense
                .load_finite(rows.clone(), &self.centre, tile.values_mut())
                .map_err(|error| error.among(&self.columns))?;
            let values = tile.tile(0..rows.len());
            for (at, origin) in self.origins.iter().enumerate() {
                kernels.linear_predictor(values, &self.of_dense[at], &mut predictors);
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
