//! Penalised paths on more columns than a matrix of columns × columns allows.
//!
//! The objective is that of [`super::Path`]. The likelihood depends on the coefficients only through
//! each row's linear predictor, so a [`super::Model`] without covariates gives each row's residual
//! (`rows`), and a column's score is its product with those. `descent` minimises over a *working
//! set* of copied columns. `path` chooses that set, and checks all other columns in one pass.

mod descent;
mod memory;
mod path;
mod rows;

pub use path::{Position, Reached, WidePath, WideStop};
pub use rows::{Wide, column_spreads};
