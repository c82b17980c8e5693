//! Takes rows through many steps at once, so that risks do not cost rows × event times.
//!
//! Let `z` be a row's total hazard over a stretch of steps. The gain in incidence is `exp(-z/2)`
//! times a power series in the row's relative hazards `r`, with coefficients that do not depend on
//! the row. Cut off at degree `D`, it is wrong by a share of about `(z/2)^(D+1) / (D+1)!`. For the
//! product limit, `z/2 + D ζ` takes the place of `z/2`, with `ζ` the hazard of the largest step.
//! The logarithm of its survival factor has a series too, which is wrong by about `z ζ^D / (D+1)`
//! and so needs far fewer terms.
//!
//! Stretches form a binary tree. A batch takes the longest ones that keep its `z` small, each at
//! the lowest degree that will do, down to single steps for extreme rows.

mod ledger;

use std::ops::Range;

pub use ledger::{Ledger, Passing};

use super::crossing::Form;
use super::lanes::{BATCH, Lanes};
use super::monomials::Monomials;
use super::path::{Path, State, Tally};
use crate::kernels::{Kernels, accelerated, add_scaled};
use crate::lists::{Collects, Copies, Grows, filled, zeros};
use crate::parallel;

/// The shares allowed, of the gain and of the product limit's survival, whose errors add up.
const TOLERANCE: f64 = 1e-12;
const SURVIVAL_TOLERANCE: f64 = 1e-14;
/// The powers of a larger relative or baseline hazard could overflow.
pub const LARGEST_FACTOR: f64 = 1e20;
/// A stretch of so few steps is not divided.
const SHORTEST: usize = 8;

/// The places and weights of Gauss's rule on `[0, 1]`. Its mean of `exp(-z s)` stands for a step's
/// `(1 - exp(-z)) / z`, within the tolerance up to [`LARGEST_STEP`].
const GAUSS: [(f64, f64); 3] = [
    (0.112_701_665_379_258_31, 5.0 / 18.0),
    (0.5, 8.0 / 18.0),
    (0.887_298_334_620_741_7, 5.0 / 18.0),
];
const LARGEST_STEP: f64 = 0.1;

/// What the series of all strata share.
pub struct Series {
    monomials: Monomials,
    tally: Tally,
    /// By degree: the largest `z/2` that a stretch may have.
    reach: Vec<f64>,
}

/// A stretch of steps.
pub struct Stretch {
    steps: Range<usize>,
    /// By cause: the sum of its jumps, and the largest.
    growth: Vec<f64>,
    largest: Vec<f64>,
    /// The series of the gain over the cause's own `r`.
    gain: Vec<f64>,
    /// For the product limit: those of survival over `exp(-z/2)`, and of survival's logarithm.
    stay: Vec<f64>,
    log_stay: Vec<f64>,
    halves: Option<Box<(Stretch, Stretch)>>,
}

/// Some consecutive steps of a tree.
pub enum Part<'a> {
    Whole(&'a Stretch),
    /// Those of a stretch that is not divided.
    Steps(Range<usize>),
}

impl Stretch {
    /// Shows `visit`, in order, the fewest parts that make up some of its steps.
    pub fn cover<'a>(&'a self, steps: &Range<usize>, visit: &mut dyn FnMut(Part<'a>)) {
        let own = steps.start.max(self.steps.start)..steps.end.min(self.steps.end);
        match &self.halves {
            _ if own.is_empty() => {}
            _ if own == self.steps => visit(Part::Whole(self)),
            Some(halves) => {
                halves.0.cover(steps, visit);
                halves.1.cover(steps, visit);
            }
            None => visit(Part::Steps(own)),
        }
    }
}

/// How a batch has crossed a stretch.
struct Crossed {
    degree: usize,
    /// `exp(-z/2)`.
    factor: Lanes,
}

/// The monomials of a batch's relative hazards, as far as they have been needed.
#[derive(Default)]
pub struct Powers {
    values: Vec<Lanes>,
    known: usize,
}

impl Powers {
    /// Must follow each change of the relative hazards.
    pub fn forget(&mut self) {
        self.known = 1;
    }

    #[inline(always)]
    fn up_to(&mut self, monomials: &Monomials, degree: usize, relative: &[Lanes]) -> &[Lanes] {
        let count = monomials.count(degree);
        self.values.resize_to(monomials.n_terms(), Lanes::ONE);
        monomials.evaluate(relative, self.known, &mut self.values[..count]);
        self.known = self.known.max(count);
        &self.values[..count]
    }
}

impl Series {
    pub fn new(n_causes: usize, tally: Tally) -> Self {
        let monomials = Monomials::new(n_causes);
        let reach = |degree: usize| {
            let factorial: f64 = (1..=degree + 1).map(|at| at as f64).product();
            (TOLERANCE * factorial).powf(1.0 / (degree + 1) as f64)
        };
        Self { reach: (0..=monomials.degree).map(reach).collect_vec(), monomials, tally }
    }

    /// Builds the tree over `steps`, down to stretches in which no cause grows by more than `finest`.
    pub fn build(&self, path: &Path, steps: Range<usize>, finest: &[f64]) -> Stretch {
        self.build_down_to(path, steps, finest, SHORTEST)
    }

    /// [`Self::build`] that also divides no stretch of up to `shortest` steps.
    pub fn build_down_to(
        &self,
        path: &Path,
        steps: Range<usize>,
        finest: &[f64],
        shortest: usize,
    ) -> Stretch {
        let growth = path.growth(steps.clone());
        if steps.len() <= shortest || growth.iter().zip(finest).all(|(own, finest)| own <= finest) {
            return self.leaf(path, steps, growth);
        }
        let middle = steps.start + steps.len() / 2;
        let (early, late) = parallel::join(
            || self.build_down_to(path, steps.start..middle, finest, shortest),
            || self.build_down_to(path, middle..steps.end, finest, shortest),
        );
        let monomials = &self.monomials;
        let mut gain = monomials.product(&early.gain, &monomials.exponential(0.5, &late.growth));
        let mut stay = Vec::new();
        if self.tally.form == Form::Exponential {
            monomials.add_product(
                &mut gain,
                &monomials.exponential(-0.5, &early.growth),
                &late.gain,
            );
        } else {
            monomials.add_product(&mut gain, &early.stay, &late.gain);
            stay = monomials.product(&early.stay, &late.stay);
        }
        let largest = early.largest.iter().zip(&late.largest).map(|(a, b)| a.max(*b)).collect_vec();
        let log_stay = early.log_stay.iter().zip(&late.log_stay).map(|(a, b)| a + b).collect_vec();
        Stretch {
            steps,
            growth,
            largest,
            gain,
            stay,
            log_stay,
            halves: Some(Box::new((early, late))),
        }
    }

    fn leaf(&self, path: &Path, steps: Range<usize>, growth: Vec<f64>) -> Stretch {
        let largest_of =
            |cause| steps.clone().map(|step| path.jumps(step)[cause]).fold(0.0, f64::max);
        let largest = (0..path.n_causes).map(largest_of).collect_vec();
        let mut gain = zeros(self.monomials.n_terms());
        let mut stay = Vec::new();
        let mut log_stay = Vec::new();
        accelerated!({
            if self.tally.form == Form::Exponential {
                self.visit_points(
                    path,
                    steps.clone(),
                    &growth,
                    #[inline(always)]
                    |_, terms| {
                        Lanes::ONE.add_dots(0.0, terms, &mut gain);
                    },
                );
                let scales = &self.monomials.inverse_factorials;
                gain.iter_mut().zip(scales).for_each(|(gain, scale)| *gain *= scale);
            } else {
                log_stay = self.log_survival(path, steps.clone());
                stay = self.visit_survival(
                    path,
                    steps.clone(),
                    &growth,
                    #[inline(always)]
                    |step, survival| {
                        add_scaled(&mut gain, path.counted(self.tally, step), survival);
                    },
                );
            }
        });
        Stretch { steps, growth, largest, gain, stay, log_stay, halves: None }
    }

    /// The exponential form's gain is `Σ weight × exp(r · distance)` over Gauss's points in each
    /// step, where a point's distance is the baseline hazard from it to the stretch's middle.
    ///
    /// The points fill the lanes here. `visit` gets their steps, and their weights times the
    /// monomials of their distances.
    #[inline(always)]
    fn visit_points(
        &self,
        path: &Path,
        steps: Range<usize>,
        growth: &[f64],
        mut visit: impl FnMut(&[usize], &[Lanes]),
    ) {
        let mut to_middle = growth.iter().map(|growth| growth / 2.0).collect_vec();
        let mut distances = filled(Lanes::ZERO, path.n_causes);
        let mut terms = filled(Lanes::ZERO, self.monomials.n_terms());
        let mut owners = [0; BATCH];
        let mut used = 0;
        for step in steps.clone() {
            let jumps = path.jumps(step);
            let counted = path.counted(self.tally, step);
            for (place, weight) in GAUSS.into_iter().filter(|_| counted > 0.0) {
                for (cause, distances) in distances.iter_mut().enumerate() {
                    distances[used] = to_middle[cause] - place * jumps[cause];
                }
                terms[0][used] = weight * counted;
                owners[used] = step;
                used += 1;
            }
            add_scaled(&mut to_middle, -1.0, jumps);
            if used + GAUSS.len() > BATCH || step + 1 == steps.end {
                self.monomials.evaluate(&distances, 1, &mut terms);
                visit(&owners[..used], &terms);
                terms[0] = Lanes::ZERO;
                used = 0;
            }
        }
    }

    /// The series of the logarithm of the product limit's survival. The steps fill the lanes.
    #[inline(always)]
    fn log_survival(&self, path: &Path, steps: Range<usize>) -> Vec<f64> {
        let mut sums = zeros(self.monomials.n_terms());
        let mut jumps = filled(Lanes::ZERO, path.n_causes);
        let mut terms = filled(Lanes::ONE, self.monomials.n_terms());
        for first in steps.clone().step_by(BATCH) {
            jumps.fill(Lanes::ZERO);
            for (lane, step) in (first..steps.end).take(BATCH).enumerate() {
                jumps.iter_mut().zip(path.jumps(step)).for_each(|(out, &jump)| out[lane] = jump);
            }
            self.monomials.evaluate(&jumps, 1, &mut terms);
            Lanes::ONE.add_dots(0.0, &terms, &mut sums);
        }
        self.monomials.logarithm(sums)
    }

    /// Shows `visit` the series of the product limit's survival before each step, and returns that
    /// after the last. A step multiplies it by `1 - r · jumps`.
    #[inline(always)]
    fn visit_survival(
        &self,
        path: &Path,
        steps: Range<usize>,
        growth: &[f64],
        mut visit: impl FnMut(usize, &[f64]),
    ) -> Vec<f64> {
        let mut survival = self.monomials.exponential(0.5, growth);
        let mut before = survival.copy();
        for step in steps {
            before.copy_from_slice(&survival);
            visit(step, &before);
            self.monomials.add_linear_product(&mut survival, &before, -1.0, path.jumps(step));
        }
        survival
    }

    /// Takes a batch through a stretch. No relative hazard may be above [`LARGEST_FACTOR`].
    pub fn cross(
        &self,
        kernels: Kernels,
        path: &Path,
        stretch: &Stretch,
        relative: &[Lanes],
        powers: &mut Powers,
        state: &mut State,
    ) {
        if accelerated!(self.cross_at_once(kernels, stretch, relative, powers, state)).is_some() {
            return;
        }
        match &stretch.halves {
            Some(halves) => {
                self.cross(kernels, path, &halves.0, relative, powers, state);
                self.cross(kernels, path, &halves.1, relative, powers, state);
            }
            None => path.walk(kernels, self.tally, stretch.steps.clone(), relative, state),
        }
    }

    /// `None` if the stretch is too long.
    #[inline(always)]
    fn cross_at_once(
        &self,
        kernels: Kernels,
        stretch: &Stretch,
        relative: &[Lanes],
        powers: &mut Powers,
        state: &mut State,
    ) -> Option<Crossed> {
        let z = state.hazards(&stretch.growth, relative);
        let half = 0.5 * z.largest();
        if half > self.reach[self.monomials.degree] {
            return None;
        }
        let step = state.hazards(&stretch.largest, relative).largest();
        let exponential = self.tally.form == Form::Exponential;
        let suffices = |&degree: &usize| {
            if exponential {
                half <= self.reach[degree] && step <= LARGEST_STEP
            } else {
                half + degree as f64 * step <= self.reach[degree]
            }
        };
        let degree = (0..self.reach.len()).find(suffices)?;
        let mut factor = Lanes::each(|at| -0.5 * z[at]);
        factor.exponentiate(kernels);
        let mut stay = factor.times(&factor);
        if !exponential {
            let mut left = 2.0 * half;
            let suffices = |&degree: &usize| {
                left *= step;
                left <= SURVIVAL_TOLERANCE * (degree + 1) as f64
            };
            let degree = (1..self.reach.len()).find(suffices)?;
            stay =
                Lanes::combine(&stretch.log_stay, powers.up_to(&self.monomials, degree, relative));
            // The series may give anything for a row that is spent.
            stay = Lanes::each(|at| if z[at] > 0.0 { stay[at] } else { 0.0 });
            stay.exponentiate(kernels);
        }
        let gain = Lanes::combine(&stretch.gain, powers.up_to(&self.monomials, degree, relative));
        state.advance(&relative[self.tally.cause], &gain.times(&factor), &stay);
        Some(Crossed { degree, factor })
    }
}
