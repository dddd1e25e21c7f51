//! Deficit round robin as in Linux's `drr` and `ets` (net/sched/sch_drr.c and sch_ets.c).
//!
//! A qdisc does not see the wire: a packet has left it once it is chosen. So a queue whose last
//! packet is chosen leaves the list at once, and a packet that comes while that is sent joins the
//! end with a new quantum.

use super::drr::Drr;
use super::scheduler::{Choice, Packet, PacketScheduler, Position};
use crate::link::share::Share;
use crate::path::observer::Observer;

#[derive(Clone)]
pub(crate) struct LinuxDrr {
    /// Holds only the packets that wait.
    qdisc: Drr,
    on_wire: Option<Packet>,
}

impl LinuxDrr {
    /// Each queue's weight is its quantum.
    pub(super) fn new(shares: &[Share]) -> Self {
        Self {
            qdisc: Drr::new(shares),
            on_wire: None,
        }
    }
}

impl PacketScheduler for LinuxDrr {
    #[inline]
    fn enqueue(&mut self, packet: Packet, endless: bool, observer: &mut impl Observer) {
        self.qdisc.enqueue(packet, endless, observer);
    }

    #[inline]
    fn choose(&mut self, position: Position) -> Choice {
        let choice = self.qdisc.choose(position);
        if let Choice::Send(packet) = choice {
            self.qdisc.finish(packet, position);
            self.qdisc.retire();
            self.on_wire = Some(packet);
        }
        choice
    }

    #[inline]
    fn finish(&mut self, _: Packet, _: Position) {
        self.on_wire = None;
    }

    fn queued(&self) -> impl Iterator<Item = Packet> {
        self.on_wire.into_iter().chain(self.qdisc.queued())
    }
}
