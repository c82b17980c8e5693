//! A stable sort of words by some of their bits, in parallel and in linear time.

use std::ops::Range;

use super::parts;
use crate::lists::{Collects, Grows, with_room, zeroed};
use crate::parallel;

/// A pass writes to as many places at once as a digit has values, and those must stay in cache.
const WIDEST_DIGIT: u32 = 11;
const NARROWEST_DIGIT: u32 = 8;

/// Sorts `words` by the number in their `bits`.
pub fn sort_by_bits(words: &mut Vec<u64>, bits: Range<u32>) {
    let widest = (words.len() / 32).max(1).ilog2().clamp(NARROWEST_DIGIT, WIDEST_DIGIT);
    let passes = (bits.len() as u32).div_ceil(widest);
    let width = (bits.len() as u32).div_ceil(passes.max(1));
    let mut spare = zeroed(words.len());
    for shift in (0..passes).map(|pass| bits.start + pass * width) {
        distribute(words, &mut spare, shift..bits.end.min(shift + width));
        std::mem::swap(words, &mut spare);
    }
}

fn distribute(words: &[u64], mut out: &mut [u64], bits: Range<u32>) {
    let n_digits = 1 << bits.len();
    let digit = move |word: u64| (word >> bits.start) as usize & (n_digits - 1);
    let parts = parts(words.len(), parallel::threads().min(words.len() / n_digits / 4));
    let count = |part: &Range<usize>| {
        let mut counts = zeroed::<u32>(n_digits);
        words[part.clone()].iter().for_each(|&word| counts[digit(word)] += 1);
        counts
    };
    let counts = parallel::map(&parts, count);
    let mut places = parts.iter().map(|_| with_room(n_digits)).collect_vec();
    for value in 0..n_digits {
        for (places, counts) in places.iter_mut().zip(&counts) {
            let own = out.split_off_mut(..counts[value] as usize);
            places.add(own.expect("a place for each word").iter_mut());
        }
    }
    parallel::for_each(parts.into_iter().zip(places), |(part, mut places)| {
        for &word in &words[part] {
            *places[digit(word)].next().expect("a place for each word") = word;
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_the_stable_sort_by_those_bits() {
        for (length, bits) in [(0, 0..9), (50, 3..3), (777, 5..22), (70_000, 31..64)] {
            let mut words: Vec<u64> =
                (0..length).map(|at: u64| at.wrapping_mul(0x9E37_79B9_7F4A_7C15)).collect();
            let mut expected = words.clone();
            expected.sort_by_key(|word| word >> bits.start & ((1 << bits.len()) - 1));
            sort_by_bits(&mut words, bits);
            assert_eq!(words, expected);
        }
    }
}
