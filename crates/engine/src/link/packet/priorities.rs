//! Strict priority among schedulers of one kind, and the FIFO classes under them.
//!
//! Each priority has a scheduler of its own, whose capacity is the work that the link spends on it.

use super::scheduler::{Packet, PacketScheduler, Position, Service};
use crate::link::fluid::server::Server;
use crate::link::lag::Lag;
use crate::link::levels::LevelNumbers;
use crate::link::share::Share;
use crate::path::observer::Observer;
use crate::util::tolerance;
use crate::util::wide::Wide;

#[derive(Clone)]
struct PriorityLevel<S> {
    scheduler: S,
    packets: usize,
    /// The bits of its last service.
    spent: Wide,
}

/// Where a flow's packets wait.
#[derive(Clone, Copy)]
struct QueuePlace {
    level: u32,
    queue: u32,
    is_endless: bool,
}

#[derive(Clone)]
pub(super) struct Priorities<S> {
    /// From the highest down. None before `first` has a packet.
    levels: Vec<PriorityLevel<S>>,
    first: usize,
    places: Vec<QueuePlace>,
    /// The packets of this instant. They join in the order of their flows, once all are known.
    arriving: Vec<(Packet, bool)>,
    /// The level of the packet on the wire, and the bits of it that this level has heard of.
    sending: (usize, f64),
}

impl<S: PacketScheduler> Priorities<S> {
    /// `scheduler` makes that of one level from the shares of its queues.
    pub(super) fn new(server: &Server, scheduler: impl Fn(&[Share]) -> S) -> Self {
        let layout = LevelNumbers::new(&server.classes, server.flows.iter().copied());
        let nodes = layout.levels(0);
        let mut ranks = vec![0; layout.nodes()];
        for (&node, rank) in nodes.iter().zip(0..) {
            ranks[node] = rank;
        }
        let mut queues = vec![Vec::new(); nodes.len()];
        let mut place = |share: &Share| {
            let level = ranks[layout.node(*share)];
            queues[level].push(Share::of_link(share.weight));
            QueuePlace {
                level: level as u32,
                queue: queues[level].len() as u32 - 1,
                is_endless: false,
            }
        };
        let of_classes: Vec<QueuePlace> = server.classes.iter().map(&mut place).collect();
        let places = server
            .flows
            .iter()
            .map(|share| {
                share
                    .parent
                    .map_or_else(|| place(share), |class| of_classes[class])
            })
            .collect();
        let levels = queues.iter().map(|queues| PriorityLevel {
            scheduler: scheduler(queues),
            packets: 0,
            spent: Wide::ZERO,
        });
        Self {
            levels: levels.collect(),
            first: 0,
            places,
            arriving: Vec::new(),
            sending: (0, 0.0),
        }
    }

    /// A packet joins its queue at once. The caller orders those of one instant.
    #[inline(always)]
    pub(super) fn join(&mut self, packet: Packet, endless: bool) {
        let place = &mut self.places[packet.flow];
        let level = &mut self.levels[place.level as usize];
        let queue = place.queue as usize;
        level
            .scheduler
            .enqueue(Packet { queue, ..packet }, endless, &mut ());
        level.packets += 1;
        place.is_endless = endless;
        self.first = self.first.min(place.level as usize);
    }

    /// The `packet` that was chosen last has left. This is for schedulers that need not hear of the
    /// service that it took.
    #[inline(always)]
    pub(super) fn leave(&mut self, packet: Packet, position: Position) {
        let level = &mut self.levels[self.sending.0];
        level.packets -= usize::from(!self.places[packet.flow].is_endless);
        level.scheduler.finish(packet, position);
    }

    /// Tells the sending level that so many bits of its packet are `sent` by `time`.
    #[inline]
    fn credit(&mut self, sent: f64, time: f64, roundoff: f64) {
        let level = &mut self.levels[self.sending.0];
        let jump = (sent - self.sending.1).max(0.0);
        level.scheduler.serve(
            Service {
                jump,
                rate: 0.0,
                until: time,
                roundoff,
            },
            &mut (),
        );
        level.spent = jump.into();
        self.sending.1 = sent;
    }
}

impl<S: PacketScheduler> PacketScheduler for Priorities<S> {
    #[inline]
    fn enqueue(&mut self, packet: Packet, endless: bool, _: &mut impl Observer) {
        self.arriving.push((packet, endless));
    }

    #[inline]
    fn serve(&mut self, service: Service, _: &mut impl Observer) {
        let is_over = |first: &(Packet, bool)| {
            service.jump > 0.0 || service.until > tolerance::instant_end(first.0.arrival)
        };
        if !self.arriving.first().is_some_and(is_over) {
            return;
        }
        if self.arriving.len() > 1 {
            self.arriving.sort_by_key(|(packet, _)| packet.flow);
        }
        for place in 0..self.arriving.len() {
            let (packet, endless) = self.arriving[place];
            self.join(packet, endless);
        }
        self.arriving.clear();
    }

    #[inline(always)]
    fn choose(&mut self, position: Position) -> Option<Packet> {
        while self.levels.get(self.first)?.packets == 0 {
            self.first += 1;
        }
        let level = &mut self.levels[self.first];
        self.sending = (self.first, 0.0);
        level.scheduler.choose(Position {
            spent: level.spent,
            ..position
        })
    }

    #[inline]
    fn pause(&mut self, sent: f64, service: Service) {
        self.credit(
            sent,
            service.until,
            tolerance::INSTANT * (service.until * service.rate + service.jump.min(sent)),
        );
    }

    #[inline]
    fn finish(&mut self, packet: Packet, position: Position) {
        self.credit(packet.size, position.time, 0.0);
        let spent = self.levels[self.sending.0].spent;
        self.leave(packet, Position { spent, ..position });
    }

    fn queued(&self) -> impl Iterator<Item = Packet> {
        self.levels
            .iter()
            .flat_map(|level| level.scheduler.queued())
    }

    fn lag(&self) -> Option<Lag> {
        self.levels
            .iter()
            .filter_map(|level| level.scheduler.lag())
            .reduce(Lag::join)
    }
}
