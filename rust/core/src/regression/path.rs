//! Penalised fits along a path of penalties, each starting from the last.
//!
//! The objective is minus the log likelihood per unit of case weight, plus the penalty. Coordinate
//! descent solves a quadratic model of it, which never touches the rows; one pass over the rows
//! then gives the exact score of every column. That checks the screening too. The curvature is
//! found only for columns that are or may soon be in use, and kept while it still serves.

use super::{Model, Penalty};
use crate::Result;
use crate::error::require;
use crate::kernels::{Table, add_scaled};
use crate::lists::{Collects, Copies, Grows, zeros};
use crate::solver::{Control, Objective};

/// The curvature is renewed when a step is more than this share of the one before.
const SLOW: f64 = 0.1;
const MOST_SWEEPS: usize = 20_000;

/// The fit at one penalty, on the covariates' own scale.
pub struct Stop {
    pub coefficients: Vec<f64>,
    pub log_likelihood: f64,
    pub iterations: usize,
    /// The columns that were still moving, if the fit did not converge.
    pub unsettled: Vec<usize>,
}

/// The state of a path. Coefficients, score and curvature are in standard deviations.
pub struct Path<'a> {
    model: Model<'a>,
    penalty: Penalty,
    control: Control,
    /// By column: its penalty factor, its standard deviation, and the unit in which it is
    /// penalised as a multiple of that.
    factors: Vec<f64>,
    deviation: Vec<f64>,
    unit: Vec<f64>,
    size: f64,
    coefficients: Vec<f64>,
    log_likelihood: f64,
    score: Vec<f64>,
    /// The columns that may move, which `curvature` is of.
    screened: Vec<usize>,
    curvature: Table,
    alpha: f64,
}

impl<'a> Path<'a> {
    /// Starts with only the unpenalised columns fitted.
    pub fn new(
        model: Model<'a>,
        penalty: Penalty,
        factors: Vec<f64>,
        standardize: bool,
        control: Control,
    ) -> Result<Self> {
        let block = &model.block;
        let columns = model.block.columns;
        require(
            factors.len() == columns && model.effects.is_constant(),
            "each column needs a factor",
        )?;
        let size = block.cohort.total_weight();
        let sums = block.source.moments(block.cohort);
        let spread = |column: usize| {
            (sums[1][column] / size - (sums[0][column] / size).powi(2)).max(0.0).sqrt()
        };
        let deviation: Vec<f64> = (0..columns)
            .map(|column| if spread(column) > 0.0 { spread(column) } else { 1.0 })
            .collect_vec();
        let mut path = Self {
            unit: deviation
                .iter()
                .map(|deviation| if standardize { 1.0 } else { 1.0 / deviation })
                .collect_vec(),
            coefficients: zeros(columns),
            screened: (0..columns).filter(|&column| factors[column] == 0.0).collect_vec(),
            curvature: Table::zeros(0, 0),
            score: Vec::new(),
            log_likelihood: 0.0,
            alpha: 0.0,
            model,
            penalty,
            control,
            factors,
            deviation,
            size,
        };
        (path.log_likelihood, path.score) = path.evaluate(&path.coefficients.copy())?;
        require(
            path.log_likelihood.is_finite(),
            "the likelihood overflows: rescale the covariates, weights or offset",
        )?;
        path.renew()?;
        path.descend(0.0)?;
        path.alpha = path.largest_alpha();
        Ok(path)
    }

    /// The penalty at which a column's score just keeps it at 0. A ridge never does, so its path
    /// starts where a trace of lasso would.
    fn entry_point(&self, column: usize) -> f64 {
        self.score[column].abs()
            / (self.factors[column] * self.unit[column] * self.penalty.l1_ratio.max(1e-3))
    }

    /// Before any step: the smallest penalty that keeps all penalised columns at 0.
    pub fn largest_alpha(&self) -> f64 {
        (0..self.score.len())
            .filter(|&column| self.factors[column] > 0.0)
            .map(|column| self.entry_point(column))
            .fold(0.0, f64::max)
    }

    fn own_scale(&self, coefficients: &[f64]) -> Vec<f64> {
        coefficients
            .iter()
            .zip(&self.deviation)
            .map(|(value, deviation)| value / deviation)
            .collect_vec()
    }

    fn evaluate(&mut self, coefficients: &[f64]) -> Result<(f64, Vec<f64>)> {
        let (log_likelihood, score) = self.model.score(&self.own_scale(coefficients))?;
        Ok((
            log_likelihood,
            self.own_scale(&score).iter().map(|score| score / self.size).collect_vec(),
        ))
    }

    fn renew(&mut self) -> Result<()> {
        let table =
            self.model.information_of(&self.own_scale(&self.coefficients), &self.screened)?;
        let deviation = |at: usize| self.deviation[self.screened[at]];
        self.curvature = Table::from_fn(table.rows(), table.rows(), |a, b| {
            table[a][b] / (self.size * deviation(a) * deviation(b))
        });
        Ok(())
    }

    /// Lets in the columns whose entry point is beyond `bound`, and tells whether there were any.
    /// As many again of the next come with them, so that the curvature is seldom extended.
    fn screen(&mut self, bound: f64) -> Result<bool> {
        let mut waiting: Vec<usize> = (0..self.score.len())
            .filter(|column| self.screened.binary_search(column).is_err())
            .collect_vec();
        waiting.sort_unstable_by(|&left, &right| {
            self.entry_point(right).total_cmp(&self.entry_point(left)).then(left.cmp(&right))
        });
        let due = waiting.partition_point(|&column| {
            self.penalty.l1_ratio < 1e-3 || self.entry_point(column) > bound
        });
        if due > 0 {
            self.screened.add_all(waiting.iter().take(2 * due + self.screened.len() + 8).copied());
            self.screened.sort_unstable();
            self.renew()?;
        }
        Ok(due > 0)
    }

    pub fn solve(&mut self, alpha: f64) -> Result<Stop> {
        // The strong rule: a score rarely changes faster than the penalty.
        self.screen((2.0 * alpha - self.alpha).clamp(0.5 * alpha, alpha))?;
        self.alpha = alpha;
        let (mut iterations, mut unsettled) = self.descend(alpha)?;
        while self.screen(alpha)? {
            let (more, still_unsettled) = self.descend(alpha)?;
            iterations += more;
            unsettled = still_unsettled;
        }
        Ok(Stop {
            coefficients: self.own_scale(&self.coefficients),
            log_likelihood: self.log_likelihood,
            iterations,
            unsettled,
        })
    }

    fn objective(&self, alpha: f64, coefficients: &[f64], log_likelihood: f64) -> f64 {
        let penalty = |&column: &usize| {
            self.penalty
                .value(alpha * self.factors[column], self.unit[column] * coefficients[column].abs())
        };
        self.screened.iter().map(penalty).sum::<f64>() - log_likelihood / self.size
    }

    /// Returns the number of passes, and the columns that were still moving.
    fn descend(&mut self, alpha: f64) -> Result<(usize, Vec<usize>)> {
        let mut damping = 1.0;
        let mut previous = f64::INFINITY;
        let mut iterations = 0;
        loop {
            let proposal = self.propose(alpha, damping)?;
            let moved =
                |column: &usize| damping * (proposal[*column] - self.coefficients[*column]).abs();
            let largest = self.screened.iter().map(moved).fold(0.0, f64::max);
            if largest <= self.control.tolerance || iterations == self.control.max_iterations {
                let bound = self.control.tolerance.max(0.01 * largest);
                return Ok((
                    iterations,
                    self.screened
                        .iter()
                        .copied()
                        .filter(|column| moved(column) > bound)
                        .collect_vec(),
                ));
            }
            iterations += 1;
            let current = self.objective(alpha, &self.coefficients, self.log_likelihood);
            let (log_likelihood, score) = self.evaluate(&proposal)?;
            let finite = score.iter().chain([&log_likelihood]).all(|value| value.is_finite());
            if finite
                && self.objective(alpha, &proposal, log_likelihood)
                    <= current + 1e-13 * current.abs()
            {
                self.coefficients = proposal;
                self.log_likelihood = log_likelihood;
                self.score = score;
                damping = (damping / 4.0).max(1.0);
                if largest > SLOW * previous {
                    self.renew()?;
                }
                previous = largest;
            } else {
                damping *= 4.0;
            }
        }
    }

    /// Minimises the quadratic model by coordinate descent. A concave penalty is replaced at each
    /// visit by its tangent, which lies above it, so every move lowers the true model too.
    fn propose(&self, alpha: f64, damping: f64) -> Result<Vec<f64>> {
        let mut proposal = self.coefficients.copy();
        let mut score: Vec<f64> =
            self.screened.iter().map(|&column| self.score[column]).collect_vec();
        let floor = 1e-13 * self.model.size().weight / self.size;
        for _ in 0..MOST_SWEEPS {
            self.model.runtime.checkpoint()?;
            let mut largest = 0.0_f64;
            for (at, &column) in
                self.screened.iter().enumerate().filter(|&(at, _)| self.curvature[at][at] > floor)
            {
                let strength = alpha * self.factors[column];
                let unit = self.unit[column];
                let old = proposal[column];
                let curvature = damping * self.curvature[at][at];
                let pull = score[at] + curvature * old;
                let kept = (pull.abs()
                    - unit * self.penalty.slope(strength, unit * old.abs()) * (1.0 + 1e-12))
                    .max(0.0);
                let new = kept.copysign(pull)
                    / (curvature + unit * unit * self.penalty.ridge(strength))
                    + 0.0;
                if new != old {
                    add_scaled(&mut score, damping * (old - new), &self.curvature[at]);
                    proposal[column] = new;
                    largest = largest.max((new - old).abs());
                }
            }
            if largest * damping <= 1e-3 * self.control.tolerance {
                break;
            }
        }
        Ok(proposal)
    }
}
