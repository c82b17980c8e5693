//! Finds where values fall among sorted ones, in about one step each.

use crate::kernels::{TILE, accelerated};
use crate::lists::{Collects, Grows, zeroed};

/// Ascending values from 0 up, with an index by their leading bits.
pub struct Ladder {
    /// The bits of the values, which order as they do, and then two that exceed them all.
    rungs: Vec<u64>,
    /// By bucket: the number of rungs in earlier ones.
    starts: Vec<u32>,
    low: u64,
    shift: u32,
}

impl Ladder {
    pub fn new(values: &[f64]) -> Self {
        let mut rungs: Vec<u64> = values.iter().map(|value| value.to_bits()).collect_vec();
        rungs.add_all([u64::MAX; 2]);
        // The bits of 0 are far from those of any other risk, so the lowest few share a bucket.
        let low = rungs[values.len() / 256];
        let high = rungs[values.len().saturating_sub(1)];
        let shift = (((high - low) / (4 * rungs.len() as u64)) | 1).ilog2() + 1;
        let starts = zeroed(((high - low) >> shift) as usize + 2);
        let mut ladder = Self { rungs, starts, low, shift };
        for at in 0..values.len() {
            let bucket = ladder.bucket(ladder.rungs[at]);
            ladder.starts[bucket + 1] += 1;
        }
        let mut total = 0;
        for start in &mut ladder.starts {
            total += *start;
            *start = total;
        }
        ladder
    }

    #[inline(always)]
    fn bucket(&self, bits: u64) -> usize {
        ((bits.saturating_sub(self.low) >> self.shift) as usize).min(self.starts.len() - 2)
    }

    /// For each value: twice the number of rungs below it, plus 1 if it is on one.
    pub fn place(&self, values: &[f64], places: &mut [u32]) {
        accelerated!({
            for (values, places) in values.chunks(TILE).zip(places.chunks_mut(TILE)) {
                self.place_tile(values, places);
            }
        });
    }

    #[inline(always)]
    fn place_tile(&self, values: &[f64], places: &mut [u32]) {
        // Each stage is a loop of its own, so that the cache misses of different values overlap.
        let bits = values.iter().map(|value| (value + 0.0).to_bits());
        for (place, bits) in places.iter_mut().zip(bits.clone()) {
            *place = self.bucket(bits) as u32;
        }
        let starts = &self.starts[..];
        let rungs = &self.rungs[..];
        places.iter_mut().for_each(|place| *place = starts[*place as usize]);
        let mut crowded = [0_u8; TILE];
        let mut count = 0;
        for (at, (place, bits)) in places.iter_mut().zip(bits).enumerate() {
            let next = &rungs[*place as usize..*place as usize + 2];
            *place = 2 * *place + u32::from(next[0] < bits) + u32::from(next[0] <= bits);
            crowded[count % TILE] = at as u8;
            count += usize::from(next[1] <= bits);
        }
        for at in crowded[..count].iter().map(|&at| usize::from(at)) {
            let bits = (values[at] + 0.0).to_bits();
            let first = places[at] as usize / 2;
            let rungs = &self.rungs[first..self.starts[self.bucket(bits) + 1] as usize];
            let below = first + rungs.partition_point(|&rung| rung < bits);
            places[at] = 2 * below as u32 + u32::from(self.rungs[below] == bits);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn places_agree_with_counting_however_the_rungs_are_spread() {
        let clumped: Vec<f64> = (0..600).map(|at| 0.25 + f64::from(at) * 1e-16 * 4.0).collect();
        let spread: Vec<f64> = (0..600).map(|at| f64::from(at).powi(3) / 1e9).collect();
        for rungs in [vec![], vec![0.0], [&[0.0], &clumped[..], &[1.0]].concat(), spread] {
            let near =
                rungs.iter().flat_map(|&rung| [rung, rung.next_up(), rung.next_down().abs()]);
            let values: Vec<f64> = near.chain([-0.0, 0.1, 2.0]).collect();
            let mut places = vec![0; values.len()];
            Ladder::new(&rungs).place(&values, &mut places);
            for (value, place) in values.iter().zip(places) {
                let counts = rungs.iter().map(|r| u32::from(r < value) + u32::from(r <= value));
                assert_eq!(place, counts.sum::<u32>());
            }
        }
    }
}
