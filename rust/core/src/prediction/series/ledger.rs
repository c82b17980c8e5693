//! The weighted sum of many rows' gains at each step, without taking each row through each step.
//!
//! A step's gain is a series in `r` like that of any stretch that holds it. So rows that cross a
//! stretch at once leave only the sums of their monomials, which are shared out at the end.

use std::ops::Range;

use super::{Powers, Series, Stretch};
use crate::kernels::{Kernels, accelerated, dot};
use crate::lists::{Grows, zeros};
use crate::prediction::crossing::Form;
use crate::prediction::lanes::Lanes;
use crate::prediction::path::{Path, State, Tally};

/// The sums of one stratum.
#[derive(Default)]
pub struct Ledger {
    /// By step of the path, once any is known.
    pub gains: Vec<f64>,
    /// By monomial, for each stretch that has been crossed, in the order of their keys.
    moments: Vec<(Key, Vec<f64>)>,
}

/// A stretch's first step and its end.
type Key = (usize, usize);

/// A batch on its way.
pub struct Passing<'a> {
    pub kernels: Kernels,
    pub path: &'a Path,
    pub relative: &'a [Lanes],
    pub weights: &'a Lanes,
    pub state: &'a mut State,
}

impl Ledger {
    /// Takes a batch through `steps`, one at a time.
    pub fn walk(&mut self, tally: Tally, steps: Range<usize>, batch: &mut Passing) {
        let Passing { kernels, path, relative, weights, ref mut state } = *batch;
        self.gains.resize_to(path.times.len(), 0.0);
        accelerated!({
            for step in steps {
                if state.is_spent() {
                    return;
                }
                state.incidence = Lanes::ZERO;
                path.step(kernels, tally, step, relative, state);
                self.gains[step] += weights.dot(&state.incidence);
            }
        });
    }

    /// Takes a batch through a stretch, as [`Series::cross`] does.
    pub fn cross(
        &mut self,
        series: &Series,
        stretch: &Stretch,
        powers: &mut Powers,
        batch: &mut Passing,
    ) {
        let Passing { kernels, relative, weights, .. } = *batch;
        let before = *batch.state;
        let crossed = accelerated!({
            let Some(crossed) =
                series.cross_at_once(kernels, stretch, relative, powers, batch.state)
            else {
                return false;
            };
            let mut entering = State { incidence: Lanes::ZERO, ..before };
            entering.advance(&relative[series.tally.cause], &crossed.factor, &Lanes::ONE);
            let moments = self.moments_of(stretch, series.monomials.n_terms());
            let powers = powers.up_to(&series.monomials, crossed.degree, relative);
            entering.incidence.times(weights).add_dots(0.0, powers, moments);
            true
        });
        match &stretch.halves {
            _ if crossed => {}
            Some(halves) => {
                self.cross(series, &halves.0, powers, batch);
                self.cross(series, &halves.1, powers, batch);
            }
            None => self.walk(series.tally, stretch.steps.clone(), batch),
        }
    }

    fn moments_of(&mut self, stretch: &Stretch, n_terms: usize) -> &mut [f64] {
        let key = (stretch.steps.start, stretch.steps.end);
        let at = self.moments.binary_search_by_key(&key, |own| own.0).unwrap_or_else(|at| {
            self.moments.add((key, zeros(n_terms)));
            self.moments[at..].rotate_right(1);
            at
        });
        &mut self.moments[at].1
    }

    /// Shares the sums of the stretches out to their steps.
    pub fn settle(&mut self, series: &Series, path: &Path) {
        self.gains.resize_to(path.times.len(), 0.0);
        for ((start, end), mut moments) in self.moments.drain(..) {
            let growth = path.growth(start..end);
            let gains = &mut self.gains;
            accelerated!({
                if series.tally.form == Form::Exponential {
                    let scales = &series.monomials.inverse_factorials;
                    moments.iter_mut().zip(scales).for_each(|(sum, scale)| *sum *= scale);
                    series.visit_points(
                        path,
                        start..end,
                        &growth,
                        #[inline(always)]
                        |steps, terms| {
                            let values = Lanes::combine(&moments, terms);
                            steps
                                .iter()
                                .zip(*values)
                                .for_each(|(&step, value)| gains[step] += value);
                        },
                    );
                } else {
                    series.visit_survival(path, start..end, &growth, |step, survival| {
                        let counted = path.counted(series.tally, step);
                        gains[step] +=
                            if counted > 0.0 { counted * dot(survival, &moments) } else { 0.0 };
                    });
                }
            });
        }
    }
}
