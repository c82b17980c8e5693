//! The risks by all times of a query, of rows that are event-free as a window starts.
//!
//! That risk is found backwards, from `R(w) = gain(w) + stay(w) R(w + 1)`. Within a leg, the risk by
//! any later time is `own + carried × later`, where only `later`, that risk from the leg's end on,
//! depends on the time. So a window costs one step of the recursion, however many times there are.

use super::lanes::Lanes;
use crate::lists::filled;

/// `own + carried × later`, for each time's [`LookBack::later`].
#[derive(Clone, Copy)]
pub struct Linear {
    pub own: Lanes,
    pub carried: Lanes,
}

impl Linear {
    pub const ZERO: Self = Self { own: Lanes::ZERO, carried: Lanes::ZERO };
    /// The risk at the end of a leg.
    pub const END: Self = Self { own: Lanes::ZERO, carried: Lanes::ONE };

    /// The risk one window earlier.
    #[inline(always)]
    pub fn before(&self, gain: &Lanes, stay: &Lanes) -> Self {
        let own = Lanes::each(|at| gain[at] + stay[at] * self.own[at]);
        Self { own, carried: self.carried.times(stay) }
    }

    #[inline(always)]
    pub fn times(&self, scales: &Lanes) -> Self {
        Self { own: self.own.times(scales), carried: self.carried.times(scales) }
    }

    #[inline(always)]
    pub fn add_scaled(&mut self, scale: f64, other: &Self) {
        self.own.add_scaled(scale, &other.own);
        self.carried.add_scaled(scale, &other.carried);
    }
}

/// The walk back through the legs of a batch. Its methods take the current leg's first time.
pub struct LookBack {
    /// By time: the risk from the end of the current leg on.
    later: Vec<Lanes>,
}

impl LookBack {
    pub fn new(n_times: usize) -> Self {
        Self { later: filled(Lanes::ZERO, n_times) }
    }

    pub fn restart(&mut self) {
        self.later.fill(Lanes::ZERO);
    }

    /// Leaves a leg, given the risk at its start.
    #[inline(always)]
    pub fn leave(&mut self, first_time: usize, risk: &Linear) {
        for later in &mut self.later[first_time..] {
            *later = Lanes::each(|at| risk.own[at] + risk.carried[at] * later[at]);
        }
    }

    /// One lane of a term, at one time.
    #[inline(always)]
    pub fn value(&self, term: &Linear, lane: usize, time: usize) -> f64 {
        term.own[lane] + term.carried[lane] * self.later[time][lane]
    }

    /// Adds a term to `sums`, which is by time.
    #[inline(always)]
    pub fn add(&self, first_time: usize, term: &Linear, sums: &mut [Lanes]) {
        for (sum, later) in sums[first_time..].iter_mut().zip(&self.later[first_time..]) {
            sum.add_scaled(1.0, &term.own);
            sum.add_product(&term.carried, later);
        }
    }

    /// Adds the sum of a term over the lanes, with weights, to `sums`, which is by time.
    #[inline(always)]
    pub fn add_total(&self, first_time: usize, term: &Linear, weights: &Lanes, sums: &mut [f64]) {
        let carried = term.carried.times(weights);
        carried.add_dots(term.own.dot(weights), &self.later[first_time..], &mut sums[first_time..]);
    }
}
