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
        Ok(Self { runtime, hazards, query, spread: Spread::of(&rows), rows, paths })
    }

    pub fn path(&self, stratum: usize) -> &Path {
        self.paths[stratum].as_ref().expect("each stratum with rows has a path")
    }

    /// The steps that count towards the risk at a time of the query.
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
        let Self { runtime, hazards, query, .. } = *self;
        let path = self.path(batch.stratum);
        let cause = query.cause.unwrap_or(0);
        let last = times.iter().copied().max().unwrap_or(0);
        let legs = hazards.legs(path, &Query { times: &query.times[last..=last], ..*query });
        let ends = Lanes::each(|lane| {
            times.get(lane).map_or(0.0, |&time| self.steps(batch.stratum, time).end as f64)
        });
        let steps = self.steps(batch.stratum, last);
        let mut relative = filled(Lanes::ZERO, path.n_causes);
        let mut survival = with_room(steps.len());
        let mut free = Lanes::ONE;
        let passed = |jumps: &Jumps| {
            let own = jumps.of(batch.stratum);
            own.start + jumps.times[own].partition_point(|&time| time <= query.times[last])
        };
        let mut passed = hazards.baselines.iter().map(passed).collect_vec();
        accelerated!({
            let rows = self.rows.gather(batch);
            for leg in &legs {
                runtime.checkpoint()?;
                rows.write_relative(leg.period, &mut relative);
                for step in leg.steps.clone() {
                    let z = Lanes::combine(path.jumps(step), &relative);
                    survival.add(Lanes::each(|at| {
                        if (step as f64) < ends[at] { free[at] } else { 0.0 }
                    }));
                    free = free.times(&Crossing::new(runtime.kernels, hazards.form, &z).stay);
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
