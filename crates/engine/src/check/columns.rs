//! The same checks of one link, for whole windows of packets.

use std::hint::select_unpredictable;

use super::checker::{Checker, SenderTrack};
use super::roundoff::Roundoff;
use super::virtual_queue::begins_period;
use crate::analysis::link::CurveKind;
use crate::path::columns::{ColumnObserver, Incoming, Outgoing};
use crate::path::observer::Observer;
use crate::path::process::Breakpoint;

/// The rounding of so many packets is logged as one entry.
const LOGGED_TOGETHER: usize = 16;
/// At most so many packets of a flow wait to be checked.
const MOST_PUT_OFF: usize = 16;

impl ColumnObserver for Checker<'_> {
    fn arrivals(&mut self, packets: &[Incoming]) {
        self.senders
            .resize(self.checks.group_of.len(), SenderTrack::default());
        for packets in packets.chunks(LOGGED_TOGETHER) {
            let bits: f64 = packets.iter().map(|packet| self.take_arrival(packet)).sum();
            if bits > 0.0 {
                let span = [packets[0].time, packets[packets.len() - 1].time];
                let roundoff = Roundoff::of(&Breakpoint::packet(span[1], bits), 0.0);
                self.rounding
                    .inputs
                    .add_several(span, packets.len() as u64, roundoff);
                self.busy_roundoff.add(roundoff);
            }
        }
    }

    fn transmissions(&mut self, packets: &[Outgoing]) {
        if self.claims.len() + self.outputs.len() + self.leftovers.len() == 0 {
            return;
        }
        let horizon = self.checks.horizon;
        let late = packets
            .iter()
            .rev()
            .take_while(|packet| packet.end > horizon);
        let (whole, late) = packets.split_at(packets.len() - late.count());
        self.follow_transmissions(whole);
        for packet in late {
            let size = packet.size * ((horizon - packet.start) / (packet.end - packet.start));
            self.follow_transmissions(&[Outgoing {
                size,
                end: horizon,
                ..*packet
            }]);
        }
    }

    fn needs_stretches(&self, flow: usize) -> bool {
        self.curves(flow).convolved.is_some()
    }
}

impl Checker<'_> {
    /// Tells the bits whose rounding is still to be logged.
    #[inline]
    fn take_arrival(&mut self, &Incoming { time, size, flow }: &Incoming) -> f64 {
        let flow = flow as usize;
        let curves = self.curves(flow);
        if size > curves.max_packet || size == f64::INFINITY {
            self.arrival(flow, &Breakpoint::packet(time, size));
            return 0.0;
        }
        if let Some(promise) = &curves.frames {
            self.count_frame(flow, promise, time, size);
        }
        let Some(curve) = &curves.envelope else {
            return 0.0;
        };
        let rounding = curves.is_derived.then_some(&self.rounding);
        self.arrivals[flow].take_packet(curve, &mut self.queues, time, size, rounding);
        size
    }

    /// None of the `packets` ends after the horizon.
    #[inline(never)]
    fn follow_transmissions(&mut self, packets: &[Outgoing]) {
        for packet in packets {
            let flow = packet.flow as usize;
            let last_end = std::mem::replace(&mut self.senders[flow].last_end, packet.end);
            let curves = self.curves(flow);
            if curves.promise == CurveKind::Strict {
                self.follow_strict(last_end, packet);
            }
            for (curve, tracks) in [
                (&curves.output, &mut self.outputs),
                (&curves.claim, &mut self.claims),
            ] {
                if let Some(curve) = curve {
                    self.queues.follow_transmission(
                        curve,
                        &mut tracks[flow],
                        last_end,
                        packet,
                        &self.rounding,
                    );
                }
            }
        }
    }

    /// Most backlogged periods end within the curve's latency, and need no more than that seen. So
    /// their packets are put off until a period has become longer.
    #[inline]
    fn follow_strict(&mut self, last_end: f64, packet: &Outgoing) {
        let flow = packet.flow as usize;
        let curve = self.checks.leftover(self.checks.group_of[flow] as usize);
        let sender = &mut self.senders[flow];
        let is_first = begins_period(last_end, packet);
        let earlier = select_unpredictable(is_first, 0, sender.put_off.len());
        sender.put_off.truncate(earlier);
        // As bits, since a choice between floats would be a branch.
        let [arrival, since] = [packet.arrival, sender.since].map(f64::to_bits);
        sender.since = f64::from_bits(select_unpredictable(is_first, arrival, since));
        if packet.end - sender.since <= curve.latency && earlier < MOST_PUT_OFF {
            return sender.put_off.push(*packet);
        }
        sender.since = f64::NEG_INFINITY;
        let track = &mut self.leftovers[flow];
        let mut end = 0.0;
        for earlier in sender.put_off.drain(..) {
            self.queues
                .follow_transmission(curve, track, end, &earlier, &self.rounding);
            end = earlier.end;
        }
        self.queues
            .follow_transmission(curve, track, last_end, packet, &self.rounding);
    }
}
