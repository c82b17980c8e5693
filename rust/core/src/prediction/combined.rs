//! Standard errors of many rows' risks from one pass over the training rows.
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
use crate::kernels::{TILE, Table, accelerated};
use crate::lists::{Collects, Copies, Grows, filled, repeated};
use crate::regression::{Chain, FittedModel};
use crate::variance::{Fill, covariance};
use crate::{Result, Runtime, parallel};

/// About the members that a span has for each cause.
const USUAL_MEMBERS: usize = 24;
/// A standard error is kept if what the span misses could hardly move it by more than this share.
const MOST_DOUBT: f64 = 2e-8;
/// The share of a derivative's length that is round-off, and that may be missed unseen.
const NOISE: f64 = 1e-13;

/// Writes the standard errors at one time of the query for those rows that it pays to combine, and
/// returns the others. `rows` is by stratum, and `errors` by row and then time.
pub fn combine(
    inquiry: &Inquiry,
    fit: &mut Fit,
    time: usize,
    mut rows: Vec<Vec<usize>>,
    errors: &mut [f64],
) -> Result<Vec<usize>> {
    let planner = Planner::new(fit.models.len(), inquiry.hazards.tally(inquiry.query));
    let columns: usize = fit.models.iter().map(|own| own.parameters.len() + USUAL_MEMBERS).sum();
    let fewest = columns / 2;
    let clustered = fit.cohort.cluster.codes.is_some();
    let mut others = Vec::new();
    loop {
        // Strata share a pass, unless clusters join them.
        let total: usize = rows.iter().map(Vec::len).sum();
        for own in &mut rows {
            if (if clustered { own.len() } else { total }) < fewest {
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
        for (span, found) in spans.iter().zip(find_errors(inquiry, fit, &spans)?) {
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

/// Where one cause's sums of jumps and its parameters are among the columns of the covariance.
struct Columns {
    members: Range<usize>,
    parameters: Range<usize>,
}

/// By span and row: its standard error, if it is in the span.
fn find_errors(inquiry: &Inquiry, fit: &mut Fit, spans: &[Span]) -> Result<Vec<Vec<Option<f64>>>> {
    let runtime = inquiry.runtime;
    let mut layout: Vec<Columns> = Vec::new();
    let mut sums = Vec::new();
    let mut chains = Vec::new();
    for (cause, model) in fit.models.iter_mut().enumerate() {
        let jumps = &inquiry.hazards.baselines[cause];
        let count = spans.iter().map(|span| span.n_members(cause)).max().unwrap_or(0);
        let first = layout.last().map_or(0, |own| own.parameters.end);
        let parameters = first + count..first + count + model.parameters.len();
        layout.add(Columns { members: first..first + count, parameters });
        // Each stratum's rows move only its own jumps, so all strata can use the same columns.
        let mut table = Table::zeros(jumps.sizes.len(), count);
        for span in spans {
            let count = span.n_members(cause);
            for (at, jump) in jumps.of(span.stratum).enumerate() {
                table[jump][..count].copy_from_slice(&span.slopes[cause][at][..count]);
            }
        }
        chains.add(model.chains(&table, spans.iter().map(|span| span.stratum))?);
        sums.add(table);
    }

    let cohort = fit.cohort;
    let mut errors = Vec::new();
    with_fills(&mut fit.models, &sums, &[], &mut |fills| {
        let joint = Joint { runtime, cohort, layout: &layout, fills };
        let apart = cohort.stratum.count > 1 && cohort.cluster.codes.is_none();
        let of_all = apart.then(|| joint.over_all_rows(None)).transpose()?;
        for (at, span) in spans.iter().enumerate() {
            let covariance = match &of_all {
                Some(of_all) => joint.over_own_rows(span.stratum, of_all)?,
                None => joint.over_all_rows(Some(span.stratum))?,
            };
            let chains = chains.iter().map(|own| &own[at]).collect_vec();
            let form = Quadratic { inquiry, span, layout: &layout, chains, covariance };
            errors.add(form.errors()?);
        }
        Ok(())
    })?;
    Ok(errors)
}

/// Calls `finish` with `fills` and then each model's influence on its `sums` and its parameters.
fn with_fills(
    models: &mut [FittedModel],
    sums: &[Table],
    fills: &[&Fill],
    finish: &mut dyn FnMut(&[&Fill]) -> Result<()>,
) -> Result<()> {
    let Some((model, later)) = models.split_first_mut() else { return finish(fills) };
    model.with_separate_influence(&sums[0], &mut |fill| {
        let mut fills = fills.copy();
        fills.add(fill);
        with_fills(later, &sums[1..], &fills, finish)
    })
}

/// The training rows' influence on the columns of all causes.
struct Joint<'a> {
    runtime: &'a Runtime,
    cohort: &'a Cohort<'a>,
    layout: &'a [Columns],
    fills: &'a [&'a Fill<'a>],
}

impl Joint<'_> {
    fn columns(&self) -> usize {
        self.layout.last().map_or(0, |own| own.parameters.end)
    }

    /// The sums of jumps are those of `stratum`.
    fn fill(&self, rows: Range<usize>, stratum: Option<usize>, out: &mut [f64]) {
        let stride = Table::stride_for(self.columns());
        for (Columns { members, parameters }, fill) in self.layout.iter().zip(self.fills) {
            let columns = members.start..parameters.end;
            let mut tile = Table::zeros(TILE, columns.len());
            let length = rows.len() * tile.stride();
            fill(rows.clone(), &mut tile.values_mut()[..length]);
            for (at, (row, out)) in rows.clone().zip(out.chunks_exact_mut(stride)).enumerate() {
                out[columns.clone()].copy_from_slice(&tile[at][..columns.len()]);
                if Some(self.cohort.stratum.of(row)) != stratum {
                    out[members.clone()].fill(0.0);
                }
            }
        }
    }

    fn over_all_rows(&self, stratum: Option<usize>) -> Result<Table> {
        covariance(self.runtime, self.cohort, self.columns(), &|rows, out| {
            self.fill(rows, stratum, out);
        })
    }

    /// The same for independent rows, of which other strata add only to the parameters' part.
    fn over_own_rows(&self, stratum: usize, of_all: &Table) -> Result<Table> {
        let codes = self.cohort.stratum.codes.as_deref().unwrap_or_default();
        let first = codes.partition_point(|&code| (code as usize) < stratum);
        let end = codes.partition_point(|&code| code as usize <= stratum);
        let own = self.cohort.take(&(first as u32..end as u32).collect_vec());
        let mut total = covariance(self.runtime, &own, self.columns(), &|rows, out| {
            self.fill(first + rows.start..first + rows.end, Some(stratum), out);
        })?;
        for row in self.layout.iter().flat_map(|own| own.parameters.clone()) {
            for Columns { parameters, .. } in self.layout {
                total[row][parameters.clone()].copy_from_slice(&of_all[row][parameters.clone()]);
            }
        }
        Ok(total)
    }
}

/// The variance of a risk in one span, as a quadratic form in its coefficients.
struct Quadratic<'a> {
    inquiry: &'a Inquiry<'a>,
    span: &'a Span<'a>,
    layout: &'a [Columns],
    /// By cause.
    chains: Vec<&'a Chain>,
    covariance: Table,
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
            let variances = columns.members.clone().map(|at| self.covariance[at][at]);
            let spread = variances.fold(0.0, f64::max).sqrt();
            doubts.add_scaled(spread, &own.missed);
            doubts.add_scaled(spread * NOISE, &own.length);
        }
        doubts
    }

    #[inline(always)]
    fn variances(&self, batch: &Batch, by_cause: &[Combination]) -> Lanes {
        let mut weights = filled(Lanes::ZERO, self.covariance.rows());
        for ((columns, chain), own) in self.layout.iter().zip(&self.chains).zip(by_cause) {
            let own = &own.coefficients;
            weights[columns.members.start..][..own.len()].copy_from_slice(own);
            for (at, weight) in weights[columns.parameters.clone()].iter_mut().enumerate() {
                let values =
                    batch.map(|row| self.inquiry.rows.covariates_of(row)[chain.column[at]]);
                *weight = Lanes::combine(&chain.through_jumps[at], own);
                weight.add_product(&Lanes::combine(&chain.per_unit[at], own), &values);
            }
        }
        let mut variances = Lanes::ZERO;
        for (at, weight) in weights.iter().enumerate() {
            let mut half = Lanes::combine(&self.covariance[at][..at], &weights);
            half.add_scaled(0.5 * self.covariance[at][at], weight);
            variances.add_product(&half, weight);
        }
        Lanes::each(|lane| 2.0 * variances[lane])
    }
}
