//! The sending of packets, under any scheduler.
//!
//! Between two instants the link has a known amount of work. It spends that on one packet after
//! another, and asks the scheduler for each. Only [preemption](super::shapers::preemption) interrupts
//! a packet, and has a loop of its own for that.

use super::flow::PacketFlow;
use super::occupancy::Occupancy;
use super::outlet::PacketOutlet;
use super::scheduler::{Choice, Packet, PacketScheduler, Position, Service};
use crate::path::meter::PacketPart;
use crate::path::observer::Observer;
use crate::path::process::Breakpoint;
use crate::path::stats::FlowStats;
use crate::util::tolerance;
use crate::util::wide::Wide;

#[derive(Clone)]
pub(crate) struct Wire {
    pub(super) flows: Vec<PacketFlow>,
    pub(super) outlet: PacketOutlet,
    pub(super) occupancy: Occupancy,
    pub(super) now: f64,
    /// How many flows have packets.
    backlogged: usize,
    /// The packet on the wire, and its bits still to send.
    pub(super) sending: Option<(Packet, f64)>,
    /// Likewise, one that an express packet has cut.
    pub(super) suspended: Option<(Packet, f64)>,
    /// The time that the scheduler last asked to wait for.
    resumes: f64,
    /// Work that rounding left over or overspent at the end of a packet.
    carried_work: f64,
    /// The size of the packet that was chosen last, and of the smallest so far.
    last_size: f64,
    pub(super) smallest: f64,
    /// A bound on what rounding has done to the work of this busy period.
    pub(super) work_roundoff: f64,
}

impl Wire {
    pub(super) fn new(flow_count: usize, occupancy: Occupancy) -> Self {
        Self {
            flows: vec![PacketFlow::default(); flow_count],
            outlet: PacketOutlet::default(),
            occupancy,
            now: 0.0,
            backlogged: 0,
            sending: None,
            suspended: None,
            resumes: 0.0,
            carried_work: 0.0,
            last_size: 0.0,
            smallest: f64::INFINITY,
            work_roundoff: 0.0,
        }
    }

    /// A packet of `size` bits arrives now. If it is `endless`, its flow is saturated from here on.
    #[inline(always)]
    pub(super) fn admit(
        &mut self,
        flow: usize,
        size: f64,
        endless: bool,
        scheduler: &mut impl PacketScheduler,
        observer: &mut impl Observer,
    ) {
        let own = &mut self.flows[flow];
        if own.meter.is_saturated() {
            return;
        }
        self.backlogged += usize::from(!own.is_backlogged());
        self.smallest = if size < self.smallest {
            size
        } else {
            self.smallest
        };
        own.wait(flow, self.now, observer);
        own.admit(if endless { f64::INFINITY } else { size });
        self.occupancy
            .admit(flow, size, self.now, self.under_way(flow));
        self.resumes = 0.0;
        scheduler.enqueue(Packet::new(flow, size, self.now), endless, observer);
    }

    /// The packet that has left the queue of a `flow` for the wire, if any has, and its rest.
    #[inline]
    pub(super) fn under_way(&self, flow: usize) -> Option<(Packet, f64)> {
        let queue = |flow| self.occupancy.numbers.of_flow(flow);
        let suspended = self
            .suspended
            .filter(|own| queue(own.0.flow) == queue(flow));
        suspended.or(self.sending)
    }

    pub(super) fn is_idle(&self) -> bool {
        self.backlogged == 0
    }

    /// A `packet` is cut at this `time`, with so many bits `left`.
    pub(super) fn suspend(&mut self, packet: Packet, left: f64, time: f64) {
        self.suspended = Some((packet, left));
        if self.outlet.is_open() {
            let pause = Breakpoint::rate(time, 0.0);
            self.outlet.send(packet.flow, pause, packet.size - left);
        }
    }

    /// Moves on to the end of the `service`.
    #[inline(always)]
    pub(super) fn serve(
        &mut self,
        service: Service,
        scheduler: &mut impl PacketScheduler,
        observer: &mut impl Observer,
    ) {
        let Service {
            jump, rate, until, ..
        } = service;
        scheduler.serve(service, observer);
        if jump > 0.0 && self.backlogged > 0 {
            self.spend_jump(jump.min(f64::MAX), scheduler, observer);
        }
        if self.backlogged > 0 {
            let work = rate * (until - self.now);
            if work > 0.0 {
                self.spend::<false>(jump, work, service, scheduler, observer);
            } else if let Some((packet, rest)) = self.sending.filter(|_| until > self.now) {
                self.flows[packet.flow].wait(packet.flow, until, observer);
                if self.outlet.is_open() {
                    self.outlet.send(
                        packet.flow,
                        Breakpoint::rate(self.now, 0.0),
                        packet.size - rest,
                    );
                }
            }
        }
        self.now = until;
    }

    #[inline(never)]
    fn spend_jump(
        &mut self,
        jump: f64,
        scheduler: &mut impl PacketScheduler,
        observer: &mut impl Observer,
    ) {
        self.spend::<true>(
            0.0,
            jump,
            Service {
                jump,
                rate: 0.0,
                until: self.now,
                roundoff: 0.0,
            },
            scheduler,
            observer,
        );
    }

    /// Spends `work` from now on, after the service has given `earlier` bits.
    #[inline]
    fn spend<const AT_ONCE: bool>(
        &mut self,
        earlier: f64,
        mut work: f64,
        service: Service,
        scheduler: &mut impl PacketScheduler,
        observer: &mut impl Observer,
    ) {
        let Service { rate, until, .. } = service;
        let mut from = self.now;
        self.work_roundoff += tolerance::RATE * work;
        let roundoff = self.work_roundoff + tolerance::INSTANT * until * rate;
        let mut spent = Wide::from(-self.carried_work);
        let mut ahead = work + self.carried_work;
        let mut time = from;
        let position = |spent: Wide, time| Position {
            time,
            spent: if earlier > 0.0 {
                spent.plus(earlier)
            } else {
                spent
            },
            roundoff,
        };
        let lesser = |a: f64, b: f64| if a < b { a } else { b };

        loop {
            // 1. A free wire takes the next packet. The choice waits for real work, so that a
            //    packet that arrives just then is in it.
            if self.sending.is_none()
                && ahead > lesser(roundoff, tolerance::RESIDUE * self.last_size)
                && let Some(resume) = self.choose(position(spent, time), scheduler, observer)
            {
                // The work that a waiting port lets pass is lost.
                if AT_ONCE || resume >= until {
                    self.resumes = resume;
                    ahead = 0.0;
                    break;
                }
                (from, time, spent) = (resume, resume, Wide::ZERO);
                work = rate * (until - resume);
                ahead = work;
                continue;
            }
            let Some((packet, rest)) = self.sending else {
                break;
            };

            // 2. If the work does not finish that packet, it stays on the wire for the next
            //    instant.
            if rest - ahead > lesser(roundoff, tolerance::RESIDUE * packet.size) {
                self.transmit::<AT_ONCE>(
                    packet,
                    rest,
                    ahead.max(0.0),
                    (time, until),
                    rate,
                    observer,
                );
                scheduler.pause(packet.size - rest + ahead.max(0.0), service);
                self.sending = Some((packet, rest - ahead.max(0.0)));
                ahead = 0.0;
                break;
            }

            // 3. Otherwise it leaves. Its time follows from all the work so far, so that rounding
            //    does not add up.
            spent += rest;
            ahead = Wide::from(work).minus(spent);
            let start = time;
            time = if AT_ONCE || ahead <= 0.0 {
                until
            } else {
                lesser(from + spent.value() / rate, until)
            };
            // With only rounding left of the work, the packet ends in the next instant as far as
            // the order of events goes.
            let is_last = ahead <= lesser(roundoff, tolerance::RESIDUE * packet.size);
            scheduler.finish(packet, position(spent, if is_last { until } else { time }));
            self.transmit::<AT_ONCE>(packet, rest, rest, (start, time), rate, observer);
            self.sending = None;
            if self.backlogged == 0 {
                ahead = 0.0;
                self.work_roundoff = 0.0;
                break;
            }
        }
        self.carried_work = ahead;
    }

    /// Puts the scheduler's choice on the wire, or tells until when it waits.
    #[inline(always)]
    fn choose(
        &mut self,
        position: Position,
        scheduler: &mut impl PacketScheduler,
        observer: &mut impl Observer,
    ) -> Option<f64> {
        match scheduler.choose(position) {
            Choice::Send(packet) => {
                self.flows[packet.flow].wait(packet.flow, position.time, observer);
                self.sending = Some((packet, packet.size));
                self.last_size = packet.size;
                None
            }
            Choice::WaitUntil(time) => Some(time),
            Choice::Empty => None,
        }
    }

    /// Sends `bits` of a packet, of which `rest` were still to send, from `start` to `end`.
    #[inline(always)]
    pub(super) fn transmit<const AT_ONCE: bool>(
        &mut self,
        packet: Packet,
        rest: f64,
        bits: f64,
        (start, end): (f64, f64),
        rate: f64,
        observer: &mut impl Observer,
    ) {
        // 1. The flow's meter and its queue account for the bits.
        let own = &mut self.flows[packet.flow];
        let done = bits == rest;
        let sent = packet.size - rest;
        let time = end.max(own.meter.time());
        let part = PacketPart {
            arrival: packet.arrival,
            size: packet.size,
            sent,
            bits,
            is_last: done,
        };
        own.send(packet.flow, &part, time, AT_ONCE, observer);
        if done {
            self.backlogged -= usize::from(!own.is_backlogged());
            self.occupancy.finish(packet);
        }
        if AT_ONCE {
            self.occupancy.serve_at_once(packet.flow, bits, time);
        }

        // 2. The next link hears of them as they are sent, or of the whole packet once it is done.
        if self.outlet.is_open() {
            let jump = if AT_ONCE { bits } else { 0.0 };
            if !(AT_ONCE && done) {
                self.outlet.send(
                    packet.flow,
                    Breakpoint {
                        time: start,
                        jump,
                        rate,
                    },
                    sent + jump,
                );
            }
            if done {
                self.outlet.finish(packet.flow, time, packet.size, jump);
            }
        }
    }

    /// A time before which no packet is finished, at this `rate`.
    pub(super) fn next_change(&self, rate: f64) -> f64 {
        // The next packet is not chosen before some real work is done.
        let unknown = self.smallest.max(2.0 * tolerance::RESIDUE * self.last_size);
        match self.sending {
            _ if self.backlogged == 0 || rate == 0.0 => f64::INFINITY,
            Some((_, rest)) => self.now + rest / rate,
            None if self.resumes > self.now => self.resumes,
            None => self.now + unknown / rate,
        }
    }

    pub(super) fn stats(
        &mut self,
        scheduler: &mut impl PacketScheduler,
        observer: &mut impl Observer,
    ) -> Vec<FlowStats> {
        scheduler.flush(observer);
        for (flow, own) in self.flows.iter_mut().enumerate() {
            own.wait(flow, self.now, observer);
        }
        for packet in scheduler.queued() {
            self.flows[packet.flow].note_age(packet.arrival);
        }
        self.flows.iter().map(|own| own.meter.stats()).collect()
    }
}
