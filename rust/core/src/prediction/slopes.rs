//! The exact derivatives of single rows' risks in each jump of the baseline hazards.

use std::ops::Range;

use super::crossing::Crossing;
use super::drift::Spread;
use super::lanes::{BATCH, Lanes};
use super::path::Path;
use super::rows::{Batch, Chunk};
use super::{Hazards, Jumps, Query, Subjects};
use crate::kernels::accelerated;
use crate::lists::{Collects, Grows, filled, with_room, zeroed};
use crate::{Result, Runtime, parallel};

/// One query about some rows, with all that their derivatives need.
pub struct Inquiry<'a> {
    pub runtime: &'a Runtime,
    pub hazards: &'a Hazards<'a>,
    pub subjects: &'a Subjects<'a>,
    pub query: &'a Query<'a>,
    /// The rows, with their covariates.
    pub rows: Chunk<'a>,
    /// Theirs, if effects change.
    pub spread: Option<Spread>,
    /// By stratum; `None` where there are no rows.
    pub paths: Vec<Option<Path>>,
}

/// The derivatives of a batch's risks in one jump.
pub struct Slope<'a> {
    pub cause: usize,
    /// Its place among all the cause's jumps.
    pub jump: usize,
    pub period: usize,
    pub values: &'a Lanes,
}

impl<'a> Inquiry<'a> {
    /// About some of the subjects.
    pub fn new(
        runtime: &'a Runtime,
        hazards: &'a Hazards,
        subjects: &'a Subjects,
        query: &'a Query,
        own: Range<usize>,
    ) -> Result<Self> {
        let mut has_rows = zeroed::<bool>(subjects.stratum.count);
        own.clone().for_each(|row| has_rows[subjects.stratum.of(row)] = true);
        let paths = parallel::map(has_rows.into_iter().enumerate(), |(stratum, has_rows)| {
            has_rows.then(|| Path::new(&hazards.baselines, stratum))
        });
        let mut rows = Chunk::new(hazards, subjects, true);
        rows.load(runtime.kernels, own)?;
        Ok(Self { runtime, hazards, subjects, query, spread: Spread::of(&rows), rows, paths })
    }

    pub fn path(&self, stratum: usize) -> &Path {
        self.paths[stratum].as_ref().expect("each stratum with rows has a path")
    }

    /// The steps that count towards the risk at a time of the query, if rows share their start.
    pub fn steps(&self, stratum: usize, time: usize) -> Range<usize> {
        let path = self.path(stratum);
        let first = path.steps_until(self.query.start);
        first..path.steps_until(self.query.times[time]).max(first)
    }

    /// Shows `visit` the derivatives in each jump, from the last to the first. `times` has each
    /// row's time of the query.
    pub fn trace(
        &self,
        batch: &Batch,
        times: &[usize],
        visit: &mut dyn FnMut(Slope),
    ) -> Result<()> {
        let Self { runtime, hazards, subjects, query, .. } = *self;
        let path = self.path(batch.stratum);
        let cause = query.cause.unwrap_or(0);
        let mut starts = Lanes::ZERO;
        let mut ends = Lanes::ZERO;
        let mut start = f64::INFINITY;
        let mut end = f64::NEG_INFINITY;
        for (lane, (&row, &time)) in batch.rows().iter().zip(times).enumerate() {
            let (own_start, own_end) = subjects.window(query, row, time);
            starts[lane] = path.steps_until(own_start) as f64;
            ends[lane] = path.steps_until(own_end) as f64;
            start = start.min(own_start);
            end = end.max(own_end);
        }
        let legs = hazards.legs(path, &Query { start, times: &[end], ..*query });
        let steps = path.steps_until(start)..path.steps_until(end);
        let mut relative = filled(Lanes::ZERO, path.n_causes);
        let mut survival = with_room(steps.len());
        let mut free = Lanes::ONE;
        let passed = |jumps: &Jumps| {
            let own = jumps.of(batch.stratum);
            own.start + jumps.times[own].partition_point(|&time| time <= end)
        };
        let mut passed = hazards.baselines.iter().map(passed).collect_vec();
        accelerated!({
            let rows = self.rows.gather(batch);
            for leg in &legs {
                runtime.checkpoint()?;
                rows.write_relative(leg.period, &mut relative);
                for step in leg.steps.clone() {
                    let z = Lanes::combine(path.jumps(step), &relative);
                    let counts =
                        |at: usize| (starts[at] <= step as f64) & ((step as f64) < ends[at]);
                    survival.add(Lanes::each(|at| if counts(at) { free[at] } else { 0.0 }));
                    let stay = Crossing::new(runtime.kernels, hazards.form, &z).stay;
                    free =
                        Lanes::each(|at| if counts(at) { free[at] * stay[at] } else { free[at] });
                }
            }
            let mut later = Lanes::ZERO;
            for leg in legs.iter().rev() {
                runtime.checkpoint()?;
                rows.write_relative(leg.period, &mut relative);
                for step in leg.steps.clone().rev() {
                    let z = Lanes::combine(path.jumps(step), &relative);
                    let crossing = Crossing::new(runtime.kernels, hazards.form, &z);
                    let own = Lanes::each(|at| path.jumps(step)[cause] * relative[cause][at]);
                    let free = &survival[step - steps.start];
                    for (other, (jumps, passed)) in
                        hazards.baselines.iter().zip(&mut passed).enumerate()
                    {
                        if *passed > jumps.of(batch.stratum).start
                            && jumps.times[*passed - 1] == path.times[step]
                        {
                            *passed -= 1;
                            let slope = crossing.risk_slope(other == cause, &own, &later);
                            let values = &slope.times(free).times(&relative[other]);
                            visit(Slope {
                                cause: other,
                                jump: *passed,
                                period: leg.period,
                                values,
                            });
                        }
                    }
                    for at in 0..BATCH {
                        let risk = own[at] * crossing.share[at] + crossing.stay[at] * later[at];
                        later[at] = if (step as f64) < ends[at] { risk } else { 0.0 };
                    }
                }
            }
            Ok(())
        })
    }
}
