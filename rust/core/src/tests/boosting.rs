//! Boosting's gradients and trees, on cases small enough to work out by hand.

use crate::Runtime;
use crate::boosting::{Ensemble, Features, Folds, Scores, Start, Trees};
use crate::data::Cohort;
use crate::kernels::{Kernels, NONE};
use crate::risk_sets::{Likelihood, Ties};

fn assert_near(found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-12), "{found:?}");
}

#[test]
fn each_period_counts_with_its_multiplier() {
    let cohort = Cohort {
        n_times: 3,
        n_causes: 1,
        exit: vec![0, 1, 2].into(),
        status: vec![1, 1, 0].into(),
        ..Cohort::default()
    };
    let likelihood = Likelihood { cause: 1, ties: Ties::Breslow, censoring_ties: None };
    let scores = Scores { values: &[0.0; 3], multipliers: &[1.0, -2.0], count: 1 };
    let runtime = Runtime::new(2, Kernels::portable()).unwrap();
    let round = runtime.run(|| {
        Folds::new(&cohort, likelihood, &[0, 1], &[NONE; 3], 1)?.round(&runtime, &scores, 0)
    });
    // Three rows share the first event, and two the second.
    let round = round.unwrap();
    let third = 1.0 / 3.0;
    assert_near(&round.gradient, &[third - 1.0, third - 2.0 * (0.5 - 1.0), third - 2.0 * 0.5]);
    assert_near(&round.hessian, &[third, third + 2.0, third + 2.0]);
}

#[test]
fn two_features_share_their_interaction_equally() {
    // Only rows with both features above 0 are high, and they are a quarter of all.
    let trees = Trees {
        starts: &[0, 5],
        score: &[0],
        feature: &[0, 1, NONE, NONE, NONE],
        value: &[0.0, 0.0, -1.0, -1.0, 3.0],
        left: &[2, 3, 0, 0, 0],
        right: &[1, 4, 0, 0, 0],
        missing_left: &[0; 5],
        cover: &[4.0, 2.0, 2.0, 1.0, 1.0],
        set_starts: &[0; 6],
        sets: &[],
    };
    let flat = || Start { knots: &[0.0], values: &[0.0], if_missing: 0.0 };
    let ensemble = Ensemble { starts: vec![flat(), flat()], trees, n_scores: 1 };
    let features = Features { values: &[1.0, f64::NAN, -1.0, 1.0], width: 2 };
    let runtime = Runtime::new(1, Kernels::portable()).unwrap();
    assert_near(&runtime.run(|| ensemble.scores(&runtime, &features)).unwrap(), &[3.0, -1.0]);
    let parts = runtime.run(|| ensemble.contributions(&runtime, &features, 0)).unwrap();
    assert_near(&parts, &[1.5, 1.5, -1.5, 0.5]);
}
