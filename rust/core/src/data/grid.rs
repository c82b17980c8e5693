//! The one time grid: the distinct times in order, and each row's position among them.

use super::{Ladder, MAX_ROWS};
use crate::error::require;
use crate::kernels::memory::map_values;
use crate::kernels::{accelerated, part_length, sort_by_bits};
use crate::lists::{Collects, Grows, filled, joined, zeroed};
use crate::{Result, parallel};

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
            chunk
                .iter()
                .fold(true, |valid, value| valid & (*value >= 0.0) & (*value < f64::INFINITY))
        };
        let valid = parallel::map(values.chunks(1 << 16), valid);
        require(!valid.contains(&false), "times must be finite and not negative")?;
        Ok(by_hashing(values, tolerance).unwrap_or_else(|| by_sorting(values, tolerance)))
    }
}

/// For each value: `2k + 1` if it counts as the grid time `k`, and `2k` if it lies just before it.
pub fn grid_keys(times: &[f64], values: &[f64], tolerance: f64) -> Result<Vec<u32>> {
    let ascending =
        times.first().is_some_and(|first| first.is_sign_positive()) && times.is_sorted();
    require(ascending && times[times.len() - 1].is_finite(), "the grid must ascend from 0 up")?;
    require(
        tolerance >= 0.0 && values.iter().all(|&value| value >= 0.0),
        "times must not be negative",
    )?;
    let ladder = Ladder::new(times);
    let mut keys = zeroed(values.len());
    parallel::for_each(keys.chunks_mut(1 << 12).zip(values.chunks(1 << 12)), |(keys, values)| {
        let reach: Vec<f64> = values.iter().map(|value| value * (1.0 + tolerance)).collect_vec();
        ladder.place(&reach, keys);
        for (key, &value) in keys.iter_mut().zip(values) {
            let count = key.div_ceil(2);
            let on_grid = count > 0 && value <= times[count as usize - 1] * (1.0 + tolerance);
            *key = 2 * count - u32::from(on_grid);
        }
    });
    Ok(keys)
}

/// Bits that order as the non-negative value does. Adding 0 turns -0 into 0.
fn key(value: f64) -> u64 {
    (value + 0.0).to_bits()
}

/// Goes through ascending times, moving the distinct ones to the front.
struct Merger {
    count: usize,
    reach: f64,
    tolerance: f64,
}

impl Merger {
    fn new(tolerance: f64) -> Self {
        Self { count: 0, reach: f64::NEG_INFINITY, tolerance }
    }

    /// The position of the next time, which is `times[at]`.
    #[inline(always)]
    fn position(&mut self, times: &mut [f64], at: usize) -> u32 {
        let time = times[at];
        if time > self.reach {
            times[self.count] = time;
            self.count += 1;
            self.reach = time + self.tolerance * time;
        }
        self.count as u32 - 1
    }
}

/// The grid of small whole numbers, such as days, which are their own index; else `None`.
fn by_counting(values: &[f64], tolerance: f64) -> Option<TimeGrid> {
    const CHUNK: usize = 1 << 12;
    let end = MOST_HASHED.min(4 * values.len());
    if tolerance * end as f64 >= 1.0 {
        return None;
    }
    let mut positions = zeroed(values.len());
    let length = part_length(values.len(), parallel::threads());
    let mark = |(days, values): (&mut [u32], &[f64])| {
        let mut present = zeroed::<bool>(end);
        for (days, values) in days.chunks_mut(CHUNK).zip(values.chunks(CHUNK)) {
            accelerated!(read_days(values, end as f64, days)).then_some(())?;
            days.iter().for_each(|&day| present[day as usize] = true);
        }
        Some(present)
    };
    let parts = positions.chunks_mut(length).zip(values.chunks(length));
    let present = parallel::try_map(parts, |part| mark(part).ok_or(())).ok()?;
    let present = present.into_iter().reduce(|mut left, right| {
        left.iter_mut().zip(right).for_each(|(left, right)| *left |= right);
        left
    })?;
    let mut times = Vec::new();
    let mut ranks = zeroed(end);
    for day in (0..end).filter(|&day| present[day]) {
        ranks[day] = times.len() as u32;
        times.add(day as f64);
    }
    parallel::for_each(positions.chunks_mut(length), |days| {
        let ranks = &ranks[..];
        days.iter_mut().for_each(|day| *day = ranks[*day as usize]);
    });
    Some(TimeGrid { times, positions })
}

/// Whether all values are whole numbers below `end`; if so, `days` holds them.
#[inline(always)]
fn read_days(values: &[f64], end: f64, days: &mut [u32]) -> bool {
    // Adding 2^52 leaves a whole number's value in the low bits.
    let shift = (1_u64 << 52) as f64;
    let mut whole = true;
    for (day, &value) in days.iter_mut().zip(values) {
        *day = (value + shift).to_bits() as u32;
        whole &= (value + shift - shift == value) & (value >= 0.0) & (value < end);
    }
    whole
}

/// Numbers distinct keys in order of appearance, by open addressing.
struct Numbering {
    slots: Vec<(u64, u32)>,
    shift: u32,
    keys: Vec<u64>,
}

impl Numbering {
    fn with_slots(slots: usize) -> Self {
        Self { slots: filled((EMPTY, 0), slots), shift: 64 - slots.ilog2(), keys: Vec::new() }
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
        self.keys.add(key);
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
    let length = part_length(values.len(), parallel::threads());
    let mut positions = zeroed(values.len());
    let parts = positions.chunks_mut(length).zip(values.chunks(length));
    let found = parallel::try_map(parts, |(numbers, values)| {
        let mut numbering = Numbering::with_slots(1 << 9);
        for (row, (number, &value)) in numbers.iter_mut().zip(values).enumerate() {
            *number = numbering.number(key(value));
            // So few repeats among the first rows foretell too many values.
            if *number as usize > most || (row == 4096 && numbering.keys.len() > 4050) {
                return Err(());
            }
        }
        Ok(numbering.keys)
    })
    .ok()?;

    let mut keys = joined(&found);
    keys.sort_unstable();
    keys.dedup();
    let mut merger = Merger::new(tolerance);
    let mut times: Vec<f64> = keys.iter().map(|&key| f64::from_bits(key)).collect_vec();
    let of_key: Vec<u32> = (0..keys.len()).map(|at| merger.position(&mut times, at)).collect_vec();
    times.truncate(merger.count);
    parallel::for_each(positions.chunks_mut(length).zip(&found), |(numbers, found)| {
        let position: Vec<u32> =
            found.iter().map(|key| of_key[keys.partition_point(|other| other < key)]).collect_vec();
        for number in numbers {
            *number = position[*number as usize];
        }
    });
    Some(TimeGrid { times, positions })
}

/// Sorts one word per value: its leading bits above its row number. The few values that agree
/// in those bits are then put in order by their full keys.
fn by_sorting(values: &[f64], tolerance: f64) -> TimeGrid {
    const ROW_BITS: u32 = 31;
    let row_of = |word: u64| (word % (1 << ROW_BITS)) as usize;

    // The key of 0 is far below all others, so it is left out of the span.
    let extremes = |left: (u64, u64), right: (u64, u64)| (left.0.min(right.0), left.1.max(right.1));
    let chunks = values.chunks(parallel::chunk_length(values.len(), 1 << 14));
    let spans = parallel::map(chunks, |values| {
        let keys = values.iter().map(|&value| key(value));
        keys.map(|key| (key.wrapping_sub(1), key)).fold((u64::MAX, 0), extremes)
    });
    let (low, high) = spans.into_iter().fold((u64::MAX, 0), extremes);
    let kept = (values.len().max(1).ilog2() + 10).min(64 - ROW_BITS);
    let shift = (64 - high.saturating_sub(low).leading_zeros()).saturating_sub(kept);
    let word =
        |row: usize, value: f64| key(value).saturating_sub(low) >> shift << ROW_BITS | row as u64;
    let mut words = map_values(values, word);
    sort_by_bits(&mut words, ROW_BITS..ROW_BITS + kept);

    let alike = |left: &u64, right: &u64| left >> ROW_BITS == right >> ROW_BITS;
    let mut times = map_values(&words, |_, word| values[row_of(word)] + 0.0);
    let mut end = 0;
    while let Some(descent) = times[end..].windows(2).position(|pair| pair[0] > pair[1]) {
        let at = end + descent;
        let word = words[end + descent];
        let start =
            at + 1 - words[..=at].iter().rev().take_while(|other| alike(other, &word)).count();
        end = at + words[at..].iter().take_while(|other| alike(other, &word)).count();
        words[start..end].sort_unstable_by_key(|&word| key(values[row_of(word)]));
        times[start..end].sort_unstable_by(f64::total_cmp);
    }

    let mut merger = Merger::new(tolerance);
    let mut positions = zeroed(values.len());
    for (at, &word) in words.iter().enumerate() {
        positions[row_of(word)] = merger.position(&mut times, at);
    }
    times.truncate(merger.count);
    times.shrink_to_fit();
    TimeGrid { times, positions }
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
