//! Effects that change with time.
//!
//! Time is cut into *periods*: a few between breaks, or one for each event time. Within one, the
//! model is an ordinary proportional-hazards model whose coefficients are a linear map of the
//! parameters, so no row is ever split or copied.

use crate::Result;
use crate::error::require;
use crate::kernels::Table;
use crate::lists::{Collects, Copies, Grows, filled, zeroed, zeros};

/// A known function of the period, and the parameters that have it.
#[derive(Clone, Debug)]
pub struct TimeShape {
    pub by_period: Vec<f64>,
    pub parameters: Vec<usize>,
}

/// Parameter `j` multiplies covariate `column[j]` times its [`TimeShape`].
#[derive(Clone, Debug)]
pub struct Effects {
    n_columns: usize,
    column: Vec<usize>,
    starts: Vec<u32>,
    shapes: Vec<TimeShape>,
    shape_of: Vec<usize>,
}

impl Effects {
    /// `starts` holds the first grid position of each period. `multipliers` is by period, then
    /// parameter.
    pub fn new(
        n_columns: usize,
        column: Vec<usize>,
        starts: Vec<u32>,
        multipliers: &[f64],
    ) -> Result<Self> {
        let size = column.len();
        require(column.iter().all(|&column| column < n_columns), "unknown column")?;
        require(starts.first() == Some(&0) && starts.is_sorted(), "periods must ascend from 0")?;
        require(
            multipliers.len() == starts.len() * size
                && multipliers.iter().all(|value| value.is_finite()),
            "each parameter needs a finite multiplier in each period",
        )?;
        let leaders = first_alike(multipliers, size);
        let mut shapes: Vec<TimeShape> = Vec::new();
        let mut shape_of = zeroed(size);
        for (parameter, &leader) in leaders.iter().enumerate() {
            if leader == parameter {
                shape_of[leader] = shapes.len();
                let by_period = multipliers[leader..].iter().step_by(size).copied().collect_vec();
                shapes.add(TimeShape { by_period, parameters: Vec::new() });
            }
            shape_of[parameter] = shape_of[leader];
            shapes[shape_of[leader]].parameters.add(parameter);
        }
        Ok(Self { n_columns, column, starts, shapes, shape_of })
    }

    /// One constant coefficient for each covariate.
    pub fn constant(n_columns: usize) -> Self {
        let column = (0..n_columns).collect_vec();
        Self::new(n_columns, column, [0].copy(), &filled(1.0, n_columns)).expect("they are valid")
    }

    /// Whether these are [`Self::constant`].
    pub fn is_constant(&self) -> bool {
        self.n_periods() == 1 && self.terms(0).eq((0..self.n_columns).map(|column| (column, 1.0)))
    }

    pub fn n_columns(&self) -> usize {
        self.n_columns
    }

    pub fn n_parameters(&self) -> usize {
        self.column.len()
    }

    pub fn n_periods(&self) -> usize {
        self.starts.len()
    }

    pub fn shapes(&self) -> &[TimeShape] {
        &self.shapes
    }

    pub fn column_of(&self, parameter: usize) -> usize {
        self.column[parameter]
    }

    /// The period of each of some grid positions, which is quickest found if they mostly ascend.
    pub fn periods_at(&self, positions: &[u32]) -> Vec<u32> {
        let starts = &self.starts;
        let mut period = 0;
        let find = |&position: &u32| {
            let holds = |period: usize| {
                starts.get(period).is_some_and(|&start| start <= position)
                    && starts.get(period + 1).is_none_or(|&end| position < end)
            };
            period = (period..period + 4)
                .find(|&near| holds(near))
                .unwrap_or_else(|| starts.partition_point(|&start| start <= position) - 1);
            period as u32
        };
        positions.iter().map(find).collect_vec()
    }

    /// Each parameter's column and multiplier in a period.
    pub fn terms(&self, period: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let multipliers = self.shape_of.iter().map(move |&at| self.shapes[at].by_period[period]);
        self.column.iter().copied().zip(multipliers)
    }

    /// The coefficients of the covariates in a period, as a padded row.
    pub fn coefficients(&self, period: usize, parameters: &[f64]) -> Vec<f64> {
        let mut coefficients = zeros(Table::stride_for(self.n_columns));
        for ((column, multiplier), parameter) in self.terms(period).zip(parameters) {
            coefficients[column] += multiplier * parameter;
        }
        coefficients
    }

    /// The shapes that are not the same in all periods.
    pub fn changing(&self) -> impl Iterator<Item = &TimeShape> {
        let changes =
            |shape: &&TimeShape| shape.by_period.iter().any(|&own| own != shape.by_period[0]);
        self.shapes.iter().filter(changes)
    }

    /// The columns of some parameters, ascending and each once.
    pub fn columns_of<'a>(&self, parameters: impl Iterator<Item = &'a usize>) -> Vec<usize> {
        let mut columns = parameters.map(|&parameter| self.column[parameter]).collect_vec();
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// How far a unit change of each parameter can move one row's linear predictor from another's.
    pub fn reach(&self, column_range: &[f64]) -> Vec<f64> {
        let largest =
            |shape: &TimeShape| shape.by_period.iter().fold(0.0, |most, own| own.abs().max(most));
        let largest = self.shapes.iter().map(largest).collect_vec();
        let pairs = self.column.iter().zip(&self.shape_of);
        pairs.map(|(&column, &shape)| largest[shape] * column_range[column]).collect_vec()
    }
}

/// For each column of a table whose rows are `size` long: the first column with the same values.
fn first_alike(table: &[f64], size: usize) -> Vec<usize> {
    let mut leaders: Vec<usize> = zeroed(size);
    for row in table.chunks_exact(size.max(1)) {
        if leaders.iter().zip(row).all(|(&leader, &own)| row[leader] == own) {
            continue;
        }
        let before = leaders.copy();
        for (at, leader) in leaders.iter_mut().enumerate() {
            let alike = |&other: &usize| before[other] == before[at] && row[other] == row[at];
            *leader = (before[at]..at).find(alike).unwrap_or(at);
        }
    }
    leaders
}
