//! The one error type of the crate.

use std::fmt;

/// Why a computation gave no result.
#[derive(Debug, PartialEq)]
pub enum Error {
    /// The arguments break the contract of the function.
    Invalid(String),
    /// A covariate is NaN or infinite.
    NotFinite { column: usize },
    /// A parameter cannot be told from the `aliases`, or, if there are none, from the baseline.
    Singular { parameter: usize, aliases: Vec<usize> },
    /// The caller asked to stop.
    Interrupted,
    /// The operating system refused to start the threads.
    Threads(String),
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Invalid(rule) => out.write_str(rule),
            Self::NotFinite { column } => {
                write!(out, "column {column} has a value that is not finite")
            }
            Self::Singular { parameter, .. } => {
                write!(out, "parameter {parameter} cannot be estimated")
            }
            Self::Interrupted => out.write_str("interrupted"),
            Self::Threads(reason) => write!(out, "could not start threads: {reason}"),
        }
    }
}

impl std::error::Error for Error {}

pub type Result<T> = std::result::Result<T, Error>;

/// `Ok` if a precondition holds, and otherwise [`Error::Invalid`] with the `rule` it breaks.
pub(crate) fn require(holds: bool, rule: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Invalid(rule.to_owned())) }
}

impl Error {
    /// The error of a table that has only some `columns`, with its column numbered among all.
    pub(crate) fn among(self, columns: &[usize]) -> Self {
        match self {
            Self::NotFinite { column } => Self::NotFinite { column: columns[column] },
            other => other,
        }
    }
}
