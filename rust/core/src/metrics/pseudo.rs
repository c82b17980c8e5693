//! The calibration intercept and slope from pseudo-values.
//!
//! The pseudo-values of the risk are fitted by least squares, with a mean of `1 - exp(-exp(η))`.
//! That is a generalised estimating equation with a constant variance. Its sandwich takes the
//! pseudo-values as given.

use super::Horizon;
use super::calibration::MARGIN;
use super::total::Total;
use crate::Result;
use crate::curves::{self, Counts, Curve, Functional, Measure, Target};
use crate::data::Cohort;
use crate::kernels::{Table, add_scaled, dot};
use crate::lists::{Collects, Copies};
use crate::solver::{Control, Derivatives, Ending, Objective, Size, maximise};

/// `η` is the risk's complementary log-log, plus an intercept, and perhaps a multiple of itself.
struct Regression<'a> {
    cohort: &'a Cohort<'a>,
    values: Vec<f64>,
    links: Vec<f64>,
    size: usize,
    /// One over the variance of an outcome, which gives the squares the size of a log likelihood.
    precision: f64,
}

/// A row under some parameters.
struct Fitted {
    covariates: [f64; 2],
    residual: f64,
    /// The first two derivatives of its mean in `η`.
    slope: f64,
    curvature: f64,
}

impl Regression<'_> {
    fn row(&self, parameters: &[f64], row: usize) -> Fitted {
        let covariates = [1.0, self.links[row]];
        let hazard = (self.links[row] + dot(&covariates, parameters)).min(700.0).exp();
        let mean = -(-hazard).exp_m1();
        let slope = hazard * (1.0 - mean);
        let residual = self.values[row] - mean;
        Fitted { covariates, residual, slope, curvature: slope * (1.0 - hazard) }
    }
}

impl Objective for Regression<'_> {
    fn evaluate(&mut self, parameters: &[f64]) -> Result<Derivatives> {
        let mut total = Derivatives::zeros(self.size);
        let mut exact = Table::zeros(self.size, self.size);
        for row in 0..self.values.len() {
            let Fitted { covariates, residual, slope, curvature } = self.row(parameters, row);
            let weight = self.precision * self.cohort.weight_of(row);
            total.log_likelihood -= 0.5 * weight * residual * residual;
            for left in 0..self.size {
                total.score[left] += weight * residual * slope * covariates[left];
                for right in 0..self.size {
                    let product = weight * covariates[left] * covariates[right];
                    total.information[left][right] += product * slope * slope;
                    exact[left][right] -= product * residual * curvature;
                }
            }
        }
        total.scale = (0..self.size).map(|at| total.information[at][at]).collect_vec();
        // Far from the maximum the squares need not be concave, and Gauss and Newton's matrix serves.
        add_scaled(exact.values_mut(), 1.0, total.information.values());
        let regular = self.size == 1 || exact[0][0] * exact[1][1] > exact[0][1].powi(2);
        if exact[0][0] > 0.0 && regular {
            total.information = exact;
        }
        Ok(total)
    }

    fn reach(&self) -> Vec<f64> {
        [1.0, self.links.iter().fold(0.0, |most, link| link.abs().max(most))][..self.size].copy()
    }

    fn size(&self) -> Size {
        Size { count: self.values.len() as f64, weight: self.cohort.total_weight() }
    }
}

/// Each row's pseudo-value of the risk at the horizon, within its stratum.
fn pseudo_values(horizon: &Horizon) -> Result<Vec<f64>> {
    let cohort = horizon.cohort();
    let counts = Counts::new(cohort)?;
    let curve = Curve::new(&counts, Target::Cause(horizon.cause));
    // A risk needs only the order of the times.
    let positions = (0..cohort.n_times).map(|at| at as f64).collect_vec();
    let last = f64::from(horizon.count()) - 1.0;
    let until = curves::Horizon { time: last, reach: last };
    Ok(Functional::new(&counts, &curve, Measure::Risk, &positions, until).pseudo_values(cohort))
}

/// The slope, or the intercept at a slope of 1; NaN if there is no finite estimate.
pub fn pseudo_recalibration(
    total: &mut Total,
    horizon: &Horizon,
    scale: f64,
    risk: &[f64],
    slope: bool,
) -> Result<f64> {
    let cohort = horizon.cohort();
    let values = pseudo_values(horizon)?;
    let sum: f64 = values.iter().enumerate().map(|(row, own)| cohort.weight_of(row) * own).sum();
    let observed = sum / horizon.total_weight;
    let link = |risk: &f64| (-(-risk.clamp(MARGIN, 1.0 - MARGIN)).ln_1p()).ln();
    let links = risk.iter().map(link).collect_vec();
    let wanted = usize::from(slope);
    let precision = 1.0 / (observed * (1.0 - observed));
    let mut model = Regression { cohort, values, links, size: wanted + 1, precision };
    let control = Control { max_iterations: 100, tolerance: 1e-11 };
    let fit = maximise(horizon.kernels, &mut model, control).ok();
    let Some(fit) = fit.filter(|fit| fit.ending == Ending::Converged) else { return Ok(f64::NAN) };
    for (row, own) in total.own.iter_mut().enumerate() {
        let Fitted { covariates, residual, slope, .. } = model.row(&fit.parameters, row);
        let score = precision * residual * slope;
        *own += scale * score * dot(&fit.inverse_information[wanted], &covariates);
    }
    Ok(fit.parameters[wanted] + f64::from(slope))
}
