//! Numbers at risk at any times, and the places where they are too small to estimate from.

use std::borrow::Cow;
use std::cell::LazyCell;

use super::Counts;
use crate::Result;
use crate::data::{Cohort, Points};
use crate::error::require;
use crate::kernels::tally;
use crate::lists::{Collects, Grows, filled, with_room, zeros};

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
    let cohort = &*cohort.condensed();
    let n_groups = cohort.stratum.count;
    let n_keys = 2 * cohort.n_times + 1;
    require(
        groups.len() == keys.len()
            && groups.iter().all(|&group| (group as usize) < n_groups)
            && keys.iter().all(|&key| (key as usize) < n_keys),
        "each query needs a group and a key on the grid",
    )?;
    // Totals are found before and at each key. Each group has one more slot, for what comes later.
    let cuts = Points::new(n_groups, n_keys, 2 * keys.len(), |at| {
        (true, groups[at / 2] as usize, keys[at / 2].saturating_sub(at as u32 % 2))
    })
    .indexed_for(cohort.n_rows());
    let slot = |group: usize, key: u32| cuts.rank(group, key) + group;
    let n_slots = cuts.n_points() + n_groups;
    let width = cohort.n_causes + 2;
    let mut left = tally(
        cohort.n_rows(),
        n_slots * width,
        #[inline(always)]
        |row| {
            let slot = slot(cohort.stratum.of(row), 2 * cohort.exit[row] + 1);
            (slot * width + usize::from(cohort.status[row]), cohort.active_weight(row))
        },
    );
    let entered = tally(cohort.entry.as_ref().map_or(0, |entry| entry.len()), n_slots, |row| {
        let key = cohort.entry.as_ref().map_or(0, |entry| entry[row] + 1);
        (slot(cohort.stratum.of(row), key), cohort.active_weight(row))
    });
    let mut at_risk = zeros(n_slots);
    for group in 0..n_groups {
        let slots = cuts.of(group).start + group..cuts.of(group).end + group + 1;
        let mut weight = 0.0;
        for at in slots.clone().rev() {
            weight += left[at * width..][..width].iter().sum::<f64>();
            at_risk[at] = weight.max(0.0);
            weight -= entered[at];
        }
        for cell in (slots.start + 1) * width..slots.end * width {
            left[cell] += left[cell - width];
        }
    }
    let mut values = with_room(keys.len() * width);
    for (&group, &key) in groups.iter().zip(keys) {
        let at = slot(group as usize, key);
        values.add(at_risk[at]);
        values.add_slice(&left[at * width..][..width - 1]);
    }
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
    let plain = cohort.weight.as_ref().is_none_or(|w| !cohort.frequency && !w.contains(&0.0));
    let weight = (!plain).then(|| Cow::Owned((0..cohort.n_rows()).map(heads).collect_vec()));
    let counts = Counts::new(&Cohort { weight, frequency: true, ..cohort.clone() })?;
    let earliest_entry = LazyCell::new(|| {
        let mut earliest_entry = filled(u32::MAX, counts.points.n_points());
        for row in cohort.active_rows() {
            let earliest = &mut earliest_entry[counts.first_point(cohort, row)];
            *earliest = (entry[row] / 2).min(*earliest);
        }
        earliest_entry
    });
    let mut found = Vec::new();
    for group in (0..counts.points.n_groups()).rev() {
        let mut most_later = 0.0_f64;
        for point in counts.points.of(group).rev().skip(1) {
            most_later = most_later.max(counts.at_risk[point + 1]);
            let at_risk = counts.at_risk[point];
            let events = counts.events[point];
            let from = counts.points.positions()[point];
            let continuing = counts.leaving(point, counts.n_causes as u16 + 1);
            let staying = at_risk - events - counts.leaving(point, 0) - continuing;
            if staying == 0.0 && earliest_entry[point + 1] > from {
                found.add(ThinStretch { group, from, to: earliest_entry[point + 1], at_risk: 0.0 });
            }
            let few = at_risk <= THIN_SIZE && at_risk * THIN_RATIO <= most_later;
            if events == at_risk || (at_risk == 1.0 && continuing == 0.0) || (events > 0.0 && few) {
                found.add(ThinStretch { group, from, to: from, at_risk });
            }
        }
    }
    found.reverse();
    Ok(found)
}
