//! Short cuts for cohorts whose times are much tied, as days are.
//!
//! Rows are of one *kind* if they share their stratum, censoring group, exit and status. Where
//! kinds are few, what depends only on the kind is worked out once for each.

use std::borrow::Cow;
use std::ops::Range;

use super::{Cohort, Labels, Tally, rows_where};
use crate::kernels::{TILE, accelerated, parts};
use crate::lists::{Collects, filled, zeroed};
use crate::parallel;

impl Cohort<'_> {
    /// The number of possible kinds, if that is well below the number of rows.
    fn few_kinds(&self) -> Option<usize> {
        let counts = [self.stratum.count, self.censoring_group.count, self.n_times];
        let n_kinds = counts.into_iter().fold(self.n_causes + 2, usize::saturating_mul);
        (n_kinds <= self.n_rows() / 4).then_some(n_kinds)
    }

    /// Writes the kinds of some rows, given that there are few.
    #[inline(always)]
    fn kinds(&self, rows: Range<usize>, kinds: &mut [u32]) {
        let width = self.n_causes as u32 + 2;
        let ends = self.exit[rows.clone()].iter().zip(&self.status[rows.clone()]);
        for (kind, (exit, &status)) in kinds.iter_mut().zip(ends) {
            *kind = exit * width + u32::from(status);
        }
        let mut step = self.n_times as u32 * width;
        for labels in [&self.censoring_group, &self.stratum] {
            let codes = labels.codes.as_ref().map_or(&[][..], |codes| &codes[rows.clone()]);
            kinds.iter_mut().zip(codes).for_each(|(kind, code)| *kind += code * step);
            step *= labels.count as u32;
        }
    }

    /// A cohort with the same totals by kind, and a row for each if they are few. It may lack the
    /// offsets and clusters. Rows that enter late stay as they are.
    pub fn condensed(&self) -> Cow<'_, Self> {
        let Some(n_kinds) = self.few_kinds().filter(|_| self.entry.is_none()) else {
            return Cow::Borrowed(self);
        };
        let frequency = self.people.is_none() && (self.weight.is_none() || self.frequency);
        let values = self.weight.iter().chain(&self.people).map(|own| &own[..]).collect_vec();
        let Tally { row, count, sums } =
            Tally::by_table(self.n_rows(), n_kinds, &values, &|rows, kinds| {
                accelerated!(self.kinds(rows, kinds));
            });
        let weight = if self.weight.is_some() { &sums[0] } else { &count };
        let people = if self.people.is_some() { &sums[sums.len() - 1] } else { &count };

        let present = rows_where(row.len(), |kind| weight[kind] > 0.0);
        let totals =
            |totals: &[f64]| present.iter().map(|&kind| totals[kind as usize]).collect_vec().into();
        let rows = || present.iter().map(|&kind| row[kind as usize] as usize);
        let labels = |own: &Labels| Labels {
            codes: (own.count > 1)
                .then(|| rows().map(|row| own.of(row) as u32).collect_vec().into()),
            count: own.count,
        };
        Cow::Owned(Self {
            n_times: self.n_times,
            n_causes: self.n_causes,
            exit: rows().map(|row| self.exit[row]).collect_vec().into(),
            status: rows().map(|row| self.status[row]).collect_vec().into(),
            landmark: self.landmark,
            weight: Some(totals(weight)),
            frequency,
            people: (!frequency).then(|| totals(people)),
            stratum: labels(&self.stratum),
            censoring_group: labels(&self.censoring_group),
            ..Self::default()
        })
    }

    /// A number for each row.
    #[inline(always)]
    pub fn by_row(&self, number: impl Fn(usize) -> u32 + Sync) -> Vec<u32> {
        self.by_part(
            #[inline(always)]
            |first, numbers| {
                for (row, out) in (first..).zip(numbers) {
                    *out = number(row);
                }
            },
        )
    }

    /// [`Self::by_row`] for a number that depends only on the row's kind.
    #[inline(always)]
    pub fn by_kind(&self, number: impl Fn(usize) -> u32 + Sync) -> Vec<u32> {
        const UNKNOWN: u32 = u32::MAX - 1;
        let Some(n_kinds) = self.few_kinds() else { return self.by_row(number) };
        self.by_part(
            #[inline(always)]
            |first, numbers| {
                let known = &mut filled(UNKNOWN, n_kinds)[..];
                let mut kinds = [0; TILE];
                for (start, numbers) in (first..).step_by(TILE).zip(numbers.chunks_mut(TILE)) {
                    self.kinds(start..start + numbers.len(), &mut kinds);
                    for (at, (out, &kind)) in numbers.iter_mut().zip(&kinds).enumerate() {
                        let kind = kind as usize;
                        if known[kind] == UNKNOWN {
                            known[kind] = number(start + at);
                        }
                        *out = known[kind];
                    }
                }
            },
        )
    }

    /// Lets each thread fill the numbers of the rows from its first one on.
    #[inline(always)]
    fn by_part(&self, fill: impl Fn(usize, &mut [u32]) + Sync) -> Vec<u32> {
        let mut numbers = zeroed(self.n_rows());
        let length = parts(self.n_rows(), parallel::threads()).first().map_or(1, Range::len);
        parallel::for_each(numbers.chunks_mut(length).enumerate(), |(part, numbers)| {
            accelerated!(fill(part * length, numbers));
        });
        numbers
    }
}
