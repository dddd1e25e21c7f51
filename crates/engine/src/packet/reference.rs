//! The GPS server that WFQ and WF²Q own, and the queues of packets that it has stamped.

use super::lag::Lag;
use super::scheduler::{Packet, Position, Service};
use super::tag::Tag;
use super::trail::Trail;
use crate::fifo::{Fifo, Pool};
use crate::server::tree::Tree;
use crate::{Departure, Observer, Progress, Queued, Share, Stretch, Wide, tolerance};

#[derive(Clone, Copy)]
struct Stamped {
    flow: u32,
    size: f64,
    arrival: f64,
    /// Its virtual start time.
    start: Wide,
    noise: (f64, f64),
}

impl Stamped {
    #[inline(always)]
    fn in_queue(self, queue: usize) -> Packet {
        Packet { flow: self.flow as usize, queue, size: self.size, arrival: self.arrival }
    }
}

#[derive(Clone)]
struct Queue {
    weight: f64,
    packets: Fifo,
    /// The noise of V when the queue last became backlogged under GPS.
    noise_origin: f64,
    is_endless: bool,
}

/// What is known of GPS from watching it.
#[derive(Clone, Default)]
struct Seen {
    virtual_time: Wide,
    /// The noise of V, and the same with the clock's resolution.
    noise: f64,
    full_noise: f64,
    /// Whether GPS has been idle since the link's last service began.
    was_idle: bool,
    /// Kept only if someone asks for V in the middle of a service.
    trail: Option<Trail>,
    /// The virtual start of the packet that arrived last, and whether it began a backlogged period.
    start: Wide,
    began: bool,
}

#[derive(Clone)]
pub(super) struct Reference {
    gps: Tree,
    seen: Seen,
    queues: Vec<Queue>,
    packets: Pool<Stamped>,
    lag: Option<Lag>,
}

impl Reference {
    /// Unless it `measures`, it reports no departures of its own.
    pub(super) fn new(shares: &[Share], measures: bool, checks_lag: bool) -> Self {
        let queue =
            |share: &Share| Queue { weight: share.weight, packets: Fifo::EMPTY, noise_origin: 0.0, is_endless: false };
        Self {
            gps: Tree::new(&[], shares, measures),
            seen: Seen { trail: checks_lag.then(Trail::default), ..Seen::default() },
            queues: shares.iter().map(queue).collect(),
            packets: Pool::new(),
            lag: checks_lag.then(Lag::default),
        }
    }

    pub(super) fn with_trail(mut self) -> Self {
        self.seen.trail = Some(Trail::default());
        self
    }

    /// Stamps a packet and queues it. Tells whether it is its queue's first.
    #[inline(always)]
    pub(super) fn enqueue(&mut self, packet: Packet, endless: bool, observer: &mut impl Observer) -> bool {
        let Packet { flow, queue: index, size, arrival } = packet;
        let bits = if endless { f64::INFINITY } else { size };
        self.gps.arrive(index as u32, bits, 0.0, &mut Watcher { seen: &mut self.seen, observer });
        let (queue, seen) = (&mut self.queues[index], &mut self.seen);
        if std::mem::take(&mut seen.began) {
            queue.noise_origin = seen.noise;
        }
        let own_noise = tolerance::RATE * (seen.start.minus(seen.virtual_time).abs() + size / queue.weight);
        let (is_first, noise) = (queue.packets.is_empty(), (queue.noise_origin, seen.full_noise + own_noise));
        self.packets.push(&mut queue.packets, Stamped { flow: flow as u32, size, arrival, start: seen.start, noise });
        queue.is_endless = endless;
        if let Some(lag) = &mut self.lag {
            lag.largest_packet = lag.largest_packet.max(size);
        }
        is_first
    }

    /// GPS goes through the whole service before the link does.
    #[inline(always)]
    pub(super) fn serve(&mut self, service: Service, observer: &mut impl Observer) {
        if let Some(trail) = &mut self.seen.trail {
            trail.start_service(
                std::mem::take(&mut self.seen.was_idle),
                self.lag.map_or(0.0, |lag| 2.0 * lag.largest_packet),
            );
        }
        if service.noise > 0.0 {
            self.gps.blur(service.noise);
        }
        let watcher = &mut Watcher { seen: &mut self.seen, observer };
        self.gps.settle(service.jump, service.rate, watcher);
        self.gps.advance(service.until, watcher);
    }

    /// Drops a queue's first packet, which has left the link.
    #[inline(always)]
    pub(super) fn dequeue(&mut self, index: usize, position: Position) {
        let queue = &mut self.queues[index];
        let Some(packet) = self.packets.front(queue.packets) else { return };
        let finish = || packet.start.plus(packet.size / queue.weight);
        self.packets.pop(&mut queue.packets);
        if queue.is_endless && queue.packets.is_empty() {
            let noise = (packet.noise.0, self.seen.full_noise);
            self.packets.push(&mut queue.packets, Stamped { start: finish(), noise, ..packet });
        }
        if let (Some(lag), Some(trail)) = (&mut self.lag, &self.seen.trail) {
            lag.depart(
                trail,
                (packet.flow as usize, finish()),
                position.time,
                trail.work(position.spent),
                position.noise,
            );
        }
    }

    #[inline(always)]
    pub(super) fn head(&self, queue: usize) -> Option<Packet> {
        self.packets.front(self.queues[queue].packets).map(|packet| packet.in_queue(queue))
    }

    pub(super) fn queued(&self) -> impl Iterator<Item = Packet> {
        let queues = self.queues.iter().enumerate();
        queues.flat_map(|(index, queue)| self.packets.iter(queue.packets).map(move |packet| packet.in_queue(index)))
    }

    /// The virtual start time of a queue's first packet, and its virtual length.
    #[inline(always)]
    pub(super) fn start_tag(&self, queue: usize) -> Option<(Tag, f64)> {
        let Stamped { flow, size, start, noise, arrival } = self.packets.front(self.queues[queue].packets)?;
        let length = size / self.queues[queue].weight;
        Some((
            Tag { value: start, cap: tolerance::RESIDUE * length, noise, arrival, flow, queue: queue as u32 },
            length,
        ))
    }

    /// V at the end of the last service.
    #[inline]
    pub(super) fn virtual_time(&self) -> Wide {
        self.seen.virtual_time
    }

    /// V in the middle of the service, with its noise.
    #[inline(always)]
    pub(super) fn virtual_time_at(&mut self, position: Position) -> (Wide, f64) {
        let found = self.seen.trail.as_mut().and_then(|trail| trail.virtual_time(position.spent));
        found.unwrap_or((self.seen.virtual_time, self.seen.full_noise))
    }

    pub(super) fn flush(&mut self, observer: &mut impl Observer) {
        self.gps.stats(&mut Watcher { seen: &mut self.seen, observer });
    }

    pub(super) fn lag(&self) -> Option<Lag> {
        self.lag
    }
}

/// Notes what the schedulers need of GPS, and passes the rest on as the reference's.
struct Watcher<'a, O> {
    seen: &'a mut Seen,
    observer: &'a mut O,
}

impl<O: Observer> Observer for Watcher<'_, O> {
    #[inline]
    fn stretch(&mut self, flow: usize, stretch: &Stretch) {
        self.observer.reference_stretch(flow, stretch);
    }

    #[inline]
    fn wants_departures(&self) -> bool {
        self.observer.wants_reference_departures()
    }

    #[inline]
    fn departure(&mut self, flow: usize, departure: &Departure) {
        self.observer.reference_departure(flow, departure);
    }

    #[inline]
    fn backlogged(&mut self, _: usize, backlogged: bool) {
        self.seen.began = backlogged;
    }

    #[inline]
    fn queued(&mut self, _: usize, queued: &Queued) {
        self.seen.start = queued.start;
    }

    #[inline(always)]
    fn progress(&mut self, progress: &Progress) {
        self.observer.progress(progress);
        let (Progress { time, span, gain, virtual_time, noise, .. }, seen) = (*progress, &mut *self.seen);
        let resolution = if span > 0.0 { tolerance::INSTANT * time / span * gain } else { 0.0 };
        (seen.virtual_time, seen.noise, seen.full_noise) = (virtual_time.plus(gain), noise, noise + resolution);
        if let Some(trail) = &mut seen.trail {
            trail.follow(progress, seen.full_noise);
        }
    }

    #[inline]
    fn idle(&mut self, class: Option<usize>) {
        (self.seen.noise, self.seen.full_noise, self.seen.was_idle) = (0.0, 0.0, true);
        self.observer.idle(class);
    }
}
