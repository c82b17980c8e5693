//! The largest standardised error of a curve, simulated with random multipliers.
//!
//! Each replicate multiplies every independent unit's influence by its own random number. That
//! perturbs the counts, and one sweep carries the perturbation to the curve.

use std::ops::Range;

use rayon::prelude::*;

use super::robust::Sensitivity;
use super::{Counts, Curve};
use crate::data::Cohort;
use crate::lists::{Collects, CollectsInParallel, Grows};
use crate::{Result, Runtime};

/// Rows with the same first point, exit point and status, and the same unit if that is a cluster.
struct Atom {
    key: (u32, u32, u16, u32),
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

fn atoms(cohort: &Cohort, counts: &Counts, group: usize) -> Vec<Atom> {
    let (start, clustered) = (counts.points.of(group).start, cohort.cluster.codes.is_some());
    let atom = |row: usize| {
        let (first, exit) = (counts.first_point(cohort, row), counts.exit_point(cohort, row));
        let key = (
            (exit - start) as u32,
            (first - start) as u32,
            cohort.status[row],
            cohort.cluster.of(row) as u32,
        );
        Atom { key, weight: cohort.unit_weight(row) }
    };
    let rows = cohort.active_rows().filter(|&row| cohort.stratum.of(row) == group);
    let mut atoms: Vec<Atom> = rows.map(atom).collect_vec();
    atoms.par_sort_unstable_by_key(|atom| atom.key);
    atoms.dedup_by(|next, kept| {
        let same = next.key == kept.key;
        if same {
            kept.weight =
                if clustered { kept.weight + next.weight } else { kept.weight.hypot(next.weight) };
        }
        same
    });
    atoms
}

/// For each replicate, the largest error within the band over its robust standard error.
pub fn largest_errors(
    runtime: &Runtime,
    cohort: &Cohort,
    (counts, curve): (&Counts, &Curve),
    band: &Band,
) -> Result<Vec<f64>> {
    let variance = curve.variance(runtime, cohort, counts, super::Variance::Robust)?;
    let (points, atoms) = (counts.points.of(band.group), atoms(cohort, counts, band.group));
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
        for (at, &Atom { key: (exit, first, status, cluster), weight }) in atoms.iter().enumerate()
        {
            let unit = if cohort.cluster.codes.is_some() { cluster as usize } else { at };
            let (weight, exit) = (weight * multiplier(stream, unit), exit as usize);
            let jump = sensitivity[exit].to(curve.target.step_of(status, counts.n_causes));
            changes[exit][0] += weight * jump[0];
            changes[exit][1] += weight * jump[1];
            changes[first as usize][2] += weight;
            changes[exit + 1][2] -= weight;
        }
        let (mut alpha, mut gamma, mut at_risk, mut largest) = (0.0, 0.0, 0.0, 0.0_f64);
        for (at, point) in points.clone().enumerate() {
            let drift = sensitivity[at].drift();
            at_risk += changes[at][2];
            alpha += changes[at][0] - at_risk * drift[0];
            gamma += changes[at][1] - at_risk * drift[1];
            largest = largest.max((alpha - curve.incidence[point] * gamma).abs() * scale[at]);
        }
        Ok(largest)
    };
    (0..band.replicates).into_par_iter().map_init(Vec::new, replicate).try_collect_vec()
}
