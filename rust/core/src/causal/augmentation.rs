//! What the outcome model adds for the follow-up that censoring takes away.
//!
//! Let `D(t)` be a row's censoring weight at `t`: 0 once it is censored, and constant after an
//! event. The row's weighted outcome gains `Σ Q(t) (D(t-) - D(t))`, with `Q(t)` its predicted risk
//! given that it is event-free at `t`. If the censoring model is right this has mean 0 for any `Q`,
//! so holding `Q` constant over a window of times costs no consistency.

use crate::censoring::{CensoringModel, CensoringTape};
use crate::data::{CENSORED, Cohort};
use crate::lists::{Collects, Grows, joined};
use crate::prediction::{Hazards, Query, Tape};

/// Each time has its own window while rows × times is below this.
const EXACT_BUDGET: usize = 30_000_000;

/// Windows that all strata share.
pub struct Edges {
    pub times: Vec<f64>,
    /// The number of grid times up to each edge.
    counts: Vec<u32>,
    /// Where in a window its censorings fall, as the share of `R` at its end in `Q`. At a single
    /// time they follow the events; otherwise they are spread among them.
    lateness: Vec<f64>,
}

impl Edges {
    /// Windows that hold equal numbers of exits, and at least `fewest` of them over all follow-up.
    pub fn new(
        grid: &[f64],
        cohort: &Cohort,
        hazards: &Hazards,
        query: &Query,
        fewest: usize,
    ) -> Self {
        let wanted = (EXACT_BUDGET / cohort.n_rows().max(1)).max(fewest);
        // The grid may have times at which only rows that take no part leave.
        let mut exits = grid.iter().map(|&time| (time, 0)).collect_vec();
        cohort.exit.iter().for_each(|&exit| exits[exit as usize].1 += 1);
        exits.retain(|&(_, count)| count > 0);
        let quota = if exits.len() <= wanted { 1 } else { cohort.n_rows().div_ceil(wanted) };
        let mut times = joined(&[query.times, hazards.period_ends]);
        let mut held = 0;
        for (at, &(time, count)) in exits.iter().enumerate() {
            held += count;
            if held >= quota || exits.get(at + 1).is_some_and(|next| next.1 >= quota) {
                times.add(time);
                held = 0;
            }
        }
        times.retain(|&time| {
            query.start < time && query.times.last().is_some_and(|&last| time <= last)
        });
        times.sort_unstable_by(f64::total_cmp);
        times.dedup();
        let count = |&edge: &f64| grid.partition_point(|&time| time <= edge) as u32;
        let mut passed = 0;
        let lateness = times.iter().map(|&edge| {
            let own = exits[passed..].partition_point(|&(time, _)| time <= edge);
            passed += own;
            if own > 1 { 0.5 } else { 1.0 }
        });
        Self {
            lateness: lateness.collect_vec(),
            counts: times.iter().map(count).collect_vec(),
            times,
        }
    }
}

/// Where `scale` times the derivatives of a gain go: to `seeds`, for the outcome model, and to a
/// column of the censoring tape.
pub struct Destination<'a> {
    pub seeds: &'a mut Vec<f64>,
    pub censoring_tape: &'a mut CensoringTape,
    pub column: usize,
    pub scale: f64,
}

/// One row's censoring weights, by window, until it leaves.
#[derive(Default)]
pub struct Augmentation {
    row: usize,
    /// At the end of each window: the censoring model's bin, and `D`.
    weights: Vec<(usize, f64)>,
}

impl Augmentation {
    pub fn load(&mut self, edges: &Edges, cohort: &Cohort, censoring: &CensoringModel, row: usize) {
        self.row = row;
        self.weights.clear();
        for &count in &edges.counts {
            let bin = censoring.bin_until(row, count);
            let gone = cohort.exit[row] < count;
            let censored = gone && cohort.status[row] == CENSORED;
            self.weights.add((bin, if censored { 0.0 } else { censoring.weight(row, bin) }));
            if gone {
                break;
            }
        }
    }

    /// The gain at the tape's latest time.
    pub fn apply(
        &self,
        edges: &Edges,
        tape: &Tape,
        censoring: &CensoringModel,
        destination: &mut Destination,
    ) -> f64 {
        let Destination { ref mut seeds, ref mut censoring_tape, column, scale } = *destination;
        let windows = self.weights.len().min(tape.risk.len() - 1);
        seeds.resize_to(windows + 1, 0.0);
        let mut gain = 0.0;
        let mut before = 1.0;
        let mut later_risk = 0.0;
        let risk = |window: usize| {
            let late = edges.lateness[window];
            (1.0 - late) * tape.risk[window] + late * tape.risk[window + 1]
        };
        for (window, &(_, weight)) in self.weights[..windows].iter().enumerate() {
            let lost = before - weight;
            let late = edges.lateness[window];
            gain += lost * risk(window);
            seeds[window] += scale * lost * (1.0 - late);
            seeds[window + 1] += scale * lost * late;
            before = weight;
        }
        for (window, &(bin, weight)) in self.weights[..windows].iter().enumerate().rev() {
            let size = scale * weight * (later_risk - risk(window));
            censoring.record(censoring_tape, self.row, bin, column, size);
            later_risk = risk(window);
        }
        gain
    }
}
