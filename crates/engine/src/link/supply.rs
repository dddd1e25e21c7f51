//! The service that a fluid scheduler is given.

use crate::util::tolerance;

/// The service rate that a scheduler is given.
#[derive(Clone, Copy)]
pub(crate) struct Supply {
    pub(super) rate: f64,
    /// Demand that passes the rate by no more than this is a tie.
    pub(super) slack: f64,
}

impl Supply {
    /// What a class without backlog has: whatever it needs.
    pub(super) const AMPLE: Self = Self {
        rate: f64::INFINITY,
        slack: 0.0,
    };

    pub(super) fn of_link(rate: f64) -> Self {
        Self {
            rate,
            slack: tolerance::RATE * rate,
        }
    }
}
