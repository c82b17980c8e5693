//! The second pass over a [`Stream`]: the means of its risk sets, and the information.

use std::ops::Range;

use super::Stream;
use super::totals::{Jumps, Masses, Totals};
use crate::kernels::{CrossProduct, Kernels, Rewind, TILE, Table, accelerated, add_scaled};
use crate::lists::{Grows, zeros};
use crate::risk_sets::Tile;
use crate::{Result, Runtime, parallel};

/// The rows that each stretch has in [`Centres::by_stretch`]: `Σ hazard × mean` over its bins and
/// their turns, the same sum with `W`, and its last bin's mean.
pub(super) const PAST: usize = 0;
pub(super) const FUTURE: usize = 1;
pub(super) const LAST_MEAN: usize = 2;
pub(super) const CENTRES: usize = 3;

/// The state of a stream's risk sets at given coefficients.
pub struct Streamed {
    pub(super) totals: Totals,
    pub(super) jumps: Jumps,
    /// Once [`Stream::subtracted`] has found them.
    pub(super) centres: Option<Centres>,
}

/// What the rows' influence needs of the means.
pub(super) struct Centres {
    pub by_stretch: Table,
    /// By tie: `D`, as a padded row.
    pub slopes: Vec<f64>,
}

/// The derivatives of `Σ d log S0`, which the log likelihood subtracts.
pub struct Subtracted {
    /// `Σ d mean`, as a padded row.
    pub expected: Vec<f64>,
    /// The information is the first less the second.
    pub curvature: Table,
    pub mean_products: Table,
}

impl Streamed {
    /// By bin: the jump of the baseline hazard.
    pub fn hazard(&self) -> &[f64] {
        &self.jumps.hazard
    }

    /// `Σ d log S0`: what the log likelihood subtracts.
    pub fn log_denominator(&self) -> f64 {
        self.jumps.log_denominator
    }
}

/// The means at the bins of one stretch, and what they were found from.
pub(super) struct Means {
    /// By slot: 0 is for the bin before the stretch's own.
    pub table: Table,
    pub masses: Masses,
    /// By row: the slot of its exit bin.
    pub slots: [u32; TILE],
    mixes: [[f64; 2]; TILE + 1],
}

impl Means {
    pub fn new(columns: usize) -> Self {
        Self {
            table: Table::zeros(TILE + 1, columns),
            masses: Masses::default(),
            slots: [0; TILE],
            mixes: [[0.0; 2]; TILE + 1],
        }
    }
}

/// One thread's part in [`Stream::subtracted`].
struct Part {
    curvature: CrossProduct,
    mean_products: CrossProduct,
    expected: Vec<f64>,
    slopes: Vec<f64>,
}

impl Stream<'_> {
    /// `coefficients` is a padded row, and `spare` a sweep whose memory this one may have. Each
    /// target event adds its weighted covariates to `observed`, if that is given.
    pub fn sweep(
        &self,
        runtime: &Runtime,
        coefficients: &[f64],
        spare: Option<Streamed>,
        observed: Option<&mut [f64]>,
    ) -> Result<Streamed> {
        let n_rows = self.cohort.n_rows();
        let relative = spare.map_or_else(|| zeros(n_rows), |spare| spare.totals.relative);
        let totals = self.totals(runtime, coefficients, relative, observed)?;
        Ok(Streamed { jumps: self.jumps(runtime, &totals)?, totals, centres: None })
    }

    pub fn subtracted(&self, runtime: &Runtime, swept: &mut Streamed) -> Result<Subtracted> {
        let columns = self.source.columns();
        let mut centres = Table::zeros(CENTRES * self.stretches.len(), columns);
        let stride = centres.stride();
        let outs = centres.values_mut().chunks_mut(self.part_length * CENTRES * stride);
        let parts = parallel::try_map(self.parts().zip(outs), |(part, centres)| {
            self.sweep_part(runtime, &swept.totals, &swept.jumps, part, centres)
        })?;
        let mut curvature = CrossProduct::new(columns);
        let mut mean_products = CrossProduct::new(columns);
        let mut expected = zeros(stride);
        let mut slopes = Vec::new();
        for part in &parts {
            curvature.merge(&part.curvature);
            mean_products.merge(&part.mean_products);
            add_scaled(&mut expected, 1.0, &part.expected);
            slopes.add_slice(&part.slopes);
        }
        let curvature = match self.source.split() {
            None => curvature.finish(),
            Some(_) => self.curvature(runtime, swept)?,
        };
        swept.centres = Some(Centres { by_stretch: centres, slopes });
        Ok(Subtracted { expected, curvature, mean_products: mean_products.finish() })
    }

    /// `X' diag(weight × expected events) X`, in a pass of its own.
    pub(super) fn curvature(&self, runtime: &Runtime, swept: &Streamed) -> Result<Table> {
        self.source.cross_product(runtime, self.cohort.n_rows(), None, &|tile, out| {
            self.expect(&swept.totals, &swept.jumps, tile.rows.clone(), out);
        })
    }

    fn sweep_part(
        &self,
        runtime: &Runtime,
        totals: &Totals,
        jumps: &Jumps,
        part: Range<usize>,
        centres: &mut [f64],
    ) -> Result<Part> {
        let kernels = runtime.kernels;
        let columns = self.source.columns();
        let mut found = Means::new(columns);
        let stride = found.table.stride();
        let mut sums = Part {
            curvature: CrossProduct::new(columns),
            mean_products: CrossProduct::new(columns),
            expected: zeros(stride),
            slopes: Vec::new(),
        };
        let mut scratch = None;
        let mut weights = [0.0; TILE];
        for (at, centres) in part.zip(centres.chunks_exact_mut(CENTRES * stride)) {
            runtime.checkpoint()?;
            let rows = self.stretches[at].rows.clone();
            let bins = self.stretches[at].bins.clone();
            let loaded = self.source.tile(rows.clone(), &mut scratch);
            if self.source.split().is_none() {
                self.expect(totals, jumps, rows.clone(), &mut weights[..rows.len()]);
                kernels.cross_product(loaded.values, &weights[..rows.len()], &mut sums.curvature);
            }
            if bins.is_empty() {
                continue;
            }
            self.find_means(kernels, totals, jumps, at, &loaded, &mut found);
            let means = &mut found.table;
            let mean_at = |bin: usize| bin + 1 - bins.start;
            let first_slope = sums.slopes.len();
            for (bin, number) in self.ties_at(bins.clone()) {
                let tie = &jumps.ties[number];
                let mut slope = self.tied_total(kernels, totals, number);
                tie.centre(&mut means[mean_at(bin)], &mut slope);
                kernels.cross_product(&slope, &[tie.turns.dispersion], &mut sums.mean_products);
                sums.slopes.add_slice(&slope);
            }
            let events = &self.sets.event_weight[bins.clone()];
            let own_means = 1..bins.len() + 1;
            kernels.cross_product(means.tile(own_means.clone()), events, &mut sums.mean_products);
            kernels.total(means.tile(own_means.clone()), events, &mut sums.expected);

            let slopes = sums.slopes[first_slope..].chunks_exact(stride);
            for ((bin, number), slope) in self.ties_at(bins.clone()).zip(slopes) {
                jumps.ties[number].weigh_by_hazard(&mut means[mean_at(bin)], slope);
            }
            let hazard = &jumps.hazard[bins.clone()];
            let own_means = means.tile(own_means);
            kernels.total(own_means, hazard, &mut centres[PAST * stride..][..stride]);
            if let Some(keeping) = &self.keeping {
                let pairs = hazard.iter().zip(&keeping.level[bins.clone()]);
                weights.iter_mut().zip(pairs).for_each(|(out, (own, level))| *out = own * level);
                kernels.total(own_means, &weights, &mut centres[FUTURE * stride..][..stride]);
            }
            centres[LAST_MEAN * stride..].copy_from_slice(&means[bins.len()]);
        }
        Ok(sums)
    }

    /// Writes `S1 / S0` at the bins of a stretch, from slot 1 on.
    pub(super) fn find_means(
        &self,
        kernels: Kernels,
        totals: &Totals,
        jumps: &Jumps,
        at: usize,
        tile: &Tile,
        means: &mut Means,
    ) {
        let rows = tile.rows.clone();
        let bins = self.stretches[at].bins.clone();
        let Means { table, masses, slots, mixes } = means;
        accelerated!({
            self.weigh(rows.clone(), &totals.relative[rows.clone()], masses);
            let ends = slots.iter_mut().zip(&self.exit_bin[rows.clone()]);
            ends.for_each(|(slot, bin)| *slot = bin + 1 - bins.start as u32);
            let pairs =
                jumps.hazard[bins.clone()].iter().zip(&self.sets.event_weight[bins.clone()]);
            for (mix, (hazard, events)) in mixes[1..].iter_mut().zip(pairs) {
                mix[0] = hazard / events;
            }
            for (bin, tie) in self.ties_at(bins.clone()) {
                mixes[bin + 1 - bins.start][0] = jumps.ties[tie].turns.inverse;
            }
            if let Some(keeping) = &self.keeping {
                let pairs = mixes[1..].iter_mut().zip(&keeping.level[bins.clone()]);
                pairs.for_each(|(mix, level)| mix[1] = mix[0] * level);
            }
        });
        let sums = Rewind {
            growing: &totals.at_risk.first[at],
            shrinking: self.keeping.as_ref().map(|_| &totals.kept.first[at]),
            joins: &masses.at_risk,
            leaves: &masses.kept,
            slots: &slots[..rows.len()],
            mixes,
        };
        kernels.rewind(tile.values, &sums, table.values_mut());
    }

    /// `E1` of a tie.
    pub(super) fn tied_total(&self, kernels: Kernels, totals: &Totals, tie: usize) -> Vec<f64> {
        let mut total = zeros(totals.kept.first.stride());
        let mut scratch = None;
        for row in self.tied_rows.get(tie).iter().map(|&row| row as usize) {
            let mass = self.cohort.weight_of(row) * totals.relative[row];
            let loaded = self.source.dense_tile(row..row + 1, &mut scratch);
            self.source.add_total(kernels, &loaded, &[mass], &mut total);
        }
        total
    }

    /// Writes weight × expected events for at most a tile of rows.
    fn expect(&self, totals: &Totals, jumps: &Jumps, rows: Range<usize>, out: &mut [f64]) {
        self.expected_events(totals, jumps, rows.clone(), out);
        self.cohort.apply_weights(rows, out);
    }

    pub(super) fn expected_events(
        &self,
        totals: &Totals,
        jumps: &Jumps,
        rows: Range<usize>,
        out: &mut [f64],
    ) {
        let exposure = &jumps.exposure;
        let bins = &self.exit_bin[rows.clone()];
        out.iter_mut().zip(bins).for_each(|(out, &bin)| *out = exposure.cumulative[bin as usize]);
        if let Some(keeping) = &self.keeping {
            for (out, (&bin, inverse)) in
                out.iter_mut().zip(bins.iter().zip(&keeping.inverse[rows.clone()]))
            {
                *out += inverse * exposure.later[bin as usize];
            }
        }
        for (row, tie) in self.tied_in(&rows) {
            out[row - rows.start] -= exposure.relief[tie];
        }
        out.iter_mut().zip(&totals.relative[rows]).for_each(|(out, relative)| *out *= relative);
    }
}
