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

impl Error {
    pub(crate) fn of_panic(payload: &(dyn std::any::Any + Send)) -> Self {
        let text =
            payload.downcast_ref::<&str>().copied().or(payload.downcast_ref::<String>().map(String::as_str));
        Self::Internal(text.unwrap_or("a panic with no message").to_owned())
    }

    /// The text that it was made with.
    pub(crate) fn text(&self) -> &str {
        let (Self::InvalidInput(text)
        | Self::NotConverged(text)
        | Self::TooLarge(text)
        | Self::Io(text)
        | Self::Internal(text)
        | Self::Cancelled(text)) = self;
        text
    }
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
