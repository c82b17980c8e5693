//! The one risk-set sweep: from sums per bin to hazards and mean covariates.
//!
//! With `S0` and `S1` the moments of a risk set and `d` the weight of its events, the baseline
//! hazard jumps by `d / S0` and the mean covariate is `S1 / S0`. [`super::ties`] has Efron's rule.

use std::ops::Range;

use super::ties::Tie;
use super::{Exposure, RiskSets, Sums, Turns};
use crate::kernels::{Moments, NONE, Table, accelerated, add_scaled, update};
use crate::lists::{Collects, Copies, filled, zeros};
use crate::variance::table_cross_product;
use crate::{Result, Runtime, parallel};

/// The bins that a thread takes at a time, which stay in its cache.
pub(super) const PIECE: usize = 1024;
/// A risk set this much smaller than the sums it was subtracted from has few digits left.
const CANCELLATION_LIMIT: f64 = 1e-10;

/// The state of the risk sets at given coefficients.
#[derive(Debug)]
pub struct Sweep {
    /// By bin: the jump of the baseline hazard, and the mean covariate.
    pub hazard: Vec<f64>,
    pub mean: Table,
    /// By tie: its sums, and `D`.
    pub turns: Vec<Turns>,
    pub slope: Table,
    /// By cell: the moments of its lane up to and including it, each over its own `W`.
    pub kept: Moments,
    pub exposure: Exposure,
    /// `Σ d log S0` and `Σ d mean`: what the log likelihood and the score subtract.
    pub log_denominator: f64,
    pub expected: Vec<f64>,
    /// Whether taking off late entrants left some risk set without reliable digits.
    pub imprecise: bool,
}

impl Sweep {
    /// Sweeps the merged sums of all blocks.
    pub fn new(runtime: &Runtime, sets: &RiskSets, mut sums: Sums) -> Result<Self> {
        let imprecise = accumulate(sets, &mut sums);
        Self::of_accumulated(runtime, sets, sums, imprecise)
    }

    /// From sums after [`accumulate`]. Those without cells have the kept among those at risk.
    pub(super) fn of_accumulated(
        runtime: &Runtime,
        sets: &RiskSets,
        sums: Sums,
        imprecise: bool,
    ) -> Result<Self> {
        let Sums { leaving: at_risk, tied, kept } = sums;
        let n_ties = sets.tie_size.len();
        let mut relief = zeros(n_ties + 1);
        let mut sweep = Self {
            expected: zeros(at_risk.first.stride()),
            hazard: at_risk.zeroth,
            mean: at_risk.first,
            turns: filled(Turns::default(), n_ties),
            slope: tied.first,
            kept: Moments::zeros(0, 0),
            exposure: Exposure::default(),
            log_denominator: 0.0,
            imprecise,
        };
        let totals =
            parallel::try_map(sweep.pieces(sets, &tied.zeroth, &mut relief), |mut piece| {
                accelerated!({
                    if !kept.zeroth.is_empty() {
                        add_kept(runtime, sets, &kept, piece.bins.start, piece.hazard, piece.mean)?;
                    }
                    piece.divide(runtime, sets)
                })
            });
        for (log_denominator, expected) in totals? {
            sweep.log_denominator += log_denominator;
            add_scaled(&mut sweep.expected, 1.0, &expected);
        }
        sweep.kept = kept;
        sweep.exposure = Exposure::new(runtime, sets, &sweep.hazard, relief)?;
        Ok(sweep)
    }

    fn pieces<'a>(
        &'a mut self,
        sets: &RiskSets,
        mut tied: &'a [f64],
        mut relief: &'a mut [f64],
    ) -> Vec<Piece<'a>> {
        let stride = self.mean.stride();
        let mut first_tie = 0;
        let mut turns = &mut self.turns[..];
        let mut slope = self.slope.values_mut();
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

    /// A copy, with `kept` in place of its own.
    pub fn copy_with(&self, kept: Moments) -> Self {
        let Exposure { cumulative, relief, later } = &self.exposure;
        Self {
            hazard: self.hazard.copy(),
            mean: self.mean.clone(),
            turns: self.turns.copy(),
            slope: self.slope.clone(),
            kept,
            exposure: Exposure {
                cumulative: cumulative.copy(),
                relief: relief.copy(),
                later: later.copy(),
            },
            expected: self.expected.copy(),
            ..*self
        }
    }

    /// Multiplies each bin's hazard, and all that is proportional to it, by a weight.
    pub fn weigh_times(
        &mut self,
        runtime: &Runtime,
        sets: &RiskSets,
        weights: &[f64],
    ) -> Result<()> {
        self.exposure = self.weighted_exposure(runtime, sets, weights)?;
        self.hazard.iter_mut().zip(weights).for_each(|(hazard, weight)| *hazard *= weight);
        for (turns, weight) in self.turns.iter_mut().zip(sets.by_tie(weights)) {
            turns.spread *= weight;
            turns.dispersion *= weight;
        }
        Ok(())
    }

    /// The exposure to each bin's hazard times a weight.
    pub fn weighted_exposure(
        &self,
        runtime: &Runtime,
        sets: &RiskSets,
        weights: &[f64],
    ) -> Result<Exposure> {
        let hazard =
            self.hazard.iter().zip(weights).map(|(own, weight)| own * weight).collect_vec();
        let relief = self.exposure.relief.iter().zip(sets.by_tie(weights).chain([0.0]));
        Exposure::new(runtime, sets, &hazard, relief.map(|(own, by)| own * by).collect_vec())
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

    /// `Σ d mean' mean` over bins and turns: what the information subtracts. It may have weights by
    /// bin, and be of only some columns.
    pub fn mean_products(
        &self,
        runtime: &Runtime,
        sets: &RiskSets,
        weights: Option<&[f64]>,
        only: Option<&[usize]>,
    ) -> Result<Table> {
        let of_bin = |bin: usize| sets.event_weight[bin] * weights.map_or(1.0, |own| own[bin]);
        let mut products = table_cross_product(runtime, &self.mean, of_bin, only)?;
        if !self.turns.is_empty() {
            let weights = weights.map(|weights| sets.by_tie(weights).collect_vec());
            let of_tie = |tie: usize| {
                self.turns[tie].dispersion * weights.as_ref().map_or(1.0, |own| own[tie])
            };
            let ties = table_cross_product(runtime, &self.slope, of_tie, only)?;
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

/// Adds those who have had a competing event to the moments of some risk sets, from bin `start` on.
#[inline(always)]
pub(super) fn add_kept(
    runtime: &Runtime,
    sets: &RiskSets,
    kept: &Moments,
    start: usize,
    zeroth: &mut [f64],
    first: &mut [f64],
) -> Result<()> {
    let bins = start..start + zeroth.len();
    let stride = kept.first.stride();
    for lane in sets.lanes_at(&bins) {
        runtime.checkpoint()?;
        for (bin, cell) in lane.latest_cells(&bins) {
            let weight = lane.weight(sets, bin);
            zeroth[bin - start] += weight * kept.zeroth[cell];
            add_scaled(&mut first[(bin - start) * stride..], weight, &kept.first[cell]);
        }
    }
    Ok(())
}

impl Piece<'_> {
    /// Turns the moments into what their fields name, and returns the piece's part in
    /// [`Sweep::log_denominator`] and [`Sweep::expected`].
    #[inline(always)]
    fn divide(&mut self, runtime: &Runtime, sets: &RiskSets) -> Result<(f64, Vec<f64>)> {
        let mut log_denominator = 0.0;
        let mut expected = zeros(self.stride);
        let rows = self.hazard.iter_mut().zip(self.mean.chunks_exact_mut(self.stride));
        for (bin, (hazard, mean)) in self.bins.clone().zip(rows) {
            let events = sets.event_weight[bin];
            let inverse = 1.0 / *hazard;
            if events <= 0.0 {
                *hazard = 0.0;
                mean.fill(0.0);
                continue;
            }
            log_denominator += events * hazard.ln();
            *hazard = events * inverse;
            mean.iter_mut().for_each(|value| *value *= inverse);
            if sets.tie[bin] != NONE {
                let at = sets.tie[bin] as usize - self.first_tie;
                let tie = Tie::new(runtime, sets, bin, self.tied[at], inverse)?;
                log_denominator += tie.log_denominator;
                *hazard = tie.hazard;
                self.relief[at] = tie.relief;
                self.turns[at] = tie.turns;
                tie.centre(mean, &mut self.slope[at * self.stride..]);
            }
            add_scaled(&mut expected, events, mean);
        }
        Ok((log_denominator, expected))
    }
}

/// Makes running sums of `leaving` and `kept`, and tells whether that lost too many digits.
pub(super) fn accumulate(sets: &RiskSets, sums: &mut Sums) -> bool {
    let (imprecise, ()) = parallel::join(
        || accelerated!(accumulate_at_risk(sets, &mut sums.leaving)),
        || accelerated!(accumulate_kept(sets, &mut sums.kept)),
    );
    imprecise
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
pub(super) fn accumulate_kept(sets: &RiskSets, sums: &mut Moments) {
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
