//! Tied events under Efron's rule, in a risk set with moments `S0` and `S1`.
//!
//! The rule takes `m` events, of weight `d` and moments `E0` and `E1`, in turns `l = 0..m`.
//! Turn `l` has weight `d / m` and the risk set `S - f E`, with `f = l / m`. Its mean is
//! `S1 / S0 + g D`, with `g = f / (S0 - f E0)` and `D = E0 S1 / S0 - E1`. So a tie needs one more
//! vector, `D`, and a few sums over `g`.

use super::RiskSets;
use crate::kernels::{LANES, add_scaled};
use crate::{Result, Runtime};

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

/// All of a tie that does not depend on the columns.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tie {
    pub turns: Turns,
    /// The mean of `g` over its turns, before that is centred.
    pub mean_g: f64,
    /// `Σ h`, and `Σ f h`.
    pub hazard: f64,
    pub relief: f64,
    /// What its turns add to `d log S0`.
    pub log_denominator: f64,
}

impl Tie {
    /// The tie at a bin, from `E0` and `1 / S0`.
    #[inline(always)]
    pub fn new(
        runtime: &Runtime,
        sets: &RiskSets,
        bin: usize,
        tied: f64,
        inverse: f64,
    ) -> Result<Self> {
        let count = sets.tie_size[sets.tie[bin] as usize];
        let share = tied * inverse;
        let sums = TurnSums::new(runtime, count, share)?;
        let weight = sets.event_weight[bin] / count;
        let mean_g = sums.g / count;
        Ok(Self {
            turns: Turns {
                spread: weight * (sums.g_inverse - mean_g * sums.inverse) * inverse,
                dispersion: weight * (sums.g_squared - mean_g * sums.g),
                share,
                inverse,
            },
            mean_g,
            hazard: weight * sums.inverse * inverse,
            relief: weight * sums.g * inverse,
            log_denominator: weight * sums.log,
        })
    }

    /// Replaces `S1 / S0` by the mean over the turns, and `E1` by `D`.
    #[inline(always)]
    pub fn centre(&self, mean: &mut [f64], slope: &mut [f64]) {
        for (slope, mean) in slope.iter_mut().zip(mean) {
            *slope = self.turns.share * *mean - *slope * self.turns.inverse;
            *mean += self.mean_g * *slope;
        }
    }

    /// Replaces that mean by the one in which each turn counts as its hazard.
    pub fn weigh_by_hazard(&self, mean: &mut [f64], slope: &[f64]) {
        add_scaled(mean, self.turns.spread / self.hazard, slope);
    }
}

/// Sums over the turns of a tie, for a risk set scaled to `S0 = 1`.
struct TurnSums {
    log: f64,
    inverse: f64,
    g: f64,
    g_inverse: f64,
    g_squared: f64,
}

impl TurnSums {
    #[inline(always)]
    fn new(runtime: &Runtime, count: f64, share: f64) -> Result<Self> {
        // Turns go side by side, each with a lane of these sums.
        let mut lanes = [[0.0; LANES]; 4];
        let mut products = [1.0; LANES];
        let mut log = 0.0;
        let mut turns: [f64; LANES] = std::array::from_fn(|lane| lane as f64);
        let step = 1.0 / count;
        let end = count.floor();
        while turns[0] < end {
            for lane in 0..LANES {
                let taken = if turns[lane] < end { 1.0 } else { 0.0 };
                let fraction = taken * turns[lane] * step;
                let remaining = 1.0 - fraction * share;
                let inverse = taken / remaining;
                let g = fraction * inverse;
                lanes[0][lane] += inverse;
                lanes[1][lane] += g;
                lanes[2][lane] += g * inverse;
                lanes[3][lane] += g * g;
                products[lane] *= remaining;
                turns[lane] += LANES as f64;
            }
            if products[0] < 1e-40 {
                runtime.checkpoint()?;
                log += std::mem::replace(&mut products, [1.0; LANES]).iter().product::<f64>().ln();
            }
        }
        log += products.iter().product::<f64>().ln();
        let [inverse, g, g_inverse, g_squared] = lanes.map(|own| own.iter().sum());
        Ok(Self { log, inverse, g, g_inverse, g_squared })
    }
}
