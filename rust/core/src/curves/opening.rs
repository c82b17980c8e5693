//! How each group's follow-up begins under delayed entry.

use crate::data::{CENSORED, Cohort, Points};
use crate::kernels::tally;
use crate::lists::Collects;

/// A group has filled once so many are at risk, or half as many as it ever has.
const FILLED: f64 = 10.0;
/// One that starts with fewer must also have expected so many events, or reach this share of its
/// most. While it grows from nothing, the events that carry most of the variance rarely occur.
const RAMP_EVENTS: f64 = 0.5;
const RAMP_SHARE: f64 = 0.2;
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
    let n_rows = cohort.n_rows();
    let groups = &cohort.stratum;
    let entry = |row: usize| cohort.entry.as_ref().map_or(0, |entry| entry[row] / 2);
    let points = Points::new(groups.count, cohort.n_times, 2 * n_rows, |item| {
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
        let positions = points.positions()[own.clone()].iter();
        let times: Vec<f64> = positions.map(|&at| times[at as usize].max(origin)).collect_vec();
        Opening::new(origin, &times, &moves[own])
    };
    (0..groups.count).map(of_group).collect_vec()
}

/// A group at one of its times.
struct Moment {
    time: f64,
    /// At risk up to this time, and after it.
    before: f64,
    after: f64,
    events: f64,
    earlier_events: f64,
    person_time: f64,
}

fn moments(times: &[f64], moves: &[[f64; 3]]) -> impl Iterator<Item = Moment> {
    let mut at_risk = 0.0;
    let mut seen = 0.0;
    let mut person_time = 0.0;
    let mut previous = 0.0;
    times.iter().zip(moves).map(move |(&time, &[entering, censored, events])| {
        let before = at_risk;
        let earlier_events = seen;
        person_time += at_risk * (time - previous);
        at_risk += entering - censored - events;
        seen += events;
        previous = time;
        Moment { time, before, after: at_risk, events, earlier_events, person_time }
    })
}

impl Opening {
    fn new(origin: f64, times: &[f64], moves: &[[f64; 3]]) -> Self {
        let mut most = 0.0_f64;
        let mut at_origin = 0.0;
        let mut all_events = 0.0;
        let mut early_rate = 0.0;
        for now in moments(times, moves) {
            most = most.max(now.after);
            all_events += now.events;
            if now.time <= origin {
                at_origin = now.after;
            }
            if now.earlier_events < EARLY_EVENTS && now.events > 0.0 && now.person_time > 0.0 {
                early_rate = all_events / now.person_time;
            }
        }
        let enough = FILLED.min(most / 2.0);
        let filled = |now: &Moment| {
            let grown =
                now.person_time * early_rate >= RAMP_EVENTS || now.after >= RAMP_SHARE * most;
            now.after >= enough && (at_origin >= enough || grown)
        };
        let filled_time = moments(times, moves).find(filled).map_or(f64::INFINITY, |now| now.time);
        let mut hazard = 0.0;
        let mut variance = 0.0;
        for now in moments(times, moves) {
            if filled_time < now.time && 2.0 * now.earlier_events < all_events && now.before > 0.0 {
                hazard += now.events / now.before;
                variance += now.events / (now.before * now.before);
            }
        }
        let first_time = times.first().copied().unwrap_or(f64::INFINITY);
        Self { first_time, filled_time, early_rate, hazard, variance }
    }
}
