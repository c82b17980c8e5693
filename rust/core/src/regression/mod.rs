//! Fine-Gray and cause-specific Cox models, and what follows from a fit.
//!
//! [`Model`] evaluates the partial likelihood of rows in memory, and [`Blockwise`] that of any
//! others. Both leave the sums to [`crate::risk_sets`], and the search to [`crate::solver`] or,
//! with a penalty, to [`Path`].

mod blockwise;
mod diagnostics;
mod effects;
mod functional;
mod leverage;
mod model;
mod path;
mod penalty;
mod score_test;

pub use blockwise::{Blockwise, Start, Swept};
pub use diagnostics::{Drift, Residual};
pub use effects::Effects;
pub use functional::{FittedModel, Gradient};
pub use leverage::Leverage;
pub use model::{Baseline, Model};
pub use path::{Path, Stop};
pub use penalty::{Penalty, Shape};
