//! How well predicted risks match what happened by a horizon.
//!
//! A row whose state at the horizon is known counts with its *mass*: its case weight over its
//! chance of being uncensored for that long. Every measure is a function of those masses, so its
//! derivative in them gives both a row's direct influence and that through the censoring model.

mod calibration;
mod concordance;
mod discrimination;
mod horizon;
mod measures;
mod pseudo;
mod total;

pub use concordance::{Pairs, concordance};
pub use discrimination::{Roc, roc};
pub use horizon::{CASE, COMPETING, FREE, Horizon};
pub use measures::{Kind, Term, evaluate};
