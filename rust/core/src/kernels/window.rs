//! Lets several threads add into one table without locks, in a reproducible order.

use std::ops::Range;

use super::Table;
use crate::lists::{Collects, Grows, with_room, zeros};

/// One thread's view of the table rows that it adds to.
///
/// It writes straight to the rows that no earlier window reaches. Its additions to the others
/// go to a private spill, which is added afterwards. Data sorted by time spills a row or two.
pub struct Window<'a> {
    stride: usize,
    spill_start: usize,
    spill: &'a mut [f64],
    own_start: usize,
    own: &'a mut [f64],
}

impl Window<'_> {
    #[inline(always)]
    pub fn stride(&self) -> usize {
        self.stride
    }

    /// Whether its rows stay in cache, and need no fetching.
    #[inline(always)]
    pub fn is_small(&self) -> bool {
        self.own.len() + self.spill.len() <= 1 << 13
    }

    /// The caller repeats the `stride`, which it may know at compile time.
    #[inline(always)]
    pub fn row(&mut self, row: usize, stride: usize) -> &mut [f64] {
        if row >= self.own_start {
            &mut self.own[(row - self.own_start) * stride..][..stride]
        } else {
            &mut self.spill[(row - self.spill_start) * stride..][..stride]
        }
    }
}

impl Table {
    /// A window on all rows, for a table that one thread has to itself.
    pub fn window(&mut self) -> Window<'_> {
        let stride = self.stride();
        Window { stride, spill_start: 0, spill: &mut [], own_start: 0, own: self.values_mut() }
    }
}

/// Hands `work` one window on `table` for each range of rows in `reach`, then merges the spills.
pub fn windows<T>(
    table: &mut [f64],
    stride: usize,
    reach: &[Range<usize>],
    work: impl FnOnce(Vec<Window>) -> T,
) -> T {
    let mut taken = 0;
    let mut spills: Vec<Vec<f64>> = reach
        .iter()
        .map(|rows| {
            let shared = rows.end.min(taken).saturating_sub(rows.start);
            taken = taken.max(rows.end);
            zeros(shared * stride)
        })
        .collect_vec();

    let mut rest = &mut *table;
    let mut own_start = 0;
    let mut views = with_room(reach.len());
    for (rows, spill) in reach.iter().zip(&mut spills) {
        let owned = rows.end.saturating_sub(own_start);
        let (own, later) = std::mem::take(&mut rest).split_at_mut(owned * stride);
        views.add(Window { stride, spill_start: rows.start, spill, own_start, own });
        rest = later;
        own_start += owned;
    }
    let result = work(views);

    for (rows, spill) in reach.iter().zip(&spills) {
        super::add_scaled(&mut table[rows.start * stride..], 1.0, spill);
    }
    result
}
