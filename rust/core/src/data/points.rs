//! The grid positions that each group uses, numbered consecutively.

use std::ops::{BitOrAssign, Range};

use crate::kernels::{accelerated, parts, sort_by_bits};
use crate::lists::{Collects, Copies, Grows, with_room, zeroed};
use crate::parallel;

/// A sorted set of `(group, position)` pairs.
///
/// Tables have a row per point, so that 100,000 strata of a few rows each do not cost
/// strata × times.
#[derive(Debug)]
pub struct Points {
    starts: Vec<u32>,
    positions: Vec<u32>,
    n_positions: usize,
    index: Index,
}

/// The quickest way to a rank that takes no more memory than the rows.
#[derive(Debug)]
enum Index {
    /// The rank of every pair.
    Dense(Vec<u32>),
    /// For each 64 pairs, which are present and how many came before.
    Bitmap(Vec<(u64, u32)>),
    Bisection,
}

impl Points {
    /// The set of the pairs that `pair` gives for `0..n_items`, each with whether it counts.
    #[inline(always)]
    pub fn new(
        n_groups: usize,
        n_positions: usize,
        n_items: usize,
        pair: impl Fn(usize) -> (bool, usize, u32) + Sync,
    ) -> Self {
        let n_pairs = n_groups * n_positions;
        let starts = zeroed(n_groups + 1);
        let mut points =
            Self { starts, positions: Vec::new(), n_positions, index: Index::Bisection };
        let place = |item: usize| {
            let (present, group, position) = pair(item);
            (present, group * n_positions + position as usize)
        };
        if n_pairs <= (n_items / 2).max(1 << 16) {
            let marks = in_parallel(n_items, zeroed::<u8>(n_pairs + 1), |marks, item| {
                let (present, place) = place(item);
                marks[place] |= u8::from(present);
            });
            let mut ranks = with_room(n_pairs + 1);
            for (place, &mark) in marks.iter().enumerate() {
                ranks.add(points.positions.len() as u32);
                if mark != 0 {
                    points.push(place / n_positions, (place % n_positions) as u32);
                }
            }
            points.index = Index::Dense(ranks);
        } else if n_pairs / 64 <= n_items + 1024 {
            let words = in_parallel(n_items, zeroed::<u64>(n_pairs / 64 + 1), |words, item| {
                let (present, place) = place(item);
                words[place / 64] |= u64::from(present) << (place % 64);
            });
            points.read_bitmap(&words);
        } else {
            let mut keys: Vec<u64> = (0..n_items)
                .map(pair)
                .filter(|&(present, ..)| present)
                .map(|(_, group, position)| (group as u64) << 32 | u64::from(position))
                .collect_vec();
            let bits = |count: usize| count.next_power_of_two().ilog2();
            sort_by_bits(&mut keys, 0..bits(n_positions));
            sort_by_bits(&mut keys, 32..32 + bits(n_groups));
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

    /// The same set, with an index that is worth its memory for so many calls of [`Self::rank`].
    pub fn indexed_for(mut self, n_calls: usize) -> Self {
        let n_words = self.n_groups() * self.n_positions / 64 + 1;
        if matches!(self.index, Index::Bisection) && n_words <= n_calls / 8 {
            let mut words = zeroed::<u64>(n_words);
            for group in 0..self.n_groups() {
                for &position in &self.positions[self.of(group)] {
                    let place = group * self.n_positions + position as usize;
                    words[place / 64] |= 1 << (place % 64);
                }
            }
            let mut before = 0;
            let counted = words.into_iter().map(|word| {
                before += word.count_ones();
                (word, before - word.count_ones())
            });
            self.index = Index::Bitmap(counted.collect_vec());
        }
        self
    }

    fn read_bitmap(&mut self, words: &[u64]) {
        self.positions.make_room(words.iter().map(|word| word.count_ones() as usize).sum());
        let mut bitmap = with_room(words.len());
        let length = self.n_positions;
        for (index, &word) in words.iter().enumerate() {
            bitmap.add((word, self.positions.len() as u32));
            let mut left = word;
            while left != 0 {
                // The bits from here to the end of the word or of a group.
                let group = (index * 64 + left.trailing_zeros() as usize) / length;
                let end = ((group + 1) * length - index * 64).min(64);
                let mut own = left & (u64::MAX >> (64 - end));
                left ^= own;
                self.starts[group + 1] += own.count_ones();
                self.positions.add_all((0..own.count_ones()).map(|_| {
                    let place = index * 64 + own.trailing_zeros() as usize;
                    own &= own - 1;
                    (place - group * length) as u32
                }));
            }
        }
        self.index = Index::Bitmap(bitmap);
    }

    fn push(&mut self, group: usize, position: u32) {
        self.starts[group + 1] += 1;
        self.positions.add(position);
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

    /// Whether the pair is within the shape that the set was made for.
    #[inline(always)]
    pub fn spans(&self, group: usize, position: u32) -> bool {
        group < self.n_groups() && (position as usize) < self.n_positions
    }

    /// How many points come before `(group, position)`: its own number, if it is one.
    ///
    /// The position may be one past the last.
    #[inline(always)]
    pub fn rank(&self, group: usize, position: u32) -> usize {
        let place = group * self.n_positions + position as usize;
        match &self.index {
            Index::Dense(ranks) => ranks[place] as usize,
            Index::Bitmap(bitmap) => {
                let (word, before) = bitmap[place / 64];
                (before + (word & ((1 << (place % 64)) - 1)).count_ones()) as usize
            }
            Index::Bisection => self.bisect(group, position),
        }
    }

    #[inline(never)]
    fn bisect(&self, group: usize, position: u32) -> usize {
        let points = self.of(group);
        points.start + self.positions[points].partition_point(|&at| at < position)
    }
}

/// Lets each thread set flags in its own copy of `empty`, and joins the copies.
#[inline(always)]
fn in_parallel<T: Copy + Send + Sync + BitOrAssign>(
    n_items: usize,
    empty: Vec<T>,
    set: impl Fn(&mut [T], usize) + Sync,
) -> Vec<T> {
    let copies = parallel::threads().min(n_items / (size_of_val(&empty[..]) + 1));
    let flagged = parallel::map(parts(n_items, copies), |items| {
        let mut flags = empty.copy();
        accelerated!({
            for item in items {
                set(&mut flags, item);
            }
        });
        flags
    });
    let joined = flagged.into_iter().reduce(|mut left, right| {
        left.iter_mut().zip(right).for_each(|(left, right)| *left |= right);
        left
    });
    joined.unwrap_or(empty)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_indexes_give_the_same_ranks() {
        let pairs = [(2, 5), (0, 70), (2, 5), (0, 3), (2, 0), (1, 9)];
        for n_positions in [71, 5000, 1 << 30] {
            let points = Points::new(3, n_positions, 6, |i| (i < 5, pairs[i].0, pairs[i].1));
            assert_eq!(points.positions(), [3, 70, 0, 5]);
            assert_eq!(points.starts(), [0, 2, 2, 4]);
            let ranks = [(0, 3), (0, 4), (0, 71), (1, 9), (2, 5), (2, 71)];
            assert_eq!(ranks.map(|(group, at)| points.rank(group, at)), [0, 1, 2, 2, 3, 4]);
        }
    }
}
