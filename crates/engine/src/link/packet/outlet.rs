//! A packet link's departures as breakpoints.

use crate::link::interface::Outflow;
use crate::path::process::Breakpoint;
use crate::util::wide::Wide;

/// How a flow's departures are handed on. A multicast flow may need both ways.
#[derive(Clone, Copy, Default)]
pub(super) struct Handover {
    /// Each packet when its last bit has left.
    pub(super) whole: bool,
    /// While they are sent, as the link's own measures count them.
    pub(super) bit_by_bit: bool,
}

#[derive(Clone, Default)]
pub(super) struct PacketOutlet {
    /// For each flow, with the sum of its finished packets. Empty if nothing is handed on.
    flows: Vec<(Handover, Wide)>,
    /// The rate that was last emitted of the packet on the wire.
    rate: f64,
    pub(super) whole: Vec<Outflow>,
    pub(super) bit_by_bit: Vec<Outflow>,
}

impl PacketOutlet {
    pub(super) fn open(&mut self, flow: usize, flow_count: usize) -> &mut Handover {
        self.flows.resize(flow_count, Default::default());
        &mut self.flows[flow].0
    }

    #[inline]
    pub(super) fn is_open(&self) -> bool {
        !self.flows.is_empty()
    }

    /// The packet on the wire goes on from `point`, with whose jump so many bits of it are `sent`.
    #[inline]
    pub(super) fn send(&mut self, flow: usize, point: Breakpoint, sent: f64) {
        let (handover, finished) = self.flows[flow];
        if handover.bit_by_bit && (point.jump > 0.0 || point.rate != self.rate) {
            self.rate = point.rate;
            self.bit_by_bit.push(Outflow {
                flow,
                point,
                total: finished.plus(sent),
            });
        }
    }

    /// A packet of `size` bits has left at `time`, the last `jump` of them at once.
    #[inline]
    pub(super) fn finish(&mut self, flow: usize, time: f64, size: f64, jump: f64) {
        let (handover, finished) = &mut self.flows[flow];
        *finished = finished.plus(size);
        self.rate = 0.0;
        let outflow = |bits| Outflow {
            flow,
            point: Breakpoint::packet(time, bits),
            total: *finished,
        };
        if handover.whole {
            self.whole.push(outflow(size));
        }
        if handover.bit_by_bit {
            self.bit_by_bit.push(outflow(jump));
        }
    }
}
