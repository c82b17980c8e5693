//! The largest standardised error of a curve, simulated with random multipliers.
//!
//! Each replicate multiplies every independent unit's influence by its own random number. That
//! perturbs the counts, and one sweep carries the perturbation to the curve.

use std::ops::Range;

use super::robust::Sensitivity;
use super::{Counts, Curve};
use crate::data::{Cohort, Tally};
use crate::kernels::memory::map_values;
use crate::lists::{Collects, Grows, zeros};
use crate::{Result, Runtime, parallel};

/// Rows with the same first point, exit point and status, and the same unit if that is a cluster.
struct Atom {
    exit: u32,
    first: u32,
    status: u16,
    cluster: u32,
    weight: f64,
}

/// A number with mean 0 and variance 1 that is close to normal: the sum of four uniform ones.
fn multiplier(stream: u64, unit: usize) -> f64 {
    let bits = mix(stream.wrapping_add((unit as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15)));
    let sum: u64 = (0..4).map(|part| (bits >> (16 * part)) & 0xFFFF).sum();
    (sum as f64 - 2.0 * 65535.0) * (3.0_f64.sqrt() / 65536.0)
}

/// The finaliser of the `SplitMix64` generator.
fn mix(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    bits ^ (bits >> 31)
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
    let scale: Vec<f64> = points
        .clone()
        .map(|point| {
            if covered(point) && variance[point] > 0.0 {
                variance[point].sqrt().recip()
            } else {
                0.0
            }
        })
        .collect_vec();
    let sensitivity: Vec<Sensitivity> = points
        .clone()
        .map(|point| Sensitivity::new(counts, curve, point, points.start))
        .collect_vec();

    let replicate = |changes: &mut Vec<[f64; 3]>, replicate: usize| {
        runtime.checkpoint()?;
        let stream = mix(mix(band.seed).wrapping_add(replicate as u64));
        // By point: what leaving adds to `α` and `γ`, and the change in the weight at risk.
        changes.clear();
        changes.resize_to(points.len() + 1, [0.0; 3]);
        for (at, &Atom { exit, first, status, cluster, weight }) in atoms.iter().enumerate() {
            let unit = if cohort.cluster.codes.is_some() { cluster as usize } else { at };
            let weight = weight * multiplier(stream, unit);
            let exit = exit as usize;
            let jump = sensitivity[exit].to(curve.target.step_of(status, counts.n_causes));
            changes[exit][0] += weight * jump[0];
            changes[exit][1] += weight * jump[1];
            changes[first as usize][2] += weight;
            changes[exit + 1][2] -= weight;
        }
        let mut alpha = 0.0;
        let mut gamma = 0.0;
        let mut at_risk = 0.0;
        let mut largest = 0.0_f64;
        for (at, point) in points.clone().enumerate() {
            let drift = sensitivity[at].drift();
            at_risk += changes[at][2];
            alpha += changes[at][0] - at_risk * drift[0];
            gamma += changes[at][1] - at_risk * drift[1];
            largest = largest.max((alpha - curve.incidence[point] * gamma).abs() * scale[at]);
        }
        Ok(largest)
    };
    let mut errors = zeros(band.replicates);
    let length = parallel::chunk_length(errors.len(), 1);
    parallel::try_for_each(errors.chunks_mut(length).enumerate(), |(chunk, errors)| {
        let mut changes = Vec::new();
        for (number, error) in (chunk * length..).zip(errors) {
            *error = replicate(&mut changes, number)?;
        }
        Ok(())
    })?;
    Ok(errors)
}
