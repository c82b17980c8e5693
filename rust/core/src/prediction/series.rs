//! Takes a row through many steps at once, so that risks do not cost rows × event times.
//!
//! Over a stretch of steps, the survival factor and the gain in incidence are power series in the
//! row's relative hazards `r`, with coefficients that do not depend on the row. Cut off at degree
//! `D`, they are wrong by at most `z^(D+1) / (D+1)!`, where `z` is the row's total hazard over the
//! stretch. Stretches form a binary tree; each row takes the longest ones that keep its `z` small,
//! down to single steps for an extreme row.

use std::ops::Range;

use super::path::{Form, Path, State};
use crate::kernels::{Kernels, Table, add_scaled, dot};
use crate::lists::{Collects, Copies, Grows, joined, repeated};
use crate::parallel;

/// The error allowed per unit of cumulative hazard.
const TOLERANCE: f64 = 1e-13;
const MOST_DEGREE: usize = 8;
const MOST_TERMS: usize = 500;
/// The powers of a larger relative hazard could overflow.
const LARGEST_RELATIVE: f64 = 1e30;

/// The monomials in the causes' relative hazards, by rising degree.
pub struct Monomials {
    degree: usize,
    /// For each but the first: an earlier monomial, and the cause that multiplies it.
    recipe: Vec<(usize, usize)>,
    /// By cause: each monomial's product with it, for those below the top degree.
    raised: Vec<Vec<usize>>,
    /// For each monomial: its products with those that keep it within the degree.
    products: Vec<Vec<usize>>,
    /// The largest `z` that a stretch may have.
    reach: f64,
}

impl Monomials {
    pub fn new(n_causes: usize) -> Self {
        let count = |degree: usize| (1..=degree).fold(1, |count, at| count * (n_causes + at) / at);
        let degree = (2..=MOST_DEGREE).take_while(|&d| count(d) <= MOST_TERMS).last().unwrap_or(1);
        // A monomial is the sorted list of its factors.
        let mut factors = repeated(Vec::new, 1);
        let mut recipe = Vec::new();
        for parent in 0..count(degree - 1) {
            for cause in factors[parent].last().copied().unwrap_or(0)..n_causes {
                factors.add(joined(&[&factors[parent][..], &[cause]]));
                recipe.add((parent, cause));
            }
        }
        let mut sorted = (0..factors.len()).collect_vec();
        sorted.sort_unstable_by_key(|&at| &factors[at]);
        let products_of = |left: &[usize]| -> Vec<usize> {
            let product = |right: &Vec<usize>| {
                let mut both = joined(&[left, right]);
                both.sort_unstable();
                sorted[sorted.partition_point(|&at| factors[at] < both)]
            };
            factors[..count(degree - left.len())].iter().map(product).collect_vec()
        };
        let factorial: f64 = (1..=degree + 1).map(|at| at as f64).product();
        Self {
            degree,
            recipe,
            raised: (0..n_causes).map(|cause| products_of(&[cause])).collect_vec(),
            products: factors.iter().map(|left| products_of(left)).collect_vec(),
            reach: (TOLERANCE * factorial).powf(1.0 / degree as f64),
        }
    }

    pub fn n_terms(&self) -> usize {
        self.products.len()
    }

    /// Writes the monomials' values, and tells whether they are safe to use.
    pub fn evaluate(&self, relative: &[f64], values: &mut [f64]) -> bool {
        values[0] = 1.0;
        for (at, &(parent, cause)) in self.recipe.iter().enumerate() {
            values[at + 1] = values[parent] * relative[cause];
        }
        relative.iter().all(|&value| value < LARGEST_RELATIVE)
    }

    /// `sum += left × right`, cut off at the degree.
    fn add_product(&self, sum: &mut [f64], left: &[f64], right: &[f64]) {
        for (products, left) in self.products.iter().zip(left) {
            for (&at, right) in products.iter().zip(right) {
                sum[at] += left * right;
            }
        }
    }
}

/// A stretch of steps.
pub struct Stretch {
    steps: Range<usize>,
    growth: Vec<f64>,
    /// Row 0 is the survival factor; row 1 the gain in incidence over the cause's own `r`.
    series: Table,
    halves: Option<Box<(Stretch, Stretch)>>,
}

/// What all stretches of one path share.
#[derive(Clone, Copy)]
pub struct Expansion<'a> {
    pub path: &'a Path,
    pub monomials: &'a Monomials,
    pub form: Form,
    pub cause: usize,
}

impl Expansion<'_> {
    /// Builds the tree over `steps`, down to stretches of at most `leaf` steps.
    pub fn build(&self, steps: Range<usize>, leaf: usize) -> Stretch {
        if steps.len() <= leaf {
            let growth = self.path.growth(steps.clone());
            let series = self.multiply_out(steps.clone());
            return Stretch { steps, growth, series, halves: None };
        }
        let middle = steps.start + steps.len() / 2;
        let (early, late) = parallel::join(
            || self.build(steps.start..middle, leaf),
            || self.build(middle..steps.end, leaf),
        );
        let mut series = Table::zeros(2, self.monomials.n_terms());
        series[1].copy_from_slice(&early.series[1]);
        for row in 0..2 {
            self.monomials.add_product(&mut series[row], &early.series[0], &late.series[row]);
        }
        let growth = early.growth.iter().zip(&late.growth).map(|(a, b)| a + b).collect_vec();
        Stretch { steps, growth, series, halves: Some(Box::new((early, late))) }
    }

    /// With `z = r · jumps`, a step multiplies survival by `Σ (-z)^m / m!`, and adds survival ×
    /// the cause's jump × `Σ (-z)^m / (m+1)!`. The product limit keeps two terms and one.
    fn multiply_out(&self, steps: Range<usize>) -> Table {
        let mut series = Table::zeros(2, self.monomials.n_terms());
        series[0][0] = 1.0;
        let mut term = series[0].copy();
        let mut next = series[0].copy();
        let exponential = self.form == Form::Exponential;
        for step in steps {
            let jumps = self.path.jumps(step);
            term.copy_from_slice(&series[0]);
            add_scaled(&mut series[1], jumps[self.cause], &term);
            for power in 1..=if exponential { self.monomials.degree } else { 1 } {
                next.fill(0.0);
                for (raised, &jump) in self.monomials.raised.iter().zip(jumps) {
                    if jump > 0.0 {
                        let factor = -jump / power as f64;
                        raised
                            .iter()
                            .zip(&term)
                            .for_each(|(&at, value)| next[at] += factor * value);
                    }
                }
                std::mem::swap(&mut term, &mut next);
                add_scaled(&mut series[0], 1.0, &term);
                if exponential && jumps[self.cause] > 0.0 {
                    add_scaled(&mut series[1], jumps[self.cause] / (power + 1) as f64, &term);
                }
            }
        }
        series
    }

    /// Takes a row through a stretch. `powers` holds its monomials, as a padded row.
    pub fn cross(
        &self,
        kernels: Kernels,
        stretch: &Stretch,
        relative: &[f64],
        powers: &[f64],
        state: &mut State,
    ) {
        if state.is_spent() {
            return;
        }
        if dot(relative, &stretch.growth) <= self.monomials.reach {
            let mut values = [0.0; 2];
            kernels.linear_predictor(stretch.series.values(), powers, &mut values);
            state.incidence += state.survival * relative[self.cause] * values[1];
            state.survival *= values[0];
        } else if let Some(halves) = &stretch.halves {
            self.cross(kernels, &halves.0, relative, powers, state);
            self.cross(kernels, &halves.1, relative, powers, state);
        } else {
            self.path.walk(self.form, self.cause, stretch.steps.clone(), relative, state);
        }
    }
}
