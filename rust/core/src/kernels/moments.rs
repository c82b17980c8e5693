//! Weighted sums of rows by slot, which several threads can add to.

use std::ops::Range;

use super::{Kernels, NONE, Table, Window, accelerated, windows};
use crate::lists::{Collects, Copies, zeros};
use crate::parallel;

/// Sums of `v` and of `v x` in each of a number of slots.
#[derive(Debug)]
pub struct Moments {
    pub zeroth: Vec<f64>,
    pub first: Table,
}

/// One thread's view of [`Moments`].
pub struct MomentWindow<'a> {
    zeroth: Window<'a>,
    first: Window<'a>,
}

impl Moments {
    pub fn zeros(slots: usize, columns: usize) -> Self {
        Self { zeroth: zeros(slots), first: Table::zeros(slots, columns) }
    }

    /// [`Self::zeros`] in the memory of `spare` if that fits, since clearing pages that are mapped
    /// already takes a third of the time.
    pub fn zeros_in(spare: Option<Table>, slots: usize, columns: usize) -> Self {
        let Some(mut first) = spare.filter(|own| (own.rows(), own.columns()) == (slots, columns))
        else {
            return Self::zeros(slots, columns);
        };
        parallel::for_each(first.values_mut().chunks_mut(1 << 18), |part| part.fill(0.0));
        Self { zeroth: zeros(slots), first }
    }

    /// Both sums, cut into runs of `length` slots.
    pub fn pieces(&mut self, length: usize) -> impl Iterator<Item = (&mut [f64], &mut [f64])> {
        let stride = self.first.stride();
        self.zeroth.chunks_mut(length).zip(self.first.values_mut().chunks_mut(length * stride))
    }

    /// Hands `work` a window for each range of slots in `reach`.
    pub fn windows<T>(
        &mut self,
        reach: &[Range<usize>],
        work: impl FnOnce(Vec<MomentWindow>) -> T,
    ) -> T {
        let stride = self.first.stride();
        windows(&mut self.zeroth, 1, reach, |zeroth| {
            windows(self.first.values_mut(), stride, reach, |first| {
                let pairs = zeroth.into_iter().zip(first);
                work(pairs.map(|(zeroth, first)| MomentWindow { zeroth, first }).collect_vec())
            })
        })
    }
}

impl Clone for Moments {
    fn clone(&self) -> Self {
        Self { zeroth: self.zeroth.copy(), first: self.first.clone() }
    }
}

impl MomentWindow<'_> {
    /// Both sums of one slot.
    #[inline(always)]
    pub fn slot(&mut self, slot: usize) -> (&mut f64, &mut [f64]) {
        let stride = self.first.stride();
        (&mut self.zeroth.row(slot, 1)[0], self.first.row(slot, stride))
    }

    /// Adds each row of `tile`, times its value, to its slot unless that is [`NONE`].
    pub fn add(&mut self, kernels: Kernels, tile: &[f64], values: &[f64], slots: &[u32]) {
        kernels.scatter(tile, values, slots, &mut self.first, Some(&mut self.zeroth));
    }
}

/// The slots that some rows add to.
pub fn reach(slots: &[u32]) -> Range<usize> {
    let widen =
        |(low, end): (u32, u32), &slot: &u32| (low.min(slot), end.max(slot.wrapping_add(1)));
    let (low, end) = accelerated!(slots.iter().fold((NONE, 0), widen));
    low.min(end) as usize..end as usize
}
