//! What a packet link asks of its scheduler.

use super::lag::Lag;
use crate::{Observer, PacketCorrection, ServiceCurve, Wide};

#[derive(Clone, Copy)]
pub(super) struct Packet {
    pub(super) flow: usize,
    pub(super) size: f64,
    pub(super) arrival: f64,
}

/// The capacity from one instant to the next: a jump, and then a rate.
#[derive(Clone, Copy)]
pub(super) struct Service {
    pub(super) jump: f64,
    pub(super) rate: f64,
    pub(super) until: f64,
}

/// How far the link has got with a [`Service`].
#[derive(Clone, Copy)]
pub(super) struct Position {
    pub(super) time: f64,
    /// The bits of it that have been spent, and what rounding may have done to them.
    pub(super) spent: Wide,
    pub(super) noise: f64,
}

/// A scheduler holds the queues, and says which packet is next. The link keeps the clock and sends.
///
/// In each instant the link calls [`Self::enqueue`] for every arrival, and then [`Self::serve`] once.
/// Up to the next instant, [`Self::choose`] and [`Self::finish`] then take turns.
pub(super) trait Scheduler {
    /// What it loses against GPS on a link with this curve, if no packet is above `largest` bits.
    fn guarantee(link: &ServiceCurve, largest: f64) -> PacketCorrection;

    /// A packet joins its flow's queue. If it is `endless`, copies of it follow for ever.
    fn enqueue(&mut self, packet: Packet, endless: bool, observer: &mut impl Observer);

    /// Hears of the service that the link is about to spend.
    fn serve(&mut self, service: Service, observer: &mut impl Observer);

    /// The packet to send next. It stays at the head of its queue until it is finished.
    fn choose(&mut self, position: Position) -> Option<Packet>;

    /// The packet that was chosen last, of this `flow`, has left.
    fn finish(&mut self, flow: usize, position: Position);

    /// The packet at the head of a flow's queue.
    fn head(&self, flow: usize) -> Option<Packet>;

    /// Tells the observer all that it still lacks.
    fn flush(&mut self, observer: &mut impl Observer);

    /// How far the link has fallen behind GPS, if that is followed.
    fn lag(&self) -> Option<Lag>;
}
