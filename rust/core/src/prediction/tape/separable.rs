//! The derivatives of plain risks, in one pass forwards.
//!
//! In the exponential form, what reaches a window times `R(w + 1)` is the risk by the horizon less
//! the risk so far. Each is summed on its own, so a window's cost does not depend on the times.

use std::hint::black_box;

use super::{Tape, Weights};
use crate::kernels::accelerated;
use crate::lists::zeros;
use crate::prediction::crossing::{Crossing, Form};
use crate::prediction::{BATCH, Batch, Chunk, Lanes, Linear};

/// With a larger cumulative hazard, a row's risk so far has too few digits to be subtracted.
const MOST_SEPARABLE: f64 = 1e3;

impl Tape<'_> {
    /// Adds the derivatives of `weight × R(0)` for a batch. The chunk must have its covariates.
    pub fn differentiate_unseeded(&mut self, chunk: &Chunk, batch: &Batch, weight: &Lanes) {
        chunk.write_relative(batch, 0, &mut self.relative);
        let separable = self.windows_of(batch.stratum).separable_growth.as_ref();
        if separable
            .is_some_and(|growth| Lanes::combine(growth, &self.relative).largest() < MOST_SEPARABLE)
        {
            self.start(chunk, batch);
            accelerated!(self.go_forwards_only(batch, weight));
        } else {
            self.differentiate(
                chunk,
                batch,
                &Weights { weight: *weight, scale: Lanes::ZERO, seeds: &[] },
            );
        }
    }

    #[inline(always)]
    fn go_forwards_only(&mut self, batch: &Batch, weight: &Lanes) {
        let windows = self.windows_of(batch.stratum);
        let cause = self.query.cause.unwrap_or(0);
        let n_causes = self.relative.len();
        let n_times = self.seeded.len();
        let sums = &mut self.jump_sums[batch.stratum];
        let relative = &self.relative[..];
        let mut free = *weight;
        // The risk so far, over the cause's `r`.
        let mut gained = Lanes::ZERO;
        let mut growth = zeros(n_causes);
        let mut crossing = Crossing::NONE;
        let mut legs = windows.legs.iter().peekable();
        self.leg_slopes.fill(Linear::ZERO);
        for time in 0..n_times {
            for window in legs.next_if(|leg| leg.time == time).map_or(0..0, |leg| leg.steps.clone())
            {
                let jumps = windows.path.jumps(window);
                let z = Lanes::combine(jumps, relative);
                crossing.set(self.kernels, Form::Exponential, &z);
                let counted = windows.counted[window];
                let mut leaving = Lanes::ZERO;
                let mut slope = Lanes::ZERO;
                for at in 0..BATCH {
                    leaving[at] = free[at] * crossing.share[at];
                    gained[at] += counted * leaving[at];
                    let bend = counted * free[at] * crossing.share_slope[at];
                    slope[at] = relative[cause][at] * (gained[at] + bend);
                    free[at] *= crossing.stay[at];
                }
                black_box([&mut free, &mut gained, &mut leaving, &mut slope]);
                leaving.add_dots(0.0, &relative[cause..=cause], &mut sums.own[window..]);
                slope.add_dots(0.0, relative, &mut sums.by_window[window * n_causes..]);
                for ((sum, growth), &jump) in self.leg_slopes.iter_mut().zip(&mut growth).zip(jumps)
                {
                    sum.own.add_scaled(jump, &slope);
                    *growth += jump;
                }
            }
            let risk = gained.times(&relative[cause]);
            for other in 0..n_causes {
                sums.by_time[other * n_times + time] -= risk.dot(&relative[other]);
                let slope = &mut self.period_slopes[other * n_times + time];
                *slope = self.leg_slopes[other].own;
                slope.add_scaled(-growth[other], &risk);
                slope.add_scaled(f64::from(other == cause), &gained);
            }
        }
        self.finish_period(0);
    }
}
