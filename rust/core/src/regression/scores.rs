//! The covariance of all causes' parameters, and their covariances with other estimates.
//!
//! The first is paid for once. Each later estimate then costs a product with the rows' scores,
//! which for a sparse design follows its entries, and with clusters needs only their totals.

use std::ops::Range;

use super::covariances::{Influenced, suited_to_products, units};
use super::{Abreast, Covariances, FittedModel, Parts};
use crate::data::Cohort;
use crate::error::require;
use crate::kernels::{Table, add_scaled};
use crate::lists::Grows;
use crate::variance::{cluster_totals, covariance, table_cross_product};
use crate::{Result, Runtime, parallel};

/// A variance that is a smaller share than this of its terms has lost too many digits.
const CANCELLED: f64 = 1e-4;

/// The scores of some models of one cohort, side by side.
pub struct Scores {
    held: Held,
    /// Whether each row's have been multiplied by the inverse information.
    solved: bool,
    /// That of the parameters.
    pub covariance: Table,
}

enum Held {
    /// For independent rows, by model.
    ByRow(Vec<Parts>),
    /// For each of the [`units`]: their totals.
    ByUnit(Vec<Table>),
}

/// For independent rows.
fn covariance_of(runtime: &Runtime, cohort: &Cohort, scores: Abreast) -> Result<Table> {
    let columns = scores.columns();
    let Some(linked) = suited_to_products(scores, cohort.n_rows()) else {
        return covariance(runtime, cohort, columns, &|rows, out| scores.fill(rows, out));
    };
    let size = columns / linked.len();
    let mut total = Table::zeros(columns, columns);
    for (later, own) in linked.iter().enumerate() {
        for (earlier, other) in linked[..=later].iter().enumerate() {
            let block = if earlier == later {
                own.covariance(runtime)?
            } else {
                let fill = |rows, out: &mut [f64]| other.fill(rows, out);
                own.products(runtime, 0..cohort.n_rows(), size, &fill)?
            };
            for (row, column) in (0..size).flat_map(|row| (0..size).map(move |at| (row, at))) {
                total[later * size + row][earlier * size + column] = block[row][column];
                total[earlier * size + column][later * size + row] = block[row][column];
            }
        }
    }
    Ok(total)
}

/// Turns columns for the models' scores into those for their parameters.
fn to_parameters(runtime: &Runtime, models: &[FittedModel], by_score: &Table) -> Table {
    let mut result = Table::zeros(by_score.rows(), by_score.columns());
    let mut first = 0;
    for FittedModel { inverse_information, .. } in models {
        let size = inverse_information.rows();
        let own = Table::from_fn(by_score.rows(), size, |row, at| by_score[row][first + at]);
        let mut product = Table::zeros(own.rows(), size);
        runtime.kernels.project(own.values(), inverse_information, product.values_mut());
        for row in 0..own.rows() {
            result[row][first..first + size].copy_from_slice(&product[row][..size]);
        }
        first += size;
    }
    result
}

impl Held {
    /// The scores and their covariance; if they are `solved`, the influence on the parameters.
    fn with_covariance(
        runtime: &Runtime,
        cohort: &Cohort,
        models: &mut [FittedModel],
        solved: bool,
    ) -> Result<(Self, Table)> {
        let parts = parallel::try_map(models.iter_mut(), |own| own.influence_on_score(solved))?;
        let scores = Abreast { models, parts: &parts };
        let columns = scores.columns();
        let mut of_scores = Table::zeros(columns, columns);
        let held = if cohort.cluster.codes.is_some() {
            let mut by_unit = Vec::new();
            for (units, sign) in units(cohort) {
                let fill = |rows, out: &mut [f64]| scores.fill(rows, out);
                let totals = cluster_totals(runtime, cohort, units, columns, &fill)?;
                let product = table_cross_product(runtime, &totals, |_| 1.0, None)?;
                add_scaled(of_scores.values_mut(), sign, product.values());
                by_unit.add(totals);
            }
            Self::ByUnit(by_unit)
        } else {
            of_scores = covariance_of(runtime, cohort, scores)?;
            Self::ByRow(parts)
        };
        Ok((held, of_scores))
    }
}

impl Scores {
    /// The models must have the same effects.
    pub fn new(runtime: &Runtime, cohort: &Cohort, models: &mut [FittedModel]) -> Result<Self> {
        let alike = models.windows(2).all(|two| two[0].parameters.len() == two[1].parameters.len());
        require(alike, "the causes' models must have the same terms")?;
        let (held, of_scores) = Held::with_covariance(runtime, cohort, models, false)?;
        let columns = of_scores.columns();
        let half = to_parameters(runtime, models, &of_scores);
        let turned = Table::from_fn(columns, columns, |row, column| half[column][row]);
        let whole = to_parameters(runtime, models, &turned);
        // The round-off of the two triangles cancels only in their mean.
        let mean = |row: usize, column: usize| whole[row][column].midpoint(whole[column][row]);
        let inverses = models.iter().map(|own| &own.inverse_information);
        let diagonal = inverses.flat_map(|own| (0..own.rows()).map(move |at| own[at][at]));
        let cancels = |(at, inverse): (usize, f64)| {
            whole[at][at] < CANCELLED * inverse * inverse * of_scores[at][at]
        };
        if !diagonal.enumerate().any(cancels) {
            let covariance = Table::from_fn(columns, columns, mean);
            return Ok(Self { held, solved: false, covariance });
        }
        // Nearly collinear terms keep more digits if each row is solved for before the sum.
        drop(held);
        let (held, covariance) = Held::with_covariance(runtime, cohort, models, true)?;
        Ok(Self { held, solved: true, covariance })
    }

    /// With the parameters, for some estimates on which only `rows` have any influence. That must
    /// be given as values or by [`FittedModel::influence_on_sums`], for the models of [`Self::new`].
    pub fn covariances(
        &self,
        runtime: &Runtime,
        cohort: &Cohort,
        influence: Abreast,
        rows: Range<usize>,
    ) -> Result<Covariances> {
        let models = influence.models;
        let estimates = Influenced { runtime, cohort, rows, influence };
        let Covariances { own, with_others } = match &self.held {
            Held::ByUnit(totals) => estimates.with_totals(totals)?,
            Held::ByRow(parts) => estimates.with_scores(Abreast { models, parts })?,
        };
        let with_others =
            if self.solved { with_others } else { to_parameters(runtime, models, &with_others) };
        Ok(Covariances { own, with_others })
    }
}
