//! Covariates as the caller stores them, read by rows or by columns.

use std::ops::Range;

use self::Column::Double;
use super::Entries;
use crate::error::require;
use crate::kernels::{Kernels, LANES, TILE, Table, accelerated, update};
use crate::lists::{Collects, Grows, zeros};
use crate::{Error, Result, parallel};

/// Contiguous values of one type, or only those that are not 0.
#[derive(Clone, Copy, Debug)]
pub enum Column<'a> {
    Double(&'a [f64]),
    Single(&'a [f32]),
    Byte(&'a [u8]),
    SignedByte(&'a [i8]),
    /// An entry beyond the block's columns is ignored, as a category's reference level is.
    Sparse(Entries<'a>),
}

/// Runs the same code on a column's values, whatever their type; or other code on its entries.
macro_rules! with_values {
    ($column:expr, $values:ident => $body:expr, $entries:pat => $sparse:expr) => {
        match $column {
            Column::Double($values) => $body,
            Column::Single($values) => $body,
            Column::Byte($values) => $body,
            Column::SignedByte($values) => $body,
            Column::Sparse($entries) => $sparse,
        }
    };
}
pub(super) use with_values;

impl Column<'_> {
    /// The blocks of a table of so many columns, which is stored by row or else by column.
    pub fn into_blocks(self, width: usize, by_row: bool) -> Vec<(Self, usize)> {
        fn cut<T>(values: &[T], width: usize, column: usize) -> &[T] {
            let n_rows = values.len() / width;
            &values[column * n_rows..][..n_rows]
        }
        if by_row || matches!(self, Self::Sparse(_)) {
            return [(self, width)].into();
        }
        let of = |column: usize| match self {
            Self::Double(values) => Self::Double(cut(values, width, column)),
            Self::Single(values) => Self::Single(cut(values, width, column)),
            Self::Byte(values) => Self::Byte(cut(values, width, column)),
            Self::SignedByte(values) => Self::SignedByte(cut(values, width, column)),
            Self::Sparse(_) => self,
        };
        (0..width).map(|column| (of(column), 1)).collect_vec()
    }
}

/// A borrowed matrix, as blocks of columns side by side, each stored row by row.
///
/// A C-ordered array is one block; a Fortran-ordered array or a data frame has one per column.
#[derive(Debug)]
pub struct Covariates<'a> {
    n_rows: usize,
    pub(super) blocks: Vec<(Column<'a>, usize)>,
}

impl<'a> Covariates<'a> {
    /// Each block comes with its number of columns.
    pub fn new(n_rows: usize, blocks: Vec<(Column<'a>, usize)>) -> Result<Self> {
        for &(block, width) in &blocks {
            let fits = with_values!(block, values => values.len() == n_rows * width, entries => {
                entries.validate(n_rows).is_ok()
            });
            require(width > 0 && fits, "each covariate must have a value for each row")?;
        }
        Ok(Self { n_rows, blocks })
    }

    pub fn n_rows(&self) -> usize {
        self.n_rows
    }

    pub fn n_columns(&self) -> usize {
        self.blocks.iter().map(|block| block.1).sum()
    }

    /// Writes `rows` less `centre` into a tile, leaving its padding alone.
    pub fn load(&self, rows: Range<usize>, centre: &[f64], tile: &mut [f64]) {
        let stride = Table::stride_for(centre.len());
        let mut left = 0;
        let mut blocks = &self.blocks[..];
        while let Some((&(block, width), rest)) = blocks.split_first() {
            let centre = &centre[left..];
            let out = &mut tile[left..];
            if let [(Double(a), 1), (Double(b), 1), (Double(c), 1), (Double(d), 1), ..] = *blocks {
                let columns = [a, b, c, d].map(|column| &column[rows.clone()]);
                Kernels::detect().interleave(columns, centre, out, stride);
                left += 4;
                blocks = &blocks[4..];
            } else {
                let span = rows.start * width..rows.end * width;
                let centre = &centre[..width];
                with_values!(block, values => load(&values[span], centre, out, stride), entries => {
                    load_entries(entries, rows.clone(), centre, out, stride);
                });
                left += width;
                blocks = rest;
            }
        }
    }

    /// [`Self::load`], refusing values that are not finite.
    pub fn load_finite(&self, rows: Range<usize>, centre: &[f64], tile: &mut [f64]) -> Result<()> {
        let stride = Table::stride_for(centre.len());
        let tile = &mut tile[..rows.len() * stride];
        self.load(rows, centre, tile);
        if accelerated!(tile.iter().fold(true, |finite, value| finite & value.is_finite())) {
            return Ok(());
        }
        let at = tile.iter().take_while(|value| value.is_finite()).count();
        Err(Error::NotFinite { column: at % stride })
    }

    /// The values column by column, and whether all are dense and lie from 0 to 1.
    pub fn probabilities(&self) -> (Vec<f64>, bool) {
        let mut values = zeros(self.n_rows * self.n_columns());
        let mut columns = values.chunks_mut(self.n_rows.max(1));
        let valid = self.blocks.iter().fold(true, |valid, &(block, width)| {
            let outs = columns.by_ref().take(width).collect_vec();
            valid & with_values!(block, values => transpose(values, outs), _ => false)
        });
        (values, valid)
    }
}

/// `out = row - centre`.
#[inline(always)]
pub(super) fn subtract<T: Copy + Into<f64>>(row: &[T], centre: &[f64], out: &mut [f64]) {
    let (outs, rest) = out[..row.len()].as_chunks_mut::<LANES>();
    let (rows, last) = row.as_chunks::<LANES>();
    let (centres, beyond) = centre[..row.len()].as_chunks::<LANES>();
    for ((out, row), centre) in outs.iter_mut().zip(rows).zip(centres) {
        *out = std::array::from_fn(|lane| row[lane].into() - centre[lane]);
        // As in `update`, this keeps short rows in vector code.
        std::hint::black_box(());
    }
    for ((out, &own), centre) in rest.iter_mut().zip(last).zip(beyond) {
        *out = own.into() - centre;
    }
}

/// Writes rows, less `centre`, `stride` apart.
fn load<T: Copy + Into<f64>>(rows: &[T], centre: &[f64], out: &mut [f64], stride: usize) {
    accelerated!({
        if let [centre] = *centre {
            out.chunks_mut(stride).zip(rows).for_each(|(out, &own)| out[0] = own.into() - centre);
        } else {
            for (out, row) in out.chunks_mut(stride).zip(rows.chunks_exact(centre.len())) {
                subtract(row, centre, out);
            }
        }
    });
}

/// [`load`] for entries.
fn load_entries(
    entries: Entries,
    rows: Range<usize>,
    centre: &[f64],
    out: &mut [f64],
    stride: usize,
) {
    accelerated!({
        for (out, row) in out.chunks_mut(stride).zip(rows) {
            let out = &mut out[..centre.len()];
            update(out, centre, |_, centre| 0.0 - centre);
            for (column, value) in entries.of(row).filter(|entry| entry.0 < centre.len()) {
                out[column] += value;
            }
        }
    });
}

/// Copies rows into `columns`, and tells whether all values lie from 0 to 1.
fn transpose<T: Copy + Sync + Into<f64>>(rows: &[T], columns: Vec<&mut [f64]>) -> bool {
    const RUN: usize = 1 << 18;
    let width = columns.len();
    let mut runs: Vec<_> =
        rows.chunks(RUN * width.max(1)).map(|rows| (rows, Vec::new())).collect_vec();
    for column in columns {
        runs.iter_mut().zip(column.chunks_mut(RUN)).for_each(|(run, out)| run.1.add(out));
    }
    let valid = parallel::map(runs, |(rows, mut outs)| {
        let mut valid = true;
        let inside = |value: f64| (value >= 0.0) & (1.0 - value >= 0.0);
        accelerated!({
            for (tile, rows) in rows.chunks(TILE * width).enumerate() {
                valid &= rows.iter().fold(true, |valid, &own| valid & inside(own.into()));
                for (column, out) in outs.iter_mut().enumerate() {
                    let pairs = out[tile * TILE..].iter_mut().zip(rows.chunks_exact(width));
                    pairs.for_each(|(out, row)| *out = row[column].into());
                }
            }
        });
        valid
    });
    !valid.contains(&false)
}
