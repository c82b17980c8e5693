//! The risk that a population would have if all of it had one treatment.

mod adjusted;
mod arms;
mod augmentation;
mod edges;
mod late_entry;
mod overlap;
mod pass;
mod propensity;

pub use adjusted::{Adjusted, OutcomeFit, OutcomeModel};
pub use arms::{Arms, Balance, Weighting};
pub use late_entry::WeightedCurves;
pub use overlap::Overlap;
pub use propensity::{Multinomial, Propensity};
