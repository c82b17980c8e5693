//! The inverse of the curvature, as the latest steps and their changes of gradient imply it
//! (limited-memory BFGS).

use crate::kernels::{accelerated, add_scaled, dot};
use crate::lists::{Collects, Grows};

const MOST_STEPS: usize = 12;

#[derive(Default)]
pub(super) struct Memory {
    /// From the oldest on: a step, and the change of the gradient along it.
    pairs: Vec<(Vec<f64>, Vec<f64>)>,
}

impl Memory {
    pub fn remember(&mut self, step: Vec<f64>, change: Vec<f64>) {
        if self.pairs.len() == MOST_STEPS {
            self.pairs.remove(0);
        }
        self.pairs.add((step, change));
    }

    /// Tells whether there was anything to forget.
    pub fn forget(&mut self) -> bool {
        !std::mem::take(&mut self.pairs).is_empty()
    }

    /// The step against `gradient` in the coordinates for which `free` is 1, and not 0.
    /// `inverse` is a guess at the diagonal of the inverse curvature.
    pub fn step(&self, gradient: &[f64], inverse: &[f64], free: &[f64]) -> Vec<f64> {
        accelerated!({
            let times = |left: &[f64], right: &[f64]| {
                left.iter().zip(right).map(|(left, right)| left * right).collect_vec()
            };
            let mut step = gradient.iter().zip(free).map(|(own, free)| -own * free).collect_vec();
            let mut used = Vec::new();
            for (moved, change) in self.pairs.iter().rev() {
                let moved = times(moved, free);
                let change = times(change, free);
                let bend = dot(&moved, &change);
                // A pair that shows no upward bend would spoil the descent.
                if bend > 1e-8 * (dot(&moved, &moved) * dot(&change, &change)).sqrt() {
                    let share = dot(&moved, &step) / bend;
                    add_scaled(&mut step, -share, &change);
                    used.add((moved, change, bend, share));
                }
            }
            let scale = used.first().map_or(1.0, |(_, change, bend, _)| {
                (bend / dot(change, &times(change, inverse))).clamp(1e-3, 1e3)
            });
            step.iter_mut().zip(inverse).for_each(|(step, inverse)| *step *= scale * inverse);
            for (moved, change, bend, share) in used.iter().rev() {
                let back = dot(change, &step) / bend;
                add_scaled(&mut step, share - back, moved);
            }
            step
        })
    }
}
