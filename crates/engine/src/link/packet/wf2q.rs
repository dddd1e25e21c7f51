//! Worst-case fair weighted fair queueing (Bennett and Zhang): WFQ among the packets that GPS has
//! started.

use super::reference::Reference;
use super::scheduler::{Choice, Packet, PacketScheduler, Position, Service};
use super::tag::Tag;
use crate::link::lag::Lag;
use crate::path::observer::Observer;
use crate::util::tournament::TournamentTree;
use crate::util::wide::Wide;

#[derive(Clone)]
pub(crate) struct Wf2q {
    gps: Reference,
    /// The queues' first packets: by virtual finish time those that may go, and by start time the
    /// others.
    eligible: TournamentTree<Tag>,
    early: TournamentTree<Tag>,
}

impl Wf2q {
    pub(super) fn new(gps: Reference) -> Self {
        Self {
            gps: gps.with_work_log(),
            eligible: TournamentTree::new(),
            early: TournamentTree::new(),
        }
    }

    /// Puts a queue's first packet, if it has one, in line for the link.
    #[inline(always)]
    fn enter(&mut self, queue: usize, virtual_time: impl FnOnce(&mut Reference) -> Wide) {
        match self.gps.start_tag(queue) {
            Some((start, length)) if start.value.minus(virtual_time(&mut self.gps)) <= 0.0 => {
                self.eligible.insert(start.later(length))
            }
            Some((start, _)) => self.early.insert(start),
            None => return,
        };
    }
}

impl PacketScheduler for Wf2q {
    #[inline(always)]
    fn enqueue(&mut self, packet: Packet, endless: bool, observer: &mut impl Observer) {
        if self.gps.enqueue(packet, endless, observer) {
            self.enter(packet.queue, |gps| gps.virtual_time());
        }
    }

    #[inline]
    fn serve(&mut self, service: Service, observer: &mut impl Observer) {
        self.gps.serve(service, observer);
    }

    #[inline(always)]
    fn choose(&mut self, position: Position) -> Choice {
        if self.early.first().is_some() {
            let (virtual_time, roundoff) = self.gps.virtual_time_at(position);
            // In exact arithmetic some packet is always eligible.
            while self.early.first().is_some_and(|tag| {
                tag.is_reached(virtual_time, roundoff) || self.eligible.first().is_none()
            }) {
                let Some(tag) = self.early.pop() else { break };
                self.enter(tag.queue as usize, |_| tag.value);
            }
        }
        let first = self.eligible.pop();
        first
            .and_then(|tag| self.gps.head(tag.queue as usize))
            .into()
    }

    #[inline(always)]
    fn finish(&mut self, packet: Packet, position: Position) {
        self.gps.dequeue(packet.queue, position);
        self.enter(packet.queue, |gps| gps.virtual_time_at(position).0);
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
