//! Values of the covariates whose effects change with time, which stand in for all rows.

use std::f64::consts::PI;

use super::Effects;
use crate::kernels::{TILE, Table, mix, parts, tiles};
use crate::lists::{Collects, Copies, Grows, filled, zeros};
use crate::risk_sets::Block;
use crate::{Result, Runtime, parallel};

/// Up to so many combinations of values are listed, and so many more for each column.
const MOST_LISTED: usize = 128;
const LISTED_PER_COLUMN: usize = 2;
/// The probes on a box's diagonals; and, if it has more than one dimension, those all over it.
const ON_DIAGONALS: usize = 64;
const SCATTERED: usize = 192;

/// What the rows have in those columns: a box around the centre, and if they are few, the points.
#[derive(Clone, Debug)]
pub struct Probes {
    pub(super) columns: Vec<usize>,
    low: Vec<f64>,
    high: Vec<f64>,
    /// In the order of a key that tells them apart.
    listed: Option<Vec<(f64, Vec<f64>)>>,
}

/// A number from 0 to 1 that is fixed, but has no pattern in `seed`.
fn scrambled(seed: usize) -> f64 {
    (mix(seed as u64 + 1) >> 11) as f64 / (1_u64 << 53) as f64
}

impl Probes {
    /// For rows whose centred values lie, by column of the model, from `low` to `high`.
    pub fn within(effects: &Effects, low: &[f64], high: &[f64]) -> Self {
        let columns = effects.columns_of(effects.changing().flat_map(|shape| &shape.parameters));
        Self {
            low: columns.iter().map(|&column| low[column].min(0.0)).collect_vec(),
            high: columns.iter().map(|&column| high[column].max(0.0)).collect_vec(),
            columns,
            listed: None,
        }
    }

    /// For rows that each have the centred values of one of the `points`, by column of the model.
    pub fn among(effects: &Effects, points: &Table) -> Self {
        let origin = zeros(effects.n_columns());
        let mut probes =
            Self { listed: Some(Vec::new()), ..Self::within(effects, &origin, &origin) };
        let columns = probes.columns.copy();
        for at in 0..points.rows() {
            probes.include(at as f64, columns.iter().map(|&column| points[at][column]));
        }
        probes
    }

    /// For the rows of a block, whose columns have these ranges.
    pub fn of(runtime: &Runtime, effects: &Effects, block: &Block, range: &[f64]) -> Result<Self> {
        let origin = zeros(effects.n_columns());
        let empty = Self { listed: Some(Vec::new()), ..Self::within(effects, &origin, &origin) };
        let mut mixing = zeros(block.stride);
        for &column in empty.columns.iter().filter(|&&column| range[column] > 0.0) {
            mixing[column] = (1.0 + scrambled(column)) / range[column];
        }
        let found = parallel::try_map(parts(block.cohort.n_rows(), runtime.threads()), |part| {
            let mut own = empty.clone();
            let mut scratch = None;
            let mut keys = [0.0; TILE];
            for rows in tiles(part) {
                runtime.checkpoint()?;
                let tile = block.tile(rows, &mut scratch);
                runtime.kernels.linear_predictor(tile.values, &mixing, &mut keys);
                for (row, &key) in tile.values.chunks_exact(block.stride).zip(&keys) {
                    own.include(key, empty.columns.iter().map(|&column| row[column]));
                }
            }
            Ok(own)
        })?;
        Ok(found.into_iter().fold(empty, Self::merged))
    }

    fn include(&mut self, key: f64, values: impl Iterator<Item = f64> + Clone) {
        if let Some(listed) = &mut self.listed {
            let Err(at) = listed.binary_search_by(|known| known.0.total_cmp(&key)) else { return };
            listed.add((key, values.clone().collect_vec()));
            listed[at..].rotate_right(1);
            if listed.len() > MOST_LISTED + LISTED_PER_COLUMN * self.columns.len() {
                self.listed = None;
            }
        }
        for ((low, high), value) in self.low.iter_mut().zip(&mut self.high).zip(values) {
            *low = low.min(value);
            *high = high.max(value);
        }
    }

    fn merged(mut self, other: Self) -> Self {
        if let Some(listed) = other.listed {
            listed.iter().for_each(|(key, values)| self.include(*key, values.iter().copied()));
        } else {
            self.listed = None;
            self.include(0.0, other.low.into_iter());
            self.include(0.0, other.high.into_iter());
        }
        self
    }

    /// By column: the furthest that a value lies from the centre.
    pub(super) fn radii(&self) -> Vec<f64> {
        self.low.iter().zip(&self.high).map(|(low, high)| high.max(-low)).collect_vec()
    }

    /// The probes, one in each row, the centre first. `directions` has, in its rows, changes of the
    /// coefficients: a box is probed along the diagonals on which these move a predictor most.
    pub(super) fn points(&self, directions: &Table) -> Table {
        let size = self.columns.len();
        let mut points = [filled(0.0, size)].copy();
        if let Some(listed) = &self.listed {
            points.add_all(listed.iter().map(|(_, values)| values.copy()));
        } else {
            let place = |column: usize, lean: f64| {
                self.low[column] + (self.high[column] - self.low[column]) * (1.0 + lean) / 2.0
            };
            // Chebyshev's spacing, which is densest where interpolation is worst.
            for at in 0..ON_DIAGONALS {
                let lean = (PI * at as f64 / (ON_DIAGONALS - 1) as f64).cos();
                let choice = if size > 1 { at * at % directions.rows() } else { 0 };
                let signs = directions[choice].iter().map(|change| change.signum());
                let point = signs.zip(0..size).map(|(sign, column)| place(column, sign * lean));
                points.add(point.collect_vec());
            }
            for at in 0..if size > 1 { SCATTERED } else { 0 } {
                let lean = |column: usize| (PI * scrambled(at * size + column)).cos();
                points.add((0..size).map(|column| place(column, lean(column))).collect_vec());
            }
        }
        Table::from_fn(points.len(), size, |row, column| points[row][column])
    }
}
