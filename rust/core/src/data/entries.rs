//! Covariates that are mostly 0, as a list of the others row by row.

use std::ops::Range;

use crate::error::require;
use crate::kernels::memory::{map_values, prefetch};
use crate::kernels::part_length;
use crate::lists::{Collects, Grows, with_room, zeroed};
use crate::{Result, parallel};

/// Borrowed entries. A row may have several in one column, which add up.
#[derive(Clone, Copy, Debug)]
pub struct Entries<'a> {
    /// Where each row's entries start, and then their number. Without it, each row has one, as a
    /// category's code is.
    pub starts: Option<&'a [u64]>,
    pub columns: &'a [u32],
    /// Without these, each entry is 1.
    pub values: Option<&'a [f64]>,
}

impl Entries<'_> {
    pub fn validate(&self, n_rows: usize) -> Result<()> {
        let count = self.columns.len();
        let rows_fit = self.starts.map_or(count == n_rows, |starts| {
            starts.len() == n_rows + 1 && starts.is_sorted() && starts[n_rows] <= count as u64
        });
        let values_fit = self.values.is_none_or(|values| values.len() == count);
        require(rows_fit && values_fit, "each row must have its entries")
    }

    #[inline(always)]
    pub fn span(&self, row: usize) -> Range<usize> {
        self.starts.map_or(row..row + 1, |starts| starts[row] as usize..starts[row + 1] as usize)
    }

    #[inline(always)]
    pub fn value(&self, entry: usize) -> f64 {
        self.values.map_or(1.0, |values| values[entry])
    }

    /// A row's columns and values.
    #[inline(always)]
    pub fn of(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        self.span(row).map(|entry| (self.columns[entry] as usize, self.value(entry)))
    }
}

/// Owned entries.
#[derive(Debug)]
pub struct EntryList {
    pub starts: Vec<u64>,
    pub columns: Vec<u32>,
    pub values: Option<Vec<f64>>,
}

impl EntryList {
    pub fn empty() -> Self {
        Self { starts: zeroed(1), columns: Vec::new(), values: None }
    }

    pub fn borrow(&self) -> Entries<'_> {
        let values = self.values.as_deref();
        Entries { starts: Some(&self.starts), columns: &self.columns, values }
    }

    /// Appends `n_rows` rows from their entries in any order: a row among these, a column, a value.
    pub(super) fn add_rows(&mut self, n_rows: usize, entries: &[(u32, u32, f64)]) {
        let before = self.columns.len();
        if self.values.is_none() && entries.iter().any(|entry| entry.2 != 1.0) {
            self.values.insert(Vec::new()).resize_to(before, 1.0);
        }
        self.columns.resize_to(before + entries.len(), 0);
        self.values.iter_mut().for_each(|values| values.resize_to(before + entries.len(), 0.0));
        let known = self.starts.len();
        self.starts.resize_to(known + n_rows, 0);
        // Each row's count becomes its start, and then, as its entries are placed, its end.
        let places = &mut self.starts[known..];
        entries.iter().for_each(|entry| places[entry.0 as usize] += 1);
        let mut next = before as u64;
        places.iter_mut().for_each(|place| next += std::mem::replace(place, next));
        for &(row, column, value) in entries {
            let place = places[row as usize] as usize;
            places[row as usize] += 1;
            self.columns[place] = column;
            self.values.iter_mut().for_each(|values| values[place] = value);
        }
    }

    /// The rows of several lists, one after another.
    pub(super) fn joined(lists: &[&Self]) -> Self {
        let count = lists.iter().map(|list| list.columns.len()).sum();
        let valued = lists.iter().any(|list| list.values.is_some());
        let mut all = Self::empty();
        all.starts.make_room(lists.iter().map(|list| list.starts.len()).sum());
        all.columns = with_room(count);
        all.values = valued.then(|| with_room(count));
        for list in lists {
            let before = all.columns.len() as u64;
            all.starts.add_all(list.starts[1..].iter().map(|start| before + start));
            all.columns.add_slice(&list.columns);
            if let Some(values) = &mut all.values {
                values.add_slice(list.values.as_deref().unwrap_or_default());
                values.resize_to(all.columns.len(), 1.0);
            }
        }
        all
    }

    /// The given rows, in the given order.
    pub(super) fn take(&self, rows: &[u32]) -> Self {
        let source = self.borrow();
        let spans = map_values(rows, |_, row| {
            let span = source.span(row as usize);
            (span.start, span.end)
        });
        let mut starts = with_room(rows.len() + 1);
        starts.add(0);
        let mut total = 0;
        starts.add_all(spans.iter().map(|(start, end)| {
            total += (end - start) as u64;
            total
        }));
        let columns = gathered(&self.columns, &spans, &starts);
        let values = self.values.as_ref().map(|values| gathered(values, &spans, &starts));
        Self { starts, columns, values }
    }
}

/// The `spans` of `source`, each at its start.
fn gathered<T: bytemuck::Pod + Send + Sync>(
    source: &[T],
    spans: &[(usize, usize)],
    starts: &[u64],
) -> Vec<T> {
    let mut all = zeroed(starts[spans.len()] as usize);
    let length = part_length(spans.len(), parallel::threads());
    let mut rest = &mut all[..];
    let parts = spans.chunks(length).zip((0..).step_by(length)).map(|(spans, first)| {
        let count = (starts[first + spans.len()] - starts[first]) as usize;
        (spans, rest.split_off_mut(..count).expect("a place for each entry"))
    });
    parallel::for_each(parts.collect_vec(), |(spans, out)| {
        let mut out = out.iter_mut();
        for (at, &(start, end)) in spans.iter().enumerate() {
            prefetch(source.as_ptr().wrapping_add(spans.get(at + 16).map_or(0, |next| next.0)));
            source[start..end].iter().zip(&mut out).for_each(|(value, out)| *out = *value);
        }
    });
    all
}
