//! The stays' part in each row's influence on an integral `∫ (z - centre) dM`.
//!
//! The integral subtracts a *term* `w r (z - centre) × weight × hazard` for each stay and each of
//! its bins. A jump of `L` at `u` lowers the weight of the terms that span `u`, in proportion to
//! `c`. A coefficient of the censoring model lowers it in proportion to `c (L(t) - L(k))`.

use super::{Family, Source, Stays, Walk};
use crate::censoring::{GroupedHazard, GroupedInfluence};
use crate::kernels::{Table, accelerated, add_scaled, update};
use crate::lists::zeros;
use crate::risk_sets::{Block, RiskSets, Sweep};
use crate::{Result, Runtime, parallel};

/// The sweep's vectors are in terms of `z`, which is the covariates times `loading` if there is one.
pub struct Integral<'a> {
    pub runtime: &'a Runtime,
    pub sets: &'a RiskSets,
    pub block: &'a Block<'a>,
    pub censoring: &'a GroupedHazard<'a>,
    pub sweep: &'a Sweep,
    pub loading: Option<&'a Table>,
}

/// By stay: sums over its bins of weight × `hazard × centre`, and of weight × `hazard`.
struct Later {
    centres: Table,
    hazards: Vec<f64>,
}

impl Stays {
    /// By stay, the weighted sum of `hazard × centre`; and the influence through the censoring model.
    pub fn influence(&self, integral: &Integral) -> Result<(Table, GroupedInfluence)> {
        let Integral { runtime, block, censoring, sweep, .. } = *integral;
        let columns = sweep.mean.columns();
        let projected = integral.loading.map(|loading| {
            let mut table = Table::zeros(self.len(), columns);
            for at in 0..self.len() {
                runtime.kernels.project(self.covariates(block, at), loading, &mut table[at]);
            }
            table
        });
        let mut mass = self.masses(block);
        for (mass, stay) in mass.iter_mut().zip(&self.list) {
            *mass *= censoring.relative(stay.row as usize);
        }
        let source = Source {
            columns,
            mass: &mass,
            vector: |stay: usize| match &projected {
                Some(table) => &table[stay],
                None => self.covariates(block, stay),
            },
        };

        let later = self.later(integral, |_| 1.0)?;
        let mut by_bin = Table::zeros(censoring.n_bins(), columns);
        for families in self.families.chunks(runtime.threads()) {
            let spanning =
                parallel::try_map(families, |own| self.spanning(integral, own, &later, &source));
            for (first, terms) in spanning? {
                add_scaled(&mut by_bin.values_mut()[first * terms.stride()..], 1.0, terms.values());
            }
        }
        let mut by_covariate = Table::zeros(censoring.columns(), columns);
        if censoring.columns() > 0 {
            let lasting = self.later(integral, |step| censoring.cumulative[step])?;
            let mut terms = zeros(by_covariate.stride());
            accelerated!({
                for (at, stay) in self.list.iter().enumerate() {
                    let level = censoring.cumulative[stay.step as usize];
                    let exposure = lasting.hazards[at] - level * later.hazards[at];
                    update(&mut terms, (source.vector)(at), |_, own| exposure * own);
                    add_scaled(&mut terms, -1.0, &lasting.centres[at]);
                    add_scaled(&mut terms, level, &later.centres[at]);
                    let covariates = censoring.tile(stay.row as usize..stay.row as usize + 1);
                    for column in 0..censoring.columns() {
                        add_scaled(
                            &mut by_covariate[column],
                            mass[at] * covariates[column],
                            &terms,
                        );
                    }
                }
            });
        }
        Ok((later.centres, censoring.influence(by_bin, by_covariate)))
    }

    /// Each bin counts `scale` times, as a function of the censoring model's last bin before it.
    fn later(&self, integral: &Integral, scale: impl Fn(usize) -> f64 + Sync) -> Result<Later> {
        let Integral { runtime, sets, sweep, .. } = *integral;
        let mut centres = Table::zeros(self.len(), sweep.mean.columns());
        let mut hazards = zeros(self.len());
        let stride = centres.stride();
        let numbers = self.by_family(&mut hazards, 1);
        let vectors = self.by_family(centres.values_mut(), stride);
        let tasks = self.families.iter().zip(numbers).zip(vectors);
        parallel::try_for_each(tasks, |((family, numbers), vectors)| {
            accelerated!(Walk::new(runtime, self, family).sum_over_bins(
                numbers,
                vectors,
                #[inline(always)]
                |bin, step, vector| {
                    sweep.add_centre(sets, bin, scale(step), vector);
                    scale(step) * sweep.hazard[bin]
                },
            ))
        })?;
        Ok(Later { centres, hazards })
    }

    /// A bin of the censoring model, and for each from it on the family's terms that span it: those
    /// of the stays begun, less those of the bins passed. Families are summed apart, since the
    /// round-off of one with a large `c` would swamp the later terms of others.
    fn spanning<'v>(
        &self,
        integral: &Integral,
        family: &Family,
        later: &Later,
        source: &Source<impl Fn(usize) -> &'v [f64]>,
    ) -> Result<(usize, Table)> {
        let Integral { runtime, sets, sweep, .. } = *integral;
        let joining = || family.lanes.iter().flat_map(|lane| lane.joining.clone());
        let first = joining().map(|at| self.list[at].step as usize).min().unwrap_or(0);
        let last = family.bin_steps.iter().map(|&step| step as usize).fold(first, usize::max);
        let mut terms = Table::zeros(last - first, source.columns);
        if last == first {
            return Ok((first, terms));
        }
        accelerated!({
            for at in joining().filter(|&at| (self.list[at].step as usize) < last) {
                let row = &mut terms[self.list[at].step as usize - first];
                add_scaled(row, source.mass[at] * later.hazards[at], (source.vector)(at));
                add_scaled(row, -source.mass[at], &later.centres[at]);
            }
            Walk::new(runtime, self, family).sum_at_bins(
                &(0..sets.n_bins()),
                source,
                #[inline(always)]
                |bin, step, total, sum| {
                    if (first..last).contains(&step) {
                        add_scaled(&mut terms[step - first], -sweep.hazard[bin], sum);
                        sweep.add_centre(sets, bin, total, &mut terms[step - first]);
                    }
                },
            )?;
            let mut total = zeros(terms.stride());
            for step in 0..terms.rows() {
                add_scaled(&mut total, 1.0, &terms[step]);
                update(&mut terms[step], &total, |_, sum| sum);
            }
            Ok((first + 1, terms))
        })
    }
}
