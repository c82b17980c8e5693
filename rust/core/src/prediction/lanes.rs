//! One value for each row of a batch, so that the rows go through time side by side.
//!
//! The loops here become vector instructions once they are inlined into `accelerated!`.

use std::ops::{Deref, DerefMut};

use pulp::{Arch, Simd, WithSimd};

use crate::kernels::Kernels;

/// The rows in a batch.
pub const BATCH: usize = 32;

#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
pub struct Lanes([f64; BATCH]);

impl Lanes {
    pub const ZERO: Self = Self([0.0; BATCH]);
    pub const ONE: Self = Self([1.0; BATCH]);

    #[inline(always)]
    pub fn each(value: impl Fn(usize) -> f64) -> Self {
        let mut lanes = Self::ZERO;
        for lane in 0..BATCH {
            lanes[lane] = value(lane);
        }
        lanes
    }

    /// `Σ scales[k] × terms[k]`, as far as both reach.
    #[inline(always)]
    pub fn combine(scales: &[f64], terms: &[Self]) -> Self {
        let mut sum = Self::ZERO;
        Arch::new().dispatch(Combine { scales, terms, out: &mut sum });
        sum
    }

    #[inline(always)]
    pub fn add_scaled(&mut self, scale: f64, other: &Self) {
        *self = Self::each(|lane| self[lane] + scale * other[lane]);
    }

    #[inline(always)]
    pub fn add_product(&mut self, left: &Self, right: &Self) {
        *self = Self::each(|lane| self[lane] + left[lane] * right[lane]);
    }

    #[inline(always)]
    pub fn times(&self, other: &Self) -> Self {
        Self::each(|lane| self[lane] * other[lane])
    }

    /// Replaces each value by its exponential. Where this is inlined, the compiler may compute the
    /// portable path's ahead of the choice between the paths.
    #[inline(never)]
    pub fn exponentiate(&mut self, kernels: Kernels) {
        kernels.exp(&mut self.0);
    }

    #[inline(always)]
    pub fn dot(&self, other: &Self) -> f64 {
        let mut sum = [0.0];
        self.add_dots(0.0, std::slice::from_ref(other), &mut sum);
        sum[0]
    }

    /// `sums[k] += constant + self · others[k]`, as far as both reach.
    #[inline(always)]
    pub fn add_dots(&self, constant: f64, others: &[Self], sums: &mut [f64]) {
        Arch::new().dispatch(Dots { own: self, constant, others, sums });
    }

    #[inline(always)]
    pub fn largest(&self) -> f64 {
        Arch::new().dispatch(Largest(self))
    }
}

// Sums across terms or lanes are written in vectors, which the compiler does not find for them.

struct Combine<'a> {
    scales: &'a [f64],
    terms: &'a [Lanes],
    out: &'a mut Lanes,
}

impl WithSimd for Combine<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let mut sums = Lanes::ZERO;
        for (&scale, term) in self.scales.iter().zip(self.terms) {
            let scale = simd.splat_f64s(scale);
            let sums = S::as_mut_simd_f64s(&mut sums.0).0;
            for (sum, &value) in sums.iter_mut().zip(S::as_simd_f64s(&term.0).0) {
                *sum = simd.add_f64s(*sum, simd.mul_f64s(scale, value));
            }
        }
        *self.out = sums;
        std::hint::black_box(self.out);
    }
}

struct Dots<'a> {
    own: &'a Lanes,
    constant: f64,
    others: &'a [Lanes],
    sums: &'a mut [f64],
}

impl WithSimd for Dots<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let own = S::as_simd_f64s(&self.own.0).0;
        for (sum, other) in self.sums.iter_mut().zip(self.others) {
            let other = S::as_simd_f64s(&other.0).0;
            let mut halves = [simd.mul_f64s(own[0], other[0]), simd.mul_f64s(own[1], other[1])];
            for at in 2..own.len() {
                halves[at % 2] = simd.add_f64s(halves[at % 2], simd.mul_f64s(own[at], other[at]));
            }
            *sum += self.constant + simd.reduce_sum_f64s(simd.add_f64s(halves[0], halves[1]));
        }
    }
}

struct Largest<'a>(&'a Lanes);

impl WithSimd for Largest<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        let vectors = S::as_simd_f64s(&self.0[..]).0;
        let larger =
            |left, right| simd.select_f64s(simd.greater_than_f64s(left, right), left, right);
        let mut halves = [vectors[0], vectors[1]];
        for at in 2..vectors.len() {
            halves[at % 2] = larger(halves[at % 2], vectors[at]);
        }
        let largest = [larger(halves[0], halves[1])];
        let values: &[f64] = bytemuck::cast_slice(&largest);
        values[1..].iter().fold(values[0], |left, &right| if left > right { left } else { right })
    }
}

impl Deref for Lanes {
    type Target = [f64; BATCH];

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl DerefMut for Lanes {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}
