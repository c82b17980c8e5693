//! The baseline hazard at coefficients whose sums are not known yet.

use super::{Exposure, RiskSets, Sweep};
use crate::kernels::{NONE, TILE, Table, accelerated, dot, for_each_tile, sum};
use crate::lists::{Collects, Copies, Grows, zeros};
use crate::{Result, Runtime};

pub struct Forecast {
    /// By bin.
    hazard: Vec<f64>,
    pub exposure: Exposure,
}

impl Forecast {
    /// A sweep's own hazard.
    pub fn of(sweep: Sweep) -> Self {
        Self { hazard: sweep.hazard, exposure: sweep.exposure }
    }

    /// The hazard after a step in the coefficients, to first order: each turn's is multiplied by
    /// `exp(-mean · step)`.
    pub fn after(runtime: &Runtime, sets: &RiskSets, sweep: &Sweep, step: &[f64]) -> Result<Self> {
        let kernels = runtime.kernels;
        let mut against = step.iter().map(|step| -step).collect_vec();
        against.resize_to(sweep.mean.stride(), 0.0);
        let changes = |table: &Table, exponential: bool| {
            let mut values = zeros(table.rows());
            for_each_tile(&mut values, 1, (1 << 13) / TILE, |rows, out| {
                kernels.linear_predictor(table.tile(rows), &against, out);
                if exponential {
                    kernels.exp(out);
                }
            });
            values
        };
        let mut hazard = changes(&sweep.mean, true);
        let slopes = changes(&sweep.slope, false);
        let mut relief = sweep.exposure.relief.copy();
        for ((factor, own), &tie) in hazard.iter_mut().zip(&sweep.hazard).zip(&sets.tie) {
            let mut jump = *own;
            if tie != NONE {
                let tie = tie as usize;
                let turns = sweep.turns[tie];
                jump += turns.spread * slopes[tie];
                relief[tie] =
                    *factor * (relief[tie] + turns.dispersion * turns.inverse * slopes[tie]);
            }
            *factor *= jump;
        }
        Ok(Self { exposure: Exposure::new(runtime, sets, &hazard, relief)?, hazard })
    }

    /// How it compares with the true sweep.
    pub fn against(&self, sets: &RiskSets, sweep: &Sweep) -> Miss {
        let ratio = |(own, &exact): (&f64, &f64)| if exact == 0.0 { 0.0 } else { own / exact };
        let ratios = accelerated!(self.hazard.iter().zip(&sweep.hazard).map(ratio).collect_vec());
        let scale = dot(&ratios, &sets.event_weight) / sum(&sets.event_weight);
        let of_bins = ratios.iter().zip(&sets.event_weight);
        let of_bins =
            of_bins.map(|(ratio, &events)| if events > 0.0 { ratio - scale } else { 0.0 });
        let reliefs = self.exposure.relief.iter().zip(&sweep.exposure.relief);
        let of_ties = reliefs.zip(sets.by_tie(&sweep.hazard));
        let of_ties = of_ties.map(|((own, exact), hazard)| (own - scale * exact) / hazard);
        // The bits of numbers without a sign order as they do, with NaN last.
        let bits = of_bins.chain(of_ties).map(|miss| miss.abs().to_bits()).fold(0, u64::max);
        Miss { ratios, scale, largest: f64::from_bits(bits) / scale }
    }
}

/// How far a forecast was off.
pub struct Miss {
    /// By bin: its hazard over the true one.
    pub ratios: Vec<f64>,
    /// Their mean over the events.
    pub scale: f64,
    /// Their largest distance from that, or a tie's relief's, as a share of it. It is NaN if any is.
    pub largest: f64,
}
