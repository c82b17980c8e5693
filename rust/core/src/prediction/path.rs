//! One stratum's hazard jumps for all causes, and the direct sum over them.

use std::ops::Range;

use crate::Result;
use crate::error::require;
use crate::kernels::dot;
use crate::lists::{Collects, Grows, zeros};

/// How the hazard jumps of one time, summing to `z`, become a probability of leaving.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    /// `1 - exp(-z)`.
    Exponential,
    /// `z`, but at most 1.
    ProductLimit,
}

impl Form {
    #[inline(always)]
    pub fn leaving(self, hazard: f64) -> f64 {
        match self {
            Self::Exponential => -(-hazard).exp_m1(),
            Self::ProductLimit => hazard.min(1.0),
        }
    }
}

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

/// A row's probabilities so far.
#[derive(Clone, Copy, Debug)]
pub struct State {
    pub survival: f64,
    pub incidence: f64,
}

impl State {
    pub const START: Self = Self { survival: 1.0, incidence: 0.0 };

    /// Whether too little is left to change the incidence.
    pub fn is_spent(&self) -> bool {
        self.survival < 1e-17
    }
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
        steps.for_each(|step| crate::kernels::add_scaled(&mut growth, 1.0, self.jumps(step)));
        growth
    }

    /// Takes a row with the given relative hazards through `steps`, one at a time.
    pub fn walk(
        &self,
        form: Form,
        cause: usize,
        steps: Range<usize>,
        relative: &[f64],
        state: &mut State,
    ) {
        for step in steps {
            let jumps = self.jumps(step);
            let hazard = dot(relative, jumps);
            if hazard > 0.0 {
                let leaving = state.survival * form.leaving(hazard);
                state.incidence += leaving * (relative[cause] * jumps[cause] / hazard);
                state.survival -= leaving;
                if state.is_spent() {
                    return;
                }
            }
        }
    }
}
