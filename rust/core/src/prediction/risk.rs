//! Risks for many rows at several times.

use std::ops::Range;

use super::hazards::Leg;
use super::lanes::Lanes;
use super::path::{Path, State};
use super::route::{Place, Planner, Route, Walker};
use super::rows::{Batch, Chunk, Key};
use super::series::Ledger;
use super::{Hazards, Query, Subjects, drifting, levels, starts};
use crate::kernels::dot;
use crate::lists::{Collects, filled, repeated, zeros};
use crate::{Result, Runtime, parallel};

/// The probability that `query` asks for, by row and then time.
pub fn predict(
    runtime: &Runtime,
    hazards: &Hazards,
    subjects: &Subjects,
    query: &Query,
) -> Result<Vec<f64>> {
    hazards.validate(subjects, query)?;
    if let Some(results) = levels::predict(runtime, hazards, subjects, query)? {
        return Ok(results);
    }
    match drifting::predict(runtime, hazards, subjects, query)? {
        Some(results) => Ok(results),
        None => predict_directly(runtime, hazards, subjects, query),
    }
}

/// [`predict`], with each row taken through each period.
pub(super) fn predict_directly(
    runtime: &Runtime,
    hazards: &Hazards,
    subjects: &Subjects,
    query: &Query,
) -> Result<Vec<f64>> {
    if subjects.starts.is_some() {
        return starts::predict(runtime, hazards, subjects, query);
    }
    let planner = Planner::new(hazards.baselines.len(), hazards.tally(query));
    let predictor = Predictor::new(runtime, hazards, subjects, query, planner)?;
    let n_times = query.times.len();
    let mut results = zeros(subjects.covariates.n_rows() * n_times);
    let length = predictor.part_length(4 * runtime.threads());
    let parts = results.chunks_mut(length * n_times.max(1)).enumerate();
    parallel::try_for_each(parts, |(part, results)| {
        let first = part * length;
        let mut values = filled(Lanes::ZERO, n_times);
        predictor.visit(first..first + results.len() / n_times, &mut |chunk, batch, walker| {
            predictor.follow(chunk, batch, walker, &mut values);
            for (lane, row) in batch.rows().iter().enumerate() {
                let out = &mut results[(row - first) * n_times..];
                out.iter_mut().zip(&values).for_each(|(out, values)| *out = values[lane]);
            }
        })
    })?;
    Ok(results)
}

/// By time: the sum of the incidences that [`predict`] gives, with a weight for each row. The cost
/// of a row does not grow with the times.
pub fn weighted_total(
    runtime: &Runtime,
    hazards: &Hazards,
    subjects: &Subjects,
    query: &Query,
    weight: &(dyn Fn(usize) -> f64 + Sync),
) -> Result<Vec<f64>> {
    let n_times = query.times.len();
    let whole = Query { times: &query.times[n_times.saturating_sub(1)..], ..*query };
    let planner = Planner::for_ledgers(hazards.baselines.len(), hazards.tally(query));
    let predictor = Predictor::new(runtime, hazards, subjects, &whole, planner)?;
    let n_rows = subjects.covariates.n_rows();
    let length = predictor.part_length(runtime.threads());
    let parts = parallel::try_map((0..n_rows).step_by(length), |first| {
        let mut ledgers = repeated(Ledger::default, predictor.courses.len());
        predictor.visit(first..n_rows.min(first + length), &mut |chunk, batch, walker| {
            predictor.record(
                chunk,
                batch,
                walker,
                &batch.weights(weight),
                &mut ledgers[batch.stratum],
            );
        })?;
        let mut gains = zeros(n_times + 1);
        for (course, ledger) in predictor.courses.iter().zip(ledgers) {
            runtime.checkpoint()?;
            let Some(Course { path, .. }) = course else { continue };
            for (&time, gain) in path.times.iter().zip(predictor.planner.settle(path, ledger)) {
                gains[query.times.partition_point(|&own| own < time)] += gain;
            }
        }
        Ok(gains)
    })?;
    let running = (0..n_times).scan(0.0, |total, time| {
        *total += parts.iter().map(|gains| gains[time]).sum::<f64>();
        Some(*total)
    });
    Ok(running.collect_vec())
}

/// How the rows of one stratum go through time.
struct Course {
    path: Path,
    legs: Vec<Leg>,
    route: Route,
}

struct Predictor<'a> {
    runtime: &'a Runtime,
    hazards: &'a Hazards<'a>,
    subjects: &'a Subjects<'a>,
    query: &'a Query<'a>,
    planner: Planner,
    /// By stratum; `None` where there are no rows.
    courses: Vec<Option<Course>>,
    chunk_length: usize,
}

impl<'a> Predictor<'a> {
    fn new(
        runtime: &'a Runtime,
        hazards: &'a Hazards,
        subjects: &'a Subjects,
        query: &'a Query,
        planner: Planner,
    ) -> Result<Self> {
        hazards.validate(subjects, query)?;
        let course = |stratum: usize, n_rows: usize| {
            let path = Path::new(&hazards.baselines, stratum);
            let legs = hazards.legs(&path, query);
            let steps = legs.iter().map(|leg| leg.steps.clone()).collect_vec();
            Ok(Course { route: planner.plan(runtime, &path, &steps, n_rows)?, path, legs })
        };
        let courses = parallel::try_map(
            subjects.rows_by_stratum().into_iter().enumerate(),
            |(stratum, n_rows)| (n_rows > 0).then(|| course(stratum, n_rows)).transpose(),
        )?;
        let chunk_length = Chunk::length_for(courses.iter().flatten().count());
        Ok(Self { runtime, hazards, subjects, query, planner, courses, chunk_length })
    }

    /// The rows of each of at most so many tasks: whole chunks, so the batches are always the same.
    fn part_length(&self, most: usize) -> usize {
        let n_chunks = self.subjects.covariates.n_rows().div_ceil(self.chunk_length);
        n_chunks.div_ceil(most).max(1) * self.chunk_length
    }

    fn course_of(&self, row: usize) -> &Course {
        self.courses[self.subjects.stratum.of(row)].as_ref().expect("its stratum has rows")
    }

    /// Shows `visit` each batch of these rows.
    fn visit(
        &self,
        rows: Range<usize>,
        visit: &mut dyn FnMut(&Chunk, &Batch, &mut Walker),
    ) -> Result<()> {
        let mut chunk = Chunk::new(self.hazards, self.subjects, false);
        let mut walker = Walker::new(self.hazards.baselines.len());
        for first in rows.clone().step_by(self.chunk_length) {
            chunk.load(self.runtime.kernels, first..rows.end.min(first + self.chunk_length))?;
            // A batch needs stretches as short as its highest hazard does, so like goes with like.
            let key = |row: usize| {
                let growth = &self.course_of(row).route.growth;
                let hazard =
                    if growth.len() > 1 { dot(chunk.relative_of(row), growth) } else { 0.0 };
                Some(Key { group: 0, rank: (hazard.to_bits() >> 32) as u32 })
            };
            for batch in chunk.batches(key) {
                self.runtime.checkpoint()?;
                visit(&chunk, &batch, &mut walker);
            }
        }
        Ok(())
    }

    /// Enters a batch's weighted gains in its stratum's ledger.
    fn record(
        &self,
        chunk: &Chunk,
        batch: &Batch,
        walker: &mut Walker,
        weights: &Lanes,
        ledger: &mut Ledger,
    ) {
        let Course { path, legs, route } = self.course_of(batch.rows()[0]);
        let mut state = State::START;
        for (at, leg) in legs.iter().enumerate() {
            walker.load(|relative| chunk.write_relative(batch, leg.period, relative));
            let place = Place { kernels: self.runtime.kernels, path, route, leg: at };
            self.planner.record(place, walker, weights, &mut state, ledger);
        }
    }

    /// Writes a batch's results, by time.
    fn follow(&self, chunk: &Chunk, batch: &Batch, walker: &mut Walker, values: &mut [Lanes]) {
        let Course { path, legs, route } = self.course_of(batch.rows()[0]);
        let most = if self.query.horizon.is_some() { f64::INFINITY } else { 1.0 };
        let mut state = State::START;
        let mut legs = legs.iter().enumerate().peekable();
        let mut period = usize::MAX;
        for (time, out) in values.iter_mut().enumerate() {
            while let Some((at, leg)) = legs.next_if(|(_, leg)| leg.time == time) {
                if leg.period != period {
                    period = leg.period;
                    walker.load(|relative| chunk.write_relative(batch, period, relative));
                }
                let place = Place { kernels: self.runtime.kernels, path, route, leg: at };
                self.planner.cross(place, walker, &mut state);
            }
            let found = if self.query.cause.is_some() { &state.incidence } else { &state.survival };
            *out = Lanes::each(|lane| found[lane].clamp(0.0, most));
        }
    }
}
