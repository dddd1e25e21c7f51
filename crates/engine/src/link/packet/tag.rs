//! The order in which a packet scheduler takes its packets.

use crate::util::tolerance;
use crate::util::tournament::Entrant;
use crate::util::wide::Wide;

/// A packet's virtual start or finish time.
///
/// Tags that are equal in exact arithmetic differ here by rounding. Such ties go to the earlier
/// arrival, and then to the flow that is listed first.
#[derive(Clone, Copy, Default)]
pub(super) struct Tag {
    pub(super) value: Wide,
    /// The most that can count as a tie.
    pub(super) cap: f64,
    /// The scheduler's roundoff before and after all that the value was computed from.
    pub(super) roundoff: (f64, f64),
    pub(super) arrival: f64,
    pub(super) flow: u32,
    pub(super) queue: u32,
}

impl Tag {
    /// The same, a virtual `length` later.
    #[inline]
    pub(super) fn later(self, length: f64) -> Self {
        Self {
            value: self.value.plus(length),
            ..self
        }
    }

    /// Whether V, at `virtual_time` and with the roundoff `roundoff`, has reached this tag.
    #[inline]
    pub(super) fn is_reached(&self, virtual_time: Wide, roundoff: f64) -> bool {
        self.value.minus(virtual_time)
            <= (roundoff.max(self.roundoff.1) - self.roundoff.0).min(self.cap)
    }
}

impl Entrant for Tag {
    const HAS_DOUBT: bool = true;

    #[inline]
    fn key(&self) -> f64 {
        self.value.value()
    }

    #[inline]
    fn doubt(&self) -> f64 {
        self.roundoff.1 + tolerance::ROUNDING * self.key()
    }

    fn precedes(&self, other: &Self) -> bool {
        let roundoff =
            self.roundoff.1.max(other.roundoff.1) - self.roundoff.0.min(other.roundoff.0);
        let lead = other.value.minus(self.value);
        if lead.abs() > roundoff.min(self.cap + other.cap) {
            lead > 0.0
        } else {
            (self.arrival, self.flow) < (other.arrival, other.flow)
        }
    }
}
