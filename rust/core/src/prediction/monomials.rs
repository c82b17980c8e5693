//! The monomials of power series in the causes' relative hazards, and arithmetic with them.

use super::lanes::Lanes;
use crate::lists::{Collects, Grows, filled, joined, repeated, zeros};

const MOST_DEGREE: usize = 12;
const MOST_TERMS: usize = 500;

/// The monomials in the causes' relative hazards, by rising degree.
pub struct Monomials {
    pub degree: usize,
    /// For each but the first: an earlier monomial, and the cause that multiplies it.
    recipe: Vec<(usize, usize)>,
    /// By cause: each monomial's product with it, for those below the top degree.
    raised: Vec<Vec<usize>>,
    /// For each monomial: its products with those that keep it within the degree.
    products: Vec<Vec<usize>>,
    /// By degree: the number of monomials up to it.
    counts: Vec<usize>,
    /// For each monomial: one over the product of its exponents' factorials.
    pub inverse_factorials: Vec<f64>,
}

impl Monomials {
    pub fn new(n_causes: usize) -> Self {
        let count = |degree: usize| count_up_to(n_causes, degree);
        let degree = degree_for(n_causes);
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
        let inverse_factorial = |factors: &Vec<usize>| -> f64 {
            let runs = factors.chunk_by(|left, right| left == right);
            runs.flat_map(|run| 1..=run.len()).map(|at| 1.0 / at as f64).product()
        };
        Self {
            degree,
            recipe,
            raised: (0..n_causes).map(|cause| products_of(&[cause])).collect_vec(),
            products: factors.iter().map(|left| products_of(left)).collect_vec(),
            counts: (0..=degree).map(count).collect_vec(),
            inverse_factorials: factors.iter().map(inverse_factorial).collect_vec(),
        }
    }

    /// The number that [`Self::new`] would give, which is quicker found than they are.
    pub fn count_for(n_causes: usize) -> usize {
        count_up_to(n_causes, degree_for(n_causes))
    }

    pub fn n_terms(&self) -> usize {
        self.products.len()
    }

    /// The number of monomials up to a degree.
    #[inline(always)]
    pub fn count(&self, degree: usize) -> usize {
        self.counts[degree]
    }

    /// Writes the monomials' values, given those before `known`, as far as `values` reaches.
    #[inline(always)]
    pub fn evaluate(&self, variables: &[Lanes], known: usize, values: &mut [Lanes]) {
        for at in known..values.len() {
            let (parent, cause) = self.recipe[at - 1];
            values[at] = values[parent].times(&variables[cause]);
        }
    }

    /// The series of `exp(scale × r · growth)`.
    pub fn exponential(&self, scale: f64, growth: &[f64]) -> Vec<f64> {
        let mut series = filled(1.0, self.n_terms());
        for (at, &(parent, cause)) in self.recipe.iter().enumerate() {
            series[at + 1] = series[parent] * scale * growth[cause];
        }
        series.iter_mut().zip(&self.inverse_factorials).for_each(|(term, scale)| *term *= scale);
        series
    }

    /// The series of `Σ log(1 - r · slopes)`, from the sums of the monomials of those slopes.
    pub fn logarithm(&self, mut sums: Vec<f64>) -> Vec<f64> {
        sums[0] = 0.0;
        let mut factorial = 1.0;
        for degree in 1..=self.degree {
            for at in self.counts[degree - 1]..self.counts[degree] {
                sums[at] *= -factorial * self.inverse_factorials[at];
            }
            factorial *= degree as f64;
        }
        sums
    }

    /// `left × right`, cut off at the degree.
    pub fn product(&self, left: &[f64], right: &[f64]) -> Vec<f64> {
        let mut product = zeros(self.n_terms());
        self.add_product(&mut product, left, right);
        product
    }

    /// `sum += left × right`, cut off at the degree.
    pub fn add_product(&self, sum: &mut [f64], left: &[f64], right: &[f64]) {
        for (products, left) in self.products.iter().zip(left) {
            for (&at, right) in products.iter().zip(right) {
                sum[at] += left * right;
            }
        }
    }

    /// `sum += scale × series × r · slopes`, cut off at the degree.
    pub fn add_linear_product(&self, sum: &mut [f64], series: &[f64], scale: f64, slopes: &[f64]) {
        for (raised, &slope) in self.raised.iter().zip(slopes).filter(|(_, slope)| **slope != 0.0) {
            let factor = scale * slope;
            raised.iter().zip(series).for_each(|(&at, value)| sum[at] += factor * value);
        }
    }
}

fn count_up_to(n_causes: usize, degree: usize) -> usize {
    (1..=degree).fold(1, |count, at| count * (n_causes + at) / at)
}

fn degree_for(n_causes: usize) -> usize {
    let affordable = |&degree: &usize| count_up_to(n_causes, degree) <= MOST_TERMS;
    (2..=MOST_DEGREE).take_while(affordable).last().unwrap_or(1)
}
