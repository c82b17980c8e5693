//! Sums down every column of a wide matrix, which is read where the caller stores it.

use std::ops::Range;

use super::covariates::with_values;
use super::{Column, Covariates, Entries};
use crate::error::require;
use crate::kernels::memory::prefetch;
use crate::kernels::{LANES, Table, accelerated, parts};
use crate::lists::{Collects, Grows, zeroed, zeros};
use crate::{Error, Result, Runtime, parallel};

/// A thread takes so many columns of a block that is stored by row, and so many rows at a time.
const STRIP: usize = 256;
const ABREAST: usize = 8;
/// The bytes of a line of the cache.
const LINE: usize = 64;
/// The columns and rows that a thread takes of columns that are stored one by one.
const BUNDLE: usize = 32;
const STRETCH: usize = 512;

/// By column: the weighted mean, and the standard deviation, which is exactly 0 for a constant.
#[derive(Debug)]
pub struct Spreads {
    pub mean: Vec<f64>,
    pub deviation: Vec<f64>,
}

/// Neighbouring columns, which make one task.
enum Panel<'a> {
    Strip { block: Column<'a>, width: usize, columns: Range<usize> },
    Bundle(Vec<Column<'a>>),
    Sparse { entries: Entries<'a>, width: usize },
}

impl Panel<'_> {
    fn width(&self) -> usize {
        match self {
            Self::Strip { columns, .. } => columns.len(),
            Self::Bundle(columns) => columns.len(),
            Self::Sparse { width, .. } => *width,
        }
    }
}

/// What to find for each column: `Σ vector × (x - centre)` for each vector, and with `squares`
/// also `Σ vector × (x - centre)²` for the only one. A panel's sums are by vector, then column.
#[derive(Clone, Copy)]
struct Pass<'a> {
    runtime: &'a Runtime,
    vectors: &'a [Vec<f64>],
    squares: bool,
}

impl<'a> Covariates<'a> {
    fn panels(&self) -> Vec<Panel<'a>> {
        let mut panels = Vec::new();
        for &(block, width) in &self.blocks {
            match (block, panels.last_mut()) {
                (Column::Sparse(entries), _) => panels.add(Panel::Sparse { entries, width }),
                (_, Some(Panel::Bundle(own))) if width == 1 && own.len() < BUNDLE => own.add(block),
                _ if width == 1 => panels.add(Panel::Bundle([block].into())),
                _ => panels.add_all((0..width).step_by(STRIP).map(|first| Panel::Strip {
                    block,
                    width,
                    columns: first..width.min(first + STRIP),
                })),
            }
        }
        panels
    }

    /// By vector, then column.
    fn sums(&self, pass: Pass, centre: &[f64]) -> Result<Vec<Vec<f64>>> {
        let matching = pass.vectors.iter().all(|vector| vector.len() == self.n_rows());
        require(matching && centre.len() == self.n_columns(), "covariates must match the rows")?;
        let mut rest = centre;
        let tasks = self.panels().into_iter().map(|panel| {
            let centre = rest.split_off(..panel.width()).expect("a centre for each column");
            (panel, centre)
        });
        let by_panel = parallel::try_map(tasks, |(panel, centre)| match panel {
            Panel::Strip { block, width, columns } => with_values!(block, values => {
                accelerated!(pass.of_strip(&values[columns.start..], width, centre))
            }, _ => unreachable!("entries have their own panel")),
            Panel::Bundle(columns) => accelerated!(pass.of_bundle(&columns, centre)),
            Panel::Sparse { entries, .. } if pass.squares => pass.moments_of(entries, centre),
            Panel::Sparse { entries, .. } => pass.of_entries(entries, centre),
        })?;
        let of_vector = |at: usize| {
            let mut all = Vec::new();
            for sums in &by_panel {
                let width = sums.len() / pass.count();
                all.add_slice(&sums[at * width..][..width]);
            }
            all
        };
        Ok((0..pass.count()).map(of_vector).collect_vec())
    }

    /// `(X - centre)' vector` for each of several vectors by row, in one pass.
    pub fn products(
        &self,
        runtime: &Runtime,
        centre: &[f64],
        vectors: &[Vec<f64>],
    ) -> Result<Vec<Vec<f64>>> {
        self.sums(Pass { runtime, vectors, squares: false }, centre)
    }

    /// Under a weight for each row. It refuses values that are not finite, or whose squares are not.
    pub fn spreads(&self, runtime: &Runtime, weights: Vec<f64>) -> Result<Spreads> {
        let total: f64 = weights.iter().sum();
        let first = weights.iter().take_while(|&&weight| weight <= 0.0).count();
        require(first < self.n_rows().min(weights.len()), "some row must have a weight")?;
        // Sums around one row's values keep their digits, and are 0 for a constant.
        let mut mean = zeros(self.n_columns());
        self.load(first..first + 1, &zeros(mean.len()), &mut mean);
        let sums = self.sums(Pass { runtime, vectors: &[weights], squares: true }, &mean)?;
        let mut deviation = zeros(mean.len());
        for column in 0..mean.len() {
            if !(sums[1][column] + mean[column]).is_finite() {
                return Err(Error::NotFinite { column });
            }
            let shift = sums[0][column] / total;
            mean[column] += shift;
            deviation[column] = (sums[1][column] / total - shift * shift).max(0.0).sqrt();
        }
        Ok(Spreads { mean, deviation })
    }
}

impl Pass<'_> {
    fn count(self) -> usize {
        self.vectors.len() + usize::from(self.squares)
    }

    fn n_rows(self) -> usize {
        self.vectors.first().map_or(0, Vec::len)
    }

    /// The vector of sum number `at`. For the sum of squares, it squares `values` first.
    #[inline(always)]
    fn vector_for(&self, at: usize, values: &mut [f64]) -> &[f64] {
        if at < self.vectors.len() {
            return &self.vectors[at];
        }
        values.iter_mut().for_each(|value| *value *= *value);
        &self.vectors[0]
    }

    /// `values` starts at the strip's first column, and has rows of `stride`.
    #[inline(always)]
    fn of_strip<T: Copy + Into<f64>>(
        self,
        values: &[T],
        stride: usize,
        centre: &[f64],
    ) -> Result<Vec<f64>> {
        let width = centre.len();
        let mut sums = zeros(self.count() * width);
        let mut loaded = [[0.0; STRIP]; ABREAST];
        // Rows outside a fold of cross-validation need not be read, unless to be checked.
        let counts = |&row: &usize| self.vectors.iter().any(|vector| vector[row] != 0.0);
        let all = (0..self.n_rows()).filter(|row| self.squares || counts(row)).collect_vec();
        for (first, rows) in (0..).step_by(ABREAST).zip(all.chunks(ABREAST)) {
            self.runtime.checkpoint()?;
            for (at, (&row, out)) in rows.iter().zip(&mut loaded).enumerate() {
                if let Some(upcoming) = all.get(first + at + ABREAST) {
                    let upcoming = &values[upcoming * stride..][..width];
                    upcoming.chunks(LINE / size_of::<T>()).for_each(|own| prefetch(own.as_ptr()));
                }
                let own = values[row * stride..][..width].iter().zip(centre);
                for (out, (&own, centre)) in out.iter_mut().zip(own) {
                    *out = own.into() - centre;
                }
            }
            loaded[rows.len()..].fill([0.0; STRIP]);
            for (at, sums) in sums.chunks_exact_mut(width).enumerate() {
                let vector = self.vector_for(at, loaded.as_flattened_mut());
                let by: [f64; ABREAST] =
                    std::array::from_fn(|at| rows.get(at).map_or(0.0, |&row| vector[row]));
                for (column, sum) in (0..STRIP).zip(sums) {
                    let pair = |at: usize| {
                        by[at] * loaded[at][column] + by[at + 1] * loaded[at + 1][column]
                    };
                    *sum += (pair(0) + pair(2)) + (pair(4) + pair(6));
                }
            }
        }
        Ok(sums)
    }

    #[inline(always)]
    fn of_bundle(self, columns: &[Column], centre: &[f64]) -> Result<Vec<f64>> {
        let mut sums = zeros(self.count() * columns.len());
        let mut loaded = [0.0; STRETCH];
        for first in (0..self.n_rows()).step_by(STRETCH) {
            self.runtime.checkpoint()?;
            let rows = first..self.n_rows().min(first + STRETCH);
            let loaded = &mut loaded[..rows.len()];
            for (column, (&block, &centre)) in columns.iter().zip(centre).enumerate() {
                with_values!(block, values => centred(&values[rows.clone()], centre, loaded), _ => {});
                for at in 0..self.count() {
                    let vector = &self.vector_for(at, loaded)[rows.clone()];
                    sums[at * columns.len() + column] += weighted_sum(loaded, vector, |own| own);
                }
            }
        }
        Ok(sums)
    }

    fn of_entries(self, entries: Entries, centre: &[f64]) -> Result<Vec<f64>> {
        let count = self.count();
        let width = centre.len();
        let by_part = parallel::try_map(parts(self.n_rows(), parallel::threads()), |rows| {
            // By column first, so that an entry touches one line of the cache.
            let mut sums = Table::zeros(width, count);
            let mut by = zeros(sums.stride());
            let runs = sums.stride() / LANES;
            let lanes = sums.values_mut().as_chunks_mut::<LANES>().0;
            accelerated!({
                for row in rows {
                    self.runtime.checkpoint()?;
                    by.iter_mut().zip(self.vectors).for_each(|(by, vector)| *by = vector[row]);
                    for (run, &by) in by.as_chunks::<LANES>().0.iter().enumerate() {
                        for entry in entries.span(row) {
                            let place = entries.columns[entry] as usize * runs + run;
                            if let Some(sum) = lanes.get_mut(place) {
                                let value = entries.value(entry);
                                *sum = std::array::from_fn(|lane| sum[lane] + value * by[lane]);
                            }
                        }
                    }
                }
                Ok(())
            })?;
            Ok(sums)
        })?;
        let mut all = Vec::new();
        for (at, vector) in self.vectors.iter().enumerate() {
            let total: f64 = vector.iter().sum();
            all.add_all((0..width).map(|column| {
                let sum: f64 = by_part.iter().map(|sums| sums[column][at]).sum();
                sum - centre[column] * total
            }));
        }
        Ok(all)
    }

    /// The sums and the sums of squares, in which the zeros count as one entry of their weight.
    fn moments_of(self, entries: Entries, centre: &[f64]) -> Result<Vec<f64>> {
        let weights = &self.vectors[0];
        let width = centre.len();
        let mut sums: Vec<[f64; 4]> = zeroed(width);
        for (row, &weight) in weights.iter().enumerate() {
            self.runtime.checkpoint()?;
            for (column, value) in entries.of(row).filter(|entry| entry.0 < width) {
                let [first, second, covered, count] = &mut sums[column];
                let value = value - centre[column];
                *first += weight * value;
                *second += weight * value * value;
                *covered += weight;
                *count += f64::from(weight > 0.0);
            }
        }
        let total: f64 = weights.iter().sum();
        let n_weighted = weights.iter().filter(|&&weight| weight > 0.0).count() as f64;
        let mut all = zeros(2 * width);
        for (column, [first, second, covered, count]) in sums.into_iter().enumerate() {
            let of_zeros = if count < n_weighted { total - covered } else { 0.0 };
            all[column] = first - of_zeros * centre[column];
            all[width + column] = second + of_zeros * centre[column] * centre[column];
        }
        Ok(all)
    }
}

#[inline(always)]
fn centred<T: Copy + Into<f64>>(values: &[T], centre: f64, out: &mut [f64]) {
    out.iter_mut().zip(values).for_each(|(out, &own)| *out = own.into() - centre);
}

/// `Σ weight × term(value)`, in enough lanes that no addition waits for the one before.
#[inline(always)]
pub(super) fn weighted_sum<T: Copy + Into<f64>>(
    values: &[T],
    weights: &[f64],
    term: impl Fn(f64) -> f64,
) -> f64 {
    const WIDE: usize = 16;
    let (runs, last) = values.as_chunks::<WIDE>();
    let (weights, beyond) = weights[..values.len()].as_chunks::<WIDE>();
    let mut lanes = [0.0; WIDE];
    for (run, weights) in runs.iter().zip(weights) {
        for lane in 0..WIDE {
            lanes[lane] += weights[lane] * term(run[lane].into());
        }
    }
    let rest = last.iter().zip(beyond).map(|(&own, weight)| weight * term(own.into()));
    lanes.iter().sum::<f64>() + rest.sum::<f64>()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernels::{Kernels, dot};
    use crate::lists::Copies;

    /// More than a strip, a bundle and a stretch, and a multiple of none.
    const ROWS: usize = 531;
    const COLUMNS: usize = 301;

    fn value(row: usize, column: usize) -> i8 {
        if column == 7 { 3 } else { ((row * row + 31 * row * column + column) % 23 / 10) as i8 }
    }

    #[test]
    fn every_layout_gives_the_sums_of_the_definition() {
        let runtime = Runtime::new(2, Kernels::detect()).unwrap();
        let cells = 0..ROWS * COLUMNS;
        let by_row = cells.clone().map(|at| value(at / COLUMNS, at % COLUMNS)).collect_vec();
        let by_column =
            cells.clone().map(|at| f32::from(value(at % ROWS, at / ROWS))).collect_vec();
        let stored = cells.filter(|&at| by_row[at] != 0).collect_vec();
        let start = |row: usize| stored.partition_point(|&at| at < row * COLUMNS) as u64;
        let starts = (0..=ROWS).map(start).collect_vec();
        let columns = stored.iter().map(|at| (at % COLUMNS) as u32).collect_vec();
        let values = stored.iter().map(|&at| f64::from(by_row[at])).collect_vec();
        let entries = Entries { starts: Some(&starts), columns: &columns, values: Some(&values) };
        let weights = (0..ROWS).map(|row| (row % 3) as f64 / 7.0).collect_vec();
        let total: f64 = weights.iter().sum();
        for blocks in [
            Column::SignedByte(&by_row).into_blocks(COLUMNS, true),
            Column::Single(&by_column).into_blocks(COLUMNS, false),
            Column::Sparse(entries).into_blocks(COLUMNS, true),
        ] {
            let covariates = Covariates::new(ROWS, blocks).unwrap();
            let spreads = covariates.spreads(&runtime, weights.copy()).unwrap();
            let sums = covariates.products(&runtime, &[1.0; COLUMNS], &[weights.copy()]).unwrap();
            assert_eq!(spreads.deviation[7], 0.0);
            for column in 0..COLUMNS {
                let own = (0..ROWS).map(|row| f64::from(value(row, column))).collect_vec();
                let mean = dot(&own, &weights) / total;
                let squares = own.iter().map(|own| (own - mean).powi(2)).collect_vec();
                let deviation = (dot(&squares, &weights) / total).sqrt();
                assert!((spreads.mean[column] - mean).abs() < 1e-12);
                assert!((spreads.deviation[column] - deviation).abs() < 1e-12);
                assert!((sums[0][column] - (mean - 1.0) * total).abs() < 1e-10);
            }
        }
    }
}
