//! The two sums along a family's lanes: over the stays at each bin, and over the bins of each stay.
//!
//! The weight of a stay at a bin is the inner product of their *factors*, which are by node. A lane
//! is walked in order of time, with a running sum for each node. With one node and few bins, a
//! table by bin takes the place of that order, so that rows are read as they are stored.

use std::ops::Range;

use super::{Family, Lane, Stay, Stays};
use crate::kernels::memory::{prefetch, prefetch_span};
use crate::kernels::{LANES, Table, add_scaled, dot, update};
use crate::lists::{Grows, zeros};
use crate::{Result, Runtime};

/// The bins whose factors are worked out at a time.
const BATCH: usize = 64;
/// Stays end in no order of their rows or bins, so those are fetched this many ahead.
const AHEAD: usize = 12;

/// The stays that are added to the running sums at a time.
const GROUP: usize = 4;

/// What stays add to a risk set: by stay, a mass and a padded vector of so many `columns`.
pub struct Source<'a, Vector> {
    pub columns: usize,
    pub mass: &'a [f64],
    pub vector: Vector,
}

/// A stay that joins or leaves the running sums, with `scale` times its vector.
#[derive(Clone, Copy, Default)]
pub struct Change<'a> {
    pub factors: &'a [f64],
    pub scale: f64,
    pub vector: &'a [f64],
}

/// Slots of a number and a padded vector each: one for each node, or for each bin of a lane.
struct Slots {
    stride: usize,
    numbers: Vec<f64>,
    vectors: Vec<f64>,
}

impl Slots {
    fn new(stride: usize) -> Self {
        Self { stride, numbers: Vec::new(), vectors: Vec::new() }
    }

    fn reset(&mut self, count: usize) {
        self.numbers.clear();
        self.numbers.resize_to(count, 0.0);
        self.vectors.clear();
        self.vectors.resize_to(count * self.stride, 0.0);
    }

    #[inline(always)]
    fn vector(&self, slot: usize) -> &[f64] {
        &self.vectors[slot * self.stride..][..self.stride]
    }

    #[inline(always)]
    fn add_to(&mut self, slot: usize, scale: f64, number: f64, vector: &[f64]) {
        self.numbers[slot] += scale * number;
        add_scaled(&mut self.vectors[slot * self.stride..][..self.stride], scale, vector);
    }

    /// Adds to every slot, with `scale` times its factor.
    #[inline(always)]
    fn add(&mut self, factors: &[f64], scale: f64, number: f64, vector: &[f64]) {
        if let [factor] = factors {
            return self.add_to(0, scale * factor, number, vector);
        }
        add_scaled(&mut self.numbers, scale * number, factors);
        for (node, factor) in factors.iter().enumerate().filter(|_| self.stride > 0) {
            add_scaled(
                &mut self.vectors[node * self.stride..][..self.stride],
                scale * factor,
                vector,
            );
        }
    }

    /// [`Self::add`] for several stays, each with the number 1.
    /// Taking them together saves most loads and stores of the slots.
    #[inline(always)]
    fn add_group(&mut self, stays: [Change; GROUP]) {
        let length = self.stride / LANES;
        let vectors = stays.map(|stay| &stay.vector.as_chunks::<LANES>().0[..length]);
        for (node, number) in self.numbers.iter_mut().enumerate() {
            let own = &mut self.vectors[node * self.stride..];
            let [a, b, c, d] = stays.map(|stay| stay.factors[node] * stay.scale);
            *number += (a + b) + (c + d);
            for (at, own) in own.as_chunks_mut::<LANES>().0[..length].iter_mut().enumerate() {
                let parts = vectors.map(|vector| vector[at]);
                *own = std::array::from_fn(|lane| {
                    let first = a * parts[0][lane] + b * parts[1][lane];
                    own[lane] + (first + (c * parts[2][lane] + d * parts[3][lane]))
                });
                std::hint::black_box(());
            }
        }
    }

    /// Adds `scale` times the vectors, weighted by `factors`, to `vector`; returns the same of the
    /// numbers.
    #[inline(always)]
    fn mix(&self, factors: &[f64], scale: f64, vector: &mut [f64]) -> f64 {
        if let [factor] = factors {
            add_scaled(vector, scale * factor, &self.vectors);
            return scale * factor * self.numbers[0];
        }
        let pairs = factors.as_chunks::<2>();
        let chunks = self.vectors.as_chunks::<LANES>().0;
        let length = self.stride / LANES;
        for (at, out) in vector.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
            // Two sums, so that each addition need not wait for the one before.
            let mut even = [0.0; LANES];
            let mut odd = [0.0; LANES];
            for (pair, [left, right]) in pairs.0.iter().enumerate() {
                let first = chunks[2 * pair * length + at];
                let second = chunks[(2 * pair + 1) * length + at];
                even = std::array::from_fn(|lane| even[lane] + left * first[lane]);
                odd = std::array::from_fn(|lane| odd[lane] + right * second[lane]);
            }
            if let [last] = pairs.1 {
                let own = self.vector(factors.len() - 1).as_chunks::<LANES>().0[at];
                even = std::array::from_fn(|lane| even[lane] + last * own[lane]);
            }
            *out = std::array::from_fn(|lane| out[lane] + scale * (even[lane] + odd[lane]));
        }
        let (chunks, rest) = factors.as_chunks::<LANES>();
        let mut sums = [0.0; LANES];
        for (factors, numbers) in chunks.iter().zip(self.numbers.as_chunks::<LANES>().0) {
            sums = std::array::from_fn(|lane| sums[lane] + factors[lane] * numbers[lane]);
        }
        let rest = dot(rest, &self.numbers[LANES * chunks.len()..]);
        scale * ((sums[0] + sums[1]) + (sums[2] + sums[3]) + rest)
    }
}

pub struct Walk<'a> {
    runtime: &'a Runtime,
    stays: &'a [Stay],
    cumulative: &'a [f64],
    family: &'a Family,
}

/// Only a closure that is an argument can be marked for inlining.
fn inlined<F: FnMut(usize, f64)>(closure: F) -> F {
    closure
}

fn batches(bins: &Range<usize>) -> impl DoubleEndedIterator<Item = Range<usize>> + use<> {
    let end = bins.end;
    bins.clone().step_by(BATCH).map(move |start| start..end.min(start + BATCH))
}

impl Lane {
    /// Counted from the lane's first bin: the first that a stay has, and the one after its last.
    #[inline(always)]
    fn slots(&self, stay: &Stay) -> [usize; 2] {
        [stay.after, stay.last].map(|bin| (bin as usize + 1).min(self.bins.end) - self.bins.start)
    }
}

impl<'a> Walk<'a> {
    pub fn new(runtime: &'a Runtime, stays: &'a Stays, family: &'a Family) -> Self {
        Self { runtime, stays: &stays.list, cumulative: &stays.cumulative, family }
    }

    #[inline(always)]
    fn factors(&self, stay: usize) -> &[f64] {
        let count = self.family.nodes.len();
        &self.family.factors[(stay - self.family.stays.start) * count..][..count]
    }

    /// The censoring model's last bin before each of `bins`; `factors` gets theirs.
    #[inline(always)]
    fn load(&self, lane: &Lane, bins: &Range<usize>, factors: &mut Vec<f64>) -> &[u32] {
        let first = lane.first_step + bins.start - lane.bins.start;
        let steps = &self.family.bin_steps[first..first + bins.len()];
        factors.clear();
        for &step in steps {
            let distance = lane.origin - self.cumulative[step as usize];
            factors.add_all(self.family.nodes.rates.iter().map(|rate| rate * distance));
        }
        self.runtime.kernels.exp(factors);
        steps
    }

    /// Gives `visit` each bin of each lane within `span`, the censoring model's last bin before it, and the sums
    /// over the lane's stays of weight × mass and of weight × mass × vector.
    #[inline(always)]
    pub fn sum_at_bins<'v>(
        &self,
        span: &Range<usize>,
        source: &Source<impl Fn(usize) -> &'v [f64]>,
        mut visit: impl FnMut(usize, usize, f64, &[f64]),
    ) -> Result<()> {
        let count = self.family.nodes.len();
        let stride = Table::stride_for(source.columns);
        let mut running = Slots::new(stride);
        let mut changes = Slots::new(stride);
        let mut sum = zeros(stride);
        let mut waiting = [Change::default(); GROUP];
        let mut buffer = Vec::new();
        for lane in &self.family.lanes {
            self.runtime.checkpoint()?;
            let own = lane.bins.start.max(span.start)..lane.bins.end.min(span.end);
            if own.is_empty() {
                continue;
            }
            running.reset(count);
            let mut joining = lane.joining.clone();
            // Stays that end before the span are neither added nor taken away.
            let mut leaving = &self.family.leaving[lane.leaving.clone()];
            leaving = &leaving[leaving.partition_point(|stay| (stay.1 as usize) < own.start)..];
            if lane.tabulated {
                changes.reset(lane.bins.len() + 1);
                for stay in joining.by_ref() {
                    if let Some(upcoming) = self.stays.get(stay + AHEAD) {
                        let slot = (upcoming.last as usize).wrapping_sub(lane.bins.start - 1);
                        let place =
                            changes.vectors.as_ptr().wrapping_add(slot.wrapping_mul(stride));
                        prefetch_span(place, stride);
                        prefetch_span((source.vector)(stay + AHEAD).as_ptr(), stride);
                    }
                    let [start, end] = lane.slots(&self.stays[stay]);
                    let mass = source.mass[stay] * self.factors(stay)[0];
                    changes.add_to(start, mass, 1.0, (source.vector)(stay));
                    changes.add_to(end, -mass, 1.0, (source.vector)(stay));
                }
                for slot in 0..own.start - lane.bins.start {
                    running.add_to(0, 1.0, changes.numbers[slot], changes.vector(slot));
                }
            }
            for bins in batches(&own) {
                let steps = self.load(lane, &bins, &mut buffer);
                for ((bin, &step), factors) in bins.zip(steps).zip(buffer.chunks_exact(count)) {
                    if lane.tabulated {
                        let slot = bin - lane.bins.start;
                        running.add_to(0, 1.0, changes.numbers[slot], changes.vector(slot));
                    }
                    let mut held = 0;
                    let mut add = inlined(
                        #[inline(always)]
                        |stay: usize, sign: f64| {
                            waiting[held] = Change {
                                factors: self.factors(stay),
                                scale: sign * source.mass[stay],
                                vector: (source.vector)(stay),
                            };
                            held = (held + 1) % GROUP;
                            if held == 0 {
                                running.add_group(waiting);
                            }
                        },
                    );
                    while !joining.is_empty() && (self.stays[joining.start].after as usize) < bin {
                        if joining.len() > AHEAD {
                            prefetch_span((source.vector)(joining.start + AHEAD).as_ptr(), stride);
                        }
                        if self.stays[joining.start].last as usize >= own.start {
                            add(joining.start, 1.0);
                        }
                        joining.start += 1;
                    }
                    while let [(stay, last), rest @ ..] = leaving
                        && (*last as usize) < bin
                    {
                        if let Some(&(far, _)) = rest.get(2 * AHEAD) {
                            prefetch(&raw const self.stays[far as usize]);
                        }
                        if let Some(&(near, _)) = rest.get(AHEAD) {
                            prefetch(&raw const source.mass[near as usize]);
                            prefetch_span(self.factors(near as usize).as_ptr(), count);
                            prefetch_span((source.vector)(near as usize).as_ptr(), stride);
                        }
                        add(*stay as usize, -1.0);
                        leaving = rest;
                    }
                    for &Change { factors, scale, vector } in &waiting[..held] {
                        running.add(factors, scale, 1.0, vector);
                    }
                    sum.fill(0.0);
                    let total = running.mix(factors, 1.0, &mut sum);
                    visit(bin, step as usize, total, &sum);
                }
            }
        }
        Ok(())
    }

    /// Adds to each of the family's stays the weighted sums over its bins of a number and a padded
    /// vector; `vectors` may be empty. Given a bin and the censoring model's last before it, `of_bin`
    /// returns the number, and adds the vector to zeros.
    #[inline(always)]
    pub fn sum_over_bins(
        &self,
        numbers: &mut [f64],
        vectors: &mut [f64],
        of_bin: impl Fn(usize, usize, &mut [f64]) -> f64,
    ) -> Result<()> {
        let count = self.family.nodes.len();
        let first = self.family.stays.start;
        let stride = vectors.len() / numbers.len();
        let mut running = Slots::new(stride);
        let mut later = Slots::new(stride);
        let mut vector = zeros(stride);
        let mut buffer = Vec::new();
        for lane in &self.family.lanes {
            self.runtime.checkpoint()?;
            running.reset(count);
            later.reset(if lane.tabulated { lane.bins.len() + 1 } else { 0 });
            let mut joining = if lane.tabulated { 0..0 } else { lane.joining.clone() };
            let mut leaving = &self.family.leaving[lane.leaving.clone()];
            for bins in batches(&lane.bins).rev() {
                let steps = self.load(lane, &bins, &mut buffer);
                for ((bin, &step), factors) in bins.zip(steps).zip(buffer.chunks_exact(count)).rev()
                {
                    while let [rest @ .., (stay, last)] = leaving
                        && *last as usize >= bin
                    {
                        if let Some(&(near, _)) = rest.get(rest.len().wrapping_sub(AHEAD)) {
                            let near = near as usize;
                            prefetch(&raw const numbers[near - first]);
                            prefetch_span(self.factors(near).as_ptr(), count);
                            prefetch_span(vectors[(near - first) * stride..].as_ptr(), stride);
                        }
                        let at = *stay as usize - first;
                        let out = &mut vectors[at * stride..][..stride];
                        numbers[at] += running.mix(self.factors(first + at), -1.0, out);
                        leaving = rest;
                    }
                    vector.iter_mut().for_each(|value| *value = 0.0);
                    let number = of_bin(bin, step as usize, &mut vector);
                    running.add(factors, 1.0, number, &vector);
                    if lane.tabulated {
                        later.add_to(
                            bin - lane.bins.start,
                            1.0,
                            running.numbers[0],
                            running.vector(0),
                        );
                    }
                    while !joining.is_empty()
                        && self.stays[joining.end - 1].after as usize + 1 >= bin
                    {
                        joining.end -= 1;
                        let at = joining.end - first;
                        let out = &mut vectors[at * stride..][..stride];
                        numbers[at] += running.mix(self.factors(first + at), 1.0, out);
                    }
                }
            }
            for stay in lane.joining.clone().filter(|_| lane.tabulated) {
                let [start, end] = lane.slots(&self.stays[stay]);
                let factor = self.factors(stay)[0];
                numbers[stay - first] += factor * (later.numbers[start] - later.numbers[end]);
                let out = &mut vectors[(stay - first) * stride..][..stride];
                update(out, later.vector(start), |own, sum| own + factor * sum);
                add_scaled(out, -factor, later.vector(end));
            }
        }
        Ok(())
    }
}
