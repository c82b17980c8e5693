//! The measures, and their joint covariance.

use rayon::prelude::*;

use super::calibration::{local_linear, recalibration};
use super::{CASE, Horizon};
use crate::data::{Cohort, TimeGrid};
use crate::error::require;
use crate::kernels::{Table, tally};
use crate::regression::CensoringModel;
use crate::variance::table_covariance;
use crate::{Result, Runtime};

/// A *share* is of the whole cohort, and counts only rows with `low <= risk < high`.
#[derive(Clone, Copy, Debug)]
pub enum Kind {
    /// The chance that a case has a higher risk than a row in one of the `controls` states.
    Auc {
        controls: u8,
    },
    Brier,
    /// The share of rows that are in one of these states.
    Observed {
        states: u8,
        low: f64,
        high: f64,
    },
    /// The share of rows, or with `risk` the sum of their risks over the size of the cohort.
    Predicted {
        risk: bool,
        low: f64,
        high: f64,
    },
    /// Of the logistic regression on the logit of the risk; the intercept is at a slope of 1.
    Intercept,
    Slope,
    /// The observed risk near a predicted one.
    Smooth {
        at: f64,
        width: f64,
    },
}

/// A measure of some risks at a horizon, which adds to one of the results.
pub struct Term<'a> {
    pub kind: Kind,
    pub risk: &'a [f64],
    /// The number of grid times up to the horizon.
    pub count: u32,
    pub column: usize,
    pub scale: f64,
}

/// A measure, with its derivatives in each row's mass and, apart from that, its case weight.
pub struct Linearised {
    pub estimate: f64,
    pub on_mass: Vec<f64>,
    /// One value stands for all rows.
    pub on_weight: Vec<f64>,
}

impl Linearised {
    pub fn of_masses(estimate: f64, on_mass: Vec<f64>) -> Self {
        Self { estimate, on_mass, on_weight: vec![0.0] }
    }
}

/// The masses of cases and of controls at each distinct risk, in ascending order.
pub struct Roc {
    pub risks: TimeGrid,
    /// Two values for each risk.
    pub masses: Vec<f64>,
}

impl Roc {
    /// The distinct risks, and the two masses at or above each as shares of `size`.
    pub fn shares_above(mut self, size: f64) -> (Vec<f64>, Vec<f64>) {
        for at in (0..self.masses.len()).rev() {
            self.masses[at] = self.masses[at] / size + self.masses.get(at + 2).unwrap_or(&0.0);
        }
        (self.risks.times, self.masses)
    }
}

pub fn roc(horizon: &Horizon, risk: &[f64], controls: u8) -> Result<Roc> {
    require(risk.len() == horizon.rows.len(), "each row needs a risk")?;
    let risks = TimeGrid::new(risk, 0.0)?;
    let masses = tally(risk.len(), 2 * risks.times.len(), |row| {
        let control = horizon.rows[row].state != CASE;
        (
            2 * risks.positions[row] as usize + usize::from(control),
            horizon.mass(row) * horizon.is(row, CASE | controls),
        )
    });
    Ok(Roc { risks, masses })
}

fn auc(horizon: &Horizon, risk: &[f64], controls: u8) -> Result<Linearised> {
    let Roc { risks, mut masses } = roc(horizon, risk, controls)?;
    // Each becomes the mass below that risk, with half of its own.
    let (mut cases, mut others, mut pairs) = (0.0, 0.0, 0.0);
    for own in masses.chunks_exact_mut(2) {
        let below = [cases + own[0] / 2.0, others + own[1] / 2.0];
        pairs += own[0] * below[1];
        (cases, others) = (cases + own[0], others + own[1]);
        own.copy_from_slice(&below);
    }
    let estimate = pairs / (cases * others);
    let derivative = |row: usize| {
        let below = &masses[2 * risks.positions[row] as usize..];
        horizon.is(row, CASE) * (below[1] / others - estimate) / cases
            + horizon.is(row, controls) * (1.0 - below[0] / cases - estimate) / others
    };
    Ok(Linearised::of_masses(
        estimate,
        (0..risk.len()).into_par_iter().with_min_len(1 << 13).map(derivative).collect(),
    ))
}

fn linearise(horizon: &Horizon, kind: Kind, risk: &[f64]) -> Result<Linearised> {
    let rows = 0..risk.len();
    let within = |row: usize, low: f64, high: f64| f64::from((low..high).contains(&risk[row]));
    let mean = |value: &dyn Fn(usize) -> f64| {
        let on_mass: Vec<f64> = rows.clone().map(|row| value(row) / horizon.size).collect();
        let estimate: f64 = rows.clone().map(|row| horizon.mass(row) * on_mass[row]).sum();
        Linearised { estimate, on_mass, on_weight: vec![-estimate / horizon.size] }
    };
    Ok(match kind {
        Kind::Auc { controls } => auc(horizon, risk, controls)?,
        Kind::Brier => mean(&|row| (horizon.is(row, CASE) - risk[row]).powi(2)),
        Kind::Observed { states, low, high } => {
            mean(&|row| horizon.is(row, states) * within(row, low, high))
        }
        Kind::Predicted { risk: summed, low, high } => {
            let value = |row: usize| within(row, low, high) * if summed { risk[row] } else { 1.0 };
            let estimate =
                rows.clone().map(|row| horizon.cohort.weight_of(row) * value(row)).sum::<f64>()
                    / horizon.size;
            let on_weight = rows.map(|row| (value(row) - estimate) / horizon.size).collect();
            Linearised { estimate, on_mass: vec![0.0; risk.len()], on_weight }
        }
        Kind::Intercept => recalibration(horizon, risk, false),
        Kind::Slope => recalibration(horizon, risk, true),
        Kind::Smooth { at, width } => local_linear(horizon, risk, at, width),
    })
}

/// The sums of the terms in each column, and their covariance. Terms at one horizon should follow
/// each other. A column is NaN if any of its terms is undefined.
pub fn evaluate(
    runtime: &Runtime,
    cohort: &Cohort,
    (censoring, cause): (&mut CensoringModel, u16),
    terms: &[Term],
) -> Result<(Vec<f64>, Table)> {
    let n_rows = cohort.n_rows();
    require(terms.iter().all(|term| term.risk.len() == n_rows), "each row needs a risk")?;
    let columns = terms.iter().map(|term| term.column + 1).max().unwrap_or(0);
    let (mut estimates, mut values) = (vec![0.0; columns], Table::zeros(n_rows, columns));
    let mut tape = censoring.tape(columns);
    for same in terms.chunk_by(|left, right| left.count == right.count) {
        let horizon = Horizon::new(cohort, censoring, cause, same[0].count);
        for batch in same.chunks(4) {
            runtime.checkpoint()?;
            let found = batch.par_iter().map(|term| linearise(&horizon, term.kind, term.risk));
            let mut found: Vec<_> = batch.iter().zip(found.collect::<Result<Vec<_>>>()?).collect();
            found
                .iter()
                .for_each(|(term, own)| estimates[term.column] += term.scale * own.estimate);
            found.retain(|(_, own)| own.estimate.is_finite());
            for (row, seen) in horizon.rows.iter().enumerate() {
                for (term, own) in &found {
                    let through_mass = term.scale * seen.weight * own.on_mass[row];
                    values[row][term.column] +=
                        through_mass + term.scale * own.on_weight[row.min(own.on_weight.len() - 1)];
                    censoring.record(
                        &mut tape,
                        (row, seen.bin as usize),
                        term.column,
                        cohort.weight_of(row) * through_mass,
                    );
                }
                censoring.finish_row(&mut tape, row);
            }
        }
    }
    censoring.add_influence(&[tape], &mut values)?;
    Ok((estimates, table_covariance(runtime, cohort, &values)?))
}
