//! The order in which a packet scheduler takes its packets.

use std::cmp::Ordering;

use crate::Wide;

/// A packet's virtual start or finish time. The earliest is the greatest, as `BinaryHeap` needs.
///
/// Tags that are equal in exact arithmetic differ here by rounding. Such ties go to the earlier
/// arrival, and then to the flow that is listed first.
#[derive(Clone, Copy)]
pub(super) struct Tag {
    pub(super) value: Wide,
    /// The most that can count as a tie.
    pub(super) cap: f64,
    /// The scheduler's noise before and after all that the value was computed from.
    pub(super) noise: (f64, f64),
    pub(super) arrival: f64,
    pub(super) flow: u32,
}

impl Tag {
    /// Whether V, at `level` and with the noise `noise`, has reached this tag.
    #[inline]
    pub(super) fn is_reached(&self, level: Wide, noise: f64) -> bool {
        self.value.minus(level) <= (noise.max(self.noise.1) - self.noise.0).min(self.cap)
    }

    #[cold]
    fn cmp_close(&self, other: &Self, lead: f64) -> Ordering {
        if lead.abs() > self.noise.1.max(other.noise.1) - self.noise.0.min(other.noise.0) {
            return lead.total_cmp(&0.0);
        }
        other.arrival.total_cmp(&self.arrival).then(other.flow.cmp(&self.flow))
    }
}

impl Ord for Tag {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        let lead = other.value.minus(self.value);
        if lead.abs() <= self.cap + other.cap {
            self.cmp_close(other, lead)
        } else if lead > 0.0 {
            Ordering::Greater
        } else {
            Ordering::Less
        }
    }
}

impl PartialOrd for Tag {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Tag {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Tag {}
