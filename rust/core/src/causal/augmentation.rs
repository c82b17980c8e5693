//! What the outcome model adds for the follow-up that censoring takes away.
//!
//! Let `D(t)` be a row's censoring weight at `t`: 0 once it is censored, and constant after an
//! event. The row's weighted outcome gains `Σ Q(t) (D(t-) - D(t))`, with `Q(t)` its predicted risk
//! given that it is event-free at `t`. If the censoring model is right this has mean 0 for any `Q`,
//! so holding `Q` constant over a window of times costs no consistency.

use super::edges::Edges;
use crate::censoring::{CensoringModel, CensoringTape};
use crate::data::{CENSORED, Cohort};
use crate::kernels::{Kernels, accelerated};
use crate::lists::{Grows, filled};
use crate::prediction::{BATCH, Batch, Lanes, Linear, LookBack, Passage, Windows};

/// A row that has an event, after which its weight stays as it is.
struct Ending {
    lane: usize,
    window: usize,
    bin: usize,
    weight: f64,
}

/// The censoring weights of a batch of rows that share a censoring group.
pub struct Augmentation<'a> {
    kernels: Kernels,
    cohort: &'a Cohort<'a>,
    edges: &'a Edges,
    censoring: &'a CensoringModel<'a>,
    /// By window, until all have left: the group's bin at its end, and `D` of those who outlast it.
    bins: Vec<usize>,
    weights: Vec<Lanes>,
    /// By rising window.
    endings: Vec<Ending>,
    /// The gain is `Σ seeds[w] R(w)`, with `R(w)` the risk from the start of window `w` on.
    pub seeds: Vec<Lanes>,
    /// By lane: its relative hazard of censoring.
    relative: Lanes,
    look_back: LookBack,
    /// By time: derivatives in the rows' predictors of censoring, over `relative`.
    by_predictor: Vec<Lanes>,
}

impl<'a> Augmentation<'a> {
    pub fn new(
        kernels: Kernels,
        cohort: &'a Cohort<'a>,
        edges: &'a Edges,
        censoring: &'a CensoringModel<'a>,
        n_times: usize,
    ) -> Self {
        Self {
            kernels,
            cohort,
            edges,
            censoring,
            bins: Vec::new(),
            weights: Vec::new(),
            endings: Vec::new(),
            seeds: Vec::new(),
            relative: Lanes::ONE,
            look_back: LookBack::new(n_times),
            by_predictor: filled(Lanes::ZERO, n_times),
        }
    }

    /// The batch's rows must be in the order of their exits.
    pub fn load(&mut self, batch: &Batch) {
        let Self { kernels, cohort, edges, censoring, .. } = *self;
        let rows = batch.rows();
        let exits = batch.map(|row| edges.window_of(cohort.exit[row]) as f64);
        let count = edges.counts.len().min(exits[BATCH - 1] as usize + 1);
        self.relative = batch.map(|row| censoring.relative(row));
        self.bins.clear();
        self.bins.add_all(
            edges.counts[..count].iter().map(|&count| censoring.bin_after(rows[0], count)),
        );
        self.endings.clear();
        for (lane, &row) in rows.iter().enumerate() {
            let window = exits[lane] as usize;
            if window < count && cohort.status[row] != CENSORED {
                let bin = censoring.bin_until(row, edges.counts[window]);
                self.endings.add(Ending { lane, window, bin, weight: censoring.weight(row, bin) });
            }
        }
        self.weights.resize_to(count, Lanes::ZERO);
        self.seeds.resize_to(count + 1, Lanes::ZERO);
        accelerated!({
            let mut before = Lanes::ONE;
            let mut carried = Lanes::ZERO;
            for (window, (&bin, weights)) in self.bins.iter().zip(&mut self.weights).enumerate() {
                censoring.weigh_at(kernels, bin, &self.relative[..], &mut weights[..]);
                *weights =
                    Lanes::each(|at| if (window as f64) < exits[at] { weights[at] } else { 0.0 });
                let lost = Lanes::each(|at| before[at] - weights[at]);
                let late = edges.lateness[window];
                self.seeds[window] = Lanes::each(|at| carried[at] + (1.0 - late) * lost[at]);
                carried = Lanes::each(|at| late * lost[at]);
                before = *weights;
            }
            self.seeds[count] = carried;
        });
        for &Ending { lane, window, weight, .. } in &self.endings {
            let late = edges.lateness[window];
            self.seeds[window][lane] -= (1.0 - late) * weight;
            self.seeds[window + 1][lane] -= late * weight;
        }
    }

    /// Records `scale` times the derivatives of the batch's gains in the censoring model, on a tape
    /// with a column for each time.
    pub fn differentiate(
        &mut self,
        batch: &Batch,
        windows: &Windows,
        passages: &[Passage],
        scale: &Lanes,
        tape: &mut CensoringTape,
    ) {
        let scale = scale.times(&self.relative);
        self.look_back.restart();
        self.by_predictor.fill(Lanes::ZERO);
        accelerated!({
            for leg in windows.legs.iter().rev() {
                let mut risk = Linear::END;
                let mut predictor = Linear::ZERO;
                // `Q` in the window after, if that lies in this leg.
                let mut next = Linear::ZERO;
                for window in leg.steps.clone().rev() {
                    let after = risk;
                    risk = risk.before(&passages[window].gain, &passages[window].stay);
                    if window < self.weights.len() {
                        let late = self.edges.lateness[window];
                        let mut own = Linear::ZERO;
                        own.add_scaled(1.0 - late, &risk);
                        own.add_scaled(late, &after);
                        next.add_scaled(-1.0, &own);
                        self.record(leg.time, window, &next, &scale, &mut predictor, tape);
                        self.record_endings(leg.time, window, &own, &scale, tape);
                        next = own;
                    }
                }
                if let Some(window) =
                    leg.steps.start.checked_sub(1).filter(|&at| at < self.weights.len())
                {
                    self.record(leg.time, window, &next, &scale, &mut predictor, tape);
                }
                self.look_back.add(leg.time, &predictor, &mut self.by_predictor);
                self.look_back.leave(leg.time, &risk);
            }
        });
        for (lane, &row) in batch.rows().iter().enumerate() {
            let slopes = self.by_predictor.iter().map(|slopes| scale[lane] * slopes[lane]);
            self.censoring.record_predictor(tape, row, slopes);
        }
    }

    /// Records a term that is `factor` times the weights at the end of a window.
    #[inline(always)]
    fn record(
        &mut self,
        first_time: usize,
        window: usize,
        factor: &Linear,
        scale: &Lanes,
        predictor: &mut Linear,
        tape: &mut CensoringTape,
    ) {
        let bin = self.bins[window];
        let term = factor.times(&self.weights[window]);
        self.look_back.add_total(first_time, &term, scale, tape.at_bin(bin));
        predictor.add_scaled(self.censoring.cumulative(bin), &term);
    }

    /// Records the terms `-D Q` of the rows whose events lie in a window, and forgets those rows.
    #[inline(always)]
    fn record_endings(
        &mut self,
        first_time: usize,
        window: usize,
        risk: &Linear,
        scale: &Lanes,
        tape: &mut CensoringTape,
    ) {
        while let Some(Ending { lane, bin, weight, .. }) =
            self.endings.pop_if(|own| own.window == window)
        {
            let cumulative = self.censoring.cumulative(bin);
            for (time, sum) in tape.at_bin(bin).iter_mut().enumerate().skip(first_time) {
                let term = -weight * self.look_back.value(risk, lane, time);
                *sum += scale[lane] * term;
                self.by_predictor[time][lane] += cumulative * term;
            }
        }
    }
}
