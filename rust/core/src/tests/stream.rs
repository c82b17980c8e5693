//! Fits without tables, against those with them.

use super::{all_kernels, cohort_of, runtime};
use crate::Runtime;
use crate::censoring::CensoringTies::{EventsAtRisk, EventsFirst};
use crate::data::{Cohort, Column, Covariates, Labels, time_order};
use crate::kernels::{Kernels, mix};
use crate::regression::{Effects, Fitted, Regression};
use crate::risk_sets::Ties::{Breslow, Efron};
use crate::risk_sets::{Likelihood, Source, Stream};
use crate::solver::Control;

const ROWS: usize = 9000;

/// A number from 0 up to `end`, the same for the same row and `topic`.
fn draw(row: usize, topic: u64, end: u32) -> u32 {
    (mix(mix(row as u64 + 1) ^ topic) % u64::from(end)) as u32
}

fn numbers(topic: u64, low: f64) -> Vec<f64> {
    (0..ROWS).map(|row| low + f64::from(draw(row, topic, 1000)) / 1000.0).collect()
}

fn labels(topic: u64, count: u32) -> Labels<'static> {
    let codes: Vec<u32> = (0..ROWS).map(|row| draw(row, topic, count)).collect();
    Labels { codes: Some(codes.into()), count: count as usize }
}

/// A tenth of the rows share one time, which then spans several tiles.
fn cohort(n_times: u32) -> Cohort<'static> {
    let exit_of = |row| if draw(row, 1, 10) == 0 { n_times / 2 } else { draw(row, 2, n_times) };
    let exit: Vec<u32> = (0..ROWS).map(exit_of).collect();
    let status: Vec<u16> = (0..ROWS).map(|row| draw(row, 3, 3) as u16).collect();
    cohort_of(&exit, &status)
}

/// The first three columns are dense, and the others mostly 0.
fn covariates(cohort: &Cohort, columns: usize) -> Vec<f64> {
    let value = |row: usize, column: usize| match column {
        0 => f64::from(cohort.status[row] == 1) + f64::from(draw(row, 4, 300)) / 50.0,
        1 | 2 => f64::from(draw(row, 4 + column as u64, 100)) / 10.0,
        _ => f64::from(draw(row, 7, 30) as usize == column),
    };
    (0..ROWS * columns).map(|at| value(at / columns, at % columns)).collect()
}

#[track_caller]
fn assert_alike(found: &[f64], expected: &[f64]) {
    let size = expected.iter().fold(0.0, |size: f64, value| size.max(value.abs()));
    let close = |(found, expected): (&f64, &f64)| (found - expected).abs() <= 1e-11 * size;
    assert!(found.len() == expected.len() && found.iter().zip(expected).all(close));
}

#[track_caller]
fn assert_same_fit(found: &Fitted, expected: &Fitted) {
    let results = |fitted: &Fitted| {
        [
            fitted.solution.parameters.clone(),
            fitted.solution.inverse_information.to_vec(),
            vec![fitted.solution.log_likelihood, fitted.solution.null_log_likelihood],
            vec![fitted.solution.score_statistic],
            vec![fitted.n_events],
            fitted.baseline.hazard.clone(),
            fitted.score_variance.as_ref().unwrap().to_vec(),
        ]
    };
    for (found, expected) in results(found).iter().zip(&results(expected)) {
        assert_alike(found, expected);
    }
}

#[track_caller]
fn check_in(order: &[u32], cohort: &Cohort, likelihood: Likelihood, columns: usize, by: Kernels) {
    let values = covariates(cohort, columns);
    let given = Covariates::new(ROWS, vec![(Column::Double(&values), columns)]).unwrap();
    let runtime = Runtime::new(2, by).unwrap();
    runtime.run(|| {
        let packed = given.pack(by, order, true).unwrap();
        assert_eq!(packed.sparse.is_some(), columns > 15);
        let regression = Regression {
            cohort: &cohort.take(order),
            covariates: Source::of(&packed),
            column_range: &packed.range,
            likelihood,
            effects: &Effects::constant(columns),
            censoring: None,
        };
        let control = Control { max_iterations: 30, tolerance: 1e-12 };
        let stream = Stream::new(regression.cohort, regression.covariates, likelihood);
        let found = regression.fit_stream(&runtime, &stream.unwrap().unwrap(), control, true);
        let expected = regression.fit_by_tables(&runtime, control, true);
        assert_same_fit(&found.unwrap(), &expected.unwrap());
    });
}

#[track_caller]
fn check(cohort: &Cohort, likelihood: Likelihood) {
    check_in(&time_order(cohort), cohort, likelihood, 5, Kernels::detect());
}

const COX: Likelihood = Likelihood { cause: 1, ties: Efron, censoring_ties: None };
const FINE_GRAY: Likelihood =
    Likelihood { cause: 1, ties: Breslow, censoring_ties: Some(EventsAtRisk) };

#[test]
fn both_models_and_rules_agree_with_few_ties_and_with_many() {
    for n_times in [3, 2000, 1_000_000] {
        for ties in [Breslow, Efron] {
            check(&cohort(n_times), Likelihood { ties, ..COX });
            check(&cohort(n_times), Likelihood { ties, ..FINE_GRAY });
        }
    }
}

#[test]
fn every_width_agrees_in_both_instruction_sets() {
    let cohort = cohort(20_000);
    for kernels in all_kernels() {
        for columns in [1, 9, 13, 22] {
            let likelihood = Likelihood { ties: Efron, ..FINE_GRAY };
            check_in(&time_order(&cohort), &cohort, likelihood, columns, kernels);
        }
    }
}

#[test]
fn the_rough_pass_has_the_same_score_and_a_little_more_information() {
    let weighted = Cohort { weight: Some(numbers(8, 0.2).into()), ..cohort(200_000) };
    let order = time_order(&weighted);
    let values = covariates(&weighted, 22);
    let given = Covariates::new(ROWS, vec![(Column::Double(&values), 22)]).unwrap();
    let packed = given.pack(Kernels::detect(), &order, true).unwrap();
    let sorted = weighted.take(&order);
    let runtime = runtime(2);
    for likelihood in [COX, Likelihood { ties: Efron, ..FINE_GRAY }] {
        let stream = Stream::new(&sorted, Source::of(&packed), likelihood).unwrap().unwrap();
        let coefficients: Vec<f64> = (0..24).map(|at| 0.1 * f64::from(at < 22)).collect();
        let mut swept = stream.sweep(&runtime, &coefficients, None, None).unwrap();
        let rough = stream.subtracted_roughly(&runtime, &swept).unwrap();
        let exact = stream.subtracted(&runtime, &mut swept).unwrap();
        assert_alike(&rough.expected, &exact.expected);
        for at in 0..22 {
            let excess = exact.mean_products[at][at] - rough.mean_products[at][at];
            assert!((0.0..0.01 * exact.curvature[at][at]).contains(&excess));
        }
    }
}

#[test]
fn weights_offsets_and_clusters_agree() {
    let weighted = Cohort {
        weight: Some(numbers(8, 0.2).into()),
        offset: Some(numbers(9, -0.5).into()),
        ..cohort(20_000)
    };
    let clustered = Cohort { cluster: labels(10, 70), ..weighted.clone() };
    for cohort in [weighted, clustered] {
        check(&cohort, COX);
        check(&cohort, FINE_GRAY);
    }
}

#[test]
fn strata_agree_though_some_are_empty_or_have_no_events() {
    for count in [3, 2500] {
        check(&Cohort { stratum: labels(11, count), ..cohort(20_000) }, COX);
    }
}

#[test]
fn events_that_leave_before_a_tied_censoring_must_come_before_it() {
    let cohort = cohort(2000);
    let likelihood = Likelihood { censoring_ties: Some(EventsFirst), ..FINE_GRAY };
    let mut order = time_order(&cohort);
    order.sort_by_key(|&row| (cohort.exit[row as usize], cohort.status[row as usize]));
    let values = vec![0.0; 4 * ROWS];
    let censored_first = cohort.take(&order);
    assert!(
        Stream::new(&censored_first, Source::Packed(&values, 1), likelihood).unwrap().is_none()
    );
    order.sort_by_key(|&row| (cohort.exit[row as usize], cohort.status[row as usize] == 0));
    check_in(&order, &cohort, likelihood, 5, Kernels::detect());
}
