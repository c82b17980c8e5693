//! Tests against closed forms and plain loops. They are one binary with the library, which is
//! then compiled only once.

mod boosting;
mod censoring;
mod floors;
mod grid;
mod kernels;
mod risk_sets;
mod solver;
mod stream;
mod tally;

use crate::Runtime;
use crate::data::Cohort;
use crate::kernels::Kernels;

fn all_kernels() -> [Kernels; 3] {
    [Kernels::detect(), Kernels { widest: false, ..Kernels::detect() }, Kernels::portable()]
}

fn runtime(threads: usize) -> Runtime {
    Runtime::new(threads, Kernels::detect()).unwrap()
}

/// Rows with two causes, on a grid that ends at the last exit.
fn cohort_of(exit: &[u32], status: &[u16]) -> Cohort<'static> {
    Cohort {
        n_times: exit.iter().max().map_or(0, |&last| last as usize + 1),
        n_causes: 2,
        exit: exit.to_vec().into(),
        status: status.to_vec().into(),
        ..Cohort::default()
    }
}

#[track_caller]
fn assert_close(found: f64, expected: f64) {
    assert!((found - expected).abs() <= 1e-12, "{found} is not {expected}");
}

#[track_caller]
fn assert_all_close(found: &[f64], expected: &[f64]) {
    let close =
        found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() <= 1e-12);
    assert!(close && found.len() == expected.len(), "{found:?} is not {expected:?}");
}
