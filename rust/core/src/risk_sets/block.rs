//! A block of rows, and the passes over it that follow a sweep.

use std::ops::Range;

use super::sums::Reach;
use super::{Exposure, RiskSets, Source, Sweep, Tile};
use crate::censoring::GroupedHazard;
use crate::data::{Cohort, Labels};
use crate::error::require;
use crate::kernels::{Kernels, Moments, NONE, TILE, Table};
use crate::kernels::{part_length, parts, reach, tiles, try_each_tile};
use crate::lists::{Copies, repeated};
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
    pub(super) plan: Plan,
    pub(super) remembered: Remembered,
    /// A sweep that is no longer needed, whose memory the next sums may have.
    pub spare: Option<Sweep>,
}

/// The coefficients of the latest [`Block::sums`], and each row's relative hazard under them.
#[derive(Default)]
pub(super) struct Remembered {
    pub coefficients: Vec<f64>,
    pub hazards: Vec<f64>,
}

/// The rows that each thread takes, and the bins, ties and cells that they reach.
#[derive(Default)]
pub(super) struct Plan {
    pub parts: Vec<Range<usize>>,
    pub part_length: usize,
    pub reach: Reach,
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
        self.source.relative_hazards(kernels, self.cohort, tile, coefficients, values);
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
        self.cohort.apply_weights(rows.clone(), out);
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
            self.cohort.apply_weights(rows, masses);
        })
    }

    /// The weighted sums of the covariates over the expected events, at the latest hazards.
    pub fn expected_totals(&self, runtime: &Runtime, exposure: &Exposure) -> Vec<f64> {
        self.totals(runtime, &|rows, masses| {
            self.expect(exposure, &rows, &self.latest_hazards()[rows.clone()], masses);
        })
    }

    /// `X' mass`, as a padded row. `masses` writes those of a tile of rows.
    pub fn totals(&self, runtime: &Runtime, masses: &Fill) -> Vec<f64> {
        self.totals_by(runtime, &Labels::default(), masses).first[0].copy()
    }

    /// [`Self::totals`] for each label, with the sum of its masses.
    pub fn totals_by(&self, runtime: &Runtime, labels: &Labels, masses: &Fill) -> Moments {
        let n_rows = self.cohort.n_rows();
        let split = self.source.split();
        let mut dense = Moments::zeros(labels.count, self.source.dense_columns());
        let mut all = Moments::zeros(labels.count, split.map_or(0, |split| split.columns));
        let parts = parts(n_rows, runtime.threads().min(n_rows / labels.count));
        let reach = repeated(|| 0..labels.count, parts.len());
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
                        for ((slot, &mass), row) in slots.iter_mut().zip(&*own).zip(rows.clone()) {
                            *slot = if mass == 0.0 { NONE } else { labels.of(row) as u32 };
                        }
                        let tile = self.source.dense_tile(rows.clone(), &mut scratch);
                        dense.add(runtime.kernels, tile.values, own, slots);
                        if let Some(split) = split {
                            split.add_entries(rows, own, slots, &mut all);
                        }
                    }
                });
            });
        });
        let Some(split) = split else { return dense };
        split.add_dense(&dense.first, &mut all.first);
        Moments { first: all.first, ..dense }
    }
}
