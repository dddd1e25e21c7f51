//! The engine's one error.

/// An argument that makes no sense, with the reason in words.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Invalid(String);

impl Invalid {
    /// `Ok` if the condition `holds`; otherwise the error that states the `rule`.
    pub fn unless(holds: bool, rule: &str) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(Self::new(rule)) }
    }

    /// An error with this reason.
    pub fn new(reason: impl Into<String>) -> Self {
        Self(reason.into())
    }
}

impl std::fmt::Display for Invalid {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Invalid {}

pub(crate) fn is_amount(value: f64) -> bool {
    value.is_finite() && value >= 0.0
}
