//! The ways to the covariances of some estimates, with each other and with the models' scores.

use std::ops::Range;

use super::Abreast;
use crate::data::{Cohort, Labels};
use crate::kernels::{CrossProduct, TILE, Table, add_scaled, parts, tiles};
use crate::lists::{Collects, Grows};
use crate::risk_sets::{LinkTotals, Linked};
use crate::variance::{MixedProduct, cluster_totals, table_cross_product, table_mixed_product};
use crate::{Result, Runtime, parallel};

/// Summing by look-up pays from so many estimates for each model, and rows for each look-up.
const FEWEST_ESTIMATES: usize = 20;
const FEWEST_ROWS: usize = 8;
/// With at most one row in so many, only the clusters that those reach are visited.
const SMALL_PART: usize = 8;

/// Of some estimates, by estimate.
pub struct Covariances {
    pub own: Table,
    pub with_others: Table,
}

/// Estimates on which only `rows` have any influence.
pub(super) struct Influenced<'a> {
    pub runtime: &'a Runtime,
    pub cohort: &'a Cohort<'a>,
    pub rows: Range<usize>,
    pub influence: Abreast<'a>,
}

/// The ways in which clustered rows are grouped, each with the sign of its term in a covariance.
pub(super) fn units<'a>(cohort: &'a Cohort) -> impl Iterator<Item = (&'a Labels<'a>, f64)> {
    std::iter::once(&cohort.cluster).chain(cohort.crossing.iter().flatten()).zip([1.0, 1.0, -1.0])
}

/// Each model's look-ups, if products of so many rows with the scores are quicker through those.
pub(super) fn suited_to_products(scores: Abreast<'_>, n_rows: usize) -> Option<Vec<Linked<'_>>> {
    scores.singles().filter(|linked| linked.iter().all(|own| own.suits_products(n_rows)))
}

impl Influenced<'_> {
    /// For independent rows.
    pub fn with_scores(&self, scores: Abreast) -> Result<Covariances> {
        let Some(linked) = suited_to_products(scores, self.rows.len()) else {
            return self.with_values(scores);
        };
        let columns = self.influence.columns();
        let fill = |rows, out: &mut [f64]| self.influence.fill(rows, out);
        let product = |own: &Linked| own.products(self.runtime, self.rows.clone(), columns, &fill);
        let products = linked.iter().map(product).try_collect_vec()?;
        let size = products[0].rows();
        let entry = |estimate: usize, at: usize| products[at / size][at % size][estimate];
        Ok(Covariances {
            own: self.with_values(Abreast { parts: &[], ..scores })?.own,
            with_others: Table::from_fn(columns, scores.columns(), entry),
        })
    }

    /// The same from each row's whole scores.
    fn with_values(&self, scores: Abreast) -> Result<Covariances> {
        let Self { influence, ref rows, .. } = *self;
        let many = influence.columns() >= FEWEST_ESTIMATES * influence.parts.len();
        if let Some(linked) = influence.singles().filter(|_| many) {
            let counts = linked.iter().map(|own| own.n_look_ups().unwrap_or(usize::MAX));
            let rows_for_each = rows.len() / counts.max().unwrap_or(usize::MAX);
            if rows_for_each >= FEWEST_ROWS {
                return self.by_look_up(&linked, scores, rows_for_each / (FEWEST_ROWS / 2));
            }
        }
        self.row_by_row(scores)
    }

    /// At most so many runs of the rows.
    fn parts(&self, most: usize) -> impl Iterator<Item = Range<usize>> {
        let first = self.rows.start;
        parts(self.rows.len(), most).into_iter().map(move |own| first + own.start..first + own.end)
    }

    fn row_by_row(&self, scores: Abreast) -> Result<Covariances> {
        let Self { runtime, cohort, influence, .. } = *self;
        let columns = influence.columns();
        let sums = parallel::try_map(self.parts(4 * runtime.threads()), |part| {
            let mut square = CrossProduct::new(columns);
            let mut product = MixedProduct::new(columns, scores.columns());
            let mut own = Table::zeros(TILE, columns);
            let mut others = Table::zeros(TILE, scores.columns());
            let mut weights = Vec::new();
            for rows in tiles(part) {
                runtime.checkpoint()?;
                weights.clear();
                weights.add_all(rows.clone().map(|row| cohort.unit_weight(row).powi(2)));
                let own = &mut own.values_mut()[..rows.len() * Table::stride_for(columns)];
                influence.fill(rows.clone(), own);
                runtime.kernels.cross_product(own, &weights, &mut square);
                if scores.columns() > 0 {
                    let length = rows.len() * others.stride();
                    scores.fill(rows, &mut others.values_mut()[..length]);
                    product.add(runtime.kernels, own, &weights, others.values());
                }
            }
            Ok((square, product.finish()))
        })?;
        let mut own = CrossProduct::new(columns);
        let mut with_others = Table::zeros(columns, scores.columns());
        for (square, product) in &sums {
            own.merge(square);
            add_scaled(with_others.values_mut(), 1.0, product.values());
        }
        Ok(Covariances { own: own.finish(), with_others })
    }

    /// A row's influence on sums of jumps is a few look-ups by time. So its products with anything
    /// are summed by those, at a cost that is linear in the estimates and not quadratic.
    fn by_look_up(&self, linked: &[Linked], scores: Abreast, most: usize) -> Result<Covariances> {
        let Self { runtime, influence, .. } = *self;
        let columns = influence.columns();
        let width = columns + scores.columns();
        // By part of the rows, then model.
        let sums = parallel::try_map(self.parts(runtime.threads().min(most)), |part| {
            let mut totals = linked.iter().map(|&own| LinkTotals::new(own, width)).collect_vec();
            let mut tile = Table::zeros(TILE, width);
            for rows in tiles(part) {
                runtime.checkpoint()?;
                let values = &mut tile.values_mut()[..rows.len() * Table::stride_for(width)];
                influence.fill_from(0, rows.clone(), values);
                scores.fill_from(columns, rows.clone(), values);
                totals.iter_mut().for_each(|totals| totals.add(rows.clone(), values));
            }
            let products = totals.iter().zip(influence.parts).map(|(totals, parts)| {
                let mut products = Table::zeros(parts.columns(), width);
                totals.add_products(runtime, &mut products).map(|()| products)
            });
            products.try_collect_vec()
        })?;
        let mut both = Table::zeros(columns, width);
        for by_model in &sums {
            let rows = by_model.iter().flat_map(|own| (0..own.rows()).map(move |at| &own[at]));
            rows.enumerate().for_each(|(at, row)| add_scaled(&mut both[at], 1.0, row));
        }
        Ok(Covariances {
            own: Table::from_fn(columns, columns, |row, at| both[row][at].midpoint(both[at][row])),
            with_others: Table::from_fn(columns, scores.columns(), |row, at| {
                both[row][columns + at]
            }),
        })
    }

    /// For clustered rows, with the totals of the scores in each of the [`units`].
    pub fn with_totals(&self, scores: &[Table]) -> Result<Covariances> {
        let Self { runtime, cohort, influence, .. } = *self;
        let columns = influence.columns();
        let mut own = Table::zeros(columns, columns);
        let mut with_others = Table::zeros(columns, scores[0].columns());
        for ((units, sign), scores) in units(cohort).zip(scores) {
            let reached;
            let (totals, scores) = if self.rows.len() * SMALL_PART <= cohort.n_rows() {
                let (clusters, totals) = self.totals_of_reached(units)?;
                let entry = |at: usize, column: usize| scores[clusters[at] as usize][column];
                reached = Table::from_fn(clusters.len(), scores.columns(), entry);
                (totals, &reached)
            } else {
                (self.totals_of_all(units)?, scores)
            };
            let square = table_cross_product(runtime, &totals, |_| 1.0, None)?;
            add_scaled(own.values_mut(), sign, square.values());
            let product = table_mixed_product(runtime, &totals, scores)?;
            add_scaled(with_others.values_mut(), sign, product.values());
        }
        Ok(Covariances { own, with_others })
    }

    fn totals_of_all(&self, units: &Labels) -> Result<Table> {
        let columns = self.influence.columns();
        let stride = Table::stride_for(columns);
        let fill = |rows: Range<usize>, out: &mut [f64]| {
            out.fill(0.0);
            let own = rows.start.max(self.rows.start)..rows.end.min(self.rows.end);
            if !own.is_empty() {
                let out = &mut out[(own.start - rows.start) * stride..][..own.len() * stride];
                self.influence.fill(own, out);
            }
        };
        cluster_totals(self.runtime, self.cohort, units, columns, &fill)
    }

    /// The clusters that have some of the rows, and their totals, at a cost that follows those rows.
    fn totals_of_reached(&self, units: &Labels) -> Result<(Vec<u32>, Table)> {
        let mut clusters = self.rows.clone().map(|row| units.of(row) as u32).collect_vec();
        clusters.sort_unstable();
        clusters.dedup();
        let mut totals = Table::zeros(clusters.len(), self.influence.columns());
        let mut tile = Table::zeros(TILE, totals.columns());
        for rows in tiles(self.rows.clone()) {
            self.runtime.checkpoint()?;
            let length = rows.len() * tile.stride();
            self.influence.fill(rows.clone(), &mut tile.values_mut()[..length]);
            for (offset, row) in rows.enumerate() {
                let place = clusters.partition_point(|&own| (own as usize) < units.of(row));
                add_scaled(&mut totals[place], self.cohort.unit_weight(row), &tile[offset]);
            }
        }
        Ok((clusters, totals))
    }
}
