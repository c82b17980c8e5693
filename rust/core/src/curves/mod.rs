//! The Aalen-Johansen estimator, and what is computed from its counts.
//!
//! A cohort's strata are the groups that get a curve each. Results are by *point*: a time at
//! which someone leaves a group.

mod aalen_johansen;
mod compensated;
mod counts;
mod hazards;
mod risk_table;
mod robust;

pub use aalen_johansen::{Curve, Target, Variance};
pub use counts::Counts;
pub use hazards::{HazardTable, hazard_table};
pub use risk_table::{RiskTable, ThinStretch, risk_table, thin_stretches};
