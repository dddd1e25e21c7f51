//! How a command can end.

use std::fmt::Display;
use std::path::Path;

/// Bad usage, bad input, or a file that cannot be read or written. Its text names the file, the
/// place and the mend.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

pub(crate) type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub(crate) fn new(message: impl Display) -> Self {
        Self(message.to_string())
    }

    pub(crate) fn at(path: &Path, message: impl Display) -> Self {
        Self(format!("{}: {message}", path.display()))
    }

    pub(crate) fn reading(path: &Path, cause: impl Display) -> Self {
        Self::at(path, format!("cannot be read: {cause}. Check its name and permissions"))
    }

    pub(crate) fn writing(path: &Path, cause: impl Display) -> Self {
        Self::at(path, format!("cannot be written: {cause}. Check the space and permissions there, or use --out"))
    }
}

impl From<fluidgps_engine::Invalid> for Error {
    fn from(invalid: fluidgps_engine::Invalid) -> Self {
        Self::new(invalid)
    }
}

/// The exit codes. Where several apply, the last one listed wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Exit {
    Holds = 0,
    Violated = 1,
    AssumptionBroken = 3,
    Failed = 2,
}

impl Exit {
    pub(crate) fn worst(self, other: Self) -> Self {
        let either = |exit: &Self| self == *exit || other == *exit;
        [Self::Failed, Self::AssumptionBroken, Self::Violated].into_iter().find(either).unwrap_or(Self::Holds)
    }
}
