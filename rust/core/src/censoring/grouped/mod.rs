//! The proportional-hazards model of censoring, exact for grouped times.
//!
//! A *bin* is a time at which someone in a censoring group is lost; each group starts with an extra
//! one. A row with relative hazard `r` gets through a bin with probability `exp(-r h)`. The jumps
//! `h` and the coefficients maximise the likelihood of who was lost at each bin (Prentice and
//! Gloeckler). Without covariates, `exp(-h)` is Kaplan-Meier's factor.
//!
//! With `z = r h`, a row's score in `log z` is `-z` at a bin that it gets through, and
//! `z / (exp(z) - 1)` at the one where it is lost. Bins share only the coefficients, so each `h` is
//! solved for on its own, and the solver sees the profile likelihood.

mod influence;

use std::ops::Range;

pub use influence::GroupedInfluence;

use super::CensoringTies;
use crate::data::{Buckets, Cohort, Points, rows_where};
use crate::error::require;
use crate::kernels::{
    Moments, TILE, Table, accelerated, add_scaled, part_length, parts, reach, tally, tiles,
};
use crate::lists::{Collects, Copies, Grows, zeros};
use crate::solver::{Derivatives, Objective, Size};
use crate::variance::{cross_product, table_cross_product};
use crate::{Result, Runtime, parallel};

/// The cumulative hazard at a bin that nobody gets through.
const CERTAIN: f64 = 1e300;
/// Covariates that foretell the time of censoring give the likelihood no maximum. A fit stops once
/// the log relative hazards span this much.
const WIDEST_SPAN: f64 = 120.0;

/// The covariates of a censoring model: padded and centred rows, and each column's range.
#[derive(Clone, Copy, Default)]
pub struct CensoringCovariates<'a> {
    pub values: &'a [f64],
    pub range: &'a [f64],
}

/// The maximum of a censoring model.
#[derive(Clone)]
pub struct CensoringFit<'a> {
    pub covariates: CensoringCovariates<'a>,
    pub coefficients: Vec<f64>,
    pub inverse_information: Table,
}

impl Default for CensoringFit<'_> {
    fn default() -> Self {
        Self {
            covariates: CensoringCovariates::default(),
            coefficients: Vec::new(),
            inverse_information: Table::zeros(0, 0),
        }
    }
}

pub struct GroupedHazard<'a> {
    runtime: &'a Runtime,
    cohort: &'a Cohort<'a>,
    covariates: CensoringCovariates<'a>,
    steps: Points,
    /// The rows that are lost, by bin.
    lost: Buckets,
    /// By row: the last bin that it got through.
    survived: Vec<u32>,
    /// By row: `r`. Empty without covariates.
    relative: Vec<f64>,
    /// By bin: `h`, which is 0 where nobody gets through; and its running sum in the group.
    hazard: Vec<f64>,
    pub cumulative: Vec<f64>,
    /// By bin: the information in `log h`, and the mean covariate with its terms as weights.
    information: Vec<f64>,
    mean: Table,
    inverse_information: Table,
    /// Whether the latest coefficients are past [`WIDEST_SPAN`].
    pub foretold: bool,
}

/// The score and the curvature in `log z` of a row that is lost.
#[inline(always)]
fn lost_terms(z: f64) -> [f64; 2] {
    if z < 0.01 {
        let square = z * z;
        let score = 1.0 - z / 2.0 + square * (1.0 / 12.0 - square / 720.0);
        return [score, z / 2.0 - square * (1.0 / 6.0 - square / 180.0)];
    }
    let score = if z < 700.0 { z / z.exp_m1() } else { 0.0 };
    [score, score * (z + score - 1.0)]
}

impl<'a> GroupedHazard<'a> {
    /// Lays out the bins of a cohort whose rows are all active. It has no estimates yet.
    pub fn new(
        runtime: &'a Runtime,
        cohort: &'a Cohort<'a>,
        ties: CensoringTies,
        covariates: CensoringCovariates<'a>,
    ) -> Result<Self> {
        let columns = covariates.range.len();
        let size = cohort.n_rows() * Table::stride_for(columns);
        require(columns == 0 || covariates.values.len() == size, "covariates must match the rows")?;
        require(cohort.entry.is_none(), "the censoring model does not allow for delayed entry")?;
        let groups = &cohort.censoring_group;
        let lost = rows_where(cohort.n_rows(), |row| cohort.is_lost(row));
        let steps = Points::new(groups.count, cohort.n_times, lost.len(), |item| {
            (true, groups.of(lost[item] as usize), cohort.exit[lost[item] as usize])
        });
        let survived = cohort.by_row(
            #[inline(always)]
            |row| {
                // Nobody can be lost at their own closing time.
                let through = (ties == CensoringTies::EventsAtRisk)
                    & !cohort.is_lost(row)
                    & cohort.is_open(row);
                let group = groups.of(row);
                (steps.rank(group, cohort.exit[row] + u32::from(through)) + group) as u32
            },
        );
        let n_bins = steps.n_points() + groups.count;
        let rows = lost.iter().map(|&row| row as usize);
        Ok(Self {
            runtime,
            cohort,
            covariates,
            steps,
            lost: Buckets::new(rows, n_bins, |row| survived[row] as usize + 1),
            survived,
            relative: Vec::new(),
            hazard: zeros(n_bins),
            cumulative: zeros(n_bins),
            information: zeros(n_bins),
            mean: Table::zeros(0, 0),
            inverse_information: Table::zeros(0, 0),
            foretold: false,
        })
    }

    /// The model at its maximum.
    pub fn fitted(
        runtime: &'a Runtime,
        cohort: &'a Cohort<'a>,
        ties: CensoringTies,
        fit: &CensoringFit<'a>,
    ) -> Result<Self> {
        let mut model = Self::new(runtime, cohort, ties, fit.covariates)?;
        require(fit.inverse_information.rows() == model.columns(), "the fit is of other columns")?;
        let (log_likelihood, _) = model.profile(&fit.coefficients)?;
        require(log_likelihood.is_finite(), "the censoring model overflows")?;
        model.inverse_information = fit.inverse_information.clone();
        Ok(model)
    }

    pub fn cohort(&self) -> &'a Cohort<'a> {
        self.cohort
    }

    pub fn columns(&self) -> usize {
        self.covariates.range.len()
    }

    pub fn n_bins(&self) -> usize {
        self.hazard.len()
    }

    /// A group's bins, the leading one included.
    pub fn bins(&self, group: usize) -> Range<usize> {
        let steps = self.steps.of(group);
        steps.start + group..steps.end + group + 1
    }

    /// The group's last bin before `position`.
    #[inline(always)]
    pub fn bin_before(&self, group: usize, position: u32) -> usize {
        self.steps.rank(group, position) + group
    }

    /// The last bin at which a row was at risk of being lost.
    pub fn last_bin(&self, row: usize) -> u32 {
        self.survived[row] + u32::from(self.cohort.is_lost(row))
    }

    /// Whether any bin is one that some get through. If not, the covariates have no part.
    pub fn is_informative(&self) -> bool {
        let groups = &self.cohort.censoring_group;
        (0..self.cohort.n_rows())
            .any(|row| self.survived[row] as usize > self.bins(groups.of(row)).start)
    }

    #[inline(always)]
    pub fn relative(&self, row: usize) -> f64 {
        self.relative.get(row).copied().unwrap_or(1.0)
    }

    /// The padded covariates of some rows; none if the model has none.
    #[inline(always)]
    pub fn tile(&self, rows: Range<usize>) -> &'a [f64] {
        let stride = if self.columns() == 0 { 0 } else { Table::stride_for(self.columns()) };
        &self.covariates.values[rows.start * stride..rows.end * stride]
    }

    /// The score and the curvature that a row has from being lost; 0 if it is not, or all are.
    #[inline(always)]
    fn own_terms(&self, row: usize) -> [f64; 2] {
        if !self.cohort.is_lost(row) {
            return [0.0; 2];
        }
        let hazard = self.hazard[self.survived[row] as usize + 1];
        if hazard > 0.0 { lost_terms(self.relative(row) * hazard) } else { [0.0; 2] }
    }

    /// Sets `relative`, and sums weight × `r` over the rows that get through each bin.
    fn survivors(&mut self, coefficients: &[f64]) -> Result<Moments> {
        let cohort = self.cohort;
        let mut sums = Moments::zeros(0, 0);
        if self.columns() == 0 {
            let item = |row: usize| (self.survived[row] as usize, cohort.weight_of(row));
            sums.zeroth = tally(cohort.n_rows(), self.n_bins(), item);
        } else {
            sums = self.sum_by_last_bin(coefficients)?;
        }
        let stride = sums.first.stride();
        for group in 0..cohort.censoring_group.count {
            for bin in self.bins(group).rev().skip(1) {
                sums.zeroth[bin] += sums.zeroth[bin + 1];
                if self.columns() > 0 {
                    let (this, next) = sums.first.values_mut()[bin * stride..].split_at_mut(stride);
                    add_scaled(this, 1.0, next);
                }
            }
        }
        Ok(sums)
    }

    fn sum_by_last_bin(&mut self, coefficients: &[f64]) -> Result<Moments> {
        let n_rows = self.cohort.n_rows();
        let mut padded = coefficients.copy();
        padded.resize_to(Table::stride_for(self.columns()), 0.0);
        let reach_of = |parts: &[Range<usize>]| -> Vec<Range<usize>> {
            parts.iter().map(|part| reach(&self.survived[part.clone()])).collect_vec()
        };
        let mut most = self.runtime.threads();
        if reach_of(&parts(n_rows, most)).iter().map(Range::len).sum::<usize>()
            > self.n_bins() + n_rows
        {
            most = 1;
        }
        let shares = parts(n_rows, most);
        let reach = reach_of(&shares);
        let mut relative = std::mem::take(&mut self.relative);
        relative.resize_to(n_rows, 0.0);
        let outs = relative.chunks_mut(part_length(n_rows, most));
        let mut sums = Moments::zeros(self.n_bins(), self.columns());
        let kernels = self.runtime.kernels;
        sums.windows(&reach, |windows| {
            let tasks = shares.into_iter().zip(outs).zip(windows);
            parallel::try_for_each(tasks, |((part, out), mut window)| {
                let mut weighted = [0.0; TILE];
                for (rows, out) in tiles(part).zip(out.chunks_mut(TILE)) {
                    self.runtime.checkpoint()?;
                    let tile = self.tile(rows.clone());
                    kernels.linear_predictor(tile, &padded, out);
                    kernels.exp(out);
                    for (at, row) in rows.clone().enumerate() {
                        weighted[at] = out[at] * self.cohort.weight_of(row);
                    }
                    window.add(kernels, tile, &weighted[..rows.len()], &self.survived[rows]);
                }
                Ok(())
            })
        })?;
        self.relative = relative;
        Ok(sums)
    }

    /// The jump at which the scores of those lost offset those of the `survivors`.
    #[inline(always)]
    fn solve_bin(&self, lost: &[u32], survivors: f64) -> f64 {
        let terms = || {
            lost.iter()
                .map(|&row| (self.cohort.weight_of(row as usize), self.relative(row as usize)))
        };
        if lost.len() == 1 || self.columns() == 0 {
            let relative = self.relative(lost[0] as usize);
            let weight: f64 = terms().map(|(weight, _)| weight).sum();
            return (weight * relative / survivors).ln_1p() / relative;
        }
        // The equation is convex and falling, so Newton's steps rise to its root from 0.
        let weight: f64 = terms().map(|(weight, _)| weight).sum();
        let slope: f64 = terms().map(|(weight, relative)| weight * relative / 2.0).sum();
        let mut hazard = weight / (survivors + slope);
        for _ in 0..1000 {
            let mut score = -hazard * survivors;
            let mut curvature = hazard * survivors;
            for (weight, relative) in terms() {
                let own = lost_terms(relative * hazard);
                score += weight * own[0];
                curvature += weight * own[1];
            }
            let step = score / curvature;
            hazard *= 1.0 + step;
            if step.is_nan() || step < 1e-8 {
                break;
            }
        }
        hazard
    }

    /// Solves for the jumps at these coefficients, and returns the log likelihood and the score.
    fn profile(&mut self, coefficients: &[f64]) -> Result<(f64, Vec<f64>)> {
        const PIECE: usize = 256;
        require(coefficients.len() == self.columns(), "each covariate needs a coefficient")?;
        let Moments { zeroth: mut hazard, first: mut mean } = self.survivors(coefficients)?;
        let mut information = std::mem::take(&mut self.information);
        let stride = if self.columns() == 0 { 0 } else { mean.stride() };
        let mut means = mean.values_mut().chunks_mut(PIECE * stride.max(1));
        let pieces: Vec<_> = hazard
            .chunks_mut(PIECE)
            .zip(information.chunks_mut(PIECE))
            .map(|(hazard, information)| (hazard, information, means.next().unwrap_or_default()))
            .collect_vec();
        let totals = parallel::try_map(
            pieces.into_iter().enumerate(),
            |(at, (hazard, information, mean))| {
                self.runtime.checkpoint()?;
                let mut log_likelihood = 0.0;
                let mut score = zeros(stride);
                accelerated!({
                    for (offset, hazard) in hazard.iter_mut().enumerate() {
                        let mean = &mut mean[offset * stride..][..stride];
                        let lost = self.lost.get(at * PIECE + offset);
                        let bin = self.fit_bin(lost, *hazard, mean, &mut score);
                        *hazard = bin.hazard;
                        information[offset] = bin.information;
                        log_likelihood += bin.log_likelihood;
                    }
                });
                Ok((log_likelihood, score))
            },
        );
        let mut log_likelihood = 0.0;
        let mut score = zeros(self.columns());
        for (own, own_score) in totals? {
            log_likelihood += own;
            add_scaled(&mut score, 1.0, &own_score);
        }
        for group in 0..self.cohort.censoring_group.count {
            for bin in self.bins(group).skip(1) {
                let total = self.cumulative[bin - 1] + hazard[bin];
                self.cumulative[bin] = if hazard[bin] == 0.0 { CERTAIN } else { total };
            }
        }
        self.hazard = hazard;
        self.information = information;
        self.mean = mean;
        Ok((log_likelihood, score))
    }

    /// `mean` comes as the survivors' sum of weight × `r` × covariates, and `score` is added to.
    #[inline(always)]
    fn fit_bin(&self, lost: &[u32], survivors: f64, mean: &mut [f64], score: &mut [f64]) -> Bin {
        if lost.is_empty() || survivors == 0.0 {
            mean.fill(0.0);
            return Bin::default();
        }
        let hazard = self.solve_bin(lost, survivors);
        let mut information = hazard * survivors;
        let mut log_likelihood = -hazard * survivors;
        mean.iter_mut().for_each(|value| *value *= hazard);
        add_scaled(score, -1.0, mean);
        for row in lost.iter().map(|&row| row as usize) {
            let weight = self.cohort.weight_of(row);
            let z = self.relative(row) * hazard;
            let [own_score, curvature] = lost_terms(z);
            information += weight * curvature;
            if !mean.is_empty() {
                log_likelihood += weight * (-(-z).exp_m1()).ln();
                add_scaled(score, weight * own_score, self.tile(row..row + 1));
                add_scaled(mean, weight * curvature, self.tile(row..row + 1));
            }
        }
        mean.iter_mut().for_each(|value| *value /= information);
        Bin { hazard, information, log_likelihood }
    }
}

#[derive(Default)]
struct Bin {
    hazard: f64,
    information: f64,
    log_likelihood: f64,
}

impl Objective for GroupedHazard<'_> {
    fn evaluate(&mut self, parameters: &[f64]) -> Result<Derivatives> {
        require(self.columns() > 0, "the censoring model has no covariates to fit")?;
        let (log_likelihood, mut score) = self.profile(parameters)?;
        let n_rows = self.cohort.n_rows();
        let mut information =
            cross_product(self.runtime, n_rows, self.columns(), Vec::new, |weights, rows, sum| {
                weights.clear();
                weights.add_all(rows.clone().map(|row| {
                    let exposure =
                        self.relative(row) * self.cumulative[self.survived[row] as usize];
                    self.cohort.weight_of(row) * (exposure + self.own_terms(row)[1])
                }));
                self.runtime.kernels.cross_product(self.tile(rows), weights, sum);
            })?;
        let scale = (0..self.columns()).map(|at| information[at][at]).collect_vec();
        let products =
            table_cross_product(self.runtime, &self.mean, |bin| self.information[bin], None)?;
        add_scaled(information.values_mut(), -1.0, products.values());

        let widen = |(low, high): (f64, f64), &own: &f64| (low.min(own), high.max(own));
        let (low, high) = self.relative.iter().fold((f64::INFINITY, 0.0), widen);
        self.foretold = high.ln() - low.ln() > WIDEST_SPAN;
        if self.foretold {
            score.fill(0.0);
        }
        Ok(Derivatives { log_likelihood, score, information, scale })
    }

    fn reach(&self) -> Vec<f64> {
        self.covariates.range.copy()
    }

    fn size(&self) -> Size {
        let lost = || (0..self.n_bins()).flat_map(|bin| self.lost.get(bin));
        let weight = lost().map(|&row| self.cohort.weight_of(row as usize)).sum();
        Size { count: lost().count() as f64, weight }
    }
}
