//! Numbers at risk at any times, and the places where they are too small to estimate from.

use std::borrow::Cow;

use super::Counts;
use crate::Result;
use crate::data::{Cohort, Points};
use crate::error::require;

/// An event among so few at risk is flagged, if [`THIN_RATIO`] times as many come later.
const THIN_SIZE: f64 = 5.0;
const THIN_RATIO: f64 = 20.0;

/// By query: the total at risk, then the totals that have left so far with each status.
#[derive(Debug)]
pub struct RiskTable {
    pub width: usize,
    pub values: Vec<f64>,
}

/// Tabulates the cohort's weights at each `(group, key)`.
///
/// The key of grid position `k` is `2k + 1`, and that of the times just before it `2k`.
pub fn risk_table(cohort: &Cohort, groups: &[u32], keys: &[u32]) -> Result<RiskTable> {
    let shape = (cohort.stratum.count, 2 * cohort.n_times + 1);
    require(
        groups.len() == keys.len()
            && groups.iter().all(|&group| (group as usize) < shape.0)
            && keys.iter().all(|&key| (key as usize) < shape.1),
        "each query needs a group and a key on the grid",
    )?;
    let queries = Points::new(shape, keys.len(), |at| (true, groups[at] as usize, keys[at]));
    // Each group has one more slot, for what happens after its last query.
    let slot = |group: usize, key: u32| queries.rank(group, key) + group;
    let (n_slots, width) = (queries.n_points() + shape.0, cohort.n_causes + 2);
    let mut totals = vec![0.0; n_slots * width];
    let mut at_risk = vec![(0.0, 0_i64); n_slots];
    for row in cohort.active_rows() {
        let (group, weight) = (cohort.stratum.of(row), cohort.weight_of(row));
        let exit = 2 * cohort.exit[row] + 1;
        let status = usize::from(cohort.status[row]);
        if status <= cohort.n_causes {
            totals[slot(group, exit) * width + 1 + status] += weight;
        }
        let gone = &mut at_risk[slot(group, exit + 1)];
        *gone = (gone.0 + weight, gone.1 + 1);
        if let Some(entry) = &cohort.entry {
            let present = &mut at_risk[slot(group, entry[row] + 1)];
            *present = (present.0 - weight, present.1 - 1);
        }
    }
    for group in 0..shape.0 {
        let slots = queries.of(group).start + group..queries.of(group).end + group;
        let (mut weight, mut rows) = (0.0, 0);
        for at in slots.clone().rev() {
            rows += at_risk[at + 1].1;
            weight = if rows == 0 { 0.0 } else { weight + at_risk[at + 1].0 };
            totals[at * width] = weight;
        }
        for at in slots.skip(1) {
            (1..width).for_each(|column| {
                totals[at * width + column] += totals[(at - 1) * width + column]
            });
        }
    }
    let slots = groups.iter().zip(keys).map(|(&group, &key)| slot(group as usize, key));
    let values = slots.flat_map(|at| &totals[at * width..][..width]).copied().collect();
    Ok(RiskTable { width, values })
}

/// A place where, with delayed entry, a group has nobody or nearly nobody at risk before others
/// enter. Whatever happens there decides the rest of its curve.
#[derive(Debug, PartialEq)]
pub struct ThinStretch {
    pub group: usize,
    /// Grid positions. They differ only if nobody is at risk between them.
    pub from: u32,
    pub to: u32,
    pub at_risk: f64,
}

/// Finds the thin stretches, in order of group and time.
pub fn thin_stretches(cohort: &Cohort) -> Result<Vec<ThinStretch>> {
    let Some(entry) = &cohort.entry else { return Ok(Vec::new()) };
    let heads = |row| if cohort.is_active(row) { cohort.heads_of(row) } else { 0.0 };
    let weight =
        cohort.weight.as_ref().map(|_| Cow::Owned((0..cohort.n_rows()).map(heads).collect()));
    let counts = Counts::new(&Cohort { weight, ..cohort.clone() })?;
    let mut earliest_entry = vec![u32::MAX; counts.points.n_points()];
    for row in cohort.active_rows() {
        let earliest = &mut earliest_entry[counts.first_point(cohort, row)];
        *earliest = (entry[row] / 2).min(*earliest);
    }
    let mut found = Vec::new();
    for group in (0..counts.points.n_groups()).rev() {
        let mut most_later = 0.0_f64;
        for point in counts.points.of(group).rev().skip(1) {
            most_later = most_later.max(counts.at_risk[point + 1]);
            let (at_risk, events) = (counts.at_risk[point], counts.events[point]);
            let (from, next_entry) = (counts.points.positions()[point], earliest_entry[point + 1]);
            let continuing = counts.leaving(point, counts.n_causes as u16 + 1);
            let staying = at_risk - events - counts.leaving(point, 0) - continuing;
            if staying == 0.0 && next_entry > from {
                found.push(ThinStretch { group, from, to: next_entry, at_risk: 0.0 });
            }
            let few = at_risk <= THIN_SIZE && at_risk * THIN_RATIO <= most_later;
            if events == at_risk || (at_risk == 1.0 && continuing == 0.0) || (events > 0.0 && few) {
                found.push(ThinStretch { group, from, to: from, at_risk });
            }
        }
    }
    found.reverse();
    Ok(found)
}
