//! The risk sets of a partial likelihood: Fine-Gray's, and cause-specific Cox's as the case of it
//! in which nobody is kept after a competing event.
//!
//! [`RiskSets`] lays them out once. An evaluation is then *sum over a block of rows, merge, sweep*:
//! [`Block::sums`], [`Sums::parts`], [`Sweep::new`]. `Influence` turns a sweep into each row's
//! influence, and `stays` serves rows that each have censoring weights of their own. A
//! [`Stream`] gives a fit the same results without tables, where few times are tied.

mod block;
mod exposure;
mod forecast;
mod given;
mod influence;
mod layout;
mod links;
mod mixture;
mod source;
mod stays;
mod stream;
mod summing;
mod sums;
mod sweep;
mod ties;

pub use block::Block;
pub use exposure::Exposure;
pub use forecast::Forecast;
pub(crate) use influence::Influence;
pub use influence::Integrand;
pub use layout::{Likelihood, RiskSets, Ties};
pub(crate) use links::{LinkTotals, Linked};
pub use mixture::Mixture;
pub use source::{Source, Split, Tile};
pub(crate) use stays::Stays;
pub use stream::{Stream, Streamed, Subtracted};
pub use sums::Sums;
pub use sweep::Sweep;
pub use ties::Turns;
