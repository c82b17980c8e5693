//! Takes rows through many short periods at once, where effects are functions of time.
//!
//! Let `z` be the covariates whose effects change, and `b` their coefficients in the middle of some
//! steps. Rows that share `z` cross those steps with constant effects, if each jump is multiplied by
//! `exp(z · (b(t) - b))`. Their gain and survival are analytic in `z`, and `b(t)` hardly moves, so
//! they are interpolated between those at a few values of `z`, the *nodes*.

use std::ops::Range;

use super::crossing::Form;
use super::hazards::Leg;
use super::lanes::{BATCH, Lanes};
use super::path::{Path, State};
use super::route::{Place, Planner, Route, Walker};
use super::rows::{Batch, Chunk};
use super::slopes::Inquiry;
use crate::kernels::{Nodes, accelerated};
use crate::lists::{Collects, Copies, Grows, filled, zeros};
use crate::{Result, parallel};

/// A column with more values than this is interpolated.
const MOST_LEVELS: usize = 4;
const MOST_NODES: usize = 64;
/// A node costs each row about as much as so many periods.
const PERIODS_FOR_NODE: usize = 2;
const TOLERANCE: f64 = 1e-12;
/// Nodes cover all but one in so many rows at each end, and as far again beyond those.
const OUTLYING: usize = 1000;
/// How far a log hazard may move at any node, and between the nodes of the interpolated columns.
const LARGEST_SHIFT: f64 = 30.0;
const WIDEST_MOVE: f64 = 1.0;
/// The product limit has a kink where a step's hazard passes 1, and must stay this far below it.
const LARGEST_STEP: f64 = 0.1;
/// Too many rows would not at a larger jump of the baseline, so such steps are taken one by one.
const LARGEST_JUMP: f64 = 3e-3;

/// The values that the rows have in the columns whose effects change.
pub struct Spread {
    /// The columns with few values, and each combination of those that occurs.
    discrete: Vec<usize>,
    kinds: Vec<Vec<f64>>,
    /// By row: its place among those.
    kind_of: Vec<usize>,
    axes: Vec<Axis>,
}

/// An interpolated column, and the range that its nodes cover.
struct Axis {
    column: usize,
    low: f64,
    high: f64,
}

impl Spread {
    /// `None` if there are no such columns, or too many combinations of their values.
    pub fn of(rows: &Chunk) -> Option<Self> {
        let mut discrete = Vec::new();
        let mut axes = Vec::new();
        for &column in rows.changing() {
            let values = rows.rows.clone().map(|row| rows.covariates_of(row)[column]);
            let mut values = values.collect_vec();
            values.sort_unstable_by(f64::total_cmp);
            if values.chunk_by(|left, right| left == right).nth(MOST_LEVELS).is_none() {
                discrete.add(column);
                continue;
            }
            let last = values.len() - 1;
            let inner = values[last / OUTLYING]..values[last - last / OUTLYING];
            let width = inner.end - inner.start;
            let low = values[0].max(inner.start - width);
            axes.add(Axis { column, low, high: values[last].min(inner.end + width) });
        }
        let mut kinds: Vec<Vec<f64>> = Vec::new();
        let mut kind_of = Vec::new();
        for row in rows.rows.clone() {
            let own = discrete.iter().map(|&column| rows.covariates_of(row)[column]);
            let known = kinds.iter().position(|kind| own.clone().eq(kind.iter().copied()));
            kind_of.add(known.unwrap_or(kinds.len()));
            if known.is_none() {
                kinds.add(own.collect_vec());
            }
            if kinds.len() > MOST_NODES {
                return None;
            }
        }
        (!rows.changing().is_empty()).then_some(Self { discrete, kinds, kind_of, axes })
    }

    /// The discrete columns, and then the interpolated ones.
    fn columns(&self) -> impl Iterator<Item = usize> {
        self.discrete.iter().copied().chain(self.axes.iter().map(|axis| axis.column))
    }

    fn covers(&self, rows: &Chunk, batch: &Batch) -> bool {
        batch.rows().iter().map(|&row| rows.covariates_of(row)).all(|values| {
            self.axes.iter().all(|axis| (axis.low..=axis.high).contains(&values[axis.column]))
        })
    }
}

/// The nodes of one interpolated column, in its values times `unit`.
struct Scale {
    nodes: Nodes,
    unit: f64,
}

/// The nodes for some consecutive legs: each kind of row, with each combination of the scales'.
struct Grid<'a> {
    spread: &'a Spread,
    /// The period whose coefficients are `b`.
    period: usize,
    scales: Vec<Scale>,
}

impl<'a> Grid<'a> {
    /// `None` if the hazards move too far.
    fn new(inquiry: &Inquiry, spread: &'a Spread, legs: &[Leg]) -> Option<Self> {
        let hazards = inquiry.hazards;
        let period = legs[legs.len() / 2].period;
        let radius_of = |column: usize| {
            let of_cause = |cause: usize| {
                let middle = hazards.of(period, cause)[column];
                let change = |leg: &Leg| (hazards.of(leg.period, cause)[column] - middle).abs();
                legs.iter().map(change).fold(0.0, f64::max)
            };
            (0..hazards.baselines.len()).map(of_cause).fold(1e-30, f64::max)
        };
        let mut shift = 0.0;
        for (at, &column) in spread.discrete.iter().enumerate() {
            let furthest = spread.kinds.iter().map(|kind| kind[at].abs()).fold(0.0, f64::max);
            shift += furthest * radius_of(column);
        }
        let mut scales = Vec::new();
        for &Axis { column, low, high } in &spread.axes {
            let radius = radius_of(column);
            shift += low.abs().max(high.abs()) * radius;
            // The columns share the strip within which the hazards are bounded.
            let unit = radius * spread.axes.len() as f64;
            let narrow = (high - low) * unit <= WIDEST_MOVE && shift <= LARGEST_SHIFT;
            let nodes = narrow.then(|| Nodes::new(low * unit, high * unit, TOLERANCE))?;
            scales.add(Scale { nodes, unit });
        }
        (shift <= LARGEST_SHIFT).then_some(Self { spread, period, scales })
    }

    fn n_nodes(&self) -> usize {
        let counts = self.scales.iter().map(|scale| scale.nodes.len());
        counts.fold(self.spread.kinds.len(), usize::saturating_mul)
    }

    /// A node's values in [`Spread::columns`]. Kinds change fastest, then the scales in turn.
    fn values(&self, node: usize) -> Vec<f64> {
        let kinds = &self.spread.kinds;
        let mut left = node / kinds.len();
        let interpolated = self.scales.iter().map(|Scale { nodes, unit }| {
            let own = left % nodes.len();
            left /= nodes.len();
            nodes.logs[own] / unit
        });
        kinds[node % kinds.len()].iter().copied().chain(interpolated).collect_vec()
    }

    /// By node: its share in each row.
    #[inline(always)]
    fn shares(&self, rows: &Chunk, batch: &Batch) -> Vec<Lanes> {
        let spread = self.spread;
        let mut shares = filled(Lanes::ZERO, self.n_nodes());
        let mut known = spread.kinds.len();
        for (kind, shares) in shares[..known].iter_mut().enumerate() {
            *shares = batch.map(|row| f64::from(spread.kind_of[row - rows.rows.start] == kind));
        }
        let mut own = [0.0; MOST_NODES];
        for (Scale { nodes, unit }, axis) in self.scales.iter().zip(&spread.axes) {
            let places = batch.map(|row| rows.covariates_of(row)[axis.column] * unit);
            let own = &mut own[..nodes.len()];
            for lane in 0..BATCH {
                own.fill(1.0);
                nodes.share_out(places[lane], own);
                for (node, share) in own.iter().enumerate().rev() {
                    for at in 0..known {
                        shares[node * known + at][lane] = share * shares[at][lane];
                    }
                }
            }
            known *= nodes.len();
        }
        shares
    }
}

/// The way through some consecutive legs, by the nodes of a [`Grid`].
pub struct Drift<'a> {
    grid: Grid<'a>,
    /// By node: the steps with their multiplied jumps, and the route through those.
    nodes: Vec<(Path, Route)>,
    /// By cause: the largest of those jumps.
    largest: Vec<f64>,
}

impl<'a> Drift<'a> {
    /// Those parts of `legs[range]` that about `n_rows` rows cross quicker by nodes, in order, each
    /// with its drift. `finest` is [`Planner::finest`] for the whole way.
    pub fn over(
        inquiry: &'a Inquiry,
        planner: &Planner,
        path: &Path,
        legs: &[Leg],
        range: Range<usize>,
        n_rows: usize,
        finest: Option<&[f64]>,
    ) -> Result<Vec<(Range<usize>, Self)>> {
        let Some(spread) = &inquiry.spread else { return Ok(Vec::new()) };
        let affordable = MOST_NODES.min(planner.affordable_paths(n_rows));
        let is_smooth = |leg: &Leg| {
            let mut jumps = leg.steps.clone().flat_map(|step| path.jumps(step));
            planner.tally.form == Form::Exponential || jumps.all(|&jump| jump <= LARGEST_JUMP)
        };
        let mut grids = Vec::new();
        let mut waiting = [range; 1].copy();
        while let Some(range) = waiting.pop() {
            let most = affordable.min(range.len() / PERIODS_FOR_NODE);
            if most < spread.kinds.len().max(1) {
                continue;
            }
            let own = &legs[range.clone()];
            let grid = own.iter().all(is_smooth).then(|| Grid::new(inquiry, spread, own)).flatten();
            if let Some(grid) = grid.filter(|grid| grid.n_nodes() <= most) {
                grids.add((range, grid));
            } else {
                let middle = range.start + range.len() / 2;
                waiting.add_all([middle..range.end, range.start..middle]);
            }
        }
        parallel::try_map(grids, |(range, grid)| {
            let drift = Self::new(inquiry, planner, path, &legs[range.clone()], grid, finest)?;
            Ok((range, drift))
        })
    }

    fn new(
        inquiry: &Inquiry,
        planner: &Planner,
        path: &Path,
        legs: &[Leg],
        grid: Grid<'a>,
        finest: Option<&[f64]>,
    ) -> Result<Self> {
        let Inquiry { runtime, hazards, .. } = *inquiry;
        let steps = legs[0].steps.start..legs[legs.len() - 1].steps.end;
        // By column, then step, then cause: how far its coefficient is from the middle's.
        let changes = grid.spread.columns().map(|column| {
            let periods = legs.iter().flat_map(|leg| leg.steps.clone().map(|_| leg.period));
            let change = move |period: usize, cause: usize| {
                hazards.of(period, cause)[column] - hazards.of(grid.period, cause)[column]
            };
            let causes = 0..path.n_causes;
            periods
                .flat_map(|own| causes.clone().map(move |cause| change(own, cause)))
                .collect_vec()
        });
        let changes = changes.collect_vec();
        let mut largest = zeros(path.n_causes);
        let mut nodes = Vec::new();
        for node in 0..grid.n_nodes() {
            let mut factors = zeros(steps.len() * path.n_causes);
            for (changes, value) in changes.iter().zip(grid.values(node)) {
                factors.iter_mut().zip(changes).for_each(|(sum, change)| *sum += value * change);
            }
            runtime.kernels.exp(&mut factors);
            let own = path.scaled(steps.clone(), factors);
            own.raise_to_jumps(0..steps.len(), &mut largest);
            let route = planner.plan_down_to(runtime, &own, &[0..steps.len(); 1], finest)?;
            nodes.add((own, route));
        }
        Ok(Self { grid, nodes, largest })
    }

    /// The probabilities at the end, of rows that are event-free at the start. `None` if some row
    /// is too extreme. The walker is left with the relative hazards of another period.
    pub fn cross(
        &self,
        inquiry: &Inquiry,
        planner: &Planner,
        batch: &Batch,
        walker: &mut Walker,
    ) -> Option<State> {
        let Inquiry { runtime, ref rows, .. } = *inquiry;
        walker.load(|relative| rows.write_relative(batch, self.grid.period, relative));
        let smooth = planner.tally.form == Form::Exponential
            || Lanes::combine(&self.largest, walker.relative()).largest() <= LARGEST_STEP;
        if !smooth || !self.grid.spread.covers(rows, batch) {
            return None;
        }
        accelerated!({
            let mut total = State { survival: Lanes::ZERO, incidence: Lanes::ZERO };
            for ((path, route), shares) in self.nodes.iter().zip(self.grid.shares(rows, batch)) {
                if shares.iter().all(|&share| share == 0.0) {
                    continue;
                }
                let mut state = State::START;
                planner.cross(
                    Place { kernels: runtime.kernels, path, route, leg: 0 },
                    walker,
                    &mut state,
                );
                total.survival.add_product(&shares, &state.survival);
                total.incidence.add_product(&shares, &state.incidence);
            }
            Some(total)
        })
    }
}
