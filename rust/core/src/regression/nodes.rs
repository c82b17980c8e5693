//! Writes every row's relative hazard, at every time, as a mixture of those at a few times.
//!
//! With `z` a row's covariates whose effects change and `b(t)` their coefficients, the table of
//! `exp(z · b(t))` by row and time has a low rank: no more than the number of different `z`, and
//! about twenty where `z · b(t)` moves by a few units. Gaussian elimination with full pivoting, on
//! [`Probes`] of `z` and some of the times, picks the *nodes*. Each period's *shares* then follow
//! by substitution, and are checked on all probes. Periods that fail are covered in two halves,
//! down to single ones, which are exact. So functions need not be smooth.

use std::ops::Range;

use super::{Effects, Probes, TimeShape};
use crate::kernels::{TILE, Table, accelerated, add_scaled, dot, try_each_tile};
use crate::lists::{Collects, Copies, Grows, filled, zeros};
use crate::{Result, Runtime};

/// The periods that nodes are chosen from, which is a tile of them.
const CANDIDATES: usize = TILE;
const MOST_NODES: usize = 48;
/// How far a linear predictor may move from its value in the middle of the periods. The round-off
/// of a mixture grows with the exponential of twice this.
const WIDEST_MOVE: f64 = 4.0;
/// Errors, as shares of the relative hazard in the middle: what the elimination may leave of a
/// candidate's, and what the mixture may miss in any period.
const LAST_PIVOT: f64 = 1e-12;
const TOLERANCE: f64 = 1e-11;

/// Fixed coefficients, and the share of their relative hazards in each of some periods.
#[derive(Debug)]
pub struct Node {
    /// A padded row.
    pub coefficients: Vec<f64>,
    pub periods: Range<usize>,
    /// In each period, those of all nodes sum to 1. Some may be negative.
    pub shares: Vec<f64>,
}

impl Node {
    /// One for each period.
    pub fn direct(effects: &Effects, parameters: &[f64], periods: Range<usize>) -> Vec<Self> {
        let node = |period: usize| Self {
            coefficients: effects.coefficients(period, parameters),
            periods: period..period + 1,
            shares: [1.0].copy(),
        };
        periods.map(node).collect_vec()
    }

    /// As few as give the hazards of all rows that `probes` stands for, to nine digits or more.
    pub fn interpolating(
        runtime: &Runtime,
        effects: &Effects,
        parameters: &[f64],
        probes: &Probes,
    ) -> Result<Vec<Self>> {
        let course = Course::new(runtime, effects, parameters, probes);
        let mut nodes = Vec::new();
        let mut waiting = [0..effects.n_periods(); 1].copy();
        while let Some(periods) = waiting.pop() {
            runtime.checkpoint()?;
            if periods.len() == 1 {
                nodes.add_all(Self::direct(effects, parameters, periods));
            } else if let Some(found) = course.cover(&periods)? {
                nodes.add_all(found);
            } else {
                let middle = course.period_along(&periods, 0.5).max(periods.start + 1);
                waiting.add_all([middle..periods.end, periods.start..middle]);
            }
        }
        Ok(nodes)
    }
}

/// The course of the changing coefficients over the periods.
struct Course<'a> {
    runtime: &'a Runtime,
    effects: &'a Effects,
    parameters: &'a [f64],
    probes: &'a Probes,
    shapes: Vec<&'a TimeShape>,
    /// By shape: what it multiplies, by column of the probes.
    slopes: Table,
    /// By period: a bound on how far a linear predictor has moved, to and fro, since the first.
    travelled: Vec<f64>,
}

/// The steps of an elimination. Node `j` is candidate `candidate[j]`.
#[derive(Default)]
struct Pivots {
    probe: Vec<usize>,
    candidate: Vec<usize>,
    /// By step: what was left of its candidate, by probe.
    left: Vec<Vec<f64>>,
    /// By step: the multiple of that which it took off each candidate.
    multiples: Vec<[f64; TILE]>,
}

impl<'a> Course<'a> {
    fn new(
        runtime: &'a Runtime,
        effects: &'a Effects,
        parameters: &'a [f64],
        probes: &'a Probes,
    ) -> Self {
        let shapes = effects.changing().collect_vec();
        let radii = probes.radii();
        let mut slopes = Table::zeros(shapes.len(), radii.len());
        let mut travelled = zeros(effects.n_periods());
        for (at, shape) in shapes.iter().enumerate() {
            for &parameter in &shape.parameters {
                let column =
                    probes.columns.partition_point(|&own| own < effects.column_of(parameter));
                slopes[at][column] += parameters[parameter];
            }
            let reach: f64 = slopes[at].iter().zip(&radii).map(|(own, far)| own.abs() * far).sum();
            let mut total = 0.0;
            for (out, pair) in travelled[1..].iter_mut().zip(shape.by_period.windows(2)) {
                total += reach * (pair[1] - pair[0]).abs();
                *out += total;
            }
        }
        Self { runtime, effects, parameters, probes, shapes, slopes, travelled }
    }

    /// The first of `periods` by which this share of their way is done.
    fn period_along(&self, periods: &Range<usize>, share: f64) -> usize {
        let own = &self.travelled[periods.clone()];
        let goal = own[0] + share * (own[own.len() - 1] - own[0]);
        periods.start + own.partition_point(|&way| way < goal).min(own.len() - 1)
    }

    /// One set of nodes for all these periods, unless none is good enough.
    fn cover(&self, periods: &Range<usize>) -> Result<Option<Vec<Node>>> {
        let middle = self.period_along(periods, 0.5);
        let mut candidates = periods.clone().take(CANDIDATES).collect_vec();
        if periods.len() > CANDIDATES {
            let along = |at: usize| self.period_along(periods, at as f64 / (CANDIDATES - 1) as f64);
            candidates = (0..CANDIDATES).map(along).collect_vec();
            candidates.dedup();
        }
        let loads = self.loads(&candidates, middle);
        let mut table = Table::zeros(loads.rows(), TILE);
        if !self.tabulate(&loads, &candidates, middle, &mut table) {
            return Ok(None);
        }
        let Some(pivots) = accelerated!(Pivots::of(&mut table, candidates.len())) else {
            return Ok(None);
        };
        let count = pivots.probe.len();
        let mut shares = zeros(periods.len() * count);
        let new_table = || Table::zeros(loads.rows(), TILE);
        let solved = try_each_tile(&mut shares, count, 4, new_table, |table, places, shares| {
            let own = places.map(|place| periods.start + place).collect_vec();
            let good = self.runtime.checkpoint().is_ok()
                && self.tabulate(&loads, &own, middle, table)
                && accelerated!(pivots.solve(table, shares));
            good.then_some(()).ok_or(())
        });
        self.runtime.checkpoint()?;
        let node = |(at, &candidate): (usize, &usize)| Node {
            coefficients: self.effects.coefficients(candidates[candidate], self.parameters),
            periods: periods.clone(),
            shares: shares[at..].iter().step_by(count).copied().collect_vec(),
        };
        Ok(solved.ok().map(|()| pivots.candidate.iter().enumerate().map(node).collect_vec()))
    }

    /// By probe, then shape: what the shape multiplies in the probe's linear predictor.
    fn loads(&self, candidates: &[usize], middle: usize) -> Table {
        let mut directions = Table::zeros(candidates.len(), self.slopes.columns());
        for (at, &period) in candidates.iter().enumerate() {
            for (own, shape) in self.shapes.iter().enumerate() {
                let change = shape.by_period[period] - shape.by_period[middle];
                add_scaled(&mut directions[at], change, &self.slopes[own]);
            }
        }
        let points = self.probes.points(&directions);
        Table::from_fn(points.rows(), self.shapes.len(), |probe, shape| {
            dot(&points[probe], &self.slopes[shape])
        })
    }

    /// Writes each probe's relative hazard in a tile of periods, over that in the middle. Tells
    /// whether all stay within [`WIDEST_MOVE`].
    fn tabulate(&self, loads: &Table, periods: &[usize], middle: usize, table: &mut Table) -> bool {
        let within = accelerated!({
            table.values_mut().fill(0.0);
            let mut changes = [0.0; TILE];
            for (at, shape) in self.shapes.iter().enumerate() {
                for (change, &period) in changes.iter_mut().zip(periods) {
                    *change = shape.by_period[period] - shape.by_period[middle];
                }
                for probe in 0..loads.rows() {
                    add_scaled(&mut table[probe], loads[probe][at], &changes);
                }
            }
            all_within(table.values(), WIDEST_MOVE)
        });
        self.runtime.kernels.exp(table.values_mut());
        within
    }
}

#[inline(always)]
fn all_within(values: &[f64], bound: f64) -> bool {
    values.iter().fold(true, |all, value| all & (value.abs() <= bound))
}

impl Pivots {
    /// Eliminates the first `count` columns of a table, unless that takes too many steps.
    #[inline(always)]
    fn of(table: &mut Table, count: usize) -> Option<Self> {
        let mut pivots = Self::default();
        loop {
            let mut best = (0, 0);
            let mut largest = LAST_PIVOT;
            for probe in 0..table.rows() {
                if all_within(&table[probe][..count], largest) {
                    continue;
                }
                for (candidate, value) in table[probe][..count].iter().enumerate() {
                    if value.abs() > largest {
                        largest = value.abs();
                        best = (probe, candidate);
                    }
                }
            }
            if largest == LAST_PIVOT {
                return Some(pivots);
            }
            if pivots.probe.len() == MOST_NODES {
                return None;
            }
            let (probe, candidate) = best;
            let left = (0..table.rows()).map(|own| table[own][candidate]).collect_vec();
            pivots.multiples.add(eliminate(table, probe, &left));
            pivots.left.add(left);
            pivots.probe.add(probe);
            pivots.candidate.add(candidate);
        }
    }

    /// Writes the shares of a table's periods, by period and then node. Tells whether they give
    /// every probe's hazard.
    #[inline(always)]
    fn solve(&self, table: &mut Table, shares: &mut [f64]) -> bool {
        let count = self.probe.len();
        let mut solved = filled([0.0; TILE], count);
        for step in 0..count {
            solved[step] = eliminate(table, self.probe[step], &self.left[step]);
        }
        for step in (0..count).rev() {
            let (own, later) = solved[step..count].split_at_mut(1);
            for (later, &candidate) in later.iter().zip(&self.candidate[step + 1..]) {
                add_scaled(&mut own[0], -self.multiples[step][candidate], later);
            }
        }
        for (period, shares) in shares.chunks_exact_mut(count).enumerate() {
            shares.iter_mut().zip(&solved).for_each(|(share, own)| *share = own[period]);
        }
        (0..table.rows()).all(|probe| all_within(&table[probe][..shares.len() / count], TOLERANCE))
    }
}

/// Takes the multiple of `left` off each column that clears a probe's row, and returns those.
#[inline(always)]
fn eliminate(table: &mut Table, probe: usize, left: &[f64]) -> [f64; TILE] {
    let multiples: [f64; TILE] = std::array::from_fn(|at| table[probe][at] / left[probe]);
    for (row, left) in table.values_mut().as_chunks_mut::<TILE>().0.iter_mut().zip(left) {
        row.iter_mut().zip(&multiples).for_each(|(value, own)| *value -= left * own);
    }
    multiples
}
