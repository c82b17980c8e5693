//! The chance of being uncensored.

use super::{assert_all_close, assert_close, cohort_of, runtime};
use crate::censoring::CensoringTies::{self, EventsAtRisk, EventsFirst};
use crate::censoring::{
    CensoringCovariates, CensoringFit, CensoringModel, CensoringWeights, GroupedHazard,
};
use crate::data::{Cohort, Labels};
use crate::kernels::Table;
use crate::solver::{Control, Ending, maximise};

/// An event at 0, an event tied with a censoring at both 1 and 2, and a censoring at 3.
fn six_rows() -> Cohort<'static> {
    cohort_of(&[0, 1, 1, 2, 2, 3], &[1, 0, 1, 0, 2, 0])
}

/// `W` at each time: the chance of being uncensored just before it.
fn levels(cohort: &Cohort, ties: CensoringTies, group: usize) -> Vec<f64> {
    let weights = CensoringWeights::new(cohort, ties);
    (0..4).map(|position| weights.at(&weights.segments[group], position)).collect()
}

#[test]
fn kaplan_meier_under_both_rules_for_ties() {
    // One of 5 is censored at 1, and one of 3 at 2. Without the tied events, of 4 and of 2.
    assert_all_close(&levels(&six_rows(), EventsAtRisk, 0), &[1.0, 1.0, 4.0 / 5.0, 8.0 / 15.0]);
    assert_all_close(&levels(&six_rows(), EventsFirst, 0), &[1.0, 1.0, 3.0 / 4.0, 3.0 / 8.0]);
}

#[test]
fn case_weights_count_in_kaplan_meier() {
    // A weight of 2 in 10 is censored at 1, and 1 in 5 at 2. Without the tied events, in 7 and 4.
    let cohort = Cohort { weight: Some(vec![9.0, 2.0, 3.0, 1.0, 1.0, 3.0].into()), ..six_rows() };
    assert_all_close(&levels(&cohort, EventsAtRisk, 0), &[1.0, 1.0, 4.0 / 5.0, 16.0 / 25.0]);
    assert_all_close(&levels(&cohort, EventsFirst, 0), &[1.0, 1.0, 5.0 / 7.0, 15.0 / 28.0]);
}

#[test]
fn each_group_has_its_own_estimate() {
    // Group 0 loses one of 3 at 1, or of 2 without the event. Group 1 loses one of 2 at 2.
    let groups = Labels { codes: Some(vec![1, 0, 0, 1, 0, 1].into()), count: 2 };
    let cohort = Cohort { censoring_group: groups, ..six_rows() };
    assert_all_close(&levels(&cohort, EventsAtRisk, 0), &[1.0, 1.0, 2.0 / 3.0, 2.0 / 3.0]);
    assert_all_close(&levels(&cohort, EventsFirst, 0), &[1.0, 1.0, 0.5, 0.5]);
    assert_all_close(&levels(&cohort, EventsFirst, 1), &[1.0, 1.0, 1.0, 0.5]);

    let model = CensoringModel::kaplan_meier(&cohort).unwrap();
    let weights = [0, 2, 4, 5].map(|row| model.weight(row, model.bin_until(row, 3)));
    assert_all_close(&weights, &[1.0, 1.0, 2.0, 2.0]);
}

#[test]
fn a_row_is_weighted_by_its_chance_of_lasting_until_it_leaves() {
    let cohort = six_rows();
    let model = CensoringModel::kaplan_meier(&cohort).unwrap();
    let weights = [0, 2, 4, 5].map(|row| model.weight(row, model.bin_until(row, 3)));
    assert_all_close(&weights, &[1.0, 1.0, 4.0 / 3.0, 8.0 / 3.0]);
    assert_close(model.tails(&[3])[0].1, 3.0 / 8.0);
}

#[test]
fn the_grouped_model_without_covariates_is_kaplan_meier() {
    let cohort = six_rows();
    let runtime = runtime(1);
    for (ties, expected) in [(EventsAtRisk, [0.8, 8.0 / 15.0]), (EventsFirst, [0.75, 0.375])] {
        let model =
            GroupedHazard::fitted(&runtime, &cohort, ties, &CensoringFit::default()).unwrap();
        let chances = [2, 3].map(|time| (-model.cumulative[model.bin_before(0, time)]).exp());
        assert_all_close(&chances, &expected);
    }
}

#[test]
fn the_grouped_model_of_two_arms_at_one_time_fits_their_shares() {
    // One of 4 is lost at x = 0, and three of 4 at x = 1. So exp(-h) = 3/4 and exp(-r h) = 1/4.
    let cohort = cohort_of(&[0, 1, 1, 1, 0, 0, 0, 1], &[0, 1, 1, 2, 0, 0, 0, 1]);
    let x = Table::from_fn(8, 1, |row, _| f64::from(row >= 4));
    let covariates = CensoringCovariates { values: x.values(), range: &[1.0] };
    let runtime = runtime(1);
    let mut model = GroupedHazard::new(&runtime, &cohort, EventsFirst, covariates).unwrap();
    let control = Control { max_iterations: 20, tolerance: 1e-13 };
    let found = maximise(runtime.kernels, &mut model, control).unwrap();
    assert_eq!(found.ending, Ending::Converged);
    assert_close(found.parameters[0].exp(), 0.25_f64.ln() / 0.75_f64.ln());
    assert_close(found.log_likelihood, 2.0 * (27.0_f64 / 256.0).ln());
    // By the delta method, for log(-log s) of a binomial share s of 4.
    let variance = |share: f64| (1.0 - share) / (4.0 * share * share.ln().powi(2));
    assert_close(found.inverse_information[0][0], variance(0.75) + variance(0.25));

    let fit = CensoringFit {
        covariates,
        coefficients: found.parameters,
        inverse_information: found.inverse_information,
    };
    let fitted = GroupedHazard::fitted(&runtime, &cohort, EventsFirst, &fit).unwrap();
    let model = CensoringModel::cox(&cohort, fitted, &[0, 1, 2, 3, 4, 5, 6, 7]).unwrap();
    let weights = [1, 7].map(|row| model.weight(row, model.bin_until(row, 2)));
    assert_all_close(&weights, &[4.0 / 3.0, 4.0]);
}
