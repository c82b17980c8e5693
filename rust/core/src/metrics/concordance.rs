//! The share of comparable pairs in which the one with the earlier event has the higher risk.

use super::total::Total;
use crate::censoring::CensoringModel;
use crate::data::{Buckets, CENSORED, Cohort, TimeGrid};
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

/// The rows by time and by the rank of their score.
struct Sweeps<'a> {
    runtime: &'a Runtime,
    censoring: &'a CensoringModel<'a>,
    cohort: &'a Cohort<'a>,
    pairs: Pairs,
    ranks: TimeGrid,
    by_time: Buckets,
}

/// One row's pairs with some others, without its own case weight.
struct Compared {
    row: usize,
    position: usize,
    /// For others who are still event-free: a member of their censoring group.
    member: Option<usize>,
    concordant: f64,
    comparable: f64,
}

impl<'a> Sweeps<'a> {
    fn new(
        runtime: &'a Runtime,
        censoring: &'a CensoringModel<'a>,
        score: &[f64],
        pairs: Pairs,
    ) -> Result<Self> {
        let cohort = censoring.cohort();
        require(score.len() == cohort.n_rows(), "each row needs a risk")?;
        let ranks = TimeGrid::new(score, 0.0)?;
        let by_time =
            Buckets::new(0..cohort.n_rows(), cohort.n_times, |row| cohort.exit[row] as usize);
        Ok(Self { runtime, censoring, cohort, pairs, ranks, by_time })
    }

    fn rank(&self, row: usize) -> usize {
        self.ranks.positions[row] as usize
    }

    fn rows_at(&self, position: usize) -> impl Iterator<Item = usize> {
        self.by_time.get(position).iter().map(|&row| row as usize)
    }

    fn cases_at(&self, position: usize) -> impl Iterator<Item = usize> {
        let counted = position < self.pairs.count as usize;
        self.rows_at(position)
            .filter(move |&row| counted && self.cohort.status[row] == self.pairs.cause)
    }

    fn competing_at(&self, position: usize) -> impl Iterator<Item = usize> {
        let others = [CENSORED, self.pairs.cause];
        self.rows_at(position).filter(move |&row| !others.contains(&self.cohort.status[row]))
    }

    /// Whether a row is still event-free after the cases that it is tied with. Where competing
    /// events are not compared, they end follow-up as censoring does.
    fn outlasts_ties(&self, row: usize) -> bool {
        let status = self.cohort.status[row];
        status == CENSORED || (!self.pairs.competing && status != self.pairs.cause)
    }

    fn bin_before(&self, row: usize, position: usize) -> usize {
        self.censoring.bin_after(row, position as u32)
    }

    /// One over a row's chance of being uncensored just before a position.
    fn before(&self, row: usize, position: usize) -> f64 {
        self.censoring.weight(row, self.bin_before(row, position))
    }

    /// Each censoring group that has rows, with one of them.
    fn groups(&self) -> impl Iterator<Item = (usize, usize)> {
        let groups = &self.cohort.censoring_group;
        let member = |group: usize| (0..self.cohort.n_rows()).find(|&row| groups.of(row) == group);
        (0..groups.count).filter_map(move |group| Some((group, member(group)?)))
    }

    /// Shows `visit` each case's pairs: with each group's event-free, and with the competing events.
    fn of_cases(&self, visit: &mut dyn FnMut(Compared)) -> Result<()> {
        let cohort = self.cohort;
        let mut compare = |position: usize, others: &Ranks, member: Option<usize>| {
            for row in self.cases_at(position).filter(|_| others.total > 0.0) {
                let theirs = member.map_or(1.0, |member| self.before(member, position));
                let weight = self.before(row, position) * theirs;
                let concordant = weight * others.below(self.rank(row));
                visit(Compared {
                    row,
                    position,
                    member,
                    concordant,
                    comparable: weight * others.total,
                });
            }
        };
        for (group, member) in self.groups() {
            let mut later = Ranks::new(self.ranks.times.len());
            for position in (0..cohort.n_times).rev() {
                self.runtime.checkpoint()?;
                let own = || {
                    self.rows_at(position).filter(|&row| cohort.censoring_group.of(row) == group)
                };
                for row in own().filter(|&row| self.outlasts_ties(row)) {
                    later.add(self.rank(row), cohort.weight_of(row));
                }
                compare(position, &later, Some(member));
                for row in own().filter(|&row| !self.outlasts_ties(row)) {
                    later.add(self.rank(row), cohort.weight_of(row));
                }
            }
        }
        let mut earlier = Ranks::new(self.ranks.times.len());
        for position in (0..cohort.n_times).filter(|_| self.pairs.competing) {
            self.runtime.checkpoint()?;
            for row in self.competing_at(position) {
                earlier.add(self.rank(row), cohort.weight_of(row) * self.before(row, position));
            }
            compare(position, &earlier, None);
        }
        Ok(())
    }

    /// The same pairs from the other side: each row's with the cases, as someone who is event-free,
    /// and as someone with a competing event.
    fn of_others(&self, visit: &mut dyn FnMut(Compared)) -> Result<()> {
        let cohort = self.cohort;
        let mut compare = |row: usize, position: usize, cases: &Ranks, member: Option<usize>| {
            let weight = if member.is_some() { 1.0 } else { self.before(row, position) };
            let concordant = weight * (cases.total - cases.below(self.rank(row)));
            visit(Compared { row, position, member, concordant, comparable: weight * cases.total });
        };
        let mass = |row: usize, position: usize| cohort.weight_of(row) * self.before(row, position);
        for (group, member) in self.groups() {
            let is_own = |row: &usize| cohort.censoring_group.of(*row) == group;
            let last = (0..cohort.n_rows()).filter(is_own).map(|row| cohort.exit[row]).max();
            let mut earlier = Ranks::new(self.ranks.times.len());
            for position in 0..=last.unwrap_or(0) as usize {
                self.runtime.checkpoint()?;
                let own = || self.rows_at(position).filter(is_own);
                for row in own().filter(|&row| !self.outlasts_ties(row)) {
                    compare(row, position, &earlier, Some(member));
                }
                for row in self.cases_at(position) {
                    earlier
                        .add(self.rank(row), mass(row, position) * self.before(member, position));
                }
                for row in own().filter(|&row| self.outlasts_ties(row)) {
                    compare(row, position, &earlier, Some(member));
                }
            }
        }
        let mut later = Ranks::new(self.ranks.times.len());
        for position in (0..cohort.n_times).rev().filter(|_| self.pairs.competing) {
            self.runtime.checkpoint()?;
            self.cases_at(position).for_each(|row| later.add(self.rank(row), mass(row, position)));
            self.competing_at(position).for_each(|row| compare(row, position, &later, None));
        }
        Ok(())
    }

    /// The weight of the concordant pairs, and of all.
    fn totals(&self) -> Result<(f64, f64)> {
        let mut concordant = 0.0;
        let mut comparable = 0.0;
        self.of_cases(&mut |own| {
            concordant += self.cohort.weight_of(own.row) * own.concordant;
            comparable += self.cohort.weight_of(own.row) * own.comparable;
        })?;
        Ok((concordant, comparable))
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
    let (concordant, comparable) = Sweeps::new(runtime, censoring, score, pairs)?.totals()?;
    Ok(concordant / comparable)
}

/// [`concordance`], with its derivatives times `scale` added to `total`.
///
/// A pair moves the estimate by its weight times `(concordant - estimate) / comparable`. That weight
/// is the product of two case weights and two censoring weights, and each of the four gets the term.
pub fn differentiate_concordance(
    runtime: &Runtime,
    total: &mut Total,
    censoring: &CensoringModel,
    scale: f64,
    score: &[f64],
    pairs: Pairs,
) -> Result<f64> {
    let sweeps = Sweeps::new(runtime, censoring, score, pairs)?;
    let (concordant, comparable) = sweeps.totals()?;
    let estimate = concordant / comparable;
    if !estimate.is_finite() {
        return Ok(estimate);
    }
    // `weighted` are the rows whose censoring weights at that position all these pairs have.
    let mut add = |own: &Compared, weighted: [Option<usize>; 2]| {
        let slope = scale * (own.concordant - estimate * own.comparable) / comparable;
        total.own[own.row] += slope;
        for row in weighted.into_iter().flatten() {
            let size = sweeps.cohort.weight_of(own.row) * slope;
            total.record(censoring, row, sweeps.bin_before(row, own.position), size);
        }
    };
    sweeps.of_cases(&mut |own| add(&own, [Some(own.row), own.member]))?;
    sweeps.of_others(&mut |own| add(&own, [own.member.is_none().then_some(own.row), None]))?;
    Ok(estimate)
}
