//! The partial likelihood as a function of each row's scores.
//!
//! Each period of time is an ordinary proportional-hazards model of its own events, among the rows
//! that are at risk in it. Those are laid out once, so that a round of boosting costs one
//! exponential for each such row, and the sweep.

use std::borrow::Cow;
use std::ops::Range;

use crate::data::{CENSORED, Cohort, rows_where};
use crate::error::require;
use crate::kernels::{Kernels, NONE, TILE, Table, accelerated, part_length, sum, tiles};
use crate::lists::{Collects, Copies, Grows, zeros};
use crate::risk_sets::{Block, Exposure, Likelihood, RiskSets, Source, Sums, Sweep};
use crate::{Result, Runtime, parallel};

/// One model's scores.
#[derive(Clone, Copy)]
pub struct Scores<'a> {
    /// By score, then row.
    pub values: &'a [f64],
    /// By period, then score.
    pub multipliers: &'a [f64],
    pub count: usize,
}

impl Scores<'_> {
    fn multiplier(&self, period: usize, score: usize) -> f64 {
        self.multipliers[period * self.count + score]
    }

    /// Adds the log relative hazards of some rows in a period to `out`.
    #[inline(always)]
    fn add(&self, period: usize, rows: &[u32], out: &mut [f64]) {
        let by_score = self.values.chunks_exact(self.values.len() / self.count);
        for (score, values) in by_score.enumerate() {
            let multiplier = self.multiplier(period, score);
            if let Some(run) = as_run(rows) {
                out.iter_mut()
                    .zip(&values[run])
                    .for_each(|(out, value)| *out += multiplier * value);
            } else {
                let pairs = out.iter_mut().zip(rows);
                pairs.for_each(|(out, &row)| *out += multiplier * values[row as usize]);
            }
        }
    }
}

/// Ascending rows that have no gaps, which vector instructions can take.
#[inline(always)]
fn as_run(rows: &[u32]) -> Option<Range<usize>> {
    let run = *rows.first()? as usize..*rows.last()? as usize + 1;
    (run.len() == rows.len()).then_some(run)
}

/// Whether all rows have one slot, as those do who outlast a period.
#[inline(always)]
fn are_alike(slots: &[u32]) -> bool {
    slots.iter().fold(true, |all, &slot| all & (slot == slots[0]))
}

/// The rows that are in some risk set of a period, with their places there as in a [`Block`].
struct Period {
    number: usize,
    sets: RiskSets,
    /// Ascending.
    rows: Vec<u32>,
    weight: Option<Vec<f64>>,
    exit_bin: Vec<u32>,
    entry_bin: Option<Vec<u32>>,
    tie: Option<Vec<u32>>,
    cell: Option<Vec<u32>>,
    /// Those of `rows` that have the event in this period, and their weights.
    events: Vec<u32>,
    event_weights: Vec<f64>,
    /// By row: weight × relative hazard, at the latest sweep. Fresh pages would cost as much again.
    hazards: Vec<f64>,
}

/// A period at some scores.
struct Swept {
    exposure: Exposure,
    log_likelihood: f64,
}

impl Period {
    /// `part` holds the rows that `numbers` lists. Its statuses are overwritten, and `status` has
    /// the true ones.
    fn new(
        number: usize,
        positions: Range<u32>,
        likelihood: Likelihood,
        part: &mut Cohort,
        status: &[u16],
        numbers: &[u32],
    ) -> Result<Option<Self>> {
        let cause = likelihood.cause;
        // Target events of other periods must not count as censorings in Fine-Gray's weights. As
        // competing ones they do no harm: the later come too late to be kept, and the earlier are
        // left out below.
        let other = part.n_causes as u16 + 1;
        let recode = |(&status, exit): (&u16, &u32)| {
            if status == cause && !positions.contains(exit) { other } else { status }
        };
        part.status = Cow::Owned(status.iter().zip(&*part.exit).map(recode).collect_vec());
        if !part.status.contains(&cause) {
            return Ok(None);
        }
        let sets = RiskSets::new(part, likelihood)?;
        let keeps = likelihood.censoring_ties.is_some();
        let members = rows_where(part.n_rows(), |row| {
            let kept = keeps & (status[row] != CENSORED) & (status[row] != cause);
            (kept | (part.exit[row] >= positions.start)) & (part.first(row) < positions.end)
        });
        let cohort = part.take(&members);
        let no_columns = zeros(members.len() * Table::stride_for(0));
        let Block { exit_bin, entry_bin, tie, cell, .. } =
            Block::new(&sets, &cohort, Source::Packed(&no_columns, 0))?;
        let rows = members.iter().map(|&at| numbers[at as usize]).collect_vec();
        let cases = rows_where(rows.len(), |at| cohort.status[at] == cause);
        Ok(Some(Self {
            number,
            events: cases.iter().map(|&at| rows[at as usize]).collect_vec(),
            event_weights: cases.iter().map(|&at| cohort.weight_of(at as usize)).collect_vec(),
            weight: cohort.weight.map(Cow::into_owned),
            hazards: zeros(rows.len()),
            sets,
            rows,
            exit_bin,
            entry_bin,
            tie,
            cell,
        }))
    }

    fn find_hazards(&mut self, kernels: Kernels, scores: &Scores) {
        let Self { number, ref rows, ref weight, ref mut hazards, .. } = *self;
        let length = part_length(hazards.len(), parallel::threads());
        parallel::for_each(
            hazards.chunks_mut(length).zip(rows.chunks(length)),
            |(hazards, rows)| {
                for (hazards, rows) in hazards.chunks_mut(4 * TILE).zip(rows.chunks(4 * TILE)) {
                    hazards.fill(0.0);
                    accelerated!(scores.add(number, rows, hazards));
                    kernels.exp(hazards);
                }
            },
        );
        if let Some(weight) = weight {
            hazards.iter_mut().zip(weight).for_each(|(hazard, weight)| *hazard *= weight);
        }
    }

    fn sweep(&mut self, runtime: &Runtime, scores: &Scores) -> Result<Swept> {
        self.find_hazards(runtime.kernels, scores);
        let hazards = &self.hazards;
        let mut sums = Sums::zeros(&self.sets, 0);
        add_by_slot(hazards, Some(&self.exit_bin), 1.0, &mut sums.leaving.zeroth);
        add_by_slot(hazards, self.entry_bin.as_ref(), -1.0, &mut sums.leaving.zeroth);
        add_by_slot(hazards, self.tie.as_ref(), 1.0, &mut sums.tied.zeroth);
        add_by_slot(hazards, self.cell.as_ref(), 1.0, &mut sums.kept.zeroth);
        let sweep = Sweep::new(runtime, &self.sets, sums)?;
        let mut of_events = zeros(self.events.len());
        scores.add(self.number, &self.events, &mut of_events);
        let pairs = of_events.iter().zip(&self.event_weights);
        let observed: f64 = pairs.map(|(score, weight)| score * weight).sum();
        let log_likelihood = observed - sweep.log_denominator;
        Ok(Swept { exposure: sweep.exposure, log_likelihood })
    }

    /// Adds the period's part for the rows of `out`, in a score with this multiplier.
    #[inline(always)]
    fn differentiate(&self, swept: &Swept, multiplier: f64, out: &mut Slopes) {
        let first = out.first;
        let among = |rows: &[u32]| {
            let before = |end: usize| rows.partition_point(|&row| (row as usize) < end);
            before(first)..before(first + out.gradient.len())
        };
        let places = among(&self.rows);
        let cases = among(&self.events);
        let Exposure { cumulative, relief, later } = &swept.exposure;
        let mut exposures = [0.0; TILE];
        for places in tiles(places) {
            let exposures = &mut exposures[..places.len()];
            exposures.fill(0.0);
            // The last two tables end in a 0 that stands in for `NONE`.
            let links = [
                (Some(&self.exit_bin), 1.0, cumulative),
                (self.entry_bin.as_ref(), -1.0, cumulative),
                (self.tie.as_ref(), -1.0, relief),
                (self.cell.as_ref(), 1.0, later),
            ];
            for (slots, sign, table) in links {
                let Some(slots) = slots.map(|slots| &slots[places.clone()]) else { continue };
                let of = |slot: u32| sign * table[(slot as usize).min(table.len() - 1)];
                if are_alike(slots) {
                    let shared = of(slots[0]);
                    exposures.iter_mut().for_each(|total| *total += shared);
                } else {
                    exposures.iter_mut().zip(slots).for_each(|(total, &slot)| *total += of(slot));
                }
            }
            let pairs = exposures.iter().zip(&self.hazards[places.clone()]);
            let terms = pairs.map(|(exposure, hazard)| multiplier * hazard * exposure);
            out.add(&self.rows[places], multiplier, terms);
        }
        for at in cases {
            out.gradient[self.events[at] as usize - first] -= multiplier * self.event_weights[at];
        }
    }
}

/// Adds `sign` times each value to its slot, unless that is [`NONE`].
fn add_by_slot(values: &[f64], slots: Option<&Vec<u32>>, sign: f64, sums: &mut [f64]) {
    let Some(slots) = slots else { return };
    let mut add = |value: f64, slot: u32| {
        if slot != NONE {
            sums[slot as usize] += sign * value;
        }
    };
    accelerated!({
        for (values, slots) in values.chunks(32).zip(slots.chunks(32)) {
            if are_alike(slots) {
                add(sum(values), slots[0]);
            } else {
                values.iter().zip(slots).for_each(|(&value, &slot)| add(value, slot));
            }
        }
    });
}

/// Derivatives of the negative log likelihood, by row.
struct Slopes<'a> {
    /// The number of its first row.
    first: usize,
    gradient: &'a mut [f64],
    hessian: &'a mut [f64],
}

impl Slopes<'_> {
    /// `terms` are the rows' expected events times the `multiplier`.
    #[inline(always)]
    fn add(&mut self, rows: &[u32], multiplier: f64, terms: impl Iterator<Item = f64>) {
        if let Some(run) = as_run(rows) {
            let run = run.start - self.first..run.end - self.first;
            let outs = self.gradient[run.clone()].iter_mut().zip(&mut self.hessian[run]);
            for ((gradient, hessian), term) in outs.zip(terms) {
                *gradient += term;
                *hessian += multiplier * term;
            }
            return;
        }
        for (&row, term) in rows.iter().zip(terms) {
            self.gradient[row as usize - self.first] += term;
            self.hessian[row as usize - self.first] += multiplier * term;
        }
    }
}

/// Some of a cohort's rows, as the periods in which they have events.
struct Part(Vec<Period>);

impl Part {
    fn new(cohort: &Cohort, rows: &[u32], likelihood: Likelihood, starts: &[u32]) -> Result<Self> {
        let mut part = cohort.take(rows);
        let status = part.status.copy();
        let mut periods = Vec::new();
        for (number, &start) in starts.iter().enumerate() {
            let end = starts.get(number + 1).copied().unwrap_or(u32::MAX);
            let period = Period::new(number, start..end, likelihood, &mut part, &status, rows)?;
            periods.add_all(period);
        }
        Ok(Self(periods))
    }

    fn sweep(&mut self, runtime: &Runtime, scores: &Scores) -> Result<Vec<Swept>> {
        parallel::try_map(&mut self.0, |period| period.sweep(runtime, scores))
    }

    fn differentiate(&self, swept: &[Swept], scores: &Scores, score: usize, out: &mut Slopes) {
        // So many rows stay in the cache while the periods take turns.
        const LENGTH: usize = 32 * TILE;
        let pieces = out.gradient.chunks_mut(LENGTH).zip(out.hessian.chunks_mut(LENGTH));
        parallel::for_each(pieces.enumerate(), |(at, (gradient, hessian))| {
            let mut out = Slopes { first: at * LENGTH, gradient, hessian };
            for (period, swept) in self.0.iter().zip(swept) {
                let multiplier = scores.multiplier(period.number, score);
                accelerated!(period.differentiate(swept, multiplier, &mut out));
            }
        });
    }
}

/// What one round of boosting needs.
pub struct Round {
    /// By model, then row, and 0 for the rows that the model holds out: the derivative of the
    /// negative log likelihood, which is the expected less the observed events.
    pub gradient: Vec<f64>,
    /// The expected events: the second derivative if the baseline hazard is held fixed.
    pub hessian: Vec<f64>,
    /// The log likelihood of the rows that are held out, summed over the models.
    pub held_out: f64,
}

/// For each of some models: the rows that it learns from, and those that it holds out. The two
/// have separate risk sets.
pub struct Folds {
    n_rows: usize,
    n_periods: usize,
    models: Vec<[Part; 2]>,
}

impl Folds {
    /// Model `m` holds out the rows whose `fold` is `m`. `starts` has the first grid position of
    /// each period. All rows must be active, and are best by fold and then in their
    /// [`crate::data::time_order`].
    pub fn new(
        cohort: &Cohort,
        likelihood: Likelihood,
        starts: &[u32],
        fold: &[u32],
        n_models: usize,
    ) -> Result<Self> {
        cohort.validate()?;
        let n_rows = cohort.n_rows();
        require(n_rows > 0 && fold.len() == n_rows, "each row needs a fold")?;
        require((1..=n_rows).contains(&n_models), "there must be a model, and rows for it")?;
        require(starts.first() == Some(&0) && starts.is_sorted(), "periods must ascend from 0")?;
        require(cohort.active_rows().count() == n_rows, "all rows must take part")?;
        require(
            cohort.closing.is_none() && cohort.offset.is_none(),
            "closing times and offsets are not supported",
        )?;
        let models = parallel::try_map(0..n_models as u32, |model| {
            let part = |held: bool| {
                let rows = rows_where(n_rows, |row| (fold[row] == model) == held);
                Part::new(cohort, &rows, likelihood, starts)
            };
            let (learning, held) = parallel::join(|| part(false), || part(true));
            Ok([learning?, held?])
        })?;
        Ok(Self { n_rows, n_periods: starts.len(), models })
    }

    /// The derivatives in one `score`. The `values` of `scores` are those of each model in turn.
    pub fn round(&mut self, runtime: &Runtime, scores: &Scores, score: usize) -> Result<Round> {
        let size = self.models.len() * self.n_rows;
        require(
            score < scores.count
                && scores.values.len() == scores.count * size
                && scores.multipliers.len() == scores.count * self.n_periods,
            "the scores must match the models, the rows and the periods",
        )?;
        let mut gradient = zeros(size);
        let mut hessian = zeros(size);
        let outs = gradient.chunks_mut(self.n_rows).zip(hessian.chunks_mut(self.n_rows));
        let inputs = self.models.iter_mut().zip(scores.values.chunks(scores.count * self.n_rows));
        let by_model = parallel::try_map(inputs.zip(outs), |(([learning, held], values), out)| {
            let scores = Scores { values, ..*scores };
            let (swept, tested) = parallel::join(
                || learning.sweep(runtime, &scores),
                || held.sweep(runtime, &scores),
            );
            let mut out = Slopes { first: 0, gradient: out.0, hessian: out.1 };
            learning.differentiate(&swept?, &scores, score, &mut out);
            Ok(tested?.iter().map(|own| own.log_likelihood).sum::<f64>())
        })?;
        Ok(Round { gradient, hessian, held_out: by_model.iter().sum() })
    }
}
