//! A packet link's departures as breakpoints.

use crate::link::interface::Outflow;
use crate::path::process::Breakpoint;
use crate::util::wide::Wide;

/// How a flow's departures are handed on.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Handover {
    #[default]
    Never,
    /// Each packet when its last bit has left.
    Whole,
    /// While they are sent, as the link's own measures count them.
    BitByBit,
}

#[derive(Clone, Default)]
pub(super) struct PacketOutlet {
    /// For each flow, with the sum of its finished packets. Empty if nothing is handed on.
    flows: Vec<(Handover, Wide)>,
    /// The rate that was last emitted of the packet on the wire.
    rate: f64,
    pub(super) emitted: Vec<Outflow>,
}

impl PacketOutlet {
    pub(super) fn open(&mut self, flow: usize, flow_count: usize, handover: Handover) {
        self.flows.resize(flow_count, Default::default());
        self.flows[flow].0 = handover;
    }

    #[inline]
    pub(super) fn is_open(&self) -> bool {
        !self.flows.is_empty()
    }

    /// The packet on the wire goes on from `point`, with whose jump so many bits of it are `sent`.
    pub(super) fn send(&mut self, flow: usize, point: Breakpoint, sent: f64) {
        let (handover, finished) = self.flows[flow];
        if handover == Handover::BitByBit && (point.jump > 0.0 || point.rate != self.rate) {
            self.rate = point.rate;
            self.emitted.push(Outflow {
                flow,
                point,
                total: finished.plus(sent),
            });
        }
    }

    /// A packet of `size` bits has left at `time`, the last `jump` of them at once.
    pub(super) fn finish(&mut self, flow: usize, time: f64, size: f64, jump: f64) {
        let (handover, finished) = &mut self.flows[flow];
        *finished = finished.plus(size);
        self.rate = 0.0;
        if *handover != Handover::Never {
            let point = Breakpoint::packet(
                time,
                if *handover == Handover::Whole {
                    size
                } else {
                    jump
                },
            );
            self.emitted.push(Outflow {
                flow,
                point,
                total: *finished,
            });
        }
    }
}
