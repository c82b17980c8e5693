//! The partial likelihood from the sweep of risk sets, on rows that are worked out by hand.
//!
//! The covariate is 0 or 1, so with `r = exp(β)` each risk set has a total `a r + b`. Its events,
//! of weight `d`, take `d log(a r + b)` off the log likelihood and `d p` off the score, and add
//! `d p (1 - p)` to the information, where `p = a r / (a r + b)`. Efron's rule makes a risk set of
//! each turn. A test lists `[d, a, b]` for each.
//!
//! | row    | 0         | 1        | 2     | 3     | 4     | 5        | 6        |
//! |--------|-----------|----------|-------|-------|-------|----------|----------|
//! | time   | 0         | 1        | 2     | 2     | 3     | 4        | 4        |
//! | status | competing | censored | event | event | event | censored | censored |
//! | x      | 1         | 0        | 1     | 0     | 1     | 0        | 0        |

use super::{all_kernels, assert_all_close, assert_close, cohort_of, runtime};
use crate::Runtime;
use crate::censoring::CensoringTies::{EventsAtRisk, EventsFirst};
use crate::data::{Cohort, Column, Covariates, Labels};
use crate::kernels::{Table, add_scaled};
use crate::regression::{Blockwise, Effects, Model, Node};
use crate::risk_sets::Ties::{self, Breslow, Efron};
use crate::risk_sets::{Block, Likelihood, RiskSets, Source, Sweep};
use crate::solver::Objective;

const X: [f64; 7] = [1.0, 0.0, 1.0, 0.0, 1.0, 0.0, 0.0];

fn seven_rows() -> Cohort<'static> {
    cohort_of(&[0, 1, 2, 2, 3, 4, 4], &[2, 0, 1, 1, 1, 0, 0])
}

fn cox(ties: Ties) -> Likelihood {
    Likelihood { cause: 1, ties, censoring_ties: None }
}

fn fine_gray(ties: Ties) -> Likelihood {
    Likelihood { censoring_ties: Some(EventsAtRisk), ..cox(ties) }
}

/// `observed` is the weight of the events with `x = 1`. A second covariate `2x`, with coefficient
/// 0, shows that each column is summed on its own.
#[track_caller]
fn check(cohort: &Cohort, likelihood: Likelihood, observed: f64, risk_sets: &[[f64; 3]]) {
    let covariates = Table::from_fn(7, 2, |row, column| X[row] * [1.0, 2.0][column]);
    let effects = Effects::constant(2);
    for kernels in all_kernels() {
        let runtime = Runtime::new(1, kernels).unwrap();
        let values = Source::Packed(covariates.values(), 2);
        let mut model =
            Model::new(&runtime, cohort, values, &[1.0, 2.0], likelihood, &effects, None).unwrap();
        for r in [1.0, 2.0, 0.3_f64] {
            let mut log_likelihood = observed * r.ln();
            let mut score = observed;
            let mut information = 0.0;
            for &[events, a, b] in risk_sets {
                let share = a * r / (a * r + b);
                log_likelihood -= events * (a * r + b).ln();
                score -= events * share;
                information += events * share * (1.0 - share);
            }
            let found = model.evaluate(&[r.ln(), 0.0]).unwrap();
            assert_close(found.log_likelihood, log_likelihood);
            assert_all_close(&found.score, &[score, 2.0 * score]);
            assert_all_close(
                &found.information.to_vec(),
                &[1.0, 2.0, 2.0, 4.0].map(|factor| factor * information),
            );
        }
    }
}

#[test]
fn cox_with_both_rules_for_ties() {
    // Rows 2 to 6 are at risk at 2, and rows 4 to 6 at 3. The second turn has half of the tie.
    check(&seven_rows(), cox(Breslow), 2.0, &[[2.0, 2.0, 3.0], [1.0, 1.0, 2.0]]);
    check(&seven_rows(), cox(Efron), 2.0, &[[1.0, 2.0, 3.0], [1.0, 1.5, 2.5], [1.0, 1.0, 2.0]]);
}

#[test]
fn fine_gray_keeps_a_competing_event_with_its_chance_of_being_uncensored() {
    // One of six is censored at 1.
    let kept = 5.0 / 6.0;
    let last = [1.0, 1.0 + kept, 2.0];
    check(&seven_rows(), fine_gray(Breslow), 2.0, &[[2.0, 2.0 + kept, 3.0], last]);
    check(
        &seven_rows(),
        fine_gray(Efron),
        2.0,
        &[[1.0, 2.0 + kept, 3.0], [1.0, 1.5 + kept, 2.5], last],
    );
}

#[test]
fn a_censoring_tied_with_the_competing_event_follows_its_rule() {
    // Row 1 is censored at 0: one of seven, or one of six if row 0 has left first.
    let cohort = Cohort { exit: vec![0, 0, 2, 2, 3, 4, 4].into(), ..seven_rows() };
    for (rule, kept) in [(EventsAtRisk, 6.0 / 7.0), (EventsFirst, 5.0 / 6.0)] {
        let likelihood = Likelihood { censoring_ties: Some(rule), ..cox(Breslow) };
        check(&cohort, likelihood, 2.0, &[[2.0, 2.0 + kept, 3.0], [1.0, 1.0 + kept, 2.0]]);
    }
}

#[test]
fn a_competing_event_is_kept_in_full_until_its_closing_time() {
    // Row 0 closes at 2, and the censored rows close when they leave, so nobody is lost.
    let cohort = Cohort { closing: Some(vec![5, 3, 9, 9, 9, 9, 9].into()), ..seven_rows() };
    check(&cohort, fine_gray(Breslow), 2.0, &[[2.0, 3.0, 3.0], [1.0, 1.0, 2.0]]);
}

#[test]
fn late_entrants_count_only_once_they_have_entered() {
    // Row 5 is at risk from 2 on, and row 4 from just after 2.
    let cohort = Cohort { entry: Some(vec![0, 0, 0, 0, 5, 4, 0].into()), ..seven_rows() };
    check(&cohort, cox(Breslow), 2.0, &[[2.0, 1.0, 3.0], [1.0, 1.0, 2.0]]);
    check(&cohort, cox(Efron), 2.0, &[[1.0, 1.0, 3.0], [1.0, 0.5, 2.5], [1.0, 1.0, 2.0]]);
    // One of 4 is censored at 1, one of 4 at risk at 2 has just entered, and one of 3 at 3. So
    // row 0 has weight (3/4) / (3/4) at 2, and that over 2/3 at 3.
    check(&cohort, fine_gray(Breslow), 2.0, &[[2.0, 2.0, 3.0], [1.0, 2.5, 2.0]]);
}

#[test]
fn sampling_weights_share_the_turns_and_frequency_weights_add_turns() {
    let mut cohort =
        Cohort { weight: Some(vec![2.0, 2.0, 3.0, 1.0, 2.0, 1.0, 1.0].into()), ..seven_rows() };
    let last = [2.0, 2.0, 2.0];
    check(&cohort, cox(Breslow), 5.0, &[[4.0, 5.0, 3.0], last]);
    // The tied events total 3r + 1, and have two turns.
    check(&cohort, cox(Efron), 5.0, &[[2.0, 5.0, 3.0], [2.0, 3.5, 2.5], last]);
    // A weight of 2 in 10 is censored at 1, which leaves row 0 with 2 × 0.8.
    check(&cohort, fine_gray(Breslow), 5.0, &[[4.0, 6.6, 3.0], [2.0, 3.6, 2.0]]);

    // As copies they have four turns, and row 4 is a tie of two.
    cohort.frequency = true;
    let at_two = [[1.0, 5.0, 3.0], [1.0, 4.25, 2.75], [1.0, 3.5, 2.5], [1.0, 2.75, 2.25]];
    let at_three = [[1.0, 2.0, 2.0], [1.0, 1.0, 2.0]];
    check(&cohort, cox(Efron), 5.0, &[&at_two[..], &at_three].concat());
}

#[test]
fn strata_have_risk_sets_of_their_own() {
    // Rows 2 and 5 are at risk in the first. In the second, rows 3, 4 and 6, and then 4 and 6.
    let strata = Labels { codes: Some(vec![0, 0, 0, 1, 1, 0, 1].into()), count: 2 };
    let mut cohort = Cohort { stratum: strata.clone(), ..seven_rows() };
    let with_kept = |kept: f64| [[1.0, 1.0 + kept, 1.0], [1.0, 1.0, 2.0], [1.0, 1.0, 1.0]];
    check(&cohort, cox(Efron), 2.0, &with_kept(0.0));
    check(&cohort, fine_gray(Efron), 2.0, &with_kept(5.0 / 6.0));
    // Within the first stratum, one of three is censored at 1.
    cohort.censoring_group = strata;
    check(&cohort, fine_gray(Efron), 2.0, &with_kept(2.0 / 3.0));
}

#[test]
fn an_offset_multiplies_a_relative_hazard() {
    let offset = vec![0.0, 0.0, 0.0, 0.0, 0.0, 3.0_f64.ln(), 0.0];
    let cohort = Cohort { offset: Some(offset.into()), ..seven_rows() };
    check(&cohort, cox(Breslow), 2.0, &[[2.0, 2.0, 5.0], [1.0, 1.0, 4.0]]);
}

#[test]
fn the_first_pass_over_a_block_gives_the_likelihood_and_the_baseline() {
    // Row 4 has weight 2 and offset log 3. With r = 2, the turns have totals 17 and 15.5, and
    // then 14, of which the rows with x = 1 have 14, 13 and 12.
    let cohort = Cohort {
        weight: Some(vec![1.0, 1.0, 1.0, 1.0, 2.0, 1.0, 1.0].into()),
        offset: Some(vec![0.0, 0.0, 0.0, 0.0, 3.0_f64.ln(), 0.0, 0.0].into()),
        ..seven_rows()
    };
    let covariates = Covariates::new(7, vec![(Column::Double(&X), 1)]).unwrap();
    let runtime = runtime(1);
    let effects = Effects::constant(1);
    let parameters = [2.0_f64.ln()];
    let nodes = Node::direct(&effects, &parameters, 0..1);
    let passes =
        Blockwise::new(&runtime, &cohort, cox(Efron), &effects, &parameters, &nodes).unwrap();
    let mut block = passes.block(&cohort, Source::Given(&covariates, &[0.0])).unwrap();
    let sums = passes.sums(&mut block).unwrap();
    let observed = passes.observed(&block);
    let miss = |change: f64| {
        // From here to elsewhere, the forecast is off by the first order of the change.
        let forecast = passes.forecast(&sums, &[parameters[0] + change], false).unwrap();
        passes.sweep(&sums, &observed, &forecast).unwrap()
    };
    let means = [f64::midpoint(14.0 / 17.0, 13.0 / 15.5), 12.0 / 14.0];
    assert_close(miss(0.1).scale, f64::midpoint((-0.1 * means[0]).exp(), (-0.1 * means[1]).exp()));
    let swept = miss(0.0);
    assert_close(swept.largest_miss, 0.0);
    assert_close(swept.log_likelihood, (2.0_f64 / 17.0 / 15.5 * (6.0 / 14.0) * (6.0 / 14.0)).ln());
    assert_close(swept.score[0], 3.0 - 14.0 / 17.0 - 13.0 / 15.5 - 2.0 * 12.0 / 14.0);
    assert_all_close(&swept.baseline.hazard, &[1.0 / 17.0 + 1.0 / 15.5, 2.0 / 14.0]);
}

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
    let runtime = runtime(1);
    let effects = Effects::constant(1);
    let mut model = Model::new(
        &runtime,
        &cohort,
        Source::Packed(covariates.values(), 1),
        &[1.0],
        fine_gray(Efron),
        &effects,
        None,
    )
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
    let runtime = runtime(2);
    let sets = RiskSets::new(&cohort, fine_gray(Efron)).unwrap();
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
        [merged, sums_of(0..1000)].map(|sums| Sweep::new(&runtime, &sets, sums).unwrap());
    assert!((merged.log_denominator / whole.log_denominator - 1.0).abs() < 1e-13);
    assert!((merged.expected[1] - whole.expected[1]).abs() < 1e-11);
}
