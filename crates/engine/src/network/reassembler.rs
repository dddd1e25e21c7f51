//! Puts packets together again where they leave a fluid link for a packet link.
//!
//! A packet is whole once the flow's departures reach its end. Those ends are the source's own
//! totals, so no rounding on the way can shift them.

use std::collections::VecDeque;

use crate::link::interface::Outflow;
use crate::path::process::Breakpoint;
use crate::util::heap::Heap;
use crate::util::tolerance;
use crate::util::wide::Wide;

#[derive(Clone)]
struct Assembly {
    /// The end and the size of each packet that is not whole yet.
    packets: VecDeque<(Wide, f64)>,
    /// The end of the last packet that is known, and the size of all further ones if the flow is
    /// saturated.
    known: Wide,
    endless: Option<f64>,
    /// The departures' last breakpoint, and what rounding may have done to them since the last
    /// whole packet.
    last: Outflow,
    roundoff: f64,
    is_due: bool,
}

#[derive(Clone)]
pub(super) struct Reassembler {
    /// By the flow's number at the link. Empty if no flow needs one.
    assemblies: Vec<Assembly>,
    /// When each flow's next packet will be whole, if its rate stays.
    due: Heap,
}

impl Reassembler {
    pub(super) fn new(flows: usize) -> Self {
        let assembly = |flow| Assembly {
            packets: VecDeque::new(),
            known: Wide::ZERO,
            endless: None,
            last: Outflow {
                flow,
                point: Breakpoint::rate(0.0, 0.0),
                total: Wide::ZERO,
            },
            roundoff: 0.0,
            is_due: false,
        };
        Self {
            assemblies: (0..flows).map(assembly).collect(),
            due: Heap::new(flows),
        }
    }

    /// A packet of this `size` is on its way, or from now on such packets without end.
    pub(super) fn expect(&mut self, flow: usize, size: f64, endless: bool) {
        let assembly = &mut self.assemblies[flow];
        if assembly.endless.is_none() {
            assembly.known += size;
            assembly.packets.push_back((assembly.known, size));
            assembly.endless = endless.then_some(size);
            if assembly.packets.len() == 1 {
                self.schedule(flow);
            }
        }
    }

    pub(super) fn next_time(&self) -> f64 {
        self.due.least().map_or(f64::INFINITY, |(time, _)| time)
    }

    /// Takes a breakpoint of a flow's departures. All packets that were due before it must have
    /// been taken.
    pub(super) fn follow(&mut self, outflow: Outflow) {
        let assembly = &mut self.assemblies[outflow.flow];
        let before = assembly.last.point.rate;
        let Breakpoint { time, jump, rate } = outflow.point;
        assembly.roundoff += 4.0 * tolerance::INSTANT * (time * (before + rate) + jump);
        assembly.last = outflow;
        self.schedule(outflow.flow);
    }

    fn schedule(&mut self, flow: usize) {
        let assembly = &mut self.assemblies[flow];
        if std::mem::take(&mut assembly.is_due) {
            self.due.remove(flow as u32);
        }
        let Some(&(end, size)) = assembly.packets.front() else {
            return;
        };
        let missing = end.minus(assembly.last.total);
        let point = assembly.last.point;
        let is_whole =
            missing <= (assembly.roundoff + tolerance::RATE * size).min(tolerance::RESIDUE * size);
        if is_whole || point.rate > 0.0 {
            self.due.insert(
                flow as u32,
                if is_whole {
                    point.time
                } else {
                    point.time + missing / point.rate
                },
            );
            assembly.is_due = true;
        }
    }

    /// The next packet that is whole by `time`.
    pub(super) fn pop_by(&mut self, time: f64) -> Option<Outflow> {
        let (due, flow) = self.due.least().filter(|&(due, _)| due <= time)?;
        let (flow, assembly) = (flow as usize, &mut self.assemblies[flow as usize]);
        let (total, size) = assembly.packets.pop_front()?;
        if let Some(size) = assembly.endless.filter(|_| assembly.packets.is_empty()) {
            assembly.known += size;
            assembly.packets.push_back((assembly.known, size));
        }
        if assembly.packets.is_empty() && assembly.last.point.rate == 0.0 {
            assembly.roundoff = 0.0;
        }
        self.schedule(flow);
        Some(Outflow {
            flow,
            point: Breakpoint::packet(due, size),
            total,
        })
    }
}
