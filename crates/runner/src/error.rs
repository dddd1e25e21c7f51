//! What can go wrong, and what is only worth knowing.

use std::fmt::Display;
use std::path::Path;

/// What kind of [`Error`] it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A config, a trace, a setting or a shard is wrong, or past a limit.
    Input,
    /// A file cannot be read or written.
    File,
    /// The caller has cancelled.
    Cancelled,
    /// A fault of fluidgps itself.
    Internal,
}

/// Why a study cannot be read, run or written. Its text names the file, the place and the mend.
/// A failed check is no error, but a [`Verdict`](crate::Verdict).
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    key: Option<String>,
    line: Option<usize>,
}

pub(crate) type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// What kind it is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The path of the config's key that it is about, such as `flow.video.weight`.
    pub fn key(&self) -> Option<&str> {
        self.key.as_deref()
    }

    /// The line of the config that it is about, from 1.
    pub fn line(&self) -> Option<usize> {
        self.line
    }

    pub(crate) fn of_kind(kind: ErrorKind, message: impl Display) -> Self {
        Self {
            kind,
            message: message.to_string(),
            key: None,
            line: None,
        }
    }

    pub(crate) fn new(message: impl Display) -> Self {
        Self::of_kind(ErrorKind::Input, message)
    }

    pub(crate) fn at(path: &Path, message: impl Display) -> Self {
        Self::new(message).in_file(path)
    }

    pub(crate) fn reading(path: &Path, cause: impl Display) -> Self {
        Self::of_kind(
            ErrorKind::File,
            format!("cannot be read: {cause}. Check its name and permissions"),
        )
        .in_file(path)
    }

    pub(crate) fn writing(path: &Path, cause: impl Display) -> Self {
        let message = format!(
            "cannot be written: {cause}. Check the space and permissions there, or use --out"
        );
        Self::of_kind(ErrorKind::File, message).in_file(path)
    }

    pub(crate) fn cancelled() -> Self {
        Self::of_kind(ErrorKind::Cancelled, "cancelled")
    }

    pub(crate) fn in_file(self, path: &Path) -> Self {
        Self {
            message: format!("{}: {}", path.display(), self.message),
            ..self
        }
    }

    pub(crate) fn about(self, key: &str, line: Option<usize>) -> Self {
        Self {
            key: (!key.is_empty()).then(|| key.to_owned()),
            line,
            ..self
        }
    }

    pub(crate) fn followed_by(self, more: impl Display) -> Self {
        Self {
            message: format!("{}{more}", self.message),
            ..self
        }
    }
}

impl From<fluidgps_engine::Invalid> for Error {
    fn from(invalid: fluidgps_engine::Invalid) -> Self {
        Self::new(invalid)
    }
}

/// Something for the user to know.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Remark {
    /// What was read or assumed.
    Note(String),
    /// What may be a mistake.
    Warning(String),
    /// Where files have gone. Tell it even to those who want no notes.
    Moved(String),
}
