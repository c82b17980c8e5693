//! The layout of the risk sets, which is fixed while the coefficients change.
//!
//! * A *bin* is a time at which the target event occurs in a stratum. Each stratum starts with an
//!   extra bin, for the time before its first event.
//! * A *tie* is a bin with several events, under Efron's rule.
//! * A *lane* holds the competing events of a stratum that share censoring weights.
//! * A *cell* holds those of a lane that fall between the same bins and the same censoring steps.

use std::ops::Range;

use super::stays::Stays;
use crate::censoring::{CensoringTies, CensoringWeights, Segment};
use crate::data::{CENSORED, Cohort, Points, rows_where};
use crate::error::require;
use crate::kernels::{NONE, TILE, accelerated};
use crate::lists::{Grows, filled, with_room, zeroed, zeros};
use crate::solver::Size;
use crate::{Result, parallel};

/// How tied events share a risk set.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ties {
    Breslow,
    Efron,
}

/// Which partial likelihood to use.
#[derive(Clone, Copy, Debug)]
pub struct Likelihood {
    /// The status of the target event.
    pub cause: u16,
    pub ties: Ties,
    /// Given for the subdistribution hazard, absent for the cause-specific one.
    pub censoring_ties: Option<CensoringTies>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Cell {
    pub bin: u32,
    /// The first censoring step at which its rows are not at risk.
    pub step: u32,
    /// `1 / W` at the time of their event.
    pub inverse_weight: f64,
}

/// Those who stay in the risk set after a competing event.
#[derive(Debug)]
pub struct Kept {
    pub weights: CensoringWeights,
    /// By stratum and segment.
    lanes: Points,
    /// By lane and [`Self::locate`]'s key.
    keys: Points,
    pub cells: Vec<Cell>,
}

/// One lane's cells, and the bins at which they can be in the risk set.
pub struct Lane<'a> {
    pub segment: &'a Segment,
    pub segment_number: usize,
    pub cells: Range<usize>,
    /// Those cells themselves.
    pub places: &'a [Cell],
    pub bins: Range<usize>,
    weights: &'a CensoringWeights,
}

impl Lane<'_> {
    /// `W` at a bin.
    #[inline(always)]
    pub fn weight(&self, sets: &RiskSets, bin: usize) -> f64 {
        self.weights.at(self.segment, sets.position[bin])
    }

    /// Each of its bins that is among `bins`, with the last cell before it.
    #[inline(always)]
    pub fn latest_cells(
        &self,
        bins: &Range<usize>,
    ) -> impl Iterator<Item = (usize, usize)> + use<> {
        let bins = bins.start.max(self.bins.start)..bins.end.min(self.bins.end);
        let before = |bin: usize| self.places.partition_point(|cell| (cell.bin as usize) < bin);
        // Marks and their running maximum, since merging the two would mispredict at each step.
        let mut marks = zeroed(bins.len());
        let first = before(bins.start);
        for at in first..before(bins.end - 1) {
            marks[self.places[at].bin as usize + 1 - bins.start] = at as u32;
        }
        let start = self.cells.start;
        let mut latest = first.saturating_sub(1);
        bins.zip(marks).map(move |(bin, mark)| {
            latest = latest.max(mark as usize);
            (bin, start + latest)
        })
    }
}

#[derive(Debug)]
pub struct RiskSets {
    pub cause: u16,
    events: Points,
    /// By bin: its grid position, and the weight of its events.
    pub position: Vec<u32>,
    pub event_weight: Vec<f64>,
    /// By bin: its tie, or [`NONE`].
    pub tie: Vec<u32>,
    /// By tie: the number of events.
    pub tie_size: Vec<f64>,
    /// The number of target events, with a frequency weight counting as so many.
    pub n_events: f64,
    pub kept: Option<Kept>,
    /// In place of `kept`, where each row has weights of its own.
    pub stays: Option<Stays>,
}

impl RiskSets {
    /// Lays out the risk sets of a cohort whose rows are all active.
    pub fn new(cohort: &Cohort, likelihood: Likelihood) -> Result<Self> {
        let cohort = &*cohort.condensed();
        let (sets, weights) = parallel::join(
            || accelerated!(Self::of_events(cohort, likelihood)),
            || likelihood.censoring_ties.map(|ties| CensoringWeights::new(cohort, ties)),
        );
        let sets = sets?;
        let kept = weights.map(|weights| Kept::new(&sets, cohort, weights));
        Ok(Self { kept, ..sets })
    }

    #[inline(always)]
    fn of_events(cohort: &Cohort, likelihood: Likelihood) -> Result<Self> {
        let cause = likelihood.cause;

        let events = Points::new(cohort.stratum.count, cohort.n_times, cohort.n_rows(), |row| {
            (cohort.status[row] == cause, cohort.stratum.of(row), cohort.exit[row])
        });
        require(events.n_points() > 0, "the cause has no events")?;
        let mut position = with_room(events.n_points() + events.n_groups());
        for stratum in 0..events.n_groups() {
            position.add(0);
            position.add_slice(&events.positions()[events.of(stratum)]);
        }
        let n_bins = position.len();
        let mut sets = Self {
            cause,
            events,
            position,
            event_weight: zeros(n_bins),
            tie: filled(NONE, n_bins),
            tie_size: Vec::new(),
            n_events: 0.0,
            kept: None,
            stays: None,
        };
        let mut heads = zeros(n_bins);
        for row in rows_where(cohort.n_rows(), |row| cohort.status[row] == cause) {
            let row = row as usize;
            let bin = sets.last_bin(cohort.stratum.of(row), cohort.exit[row]);
            sets.event_weight[bin] += cohort.weight_of(row);
            heads[bin] += cohort.heads_of(row);
        }
        sets.n_events = heads.iter().sum();
        if likelihood.ties == Ties::Efron {
            for bin in (0..n_bins).filter(|&bin| heads[bin] > 1.0) {
                sets.tie[bin] = sets.tie_size.len() as u32;
                sets.tie_size.add(heads[bin]);
            }
        }
        Ok(sets)
    }

    pub fn n_strata(&self) -> usize {
        self.events.n_groups()
    }

    pub fn n_bins(&self) -> usize {
        self.position.len()
    }

    pub fn n_cells(&self) -> usize {
        self.kept.as_ref().map_or(0, |kept| kept.cells.len())
    }

    pub fn size(&self) -> Size {
        Size { count: self.n_events, weight: self.event_weight.iter().sum() }
    }

    /// For a tile of rows: the weight of each that is a target event, and otherwise 0.
    pub fn event_weights(&self, cohort: &Cohort, rows: Range<usize>) -> [f64; TILE] {
        let mut weights = [0.0; TILE];
        for (weight, &status) in weights.iter_mut().zip(&cohort.status[rows.clone()]) {
            *weight = f64::from(status == self.cause);
        }
        cohort.apply_weights(rows, &mut weights);
        weights
    }

    /// The weighted sum of the offset over the target events.
    pub fn event_offset(&self, cohort: &Cohort) -> f64 {
        let offsets = cohort.offset.iter().flat_map(|offset| offset.iter().enumerate());
        let events = offsets.filter(|&(row, _)| cohort.status[row] == self.cause);
        events.map(|(row, offset)| cohort.weight_of(row) * offset).sum()
    }

    /// Those of some values by bin that belong to ties.
    pub fn by_tie(&self, values: &[f64]) -> impl Iterator<Item = f64> {
        values.iter().zip(&self.tie).filter(|pair| *pair.1 != NONE).map(|pair| *pair.0)
    }

    /// A stratum's bins, the leading one included.
    #[inline(always)]
    pub fn bins(&self, stratum: usize) -> Range<usize> {
        let events = self.events.of(stratum);
        events.start + stratum..events.end + stratum + 1
    }

    /// The stratum's last bin before `position`.
    #[inline(always)]
    pub fn bin_before(&self, stratum: usize, position: u32) -> usize {
        self.events.rank(stratum, position) + stratum
    }

    /// The stratum's last bin at or before `position`.
    #[inline(always)]
    pub fn last_bin(&self, stratum: usize, position: u32) -> usize {
        self.bin_before(stratum, position + 1)
    }

    #[inline(always)]
    pub fn is_competing(&self, status: u16) -> bool {
        (status != CENSORED) & (status != self.cause)
    }

    /// The number of strata that start before `bin`, by bisection.
    fn strata_begun(&self, bin: usize) -> usize {
        let mut unknown = 0..self.n_strata();
        while !unknown.is_empty() {
            let middle = unknown.start.midpoint(unknown.end);
            if self.bins(middle).start < bin {
                unknown.start = middle + 1;
            } else {
                unknown.end = middle;
            }
        }
        unknown.start
    }

    pub fn lanes(&self) -> impl Iterator<Item = Lane<'_>> {
        self.lanes_at(&(0..self.n_bins()))
    }

    /// The lanes of the strata that have any of these bins.
    pub fn lanes_at(&self, bins: &Range<usize>) -> impl Iterator<Item = Lane<'_>> + use<'_> {
        let strata = self.strata_begun(bins.start + 1) - 1..self.strata_begun(bins.end);
        self.kept.iter().flat_map(move |kept| {
            strata.clone().flat_map(move |stratum| {
                kept.lanes.of(stratum).map(move |lane| {
                    let cells = kept.keys.of(lane);
                    let segment_number = kept.lanes.positions()[lane] as usize;
                    Lane {
                        segment: &kept.weights.segments[segment_number],
                        segment_number,
                        bins: kept.cells[cells.start].bin as usize + 1..self.bins(stratum).end,
                        places: &kept.cells[cells.clone()],
                        weights: &kept.weights,
                        cells,
                    }
                })
            })
        })
    }
}

impl Kept {
    fn new(sets: &RiskSets, cohort: &Cohort, weights: CensoringWeights) -> Self {
        let rows = rows_where(cohort.n_rows(), |row| sets.is_competing(cohort.status[row]));
        let segment_of =
            |row: usize| weights.segment_at(cohort.censoring_group.of(row), cohort.exit[row]);
        let lanes = Points::new(sets.n_strata(), weights.segments.len(), rows.len(), |item| {
            let row = rows[item] as usize;
            (true, cohort.stratum.of(row), segment_of(row) as u32)
        });
        let keys = Points::new(0, 0, 0, |_| unreachable!());
        let mut kept = Self { weights, lanes, keys, cells: Vec::new() };

        let mut places = zeroed(rows.len());
        parallel::for_each(
            places.chunks_mut(1 << 13).zip(rows.chunks(1 << 13)),
            |(places, rows)| {
                accelerated!({
                    for (place, &row) in places.iter_mut().zip(rows) {
                        *place = kept.locate(sets, cohort, row as usize);
                    }
                });
            },
        );
        let n_keys = places.iter().map(|place| place.1 as usize + 1).max().unwrap_or(0);
        kept.keys = Points::new(kept.lanes.n_points(), n_keys, rows.len(), |item| {
            (true, places[item].0 as usize, places[item].1)
        });
        kept.cells = filled(Cell::default(), kept.keys.n_points());
        accelerated!({
            for (&row, &(lane, key)) in rows.iter().zip(&places) {
                let cell = &mut kept.cells[kept.keys.rank(lane as usize, key)];
                if cell.inverse_weight == 0.0 {
                    let segment =
                        &kept.weights.segments[kept.lanes.positions()[lane as usize] as usize];
                    let exit = cohort.exit[row as usize];
                    *cell = Cell {
                        bin: sets.last_bin(cohort.stratum.of(row as usize), exit) as u32,
                        step: kept.weights.first_step_after(segment.group, exit) as u32,
                        inverse_weight: 1.0 / kept.weights.at(segment, exit),
                    };
                }
            }
        });
        kept
    }

    /// The lane of a row with a competing event, and a key that grows whenever a bin or a
    /// censoring step is passed.
    #[inline(always)]
    fn locate(&self, sets: &RiskSets, cohort: &Cohort, row: usize) -> (u32, u32) {
        let stratum = cohort.stratum.of(row);
        let exit = cohort.exit[row];
        let group = cohort.censoring_group.of(row);
        let segment = self.weights.segment_at(group, exit);
        let bins = sets.last_bin(stratum, exit) - sets.bins(stratum).start;
        let steps = self.weights.steps_taken(group, exit)
            + self.weights.first_step_after(group, exit)
            - 2 * self.weights.segments[segment].steps.start;
        (self.lanes.rank(stratum, segment as u32) as u32, (bins + steps) as u32)
    }

    /// The cell of a row with a competing event; one past the last if no cell comes as late.
    #[inline(always)]
    pub fn cell_of(&self, sets: &RiskSets, cohort: &Cohort, row: usize) -> usize {
        let (lane, key) = self.locate(sets, cohort, row);
        if self.keys.spans(lane as usize, key) {
            self.keys.rank(lane as usize, key)
        } else {
            self.cells.len()
        }
    }
}
