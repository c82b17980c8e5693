//! The sweep of a block without covariates, at relative hazards that the caller gives.

use super::block::Remembered;
use super::{Block, RiskSets, Sums, Sweep};
use crate::kernels::NONE;
use crate::{Result, Runtime};

impl Block<'_> {
    /// `hazards` is by row, includes any offset, and becomes [`Self::latest_hazards`].
    pub(crate) fn sweep_at(
        &mut self,
        runtime: &Runtime,
        sets: &RiskSets,
        hazards: Vec<f64>,
    ) -> Result<Sweep> {
        let mut sums = Sums::zeros_in(self.spare.take(), sets, self.columns);
        let add = |slots: Option<&Vec<u32>>, sign: f64, totals: &mut [f64]| {
            for (row, &slot) in slots.into_iter().flatten().enumerate() {
                if slot != NONE {
                    totals[slot as usize] += sign * self.cohort.weight_of(row) * hazards[row];
                }
            }
        };
        add(Some(&self.exit_bin), 1.0, &mut sums.leaving.zeroth);
        add(self.entry_bin.as_ref(), -1.0, &mut sums.leaving.zeroth);
        add(self.tie.as_ref(), 1.0, &mut sums.tied.zeroth);
        add(self.cell.as_ref(), 1.0, &mut sums.kept.zeroth);
        self.remembered = Remembered { coefficients: Vec::new(), hazards };
        if let Some(stays) = &sets.stays {
            stays.add_sums(runtime, self, &mut sums.leaving)?;
        }
        Sweep::new(runtime, sets, sums)
    }
}
