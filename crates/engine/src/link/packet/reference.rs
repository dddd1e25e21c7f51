//! The GPS server that WFQ and WF²Q own, and the queues of packets that it has stamped.

use super::scheduler::{Packet, Position, Service};
use super::tag::Tag;
use super::work_log::WorkLog;
use crate::link::gps::member::Member;
use crate::link::gps::node::CatchingUp;
use crate::link::gps::node::Node;
use crate::link::lag::Lag;
use crate::link::share::Share;
use crate::path::events::{Queued, VirtualTimeStep};
use crate::path::observer::Observer;
use crate::path::stretch::{Departure, Stretch};
use crate::util::linked_queue::{LinkedQueue, QueuePool};
use crate::util::tolerance;
use crate::util::wide::Wide;

#[derive(Clone, Copy)]
struct StampedPacket {
    flow: u32,
    size: f64,
    arrival: f64,
    /// Its virtual start time.
    start: Wide,
    roundoff: (f64, f64),
}

impl StampedPacket {
    #[inline]
    fn in_queue(self, queue: usize) -> Packet {
        Packet {
            flow: self.flow as usize,
            queue,
            size: self.size,
            arrival: self.arrival,
        }
    }
}

#[derive(Clone)]
struct StampedQueue {
    weight: f64,
    packets: LinkedQueue,
    /// The roundoff of V when the queue last became backlogged under GPS.
    roundoff_origin: f64,
    is_endless: bool,
}

/// What is known of GPS from watching it.
#[derive(Clone, Default)]
struct GpsState {
    virtual_time: Wide,
    /// The roundoff of V, and the same with the clock's resolution.
    roundoff: f64,
    full_roundoff: f64,
    /// Whether GPS has been idle since the link's last service began.
    was_idle: bool,
    /// Kept only if someone asks for V in the middle of a service.
    work_log: Option<WorkLog>,
    /// The virtual start of the packet that arrived last, and whether it began a backlogged period.
    start: Wide,
    began: bool,
}

#[derive(Clone)]
pub(super) struct Reference {
    gps: Node,
    /// When the last service ended.
    now: f64,
    state: GpsState,
    queues: Vec<StampedQueue>,
    packets: QueuePool<StampedPacket>,
    lag: Option<Lag>,
}

impl Reference {
    /// Unless it `measures`, it reports no departures of its own.
    pub(super) fn new(shares: &[Share], measures: bool, checks_lag: bool) -> Self {
        let queue = |share: &Share| StampedQueue {
            weight: share.weight,
            packets: LinkedQueue::EMPTY,
            roundoff_origin: 0.0,
            is_endless: false,
        };
        Self {
            gps: Node::new(
                None,
                shares
                    .iter()
                    .map(|share| Member::new(share.weight, false))
                    .collect(),
                Vec::new(),
                measures,
            ),
            now: 0.0,
            state: GpsState {
                work_log: checks_lag.then(WorkLog::default),
                ..GpsState::default()
            },
            queues: shares.iter().map(queue).collect(),
            packets: QueuePool::new(),
            lag: checks_lag.then(Lag::default),
        }
    }

    pub(super) fn with_work_log(mut self) -> Self {
        self.state.work_log = Some(WorkLog::default());
        self
    }

    /// Stamps a packet and queues it. Tells whether it is its queue's first.
    #[inline(always)]
    pub(super) fn enqueue(
        &mut self,
        packet: Packet,
        endless: bool,
        observer: &mut impl Observer,
    ) -> bool {
        let Packet {
            flow,
            queue: index,
            size,
            arrival,
        } = packet;

        // 1. The packet arrives at the GPS server, which tells the virtual time at which it starts
        //    there.
        let bits = if endless { f64::INFINITY } else { size };
        self.gps.arrive(
            index as u32,
            bits,
            0.0,
            &mut ReferenceObserver {
                state: &mut self.state,
                observer,
            },
        );

        // 2. That tag is known only up to the rounding of V since its queue's backlogged period
        //    began.
        let queue = &mut self.queues[index];
        let state = &mut self.state;
        if std::mem::take(&mut state.began) {
            queue.roundoff_origin = state.roundoff;
        }
        let own_roundoff =
            tolerance::RATE * (state.start.minus(state.virtual_time).abs() + size / queue.weight);
        let is_first = queue.packets.is_empty();
        let roundoff = (queue.roundoff_origin, state.full_roundoff + own_roundoff);

        // 3. It waits with its tag.
        self.packets.push(
            &mut queue.packets,
            StampedPacket {
                flow: flow as u32,
                size,
                arrival,
                start: state.start,
                roundoff,
            },
        );
        queue.is_endless = endless;
        if let Some(lag) = &mut self.lag {
            lag.largest_packet = lag.largest_packet.max(size);
        }
        is_first
    }

    /// GPS goes through the whole service before the link does.
    #[inline(always)]
    pub(super) fn serve(&mut self, service: Service, observer: &mut impl Observer) {
        if let Some(work_log) = &mut self.state.work_log {
            work_log.start_service(
                std::mem::take(&mut self.state.was_idle),
                self.lag.map_or(0.0, |lag| 2.0 * lag.largest_packet),
            );
        }
        if service.roundoff > 0.0 {
            self.gps.add_roundoff(service.roundoff);
        }
        let observer = &mut ReferenceObserver {
            state: &mut self.state,
            observer,
        };
        self.gps.end_instant(service.jump, service.rate, observer);
        self.gps.advance(service.until, observer);
        self.now = service.until;
    }

    /// Drops a queue's first packet, which has left the link.
    #[inline(always)]
    pub(super) fn dequeue(&mut self, index: usize, position: Position) {
        let queue = &mut self.queues[index];
        let Some(packet) = self.packets.front(queue.packets) else {
            return;
        };
        let finish = || packet.start.plus(packet.size / queue.weight);
        self.packets.pop(&mut queue.packets);
        if queue.is_endless && queue.packets.is_empty() {
            let roundoff = (packet.roundoff.0, self.state.full_roundoff);
            self.packets.push(
                &mut queue.packets,
                StampedPacket {
                    start: finish(),
                    roundoff,
                    ..packet
                },
            );
        }
        if let (Some(lag), Some(work_log)) = (&mut self.lag, &self.state.work_log) {
            lag.depart(
                work_log,
                (packet.flow as usize, finish()),
                position.time,
                work_log.work(position.spent),
                position.roundoff,
            );
        }
    }

    #[inline]
    pub(super) fn head(&self, queue: usize) -> Option<Packet> {
        self.packets
            .front(self.queues[queue].packets)
            .map(|packet| packet.in_queue(queue))
    }

    pub(super) fn queued(&self) -> impl Iterator<Item = Packet> {
        let queues = self.queues.iter().enumerate();
        queues.flat_map(|(index, queue)| {
            self.packets
                .iter(queue.packets)
                .map(move |packet| packet.in_queue(index))
        })
    }

    /// The virtual start time of a queue's first packet, and its virtual length.
    #[inline]
    pub(super) fn start_tag(&self, queue: usize) -> Option<(Tag, f64)> {
        let StampedPacket {
            flow,
            size,
            start,
            roundoff,
            arrival,
        } = self.packets.front(self.queues[queue].packets)?;
        let length = size / self.queues[queue].weight;
        Some((
            Tag {
                value: start,
                cap: tolerance::RESIDUE * length,
                roundoff,
                arrival,
                flow,
                queue: queue as u32,
            },
            length,
        ))
    }

    /// V at the end of the last service.
    #[inline]
    pub(super) fn virtual_time(&self) -> Wide {
        self.state.virtual_time
    }

    /// V in the middle of the service, with its roundoff.
    #[inline]
    pub(super) fn virtual_time_at(&mut self, position: Position) -> (Wide, f64) {
        let found = self
            .state
            .work_log
            .as_mut()
            .and_then(|work_log| work_log.virtual_time(position.spent));
        found.unwrap_or((self.state.virtual_time, self.state.full_roundoff))
    }

    pub(super) fn flush(&mut self, observer: &mut impl Observer) {
        self.gps.set_time(self.now);
        self.gps.flush(
            CatchingUp::All,
            &mut ReferenceObserver {
                state: &mut self.state,
                observer,
            },
        );
    }

    pub(super) fn lag(&self) -> Option<Lag> {
        self.lag
    }
}

/// Notes what the schedulers need of GPS, and passes the rest on as the reference's.
struct ReferenceObserver<'a, O> {
    state: &'a mut GpsState,
    observer: &'a mut O,
}

impl<O: Observer> Observer for ReferenceObserver<'_, O> {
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
        self.state.began = backlogged;
    }

    #[inline]
    fn queued(&mut self, _: usize, queued: &Queued) {
        self.state.start = queued.start;
    }

    #[inline(always)]
    fn progress(&mut self, progress: &VirtualTimeStep) {
        self.observer.progress(progress);
        let VirtualTimeStep {
            time,
            span,
            gain,
            virtual_time,
            roundoff,
            ..
        } = *progress;
        let state = &mut *self.state;
        let resolution = if span > 0.0 {
            tolerance::INSTANT * time / span * gain
        } else {
            0.0
        };
        state.virtual_time = virtual_time.plus(gain);
        state.roundoff = roundoff;
        state.full_roundoff = roundoff + resolution;
        if let Some(work_log) = &mut state.work_log {
            work_log.follow(progress, state.full_roundoff);
        }
    }

    #[inline]
    fn idle(&mut self, class: Option<usize>) {
        self.state.roundoff = 0.0;
        self.state.full_roundoff = 0.0;
        self.state.was_idle = true;
        self.observer.idle(class);
    }
}
