//! Absolute risks from fitted proportional hazards.
//!
//! A Fine-Gray model is the case of one hazard: its incidence is `1 - exp(-cumulative hazard)`.

mod path;
mod risk;
mod series;
mod tape;
mod uncertainty;

pub use path::{Form, Jumps};
pub(crate) use risk::by_row;
pub use risk::{Hazards, Query, Subjects, linear_predictors, predict};
pub use tape::{Tape, Windows};
pub use uncertainty::{Fit, std_errors};
