//! Each row's influence on the score, or on sums of the baseline hazard.
//!
//! Both are integrals `∫ (z - centre(t)) dM(t)` against the row's martingale residual. For the
//! score, `z` is the row's covariates and `centre` their mean. For `Σ φ(t) dΛ(t)`, `z` is 0 and
//! `centre` is `-φ / S0`. Any linear mix of the two has the same form, so one routine serves.
//!
//! For Fine-Gray, a row also moves the censoring weights of others. At a censoring or entry step,
//! the integral's derivative in `-log W` from there on is `Q`: the sum, over competing events
//! before the step and target events after it, of `(z - centre) × weight × hazard`.

use super::layout::{Kept, Lane};
use super::stays::Integral;
use super::{Block, RiskSets, Sweep};
use crate::censoring::GroupedInfluence;
use crate::kernels::memory::{claim_pages, map_values, prefetch_span};
use crate::kernels::{Kernels, NONE, Table, accelerated, add_scaled, update};
use crate::lists::{Copies, Grows, zeros};
use crate::{Result, Runtime, parallel};

/// What to integrate. By default, the score.
#[derive(Default)]
pub struct Integrand<'a> {
    /// `z = x × loading`, in place of `x`.
    pub loading: Option<Table>,
    /// `φ`, by bin, with as many columns as `z`.
    pub hazard_weights: Option<&'a Table>,
    /// By bin: a factor on the whole integrand.
    pub time_weights: Option<&'a [f64]>,
}

/// Running sums from which a row's influence is a few look-ups.
///
/// A single term of such a sum is read as a difference, which saves a table as large.
pub struct Influence {
    /// Its vectors are in terms of `z`. `mean` is replaced by the running sum of
    /// `hazard × centre`, and `kept.first` by that sum, weighted, after each cell's event.
    pub(super) sweep: Sweep,
    pub(super) loading: Option<Table>,
    /// By bin: its time weight and the reciprocal of its hazard (0 for a leading bin).
    pub(super) events: Vec<[f64; 2]>,
    /// By tie: its relief, without the time weight.
    pub(super) relief: Vec<f64>,
    /// For each segment a row of zeros, and then the running sum of `Q × leverage` by step.
    pub(super) steps: Table,
    /// In place of `steps`, where the risk sets have stays.
    pub(super) through_model: Option<GroupedInfluence>,
}

fn project(kernels: Kernels, table: &mut Table, loading: &Table) {
    let mut projected = Table::zeros(table.rows(), loading.columns());
    kernels.project(table.values(), loading, projected.values_mut());
    *table = projected;
}

impl Influence {
    pub fn new(
        runtime: &Runtime,
        sets: &RiskSets,
        block: &Block,
        mut sweep: Sweep,
        integrand: Integrand,
    ) -> Result<Self> {
        if let Some(loading) = &integrand.loading {
            for table in [&mut sweep.mean, &mut sweep.slope, &mut sweep.kept.first] {
                project(runtime.kernels, table, loading);
            }
        }
        if let Some(weights) = integrand.hazard_weights {
            subtract_hazard_weights(sets, &mut sweep, weights);
        }
        let of_bin = |bin: usize, hazard: f64| {
            let weight = integrand.time_weights.map_or(1.0, |weights| weights[bin]);
            if hazard > 0.0 { [weight, 1.0 / hazard] } else { [0.0; 2] }
        };
        let events = map_values(&sweep.hazard, of_bin);
        let relief = sweep.exposure.relief.copy();
        if let Some(weights) = integrand.time_weights {
            sweep.weigh_times(runtime, sets, weights)?;
        }
        let steps = sum_over_steps(runtime, sets, &mut sweep)?;
        let mut through_model = None;
        if let Some((stays, censoring)) = sets.stays.as_ref().zip(block.censoring.as_ref()) {
            let loading = integrand.loading.as_ref();
            let integral = Integral { runtime, sets, block, censoring, sweep: &sweep, loading };
            let (centres, influence) = stays.influence(&integral)?;
            sweep.kept.first = centres;
            through_model = Some(influence);
        }
        let mut running = zeros(sweep.mean.stride());
        accelerated!({
            for stratum in 0..sets.n_strata() {
                running.fill(0.0);
                for bin in sets.bins(stratum) {
                    sweep.add_centre(sets, bin, 1.0, &mut running);
                    update(&mut sweep.mean[bin], &running, |_, sum| sum);
                }
            }
        });
        Ok(Self { sweep, loading: integrand.loading, events, relief, steps, through_model })
    }

    pub fn columns(&self) -> usize {
        self.sweep.mean.columns()
    }
}

/// Builds [`Influence::steps`], and replaces the cells' first moments as described there.
fn sum_over_steps(runtime: &Runtime, sets: &RiskSets, sweep: &mut Sweep) -> Result<Table> {
    let columns = sweep.mean.columns();
    let Some(Kept { weights, .. }) = &sets.kept else { return Ok(Table::zeros(0, columns)) };
    let mut steps = Table::zeros(weights.n_steps() + weights.segments.len(), columns);
    let mut cells = std::mem::replace(&mut sweep.kept.first, Table::zeros(0, 0));
    let stride = steps.stride();
    claim_pages(steps.values_mut());

    // Segments share neither steps nor cells, so each is a task of its own.
    let mut later_steps = steps.values_mut();
    let mut later_cells = cells.values_mut();
    let mut tasks = Vec::new();
    for segment in &weights.segments {
        let rows = later_steps.split_off_mut(..(segment.steps.len() + 1) * stride);
        tasks.add((segment, &mut rows.expect("a row for each step")[stride..], Vec::new()));
    }
    for lane in sets.lanes() {
        let rows = later_cells.split_off_mut(..lane.cells.len() * stride);
        tasks[lane.segment_number].2.add((lane, rows.expect("a row for each cell")));
    }
    parallel::try_for_each(tasks, |(segment, rows, lanes)| {
        accelerated!({
            for (lane, cells) in lanes {
                runtime.checkpoint()?;
                add_jumps(sets, sweep, &lane, cells, rows);
            }
            let mut q = zeros(stride);
            let mut before = &zeros(stride)[..];
            for (&leverage, row) in
                weights.leverage[segment.steps.clone()].iter().zip(rows.chunks_exact_mut(stride))
            {
                add_scaled(&mut q, 1.0, row);
                update(row, before, |_, total| total);
                add_scaled(row, leverage, &q);
                before = row;
            }
            Ok(())
        })
    })?;
    sweep.kept.first = cells;
    Ok(steps)
}

/// Adds a lane's part in the jumps of `Q`, by step of its segment: `Q` gains each competing
/// event's future, and loses each target event as that is passed. `cells` holds the lane's own.
#[inline(always)]
fn add_jumps(sets: &RiskSets, sweep: &Sweep, lane: &Lane, cells: &mut [f64], jumps: &mut [f64]) {
    const AHEAD: usize = 8;
    let Some(kept) = &sets.kept else { return };
    let stride = sweep.mean.stride();
    let segment = lane.segment;
    let row_of = |step: usize| {
        (step - segment.steps.start) * stride..(step + 1 - segment.steps.start) * stride
    };
    let step_at = |bin: usize| kept.weights.first_step_after(segment.group, sets.position[bin]);
    for (bin, cell) in lane.latest_cells(&lane.bins) {
        let upcoming = step_at((bin + AHEAD).min(lane.bins.end - 1));
        prefetch_span(jumps.as_ptr().wrapping_add(row_of(upcoming).start), stride);
        if let Some(jump) = jumps.get_mut(row_of(step_at(bin))) {
            let weight = lane.weight(sets, bin);
            let first = &cells[(cell - lane.cells.start) * stride..];
            add_scaled(jump, -weight * sweep.hazard[bin], first);
            sweep.add_centre(sets, bin, weight * sweep.kept.zeroth[cell], jump);
        }
    }
    let mut later = zeros(stride);
    let mut bin = lane.bins.end - 1;
    let zeros = zeros(stride);
    let zeroths = &sweep.kept.zeroth[lane.cells.clone()];
    for (at, cell) in lane.places.iter().enumerate().rev() {
        while bin > cell.bin as usize {
            sweep.add_centre(sets, bin, lane.weight(sets, bin), &mut later);
            bin -= 1;
        }
        let upcoming = lane.places[at.saturating_sub(AHEAD)].step as usize;
        prefetch_span(jumps.as_ptr().wrapping_add(row_of(upcoming).start), stride);
        // The cell's own moments are the differences of the running ones.
        let (earlier, first) = cells[..(at + 1) * stride].split_at_mut(at * stride);
        let before = at
            .checked_sub(1)
            .map_or((0.0, &zeros[..]), |at| (zeroths[at], &earlier[at * stride..]));
        if let Some(jump) = jumps.get_mut(row_of(cell.step as usize)) {
            update(first, before.1, |own, before| own - before);
            add_scaled(
                jump,
                sweep.exposure.later[lane.cells.start + at] / cell.inverse_weight,
                first,
            );
            add_scaled(jump, before.0 - zeroths[at], &later);
        }
        update(first, &later, |_, sum| sum * cell.inverse_weight);
    }
}

/// Takes `φ / S0` off the centre. Within a tie, `1 / S0` is linear in `g`, like the mean.
fn subtract_hazard_weights(sets: &RiskSets, sweep: &mut Sweep, weights: &Table) {
    for bin in 0..sets.n_bins() {
        if sweep.hazard[bin] > 0.0 {
            let mean_inverse = sweep.hazard[bin] / sets.event_weight[bin];
            add_scaled(&mut sweep.mean[bin], -mean_inverse, &weights[bin]);
            if sets.tie[bin] != NONE {
                let tie = sets.tie[bin] as usize;
                let slope = sweep.turns[tie].share * sweep.turns[tie].inverse;
                add_scaled(&mut sweep.slope[tie], -slope, &weights[bin]);
            }
        }
    }
}
