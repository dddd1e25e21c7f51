//! The same checks of one link, for whole windows of packets.

use super::checker::{Checker, SenderTrack};
use super::roundoff::Roundoff;
use super::virtual_queue::begins_period;
use crate::analysis::link::CurveKind;
use crate::path::columns::{ColumnObserver, Incoming, Outgoing};
use crate::path::observer::Observer;
use crate::path::process::Breakpoint;

/// The rounding of so many packets is logged as one entry.
const LOGGED_TOGETHER: usize = 16;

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
        for &(mut packet) in packets {
            if packet.end > horizon {
                packet.size *= (horizon - packet.start) / (packet.end - packet.start);
                packet.end = horizon;
            }
            let flow = packet.flow as usize;
            let last_end = std::mem::replace(&mut self.senders[flow].last_end, packet.end);
            let curves = self.curves(flow);
            if curves.promise == CurveKind::Strict {
                self.follow_strict(last_end, &packet);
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
                        &packet,
                        &self.rounding,
                    );
                }
            }
        }
    }

    fn needs_stretches(&self, flow: usize) -> bool {
        self.curves(flow).convolved.is_some()
    }
}

impl Checker<'_> {
    /// Tells the bits whose rounding is still to be logged.
    #[inline(always)]
    fn take_arrival(&mut self, &Incoming { time, size, flow }: &Incoming) -> f64 {
        let flow = flow as usize;
        let curves = self.curves(flow);
        if size > curves.max_packet || size == f64::INFINITY {
            self.arrival(flow, &Breakpoint::packet(time, size));
            return 0.0;
        }
        let Some(curve) = &curves.envelope else {
            return 0.0;
        };
        let rounding = curves.is_derived.then_some(&self.rounding);
        self.arrivals[flow].take_packet(curve, &mut self.queues, time, size, rounding);
        size
    }

    /// Most backlogged periods are one packet that leaves within the curve's latency, and need no
    /// more than that seen.
    #[inline(always)]
    fn follow_strict(&mut self, last_end: f64, packet: &Outgoing) {
        let flow = packet.flow as usize;
        let curve = self.checks.leftover(self.checks.group_of[flow] as usize);
        let put_off = &mut self.senders[flow].put_off;
        let is_first = begins_period(last_end, packet);
        if is_first & (packet.end - packet.arrival <= curve.latency) {
            *put_off = Some(*packet);
            return;
        }
        let track = &mut self.leftovers[flow];
        if let Some(first) = put_off.take().filter(|_| !is_first) {
            self.queues
                .follow_transmission(curve, track, 0.0, &first, &self.rounding);
        }
        self.queues
            .follow_transmission(curve, track, last_end, packet, &self.rounding);
    }
}
