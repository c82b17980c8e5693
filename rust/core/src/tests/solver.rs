//! Newton's method and the inverse behind its steps.

use super::{all_kernels, assert_all_close, assert_close};
use crate::kernels::{Kernels, Table, dot};
use crate::solver::{Control, Derivatives, Ending, Objective, Size, Solution, invert, maximise};
use crate::{Error, Result};

/// An objective of so many parameters, each of a covariate with range 1.
struct Formula<F>(usize, F);

impl<F: Fn(&[f64]) -> Derivatives> Objective for Formula<F> {
    fn evaluate(&mut self, parameters: &[f64]) -> Result<Derivatives> {
        Ok(self.1(parameters))
    }

    fn reach(&self) -> Vec<f64> {
        vec![1.0; self.0]
    }

    fn size(&self) -> Size {
        Size { count: 4.0, weight: 4.0 }
    }
}

fn solve(
    size: usize,
    max_iterations: usize,
    formula: impl Fn(&[f64]) -> Derivatives,
) -> Result<Solution> {
    let control = Control { max_iterations, tolerance: 1e-13 };
    maximise(Kernels::detect(), &mut Formula(size, formula), control)
}

fn diagonal(matrix: &Table) -> Vec<f64> {
    (0..matrix.rows()).map(|at| matrix[at][at]).collect()
}

/// `b·θ - θ'Aθ / 2`.
fn quadratic<const N: usize>(a: [[f64; N]; N], b: [f64; N]) -> impl Fn(&[f64]) -> Derivatives {
    move |theta| {
        let pull = a.map(|row| dot(&row, theta));
        let information = Table::from_fn(N, N, |row, column| a[row][column]);
        Derivatives {
            log_likelihood: dot(&b, theta) - dot(&pull, theta) / 2.0,
            score: (0..N).map(|at| b[at] - pull[at]).collect(),
            scale: diagonal(&information),
            information,
        }
    }
}

fn scalar(log_likelihood: f64, score: f64, information: f64) -> Derivatives {
    Derivatives {
        log_likelihood,
        score: vec![score],
        information: Table::from_fn(1, 1, |_, _| information),
        scale: vec![information],
    }
}

/// The log odds of so many successes in four trials.
fn binomial(successes: f64) -> impl Fn(&[f64]) -> Derivatives {
    move |theta| {
        let chance = 1.0 / (1.0 + (-theta[0]).exp());
        let log_likelihood = successes * theta[0] - 4.0 * theta[0].exp().ln_1p();
        scalar(log_likelihood, successes - 4.0 * chance, 4.0 * chance * (1.0 - chance))
    }
}

#[test]
fn a_quadratic_takes_one_step() {
    // The inverse is [[3, -1], [-1, 2]] / 5, so θ = (4, 7) / 5 and b·θ = 9.4.
    let found = solve(2, 20, quadratic([[2.0, 1.0], [1.0, 3.0]], [3.0, 5.0])).unwrap();
    assert_eq!(found.ending, Ending::Converged);
    assert_eq!(found.iterations, 1);
    assert_all_close(&found.parameters, &[0.8, 1.4]);
    assert_all_close(&found.inverse_information.to_vec(), &[0.6, -0.2, -0.2, 0.4]);
    assert_close(found.log_likelihood, 4.7);
    assert_close(found.score_statistic, 9.4);
}

#[test]
fn three_successes_in_four_have_odds_of_three() {
    let found = solve(1, 20, binomial(3.0)).unwrap();
    assert_eq!(found.ending, Ending::Converged);
    assert!(found.unsettled.is_empty());
    assert_close(found.parameters[0], 3.0_f64.ln());
    assert_close(found.inverse_information[0][0], 1.0 / 3.0 + 1.0);
    assert_close(found.log_likelihood, (27.0_f64 / 256.0).ln());
    assert_close(found.null_log_likelihood, (1.0_f64 / 16.0).ln());
}

#[test]
fn four_successes_in_four_are_separation() {
    let found = solve(1, 100, binomial(4.0)).unwrap();
    assert_eq!(found.ending, Ending::Separation);
    assert_eq!(found.unsettled, [0]);
}

#[test]
fn running_out_of_iterations_leaves_the_last_step() {
    // At 0 the score is 3 - 2 and the information is 1.
    let found = solve(1, 1, binomial(3.0)).unwrap();
    assert_eq!(found.ending, Ending::OutOfIterations);
    assert_eq!(found.unsettled, [0]);
    assert_close(found.parameters[0], 1.0);
}

#[test]
fn a_step_that_overshoots_is_halved() {
    // For -(θ - 1)², an information of 1/4 in place of 2 gives a step of 8. Of 8, 4 and 2, only
    // the last is no worse than 0.
    let formula = |theta: &[f64]| scalar(-(theta[0] - 1.0).powi(2), 2.0 * (1.0 - theta[0]), 0.25);
    assert_close(solve(1, 1, formula).unwrap().parameters[0], 2.0);
}

#[test]
fn a_score_that_points_downhill_stalls() {
    let found = solve(1, 20, |theta| scalar(-1000.0 * theta[0], 1.0, 1.0)).unwrap();
    assert_eq!(found.ending, Ending::Stalled);
    assert_eq!(found.parameters, [0.0]);
}

#[test]
fn a_redundant_parameter_is_named_with_those_it_repeats() {
    let twice_the_first = [[1.0, 0.0, 2.0], [0.0, 1.0, 0.0], [2.0, 0.0, 4.0]];
    let error = solve(3, 20, quadratic(twice_the_first, [1.0; 3])).unwrap_err();
    assert_eq!(error, Error::Singular { parameter: 2, aliases: vec![0] });
    let error = solve(2, 20, quadratic([[1.0, 0.0], [0.0, 0.0]], [1.0; 2])).unwrap_err();
    assert_eq!(error, Error::Singular { parameter: 1, aliases: vec![] });
}

/// Around a vector, the widest narrow row of the cross-product, and one and two blocks.
const SIZES: [usize; 10] = [0, 1, 4, 5, 32, 33, 63, 64, 65, 129];

#[test]
fn the_inverse_of_an_autoregression_is_tridiagonal() {
    // For ρ^|i - j| it is 1 + ρ² on the diagonal, 1 at its two ends and -ρ beside it, over 1 - ρ².
    // Here ρ is 1/2, and row and column i are multiplied by i + 1.
    for (kernels, size) in all_kernels().into_iter().flat_map(|own| SIZES.map(|size| (own, size))) {
        let units = |row: usize, column: usize| ((row + 1) * (column + 1)) as f64;
        let matrix = Table::from_fn(size, size, |row, column| {
            units(row, column) * (-(row.abs_diff(column) as f64)).exp2()
        });
        let inverse = invert(kernels, &matrix, &diagonal(&matrix)).unwrap();
        for (row, column) in (0..size * size).map(|at| (at / size, at % size)) {
            let ends = f64::from(row == 0) + f64::from(row == size - 1);
            let expected = match row.abs_diff(column) {
                0 => 1.25 - 0.25 * ends,
                1 => -0.5,
                _ => 0.0,
            };
            assert_close(inverse[row][column] * units(row, column), expected / 0.75);
        }
    }
}

/// Symmetric and without zeros. Its diagonal outweighs the rest, so it is positive definite.
fn dense(row: usize, column: usize) -> f64 {
    ((row * column + row + column + 1) as f64).sin() + if row == column { 200.0 } else { 0.0 }
}

#[test]
fn a_dense_matrix_times_its_inverse_is_the_identity() {
    for size in SIZES {
        let matrix = Table::from_fn(size, size, dense);
        let inverse = invert(Kernels::detect(), &matrix, &diagonal(&matrix)).unwrap();
        let identity = Table::from_fn(size, size, |row, column| f64::from(row == column));
        assert_all_close(matrix.times(&inverse).values(), identity.values());
    }
}

#[test]
fn aliases_are_found_in_earlier_blocks_and_in_the_same() {
    let parts = |at: usize| if at == 70 { vec![3, 66] } else { vec![at] };
    let matrix = Table::from_fn(75, 75, |row, column| {
        parts(row)
            .into_iter()
            .flat_map(|a| parts(column).into_iter().map(move |b| dense(a, b)))
            .sum()
    });
    let error = invert(Kernels::detect(), &matrix, &diagonal(&matrix)).unwrap_err();
    assert_eq!(error, Error::Singular { parameter: 70, aliases: vec![3, 66] });
}

#[test]
fn a_pivot_is_judged_against_its_scale() {
    let inverse_of = |value: f64, scale: f64| {
        let matrix = Table::from_fn(1, 1, |_, _| value);
        invert(Kernels::detect(), &matrix, &[scale]).map(|inverse| inverse[0][0])
    };
    assert_close(inverse_of(2.0, 1e12).unwrap(), 0.5);
    for value in [0.5, 0.0, -2.0, f64::NAN, f64::INFINITY] {
        assert_eq!(inverse_of(value, 1e12), Err(Error::Singular { parameter: 0, aliases: vec![] }));
    }
}
