//! How each row moves the censoring weights, and with them whatever was computed from them.

use std::ops::Range;

use super::{CensoringModel, Cox, Estimator};
use crate::data::CENSORED;
use crate::kernels::{Kernels, TILE, Table, add_scaled, for_each_tile, sum};
use crate::lists::{Collects, zeros};

/// Sums the derivatives of some quantities with respect to the censoring model.
pub struct CensoringTape {
    columns: Range<usize>,
    /// With respect to `L` at each bin, and to the coefficients.
    by_bin: Vec<f64>,
    by_covariate: Table,
    /// With respect to the current row's linear predictor.
    by_predictor: Vec<f64>,
}

impl CensoringTape {
    /// By quantity: the derivatives with respect to `L` at a bin.
    #[inline(always)]
    pub fn at_bin(&mut self, bin: usize) -> &mut [f64] {
        &mut self.by_bin[bin * self.columns.len()..][..self.columns.len()]
    }

    /// Adds a tape of the same columns.
    pub fn merge(&mut self, other: &Self) {
        add_scaled(&mut self.by_bin, 1.0, &other.by_bin);
        add_scaled(self.by_covariate.values_mut(), 1.0, other.by_covariate.values());
    }
}

impl CensoringModel<'_> {
    /// A tape for the quantities in `columns`, which its records number from 0.
    pub fn tape(&self, columns: Range<usize>) -> CensoringTape {
        let covariates = match &self.estimator {
            Estimator::Cox(cox) => cox.fit.columns(),
            _ => 0,
        };
        CensoringTape {
            by_bin: zeros(self.n_bins() * columns.len()),
            by_covariate: Table::zeros(covariates, columns.len()),
            by_predictor: zeros(columns.len()),
            columns,
        }
    }

    /// Records that a quantity has a term, of the given `size`, that is proportional to
    /// `self.weight(row, bin)`.
    #[inline(always)]
    pub fn record(
        &self,
        tape: &mut CensoringTape,
        row: usize,
        bin: usize,
        column: usize,
        mut size: f64,
    ) {
        if let Estimator::Cox(cox) = &self.estimator {
            size *= cox.relative[row];
            tape.by_predictor[column] += size * self.level[bin];
        }
        tape.by_bin[bin * tape.by_predictor.len() + column] += size;
    }

    /// Records and finishes a tile of rows from `first` on, on a tape of one quantity.
    #[inline(always)]
    pub fn record_tile(
        &self,
        tape: &mut CensoringTape,
        first: usize,
        bins: &[u32],
        scale: f64,
        sizes: &[f64],
    ) {
        let terms = bins.iter().zip(sizes).map(|(&bin, size)| (bin as usize, scale * size));
        if matches!(self.estimator, Estimator::Cox(_)) {
            for (row, (bin, size)) in (first..).zip(terms) {
                self.record(tape, row, bin, 0, size);
                self.finish_row(tape, row);
            }
        } else if self.cohort.censoring_group.codes.is_some() {
            terms.for_each(|(bin, size)| tape.by_bin[bin] += size);
        } else {
            // Many rows share the horizon's bin, and would wait for each other to add to it.
            let bins = &bins[..sizes.len()];
            let by_bin = &mut tape.by_bin[..];
            let latest = bins.iter().copied().fold(0, u32::max);
            let mut shared = [0.0; TILE];
            let mut own = [0.0; TILE];
            for ((shared, own), (bin, size)) in shared.iter_mut().zip(&mut own).zip(terms) {
                *shared = if bin as u32 == latest { size } else { 0.0 };
                *own = size - *shared;
            }
            by_bin[latest as usize] += sum(&shared);
            let last_bins = self.last_bin[first..].iter().zip(&own[..sizes.len()]);
            last_bins.for_each(|(&bin, size)| by_bin[bin as usize] += size);
        }
    }

    /// Records and finishes a row, given each quantity's derivative in its linear predictor.
    #[inline(always)]
    pub fn record_predictor(
        &self,
        tape: &mut CensoringTape,
        row: usize,
        slopes: impl Iterator<Item = f64>,
    ) {
        tape.by_predictor.iter_mut().zip(slopes).for_each(|(out, slope)| *out = slope);
        self.finish_row(tape, row);
    }

    /// Must follow the records of each row.
    #[inline(always)]
    pub fn finish_row(&self, tape: &mut CensoringTape, row: usize) {
        if let Estimator::Cox(cox) = &self.estimator {
            let place = cox.place[row] as usize;
            let values = cox.fit.tile(place..place + 1);
            for column in 0..tape.by_covariate.rows() {
                add_scaled(&mut tape.by_covariate[column], values[column], &tape.by_predictor);
            }
            tape.by_predictor.fill(0.0);
        }
    }

    /// Each row's influence, through this model, on the `columns` quantities that the tapes are of.
    pub fn influence(&self, tapes: &[CensoringTape], columns: usize) -> CensoringInfluence<'_> {
        // By bin: the derivatives with respect to the jump of `L` there.
        let mut table = Table::zeros(self.n_bins(), columns);
        let bins_of = |group: usize| match &self.estimator {
            Estimator::Uncensored => 0..1,
            _ => {
                self.bin_of_group(group, 0)
                    ..self.bin_of_group(group, self.cohort.n_times as u32) + 1
            }
        };
        let groups = (0..self.cohort.censoring_group.count).map(bins_of).collect_vec();
        let mut later = zeros(table.stride());
        for bins in &groups {
            later.fill(0.0);
            for bin in bins.clone().skip(1).rev() {
                for tape in tapes {
                    let own = &tape.by_bin[bin * tape.columns.len()..];
                    add_scaled(&mut later[tape.columns.clone()], 1.0, own);
                }
                table[bin].copy_from_slice(&later);
            }
        }
        match &self.estimator {
            Estimator::Uncensored => {}
            // A row takes off the term of each bin at which it is at risk. If it is censored at its
            // last, it also gains that term over the share that is censored with it.
            Estimator::KaplanMeier(weights) => {
                let mut values = Table::zeros(2 * table.rows(), columns);
                for (group, bins) in groups.into_iter().enumerate() {
                    later.fill(0.0);
                    for (bin, step) in bins.skip(1).zip(weights.steps_of(group)) {
                        let leverage = weights.leverage[step];
                        let share = weights.share[step];
                        add_scaled(&mut later, -leverage, &table[bin]);
                        values[2 * bin].copy_from_slice(&later);
                        values[2 * bin + 1].copy_from_slice(&later);
                        add_scaled(&mut values[2 * bin + 1], leverage / share, &table[bin]);
                    }
                }
                table = values;
            }
            Estimator::Cox(cox) => table = cox.influence(table, tapes),
        }
        CensoringInfluence { model: self, table }
    }
}

impl Cox<'_> {
    /// By row in the model's order, given the derivatives by bin.
    fn influence(&self, by_bin: Table, tapes: &[CensoringTape]) -> Table {
        let mut values = Table::zeros(self.place.len(), by_bin.columns());
        let mut by_covariate = Table::zeros(self.fit.columns(), by_bin.columns());
        for tape in tapes {
            for covariate in 0..self.fit.columns() {
                let sums = &mut by_covariate[covariate][tape.columns.clone()];
                add_scaled(sums, 1.0, &tape.by_covariate[covariate]);
            }
        }
        let influence = self.fit.influence(by_bin, by_covariate);
        let stride = values.stride();
        for_each_tile(values.values_mut(), stride, 1, |rows, out| {
            influence.add(&self.fit, rows, out);
        });
        values
    }
}

/// Look-ups that give each row's influence through the censoring model.
pub struct CensoringInfluence<'a> {
    model: &'a CensoringModel<'a>,
    /// For a Cox model by row in its order, and otherwise by last bin and whether censored there.
    table: Table,
}

impl CensoringInfluence<'_> {
    /// Adds those of a tile of rows to `out`.
    pub fn add(&self, kernels: Kernels, rows: Range<usize>, out: &mut [f64]) {
        let CensoringModel { cohort, last_bin, estimator, .. } = self.model;
        let mut buffer = [0; TILE];
        let sources = match estimator {
            Estimator::Uncensored => return,
            Estimator::Cox(cox) => &cox.place[rows],
            Estimator::KaplanMeier(_) => {
                let ends = last_bin[rows.clone()].iter().zip(&cohort.status[rows.clone()]);
                for (source, (bin, &status)) in buffer.iter_mut().zip(ends) {
                    *source = 2 * bin + u32::from(status == CENSORED);
                }
                &buffer[..rows.len()]
            }
        };
        kernels.gather(out, &[1.0; TILE], sources, &self.table);
    }
}
