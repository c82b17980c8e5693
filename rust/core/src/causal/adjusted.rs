//! The g-formula, inverse probability weighting, and their doubly robust union, as one estimator.
//!
//! For one arm, let `F` be a row's predicted risk under it, `ω` the row's treatment weight if it
//! has that arm, and `Z` its censoring-weighted outcome. The estimate is the population's mean of
//! `F` plus the `ω`-weighted mean of `Z - F`. The g-formula has only the first part; without an
//! outcome model, `F` is 0.

use std::ops::Range;

use super::augmentation::{Augmentation, Destination, Edges};
use super::{Arms, Propensity};
use crate::censoring::{CensoringModel, CensoringTape};
use crate::error::require;
use crate::kernels::{TILE, Table, add_scaled, for_each_tile, parts, tiles};
use crate::lists::{Collects, Grows, zeros};
use crate::prediction::{Fit, Hazards, Query, Subjects, Tape, Windows, predict};
use crate::variance::{Estimates, table_covariance};
use crate::{Result, Runtime, parallel};

/// The fewest windows of time: for derivatives alone, and where they enter the estimate.
const WINDOWS: [usize; 2] = [48, 128];

pub struct OutcomeModel<'a> {
    pub fit: Fit<'a>,
    /// The cohort's number of each of the fit's rows.
    pub order: &'a [u32],
    pub hazards: Hazards<'a>,
    /// The cohort's rows as they would be under each arm that is asked for.
    pub subjects: Vec<Subjects<'a>>,
}

pub struct Adjusted<'a> {
    pub arms: Arms<'a>,
    pub grid: &'a [f64],
    /// The status of the cause.
    pub status: u16,
    pub outcome: Option<OutcomeModel<'a>>,
    /// Given for the estimators that weight.
    pub censoring: Option<CensoringModel<'a>>,
    /// Given if the probabilities of treatment were estimated.
    pub propensity: Option<Propensity<'a>>,
}

/// The sums that an arm's two means are divided by.
#[derive(Clone, Copy)]
struct Totals {
    population: f64,
    weights: f64,
}

/// What an outcome model adds to a pass.
#[derive(Clone, Copy)]
struct Modelled<'a> {
    subjects: &'a Subjects<'a>,
    /// By row, then time.
    risks: &'a [f64],
    edges: &'a Edges,
    /// By stratum.
    windows: &'a [Option<Windows>],
}

/// One arm's pass over the rows.
struct Pass<'a> {
    arm: usize,
    first_column: usize,
    totals: Totals,
    query: &'a Query<'a>,
    /// The number of grid times up to each time of the query.
    counts: &'a [u32],
    model: Option<Modelled<'a>>,
}

impl Adjusted<'_> {
    /// By arm that was asked for, then time.
    pub fn estimate(
        &mut self,
        runtime: &Runtime,
        wanted: &[usize],
        query: &Query,
    ) -> Result<Estimates> {
        let cohort = self.arms.cohort;
        let n_times = query.times.len();
        self.validate(wanted)?;
        let n_rows = cohort.n_rows();
        let columns = wanted.len() * n_times;
        let count = |&time: &f64| self.grid.partition_point(|&at| at <= time) as u32;
        let counts: Vec<u32> = query.times.iter().map(count).collect_vec();
        let fewest = WINDOWS[usize::from(self.censoring.is_some())];
        let edges = self
            .outcome
            .as_ref()
            .map(|model| Edges::new(self.grid, cohort, &model.hazards, query, fewest));
        let mut gradients =
            self.outcome.as_ref().map(|model| model.hazards.zero_gradients(columns));

        let mut estimate = zeros(columns);
        let mut values = Table::zeros(n_rows, columns);
        // By row and time: the derivative of its own arm's estimate in the log of its weight.
        let mut leverage = zeros(n_rows * n_times);
        let mut censoring_tapes = Vec::new();
        for (at, &arm) in wanted.iter().enumerate() {
            let mut risks = Vec::new();
            let mut windows = Vec::new();
            if let Some((model, edges)) = self.outcome.as_ref().zip(edges.as_ref()) {
                risks = predict(runtime, &model.hazards, &model.subjects[at], query)?;
                let rows = model.subjects[at].rows_by_stratum().into_iter().enumerate();
                let cut =
                    |stratum| Windows::new(&model.hazards, query, stratum, Some(&edges.times));
                windows =
                    rows.map(|(stratum, rows)| (rows > 0).then(|| cut(stratum))).collect_vec();
            }
            let model = self.outcome.as_ref().zip(edges.as_ref());
            let model = model.map(|(model, edges)| Modelled {
                subjects: &model.subjects[at],
                risks: &risks,
                edges,
                windows: &windows,
            });
            let pass = Pass {
                arm,
                first_column: at * n_times,
                totals: self.totals(arm),
                query,
                counts: &counts,
                model,
            };

            let mut residuals = zeros(n_rows * n_times);
            let parts = parts(n_rows, runtime.threads());
            let chunks = residuals.chunks_mut(parts[0].len() * n_times).zip(parts);
            let tapes = parallel::try_map(chunks, |(out, rows)| {
                self.visit(runtime, &pass, rows, columns, out)
            });
            for (tape, censoring_tape) in tapes? {
                if let Some((tape, gradients)) = tape.zip(gradients.as_mut()) {
                    tape.write(gradients, pass.first_column);
                }
                censoring_tapes.add_all(censoring_tape);
            }
            self.average(&pass, &risks, &residuals, &mut estimate, &mut values, &mut leverage);
        }

        if let Some((model, gradients)) = self.outcome.as_mut().zip(gradients) {
            values.add_rows(model.order, &model.fit.influence(&gradients)?);
        }
        if let Some(censoring) = &self.censoring {
            let influence = censoring.influence(&censoring_tapes, columns);
            let stride = values.stride();
            for_each_tile(values.values_mut(), stride, 1, |rows, out| {
                influence.add(runtime.kernels, rows, out);
            });
        }
        if let Some(propensity) = &self.propensity {
            let arms = self.arms;
            let sensitivity = |row: usize, arm: usize, out: &mut [f64]| {
                out.fill(0.0);
                if let Some(at) = wanted.iter().position(|&own| own == arms.arm(row)) {
                    let own = &leverage[row * n_times..][..n_times];
                    add_scaled(&mut out[at * n_times..], arms.weight_slope(row, arm), own);
                }
            };
            let residual = |row, arm| f64::from(arms.arm(row) == arm) - arms.probability(row, arm);
            propensity.add_influence(runtime, sensitivity, residual, &mut values)?;
        }
        Ok(Estimates { estimate, covariance: table_covariance(runtime, cohort, &values)? })
    }

    fn validate(&self, wanted: &[usize]) -> Result<()> {
        self.arms.validate()?;
        let n_rows = self.arms.cohort.n_rows();
        let n_arms = self.arms.cohort.stratum.count;
        let consistent = n_rows > 0
            && wanted.iter().all(|&arm| arm < n_arms)
            && self.censoring.as_ref().is_none_or(|model| model.cohort().n_rows() == n_rows)
            && self.outcome.as_ref().is_none_or(|model| {
                model.order.len() == n_rows
                    && model.subjects.len() == wanted.len()
                    && model.subjects.iter().all(|rows| rows.covariates.n_rows() == n_rows)
            })
            && self.propensity.as_ref().is_none_or(|model| {
                (model.covariates.n_rows(), model.covariates.n_columns())
                    == (n_rows, model.centre.len())
                    && model.inverse_information.rows() == (n_arms - 1) * model.centre.len()
            });
        require(consistent, "the models must all be of the same rows and arms")
    }

    /// The row's treatment weight in an arm; 0 for the g-formula.
    #[inline(always)]
    fn weight(&self, row: usize, arm: usize) -> f64 {
        if self.censoring.is_some() && self.arms.arm(row) == arm {
            self.arms.weight(row)
        } else {
            0.0
        }
    }

    /// What the row adds to the divisor of the weighted mean.
    #[inline(always)]
    fn size(&self, row: usize, arm: usize) -> f64 {
        let stabilized = self.censoring.is_some() && self.arms.weighting.stabilize;
        if stabilized { self.weight(row, arm) } else { self.arms.member(row) }
    }

    fn totals(&self, arm: usize) -> Totals {
        let cohort = self.arms.cohort;
        let sum = |value: &dyn Fn(usize) -> f64| {
            (0..cohort.n_rows()).map(|row| cohort.weight_of(row) * value(row)).sum()
        };
        Totals {
            population: sum(&|row| self.arms.member(row)),
            weights: sum(&|row| self.size(row, arm)),
        }
    }

    /// Writes `Z - F` for the arm's own rows, and records all rows' derivatives.
    fn visit<'a>(
        &'a self,
        runtime: &Runtime,
        pass: &Pass<'a>,
        part: Range<usize>,
        columns: usize,
        residuals: &mut [f64],
    ) -> Result<(Option<Tape<'a>>, Option<CensoringTape>)> {
        let cohort = self.arms.cohort;
        let n_times = pass.counts.len();
        let model = self.outcome.as_ref().zip(pass.model);
        let mut tape = model.map(|(model, Modelled { windows, .. })| {
            Tape::new(&model.hazards, pass.query, windows)
        });
        let mut censoring = self.censoring.as_ref().map(|model| (model, model.tape(0..columns)));
        let mut tile = Table::zeros(TILE, model.map_or(0, |(model, _)| model.hazards.centre.len()));
        let mut augmentation = Augmentation::default();
        let mut seeds = Vec::new();
        for rows in tiles(part.clone()) {
            runtime.checkpoint()?;
            if let Some((model, Modelled { subjects, .. })) = model {
                subjects.covariates.load(rows.clone(), model.hazards.centre, tile.values_mut());
            }
            for (at, row) in rows.enumerate() {
                // How much the estimate changes with the row's `Z`, and with its `F`.
                let on_outcome =
                    cohort.weight_of(row) * self.weight(row, pass.arm) / pass.totals.weights;
                let on_risk = cohort.weight_of(row) * self.arms.member(row)
                    / pass.totals.population
                    - on_outcome;
                let out = &mut residuals[(row - part.start) * n_times..][..n_times];
                let mut own = censoring.as_mut().filter(|_| self.arms.arm(row) == pass.arm);
                if let Some((model, tape)) = &mut own {
                    for (time, &count) in pass.counts.iter().enumerate() {
                        if cohort.status[row] == self.status && cohort.exit[row] < count {
                            let bin = model.bin_until(row, count);
                            out[time] = model.weight(row, bin);
                            model.record(
                                tape,
                                row,
                                bin,
                                pass.first_column + time,
                                on_outcome * out[time],
                            );
                        }
                    }
                }
                if let Some((tape, Modelled { subjects, risks, edges, .. })) =
                    tape.as_mut().zip(pass.model)
                    && (own.is_some() || on_risk != 0.0)
                {
                    tape.load(
                        runtime.kernels,
                        subjects.stratum.of(row),
                        &tile[at],
                        subjects.offset_of(row),
                    );
                    if let Some((model, _)) = &own {
                        augmentation.load(edges, cohort, model, row);
                    }
                    for time in 0..n_times {
                        tape.look_back(time);
                        seeds.clear();
                        seeds.add(on_risk);
                        if let Some((model, record)) = &mut own {
                            let mut destination = Destination {
                                seeds: &mut seeds,
                                censoring_tape: record,
                                column: pass.first_column + time,
                                scale: on_outcome,
                            };
                            out[time] += augmentation.apply(edges, tape, model, &mut destination)
                                - risks[row * n_times + time];
                        }
                        tape.differentiate(time, &seeds);
                    }
                }
                if let Some((model, tape)) = own {
                    model.finish_row(tape, row);
                }
            }
        }
        Ok((tape, censoring.map(|(_, tape)| tape)))
    }

    /// Takes an arm's two means, and each row's influence on them with all models held fixed.
    fn average(
        &self,
        pass: &Pass,
        risks: &[f64],
        residuals: &[f64],
        estimate: &mut [f64],
        values: &mut Table,
        leverage: &mut [f64],
    ) {
        let cohort = self.arms.cohort;
        let n_times = pass.counts.len();
        let Totals { population, weights } = pass.totals;
        let of = |row: usize| row * n_times..(row + 1) * n_times;
        let mut mean_risk = zeros(n_times);
        let mut mean_residual = zeros(n_times);
        for row in 0..cohort.n_rows() {
            let weight = cohort.weight_of(row);
            add_scaled(
                &mut mean_risk,
                weight * self.arms.member(row) / population,
                risks.get(of(row)).unwrap_or(&[]),
            );
            add_scaled(
                &mut mean_residual,
                weight * self.weight(row, pass.arm) / weights,
                &residuals[of(row)],
            );
        }
        for row in 0..cohort.n_rows() {
            let member = self.arms.member(row);
            let weight = self.weight(row, pass.arm);
            let size = self.size(row, pass.arm);
            for (time, at) in of(row).enumerate() {
                let weighted = (weight * residuals[at] - size * mean_residual[time]) / weights;
                let predicted = risks
                    .get(at)
                    .map_or(0.0, |risk| member * (risk - mean_risk[time]) / population);
                values[row][pass.first_column + time] = predicted + weighted;
                if weight > 0.0 {
                    let own = if self.arms.weighting.stabilize {
                        weighted
                    } else {
                        weight * residuals[at] / weights
                    };
                    leverage[at] = cohort.weight_of(row) * own;
                }
            }
        }
        (0..n_times).for_each(|time| {
            estimate[pass.first_column + time] = mean_risk[time] + mean_residual[time];
        });
    }
}
