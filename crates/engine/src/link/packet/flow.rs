//! One flow of a packet link. Its bits leave while they are sent.

use crate::path::corner::Corner;
use crate::path::meter::{Meter, PacketPart};
use crate::path::observer::Observer;
use crate::path::stats::FlowStats;
use crate::path::stretch::Stretch;
use crate::path::watch::FlowWatch;

/// A packet whose bits leave evenly between two times that are known.
#[derive(Clone, Copy, Default)]
pub(crate) struct Transmission {
    pub(crate) arrival: f64,
    pub(crate) size: f64,
    pub(crate) start: f64,
    pub(crate) end: f64,
    /// What the meter has had of it.
    pub(crate) sent: f64,
}

/// What the packets of a flow that have not left add to its figures at some time.
#[derive(Clone, Copy, Default)]
pub(crate) struct Unfinished {
    area: f64,
    sent: f64,
    age: f64,
}

impl Unfinished {
    /// Adds a packet as it stands `now`. It may be `leaving` between two times.
    pub(crate) fn add(&mut self, now: f64, arrival: f64, size: f64, leaving: Option<[f64; 2]>) {
        self.age = self.age.max(now - arrival);
        self.area += size * (now - arrival);
        if let Some([start, end]) = leaving.filter(|leaving| leaving[0] < now) {
            let sent = size * ((now - start) / (end - start));
            self.sent += sent;
            self.area -= 0.5 * sent * (now - start);
        }
    }
}

/// Its meter either follows its path in stretches, or, where nobody wants those, only *tallies* its
/// packets, which takes no branch that is hard to predict.
#[derive(Clone, Default)]
pub(crate) struct PacketFlow {
    pub(crate) meter: Meter,
    /// How many packets it has queued or on the wire. An endless one stays.
    packets: u32,
}

impl PacketFlow {
    #[inline]
    pub(crate) fn is_backlogged(&self) -> bool {
        self.packets > 0
    }

    /// Accounts for the time up to `time`, in which nothing of this flow was sent.
    #[inline]
    pub(crate) fn wait(&mut self, flow: usize, time: f64, observer: &mut impl Observer) {
        if time <= self.meter.time() {
            return;
        }
        if self.is_backlogged() {
            self.drain(flow, 0.0, time, false, observer);
        } else {
            self.meter.pass(flow, 0.0, time, observer);
        }
    }

    /// A packet joins its queue. An infinite `size` saturates the flow.
    #[inline]
    pub(crate) fn admit(&mut self, size: f64) {
        if !self.is_backlogged() {
            self.meter.begin_period();
        }
        self.packets += 1;
        self.meter.admit(size);
    }

    /// A `part` of a packet is sent up to `time`, or `at_once` by a jump of the capacity.
    #[inline(always)]
    pub(crate) fn send(
        &mut self,
        flow: usize,
        part: &PacketPart,
        time: f64,
        at_once: bool,
        observer: &mut impl Observer,
    ) {
        self.meter.report_part(flow, part, time, observer);
        self.packets -= u32::from(part.is_last && !self.meter.is_saturated());
        self.drain(flow, part.bits, time, at_once, observer);
        if part.is_last {
            self.note_age(part.arrival);
        }
    }

    /// Sends the rest of a `packet`.
    #[inline(always)]
    pub(crate) fn finish(
        &mut self,
        flow: usize,
        packet: &Transmission,
        observer: &mut impl Observer,
    ) {
        self.wait(flow, packet.start, observer);
        let now = self.meter.time();
        let part = PacketPart {
            arrival: packet.arrival,
            size: packet.size,
            sent: packet.sent,
            bits: packet.size - packet.sent,
            is_last: true,
        };
        let at_once = packet.end <= now;
        self.send(
            flow,
            &part,
            if at_once { now } else { packet.end },
            at_once,
            observer,
        );
    }

    /// The same out of the way of the flows that are only tallied.
    #[inline(never)]
    pub(crate) fn finish_watched(
        &mut self,
        flow: usize,
        packet: &Transmission,
        observer: &mut dyn Observer,
    ) {
        self.finish(flow, packet, &mut FlowWatch(observer));
    }

    /// A packet joins at `time`, when so many bits of an earlier one are `sent`.
    #[inline]
    pub(crate) fn tally_arrival(&mut self, time: f64, size: f64, sent: impl FnOnce() -> f64) {
        let begins = self.packets == 0;
        if size < f64::INFINITY {
            self.meter.tally_arrival(time, size, sent, begins);
        } else {
            self.meter.tally_saturation(begins);
        }
        self.packets += 1;
    }

    #[inline]
    pub(crate) fn tally_departure(&mut self, packet: &Transmission) {
        self.packets -= u32::from(!self.meter.is_saturated());
        let Transmission {
            arrival,
            size,
            start,
            end,
            ..
        } = *packet;
        self.meter
            .tally_departure(size, [arrival, start, end], self.packets == 0);
    }

    /// The measurements at `time`, with the packets that are `unfinished`. A meter that `has_followed`
    /// its path up to then lacks only their ages.
    pub(crate) fn stats_with(
        &mut self,
        time: f64,
        unfinished: &Unfinished,
        has_followed: bool,
    ) -> FlowStats {
        self.meter.note_age(unfinished.age, time);
        let mut meter = self.meter.clone();
        if !has_followed {
            meter.tally_part(time, unfinished.sent, unfinished.area);
        }
        meter.stats()
    }

    /// Sends what leaves of a `packet` by `time`, which is before its end.
    #[inline]
    pub(crate) fn send_until(
        &mut self,
        flow: usize,
        packet: &mut Transmission,
        time: f64,
        observer: &mut impl Observer,
    ) {
        self.wait(flow, packet.start.min(time), observer);
        let now = self.meter.time();
        if now < time && time < packet.end {
            let part = PacketPart {
                arrival: packet.arrival,
                size: packet.size,
                sent: packet.sent,
                bits: (packet.size - packet.sent) * ((time - now) / (packet.end - now)),
                is_last: false,
            };
            self.send(flow, &part, time, false, observer);
            packet.sent += part.bits;
        }
    }

    #[inline(always)]
    fn drain(
        &mut self,
        flow: usize,
        bits: f64,
        time: f64,
        at_once: bool,
        observer: &mut impl Observer,
    ) {
        let corners = &Corner::rising(self.meter.time(), time, bits);
        let stretch = Stretch::straight(self.meter.sample(), 0.0, corners, !self.is_backlogged());
        observer.stretch(flow, &stretch);
        self.meter.drain(&stretch, bits, at_once);
    }

    /// Notes the age that a packet has now.
    #[inline]
    pub(crate) fn note_age(&mut self, arrival: f64) {
        let now = self.meter.time();
        self.meter.note_age(now - arrival, now);
    }
}
