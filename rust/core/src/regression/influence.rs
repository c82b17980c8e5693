//! Each row's influence on the score, or on sums of the baseline hazard.
//!
//! Both are integrals `∫ (z - centre(t)) dM(t)` against the row's martingale residual. For the
//! score, `z` is the row's covariates and `centre` their mean. For `Σ φ(t) dΛ(t)`, `z` is 0 and
//! `centre` is `-φ / S0`. Any linear mix of the two has the same form, so one routine serves.
//!
//! For Fine-Gray, a row also moves the censoring weights of others. At a censoring or entry step,
//! the integral's derivative in `-log W` from there on is `Q`: the sum, over competing events
//! before the step and target events after it, of `(z - centre) × weight × hazard`.

use std::ops::Range;

use super::sums::Moments;
use super::sweep::{walk_backward, walk_forward};
use super::{Block, RiskSets, Sweep};
use crate::data::CENSORED;
use crate::kernels::{Kernels, NONE, TILE, Table, add_scaled};
use crate::{Result, Runtime};

/// What to integrate. By default, the score.
#[derive(Default)]
pub struct Integrand {
    /// `z = x × loading`, in place of `x`.
    pub loading: Option<Table>,
    /// `φ`, by bin, with as many columns as `z`.
    pub hazard_weights: Option<Table>,
}

/// Running sums from which a row's influence is a few look-ups.
pub struct Influence {
    /// Its `mean`, `slope` and `kept` are in terms of `z`, and `kept.first` is replaced by each
    /// cell's weighted `Σ hazard × centre` after its event.
    sweep: Sweep,
    loading: Option<Table>,
    /// By bin: the running sum of `hazard × centre`.
    cumulative: Table,
    /// Row `j` sums `Q × leverage` over the steps before `j`.
    steps: Table,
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
        mut sweep: Sweep,
        integrand: Integrand,
    ) -> Result<Self> {
        if let Some(loading) = &integrand.loading {
            for table in [&mut sweep.mean, &mut sweep.slope, &mut sweep.kept.first] {
                project(runtime.kernels, table, loading);
            }
        }
        if let Some(weights) = &integrand.hazard_weights {
            subtract_hazard_weights(sets, &mut sweep, weights);
        }
        let columns = sweep.mean.columns();
        let n_steps = sets.kept.as_ref().map_or(0, |kept| kept.weights.n_steps());
        let mut influence = Self {
            sweep,
            loading: integrand.loading,
            cumulative: Table::zeros(sets.n_bins(), columns),
            steps: Table::zeros(n_steps + 1, columns),
        };
        let mut running = vec![0.0; Table::stride_for(columns)];
        for stratum in 0..sets.n_strata() {
            running.fill(0.0);
            for bin in sets.bins(stratum) {
                influence.sweep.add_centre(sets, bin, 1.0, &mut running);
                influence.cumulative[bin].copy_from_slice(&running);
            }
        }
        influence.find_jumps(runtime, sets)?;
        influence.sum_steps(sets);
        Ok(influence)
    }

    pub fn columns(&self) -> usize {
        self.cumulative.columns()
    }

    /// Puts the jump of `Q` at step `j` into row `j + 1` of `steps`: it gains each competing
    /// event's future, and loses each target event as that is passed.
    fn find_jumps(&mut self, runtime: &Runtime, sets: &RiskSets) -> Result<()> {
        let Some(kept) = &sets.kept else { return Ok(()) };
        let empty = Moments::zeros(0, 0);
        let mut cells = std::mem::replace(&mut self.sweep.kept, empty);
        let (sweep, steps) = (&self.sweep, &mut self.steps);
        let mut later = vec![0.0; steps.stride()];
        for lane in sets.lanes() {
            runtime.checkpoint()?;
            let end = lane.segment.steps.end;
            walk_forward(sets, &lane, &cells, |bin, weight, zeroth, first| {
                let step = kept.weights.first_step_after(lane.segment.group, sets.position[bin]);
                if step < end {
                    add_scaled(&mut steps[step + 1], -weight * sweep.hazard[bin], first);
                    sweep.add_centre(sets, bin, weight * zeroth, &mut steps[step + 1]);
                }
            });
            later.fill(0.0);
            walk_backward(
                sets,
                &lane,
                &mut later[..],
                |later, bin, weight| sweep.add_centre(sets, bin, weight, later),
                |later, cell, inverse_weight| {
                    let (step, first) = (kept.cells[cell].step as usize, &mut cells.first[cell]);
                    if step < end {
                        add_scaled(&mut steps[step + 1], sweep.later_hazard[cell], first);
                        add_scaled(
                            &mut steps[step + 1],
                            -cells.zeroth[cell] * inverse_weight,
                            later,
                        );
                    }
                    first.iter_mut().zip(later).for_each(|(out, sum)| *out = sum * inverse_weight);
                },
            );
        }
        self.sweep.kept = cells;
        Ok(())
    }

    fn sum_steps(&mut self, sets: &RiskSets) {
        let Some(kept) = &sets.kept else { return };
        let mut total = vec![0.0; self.steps.stride()];
        let mut q = total.clone();
        for segment in &kept.weights.segments {
            q.fill(0.0);
            for step in segment.steps.clone() {
                add_scaled(&mut q, 1.0, &self.steps[step + 1]);
                add_scaled(&mut total, kept.weights.leverage[step], &q);
                self.steps[step + 1].copy_from_slice(&total);
            }
        }
    }

    /// Writes the influence values of a tile of the block's rows.
    pub fn fill(
        &self,
        kernels: Kernels,
        (sets, block): (&RiskSets, &Block),
        coefficients: &[f64],
        rows: Range<usize>,
        out: &mut [f64],
    ) {
        let (sweep, count) = (&self.sweep, rows.len());
        let (mut hazards, mut scales, mut events) = ([0.0; TILE], [0.0; TILE], [NONE; TILE]);
        let hazards = block.relative_hazards(kernels, rows.clone(), coefficients, &mut hazards);
        let scales = block.exposures(sweep, rows.clone(), &mut scales);
        for (at, row) in rows.clone().enumerate() {
            let bin = block.exit_bin[row];
            let event =
                (block.cohort.status[row] == sets.cause) & (sweep.hazard[bin as usize] > 0.0);
            events[at] = if event { bin } else { NONE };
            scales[at] = f64::from(u8::from(event)) - hazards[at] * scales[at];
        }
        if let Some(loading) = &self.loading {
            kernels.project(block.tile(rows.clone()), loading, out);
            for (values, scale) in out.chunks_exact_mut(loading.stride()).zip(&*scales) {
                values.iter_mut().for_each(|value| *value *= scale);
            }
        } else {
            kernels.scale(block.tile(rows.clone()), scales, out);
        }

        kernels.gather(out, (hazards, &block.exit_bin[rows.clone()]), &self.cumulative);
        if let Some(cell) = &block.cell {
            kernels.gather(out, (hazards, &cell[rows.clone()]), &sweep.kept.first);
        }
        if let Some(entry_bin) = &block.entry_bin {
            (0..count).for_each(|at| scales[at] = -hazards[at]);
            kernels.gather(out, (scales, &entry_bin[rows.clone()]), &self.cumulative);
        }
        scales.fill(-1.0);
        if let Some(tie) = &block.tie {
            let ties = &tie[rows.clone()];
            let mut slopes = [0.0; TILE];
            for at in (0..count).filter(|&at| ties[at] != NONE) {
                let tie = ties[at] as usize;
                scales[at] -= hazards[at] * sweep.relief[tie];
                slopes[at] = -hazards[at] * sweep.turns[tie].dispersion * sweep.turns[tie].inverse;
            }
            kernels.gather(out, (&slopes, ties), &sweep.slope);
        }
        kernels.gather(out, (scales, &events[..count]), &sweep.mean);
        self.add_censoring_term(kernels, (sets, block), rows, out);
    }

    /// A row takes `-Q × leverage` at each step where it is at risk, and `Q × leverage / share`
    /// at a step that is its own.
    fn add_censoring_term(
        &self,
        kernels: Kernels,
        (sets, block): (&RiskSets, &Block),
        rows: Range<usize>,
        out: &mut [f64],
    ) {
        let Some(kept) = &sets.kept else { return };
        let (cohort, share, count) = (block.cohort, &kept.weights.share, rows.len());
        let (mut scales, mut sources) = ([[0.0; TILE]; 4], [[NONE; TILE]; 4]);
        for (at, row) in rows.enumerate() {
            let steps = kept.weights.exposure(cohort, row);
            if steps.is_empty() {
                continue;
            }
            let censored = cohort.status[row] == CENSORED;
            let own = f64::from(u8::from(censored)) / share[steps.end - 1];
            (scales[0][at], sources[0][at]) = (own - 1.0, steps.end as u32);
            (scales[1][at], sources[1][at]) =
                (-own, if censored { steps.end as u32 - 1 } else { NONE });
            let own = if cohort.entry.is_some() { 1.0 / share[steps.start] } else { 0.0 };
            (scales[2][at], sources[2][at]) = (1.0 - own, steps.start as u32);
            (scales[3][at], sources[3][at]) = (own, steps.start as u32 + 1);
        }
        let in_use = match (&cohort.entry, &cohort.censoring_group.codes) {
            (Some(_), _) => 4,
            (None, Some(_)) => 3,
            (None, None) => 2,
        };
        for (scales, sources) in scales.iter().zip(&sources).take(in_use) {
            kernels.gather(out, (scales, &sources[..count]), &self.steps);
        }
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
