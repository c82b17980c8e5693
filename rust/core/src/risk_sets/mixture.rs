//! Risk sets whose relative hazards change with time.
//!
//! The moments of a risk set are linear in its rows' relative hazards. So if those are, at each
//! time, a mixture of the hazards at a few fixed coefficients, the moments are the same mixture.

use super::sweep::{PIECE, accumulate, add_kept};
use super::{RiskSets, Sums, Sweep};
use crate::kernels::{Moments, NONE, accelerated, add_scaled};
use crate::{Result, Runtime, parallel};

/// The moments of each bin's risk set, and of each tie's events, as far as they have been mixed.
pub struct Mixture<'a> {
    runtime: &'a Runtime,
    sets: &'a RiskSets,
    at_risk: Moments,
    tied: Moments,
    imprecise: bool,
}

impl<'a> Mixture<'a> {
    pub fn new(runtime: &'a Runtime, sets: &'a RiskSets, columns: usize) -> Self {
        let at_risk = Moments::zeros(sets.n_bins(), columns);
        let tied = Moments::zeros(sets.tie_size.len(), columns);
        Self { runtime, sets, at_risk, tied, imprecise: false }
    }

    /// Adds the merged sums of all blocks at some coefficients, with a share for each bin.
    pub fn add(&mut self, mut sums: Sums, shares: &[f64]) -> Result<()> {
        let runtime = self.runtime;
        let sets = self.sets;
        self.imprecise |= accumulate(sets, &mut sums);
        let Sums { leaving: mut own, tied, kept } = sums;
        let stride = own.first.stride();
        let pieces = self.at_risk.pieces(PIECE).zip(own.pieces(PIECE)).zip(shares.chunks(PIECE));
        parallel::try_for_each(pieces.enumerate(), |(at, ((total, own), shares))| {
            if shares.iter().all(|&share| share == 0.0) {
                return Ok(());
            }
            accelerated!({
                add_kept(runtime, sets, &kept, at * PIECE, own.0, own.1)?;
                let rows = total.1.chunks_exact_mut(stride).zip(own.1.chunks_exact(stride));
                for (bin, (sum, values)) in rows.enumerate().filter(|&(bin, _)| shares[bin] != 0.0)
                {
                    total.0[bin] += shares[bin] * own.0[bin];
                    add_scaled(sum, shares[bin], values);
                }
                Ok(())
            })
        })?;
        for (&tie, &share) in sets.tie.iter().zip(shares) {
            if tie != NONE && share != 0.0 {
                let tie = tie as usize;
                self.tied.zeroth[tie] += share * tied.zeroth[tie];
                add_scaled(&mut self.tied.first[tie], share, &tied.first[tie]);
            }
        }
        Ok(())
    }

    /// Its [`Sweep::kept`] is empty, since those moments belong to one set of coefficients.
    pub fn sweep(self) -> Result<Sweep> {
        let sums = Sums { leaving: self.at_risk, tied: self.tied, kept: Moments::zeros(0, 0) };
        Sweep::of_accumulated(self.runtime, self.sets, sums, self.imprecise)
    }
}
