//! The corners of a path of service.

use crate::util::wide::Wide;

/// A corner of V(t): of GPS's virtual time, of a FIFO queue's head, or of a flow's own departures.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Corner {
    pub(crate) time: f64,
    pub(crate) virtual_time: Wide,
    /// Whether V came here by a jump of the capacity.
    pub(crate) by_jump: bool,
    /// If set, it came with the slope that it had before, so that the corner before this one is no
    /// bend.
    pub(crate) straight_on: bool,
}

impl Corner {
    pub(crate) fn new(time: f64, virtual_time: Wide) -> Self {
        Self {
            time,
            virtual_time,
            by_jump: false,
            straight_on: false,
        }
    }

    /// The two ends of a line that rises by so many `bits` from `start` to `end`.
    #[inline]
    pub(crate) fn rising(start: f64, end: f64, bits: f64) -> [Self; 2] {
        [Self::new(start, Wide::ZERO), Self::new(end, bits.into())]
    }

    /// When the path, on its straight `rise` from here to the `next` corner, is so far `ahead` of
    /// here and `behind` that.
    #[inline]
    pub(crate) fn time_between(
        &self,
        next: &Self,
        ahead: impl FnOnce() -> f64,
        behind: f64,
        rise: f64,
    ) -> f64 {
        let span = next.time - self.time;
        let time = next.time - span * (behind / rise).min(1.0);
        // A time far before the next corner is the difference of two large ones, and has lost its
        // digits.
        if time > 0.25 * next.time {
            time
        } else {
            self.time + span * (ahead() / rise).max(0.0)
        }
    }

    /// How much more a line of this `slope` rises than V does, from `earlier` to here.
    #[inline]
    pub(super) fn lead_over(&self, earlier: &Self, slope: f64) -> f64 {
        slope * (self.time - earlier.time) - self.virtual_time.minus(earlier.virtual_time)
    }
}
