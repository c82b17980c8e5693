//! Competing-risks estimators whose cost is linear in the number of rows.
//!
//! Data moves one way: times become positions on a [`data::TimeGrid`], rows become sums per
//! time, and a sweep over those sums gives the estimates in [`curves`] and [`regression`].
//! [`prediction`] turns fitted hazards into risks, and [`causal`] averages those over a population.
//! [`metrics`] checks them against what happened.
//! Call every estimator inside [`Runtime::run`], which owns the threads.
//!
//! The modules stand in floors, and each uses only those before it:
//!
//! 1. `error`, [`lists`], [`parallel`], `runtime`
//! 2. [`kernels`]
//! 3. [`data`], [`variance`]
//! 4. [`solver`], [`censoring`], [`risk_sets`]
//! 5. [`curves`], [`regression`], [`boosting`], [`prediction`]
//! 6. [`metrics`], [`causal`]

#![cfg_attr(test, allow(clippy::disallowed_methods, clippy::disallowed_macros))]

pub mod boosting;
pub mod causal;
pub mod censoring;
pub mod curves;
pub mod data;
mod error;
pub mod kernels;
pub mod lists;
pub mod metrics;
pub mod parallel;
pub mod prediction;
pub mod regression;
pub mod risk_sets;
mod runtime;
pub mod solver;
#[cfg(test)]
mod tests;
pub mod variance;

pub use error::{Error, Result};
pub use runtime::Runtime;
