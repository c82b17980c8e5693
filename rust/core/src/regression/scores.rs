//! The covariance of all causes' parameters, and their covariances with other estimates.
//!
//! The first is paid for once. Each later estimate then costs a product with the rows' scores,
//! which for a sparse design follows its entries, and with clusters needs only their totals.

use std::ops::Range;

use super::{FittedModel, Parts};
use crate::data::{Cohort, Labels};
use crate::error::require;
use crate::kernels::{TILE, Table, add_scaled};
use crate::lists::{Collects, Grows};
use crate::risk_sets::Linked;
use crate::variance::{
    Fill, cluster_totals, covariance, mixed_product, table_cross_product, table_mixed_product,
};
use crate::{Result, Runtime, parallel};

/// The scores of some models of one cohort, side by side.
pub struct Scores {
    held: Held,
    /// That of the parameters.
    pub covariance: Table,
}

enum Held {
    /// For independent rows, by model.
    ByRow(Vec<Parts>),
    /// For each of the [`units`]: their totals.
    ByUnit(Vec<Table>),
}

/// Of some estimates, by estimate.
pub struct Covariances {
    pub own: Table,
    pub with_parameters: Table,
}

/// Each model's influence values, side by side.
#[derive(Clone, Copy)]
pub struct Abreast<'a> {
    pub models: &'a [FittedModel<'a>],
    pub parts: &'a [Parts],
}

impl Abreast<'_> {
    pub fn columns(&self) -> usize {
        self.parts.iter().map(Parts::columns).sum()
    }

    /// Writes those of a tile of rows, from column `first` of `out` on.
    pub fn fill(&self, rows: Range<usize>, mut first: usize, out: &mut [f64]) {
        let stride = out.len() / rows.len();
        for (fitted, parts) in self.models.iter().zip(self.parts) {
            let model = &fitted.model;
            let fill = |rows, out: &mut [f64]| {
                parts.fill(model.runtime.kernels, &model.sets, &model.block, rows, out);
            };
            if first == 0 && Table::stride_for(parts.columns()) == stride {
                fill(rows.clone(), out);
            } else {
                fill_columns(&fill, rows.clone(), first..first + parts.columns(), out);
            }
            first += parts.columns();
        }
    }

    /// Each model's look-ups, if products with so many rows are quicker through those.
    fn tabulated(&self, n_rows: usize) -> Option<Vec<Linked<'_>>> {
        let linked =
            self.models.iter().zip(self.parts).map(|(FittedModel { model, .. }, parts)| {
                let linked = parts.single(model.runtime.kernels, &model.sets, &model.block);
                linked.filter(|linked| linked.suits_products(n_rows)).ok_or(())
            });
        linked.try_collect_vec().ok()
    }

    /// That of scores, for independent rows.
    fn covariance(&self, runtime: &Runtime, cohort: &Cohort) -> Result<Table> {
        let columns = self.columns();
        let Some(linked) = self.tabulated(cohort.n_rows()) else {
            return covariance(runtime, cohort, columns, &|rows, out| self.fill(rows, 0, out));
        };
        let size = columns / linked.len();
        let mut total = Table::zeros(columns, columns);
        for (later, own) in linked.iter().enumerate() {
            for (earlier, other) in linked[..=later].iter().enumerate() {
                let block = if earlier == later {
                    own.covariance(runtime)?
                } else {
                    let fill = |rows, out: &mut [f64]| own.fill(rows, out);
                    other.products(runtime, 0..cohort.n_rows(), size, &fill)?
                };
                for (row, column) in (0..size).flat_map(|row| (0..size).map(move |at| (row, at))) {
                    total[later * size + row][earlier * size + column] = block[row][column];
                    total[earlier * size + column][later * size + row] = block[row][column];
                }
            }
        }
        Ok(total)
    }
}

/// Has `fill` write some columns of a wider tile.
fn fill_columns(fill: &Fill, rows: Range<usize>, columns: Range<usize>, out: &mut [f64]) {
    let stride = out.len() / rows.len();
    let mut tile = Table::zeros(rows.len(), columns.len());
    fill(rows, tile.values_mut());
    for (at, out) in out.chunks_exact_mut(stride).enumerate() {
        out[columns.clone()].copy_from_slice(&tile[at][..columns.len()]);
    }
}

/// The ways in which a [`covariance`] groups clustered rows, each with the sign of its term.
fn units<'a>(cohort: &'a Cohort) -> impl Iterator<Item = (&'a Labels<'a>, f64)> {
    std::iter::once(&cohort.cluster).chain(cohort.crossing.iter().flatten()).zip([1.0, 1.0, -1.0])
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

impl Scores {
    /// The models must have the same effects.
    pub fn new(runtime: &Runtime, cohort: &Cohort, models: &mut [FittedModel]) -> Result<Self> {
        let alike = models.windows(2).all(|two| two[0].parameters.len() == two[1].parameters.len());
        require(alike, "the causes' models must have the same terms")?;
        let parts = parallel::try_map(models.iter_mut(), FittedModel::influence_on_score)?;
        let scores = Abreast { models, parts: &parts };
        let columns = scores.columns();
        let mut of_scores = Table::zeros(columns, columns);
        let held = if cohort.cluster.codes.is_some() {
            let mut by_unit = Vec::new();
            for (units, sign) in units(cohort) {
                let fill = |rows, out: &mut [f64]| scores.fill(rows, 0, out);
                let totals = cluster_totals(runtime, cohort, units, columns, &fill)?;
                let product = table_cross_product(runtime, &totals, |_| 1.0, None)?;
                add_scaled(of_scores.values_mut(), sign, product.values());
                by_unit.add(totals);
            }
            Held::ByUnit(by_unit)
        } else {
            of_scores = scores.covariance(runtime, cohort)?;
            Held::ByRow(parts)
        };
        let half = to_parameters(runtime, models, &of_scores);
        let turned = Table::from_fn(columns, columns, |row, column| half[column][row]);
        let whole = to_parameters(runtime, models, &turned);
        // With nearly collinear terms, the round-off of the two triangles cancels only in their mean.
        let mean = |row: usize, column: usize| whole[row][column].midpoint(whole[column][row]);
        Ok(Self { held, covariance: Table::from_fn(columns, columns, mean) })
    }

    /// For some estimates on which only `rows` have any influence, which `fill` writes. The cohort
    /// and the models are those of [`Self::new`].
    pub fn covariances(
        &self,
        cohort: &Cohort,
        models: &[FittedModel],
        rows: Range<usize>,
        columns: usize,
        fill: &Fill,
    ) -> Result<Covariances> {
        let runtime = models[0].model.runtime;
        let estimates = Influenced { runtime, cohort, rows, columns, fill };
        let Covariances { own, with_parameters: with_scores } = match &self.held {
            Held::ByUnit(totals) => estimates.through_units(totals)?,
            Held::ByRow(parts) => {
                let scores = Abreast { models, parts };
                match scores.tabulated(estimates.rows.len()) {
                    Some(linked) => estimates.through_look_ups(&linked)?,
                    None => estimates.through_rows(Some(scores))?,
                }
            }
        };
        Ok(Covariances { own, with_parameters: to_parameters(runtime, models, &with_scores) })
    }
}

/// The estimates of [`Scores::covariances`]. Its methods give those with the scores in place of
/// the parameters.
struct Influenced<'a> {
    runtime: &'a Runtime,
    cohort: &'a Cohort<'a>,
    rows: Range<usize>,
    columns: usize,
    fill: &'a Fill<'a>,
}

impl Influenced<'_> {
    fn through_rows(&self, scores: Option<Abreast>) -> Result<Covariances> {
        let Self { runtime, cohort, columns, fill, .. } = *self;
        let n_scores = scores.map_or(0, |scores| scores.columns());
        let width = columns + n_scores;
        let both =
            mixed_product(runtime, self.rows.clone(), columns, width, &|rows, tile, product| {
                let length = rows.len() * tile.stride();
                let values = &mut tile.values_mut()[..length];
                fill_columns(fill, rows.clone(), 0..columns, values);
                if let Some(scores) = scores {
                    scores.fill(rows.clone(), columns, values);
                }
                let mut weights = [0.0; TILE];
                for (weight, row) in weights.iter_mut().zip(rows.clone()) {
                    *weight = cohort.unit_weight(row).powi(2);
                }
                product.add(
                    runtime.kernels,
                    tile.tile(0..rows.len()),
                    &weights[..rows.len()],
                    tile,
                );
            })?;
        Ok(Covariances {
            own: Table::from_fn(columns, columns, |row, at| both[row][at]),
            with_parameters: Table::from_fn(columns, n_scores, |row, at| both[row][columns + at]),
        })
    }

    fn through_look_ups(&self, linked: &[Linked]) -> Result<Covariances> {
        let Self { runtime, columns, fill, .. } = *self;
        let products =
            linked.iter().map(|own| own.products(runtime, self.rows.clone(), columns, fill));
        let products = products.try_collect_vec()?;
        let size = products[0].columns();
        let entry = |row: usize, at: usize| products[at / size][row][at % size];
        let with_parameters = Table::from_fn(columns, linked.len() * size, entry);
        Ok(Covariances { own: self.through_rows(None)?.own, with_parameters })
    }

    fn through_units(&self, scores: &[Table]) -> Result<Covariances> {
        let Self { runtime, cohort, columns, .. } = *self;
        let stride = Table::stride_for(columns);
        let fill = |rows: Range<usize>, out: &mut [f64]| {
            out.fill(0.0);
            let own = rows.start.max(self.rows.start)..rows.end.min(self.rows.end);
            if !own.is_empty() {
                let out = &mut out[(own.start - rows.start) * stride..][..own.len() * stride];
                (self.fill)(own, out);
            }
        };
        let mut own = Table::zeros(columns, columns);
        let mut with_parameters = Table::zeros(columns, scores[0].columns());
        for ((units, sign), scores) in units(cohort).zip(scores) {
            let totals = cluster_totals(runtime, cohort, units, columns, &fill)?;
            let square = table_cross_product(runtime, &totals, |_| 1.0, None)?;
            add_scaled(own.values_mut(), sign, square.values());
            let product = table_mixed_product(runtime, &totals, scores)?;
            add_scaled(with_parameters.values_mut(), sign, product.values());
        }
        Ok(Covariances { own, with_parameters })
    }
}
