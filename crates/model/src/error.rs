//! The error of the functions that tests call.

use std::fmt::Display;

use crate::config::InputError;

/// Why something could not be done. Its text is what the command would print.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file has a mistake.
    #[error(transparent)]
    Input(#[from] InputError),
    /// An argument makes no sense with the config, such as the name of a host that it does not have.
    #[error("{0}")]
    Argument(String),
    /// A file could not be written, or a switch did not do as it was told.
    #[error("{0}")]
    Failed(String),
}

impl Error {
    #[doc(hidden)]
    pub fn failed(cause: impl Display) -> Self {
        Self::Failed(format!("{cause:#}"))
    }
}
