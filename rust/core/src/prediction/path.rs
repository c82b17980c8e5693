//! One stratum's hazard jumps for all causes, and the direct sum over them.

use std::ops::Range;

use super::crossing::{Crossing, Form};
use super::lanes::{BATCH, Lanes};
use crate::Result;
use crate::error::require;
use crate::kernels::{Kernels, accelerated, add_scaled};
use crate::lists::{Collects, Copies, Grows, zeros};

/// With less survival than this, too little is left to change the incidence.
const SPENT: f64 = 1e-17;

/// One cause's baseline hazard.
#[derive(Clone, Copy, Debug)]
pub struct Jumps<'a> {
    /// Where each stratum's jumps start, and then their number.
    pub starts: &'a [u32],
    pub times: &'a [f64],
    pub sizes: &'a [f64],
}

impl Jumps<'_> {
    pub fn of(&self, stratum: usize) -> Range<usize> {
        self.starts[stratum] as usize..self.starts[stratum + 1] as usize
    }

    pub fn validate(&self, n_strata: usize) -> Result<()> {
        let consistent = self.starts.len() == n_strata + 1
            && self.starts.is_sorted()
            && self.starts[n_strata] as usize == self.times.len()
            && self.sizes.len() == self.times.len()
            && self.sizes.iter().all(|size| (0.0..f64::INFINITY).contains(size));
        require(consistent, "the baseline hazard is not a table of finite jumps by stratum")
    }
}

/// The probabilities of a batch of rows so far.
#[derive(Clone, Copy, Debug)]
pub struct State {
    pub survival: Lanes,
    pub incidence: Lanes,
}

impl State {
    pub const START: Self = Self { survival: Lanes::ONE, incidence: Lanes::ZERO };

    #[inline(always)]
    pub fn is_spent(&self) -> bool {
        self.survival.largest() < SPENT
    }

    /// The rows' total hazards, with 0 for a row that is spent.
    #[inline(always)]
    pub fn hazards(&self, jumps: &[f64], relative: &[Lanes]) -> Lanes {
        let total = Lanes::combine(jumps, relative);
        Lanes::each(|at| if self.survival[at] < SPENT { 0.0 } else { total[at] })
    }

    /// Moves on by the probabilities of someone who is event-free: `scale × gain`, and `stay`.
    #[inline(always)]
    pub fn advance(&mut self, scale: &Lanes, gain: &Lanes, stay: &Lanes) {
        for at in 0..BATCH {
            let gained = self.survival[at] * scale[at] * gain[at];
            self.incidence[at] += if self.survival[at] < SPENT { 0.0 } else { gained };
            self.survival[at] *= if self.survival[at] < SPENT { 0.0 } else { stay[at] };
        }
    }
}

/// What is summed along a path.
#[derive(Clone, Copy)]
pub struct Tally {
    pub form: Form,
    pub cause: usize,
    /// See [`super::Query::horizon`].
    pub horizon: Option<f64>,
}

/// What an event counts at a time, given [`super::Query::horizon`].
#[inline(always)]
pub fn worth(horizon: Option<f64>, time: f64) -> f64 {
    horizon.map_or(1.0, |horizon| (horizon - time).max(0.0))
}

/// The times at which any cause's hazard jumps.
pub struct Path {
    pub n_causes: usize,
    pub times: Vec<f64>,
    /// By time, then cause.
    jumps: Vec<f64>,
}

impl Path {
    pub fn new(causes: &[Jumps], stratum: usize) -> Self {
        let mut next: Vec<Range<usize>> =
            causes.iter().map(|cause| cause.of(stratum)).collect_vec();
        let mut path = Self { n_causes: causes.len(), times: Vec::new(), jumps: Vec::new() };
        loop {
            let heads = causes.iter().zip(&next).filter(|(_, left)| !left.is_empty());
            let Some(time) =
                heads.map(|(cause, left)| cause.times[left.start]).min_by(f64::total_cmp)
            else {
                return path;
            };
            path.times.add(time);
            for (cause, left) in causes.iter().zip(&mut next) {
                let due = left.start < left.end && cause.times[left.start].total_cmp(&time).is_eq();
                path.jumps.add(if due { cause.sizes[left.start] } else { 0.0 });
                left.start += usize::from(due);
            }
        }
    }

    /// The same hazards with one step for each of `edges`, which holds the steps after the edge
    /// before, or after `start`.
    pub fn coarsened(&self, start: f64, edges: &[f64]) -> (Self, Vec<Range<usize>>) {
        let mut from = self.steps_until(start);
        let mut jumps = zeros(edges.len() * self.n_causes);
        let mut held = Vec::new();
        for (&edge, sums) in edges.iter().zip(jumps.chunks_exact_mut(self.n_causes)) {
            let count = self.times[from..].iter().take_while(|&&time| time <= edge).count();
            (from..from + count).for_each(|step| add_scaled(sums, 1.0, self.jumps(step)));
            held.add(from..from + count);
            from += count;
        }
        (Self { n_causes: self.n_causes, times: edges.copy(), jumps }, held)
    }

    /// Some of the steps, with each jump times a factor. Those are by step, then cause.
    pub fn scaled(&self, steps: Range<usize>, mut factors: Vec<f64>) -> Self {
        let jumps = &self.jumps[steps.start * self.n_causes..];
        factors.iter_mut().zip(jumps).for_each(|(own, jump)| *own = (*own * jump).min(f64::MAX));
        Self { n_causes: self.n_causes, times: self.times[steps].copy(), jumps: factors }
    }

    /// Raises each cause's value in `largest` to its jumps at `steps`.
    pub fn raise_to_jumps(&self, steps: Range<usize>, largest: &mut [f64]) {
        for step in steps {
            largest.iter_mut().zip(self.jumps(step)).for_each(|(own, &jump)| *own = own.max(jump));
        }
    }

    /// The number of steps at or before `time`.
    pub fn steps_until(&self, time: f64) -> usize {
        self.times.partition_point(|&at| at <= time)
    }

    #[inline(always)]
    pub fn jumps(&self, step: usize) -> &[f64] {
        &self.jumps[step * self.n_causes..][..self.n_causes]
    }

    /// Each cause's hazard summed over `steps`.
    pub fn growth(&self, steps: Range<usize>) -> Vec<f64> {
        let mut growth = zeros(self.n_causes);
        steps.for_each(|step| add_scaled(&mut growth, 1.0, self.jumps(step)));
        growth
    }

    /// The cause's jump at a step, times what an event counts there.
    #[inline(always)]
    pub fn counted(&self, tally: Tally, step: usize) -> f64 {
        self.jumps(step)[tally.cause] * worth(tally.horizon, self.times[step])
    }

    /// Takes rows with the given relative hazards through `steps`, one at a time.
    pub fn walk(
        &self,
        kernels: Kernels,
        tally: Tally,
        steps: Range<usize>,
        relative: &[Lanes],
        state: &mut State,
    ) {
        accelerated!({
            for step in steps {
                if step % 16 == 0 && state.is_spent() {
                    state.survival = Lanes::ZERO;
                    return;
                }
                self.step(kernels, tally, step, relative, state);
            }
        });
    }

    #[inline(always)]
    pub fn step(
        &self,
        kernels: Kernels,
        tally: Tally,
        step: usize,
        relative: &[Lanes],
        state: &mut State,
    ) {
        let z = state.hazards(self.jumps(step), relative);
        let crossing = Crossing::new(kernels, tally.form, &z);
        let counted = self.counted(tally, step);
        let gain = Lanes::each(|at| counted * crossing.share[at]);
        state.advance(&relative[tally.cause], &gain, &crossing.stay);
    }
}
