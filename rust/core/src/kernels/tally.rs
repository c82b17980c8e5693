//! A weighted histogram.

use super::memory::claim_pages;
use super::{TILE, accelerated, add_scaled, parts, tiles};
use crate::lists::zeros;
use crate::parallel;

/// Sums a weight into one of `n_cells` cells for each of `0..n_items`.
///
/// Threads keep their own tables, as long as those together stay smaller than the items.
#[inline(always)]
pub fn tally(
    n_items: usize,
    n_cells: usize,
    item: impl Fn(usize) -> (usize, f64) + Sync,
) -> Vec<f64> {
    let copies = parallel::threads().min(n_items / n_cells.max(1));
    let tables = parallel::map(parts(n_items, copies), |part| {
        let mut table = zeros(n_cells);
        let mut cells = [0; TILE];
        let mut weights = [0.0; TILE];
        if copies < 2 {
            claim_pages(&mut table);
        }
        accelerated!({
            for items in tiles(part) {
                // Finding the cells first lets the cache misses of the additions overlap.
                let cells = &mut cells[..items.len()];
                let weights = &mut weights[..items.len()];
                for (at, (cell, weight)) in items.zip(cells.iter_mut().zip(&mut *weights)) {
                    (*cell, *weight) = item(at);
                }
                let table = &mut table[..];
                cells.iter().zip(&*weights).for_each(|(&cell, weight)| table[cell] += weight);
            }
        });
        table
    });
    let merged = tables.into_iter().reduce(|mut total, table| {
        add_scaled(&mut total, 1.0, &table);
        total
    });
    merged.unwrap_or_else(|| zeros(n_cells))
}
