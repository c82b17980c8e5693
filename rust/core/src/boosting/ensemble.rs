//! One cause's linear start and trees.

use super::Trees;
use crate::error::require;
use crate::kernels::{TILE, accelerated, try_each_tile};
use crate::lists::{Collects, zeros};
use crate::{Result, Runtime, parallel};

/// The rows that share the work of a leaf's Shapley values.
const EXPLAINED_AT_ONCE: usize = 2048;

/// Rows of numbers, with NaN where one is missing, and with categories as the numbers of their levels.
#[derive(Clone, Copy)]
pub struct Features<'a> {
    pub values: &'a [f64],
    pub width: usize,
}

/// What one feature adds to the first score before any tree does.
pub struct Start<'a> {
    /// A number's effect is `values` at these, straight between them, and level outside. A category
    /// has none, and a value for each level.
    pub knots: &'a [f64],
    pub values: &'a [f64],
    pub if_missing: f64,
}

impl Start<'_> {
    fn is_valid(&self) -> bool {
        let is_category = self.knots.is_empty();
        !self.values.is_empty()
            && (is_category || self.knots.len() == self.values.len())
            && self.knots.is_sorted_by(|left, right| left < right)
    }

    /// Adds its effect to each result, for the value that comes with that.
    #[inline(always)]
    fn add<'a>(&self, out: impl Iterator<Item = (&'a mut f64, f64)>) {
        let last = self.values.len() - 1;
        if self.knots.is_empty() {
            return out.for_each(|(out, level)| *out += self.values[(level as usize).min(last)]);
        }
        let pairs = self.knots.windows(2).zip(self.values.windows(2));
        let lines = pairs.map(|(x, y)| (x[0], x[1], (y[1] - y[0]) / (x[1] - x[0]))).collect_vec();
        for (out, value) in out {
            let rises =
                lines.iter().map(|&(low, high, slope)| slope * (value.clamp(low, high) - low));
            *out +=
                if value.is_nan() { self.if_missing } else { self.values[0] + rises.sum::<f64>() };
        }
    }
}

pub struct Ensemble<'a> {
    /// By feature.
    pub starts: Vec<Start<'a>>,
    pub trees: Trees<'a>,
    pub n_scores: usize,
}

impl Ensemble<'_> {
    /// The number of rows.
    fn validate(&self, features: &Features) -> Result<usize> {
        let Features { values, width } = *features;
        require(width > 0 && self.starts.len() == width, "the features must match the model")?;
        require((1..=TILE).contains(&self.n_scores), "there must be a few scores")?;
        require(self.starts.iter().all(Start::is_valid), "the linear start is not valid")?;
        self.trees.validate(width, self.n_scores)?;
        Ok(values.len() / width)
    }

    /// By row, then score.
    pub fn scores(&self, runtime: &Runtime, features: &Features) -> Result<Vec<f64>> {
        let n_scores = self.n_scores;
        let mut scores = zeros(self.validate(features)? * n_scores);
        let width = features.width;
        let walks = (0..self.trees.count()).map(|tree| self.trees.walk(tree)).collect_vec();
        let by_score = || zeros(n_scores * TILE);
        try_each_tile(&mut scores, n_scores, 2, by_score, |by_score, rows, out| {
            let tile = &features.values[rows.start * width..rows.end * width];
            by_score.fill(0.0);
            accelerated!({
                for (feature, start) in self.starts.iter().enumerate() {
                    let values = tile[feature..].iter().step_by(width).copied();
                    start.add(by_score.iter_mut().zip(values));
                }
                for (walk, &score) in walks.iter().zip(self.trees.score) {
                    let own = &mut by_score[score as usize * TILE..][..rows.len()];
                    self.trees.add_values(walk, tile, width, own);
                }
            });
            for (at, out) in out.iter_mut().enumerate() {
                *out = by_score[at % n_scores * TILE + at / n_scores];
            }
            runtime.checkpoint()
        })?;
        Ok(scores)
    }

    /// By row, then feature: its part in one score, less the mean part of the training rows.
    pub fn contributions(
        &self,
        runtime: &Runtime,
        features: &Features,
        score: usize,
    ) -> Result<Vec<f64>> {
        let n_rows = self.validate(features)?;
        let width = features.width;
        let mut parts = zeros(n_rows * width);
        let length = width * n_rows.div_ceil(runtime.threads()).clamp(TILE, EXPLAINED_AT_ONCE);
        let tasks = parts.chunks_mut(length).zip(features.values.chunks(length));
        parallel::try_for_each(tasks, |(out, rows)| {
            for (feature, start) in self.starts.iter().enumerate().filter(|_| score == 0) {
                let pairs = out[feature..].iter_mut().zip(rows[feature..].iter().copied());
                start.add(pairs.step_by(width));
            }
            for tree in (0..self.trees.count()).filter(|&at| self.trees.score[at] as usize == score)
            {
                runtime.checkpoint()?;
                self.trees.add_shapley(tree, rows, width, out);
            }
            Ok(())
        })?;
        Ok(parts)
    }
}
