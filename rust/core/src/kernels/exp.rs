//! The exponential without branches or calls, so that the compiler can vectorise it.

use pulp::Simd;

/// Adding this rounds a value to a whole number, and leaves that number in the low bits.
const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
/// `ln 2` in two parts; the first has few bits, so its multiples are exact.
const LN_2_HIGH: f64 = 0.693_359_375;
const LN_2_LOW: f64 = -2.121_944_400_546_905_8e-4;
/// Beyond this distance from 0, the result is taken as 0 or infinity.
const LIMIT: f64 = 708.0;

/// `1 / k!`. On `|x| <= ln 2 / 2` the first term left out is below 1e-17.
const TAYLOR: [f64; 14] = {
    let mut terms = [1.0; 14];
    let mut k = 1;
    while k < terms.len() {
        terms[k] = terms[k - 1] / k as f64;
        k += 1;
    }
    terms
};

#[inline(always)]
pub fn exp<S: Simd>(_: S, values: &mut [f64]) {
    for value in values {
        *value = if S::IS_SCALAR { value.exp() } else { by_series(*value) };
    }
}

/// `exp(x) = 2^k exp(x - k ln 2)`, with `k` the nearest whole number to `x / ln 2`.
#[inline(always)]
fn by_series(x: f64) -> f64 {
    let shifted = x.mul_add(std::f64::consts::LOG2_E, ROUNDER);
    let k = shifted - ROUNDER;
    let remainder = k.mul_add(-LN_2_LOW, k.mul_add(-LN_2_HIGH, x));
    let mut series = 0.0_f64;
    for term in TAYLOR.iter().rev() {
        series = series.mul_add(remainder, *term);
    }
    let power = f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    let inside = if x < -LIMIT { 0.0 } else { series * power };
    if x > LIMIT { f64::INFINITY } else { inside }
}
