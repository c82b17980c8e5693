//! From a user's columns to positions on a time grid and a sorted covariate table.

mod cohort;
mod covariates;
mod digest;
mod entries;
mod gathered;
mod grid;
mod kinds;
mod ladder;
mod order;
mod packing;
mod pairing;
mod panels;
mod points;
mod predictors;
mod splines;
mod splitting;
mod subjects;
mod tally;

pub use cohort::{CENSORED, Cohort, Labels, MAX_ROWS};
pub use covariates::{Column, Covariates};
pub use digest::digest;
pub use entries::{Entries, EntryList};
pub use gathered::Gathered;
pub use grid::{TimeGrid, grid_keys};
pub(crate) use ladder::Ladder;
pub use order::{Buckets, last_exits, rows_where, thin_tails, time_order};
pub use packing::Packed;
pub use pairing::{Pairs, Totals, pair_totals};
pub use panels::Spreads;
pub use points::Points;
pub use predictors::Predictors;
pub use splines::{b_splines, piecewise_cubics};
pub use splitting::PackedEntries;
pub use subjects::{Chains, chain_rows};
pub use tally::Tally;
