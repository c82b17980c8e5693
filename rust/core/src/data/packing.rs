//! The sorted, centred copy of the covariates that a fit works on.

use super::covariates::{subtract, with_values};
use super::{Column, Covariates, PackedEntries};
use crate::error::require;
use crate::kernels::memory::{permute_rows, prefetch_span};
use crate::kernels::{Extent, Kernels, TILE, Table, accelerated, part_length, parts, tiles};
use crate::lists::{Collects, zeros};
use crate::{Result, parallel};

/// The centre is found from about this many rows: it only has to keep the values small.
const CENTRE_SAMPLE: usize = 256;
/// A column is sparse if at most one in so many of those rows is not 0, which makes its centre 0.
const SPARSE_ONE_IN: usize = 8;
/// Fewer sparse columns than this are quicker in the table.
pub(super) const FEWEST_SPARSE: usize = 12;

/// Covariates in the order of a fit, less their centre.
#[derive(Debug)]
pub struct Packed {
    pub table: Table,
    pub sparse: Option<PackedEntries>,
    pub centre: Vec<f64>,
    /// Each column's largest value less its smallest.
    pub range: Vec<f64>,
}

impl Covariates<'_> {
    /// Some of the rows in `order`, evenly spread.
    fn sample(&self, order: &[u32]) -> Table {
        let origin = zeros(self.n_columns());
        let rows = order.iter().step_by(order.len() / CENTRE_SAMPLE + 1);
        let mut sample = Table::zeros(rows.len().max(1), origin.len());
        for (at, &row) in rows.enumerate() {
            self.load(row as usize..row as usize + 1, &origin, &mut sample[at]);
        }
        sample
    }

    /// A point near the middle of the rows in `order`, which outliers do not move.
    pub fn centre(&self, order: &[u32]) -> Vec<f64> {
        centre_of(&self.sample(order))
    }

    /// Copies the rows in `order`, less their [`Self::centre`], and checks that every value is
    /// finite. If it `may_split`, many sparse columns become entries.
    pub fn pack(&self, kernels: Kernels, order: &[u32], may_split: bool) -> Result<Packed> {
        let columns = self.n_columns();
        require(order.iter().all(|&row| (row as usize) < self.n_rows()), "row out of range")?;
        let sample = self.sample(order);
        let centre = centre_of(&sample);
        let is_dense = |&column: &usize| {
            let count = (0..sample.rows()).filter(|&row| sample[row][column] != 0.0).count();
            count * SPARSE_ONE_IN > sample.rows()
        };
        let dense = (0..columns).filter(is_dense).collect_vec();
        let splits = may_split && columns - dense.len() >= FEWEST_SPARSE;
        self.pack_around(kernels, order, centre, splits.then_some(dense))
    }

    /// [`Self::pack`] of rows in range, with a given centre. If only some columns are to be `dense`,
    /// that of the others must be 0.
    pub fn pack_around(
        &self,
        kernels: Kernels,
        order: &[u32],
        centre: Vec<f64>,
        dense: Option<Vec<usize>>,
    ) -> Result<Packed> {
        let columns = self.n_columns();
        require(centre.len() == columns, "the centre must have a value for each column")?;
        if let Some(dense) = dense {
            require(dense.iter().all(|&column| column < columns), "unknown column")?;
            return self.pack_split(kernels, order, centre, dense);
        }
        let by_row = match self.blocks[..] {
            [(block, _)] => with_values!(block, values => {
                Some(gather_rows(kernels, values, order, &centre))
            }, _ => None),
            _ => None,
        };
        let (table, extents) = by_row.unwrap_or_else(|| {
            let load = |extent: &mut Extent, rows, tile: &mut [f64]| {
                self.load(rows, &centre, tile);
                kernels.include(tile, extent);
            };
            permute_rows(self.n_rows(), columns, order, || Extent::new(columns), load)
        });
        Ok(Packed { range: Extent::ranges(columns, &extents)?, table, sparse: None, centre })
    }

    /// [`Packed::range`] of all rows, without the copy.
    pub fn ranges(&self, kernels: Kernels, centre: &[f64]) -> Result<Vec<f64>> {
        let extents = parallel::map(parts(self.n_rows(), parallel::threads()), |part| {
            let mut tile = Table::zeros(TILE, centre.len());
            let mut extent = Extent::new(centre.len());
            for rows in tiles(part) {
                self.load(rows, centre, tile.values_mut());
                kernels.include(tile.values(), &mut extent);
            }
            extent
        });
        Extent::ranges(centre.len(), &extents)
    }
}

fn centre_of(sample: &Table) -> Vec<f64> {
    let values_of = |column: usize| (0..sample.rows()).map(|row| sample[row][column]).collect_vec();
    (0..sample.columns()).map(|column| middle_mean(values_of(column))).collect_vec()
}

/// The mean of the middle half.
fn middle_mean(mut values: Vec<f64>) -> f64 {
    values.sort_unstable_by(f64::total_cmp);
    let middle = &values[values.len() / 4..values.len() - values.len() / 4];
    middle[0] + middle.iter().map(|value| value - middle[0]).sum::<f64>() / middle.len() as f64
}

/// [`Covariates::pack`] for values stored by row, which can be read in any order. The table is then
/// written in its own, while its fresh pages are still in cache.
fn gather_rows<T: Copy + Sync + Into<f64>>(
    kernels: Kernels,
    values: &[T],
    order: &[u32],
    centre: &[f64],
) -> (Table, Vec<Extent>) {
    const AHEAD: usize = 16;
    let width = centre.len();
    let mut table = Table::zeros(order.len(), centre.len());
    let stride = table.stride();
    let length = part_length(order.len(), 4 * parallel::threads());
    let parts = table.values_mut().chunks_mut(length * stride).zip(order.chunks(length));
    let extents = parallel::map(parts, |(out, order)| {
        let mut extent = Extent::new(width);
        accelerated!({
            for (first, tile) in (0..).step_by(TILE).zip(out.chunks_mut(TILE * stride)) {
                for (at, out) in (first..).zip(tile.chunks_exact_mut(stride)) {
                    if let Some(&upcoming) = order.get(at + AHEAD) {
                        prefetch_span(
                            values.as_ptr().wrapping_add(upcoming as usize * width),
                            width,
                        );
                    }
                    subtract(&values[order[at] as usize * width..][..width], centre, out);
                }
                kernels.include(tile, &mut extent);
            }
        });
        extent
    });

    (table, extents)
}
