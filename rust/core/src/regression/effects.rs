//! Effects that change with time.
//!
//! Time is cut into *periods*. Within one, the model is an ordinary proportional-hazards model
//! whose coefficients are a linear map of the parameters, so no row is ever split or copied. Each
//! period costs one pass over the rows.

use std::ops::Range;

use crate::Result;
use crate::error::require;
use crate::kernels::Table;
use crate::lists::{Collects, Copies, filled, zeros};

/// Parameter `j` multiplies covariate `column[j]` times a known function of the period.
#[derive(Clone, Debug)]
pub struct Effects {
    n_columns: usize,
    column: Vec<usize>,
    starts: Vec<u32>,
    /// By period, then parameter.
    multipliers: Vec<f64>,
}

impl Effects {
    /// `starts` holds the first grid position of each period.
    pub fn new(
        n_columns: usize,
        column: Vec<usize>,
        starts: Vec<u32>,
        multipliers: Vec<f64>,
    ) -> Result<Self> {
        require(column.iter().all(|&column| column < n_columns), "unknown column")?;
        require(starts.first() == Some(&0) && starts.is_sorted(), "periods must ascend from 0")?;
        require(
            multipliers.len() == starts.len() * column.len()
                && multipliers.iter().all(|value| value.is_finite()),
            "each parameter needs a finite multiplier in each period",
        )?;
        Ok(Self { n_columns, column, starts, multipliers })
    }

    /// One constant coefficient for each covariate.
    pub fn constant(n_columns: usize) -> Self {
        let column = (0..n_columns).collect_vec();
        Self { n_columns, column, starts: [0].copy(), multipliers: filled(1.0, n_columns) }
    }

    pub fn n_columns(&self) -> usize {
        self.n_columns
    }

    pub fn n_parameters(&self) -> usize {
        self.column.len()
    }

    pub fn starts(&self) -> &[u32] {
        &self.starts
    }

    /// The grid positions of a period.
    pub fn positions(&self, period: usize) -> Range<u32> {
        self.starts[period]..self.starts.get(period + 1).copied().unwrap_or(u32::MAX)
    }

    /// Each parameter's column and multiplier in a period.
    pub fn terms(&self, period: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let multipliers = &self.multipliers[period * self.column.len()..];
        self.column.iter().copied().zip(multipliers.iter().copied())
    }

    /// The coefficients of the covariates in a period, as a padded row.
    pub fn coefficients(&self, period: usize, parameters: &[f64]) -> Vec<f64> {
        let mut coefficients = zeros(Table::stride_for(self.n_columns));
        for ((column, multiplier), parameter) in self.terms(period).zip(parameters) {
            coefficients[column] += multiplier * parameter;
        }
        coefficients
    }

    /// The matrix that takes covariates to terms in a period; `None` if they are the same.
    pub fn loading(&self, period: usize) -> Option<Table> {
        if self.terms(period).eq((0..self.n_columns).map(|column| (column, 1.0))) {
            return None;
        }
        let mut loading = Table::zeros(self.n_columns, self.n_parameters());
        for (parameter, (column, multiplier)) in self.terms(period).enumerate() {
            loading[column][parameter] = multiplier;
        }
        Some(loading)
    }

    /// How far a unit change of each parameter can move one row's linear predictor from another's.
    pub fn reach(&self, column_range: &[f64]) -> Vec<f64> {
        let mut reach = zeros(self.n_parameters());
        for period in 0..self.starts.len() {
            for (reach, (column, multiplier)) in reach.iter_mut().zip(self.terms(period)) {
                *reach = reach.max(multiplier.abs() * column_range[column]);
            }
        }
        reach
    }
}
