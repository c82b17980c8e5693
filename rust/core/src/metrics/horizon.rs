//! Each row's state at a horizon, and its censoring weight.

use rayon::prelude::*;

use crate::data::{CENSORED, Cohort};
use crate::regression::CensoringModel;

/// States as bits, so that a set of them is a mask. A row that is censored by then has none.
pub const CASE: u8 = 1;
pub const COMPETING: u8 = 2;
pub const FREE: u8 = 4;

#[derive(Clone, Copy)]
pub struct Seen {
    pub state: u8,
    /// The bin of the censoring model that gives `weight`.
    pub bin: u32,
    pub weight: f64,
}

pub struct Horizon<'a> {
    pub cohort: &'a Cohort<'a>,
    pub rows: Vec<Seen>,
    /// The sum of all case weights.
    pub size: f64,
}

impl<'a> Horizon<'a> {
    /// The horizon is after the first `count` grid times.
    pub fn new(cohort: &'a Cohort<'a>, censoring: &CensoringModel, cause: u16, count: u32) -> Self {
        let see = |row: usize| {
            let state = match cohort.status[row] {
                _ if cohort.exit[row] >= count => FREE,
                CENSORED => 0,
                status if status == cause => CASE,
                _ => COMPETING,
            };
            let bin = censoring.bin_until(row, count);
            Seen {
                state,
                bin: bin as u32,
                weight: if state == 0 { 0.0 } else { censoring.weight(row, bin) },
            }
        };
        let rows = (0..cohort.n_rows()).into_par_iter().with_min_len(1 << 13).map(see).collect();
        Self { cohort, rows, size: (0..cohort.n_rows()).map(|row| cohort.weight_of(row)).sum() }
    }

    #[inline(always)]
    pub fn mass(&self, row: usize) -> f64 {
        self.cohort.weight_of(row) * self.rows[row].weight
    }

    /// 1 if the row's state is among `states`, else 0.
    #[inline(always)]
    pub fn is(&self, row: usize, states: u8) -> f64 {
        f64::from(self.rows[row].state & states != 0)
    }
}
