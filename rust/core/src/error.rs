//! The one error type of the crate.

/// Why a computation gave no result.
#[derive(Debug, thiserror::Error, PartialEq)]
pub enum Error {
    /// The arguments break the contract of the function.
    #[error("{0}")]
    Invalid(String),
    /// A covariate is NaN or infinite.
    #[error("column {column} has a value that is not finite")]
    NotFinite { column: usize },
    /// A parameter cannot be told from the `aliases`, or, if there are none, from the baseline.
    #[error("parameter {parameter} cannot be estimated")]
    Singular { parameter: usize, aliases: Vec<usize> },
    /// The caller asked to stop.
    #[error("interrupted")]
    Interrupted,
    /// The operating system refused to start the threads.
    #[error("could not start threads: {0}")]
    Threads(String),
}

pub type Result<T> = std::result::Result<T, Error>;

/// `Ok` if a precondition holds, and otherwise [`Error::Invalid`] with the `rule` it breaks.
pub(crate) fn require(holds: bool, rule: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Invalid(rule.to_owned())) }
}
