//! Risks under effects that change at every event time, without a sum over rows × times.
//!
//! Let `z` be the covariates whose effects change. For rows that share `z`, the model has constant
//! effects and another baseline: each jump times `exp(z · (b(t) - b))`, for any fixed `b`. So rows
//! are grouped by `z`, and each group takes the short cuts for constant effects. A column with many
//! values is cut into cells instead. A risk is analytic in it, so within a cell it is interpolated
//! between the risks at a few [`Nodes`].

use super::risk::predict_directly;
use super::{Form, Hazards, Jumps, Query, Subjects};
use crate::kernels::{Nodes, TILE, Table, add_scaled, dot, mix, tiles};
use crate::lists::{Collects, Copies, Grows, filled, repeated, with_room, zeros};
use crate::{Result, Runtime, parallel};

/// Fewer periods or rows than these are quicker directly.
const FEWEST_PERIODS: usize = 64;
const FEWEST_ROWS: usize = 32;
/// A column with more values than this is interpolated, and at most so many are.
const MOST_LEVELS: usize = 12;
const MOST_INTERPOLATED: usize = 2;
/// Across a cell, no log hazard at any time changes by more than this beside the fixed `b`'s.
const CELL_WIDTH: f64 = 1.6;
const TOLERANCE: f64 = 1e-11;
/// A baseline is not multiplied by more than the exponential of this.
const LARGEST_SHIFT: f64 = 100.0;
/// A node costs about as much as the direct sum for so many rows, and then for each row as much
/// as so many periods.
const ROWS_FOR_NODE: usize = 8;
const PERIODS_FOR_NODE: usize = 16;

/// The changing coefficients, about the middle of their ranges.
struct Changes<'a> {
    runtime: &'a Runtime,
    hazards: &'a Hazards<'a>,
    subjects: &'a Subjects<'a>,
    query: &'a Query<'a>,
    columns: Vec<usize>,
    /// By cause: the fixed coefficients of all columns.
    middle: Table,
    /// By changing column: the furthest that a coefficient gets from those.
    radius: Vec<f64>,
    /// By cause, then jump: its period.
    periods: Vec<Vec<usize>>,
}

/// What is kept of the rows.
struct Placed {
    /// Among the changing columns: those that are interpolated.
    interpolated: Vec<usize>,
    /// By row, then interpolated column: its value, in the units of [`CELL_WIDTH`].
    places: Vec<f64>,
    /// By row, then cause: its linear predictor under the fixed coefficients.
    predictors: Vec<f64>,
    /// Each row after a digest of its levels and cells, in ascending order.
    order: Vec<(u64, usize)>,
}

/// What [`super::predict`] gives, unless the direct sum is as quick or the only way.
pub(super) fn predict(
    runtime: &Runtime,
    hazards: &Hazards,
    subjects: &Subjects,
    query: &Query,
) -> Result<Option<Vec<f64>>> {
    let n_rows = subjects.covariates.n_rows();
    let n_times = query.times.len();
    if hazards.period_ends.len() < FEWEST_PERIODS || n_rows < FEWEST_ROWS || n_times == 0 {
        return Ok(None);
    }
    let changes = Changes::new(runtime, hazards, subjects, query);
    if changes.columns.is_empty() {
        return Ok(None);
    }
    let Some(placed) = changes.place()? else { return Ok(None) };
    let mut results = zeros(n_rows * n_times);
    let mut write = |rows: &[usize], values: &[f64]| {
        for (&row, values) in rows.iter().zip(values.chunks_exact(n_times)) {
            results[row * n_times..][..n_times].copy_from_slice(values);
        }
    };
    let mut left = Vec::new();
    for group in placed.order.chunk_by(|left, right| left.0 == right.0) {
        let rows = group.iter().map(|own| own.1).collect_vec();
        match changes.of_group(&placed, &rows)? {
            Some(values) => write(&rows, &values),
            None => left.add_slice(&rows),
        }
    }
    for rows in left.chunks(1 << 14) {
        let covariates = rows.iter().flat_map(|&row| changes.row(row).to_vec()).collect_vec();
        let origin = zeros(hazards.centre.len());
        let centred = Hazards { baselines: hazards.baselines.copy(), centre: &origin, ..*hazards };
        write(rows, &changes.predict_for(&centred, rows, &covariates)?);
    }
    Ok(Some(results))
}

impl<'a> Changes<'a> {
    fn new(
        runtime: &'a Runtime,
        hazards: &'a Hazards,
        subjects: &'a Subjects,
        query: &'a Query,
    ) -> Self {
        let n_causes = hazards.baselines.len();
        let size = hazards.centre.len();
        let columns = hazards.changing_columns();
        let mut middle = Table::from_fn(n_causes, size, |cause, at| hazards.of(0, cause)[at]);
        let mut radius = zeros(columns.len());
        for (cause, (at, &column)) in
            (0..n_causes).flat_map(|cause| columns.iter().enumerate().map(move |own| (cause, own)))
        {
            let values =
                (0..=hazards.period_ends.len()).map(|period| hazards.of(period, cause)[column]);
            let low = values.clone().fold(f64::INFINITY, f64::min);
            middle[cause][column] = low.midpoint(values.fold(f64::NEG_INFINITY, f64::max));
            radius[at] = radius[at].max(middle[cause][column] - low);
        }
        let periods = parallel::map(&hazards.baselines, |jumps| {
            jumps.times.iter().map(|&time| hazards.period_at(time)).collect_vec()
        });
        Self { runtime, hazards, subjects, query, columns, middle, radius, periods }
    }

    /// One row's centred covariates.
    fn row(&self, row: usize) -> Table {
        let mut values = Table::zeros(1, self.hazards.centre.len());
        self.subjects.covariates.load(row..row + 1, self.hazards.centre, values.values_mut());
        values
    }

    fn each_row(&self, mut visit: impl FnMut(usize, &[f64])) -> Result<()> {
        let covariates = &self.subjects.covariates;
        let mut tile = Table::zeros(TILE, self.hazards.centre.len());
        tiles(0..covariates.n_rows()).try_for_each(|rows| {
            covariates.load_finite(rows.clone(), self.hazards.centre, tile.values_mut())?;
            rows.enumerate().for_each(|(at, row)| visit(row, &tile[at]));
            self.runtime.checkpoint()
        })
    }

    /// `None` if too many columns have many values. The product limit, which has a kink where a
    /// step's hazard passes 1, may have none.
    fn place(&self) -> Result<Option<Placed>> {
        let mut levels: Vec<Vec<f64>> = repeated(Vec::new, self.columns.len());
        self.each_row(|_, values| {
            for (known, &column) in levels.iter_mut().zip(&self.columns) {
                if known.len() <= MOST_LEVELS && !known.contains(&values[column]) {
                    known.add(values[column]);
                }
            }
        })?;
        let interpolated =
            (0..levels.len()).filter(|&at| levels[at].len() > MOST_LEVELS).collect_vec();
        let most = if self.hazards.form == Form::Exponential { MOST_INTERPOLATED } else { 0 };
        if interpolated.len() > most {
            return Ok(None);
        }
        let n_rows = self.subjects.covariates.n_rows();
        let mut placed = Placed {
            places: with_room(n_rows * interpolated.len()),
            predictors: with_room(n_rows * self.middle.rows()),
            order: with_room(n_rows),
            interpolated,
        };
        self.each_row(|row, values| {
            let mut digest = 0_u64;
            for (at, &column) in self.columns.iter().enumerate() {
                let mut level = values[column];
                if placed.interpolated.contains(&at) {
                    let place = level * self.unit(&placed, at);
                    placed.places.add(place);
                    level = (place / CELL_WIDTH).round();
                }
                digest = mix(digest ^ mix((level + 0.0).to_bits()));
            }
            placed.order.add((digest, row));
            placed
                .predictors
                .add_all((0..self.middle.rows()).map(|cause| dot(values, &self.middle[cause])));
        })?;
        placed.order.sort_unstable();
        Ok(Some(placed))
    }

    /// What an interpolated column is multiplied by to give its places.
    fn unit(&self, placed: &Placed, at: usize) -> f64 {
        self.radius[at] * placed.interpolated.len() as f64
    }

    /// The results of rows that share their levels and cells, unless they are better left alone.
    fn of_group(&self, placed: &Placed, rows: &[usize]) -> Result<Option<Vec<f64>>> {
        let size = placed.interpolated.len();
        let place = |row: usize, axis: usize| placed.places[row * size + axis];
        let nodes_of = |axis: usize| {
            let own = rows.iter().map(|&row| place(row, axis));
            let low = own.clone().fold(f64::INFINITY, f64::min);
            Nodes::new(low, own.fold(low, f64::max), TOLERANCE)
        };
        let first = self.row(rows[0]);
        let mut z = self.columns.iter().map(|&column| first[0][column]).collect_vec();
        let shift: f64 = z.iter().zip(&self.radius).map(|(z, radius)| z.abs() * radius).sum();
        if shift.is_nan() || shift > LARGEST_SHIFT {
            return Ok(None);
        }
        let axes = (0..size).map(nodes_of).collect_vec();
        let count: usize = axes.iter().map(Nodes::len).product();
        if count * ROWS_FOR_NODE > rows.len()
            || count * PERIODS_FOR_NODE > self.hazards.period_ends.len()
        {
            return Ok(None);
        }
        // By axis, then row, then node.
        let shares = axes.iter().enumerate().map(|(axis, nodes)| {
            let mut shares = filled(1.0, rows.len() * nodes.len());
            for (&row, shares) in rows.iter().zip(shares.chunks_exact_mut(nodes.len())) {
                nodes.share_out(place(row, axis), shares);
            }
            shares
        });
        let shares = shares.collect_vec();
        let n_causes = self.middle.rows();
        let predictors =
            rows.iter().flat_map(|row| &placed.predictors[row * n_causes..][..n_causes]);
        let predictors = predictors.copied().collect_vec();
        let n_times = self.query.times.len();
        let mut results = zeros(rows.len() * n_times);
        for combination in 0..count {
            let mut weights = filled(1.0, rows.len());
            let mut left = combination;
            for ((nodes, shares), &at) in axes.iter().zip(&shares).zip(&placed.interpolated) {
                let node = left % nodes.len();
                left /= nodes.len();
                z[at] = nodes.logs[node] / self.unit(placed, at);
                let own = shares[node..].iter().step_by(nodes.len());
                weights.iter_mut().zip(own).for_each(|(weight, share)| *weight *= share);
            }
            let values = self.at_level(&z, rows, &predictors)?;
            let pairs = results.chunks_exact_mut(n_times).zip(values.chunks_exact(n_times));
            pairs.zip(weights).for_each(|((out, values), weight)| add_scaled(out, weight, values));
        }
        results.chunks_exact_mut(n_times).for_each(|values| self.tidy(values));
        Ok(Some(results))
    }

    /// Keeps the error of interpolation from making a curve turn back, or leave its bounds.
    fn tidy(&self, values: &mut [f64]) {
        let rises = self.query.cause.is_some();
        let most = if self.query.horizon.is_some() { f64::INFINITY } else { 1.0 };
        let mut before = f64::from(!rises);
        for value in values {
            *value = if rises { value.clamp(before, most) } else { value.clamp(0.0, before) };
            before = *value;
        }
    }

    /// The results of some rows, if the changes in their effects were those of `z`.
    fn at_level(&self, z: &[f64], rows: &[usize], predictors: &[f64]) -> Result<Vec<f64>> {
        let hazards = self.hazards;
        let n_causes = hazards.baselines.len();
        let sizes = parallel::map(0..n_causes, |cause| {
            let shift = |&period: &usize| {
                let own = hazards.of(period, cause);
                let terms = self.columns.iter().zip(z);
                terms
                    .map(|(&column, z)| z * (own[column] - self.middle[cause][column]))
                    .sum::<f64>()
            };
            let mut sizes = self.periods[cause].iter().map(shift).collect_vec();
            self.runtime.kernels.exp(&mut sizes);
            let pairs = sizes.iter_mut().zip(hazards.baselines[cause].sizes);
            pairs.for_each(|(factor, size)| *factor = (*factor * size).min(f64::MAX));
            sizes
        });
        let baselines =
            hazards.baselines.iter().zip(&sizes).map(|(jumps, sizes)| Jumps { sizes, ..*jumps });
        let constant = Hazards {
            baselines: baselines.collect_vec(),
            centre: &zeros(n_causes),
            period_ends: &[],
            coefficients: &Table::from_fn(n_causes, n_causes, |a, b| f64::from(a == b)).to_vec(),
            form: hazards.form,
        };
        self.predict_for(&constant, rows, predictors)
    }

    /// For some rows with other covariates, given row by row.
    fn predict_for(
        &self,
        hazards: &Hazards,
        rows: &[usize],
        covariates: &[f64],
    ) -> Result<Vec<f64>> {
        self.subjects.with_rows(rows, covariates, hazards.centre.len(), &mut |subjects| {
            predict_directly(self.runtime, hazards, &subjects, self.query)
        })
    }
}
