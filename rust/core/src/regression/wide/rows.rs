//! The partial likelihood as a function of each row's linear predictor.

use crate::data::{Cohort, Covariates, Gathered, Spreads};
use crate::error::require;
use crate::kernels::{accelerated, add_scaled, dot, sum, tiles};
use crate::lists::{Collects, Copies, Grows, zeros};
use crate::regression::{Baseline, Model};
use crate::{Result, Runtime, parallel};

/// A sparse matrix can claim any width, and each column takes memory.
const MOST_COLUMNS: usize = 1 << 22;
/// The stored values that repay a thread.
const LEAST_WORK: usize = 100_000;

/// The likelihood at some linear predictors. Its vectors are by row, in the order of the fit.
#[derive(Default)]
pub(super) struct Point {
    pub log_likelihood: f64,
    /// Weight × expected events, and weight × (events - expected events), which sums to 0.
    pub masses: Vec<f64>,
    pub residuals: Vec<f64>,
}

/// A model without covariates, and the covariates beside it as the caller stores them.
pub struct Wide<'a> {
    pub(super) model: Model<'a>,
    pub(super) covariates: &'a Covariates<'a>,
    /// For each of the model's rows, its row of the covariates.
    pub(super) order: &'a [u32],
    /// By column: where the baseline hazard is.
    pub(super) centre: &'a [f64],
    /// By row: its weight if it has the event, and otherwise 0.
    events: Vec<f64>,
}

/// Over the rows in `order`, which `sorted` is the cohort of.
pub fn column_spreads(
    runtime: &Runtime,
    sorted: &Cohort,
    covariates: &Covariates,
    order: &[u32],
) -> Result<Spreads> {
    require(order.iter().all(|&row| (row as usize) < covariates.n_rows()), "row out of range")?;
    require(covariates.n_columns() <= MOST_COLUMNS, "too many columns")?;
    let mut weights = zeros(covariates.n_rows());
    order.iter().enumerate().for_each(|(at, &row)| weights[row as usize] = sorted.weight_of(at));
    covariates.spreads(runtime, weights)
}

impl<'a> Wide<'a> {
    pub fn new(
        model: Model<'a>,
        covariates: &'a Covariates<'a>,
        order: &'a [u32],
        centre: &'a [f64],
    ) -> Result<Self> {
        let cohort = model.block.cohort;
        let inside = order.iter().all(|&row| (row as usize) < covariates.n_rows());
        require(inside && order.len() == cohort.n_rows(), "covariates must match the rows")?;
        require(centre.len() == covariates.n_columns(), "each column needs a centre")?;
        require(model.block.columns == 0, "the model must have no covariates of its own")?;
        let event = |row: usize| f64::from(cohort.status[row] == model.sets.cause);
        let events = (0..order.len()).map(|row| event(row) * cohort.weight_of(row)).collect_vec();
        Ok(Self { model, covariates, order, centre, events })
    }

    pub fn n_events(&self) -> f64 {
        self.model.sets.n_events
    }

    /// The total weight of the rows, by which the objective divides the likelihood.
    pub(super) fn size(&self) -> f64 {
        self.model.block.cohort.total_weight()
    }

    /// The weight of the events.
    pub(super) fn event_weight(&self) -> f64 {
        sum(&self.events)
    }

    /// The likelihood of some columns, each with its coefficient.
    pub(super) fn evaluate(&mut self, terms: &[(&Gathered, f64)]) -> Result<Point> {
        let Model { runtime, ref sets, ref mut block, .. } = self.model;
        runtime.checkpoint()?;
        let mut hazards = predictors(terms, self.order.len());
        if let Some(offset) = &block.cohort.offset {
            add_scaled(&mut hazards, 1.0, offset);
        }
        let observed = accelerated!(dot(&self.events, &hazards));
        runtime.kernels.exp(&mut hazards);
        let sweep = block.sweep_at(runtime, sets, hazards)?;
        let mut masses = zeros(self.order.len());
        accelerated!({
            for rows in tiles(0..masses.len()) {
                let hazards = &block.latest_hazards()[rows.clone()];
                block.expect(&sweep.exposure, &rows, hazards, &mut masses[rows.clone()]);
            }
        });
        let mut residuals = self.events.copy();
        add_scaled(&mut residuals, -1.0, &masses);
        // Risk sets that have lost their digits must not pass for a better fit.
        let sound = sum(&masses).is_finite();
        let log_likelihood = if sound { observed - sweep.log_denominator } else { f64::NAN };
        block.spare = Some(sweep);
        Ok(Point { log_likelihood, masses, residuals })
    }

    /// The log likelihood at each of several fits, and the baseline at the last. `coefficients` is
    /// by fit and then by each of `columns`, which must ascend.
    pub fn likelihoods(
        &mut self,
        columns: &[usize],
        coefficients: &[&[f64]],
    ) -> Result<(Vec<f64>, Baseline)> {
        let complete = coefficients.iter().all(|own| own.len() == columns.len());
        require(complete && !coefficients.is_empty(), "wrong number of parameters")?;
        let gathered =
            self.covariates.gather(self.model.runtime, self.order, columns, self.centre)?;
        let mut values = Vec::new();
        for own in coefficients {
            let terms = gathered.iter().zip(own.iter().copied()).filter(|term| term.1 != 0.0);
            values.add(self.evaluate(&terms.collect_vec())?.log_likelihood);
        }
        let sweep = self.model.block.spare.as_ref().expect("an evaluation leaves its sweep");
        Ok((values, Baseline::new(&self.model.sets, &sweep.hazard, sweep.imprecise)))
    }
}

/// The length of the chunks in which threads share `count` columns with so many stored values.
pub(super) fn share(count: usize, work: usize) -> usize {
    count.div_ceil((work / LEAST_WORK).clamp(1, parallel::threads())).max(1)
}

fn predictors(terms: &[(&Gathered, f64)], n_rows: usize) -> Vec<f64> {
    let work = terms.iter().map(|term| term.0.size()).sum();
    let mut parts = parallel::map(terms.chunks(share(terms.len(), work)), |terms| {
        let mut part = zeros(n_rows);
        let shift: f64 = terms.iter().map(|(column, by)| column.add_to(*by, &mut part)).sum();
        part.iter_mut().for_each(|value| *value += shift);
        part
    });
    let mut all = parts.pop().unwrap_or_else(|| zeros(n_rows));
    parts.iter().for_each(|part| add_scaled(&mut all, 1.0, part));
    all
}
