//! Shapley values of a tree, in which a feature that is not known sends a row both ways, in
//! proportion to the training rows that went each way.
//!
//! A leaf of value `v` has a game of its own among the features on its path. With `z` the share of
//! training rows that pass a feature's splits, and `o` 1 if this row does and otherwise 0, a set of
//! known features is worth `v Π o Π z`, over those in it and the others. Feature `i` then gets
//! `v (o_i - z_i) ∫ Π (z (1 - t) + o t) dt`, over the other features and `t` from 0 to 1. That
//! depends on the row only through its `o`, so rows that agree in those share the work.

use super::Trees;
use super::trees::MAX_DEPTH;
use crate::kernels::NONE;
use crate::lists::{Collects, Copies, Grows, filled, zeroed, zeros};

/// The way from the root to a node.
struct Path {
    node: usize,
    /// Each feature that is split on, with its `z`.
    features: Vec<(usize, f64)>,
    /// By row: bit `i` is set unless the row passes all splits on the path's `i`-th feature.
    failures: Vec<u32>,
}

impl Trees<'_> {
    /// Adds a tree's Shapley values to `out`. Both it and `rows` have rows that are `width` long.
    pub(super) fn add_shapley(&self, tree: usize, rows: &[f64], width: usize, out: &mut [f64]) {
        let root = self.nodes(tree).start;
        let mut waiting = Vec::new();
        waiting.add(Path {
            node: root,
            features: Vec::new(),
            failures: zeroed(rows.len() / width),
        });
        while let Some(path) = waiting.pop() {
            let node = path.node;
            if self.feature[node] == NONE {
                add_leaf(&path, self.value[node], width, out);
                continue;
            }
            let feature = self.feature[node] as usize;
            let known = path.features.iter().position(|own| own.0 == feature);
            let place = known.unwrap_or(path.features.len());
            let values = rows[feature..].iter().step_by(width);
            let lefts = values.map(|&value| self.goes_left(node, value)).collect_vec();
            let children = [self.left[node], self.right[node]].map(|child| root + child as usize);
            let total = self.cover[children[0]] + self.cover[children[1]];
            for (child, is_left) in children.into_iter().zip([true, false]) {
                let mut features = path.features.copy();
                features.resize_to(features.len().max(place + 1), (feature, 1.0));
                features[place].1 *= self.cover[child] / total;
                let pairs = path.failures.iter().zip(&lefts);
                let failures = pairs.map(|(own, &left)| own | u32::from(left != is_left) << place);
                waiting.add(Path { node: child, features, failures: failures.collect_vec() });
            }
        }
    }
}

fn add_leaf(path: &Path, value: f64, width: usize, out: &mut [f64]) {
    let count = path.features.len();
    // Where there are more patterns than rows, they take turns in the slots.
    let n_slots = path.failures.len().next_power_of_two().min(1 << count.min(20));
    let mut patterns = filled(None, n_slots);
    let mut shares = zeros(n_slots * count);
    for (&failures, out) in path.failures.iter().zip(out.chunks_exact_mut(width)) {
        let slot = failures as usize & (n_slots - 1);
        let shares = &mut shares[slot * count..][..count];
        if patterns[slot] != Some(failures) {
            patterns[slot] = Some(failures);
            for (place, share) in shares.iter_mut().enumerate() {
                *share = value * share_of(&path.features, failures, place);
            }
        }
        path.features.iter().zip(shares).for_each(|(own, share)| out[own.0] += *share);
    }
}

/// The Shapley value of the feature at `place`, for a leaf of value 1.
fn share_of(features: &[(usize, f64)], failures: u32, place: usize) -> f64 {
    let passes = |at: usize| f64::from(failures >> at & 1 == 0);
    // The product in Bernstein's basis, in which the integral is the mean of the coefficients.
    let mut coefficients = [0.0; MAX_DEPTH + 1];
    coefficients[0] = 1.0;
    let mut degree = 0;
    for (at, &(_, share)) in features.iter().enumerate().filter(|own| own.0 != place) {
        degree += 1;
        for power in (0..=degree).rev() {
            let below = if power > 0 { coefficients[power - 1] } else { 0.0 };
            let rising = power as f64 / degree as f64;
            coefficients[power] =
                (1.0 - rising) * share * coefficients[power] + rising * passes(at) * below;
        }
    }
    let integral = coefficients[..=degree].iter().sum::<f64>() / (degree + 1) as f64;
    (passes(place) - features[place].1) * integral
}
