//! The ROC curve, and the area under it.

use super::total::Total;
use super::{CASE, Horizon};
use crate::data::{Ladder, TimeGrid};
use crate::error::require;
use crate::kernels::TILE;
use crate::lists::{Grows, zeroed, zeros};
use crate::{Result, parallel};

pub struct Roc {
    /// The distinct risks, in ascending order.
    pub risks: Vec<f64>,
    /// For each: the shares of the cohort that are cases, and controls, at or above it.
    pub shares: Vec<[f64; 2]>,
}

pub fn roc(horizon: &Horizon, risk: &[f64], controls: u8) -> Result<Roc> {
    require(risk.len() == horizon.cohort().n_rows(), "each row needs a risk")?;
    let grid = TimeGrid::new(risk, 0.0)?;
    let size = horizon.total_weight;
    let mut shares = zeroed::<[f64; 2]>(grid.times.len());
    horizon.see(0..risk.len(), |seen| {
        let counted = seen.among(CASE | controls);
        for (at, &position) in grid.positions[seen.rows.clone()].iter().enumerate() {
            shares[position as usize][usize::from(seen.state[at] != CASE)] +=
                seen.mass()[at] * counted[at];
        }
    });
    let mut above = [0.0; 2];
    for own in shares.iter_mut().rev() {
        above = [above[0] + own[0] / size, above[1] + own[1] / size];
        *own = above;
    }
    Ok(Roc { risks: grid.times, shares })
}

/// The distinct risks of the cases.
fn case_risks(horizon: &Horizon, risk: &[f64]) -> Result<Vec<f64>> {
    let cohort = horizon.cohort();
    let mut risks = Vec::new();
    let mut found = [0.0; TILE];
    let ends = cohort.exit.chunks(TILE).zip(cohort.status.chunks(TILE));
    for (risk, (exit, status)) in risk.chunks(TILE).zip(ends) {
        let mut count = 0;
        for (&risk, (&exit, &status)) in risk.iter().zip(exit.iter().zip(status)) {
            found[count % TILE] = risk + 0.0;
            count += usize::from((exit < horizon.count()) & (status == horizon.cause));
        }
        risks.add_slice(&found[..count]);
    }
    require(risks.iter().all(|risk| *risk >= 0.0), "risks must not be negative")?;
    risks.sort_unstable_by_key(|risk| risk.to_bits());
    risks.dedup();
    Ok(risks)
}

/// Only the cases are sorted. Each of their risks has three *slots*: for the controls between it
/// and the risk before, for the controls at it, and for its cases.
///
/// Each pass looks things up in one table only, since two together outgrow the caches.
pub fn auc(
    total: &mut Total,
    horizon: &Horizon,
    scale: f64,
    risk: &[f64],
    controls: u8,
) -> Result<f64> {
    let rungs = case_risks(horizon, risk)?;
    let ladder = Ladder::new(&rungs);
    let size = rungs.len() + 1;
    let mut slots = zeroed(risk.len());
    parallel::for_each(
        slots.chunks_mut(256 * TILE).zip(risk.chunks(256 * TILE)),
        |(places, risk)| {
            ladder.place(risk, places);
        },
    );
    let mut table = zeros(3 * size);
    horizon.see(
        0..risk.len(),
        #[inline(always)]
        |seen| {
            let slots = &mut slots[seen.rows.clone()];
            let table = &mut table[..];
            for (slot, &state) in slots.iter_mut().zip(&seen.state) {
                *slot = *slot / 2 + (*slot % 2 + u32::from(state == CASE)) * size as u32;
            }
            for ((&slot, mass), counted) in
                slots.iter().zip(seen.mass()).zip(&seen.among(CASE | controls))
            {
                table[slot as usize] += mass * counted;
            }
        },
    );
    let (between, rest) = table.split_at_mut(size);
    let (tied, own) = rest.split_at_mut(size);
    // Each mass gives way to that of the other class below it, with half of any at it.
    let mut cases = 0.0;
    let mut others = 0.0;
    let mut pairs = 0.0;
    for ((between, tied), own) in between.iter_mut().zip(tied).zip(own) {
        let cases_before = cases;
        let cases_below = cases + *own / 2.0;
        let others_below = others + *between + *tied / 2.0;
        cases += *own;
        others = others + *between + *tied;
        pairs += *own * others_below;
        *between = cases_before;
        *tied = cases_below;
        *own = others_below;
    }
    let estimate = pairs / (cases * others);
    let per_pair = 1.0 / (cases * others);
    if estimate.is_finite() {
        let (of_controls, of_cases) = table.split_at_mut(2 * size);
        of_controls
            .iter_mut()
            .for_each(|below| *below = (cases * (1.0 - estimate) - *below) * per_pair);
        of_cases.iter_mut().for_each(|below| *below = (*below - others * estimate) * per_pair);
        let derivatives = &table[..];
        total.differentiate(
            horizon,
            scale,
            #[inline(always)]
            |seen, out| {
                let counted = seen.among(CASE | controls);
                for ((out, &slot), counted) in
                    out.iter_mut().zip(&slots[seen.rows.clone()]).zip(&counted)
                {
                    *out = derivatives[slot as usize] * counted;
                }
            },
        );
    }
    Ok(estimate)
}
