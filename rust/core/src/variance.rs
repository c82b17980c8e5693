//! The one way from influence values to a covariance matrix.
//!
//! A row's *influence* is the derivative of an estimate with respect to that row's case weight.

mod mixed;

use std::ops::Range;

pub(crate) use mixed::{MixedProduct, mixed_product, table_mixed_product};

use crate::data::{Cohort, Labels};
use crate::kernels::{CrossProduct, TILE, Table, add_scaled, parts, tiles, windows};
use crate::lists::Grows;
use crate::{Result, Runtime, parallel};

/// Some estimates, and their covariance.
pub struct Estimates {
    pub estimate: Vec<f64>,
    pub covariance: Table,
}

/// Writes the influence values of a tile of rows.
pub type Fill<'a> = dyn Fn(Range<usize>, &mut [f64]) + Sync + 'a;

/// [`Fill`] with a scratch.
pub type FillIn<'a, Scratch> = dyn Fn(&mut Scratch, Range<usize>, &mut [f64]) + Sync + 'a;

/// Adds up the cross-products that `add_tile` forms, one tile of rows at a time.
pub fn cross_product<Scratch>(
    runtime: &Runtime,
    n_rows: usize,
    columns: usize,
    new_scratch: impl Fn() -> Scratch + Sync,
    add_tile: impl Fn(&mut Scratch, Range<usize>, &mut CrossProduct) + Sync,
) -> Result<Table> {
    let sums = parallel::try_map(parts(n_rows, 4 * runtime.threads()), |part| {
        let mut sum = CrossProduct::new(columns);
        let mut scratch = new_scratch();
        for rows in tiles(part) {
            runtime.checkpoint()?;
            add_tile(&mut scratch, rows, &mut sum);
        }
        Ok(sum)
    })?;
    let mut total = CrossProduct::new(columns);
    sums.iter().for_each(|sum| total.merge(sum));
    Ok(total.finish())
}

/// `Σ weight(i) table[i]' table[i]`, over all columns or only some.
pub fn table_cross_product(
    runtime: &Runtime,
    table: &Table,
    weight: impl Fn(usize) -> f64 + Sync,
    only: Option<&[usize]>,
) -> Result<Table> {
    let columns = only.map_or(table.columns(), <[usize]>::len);
    let new_scratch = || (Vec::new(), Selection::new(only, table.stride()));
    cross_product(runtime, table.rows(), columns, new_scratch, |(weights, selection), rows, sum| {
        weights.clear();
        weights.add_all(rows.clone().map(&weight));
        runtime.kernels.cross_product(selection.of(table.tile(rows)), weights, sum);
    })
}

/// Copies some columns out of each tile, if not all are wanted.
pub struct Selection<'a> {
    only: Option<(&'a [usize], Table)>,
    stride: usize,
}

impl<'a> Selection<'a> {
    pub fn new(only: Option<&'a [usize]>, stride: usize) -> Self {
        Self { only: only.map(|columns| (columns, Table::zeros(TILE, columns.len()))), stride }
    }

    pub fn of<'b>(&'b mut self, tile: &'b [f64]) -> &'b [f64] {
        let Some((columns, chosen)) = &mut self.only else { return tile };
        for (at, row) in tile.chunks_exact(self.stride).enumerate() {
            chosen[at].iter_mut().zip(*columns).for_each(|(out, &column)| *out = row[column]);
        }
        chosen.tile(0..tile.len() / self.stride)
    }
}

/// The covariance of `columns` estimates, whose influence values `fill` writes a tile at a time.
///
/// Weighted influence values are summed within each independent unit: a cluster, a row, or with
/// frequency weights each copy of a row. Where sets cut across the clusters, each pair of rows
/// that share either counts once.
pub fn covariance(
    runtime: &Runtime,
    cohort: &Cohort,
    columns: usize,
    fill: &Fill,
) -> Result<Table> {
    covariance_reading(runtime, cohort, columns, fill, &[])
}

/// [`covariance`] where `fill` reads the `source` table, which is then fetched in good time.
pub fn covariance_reading(
    runtime: &Runtime,
    cohort: &Cohort,
    columns: usize,
    fill: &Fill,
    source: &[f64],
) -> Result<Table> {
    covariance_in(runtime, cohort, columns, &|| (), &|(), rows, out| fill(rows, out), source)
}

/// [`covariance_reading`] where `fill` needs a scratch of its own in each thread.
pub fn covariance_in<Scratch>(
    runtime: &Runtime,
    cohort: &Cohort,
    columns: usize,
    new_scratch: &(dyn Fn() -> Scratch + Sync),
    fill: &FillIn<Scratch>,
    source: &[f64],
) -> Result<Table> {
    let stride = Table::stride_for(columns);
    let source_stride = source.len() / cohort.n_rows().max(1);
    if cohort.cluster.codes.is_some() {
        let within = |units: &Labels| {
            let totals = cluster_totals_in(runtime, cohort, units, columns, new_scratch, fill)?;
            table_cross_product(runtime, &totals, |_| 1.0, None)
        };
        let mut total = within(&cohort.cluster)?;
        for (units, sign) in cohort.crossing.iter().flatten().zip([1.0, -1.0]) {
            add_scaled(total.values_mut(), sign, within(units)?.values());
        }
        return Ok(total);
    }
    let buffers = || (Table::zeros(TILE, columns), Vec::new(), new_scratch());
    cross_product(runtime, cohort.n_rows(), columns, buffers, |(tile, weights, own), rows, sum| {
        let tile = &mut tile.values_mut()[..rows.len() * stride];
        fill(own, rows.clone(), tile);
        sum.fetch_meanwhile(&source[rows.end * source_stride..]);
        weights.clear();
        if cohort.weight.is_some() || cohort.unit_weights.is_some() {
            weights.add_all(rows.map(|row| cohort.unit_weight(row).powi(2)));
        } else {
            weights.resize_to(rows.len(), 1.0);
        }
        runtime.kernels.cross_product(tile, weights, sum);
    })
}

/// A block's part in a [`covariance`]: its own covariance, or with clusters, which other blocks may
/// share, their totals. Either adds up over blocks.
pub fn partial_covariance(
    runtime: &Runtime,
    cohort: &Cohort,
    columns: usize,
    fill: &Fill,
) -> Result<Table> {
    if cohort.cluster.codes.is_some() {
        cluster_totals(runtime, cohort, &cohort.cluster, columns, fill)
    } else {
        covariance(runtime, cohort, columns, fill)
    }
}

/// [`covariance`] for influence values that are already in a table.
pub fn table_covariance(runtime: &Runtime, cohort: &Cohort, values: &Table) -> Result<Table> {
    covariance(runtime, cohort, values.columns(), &|rows, out| {
        out.copy_from_slice(values.tile(rows));
    })
}

/// Weighted influence values summed by cluster.
pub(crate) fn cluster_totals(
    runtime: &Runtime,
    cohort: &Cohort,
    units: &Labels,
    columns: usize,
    fill: &Fill,
) -> Result<Table> {
    cluster_totals_in(runtime, cohort, units, columns, &|| (), &|(), rows, out| fill(rows, out))
}

fn cluster_totals_in<Scratch>(
    runtime: &Runtime,
    cohort: &Cohort,
    units: &Labels,
    columns: usize,
    new_scratch: &(dyn Fn() -> Scratch + Sync),
    fill: &FillIn<Scratch>,
) -> Result<Table> {
    let n_clusters = units.count;
    let mut totals = Table::zeros(n_clusters, columns);
    let stride = totals.stride();
    // Each thread has its own totals, which together may not outgrow the rows.
    let parts = parts(cohort.n_rows(), runtime.threads().min(cohort.n_rows() / n_clusters));
    // Where the rows are in the order of their clusters, the threads share hardly any.
    let reach = parallel::map(&parts, |part| {
        let clusters = part.clone().map(|row| units.of(row));
        clusters.clone().min().unwrap_or(0)..clusters.max().map_or(0, |last| last + 1)
    });
    windows(totals.values_mut(), stride, &reach, |windows| {
        parallel::try_for_each(parts.into_iter().zip(windows), |(part, mut window)| {
            let mut tile = Table::zeros(TILE, columns);
            let mut weights = [0.0; TILE];
            let mut clusters = [0; TILE];
            let mut scratch = new_scratch();
            for rows in tiles(part) {
                runtime.checkpoint()?;
                let tile = &mut tile.values_mut()[..rows.len() * stride];
                fill(&mut scratch, rows.clone(), tile);
                for (offset, row) in rows.clone().enumerate() {
                    weights[offset] = cohort.unit_weight(row);
                    clusters[offset] = units.of(row) as u32;
                }
                runtime.kernels.scatter(tile, &weights, &clusters[..rows.len()], &mut window, None);
            }
            Ok(())
        })
    })?;
    Ok(totals)
}
