//! A few vectors that span many others, found by Gram-Schmidt with pivoting.
//!
//! Each lane holds one vector, so a `[Lanes]` is a batch of them.

use super::lanes::{BATCH, Lanes};
use crate::kernels::{accelerated, add_scaled, dot};
use crate::lists::{Collects, Grows, filled, repeated};

/// Vectors join a basis until none is left further from its span than this share of its length.
const TOLERANCE: f64 = 5e-11;

/// Some of the vectors that were offered.
pub struct Basis {
    pub members: Vec<Member>,
    /// An orthonormal vector for each member.
    directions: Vec<Vec<f64>>,
    /// For each vector that was offered: the share of its length that lies outside the span.
    pub misses: Vec<f64>,
}

pub struct Member {
    /// Its place among those that were offered.
    pub place: usize,
    /// What gives it a length of 1.
    pub scale: f64,
    /// Its coordinates at that length, along its own and the earlier directions.
    coordinates: Vec<f64>,
}

/// A batch of vectors as sums of a basis's members, each at a length of 1.
pub struct Combination {
    /// By member.
    pub coefficients: Vec<Lanes>,
    /// The vectors' lengths, and those of what the sums miss.
    pub length: Lanes,
    pub missed: Lanes,
}

#[inline(always)]
fn lengths(vectors: &[Lanes]) -> Lanes {
    let mut squares = Lanes::ZERO;
    for values in vectors {
        squares.add_product(values, values);
    }
    Lanes::each(|at| squares[at].sqrt())
}

impl Basis {
    /// `batches` are used up.
    pub fn spanning(mut batches: Vec<Vec<Lanes>>) -> Self {
        let mut members = Vec::new();
        let mut directions: Vec<Vec<f64>> = Vec::new();
        let mut coordinates: Vec<Vec<Lanes>> = repeated(Vec::new, batches.len());
        let mut scales = Vec::new();
        let mut misses = Vec::new();
        accelerated!({
            for batch in &mut batches {
                let lengths = lengths(batch);
                let own = Lanes::each(|at| if lengths[at] > 0.0 { 1.0 / lengths[at] } else { 0.0 });
                batch.iter_mut().for_each(|values| *values = values.times(&own));
                scales.add_slice(&own[..]);
            }
            loop {
                misses.clear();
                for batch in &batches {
                    misses.add_slice(&lengths(batch)[..]);
                }
                let furthest =
                    misses.iter().enumerate().max_by(|left, right| left.1.total_cmp(right.1));
                let Some((place, _)) = furthest.filter(|(_, miss)| **miss > TOLERANCE) else {
                    break;
                };
                let lane = place % BATCH;
                let mut direction =
                    batches[place / BATCH].iter().map(|values| values[lane]).collect_vec();
                // So short a remainder is no longer at right angles to the others.
                for earlier in &directions {
                    let overlap = dot(&direction, earlier);
                    add_scaled(&mut direction, -overlap, earlier);
                }
                let length = dot(&direction, &direction).sqrt();
                direction.iter_mut().for_each(|value| *value /= length);
                for (batch, coordinates) in batches.iter_mut().zip(&mut coordinates) {
                    coordinates.add(take_off(&direction, batch));
                }
                let own = coordinates[place / BATCH].iter().map(|values| values[lane]);
                members.add(Member { place, scale: scales[place], coordinates: own.collect_vec() });
                directions.add(direction);
            }
        });
        Self { members, directions, misses }
    }

    /// The vectors are used up.
    pub fn express(&self, vectors: &mut [Lanes]) -> Combination {
        accelerated!({
            let before = lengths(vectors);
            let mut coefficients = filled(Lanes::ZERO, self.members.len());
            for (coefficient, direction) in coefficients.iter_mut().zip(&self.directions) {
                *coefficient = take_off(direction, vectors);
            }
            for (at, member) in self.members.iter().enumerate().rev() {
                let own = Lanes::each(|lane| coefficients[at][lane] / member.coordinates[at]);
                for (earlier, coordinate) in coefficients[..at].iter_mut().zip(&member.coordinates)
                {
                    earlier.add_scaled(-coordinate, &own);
                }
                coefficients[at] = own;
            }
            Combination { coefficients, length: before, missed: lengths(vectors) }
        })
    }
}

/// Takes their parts along a direction off the vectors, and returns the lengths of those.
#[inline(always)]
fn take_off(direction: &[f64], vectors: &mut [Lanes]) -> Lanes {
    let along = Lanes::combine(direction, vectors);
    for (values, part) in vectors.iter_mut().zip(direction) {
        values.add_scaled(-part, &along);
    }
    along
}
