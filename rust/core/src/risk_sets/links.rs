//! A row's influence: a multiple of its own `z`, plus a few rows of the look-ups in [`Influence`].
//!
//! Each *link* to a look-up has a scale that is linear in the row's relative hazard and in 1. So
//! rows that leave alike share two vectors, and only those need the look-ups.

mod products;

use std::hint::select_unpredictable;
use std::ops::Range;

pub use products::LinkTotals;

use super::layout::Kept;
use super::{Block, Influence, RiskSets};
use crate::data::CENSORED;
use crate::kernels::{CrossProduct, Kernels, NONE, TILE, Table, accelerated, add_scaled, dot};
use crate::kernels::{parts, tiles};
use crate::variance::{covariance_reading, cross_product};
use crate::{Result, Runtime, parallel};

/// Runs of rows that leave alike are worth finding from about this length.
const LONG_RUN: usize = 8;
/// The number of look-up tables.
const TABLES: usize = 4;
const MEAN: usize = 0;
const KEPT: usize = 1;
const SLOPE: usize = 2;
const STEPS: usize = 3;

/// The rows of a block, with all that their influence depends on.
#[derive(Clone, Copy)]
pub struct Linked<'a> {
    pub influence: &'a Influence,
    pub kernels: Kernels,
    pub sets: &'a RiskSets,
    pub block: &'a Block<'a>,
    pub coefficients: &'a [f64],
}

/// At most a tile of rows, each with what it takes for its relative hazard and for 1.
struct Chosen<'a> {
    rows: &'a [u32],
    hazards: &'a [f64],
    units: &'a [f64],
}

/// Gets a table's number, and for each chosen row a scale and a row of that table, or [`NONE`].
type Visit<'a> = dyn FnMut(usize, &[f64], &[u32]) + 'a;

impl Influence {
    /// Writes the influence values of a tile of the block's rows.
    pub fn fill(
        &self,
        kernels: Kernels,
        sets: &RiskSets,
        block: &Block,
        coefficients: &[f64],
        rows: Range<usize>,
        out: &mut [f64],
    ) {
        Linked { influence: self, kernels, sets, block, coefficients }.fill(rows, out);
    }

    fn tables(&self) -> [&Table; TABLES] {
        [&self.sweep.mean, &self.sweep.kept.first, &self.sweep.slope, &self.steps]
    }

    /// The number of values in its look-ups.
    pub fn size(&self) -> usize {
        self.tables().iter().map(|table| table.values().len()).sum()
    }
}

impl Linked<'_> {
    pub fn fill(&self, rows: Range<usize>, out: &mut [f64]) {
        let mut hazards = [0.0; TILE];
        self.fill_own(rows.clone(), 1.0, &mut hazards, out);
        self.add_looked_up(rows.clone(), &hazards[..rows.len()], out);
        let censoring = self.influence.through_model.as_ref().zip(self.block.censoring.as_ref());
        if let Some((influence, model)) = censoring {
            influence.add(model, rows, out);
        }
    }

    /// Writes `factor` times each row's multiple of its own `z`, and its relative hazard.
    fn fill_own(
        &self,
        rows: Range<usize>,
        factor: f64,
        hazards: &mut [f64; TILE],
        out: &mut [f64],
    ) {
        let mut scratch = None;
        let mut scales = [0.0; TILE];
        let tile = self.block.source.dense_tile(rows.clone(), &mut scratch);
        let hazards = self.block.relative_hazards(self.kernels, &tile, self.coefficients, hazards);
        let scales = self.own_scales(rows, hazards, &mut scales);
        scales.iter_mut().for_each(|scale| *scale *= factor);
        self.block.source.scaled(self.kernels, &tile, scales, self.influence.loading.as_ref(), out);
    }

    /// Observed less expected events.
    fn own_scales<'b>(
        &self,
        rows: Range<usize>,
        hazards: &[f64],
        buffer: &'b mut [f64; TILE],
    ) -> &'b mut [f64] {
        let Self { influence, block, .. } = *self;
        let scales = block.exposures(&influence.sweep.exposure, rows.clone(), buffer);
        let ends = block.exit_bin[rows.clone()].iter().zip(&block.cohort.status[rows]);
        for ((scale, hazard), (&bin, &status)) in scales.iter_mut().zip(hazards).zip(ends) {
            let observed = influence.events[bin as usize][0] * f64::from(status == self.sets.cause);
            *scale = observed - hazard * *scale;
        }
        scales
    }

    /// Adds the look-ups of a tile of rows.
    fn add_looked_up(&self, rows: Range<usize>, hazards: &[f64], out: &mut [f64]) {
        const ONES: [f64; TILE] = [1.0; TILE];
        let tables = self.influence.tables();
        let gather = |chosen: &Chosen, out: &mut [f64]| {
            self.links(chosen, &mut |table, scales, sources| {
                self.kernels.gather(out, scales, sources, tables[table]);
            });
        };
        let mut starts = [0; TILE];
        let Some(count) = accelerated!(self.find_runs(rows.clone(), &mut starts)) else {
            let all: [u32; TILE] = std::array::from_fn(|at| (rows.start + at) as u32);
            return gather(&Chosen { rows: &all[..rows.len()], hazards, units: &ONES }, out);
        };
        // Each run's first row stands twice: for the part in the hazard, and for the rest.
        let twice: [u32; 2 * TILE / LONG_RUN] =
            std::array::from_fn(|at| rows.start as u32 + starts[at / 2]);
        let turns: [f64; 2 * TILE / LONG_RUN + 1] =
            std::array::from_fn(|at| f64::from(at % 2 == 0));
        let mut shared = Table::zeros(2 * count, self.influence.columns());
        let chosen = Chosen { rows: &twice[..2 * count], hazards: &turns, units: &turns[1..] };
        gather(&chosen, shared.values_mut());
        let stride = shared.stride();
        for run in 0..count {
            let end = if run + 1 < count { starts[run + 1] as usize } else { rows.len() };
            let own = starts[run] as usize..end;
            let out = &mut out[own.start * stride..own.end * stride];
            self.kernels.add_line(out, &hazards[own], &shared[2 * run], &shared[2 * run + 1]);
        }
    }

    /// Writes where in a tile each run of rows with the same links starts, and returns their
    /// number, unless the runs are short.
    #[inline(always)]
    fn find_runs(&self, rows: Range<usize>, starts: &mut [u32; TILE]) -> Option<usize> {
        #[inline(always)]
        fn mark<T: PartialEq>(marks: &mut [u8], values: &[T]) {
            let pairs = values.iter().zip(&values[1..]);
            marks.iter_mut().zip(pairs).for_each(|(mark, (a, b))| *mark |= u8::from(a != b));
        }
        let block = self.block;
        let cohort = block.cohort;
        if cohort.entry.is_some() || block.stay.is_some() {
            return None;
        }
        let mut marks = [0; TILE];
        mark(&mut marks, &cohort.exit[rows.clone()]);
        mark(&mut marks, &cohort.status[rows.clone()]);
        for codes in [&cohort.stratum.codes, &cohort.censoring_group.codes].into_iter().flatten() {
            mark(&mut marks, &codes[rows.clone()]);
        }
        let count = 1 + usize::from(marks.iter().sum::<u8>());
        if count * LONG_RUN > rows.len() {
            return None;
        }
        let marked = marks.iter().zip(1..).filter(|(mark, _)| **mark != 0);
        starts[1..].iter_mut().zip(marked).for_each(|(start, (_, at))| *start = at);
        Some(count)
    }

    fn links(&self, chosen: &Chosen, visit: &mut Visit) {
        let Self { influence, sets, block, .. } = *self;
        let Chosen { rows, hazards, units } = *chosen;
        let count = rows.len();
        let mut scales = [0.0; TILE];
        let mut buffer = [NONE; TILE];
        let mut link = |table: usize, scales: &[f64], slots: &[u32]| {
            buffer.iter_mut().zip(rows).for_each(|(out, &row)| *out = slots[row as usize]);
            visit(table, scales, &buffer[..count]);
        };
        if let Some(later) = block.later() {
            link(KEPT, hazards, later);
        }
        if let Some(entry_bin) = &block.entry_bin {
            (0..count).for_each(|at| scales[at] = -hazards[at]);
            link(MEAN, &scales, entry_bin);
        }
        // An event also takes off the centre of its own bin: a difference of running sums, over
        // the bin's hazard.
        let mut own = [0.0; TILE];
        let mut before = [NONE; TILE];
        for (at, &row) in rows.iter().enumerate() {
            let bin = block.exit_bin[row as usize];
            let event = block.cohort.status[row as usize] == sets.cause;
            own[at] = influence.events[bin as usize][1] * f64::from(event);
            before[at] = select_unpredictable(event, bin.wrapping_sub(1), NONE);
        }
        let mut shares = [0.0; TILE];
        shares[..count].copy_from_slice(&units[..count]);
        if let Some(ties) = &block.tie {
            for at in (0..count).filter(|&at| ties[rows[at] as usize] != NONE) {
                let tie = ties[rows[at] as usize] as usize;
                let turns = influence.sweep.turns[tie];
                shares[at] += hazards[at] * influence.relief[tie];
                scales[at] = own[at] * shares[at] * turns.spread
                    - hazards[at] * turns.dispersion * turns.inverse;
            }
            link(SLOPE, &scales, ties);
        }
        for at in 0..count {
            own[at] *= shares[at];
            scales[at] = hazards[at] - own[at];
        }
        link(MEAN, &scales, &block.exit_bin);
        visit(MEAN, &own, &before[..count]);
        accelerated!(self.censoring_links(chosen, visit));
    }

    /// A row takes `-Q × leverage` at each step where it is at risk, and `Q × leverage / share`
    /// at a step that is its own.
    #[inline(always)]
    fn censoring_links(&self, chosen: &Chosen, visit: &mut Visit) {
        let Some(Kept { weights, .. }) = &self.sets.kept else { return };
        let cohort = self.block.cohort;
        let mut scales = [[0.0; TILE]; 4];
        let mut sources = [[NONE; TILE]; 4];
        for (at, (&row, unit)) in chosen.rows.iter().zip(chosen.units).enumerate() {
            let row = row as usize;
            let segment = weights.segment_at(cohort.censoring_group.of(row), cohort.exit[row]);
            let end = weights.end_of_exposure(cohort, row);
            let censored = cohort.status[row] == CENSORED;
            let share = weights.share.get(end.wrapping_sub(1));
            let own = share.map_or(0.0, |share| f64::from(censored) / share);
            let last = (end + segment) as u32;
            scales[0][at] = unit * (own - 1.0);
            sources[0][at] = last;
            scales[1][at] = unit * -own;
            sources[1][at] = select_unpredictable(censored, last.wrapping_sub(1), NONE);
            if cohort.entry.is_some() {
                let start = weights.start_of_exposure(cohort, row);
                let own = 1.0 / weights.share[start];
                let first = (start + segment) as u32;
                scales[2][at] = unit * (1.0 - own);
                sources[2][at] = first;
                scales[3][at] = unit * own;
                sources[3][at] = first + 1;
            }
        }
        let in_use = if cohort.entry.is_some() { 4 } else { 2 };
        for (scales, sources) in scales.iter().zip(&sources).take(in_use) {
            visit(STEPS, scales, &sources[..chosen.rows.len()]);
        }
    }

    /// The covariance that follows from the rows' influence on the score.
    pub fn covariance(&self, runtime: &Runtime) -> Result<Table> {
        let Self { influence, block, .. } = *self;
        let cohort = block.cohort;
        let columns = influence.columns();
        // Multiplications: of the look-ups with their totals and of the rows with the look-ups,
        // against those of the rows with each other.
        let tabulated = influence.size() * columns + cohort.n_rows() * columns * 24;
        let worthwhile = tabulated < cohort.n_rows() * columns * columns / 2;
        let possible = block.source.split().is_some()
            && influence.loading.is_none()
            && block.stay.is_none()
            && cohort.cluster.codes.is_none();
        if possible && worthwhile {
            return self.tabulated_covariance(runtime);
        }
        let fill = |rows, out: &mut [f64]| self.fill(rows, out);
        covariance_reading(runtime, cohort, columns, &fill, block.source.dense_values())
    }

    /// With `s x` a row's own part and `L` the sum of its look-ups, its square is
    /// `s² x' x` plus the symmetric part of `L' (2 s x + L)`. The first follows the entries. The
    /// second is summed by row of the look-ups, which are far fewer than the block's.
    fn tabulated_covariance(&self, runtime: &Runtime) -> Result<Table> {
        let Self { influence, block, kernels, .. } = *self;
        let cohort = block.cohort;
        let columns = influence.columns();
        let mut total =
            block.source.cross_product(runtime, cohort.n_rows(), None, &|tile, out| {
                let mut buffers = [[0.0; TILE]; 2];
                let [hazards, scales] = &mut buffers;
                let hazards = block.relative_hazards(kernels, tile, self.coefficients, hazards);
                let scales = self.own_scales(tile.rows.clone(), hazards, scales);
                for ((out, scale), row) in out.iter_mut().zip(&*scales).zip(tile.rows.clone()) {
                    *out = (scale * cohort.unit_weight(row)).powi(2);
                }
            })?;
        let tables = influence.tables();
        let most_parts = runtime.threads().min(cohort.n_rows() * columns / influence.size());
        let mut sums = parallel::try_map(parts(cohort.n_rows(), most_parts), |part| {
            self.totals_by_look_up(runtime, part)
        })?;
        let mut totals = sums.pop().expect("there are rows");
        for (at, (table, own)) in tables.into_iter().zip(&mut totals).enumerate() {
            sums.iter().for_each(|other| add_scaled(own.values_mut(), 1.0, other[at].values()));
            let product = symmetric_product(runtime, table, own, columns)?;
            add_scaled(total.values_mut(), 1.0, product.values());
        }
        Ok(total)
    }

    /// For each row of each look-up: the sum of `2 s x + L` over the rows that link to it, each
    /// times that link's scale and its squared weight.
    fn totals_by_look_up(&self, runtime: &Runtime, part: Range<usize>) -> Result<[Table; TABLES]> {
        let columns = self.influence.columns();
        let mut totals = self.influence.tables().map(|table| Table::zeros(table.rows(), columns));
        let mut tile = Table::zeros(TILE, columns);
        let stride = tile.stride();
        let mut hazards = [0.0; TILE];
        for rows in tiles(part) {
            runtime.checkpoint()?;
            let values = &mut tile.values_mut()[..rows.len() * stride];
            self.fill_own(rows.clone(), 2.0, &mut hazards, values);
            self.add_looked_up(rows.clone(), &hazards[..rows.len()], values);
            let all: [u32; TILE] = std::array::from_fn(|at| (rows.start + at) as u32);
            let mut units = [0.0; TILE];
            for (at, row) in rows.clone().enumerate() {
                units[at] = self.block.cohort.unit_weight(row).powi(2);
                hazards[at] *= units[at];
            }
            let chosen = Chosen { rows: &all[..rows.len()], hazards: &hazards, units: &units };
            self.links(&chosen, &mut |table, scales, targets| {
                let mut window = totals[table].window();
                self.kernels.scatter(values, scales, targets, &mut window, None);
            });
        }
        Ok(totals)
    }
}

/// The symmetric part of `left' right`, as a difference of two squares of rows of like size.
fn symmetric_product(
    runtime: &Runtime,
    left: &Table,
    right: &Table,
    columns: usize,
) -> Result<Table> {
    let new_tile = || Table::zeros(TILE, columns);
    cross_product(runtime, left.rows(), columns, new_tile, |tile, rows, sum: &mut CrossProduct| {
        let mut weights = [0.0; TILE];
        let mut count = 0;
        for row in rows.clone() {
            let ratio = (dot(&right[row], &right[row]) / dot(&left[row], &left[row])).sqrt();
            for sign in [1.0, -1.0].into_iter().filter(|_| ratio != 0.0 && ratio.is_finite()) {
                tile[count].copy_from_slice(&left[row]);
                add_scaled(&mut tile[count], sign / ratio, &right[row]);
                weights[count] = sign * ratio / 4.0;
                count += 1;
            }
            if count == TILE || (row + 1 == rows.end && count > 0) {
                runtime.kernels.cross_product(tile.tile(0..count), &weights[..count], sum);
                count = 0;
            }
        }
    })
}
