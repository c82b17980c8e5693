//! Packs covariates of which many are mostly 0: those as entries, and the others as a table.

use std::ops::Range;

use super::covariates::with_values;
use super::{Column, Covariates, EntryList, Packed};
use crate::kernels::memory::permute_rows;
use crate::kernels::{Extent, Kernels, NONE, Table, accelerated};
use crate::lists::{Collects, Grows, filled, zeros};
use crate::{Error, Result, parallel};

/// The covariates of a [`Packed`] that its table lacks.
#[derive(Debug)]
pub struct PackedEntries {
    /// The columns that the table has, ascending.
    pub dense: Vec<usize>,
    pub entries: EntryList,
}

/// What a thread keeps of its rows.
struct Notes {
    extent: Extent,
    list: EntryList,
    /// The entries of the current tile.
    found: Vec<(u32, u32, f64)>,
}

impl Covariates<'_> {
    /// [`Self::pack`] with only the `dense` columns in the table. The others' centre must be 0.
    pub(super) fn pack_split(
        &self,
        kernels: Kernels,
        order: &[u32],
        centre: Vec<f64>,
        dense: Vec<usize>,
    ) -> Result<Packed> {
        let mut places = filled(NONE, centre.len());
        let mut origin = zeros(Table::stride_for(dense.len()));
        for (at, &column) in dense.iter().enumerate() {
            places[column] = at as u32;
            origin[at] = -centre[column];
        }
        let new_notes = || Notes {
            extent: Extent::new(dense.len()),
            list: EntryList::empty(),
            found: Vec::new(),
        };
        let load = |notes: &mut Notes, rows: Range<usize>, tile: &mut [f64]| {
            notes.found.clear();
            accelerated!(self.split(rows.clone(), &places, &origin, tile, &mut notes.found));
            kernels.include(tile, &mut notes.extent);
            notes.list.add_rows(rows.len(), &notes.found);
        };
        let (table, notes) = permute_rows(self.n_rows(), dense.len(), order, new_notes, load);
        let entries = EntryList::joined(&notes.iter().map(|own| &own.list).collect_vec());
        let (range, entries) =
            parallel::join(|| ranges_of(&entries, centre.len()), || entries.take(order));
        let mut range = range?;
        let extents = notes.into_iter().map(|own| own.extent).collect_vec();
        let of_dense =
            Extent::ranges(dense.len(), &extents).map_err(|error| error.among(&dense))?;
        dense.iter().zip(of_dense).for_each(|(&column, own)| range[column] = own);
        let sparse = Some(PackedEntries { dense, entries });
        Ok(Packed { table, sparse, centre, range })
    }

    /// Writes `origin` plus the values of columns that have `places` into a tile, and lists the
    /// others that are not 0.
    #[inline(always)]
    fn split(
        &self,
        rows: Range<usize>,
        mut places: &[u32],
        origin: &[f64],
        tile: &mut [f64],
        found: &mut Vec<(u32, u32, f64)>,
    ) {
        let stride = origin.len();
        tile.chunks_exact_mut(stride).for_each(|row| row.copy_from_slice(origin));
        let mut left = 0;
        for &(block, width) in &self.blocks {
            let own = places.split_off(..width).expect("a place for each column");
            let mut put = |at: usize, column: usize, value: f64| match own.get(column) {
                Some(&NONE) if value != 0.0 => {
                    found.add((at as u32, (left + column) as u32, value));
                }
                Some(&NONE) | None => {}
                Some(&place) => tile[at * stride + place as usize] += value,
            };
            with_values!(block, values => {
                let values = &values[rows.start * width..rows.end * width];
                for (at, row) in values.chunks_exact(width).enumerate() {
                    row.iter().enumerate().for_each(|(column, &own)| put(at, column, number(own)));
                }
            }, entries => {
                for (at, row) in rows.clone().enumerate() {
                    entries.of(row).for_each(|(column, value)| put(at, column, value));
                }
            });
            left += width;
        }
    }
}

#[inline(always)]
fn number(value: impl Into<f64>) -> f64 {
    value.into()
}

/// Each column's largest value less its smallest, with 0 among them. All must be finite.
fn ranges_of(list: &EntryList, n_columns: usize) -> Result<Vec<f64>> {
    let entries = list.borrow();
    let mut low = zeros(n_columns);
    let mut high = zeros(n_columns);
    for (entry, &column) in list.columns.iter().enumerate() {
        let column = column as usize;
        let value = entries.value(entry);
        if !value.is_finite() {
            return Err(Error::NotFinite { column });
        }
        low[column] = low[column].min(value);
        high[column] = high[column].max(value);
    }
    Ok(high.iter().zip(low).map(|(high, low)| high - low).collect_vec())
}
