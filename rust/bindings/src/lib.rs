//! The extension module `cuminc._core`: arrays in, the GIL released, arrays out.

// Arguments arrive from Python by value.
#![allow(clippy::needless_pass_by_value)]

mod blocks;
mod boosting;
mod call;
mod causal;
mod censoring;
mod comparisons;
mod curves;
mod data;
mod diagnostics;
mod inputs;
mod metrics;
mod penalized;
mod prediction;
mod regression;
mod solver;
mod states;

use cuminc_core::kernels::HugePages;
use pyo3::prelude::*;

#[global_allocator]
static ALLOCATOR: HugePages = HugePages;

#[pymodule]
mod _core {
    #[pymodule_export]
    use super::blocks::{
        block_curve_variance, block_pass, choose_nodes, digests, forecast_sweep, sweep_sums,
    };
    #[pymodule_export]
    use super::boosting::{
        Folds, boosting_round, ensemble_contributions, ensemble_scores, lay_out_folds,
    };
    #[pymodule_export]
    use super::call::{Failure, kernel_name};
    #[pymodule_export]
    use super::causal::{adjusted_risks, fit_propensity, treatment_weights};
    #[pymodule_export]
    use super::censoring::fit_censoring;
    #[pymodule_export]
    use super::comparisons::{
        largest_errors, loss_sensitivity, mixed_measures, pseudo_values, rank_scores,
    };
    #[pymodule_export]
    use super::curves::{curves, hazard_tables, openings, risk_table, thin_stretches, withheld};
    #[pymodule_export]
    use super::data::{
        b_splines, chain_rows, condense, grid_keys, pack, pair_totals, piecewise_cubics, tally,
        time_grid,
    };
    #[pymodule_export]
    use super::diagnostics::{
        derivatives, drift, leverage, likelihoods, residuals, weight_sensitivity,
    };
    #[pymodule_export]
    use super::metrics::{censoring_tails, concordance, risk_columns, roc, score_terms};
    #[pymodule_export]
    use super::penalized::{column_spreads, penalized_path, wide_likelihoods, wide_path};
    #[pymodule_export]
    use super::prediction::{linear_predictors, predict, risk_std_errors};
    #[pymodule_export]
    use super::regression::{fit_regression, null_score};
    #[pymodule_export]
    use super::solver::solve;
    #[pymodule_export]
    use super::states::{occupation, person_time};

    #[pymodule_export]
    #[allow(non_upper_case_globals)]
    const __version__: &str = env!("CARGO_PKG_VERSION");
}
