//! Each row's influence on the score of a [`Stream`].
//!
//! The formulas are those of [`crate::risk_sets::influence`], whose look-ups are running sums. Here
//! they start from their values before each stretch, and run along its rows. [`Factors`] names them:
//! `past` is `Σ hazard × mean` so far, and `future` that sum from here on, with `W`. `kept` sums
//! the competing events so far. At a censoring step, `Q = kept × later − future × Σ v / W`, where
//! `later` is `future` without the means. `latest` is `Q × leverage`, and `steps` its sum.

use std::ops::Range;

use super::means::{CENTRES, FUTURE, LAST_MEAN, PAST};
use super::{Keeping, Stream, Streamed};
use crate::data::CENSORED;
use crate::kernels::{Factors, Integrals, Kernels, TILE, Table, accelerated, add_scaled};
use crate::lists::{Copies, zeros};
use crate::variance::covariance_in;
use crate::{Result, Runtime, parallel};

/// A sweep, with what its running sums are before each stretch.
struct Running<'a> {
    stream: &'a Stream<'a>,
    kernels: Kernels,
    /// Its `centres` hold `past`, `future` and the mean of the bin before.
    swept: Streamed,
    steps: Table,
    latest: Table,
    zeros: Vec<f64>,
}

struct Scratch {
    tile: Option<Table>,
    means: Table,
    steps: Vec<f64>,
    latest: Vec<f64>,
}

impl Stream<'_> {
    /// The covariance that follows from the rows' influence on the score.
    pub fn score_variance(&self, runtime: &Runtime, mut swept: Streamed) -> Result<Table> {
        let columns = self.source.columns();
        self.run_centres(&mut swept.centres);
        let mut running = Running {
            stream: self,
            kernels: runtime.kernels,
            zeros: zeros(swept.centres.stride()),
            swept,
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
            means: Table::zeros(TILE + 1, self.steps.columns()),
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
        let Streamed { totals, jumps, centres, slopes, .. } = &self.swept;
        let rows = stream.stretches[at].rows.clone();
        let bins = stream.stretches[at].bins.clone();
        let stride = centres.stride();
        let slope_of = |tie: usize| &slopes[tie * stride..][..stride];
        let tile = stream.source.tile(rows.clone(), &mut scratch.tile);
        let means = &mut scratch.means;
        stream.find_means(kernels, totals, jumps, at, &tile, means);
        means[0].copy_from_slice(&centres[CENTRES * at + LAST_MEAN]);
        for (bin, number) in stream.ties_at(bins.clone()) {
            let tie = &jumps.ties[number];
            let mean = &mut means[bin + 1 - bins.start];
            add_scaled(mean, tie.mean_g, slope_of(number));
            tie.weigh_by_hazard(mean, slope_of(number));
        }
        let mut factors = [Factors::default(); TILE];
        let factors = &mut factors[..rows.len()];
        accelerated!(self.find_factors(at, factors));
        scratch.steps.copy_from_slice(&self.steps[at]);
        scratch.latest.copy_from_slice(&self.latest[at]);
        let mut sums = Integrals {
            past: &centres[CENTRES * at + PAST],
            future: &centres[CENTRES * at + FUTURE],
            kept: at.checked_sub(1).map_or(&self.zeros, |before| &totals.kept.first[before]),
            steps: &mut scratch.steps,
            latest: &mut scratch.latest,
        };
        kernels.integrate(tile.values, means.values(), factors, &mut sums, out);
        // A tied event is spared some of its own turns, and takes off the plain mean of them all.
        for (row, number) in stream.tied_in(&rows) {
            let tie = &jumps.ties[number];
            let relative = totals.relative[row];
            let out = &mut out[(row - rows.start) * stride..];
            add_scaled(out, -relative * tie.relief, &means[factors[row - rows.start].slot]);
            let spread = (1.0 + relative * tie.relief) * tie.turns.spread / tie.hazard;
            let dispersion = relative * tie.turns.dispersion * tie.turns.inverse;
            add_scaled(out, spread - dispersion, slope_of(number));
        }
    }

    #[inline(always)]
    fn find_factors(&self, at: usize, factors: &mut [Factors]) {
        let stream = self.stream;
        let Streamed { totals, jumps, .. } = &self.swept;
        let rows = stream.stretches[at].rows.clone();
        let base = stream.stretches[at].bins.start - 1;
        let mut expected = [0.0; TILE];
        stream.expected_events(totals, jumps, rows.clone(), &mut expected[..rows.len()]);
        let mut before = base;
        for ((by, row), expected) in factors.iter_mut().zip(rows).zip(expected) {
            let bin = stream.exit_bin[row] as usize;
            let event = f64::from(stream.cohort.status[row] == stream.sets.cause);
            by.slot = bin - base;
            by.to_past = jumps.hazard[bin] * f64::from(bin != before);
            by.own = event - expected;
            by.of_mean = event;
            by.of_past = totals.relative[row];
            before = bin;
        }
        if let Some(keeping) = &stream.keeping {
            self.add_censoring_factors(keeping, at, factors);
        }
    }

    /// A step's `Q` is found at the first row that is at risk of it.
    #[inline(always)]
    fn add_censoring_factors(&self, keeping: &Keeping, at: usize, factors: &mut [Factors]) {
        let stream = self.stream;
        let Streamed { totals, jumps, .. } = &self.swept;
        let rows = stream.stretches[at].rows.clone();
        let masses = stream.masses(rows.clone(), &totals.relative[rows.clone()]);
        let mut kept = at.checked_sub(1).map_or(0.0, |before| totals.kept.zeroth[before]);
        let mut taken = rows.start.checked_sub(1).map_or(0, |before| keeping.steps[before]);
        let mut bin_before = stream.stretches[at].bins.start - 1;
        for ((by, row), mass) in factors.iter_mut().zip(rows).zip(masses.kept) {
            let bin = stream.exit_bin[row] as usize;
            let step = (keeping.steps[row] as usize).wrapping_sub(1);
            let new = f64::from(keeping.steps[row] != taken);
            let leverage = new * keeping.weights.leverage.get(step).unwrap_or(&0.0);
            let censored = f64::from(stream.cohort.status[row] == CENSORED);
            by.new_from_kept = leverage * jumps.exposure.later[bin_before];
            by.new_from_future = leverage * kept;
            by.latest_stays = 1.0 - new;
            by.from_future = by.to_past * keeping.level[bin];
            by.of_future = by.of_past * keeping.inverse[row];
            by.of_latest = censored / keeping.weights.share.get(step).unwrap_or(&1.0);
            by.to_kept = mass;
            kept += mass;
            taken = keeping.steps[row];
            bin_before = bin;
        }
    }
}
