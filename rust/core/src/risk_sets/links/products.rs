//! Influence on the jumps alone, and the products of the scores with other values of the rows.

use std::ops::Range;

use super::{Chosen, Linked, TABLES};
use crate::kernels::{TILE, Table, accelerated, add_scaled, parts, tiles};
use crate::variance::{Fill, MixedProduct, table_mixed_product};
use crate::{Result, Runtime, parallel};

/// A row's own part and its links cost about as much as so many columns of a product.
const ROW_COST: usize = 32;

/// The sums over some rows from which their products follow.
struct Totals {
    /// By covariate: of the own parts.
    own: Table,
    /// By row of each look-up: of the values that link to it, times that link's scale.
    linked: [Table; TABLES],
}

impl Linked<'_> {
    /// Adds the influence values of a tile of rows, for an integrand whose `z` is 0.
    pub fn add_without_covariates(&self, rows: Range<usize>, out: &mut [f64]) {
        let Self { influence, block, kernels, coefficients, .. } = *self;
        let mut buffer = [0.0; TILE];
        let hazards = block.hazards(kernels, rows.clone(), coefficients, &mut None, &mut buffer);
        self.add_looked_up(rows.clone(), hazards, out);
        if let Some((through, model)) =
            influence.through_model.as_ref().zip(block.censoring.as_ref())
        {
            through.add(model, rows, out);
        }
    }

    /// Whether [`Self::products`] serves, and for so many rows is quicker than their whole scores.
    pub fn suits_products(&self, n_rows: usize) -> bool {
        let Self { influence, block, .. } = *self;
        block.source.split().is_some()
            && block.stay.is_none()
            && influence.loading.is_none()
            && influence.size() + n_rows * ROW_COST < n_rows * influence.columns()
    }

    /// The covariances of some estimates with the score, by estimate, for independent rows. `fill`
    /// writes the influence on them of `rows`, and the others have none.
    ///
    /// With `a` that influence and `s x + L` the row's score, `Σ a' s x` follows the entries, and
    /// `Σ a' L` is summed by row of the look-ups.
    pub fn products(
        &self,
        runtime: &Runtime,
        rows: Range<usize>,
        columns: usize,
        fill: &Fill,
    ) -> Result<Table> {
        let tables = self.influence.tables();
        // Each thread has its own totals, which together may not outgrow the rows.
        let length: usize = tables.iter().map(|table| table.rows()).sum();
        let parts = parts(rows.len(), runtime.threads().min(rows.len() / length));
        let by_part = parallel::try_map(parts, |part| {
            self.totals(runtime, rows.start + part.start..rows.start + part.end, columns, fill)
        })?;
        let mut products = Table::zeros(columns, self.block.columns);
        for Totals { own, linked } in by_part {
            let own = Table::from_fn(columns, own.rows(), |estimate, column| own[column][estimate]);
            add_scaled(products.values_mut(), 1.0, own.values());
            for (totals, table) in linked.iter().zip(tables) {
                let product = table_mixed_product(runtime, totals, table)?;
                add_scaled(products.values_mut(), 1.0, product.values());
            }
        }
        Ok(products)
    }

    fn totals(
        &self,
        runtime: &Runtime,
        part: Range<usize>,
        columns: usize,
        fill: &Fill,
    ) -> Result<Totals> {
        let Self { influence, block, kernels, coefficients, .. } = *self;
        let split = block.source.split().expect("only split covariates suit products");
        let mut linked = influence.tables().map(|table| Table::zeros(table.rows(), columns));
        let mut own = Table::zeros(block.columns, columns);
        let mut dense = MixedProduct::new(split.dense.len(), columns);
        let mut values = Table::zeros(TILE, columns);
        let stride = values.stride();
        let mut hazards = [0.0; TILE];
        let mut scales = [0.0; TILE];
        let mut units = [0.0; TILE];
        let mut scratch = None;
        for rows in tiles(part) {
            runtime.checkpoint()?;
            fill(rows.clone(), &mut values.values_mut()[..rows.len() * stride]);
            let tile = block.source.dense_tile(rows.clone(), &mut scratch);
            let hazards = block.relative_hazards(kernels, &tile, coefficients, &mut hazards);
            let scales = self.own_scales(rows.clone(), hazards, &mut scales);
            accelerated!({
                for (at, row) in rows.clone().enumerate() {
                    units[at] = block.cohort.unit_weight(row).powi(2);
                    hazards[at] *= units[at];
                    scales[at] *= units[at];
                    for (column, value) in split.entries.of(row) {
                        add_scaled(&mut own[column], scales[at] * value, &values[at]);
                    }
                }
            });
            dense.add(kernels, tile.values, scales, &values);
            let all: [u32; TILE] = std::array::from_fn(|at| (rows.start + at) as u32);
            let chosen = Chosen { rows: &all[..rows.len()], hazards, units: &units };
            self.links(&chosen, &mut |table, scales, targets| {
                let mut window = linked[table].window();
                kernels.scatter(values.tile(0..rows.len()), scales, targets, &mut window, None);
            });
        }
        for (at, &column) in split.dense.iter().enumerate() {
            add_scaled(&mut own[column], 1.0, &dense.sum[at]);
        }
        Ok(Totals { own, linked })
    }
}
