//! One step of time for a batch of rows: who leaves, by which cause, and the derivatives of that.

use std::hint::black_box;

use pulp::{Simd, WithSimd};

use super::lanes::{BATCH, Lanes};
use crate::kernels::Kernels;

/// Up to these hazards, 5, 8 and 11 terms of [`TAYLOR`] leave only round-off.
const TINY: f64 = 2e-3;
const MODEST: f64 = 0.05;
const SMALL: f64 = 0.25;

/// `1 / (m + 2)!`: the series of `(exp(-z) - 1 + z) / z²` in `-z`.
const TAYLOR: [f64; 11] = {
    let mut terms = [0.5; 11];
    let mut m = 1;
    while m < terms.len() {
        terms[m] = terms[m - 1] / (m + 2) as f64;
        m += 1;
    }
    terms
};

/// How the hazard jumps of one time, summing to `z`, become a probability of leaving.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    /// `1 - exp(-z)`.
    Exponential,
    /// `z`, but at most 1.
    ProductLimit,
}

/// How rows cross a step at which their hazards sum to `z`.
pub struct Crossing {
    form: Form,
    pub stay: Lanes,
    /// The probability of leaving, over `z`. Times a cause's hazard, it is that of leaving by it.
    pub share: Lanes,
    /// Its derivative in `z`.
    pub share_slope: Lanes,
}

impl Crossing {
    /// A step without any hazard.
    pub const NONE: Self = Self {
        form: Form::ProductLimit,
        stay: Lanes::ONE,
        share: Lanes::ONE,
        share_slope: Lanes::ZERO,
    };

    #[inline(always)]
    pub fn new(kernels: Kernels, form: Form, z: &Lanes) -> Self {
        let mut crossing = Self::NONE;
        crossing.set(kernels, form, z);
        crossing
    }

    /// [`Self::new`] in place, for the hottest loops.
    #[inline(always)]
    pub fn set(&mut self, kernels: Kernels, form: Form, z: &Lanes) {
        let largest = z.largest();
        self.form = form;
        match form {
            Form::ProductLimit => self.subtract(z, largest),
            Form::Exponential if largest <= TINY => self.expand::<5>(kernels, z),
            Form::Exponential if largest <= MODEST => self.expand::<8>(kernels, z),
            Form::Exponential => {
                self.expand::<11>(kernels, z);
                if largest > SMALL {
                    self.correct(kernels, z);
                }
            }
        }
    }

    /// The product limit.
    #[inline(always)]
    fn subtract(&mut self, z: &Lanes, largest: f64) {
        self.stay = Lanes::each(|at| (1.0 - z[at]).max(0.0));
        self.share = Lanes::ONE;
        self.share_slope = Lanes::ZERO;
        if largest > 1.0 {
            for at in 0..BATCH {
                self.share[at] = 1.0 / z[at].max(1.0);
                self.share_slope[at] = if z[at] > 1.0 { -self.share[at].powi(2) } else { 0.0 };
            }
        }
        black_box(self);
    }

    /// Replaces the series where it does not reach.
    #[inline(always)]
    fn correct(&mut self, kernels: Kernels, z: &Lanes) {
        let mut stay = Lanes::each(|at| -z[at]);
        stay.exponentiate(kernels);
        for at in 0..BATCH {
            let large = z[at] > SMALL;
            let inverse = 1.0 / z[at];
            let share = (1.0 - stay[at]) * inverse;
            self.stay[at] = if large { stay[at] } else { self.stay[at] };
            self.share[at] = if large { share } else { self.share[at] };
            self.share_slope[at] =
                if large { (stay[at] - share) * inverse } else { self.share_slope[at] };
        }
        black_box(self);
    }

    /// The derivative in `z` of the probability of leaving.
    #[inline(always)]
    pub fn slope(&self) -> Lanes {
        let linear = self.form == Form::ProductLimit;
        Lanes::each(|at| if linear { f64::from(self.share[at] == 1.0) } else { self.stay[at] })
    }

    /// The exponential form, by so many terms of [`TAYLOR`].
    #[inline(always)]
    fn expand<const TERMS: usize>(&mut self, kernels: Kernels, z: &Lanes) {
        kernels.arch.dispatch(Expansion::<TERMS> { z, out: self });
    }

    /// For someone who is event-free before the step, the derivative of the risk in one cause's
    /// hazard there. `own` is the hazard of the cause whose risk it is, and `later` is the risk of
    /// someone who stays.
    #[inline(always)]
    pub fn risk_slope(&self, is_own: bool, own: &Lanes, later: &Lanes) -> Lanes {
        let leaving = self.slope();
        let mut slope = Lanes::each(|at| self.share_slope[at] * own[at] - leaving[at] * later[at]);
        slope.add_scaled(f64::from(is_own), &self.share);
        slope
    }
}

struct Expansion<'a, const TERMS: usize> {
    z: &'a Lanes,
    out: &'a mut Crossing,
}

impl<const TERMS: usize> WithSimd for Expansion<'_, TERMS> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let one = simd.splat_f64s(1.0);
        let z = S::as_simd_f64s(&self.z[..]).0;
        for (at, &z) in z.iter().enumerate() {
            let mut series = simd.splat_f64s(TAYLOR[TERMS - 1]);
            for term in (0..TERMS - 1).rev() {
                series =
                    simd.mul_add_e_f64s(simd.neg_f64s(z), series, simd.splat_f64s(TAYLOR[term]));
            }
            let share = simd.mul_add_e_f64s(simd.neg_f64s(z), series, one);
            let stay = simd.mul_add_e_f64s(simd.neg_f64s(z), share, one);
            S::as_mut_simd_f64s(&mut self.out.share[..]).0[at] = share;
            S::as_mut_simd_f64s(&mut self.out.stay[..]).0[at] = stay;
            S::as_mut_simd_f64s(&mut self.out.share_slope[..]).0[at] = simd.sub_f64s(series, share);
        }
        // Values that pass through memory stay in whole vectors where branches meet.
        black_box(self.out);
    }
}
