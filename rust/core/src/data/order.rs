//! Counting sorts of rows.

use super::{CENSORED, Cohort};
use crate::kernels::memory::map_values;
use crate::kernels::sort_by_bits;
use crate::lists::{Collects, filled, zeroed};
use crate::parallel;

/// Rows grouped by a small whole number, each group in its original order.
pub struct Buckets {
    starts: Vec<u32>,
    rows: Vec<u32>,
}

impl Buckets {
    /// Groups `rows` by `key`, which must be below `n_keys`.
    pub fn new(
        rows: impl Iterator<Item = usize> + Clone,
        n_keys: usize,
        key: impl Fn(usize) -> usize,
    ) -> Self {
        let mut starts = zeroed::<u32>(n_keys + 2);
        rows.clone().for_each(|row| starts[key(row) + 2] += 1);
        for bucket in 2..starts.len() {
            starts[bucket] += starts[bucket - 1];
        }
        let mut sorted = zeroed(starts[n_keys + 1] as usize);
        rows.for_each(|row| {
            let next = &mut starts[key(row) + 1];
            sorted[*next as usize] = row as u32;
            *next += 1;
        });
        Self { starts, rows: sorted }
    }

    pub fn get(&self, key: usize) -> &[u32] {
        &self.rows[self.starts[key] as usize..self.starts[key + 1] as usize]
    }

    pub fn into_rows(self) -> Vec<u32> {
        self.rows
    }
}

/// The rows that take part, by stratum and then by exit. Where exits are much tied, rows of one
/// status follow each other too, so that the passes of a fit meet long runs of like rows.
pub fn time_order(cohort: &Cohort) -> Vec<u32> {
    let bits = |count: usize| count.next_power_of_two().ilog2();
    let width = if cohort.n_times * (cohort.n_causes + 2) <= cohort.n_rows() {
        cohort.n_causes + 1
    } else {
        1
    };
    // Statuses are ranked as they appear, so that no sum's rounding depends on their labels.
    let mut ranks = filled(width - 1, cohort.n_causes + 2);
    let mut next = 0;
    for &status in cohort.status.iter().take(1 << 12) {
        if ranks[usize::from(status)] == width - 1 && next < width - 1 {
            ranks[usize::from(status)] = next;
            next += 1;
        }
    }
    let word = |key: usize, row: usize| (key as u64) << 32 | row as u64;
    let statuses = &cohort.status[..];
    let mut words = map_values(&cohort.exit, |row, exit| {
        word(exit as usize * width + ranks[usize::from(statuses[row])], row)
    });
    if cohort.weight.is_some() || cohort.landmark > 0 {
        words.retain(|&word| cohort.is_active(word as u32 as usize));
    }
    sort_by_bits(&mut words, 32..32 + bits(cohort.n_times * width));
    if let Some(strata) = &cohort.stratum.codes {
        let length = parallel::chunk_length(words.len(), 1 << 14);
        parallel::for_each(words.chunks_mut(length), |words| {
            for own in words {
                let row = *own as u32 as usize;
                *own = word(strata[row] as usize, row);
            }
        });
        sort_by_bits(&mut words, 32..32 + bits(cohort.stratum.count));
    }
    map_values(&words, |_, word| word as u32)
}

/// Each stratum's last exit, given the [`time_order`]; `None` if it has no rows.
pub fn last_exits(cohort: &Cohort, order: &[u32]) -> Vec<Option<u32>> {
    let stratum_of = |row: u32| cohort.stratum.of(row as usize);
    let last_exit = |stratum: usize| {
        let last = *order[..order.partition_point(|&row| stratum_of(row) <= stratum)].last()?;
        (stratum_of(last) == stratum).then(|| cohort.exit[last as usize])
    };
    (0..cohort.stratum.count).map(last_exit).collect_vec()
}

/// For each stratum, given the [`time_order`]: the exit after which at most five people are left,
/// if it had a hundred or more, and censoring rather than events took most of the last of those.
pub fn thin_tails(cohort: &Cohort, order: &[u32]) -> Vec<Option<u32>> {
    const FEW: f64 = 5.0;
    const MANY: f64 = 100.0;
    let stratum_of = |row: u32| cohort.stratum.of(row as usize);
    let thin_tail = |stratum: usize| {
        let earlier = &order[..order.partition_point(|&row| stratum_of(row) <= stratum)];
        let mut heads = 0.0;
        let mut censored = 0.0;
        let mut exit = None;
        for &row in earlier.iter().rev().take_while(|&&row| stratum_of(row) == stratum) {
            let row = row as usize;
            heads += cohort.heads_of(row);
            censored += cohort.heads_of(row) * f64::from(cohort.status[row] == CENSORED);
            exit = exit.or((heads > FEW).then_some(cohort.exit[row]));
            if heads >= MANY {
                return exit.filter(|_| 2.0 * censored > heads);
            }
        }
        None
    };
    (0..cohort.stratum.count).map(thin_tail).collect_vec()
}

/// The rows that meet a condition, found without a branch that the processor would mispredict.
#[inline(always)]
pub fn rows_where(n_rows: usize, condition: impl Fn(usize) -> bool) -> Vec<u32> {
    let mut rows = zeroed(n_rows);
    let mut count = 0;
    for row in 0..n_rows {
        rows[count] = row as u32;
        count += usize::from(condition(row));
    }
    rows.truncate(count);
    rows
}
