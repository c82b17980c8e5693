//! Short cuts for cohorts whose times are much tied, as days are.
//!
//! Rows are of one *kind* if they share their stratum, censoring group, exit and status. Where
//! kinds are few, what depends only on the kind is worked out once for each.

use std::borrow::Cow;
use std::ops::Range;

use super::tally::Cells;
use super::{Cohort, Labels, rows_where};
use crate::kernels::{TILE, accelerated, part_length};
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
        let Cells { count, sums, .. } =
            Cells::new(self.n_rows(), n_kinds, &values, &|rows, kinds| {
                accelerated!(self.kinds(rows, kinds));
            });
        let weights = self.weight.as_ref().and(sums.first());
        let people = self.people.as_ref().and(sums.last());
        let total = |sums: Option<&Vec<f64>>, kind: usize| {
            sums.map_or(f64::from(count[kind]), |sums| sums[kind])
        };

        let kinds = rows_where(n_kinds, |kind| total(weights, kind) > 0.0);
        let totals =
            |sums| kinds.iter().map(|&kind| total(sums, kind as usize)).collect_vec().into();
        let digits = |step: usize, count: usize| {
            kinds.iter().map(move |&kind| kind / step as u32 % count as u32)
        };
        let labels = |step: usize, count: usize| Labels {
            codes: (count > 1).then(|| digits(step, count).collect_vec().into()),
            count,
        };
        let width = self.n_causes + 2;
        let groups = self.censoring_group.count;
        Cow::Owned(Self {
            n_times: self.n_times,
            n_causes: self.n_causes,
            exit: digits(width, self.n_times).collect_vec().into(),
            status: digits(1, width).map(|status| status as u16).collect_vec().into(),
            landmark: self.landmark,
            weight: Some(totals(weights)),
            frequency,
            people: (!frequency).then(|| totals(people)),
            stratum: labels(width * self.n_times * groups, self.stratum.count),
            censoring_group: labels(width * self.n_times, groups),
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
        let length = part_length(self.n_rows(), parallel::threads());
        parallel::for_each(numbers.chunks_mut(length).enumerate(), |(part, numbers)| {
            accelerated!(fill(part * length, numbers));
        });
        numbers
    }
}
