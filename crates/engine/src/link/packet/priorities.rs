//! Strict priority among schedulers of one kind, and the FIFO classes under them.
//!
//! Each priority has a scheduler of its own, whose capacity is the work that the link spends on it.

use super::scheduler::{Choice, Packet, PacketScheduler, Position, Service};
use crate::link::bands::BandNumbers;
use crate::link::fluid::server::Server;
use crate::link::lag::Lag;
use crate::link::share::Share;
use crate::path::observer::Observer;
use crate::util::tolerance;
use crate::util::wide::Wide;

#[derive(Clone)]
struct Band<S> {
    scheduler: S,
    packets: usize,
    /// The bits of its last service.
    spent: Wide,
}

/// Where a flow's packets wait.
#[derive(Clone, Copy)]
struct QueuePlace {
    band: u32,
    queue: u32,
    is_endless: bool,
}

#[derive(Clone)]
pub(crate) struct Priorities<S> {
    /// From the highest down. None before `first` has a packet.
    bands: Vec<Band<S>>,
    first: usize,
    places: Vec<QueuePlace>,
    /// The packets of this instant. They join in the order of their flows, once all are known.
    arriving: Vec<(Packet, bool)>,
    /// The band of the packet on the wire, and the bits of it that this band has heard of.
    sending: (usize, f64),
}

impl<S: PacketScheduler> Priorities<S> {
    /// `scheduler` makes that of one band from the shares of its queues.
    pub(super) fn new(server: &Server, scheduler: impl Fn(&[Share]) -> S) -> Self {
        Self::by_priority(server, |_, queues| scheduler(queues))
    }

    /// The same for a `scheduler` that depends on the band's priority.
    pub(super) fn by_priority(server: &Server, scheduler: impl Fn(i64, &[Share]) -> S) -> Self {
        Self::of_shares(&server.classes, &server.flows, scheduler)
    }

    /// With one `scheduler` for all queues. It is told the priority of each.
    pub(super) fn in_one_band(server: &Server, scheduler: impl Fn(&[i64]) -> S) -> Self {
        let on_link = server.flows.iter().filter(|own| own.parent.is_none());
        let priorities =
            Vec::from_iter(server.classes.iter().chain(on_link).map(|own| own.priority));
        let level =
            |shares: &[Share]| Vec::from_iter(shares.iter().map(|own| own.with_priority(0)));
        let (classes, flows) = (level(&server.classes), level(&server.flows));
        Self::of_shares(&classes, &flows, |_, _| scheduler(&priorities))
    }

    fn of_shares(
        classes: &[Share],
        flows: &[Share],
        scheduler: impl Fn(i64, &[Share]) -> S,
    ) -> Self {
        // 1. The bands are ranked from the highest priority down.
        let layout = BandNumbers::new(classes, flows.iter().copied());
        let nodes = layout.bands(0);
        let mut ranks = vec![0; layout.nodes()];
        for (&node, rank) in nodes.iter().zip(0..) {
            ranks[node] = rank;
        }

        // 2. Each class, and each flow outside the classes, is a queue of its band.
        let mut queues = vec![Vec::new(); nodes.len()];
        let mut priorities = vec![0; nodes.len()];
        let mut place = |share: &Share| {
            let band = ranks[layout.node(*share)];
            priorities[band] = share.priority;
            queues[band].push(Share::of_link(share.weight));
            QueuePlace {
                band: band as u32,
                queue: queues[band].len() as u32 - 1,
                is_endless: false,
            }
        };
        let of_classes: Vec<QueuePlace> = classes.iter().map(&mut place).collect();
        let places = flows
            .iter()
            .map(|share| {
                share
                    .parent
                    .map_or_else(|| place(share), |class| of_classes[class])
            })
            .collect();

        // 3. Each band has a scheduler for its queues.
        let bands = queues
            .iter()
            .zip(priorities)
            .map(|(queues, priority)| Band {
                scheduler: scheduler(priority, queues),
                packets: 0,
                spent: Wide::ZERO,
            });
        Self {
            bands: bands.collect(),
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
        let band = &mut self.bands[place.band as usize];
        let queue = place.queue as usize;
        band.scheduler
            .enqueue(Packet { queue, ..packet }, endless, &mut ());
        band.packets += 1;
        place.is_endless = endless;
        self.first = self.first.min(place.band as usize);
    }

    /// The `packet` that was chosen last has left. This is for schedulers that need not hear of the
    /// service that it took.
    #[inline(always)]
    pub(super) fn leave(&mut self, packet: Packet, position: Position) {
        let band = &mut self.bands[self.sending.0];
        band.packets -= usize::from(!self.places[packet.flow].is_endless);
        band.scheduler.finish(packet, position);
    }

    /// Whether packets of this instant have yet to join their queues.
    pub(super) fn has_arrivals(&self) -> bool {
        !self.arriving.is_empty()
    }

    /// From the highest priority down.
    pub(super) fn schedulers(&self) -> impl Iterator<Item = &S> {
        self.bands.iter().map(|band| &band.scheduler)
    }

    pub(super) fn band_of(&self, packet: Packet) -> &S {
        &self.bands[self.places[packet.flow].band as usize].scheduler
    }

    /// A `packet` that was cut is again the one that was chosen last.
    pub(super) fn resume(&mut self, packet: Packet) {
        self.sending = (self.places[packet.flow].band as usize, 0.0);
    }

    /// Asks one `band`, whose own position is the work that it has had.
    #[inline]
    fn ask(&mut self, band: usize, position: Position) -> Choice {
        self.sending = (band, 0.0);
        let own = &mut self.bands[band];
        own.scheduler.choose(Position {
            spent: own.spent,
            ..position
        })
    }

    /// While the first band waits `until` some time, a lower one may send.
    #[inline(never)]
    fn ask_lower(&mut self, mut until: f64, position: Position) -> Choice {
        for band in self.first + 1..self.bands.len() {
            if self.bands[band].packets == 0 {
                continue;
            }
            match self.ask(band, position) {
                Choice::Send(packet) => return Choice::Send(packet),
                Choice::WaitUntil(time) => until = until.min(time),
                Choice::Empty => {}
            }
        }
        Choice::WaitUntil(until)
    }

    /// Tells the sending band that so many bits of its packet are `sent` by `time`.
    #[inline]
    fn tell_progress(&mut self, sent: f64, time: f64, roundoff: f64) {
        let band = &mut self.bands[self.sending.0];
        let jump = (sent - self.sending.1).max(0.0);
        band.scheduler.serve(
            Service {
                jump,
                rate: 0.0,
                until: time,
                roundoff,
            },
            &mut (),
        );
        band.spent = jump.into();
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
    fn choose(&mut self, position: Position) -> Choice {
        loop {
            match self.bands.get(self.first) {
                None => return Choice::Empty,
                Some(band) if band.packets == 0 => self.first += 1,
                Some(_) => break,
            }
        }
        match self.ask(self.first, position) {
            Choice::WaitUntil(time) => self.ask_lower(time, position),
            choice => choice,
        }
    }

    #[inline]
    fn pause(&mut self, sent: f64, service: Service) {
        self.tell_progress(
            sent,
            service.until,
            tolerance::INSTANT * (service.until * service.rate + service.jump.min(sent)),
        );
    }

    #[inline]
    fn finish(&mut self, packet: Packet, position: Position) {
        self.tell_progress(packet.size, position.time, 0.0);
        let spent = self.bands[self.sending.0].spent;
        self.leave(packet, Position { spent, ..position });
    }

    fn queued(&self) -> impl Iterator<Item = Packet> {
        self.bands.iter().flat_map(|band| band.scheduler.queued())
    }

    fn lag(&self) -> Option<Lag> {
        self.bands
            .iter()
            .filter_map(|band| band.scheduler.lag())
            .reduce(Lag::join)
    }
}
