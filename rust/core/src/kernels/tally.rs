//! A weighted histogram.

use rayon::prelude::*;

use super::{TILE, add_scaled, parts, tiles};

/// Sums a weight into one of `n_cells` cells for each of `0..n_items`.
///
/// Threads keep their own tables, as long as those together stay smaller than the items.
#[inline(always)]
pub fn tally(
    n_items: usize,
    n_cells: usize,
    item: impl Fn(usize) -> (usize, f64) + Sync,
) -> Vec<f64> {
    let copies = rayon::current_num_threads().min(n_items / n_cells.max(1));
    let tables = parts(n_items, copies).into_par_iter().map(|part| {
        let (mut table, mut found) = (vec![0.0; n_cells], [(0, 0.0); TILE]);
        for items in tiles(part) {
            // Finding the cells first lets the cache misses of the additions overlap.
            found.iter_mut().zip(items.clone()).for_each(|(found, at)| *found = item(at));
            found[..items.len()].iter().for_each(|&(cell, weight)| table[cell] += weight);
        }
        table
    });
    let merged = tables.collect::<Vec<_>>().into_iter().reduce(|mut total, table| {
        add_scaled(&mut total, 1.0, &table);
        total
    });
    merged.unwrap_or_else(|| vec![0.0; n_cells])
}
