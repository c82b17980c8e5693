//! Sorts the competing events into lanes.

use std::ops::Range;

use super::{Family, Lane, Stay, Stays};
use crate::censoring::GroupedHazard;
use crate::data::{Buckets, Cohort, rows_where};
use crate::error::require;
use crate::kernels::Nodes;
use crate::kernels::memory::map_values;
use crate::kernels::{Kernels, NONE, accelerated, for_each_tile};
use crate::lists::{Collects, Copies, Grows, filled, with_room, zeros};
use crate::risk_sets::RiskSets;
use crate::{Result, Runtime, parallel};

/// What no weight may be off by.
const TOLERANCE: f64 = 1e-8;
/// The widest range of `log c` that shares nodes.
const PANEL: f64 = 3.0;
/// A lane takes no row whose factors would pass the exponential of this.
const LARGEST_EXPONENT: f64 = 300.0;
/// A lane ends where all its weights are below the exponential of minus this.
const NEGLIGIBLE_EXPONENT: f64 = 40.0;

impl Stays {
    /// Rows in [`crate::data::time_order`] give the fewest lanes.
    pub fn new(
        runtime: &Runtime,
        sets: &RiskSets,
        cohort: &Cohort,
        censoring: &GroupedHazard,
    ) -> Result<Self> {
        let groups = &cohort.censoring_group;
        let rows = rows_where(cohort.n_rows(), |row| sets.is_competing(cohort.status[row]));
        let mut stays =
            map_values(&rows, |_, row| Stay::new(sets, cohort, censoring, row as usize));
        stays.retain(|stay| stay.after < stay.last);
        require(
            stays.iter().all(|stay| stay.log_rate.abs() < 700.0),
            "censoring weights overflow",
        )?;

        let (low, high) = log_range(&stays);
        let n_panels = ((high - low) / PANEL).ceil().max(1.0) as usize;
        let family_of = |stay: &Stay| {
            let panel = ((stay.log_rate - low) / (high - low) * n_panels as f64) as usize;
            panel.min(n_panels - 1) * groups.count + groups.of(stay.row as usize)
        };
        if n_panels * groups.count > 1 {
            let n_families = n_panels * groups.count;
            let order = Buckets::new(0..stays.len(), n_families, |at| family_of(&stays[at]));
            stays = order.into_rows().iter().map(|&at| stays[at as usize]).collect_vec();
        }

        // Where stays far outnumber bins, a family is cut into a part for each thread.
        let most = stays.len().div_ceil(runtime.threads()).max(8 * sets.n_bins()).max(1 << 12);
        let mut parts = Vec::new();
        let mut first = 0;
        while first < stays.len() {
            let family = family_of(&stays[first]);
            let end = first + stays[first..].partition_point(|stay| family_of(stay) == family);
            let range = log_range(&stays[first..end]);
            parts.add_all(
                (first..end).step_by(most).map(|start| (start..end.min(start + most), range)),
            );
            first = end;
        }
        let layout = Layout { kernels: runtime.kernels, sets, cohort, censoring, stays: &stays };
        let families = parallel::map(parts, |(part, (low, high))| layout.family(part, low, high));
        let mut of_row = filled(NONE, cohort.n_rows());
        stays.iter().zip(0..).for_each(|(stay, at)| of_row[stay.row as usize] = at);
        Ok(Self {
            list: stays,
            families,
            cumulative: censoring.cumulative.copy(),
            of_row,
            expanded: None,
        })
    }
}

fn log_range(stays: &[Stay]) -> (f64, f64) {
    let first = stays.first().map_or(0.0, |stay| stay.log_rate);
    let widen =
        |(low, high): (f64, f64), stay: &Stay| (low.min(stay.log_rate), high.max(stay.log_rate));
    stays.iter().fold((first, first), widen)
}

impl Stay {
    #[inline(always)]
    fn new(sets: &RiskSets, cohort: &Cohort, censoring: &GroupedHazard, row: usize) -> Self {
        let stratum = cohort.stratum.of(row);
        let step = censoring.bin_before(cohort.censoring_group.of(row), cohort.exit[row]);
        Self {
            row: row as u32,
            after: sets.last_bin(stratum, cohort.exit[row]) as u32,
            last: sets.bin_before(stratum, cohort.closing_count(row)) as u32,
            step: step as u32,
            log_rate: if censoring.columns() == 0 { 0.0 } else { censoring.relative(row).ln() },
        }
    }
}

/// All stays, with what is needed to lay out their families.
struct Layout<'a> {
    kernels: Kernels,
    sets: &'a RiskSets,
    cohort: &'a Cohort<'a>,
    censoring: &'a GroupedHazard<'a>,
    stays: &'a [Stay],
}

impl Layout<'_> {
    /// The stays of `part` must share a censoring group, and have `log c` from `low` to `high`.
    fn family(&self, part: Range<usize>, low: f64, high: f64) -> Family {
        let Self { kernels, sets, cohort, censoring, .. } = *self;
        let first = part.start;
        let members = &self.stays[part.clone()];
        let mut family = Family {
            group: cohort.censoring_group.of(members[0].row as usize),
            nodes: Nodes::new(low, high, TOLERANCE),
            stays: part,
            factors: Vec::new(),
            lanes: Vec::new(),
            leaving: Vec::new(),
            bin_steps: Vec::new(),
        };
        let level = |stay: &Stay| censoring.cumulative[stay.step as usize];
        let stratum = |stay: &Stay| cohort.stratum.of(stay.row as usize);
        let widest = LARGEST_EXPONENT / high.exp();
        let mut distances = with_room(members.len());
        while let [opening, rest @ ..] = &members[distances.len()..] {
            let follows = |(before, stay): &(&Stay, &Stay)| {
                stratum(stay) == stratum(opening)
                    && (before.after <= stay.after) & (before.step <= stay.step)
                    && level(stay) - level(opening) <= widest
            };
            let start = distances.len();
            let count = 1 + members[start..].iter().zip(rest).take_while(follows).count();
            let own = &members[start..start + count];
            distances.add_all(own.iter().map(|stay| level(stay) - level(opening)));
            let reach = level(&own[count - 1]) + NEGLIGIBLE_EXPONENT / low.exp();
            family.add_lane(sets, censoring, own, first + start, reach);
        }

        let nodes = &family.nodes;
        let mut factors = zeros(members.len() * nodes.len());
        for_each_tile(&mut factors, nodes.len(), 32, |stays, factors| {
            accelerated!({
                let rows = factors.chunks_exact_mut(nodes.len()).zip(&distances[stays.clone()]);
                for (row, distance) in rows {
                    row.iter_mut().zip(&nodes.rates).for_each(|(out, rate)| *out = rate * distance);
                }
                kernels.exp(factors);
                let rows = factors.chunks_exact_mut(nodes.len()).zip(&members[stays]);
                rows.for_each(|(row, stay)| nodes.share_out(stay.log_rate, row));
            });
        });
        family.factors = factors;
        family
    }
}

impl Family {
    /// The lane ends with the last bin at which the cumulative hazard of censoring is within `reach`.
    fn add_lane(
        &mut self,
        sets: &RiskSets,
        censoring: &GroupedHazard,
        stays: &[Stay],
        first: usize,
        reach: f64,
    ) {
        let start = stays[0].after as usize + 1;
        let last = stays.iter().map(|stay| stay.last as usize).fold(0, usize::max);
        let first_step = self.bin_steps.len();
        let steps = (start..=last).map(|bin| censoring.bin_before(self.group, sets.position[bin]));
        let within = steps.take_while(|&step| censoring.cumulative[step] <= reach);
        self.bin_steps.add_all(within.map(|step| step as u32));
        let bins = start..start + self.bin_steps.len() - first_step;

        let joining = stays.partition_point(|stay| stay.after as usize + 1 < bins.end);
        let tabulated = self.nodes.len() == 1 && 4 * bins.len() <= joining;
        let walked = if tabulated { 0 } else { joining };
        let early = (0..walked).filter(|&at| stays[at].last as usize + 1 < bins.end);
        let by_last = Buckets::new(early, bins.len(), |at| stays[at].last as usize - start);
        let first_leaving = self.leaving.len();
        let leaving = by_last.into_rows().into_iter();
        self.leaving.add_all(leaving.map(|at| (first as u32 + at, stays[at as usize].last)));
        self.lanes.add(Lane {
            joining: first..first + joining,
            leaving: first_leaving..self.leaving.len(),
            bins,
            first_step,
            tabulated,
            origin: censoring.cumulative[stays[0].step as usize],
        });
    }
}
