//! Standard errors of predicted risks, from each training row's influence on them.

use super::anchors::{Anchor, anchors};
use super::combined::combine;
use super::lanes::{BATCH, Lanes};
use super::rows::{Batch, by_row};
use super::slopes::{Inquiry, Slope};
use super::{Form, Hazards, Query, Subjects};
use crate::data::Cohort;
use crate::error::require;
use crate::kernels::{Table, add_scaled, dot};
use crate::lists::{Collects, Copies, Grows, filled, repeated, zeros};
use crate::regression::{Abreast, FittedModel, Gradient, Parts, Scores};
use crate::variance::table_covariance;
use crate::{Result, Runtime};

/// Fewer rows than these do not repay a pass of their own over the training rows.
const FEWEST_SHARING: usize = 8;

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
/// strata. Anything else costs one for each time if there are many rows, and otherwise one for each
/// batch of rows and times. Rows with their own starts cost that for each of their [`anchors`].
pub fn std_errors(
    runtime: &Runtime,
    fit: &mut Fit,
    hazards: &Hazards,
    subjects: &Subjects,
    query: &Query,
) -> Result<Vec<f64>> {
    hazards.validate(subjects, query)?;
    require(query.horizon.is_none(), "only risks have standard errors")?;
    require(fit.models.len() == hazards.baselines.len(), "each cause needs its model")?;
    if subjects.starts.is_some() && !query.times.is_empty() {
        return from_own_starts(runtime, fit, hazards, subjects, query);
    }
    from_one_start(runtime, fit, &mut None, hazards, subjects, query)
}

fn from_own_starts(
    runtime: &Runtime,
    fit: &mut Fit,
    hazards: &Hazards,
    subjects: &Subjects,
    query: &Query,
) -> Result<Vec<f64>> {
    let n_rows = subjects.covariates.n_rows();
    let n_times = query.times.len();
    let columns = hazards.centre.len();
    let inquiry = Inquiry::new(runtime, hazards, subjects, query, 0..n_rows)?;
    let origin = zeros(columns);
    let centred = Hazards { baselines: hazards.baselines.copy(), centre: &origin, ..*hazards };
    let mut errors = zeros(n_rows * n_times);
    let mut scores = None;
    let mut left = Vec::new();
    for time in 0..n_times {
        let asked = Query { times: &query.times[time..=time], ..*query };
        for anchor in anchors(runtime, hazards, subjects, &asked, fit.cohort.n_rows())? {
            let Anchor { rows, shares, exact } = anchor;
            if exact && rows.len() < FEWEST_SHARING {
                let risk = |&row: &usize| Risk { stratum: subjects.stratum.of(row), time, row };
                left.add_all(rows.iter().map(risk));
                continue;
            }
            let (start, end) = subjects.window(query, rows[0], time);
            let shared = Query { start, times: &[end], ..*query };
            let values = rows.iter().flat_map(|&row| &inquiry.rows.covariates_of(row)[..columns]);
            let values = values.copied().collect_vec();
            let found = subjects.with_rows(&rows, &values, columns, &mut |own| {
                let own = Subjects { starts: None, ..own };
                from_one_start(runtime, fit, &mut scores, &centred, &own, &shared)
            })?;
            for ((&row, share), found) in rows.iter().zip(shares).zip(found) {
                errors[row * n_times + time] += share * found;
            }
        }
    }
    drop(scores);
    one_by_one(&inquiry, fit, left, &mut errors)?;
    Ok(errors)
}

/// Writes the standard errors of some risks, each from its own influence values.
fn one_by_one(
    inquiry: &Inquiry,
    fit: &mut Fit,
    mut risks: Vec<Risk>,
    errors: &mut [f64],
) -> Result<()> {
    risks.sort_unstable();
    for risks in risks.chunks(fit.batch()) {
        let influence = fit.influence(&gradients_of(inquiry, risks)?)?;
        let covariance = table_covariance(inquiry.runtime, fit.cohort, &influence)?;
        for (column, risk) in risks.iter().enumerate() {
            let at = risk.row * inquiry.query.times.len() + risk.time;
            errors[at] = covariance[column][column].sqrt();
        }
    }
    Ok(())
}

/// `scores` are found when they are first needed.
fn from_one_start(
    runtime: &Runtime,
    fit: &mut Fit,
    scores: &mut Option<Scores>,
    hazards: &Hazards,
    subjects: &Subjects,
    query: &Query,
) -> Result<Vec<f64>> {
    if hazards.baselines.len() == 1
        && hazards.form == Form::Exponential
        && hazards.period_ends.is_empty()
    {
        return single_hazard(runtime, fit, hazards, subjects, query);
    }
    let n_rows = subjects.covariates.n_rows();
    let n_times = query.times.len();
    let mut by_stratum = repeated(Vec::new, subjects.stratum.count);
    (0..n_rows).for_each(|row| by_stratum[subjects.stratum.of(row)].add(row));
    let inquiry = Inquiry::new(runtime, hazards, subjects, query, 0..n_rows)?;

    // A stratum's risk is new only at a time that it has taken a step since the time before.
    let is_new = |stratum: usize, time: usize| {
        let before = time.checked_sub(1).map_or(0, |time| inquiry.steps(stratum, time).len());
        inquiry.steps(stratum, time).len() > before
    };
    let mut errors = zeros(n_rows * n_times);
    let mut left = Vec::new();
    for time in 0..n_times {
        let due = |(stratum, rows): (usize, &Vec<usize>)| {
            if !rows.is_empty() && is_new(stratum, time) { rows.copy() } else { Vec::new() }
        };
        let due = by_stratum.iter().enumerate().map(due).collect_vec();
        let others = combine(&inquiry, fit, scores, time, due, &mut errors)?;
        left.add_all(others.iter().map(|&row| Risk {
            stratum: subjects.stratum.of(row),
            time,
            row,
        }));
    }
    if !left.is_empty() {
        // The influence values need their memory.
        *scores = None;
        one_by_one(&inquiry, fit, left, &mut errors)?;
    }
    for (stratum, rows) in by_stratum.iter().enumerate().filter(|(_, rows)| !rows.is_empty()) {
        for time in (1..n_times).filter(|&time| !is_new(stratum, time)) {
            rows.iter()
                .for_each(|row| errors[row * n_times + time] = errors[row * n_times + time - 1]);
        }
    }
    Ok(errors)
}

/// One row at one time of the query.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Risk {
    stratum: usize,
    time: usize,
    row: usize,
}

/// Each cause's gradient, with a column for each risk. The risks must be in order of stratum.
fn gradients_of(inquiry: &Inquiry, risks: &[Risk]) -> Result<Vec<Gradient>> {
    let hazards = inquiry.hazards;
    let n_periods = hazards.period_ends.len() + 1;
    let mut gradients = hazards.zero_gradients(risks.len());
    let mut first = 0;
    for risks in risks
        .chunk_by(|left, right| left.stratum == right.stratum)
        .flat_map(|own| own.chunks(BATCH))
    {
        let batch = Batch::of(risks[0].stratum, risks.len(), |lane| risks[lane].row);
        let times = risks.iter().map(|risk| risk.time).collect_vec();
        let columns = first..first + risks.len();
        // By cause and period: the derivatives in the rows' linear predictors.
        let mut by_predictor = filled(Lanes::ZERO, gradients.len() * n_periods);
        inquiry.trace(&batch, &times, &mut |Slope { cause, jump, period, values }| {
            gradients[cause].jumps[jump][columns.clone()].copy_from_slice(&values[..risks.len()]);
            let size = hazards.baselines[cause].sizes[jump];
            by_predictor[cause * n_periods + period].add_scaled(size, values);
        })?;
        for column in 0..hazards.centre.len() {
            let values = batch.map(|row| inquiry.rows.covariates_of(row)[column]);
            let tables = gradients.iter_mut().flat_map(|own| &mut own.coefficients);
            for (table, slopes) in tables.zip(&by_predictor) {
                add_scaled(&mut table[column][columns.clone()], 1.0, &slopes.times(&values)[..]);
            }
        }
        first = columns.end;
    }
    Ok(gradients)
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
    require(fit.models[0].parameters.len() == columns, "the fit does not belong to these rows")?;
    let scores = Scores::new(runtime, fit.cohort, &mut fit.models)?;
    let covariance = &scores.covariance;
    for batch in wanted.chunks(fit.batch().max(columns)) {
        let mut gradients = hazards.zero_gradients(batch.len());
        for (column, &at) in batch.iter().enumerate() {
            let inside = |&jump: &usize| {
                query.start < jumps.times[jump] && jumps.times[jump] <= query.times[at % n_times]
            };
            for jump in jumps.of(at / n_times).filter(inside) {
                gradients[0].jumps[jump][column] = 1.0;
                cumulative[at].value += jumps.sizes[jump];
            }
        }
        let parts = [Parts::of_values(fit.influence(&gradients)?)];
        let influence = Abreast { models: &fit.models, parts: &parts };
        let found = scores.covariances(runtime, fit.cohort, influence, 0..fit.cohort.n_rows())?;
        for (column, &at) in batch.iter().enumerate() {
            cumulative[at].variance = found.own[column][column];
            cumulative[at].covariances = found.with_others[column][..columns].copy();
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
