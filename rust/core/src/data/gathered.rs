//! Copies of a few columns of a wide matrix, each in the order of a fit and in its own type.

use super::covariates::with_values;
use super::panels::weighted_sum;
use super::{Column, Covariates, Entries};
use crate::error::require;
use crate::kernels::memory::prefetch;
use crate::kernels::{NONE, accelerated};
use crate::lists::{Collects, Grows, filled, repeated, zeroed, zeros};
use crate::{Result, Runtime, parallel};

/// The columns that a thread copies at a time.
const BUNDLE: usize = 32;
/// Rows are visited out of their stored order, so each is fetched so many ahead.
const AHEAD: usize = 4;
/// A column is kept without its zeros if at most one in so many values is not 0.
const SPARSE_ONE_IN: usize = 8;

#[derive(Debug)]
enum Values {
    Double(Vec<f64>),
    Single(Vec<f32>),
    Byte(Vec<u8>),
    SignedByte(Vec<i8>),
    Sparse(Listed),
}

/// The rows that are not 0, with their values unless all of those are 1.
#[derive(Debug, Default)]
struct Listed {
    rows: Vec<u32>,
    values: Vec<f64>,
}

impl Listed {
    #[inline(always)]
    fn for_each(&self, mut visit: impl FnMut(usize, f64)) {
        if self.values.is_empty() {
            self.rows.iter().for_each(|&row| visit(row as usize, 1.0));
        }
        self.rows.iter().zip(&self.values).for_each(|(&row, &value)| visit(row as usize, value));
    }

    /// `Σ weight × term(value)`, in two chains that run side by side.
    #[inline(always)]
    fn sum_of(&self, weights: &[f64], term: impl Fn(f64) -> f64) -> f64 {
        let mut sums = [0.0; 2];
        self.for_each(|row, value| sums = [sums[1], sums[0] + weights[row] * term(value)]);
        sums[0] + sums[1]
    }
}

/// As [`with_values`], for a copy.
macro_rules! with_copy {
    ($copy:expr, $values:ident => $body:expr, $entries:pat => $sparse:expr) => {
        match $copy {
            Values::Double($values) => $body,
            Values::Single($values) => $body,
            Values::Byte($values) => $body,
            Values::SignedByte($values) => $body,
            Values::Sparse($entries) => $sparse,
        }
    };
}

trait Number: Copy + Send + Sync + Into<f64> + bytemuck::Zeroable {
    const VALUES: fn(Vec<Self>) -> Values;

    #[inline(always)]
    fn number(self) -> f64 {
        self.into()
    }
}

impl Number for f64 {
    const VALUES: fn(Vec<Self>) -> Values = Values::Double;
}

impl Number for f32 {
    const VALUES: fn(Vec<Self>) -> Values = Values::Single;
}

impl Number for u8 {
    const VALUES: fn(Vec<Self>) -> Values = Values::Byte;
}

impl Number for i8 {
    const VALUES: fn(Vec<Self>) -> Values = Values::SignedByte;
}

/// One column, which stands for its values less its mean.
#[derive(Debug)]
pub struct Gathered {
    values: Values,
    mean: f64,
    /// The furthest that a value lies from the mean.
    pub reach: f64,
}

impl Gathered {
    fn of_values<T: Number>(values: Vec<T>, mean: f64) -> Self {
        let count = accelerated!(values.iter().filter(|own| own.number() != 0.0).count());
        if count * SPARSE_ONE_IN <= values.len() {
            let rows = (0..values.len() as u32).filter(|&row| values[row as usize].number() != 0.0);
            let rows = rows.collect_vec();
            let values = rows.iter().map(|&row| values[row as usize].number()).collect_vec();
            return Self::of_entries(Listed { rows, values }, mean);
        }
        let reach = values.iter().map(|own| (own.number() - mean).abs()).fold(0.0, f64::max);
        Self { values: T::VALUES(values), mean, reach }
    }

    fn of_entries(mut entries: Listed, mean: f64) -> Self {
        if entries.values.iter().all(|&value| value == 1.0) {
            entries.values = Vec::new();
        }
        let mut reach = mean.abs();
        entries.for_each(|_, value| reach = reach.max((value - mean).abs()));
        Self { values: Values::Sparse(entries), mean, reach }
    }

    /// The number of values that it stores.
    pub fn size(&self) -> usize {
        with_copy!(&self.values, values => values.len(), entries => entries.rows.len())
    }

    /// Adds `scale` times the column to `out`, but for a constant, which it returns.
    pub fn add_to(&self, scale: f64, out: &mut [f64]) -> f64 {
        let mean = self.mean;
        with_copy!(&self.values, values => accelerated!({
            let pairs = out.iter_mut().zip(values);
            pairs.for_each(|(out, own)| *out += scale * (own.number() - mean));
            0.0
        }), entries => {
            entries.for_each(|row, value| out[row] += scale * value);
            -scale * mean
        })
    }

    /// Its product with a vector that sums to 0.
    pub fn times(&self, vector: &[f64]) -> f64 {
        self.sum_of(vector, |value| value)
    }

    /// `Σ mass × (x - m)²`, where `m` is its mean under the masses, which sum to `total`.
    pub fn scatter(&self, masses: &[f64], total: f64) -> f64 {
        let first = self.sum_of(masses, |value| value);
        (self.sum_of(masses, |value| value * value) - first * first / total).max(0.0)
    }

    /// `Σ weight × term(x - c)`, where `c` is the mean or 0, and `term(0)` must be 0.
    #[inline(always)]
    fn sum_of(&self, weights: &[f64], term: impl Fn(f64) -> f64) -> f64 {
        let mean = self.mean;
        with_copy!(&self.values, values => {
            accelerated!(weighted_sum(values, weights, |value| term(value - mean)))
        }, entries => entries.sum_of(weights, term))
    }
}

impl Covariates<'_> {
    /// The rows in `order` of some `columns`, which must ascend. `means` is by column of all.
    pub fn gather(
        &self,
        runtime: &Runtime,
        order: &[u32],
        columns: &[usize],
        means: &[f64],
    ) -> Result<Vec<Gathered>> {
        require(order.iter().all(|&row| (row as usize) < self.n_rows()), "row out of range")?;
        let known = columns.last().is_none_or(|&last| last < means.len());
        let ascending = columns.is_sorted_by(|left, right| left < right);
        require(known && ascending && means.len() == self.n_columns(), "unknown column")?;
        let mut tasks = Vec::new();
        let mut rest = columns;
        let mut left = 0;
        for &(block, width) in &self.blocks {
            let count = rest.iter().take_while(|&&column| column < left + width).count();
            let own = rest.split_off(..count).unwrap_or_default();
            let length = if matches!(block, Column::Sparse(_)) { width } else { BUNDLE };
            for columns in own.chunks(length) {
                let places = columns.iter().map(|column| column - left).collect_vec();
                tasks.add((block, places, &means[left..left + width]));
            }
            left += width;
        }
        let copies = parallel::try_map(tasks, |(block, columns, means)| {
            with_values!(block, values => from_rows(runtime, values, order, &columns, means), entries => {
                from_entries(runtime, entries, order, &columns, means)
            })
        });
        Ok(copies?.into_iter().flatten().collect_vec())
    }
}

/// `means` has a value for each column of the block.
fn from_rows<T: Number>(
    runtime: &Runtime,
    values: &[T],
    order: &[u32],
    columns: &[usize],
    means: &[f64],
) -> Result<Vec<Gathered>> {
    let mut copies: Vec<Vec<T>> = repeated(|| zeroed(order.len()), columns.len());
    for (at, &row) in order.iter().enumerate() {
        runtime.checkpoint()?;
        if let Some(&upcoming) = order.get(at + AHEAD).filter(|_| means.len() > 1) {
            let upcoming = &values[upcoming as usize * means.len()..];
            columns.iter().for_each(|&column| prefetch(upcoming.as_ptr().wrapping_add(column)));
        }
        let row = &values[row as usize * means.len()..][..means.len()];
        copies.iter_mut().zip(columns).for_each(|(copy, &column)| copy[at] = row[column]);
    }
    let pairs = copies.into_iter().zip(columns);
    Ok(pairs.map(|(copy, &column)| Gathered::of_values(copy, means[column])).collect_vec())
}

fn from_entries(
    runtime: &Runtime,
    entries: Entries,
    order: &[u32],
    columns: &[usize],
    means: &[f64],
) -> Result<Vec<Gathered>> {
    let mut places = filled(NONE, means.len());
    (0..).zip(columns).for_each(|(place, &column)| places[column] = place);
    let mut lists = repeated(Listed::default, columns.len());
    let mut found = Vec::new();
    for (at, &row) in (0..).zip(order) {
        runtime.checkpoint()?;
        if let Some(&upcoming) = order.get(at as usize + AHEAD) {
            let upcoming = &entries.columns[entries.span(upcoming as usize)];
            upcoming.chunks(16).take(16).for_each(|line| prefetch(line.as_ptr()));
        }
        // Which entries are wanted is hard to foresee, so they are listed without a branch.
        let span = entries.span(row as usize);
        found.resize_to(found.len().max(span.len()), (NONE, 0));
        let mut count = 0;
        for entry in span {
            let place = places.get(entries.columns[entry] as usize).map_or(NONE, |&own| own);
            found[count] = (place, entry);
            count += usize::from(place != NONE);
        }
        for &(place, entry) in &found[..count] {
            let list = &mut lists[place as usize];
            list.rows.add(at);
            list.values.add_all(entries.values.map(|values| values[entry]));
        }
    }
    let finish = |(list, &column): (Listed, &usize)| {
        // A column with few zeros may lie far from 0, and must then be centred value by value.
        if 2 * list.rows.len() <= order.len() {
            return Gathered::of_entries(list, means[column]);
        }
        let mut values = zeros(order.len());
        list.for_each(|row, value| values[row] += value);
        Gathered::of_values(values, means[column])
    };
    Ok(lists.into_iter().zip(columns).map(finish).collect_vec())
}
