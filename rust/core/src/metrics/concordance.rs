//! The share of comparable pairs in which the one with the earlier event has the higher risk.

use crate::censoring::CensoringModel;
use crate::data::{Buckets, CENSORED, TimeGrid};
use crate::error::require;
use crate::lists::zeros;
use crate::{Result, Runtime};

/// Which pairs count. A case is always set against those who are still event-free after it.
#[derive(Clone, Copy)]
pub struct Pairs {
    pub cause: u16,
    /// Cases count among this many grid times.
    pub count: u32,
    /// Whether a case is also set against those with a competing event no later than it.
    pub competing: bool,
}

/// Weights by rank, with their sums in logarithmic time (Fenwick's tree).
struct Ranks {
    tree: Vec<f64>,
    at: Vec<f64>,
    total: f64,
}

impl Ranks {
    fn new(size: usize) -> Self {
        Self { tree: zeros(size + 1), at: zeros(size), total: 0.0 }
    }

    fn add(&mut self, rank: usize, weight: f64) {
        self.total += weight;
        self.at[rank] += weight;
        let mut node = rank + 1;
        while node < self.tree.len() {
            self.tree[node] += weight;
            node += node & node.wrapping_neg();
        }
    }

    /// The weight below a rank, with half of that at it.
    fn below(&self, rank: usize) -> f64 {
        let mut node = rank;
        let mut sum = self.at[rank] / 2.0;
        while node > 0 {
            sum += self.tree[node];
            node &= node - 1;
        }
        sum
    }
}

/// Each member of a pair is weighted by one over its chance of being uncensored until the pair
/// can be ordered. The censoring model must have no covariates, and each of its groups costs a
/// sweep. `score` may be any values from 0 up.
pub fn concordance(
    runtime: &Runtime,
    censoring: &CensoringModel,
    score: &[f64],
    pairs: Pairs,
) -> Result<f64> {
    let cohort = censoring.cohort();
    require(score.len() == cohort.n_rows(), "each row needs a risk")?;
    let ranks = TimeGrid::new(score, 0.0)?;
    let rank = |row: usize| ranks.positions[row] as usize;
    let by_time = Buckets::new(0..cohort.n_rows(), cohort.n_times, |row| cohort.exit[row] as usize);
    let rows_at = |position: usize| by_time.get(position).iter().map(|&row| row as usize);
    let before = |row: usize, position: usize| {
        censoring.weight(row, censoring.bin_after(row, position as u32))
    };
    let mut concordant = 0.0;
    let mut comparable = 0.0;
    let mut compare = |position: usize, others: &Ranks, scale: &dyn Fn() -> f64| {
        let counted = position < pairs.count as usize && others.total > 0.0;
        for row in rows_at(position).filter(|&row| counted && cohort.status[row] == pairs.cause) {
            let weight = cohort.weight_of(row) * before(row, position) * scale();
            concordant += weight * others.below(rank(row));
            comparable += weight * others.total;
        }
    };

    for group in 0..cohort.censoring_group.count {
        runtime.checkpoint()?;
        let own = |row: &usize| cohort.censoring_group.of(*row) == group;
        let Some(member) = (0..cohort.n_rows()).find(own) else { continue };
        let mut later = Ranks::new(ranks.times.len());
        for position in (0..cohort.n_times).rev() {
            runtime.checkpoint()?;
            // Where competing events are not compared, they end follow-up as censoring does.
            let censored = |row: &usize| {
                cohort.status[*row] == CENSORED
                    || (!pairs.competing && cohort.status[*row] != pairs.cause)
            };
            rows_at(position)
                .filter(own)
                .filter(censored)
                .for_each(|row| later.add(rank(row), cohort.weight_of(row)));
            compare(position, &later, &|| before(member, position));
            rows_at(position)
                .filter(own)
                .filter(|row| !censored(row))
                .for_each(|row| later.add(rank(row), cohort.weight_of(row)));
        }
    }
    let mut earlier = Ranks::new(ranks.times.len());
    for position in (0..cohort.n_times).filter(|_| pairs.competing) {
        runtime.checkpoint()?;
        for row in
            rows_at(position).filter(|&row| ![CENSORED, pairs.cause].contains(&cohort.status[row]))
        {
            earlier.add(rank(row), cohort.weight_of(row) * before(row, position));
        }
        compare(position, &earlier, &|| 1.0);
    }
    Ok(concordant / comparable)
}
