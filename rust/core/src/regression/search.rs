//! Maximises a model in memory with one pass over the rows for most steps, rather than two.
//!
//! The curvature needs the baseline hazard, which is known only after the sums. But the hazard at 0
//! needs no covariates, and after a short step the last sweep forecasts it to second order. So one
//! pass gives both. Each time's part in the information is then off by the factor by which its
//! hazard was missed, which is known afterwards. The likelihood and the score are always exact.

use super::{Model, Node, model::Evaluation};
use crate::Result;
use crate::kernels::{CrossProduct, TILE, Table, add_scaled, dot};
use crate::lists::{Collects, Copies, zeros};
use crate::risk_sets::{Forecast, Sweep, Tile};
use crate::solver::{Control, Derivatives, Objective, Size, Solution, maximise};

/// A table of fewer values stays in cache, where a second pass costs little.
const FEWEST_VALUES: usize = 1 << 20;
/// A step is short if it changes the linear predictors of a risk set by less than this variance.
const SHORT_STEP: f64 = 4e-3;
/// The relative error of the information: at most this on the way, and at the maximum.
const ROUGH: f64 = 0.05;
const EXACT: f64 = 1e-10;

struct Search<'m, 'a> {
    model: &'m mut Model<'a>,
    latest: Option<Visit>,
}

/// A point that the solver has evaluated.
struct Visit {
    parameters: Vec<f64>,
    score: Vec<f64>,
    exact_information: bool,
}

impl Model<'_> {
    pub fn maximise(&mut self, control: Control) -> Result<Solution> {
        let kernels = self.runtime.kernels;
        let large = self.block.source.split().is_none()
            && self.block.source.dense_values().len() >= FEWEST_VALUES;
        if !large || !self.effects.is_constant() || self.sets.stays.is_some() {
            return maximise(kernels, self, control);
        }
        let mut search = Search { model: self, latest: None };
        let mut solution = maximise(kernels, &mut search, control)?;
        if !search
            .latest
            .is_some_and(|own| own.exact_information && own.parameters == solution.parameters)
        {
            solution.invert_exactly(kernels, &self.evaluate(&solution.parameters)?);
        }
        Ok(solution)
    }

    /// The derivatives from one pass, and the relative error of their information.
    fn evaluate_ahead(
        &mut self,
        parameters: &[f64],
        forecast: &Forecast,
    ) -> Result<(Derivatives, f64)> {
        let Self { runtime, ref sets, effects, ref mut block, .. } = *self;
        let kernels = runtime.kernels;
        let columns = block.columns;
        let nodes = Node::direct(effects, parameters, 0..1);
        let cohort = block.cohort;
        let counts_events = self.observed.is_none();
        let (sums, parts) = block.sums_visiting(
            runtime,
            sets,
            &nodes[0].coefficients,
            || (CrossProduct::new(columns), Table::zeros(1, columns)),
            |(curvature, observed), block, tile: &Tile, hazards| {
                let mut masses = [0.0; TILE];
                let masses = &mut masses[..hazards.len()];
                block.expect(&forecast.exposure, &tile.rows, hazards, masses);
                kernels.cross_product(tile.values, masses, curvature);
                if counts_events {
                    let weights = sets.event_weights(cohort, tile.rows.clone());
                    kernels.total(tile.values, &weights, &mut observed[0]);
                }
            },
        )?;
        let mut curvature = CrossProduct::new(columns);
        let mut observed = Table::zeros(1, columns);
        for (own, totals) in &parts {
            curvature.merge(own);
            add_scaled(&mut observed[0], 1.0, &totals[0]);
        }
        self.observed.get_or_insert_with(|| observed.to_vec());
        let sweep = Sweep::new(runtime, sets, sums)?;
        let miss = forecast.against(sets, &sweep);
        let products = sweep.mean_products(runtime, sets, Some(&miss.ratios), None)?;
        let mut information = curvature.finish();
        let scale = (0..columns).map(|at| information[at][at]).collect_vec();
        add_scaled(information.values_mut(), -1.0, products.values());
        information.values_mut().iter_mut().for_each(|value| *value /= miss.scale);
        self.keep(Evaluation { parameters: parameters.copy(), nodes, sweep });
        let (log_likelihood, score) = self.score(parameters)?;
        Ok((Derivatives { log_likelihood, score, information, scale }, miss.largest))
    }
}

impl Search<'_, '_> {
    fn forecast(&mut self, parameters: &[f64]) -> Result<Option<Forecast>> {
        let model = &mut *self.model;
        let Some(Visit { parameters: before, score, .. }) = &self.latest else {
            let at_zero = parameters.iter().all(|&value| value == 0.0);
            let origin = zeros(model.block.stride);
            let exact = || model.block.bare_sweep(model.runtime, &model.sets, &origin);
            return Ok(at_zero.then(exact).transpose()?.map(Forecast::of));
        };
        let step = parameters.iter().zip(before).map(|(to, from)| to - from).collect_vec();
        if dot(&step, score).abs() > SHORT_STEP * model.size().weight {
            return Ok(None);
        }
        let sweep = model.sweep(before)?.sweep;
        let forecast = Forecast::after(model.runtime, &model.sets, &sweep, &step)?;
        model.block.spare = Some(sweep);
        Ok(Some(forecast))
    }
}

impl Objective for Search<'_, '_> {
    fn evaluate(&mut self, parameters: &[f64]) -> Result<Derivatives> {
        let forecast = self.forecast(parameters)?;
        let ahead = forecast.map(|own| self.model.evaluate_ahead(parameters, &own)).transpose()?;
        let (derivatives, error) = match ahead {
            Some((derivatives, error)) if error <= ROUGH => (derivatives, error),
            _ => (self.model.evaluate(parameters)?, 0.0),
        };
        self.latest = Some(Visit {
            parameters: parameters.copy(),
            score: derivatives.score.copy(),
            exact_information: error <= EXACT,
        });
        Ok(derivatives)
    }

    fn reach(&self) -> Vec<f64> {
        self.model.reach()
    }

    fn size(&self) -> Size {
        self.model.size()
    }
}
