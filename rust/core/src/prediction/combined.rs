//! Standard errors of many rows' risks from one pass over the training rows for each time.
//!
//! A row's risk depends on the fit as a combination does of the parameters and of the few sums of
//! jumps that its stratum's [`Span`] has. So the covariance of those gives every row's variance.

use std::ops::Range;

use super::Fit;
use super::basis::Combination;
use super::lanes::{BATCH, Lanes};
use super::route::{Planner, Walker};
use super::rows::Batch;
use super::slopes::Inquiry;
use super::span::{Span, batches};
use crate::data::Cohort;
use crate::kernels::{Table, accelerated};
use crate::lists::{Collects, Grows, filled, repeated};
use crate::regression::{Abreast, Chain, Covariances, FittedModel, Scores};
use crate::{Result, parallel};

/// About the members that a span has for each cause.
const USUAL_MEMBERS: usize = 24;
/// So many parameters cost about as much as one member, as their scores serve all times.
const PARAMETERS_FOR_MEMBER: usize = 4;
/// A standard error is kept if what the span misses could hardly move it by more than this share.
const MOST_DOUBT: f64 = 2e-8;
/// The share of a derivative's length that is round-off, and that may be missed unseen.
const NOISE: f64 = 1e-13;

/// Writes the standard errors at one time of the query for those rows that it pays to combine, and
/// returns the others. `rows` is by stratum, and `errors` by row and then time. `scores` are
/// found when they are first needed.
pub fn combine(
    inquiry: &Inquiry,
    fit: &mut Fit,
    scores: &mut Option<Scores>,
    time: usize,
    mut rows: Vec<Vec<usize>>,
    errors: &mut [f64],
) -> Result<Vec<usize>> {
    let planner = Planner::new(fit.models.len(), inquiry.hazards.tally(inquiry.query));
    let cost = |own: &FittedModel| USUAL_MEMBERS + own.parameters.len() / PARAMETERS_FOR_MEMBER;
    let fewest = fit.models.iter().map(cost).sum::<usize>() / 2;
    let weighted = fit.models.iter().any(FittedModel::joins_strata);
    let mut others = Vec::new();
    loop {
        // Strata share a pass, unless censoring weights join them.
        let total: usize = rows.iter().map(Vec::len).sum();
        for own in &mut rows {
            if (if weighted { own.len() } else { total }) < fewest {
                others.add_all(own.drain(..));
            }
        }
        let wanted = rows.iter().enumerate().filter(|(_, own)| !own.is_empty());
        let spans = parallel::try_map(wanted, |(stratum, own)| {
            Span::find(inquiry, &planner, stratum, time, own)
        })?;
        let spans = spans.into_iter().flatten().collect_vec();
        let mut left = repeated(Vec::new, rows.len());
        for span in &spans {
            rows[span.stratum].clear();
        }
        others.add_all(rows.into_iter().flatten());
        if spans.is_empty() {
            return Ok(others);
        }
        let n_times = inquiry.query.times.len();
        let scores = match scores {
            Some(scores) => scores,
            None => scores.insert(Scores::new(inquiry.runtime, fit.cohort, &mut fit.models)?),
        };
        let mut by_span = Vec::new();
        for together in spans.chunks(if weighted { 1 } else { spans.len() }) {
            by_span.add_all(find_errors(inquiry, fit, scores, together)?);
        }
        for (span, found) in spans.iter().zip(by_span) {
            let mut missed = Vec::new();
            for (&row, error) in span.rows.iter().zip(found) {
                match error {
                    Some(error) => errors[row * n_times + time] = error,
                    None => missed.add(row),
                }
            }
            // A span of their own helps rows that lay outside, but none that no sketch suits.
            if 2 * missed.len() > span.rows.len() {
                others.add_all(missed);
            } else {
                left[span.stratum] = missed;
            }
        }
        rows = left;
    }
}

/// Where one cause's sums of jumps are among all causes', and its parameters among theirs.
struct Columns {
    members: Range<usize>,
    parameters: Range<usize>,
}

/// By span and row: its standard error, if it is in the span. There may be several spans only if
/// each stratum's rows move none but its own jumps, so that all can use the same columns.
fn find_errors(
    inquiry: &Inquiry,
    fit: &mut Fit,
    scores: &Scores,
    spans: &[Span],
) -> Result<Vec<Vec<Option<f64>>>> {
    let mut layout: Vec<Columns> = Vec::new();
    for (cause, model) in fit.models.iter().enumerate() {
        let count = spans.iter().map(|span| span.n_members(cause)).max().unwrap_or(0);
        let first = layout.last().map_or(0, |own| own.members.end);
        let size = model.parameters.len();
        layout.add(Columns {
            members: first..first + count,
            parameters: cause * size..(cause + 1) * size,
        });
    }
    let by_cause = parallel::try_map(fit.models.iter_mut().enumerate(), |(cause, model)| {
        let jumps = &inquiry.hazards.baselines[cause];
        let mut sums = Table::zeros(jumps.sizes.len(), layout[cause].members.len());
        for span in spans {
            let count = span.n_members(cause);
            for (at, jump) in jumps.of(span.stratum).enumerate() {
                sums[jump][..count].copy_from_slice(&span.slopes[cause][at][..count]);
            }
        }
        let chains = model.chains(&sums, spans.iter().map(|span| span.stratum))?;
        Ok((chains, model.influence_on_sums(&sums)?))
    })?;
    let mut chains = Vec::new();
    let mut parts = Vec::new();
    for (own_chains, own_parts) in by_cause {
        chains.add(own_chains);
        parts.add(own_parts);
    }

    let weighted = fit.models.iter().any(FittedModel::joins_strata);
    let influence = Abreast { models: &fit.models, parts: &parts };
    let errors_of = |(at, span): (usize, &Span)| {
        let rows =
            if weighted { 0..fit.cohort.n_rows() } else { rows_of(fit.cohort, span.stratum) };
        let members = scores.covariances(inquiry.runtime, fit.cohort, influence, rows)?;
        let chains = chains.iter().map(|own| &own[at]).collect_vec();
        let parameters = &scores.covariance;
        Quadratic { inquiry, span, layout: &layout, chains, members, parameters }.errors()
    };
    spans.iter().enumerate().map(errors_of).try_collect_vec()
}

/// The training rows of a stratum.
fn rows_of(cohort: &Cohort, stratum: usize) -> Range<usize> {
    let Some(codes) = cohort.stratum.codes.as_deref() else { return 0..cohort.n_rows() };
    let first = codes.partition_point(|&code| (code as usize) < stratum);
    first..codes.partition_point(|&code| code as usize <= stratum)
}

/// The variance of a risk in one span, as a quadratic form in its coefficients.
struct Quadratic<'a> {
    inquiry: &'a Inquiry<'a>,
    span: &'a Span<'a>,
    layout: &'a [Columns],
    /// By cause.
    chains: Vec<&'a Chain>,
    /// With each other, and with the parameters.
    members: Covariances,
    /// Their covariance.
    parameters: &'a Table,
}

impl Quadratic<'_> {
    fn errors(&self) -> Result<Vec<Option<f64>>> {
        let rows = &self.span.rows;
        let parts = rows.chunks(parallel::chunk_length(rows.len(), 256).next_multiple_of(BATCH));
        let parts = parallel::try_map(parts, |rows| {
            let mut walker = Walker::new(self.layout.len());
            let mut errors = Vec::new();
            for batch in batches(self.span.stratum, rows) {
                self.inquiry.runtime.checkpoint()?;
                let expression = self.span.express(&batch, &mut walker);
                let variances = accelerated!(self.variances(&batch, &expression.by_cause));
                let doubts = self.doubts(&expression.by_cause);
                let error = |lane: usize| {
                    let error = variances[lane].max(0.0).sqrt();
                    (expression.within[lane] && doubts[lane] <= MOST_DOUBT * error).then_some(error)
                };
                errors.add_all((0..batch.rows().len()).map(error));
            }
            Ok(errors)
        })?;
        Ok(parts.into_iter().flatten().collect_vec())
    }

    /// The standard error of what the span misses, if that varies as much for its length as any member.
    fn doubts(&self, by_cause: &[Combination]) -> Lanes {
        let mut doubts = Lanes::ZERO;
        for (columns, own) in self.layout.iter().zip(by_cause) {
            let variances = columns.members.clone().map(|at| self.members.own[at][at]);
            let spread = variances.fold(0.0, f64::max).sqrt();
            doubts.add_scaled(spread, &own.missed);
            doubts.add_scaled(spread * NOISE, &own.length);
        }
        doubts
    }

    #[inline(always)]
    fn variances(&self, batch: &Batch, by_cause: &[Combination]) -> Lanes {
        let mut of_members = filled(Lanes::ZERO, self.members.own.rows());
        let mut of_parameters = filled(Lanes::ZERO, self.parameters.rows());
        for ((columns, chain), own) in self.layout.iter().zip(&self.chains).zip(by_cause) {
            let own = &own.coefficients;
            of_members[columns.members.start..][..own.len()].copy_from_slice(own);
            for (at, weight) in of_parameters[columns.parameters.clone()].iter_mut().enumerate() {
                let values =
                    batch.map(|row| self.inquiry.rows.covariates_of(row)[chain.column[at]]);
                *weight = Lanes::combine(&chain.through_jumps[at], own);
                weight.add_product(&Lanes::combine(&chain.per_unit[at], own), &values);
            }
        }
        let mut variances = Lanes::ZERO;
        for (at, weight) in of_members.iter().enumerate() {
            let mut half = half_row(&self.members.own, at, &of_members);
            half.add_scaled(1.0, &Lanes::combine(&self.members.with_others[at], &of_parameters));
            variances.add_product(&half, weight);
        }
        for (at, weight) in of_parameters.iter().enumerate() {
            variances.add_product(&half_row(self.parameters, at, &of_parameters), weight);
        }
        Lanes::each(|lane| 2.0 * variances[lane])
    }
}

/// The product of `weights` with a row of a symmetric matrix, as far as the middle of its diagonal.
#[inline(always)]
fn half_row(matrix: &Table, row: usize, weights: &[Lanes]) -> Lanes {
    let mut half = Lanes::combine(&matrix[row][..row], weights);
    half.add_scaled(0.5 * matrix[row][row], &weights[row]);
    half
}
