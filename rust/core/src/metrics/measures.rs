//! The measures, and their joint covariance.

use super::calibration::{local_linear, recalibration};
use super::concordance::{Pairs, differentiate_concordance};
use super::discrimination::auc;
use super::pseudo::pseudo_recalibration;
use super::total::Total;
use super::{CASE, Horizon};
use crate::censoring::CensoringModel;
use crate::error::require;
use crate::kernels::Table;
use crate::lists::Collects;
use crate::variance::{Estimates, covariance};
use crate::{Result, Runtime, parallel};

/// A *share* is of the whole cohort, and counts only rows with `low <= risk < high`.
#[derive(Clone, Copy, Debug)]
pub enum Kind {
    /// The chance that a case has a higher risk than a row in one of the `controls` states.
    Auc {
        controls: u8,
    },
    /// See [`Pairs`].
    Concordance {
        competing: bool,
    },
    Brier,
    /// The share of rows that are in one of these states.
    Observed {
        states: u8,
        low: f64,
        high: f64,
    },
    /// The share of rows, or with `risk` the sum of their risks over the size of the cohort.
    Predicted {
        risk: bool,
        low: f64,
        high: f64,
    },
    /// Of the logistic regression on the logit of the risk; the intercept is at a slope of 1.
    Intercept,
    Slope,
    /// The same from pseudo-values, on the complementary log-log scale.
    PseudoIntercept,
    PseudoSlope,
    /// The observed risk near a predicted one.
    Smooth {
        at: f64,
        width: f64,
    },
}

/// A measure of some risks at a horizon, which adds to one of the results.
pub struct Term<'a> {
    pub kind: Kind,
    pub risk: &'a [f64],
    /// The horizon, as in [`Horizon::key`].
    pub key: u32,
    pub column: usize,
    pub scale: f64,
}

/// The mean of `value` with the masses as weights, given 1 or 0 for whether a row is in
/// one of the `states`, and its risk.
#[inline(always)]
fn mean(
    total: &mut Total,
    horizon: &Horizon,
    scale: f64,
    states: u8,
    risk: &[f64],
    value: impl Fn(f64, f64) -> f64 + Sync,
) -> f64 {
    let share = 1.0 / horizon.total_weight;
    let estimate = total.differentiate(
        horizon,
        scale,
        #[inline(always)]
        |seen, out| {
            for ((out, &risk), &flag) in
                out.iter_mut().zip(&risk[seen.rows.clone()]).zip(&seen.among(states))
            {
                *out = value(flag, risk) * share;
            }
        },
    );
    total.common -= scale * estimate * share;
    estimate
}

/// Adds a term's derivatives to `total`, unless it is undefined, and returns its measure.
fn measure(runtime: &Runtime, total: &mut Total, horizon: &Horizon, term: &Term) -> Result<f64> {
    let risk = term.risk;
    let scale = term.scale;
    let within = |risk: f64, low: f64, high: f64| f64::from((low <= risk) & (risk < high));
    Ok(match term.kind {
        Kind::Auc { controls } => auc(total, horizon, scale, risk, controls)?,
        Kind::Concordance { competing } => {
            let pairs = Pairs { cause: horizon.cause, count: horizon.count(), competing };
            differentiate_concordance(runtime, total, horizon.censoring, scale, risk, pairs)?
        }
        Kind::PseudoIntercept => pseudo_recalibration(total, horizon, scale, risk, false)?,
        Kind::PseudoSlope => pseudo_recalibration(total, horizon, scale, risk, true)?,
        Kind::Brier => mean(total, horizon, scale, CASE, risk, |case, risk| (case - risk).powi(2)),
        Kind::Observed { states, low, high } => {
            mean(total, horizon, scale, states, risk, |flag, risk| flag * within(risk, low, high))
        }
        Kind::Predicted { risk: summed, low, high } => {
            let cohort = horizon.cohort();
            let mut estimate = 0.0;
            let share = 1.0 / horizon.total_weight;
            for (row, (own, &risk)) in total.own.iter_mut().zip(risk).enumerate() {
                let value = within(risk, low, high) * if summed { risk } else { 1.0 };
                estimate += cohort.weight_of(row) * value;
                *own += scale * value * share;
            }
            total.common -= scale * estimate * share * share;
            estimate / horizon.total_weight
        }
        Kind::Intercept => recalibration(total, horizon, scale, risk, false),
        Kind::Slope => recalibration(total, horizon, scale, risk, true),
        Kind::Smooth { at, width } => local_linear(total, horizon, scale, risk, at, width),
    })
}

/// The sums of the terms in each column, and their covariance. A column is NaN if any of its terms
/// is undefined.
pub fn evaluate(
    runtime: &Runtime,
    censoring: &CensoringModel,
    cause: u16,
    terms: &[Term],
) -> Result<Estimates> {
    let cohort = censoring.cohort();
    let kernels = runtime.kernels;
    require(terms.iter().all(|term| term.risk.len() == cohort.n_rows()), "each row needs a risk")?;
    let columns = terms.iter().map(|term| term.column + 1).max().unwrap_or(0);
    let total_weight = cohort.total_weight();
    // Later horizons have more cases to sort, so they start first.
    let mut found = parallel::try_map((0..columns).rev(), |column| {
        let mut total = Total::new(censoring, column);
        for term in terms.iter().filter(|term| term.column == column) {
            runtime.checkpoint()?;
            let horizon = Horizon { kernels, censoring, cause, total_weight, key: term.key };
            total.estimate += term.scale * measure(runtime, &mut total, &horizon, term)?;
        }
        Ok((total.take_tape(), total))
    })?;
    found.reverse();
    let tapes = found.iter_mut().filter_map(|(tape, _)| tape.take()).collect_vec();
    let totals = found.into_iter().map(|(_, total)| total).collect_vec();
    let influence = censoring.influence(&tapes, columns);
    let stride = Table::stride_for(columns);
    let covariance = covariance(runtime, cohort, columns, &|rows, out| {
        for (column, total) in totals.iter().enumerate() {
            for (out, own) in out.chunks_exact_mut(stride).zip(&total.own[rows.clone()]) {
                out[column] = own + total.common;
            }
        }
        influence.add(kernels, rows, out);
    })?;
    Ok(Estimates { estimate: totals.iter().map(|total| total.estimate).collect_vec(), covariance })
}
