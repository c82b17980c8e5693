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

use super::risk_sets::Lane;
use super::sums::Moments;
use super::{RiskSets, Sums};
use crate::kernels::{NONE, Table, add_scaled};
use crate::variance::table_cross_product;
use crate::{Result, Runtime};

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
    /// By cell: its moments, and the weighted hazard that it meets after its event.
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
        let Sums { leaving: mut at_risk, tied, kept } = sums;
        let imprecise = accumulate_at_risk(sets, &mut at_risk);
        for lane in sets.lanes() {
            runtime.checkpoint()?;
            let cells = lane.cells.clone();
            let moments = (&kept.zeroth[cells.clone()], kept.first.tile(cells));
            walk_forward(sets, &lane, moments, |bin, weight, zeroth, first| {
                at_risk.zeroth[bin] += weight * zeroth;
                add_scaled(&mut at_risk.first[bin], weight, first);
            });
        }
        let n_ties = sets.tie_size.len();
        let mut sweep = Self {
            expected: vec![0.0; at_risk.first.stride()],
            hazard: at_risk.zeroth,
            cumulative_hazard: vec![0.0; sets.n_bins()],
            mean: at_risk.first,
            turns: vec![Turns::default(); n_ties],
            slope: tied.first,
            relief: vec![0.0; n_ties + 1],
            later_hazard: vec![0.0; sets.n_cells() + 1],
            kept,
            log_denominator: 0.0,
            imprecise,
        };
        for stratum in 0..sets.n_strata() {
            let mut cumulative = 0.0;
            for bin in sets.bins(stratum) {
                if sets.event_weight[bin] > 0.0 && period.contains(&sets.position[bin]) {
                    sweep.divide(runtime, sets, bin, &tied.zeroth)?;
                } else {
                    sweep.hazard[bin] = 0.0;
                    sweep.mean[bin].fill(0.0);
                }
                cumulative += sweep.hazard[bin];
                sweep.cumulative_hazard[bin] = cumulative;
            }
        }
        sweep.look_ahead(runtime, sets)?;
        Ok(sweep)
    }

    /// Turns one bin's moments, which `hazard` and `mean` hold until now, into what they name.
    #[inline(always)]
    fn divide(
        &mut self,
        runtime: &Runtime,
        sets: &RiskSets,
        bin: usize,
        tied: &[f64],
    ) -> Result<()> {
        let (total, events) = (self.hazard[bin], sets.event_weight[bin]);
        let (mean, inverse) = (&mut self.mean[bin], 1.0 / total);
        mean.iter_mut().for_each(|value| *value *= inverse);
        self.hazard[bin] = events * inverse;
        self.log_denominator += events * total.ln();

        if sets.tie[bin] != NONE {
            let tie = sets.tie[bin] as usize;
            let (count, share) = (sets.tie_size[tie], tied[tie] * inverse);
            let sums = TurnSums::new(runtime, count, share)?;
            let (weight, mean_g) = (events / count, sums.g / count);
            self.log_denominator += weight * sums.log;
            self.hazard[bin] = weight * sums.inverse * inverse;
            self.relief[tie] = weight * sums.g * inverse;
            self.turns[tie] = Turns {
                spread: weight * (sums.g_inverse - mean_g * sums.inverse) * inverse,
                dispersion: weight * (sums.g_squared - mean_g * sums.g),
                share,
                inverse,
            };
            for (slope, mean) in self.slope[tie].iter_mut().zip(mean.iter_mut()) {
                *slope = share * *mean - *slope * inverse;
                *mean += mean_g * *slope;
            }
        }
        add_scaled(&mut self.expected, events, mean);
        Ok(())
    }

    /// Multiplies each bin's hazard, and all that is proportional to it, by a weight.
    pub fn weigh_times(
        &mut self,
        runtime: &Runtime,
        sets: &RiskSets,
        weights: &[f64],
    ) -> Result<()> {
        for stratum in 0..sets.n_strata() {
            let mut cumulative = 0.0;
            for bin in sets.bins(stratum) {
                self.hazard[bin] *= weights[bin];
                cumulative += self.hazard[bin];
                self.cumulative_hazard[bin] = cumulative;
                if let Some(turns) = self.turns.get_mut(sets.tie[bin] as usize) {
                    turns.spread *= weights[bin];
                    turns.dispersion *= weights[bin];
                    self.relief[sets.tie[bin] as usize] *= weights[bin];
                }
            }
        }
        self.look_ahead(runtime, sets)
    }

    fn look_ahead(&mut self, runtime: &Runtime, sets: &RiskSets) -> Result<()> {
        for lane in sets.lanes() {
            runtime.checkpoint()?;
            walk_backward(
                sets,
                &lane,
                &mut 0.0,
                |later, bin, weight| *later += weight * self.hazard[bin],
                |later, cell, inverse_weight| self.later_hazard[cell] = later * inverse_weight,
            );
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
        let (mut sums, mut product, step) = (Self::default(), 1.0, 1.0 / count);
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

/// Calls `visit` at each bin of a lane with `W` there and the moments, each over its own `W`, of
/// the cells before it. `moments` holds those of the lane's own cells.
#[inline(always)]
pub fn walk_forward(
    sets: &RiskSets,
    lane: &Lane,
    (zeroths, firsts): (&[f64], &[f64]),
    mut visit: impl FnMut(usize, f64, f64, &[f64]),
) {
    let Some(kept) = &sets.kept else { return };
    let stride = firsts.len() / zeroths.len();
    let (mut zeroth, mut first) = (0.0, vec![0.0; stride]);
    let (cells, mut next) = (&kept.cells[lane.cells.clone()], 0);
    for bin in lane.bins.clone() {
        while let Some(cell) = cells.get(next)
            && (cell.bin as usize) < bin
        {
            zeroth += cell.inverse_weight * zeroths[next];
            add_scaled(&mut first, cell.inverse_weight, &firsts[next * stride..][..stride]);
            next += 1;
        }
        visit(bin, kept.weights.at(lane.segment, sets.position[bin]), zeroth, &first);
    }
}

/// Goes back through a lane, giving `add` each bin with `W` there, and `read` each cell with its
/// `1 / W` once all later bins have been added.
#[inline(always)]
pub fn walk_backward<State: ?Sized>(
    sets: &RiskSets,
    lane: &Lane,
    state: &mut State,
    mut add: impl FnMut(&mut State, usize, f64),
    mut read: impl FnMut(&State, usize, f64),
) {
    let Some(kept) = &sets.kept else { return };
    let mut bin = lane.bins.end - 1;
    for cell in lane.cells.clone().rev() {
        while bin > kept.cells[cell].bin as usize {
            add(state, bin, kept.weights.at(lane.segment, sets.position[bin]));
            bin -= 1;
        }
        read(state, cell, kept.cells[cell].inverse_weight);
    }
}
