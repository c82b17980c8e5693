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
    /// A category's effect by level. A number has none, and the other fields serve only it.
    pub levels: &'a [f64],
    /// The line is level outside these.
    pub low: f64,
    pub high: f64,
    pub centre: f64,
    pub slope: f64,
    pub intercept: f64,
    pub if_missing: f64,
}

impl Start<'_> {
    #[inline(always)]
    fn at(&self, value: f64) -> f64 {
        if let Some(last) = self.levels.len().checked_sub(1) {
            return self.levels[(value as usize).min(last)];
        }
        let distance = value.max(self.low).min(self.high) - self.centre;
        if value.is_nan() { self.if_missing } else { self.intercept + self.slope * distance }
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
                    let pairs = by_score.iter_mut().zip(tile[feature..].iter().step_by(width));
                    pairs.for_each(|(score, &value)| *score += start.at(value));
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
            if score == 0 {
                let terms = self.starts.iter().cycle().zip(rows);
                out.iter_mut().zip(terms).for_each(|(out, (start, &value))| *out = start.at(value));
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
