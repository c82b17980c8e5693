//! The influence of each row on anything that is computed from a fitted model.

use super::Model;
use crate::Result;
use crate::error::require;
use crate::kernels::{Table, add_scaled};
use crate::lists::{repeated, zeros};
use crate::risk_sets::Integrand;

/// The derivatives of several quantities, one in each column, with respect to one cause's model.
#[derive(Clone, Debug)]
pub struct Gradient {
    /// By jump of the baseline hazard.
    pub jumps: Table,
    /// By period, then covariate; with the jumps held fixed.
    pub coefficients: Vec<Table>,
}

impl Gradient {
    pub fn zeros(n_jumps: usize, periods: usize, covariates: usize, columns: usize) -> Self {
        let coefficients = repeated(|| Table::zeros(covariates, columns), periods);
        Self { jumps: Table::zeros(n_jumps, columns), coefficients }
    }
}

/// A model at its maximum.
pub struct FittedModel<'a> {
    pub model: Model<'a>,
    pub parameters: Vec<f64>,
    pub inverse_information: Table,
}

impl FittedModel<'_> {
    /// Adds each row's influence on the quantities to its row of `values`.
    ///
    /// A row moves the jumps at fixed parameters. It also moves the parameters, and they move the
    /// quantities both directly and through the jumps.
    pub fn add_influence(&mut self, gradient: &Gradient, values: &mut Table) -> Result<()> {
        let Self { model, parameters, inverse_information } = self;
        let effects = model.effects;
        let columns = values.columns();
        let n_bins = model.sets.n_bins();
        let n_strata = model.sets.n_strata();
        require(
            gradient.jumps.rows() + n_strata == n_bins
                && gradient.coefficients.len() == effects.n_periods()
                && inverse_information.rows() == effects.n_parameters(),
            "the fit does not belong to these rows",
        )?;
        let mut by_bin = Table::zeros(n_bins, columns);
        for stratum in 0..n_strata {
            for bin in model.sets.bins(stratum).skip(1) {
                by_bin[bin].copy_from_slice(&gradient.jumps[bin - stratum - 1]);
            }
        }

        let mut total = Table::zeros(effects.n_parameters(), columns);
        for (period, by_column) in gradient.coefficients.iter().enumerate() {
            for (parameter, (column, multiplier)) in effects.terms(period).enumerate() {
                add_scaled(&mut total[parameter], multiplier, &by_column[column]);
            }
        }
        let evaluation = model.sweep(parameters)?;
        let mut centre = zeros(Table::stride_for(effects.n_columns()));
        for bin in (0..n_bins).filter(|&bin| evaluation.sweep.hazard[bin] > 0.0) {
            centre.fill(0.0);
            evaluation.sweep.add_centre(&model.sets, bin, 1.0, &mut centre);
            let terms = effects.terms(model.periods[bin] as usize);
            for (parameter, (column, multiplier)) in terms.enumerate() {
                add_scaled(&mut total[parameter], -multiplier * centre[column], &by_bin[bin]);
            }
        }
        model.keep(evaluation);

        let integrand = Integrand {
            loading: Some(inverse_information.times(&total)),
            hazard_weights: Some(&by_bin),
            time_weights: None,
        };
        model.add_influence(parameters, integrand, values)
    }
}
