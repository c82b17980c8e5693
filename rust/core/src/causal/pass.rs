//! One arm's passes over the rows: for the outcomes that were seen, and for the outcome model.

use std::ops::Range;

use super::Adjusted;
use super::augmentation::Augmentation;
use super::edges::Edges;
use crate::censoring::{CensoringModel, CensoringTape};
use crate::data::rows_where;
use crate::kernels::add_scaled;
use crate::lists::{Grows, zeros};
use crate::prediction::{BATCH, Chunk, Hazards, Key, Query, Subjects, Tape, Weights, Windows};
use crate::regression::Gradient;
use crate::{Result, Runtime, parallel};

/// No thread takes fewer rows × windows than this.
const LEAST_WORK: usize = 1 << 16;

pub struct Pass<'a> {
    pub runtime: &'a Runtime,
    pub adjusted: &'a Adjusted<'a>,
    pub query: &'a Query<'a>,
    pub arm: usize,
    /// Its columns among those of all arms.
    pub columns: Range<usize>,
    /// The sums that the arm's two means are divided by.
    pub population: f64,
    pub weights: f64,
}

/// What passes leave for the standard errors.
pub struct Derivatives {
    /// By row, then time: its `Z` in its own arm.
    pub outcomes: Vec<f64>,
    /// By cause; none without an outcome model.
    pub gradients: Vec<Gradient>,
    pub censoring_tapes: Vec<CensoringTape>,
}

/// The outcome model, with the rows as they would be under the arm.
#[derive(Clone, Copy)]
pub struct Modelled<'a> {
    pub hazards: &'a Hazards<'a>,
    pub subjects: &'a Subjects<'a>,
    pub edges: &'a Edges,
}

impl<'a> Pass<'a> {
    pub fn new(
        runtime: &'a Runtime,
        adjusted: &'a Adjusted<'a>,
        query: &'a Query<'a>,
        arm: usize,
        first_column: usize,
    ) -> Self {
        let cohort = adjusted.arms.cohort;
        let rows = || 0..cohort.n_rows();
        let (population, weights) = parallel::join(
            || rows().map(|row| cohort.weight_of(row) * adjusted.arms.member(row)).sum(),
            || rows().map(|row| cohort.weight_of(row) * adjusted.size(row, arm)).sum(),
        );
        let columns = first_column..first_column + query.times.len();
        Self { runtime, adjusted, query, arm, columns, population, weights }
    }

    /// How much the estimate changes with a row's `Z`.
    #[inline(always)]
    pub fn on_outcome(&self, row: usize) -> f64 {
        self.adjusted.arms.cohort.weight_of(row) * self.adjusted.weight(row, self.arm)
            / self.weights
    }

    /// How much it changes with a row's `F`.
    #[inline(always)]
    pub fn on_risk(&self, row: usize) -> f64 {
        let arms = &self.adjusted.arms;
        arms.cohort.weight_of(row) * arms.member(row) / self.population - self.on_outcome(row)
    }

    /// By time: the part of the estimate that comes from the arm's own events.
    pub fn observe(&self, mut derivatives: Option<&mut Derivatives>) -> Result<Vec<f64>> {
        let Adjusted { arms, grid, status, .. } = *self.adjusted;
        let cohort = arms.cohort;
        let times = self.query.times;
        let mut totals = zeros(times.len());
        let Some(censoring) = &self.adjusted.censoring else { return Ok(totals) };
        let mut tape = derivatives.is_some().then(|| censoring.tape(self.columns.clone()));
        let is_case = |row: usize| (cohort.status[row] == status) & (arms.arm(row) == self.arm);
        for row in rows_where(cohort.n_rows(), is_case).into_iter().map(|row| row as usize) {
            self.runtime.checkpoint()?;
            let time = grid[cohort.exit[row] as usize];
            let first = times.partition_point(|&own| own < time);
            let Some(total) = totals.get_mut(first) else { continue };
            let bin = censoring.bin_until(row, cohort.exit[row] + 1);
            let outcome = self.query.worth(time) * censoring.weight(row, bin);
            let term = self.on_outcome(row) * outcome;
            *total += term;
            if let Some((derivatives, tape)) = derivatives.as_mut().zip(tape.as_mut()) {
                derivatives.outcomes[row * times.len()..][first..times.len()].fill(outcome);
                (first..times.len()).for_each(|time| censoring.record(tape, row, bin, time, term));
                censoring.finish_row(tape, row);
            }
        }
        if let Some(derivatives) = derivatives {
            derivatives.censoring_tapes.add_all(tape);
        }
        (1..totals.len()).for_each(|time| totals[time] += totals[time - 1]);
        Ok(totals)
    }

    /// By time: the part of the estimate that makes up for censoring.
    pub fn augment(
        &self,
        model: Modelled,
        derivatives: Option<&mut Derivatives>,
    ) -> Result<Vec<f64>> {
        let n_times = self.query.times.len();
        let mut totals = zeros(n_times);
        if derivatives.is_none() && self.adjusted.censoring.is_none() {
            return Ok(totals);
        }
        let Modelled { hazards, subjects, edges } = model;
        let windows =
            parallel::map(subjects.rows_by_stratum().into_iter().enumerate(), |(stratum, rows)| {
                (rows > 0).then(|| Windows::new(hazards, self.query, stratum, &edges.times))
            });
        let n_rows = subjects.covariates.n_rows();
        let n_parts = (n_rows * edges.times.len() / LEAST_WORK).clamp(1, self.runtime.threads());
        let length = n_rows.div_ceil(n_parts).next_multiple_of(BATCH);
        let parts = (0..n_rows).step_by(length).map(|first| first..n_rows.min(first + length));

        let Some(derivatives) = derivatives else {
            let parts = parallel::try_map(parts, |rows| self.visit(model, &windows, rows, None))?;
            parts.iter().for_each(|part| add_scaled(&mut totals, 1.0, &part.totals));
            return Ok(totals);
        };
        let Derivatives { outcomes, gradients, censoring_tapes } = derivatives;
        let mut outcomes = outcomes.chunks_mut(length * n_times);
        let parts = parts.map(|rows| (rows, outcomes.next().unwrap_or_default()));
        for part in
            parallel::try_map(parts, |(rows, out)| self.visit(model, &windows, rows, Some(out)))?
        {
            add_scaled(&mut totals, 1.0, &part.totals);
            part.tape.write(gradients, self.columns.start);
            censoring_tapes.add_all(part.censoring_tape);
        }
        Ok(totals)
    }

    /// With `outcomes`, it adds the gains of the arm's own rows to those, and records derivatives.
    fn visit<'b>(
        &'b self,
        Modelled { hazards, subjects, edges }: Modelled<'b>,
        windows: &'b [Option<Windows>],
        rows: Range<usize>,
        mut outcomes: Option<&mut [f64]>,
    ) -> Result<Part<'b>> {
        let kernels = self.runtime.kernels;
        let arms = &self.adjusted.arms;
        let censoring = self.adjusted.censoring.as_ref();
        let n_times = self.query.times.len();
        let records = outcomes.is_some();
        let mut part = Part {
            totals: zeros(n_times),
            tape: Tape::new(kernels, hazards, self.query, windows),
            censoring_tape: censoring
                .filter(|_| records)
                .map(|model| model.tape(self.columns.clone())),
        };
        let mut augmentation =
            censoring.map(|model| Augmentation::new(kernels, arms.cohort, edges, model, n_times));
        let own = |row: usize| censoring.filter(|_| arms.arm(row) == self.arm);
        let key = |row: usize| match own(row).map(CensoringModel::cohort) {
            Some(cohort) => Some(Key {
                group: 1 + cohort.censoring_group.of(row) as u32,
                rank: arms.cohort.exit[row],
            }),
            None => (records && arms.member(row) > 0.0).then_some(Key { group: 0, rank: 0 }),
        };
        let n_groups = censoring.map_or(1, |model| 1 + model.cohort().censoring_group.count);
        let length = Chunk::length_for(n_groups.saturating_mul(windows.iter().flatten().count()));
        let mut chunk = Chunk::new(hazards, subjects, records);
        for first in rows.clone().step_by(length) {
            chunk.load(kernels, first..rows.end.min(first + length))?;
            for batch in chunk.batches(key) {
                self.runtime.checkpoint()?;
                let weight = batch.weights(|row| self.on_risk(row));
                let Some(augmentation) =
                    augmentation.as_mut().filter(|_| own(batch.rows()[0]).is_some())
                else {
                    part.tape.differentiate_unseeded(&chunk, &batch, &weight);
                    continue;
                };
                augmentation.load(&batch);
                let scale = batch.weights(|row| self.on_outcome(row));
                let weights = Weights { weight, scale, seeds: &augmentation.seeds };
                if let Some((outcomes, record)) =
                    outcomes.as_mut().zip(part.censoring_tape.as_mut())
                {
                    part.tape.differentiate(&chunk, &batch, &weights);
                    let windows = part.tape.windows_of(batch.stratum);
                    augmentation.differentiate(
                        &batch,
                        windows,
                        &part.tape.passages,
                        &scale,
                        record,
                    );
                    for (lane, row) in batch.rows().iter().enumerate() {
                        let out = outcomes[(row - rows.start) * n_times..].iter_mut();
                        out.zip(&part.tape.seeded).for_each(|(out, gains)| *out += gains[lane]);
                    }
                } else {
                    part.tape.evaluate(&chunk, &batch, &weights);
                }
                let totals = part.totals.iter_mut().zip(&part.tape.seeded);
                totals.for_each(|(total, gains)| *total += scale.dot(gains));
            }
        }
        Ok(part)
    }
}

/// What one thread has summed.
struct Part<'a> {
    totals: Vec<f64>,
    tape: Tape<'a>,
    censoring_tape: Option<CensoringTape>,
}
