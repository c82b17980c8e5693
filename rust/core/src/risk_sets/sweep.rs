//! The one risk-set sweep: from sums per bin to hazards and mean covariates.
//!
//! With `S0` and `S1` the moments of a risk set and `d` the weight of its events, the baseline
//! hazard jumps by `d / S0` and the mean covariate is `S1 / S0`.
//!
//! Efron's rule takes `m` tied events, with moments `E0` and `E1`, in turns `l = 0..m`. Turn `l`
//! has weight `d / m` and the risk set `S - f E`, with `f = l / m`. Its mean is
//! `S1 / S0 + g D`, with `g = f / (S0 - f E0)` and `D = E0 S1 / S0 - E1`. So a tie needs one more
//! vector, `D`, and a few sums over `g`.

use std::ops::Range;

use super::stays::Stays;
use super::{RiskSets, Sums};
use crate::kernels::{Moments, NONE, Table, accelerated, add_scaled, update};
use crate::lists::{Collects, Grows, filled, zeros};
use crate::variance::table_cross_product;
use crate::{Result, Runtime, parallel};

/// The bins that a thread takes at a time, which stay in its cache.
const PIECE: usize = 1024;
/// A risk set this much smaller than the sums it was subtracted from has few digits left.
const CANCELLATION_LIMIT: f64 = 1e-10;

/// Sums over the turns of a tie, where `h` is a turn's hazard jump and `g` is centred.
///
/// `g` and `D` are kept as `S0 g` and `D / S0`, which cannot overflow.
#[derive(Clone, Copy, Debug, Default)]
pub struct Turns {
    /// `Σ h g`.
    pub spread: f64,
    /// `(d / m) Σ g²`, which also equals `S0 Σ f h g`.
    pub dispersion: f64,
    /// `E0 / S0`.
    pub share: f64,
    /// `1 / S0`.
    pub inverse: f64,
}

/// The state of the risk sets at given coefficients.
#[derive(Debug)]
pub struct Sweep {
    /// By bin: the jump of the baseline hazard, its running sum in the stratum, and the mean
    /// covariate. The jump and the mean are 0 outside the period that was swept.
    pub hazard: Vec<f64>,
    pub cumulative_hazard: Vec<f64>,
    pub mean: Table,
    /// By tie: its sums, `D`, and the hazard `Σ f h` that its own events are spared.
    pub turns: Vec<Turns>,
    pub slope: Table,
    pub relief: Vec<f64>,
    /// By cell: the moments of its lane up to and including it, each over its own `W`, and the
    /// weighted hazard that it meets after its event. Where there are stays, the latter is by stay.
    pub kept: Moments,
    pub later_hazard: Vec<f64>,
    /// `Σ d log S0` and `Σ d mean`: what the log likelihood and the score subtract.
    pub log_denominator: f64,
    pub expected: Vec<f64>,
    /// Whether taking off late entrants left some risk set without reliable digits.
    pub imprecise: bool,
}

impl Sweep {
    /// Sweeps the merged sums of all blocks, counting the events at the positions in `period`.
    pub fn new(
        runtime: &Runtime,
        sets: &RiskSets,
        sums: Sums,
        period: &Range<u32>,
    ) -> Result<Self> {
        let Sums { leaving: mut at_risk, tied, mut kept } = sums;
        let (imprecise, ()) = parallel::join(
            || accelerated!(accumulate_at_risk(sets, &mut at_risk)),
            || accelerated!(accumulate_kept(sets, &mut kept)),
        );
        let n_ties = sets.tie_size.len();
        let stride = at_risk.first.stride();
        let mut sweep = Self {
            expected: zeros(stride),
            hazard: at_risk.zeroth,
            cumulative_hazard: zeros(sets.n_bins()),
            mean: at_risk.first,
            turns: filled(Turns::default(), n_ties),
            slope: tied.first,
            relief: zeros(n_ties + 1),
            later_hazard: zeros(sets.stays.as_ref().map_or(sets.n_cells(), Stays::len) + 1),
            kept: Moments::zeros(0, 0),
            log_denominator: 0.0,
            imprecise,
        };
        let totals = parallel::try_map(sweep.pieces(sets, &tied.zeroth), |mut piece| {
            accelerated!({
                piece.add_kept(runtime, sets, &kept)?;
                piece.divide(runtime, sets, period)
            })
        });
        for (log_denominator, expected) in totals? {
            sweep.log_denominator += log_denominator;
            add_scaled(&mut sweep.expected, 1.0, &expected);
        }
        sweep.kept = kept;
        sweep.sum_hazards(runtime, sets)?;
        Ok(sweep)
    }

    fn pieces<'a>(&'a mut self, sets: &RiskSets, mut tied: &'a [f64]) -> Vec<Piece<'a>> {
        let stride = self.mean.stride();
        let mut first_tie = 0;
        let mut turns = &mut self.turns[..];
        let mut slope = self.slope.values_mut();
        let mut relief = &mut self.relief[..];
        let parts =
            self.hazard.chunks_mut(PIECE).zip(self.mean.values_mut().chunks_mut(PIECE * stride));
        let pieces = parts.zip((0..).step_by(PIECE)).map(|((hazard, mean), start)| {
            let bins = start..start + hazard.len();
            let n_ties = sets.tie[bins.clone()].iter().filter(|&&tie| tie != NONE).count();
            first_tie += n_ties;
            Some(Piece {
                bins,
                stride,
                hazard,
                mean,
                first_tie: first_tie - n_ties,
                tied: tied.split_off(..n_ties)?,
                turns: turns.split_off_mut(..n_ties)?,
                slope: slope.split_off_mut(..n_ties * stride)?,
                relief: relief.split_off_mut(..n_ties)?,
            })
        });
        pieces.map(|piece| piece.expect("a row for each tie")).collect_vec()
    }

    /// Multiplies each bin's hazard, and all that is proportional to it, by a weight.
    pub fn weigh_times(
        &mut self,
        runtime: &Runtime,
        sets: &RiskSets,
        weights: &[f64],
    ) -> Result<()> {
        for (bin, weight) in weights.iter().enumerate() {
            self.hazard[bin] *= weight;
            if let Some(turns) = self.turns.get_mut(sets.tie[bin] as usize) {
                turns.spread *= weight;
                turns.dispersion *= weight;
                self.relief[sets.tie[bin] as usize] *= weight;
            }
        }
        self.sum_hazards(runtime, sets)
    }

    /// Finds the cumulative and the later hazards.
    fn sum_hazards(&mut self, runtime: &Runtime, sets: &RiskSets) -> Result<()> {
        for bins in (0..sets.n_strata()).map(|stratum| sets.bins(stratum)) {
            let mut cumulative = 0.0;
            for (out, hazard) in
                self.cumulative_hazard[bins.clone()].iter_mut().zip(&self.hazard[bins])
            {
                cumulative += hazard;
                *out = cumulative;
            }
        }
        if let Some(stays) = &sets.stays {
            return stays.find_exposures(runtime, &self.hazard, &mut self.later_hazard);
        }
        let mut later = Vec::new();
        for lane in sets.lanes() {
            runtime.checkpoint()?;
            later.clear();
            later.resize_to(lane.bins.len() + 1, 0.0);
            accelerated!({
                let mut total = 0.0;
                for (later, bin) in later.iter_mut().zip(lane.bins.clone()).rev() {
                    total += lane.weight(sets, bin) * self.hazard[bin];
                    *later = total;
                }
            });
            for (out, cell) in self.later_hazard[lane.cells.clone()].iter_mut().zip(lane.places) {
                *out = later[cell.bin as usize + 1 - lane.bins.start] * cell.inverse_weight;
            }
        }
        Ok(())
    }

    /// Adds `scale × Σ hazard × mean`, over the turns of a bin, to `sum`.
    #[inline(always)]
    pub fn add_centre(&self, sets: &RiskSets, bin: usize, scale: f64, sum: &mut [f64]) {
        add_scaled(sum, scale * self.hazard[bin], &self.mean[bin]);
        if sets.tie[bin] != NONE {
            let tie = sets.tie[bin] as usize;
            add_scaled(sum, scale * self.turns[tie].spread, &self.slope[tie]);
        }
    }

    /// `Σ d mean' mean` over bins and turns: what the information subtracts.
    pub fn mean_products(
        &self,
        runtime: &Runtime,
        event_weight: impl Fn(usize) -> f64 + Sync,
        only: Option<&[usize]>,
    ) -> Result<Table> {
        let mut products = table_cross_product(runtime, &self.mean, event_weight, only)?;
        if !self.turns.is_empty() {
            let ties =
                table_cross_product(runtime, &self.slope, |tie| self.turns[tie].dispersion, only)?;
            add_scaled(products.values_mut(), 1.0, ties.values());
        }
        Ok(products)
    }
}

/// One thread's share of a sweep: some bins, and their ties. `hazard` and `mean` hold the moments
/// of the risk sets until they are divided, and `tied` and `slope` those of the tied events.
struct Piece<'a> {
    bins: Range<usize>,
    stride: usize,
    hazard: &'a mut [f64],
    mean: &'a mut [f64],
    first_tie: usize,
    tied: &'a [f64],
    turns: &'a mut [Turns],
    slope: &'a mut [f64],
    relief: &'a mut [f64],
}

impl Piece<'_> {
    /// Adds those who have had a competing event.
    #[inline(always)]
    fn add_kept(&mut self, runtime: &Runtime, sets: &RiskSets, kept: &Moments) -> Result<()> {
        for lane in sets.lanes_at(&self.bins) {
            runtime.checkpoint()?;
            for (bin, cell) in lane.latest_cells(&self.bins) {
                let at = bin - self.bins.start;
                let weight = lane.weight(sets, bin);
                self.hazard[at] += weight * kept.zeroth[cell];
                add_scaled(&mut self.mean[at * self.stride..], weight, &kept.first[cell]);
            }
        }
        Ok(())
    }

    /// Turns the moments into what their fields name, and returns the piece's part in
    /// [`Sweep::log_denominator`] and [`Sweep::expected`].
    #[inline(always)]
    fn divide(
        &mut self,
        runtime: &Runtime,
        sets: &RiskSets,
        period: &Range<u32>,
    ) -> Result<(f64, Vec<f64>)> {
        let mut log_denominator = 0.0;
        let mut expected = zeros(self.stride);
        let rows = self.hazard.iter_mut().zip(self.mean.chunks_exact_mut(self.stride));
        for (bin, (hazard, mean)) in self.bins.clone().zip(rows) {
            let events = sets.event_weight[bin];
            let inverse = 1.0 / *hazard;
            if events <= 0.0 || !period.contains(&sets.position[bin]) {
                *hazard = 0.0;
                mean.fill(0.0);
                continue;
            }
            log_denominator += events * hazard.ln();
            *hazard = events * inverse;
            mean.iter_mut().for_each(|value| *value *= inverse);
            if sets.tie[bin] != NONE {
                let tie = sets.tie[bin] as usize - self.first_tie;
                let count = sets.tie_size[self.first_tie + tie];
                let share = self.tied[tie] * inverse;
                let sums = TurnSums::new(runtime, count, share)?;
                let weight = events / count;
                let mean_g = sums.g / count;
                log_denominator += weight * sums.log;
                *hazard = weight * sums.inverse * inverse;
                self.relief[tie] = weight * sums.g * inverse;
                self.turns[tie] = Turns {
                    spread: weight * (sums.g_inverse - mean_g * sums.inverse) * inverse,
                    dispersion: weight * (sums.g_squared - mean_g * sums.g),
                    share,
                    inverse,
                };
                for (slope, mean) in self.slope[tie * self.stride..].iter_mut().zip(mean.iter_mut())
                {
                    *slope = share * *mean - *slope * inverse;
                    *mean += mean_g * *slope;
                }
            }
            add_scaled(&mut expected, events, mean);
        }
        Ok((log_denominator, expected))
    }
}

/// Sums over the turns of a tie, for a risk set scaled to `S0 = 1`.
#[derive(Default)]
struct TurnSums {
    log: f64,
    inverse: f64,
    g: f64,
    g_inverse: f64,
    g_squared: f64,
}

impl TurnSums {
    fn new(runtime: &Runtime, count: f64, share: f64) -> Result<Self> {
        let mut sums = Self::default();
        let mut product = 1.0;
        let step = 1.0 / count;
        for turn in 0..count as u64 {
            let fraction = turn as f64 * step;
            let remaining = 1.0 - fraction * share;
            let inverse = 1.0 / remaining;
            let g = fraction * inverse;
            sums.inverse += inverse;
            sums.g += g;
            sums.g_inverse += g * inverse;
            sums.g_squared += g * g;
            product *= remaining;
            if product < 1e-100 {
                runtime.checkpoint()?;
                sums.log += std::mem::replace(&mut product, 1.0).ln();
            }
        }
        sums.log += product.ln();
        Ok(sums)
    }
}

/// Replaces each bin's sums by those of itself and all later bins in its stratum, and tells
/// whether that lost too many digits.
#[inline(always)]
fn accumulate_at_risk(sets: &RiskSets, sums: &mut Moments) -> bool {
    let stride = sums.first.stride();
    let mut imprecise = false;
    for stratum in 0..sets.n_strata() {
        let bins = sets.bins(stratum);
        let mut largest = 0.0_f64;
        for bin in (bins.start + 1..bins.end - 1).rev() {
            largest = largest.max(sums.zeroth[bin + 1]);
            sums.zeroth[bin] += sums.zeroth[bin + 1];
            imprecise |= sums.zeroth[bin] < CANCELLATION_LIMIT * largest;
            let (this, next) = sums.first.values_mut()[bin * stride..].split_at_mut(stride);
            add_scaled(this, 1.0, &next[..stride]);
        }
    }
    imprecise
}

/// Replaces each cell's sums by those of [`Sweep::kept`].
#[inline(always)]
fn accumulate_kept(sets: &RiskSets, sums: &mut Moments) {
    let stride = sums.first.stride();
    for lane in sets.lanes() {
        let mut total = 0.0;
        let mut before = &zeros(stride)[..];
        let firsts = sums.first.values_mut()[lane.cells.start * stride..].chunks_exact_mut(stride);
        for ((cell, zeroth), first) in
            lane.places.iter().zip(&mut sums.zeroth[lane.cells]).zip(firsts)
        {
            total += cell.inverse_weight * *zeroth;
            *zeroth = total;
            update(first, before, |own, before| before + cell.inverse_weight * own);
            before = first;
        }
    }
}
