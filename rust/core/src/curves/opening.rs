//! How each group's follow-up begins under delayed entry.

use crate::data::{CENSORED, Cohort, Points};
use crate::kernels::tally;

/// A group has filled once so many are at risk, or half as many as it ever has.
const FILLED: f64 = 10.0;
/// Its early rate is that of so many first events.
const EARLY_EVENTS: f64 = 10.0;

/// Times are infinite for a group without rows. Events are of any cause, and people are counted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Opening {
    pub first_time: f64,
    pub filled_time: f64,
    pub early_rate: f64,
    /// Nelson and Aalen's sum from when the group has filled until half its events, and its variance.
    pub hazard: f64,
    pub variance: f64,
}

/// By group, for a cohort with entry on the grid `times`. Nobody is at risk before `origin`.
pub fn openings(cohort: &Cohort, times: &[f64], origin: f64) -> Vec<Opening> {
    let (n_rows, groups) = (cohort.n_rows(), &cohort.stratum);
    let entry = |row: usize| cohort.entry.as_ref().map_or(0, |entry| entry[row] / 2);
    let points = Points::new((groups.count, cohort.n_times), 2 * n_rows, |item| {
        let row = item / 2;
        (
            cohort.is_active(row),
            groups.of(row),
            if item % 2 == 0 { entry(row) } else { cohort.exit[row] },
        )
    });
    // By point: those who enter, those who leave without an event, and those with one.
    let moves = tally(2 * n_rows, 3 * points.n_points() + 3, |item| {
        let row = item / 2;
        let status = cohort.status[row];
        let event = (status != CENSORED) & (usize::from(status) <= cohort.n_causes);
        let (position, kind) = if item % 2 == 0 {
            (entry(row), 0)
        } else {
            (cohort.exit[row], 1 + usize::from(event))
        };
        let heads = if cohort.is_active(row) { cohort.heads_of(row) } else { 0.0 };
        (3 * points.rank(groups.of(row), position) + kind, heads)
    });
    let moves = moves.as_chunks::<3>().0;
    let of_group = |group: usize| {
        let own = points.of(group);
        let times =
            points.positions()[own.clone()].iter().map(|&at| times[at as usize].max(origin));
        Opening::new(times, &moves[own])
    };
    (0..groups.count).map(of_group).collect()
}

impl Opening {
    fn new(times: impl Iterator<Item = f64>, moves: &[[f64; 3]]) -> Self {
        let (mut at_risk, mut most, mut all_events) = (0.0, 0.0_f64, 0.0);
        for [entering, censored, events] in moves {
            at_risk += entering - censored - events;
            most = most.max(at_risk);
            all_events += events;
        }
        let mut found = Self {
            first_time: f64::INFINITY,
            filled_time: f64::INFINITY,
            early_rate: 0.0,
            hazard: 0.0,
            variance: 0.0,
        };
        let (mut at_risk, mut seen, mut person_time, mut before) = (0.0, 0.0, 0.0, 0.0);
        for (time, &[entering, censored, events]) in times.zip(moves) {
            found.first_time = found.first_time.min(time);
            person_time += at_risk * (time - before);
            if seen < EARLY_EVENTS && events > 0.0 && person_time > 0.0 {
                found.early_rate = (seen + events) / person_time;
            }
            if found.filled_time < time && 2.0 * seen < all_events && at_risk > 0.0 {
                found.hazard += events / at_risk;
                found.variance += events / (at_risk * at_risk);
            }
            seen += events;
            at_risk += entering - censored - events;
            before = time;
            if at_risk >= FILLED.min(most / 2.0) {
                found.filled_time = found.filled_time.min(time);
            }
        }
        found
    }
}
