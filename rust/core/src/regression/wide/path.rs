//! A path of penalties over a working set, checked against all columns.
//!
//! A *batch* of penalties is solved on the working set alone. One pass over the whole matrix then
//! gives every column's score at each of those fits. A fit is kept if no column outside the set
//! would leave 0. At the first where one would, the set grows and the next batch starts.

use super::descent::{Descent, Ending, Member, evaluate, scores};
use super::rows::{Point, Wide};
use crate::Result;
use crate::error::require;
use crate::lists::{Collects, Copies, Grows, filled, zeros};
use crate::regression::Penalty;
use crate::solver::Control;

/// With so many fits to check, a pass takes about as long for its arithmetic as for its reading.
const LARGEST_BATCH: usize = 8;
/// The working set has at least one in so many columns in reserve, and at least so many.
const RESERVE_ONE_IN: usize = 50;
const LEAST_RESERVE: usize = 64;
/// A member takes part in a descent if its score is this share of what it takes to leave 0.
const NEAR: f64 = 0.95;
/// So many steps, which have no matrix to go by, count as one of [`Control::max_iterations`].
const STEPS_IN_ITERATION: usize = 20;

/// Where a path stands, from which it can go on later. By column, in standard deviations.
pub struct Position {
    pub coefficients: Vec<f64>,
    pub score: Vec<f64>,
}

/// The fit at one penalty.
pub struct WideStop {
    /// The columns that are not 0, ascending, with their coefficients on their own scale.
    pub selected: Vec<(usize, f64)>,
    pub log_likelihood: f64,
    pub iterations: usize,
    /// The columns that were still moving, or on their way to infinity.
    pub unsettled: Vec<usize>,
    /// Whether the descent gave up.
    pub exhausted: bool,
}

/// What [`WidePath::follow`] gives.
pub struct Reached {
    pub stops: Vec<WideStop>,
    pub position: Position,
}

/// A fit on the working set, before the other columns are checked.
struct Candidate {
    /// By member.
    coefficients: Vec<f64>,
    /// By row of the covariates.
    residuals: Vec<f64>,
    stop: WideStop,
}

pub struct WidePath<'a> {
    wide: Wide<'a>,
    penalty: Penalty,
    control: Control,
    standardize: bool,
    /// By column. One whose deviation is 0 stays at 0.
    factors: &'a [f64],
    deviation: &'a [f64],
    position: Position,
    size: f64,
    /// A score beyond its threshold by less than this moves a coefficient by under the tolerance.
    slack: f64,
    /// The working set, by ascending column.
    members: Vec<Member>,
}

impl<'a> WidePath<'a> {
    /// Without a `position`, it starts with only the unpenalised columns fitted.
    pub fn new(
        wide: Wide<'a>,
        penalty: Penalty,
        factors: &'a [f64],
        deviation: &'a [f64],
        standardize: bool,
        control: Control,
        position: Option<Position>,
    ) -> Result<Self> {
        let columns = wide.centre.len();
        let is_new = position.is_none();
        let position =
            position.unwrap_or(Position { coefficients: zeros(columns), score: zeros(columns) });
        let lengths =
            [factors.len(), deviation.len(), position.coefficients.len(), position.score.len()];
        require(lengths == [columns; 4], "each column needs a factor")?;
        let size = wide.size();
        let slack = control.tolerance * wide.event_weight() / size;
        let mut path = Self {
            wide,
            penalty,
            control,
            standardize,
            factors,
            deviation,
            position,
            size,
            slack,
            members: Vec::new(),
        };
        if is_new {
            path.recruit(&zeros(columns), false)?;
            let start = path.solve(0.0, zeros(path.members.len()))?;
            let score = path.all_scores(&[start.residuals])?.swap_remove(0);
            path.move_to(&start.coefficients, score);
        }
        Ok(path)
    }

    fn unit(&self, column: usize) -> f64 {
        if self.standardize { 1.0 } else { 1.0 / self.deviation[column] }
    }

    /// The score at which a column leaves 0.
    fn threshold(&self, column: usize, alpha: f64) -> f64 {
        self.unit(column) * self.penalty.slope(alpha * self.factors[column], 0.0)
    }

    /// As in [`crate::regression::Path`]: the penalty at which a score just keeps its column at 0.
    fn entry_point(&self, column: usize, score: f64) -> f64 {
        if self.factors[column] == 0.0 || self.deviation[column] == 0.0 {
            return 0.0;
        }
        score.abs() / (self.factors[column] * self.unit(column) * self.penalty.l1_ratio.max(1e-3))
    }

    /// Before any step: the smallest penalty that keeps all penalised columns at 0.
    pub fn largest_alpha(&self) -> f64 {
        self.entry_points(&self.position.score).into_iter().fold(0.0, f64::max)
    }

    fn entry_points(&self, score: &[f64]) -> Vec<f64> {
        score.iter().enumerate().map(|(column, &own)| self.entry_point(column, own)).collect_vec()
    }

    /// Makes the working set: the columns that are not held at 0, with a reserve of those of the
    /// highest `priority`. If it `grows`, it loses no member, so that a failed check cannot recur.
    fn recruit(&mut self, priority: &[f64], grows: bool) -> Result<()> {
        let columns = priority.len();
        let all = self.penalty.l1_ratio == 0.0 && priority.iter().any(|&own| own > 0.0);
        let is_free = |column: usize| {
            let unheld = all || self.factors[column] == 0.0;
            self.deviation[column] > 0.0 && (unheld || self.position.coefficients[column] != 0.0)
        };
        let mut wanted = (0..columns).map(is_free).collect_vec();
        let n_free = wanted.iter().filter(|&&own| own).count();
        let reserve = (columns / RESERVE_ONE_IN).max(LEAST_RESERVE) + 2 * n_free;
        self.members.iter().for_each(|member| wanted[member.column] |= grows);
        let mut waiting =
            (0..columns).filter(|&at| !wanted[at] && priority[at] > 0.0).collect_vec();
        if waiting.len() > reserve {
            waiting.select_nth_unstable_by(reserve, |&left, &right| {
                priority[right].total_cmp(&priority[left]).then(left.cmp(&right))
            });
        }
        waiting.iter().take(reserve).for_each(|&column| wanted[column] = true);

        self.members.retain(|member| std::mem::take(&mut wanted[member.column]));
        let lacking = (0..columns).filter(|&column| wanted[column]).collect_vec();
        let Wide { ref model, covariates, order, centre, .. } = self.wide;
        let copies = covariates.gather(model.runtime, order, &lacking, centre)?;
        for (column, values) in lacking.into_iter().zip(copies) {
            let deviation = self.deviation[column];
            let unit = self.unit(column);
            self.members.add(Member {
                column,
                values,
                deviation,
                factor: self.factors[column],
                unit,
            });
        }
        self.members.sort_unstable_by_key(|member| member.column);
        Ok(())
    }

    /// The minimum over the working set, from `coefficients` by member.
    fn solve(&mut self, alpha: f64, mut coefficients: Vec<f64>) -> Result<Candidate> {
        let all = self.members.iter().collect_vec();
        let mut point = evaluate(&mut self.wide, &all, &coefficients)?;
        require(
            point.log_likelihood.is_finite(),
            "the likelihood overflows: rescale the covariates, weights or offset",
        )?;
        let most_steps = self.control.max_iterations.saturating_mul(STEPS_IN_ITERATION);
        let mut moves = coefficients.iter().map(|&own| own != 0.0).collect_vec();
        let mut ending = Ending::default();
        let mut unbounded = Vec::new();
        for round in 0.. {
            let is_due = self.admit(alpha, &point, &mut moves);
            if round > 0 && !(is_due && ending.unsettled.is_empty()) {
                break;
            }
            let places = (0..all.len()).filter(|&at| moves[at]).collect_vec();
            let mut descent = Descent {
                members: &places.iter().map(|&at| all[at]).collect_vec(),
                penalty: self.penalty,
                alpha,
                size: self.size,
                coefficients: places.iter().map(|&at| coefficients[at]).collect_vec(),
                point,
            };
            let left = most_steps - ending.steps;
            let last = descent.run(&mut self.wide, self.control.tolerance, left)?;
            ending = Ending { steps: ending.steps + last.steps, ..last };
            unbounded = descent.unbounded(&mut self.wide)?;
            places.iter().zip(descent.coefficients).for_each(|(&at, own)| coefficients[at] = own);
            point = descent.point;
        }
        let mut residuals = zeros(self.wide.covariates.n_rows());
        let rows = self.wide.order.iter().zip(point.residuals);
        rows.for_each(|(&row, own)| residuals[row as usize] = own);
        let selected = all.iter().zip(&coefficients).filter(|pair| *pair.1 != 0.0);
        let exhausted = !ending.unsettled.is_empty();
        let stop = WideStop {
            selected: selected.map(|(own, by)| (own.column, by / own.deviation)).collect_vec(),
            log_likelihood: point.log_likelihood,
            iterations: ending.steps.div_ceil(STEPS_IN_ITERATION),
            unsettled: if exhausted { ending.unsettled } else { unbounded },
            exhausted,
        };
        Ok(Candidate { coefficients, residuals, stop })
    }

    /// Marks the members that are near to leaving 0 in `moves`, and tells whether any new one would.
    fn admit(&self, alpha: f64, point: &Point, moves: &mut [bool]) -> bool {
        let places = (0..moves.len()).filter(|&at| !moves[at]).collect_vec();
        let resting = places.iter().map(|&at| &self.members[at]).collect_vec();
        let mut is_due = false;
        for (at, score) in places.into_iter().zip(scores(&resting, point, self.size)) {
            let threshold = self.threshold(self.members[at].column, alpha);
            moves[at] = score.abs() >= NEAR * threshold;
            is_due |= score.abs() > threshold + self.slack;
        }
        is_due
    }

    /// Every column's score for each vector of residuals, in one pass.
    fn all_scores(&self, residuals: &[Vec<f64>]) -> Result<Vec<Vec<f64>>> {
        let Wide { ref model, covariates, centre, .. } = self.wide;
        let mut scores = covariates.products(model.runtime, centre, residuals)?;
        for (score, &deviation) in
            scores.iter_mut().flat_map(|own| own.iter_mut().zip(self.deviation))
        {
            *score = if deviation > 0.0 { *score / (deviation * self.size) } else { 0.0 };
        }
        Ok(scores)
    }

    /// Whether every column outside the working set stays at 0.
    fn holds(&self, alpha: f64, score: &[f64]) -> bool {
        let mut outside = filled(true, score.len());
        self.members.iter().for_each(|member| outside[member.column] = false);
        !(0..score.len()).any(|column| {
            outside[column] && score[column].abs() > self.threshold(column, alpha) + self.slack
        })
    }

    fn move_to(&mut self, coefficients: &[f64], score: Vec<f64>) {
        for (member, &own) in self.members.iter().zip(coefficients) {
            self.position.coefficients[member.column] = own;
        }
        self.position.score = score;
    }

    /// Solves a batch, and returns the fits before the first that fails its check. The path moves
    /// to that one, or else to the last. `priority` becomes how near each column came to leaving 0.
    fn batch(&mut self, alphas: &[f64], priority: &mut Vec<f64>) -> Result<Vec<WideStop>> {
        let members = self.members.iter();
        let mut start = members.map(|own| self.position.coefficients[own.column]).collect_vec();
        let mut fits = Vec::new();
        let mut residuals = Vec::new();
        for &alpha in alphas {
            let candidate = self.solve(alpha, start)?;
            let exhausted = candidate.stop.exhausted;
            start = candidate.coefficients.copy();
            residuals.add(candidate.residuals);
            fits.add((candidate.coefficients, candidate.stop));
            if exhausted {
                break;
            }
        }
        let mut scores = self.all_scores(&residuals)?;
        // A fit that was given up is reported as such, whatever the other columns would do.
        let passes = |&at: &usize| fits[at].1.exhausted || self.holds(alphas[at], &scores[at]);
        let n_kept = (0..fits.len()).take_while(passes).count();
        let last = n_kept.min(fits.len() - 1);
        *priority = zeros(priority.len());
        for at in last..fits.len() {
            let entries = priority.iter_mut().zip(self.entry_points(&scores[at]));
            entries.for_each(|(own, entry)| *own = own.max(entry / alphas[at]));
        }
        self.move_to(&fits[last].0, scores.swap_remove(last));
        Ok(fits.into_iter().take(n_kept).map(|fit| fit.1).collect_vec())
    }

    /// The fits at `alphas`, which should fall. Unless it `persists`, it ends at the first fit that
    /// is given up.
    pub fn follow(mut self, alphas: &[f64], persists: bool) -> Result<Reached> {
        let mut progress = self.wide.model.runtime.counted(0..alphas.len());
        progress.next();
        let mut priority = self.entry_points(&self.position.score);
        let mut stops: Vec<WideStop> = Vec::new();
        let mut length = LARGEST_BATCH;
        let mut has_failed = false;
        while stops.len() < alphas.len() {
            let before = self.members.len();
            self.recruit(&priority, has_failed)?;
            require(
                !has_failed || self.members.len() > before,
                "the columns' scales are unusable",
            )?;
            let batch = &alphas[stops.len()..alphas.len().min(stops.len() + length)];
            let kept = self.batch(batch, &mut priority)?;
            let exhausted = kept.last().is_some_and(|stop| stop.exhausted);
            // A batch also ends early at a fit that was given up, which is no failed check.
            has_failed = kept.len() < batch.len() && !exhausted;
            length = if has_failed { kept.len() + 1 } else { LARGEST_BATCH.min(2 * length) };
            progress.by_ref().take(kept.len()).for_each(drop);
            stops.add_all(kept);
            if exhausted && !persists {
                break;
            }
        }
        Ok(Reached { stops, position: self.position })
    }
}
