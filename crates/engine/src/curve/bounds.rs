//! Bounds on backlog and delay.

use super::envelope::Envelope;

/// Worst-case backlog and delay; infinite where there is no bound.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    /// In bits: the vertical deviation between envelope and service curve.
    pub backlog: f64,
    /// In seconds: their horizontal deviation.
    pub delay: f64,
}

impl Bounds {
    /// No bound on either.
    pub const NONE: Self = Self {
        backlog: f64::INFINITY,
        delay: f64::INFINITY,
    };

    pub(crate) fn min(self, other: Self) -> Self {
        Self {
            backlog: self.backlog.min(other.backlog),
            delay: self.delay.min(other.delay),
        }
    }

    /// With no more backlog than can arrive within the delay.
    pub(crate) fn within(self, envelope: &Envelope) -> Self {
        Self {
            backlog: if self.delay.is_finite() {
                self.backlog.min(envelope.at(self.delay))
            } else {
                self.backlog
            },
            ..self
        }
    }
}
