//! Control over caches: prefetching, and fresh buffers that several threads fill.
#![allow(unsafe_code)]

use super::{NONE, TILE, Table, parts, tiles};
use crate::lists::{filled, with_room};
use crate::parallel;

/// Asks for the cache line at `address`, which need not be valid.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is a hint; it neither reads, writes nor faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch(address.cast(), std::arch::x86_64::_MM_HINT_T0);
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Asks for the cache lines of `length` values from `start`, which need not be valid.
#[inline(always)]
pub fn prefetch_span<T>(start: *const T, length: usize) {
    let mut at = 0;
    while at < length {
        prefetch(start.wrapping_add(at));
        at += 64 / size_of::<T>();
    }
    prefetch(start.wrapping_add(length - 1));
}

/// Has all threads fault in the pages of a fresh buffer that one thread is about to fill.
pub fn claim_pages(zeros: &mut [f64]) {
    parallel::for_each(zeros.chunks_mut(1 << 18), |page| page[0] = std::hint::black_box(0.0));
}

/// `rule(index, value)` for each of `values`, on all threads if there are enough.
pub fn map_values<T: Copy + Sync, R: Copy + Send>(
    values: &[T],
    rule: impl Fn(usize, T) -> R + Sync,
) -> Vec<R> {
    let mut results = with_room(values.len());
    let length = parallel::chunk_length(values.len(), 1 << 13);
    let chunks = results.spare_capacity_mut().chunks_mut(length).zip(values.chunks(length));
    parallel::for_each(chunks.enumerate(), |(chunk, (results, values))| {
        let first = chunk * length;
        for (at, (result, &value)) in results.iter_mut().zip(values).enumerate() {
            result.write(rule(first + at, value));
        }
    });
    // SAFETY: there is room for a result for each value, and each was written.
    unsafe { results.set_len(values.len()) };
    results
}

/// The start of a table whose rows are shared out among threads.
struct SharedRows(*mut f64);

// SAFETY: `permute_rows`, the only user, gives each row to one thread.
unsafe impl Sync for SharedRows {}

/// Builds the table whose row `j` is row `order[j]` of a source with `n_rows` rows.
///
/// The source is read in its own order, so that one stored by column is as quick as one stored
/// by row: `load` fills a tile, and may keep notes in a state that is returned for each thread.
pub fn permute_rows<State: Send>(
    n_rows: usize,
    columns: usize,
    order: &[u32],
    new_state: impl Fn() -> State + Sync,
    load: impl Fn(&mut State, std::ops::Range<usize>, &mut [f64]) + Sync,
) -> (Table, Vec<State>) {
    let mut destinations = filled(NONE, n_rows);
    for (destination, &row) in order.iter().enumerate() {
        destinations[row as usize] = destination as u32;
    }
    let mut table = Table::zeros(order.len(), columns);
    let stride = table.stride();
    let shared = &SharedRows(table.values_mut().as_mut_ptr());
    let states = parallel::map(parts(n_rows, 4 * parallel::threads()), |part| {
        let mut state = new_state();
        let mut tile = Table::zeros(TILE, columns);
        for rows in tiles(part) {
            load(&mut state, rows.clone(), &mut tile.values_mut()[..rows.len() * stride]);
            for (offset, row) in rows.enumerate() {
                if let Some(&upcoming) = destinations.get(row + 8) {
                    prefetch_span(shared.0.wrapping_add(upcoming as usize * stride), stride);
                }
                if destinations[row] != NONE {
                    // SAFETY: the destination is an index into `order`, so a row of the
                    // table, and each index was stored once, so no other thread has it.
                    let target = unsafe {
                        let start = shared.0.add(destinations[row] as usize * stride);
                        std::slice::from_raw_parts_mut(start, stride)
                    };
                    target.copy_from_slice(&tile[offset]);
                }
            }
        }
        state
    });
    (table, states)
}
