//! The one model of censoring, behind every inverse-probability-of-censoring weight.
//!
//! It is a Cox model in which censoring is the event, fitted on a grid with two positions for each
//! time so that events leave before the censorings that they are tied with. A row remains
//! uncensored with probability `exp(-r L)`. Without covariates, `L` sums `-log(1 - h)` rather than
//! `h`, which makes that Kaplan-Meier's estimate in each stratum.

use rayon::prelude::*;

use super::{FittedModel, Gradient};
use crate::Result;
use crate::error::require;
use crate::kernels::{TILE, Table, add_scaled, tiles};

/// What a weight needs to know about one row.
#[derive(Clone, Copy, Default)]
struct Row {
    relative: f64,
    stratum: u32,
    /// The last bin at which it was at risk of censoring.
    bin: u32,
    /// Its place in the model's order.
    place: u32,
}

/// Rows are addressed in the caller's order.
pub struct CensoringModel<'a> {
    /// `None` if nobody is censored.
    fit: Option<(FittedModel<'a>, &'a [u32])>,
    rows: Vec<Row>,
    /// By bin: `L`, and the derivative of its jump in the hazard's.
    cumulative: Vec<f64>,
    slope: Vec<f64>,
}

/// Sums the derivatives of several quantities with respect to the censoring model.
#[expect(clippy::struct_field_names, reason = "`by` marks a derivative")]
pub struct CensoringTape {
    /// With respect to `L` at each bin, and to the coefficients.
    by_bin: Table,
    by_covariate: Table,
    /// With respect to the current row's linear predictor.
    by_predictor: Vec<f64>,
}

impl<'a> CensoringModel<'a> {
    pub fn uncensored(n_rows: usize) -> Self {
        Self {
            fit: None,
            rows: vec![Row::default(); n_rows],
            cumulative: vec![0.0],
            slope: vec![1.0],
        }
    }

    /// `order` gives the caller's number of each of the model's rows, and must hold them all.
    pub fn new(mut fit: FittedModel<'a>, order: &'a [u32]) -> Result<Self> {
        let (coefficients, sweep) = fit.model.sweep(0, &fit.parameters)?;
        let (sets, block) = (&fit.model.sets, &fit.model.block);
        require(order.iter().all(|&row| (row as usize) < order.len()), "all rows must be in use")?;
        let mut rows = vec![Row::default(); order.len()];
        for tile in tiles(0..order.len()) {
            let mut buffer = [0.0; TILE];
            let hazards = block.relative_hazards(
                fit.model.runtime.kernels,
                tile.clone(),
                &coefficients,
                &mut buffer,
            );
            for (place, &relative) in tile.zip(&*hazards) {
                let (stratum, bin) = (block.cohort.stratum.of(place) as u32, block.exit_bin[place]);
                rows[order[place] as usize] = Row { relative, stratum, bin, place: place as u32 };
            }
        }
        let (mut cumulative, mut slope) =
            (sweep.cumulative_hazard.clone(), vec![1.0; sets.n_bins()]);
        for stratum in (0..sets.n_strata()).filter(|_| block.columns == 0) {
            for bin in sets.bins(stratum).skip(1) {
                let staying = (1.0 - sweep.hazard[bin]).max(0.0);
                cumulative[bin] = cumulative[bin - 1] - staying.ln();
                slope[bin] = if staying > 0.0 { 1.0 / staying } else { 0.0 };
            }
        }
        fit.model.keep(0, coefficients, sweep);
        Ok(Self { fit: Some((fit, order)), rows, cumulative, slope })
    }

    pub fn n_rows(&self) -> usize {
        self.rows.len()
    }

    /// The bin of a row's stratum after the first `count` times of the undoubled grid.
    #[inline(always)]
    pub fn bin_after(&self, row: usize, count: u32) -> usize {
        let stratum = self.rows[row].stratum as usize;
        self.fit.as_ref().map_or(0, |(fit, _)| fit.model.sets.bin_before(stratum, 2 * count))
    }

    /// The last of those bins at which the row was at risk of censoring.
    #[inline(always)]
    pub fn bin_until(&self, row: usize, count: u32) -> usize {
        self.bin_after(row, count).min(self.rows[row].bin as usize)
    }

    /// One over the probability that a row is uncensored through a bin.
    #[inline(always)]
    pub fn weight(&self, row: usize, bin: usize) -> f64 {
        (self.rows[row].relative * self.cumulative[bin]).exp()
    }

    /// For each time: the share of rows whose chance of being uncensored then is under 5%, and the
    /// smallest chance.
    pub fn tails(&self, grid: &[f64], times: &[f64]) -> Vec<(f64, f64)> {
        let at_time = |&time: &f64| {
            let count = grid.partition_point(|&at| at <= time) as u32;
            let hazard =
                |row: usize| self.rows[row].relative * self.cumulative[self.bin_after(row, count)];
            let (low, largest) =
                (0..self.n_rows()).map(hazard).fold((0, 0.0_f64), |(low, largest), hazard| {
                    (low + usize::from(hazard > 20.0_f64.ln()), largest.max(hazard))
                });
            (low as f64 / self.n_rows() as f64, (-largest).exp())
        };
        times.par_iter().map(at_time).collect()
    }

    pub fn tape(&self, columns: usize) -> CensoringTape {
        let covariates = self.fit.as_ref().map_or(0, |(fit, _)| fit.model.block.columns);
        CensoringTape {
            by_bin: Table::zeros(self.cumulative.len(), columns),
            by_covariate: Table::zeros(covariates, columns),
            by_predictor: vec![0.0; Table::stride_for(columns)],
        }
    }

    /// Records that a quantity has a term, of the given `size`, that is proportional to
    /// `self.weight(row, bin)`.
    #[inline(always)]
    pub fn record(
        &self,
        tape: &mut CensoringTape,
        (row, bin): (usize, usize),
        column: usize,
        size: f64,
    ) {
        if size != 0.0 {
            let derivative = size * self.rows[row].relative;
            tape.by_bin[bin][column] += derivative;
            tape.by_predictor[column] += derivative * self.cumulative[bin];
        }
    }

    /// Must follow the records of each row.
    #[inline(always)]
    pub fn finish_row(&self, tape: &mut CensoringTape, row: usize) {
        if let Some((fit, _)) = &self.fit
            && tape.by_covariate.rows() > 0
        {
            let place = self.rows[row].place as usize;
            let values = fit.model.block.tile(place..place + 1);
            for column in 0..tape.by_covariate.rows() {
                add_scaled(&mut tape.by_covariate[column], values[column], &tape.by_predictor);
            }
            tape.by_predictor.fill(0.0);
        }
    }

    /// Adds each row's influence, through this model, on the quantities of the tapes.
    pub fn add_influence(&mut self, tapes: &[CensoringTape], values: &mut Table) -> Result<()> {
        let Some((fit, order)) = &mut self.fit else { return Ok(()) };
        let (sets, columns) = (&fit.model.sets, values.columns());
        let n_jumps = sets.n_bins() - sets.n_strata();
        let mut gradient = Gradient::zeros(n_jumps, (1, fit.model.block.columns), columns);
        let mut later = vec![0.0; values.stride()];
        for tape in tapes {
            add_scaled(gradient.coefficients[0].values_mut(), 1.0, tape.by_covariate.values());
            for stratum in 0..sets.n_strata() {
                later.fill(0.0);
                for bin in sets.bins(stratum).skip(1).rev() {
                    add_scaled(&mut later, 1.0, &tape.by_bin[bin]);
                    add_scaled(&mut gradient.jumps[bin - stratum - 1], self.slope[bin], &later);
                }
            }
        }
        let mut sorted = Table::zeros(order.len(), columns);
        fit.add_influence(&gradient, &mut sorted)?;
        values.add_rows(order, &sorted);
        Ok(())
    }
}
