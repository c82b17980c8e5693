//! The windows of time over which a row's predicted risk is taken in one step.

use crate::data::{CENSORED, Cohort};
use crate::lists::{Collects, Grows, joined};
use crate::prediction::{Hazards, Query};

/// There are as many windows as keep rows × windows below this, so that more rows never take less
/// time. If those are enough to give each event time its own, the results are exact.
const ROW_WINDOWS: usize = 30_000_000;

/// Windows that all strata share.
pub struct Edges {
    /// The last time of each.
    pub times: Vec<f64>,
    /// The number of grid times up to each edge.
    pub counts: Vec<u32>,
    /// Where in a window its censorings fall, from 0 at the start to 1 after all its events.
    pub lateness: Vec<f64>,
}

/// A time at which rows leave.
struct Exit {
    time: f64,
    rows: usize,
    has_events: bool,
}

impl Edges {
    /// There are at least `fewest` windows over all follow-up, unless fewer are exact.
    pub fn new(
        grid: &[f64],
        cohort: &Cohort,
        hazards: &Hazards,
        query: &Query,
        fewest: usize,
    ) -> Self {
        let mut exits =
            grid.iter().map(|&time| Exit { time, rows: 0, has_events: false }).collect_vec();
        for (&exit, &status) in cohort.exit.iter().zip(&*cohort.status) {
            exits[exit as usize].rows += 1;
            exits[exit as usize].has_events |= status != CENSORED;
        }
        // The grid may have times at which only rows that take no part leave.
        exits.retain(|exit| exit.rows > 0);
        let wanted = (ROW_WINDOWS / cohort.n_rows().max(1)).max(fewest);
        let exact = exits.iter().filter(|exit| exit.has_events).count() <= wanted;

        // An exact window runs from one event time until the next. Others hold equal numbers of exits.
        let quota = cohort.n_rows().div_ceil(wanted);
        let mut times = joined(&[query.times, hazards.period_ends]);
        let mut held = 0;
        for (exit, next) in exits.iter().zip(exits.iter().skip(1)) {
            held += exit.rows;
            let ends = if exact { next.has_events } else { held >= quota || next.rows >= quota };
            if ends {
                times.add(exit.time);
                held = 0;
            }
        }
        times.add_all(exits.last().map(|exit| exit.time));
        times.retain(|&time| {
            query.start < time && query.times.last().is_some_and(|&last| time <= last)
        });
        times.sort_unstable_by(f64::total_cmp);
        times.dedup();

        let count = |&edge: &f64| grid.partition_point(|&time| time <= edge) as u32;
        let mut passed = 0;
        let lateness = times.iter().map(|&edge| {
            let own = exits[passed..].partition_point(|exit| exit.time <= edge);
            passed += own;
            if own > 1 && !exact { 0.5 } else { 1.0 }
        });
        Self {
            lateness: lateness.collect_vec(),
            counts: times.iter().map(count).collect_vec(),
            times,
        }
    }

    /// The window in which a row leaves; their number if it outlasts them.
    pub fn window_of(&self, exit: u32) -> usize {
        self.counts.partition_point(|&count| count <= exit)
    }
}
