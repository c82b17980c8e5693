//! The one solver, for any concave log likelihood that implements [`Objective`].
//!
//! It knows nothing of rows or times: an objective gives it a value, a score and an information
//! matrix, and it tells how the search ended.

mod algebra;
mod newton;

pub(crate) use algebra::invert;
pub use newton::{Approach, Control, Derivatives, Ending, Objective, Size, Solution, maximise};
