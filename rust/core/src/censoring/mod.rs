//! The chance of being under observation, from which every weight for censoring or entry comes.
//!
//! `CensoringWeights` is the product-limit estimate in each group, and [`GroupedHazard`] the
//! proportional-hazards model for when censoring depends on covariates. Fine-Gray's risk sets use
//! either directly. [`CensoringModel`] puts one face on both, for estimators that weight each row
//! by one over its chance.

mod grouped;
mod model;
mod weights;

pub use grouped::{CensoringCovariates, CensoringFit, GroupedHazard, GroupedInfluence};
pub use model::{CensoringInfluence, CensoringModel, CensoringTape};
pub use weights::CensoringTies;
pub(crate) use weights::{CensoringWeights, Segment};
