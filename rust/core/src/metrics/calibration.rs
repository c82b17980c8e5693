//! Regressions of what happened on the predicted risk.

use super::total::Total;
use super::{CASE, Horizon};
use crate::Result;
use crate::kernels::{Table, dot};
use crate::lists::{Collects, Copies};
use crate::solver::{Control, Derivatives, Ending, Objective, Size, maximise};

/// Risks are kept this far from 0 and 1, which have no logit.
pub const MARGIN: f64 = 1e-6;

/// Logistic regression with the risk's logit as an offset, on 1 and perhaps on that logit too.
struct Recalibration<'a> {
    horizon: &'a Horizon<'a>,
    logits: Vec<f64>,
    size: usize,
}

/// A row under some parameters.
struct Fitted {
    covariates: [f64; 2],
    predictor: f64,
    chance: f64,
}

impl Recalibration<'_> {
    fn row(&self, parameters: &[f64], row: usize) -> Fitted {
        let covariates = [1.0, self.logits[row]];
        let predictor = self.logits[row] + dot(&covariates, parameters);
        Fitted { covariates, predictor, chance: 1.0 / (1.0 + (-predictor).exp()) }
    }
}

impl Objective for Recalibration<'_> {
    fn evaluate(&mut self, parameters: &[f64]) -> Result<Derivatives> {
        let mut total = Derivatives::zeros(self.size);
        self.horizon.for_each_row(|row, mass, case| {
            let Fitted { covariates, predictor, chance } = self.row(parameters, row);

            total.log_likelihood +=
                mass * (case * predictor - predictor.max(0.0) + chance.max(1.0 - chance).ln());
            for left in 0..self.size {
                total.score[left] += mass * (case - chance) * covariates[left];
                for right in 0..self.size {
                    total.information[left][right] +=
                        mass * chance * (1.0 - chance) * covariates[left] * covariates[right];
                }
            }
        });
        total.scale = (0..self.size).map(|at| total.information[at][at]).collect_vec();
        Ok(total)
    }

    fn reach(&self) -> Vec<f64> {
        [1.0, self.logits.iter().fold(0.0, |most, logit| logit.abs().max(most))][..self.size].copy()
    }

    fn size(&self) -> Size {
        Size { count: self.logits.len() as f64, weight: self.horizon.total_weight }
    }
}

/// The calibration slope, or the intercept at a slope of 1; NaN if there is no finite estimate.
pub fn recalibration(
    total: &mut Total,
    horizon: &Horizon,
    scale: f64,
    risk: &[f64],
    slope: bool,
) -> f64 {
    let logits = risk
        .iter()
        .map(|risk| risk.clamp(MARGIN, 1.0 - MARGIN))
        .map(|p| (p / (1.0 - p)).ln())
        .collect_vec();
    let wanted = usize::from(slope);
    let control = Control { max_iterations: 60, tolerance: 1e-11 };
    let mut model = Recalibration { horizon, logits, size: wanted + 1 };
    let Some(fit) = maximise(horizon.kernels, &mut model, control)
        .ok()
        .filter(|fit| fit.ending == Ending::Converged)
    else {
        return f64::NAN;
    };
    total.differentiate(horizon, scale, |seen, out| {
        for ((out, row), case) in out.iter_mut().zip(seen.rows.clone()).zip(seen.among(CASE)) {
            let Fitted { covariates, chance, .. } = model.row(&fit.parameters, row);
            *out = dot(&fit.inverse_information[wanted], &covariates) * (case - chance);
        }
    });
    fit.parameters[wanted] + f64::from(slope)
}

/// The height at `at` of a line fitted with tricube weights that vanish `width` away.
pub fn local_linear(
    total: &mut Total,
    horizon: &Horizon,
    scale: f64,
    risk: &[f64],
    at: f64,
    width: f64,
) -> f64 {
    let near = |row: usize| {
        let distance = (risk[row] - at) / width;
        (distance, (1.0 - distance.abs().powi(3)).max(0.0).powi(3))
    };
    let mut sums = Table::zeros(2, 3);
    horizon.for_each_row(|row, mass, case| {
        let (distance, kernel) = near(row);
        for (power, value) in [1.0, distance, distance * distance].into_iter().enumerate() {
            sums[0][power] += mass * kernel * value;
            sums[1][power] += mass * kernel * value * case;
        }
    });
    let all = &sums[0];
    let cases = &sums[1];
    // Where all nearby risks are equal there is no slope to fit, and the mean serves.
    let centre = all[1] / all[0];
    let mean = cases[0] / all[0];
    let spread = all[2] - centre * all[1];
    let inverse = if spread > 1e-10 * all[0] { 1.0 / spread } else { 0.0 };
    let slope = (cases[1] - centre * cases[0]) * inverse;
    let estimate = mean - slope * centre;
    if estimate.is_finite() {
        total.differentiate(horizon, scale, |seen, out| {
            for ((out, row), case) in out.iter_mut().zip(seen.rows.clone()).zip(seen.among(CASE)) {
                let (distance, kernel) = near(row);
                let residual = case - mean - slope * (distance - centre);
                *out = kernel * residual * (1.0 / all[0] - centre * (distance - centre) * inverse);
            }
        });
    }
    estimate
}
