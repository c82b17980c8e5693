//! A second pass over a [`Stream`] whose cost follows the values that are not 0.
//!
//! With hundreds of sparse columns, the means at all bins and their products cost ten times the
//! rest. The sum of a stretch's means needs neither, as it is a weighted total of rows. So each
//! stretch counts as one bin here. The score is exact. The information lacks only how the means vary
//! within stretches, which is worth a few events in each stratum, and is never too small.

use super::totals::Masses;
use super::{Stream, Streamed, Stretch, Subtracted};
use crate::kernels::{Kernels, TILE, Table, add_scaled, sum};
use crate::lists::{Collects, zeros};
use crate::variance::table_cross_product;
use crate::{Result, Runtime, parallel};

/// With so many event times in each stratum, a fit takes about as many steps as an exact one.
const BINS_PER_STRATUM: usize = 20_000;

impl Stream<'_> {
    /// Whether [`Self::subtracted_roughly`] is much quicker than the exact pass, and close to it.
    pub fn may_be_rough(&self) -> bool {
        let enough = BINS_PER_STRATUM * self.sets.n_strata();
        self.source.split().is_some() && self.sets.n_bins() >= enough
    }

    pub fn subtracted_roughly(&self, runtime: &Runtime, swept: &Streamed) -> Result<Subtracted> {
        let mut sums = Table::zeros(self.stretches.len(), self.source.columns());
        let stride = sums.stride();
        let outs = sums.values_mut().chunks_mut(self.part_length * stride);
        parallel::try_for_each(self.parts().zip(outs), |(part, sums)| {
            let mut masses = Masses::default();
            part.zip(sums.chunks_exact_mut(stride)).try_for_each(|(at, total)| {
                self.add_means(runtime.kernels, swept, at, &mut masses, total);
                runtime.checkpoint()
            })
        })?;
        let mut expected = zeros(stride);
        (0..sums.rows()).for_each(|at| add_scaled(&mut expected, 1.0, &sums[at]));
        let events_of = |own: &Stretch| sum(&self.sets.event_weight[own.bins.clone()]);
        let events = self.stretches.iter().map(events_of).collect_vec();
        let weight = |at: usize| if events[at] > 0.0 { 1.0 / events[at] } else { 0.0 };
        Ok(Subtracted {
            expected,
            curvature: self.curvature(runtime, swept)?,
            mean_products: table_cross_product(runtime, &sums, weight, None)?,
        })
    }

    /// Adds `Σ d mean`, over the bins of a stretch, to `total`: each row of their risk sets, times
    /// the events that it is expected to have there.
    fn add_means(
        &self,
        kernels: Kernels,
        swept: &Streamed,
        at: usize,
        masses: &mut Masses,
        total: &mut [f64],
    ) {
        let Streamed { totals, jumps, .. } = swept;
        let Stretch { rows, bins, .. } = &self.stretches[at];
        // By slot: the hazard so far in this stretch, and the weighted hazard still to come.
        let mut past = [0.0; TILE + 1];
        let mut future = [0.0; TILE + 1];
        for (slot, bin) in bins.clone().enumerate() {
            past[slot + 1] = past[slot] + jumps.hazard[bin];
        }
        add_scaled(total, past[bins.len()], &totals.at_risk.first[at]);
        if let Some(keeping) = &self.keeping {
            for (slot, bin) in bins.clone().enumerate().rev() {
                future[slot] = future[slot + 1] + keeping.level[bin] * jumps.hazard[bin];
            }
            if at > 0 {
                add_scaled(total, future[0], &totals.kept.first[at - 1]);
            }
        }
        self.weigh(rows.clone(), &totals.relative[rows.clone()], masses);
        let mut expected = [0.0; TILE];
        for (row, &bin) in self.exit_bin[rows.clone()].iter().enumerate() {
            let slot = bin as usize + 1 - bins.start;
            expected[row] = masses.at_risk[row] * past[slot] + masses.kept[row] * future[slot];
        }
        let mut scratch = None;
        let tile = self.source.dense_tile(rows.clone(), &mut scratch);
        self.source.add_total(kernels, &tile, &expected[..rows.len()], total);
        for (_, tie) in self.ties_at(bins.clone()) {
            add_scaled(total, -jumps.ties[tie].relief, &self.tied_total(kernels, totals, tie));
        }
    }
}
