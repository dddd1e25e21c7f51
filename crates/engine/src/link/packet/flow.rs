//! One flow of a packet link. Its bits leave while they are sent.

use crate::path::corner::Corner;
use crate::path::meter::{Meter, PacketPart};
use crate::path::observer::Observer;
use crate::path::stretch::Stretch;

#[derive(Clone, Default)]
pub(super) struct PacketFlow {
    pub(super) meter: Meter,
    /// How many packets it has queued or on the wire. An endless one stays.
    packets: u32,
}

impl PacketFlow {
    #[inline]
    pub(super) fn is_backlogged(&self) -> bool {
        self.packets > 0
    }

    /// Accounts for the time up to `time`, in which nothing of this flow was sent.
    #[inline]
    pub(super) fn wait(&mut self, flow: usize, time: f64, observer: &mut impl Observer) {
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
    pub(super) fn admit(&mut self, size: f64) {
        if !self.is_backlogged() {
            self.meter.begin_period();
        }
        self.packets += 1;
        self.meter.admit(size);
    }

    /// A `part` of a packet is sent up to `time`, or `at_once` by a jump of the capacity.
    #[inline(always)]
    pub(super) fn send(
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

    #[inline]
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
    pub(super) fn note_age(&mut self, arrival: f64) {
        let now = self.meter.time();
        self.meter.note_age(now - arrival, now);
    }
}
