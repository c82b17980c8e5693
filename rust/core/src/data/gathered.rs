//! Copies of a few columns of a wide matrix, each in the order of a fit and in its own type.

use super::covariates::with_values;
use super::panels::weighted_sum;
use super::{Column, Covariates, Entries};
use crate::error::require;
use crate::kernels::{NONE, accelerated};
use crate::lists::{Collects, Grows, filled, repeated, zeroed, zeros};
use crate::{Result, parallel};

/// The columns that a thread copies at a time.
const BUNDLE: usize = 32;
/// A column is kept without its zeros if at most one in so many values is not 0.
const SPARSE_ONE_IN: usize = 8;

#[derive(Debug)]
enum Values {
    Double(Vec<f64>),
    Single(Vec<f32>),
    Byte(Vec<u8>),
    SignedByte(Vec<i8>),
    /// Rows, and their values.
    Sparse(Vec<(u32, f64)>),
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
            let entries = (0..).zip(values.iter().map(|own| own.number()));
            return Self::of_entries(entries.filter(|own| own.1 != 0.0).collect_vec(), mean);
        }
        let reach = values.iter().map(|own| (own.number() - mean).abs()).fold(0.0, f64::max);
        Self { values: T::VALUES(values), mean, reach }
    }

    fn of_entries(entries: Vec<(u32, f64)>, mean: f64) -> Self {
        let reach = entries.iter().map(|own| (own.1 - mean).abs()).fold(mean.abs(), f64::max);
        Self { values: Values::Sparse(entries), mean, reach }
    }

    /// The number of values that it stores.
    pub fn size(&self) -> usize {
        with_copy!(&self.values, values => values.len(), entries => entries.len())
    }

    /// Adds `scale` times the column to `out`, but for a constant, which it returns.
    pub fn add_to(&self, scale: f64, out: &mut [f64]) -> f64 {
        let mean = self.mean;
        with_copy!(&self.values, values => accelerated!({
            let pairs = out.iter_mut().zip(values);
            pairs.for_each(|(out, own)| *out += scale * (own.number() - mean));
            0.0
        }), entries => {
            entries.iter().for_each(|&(row, value)| out[row as usize] += scale * value);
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
        }, entries => entries.iter().map(|&(row, value)| weights[row as usize] * term(value)).sum())
    }
}

impl Covariates<'_> {
    /// The rows in `order` of some `columns`, which must ascend. `means` is by column of all.
    pub fn gather(&self, order: &[u32], columns: &[usize], means: &[f64]) -> Result<Vec<Gathered>> {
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
        let copies = parallel::map(tasks, |(block, columns, means)| {
            with_values!(block, values => from_rows(values, order, &columns, means), entries => {
                from_entries(entries, order, &columns, means)
            })
        });
        Ok(copies.into_iter().flatten().collect_vec())
    }
}

/// `means` has a value for each column of the block.
fn from_rows<T: Number>(
    values: &[T],
    order: &[u32],
    columns: &[usize],
    means: &[f64],
) -> Vec<Gathered> {
    let mut copies: Vec<Vec<T>> = repeated(|| zeroed(order.len()), columns.len());
    for (at, &row) in order.iter().enumerate() {
        let row = &values[row as usize * means.len()..][..means.len()];
        copies.iter_mut().zip(columns).for_each(|(copy, &column)| copy[at] = row[column]);
    }
    let pairs = copies.into_iter().zip(columns);
    pairs.map(|(copy, &column)| Gathered::of_values(copy, means[column])).collect_vec()
}

fn from_entries(
    entries: Entries,
    order: &[u32],
    columns: &[usize],
    means: &[f64],
) -> Vec<Gathered> {
    let mut places = filled(NONE, means.len());
    (0..).zip(columns).for_each(|(place, &column)| places[column] = place);
    let mut lists: Vec<Vec<(u32, f64)>> = repeated(Vec::new, columns.len());
    for (at, &row) in (0..).zip(order) {
        for entry in entries.span(row as usize) {
            let place = places.get(entries.columns[entry] as usize).filter(|&&own| own != NONE);
            if let Some(&place) = place {
                lists[place as usize].add((at, entries.value(entry)));
            }
        }
    }
    let finish = |(list, &column): (Vec<(u32, f64)>, &usize)| {
        // A column with few zeros may lie far from 0, and must then be centred value by value.
        if 2 * list.len() <= order.len() {
            return Gathered::of_entries(list, means[column]);
        }
        let mut values = zeros(order.len());
        list.iter().for_each(|&(row, value)| values[row as usize] += value);
        Gathered::of_values(values, means[column])
    };
    lists.into_iter().zip(columns).map(finish).collect_vec()
}
