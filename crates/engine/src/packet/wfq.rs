//! Weighted fair queueing (Demers, Keshav and Shenker; Parekh and Gallager's PGPS): it sends the packet
//! that GPS would finish first if nothing more arrived.

use super::lag::Lag;
use super::reference::Reference;
use super::scheduler::{Packet, Position, Scheduler, Service};
use super::tag::Tag;
use crate::tournament::TournamentTree;
use crate::{Observer, PacketCorrection, ServiceCurve};

#[derive(Clone)]
pub(super) struct Wfq {
    gps: Reference,
    /// The flows' first packets, by virtual finish time.
    waiting: TournamentTree<Tag>,
}

impl Wfq {
    pub(super) fn new(gps: Reference) -> Self {
        Self { gps, waiting: TournamentTree::new() }
    }

    #[inline(always)]
    fn enter(&mut self, flow: usize) {
        if let Some((start, length)) = self.gps.start_tag(flow) {
            self.waiting.insert(start.later(length));
        }
    }
}

impl Scheduler for Wfq {
    /// A packet leaves at most one largest packet of service later than under GPS.
    fn guarantee(link: &ServiceCurve, largest: f64) -> PacketCorrection {
        PacketCorrection::new(link, largest)
    }

    #[inline]
    fn enqueue(&mut self, packet: Packet, endless: bool, observer: &mut impl Observer) {
        if self.gps.enqueue(packet, endless, observer) {
            self.enter(packet.flow);
        }
    }

    #[inline]
    fn serve(&mut self, service: Service, observer: &mut impl Observer) {
        self.gps.serve(service, observer);
    }

    #[inline(always)]
    fn choose(&mut self, _: Position) -> Option<Packet> {
        self.gps.head(self.waiting.pop()?.flow)
    }

    #[inline(always)]
    fn finish(&mut self, flow: usize, position: Position) {
        self.gps.dequeue(flow, position);
        self.enter(flow);
    }

    fn head(&self, flow: usize) -> Option<Packet> {
        self.gps.head(flow)
    }

    fn flush(&mut self, observer: &mut impl Observer) {
        self.gps.flush(observer);
    }

    fn lag(&self) -> Option<Lag> {
        self.gps.lag()
    }
}
