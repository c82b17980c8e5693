//! The regression engine from Rust alone.

#![allow(clippy::disallowed_methods, clippy::disallowed_macros)]

use cuminc_core::Runtime;
use cuminc_core::censoring::CensoringTies;
use cuminc_core::data::Cohort;
use cuminc_core::kernels::{Kernels, Table, add_scaled};
use cuminc_core::regression::{Effects, Model};
use cuminc_core::risk_sets::{Block, Likelihood, RiskSets, Source, Sweep, Ties};
use cuminc_core::solver::Objective;

const FINE_GRAY: Likelihood =
    Likelihood { cause: 1, ties: Ties::Efron, censoring_ties: Some(CensoringTies::EventsAtRisk) };

#[test]
fn five_rows_in_closed_form() {
    // A competing event at 0, a censoring at 1 that leaves it weight 3/4, and a tie at 2.
    let cohort = Cohort {
        n_times: 4,
        n_causes: 2,
        exit: vec![0, 1, 2, 2, 3].into(),
        status: vec![2, 0, 1, 1, 0].into(),
        ..Cohort::default()
    };
    let covariates = Table::from_fn(5, 1, |row, _| [1.0, 0.0, 1.0, 0.0, 0.0][row]);
    let runtime = Runtime::new(1, Kernels::detect()).unwrap();
    let effects = Effects::constant(1);
    let mut model =
        Model::new(&runtime, &cohort, covariates.values(), &[1.0], FINE_GRAY, &effects, None)
            .unwrap();
    let found = model.evaluate(&[2.0_f64.ln()]).unwrap();

    // With r = 2, the two turns have totals 1.75 r + 2 and 1.25 r + 1.5.
    let (first, second): (f64, f64) = (3.5 / 5.5, 2.5 / 4.0);
    assert!((found.log_likelihood - (2.0_f64 / 5.5 / 4.0).ln()).abs() < 1e-14);
    assert!((found.score[0] - (1.0 - first - second)).abs() < 1e-14);
    let information = first * (1.0 - first) + second * (1.0 - second);
    assert!((found.information[0][0] - information).abs() < 1e-14);
}

#[test]
fn blocks_of_unsorted_rows_add_up_to_the_whole() {
    let rows: Vec<u32> = (0..1000).collect();
    let exit: Vec<u32> = rows.iter().map(|row| 1 + row * 7 % 23).collect();
    let cohort = Cohort {
        n_times: 24,
        n_causes: 2,
        entry: Some(rows.iter().map(|&row| row % 2 * exit[row as usize]).collect()),
        exit: exit.into(),
        status: rows.iter().map(|row| (row % 3) as u16).collect(),
        weight: Some(rows.iter().map(|&row| 1.5 + f64::from(row).cos()).collect()),
        ..Cohort::default()
    };
    let covariates = Table::from_fn(1000, 2, |row, column| ((row * (column + 2)) as f64).sin());
    let runtime = Runtime::new(2, Kernels::detect()).unwrap();
    let sets = RiskSets::new(&cohort, FINE_GRAY).unwrap();
    let sums_of = |range: std::ops::Range<usize>| {
        let part = cohort.take(&rows[range.clone()]);
        let mut block =
            Block::new(&sets, &part, Source::Packed(covariates.tile(range), 2)).unwrap();
        block.sums(&runtime, &sets, &[0.3, -0.2, 0.0, 0.0]).unwrap()
    };
    let mut merged = sums_of(400..1000);
    for mut other in [sums_of(0..0), sums_of(0..400)] {
        merged
            .parts()
            .into_iter()
            .zip(other.parts())
            .for_each(|(sum, part)| add_scaled(sum, 1.0, part));
    }
    let [merged, whole] =
        [merged, sums_of(0..1000)].map(|sums| Sweep::new(&runtime, &sets, sums, &(0..24)).unwrap());
    assert!((merged.log_denominator / whole.log_denominator - 1.0).abs() < 1e-13);
    assert!((merged.expected[1] - whole.expected[1]).abs() < 1e-11);
}
