//! A window of packets as columns, and those who can take them so.

use super::observer::Observer;

/// A packet that comes to a link. An infinite size saturates its flow.
#[derive(Clone, Copy)]
pub(crate) struct Incoming {
    pub(crate) time: f64,
    pub(crate) size: f64,
    pub(crate) flow: u32,
}

/// A packet that has started to leave.
#[derive(Clone, Copy)]
pub(crate) struct Outgoing {
    pub(crate) arrival: f64,
    pub(crate) start: f64,
    pub(crate) end: f64,
    pub(crate) size: f64,
    pub(crate) flow: u32,
}

/// An observer that a link may give whole windows, in place of single arrivals and of most stretches.
pub(crate) trait ColumnObserver: Observer {
    /// The next arrivals, in order.
    fn arrivals(&mut self, packets: &[Incoming]);

    /// The next transmissions, in order. They may reach past the horizon. There, each packet that
    /// still waits comes as one of no size.
    fn transmissions(&mut self, packets: &[Outgoing]);

    /// Whether it needs a flow's stretches even so.
    fn needs_stretches(&self, flow: usize) -> bool;

    /// Whether anybody will look at the link's own statistics.
    fn needs_statistics(&self) -> bool {
        true
    }
}
