//! Fine-Gray and cause-specific Cox models, and what follows from a fit.
//!
//! [`Model`] evaluates the partial likelihood of rows in memory, and [`Blockwise`] that of any
//! others. Both leave the sums to [`crate::risk_sets`], and the search to [`crate::solver`] or,
//! with a penalty, to [`Path`]. [`Varying`] has the passes for effects that change with time.
//! [`Regression::fit`] is the whole of a fit in memory.

mod blockwise;
mod covariances;
mod diagnostics;
mod effects;
mod fitting;
mod flat;
mod functional;
mod leverage;
mod model;
mod nodes;
mod parts;
mod path;
mod penalty;
mod probes;
mod score_test;
mod scores;
mod search;
mod separate;
mod streamed;
mod varying;
mod varying_influence;
pub mod wide;

pub use blockwise::{Blockwise, Swept};
pub use covariances::Covariances;
pub use diagnostics::{Drift, Residual};
pub use effects::{Effects, TimeShape};
pub use fitting::{Fitted, Regression};
pub use functional::{FittedModel, Gradient};
pub use leverage::Leverage;
pub use model::{Baseline, FEW_PERIODS, Model};
pub use nodes::Node;
pub use parts::{Abreast, Parts};
pub use path::{Path, Stop};
pub use penalty::{Penalty, Shape};
pub use probes::Probes;
pub use scores::Scores;
pub use separate::Chain;
pub use varying::Varying;
pub use varying_influence::{SumsAt, Target};
