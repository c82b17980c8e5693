//! Derivatives of predicted risks with respect to the fitted hazards.
//!
//! Time is cut into *windows*, each of which a row crosses in one step. `R(w)`, the risk by a
//! horizon for someone event-free as window `w` starts, is found backwards from
//! `R(w) = gain(w) + stay(w) R(w + 1)`. The derivative of any sum `Σ seed(w) R(w)` is then one
//! pass forwards. Windows of one jump each give exact derivatives; wider ones give each of their
//! jumps the window's mean derivative, which is what makes a million rows affordable.

use super::path::{Form, Path};
use super::{Hazards, Query};
use crate::kernels::{Kernels, add_scaled, dot};
use crate::lists::{Collects, Copies, Grows, zeros};
use crate::regression::Gradient;

/// One stratum's hazards by window.
pub struct Windows {
    /// The last time of each window.
    pub edges: Vec<f64>,
    /// By window, then cause.
    jumps: Vec<f64>,
    period: Vec<usize>,
    /// Whether the window is a single product-limit step.
    linear: Vec<bool>,
    /// For each time of the query, the number of windows up to it.
    pub until: Vec<usize>,
}

impl Windows {
    /// `edges` must include the query's times and the ends of periods. Without them, each jump
    /// has its own window.
    pub fn new(hazards: &Hazards, query: &Query, stratum: usize, edges: Option<&[f64]>) -> Self {
        let path = Path::new(&hazards.baselines, stratum);
        let mut from = path.steps_until(query.start);
        let last = query.times.last().map_or(0, |&time| path.steps_until(time)).max(from);
        let edges = edges.unwrap_or(&path.times[from..last]).copy();
        let until = query.times.iter().map(|&time| edges.partition_point(|&edge| edge <= time));
        let until = until.collect_vec();
        let mut jumps = Vec::new();
        let mut period = Vec::new();
        let mut linear = Vec::new();
        for &edge in &edges {
            let count = path.times[from..].iter().take_while(|&&time| time <= edge).count();
            jumps.add_all(path.growth(from..from + count));
            period.add(hazards.period_ends.partition_point(|&end| end < edge));
            linear.add(hazards.form == Form::ProductLimit && count == 1);
            from += count;
        }
        Self { edges, jumps, period, linear, until }
    }
}

/// How a row crosses a window in which its hazards sum to `z`.
#[derive(Clone, Copy, Default)]
struct Crossing {
    gain: f64,
    stay: f64,
    /// The probability of leaving, over `z`.
    share: f64,
    /// The derivatives in `z` of that probability, and of `gain` at a fixed hazard of the cause.
    slope: f64,
    bend: f64,
}

impl Crossing {
    /// `stay` is `exp(-z)`, and `own` the hazard of the cause.
    #[inline(always)]
    fn new(z: f64, stay: f64, own: f64, linear: bool) -> Self {
        if linear && z <= 1.0 {
            return Self { gain: own, stay: 1.0 - z, share: 1.0, slope: 1.0, bend: 0.0 };
        }
        if linear {
            let share = 1.0 / z;
            let share_slope = -1.0 / (z * z);
            return Self {
                gain: share * own,
                stay: 0.0,
                share,
                slope: 0.0,
                bend: share_slope * own,
            };
        }
        let share;
        let share_slope;
        if z < 1e-3 {
            share = 1.0 - z * (0.5 - z * (1.0 / 6.0 - z / 24.0));
            share_slope = z * (1.0 / 3.0 - z / 8.0) - 0.5;
        } else {
            let inverse = 1.0 / z;
            share = (1.0 - stay) * inverse;
            share_slope = (stay - share) * inverse;
        }
        Self { gain: share * own, stay, share, slope: stay, bend: share_slope * own }
    }
}

/// Takes rows across their windows, and sums derivatives for each time of a query.
pub struct Tape<'a> {
    hazards: &'a Hazards<'a>,
    query: &'a Query<'a>,
    /// By stratum; `None` where there are no rows.
    windows: &'a [Option<Windows>],
    /// By stratum, time, window and cause.
    jump_sums: Vec<Vec<f64>>,
    /// By time, period, cause and covariate.
    coefficient_sums: Vec<f64>,
    /// Of the current row.
    stratum: usize,
    covariates: Vec<f64>,
    relative: Vec<f64>,
    predictor_sums: Vec<f64>,
    stays: Vec<f64>,
    crossings: Vec<Crossing>,
    /// `R` for the latest time asked for, with a last value of 0.
    pub risk: Vec<f64>,
}

impl<'a> Tape<'a> {
    pub fn new(hazards: &'a Hazards, query: &'a Query, windows: &'a [Option<Windows>]) -> Self {
        let relative = zeros((hazards.period_ends.len() + 1) * hazards.baselines.len());
        let size = |own: &Option<Windows>| own.as_ref().map_or(0, |own| own.jumps.len());
        Self {
            hazards,
            query,
            windows,
            jump_sums: windows.iter().map(|own| zeros(query.times.len() * size(own))).collect_vec(),
            coefficient_sums: zeros(query.times.len() * hazards.coefficients.len()),
            stratum: 0,
            covariates: Vec::new(),
            predictor_sums: relative.copy(),
            relative,
            stays: Vec::new(),
            crossings: Vec::new(),
            risk: Vec::new(),
        }
    }

    pub fn windows(&self) -> &'a Windows {
        self.windows[self.stratum].as_ref().expect("each stratum with rows has windows")
    }

    /// Starts on a row, given its centred covariates and its offset.
    pub fn load(&mut self, kernels: Kernels, stratum: usize, covariates: &[f64], offset: f64) {
        let n_causes = self.hazards.baselines.len();
        let cause = self.query.cause.unwrap_or(0);
        self.stratum = stratum;
        covariates.clone_into(&mut self.covariates);
        for (period, relative) in self.relative.chunks_exact_mut(n_causes).enumerate() {
            self.hazards.relative(period, covariates, offset, relative);
        }
        let windows = self.windows();
        let by_window = || windows.jumps.chunks_exact(n_causes).zip(&windows.period);
        let relative = |period: usize| &self.relative[period * n_causes..][..n_causes];
        self.stays.clear();
        self.stays.add_all(by_window().map(|(jumps, &period)| -dot(relative(period), jumps)));
        kernels.exp(&mut self.stays);
        self.crossings.clear();
        self.crossings.add_all(by_window().enumerate().map(|(window, (jumps, &period))| {
            let z = dot(relative(period), jumps);
            let own = relative(period)[cause] * jumps[cause];
            Crossing::new(z, self.stays[window], own, windows.linear[window])
        }));
    }

    /// Fills [`Self::risk`] for one time of the query.
    pub fn look_back(&mut self, time: usize) {
        let until = self.windows().until[time];
        let mut later = 0.0;
        self.risk.resize_to(until + 1, 0.0);
        self.risk[until] = 0.0;
        for (risk, crossing) in self.risk[..until].iter_mut().zip(&self.crossings).rev() {
            later = crossing.gain + crossing.stay * later;
            *risk = later;
        }
    }

    /// Adds the derivatives of `Σ seeds[w] R(w)`, for the time of the last [`Self::look_back`].
    pub fn differentiate(&mut self, time: usize, seeds: &[f64]) {
        let n_causes = self.hazards.baselines.len();
        let cause = self.query.cause.unwrap_or(0);
        let windows = self.windows();
        let sums = &mut self.jump_sums[self.stratum][time * windows.jumps.len()..];
        let mut carried = 0.0;
        self.predictor_sums.fill(0.0);
        for (window, crossing) in self.crossings[..windows.until[time]].iter().enumerate() {
            carried += seeds.get(window).unwrap_or(&0.0);
            let common = carried * (crossing.bend - crossing.slope * self.risk[window + 1]);
            let cell = window * n_causes;
            let first = windows.period[window] * n_causes;
            for other in 0..n_causes {
                let own = if other == cause { carried * crossing.share } else { 0.0 };
                let derivative = self.relative[first + other] * (common + own);
                sums[cell + other] += derivative;
                self.predictor_sums[first + other] += derivative * windows.jumps[cell + other];
            }
            carried *= crossing.stay;
        }
        let columns = self.hazards.centre.len();
        let sums = &mut self.coefficient_sums[time * self.hazards.coefficients.len()..];
        for (at, &derivative) in self.predictor_sums.iter().enumerate() {
            add_scaled(&mut sums[at * columns..][..columns], derivative, &self.covariates);
        }
    }

    /// Adds the sums to each cause's gradient, with the query's times from `first_column` on.
    pub fn write(&self, gradients: &mut [Gradient], first_column: usize) {
        let n_causes = gradients.len();
        let columns = self.hazards.centre.len();
        let times = 0..self.query.times.len();
        for (cause, (gradient, jumps)) in
            gradients.iter_mut().zip(&self.hazards.baselines).enumerate()
        {
            for (stratum, windows) in self.windows.iter().enumerate() {
                let Some(windows) = windows else { continue };
                let mut window = 0;
                for jump in jumps.of(stratum).filter(|&jump| jumps.times[jump] > self.query.start) {
                    window += windows.edges[window..]
                        .iter()
                        .take_while(|&&edge| edge < jumps.times[jump])
                        .count();
                    for time in times.clone().filter(|&time| window < windows.until[time]) {
                        gradient.jumps[jump][first_column + time] += self.jump_sums[stratum]
                            [time * windows.jumps.len() + window * n_causes + cause];
                    }
                }
            }
            for (period, table) in gradient.coefficients.iter_mut().enumerate() {
                for time in times.clone() {
                    let start = time * self.hazards.coefficients.len()
                        + (period * n_causes + cause) * columns;
                    for column in 0..columns {
                        table[column][first_column + time] += self.coefficient_sums[start + column];
                    }
                }
            }
        }
    }
}
