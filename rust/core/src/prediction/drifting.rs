//! Risks under functions of time by [`Drift`]s, where no one baseline serves a level throughout.
//!
//! That is so for the product limit, which is smooth in the covariates only while its steps are
//! small, and for more changing columns than [`super::levels`] interpolates.

use std::ops::Range;

use super::drift::Drift;
use super::hazards::Leg;
use super::lanes::Lanes;
use super::path::{Path, State};
use super::route::{Place, Planner, Route, Walker};
use super::rows::{Batch, Key};
use super::slopes::Inquiry;
use super::{Hazards, Query, Subjects};
use crate::kernels::{accelerated, dot};
use crate::lists::{Collects, Grows, filled, zeros};
use crate::{Result, Runtime, parallel};

/// Fewer periods than these are quicker directly.
const FEWEST_PERIODS: usize = 256;
/// The rows that share their drifts, and whose covariates are held at a time.
const ROWS_AT_ONCE: usize = 1 << 16;

/// What [`super::predict`] gives, unless the direct sum is as quick.
pub(super) fn predict(
    runtime: &Runtime,
    hazards: &Hazards,
    subjects: &Subjects,
    query: &Query,
) -> Result<Option<Vec<f64>>> {
    let n_rows = subjects.covariates.n_rows();
    let n_times = query.times.len();
    let planner = Planner::new(hazards.baselines.len(), hazards.tally(query));
    let few = hazards.period_ends.len() < FEWEST_PERIODS || planner.affordable_paths(n_rows) == 0;
    if few || subjects.starts.is_some() {
        return Ok(None);
    }
    let mut results = zeros(n_rows * n_times);
    for first in (0..n_rows).step_by(ROWS_AT_ONCE) {
        let rows = first..n_rows.min(first + ROWS_AT_ONCE);
        let inquiry = Inquiry::new(runtime, hazards, subjects, query, rows)?;
        let growth = |path: &Path| path.growth(0..path.times.len());
        let growth = inquiry.paths.iter().map(|path| path.as_ref().map(growth)).collect_vec();
        let batches = inquiry.rows.batches(|row| {
            let growth = growth[subjects.stratum.of(row)].as_ref()?;
            let hazard = dot(inquiry.rows.relative_of(row), growth);
            Some(Key { group: 0, rank: (hazard.to_bits() >> 32) as u32 })
        });
        for batches in batches.chunk_by(|left, right| left.stratum == right.stratum) {
            let count = batches.iter().map(|batch| batch.rows().len()).sum();
            let course = Course::new(&inquiry, &planner, batches[0].stratum, count)?;
            // A few at a time, whose results are held twice.
            for batches in batches.chunks(64 * runtime.threads()) {
                let found = parallel::try_map(batches, |batch| course.follow(batch))?;
                for (batch, by_time) in batches.iter().zip(found) {
                    for (lane, row) in batch.rows().iter().enumerate() {
                        let out = results[row * n_times..].iter_mut();
                        out.zip(&by_time).for_each(|(out, values)| *out = values[lane]);
                    }
                }
            }
        }
    }
    Ok(Some(results))
}

/// How the rows of one stratum go through time.
struct Course<'a> {
    inquiry: &'a Inquiry<'a>,
    planner: &'a Planner,
    path: &'a Path,
    legs: Vec<Leg>,
    route: Route,
    /// In order, each with the places of its legs. None passes a time of the query.
    drifts: Vec<(Range<usize>, Drift<'a>)>,
}

impl<'a> Course<'a> {
    fn new(
        inquiry: &'a Inquiry,
        planner: &'a Planner,
        stratum: usize,
        n_rows: usize,
    ) -> Result<Self> {
        let path = inquiry.path(stratum);
        let legs = inquiry.hazards.legs(path, inquiry.query);
        let steps = legs.iter().map(|leg| leg.steps.clone()).collect_vec();
        let route = planner.plan(inquiry.runtime, path, &steps, n_rows)?;
        let finest = planner.finest(&route.growth, n_rows);
        let mut by_time: Vec<Range<usize>> = Vec::new();
        for own in legs.chunk_by(|left, right| left.time == right.time) {
            let first = by_time.last().map_or(0, |before| before.end);
            by_time.add(first..first + own.len());
        }
        let drifts = parallel::try_map(by_time, |own| {
            Drift::over(inquiry, planner, path, &legs, own, n_rows, finest.as_deref())
        })?;
        let drifts = drifts.into_iter().flatten().collect_vec();
        Ok(Self { inquiry, planner, path, legs, route, drifts })
    }

    /// A batch's results, by time.
    fn follow(&self, batch: &Batch) -> Result<Vec<Lanes>> {
        let Self { inquiry, planner, path, ref route, .. } = *self;
        let Inquiry { runtime, query, .. } = *inquiry;
        runtime.checkpoint()?;
        let most = if query.horizon.is_some() { f64::INFINITY } else { 1.0 };
        let rows = inquiry.rows.gather(batch);
        let mut walker = Walker::new(path.n_causes);
        let mut state = State::START;
        let mut drifts = self.drifts.iter().peekable();
        let mut leg = 0;
        let mut values = filled(Lanes::ZERO, query.times.len());
        for (time, out) in values.iter_mut().enumerate() {
            while self.legs.get(leg).is_some_and(|leg| leg.time == time) {
                if let Some((legs, drift)) = drifts.next_if(|(legs, _)| legs.start == leg)
                    && let Some(found) = drift.cross(inquiry, planner, batch, &mut walker)
                {
                    // The error of interpolation must not make a curve turn back.
                    let gain = Lanes::each(|lane| found.incidence[lane].max(0.0));
                    let stay = Lanes::each(|lane| found.survival[lane].clamp(0.0, 1.0));
                    state.advance(&Lanes::ONE, &gain, &stay);
                    leg = legs.end;
                    continue;
                }
                walker.load(|out| accelerated!(rows.write_relative(self.legs[leg].period, out)));
                let place = Place { kernels: runtime.kernels, path, route, leg };
                planner.cross(place, &mut walker, &mut state);
                leg += 1;
            }
            let found = if query.cause.is_some() { &state.incidence } else { &state.survival };
            *out = Lanes::each(|lane| found[lane].clamp(0.0, most));
        }
        Ok(values)
    }
}
