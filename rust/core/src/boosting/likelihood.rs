//! The partial likelihood as a function of each row's scores.
//!
//! Each period of time is an ordinary proportional-hazards model of its own events, among the rows
//! that are at risk in it. Those are laid out once, so that a round of boosting costs one
//! exponential for each such row, and the sweep.

use std::borrow::Cow;
use std::ops::Range;

use crate::data::{CENSORED, Cohort, rows_where};
use crate::error::require;
use crate::kernels::{Kernels, NONE, TILE, Table, accelerated, part_length};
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
            let pairs = out.iter_mut().zip(rows);
            pairs.for_each(|(out, &row)| *out += multiplier * values[row as usize]);
        }
    }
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
}

/// A period at some scores.
struct Swept {
    /// By the period's rows: weight × relative hazard.
    hazards: Vec<f64>,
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
            sets,
            rows,
            exit_bin,
            entry_bin,
            tie,
            cell,
        }))
    }

    fn hazards(&self, kernels: Kernels, scores: &Scores) -> Vec<f64> {
        let mut hazards = zeros(self.rows.len());
        let length = part_length(hazards.len(), parallel::threads());
        let parts = hazards.chunks_mut(length).zip(self.rows.chunks(length));
        parallel::for_each(parts, |(hazards, rows)| {
            for (hazards, rows) in hazards.chunks_mut(4 * TILE).zip(rows.chunks(4 * TILE)) {
                accelerated!(scores.add(self.number, rows, hazards));
                kernels.exp(hazards);
            }
        });
        if let Some(weight) = &self.weight {
            hazards.iter_mut().zip(weight).for_each(|(hazard, weight)| *hazard *= weight);
        }
        hazards
    }

    fn sweep(&self, runtime: &Runtime, scores: &Scores) -> Result<Swept> {
        let hazards = self.hazards(runtime.kernels, scores);
        let mut sums = Sums::zeros(&self.sets, 0);
        add_by_slot(&hazards, Some(&self.exit_bin), 1.0, &mut sums.leaving.zeroth);
        add_by_slot(&hazards, self.entry_bin.as_ref(), -1.0, &mut sums.leaving.zeroth);
        add_by_slot(&hazards, self.tie.as_ref(), 1.0, &mut sums.tied.zeroth);
        add_by_slot(&hazards, self.cell.as_ref(), 1.0, &mut sums.kept.zeroth);
        let sweep = Sweep::new(runtime, &self.sets, sums)?;
        let mut of_events = zeros(self.events.len());
        scores.add(self.number, &self.events, &mut of_events);
        let pairs = of_events.iter().zip(&self.event_weights);
        let observed: f64 = pairs.map(|(score, weight)| score * weight).sum();
        let log_likelihood = observed - sweep.log_denominator;
        Ok(Swept { hazards, exposure: sweep.exposure, log_likelihood })
    }

    /// Adds the period's part for the rows from `first` on, in a score with this multiplier.
    #[inline(always)]
    fn differentiate(&self, swept: &Swept, multiplier: f64, first: usize, out: &mut Slopes) {
        let among = |rows: &[u32]| {
            let before = |end: usize| rows.partition_point(|&row| (row as usize) < end);
            before(first)..before(first + out.gradient.len())
        };
        let places = among(&self.rows);
        let cases = among(&self.events);
        let Exposure { cumulative, relief, later } = &swept.exposure;
        // These two tables end in a 0 that stands in for `NONE`.
        let linked = |slots: &Option<Vec<u32>>, table: &[f64], at: usize| {
            slots.as_ref().map_or(0.0, |slots| table[(slots[at] as usize).min(table.len() - 1)])
        };
        for at in places {
            let exposure = cumulative[self.exit_bin[at] as usize]
                - linked(&self.entry_bin, cumulative, at)
                - linked(&self.tie, relief, at)
                + linked(&self.cell, later, at);
            let expected = multiplier * swept.hazards[at] * exposure;
            let row = self.rows[at] as usize - first;
            out.gradient[row] += expected;
            out.hessian[row] += multiplier * expected;
        }
        for at in cases {
            out.gradient[self.events[at] as usize - first] -= multiplier * self.event_weights[at];
        }
    }
}

/// Adds `sign` times each value to its slot, unless that is [`NONE`].
fn add_by_slot(values: &[f64], slots: Option<&Vec<u32>>, sign: f64, sums: &mut [f64]) {
    let Some(slots) = slots else { return };
    // Those who outlast a period share a slot, and adding them one by one would wait on the sum.
    let (groups, rest) = values.as_chunks::<8>();
    let (their_slots, rest_slots) = slots.as_chunks::<8>();
    let mut add = |value: f64, slot: u32| {
        if slot != NONE {
            sums[slot as usize] += sign * value;
        }
    };
    for (values, slots) in groups.iter().zip(their_slots) {
        if *slots == [slots[0]; 8] {
            add(values.iter().sum(), slots[0]);
        } else {
            values.iter().zip(slots).for_each(|(&value, &slot)| add(value, slot));
        }
    }
    rest.iter().zip(rest_slots).for_each(|(&value, &slot)| add(value, slot));
}

/// Derivatives of the negative log likelihood, by row.
struct Slopes<'a> {
    gradient: &'a mut [f64],
    hessian: &'a mut [f64],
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

    fn sweep(&self, runtime: &Runtime, scores: &Scores) -> Result<Vec<Swept>> {
        parallel::try_map(&self.0, |period| period.sweep(runtime, scores))
    }

    fn differentiate(&self, swept: &[Swept], scores: &Scores, score: usize, out: &mut Slopes) {
        // So many rows stay in the cache while the periods take turns.
        const LENGTH: usize = 32 * TILE;
        let pieces = out.gradient.chunks_mut(LENGTH).zip(out.hessian.chunks_mut(LENGTH));
        parallel::for_each(pieces.enumerate(), |(at, (gradient, hessian))| {
            let mut out = Slopes { gradient, hessian };
            for (period, swept) in self.0.iter().zip(swept) {
                let multiplier = scores.multiplier(period.number, score);
                accelerated!(period.differentiate(swept, multiplier, at * LENGTH, &mut out));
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
    /// each period. All rows must be active, and are best in their [`crate::data::time_order`].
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
    pub fn round(&self, runtime: &Runtime, scores: &Scores, score: usize) -> Result<Round> {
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
        let inputs = self.models.iter().zip(scores.values.chunks(scores.count * self.n_rows));
        let by_model = parallel::try_map(inputs.zip(outs), |(([learning, held], values), out)| {
            let scores = Scores { values, ..*scores };
            let (swept, tested) = parallel::join(
                || learning.sweep(runtime, &scores),
                || held.sweep(runtime, &scores),
            );
            let mut out = Slopes { gradient: out.0, hessian: out.1 };
            learning.differentiate(&swept?, &scores, score, &mut out);
            Ok(tested?.iter().map(|own| own.log_likelihood).sum::<f64>())
        })?;
        Ok(Round { gradient, hessian, held_out: by_model.iter().sum() })
    }
}
