//! How each row moves the grouped model, and with it whatever was computed from the model.
//!
//! With `s` a row's score at a bin and `m` the bin's mean, the row moves the coefficients by
//! `I⁻¹ Σ s (x - m)`, and `log h` by `s` over the bin's information, less `m` times that move.
//! Chained to a quantity's gradient, this is `Σ s (x·shift + v)`, with one `v` for each bin.

use std::ops::Range;

use super::GroupedHazard;
use crate::kernels::{NONE, TILE, Table, accelerated, add_scaled, update};
use crate::lists::{Copies, zeros};

/// Look-ups that give each row's influence on some quantities through the model.
pub struct GroupedInfluence {
    shift: Table,
    /// By bin: the running sum of `h v` in its group.
    running: Table,
}

impl GroupedHazard<'_> {
    /// From the quantities' derivatives in each bin's jump, and in each coefficient.
    pub fn influence(&self, mut by_bin: Table, mut by_covariate: Table) -> GroupedInfluence {
        let mut running = zeros(by_bin.stride());
        let mut step = running.copy();
        let shift = accelerated!({
            for bin in 0..self.mean.rows() {
                for column in 0..self.columns() {
                    let scale = -self.hazard[bin] * self.mean[bin][column];
                    add_scaled(&mut by_covariate[column], scale, &by_bin[bin]);
                }
            }
            let shift = self.inverse_information.times(&by_covariate);
            for group in 0..self.cohort.censoring_group.count {
                running.fill(0.0);
                for bin in self.bins(group) {
                    let hazard = self.hazard[bin];
                    if hazard > 0.0 {
                        let scale = hazard / self.information[bin];
                        update(&mut step, &by_bin[bin], |_, slope| scale * slope);
                        for column in 0..self.columns() {
                            add_scaled(&mut step, -self.mean[bin][column], &shift[column]);
                        }
                        add_scaled(&mut running, hazard, &step);
                    }
                    update(&mut by_bin[bin], &running, |_, sum| sum);
                }
            }
            shift
        });
        GroupedInfluence { shift, running: by_bin }
    }
}

impl GroupedInfluence {
    /// Adds those of a tile of the model's rows to `out`.
    pub fn add(&self, model: &GroupedHazard, rows: Range<usize>, out: &mut [f64]) {
        let kernels = model.runtime.kernels;
        let count = rows.len();
        // A row that is lost also takes the `v` of its own bin, as a difference of running sums.
        let mut residuals = [0.0; TILE];
        let mut before = [0.0; TILE];
        let mut own = [0.0; TILE];
        let mut own_bin = [NONE; TILE];
        for (at, row) in rows.clone().enumerate() {
            let bin = model.survived[row] as usize;
            let [score, _] = model.own_terms(row);
            if score > 0.0 {
                own[at] = score / model.hazard[bin + 1];
                own_bin[at] = bin as u32 + 1;
            }
            before[at] = -model.relative(row) - own[at];
            residuals[at] = score - model.relative(row) * model.cumulative[bin];
        }
        kernels.gather(out, &before, &model.survived[rows.clone()], &self.running);
        kernels.gather(out, &own, &own_bin[..count], &self.running);
        if model.columns() > 0 {
            let mut projected = Table::zeros(count, self.shift.columns());
            kernels.project(model.tile(rows), &self.shift, projected.values_mut());
            let places: [u32; TILE] = std::array::from_fn(|at| at as u32);
            kernels.gather(out, &residuals, &places[..count], &projected);
        }
    }
}
