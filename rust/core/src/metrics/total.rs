//! A sum of measures, with what its variance needs.

use super::Horizon;
use super::horizon::Seen;
use crate::censoring::{CensoringModel, CensoringTape};
use crate::kernels::{self, TILE, parts};
use crate::lists::{Collects, zeros};
use crate::parallel;

pub struct Total {
    pub estimate: f64,
    /// With the censoring model held fixed, a row's influence is its own value plus the common one.
    pub own: Vec<f64>,
    pub common: f64,
    /// One for each part of the rows.
    tapes: Vec<CensoringTape>,
}

impl Total {
    /// The one that will be the given column of the results.
    pub fn new(censoring: &CensoringModel, column: usize) -> Self {
        let n_rows = censoring.cohort().n_rows();
        let most = parallel::threads().min(n_rows / censoring.n_bins());
        let tapes =
            parts(n_rows, most).iter().map(|_| censoring.tape(column..column + 1)).collect_vec();
        Self { estimate: 0.0, own: zeros(n_rows), common: 0.0, tapes }
    }

    /// Adds a measure's derivatives in the masses, times `scale`, and returns their sum with the
    /// masses as weights. `derivatives` writes those of a tile.
    #[inline(always)]
    pub fn differentiate(
        &mut self,
        horizon: &Horizon,
        scale: f64,
        derivatives: impl Fn(&Seen, &mut [f64]) + Sync,
    ) -> f64 {
        let length = self.own.len().div_ceil(self.tapes.len()).next_multiple_of(TILE).max(TILE);
        let parts = self.own.chunks_mut(length).zip(&mut self.tapes).enumerate();
        let sums = parallel::map(parts, |(part, (own, tape))| {
            let first = part * length;
            let censoring = horizon.censoring;
            let mut values = [0.0; TILE];
            let mut sum = 0.0;
            horizon.see(
                first..first + own.len(),
                #[inline(always)]
                |seen| {
                    let values = &mut values[..seen.rows.len()];
                    derivatives(seen, values);
                    let own = &mut own[seen.rows.start - first..];
                    for ((own, value), weight) in own.iter_mut().zip(&*values).zip(&seen.weight) {
                        *own += scale * value * weight;
                    }
                    values.iter_mut().zip(seen.mass()).for_each(|(value, mass)| *value *= mass);
                    sum += kernels::sum(values);
                    censoring.record_tile(tape, seen.rows.start, &seen.bin, scale, values);
                },
            );
            sum
        });
        sums.iter().sum()
    }

    /// Records a term of this `size` that is proportional to `censoring.weight(row, bin)`.
    #[inline(always)]
    pub fn record(&mut self, censoring: &CensoringModel, row: usize, bin: usize, size: f64) {
        censoring.record(&mut self.tapes[0], row, bin, 0, size);
        censoring.finish_row(&mut self.tapes[0], row);
    }

    /// All its derivatives with respect to the censoring model. No measure can be added after this.
    pub fn take_tape(&mut self) -> Option<CensoringTape> {
        self.tapes.drain(..).reduce(|mut all, tape| {
            all.merge(&tape);
            all
        })
    }
}
