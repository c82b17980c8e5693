//! The first pass over a [`Stream`]: the sums at the ends of its stretches, and the baseline hazard.

use std::ops::Range;

use super::{Stream, Stretch};
use crate::kernels::{Moments, TILE, accelerated, add_scaled, update};
use crate::lists::{Collects, Grows, zeros};
use crate::risk_sets::Exposure;
use crate::risk_sets::ties::Tie;
use crate::{Result, Runtime, parallel};

/// The moments of `v = weight × relative hazard` after each stretch.
pub(super) struct Totals {
    /// By row: its relative hazard.
    pub relative: Vec<f64>,
    /// Of the later rows in its stratum.
    pub at_risk: Moments,
    /// Of the competing events so far, each over its own `W`.
    pub kept: Moments,
}

/// The baseline hazard at some [`Totals`].
pub(super) struct Jumps {
    /// By bin.
    pub hazard: Vec<f64>,
    pub ties: Vec<Tie>,
    /// Its `later` is by bin, for a competing event at which `W` is 1.
    pub exposure: Exposure,
    pub log_denominator: f64,
}

/// For each row of a stretch: `v`, and `v / W` if it is kept.
pub(super) struct Masses {
    pub at_risk: [f64; TILE],
    pub kept: [f64; TILE],
}

impl Default for Masses {
    fn default() -> Self {
        Self { at_risk: [0.0; TILE], kept: [0.0; TILE] }
    }
}

impl Stream<'_> {
    /// Writes the masses of some rows, given their relative hazards.
    #[inline(always)]
    pub(super) fn weigh(&self, rows: Range<usize>, relative: &[f64], masses: &mut Masses) {
        masses.at_risk[..rows.len()].copy_from_slice(relative);
        self.cohort.apply_weights(rows.clone(), &mut masses.at_risk);
        if let Some(keeping) = &self.keeping {
            let pairs = masses.at_risk.iter().zip(&keeping.inverse[rows]);
            masses
                .kept
                .iter_mut()
                .zip(pairs)
                .for_each(|(out, (own, inverse))| *out = own * inverse);
        }
    }

    /// `relative` is memory for each row's relative hazard. If there are `observed` totals, each
    /// target event adds its weighted covariates to them.
    pub(super) fn totals(
        &self,
        runtime: &Runtime,
        coefficients: &[f64],
        mut relative: Vec<f64>,
        observed: Option<&mut [f64]>,
    ) -> Result<Totals> {
        let kernels = runtime.kernels;
        let cohort = self.cohort;
        let mut at_risk = Moments::zeros(self.stretches.len(), self.source.columns());
        let mut kept = Moments::zeros(self.stretches.len(), self.source.columns());
        let stride = kept.first.stride();
        let counts_events = observed.is_some();
        let sums = at_risk.pieces(self.part_length).zip(kept.pieces(self.part_length));
        let tasks = self.parts().zip(self.cut(&mut relative, |own| own.rows.end)).zip(sums);
        let by_part =
            parallel::try_map(tasks, |((part, (first_row, relative)), (at_risk, kept))| {
                let mut observed = zeros(stride);
                let mut scratch = None;
                let mut masses = Masses::default();
                for (at, stretch) in self.stretches[part].iter().enumerate() {
                    runtime.checkpoint()?;
                    let rows = stretch.rows.clone();
                    let tile = self.source.dense_tile(rows.clone(), &mut scratch);
                    let relative = &mut relative[rows.start - first_row..rows.end - first_row];
                    self.source.relative_hazards(kernels, cohort, &tile, coefficients, relative);
                    accelerated!(self.weigh(rows.clone(), relative, &mut masses));
                    let total = |masses: &[f64; TILE], sum: &mut [f64]| {
                        self.source.add_total(kernels, &tile, &masses[..rows.len()], sum)
                    };
                    at_risk.0[at] = total(&masses.at_risk, &mut at_risk.1[at * stride..][..stride]);
                    if self.keeping.is_some() {
                        kept.0[at] = total(&masses.kept, &mut kept.1[at * stride..][..stride]);
                    }
                    if counts_events {
                        total(&self.sets.event_weights(cohort, rows.clone()), &mut observed);
                    }
                }
                Ok(observed)
            })?;
        if let Some(observed) = observed {
            by_part.iter().for_each(|own| add_scaled(observed, 1.0, own));
        }
        parallel::join(
            || self.sum_later(&mut at_risk),
            || self.keeping.as_ref().map(|_| sum_so_far(&mut kept)),
        );
        Ok(Totals { relative, at_risk, kept })
    }

    /// Replaces each stretch's sums by those of the later ones in its stratum.
    fn sum_later(&self, sums: &mut Moments) {
        let Moments { zeroth, first } = sums;
        let mut later = Moments::zeros(1, first.columns());
        for (at, stretch) in self.stretches.iter().enumerate().rev() {
            let stays = !stretch.starts_stratum;
            let pass_on = |own: f64, later: f64| if stays { own + later } else { 0.0 };
            std::mem::swap(&mut zeroth[at], &mut later.zeroth[0]);
            later.zeroth[0] = pass_on(later.zeroth[0], zeroth[at]);
            first[at].swap_with_slice(&mut later.first[0]);
            update(&mut later.first[0], &first[at], pass_on);
        }
    }

    pub(super) fn jumps(&self, runtime: &Runtime, totals: &Totals) -> Result<Jumps> {
        let sets = &self.sets;
        let mut hazard = zeros(sets.n_bins());
        let tasks = self.parts().zip(self.cut(&mut hazard, |own| own.bins.end));
        let by_part = parallel::try_map(tasks, |(part, (first_bin, hazard))| {
            let mut log_denominator = 0.0;
            let mut ties = Vec::new();
            let mut masses = Masses::default();
            let mut sizes = [0.0; TILE + 1];
            for at in part {
                let bins = self.stretches[at].bins.clone();
                accelerated!({
                    self.find_sizes(totals, at, &mut masses, &mut sizes);
                    let events = &sets.event_weight[bins.clone()];
                    log_denominator += weighted_logs(events, &sizes[1..]);
                    let outs = &mut hazard[bins.start - first_bin..];
                    for (out, (events, size)) in outs.iter_mut().zip(events.iter().zip(&sizes[1..]))
                    {
                        *out = events / size;
                    }
                });
                for (bin, number) in self.ties_at(bins.clone()) {
                    let rows = self.tied_rows.get(number).iter().map(|&row| row as usize);
                    let events = rows.map(|row| self.cohort.weight_of(row) * totals.relative[row]);
                    let inverse = 1.0 / sizes[bin + 1 - bins.start];
                    let tie = Tie::new(runtime, sets, bin, events.sum(), inverse)?;
                    log_denominator += tie.log_denominator;
                    hazard[bin - first_bin] = tie.hazard;
                    ties.add(tie);
                }
            }
            Ok((log_denominator, ties))
        })?;
        let log_denominator = by_part.iter().map(|part| part.0).sum();
        let ties = by_part.into_iter().flat_map(|part| part.1).collect_vec();
        let relief = ties.iter().map(|tie| tie.relief).chain([0.0]).collect_vec();
        let (exposure, later) = parallel::join(
            || Exposure::new(runtime, sets, &hazard, relief),
            || self.keeping.as_ref().map(|keeping| sum_after(&keeping.level, &hazard)),
        );
        let exposure = Exposure { later: later.unwrap_or_default(), ..exposure? };
        Ok(Jumps { hazard, ties, exposure, log_denominator })
    }

    /// Writes `S0` at the bins of a stretch, from slot 1 on.
    #[inline(always)]
    fn find_sizes(
        &self,
        totals: &Totals,
        at: usize,
        masses: &mut Masses,
        sizes: &mut [f64; TILE + 1],
    ) {
        let Stretch { rows, bins, .. } = &self.stretches[at];
        self.weigh(rows.clone(), &totals.relative[rows.clone()], masses);
        let mut at_risk = totals.at_risk.zeroth[at];
        let mut kept = totals.kept.zeroth[at];
        let mut kept_sizes = [0.0; TILE + 1];
        let masses = masses.at_risk.iter().zip(&masses.kept);
        for ((joins, leaves), &bin) in masses.zip(&self.exit_bin[rows.clone()]).rev() {
            let slot = bin as usize + 1 - bins.start;
            at_risk += joins;
            kept -= leaves;
            sizes[slot] = at_risk;
            kept_sizes[slot] = kept;
        }
        if let Some(keeping) = &self.keeping {
            let pairs = kept_sizes[1..].iter().zip(&keeping.level[bins.clone()]);
            sizes[1..]
                .iter_mut()
                .zip(pairs)
                .for_each(|(size, (kept, level))| *size += level * kept);
        }
    }
}

/// `Σ weight × log value`.
#[inline(always)]
fn weighted_logs(weights: &[f64], values: &[f64]) -> f64 {
    weights.iter().zip(values).map(|(weight, value)| weight * value.ln()).sum()
}

fn sum_so_far(sums: &mut Moments) {
    let stride = sums.first.stride();
    for at in 1..sums.zeroth.len() {
        sums.zeroth[at] += sums.zeroth[at - 1];
        let (before, own) = sums.first.values_mut()[(at - 1) * stride..].split_at_mut(stride);
        add_scaled(own, 1.0, before);
    }
}

/// By bin: `Σ W × hazard` over the later ones.
fn sum_after(level: &[f64], hazard: &[f64]) -> Vec<f64> {
    let mut later = zeros(hazard.len());
    let mut total = 0.0;
    for (out, (level, hazard)) in later.iter_mut().zip(level.iter().zip(hazard)).rev() {
        *out = total;
        total += level * hazard;
    }
    later
}
