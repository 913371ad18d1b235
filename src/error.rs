//! What a call can fail with. Each kind is one status of the C interface.

/// Why a call failed. A call that fails changes nothing, so the solver stays usable.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument, option or field is wrong. The text names it.
    #[error("{0}")]
    InvalidInput(String),
    /// The linear solve did not reach `tolerance`.
    #[error("{0}")]
    NotConverged(String),
    /// The problem does not fit in memory.
    #[error("{0}")]
    TooLarge(String),
    /// A file could not be read or written.
    #[error("{0}")]
    Io(String),
    /// A fault in voray itself.
    #[error("internal error: {0}")]
    Internal(String),
    /// A callback asked to stop.
    #[error("{0}")]
    Cancelled(String),
}

/// The result of a call to voray.
pub type Result<T> = std::result::Result<T, Error>;

/// Returns [`Error::InvalidInput`] with a formatted message.
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::error::Error::InvalidInput(format!($($message)*)))
    };
}
pub(crate) use refuse;
