//! Cutting fluid into packets, and shaping without cutting them.

use fluidgps_engine::{Breakpoint, Envelope, Process, Wide, tolerance};

use super::buckets::Buckets;

/// Lets each packet go, in order, once every bucket has its size.
#[derive(Clone)]
pub(crate) struct PacketShaper<P> {
    input: P,
    buckets: Buckets,
    clock: Wide,
    stuck: bool,
}

impl<P> PacketShaper<P> {
    pub(crate) fn new(input: P, envelope: &Envelope) -> Self {
        Self { input, buckets: Buckets::new(envelope.pieces(), 1.0), clock: Wide::ZERO, stuck: false }
    }

    fn wait_and_send(&mut self, span: f64, bits: f64) {
        self.buckets.fill_and_pay(span, bits);
        self.clock += span;
    }
}

impl<P: Process> Process for PacketShaper<P> {
    fn next_breakpoint(&mut self) -> Breakpoint {
        let Breakpoint { time, jump: size, .. } = self.input.next_breakpoint();
        if self.stuck || time == f64::INFINITY {
            return Breakpoint::NEVER;
        }
        self.wait_and_send(Wide::from(time).minus(self.clock).max(0.0), 0.0);
        let ready = self.buckets.hold(size, self.clock.value(), tolerance::RESIDUE * size);
        let span = if ready { 0.0 } else { self.buckets.time_to_fill(size) };
        self.stuck = span == f64::INFINITY;
        if self.stuck {
            return Breakpoint::NEVER;
        }
        self.wait_and_send(span, size);
        Breakpoint::packet(self.clock.value(), size)
    }
}

/// Yields a packet each time that its size has gathered.
#[derive(Clone)]
pub(crate) struct Packetizer<P> {
    input: P,
    size: f64,
    /// The input's last breakpoint, and its next.
    piece: Breakpoint,
    pending: Breakpoint,
    /// What had gathered at the last breakpoint, less all packets since.
    gathered: Wide,
    /// How far rounding may have moved that.
    noise: f64,
}

impl<P: Process> Packetizer<P> {
    pub(crate) fn new(mut input: P, size: f64) -> Self {
        let pending = input.next_breakpoint();
        Self { input, size, piece: Breakpoint::rate(0.0, 0.0), pending, gathered: Wide::ZERO, noise: 0.0 }
    }
}

impl<P: Process> Process for Packetizer<P> {
    fn next_breakpoint(&mut self) -> Breakpoint {
        for _ in 0..super::PATIENCE {
            let (Breakpoint { time, rate, .. }, missing) = (self.piece, Wide::from(self.size).minus(self.gathered));
            let complete = missing <= self.noise.min(tolerance::RESIDUE * self.size);
            let due = if complete { time } else { time + missing / rate };
            if complete || due < self.pending.time {
                self.gathered += -self.size;
                return Breakpoint::packet(due, self.size);
            }
            if self.pending.time == f64::INFINITY {
                return Breakpoint::NEVER;
            }
            self.piece = std::mem::replace(&mut self.pending, self.input.next_breakpoint());
            self.gathered = self.gathered.plus(rate * (self.piece.time - time)).plus(self.piece.jump);
            self.noise += tolerance::INSTANT / 4.0 * (rate * self.piece.time + self.piece.jump);
        }
        Breakpoint::packet(self.piece.time, 0.0)
    }
}
