//! Groups rows by their combination of keys, with a count and totals for each.

use std::ops::Range;

use super::{MAX_ROWS, rows_where};
use crate::error::require;
use crate::kernels::{NONE, TILE, accelerated, add_scaled, parts, sort_by_bits, tiles};
use crate::lists::{Collects, Grows, filled, repeated, zeroed, zeros};
use crate::{Result, parallel};

/// A table may have this many cells for each row before sorting is the better way.
const CELLS_PER_ROW: usize = 2;

/// The combinations of keys that occur, in lexicographic order.
#[derive(Debug, PartialEq)]
pub struct Tally {
    /// The first row of each combination.
    pub row: Vec<u32>,
    pub count: Vec<f64>,
    /// By array of values, then combination.
    pub sums: Vec<Vec<f64>>,
}

/// An array of keys, which all lie from `low` to `low + width`.
struct Key<'a> {
    codes: &'a [u32],
    low: u32,
    width: u32,
}

impl<'a> Key<'a> {
    fn new(codes: &'a [u32]) -> Self {
        let widen = |(low, high): (u32, u32), &code: &u32| (low.min(code), high.max(code));
        let (low, high) = accelerated!(codes.iter().fold((u32::MAX, 0), widen));
        Self { codes, low, width: high.saturating_sub(low) }
    }

    fn n_values(&self) -> usize {
        (self.width as usize).saturating_add(1)
    }

    fn n_bits(&self) -> u32 {
        u32::BITS - self.width.leading_zeros()
    }
}

impl Tally {
    /// There must be at least one array of keys, and all arrays must be of one length.
    pub fn new(keys: &[&[u32]], values: &[&[f64]]) -> Result<Self> {
        require(!keys.is_empty(), "a tally needs at least one key")?;
        let n_rows = keys[0].len();
        require(n_rows <= MAX_ROWS, "too many rows")?;
        require(
            keys.iter().all(|own| own.len() == n_rows)
                && values.iter().all(|own| own.len() == n_rows),
            "keys and values must be of one length",
        )?;
        let keys = keys.iter().map(|codes| Key::new(codes)).collect_vec();
        let n_cells = keys.iter().map(Key::n_values).fold(1, usize::saturating_mul);
        if n_cells > CELLS_PER_ROW * n_rows {
            return Ok(Self::by_sorting(&keys, values));
        }
        let table = Cells::with_first_rows(n_rows, n_cells, values, &|rows, cells| {
            cells.fill(0);
            accelerated!({
                for key in &keys {
                    for (cell, code) in cells.iter_mut().zip(&key.codes[rows.clone()]) {
                        *cell = *cell * (key.width + 1) + (code - key.low);
                    }
                }
            });
        });
        let used = rows_where(n_cells, |cell| table.count[cell] > 0);
        let used = || used.iter().map(|&cell| cell as usize);
        let totals = |sums: &Vec<f64>| used().map(|cell| sums[cell]).collect_vec();
        Ok(Self {
            row: used().map(|cell| table.first_row[cell]).collect_vec(),
            count: used().map(|cell| f64::from(table.count[cell])).collect_vec(),
            sums: table.sums.iter().map(totals).collect_vec(),
        })
    }

    /// Sorts a word for each row, with as many keys as fit above the row's number. The sort is
    /// stable, so taking the last keys first leaves the rows in order of all.
    fn by_sorting(keys: &[Key], values: &[&[f64]]) -> Self {
        let row_of = |word: u64| word as u32 as usize;
        let mut words = (0..keys[0].codes.len() as u64).collect_vec();
        let mut unsorted = keys.len();
        let mut leading = 0;
        while unsorted > 0 {
            leading = unsorted;
            let mut bits = 0;
            while unsorted > 0 && bits + keys[unsorted - 1].n_bits() <= u32::BITS {
                unsorted -= 1;
                bits += keys[unsorted].n_bits();
            }
            parallel::for_each(words.chunks_mut(1 << 14), |words| {
                for word in words {
                    let row = row_of(*word);
                    let append = |packed: u64, key: &Key| {
                        packed << key.n_bits() | u64::from(key.codes[row] - key.low)
                    };
                    *word = keys[unsorted..leading].iter().fold(0, append) << 32 | row as u64;
                }
            });
            sort_by_bits(&mut words, 32..32 + bits);
        }

        // The words still hold the leading keys, so only the others need looking up.
        let alike = |&left: &u64, &right: &u64| {
            let agrees = |key: &Key| key.codes[row_of(left)] == key.codes[row_of(right)];
            left >> 32 == right >> 32 && keys[leading..].iter().all(agrees)
        };
        let mut tally =
            Self { row: Vec::new(), count: Vec::new(), sums: repeated(Vec::new, values.len()) };
        for run in words.chunk_by(alike) {
            tally.row.add(run[0] as u32);
            tally.count.add(run.len() as f64);
            for (sums, values) in tally.sums.iter_mut().zip(values) {
                sums.add(run.iter().fold(0.0, |sum, &word| sum + values[row_of(word)]));
            }
        }
        tally
    }
}

/// Writes the number of the combination of each of a tile of rows.
type Find<'a> = dyn Fn(Range<usize>, &mut [u32]) + Sync + 'a;

/// The fields of a [`Tally`] for every possible combination.
pub(super) struct Cells {
    /// Empty unless asked for, as it takes longer to find than the counts.
    first_row: Vec<u32>,
    pub count: Vec<u32>,
    pub sums: Vec<Vec<f64>>,
}

impl Cells {
    pub fn new(n_rows: usize, n_cells: usize, values: &[&[f64]], find: &Find) -> Self {
        Self::in_parallel(n_rows, n_cells, values, find, &|| Self::zeros(n_cells, values.len()))
    }

    fn with_first_rows(n_rows: usize, n_cells: usize, values: &[&[f64]], find: &Find) -> Self {
        let empty =
            || Self { first_row: filled(NONE, n_cells), ..Self::zeros(n_cells, values.len()) };
        Self::in_parallel(n_rows, n_cells, values, find, &empty)
    }

    fn zeros(n_cells: usize, n_sums: usize) -> Self {
        Self {
            first_row: Vec::new(),
            count: zeroed(n_cells),
            sums: repeated(|| zeros(n_cells), n_sums),
        }
    }

    /// Threads keep their own tables, as long as those together stay smaller than the rows.
    fn in_parallel(
        n_rows: usize,
        n_cells: usize,
        values: &[&[f64]],
        find: &Find,
        empty: &(dyn Fn() -> Self + Sync),
    ) -> Self {
        let copies = parallel::threads().min(n_rows / n_cells.max(1));
        let tables = parallel::map(parts(n_rows, copies), |part| {
            let mut table = empty();
            let mut buffer = [0; TILE];
            for rows in tiles(part) {
                // Finding the cells first lets the cache misses of the additions overlap.
                let cells = &mut buffer[..rows.len()];
                find(rows.clone(), cells);
                table.add(rows, cells, values);
            }
            table
        });
        tables.into_iter().reduce(|table, other| table.merge(&other)).unwrap_or_else(empty)
    }

    fn add(&mut self, rows: Range<usize>, cells: &[u32], values: &[&[f64]]) {
        let count = &mut self.count[..];
        cells.iter().for_each(|&cell| count[cell as usize] += 1);
        if let first_row @ [_, ..] = &mut self.first_row[..] {
            for (&cell, row) in cells.iter().zip(rows.clone()) {
                first_row[cell as usize] = first_row[cell as usize].min(row as u32);
            }
        }
        for (sums, values) in self.sums.iter_mut().zip(values) {
            let sums = &mut sums[..];
            for (&cell, value) in cells.iter().zip(&values[rows.clone()]) {
                sums[cell as usize] += value;
            }
        }
    }

    fn merge(mut self, other: &Self) -> Self {
        self.first_row
            .iter_mut()
            .zip(&other.first_row)
            .for_each(|(own, &row)| *own = row.min(*own));
        self.count.iter_mut().zip(&other.count).for_each(|(own, count)| *own += count);
        for (sums, other) in self.sums.iter_mut().zip(&other.sums) {
            add_scaled(sums, 1.0, other);
        }
        self
    }
}
