//! The Aalen-Johansen estimator, and what is computed from its counts.
//!
//! A cohort's strata are the groups that get a curve each. Results are by *point*: a time at
//! which someone leaves a group.

mod aalen_johansen;
mod bands;
mod compensated;
mod counts;
mod disclosure;
mod functional;
mod hazards;
mod mix;
mod multistate;
mod opening;
mod person_time;
mod rank_tests;
mod risk_table;
mod robust;
mod sensitivity;

pub use aalen_johansen::{Curve, Target, Variance};
pub use bands::{Band, largest_errors};
pub use counts::Counts;
pub use disclosure::withheld;
pub use functional::{Functional, Horizon, Measure};
pub use hazards::{HazardTable, hazard_table};
pub use mix::Mix;
pub use multistate::MultiState;
pub use opening::{Opening, openings};
pub use person_time::person_time;
pub use rank_tests::{Score, gray, log_rank};
pub use risk_table::{RiskTable, ThinStretch, risk_table, thin_stretches};
pub use sensitivity::LossSensitivity;
