//! Fitted hazards, the rows to predict for, and what is asked about them.

use std::ops::Range;

use super::Starts;
use super::crossing::Form;
use super::path::{Jumps, Path, Tally, worth};
use crate::Result;
use crate::data::{Column, Covariates, Labels};
use crate::error::require;
use crate::lists::{Collects, Copies, Grows, zeroed};

/// Fitted hazards of one or more causes.
pub struct Hazards<'a> {
    pub baselines: Vec<Jumps<'a>>,
    pub centre: &'a [f64],
    /// The last time of each period but the final one.
    pub period_ends: &'a [f64],
    /// By period, then cause, then covariate.
    pub coefficients: &'a [f64],
    pub form: Form,
}

/// The rows to predict for.
pub struct Subjects<'a> {
    pub covariates: Covariates<'a>,
    pub offset: Option<&'a [f64]>,
    pub stratum: Labels<'a>,
    /// Only [`super::predict`] and [`super::std_errors`] allow for these.
    pub starts: Option<Starts<'a>>,
}

impl Subjects<'_> {
    pub fn offset_of(&self, row: usize) -> f64 {
        self.offset.map_or(0.0, |offset| offset[row])
    }

    /// Shows `visit` some of the rows, with other covariates, which are given row by row.
    pub(super) fn with_rows<T>(
        &self,
        rows: &[usize],
        covariates: &[f64],
        columns: usize,
        visit: &mut dyn FnMut(Subjects) -> Result<T>,
    ) -> Result<T> {
        let take = |values: &[f64]| rows.iter().map(|&row| values[row]).collect_vec();
        let offset = self.offset.map(take);
        let starts = self.starts.map(|starts| (take(starts.times), starts.since));
        let codes = self.stratum.codes.as_ref();
        let codes = codes.map(|codes| rows.iter().map(|&row| codes[row]).collect_vec());
        visit(Subjects {
            covariates: Covariates::new(
                rows.len(),
                [(Column::Double(covariates), columns)].copy(),
            )?,
            offset: offset.as_deref(),
            stratum: Labels { codes: codes.map(Into::into), count: self.stratum.count },
            starts: starts.as_ref().map(|(times, since)| Starts { times, since: *since }),
        })
    }

    pub fn rows_by_stratum(&self) -> Vec<usize> {
        let mut rows = zeroed(self.stratum.count);
        (0..self.covariates.n_rows()).for_each(|row| rows[self.stratum.of(row)] += 1);
        rows
    }
}

/// What to predict.
#[derive(Clone, Copy)]
pub struct Query<'a> {
    /// The incidence of this cause; without one, event-free survival.
    pub cause: Option<usize>,
    /// Given that the row is event-free at this time.
    pub start: f64,
    /// In ascending order.
    pub times: &'a [f64],
    /// If given, an event counts the time that is left until then, and not 1. At that time, the
    /// incidence is then the restricted mean time lost.
    pub horizon: Option<f64>,
}

impl Query<'_> {
    /// What an event counts at a time.
    pub fn worth(&self, time: f64) -> f64 {
        worth(self.horizon, time)
    }
}

/// Steps that lie in one period and between two neighbouring times of the query.
#[derive(Clone)]
pub struct Leg {
    pub steps: Range<usize>,
    pub period: usize,
    /// The first time of the query that comes after them.
    pub time: usize,
}

/// The partition point of `values`, which is not before `from` and is quickest found if it is near.
fn first_failing(values: &[f64], from: usize, holds: impl Fn(f64) -> bool) -> usize {
    let near = values[from..].iter().take(4).position(|&value| !holds(value));
    from + near.unwrap_or_else(|| values[from..].partition_point(|&value| holds(value)))
}

impl Hazards<'_> {
    pub(crate) fn validate(&self, subjects: &Subjects, query: &Query) -> Result<()> {
        let n_rows = subjects.covariates.n_rows();
        let n_causes = self.baselines.len();
        let strata = &subjects.stratum;
        self.baselines.iter().try_for_each(|jumps| jumps.validate(strata.count))?;
        require(query.cause.unwrap_or(0) < n_causes, "unknown cause")?;
        require(query.times.is_sorted() && self.period_ends.is_sorted(), "times must ascend")?;
        require(
            subjects.covariates.n_columns() == self.centre.len()
                && self.coefficients.len()
                    == (self.period_ends.len() + 1) * n_causes * self.centre.len(),
            "the covariates must match the coefficients",
        )?;
        require(
            subjects.starts.is_none_or(|starts| {
                let is_time = |time: &f64| (0.0..f64::INFINITY).contains(time);
                starts.times.len() == n_rows
                    && starts.times.iter().chain(query.times).all(is_time)
                    && query.horizon.is_none()
            }),
            "each row needs one start from 0 up, and only risks can have them",
        )?;
        require(
            subjects.offset.is_none_or(|offset| offset.len() == n_rows)
                && strata.codes.as_ref().is_none_or(|codes| codes.len() == n_rows)
                && (0..n_rows).all(|row| strata.of(row) < strata.count),
            "each row needs one offset and one known stratum",
        )
    }

    /// A cause's coefficients in a period.
    #[inline(always)]
    pub(super) fn of(&self, period: usize, cause: usize) -> &[f64] {
        let columns = self.centre.len();
        &self.coefficients[(period * self.baselines.len() + cause) * columns..][..columns]
    }

    /// The columns whose coefficients are not the same in all periods.
    pub(super) fn changing_columns(&self) -> Vec<usize> {
        let columns = self.centre.len();
        let first = &self.coefficients[..self.baselines.len() * columns];
        let mut changes = zeroed::<bool>(first.len());
        for period in self.coefficients.chunks_exact(first.len().max(1)) {
            let pairs = period.iter().zip(first);
            changes.iter_mut().zip(pairs).for_each(|(any, (own, first))| *any |= own != first);
        }
        let by_cause = |column: usize| changes[column..].iter().step_by(columns);
        (0..columns).filter(|&column| by_cause(column).any(|&own| own)).collect_vec()
    }

    /// The period of a time.
    pub(super) fn period_at(&self, time: f64) -> usize {
        self.period_ends.partition_point(|&end| end < time)
    }

    pub(super) fn legs(&self, path: &Path, query: &Query) -> Vec<Leg> {
        let mut legs = Vec::new();
        let mut from = path.steps_until(query.start);
        let mut period = 0;
        for (time, &horizon) in query.times.iter().enumerate() {
            let until = path.steps_until(horizon);
            while from < until {
                period = first_failing(self.period_ends, period, |end| end < path.times[from]);
                let steps_until = |&end: &f64| first_failing(&path.times, from, |own| own <= end);
                let end = self.period_ends.get(period).map_or(until, steps_until);
                let to = end.clamp(from + 1, until);
                legs.add(Leg { steps: from..to, period, time });
                from = to;
            }
        }
        legs
    }

    pub(crate) fn tally(&self, query: &Query) -> Tally {
        Tally { form: self.form, cause: query.cause.unwrap_or(0), horizon: query.horizon }
    }
}
