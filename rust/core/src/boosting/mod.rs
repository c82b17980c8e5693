//! Boosted hazards: the gradients that trees are grown on, and what the grown trees predict.
//!
//! A row has a few *scores*, and its log relative hazard in a period of time is their sum, each times
//! a known multiplier for that period. [`Folds`] differentiates the partial likelihood in one of
//! them. An [`Ensemble`] gives the scores of new rows, and splits them among the covariates.

mod ensemble;
mod likelihood;
mod shapley;
mod trees;

pub use ensemble::{Ensemble, Features, Start};
pub use likelihood::{Folds, Round, Scores};
pub use trees::Trees;
