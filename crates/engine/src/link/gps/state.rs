//! What the members of a GPS scheduler have in common.

use crate::util::linked_queue::QueuePool;
use crate::util::wide::Wide;

/// Bits that arrived evenly from `from` to `to`; a packet if the two are equal.
#[derive(Clone, Copy)]
pub(crate) struct ArrivalSegment {
    pub(super) from: f64,
    pub(super) to: f64,
    /// Bits per unit weight.
    pub(super) size: f64,
}

/// The state of a scheduler that its members read, and the storage that they share.
#[derive(Clone)]
pub(super) struct NodeState {
    /// Now, rounded. The scheduler itself keeps time more finely.
    pub(super) time: f64,
    /// V, the service given per unit of backlogged weight.
    pub(super) virtual_time: Wide,
    /// ∫ t dV. Unlike ∫ V dt, its differences lose no digits as V grows.
    pub(super) moment: Wide,
    /// A running bound on how far the rounding of the inputs has moved V.
    pub(super) roundoff: f64,
    /// The slope that V last had.
    pub(super) slope: f64,
    pub(super) segments: QueuePool<ArrivalSegment>,
    /// The flow of each member that is one. Empty if they are numbered as the members are.
    pub(super) flows: Vec<u32>,
    /// Whether flows measure their backlog and delay, and report their departures.
    pub(super) measures: bool,
}

impl NodeState {
    /// The number that observers know the member with this `index` by.
    #[inline]
    pub(super) fn flow(&self, index: u32) -> usize {
        self.flows.get(index as usize).copied().unwrap_or(index) as usize
    }
}
