//! A [`Sweep`] as one vector that can be sent to each block.
//!
//! The vector has the hazard by bin and the relief by tie, which are all that a curvature needs.
//! For a variance, the rest of the sweep follows.

use crate::error::require;
use crate::kernels::{Moments, Table};
use crate::lists::{Grows, joined, zeros};
use crate::risk_sets::{Exposure, RiskSets, Sweep, Turns};
use crate::{Result, Runtime};

/// Fills `part` from the front of `values`.
pub(super) fn take(values: &mut &[f64], part: &mut [f64]) -> Result<()> {
    require(values.len() >= part.len(), "the sums must be of these risk sets")?;
    let (own, rest) = values.split_at(part.len());
    part.copy_from_slice(own);
    *values = rest;
    Ok(())
}

fn taken(values: &mut &[f64], length: usize) -> Result<Vec<f64>> {
    let mut part = zeros(length);
    take(values, &mut part)?;
    Ok(part)
}

pub(super) fn written(sweep: &Sweep, for_variance: bool) -> Vec<f64> {
    let mut values = joined(&[&sweep.hazard, &sweep.exposure.relief]);
    if for_variance {
        values.add_slice(&sweep.kept.zeroth);
        for table in [&sweep.mean, &sweep.slope, &sweep.kept.first] {
            values.add_slice(table.values());
        }
        for &Turns { spread, dispersion, share, inverse } in &sweep.turns {
            values.add_slice(&[spread, dispersion, share, inverse]);
        }
    }
    values
}

/// A sweep with nothing but its hazards and exposures.
pub(super) fn read_hazards(
    runtime: &Runtime,
    sets: &RiskSets,
    mut values: &[f64],
) -> Result<Sweep> {
    let hazard = taken(&mut values, sets.n_bins())?;
    let relief = taken(&mut values, sets.tie_size.len() + 1)?;
    Ok(Sweep {
        exposure: Exposure::new(runtime, sets, &hazard, relief)?,
        hazard,
        mean: Table::zeros(0, 0),
        turns: Vec::new(),
        slope: Table::zeros(0, 0),
        kept: Moments::zeros(0, 0),
        log_denominator: 0.0,
        expected: Vec::new(),
        imprecise: false,
    })
}

/// A sweep that was [`written`] for a variance.
pub(super) fn read(
    runtime: &Runtime,
    sets: &RiskSets,
    values: &[f64],
    columns: usize,
    n_cells: usize,
) -> Result<Sweep> {
    let n_ties = sets.tie_size.len();
    let mut sweep = Sweep {
        mean: Table::zeros(sets.n_bins(), columns),
        slope: Table::zeros(n_ties, columns),
        kept: Moments::zeros(n_cells, columns),
        ..read_hazards(runtime, sets, values)?
    };
    let mut rest = &values[sets.n_bins() + n_ties + 1..];
    take(&mut rest, &mut sweep.kept.zeroth)?;
    for table in [&mut sweep.mean, &mut sweep.slope, &mut sweep.kept.first] {
        take(&mut rest, table.values_mut())?;
    }
    for &[spread, dispersion, share, inverse] in taken(&mut rest, 4 * n_ties)?.as_chunks().0 {
        sweep.turns.add(Turns { spread, dispersion, share, inverse });
    }
    Ok(sweep)
}
