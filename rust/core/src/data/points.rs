//! The grid positions that each group uses, numbered consecutively.

use std::ops::Range;

use rayon::prelude::*;

/// A sorted set of `(group, position)` pairs.
///
/// Tables have a row per point, so that 100,000 strata of a few rows each do not cost
/// strata × times.
#[derive(Debug)]
pub struct Points {
    starts: Vec<u32>,
    positions: Vec<u32>,
    n_positions: usize,
    /// For each 64 pairs, which are present and how many came before. Empty if that would take
    /// more memory than the rows; ranks are then found by bisection.
    bitmap: Vec<(u64, u32)>,
}

impl Points {
    /// The set of the pairs that `pair` gives for `0..n_items`; it may repeat or skip.
    pub fn new(
        (n_groups, n_positions): (usize, usize),
        n_items: usize,
        pair: impl Fn(usize) -> (bool, usize, u32),
    ) -> Self {
        let mut points = Self {
            starts: vec![0; n_groups + 1],
            positions: Vec::new(),
            n_positions,
            bitmap: vec![],
        };
        let words = n_groups * n_positions / 64 + 1;
        if words <= n_items + 1024 {
            let mut bitmap = vec![(0_u64, 0_u32); words];
            for item in 0..n_items {
                let (present, group, position) = pair(item);
                let bit = group * n_positions + position as usize;
                bitmap[bit / 64].0 |= u64::from(present) << (bit % 64);
            }
            points.positions.reserve(bitmap.iter().map(|word| word.0.count_ones() as usize).sum());
            let mut group = 0;
            for (index, (word, before)) in bitmap.iter_mut().enumerate() {
                *before = points.positions.len() as u32;
                let mut left = *word;
                while left != 0 {
                    let bit = index * 64 + left.trailing_zeros() as usize;
                    while bit >= (group + 1) * n_positions {
                        group += 1;
                    }
                    points.push(group, (bit - group * n_positions) as u32);
                    left &= left - 1;
                }
            }
            points.bitmap = bitmap;
        } else {
            let mut keys: Vec<u64> = (0..n_items)
                .map(pair)
                .filter(|&(present, ..)| present)
                .map(|(_, group, position)| (group as u64) << 32 | u64::from(position))
                .collect();
            keys.par_sort_unstable();
            keys.dedup();
            for key in keys {
                points.push((key >> 32) as usize, key as u32);
            }
        }
        for group in 0..n_groups {
            points.starts[group + 1] += points.starts[group];
        }
        points
    }

    fn push(&mut self, group: usize, position: u32) {
        self.starts[group + 1] += 1;
        self.positions.push(position);
    }

    pub fn n_points(&self) -> usize {
        self.positions.len()
    }

    pub fn n_groups(&self) -> usize {
        self.starts.len() - 1
    }

    /// The points of one group.
    #[inline(always)]
    pub fn of(&self, group: usize) -> Range<usize> {
        self.starts[group] as usize..self.starts[group + 1] as usize
    }

    /// Where each group's points start, and then their number.
    pub fn starts(&self) -> &[u32] {
        &self.starts
    }

    pub fn positions(&self) -> &[u32] {
        &self.positions
    }

    /// How many points come before `(group, position)`: its own number, if it is one.
    ///
    /// The position may be one past the last.
    #[inline(always)]
    pub fn rank(&self, group: usize, position: u32) -> usize {
        if self.bitmap.is_empty() {
            let points = self.of(group);
            return points.start + self.positions[points].partition_point(|&at| at < position);
        }
        let bit = group * self.n_positions + position as usize;
        let (word, before) = self.bitmap[bit / 64];
        (before + (word & ((1 << (bit % 64)) - 1)).count_ones()) as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bitmap_and_bisection_give_the_same_ranks() {
        let pairs = [(2, 5), (0, 70), (2, 5), (0, 3), (2, 0), (1, 9)];
        for n_positions in [71, 1 << 30] {
            let points = Points::new((3, n_positions), 6, |i| (i < 5, pairs[i].0, pairs[i].1));
            assert_eq!(points.bitmap.is_empty(), n_positions > 71);
            assert_eq!(points.positions(), [3, 70, 0, 5]);
            assert_eq!(points.starts(), [0, 2, 2, 4]);
            let ranks = [(0, 3), (0, 4), (0, 71), (1, 9), (2, 5), (2, 71)];
            assert_eq!(ranks.map(|(group, at)| points.rank(group, at)), [0, 1, 2, 2, 3, 4]);
        }
    }
}
