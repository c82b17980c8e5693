//! Who is at risk at each point, and how they leave.

use super::compensated::Compensated;
use crate::data::{Cohort, Points};
use crate::error::require;
use crate::kernels::memory::claim_pages;
use crate::kernels::tally;
use crate::lists::{zeroed, zeros};
use crate::{Result, parallel};

/// Points × statuses may not exceed this: 16 GB of counts.
const MOST_CELLS: usize = 1 << 31;

/// Weighted totals by point.
#[derive(Debug)]
pub struct Counts {
    pub points: Points,
    pub n_causes: usize,
    pub at_risk: Vec<f64>,
    /// The weight of events of any cause. It equals `at_risk` exactly when nobody is left.
    pub events: Vec<f64>,
    /// By point, then status.
    leaving: Leaving,
}

#[derive(Debug)]
enum Leaving {
    Weights(Vec<f64>),
    /// Where hardly any times are tied, an eighth of the memory stays in cache.
    Rows(Vec<u8>),
}

impl Leaving {
    fn of(cohort: &Cohort, points: &Points) -> Self {
        let width = cohort.n_causes + 2;
        let n_rows = cohort.n_rows();
        // A row that takes no part adds 0, possibly at the spare point after the last.
        let n_cells = (points.n_points() + 1) * width;
        if cohort.weight.is_none() && cohort.landmark == 0 && 2 * points.n_points() > n_rows {
            let cells = cohort.by_row(
                #[inline(always)]
                |row| Self::cell(cohort, points, row) as u32,
            );
            let mut counts = zeroed::<u8>(n_cells);
            let mut overflows = false;
            for cell in cells {
                let count = &mut counts[cell as usize];
                overflows |= *count == u8::MAX;
                *count = count.wrapping_add(1);
            }
            if !overflows {
                return Self::Rows(counts);
            }
        }
        Self::Weights(tally(
            n_rows,
            n_cells,
            #[inline(always)]
            |row| (Self::cell(cohort, points, row), cohort.active_weight(row)),
        ))
    }

    #[inline(always)]
    fn cell(cohort: &Cohort, points: &Points, row: usize) -> usize {
        let point = points.rank(cohort.stratum.of(row), cohort.exit[row]);
        point * (cohort.n_causes + 2) + usize::from(cohort.status[row])
    }

    #[inline(always)]
    fn at(&self, cell: usize) -> f64 {
        match self {
            Self::Weights(weights) => weights[cell],
            Self::Rows(counts) => f64::from(counts[cell]),
        }
    }
}

impl Counts {
    pub fn new(cohort: &Cohort) -> Result<Self> {
        let cohort = &*cohort.condensed();
        let groups = &cohort.stratum;
        let points = Points::new(groups.count, cohort.n_times, cohort.n_rows(), |row| {
            (cohort.is_active(row), groups.of(row), cohort.exit[row])
        });
        Self::at(cohort, points)
    }

    /// With a point just before each entry too, so that the number at risk at any time is that at
    /// the next point. A point may then have nobody at risk.
    pub fn at_entries_too(cohort: &Cohort) -> Result<Self> {
        if cohort.entry.is_none() {
            return Self::new(cohort);
        }
        let groups = &cohort.stratum;
        let points = Points::new(groups.count, cohort.n_times, 2 * cohort.n_rows(), |item| {
            let row = item / 2;
            let position =
                if item % 2 == 0 { cohort.exit[row] } else { cohort.first(row).saturating_sub(1) };
            (cohort.is_active(row), groups.of(row), position)
        });
        Self::at(cohort, points)
    }

    fn at(cohort: &Cohort, points: Points) -> Result<Self> {
        let groups = &cohort.stratum;
        let n_points = points.n_points();
        let width = cohort.n_causes + 2;
        require(n_points * width <= MOST_CELLS, "too many causes for so many distinct times")?;
        let leaving = Leaving::of(cohort, &points);
        let mut at_risk = zeros(n_points);
        let mut events = zeros(n_points);
        parallel::for_each([&mut at_risk, &mut events], |values| claim_pages(values));
        let mut counts = Self { points, n_causes: cohort.n_causes, at_risk, events, leaving };
        let late = cohort.entry.as_ref().map_or(0, |entry| entry.len());
        let spare = if late > 0 { n_points + 1 } else { 0 };
        let joining = tally(
            late,
            spare,
            #[inline(always)]
            |row| (counts.first_point(cohort, row), cohort.active_weight(row)),
        );
        // Sums of sampling weights round, so only a count of rows tells when nobody is left.
        let rounding = late > 0 && cohort.weight.is_some() && !cohort.frequency;
        let net_rows = tally(
            2 * late * usize::from(rounding),
            spare * usize::from(rounding),
            #[inline(always)]
            |item| {
                let row = item / 2;
                let sign = if item % 2 == 0 { 1.0 } else { -1.0 };
                let point = if sign > 0.0 {
                    counts.exit_point(cohort, row)
                } else {
                    counts.first_point(cohort, row)
                };
                (point, if cohort.is_active(row) { sign } else { 0.0 })
            },
        );
        for group in 0..groups.count {
            let mut staying = Compensated::default();
            let mut rows = 0.0;
            for point in counts.points.of(group).rev() {
                let leaving = |status: usize| counts.leaving.at(point * width + status);
                let events: f64 = (1..width - 1).map(leaving).sum();
                let others = leaving(0) + leaving(width - 1);
                counts.events[point] = events;
                counts.at_risk[point] = events + (others + staying.value().max(0.0));
                staying.add(events + others);
                staying.add(-joining.get(point).unwrap_or(&0.0));
                rows += net_rows.get(point).unwrap_or(&0.0);
                if rounding && rows == 0.0 {
                    staying = Compensated::default();
                }
            }
        }
        Ok(counts)
    }

    /// The weight that leaves at a point with a status.
    #[inline(always)]
    pub fn leaving(&self, point: usize, status: u16) -> f64 {
        self.leaving.at(point * (self.n_causes + 2) + usize::from(status))
    }

    /// The first point at which an active row is at risk.
    #[inline(always)]
    pub fn first_point(&self, cohort: &Cohort, row: usize) -> usize {
        self.points.rank(cohort.stratum.of(row), cohort.first(row))
    }

    /// The point at which an active row leaves.
    #[inline(always)]
    pub fn exit_point(&self, cohort: &Cohort, row: usize) -> usize {
        self.points.rank(cohort.stratum.of(row), cohort.exit[row])
    }
}
