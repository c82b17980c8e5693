//! The largest standardised error of a curve, simulated with random multipliers.
//!
//! Each replicate multiplies every independent unit's influence by its own random number. That
//! perturbs the counts, and one sweep carries the perturbation to the curve.

use std::ops::Range;

use super::robust::{Pair, Sensitivity};
use super::{Counts, Curve};
use crate::data::{Cohort, Tally};
use crate::kernels::memory::{map_values, prefetch};
use crate::kernels::{NONE, accelerated, mix};
use crate::lists::{Collects, Copies, Grows, filled, zeroed, zeros};
use crate::{Result, Runtime, parallel};

/// The replicates that go through the points side by side.
const ABREAST: usize = 8;
/// How many moves ahead their draws are fetched.
const AHEAD: usize = 16;
/// `√3 / 65536`.
const DRAW_SCALE: f64 = 1.732_050_807_568_877_2 / 65536.0;

/// Rows with the same first point, exit point and status, and the same unit if that is a cluster.
struct Atom {
    exit: u32,
    first: u32,
    status: u16,
    cluster: u32,
    weight: f64,
}

/// The sum of four uniform numbers less its mean, which single precision holds exactly. Times
/// [`DRAW_SCALE`] it has variance 1, and is close to normal.
#[inline(always)]
fn draw(stream: u64, unit: u32) -> f32 {
    let bits = mix(stream.wrapping_add(u64::from(unit).wrapping_mul(0x9E37_79B9_7F4A_7C15)));
    let pairs = (bits & 0xFFFF_0000_FFFF) + (bits >> 16 & 0xFFFF_0000_FFFF);
    let sum = (pairs & 0xFFFF_FFFF) + (pairs >> 32);
    (sum as i32 - 2 * 65535) as f32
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

/// The numbers of the atoms' independent units, and each atom's place among those.
fn units_of(cohort: &Cohort, atoms: &[Atom]) -> (Vec<u32>, Vec<u32>) {
    if cohort.cluster.codes.is_none() {
        let own = (0..atoms.len() as u32).collect_vec();
        return (own.copy(), own);
    }
    let mut units = Vec::new();
    let mut places = filled(NONE, cohort.cluster.count);
    let place_of = |atom: &Atom| {
        let place = &mut places[atom.cluster as usize];
        if *place == NONE {
            *place = units.len() as u32;
            units.add(atom.cluster);
        }
        *place
    };
    let by_atom = atoms.iter().map(place_of).collect_vec();
    (units, by_atom)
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
    let (units, places) = units_of(cohort, &atoms);
    let leaving = |(atom, &unit): (&Atom, &u32)| {
        let step = curve.target.step_of(atom.status, counts.n_causes);
        let jump = sensitivity(points.start + atom.exit as usize).to(step);
        (Move { point: atom.exit, unit, weight: atom.weight * DRAW_SCALE }, jump)
    };
    let joining = |(atom, &unit): (&Atom, &u32)| Move {
        point: atom.first,
        unit,
        weight: atom.weight * DRAW_SCALE,
    };
    let mut walk = Walk {
        stops: points.clone().map(stop_at).collect_vec(),
        leaving: atoms.iter().zip(&places).map(leaving).collect_vec(),
        joining: atoms.iter().zip(&places).map(joining).collect_vec(),
    };
    walk.joining.sort_unstable_by_key(|own| (own.point, own.unit));
    // The atoms of a cluster that join together are one move.
    walk.joining.dedup_by(|next, kept| {
        let is_same = (next.point, next.unit) == (kept.point, kept.unit);
        kept.weight += if is_same { next.weight } else { 0.0 };
        is_same
    });

    let mut errors = zeros(band.replicates);
    let length = parallel::chunk_length(errors.len().div_ceil(ABREAST), 1) * ABREAST;
    parallel::try_for_each(errors.chunks_mut(length).enumerate(), |(chunk, errors)| {
        let mut draws = zeroed::<[f32; ABREAST]>(units.len());
        for (first, errors) in (chunk * length..).step_by(ABREAST).zip(errors.chunks_mut(ABREAST)) {
            runtime.checkpoint()?;
            let stream = |lane| mix(mix(band.seed).wrapping_add((first + lane) as u64));
            let streams: [u64; ABREAST] = std::array::from_fn(stream);
            let largest = accelerated!({
                for (draws, &unit) in draws.iter_mut().zip(&units) {
                    for lane in 0..ABREAST {
                        draws[lane] = draw(streams[lane], unit);
                    }
                }
                walk.largest_errors(&draws)
            });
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
    /// Its place among the draws.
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
    /// One replicate for each lane of the units' draws.
    #[inline(always)]
    fn largest_errors(&self, draws: &[[f32; ABREAST]]) -> [f64; ABREAST] {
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
                if let Some(upcoming) = rest.get(AHEAD) {
                    prefetch(draws.as_ptr().wrapping_add(upcoming.unit as usize));
                }
                let own = &draws[next.unit as usize];
                for lane in 0..ABREAST {
                    at_risk[lane] += next.weight * f64::from(own[lane]);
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
                if let Some((upcoming, _)) = rest.get(AHEAD) {
                    prefetch(draws.as_ptr().wrapping_add(upcoming.unit as usize));
                }
                let own = &draws[next.unit as usize];
                for lane in 0..ABREAST {
                    let weight = next.weight * f64::from(own[lane]);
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
