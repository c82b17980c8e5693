//! Proportional-hazards regression: Fine-Gray, and cause-specific Cox as the case of it in which
//! nobody is kept in the risk set after a competing event.
//!
//! An evaluation is *sum over a block of rows, merge, sweep*: [`Block::sums`], [`Sums::parts`],
//! [`Sweep::new`]. [`Model`] does this for rows in memory and [`Blockwise`] for any others, and
//! [`maximise`] iterates it.

mod algebra;
mod block;
mod blockwise;
mod censoring;
mod censoring_model;
mod diagnostics;
mod effects;
mod functional;
mod grouped;
mod influence;
mod leverage;
mod model;
mod newton;
mod path;
mod penalty;
mod risk_sets;
mod score_test;
mod stays;
mod sums;
mod sweep;

pub use block::{Block, Source};
pub use blockwise::{Blockwise, Swept};
pub use censoring::CensoringTies;
pub use censoring_model::{CensoringInfluence, CensoringModel, CensoringTape};
pub use diagnostics::{Drift, Residual};
pub use effects::Effects;
pub use functional::{FittedModel, Gradient};
pub use grouped::{CensoringCovariates, CensoringFit, GroupedHazard};
pub use leverage::Leverage;
pub use model::{Baseline, Model};
pub use newton::{Control, Derivatives, Ending, Objective, Solution, maximise};
pub use path::{Path, Stop};
pub use penalty::{Penalty, Shape};
pub use risk_sets::{Likelihood, RiskSets, Ties};
pub use sums::Sums;
pub use sweep::Sweep;
