//! The Aalen-Johansen estimator for any graph of states.
//!
//! Rows are stays. A cohort's strata are the states that they are spent in, and status `k + 1` is a
//! move to state `k`. The occupation `p` is multiplied at each time by `I + dA`, where `dA` holds
//! the observed transition hazards.
//!
//! A move from `j` to `k` at `u` has influence `p_j(u-) (B_k - B_j) / Y_j` on the result, where row
//! `j` of `B` is the result for someone in `j` just after `u`. `B` is found backwards from the
//! horizon, so each horizon costs one sweep and one pass over the stays.

use std::ops::Range;

use super::{Counts, Horizon, Measure};
use crate::data::{Buckets, Cohort};
use crate::error::require;
use crate::kernels::memory::{map_values, prefetch};
use crate::kernels::{NONE, Table, accelerated, add_scaled};
use crate::lists::{Collects, Copies, Grows, zeros};
use crate::variance::{Estimates, covariance};
use crate::{Result, Runtime};

/// How many stays ahead their rows of the tables are fetched.
const AHEAD: usize = 12;

/// A transition that was observed at some point.
struct Move {
    to: usize,
    hazard: f64,
}

/// The rows of the [`Influence`] tables that a stay reads, which are the same for every horizon.
#[derive(Clone, Copy)]
struct Stay {
    /// In `drift`: its first point, and the one after its exit.
    first: u32,
    after: u32,
    jump: u32,
    opening: u32,
}

/// The parts of the stays' influence on one horizon's result. Each table ends in a row of zeros.
struct Influence {
    /// By move.
    jumps: Table,
    /// By point, with a further row for each state: the expected influence from then on.
    drift: Table,
    /// By state: the influence of being in it at the start, if that distribution is estimated.
    opening: Table,
}

impl Influence {
    /// Writes a padded row for each of the first stays, as many as `out` holds.
    #[inline(always)]
    fn fill(&self, stays: &[Stay], out: &mut [f64]) {
        for (at, out) in out.chunks_exact_mut(self.drift.stride()).enumerate() {
            if let Some(upcoming) = stays.get(at + AHEAD) {
                prefetch(self.drift[upcoming.first as usize].as_ptr());
                prefetch(self.drift[upcoming.after as usize].as_ptr());
                prefetch(self.jumps[upcoming.jump as usize].as_ptr());
            }
            let stay = stays[at];
            let first = &self.drift[stay.first as usize][..out.len()];
            let after = &self.drift[stay.after as usize][..out.len()];
            let jump = &self.jumps[stay.jump as usize][..out.len()];
            let opening = &self.opening[stay.opening as usize][..out.len()];
            for column in 0..out.len() {
                out[column] = after[column] - first[column] + jump[column] + opening[column];
            }
        }
    }
}

pub struct MultiState<'a> {
    cohort: &'a Cohort<'a>,
    counts: Counts,
    /// The grid positions with a transition; and the state and point of each one's departures.
    pub positions: Vec<u32>,
    departures: Vec<(usize, usize)>,
    starts: Vec<usize>,
    /// By point: where its moves start.
    first_move: Vec<u32>,
    moves: Vec<Move>,
    /// The first row is the starting distribution, and the others follow `positions`.
    pub occupation: Table,
    /// The position of the first transition, or failing that of the first exit.
    start: u32,
    /// If the starting distribution is estimated: the weight at risk then.
    starting_weight: Option<f64>,
}

impl<'a> MultiState<'a> {
    /// Without an `initial` distribution, it is that of those at risk at the first transition.
    pub fn new(cohort: &'a Cohort<'a>, initial: Option<&[f64]>) -> Result<Self> {
        let n_states = cohort.stratum.count;
        require(
            cohort.n_causes == n_states && initial.is_none_or(|p| p.len() == n_states),
            "states must agree",
        )?;
        let counts = Counts::new(cohort)?;
        let mut first_move = [0].copy();
        let mut moves = Vec::new();
        let mut state_of = Vec::new();
        for state in 0..n_states {
            for point in counts.points.of(state) {
                let hazard = |to: usize| Move {
                    to,
                    hazard: counts.leaving(point, to as u16 + 1) / counts.at_risk[point],
                };
                moves.add_all((0..n_states).map(hazard).filter(|found| found.hazard > 0.0));
                first_move.add(moves.len() as u32);
                state_of.add(state);
            }
        }
        let position_of = |point: usize| counts.points.positions()[point] as usize;
        let moving = (0..state_of.len()).filter(|&point| counts.events[point] > 0.0);
        let mut positions = Vec::new();
        let mut departures = Vec::new();
        let mut starts = Vec::new();
        for point in Buckets::new(moving, cohort.n_times, position_of).into_rows() {
            let position = position_of(point as usize) as u32;
            let point = point as usize;
            if positions.last() != Some(&position) {
                positions.add(position);
                starts.add(departures.len());
            }
            departures.add((state_of[point], point));
        }
        starts.add(departures.len());
        let start = positions
            .first()
            .or_else(|| counts.points.positions().iter().min())
            .map_or(0, |&at| at);
        let occupation = Table::zeros(positions.len() + 1, n_states);
        let mut fit = Self {
            cohort,
            counts,
            positions,
            departures,
            starts,
            first_move,
            moves,
            occupation,
            start,
            starting_weight: None,
        };
        fit.begin(initial);
        fit.multiply_out();
        Ok(fit)
    }

    /// Whether a row is among those that the starting distribution is estimated from.
    fn starts(&self, row: usize) -> bool {
        self.cohort.first(row) <= self.start && self.start <= self.cohort.exit[row]
    }

    fn begin(&mut self, initial: Option<&[f64]>) {
        let mut weights = initial.map_or(zeros(self.cohort.stratum.count), Copies::copy);
        if initial.is_none() {
            for row in self.cohort.active_rows().filter(|&row| self.starts(row)) {
                weights[self.cohort.stratum.of(row)] += self.cohort.weight_of(row);
            }
            self.starting_weight = Some(weights.iter().sum());
        }
        add_scaled(&mut self.occupation[0], 1.0 / self.starting_weight.unwrap_or(1.0), &weights);
    }

    fn moves_at(&self, point: usize) -> Range<usize> {
        self.first_move[point] as usize..self.first_move[point + 1] as usize
    }

    fn multiply_out(&mut self) {
        let stride = self.occupation.stride();
        for time in 0..self.positions.len() {
            let (earlier, later) = self.occupation.values_mut().split_at_mut((time + 1) * stride);
            let before = &earlier[time * stride..];
            let after = &mut later[..stride];
            after.copy_from_slice(before);
            let departures = &self.departures[self.starts[time]..self.starts[time + 1]];
            for &(state, point) in departures {
                after[state] *= (self.counts.at_risk[point] - self.counts.events[point])
                    / self.counts.at_risk[point];
            }
            for &(state, point) in departures {
                let own = self.first_move[point] as usize..self.first_move[point + 1] as usize;
                for found in &self.moves[own] {
                    after[found.to] += before[state] * found.hazard;
                }
            }
        }
    }

    /// By horizon: each state's occupation then, or the time spent in it from `origin` until then,
    /// and their robust covariance.
    pub fn measures(
        &self,
        runtime: &Runtime,
        measure: Measure,
        times: &[f64],
        origin: f64,
        horizons: &[Horizon],
    ) -> Result<Vec<Estimates>> {
        if horizons.is_empty() {
            return Ok(Vec::new());
        }
        let cohort = self.cohort;
        let stays = map_values(&cohort.exit, |row, _| self.stay(row));
        let at = |&horizon: &Horizon| {
            let (estimate, influence) = self.sweep_back(measure, times, origin, horizon);
            let covariance = covariance(runtime, cohort, estimate.len(), &|rows, out| {
                accelerated!(influence.fill(&stays[rows.start..], out));
            })?;
            Ok(Estimates { estimate, covariance })
        };
        horizons.iter().map(at).try_collect_vec()
    }

    fn stay(&self, row: usize) -> Stay {
        let cohort = self.cohort;
        let no_jump = self.moves.len() as u32;
        let no_opening = cohort.stratum.count as u32;
        if !cohort.is_active(row) {
            return Stay { first: 0, after: 0, jump: no_jump, opening: no_opening };
        }
        let state = cohort.stratum.of(row);
        let exit = self.counts.exit_point(cohort, row);
        let to = u32::from(cohort.status[row]).checked_sub(1).unwrap_or(NONE) as usize;
        let jump = self.moves_at(exit).find(|&at| self.moves[at].to == to);
        Stay {
            first: (self.counts.first_point(cohort, row) + state) as u32,
            after: (exit + state + 1) as u32,
            jump: jump.map_or(no_jump, |at| at as u32),
            opening: if self.starts(row) { state as u32 } else { no_opening },
        }
    }

    /// The estimate at a horizon, and the influence on it.
    fn sweep_back(
        &self,
        measure: Measure,
        times: &[f64],
        origin: f64,
        horizon: Horizon,
    ) -> (Vec<f64>, Influence) {
        let n_states = self.cohort.stratum.count;
        let time_at = |time: usize| times[self.positions[time] as usize];
        let last =
            (0..self.positions.len()).take_while(|&time| time_at(time) <= horizon.reach).count();
        let lasting = f64::from(measure == Measure::TimeLost);
        let mut result =
            Table::from_fn(n_states, n_states, |from, to| f64::from(from == to) * (1.0 - lasting));
        let mut until = horizon.time;
        let mut wait = |result: &mut Table, from: f64| {
            (0..n_states)
                .for_each(|state| result[state][state] += lasting * (until - from).max(0.0));
            until = from;
        };

        let mut jumps = Table::zeros(self.moves.len() + 1, n_states);
        let mut drift = Table::zeros(self.counts.points.n_points() + n_states, n_states);
        let mut changes = Table::zeros(n_states, n_states);
        for time in (0..last).rev() {
            wait(&mut result, time_at(time));
            let departures = &self.departures[self.starts[time]..self.starts[time + 1]];
            for &(state, point) in departures {
                let scale = self.occupation[time][state] / self.counts.at_risk[point];
                changes[state].fill(0.0);
                for at in self.moves_at(point) {
                    let Move { to, hazard } = self.moves[at];
                    for column in 0..n_states {
                        let gain = result[to][column] - result[state][column];
                        changes[state][column] += hazard * gain;
                        jumps[at][column] = scale * gain;
                    }
                }
                add_scaled(&mut drift[point + state], scale, &changes[state]);
            }
            departures
                .iter()
                .for_each(|&(state, _)| add_scaled(&mut result[state], 1.0, &changes[state]));
        }
        wait(&mut result, origin);
        for state in 0..n_states {
            let points = self.counts.points.of(state);
            let n_reached = self.counts.points.positions()[points.clone()]
                .partition_point(|&position| times[position as usize] <= horizon.reach);
            for row in points.take(n_reached).rev().map(|point| point + state) {
                (0..n_states).for_each(|column| drift[row][column] += drift[row + 1][column]);
            }
        }
        let mut estimate = zeros(n_states);
        (0..n_states)
            .for_each(|state| add_scaled(&mut estimate, self.occupation[0][state], &result[state]));

        let mut opening = Table::zeros(n_states + 1, n_states);
        if let Some(weight) = self.starting_weight {
            for state in 0..n_states {
                add_scaled(&mut opening[state], 1.0 / weight, &result[state]);
                add_scaled(&mut opening[state], -1.0 / weight, &estimate);
            }
        }
        (estimate, Influence { jumps, drift, opening })
    }
}
