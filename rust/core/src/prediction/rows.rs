//! Reads the rows to predict for, and deals them into batches of similar ones.

use std::ops::Range;

use super::lanes::{BATCH, Lanes};
use super::{Hazards, Subjects};
use crate::data::{Covariates, Predictors};
use crate::error::require;
use crate::kernels::{Kernels, TILE, Table, accelerated, dot, part_length, tiles, try_each_tile};
use crate::lists::{Collects, Grows, zeros};
use crate::{Result, Runtime, parallel};

/// Linear predictors are lowered together to this, where everyone leaves at the first step anyway.
const LARGEST_PREDICTOR: f64 = 300.0;
/// The bits of a row's place in its chunk.
const PLACE_BITS: u32 = 18;

/// Calls `visit` with each row's number, its centred covariates and its `width` results.
pub(super) fn by_row<Scratch>(
    runtime: &Runtime,
    covariates: &Covariates,
    centre: &[f64],
    width: usize,
    new_scratch: impl Fn() -> Scratch + Sync,
    visit: impl Fn(&mut Scratch, usize, &[f64], &mut [f64]) + Sync,
) -> Result<Vec<f64>> {
    let mut results = zeros(covariates.n_rows() * width);
    let new_scratch = || (Table::zeros(TILE, centre.len()), new_scratch());
    try_each_tile(&mut results, width, 1, new_scratch, |(tile, scratch), rows, results| {
        covariates.load_finite(rows.clone(), centre, tile.values_mut())?;
        for (at, out) in results.chunks_exact_mut(width).enumerate() {
            runtime.checkpoint()?;
            visit(scratch, rows.start + at, &tile[at], out);
        }
        Ok(())
    })?;
    Ok(results)
}

/// `x · β` for each row and each of `count` vectors of coefficients.
pub fn linear_predictors(
    runtime: &Runtime,
    covariates: &Covariates,
    coefficients: &[f64],
    count: usize,
) -> Result<Vec<f64>> {
    let columns = covariates.n_columns();
    require(coefficients.len() == count * columns, "the covariates must match the coefficients")?;
    let table = Table::from_fn(count, columns, |at, column| coefficients[at * columns + column]);
    let predictors = Predictors::new(covariates, &zeros(columns), table)?;
    let mut results = zeros(covariates.n_rows() * count);
    let length = part_length(covariates.n_rows(), 4 * runtime.threads());
    parallel::try_for_each(
        results.chunks_mut(length * count.max(1)).enumerate(),
        |(part, out)| {
            predictors.write(runtime.kernels, part * length..part * length + out.len() / count, out)
        },
    )?;
    Ok(results)
}

impl Hazards<'_> {
    /// Each cause's relative hazard in a period, for a row of centred covariates.
    pub(super) fn relative(&self, period: usize, row: &[f64], offset: f64, out: &mut [f64]) {
        for (cause, out) in out.iter_mut().enumerate() {
            *out = offset + dot(row, self.of(period, cause));
        }
        lower(out);
        out.iter_mut().for_each(|value| *value = value.exp());
    }

    /// Writes the rows' linear predictors in the first period, by row and then cause, without
    /// their offsets. If there is a place to keep their centred covariates, those go there.
    fn first_predictors(
        &self,
        kernels: Kernels,
        covariates: &Covariates,
        rows: Range<usize>,
        out: &mut [f64],
        kept: Option<&mut [f64]>,
    ) -> Result<()> {
        let n_causes = self.baselines.len();
        let coefficients =
            Table::from_fn(n_causes, self.centre.len(), |cause, at| self.of(0, cause)[at]);
        let Some(kept) = kept else {
            return Predictors::new(covariates, self.centre, coefficients)?
                .write(kernels, rows, out);
        };
        let stride = coefficients.stride();
        let mut predictors = [0.0; TILE];
        let parts = out.chunks_mut(TILE * n_causes).zip(kept.chunks_mut(TILE * stride));
        for (rows, (out, values)) in tiles(rows).zip(parts) {
            covariates.load_finite(rows, self.centre, values)?;
            for cause in 0..n_causes {
                kernels.linear_predictor(values, &coefficients[cause], &mut predictors);
                let outs = out.chunks_exact_mut(n_causes);
                outs.zip(predictors).for_each(|(out, predictor)| out[cause] = predictor);
            }
        }
        Ok(())
    }
}

/// Lowers a row's linear predictors together until none is above [`LARGEST_PREDICTOR`].
fn lower(predictors: &mut [f64]) {
    let excess = predictors.iter().fold(0.0_f64, |most, value| most.max(value - LARGEST_PREDICTOR));
    predictors.iter_mut().for_each(|value| *value -= excess);
}

/// Consecutive rows, with their relative hazards.
pub struct Chunk<'a> {
    hazards: &'a Hazards<'a>,
    subjects: &'a Subjects<'a>,
    pub rows: Range<usize>,
    /// In the first period: by row, then cause.
    relative: Vec<f64>,
    /// The centred covariates, if they are kept.
    covariates: Option<Vec<f64>>,
    /// [`Hazards::changing_columns`], and the kernels that the rows were loaded with.
    changing: Vec<usize>,
    kernels: Kernels,
}

impl<'a> Chunk<'a> {
    /// Its covariates are kept if they are asked for, or if there are several periods.
    pub fn new(hazards: &'a Hazards, subjects: &'a Subjects, with_covariates: bool) -> Self {
        let covariates = (with_covariates || !hazards.period_ends.is_empty()).then(Vec::new);
        let changing = hazards.changing_columns();
        let kernels = Kernels::portable();
        Self { hazards, subjects, rows: 0..0, relative: Vec::new(), covariates, changing, kernels }
    }

    /// A length at which most batches are full, if the rows fall into so many groups.
    pub fn length_for(n_groups: usize) -> usize {
        n_groups.saturating_mul(16 * BATCH).clamp(2048, 1 << PLACE_BITS)
    }

    pub fn load(&mut self, kernels: Kernels, rows: Range<usize>) -> Result<()> {
        let Self { hazards, subjects, ref mut relative, ref mut covariates, .. } = *self;
        let n_causes = hazards.baselines.len();
        relative.resize_to(rows.len() * n_causes, 0.0);
        if let Some(values) = covariates {
            values.resize_to(rows.len() * Table::stride_for(hazards.centre.len()), 0.0);
        }
        let kept = covariates.as_deref_mut();
        hazards.first_predictors(kernels, &subjects.covariates, rows.clone(), relative, kept)?;
        if let Some(offsets) = subjects.offset {
            for (own, offset) in relative.chunks_exact_mut(n_causes).zip(&offsets[rows.clone()]) {
                own.iter_mut().for_each(|value| *value += offset);
            }
        }
        if relative.iter().fold(false, |any, &value| any | (value > LARGEST_PREDICTOR)) {
            relative.chunks_exact_mut(n_causes).for_each(lower);
        }
        kernels.exp(relative);
        self.rows = rows;
        self.kernels = kernels;
        Ok(())
    }

    /// A row's relative hazards in the first period.
    #[inline(always)]
    pub fn relative_of(&self, row: usize) -> &[f64] {
        let n_causes = self.hazards.baselines.len();
        &self.relative[(row - self.rows.start) * n_causes..][..n_causes]
    }

    #[inline(always)]
    pub fn covariates_of(&self, row: usize) -> &[f64] {
        let stride = Table::stride_for(self.hazards.centre.len());
        let values = self.covariates.as_ref().expect("the covariates were asked for");
        &values[(row - self.rows.start) * stride..][..stride]
    }

    /// The columns whose effects change.
    pub fn changing(&self) -> &[usize] {
        &self.changing
    }

    /// Writes a batch's relative hazards in a period, by cause.
    pub fn write_relative(&self, batch: &Batch, period: usize, out: &mut [Lanes]) {
        if period == 0 {
            for (cause, out) in out.iter_mut().enumerate() {
                *out = batch.map(|row| self.relative_of(row)[cause]);
            }
        } else {
            accelerated!(self.gather(batch).write_relative(period, out));
        }
    }

    /// What a batch needs to go through many periods.
    #[inline(always)]
    pub fn gather<'b>(&'b self, batch: &'b Batch) -> Gathered<'b> {
        let first = |cause: usize| batch.map(|row| self.relative_of(row)[cause]);
        let first = (0..self.hazards.baselines.len()).map(first).collect_vec();
        let values = |&column: &usize| batch.map(|row| self.covariates_of(row)[column]);
        Gathered {
            chunk: self,
            batch,
            moderate: first.iter().all(is_moderate),
            first,
            values: self.changing.iter().map(values).collect_vec(),
        }
    }

    /// [`Self::write_relative`] from all columns.
    fn write_afresh(&self, batch: &Batch, period: usize, out: &mut [Lanes]) {
        let mut own = zeros(out.len());
        for (lane, &row) in batch.rows().iter().enumerate() {
            let offset = self.subjects.offset_of(row);
            self.hazards.relative(period, self.covariates_of(row), offset, &mut own);
            out.iter_mut().zip(&own).for_each(|(out, &own)| out[lane] = own);
        }
        for (out, &last) in out.iter_mut().zip(&own) {
            out[batch.count..].fill(last);
        }
    }

    /// Deals the rows that have a key into batches. Those of a batch share their stratum and
    /// group, and are in the order of their ranks.
    pub fn batches(&self, key: impl Fn(usize) -> Option<Key>) -> Vec<Batch> {
        let strata = &self.subjects.stratum;
        let packed = |row: usize| {
            let Key { group, rank } = key(row)?;
            let high = (strata.of(row) as u64) << 32 | u64::from(group);
            let low = u64::from(rank) << PLACE_BITS | (row - self.rows.start) as u64;
            Some(u128::from(high) << 64 | u128::from(low))
        };
        let mut order = self.rows.clone().filter_map(packed).collect_vec();
        order.sort_unstable();
        let row_of = |packed: u128| self.rows.start + (packed % (1 << PLACE_BITS)) as usize;
        let runs = order.chunk_by(|left, right| left >> 64 == right >> 64);
        let batches = runs.flat_map(|run| run.chunks(BATCH));
        let batch =
            |own: &[u128]| Batch::of((own[0] >> 96) as usize, own.len(), |lane| row_of(own[lane]));
        batches.map(batch).collect_vec()
    }
}

/// A batch's relative hazards in the first period, and its values in the columns that change.
pub struct Gathered<'a> {
    chunk: &'a Chunk<'a>,
    batch: &'a Batch,
    first: Vec<Lanes>,
    moderate: bool,
    values: Vec<Lanes>,
}

/// Whether a product of two such factors loses nothing.
#[inline(always)]
fn is_moderate(factors: &Lanes) -> bool {
    factors.iter().fold(true, |all, factor| all & (1e-60..1e60).contains(factor))
}

impl Gathered<'_> {
    /// [`Chunk::write_relative`].
    #[inline(always)]
    pub fn write_relative(&self, period: usize, out: &mut [Lanes]) {
        if period == 0 {
            return out.copy_from_slice(&self.first);
        }
        let Chunk { hazards, kernels, ref changing, .. } = *self.chunk;
        let mut moderate = self.moderate;
        for (cause, (out, first)) in out.iter_mut().zip(&self.first).enumerate() {
            *out = Lanes::ZERO;
            for (&column, values) in changing.iter().zip(&self.values) {
                let change = hazards.of(period, cause)[column] - hazards.of(0, cause)[column];
                out.add_scaled(change, values);
            }
            out.exponentiate(kernels);
            moderate &= is_moderate(out);
            *out = out.times(first);
        }
        if !moderate {
            self.chunk.write_afresh(self.batch, period, out);
        }
    }
}

/// Where a row goes among the batches of its stratum.
pub struct Key {
    pub group: u32,
    pub rank: u32,
}

/// Rows that go through time side by side.
pub struct Batch {
    /// The last row fills any spare lanes.
    rows: [usize; BATCH],
    count: usize,
    pub stratum: usize,
}

impl Batch {
    /// `count` must be from 1 to [`BATCH`].
    pub fn of(stratum: usize, count: usize, row: impl Fn(usize) -> usize) -> Self {
        Self { rows: std::array::from_fn(|lane| row(lane.min(count - 1))), count, stratum }
    }

    pub fn rows(&self) -> &[usize] {
        &self.rows[..self.count]
    }

    #[inline(always)]
    pub fn map(&self, value: impl Fn(usize) -> f64) -> Lanes {
        Lanes::each(|lane| value(self.rows[lane]))
    }

    /// [`Self::map`] with 0 in the spare lanes.
    #[inline(always)]
    pub fn weights(&self, weight: impl Fn(usize) -> f64) -> Lanes {
        Lanes::each(|lane| if lane < self.count { weight(self.rows[lane]) } else { 0.0 })
    }
}
