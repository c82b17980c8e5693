//! Each row's influence on the score of a [`Stream`].
//!
//! The formulas are those of [`crate::risk_sets::influence`], whose look-ups are running sums. Here
//! they start from their values before each stretch, and run along its rows. [`Factors`] names them:
//! `past` is `Σ hazard × mean` so far, and `future` that sum from here on, with `W`. `kept` sums
//! the competing events so far. At a censoring step, `Q = kept × later − future × Σ v / W`, where
//! `later` is `future` without the means. `latest` is `Q × leverage`, and `steps` its sum.

use std::ops::Range;

use super::means::{CENTRES, Centres, FUTURE, LAST_MEAN, Means, PAST};
use super::{Keeping, Stream, Streamed, Stretch};
use crate::censoring::CensoringWeights;
use crate::data::CENSORED;
use crate::kernels::{Factors, Integrals, Kernels, TILE, Table, accelerated, add_scaled};
use crate::lists::{Copies, zeros};
use crate::variance::covariance_in;
use crate::{Result, Runtime, parallel};

/// A sweep, with what its running sums are before each stretch.
struct Running<'a> {
    stream: &'a Stream<'a>,
    kernels: Kernels,
    swept: Streamed,
    /// These hold `past`, `future` and the mean of the bin before.
    centres: Centres,
    steps: Table,
    latest: Table,
    zeros: Vec<f64>,
}

struct Scratch {
    tile: Option<Table>,
    means: Means,
    factors: Factors,
    steps: Vec<f64>,
    latest: Vec<f64>,
}

impl Stream<'_> {
    /// The covariance that follows from the rows' influence on the score.
    pub fn score_variance(&self, runtime: &Runtime, mut swept: Streamed) -> Result<Table> {
        let columns = self.source.columns();
        if swept.centres.is_none() {
            self.subtracted(runtime, &mut swept)?;
        }
        let mut centres = swept.centres.take().expect("they have been found");
        self.run_centres(&mut centres.by_stretch);
        let mut running = Running {
            stream: self,
            kernels: runtime.kernels,
            zeros: zeros(centres.by_stretch.stride()),
            swept,
            centres,
            steps: Table::zeros(self.stretches.len(), columns),
            latest: Table::zeros(self.stretches.len(), columns),
        };
        if let Some(keeping) = &self.keeping {
            running.run_steps(runtime, keeping)?;
        }
        let fill = |scratch: &mut Scratch, rows, out: &mut [f64]| running.fill(rows, scratch, out);
        let source = self.source.dense_values();
        covariance_in(runtime, self.cohort, columns, &|| running.scratch(), &fill, source)
    }

    /// Replaces each stretch's own centres by the running ones before it.
    fn run_centres(&self, centres: &mut Table) {
        let mut past = zeros(centres.stride());
        let mut mean = zeros(centres.stride());
        for (at, stretch) in self.stretches.iter().enumerate() {
            if stretch.starts_stratum {
                past.fill(0.0);
            }
            centres[CENTRES * at + PAST].swap_with_slice(&mut past);
            add_scaled(&mut past, 1.0, &centres[CENTRES * at + PAST]);
            if stretch.bins.is_empty() {
                centres[CENTRES * at + LAST_MEAN].copy_from_slice(&mean);
            } else {
                centres[CENTRES * at + LAST_MEAN].swap_with_slice(&mut mean);
            }
        }
        let mut future = zeros(centres.stride());
        for at in (0..self.stretches.len()).rev() {
            add_scaled(&mut future, 1.0, &centres[CENTRES * at + FUTURE]);
            centres[CENTRES * at + FUTURE].copy_from_slice(&future);
        }
    }
}

impl Running<'_> {
    fn scratch(&self) -> Scratch {
        Scratch {
            tile: None,
            means: Means::new(self.steps.columns()),
            factors: Factors::default(),
            steps: self.zeros.copy(),
            latest: self.zeros.copy(),
        }
    }

    /// Finds `steps` and `latest` before each stretch, from a pass in which each starts them at 0.
    fn run_steps(&mut self, runtime: &Runtime, keeping: &Keeping) -> Result<()> {
        let stream = self.stream;
        let mut steps = Table::zeros(self.steps.rows(), self.steps.columns());
        let mut latest = Table::zeros(self.steps.rows(), self.steps.columns());
        let stride = steps.stride();
        let length = stream.part_length * stride;
        let outs =
            steps.values_mut().chunks_mut(length).zip(latest.values_mut().chunks_mut(length));
        parallel::try_for_each(stream.parts().zip(outs), |(part, (steps, latest))| {
            let mut scratch = self.scratch();
            let mut unused = Table::zeros(TILE, self.steps.columns());
            let outs = steps.chunks_exact_mut(stride).zip(latest.chunks_exact_mut(stride));
            part.zip(outs).try_for_each(|(at, (steps, latest))| {
                self.fill_stretch(at, &mut scratch, unused.values_mut());
                steps.copy_from_slice(&scratch.steps);
                latest.copy_from_slice(&scratch.latest);
                runtime.checkpoint()
            })
        })?;
        let mut total = self.zeros.copy();
        let mut last = &self.zeros[..];
        let mut taken = 0;
        for (at, stretch) in stream.stretches.iter().enumerate() {
            self.steps[at].copy_from_slice(&total);
            self.latest[at].copy_from_slice(last);
            add_scaled(&mut total, 1.0, &steps[at]);
            if taken < keeping.steps[stretch.rows.end - 1] {
                taken = keeping.steps[stretch.rows.end - 1];
                last = &latest[at];
            }
        }
        Ok(())
    }

    /// Writes the influence values of a whole tile.
    fn fill(&self, rows: Range<usize>, scratch: &mut Scratch, out: &mut [f64]) {
        let stretches = &self.stream.stretches;
        let before = |row: usize| stretches.partition_point(|own| own.rows.start < row);
        for at in before(rows.start)..before(rows.end) {
            let out = &mut out[(stretches[at].rows.start - rows.start) * self.zeros.len()..];
            self.fill_stretch(at, scratch, out);
        }
    }

    fn fill_stretch(&self, at: usize, scratch: &mut Scratch, out: &mut [f64]) {
        let Self { stream, kernels, .. } = *self;
        let Streamed { totals, jumps, .. } = &self.swept;
        let Centres { by_stretch: centres, slopes } = &self.centres;
        let rows = stream.stretches[at].rows.clone();
        let bins = stream.stretches[at].bins.clone();
        let stride = centres.stride();
        let slope_of = |tie: usize| &slopes[tie * stride..][..stride];
        let loaded = stream.source.tile(rows.clone(), &mut scratch.tile);
        stream.find_means(kernels, totals, jumps, at, &loaded, &mut scratch.means);
        let factors = &mut scratch.factors;
        accelerated!(self.find_factors(at, &scratch.means, factors));
        let means = &mut scratch.means.table;
        means[0].copy_from_slice(&centres[CENTRES * at + LAST_MEAN]);
        for (bin, number) in stream.ties_at(bins.clone()) {
            let tie = &jumps.ties[number];
            let mean = &mut means[bin + 1 - bins.start];
            add_scaled(mean, tie.mean_g, slope_of(number));
            tie.weigh_by_hazard(mean, slope_of(number));
        }
        scratch.steps.copy_from_slice(&self.steps[at]);
        scratch.latest.copy_from_slice(&self.latest[at]);
        let mut sums = Integrals {
            past: &centres[CENTRES * at + PAST],
            future: &centres[CENTRES * at + FUTURE],
            kept: at.checked_sub(1).map_or(&self.zeros, |before| &totals.kept.first[before]),
            steps: &mut scratch.steps,
            latest: &mut scratch.latest,
        };
        kernels.integrate(loaded.values, means.values(), factors, &mut sums, out);
        // A tied event is spared some of its own turns, and takes off the plain mean of them all.
        for (row, number) in stream.tied_in(&rows) {
            let tie = &jumps.ties[number];
            let relative = totals.relative[row];
            let out = &mut out[(row - rows.start) * stride..];
            add_scaled(
                out,
                -relative * tie.relief,
                &means[factors.slot[row - rows.start] as usize],
            );
            let spread = (1.0 + relative * tie.relief) * tie.turns.spread / tie.hazard;
            let dispersion = relative * tie.turns.dispersion * tie.turns.inverse;
            add_scaled(out, spread - dispersion, slope_of(number));
        }
    }

    #[inline(always)]
    fn find_factors(&self, at: usize, means: &Means, factors: &mut Factors) {
        let stream = self.stream;
        let Streamed { totals, jumps, .. } = &self.swept;
        let Stretch { rows, bins, .. } = &stream.stretches[at];
        factors.slot = means.slots;
        factors.of_past[..rows.len()].copy_from_slice(&totals.relative[rows.clone()]);
        stream.expected_events(totals, jumps, rows.clone(), &mut factors.own[..rows.len()]);
        for (row, &status) in (0..TILE).zip(&stream.cohort.status[rows.clone()]) {
            factors.of_mean[row] = f64::from(status == stream.sets.cause);
            factors.own[row] = factors.of_mean[row] - factors.own[row];
        }
        let hazard = &jumps.hazard[bins.start - 1..bins.end];
        let mut before = 0;
        for (out, &slot) in factors.to_past.iter_mut().zip(&means.slots[..rows.len()]) {
            *out = only_if(slot != before, hazard[slot as usize]);
            before = slot;
        }
        if let Some(keeping) = &stream.keeping {
            self.find_censoring_factors(keeping, at, means, factors);
        }
    }

    /// A step's `Q` is found at the first row that is at risk of it.
    #[inline(always)]
    fn find_censoring_factors(
        &self,
        keeping: &Keeping,
        at: usize,
        means: &Means,
        factors: &mut Factors,
    ) {
        let stream = self.stream;
        let Streamed { totals, jumps, .. } = &self.swept;
        let Stretch { rows, bins, .. } = &stream.stretches[at];
        let CensoringWeights { leverage, share, .. } = &keeping.weights;
        let level = &keeping.level[bins.start - 1..bins.end];
        let later = &jumps.exposure.later[bins.start - 1..bins.end];
        let mut kept = at.checked_sub(1).map_or(0.0, |before| totals.kept.zeroth[before]);
        let mut taken = rows.start.checked_sub(1).map_or(0, |before| keeping.steps[before]);
        let mut slot_before = 0;
        factors.to_kept = means.masses.kept;
        for (row, &steps) in (0..TILE).zip(&keeping.steps[rows.clone()]) {
            let slot = means.slots[row] as usize;
            let step = (steps as usize).wrapping_sub(1);
            let leverage = only_if(steps != taken, *leverage.get(step).unwrap_or(&0.0));
            factors.new_from_kept[row] = leverage * later[slot_before];
            factors.new_from_future[row] = leverage * kept;
            factors.latest_stays[row] = only_if(steps == taken, 1.0);
            factors.from_future[row] = factors.to_past[row] * level[slot];
            factors.of_latest[row] = *share.get(step).unwrap_or(&1.0);
            kept += factors.to_kept[row];
            taken = steps;
            slot_before = slot;
        }
        let ends = stream.cohort.status[rows.clone()].iter().zip(&keeping.inverse[rows.clone()]);
        for (row, (&status, inverse)) in (0..TILE).zip(ends) {
            factors.of_future[row] = factors.of_past[row] * inverse;
            factors.of_latest[row] = f64::from(status == CENSORED) / factors.of_latest[row];
        }
    }
}

/// The value or 0, without a branch that the processor would mispredict.
#[inline(always)]
fn only_if(condition: bool, value: f64) -> f64 {
    f64::from_bits(value.to_bits() & 0_u64.wrapping_sub(u64::from(condition)))
}
