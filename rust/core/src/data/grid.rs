//! The one time grid: the distinct times in order, and each row's position among them.

use rayon::prelude::*;

use super::{MAX_ROWS, Points};
use crate::Result;
use crate::error::require;
use crate::kernels::parts;

/// Up to this many distinct times are found by hashing: 179 years of days.
const MOST_HASHED: usize = 1 << 16;
const EMPTY: u64 = u64::MAX;

/// Distinct times, and where each input lies among them.
#[derive(Debug, PartialEq)]
pub struct TimeGrid {
    pub times: Vec<f64>,
    pub positions: Vec<u32>,
}

impl TimeGrid {
    /// Builds the grid of finite, non-negative `values`.
    ///
    /// A value that exceeds a grid time by at most `tolerance` times that time joins it.
    pub fn new(values: &[f64], tolerance: f64) -> Result<Self> {
        require(values.len() <= 2 * MAX_ROWS, "too many rows")?;
        if let Some(grid) = by_counting(values, tolerance) {
            return Ok(grid);
        }
        let valid = |chunk: &[f64]| {
            chunk.iter().fold(true, |valid, value| valid & (0.0..f64::INFINITY).contains(value))
        };
        require(values.par_chunks(1 << 16).all(valid), "times must be finite and not negative")?;
        Ok(by_hashing(values, tolerance).unwrap_or_else(|| by_sorting(values, tolerance)))
    }
}

/// Bits that order as the non-negative value does. Adding 0 turns -0 into 0.
fn key(value: f64) -> u64 {
    (value + 0.0).to_bits()
}

/// Takes keys in ascending order, and gives each its position.
struct Merger {
    times: Vec<f64>,
    reach: f64,
    tolerance: f64,
}

impl Merger {
    fn new(capacity: usize, tolerance: f64) -> Self {
        Self { times: Vec::with_capacity(capacity), reach: f64::NEG_INFINITY, tolerance }
    }

    fn position(&mut self, key: u64) -> u32 {
        let time = f64::from_bits(key);
        if time > self.reach {
            self.times.push(time);
            self.reach = time + self.tolerance * time;
        }
        self.times.len() as u32 - 1
    }
}

/// The grid of small whole numbers, such as days, which are their own index; else `None`.
fn by_counting(values: &[f64], tolerance: f64) -> Option<TimeGrid> {
    const CHUNK: usize = 1 << 12;
    let end = MOST_HASHED.min(4 * values.len());
    if tolerance * end as f64 >= 1.0 {
        return None;
    }
    let mut positions = vec![0; values.len()];
    positions.par_chunks_mut(CHUNK).zip(values.par_chunks(CHUNK)).try_for_each(
        |(days, values)| {
            // Adding 2^52 leaves a whole number's value in the low bits.
            let shift = (1_u64 << 52) as f64;
            let mut whole = true;
            for (day, &value) in days.iter_mut().zip(values) {
                *day = (value + shift).to_bits() as u32;
                whole &= (value + shift - shift == value) & (0.0..end as f64).contains(&value);
            }
            whole.then_some(())
        },
    )?;
    let days = Points::new((1, end), values.len(), |row| (true, 0, positions[row]));
    positions.par_chunks_mut(CHUNK).for_each(|chunk| {
        chunk.iter_mut().for_each(|day| *day = days.rank(0, *day) as u32);
    });
    Some(TimeGrid { times: days.positions().iter().map(|&day| day.into()).collect(), positions })
}

/// Numbers distinct keys in order of appearance, by open addressing.
struct Numbering {
    slots: Vec<(u64, u32)>,
    shift: u32,
    keys: Vec<u64>,
}

impl Numbering {
    fn with_slots(slots: usize) -> Self {
        Self { slots: vec![(EMPTY, 0); slots], shift: 64 - slots.ilog2(), keys: Vec::new() }
    }

    #[inline(always)]
    fn number(&mut self, key: u64) -> u32 {
        let hash = (key ^ (key >> 32)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        let mut slot = (hash >> self.shift) as usize;
        loop {
            match self.slots[slot] {
                (found, number) if found == key => return number,
                (EMPTY, _) => return self.insert(slot, key),
                _ => slot = (slot + 1) & (self.slots.len() - 1),
            }
        }
    }

    #[cold]
    fn insert(&mut self, slot: usize, key: u64) -> u32 {
        let number = self.keys.len() as u32;
        self.slots[slot] = (key, number);
        self.keys.push(key);
        if self.keys.len() * 4 > self.slots.len() {
            let mut larger = Self::with_slots(self.slots.len() * 4);
            for &key in &self.keys {
                larger.number(key);
            }
            *self = larger;
        }
        number
    }
}

/// Sorts only the distinct values; `None` if there are too many of them for that to pay.
fn by_hashing(values: &[f64], tolerance: f64) -> Option<TimeGrid> {
    let most = MOST_HASHED.min(values.len() / 2);
    let length = parts(values.len(), rayon::current_num_threads()).first()?.len();
    let mut positions = vec![0; values.len()];
    let found: Vec<Vec<u64>> = positions
        .par_chunks_mut(length)
        .zip(values.par_chunks(length))
        .map(|(numbers, values)| {
            let mut numbering = Numbering::with_slots(1 << 9);
            for (number, &value) in numbers.iter_mut().zip(values) {
                *number = numbering.number(key(value));
                if *number as usize > most {
                    return None;
                }
            }
            Some(numbering.keys)
        })
        .collect::<Option<_>>()?;

    let mut keys = found.concat();
    keys.sort_unstable();
    keys.dedup();
    let mut merger = Merger::new(keys.len(), tolerance);
    let of_key: Vec<u32> = keys.iter().map(|&key| merger.position(key)).collect();
    positions.par_chunks_mut(length).zip(&found).for_each(|(numbers, found)| {
        let position: Vec<u32> =
            found.iter().map(|key| of_key[keys.partition_point(|other| other < key)]).collect();
        for number in numbers {
            *number = position[*number as usize];
        }
    });
    Some(TimeGrid { times: merger.times, positions })
}

/// Sorts one word per value: its leading bits above its row number. The few values that agree
/// in those bits are then put in order by their full keys.
fn by_sorting(values: &[f64], tolerance: f64) -> TimeGrid {
    let row_mask = (values.len() as u64).next_power_of_two() - 1;
    let row_of = |word: u64| (word & row_mask) as usize;
    let mut words: Vec<u64> = values
        .par_iter()
        .enumerate()
        .map(|(row, &value)| (key(value) << 1) & !row_mask | row as u64)
        .collect();
    sort_words(&mut words);
    words
        .par_chunk_by_mut(|left, right| (left ^ right) <= row_mask)
        .for_each(|run| run.sort_unstable_by_key(|&word| key(values[row_of(word)])));
    let keys: Vec<u64> = words.par_iter().map(|&word| key(values[row_of(word)])).collect();

    let mut merger = Merger::new(values.len(), tolerance);
    let mut positions = vec![0; values.len()];
    for (&word, &key) in words.iter().zip(&keys) {
        positions[row_of(word)] = merger.position(key);
    }
    merger.times.shrink_to_fit();
    TimeGrid { times: merger.times, positions }
}

/// Splits at the median until each thread has a part, which the standard sort does quickest.
fn sort_words(words: &mut [u64]) {
    fn split(words: &mut [u64], threads: usize) {
        if threads < 2 || words.len() < 1 << 15 {
            words.sort_unstable();
        } else {
            let (low, _, high) = words.select_nth_unstable(words.len() / 2);
            rayon::join(|| split(low, threads.div_ceil(2)), || split(high, threads.div_ceil(2)));
        }
    }
    split(words, rayon::current_num_threads());
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn round_off_is_one_time_and_zero_has_no_sign() {
        let grid = TimeGrid::new(&[0.1 + 0.2, 0.3, -0.0, 0.0, 2.0], 1e-10).unwrap();
        assert_eq!(grid, TimeGrid { times: vec![0.0, 0.3, 2.0], positions: vec![1, 1, 0, 0, 2] });
    }

    #[test]
    fn hashing_and_sorting_agree_on_values_one_bit_apart() {
        let values: Vec<f64> =
            (0..50_000_u64).map(|row| f64::from_bits(key(1.0) + row * 7919 % 3001)).collect();
        let sorted = by_sorting(&values, 0.0);
        assert_eq!(sorted.times.len(), 3001);
        assert!(
            values.iter().zip(&sorted.positions).all(|(v, &at)| sorted.times[at as usize] == *v)
        );
        assert_eq!(by_hashing(&values, 0.0), Some(sorted));
    }

    #[test]
    fn bad_times_are_refused() {
        for bad in [-1.0, f64::NAN, f64::INFINITY] {
            assert!(TimeGrid::new(&[1.0, bad], 0.0).is_err());
        }
    }
}
