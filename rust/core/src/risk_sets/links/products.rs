//! Influence on the jumps alone, and the products of the scores with other values of the rows.

use std::ops::Range;

use super::{Chosen, Linked, TABLES};
use crate::kernels::{TILE, Table, accelerated, add_scaled, parts, tiles};
use crate::variance::{Fill, MixedProduct, table_mixed_product};
use crate::{Result, Runtime, parallel};

/// A row's own part and its links cost about as much as so many columns of a product.
const ROW_COST: usize = 32;

/// By row of each look-up: the sum of some values of the rows that link to it, each times that
/// link's scale and its squared weight.
pub struct LinkTotals<'a> {
    linked: Linked<'a>,
    totals: [Table; TABLES],
}

impl<'a> LinkTotals<'a> {
    pub fn new(linked: Linked<'a>, columns: usize) -> Self {
        let totals = linked.influence.tables().map(|table| Table::zeros(table.rows(), columns));
        Self { linked, totals }
    }

    /// Adds the values of a tile of rows.
    pub fn add(&mut self, rows: Range<usize>, values: &[f64]) {
        let Linked { block, kernels, coefficients, .. } = self.linked;
        let mut buffer = [0.0; TILE];
        let hazards = block.hazards(kernels, rows.clone(), coefficients, &mut None, &mut buffer);
        let mut units = [0.0; TILE];
        for (at, row) in rows.clone().enumerate() {
            units[at] = block.cohort.unit_weight(row).powi(2);
            hazards[at] *= units[at];
        }
        let all: [u32; TILE] = std::array::from_fn(|at| (rows.start + at) as u32);
        let chosen = Chosen { rows: &all[..rows.len()], hazards, units: &units };
        self.linked.links(&chosen, &mut |table, scales, targets| {
            kernels.scatter(values, scales, targets, &mut self.totals[table].window(), None);
        });
    }

    /// Adds `Σ L' values` to `sum`, where `L` is the sum of a row's look-ups.
    pub fn add_products(&self, runtime: &Runtime, sum: &mut Table) -> Result<()> {
        for (table, totals) in self.linked.influence.tables().into_iter().zip(&self.totals) {
            let product = table_mixed_product(runtime, table, totals)?;
            add_scaled(sum.values_mut(), 1.0, product.values());
        }
        Ok(())
    }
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

    /// The rows of all look-ups; `None` if the rows' influence has other parts, through stays.
    pub fn n_look_ups(&self) -> Option<usize> {
        let rows = self.influence.tables().map(Table::rows);
        self.block.stay.is_none().then(|| rows.iter().sum())
    }

    /// Whether [`Self::products`] serves, and for so many rows is quicker than their whole scores.
    pub fn suits_products(&self, n_rows: usize) -> bool {
        let Self { influence, block, .. } = *self;
        block.source.split().is_some()
            && block.stay.is_none()
            && influence.loading.is_none()
            && influence.size() + n_rows * ROW_COST < n_rows * influence.columns()
    }

    /// The covariances of the score with some estimates, by covariate, for independent rows. `fill`
    /// writes the influence on them of `rows`, and the others have none.
    ///
    /// With `a` that influence and `s x + L` the row's score, `Σ s x' a` follows the entries, and
    /// `Σ L' a` is summed by row of the look-ups.
    pub fn products(
        &self,
        runtime: &Runtime,
        rows: Range<usize>,
        columns: usize,
        fill: &Fill,
    ) -> Result<Table> {
        // Each thread has its own totals, which together may not outgrow the rows.
        let most = rows.len() / self.n_look_ups().unwrap_or(usize::MAX);
        let by_part = parallel::try_map(parts(rows.len(), runtime.threads().min(most)), |part| {
            self.products_of(runtime, rows.start + part.start..rows.start + part.end, columns, fill)
        })?;
        let mut products = Table::zeros(self.block.columns, columns);
        by_part.iter().for_each(|own| add_scaled(products.values_mut(), 1.0, own.values()));
        Ok(products)
    }

    fn products_of(
        &self,
        runtime: &Runtime,
        part: Range<usize>,
        columns: usize,
        fill: &Fill,
    ) -> Result<Table> {
        let Self { block, kernels, coefficients, .. } = *self;
        let split = block.source.split().expect("only split covariates suit products");
        let mut totals = LinkTotals::new(*self, columns);
        let mut products = Table::zeros(block.columns, columns);
        let mut dense = MixedProduct::new(split.dense.len(), columns);
        let mut values = Table::zeros(TILE, columns);
        let stride = values.stride();
        let mut hazards = [0.0; TILE];
        let mut scales = [0.0; TILE];
        let mut scratch = None;
        for rows in tiles(part) {
            runtime.checkpoint()?;
            fill(rows.clone(), &mut values.values_mut()[..rows.len() * stride]);
            let tile = block.source.dense_tile(rows.clone(), &mut scratch);
            let hazards = block.relative_hazards(kernels, &tile, coefficients, &mut hazards);
            let scales = self.own_scales(rows.clone(), hazards, &mut scales);
            accelerated!({
                for (at, row) in rows.clone().enumerate() {
                    scales[at] *= block.cohort.unit_weight(row).powi(2);
                    for (column, value) in split.entries.of(row) {
                        add_scaled(&mut products[column], scales[at] * value, &values[at]);
                    }
                }
            });
            dense.add(kernels, tile.values, scales, values.values());
            totals.add(rows.clone(), values.tile(0..rows.len()));
        }
        let dense = dense.finish();
        for (at, &column) in split.dense.iter().enumerate() {
            add_scaled(&mut products[column], 1.0, &dense[at]);
        }
        totals.add_products(runtime, &mut products)?;
        Ok(products)
    }
}
