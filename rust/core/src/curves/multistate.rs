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
use crate::kernels::{NONE, Table, add_scaled};
use crate::lists::{Copies, Grows, zeros};
use crate::variance::{Estimates, covariance};
use crate::{Result, Runtime};

/// A transition that was observed at some point.
struct Move {
    to: usize,
    hazard: f64,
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
        for time in 0..self.positions.len() {
            let before = self.occupation[time].copy();
            let mut after = before.copy();
            let departures = &self.departures[self.starts[time]..self.starts[time + 1]];
            for &(state, point) in departures {
                after[state] *= (self.counts.at_risk[point] - self.counts.events[point])
                    / self.counts.at_risk[point];
            }
            for &(state, point) in departures {
                for found in &self.moves[self.moves_at(point)] {
                    after[found.to] += before[state] * found.hazard;
                }
            }
            self.occupation[time + 1].copy_from_slice(&after);
        }
    }

    /// Each state's occupation at a horizon, or the time spent in it from `origin` until then, and
    /// their robust covariance.
    pub fn measure(
        &self,
        runtime: &Runtime,
        measure: Measure,
        times: &[f64],
        origin: f64,
        horizon: Horizon,
    ) -> Result<Estimates> {
        let cohort = self.cohort;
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

        // By move, its influence. By point, with a last row for each state, the expected influence.
        let mut jumps = Table::zeros(self.moves.len(), n_states);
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
            for row in self.counts.points.of(state).rev().map(|point| point + state) {
                (0..n_states).for_each(|column| drift[row][column] += drift[row + 1][column]);
            }
        }
        let mut estimate = zeros(n_states);
        (0..n_states)
            .for_each(|state| add_scaled(&mut estimate, self.occupation[0][state], &result[state]));

        let covariance = covariance(runtime, cohort, n_states, &|rows, out| {
            out.fill(0.0);
            for (row, out) in rows
                .zip(out.chunks_exact_mut(drift.stride()))
                .filter(|(row, _)| cohort.is_active(*row))
            {
                let state = cohort.stratum.of(row);
                let exit = self.counts.exit_point(cohort, row);
                add_scaled(out, 1.0, &drift[exit + state + 1]);
                add_scaled(out, -1.0, &drift[self.counts.first_point(cohort, row) + state]);
                let to = u32::from(cohort.status[row]).checked_sub(1).unwrap_or(NONE) as usize;
                if let Some(at) = self.moves_at(exit).find(|&at| self.moves[at].to == to) {
                    add_scaled(out, 1.0, &jumps[at]);
                }
                if let Some(weight) = self.starting_weight.filter(|_| self.starts(row)) {
                    add_scaled(out, 1.0 / weight, &result[state]);
                    add_scaled(out, -1.0 / weight, &estimate);
                }
            }
        })?;
        Ok(Estimates { estimate, covariance })
    }
}
