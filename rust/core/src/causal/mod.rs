//! The risk that a population would have if all of it had one treatment.

mod adjusted;
mod arms;
mod augmentation;
mod propensity;

pub use adjusted::{Adjusted, OutcomeModel};
pub use arms::{Arms, Balance, Weighting};
pub use propensity::{Multinomial, Propensity};
