//! Standard errors of predicted risks, from each training row's influence on them.

use super::risk::{by_row, load};
use super::tape::{Tape, Windows};
use super::{Form, Hazards, Query, Subjects};
use crate::data::Cohort;
use crate::error::require;
use crate::kernels::{Table, dot};
use crate::lists::{Collects, Copies, repeated, zeros};
use crate::regression::{FittedModel, Gradient};
use crate::variance::table_covariance;
use crate::{Result, Runtime};

/// The models of all causes, on the rows that they were fitted to.
pub struct Fit<'a> {
    pub cohort: &'a Cohort<'a>,
    pub models: Vec<FittedModel<'a>>,
}

impl Fit<'_> {
    /// How many quantities to take through the rows at a time, for about 128 MB of influence.
    pub fn batch(&self) -> usize {
        ((1 << 24) / self.cohort.n_rows().max(1)).clamp(4, 32)
    }

    /// Each row's influence on the quantities whose gradients these are.
    pub fn influence(&mut self, gradients: &[Gradient]) -> Result<Table> {
        require(gradients.len() == self.models.len(), "each cause needs its model")?;
        let mut values = Table::zeros(self.cohort.n_rows(), gradients[0].jumps.columns());
        for (model, gradient) in self.models.iter_mut().zip(gradients) {
            model.add_influence(gradient, &mut values)?;
        }
        Ok(values)
    }
}

impl Hazards<'_> {
    pub fn zero_gradients(&self, columns: usize) -> Vec<Gradient> {
        let periods = self.period_ends.len() + 1;
        self.baselines
            .iter()
            .map(|jumps| Gradient::zeros(jumps.sizes.len(), periods, self.centre.len(), columns))
            .collect_vec()
    }
}

/// The standard error of each risk that [`super::predict`] gives.
///
/// A single exponential hazard costs one pass over the training rows for each batch of times and
/// strata. Anything else costs one for each batch of rows and times.
pub fn std_errors(
    runtime: &Runtime,
    fit: &mut Fit,
    hazards: &Hazards,
    subjects: &Subjects,
    query: &Query,
) -> Result<Vec<f64>> {
    hazards.validate(subjects, query)?;
    if hazards.baselines.len() == 1
        && hazards.form == Form::Exponential
        && hazards.period_ends.is_empty()
    {
        return single_hazard(runtime, fit, hazards, subjects, query);
    }
    let n_rows = subjects.covariates.n_rows();
    let n_times = query.times.len();
    let mut errors = zeros(n_rows * n_times);
    let mut row_values = Table::zeros(1, hazards.centre.len());
    for (chunk, times) in query.times.chunks(fit.batch()).enumerate() {
        let query = Query { times, ..*query };
        let first_time = chunk * fit.batch();
        let rows_at_once = fit.batch() / times.len();
        for first in (0..n_rows).step_by(rows_at_once) {
            let rows = first..n_rows.min(first + rows_at_once);
            let mut gradients = hazards.zero_gradients(rows.len() * times.len());
            for (at, row) in rows.clone().enumerate() {
                let stratum = subjects.stratum.of(row);
                let own = |other| {
                    (other == stratum).then(|| Windows::new(hazards, &query, stratum, None))
                };
                let windows = (0..subjects.stratum.count).map(own).collect_vec();
                let mut tape = Tape::new(hazards, &query, &windows);
                load(&subjects.covariates, row..row + 1, hazards.centre, &mut row_values)?;
                tape.load(runtime.kernels, stratum, &row_values[0], subjects.offset_of(row));
                for time in 0..times.len() {
                    tape.look_back(time);
                    tape.differentiate(time, &[1.0]);
                }
                tape.write(&mut gradients, at * times.len());
            }
            let covariance = table_covariance(runtime, fit.cohort, &fit.influence(&gradients)?)?;
            for column in 0..covariance.rows() {
                let row = first + column / times.len();
                let time = first_time + column % times.len();
                errors[row * n_times + time] = covariance[column][column].sqrt();
            }
        }
    }
    Ok(errors)
}

/// A stratum's cumulative hazard at one time, with its variance and its covariances with the
/// coefficients.
#[derive(Clone, Default)]
struct Cumulative {
    value: f64,
    variance: f64,
    covariances: Vec<f64>,
}

/// The risk `1 - exp(-r Λ)` depends on the fit through `Λ` and the coefficients alone.
fn single_hazard(
    runtime: &Runtime,
    fit: &mut Fit,
    hazards: &Hazards,
    subjects: &Subjects,
    query: &Query,
) -> Result<Vec<f64>> {
    let jumps = hazards.baselines[0];
    let columns = hazards.centre.len();
    let n_times = query.times.len();
    let rows_in = subjects.rows_by_stratum();
    let wanted: Vec<usize> =
        (0..rows_in.len() * n_times).filter(|at| rows_in[at / n_times] > 0).collect_vec();
    let mut cumulative = repeated(Cumulative::default, rows_in.len() * n_times);
    let mut covariance = Table::zeros(columns, columns);
    for batch in wanted.chunks(fit.batch().max(columns)) {
        let mut gradients = hazards.zero_gradients(columns + batch.len());
        (0..columns).for_each(|column| gradients[0].coefficients[0][column][column] = 1.0);
        for (column, &at) in (columns..).zip(batch) {
            let inside = |&jump: &usize| {
                query.start < jumps.times[jump] && jumps.times[jump] <= query.times[at % n_times]
            };
            for jump in jumps.of(at / n_times).filter(inside) {
                gradients[0].jumps[jump][column] = 1.0;
                cumulative[at].value += jumps.sizes[jump];
            }
        }
        covariance = table_covariance(runtime, fit.cohort, &fit.influence(&gradients)?)?;
        for (column, &at) in (columns..).zip(batch) {
            cumulative[at].variance = covariance[column][column];
            cumulative[at].covariances = covariance[column][..columns].copy();
        }
    }
    by_row(
        runtime,
        &subjects.covariates,
        hazards.centre,
        n_times,
        || (),
        |(), row, values, out| {
            let values = &values[..columns];
            let mut relative = [0.0];
            hazards.relative(0, values, subjects.offset_of(row), &mut relative);
            let spread: f64 =
                (0..columns).map(|column| values[column] * dot(&covariance[column], values)).sum();
            for (out, hazard) in
                out.iter_mut().zip(&cumulative[subjects.stratum.of(row) * n_times..])
            {
                let variance = hazard.variance
                    + hazard.value
                        * (2.0 * dot(&hazard.covariances, values) + hazard.value * spread);
                *out = relative[0] * (-relative[0] * hazard.value).exp() * variance.max(0.0).sqrt();
            }
        },
    )
}
