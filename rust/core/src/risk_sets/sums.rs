//! What a block of rows contributes to the risk sets at given coefficients.

use std::ops::Range;

use super::sweep::accumulate_kept;
use super::{RiskSets, Sweep};
use crate::kernels::{MomentWindow, Moments, accelerated};
use crate::lists::Collects;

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

/// For each part of the rows: the bins, ties and cells that it adds to.
#[derive(Default)]
pub(super) struct Reach {
    pub bins: Vec<Range<usize>>,
    pub ties: Vec<Range<usize>>,
    pub cells: Vec<Range<usize>>,
}

/// One thread's view of the parts of [`Sums`].
pub(super) struct SumWindows<'a> {
    pub leaving: MomentWindow<'a>,
    pub tied: MomentWindow<'a>,
    pub kept: MomentWindow<'a>,
}

impl Sums {
    pub fn zeros(sets: &RiskSets, columns: usize) -> Self {
        Self {
            leaving: Moments::zeros(sets.n_bins(), columns),
            tied: Moments::zeros(sets.tie_size.len(), columns),
            kept: Moments::zeros(sets.n_cells(), columns),
        }
    }

    /// [`Self::zeros`] in the tables of a sweep that is no longer needed, where they fit.
    pub(super) fn zeros_in(spare: Option<Sweep>, sets: &RiskSets, columns: usize) -> Self {
        let (mean, kept) = spare.map(|sweep| (sweep.mean, sweep.kept.first)).unzip();
        Self {
            leaving: Moments::zeros_in(mean, sets.n_bins(), columns),
            tied: Moments::zeros(sets.tie_size.len(), columns),
            kept: Moments::zeros_in(kept, sets.n_cells(), columns),
        }
    }

    /// Hands `work` the windows of each part of the rows.
    pub(super) fn windows<T>(
        &mut self,
        reach: &Reach,
        work: impl FnOnce(Vec<SumWindows>) -> T,
    ) -> T {
        self.leaving.windows(&reach.bins, |leaving| {
            self.tied.windows(&reach.ties, |tied| {
                self.kept.windows(&reach.cells, |kept| {
                    let parts = leaving.into_iter().zip(tied).zip(kept);
                    work(
                        parts
                            .map(|((leaving, tied), kept)| SumWindows { leaving, tied, kept })
                            .collect_vec(),
                    )
                })
            })
        })
    }

    /// [`super::Sweep::kept`] alone.
    pub fn into_kept(mut self, sets: &RiskSets) -> Moments {
        accelerated!(accumulate_kept(sets, &mut self.kept));
        self.kept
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
