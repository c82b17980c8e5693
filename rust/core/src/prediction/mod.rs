//! Absolute risks from fitted proportional hazards.
//!
//! A Fine-Gray model is the case of one hazard: its incidence is `1 - exp(-cumulative hazard)`.
//! Rows go through time in batches, one to each lane of the processor's vectors.

mod anchors;
mod basis;
mod combined;
mod crossing;
mod drift;
mod drifting;
mod hazards;
mod lanes;
mod levels;
mod lookback;
mod monomials;
mod path;
mod risk;
mod route;
mod rows;
mod series;
mod sketch;
mod slopes;
mod span;
mod starts;
mod tape;
mod uncertainty;
mod windows;

pub use crossing::Form;
pub use hazards::{Hazards, Query, Subjects};
pub(crate) use lanes::{BATCH, Lanes};
pub(crate) use lookback::{Linear, LookBack};
pub use path::Jumps;
pub use risk::predict;
pub(crate) use risk::weighted_total;
pub use rows::linear_predictors;
pub(crate) use rows::{Batch, Chunk, Key};
pub use starts::Starts;
pub(crate) use tape::{Passage, Tape, Weights};
pub use uncertainty::{Fit, std_errors};
pub(crate) use windows::Windows;
