//! Where a block's covariates are, and the arithmetic on a tile of them.

use std::ops::Range;

use crate::data::{Cohort, Covariates, Entries, Packed};
use crate::error::require;
use crate::kernels::{
    CrossProduct, Kernels, MomentWindow, NONE, TILE, Table, accelerated, add_scaled, parts, sum,
    tiles, update,
};
use crate::lists::zeros;
use crate::variance::{Selection, cross_product};
use crate::{Result, Runtime, parallel};

#[derive(Clone, Copy)]
pub enum Source<'a> {
    /// Centred, in padded rows of this many columns.
    Packed(&'a [f64], usize),
    /// Centred, with many columns that are mostly 0.
    Split(Split<'a>),
    /// As the caller stores them, with their centre: for a single pass, packing would not pay.
    Given(&'a Covariates<'a>, &'a [f64]),
}

/// Padded rows of the `dense` columns, and entries for the others: at most one by row and column.
#[derive(Clone, Copy)]
pub struct Split<'a> {
    pub columns: usize,
    pub dense: &'a [usize],
    pub values: &'a [f64],
    pub entries: Entries<'a>,
}

/// A tile's rows, and their centred covariates.
pub struct Tile<'a> {
    pub rows: Range<usize>,
    pub values: &'a [f64],
}

/// Writes a number for each row of a tile, given as [`Source::dense_tile`].
pub type Masses<'a> = dyn Fn(&Tile, &mut [f64]) + Sync + 'a;

impl<'a> Source<'a> {
    pub fn of(packed: &'a Packed) -> Self {
        let columns = packed.centre.len();
        let values = packed.table.values();
        packed.sparse.as_ref().map_or(Self::Packed(values, columns), |own| {
            Self::Split(Split { columns, dense: &own.dense, values, entries: own.entries.borrow() })
        })
    }

    pub fn columns(&self) -> usize {
        match *self {
            Self::Packed(_, columns) | Self::Split(Split { columns, .. }) => columns,
            Self::Given(_, centre) => centre.len(),
        }
    }

    /// The columns of [`Self::dense_tile`].
    pub fn dense_columns(&self) -> usize {
        self.split().map_or(self.columns(), |split| split.dense.len())
    }

    pub fn split(&self) -> Option<&Split<'a>> {
        if let Self::Split(split) = self { Some(split) } else { None }
    }

    /// The padded rows that are stored, if any are.
    pub fn dense_values(&self) -> &'a [f64] {
        match *self {
            Self::Packed(values, _) | Self::Split(Split { values, .. }) => values,
            Self::Given(..) => &[],
        }
    }

    pub fn validate(&self, n_rows: usize) -> Result<()> {
        let length = n_rows * Table::stride_for(self.dense_columns());
        let matching = match *self {
            Self::Packed(values, _) => values.len() == length,
            Self::Split(Split { columns, dense, values, entries }) => {
                entries.validate(n_rows)?;
                let end = entries.columns.iter().max().map_or(0, |&last| last as usize + 1);
                values.len() == length && end <= columns && dense.iter().all(|&own| own < columns)
            }
            Self::Given(given, centre) => {
                (given.n_rows(), given.n_columns()) == (n_rows, centre.len())
            }
        };
        require(matching, "covariates must match the rows")
    }

    /// The columns that are not entries. `scratch` is used only if they are not packed.
    #[inline(always)]
    pub fn dense_tile<'b>(
        &'b self,
        rows: Range<usize>,
        scratch: &'b mut Option<Table>,
    ) -> Tile<'b> {
        let stride = Table::stride_for(self.dense_columns());
        let values = match *self {
            Self::Packed(values, _) | Self::Split(Split { values, .. }) => {
                &values[rows.start * stride..rows.end * stride]
            }
            Self::Given(given, centre) => {
                let scratch = scratch.get_or_insert_with(|| Table::zeros(TILE, centre.len()));
                given.load(rows.clone(), centre, scratch.values_mut());
                scratch.tile(0..rows.len())
            }
        };
        Tile { rows, values }
    }

    /// All columns. `scratch` is used only if they are not packed so.
    #[inline(always)]
    pub fn tile<'b>(&'b self, rows: Range<usize>, scratch: &'b mut Option<Table>) -> Tile<'b> {
        let Self::Split(split) = self else { return self.dense_tile(rows, scratch) };
        let scratch = scratch.get_or_insert_with(|| Table::zeros(TILE, split.columns));
        let length = rows.len() * scratch.stride();
        split.expand(rows.clone(), None, &mut scratch.values_mut()[..length]);
        Tile { values: scratch.tile(0..rows.len()), rows }
    }

    /// `x·β` for a [`Self::dense_tile`].
    pub fn predictors(&self, kernels: Kernels, tile: &Tile, coefficients: &[f64], out: &mut [f64]) {
        let Self::Split(split) = self else {
            return kernels.linear_predictor(tile.values, coefficients, out);
        };
        let mut own = zeros(Table::stride_for(split.dense.len()));
        own.iter_mut().zip(split.dense).for_each(|(out, &column)| *out = coefficients[column]);
        kernels.linear_predictor(tile.values, &own, out);
        for (out, row) in out.iter_mut().zip(tile.rows.clone()) {
            split.entries.of(row).for_each(|(column, value)| *out += value * coefficients[column]);
        }
    }

    /// `exp(x·β + offset)` for a [`Self::dense_tile`].
    pub fn relative_hazards(
        &self,
        kernels: Kernels,
        cohort: &Cohort,
        tile: &Tile,
        coefficients: &[f64],
        out: &mut [f64],
    ) {
        self.predictors(kernels, tile, coefficients, out);
        if let Some(offset) = &cohort.offset {
            add_scaled(out, 1.0, &offset[tile.rows.clone()]);
        }
        kernels.exp(out);
    }

    /// Adds `Σ mass × x` over a [`Self::dense_tile`] to a padded row, and returns `Σ mass`.
    pub fn add_total(
        &self,
        kernels: Kernels,
        tile: &Tile,
        masses: &[f64],
        total: &mut [f64],
    ) -> f64 {
        if let Self::Split(split) = self {
            let mut dense = zeros(Table::stride_for(split.dense.len()));
            kernels.total(tile.values, masses, &mut dense);
            split.dense.iter().zip(dense).for_each(|(&column, own)| total[column] += own);
            for (row, mass) in tile.rows.clone().zip(masses) {
                split.entries.of(row).for_each(|(column, value)| total[column] += mass * value);
            }
        } else {
            kernels.total(tile.values, masses, total);
        }
        sum(masses)
    }

    /// Writes `x × loading` for each row of a [`Self::dense_tile`].
    pub fn project(&self, kernels: Kernels, tile: &Tile, loading: &Table, out: &mut [f64]) {
        match self {
            Self::Split(split) => split.project(kernels, tile, loading, out),
            _ => kernels.project(tile.values, loading, out),
        }
    }

    /// Writes `scale × x × loading` for each row of a [`Self::dense_tile`], or `scale × x`.
    pub fn scaled(
        &self,
        kernels: Kernels,
        tile: &Tile,
        scales: &[f64],
        loading: Option<&Table>,
        out: &mut [f64],
    ) {
        let Some(loading) = loading else {
            return match self {
                Self::Split(split) => split.expand(tile.rows.clone(), Some(scales), out),
                _ => kernels.scale(tile.values, scales, out),
            };
        };
        self.project(kernels, tile, loading, out);
        for (values, scale) in out.chunks_exact_mut(loading.stride()).zip(scales) {
            values.iter_mut().for_each(|value| *value *= scale);
        }
    }

    /// Two rows: the weighted sums of each column, and of its squares.
    pub fn moments(&self, cohort: &Cohort) -> Table {
        let mut dense = Table::zeros(2, self.dense_columns());
        let mut scratch = None;
        for rows in tiles(0..cohort.n_rows()) {
            let tile = self.dense_tile(rows.clone(), &mut scratch);
            accelerated!({
                for (row, values) in rows.zip(tile.values.chunks_exact(dense.stride())) {
                    let weight = cohort.weight_of(row);
                    add_scaled(&mut dense[0], weight, values);
                    update(&mut dense[1], values, |sum, value| sum + weight * value * value);
                }
            });
        }
        let Self::Split(split) = self else { return dense };
        let mut all = Table::zeros(2, split.columns);
        split.add_dense(&dense, &mut all);
        for row in 0..cohort.n_rows() {
            for (column, value) in split.entries.of(row) {
                all[0][column] += cohort.weight_of(row) * value;
                all[1][column] += cohort.weight_of(row) * value * value;
            }
        }
        all
    }

    /// `X' diag(mass) X`, for all columns or only some.
    pub fn cross_product(
        &self,
        runtime: &Runtime,
        n_rows: usize,
        only: Option<&[usize]>,
        masses: &Masses,
    ) -> Result<Table> {
        if let Self::Split(split) = self {
            let all = split.cross_product(runtime, n_rows, masses)?;
            let Some(only) = only else { return Ok(all) };
            return Ok(Table::from_fn(only.len(), only.len(), |a, b| all[only[a]][only[b]]));
        }
        let columns = only.map_or(self.columns(), <[usize]>::len);
        let buffers =
            || ([0.0; TILE], None, Selection::new(only, Table::stride_for(self.columns())));
        cross_product(runtime, n_rows, columns, buffers, |(own, scratch, selection), rows, sum| {
            let own = &mut own[..rows.len()];
            let tile = self.dense_tile(rows, scratch);
            masses(&tile, own);
            runtime.kernels.cross_product(selection.of(tile.values), own, sum);
        })
    }
}

impl Split<'_> {
    /// Writes all columns of some rows, each times its scale if there are any.
    fn expand(&self, rows: Range<usize>, scales: Option<&[f64]>, out: &mut [f64]) {
        let stride = Table::stride_for(self.dense.len());
        out.fill(0.0);
        let outs = out.chunks_exact_mut(Table::stride_for(self.columns));
        for ((at, row), out) in rows.enumerate().zip(outs) {
            let scale = scales.map_or(1.0, |scales| scales[at]);
            for (&column, value) in self.dense.iter().zip(&self.values[row * stride..]) {
                out[column] = scale * value;
            }
            self.entries.of(row).for_each(|(column, value)| out[column] += scale * value);
        }
    }

    fn project(&self, kernels: Kernels, tile: &Tile, loading: &Table, out: &mut [f64]) {
        let of_dense = |at: usize, column: usize| loading[self.dense[at]][column];
        let dense = Table::from_fn(self.dense.len(), loading.columns(), of_dense);
        kernels.project(tile.values, &dense, out);
        accelerated!({
            for (row, out) in tile.rows.clone().zip(out.chunks_exact_mut(loading.stride())) {
                for (column, value) in self.entries.of(row) {
                    add_scaled(out, value, &loading[column]);
                }
            }
        });
    }

    /// Adds each row's entries, times its value, to the first moments of its slot, if it has one.
    pub fn add_entries(
        &self,
        rows: Range<usize>,
        values: &[f64],
        slots: &[u32],
        to: &mut MomentWindow,
    ) {
        let entries = self.entries;
        let mut start = 0;
        for run in slots.chunk_by(|left, right| left == right) {
            let own = start..start + run.len();
            start = own.end;
            if run[0] == NONE {
                continue;
            }
            let first = to.slot(run[0] as usize).1;
            for (row, scale) in (rows.start + own.start..).zip(&values[own]) {
                entries.of(row).for_each(|(column, value)| first[column] += scale * value);
            }
        }
    }

    /// Adds each column of a table of the dense ones to its place in a table of all.
    pub fn add_dense(&self, dense: &Table, all: &mut Table) {
        for row in 0..dense.rows() {
            let out = &mut all[row];
            self.dense.iter().zip(&dense[row]).for_each(|(&column, own)| out[column] += own);
        }
    }

    /// Adds the products of a tile's entries with its dense values to `mixed`, and half of those
    /// with each other to `half`. The rows' first entries go together, then their second, and so on.
    fn add_entry_products(
        &self,
        kernels: Kernels,
        rows: Range<usize>,
        masses: &[f64],
        mixed: &mut Table,
        half: &mut Table,
    ) {
        let entries = self.entries;
        let dense = &self.values[rows.start * mixed.stride()..rows.end * mixed.stride()];
        let stride = half.stride();
        let half = half.values_mut();
        let mut spans = [(0, 0); TILE];
        for (out, span) in spans.iter_mut().zip(rows.clone().map(|row| entries.span(row))) {
            *out = (span.start, span.len());
        }
        for rank in 0..spans.iter().map(|span| span.1).max().unwrap_or(0) {
            let mut weights = [0.0; TILE];
            let mut columns = [NONE; TILE];
            for (at, (&(first, count), mass)) in spans.iter().zip(masses).enumerate() {
                if rank < count {
                    let column = entries.columns[first + rank];
                    let value = entries.value(first + rank);
                    columns[at] = column;
                    weights[at] = mass * value;
                    let tallies = &mut half[column as usize * stride..];
                    tallies[column as usize] += weights[at] * value / 2.0;
                    for other in first..first + rank {
                        tallies[entries.columns[other] as usize] +=
                            weights[at] * entries.value(other);
                    }
                }
            }
            kernels.scatter(dense, &weights, &columns[..rows.len()], &mut mixed.window(), None);
        }
    }

    /// An entry adds a row of dense values to its column's, and tallies with the row's others.
    fn cross_product(&self, runtime: &Runtime, n_rows: usize, masses: &Masses) -> Result<Table> {
        let stride = Table::stride_for(self.dense.len());
        let parts = parts(n_rows, runtime.threads());
        let sums = parallel::try_map(parts, |part| {
            let mut dense = CrossProduct::new(self.dense.len());
            let mut mixed = Table::zeros(self.columns, self.dense.len());
            // With its transpose, this makes the products of the entries.
            let mut half = Table::zeros(self.columns, self.columns);
            let mut own = [0.0; TILE];
            for rows in tiles(part) {
                runtime.checkpoint()?;
                let own = &mut own[..rows.len()];
                let values = &self.values[rows.start * stride..rows.end * stride];
                masses(&Tile { rows: rows.clone(), values }, own);
                runtime.kernels.cross_product(values, own, &mut dense);
                self.add_entry_products(runtime.kernels, rows, own, &mut mixed, &mut half);
            }
            let dense = dense.finish();
            for (at, &column) in self.dense.iter().enumerate() {
                add_scaled(&mut mixed[column], 0.5, &dense[at]);
            }
            self.add_dense(&mixed, &mut half);
            Ok(half)
        })?;
        let mut half = Table::zeros(self.columns, self.columns);
        sums.iter().for_each(|own| add_scaled(half.values_mut(), 1.0, own.values()));
        Ok(Table::from_fn(self.columns, self.columns, |a, b| half[a][b] + half[b][a]))
    }
}
