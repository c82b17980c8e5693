//! The baseline hazard that a row is exposed to, as a few look-ups.

use super::RiskSets;
use super::stays::Stays;
use crate::kernels::accelerated;
use crate::lists::{Grows, zeros};
use crate::{Result, Runtime};

/// Sums of the jumps of a hazard. `relief` and `later` end in a 0, for rows that have no link.
#[derive(Debug, Default)]
pub struct Exposure {
    /// By bin: the running sum in its stratum.
    pub cumulative: Vec<f64>,
    /// By tie: the hazard `Σ f h` that its own events are spared.
    pub relief: Vec<f64>,
    /// By cell, or by stay: the weighted hazard that it meets after its event.
    pub later: Vec<f64>,
}

impl Exposure {
    /// `hazard` is by bin.
    pub fn new(
        runtime: &Runtime,
        sets: &RiskSets,
        hazard: &[f64],
        relief: Vec<f64>,
    ) -> Result<Self> {
        let mut cumulative = zeros(sets.n_bins());
        for bins in (0..sets.n_strata()).map(|stratum| sets.bins(stratum)) {
            let mut total = 0.0;
            for (out, hazard) in cumulative[bins.clone()].iter_mut().zip(&hazard[bins]) {
                total += hazard;
                *out = total;
            }
        }
        let mut later = zeros(sets.stays.as_ref().map_or(sets.n_cells(), Stays::len) + 1);
        match &sets.stays {
            Some(stays) => stays.find_exposures(runtime, hazard, &mut later)?,
            None => sum_after_cells(runtime, sets, hazard, &mut later)?,
        }
        Ok(Self { cumulative, relief, later })
    }
}

fn sum_after_cells(
    runtime: &Runtime,
    sets: &RiskSets,
    hazard: &[f64],
    by_cell: &mut [f64],
) -> Result<()> {
    let mut later = Vec::new();
    for lane in sets.lanes() {
        runtime.checkpoint()?;
        later.clear();
        later.resize_to(lane.bins.len() + 1, 0.0);
        accelerated!({
            let mut total = 0.0;
            for (later, bin) in later.iter_mut().zip(lane.bins.clone()).rev() {
                total += lane.weight(sets, bin) * hazard[bin];
                *later = total;
            }
        });
        for (out, cell) in by_cell[lane.cells.clone()].iter_mut().zip(lane.places) {
            *out = later[cell.bin as usize + 1 - lane.bins.start] * cell.inverse_weight;
        }
    }
    Ok(())
}
