//! Derivatives of a sum of many rows' risks with respect to the fitted hazards.
//!
//! Let `R(w)` be a row's risk by a horizon if it is event-free as window `w` starts. The sum is of
//! `weight × R(0) + scale × Σ seed(w) R(w)`. A pass forwards finds how much of that reaches each
//! window, and one backwards the derivatives. Windows of one jump each give exact derivatives; wider
//! ones give each of their jumps the window's mean derivative.

mod separable;

use super::crossing::Crossing;
use super::lanes::Lanes;
use super::lookback::{Linear, LookBack};
use super::rows::{Batch, Chunk};
use super::{Hazards, Query, Windows};
use crate::kernels::{Kernels, accelerated, add_scaled};
use crate::lists::{Collects, Grows, filled, zeros};
use crate::regression::Gradient;

/// What the risks of a batch's rows are multiplied by in the sum.
pub struct Weights<'a> {
    pub weight: Lanes,
    pub scale: Lanes,
    /// By window, as far as any is not 0.
    pub seeds: &'a [Lanes],
}

/// What the pass forwards leaves at a window.
#[derive(Clone, Copy)]
pub struct Passage {
    pub gain: Lanes,
    pub stay: Lanes,
    /// The derivative of the sum in a competing hazard is `bend - pull × R(w + 1)`.
    bend: Lanes,
    pull: Lanes,
}

/// The derivatives in one stratum's jumps.
#[derive(Default)]
struct JumpSums {
    /// As if each cause were a competing one: by window, cause and time.
    competing: Vec<f64>,
    /// By window: what the cause itself has beyond that, for an event that counts 1.
    own: Vec<f64>,
    /// More of `competing`, in two parts that add up: by window and cause, and by cause and time.
    by_window: Vec<f64>,
    by_time: Vec<f64>,
}

/// Takes batches of rows across their windows, and sums derivatives for each time of a query.
pub struct Tape<'a> {
    kernels: Kernels,
    hazards: &'a Hazards<'a>,
    query: &'a Query<'a>,
    /// By stratum; `None` where there are no rows.
    windows: &'a [Option<Windows>],
    jump_sums: Vec<JumpSums>,
    /// By period, cause, covariate and time.
    coefficient_sums: Vec<f64>,

    /// The rest is of the current batch. By time: `Σ seed(w) R(w)`.
    pub seeded: Vec<Lanes>,
    pub passages: Vec<Passage>,
    /// By leg: the derivative in the cause's own predictor, beyond a competing one's, over its `r`.
    own_slopes: Vec<Lanes>,
    /// By cause, for the current period or leg.
    relative: Vec<Lanes>,
    leg_slopes: Vec<Linear>,
    /// By cause and time: the derivatives in the period's predictors, over their `r`.
    period_slopes: Vec<Lanes>,
    covariates: Vec<Lanes>,
    look_back: LookBack,
}

impl<'a> Tape<'a> {
    pub fn new(
        kernels: Kernels,
        hazards: &'a Hazards,
        query: &'a Query,
        windows: &'a [Option<Windows>],
    ) -> Self {
        let n_causes = hazards.baselines.len();
        let n_times = query.times.len();
        Self {
            kernels,
            hazards,
            query,
            windows,
            jump_sums: windows.iter().map(|_| JumpSums::default()).collect_vec(),
            coefficient_sums: zeros(n_times * hazards.coefficients.len()),
            seeded: filled(Lanes::ZERO, n_times),
            passages: Vec::new(),
            own_slopes: Vec::new(),
            relative: filled(Lanes::ZERO, n_causes),
            leg_slopes: filled(Linear::ZERO, n_causes),
            period_slopes: filled(Lanes::ZERO, n_causes * n_times),
            covariates: filled(Lanes::ZERO, hazards.centre.len()),
            look_back: LookBack::new(n_times),
        }
    }

    pub fn windows_of(&self, stratum: usize) -> &'a Windows {
        self.windows[stratum].as_ref().expect("each stratum with rows has windows")
    }

    /// Fills [`Self::seeded`] for a batch, and no more.
    pub fn evaluate(&mut self, chunk: &Chunk, batch: &Batch, weights: &Weights) {
        accelerated!(self.go_forwards::<false>(chunk, batch, weights));
    }

    /// Also fills [`Self::passages`], and adds the batch's derivatives. The chunk must have its
    /// covariates.
    pub fn differentiate(&mut self, chunk: &Chunk, batch: &Batch, weights: &Weights) {
        let count = self.start(chunk, batch).count();
        let sums = &mut self.jump_sums[batch.stratum];
        sums.competing.resize_to(count * self.period_slopes.len(), 0.0);
        let zero = Lanes::ZERO;
        self.passages.resize_to(count, Passage { gain: zero, stay: zero, bend: zero, pull: zero });
        self.own_slopes.clear();
        accelerated!(self.go_forwards::<true>(chunk, batch, weights));
        accelerated!(self.go_backwards(chunk, batch));
    }

    fn start(&mut self, chunk: &Chunk, batch: &Batch) -> &'a Windows {
        let windows = self.windows_of(batch.stratum);
        let sums = &mut self.jump_sums[batch.stratum];
        sums.own.resize_to(windows.count(), 0.0);
        sums.by_window.resize_to(windows.count() * self.relative.len(), 0.0);
        sums.by_time.resize_to(self.period_slopes.len(), 0.0);
        for (lane, &row) in batch.rows().iter().enumerate() {
            self.covariates
                .iter_mut()
                .zip(chunk.covariates_of(row))
                .for_each(|(out, &value)| out[lane] = value);
        }
        windows
    }

    #[inline(always)]
    fn go_forwards<const RECORDS: bool>(
        &mut self,
        chunk: &Chunk,
        batch: &Batch,
        weights: &Weights,
    ) {
        let windows = self.windows_of(batch.stratum);
        let cause = self.query.cause.unwrap_or(0);
        let mut unseeded = weights.weight;
        let mut carried = Lanes::ZERO;
        let mut seeded = Lanes::ZERO;
        let mut period = usize::MAX;
        let mut crossing = Crossing::NONE;
        let mut legs = windows.legs.iter().peekable();
        for time in 0..self.seeded.len() {
            while let Some(leg) = legs.next_if(|leg| leg.time == time) {
                if leg.period != period {
                    period = leg.period;
                    chunk.write_relative(batch, period, &mut self.relative);
                }
                let relative = &self.relative[cause];
                let mut own_slope = Lanes::ZERO;
                for window in leg.steps.clone() {
                    if let Some(seed) = weights.seeds.get(window) {
                        carried.add_scaled(1.0, seed);
                    }
                    let z = Lanes::combine(windows.path.jumps(window), &self.relative);
                    crossing.set(self.kernels, windows.forms[window], &z);
                    let counted = windows.counted[window];
                    let own = Lanes::each(|at| counted * relative[at]);
                    let gain = own.times(&crossing.share);
                    if RECORDS {
                        let reaching =
                            Lanes::each(|at| unseeded[at] + weights.scale[at] * carried[at]);
                        let passage = &mut self.passages[window];
                        passage.gain = gain;
                        passage.stay = crossing.stay;
                        passage.bend =
                            Lanes::each(|at| reaching[at] * crossing.share_slope[at] * own[at]);
                        passage.pull = reaching.times(&crossing.slope());
                        let leaving = reaching.times(&crossing.share);
                        self.jump_sums[batch.stratum].own[window] += leaving.dot(relative);
                        own_slope.add_scaled(counted, &leaving);
                        unseeded = unseeded.times(&crossing.stay);
                    }
                    seeded.add_product(&carried, &gain);
                    carried = carried.times(&crossing.stay);
                }
                if RECORDS {
                    self.own_slopes.add(own_slope);
                }
            }
            self.seeded[time] = seeded;
        }
    }

    /// Starts with the relative hazards of the last leg.
    #[inline(always)]
    fn go_backwards(&mut self, chunk: &Chunk, batch: &Batch) {
        let windows = self.windows_of(batch.stratum);
        let n_times = self.seeded.len();
        let width = self.period_slopes.len();
        self.look_back.restart();
        for (at, leg) in windows.legs.iter().enumerate().rev() {
            let mut risk = Linear::END;
            self.leg_slopes.fill(Linear::ZERO);
            self.leg_slopes[self.query.cause.unwrap_or(0)].own = self.own_slopes[at];
            for window in leg.steps.clone().rev() {
                let passage = &self.passages[window];
                let mut slope = risk.times(&Lanes::each(|at| -passage.pull[at]));
                slope.own.add_scaled(1.0, &passage.bend);
                let sums = &mut self.jump_sums[batch.stratum].competing[window * width..];
                for (cause, &jump) in windows.path.jumps(window).iter().enumerate() {
                    if jump > 0.0 {
                        let sums = &mut sums[cause * n_times..];
                        self.look_back.add_total(leg.time, &slope, &self.relative[cause], sums);
                        self.leg_slopes[cause].add_scaled(jump, &slope);
                    }
                }
                risk = risk.before(&passage.gain, &passage.stay);
            }
            for (slope, sums) in self.leg_slopes.iter().zip(self.period_slopes.chunks_mut(n_times))
            {
                self.look_back.add(leg.time, slope, sums);
            }
            self.look_back.leave(leg.time, &risk);
            let earlier = at.checked_sub(1).map(|at| windows.legs[at].period);
            if earlier != Some(leg.period) {
                self.finish_period(leg.period);
                if let Some(period) = earlier {
                    chunk.write_relative(batch, period, &mut self.relative);
                }
            }
        }
    }

    /// Moves the derivatives in a period's predictors on to its coefficients.
    #[inline(always)]
    fn finish_period(&mut self, period: usize) {
        let n_times = self.seeded.len();
        for (cause, slopes) in self.period_slopes.chunks_mut(n_times).enumerate() {
            let first = (period * self.relative.len() + cause) * self.covariates.len();
            for (column, values) in (first..).zip(&self.covariates) {
                let values = values.times(&self.relative[cause]);
                values.add_dots(0.0, slopes, &mut self.coefficient_sums[column * n_times..]);
            }
            slopes.fill(Lanes::ZERO);
        }
    }

    /// Adds the sums to each cause's gradient, with the query's times from `first_column` on.
    pub fn write(&self, gradients: &mut [Gradient], first_column: usize) {
        let n_causes = gradients.len();
        let n_times = self.seeded.len();
        let columns = self.covariates.len();
        for (cause, (gradient, jumps)) in
            gradients.iter_mut().zip(&self.hazards.baselines).enumerate()
        {
            for (stratum, sums) in
                self.jump_sums.iter().enumerate().filter(|(_, sums)| !sums.own.is_empty())
            {
                let windows = self.windows_of(stratum);
                let mut left = jumps
                    .of(stratum)
                    .skip_while(|&jump| jumps.times[jump] <= self.query.start)
                    .peekable();
                for (leg, window) in
                    windows.legs.iter().flat_map(|leg| leg.steps.clone().map(move |at| (leg, at)))
                {
                    let cell = window * n_causes + cause;
                    let competing = |time: usize| {
                        let apart = sums.by_window[cell] + sums.by_time[cause * n_times + time];
                        apart + sums.competing.get(cell * n_times + time).unwrap_or(&0.0)
                    };
                    let own =
                        if cause == self.query.cause.unwrap_or(0) { sums.own[window] } else { 0.0 };
                    while let Some(jump) =
                        left.next_if(|&jump| jumps.times[jump] <= windows.path.times[window])
                    {
                        let own = own * self.query.worth(jumps.times[jump]);
                        let out = &mut gradient.jumps[jump][first_column..];
                        (leg.time..n_times).for_each(|time| out[time] += competing(time) + own);
                    }
                }
            }
            for (period, table) in gradient.coefficients.iter_mut().enumerate() {
                for column in 0..columns {
                    let first = ((period * n_causes + cause) * columns + column) * n_times;
                    let sums = &self.coefficient_sums[first..][..n_times];
                    add_scaled(&mut table[column][first_column..], 1.0, sums);
                }
            }
        }
    }
}
