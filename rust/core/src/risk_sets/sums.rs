//! What a block of rows contributes to the risk sets at given coefficients.

use super::RiskSets;
use crate::kernels::Moments;

/// Moments of `v = weight × relative hazard`.
#[derive(Clone, Debug)]
pub struct Sums {
    /// By bin: rows for which it is the last at risk, less those for which it is the last before
    /// they enter.
    pub leaving: Moments,
    /// By tie: its events.
    pub tied: Moments,
    /// By cell: its competing events.
    pub kept: Moments,
}

impl Sums {
    pub fn zeros(sets: &RiskSets, columns: usize) -> Self {
        Self {
            leaving: Moments::zeros(sets.n_bins(), columns),
            tied: Moments::zeros(sets.tie_size.len(), columns),
            kept: Moments::zeros(sets.n_cells(), columns),
        }
    }

    /// All its numbers. Adding those of two blocks gives the sums of both.
    pub fn parts(&mut self) -> [&mut [f64]; 6] {
        let Self { leaving, tied, kept } = self;
        [
            &mut leaving.zeroth,
            leaving.first.values_mut(),
            &mut tied.zeroth,
            tied.first.values_mut(),
            &mut kept.zeroth,
            kept.first.values_mut(),
        ]
    }
}
