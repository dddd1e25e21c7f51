//! A flow from end to end that loses nothing, and whose last link tells each packet's start and end
//! at once. Its packets are delivered as they were sent, so none of the general view's work is needed.

use std::collections::VecDeque;

use crate::link::packet::flow::{PacketFlow, Transmission, Unfinished};
use crate::path::observer::Observer;
use crate::path::process::Breakpoint;
use crate::path::stats::FlowStats;
use crate::path::watch::FlowWatch;
use crate::util::tolerance;

/// Times that have crossed a few links are one instant if they are this close.
const INSTANT: f64 = 4.0 * tolerance::INSTANT;

/// A packet whose bits are delivered between two times.
#[derive(Clone, Copy)]
pub(super) struct PacketDelivery {
    pub(super) start: f64,
    pub(super) end: f64,
    pub(super) size: f64,
    /// Its flow's number in the network.
    pub(super) flow: u32,
}

#[derive(Clone)]
pub(super) struct PacketPath {
    flow: usize,
    queue: PacketFlow,
    /// Whether its stretches are wanted, once that has been asked.
    is_watched: Option<bool>,
    /// The time and the size of each packet that is on its way, and how many the meter has come to.
    sent: VecDeque<[f64; 2]>,
    joined: usize,
    /// The last packet that has begun to be delivered, until the meter is past its end.
    delivery: Option<Transmission>,
}

impl PacketPath {
    pub(super) fn new(flow: usize) -> Self {
        Self {
            flow,
            queue: PacketFlow::default(),
            sent: VecDeque::new(),
            is_watched: None,
            joined: 0,
            delivery: None,
        }
    }

    #[inline]
    pub(super) fn send(&mut self, point: Breakpoint) {
        let is_saturated = self.sent.back().is_some_and(|last| last[1].is_infinite());
        if point.jump > 0.0 && !is_saturated {
            self.sent.push_back([point.time, point.jump]);
        }
    }

    /// Takes the next `packet`. All that was sent before its start is known.
    #[inline]
    pub(super) fn deliver(&mut self, packet: &PacketDelivery, observer: &mut dyn Observer) {
        if self.is_watched(observer) {
            self.deliver_watched(packet, observer);
        } else {
            self.take(packet, None);
        }
    }

    #[inline]
    fn is_watched(&mut self, observer: &dyn Observer) -> bool {
        *self
            .is_watched
            .get_or_insert_with(|| observer.wants_stretches(self.flow))
    }

    #[inline(never)]
    fn deliver_watched(&mut self, packet: &PacketDelivery, observer: &mut dyn Observer) {
        self.take(packet, Some(&mut FlowWatch(observer)));
    }

    /// Without a `watch`, here and below, the packets are only tallied.
    #[inline(always)]
    fn take(&mut self, packet: &PacketDelivery, mut watch: Option<&mut FlowWatch>) {
        self.join_until(packet.start * (1.0 + INSTANT), watch.as_deref_mut());
        self.finish_by(f64::INFINITY, watch);
        let [arrival, size] = self.sent[0];
        // The endless jump of a saturated flow stays.
        if size.is_finite() {
            self.sent.pop_front();
            self.joined -= 1;
        }
        self.delivery = Some(Transmission {
            arrival,
            size: packet.size,
            start: packet.start,
            end: packet.end,
            sent: 0.0,
        });
    }

    #[inline(always)]
    fn join_until(&mut self, time: f64, mut watch: Option<&mut FlowWatch>) {
        while let Some(&[sent, size]) = self.sent.get(self.joined).filter(|next| next[0] <= time) {
            self.joined += 1;
            self.finish_by(sent, watch.as_deref_mut());
            if let Some(watch) = &mut watch {
                self.follow_until(sent, watch);
                self.queue.admit(size);
            } else {
                let part = |packet: &Transmission| {
                    packet.size * ((sent - packet.start) / (packet.end - packet.start)).max(0.0)
                };
                let delivered = || self.delivery.as_ref().map_or(0.0, part);
                self.queue.tally_arrival(sent, size, delivered);
            }
        }
    }

    #[inline(always)]
    fn finish_by(&mut self, time: f64, watch: Option<&mut FlowWatch>) {
        let delivered = self
            .delivery
            .take_if(|packet| packet.end <= time * (1.0 + INSTANT));
        match (delivered, watch) {
            (Some(packet), Some(watch)) => self.queue.finish(self.flow, &packet, watch),
            (Some(packet), None) => self.queue.tally_departure(&packet),
            (None, _) => {}
        }
    }

    /// No delivery ends by this `time`.
    fn follow_until(&mut self, time: f64, watch: &mut FlowWatch) {
        match &mut self.delivery {
            Some(packet) => self.queue.send_until(self.flow, packet, time, watch),
            None => self.queue.wait(self.flow, time, watch),
        }
    }

    /// The measurements from time 0 to `time`, before which all has been told.
    pub(super) fn stats(&mut self, time: f64, observer: &mut dyn Observer) -> FlowStats {
        let mut watch = self.is_watched(observer).then_some(FlowWatch(observer));
        self.join_until(time, watch.as_mut());
        self.finish_by(time, watch.as_mut());
        if let Some(watch) = &mut watch {
            self.follow_until(time, watch);
        }
        let mut unfinished = Unfinished::default();
        if let Some(packet) = self.delivery {
            unfinished.add(
                time,
                packet.arrival,
                packet.size,
                Some([packet.start, packet.end]),
            );
        }
        for &[sent, size] in &self.sent {
            unfinished.add(time, sent, size, None);
        }
        self.queue.stats_with(time, &unfinished, watch.is_some())
    }
}
