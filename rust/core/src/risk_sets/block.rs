//! The passes over a block of rows.

use std::ops::Range;

use super::sums::{Reach, SumWindows};
use super::{Exposure, RiskSets, Source, Split, Sums, Sweep, Tile};
use crate::censoring::GroupedHazard;
use crate::data::Cohort;
use crate::error::require;
use crate::kernels::{Kernels, MomentWindow, Moments, NONE, TILE, Table};
use crate::kernels::{part_length, parts, reach, tiles, try_each_tile};
use crate::lists::{Copies, repeated, zeros};
use crate::variance::Fill;
use crate::{Result, Runtime, parallel};

/// Rows with their covariates, and their places in the risk sets.
///
/// Any order of rows gives the right sums; [`crate::data::time_order`] is the fast one.
pub struct Block<'a> {
    pub cohort: &'a Cohort<'a>,
    pub source: Source<'a>,
    pub columns: usize,
    pub stride: usize,
    /// A row is at risk at the bins after its entry bin, up to and including its exit bin.
    pub exit_bin: Vec<u32>,
    pub entry_bin: Option<Vec<u32>>,
    /// The tie of a target event, or [`NONE`].
    pub tie: Option<Vec<u32>>,
    /// The cell of a competing event, or [`NONE`].
    pub cell: Option<Vec<u32>>,
    /// If the risk sets have stays: each row's, or [`NONE`]; and the model behind their weights.
    pub stay: Option<Vec<u32>>,
    pub censoring: Option<GroupedHazard<'a>>,
    plan: Plan,
    remembered: Remembered,
    /// A sweep that is no longer needed, whose memory the next sums may have.
    pub spare: Option<Sweep>,
}

/// The coefficients of the latest [`Block::sums`], and each row's relative hazard under them.
#[derive(Default)]
struct Remembered {
    coefficients: Vec<f64>,
    hazards: Vec<f64>,
}

/// The rows that each thread takes, and the bins, ties and cells that they reach.
#[derive(Default)]
struct Plan {
    parts: Vec<Range<usize>>,
    part_length: usize,
    reach: Reach,
}

impl<'a> Block<'a> {
    pub fn new(sets: &RiskSets, cohort: &'a Cohort<'a>, source: Source<'a>) -> Result<Self> {
        source.validate(cohort.n_rows())?;
        let columns = source.columns();
        let stride = Table::stride_for(columns);
        let stratum = |row: usize| cohort.stratum.of(row);
        let mut exit_bin = cohort.by_kind(
            #[inline(always)]
            |row| sets.last_bin(stratum(row), cohort.exit[row]) as u32,
        );
        let mut entry_bin = cohort.entry.as_ref().map(|_| {
            cohort.by_row(
                #[inline(always)]
                |row| sets.bin_before(stratum(row), cohort.first(row)) as u32,
            )
        });
        // A row that is at risk at no event goes to the leading bin, which is never read. Adding
        // it and taking it off again would cost the others precision.
        for (row, entry) in entry_bin.iter_mut().flatten().enumerate() {
            if *entry == exit_bin[row] {
                *entry = sets.bins(stratum(row)).start as u32;
                exit_bin[row] = *entry;
            }
        }
        let tie = (!sets.tie_size.is_empty()).then(|| {
            cohort.by_kind(
                #[inline(always)]
                |row| {
                    let tie = sets.tie[sets.last_bin(stratum(row), cohort.exit[row])];
                    if cohort.status[row] == sets.cause { tie } else { NONE }
                },
            )
        });
        let cell = sets.kept.as_ref().map(|kept| {
            cohort.by_kind(
                #[inline(always)]
                |row| {
                    let competing = sets.is_competing(cohort.status[row]);
                    if competing { kept.cell_of(sets, cohort, row) as u32 } else { NONE }
                },
            )
        });

        let mut block = Self {
            cohort,
            source,
            columns,
            stride,
            exit_bin,
            entry_bin,
            tie,
            cell,
            stay: None,
            censoring: None,
            plan: Plan::default(),
            remembered: Remembered::default(),
            spare: None,
        };
        block.plan = block.choose_plan(sets);
        let known = block.plan.reach.cells.iter().all(|cells| cells.end <= sets.n_cells());
        require(known, "the rows must be among those of the risk sets")?;
        Ok(block)
    }

    /// Many parts balance the load, but each needs its own copy of the slots that it shares.
    fn choose_plan(&self, sets: &RiskSets) -> Plan {
        let n_rows = self.cohort.n_rows();
        let threads = parallel::threads();
        let slots = sets.n_bins() + sets.tie_size.len() + sets.n_cells();
        let mut count = 4 * threads;
        loop {
            let parts = parts(n_rows, count);
            let reach_in = |slots: Option<&Vec<u32>>| -> Vec<Range<usize>> {
                parallel::map(&parts, |part| {
                    slots.map_or(0..0, |slots| reach(&slots[part.clone()]))
                })
            };
            let mut bins = reach_in(Some(&self.exit_bin));
            if self.entry_bin.is_some() {
                for (bins, entries) in bins.iter_mut().zip(reach_in(self.entry_bin.as_ref())) {
                    bins.start = entries.start;
                }
            }
            let ties = reach_in(self.tie.as_ref());
            let cells = reach_in(self.cell.as_ref());
            let copies: usize = bins.iter().chain(&ties).chain(&cells).map(Range::len).sum();
            let allowed = if count > threads { n_rows / 32 } else { n_rows };
            if count == 1 || copies <= slots + allowed {
                return Plan {
                    parts,
                    part_length: part_length(n_rows, count),
                    reach: Reach { bins, ties, cells },
                };
            }
            count /= 2;
        }
    }

    /// See [`Source::tile`].
    #[inline(always)]
    pub fn tile<'b>(&'b self, rows: Range<usize>, scratch: &'b mut Option<Table>) -> Tile<'b> {
        self.source.tile(rows, scratch)
    }

    /// Each row's relative hazard at the latest [`Self::sums`]. The covariates must be packed.
    pub fn latest_hazards(&self) -> &[f64] {
        &self.remembered.hazards
    }

    /// Each row's link to [`Exposure::later`].
    pub fn later(&self) -> Option<&Vec<u32>> {
        self.cell.as_ref().or(self.stay.as_ref())
    }

    /// `exp(x·β + offset)` for a [`Source::dense_tile`].
    pub fn relative_hazards<'b>(
        &self,
        kernels: Kernels,
        tile: &Tile,
        coefficients: &[f64],
        buffer: &'b mut [f64; TILE],
    ) -> &'b mut [f64] {
        let rows = tile.rows.clone();
        let values = &mut buffer[..tile.rows.len()];
        if self.remembered.coefficients == coefficients {
            values.copy_from_slice(&self.remembered.hazards[rows]);
            return values;
        }
        let at_zero = coefficients.iter().all(|&coefficient| coefficient == 0.0);
        if at_zero && self.cohort.offset.is_none() {
            values.fill(1.0);
            return values;
        }
        self.source.predictors(kernels, tile, coefficients, values);
        if let Some(offset) = &self.cohort.offset {
            values.iter_mut().zip(&offset[rows]).for_each(|(value, offset)| *value += offset);
        }
        kernels.exp(values);
        values
    }

    /// [`Self::relative_hazards`] where nothing else needs the tile.
    pub fn hazards<'b>(
        &self,
        kernels: Kernels,
        rows: Range<usize>,
        coefficients: &[f64],
        scratch: &mut Option<Table>,
        buffer: &'b mut [f64; TILE],
    ) -> &'b mut [f64] {
        self.relative_hazards(kernels, &self.source.dense_tile(rows, scratch), coefficients, buffer)
    }

    pub fn apply_weights(&self, rows: Range<usize>, values: &mut [f64]) {
        if let Some(weight) = &self.cohort.weight {
            values.iter_mut().zip(&weight[rows]).for_each(|(value, weight)| *value *= weight);
        }
    }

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
        // Covariates that are not packed get no second pass, so their hazards are not kept.
        let remembers = !matches!(self.source, Source::Given(..));
        let mut hazards = std::mem::take(&mut self.remembered).hazards;
        if remembers && hazards.is_empty() {
            hazards = zeros(self.cohort.n_rows());
        }
        let mut outs = hazards.chunks_mut(self.plan.part_length);
        let mut spare = self.spare.take();
        let own_spare = spare.take_if(|_| self.source.split().is_none());
        let mut sums = Sums::zeros_in(own_spare, sets, self.source.dense_columns());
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
                    self.add(&tile.rows, values, &mut windows, |window, values, slots| {
                        window.add(runtime.kernels, tile.values, values, slots);
                    });
                }
                Ok(state)
            })
        })?;
        if remembers {
            self.remembered = Remembered { coefficients: coefficients.copy(), hazards };
        }
        if let Some(split) = self.source.split() {
            let all = Sums::zeros_in(spare, sets, self.columns);
            sums = self.with_entries(runtime, split, sums, all)?;
        }
        if let Some(stays) = &sets.stays {
            stays.add_sums(runtime, self, &mut sums.leaving)?;
        }
        Ok((sums, states))
    }

    /// The sweep of the block alone with all coefficients 0, without its covariates or stays.
    pub fn sweep_at_zero(&self, runtime: &Runtime, sets: &RiskSets) -> Result<Sweep> {
        let mut sums = Sums::zeros(sets, 0);
        sums.windows(&self.plan.reach, |windows| {
            parallel::for_each(self.plan.parts.iter().zip(windows), |(part, mut windows)| {
                let nothing = Table::zeros(TILE, 0);
                for rows in tiles(part.clone()) {
                    let values = &mut [1.0; TILE][..rows.len()];
                    if let Some(offset) = &self.cohort.offset {
                        values.copy_from_slice(&offset[rows.clone()]);
                        runtime.kernels.exp(values);
                    }
                    self.add(&rows, values, &mut windows, |window, values, slots| {
                        window.add(runtime.kernels, nothing.tile(0..rows.len()), values, slots);
                    });
                }
            });
        });
        Sweep::new(runtime, sets, sums)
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
        self.apply_weights(rows.clone(), values);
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

    /// The baseline hazard that each row of a tile is exposed to, with its risk-set weights.
    pub fn exposures<'b>(
        &self,
        exposure: &Exposure,
        rows: Range<usize>,
        buffer: &'b mut [f64; TILE],
    ) -> &'b mut [f64] {
        let exposures = &mut buffer[..rows.len()];
        exposures.fill(0.0);
        // Each table ends in a 0 that stands in for `NONE`, which saves a branch per row.
        let mut add = |slots: Option<&Vec<u32>>, sign: f64, table: &[f64]| {
            let Some(last) = table.len().checked_sub(1) else { return };
            let slots = slots.map_or(&[][..], |slots| &slots[rows.clone()]);
            for (total, &slot) in exposures.iter_mut().zip(slots) {
                *total += sign * table[(slot as usize).min(last)];
            }
        };
        add(Some(&self.exit_bin), 1.0, &exposure.cumulative);
        add(self.entry_bin.as_ref(), -1.0, &exposure.cumulative);
        add(self.tie.as_ref(), -1.0, &exposure.relief);
        add(self.later(), 1.0, &exposure.later);
        exposures
    }

    /// Adds each row's relative hazard times each of some exposures to `expected`, which is by row
    /// and then by exposure.
    pub fn add_expected(
        &self,
        runtime: &Runtime,
        coefficients: &[f64],
        exposures: &[Option<Exposure>],
        expected: &mut [f64],
    ) -> Result<()> {
        let width = exposures.len();
        let buffers = || ([[0.0; TILE]; 2], None);
        try_each_tile(expected, width, 32, buffers, |([hazards, buffer], scratch), rows, out| {
            let hazards =
                self.hazards(runtime.kernels, rows.clone(), coefficients, scratch, hazards);
            for (at, exposure) in exposures.iter().enumerate() {
                let Some(exposure) = exposure else { continue };
                let own = self.exposures(exposure, rows.clone(), buffer).iter().zip(&*hazards);
                for (out, (exposure, hazard)) in out.chunks_exact_mut(width).zip(own) {
                    out[at] += hazard * exposure;
                }
            }
            runtime.checkpoint()
        })
    }

    /// `X' diag(weight × expected events) X`: the block's part of the information, for all columns
    /// or only some.
    pub fn curvature(
        &self,
        runtime: &Runtime,
        exposure: &Exposure,
        coefficients: &[f64],
        only: Option<&[usize]>,
    ) -> Result<Table> {
        self.source.cross_product(runtime, self.cohort.n_rows(), only, &|tile, masses| {
            let mut buffer = [0.0; TILE];
            let hazards = self.relative_hazards(runtime.kernels, tile, coefficients, &mut buffer);
            self.expect(exposure, &tile.rows, hazards, masses);
        })
    }

    /// Writes weight × expected events for a tile of rows.
    pub fn expect(
        &self,
        exposure: &Exposure,
        rows: &Range<usize>,
        hazards: &[f64],
        out: &mut [f64],
    ) {
        let mut buffer = [0.0; TILE];
        let pairs = self.exposures(exposure, rows.clone(), &mut buffer).iter().zip(hazards);
        out.iter_mut().zip(pairs).for_each(|(out, (exposure, hazard))| *out = hazard * exposure);
        self.apply_weights(rows.clone(), out);
    }

    /// `X' diag(mass) X`, for all columns or only some. `masses` writes those of a tile of rows.
    pub fn cross_product(
        &self,
        runtime: &Runtime,
        only: Option<&[usize]>,
        masses: &Fill,
    ) -> Result<Table> {
        let n_rows = self.cohort.n_rows();
        self.source
            .cross_product(runtime, n_rows, only, &|tile, out| masses(tile.rows.clone(), out))
    }

    /// Weighted sums of the covariates over the target events, as a padded row. There may be
    /// weights by bin too.
    pub fn event_totals(
        &self,
        runtime: &Runtime,
        sets: &RiskSets,
        time_weights: Option<&[f64]>,
    ) -> Vec<f64> {
        self.totals(runtime, &|rows, masses| {
            let ends = self.exit_bin[rows.clone()].iter().zip(&self.cohort.status[rows.clone()]);
            for (mass, (&bin, &status)) in masses.iter_mut().zip(ends) {
                let weight = time_weights.map_or(1.0, |weights| weights[bin as usize]);
                *mass = weight * f64::from(status == sets.cause);
            }
            self.apply_weights(rows, masses);
        })
    }

    /// `X' mass`, as a padded row. `masses` writes those of a tile of rows.
    pub fn totals(&self, runtime: &Runtime, masses: &Fill) -> Vec<f64> {
        let mut dense = Moments::zeros(1, self.source.dense_columns());
        let mut all = Moments::zeros(1, self.columns);
        let parts = parts(self.cohort.n_rows(), runtime.threads());
        let reach = repeated(|| 0..1, parts.len());
        dense.windows(&reach, |dense| {
            all.windows(&reach, |all| {
                let tasks = parts.into_iter().zip(dense.into_iter().zip(all));
                parallel::for_each(tasks, |(part, (mut dense, mut all))| {
                    let mut own = [0.0; TILE];
                    let mut slots = [NONE; TILE];
                    let mut scratch = None;
                    for rows in tiles(part) {
                        let own = &mut own[..rows.len()];
                        masses(rows.clone(), own);
                        let slots = &mut slots[..rows.len()];
                        for (slot, &mass) in slots.iter_mut().zip(&*own) {
                            *slot = if mass == 0.0 { NONE } else { 0 };
                        }
                        let tile = self.source.dense_tile(rows.clone(), &mut scratch);
                        dense.add(runtime.kernels, tile.values, own, slots);
                        if let Some(split) = self.source.split() {
                            split.add_entries(rows, own, slots, &mut all);
                        }
                    }
                });
            });
        });
        let Some(split) = self.source.split() else { return dense.first[0].copy() };
        split.add_dense(&dense.first, &mut all.first);
        all.first[0].copy()
    }

    /// The weighted sum of the offset over the target events.
    pub fn event_offset(&self, sets: &RiskSets) -> f64 {
        let cohort = self.cohort;
        let offsets = cohort.offset.iter().flat_map(|offset| offset.iter().enumerate());
        let events = offsets.filter(|&(row, _)| cohort.status[row] == sets.cause);
        events.map(|(row, offset)| cohort.weight_of(row) * offset).sum()
    }
}
