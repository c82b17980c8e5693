//! The pass over a block of rows that finds its [`Sums`].

use std::ops::Range;

use super::block::Remembered;
use super::sums::SumWindows;
use super::{Block, RiskSets, Source, Split, Sums, Sweep, Tile};
use crate::kernels::{MomentWindow, TILE, Table, tiles};
use crate::lists::{Copies, zeros};
use crate::{Result, Runtime, parallel};

impl Block<'_> {
    /// The block's part of the risk sets. `coefficients` is a padded row.
    pub fn sums(
        &mut self,
        runtime: &Runtime,
        sets: &RiskSets,
        coefficients: &[f64],
    ) -> Result<Sums> {
        Ok(self.sums_visiting(runtime, sets, coefficients, || (), |(), _, _, _| ())?.0)
    }

    /// [`Self::sums`], showing each [`Source::dense_tile`] and its relative hazards
    /// to `visit` while it is loaded. That may keep notes in a
    /// state, which is returned for each part of the rows.
    pub fn sums_visiting<State: Send>(
        &mut self,
        runtime: &Runtime,
        sets: &RiskSets,
        coefficients: &[f64],
        new_state: impl Fn() -> State + Sync,
        visit: impl Fn(&mut State, &Self, &Tile, &[f64]) + Sync,
    ) -> Result<(Sums, Vec<State>)> {
        let mut spare = self.spare.take();
        let own_spare = spare.take_if(|_| self.source.split().is_none());
        let mut sums = Sums::zeros_in(own_spare, sets, self.source.dense_columns());
        let states = self.add_dense(runtime, coefficients, &mut sums, new_state, visit)?;
        if let Some(split) = self.source.split() {
            let all = Sums::zeros_in(spare, sets, self.columns);
            sums = self.with_entries(runtime, split, sums, all)?;
        }
        if let Some(stays) = &sets.stays {
            stays.add_sums(runtime, self, &mut sums.leaving)?;
        }
        Ok((sums, states))
    }

    /// The sweep of the block alone without its means, for risk sets that have no stays.
    pub fn bare_sweep(
        &mut self,
        runtime: &Runtime,
        sets: &RiskSets,
        coefficients: &[f64],
    ) -> Result<Sweep> {
        let mut sums = Sums::zeros(sets, 0);
        self.add_dense(runtime, coefficients, &mut sums, || (), |(), _, _, _| ())?;
        Sweep::new(runtime, sets, sums)
    }

    /// Adds the rows to `sums`, which has the dense columns or none.
    fn add_dense<State: Send>(
        &mut self,
        runtime: &Runtime,
        coefficients: &[f64],
        sums: &mut Sums,
        new_state: impl Fn() -> State + Sync,
        visit: impl Fn(&mut State, &Self, &Tile, &[f64]) + Sync,
    ) -> Result<Vec<State>> {
        // Covariates that are not packed get no second pass, so their hazards are not kept.
        let remembers = !matches!(self.source, Source::Given(..));
        let mut hazards = std::mem::take(&mut self.remembered).hazards;
        if remembers && hazards.is_empty() {
            hazards = zeros(self.cohort.n_rows());
        }
        let mut outs = hazards.chunks_mut(self.plan.part_length);
        let nothing = (sums.leaving.first.columns() == 0).then(|| Table::zeros(TILE, 0));
        let states = sums.windows(&self.plan.reach, |windows| {
            let parts = self.plan.parts.iter().map(|part| (part, outs.next()));
            parallel::try_map(parts.zip(windows), |((part, mut out), mut windows)| {
                let mut state = new_state();
                let mut buffer = [0.0; TILE];
                let mut scratch = None;
                for rows in tiles(part.clone()) {
                    runtime.checkpoint()?;
                    let tile = self.source.dense_tile(rows, &mut scratch);
                    let values =
                        self.relative_hazards(runtime.kernels, &tile, coefficients, &mut buffer);
                    visit(&mut state, self, &tile, values);
                    if let Some(out) = &mut out {
                        out[tile.rows.start - part.start..][..values.len()].copy_from_slice(values);
                    }
                    let added =
                        nothing.as_ref().map_or(tile.values, |own| own.tile(0..values.len()));
                    self.add(&tile.rows, values, &mut windows, |window, values, slots| {
                        window.add(runtime.kernels, added, values, slots);
                    });
                }
                Ok(state)
            })
        })?;
        if remembers {
            self.remembered = Remembered { coefficients: coefficients.copy(), hazards };
        }
        Ok(states)
    }

    /// The sums of all columns at the latest hazards, from those of the dense ones and zeros.
    fn with_entries(
        &self,
        runtime: &Runtime,
        split: &Split,
        dense: Sums,
        mut sums: Sums,
    ) -> Result<Sums> {
        sums.windows(&self.plan.reach, |windows| {
            parallel::try_for_each(self.plan.parts.iter().zip(windows), |(part, mut windows)| {
                let mut buffer = [0.0; TILE];
                tiles(part.clone()).try_for_each(|rows| {
                    let values = &mut buffer[..rows.len()];
                    values.copy_from_slice(&self.remembered.hazards[rows.clone()]);
                    self.add(&rows, values, &mut windows, |window, values, slots| {
                        split.add_entries(rows.clone(), values, slots, window);
                    });
                    runtime.checkpoint()
                })
            })
        })?;
        let pairs = [
            (&mut sums.leaving, dense.leaving),
            (&mut sums.tied, dense.tied),
            (&mut sums.kept, dense.kept),
        ];
        parallel::for_each(pairs, |(all, dense)| {
            split.add_dense(&dense.first, &mut all.first);
            all.zeroth = dense.zeroth;
        });
        Ok(sums)
    }

    /// Gives `add` each of the sums, with the values and the slots that a tile of rows has in it.
    /// `values` comes with their relative hazards.
    fn add(
        &self,
        rows: &Range<usize>,
        values: &mut [f64],
        windows: &mut SumWindows,
        add: impl Fn(&mut MomentWindow, &[f64], &[u32]),
    ) {
        let SumWindows { leaving, tied, kept } = windows;
        self.cohort.apply_weights(rows.clone(), values);
        add(leaving, values, &self.exit_bin[rows.clone()]);
        if let Some(tie) = &self.tie {
            add(tied, values, &tie[rows.clone()]);
        }
        if let Some(cell) = &self.cell {
            add(kept, values, &cell[rows.clone()]);
        }
        if let Some(entry_bin) = &self.entry_bin {
            values.iter_mut().for_each(|value| *value = -*value);
            add(leaving, values, &entry_bin[rows.clone()]);
        }
    }
}
