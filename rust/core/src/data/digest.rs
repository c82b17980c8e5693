//! A checksum that tells whether rows changed between two passes over them.

use crate::kernels::accelerated;

/// Changes with almost any change to the bytes or their order. It is no defence against forgery.
///
/// This is Fletcher's pair of sums in each of several lanes, which goes as fast as memory. Each
/// word's upper half is first folded into its lower, lest changes of sign cancel by overflow.
pub fn digest(bytes: &[u8]) -> u64 {
    const LANES: usize = 16;
    let mix =
        |hash: u64, word: u64| (hash ^ word).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(29);
    let (rounds, rest) = bytes.as_chunks::<{ 8 * LANES }>();
    let sums = accelerated!({
        let mut sums = [0_u64; LANES];
        let mut running = [0_u64; LANES];
        for round in rounds {
            for (lane, word) in round.as_chunks().0.iter().enumerate() {
                let word = u64::from_le_bytes(*word);
                sums[lane] = sums[lane].wrapping_add(word ^ word >> 32);
                running[lane] = running[lane].wrapping_add(sums[lane]);
            }
        }
        [sums, running]
    });
    let words = sums.into_iter().flatten().chain(rest.iter().map(|&byte| byte.into()));
    words.fold(bytes.len() as u64, mix)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn swaps_and_changes_of_sign_are_seen() {
        let of = |values: &[f64]| {
            digest(&values.iter().flat_map(|v| v.to_le_bytes()).collect::<Vec<_>>())
        };
        let values: Vec<f64> = (1..=70).map(f64::from).collect();
        for (left, right) in (0..70).flat_map(|right| (0..right).map(move |left| (left, right))) {
            let mut swapped = values.clone();
            let mut negated = values.clone();
            swapped.swap(left, right);
            negated[left] = -values[left];
            negated[right] = -values[right];
            assert!(of(&swapped) != of(&values) && of(&negated) != of(&values));
        }
    }
}
