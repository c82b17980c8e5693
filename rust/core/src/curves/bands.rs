//! The largest standardised error of a curve, simulated with random multipliers.
//!
//! Each replicate multiplies every independent unit's influence by its own random number. That
//! perturbs the counts, and one sweep carries the perturbation to the curve.

use std::ops::Range;

use super::robust::{Pair, Sensitivity};
use super::{Counts, Curve};
use crate::data::{Cohort, Tally};
use crate::kernels::memory::map_values;
use crate::kernels::{accelerated, mix};
use crate::lists::{Collects, zeros};
use crate::{Result, Runtime, parallel};

/// The replicates that go through the points side by side.
const ABREAST: usize = 8;

/// Rows with the same first point, exit point and status, and the same unit if that is a cluster.
struct Atom {
    exit: u32,
    first: u32,
    status: u16,
    cluster: u32,
    weight: f64,
}

/// A number with mean 0 and variance 1 that is close to normal: the sum of four uniform ones.
#[inline(always)]
fn multiplier(stream: u64, unit: u32) -> f64 {
    let bits = mix(stream.wrapping_add(u64::from(unit).wrapping_mul(0x9E37_79B9_7F4A_7C15)));
    let pairs = (bits & 0xFFFF_0000_FFFF) + (bits >> 16 & 0xFFFF_0000_FFFF);
    let sum = (pairs & 0xFFFF_FFFF) + (pairs >> 32);
    // A small whole number in the low bits of 2^52 is that much more.
    let shift = (1_u64 << 52) as f64;
    (f64::from_bits(shift.to_bits() | sum) - shift - 2.0 * 65535.0) * (3.0_f64.sqrt() / 65536.0)
}

/// What to simulate.
pub struct Band {
    pub group: usize,
    /// The grid positions that it covers.
    pub positions: Range<u32>,
    pub replicates: usize,
    pub seed: u64,
}

fn atoms(cohort: &Cohort, counts: &Counts, group: usize) -> Result<Vec<Atom>> {
    let start = counts.points.of(group).start;
    let clustered = cohort.cluster.codes.is_some();
    let rows = cohort.active_rows().filter(|&row| cohort.stratum.of(row) == group).collect_vec();
    let exit = map_values(&rows, |_, row| (counts.exit_point(cohort, row) - start) as u32);
    let first = map_values(&rows, |_, row| (counts.first_point(cohort, row) - start) as u32);
    let status = map_values(&rows, |_, row| u32::from(cohort.status[row]));
    let cluster = map_values(&rows, |_, row| cohort.cluster.of(row) as u32);
    // The weights of one cluster add up, and those of independent rows do so in squares.
    let sizes = map_values(&rows, |_, row| {
        let weight = cohort.unit_weight(row);
        if clustered { weight } else { weight * weight }
    });
    let tally = Tally::new(&[&exit, &first, &status, &cluster], &[&sizes])?;
    let atom = |(&at, &size): (&u32, &f64)| Atom {
        exit: exit[at as usize],
        first: first[at as usize],
        status: status[at as usize] as u16,
        cluster: cluster[at as usize],
        weight: if clustered { size } else { size.sqrt() },
    };
    Ok(tally.row.iter().zip(&tally.sums[0]).map(atom).collect_vec())
}

/// For each replicate, the largest error within the band over its robust standard error.
pub fn largest_errors(
    runtime: &Runtime,
    cohort: &Cohort,
    counts: &Counts,
    curve: &Curve,
    band: &Band,
) -> Result<Vec<f64>> {
    let variance = curve.variance(runtime, cohort, counts, super::Variance::Robust)?;
    let points = counts.points.of(band.group);
    let atoms = atoms(cohort, counts, band.group)?;
    let covered = |point: usize| band.positions.contains(&counts.points.positions()[point]);
    let sensitivity = |point: usize| Sensitivity::new(counts, curve, point, points.start);
    let stop_at = |point: usize| Stop {
        drift: sensitivity(point).drift(),
        incidence: curve.incidence[point],
        scale: if covered(point) && variance[point] > 0.0 {
            variance[point].sqrt().recip()
        } else {
            0.0
        },
    };
    let clustered = cohort.cluster.codes.is_some();
    let unit = |at: usize| if clustered { atoms[at].cluster } else { at as u32 };
    let leaving = |(at, atom): (usize, &Atom)| {
        let step = curve.target.step_of(atom.status, counts.n_causes);
        let jump = sensitivity(points.start + atom.exit as usize).to(step);
        (Move { point: atom.exit, unit: unit(at), weight: atom.weight }, jump)
    };
    let joining = |(at, atom): (usize, &Atom)| Move {
        point: atom.first,
        unit: unit(at),
        weight: atom.weight,
    };
    let mut walk = Walk {
        stops: points.clone().map(stop_at).collect_vec(),
        leaving: atoms.iter().enumerate().map(leaving).collect_vec(),
        joining: atoms.iter().enumerate().map(joining).collect_vec(),
    };
    walk.joining.sort_unstable_by_key(|own| (own.point, own.unit));

    let mut errors = zeros(band.replicates);
    let length = parallel::chunk_length(errors.len().div_ceil(ABREAST), 1) * ABREAST;
    parallel::try_for_each(errors.chunks_mut(length).enumerate(), |(chunk, errors)| {
        for (first, errors) in (chunk * length..).step_by(ABREAST).zip(errors.chunks_mut(ABREAST)) {
            runtime.checkpoint()?;
            let stream = |lane| mix(mix(band.seed).wrapping_add((first + lane) as u64));
            let largest = accelerated!(walk.largest_errors(std::array::from_fn(stream)));
            errors.copy_from_slice(&largest[..errors.len()]);
        }
        Ok(())
    })?;
    Ok(errors)
}

/// A point of the curve.
struct Stop {
    drift: Pair,
    incidence: f64,
    /// One over its standard error, or 0 outside the band.
    scale: f64,
}

/// An atom as it joins or leaves those at risk.
struct Move {
    point: u32,
    unit: u32,
    weight: f64,
}

/// All in order of their points. With each that leaves comes what that adds to `α` and `γ`.
struct Walk {
    stops: Vec<Stop>,
    joining: Vec<Move>,
    leaving: Vec<(Move, Pair)>,
}

impl Walk {
    /// One replicate for each stream.
    #[inline(always)]
    fn largest_errors(&self, streams: [u64; ABREAST]) -> [f64; ABREAST] {
        let mut alpha = [0.0_f64; ABREAST];
        let mut gamma = [0.0_f64; ABREAST];
        let mut at_risk = [0.0_f64; ABREAST];
        let mut largest = [0.0_f64; ABREAST];
        let mut joining = &self.joining[..];
        let mut leaving = &self.leaving[..];
        for (point, stop) in (0..).zip(&self.stops) {
            while let [next, rest @ ..] = joining
                && next.point == point
            {
                for lane in 0..ABREAST {
                    at_risk[lane] += next.weight * multiplier(streams[lane], next.unit);
                }
                joining = rest;
            }
            for lane in 0..ABREAST {
                alpha[lane] -= at_risk[lane] * stop.drift[0];
                gamma[lane] -= at_risk[lane] * stop.drift[1];
            }
            while let [(next, jump), rest @ ..] = leaving
                && next.point == point
            {
                for lane in 0..ABREAST {
                    let weight = next.weight * multiplier(streams[lane], next.unit);
                    alpha[lane] += weight * jump[0];
                    gamma[lane] += weight * jump[1];
                    at_risk[lane] -= weight;
                }
                leaving = rest;
            }
            for lane in 0..ABREAST {
                let error = (alpha[lane] - stop.incidence * gamma[lane]).abs() * stop.scale;
                largest[lane] = if error > largest[lane] { error } else { largest[lane] };
            }
        }
        largest
    }
}
