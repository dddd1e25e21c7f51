//! Weighted fair queueing (Demers, Keshav and Shenker; Parekh and Gallager's PGPS): it sends the
//! packet that GPS would finish first if nothing more arrived.

use super::reference::Reference;
use super::scheduler::{Choice, Packet, PacketScheduler, Position, Service};
use super::tag::Tag;
use crate::link::lag::Lag;
use crate::path::observer::Observer;
use crate::util::tournament::TournamentTree;

#[derive(Clone)]
pub(crate) struct Wfq {
    gps: Reference,
    /// The queues' first packets, by virtual finish time.
    waiting: TournamentTree<Tag>,
}

impl Wfq {
    pub(super) fn new(gps: Reference) -> Self {
        Self {
            gps,
            waiting: TournamentTree::new(),
        }
    }

    #[inline(always)]
    fn enter(&mut self, queue: usize) {
        if let Some((start, length)) = self.gps.start_tag(queue) {
            self.waiting.insert(start.later(length));
        }
    }
}

impl PacketScheduler for Wfq {
    #[inline]
    fn enqueue(&mut self, packet: Packet, endless: bool, observer: &mut impl Observer) {
        if self.gps.enqueue(packet, endless, observer) {
            self.enter(packet.queue);
        }
    }

    #[inline]
    fn serve(&mut self, service: Service, observer: &mut impl Observer) {
        self.gps.serve(service, observer);
    }

    #[inline(always)]
    fn choose(&mut self, _: Position) -> Choice {
        let first = self.waiting.pop();
        first
            .and_then(|tag| self.gps.head(tag.queue as usize))
            .into()
    }

    #[inline(always)]
    fn finish(&mut self, packet: Packet, position: Position) {
        self.gps.dequeue(packet.queue, position);
        self.enter(packet.queue);
    }

    fn queued(&self) -> impl Iterator<Item = Packet> {
        self.gps.queued()
    }

    fn flush(&mut self, observer: &mut impl Observer) {
        self.gps.flush(observer);
    }

    fn lag(&self) -> Option<Lag> {
        self.gps.lag()
    }
}
