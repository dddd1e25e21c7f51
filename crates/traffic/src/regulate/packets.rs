//! Cutting fluid into packets, and shaping without cutting them.

use fluidgps_engine::{Breakpoint, Envelope, Process, Wide, tolerance};

use super::buckets::Buckets;
use super::{Next, ReadUpTo};

/// Lets each packet go, in order, once every bucket has its size.
#[derive(Clone)]
pub(crate) struct PacketShaper<P> {
    pub(crate) input: P,
    buckets: Buckets,
    clock: Wide,
    stuck: bool,
}

impl<P> PacketShaper<P> {
    pub(crate) fn new(input: P, envelope: &Envelope) -> Self {
        Self {
            input,
            buckets: Buckets::new(envelope.pieces(), 1.0),
            clock: Wide::ZERO,
            stuck: false,
        }
    }

    fn wait_and_send(&mut self, span: f64, bits: f64) {
        self.buckets.fill_and_pay(span, bits);
        self.clock += span;
    }
}

impl<P: Process> Process for PacketShaper<P> {
    fn next_breakpoint(&mut self) -> Breakpoint {
        let packet = self.input.next_breakpoint();
        self.release(packet)
    }
}

impl<P> PacketShaper<P> {
    /// When the next `packet` of the input may go.
    #[inline]
    pub(crate) fn release(&mut self, packet: Breakpoint) -> Breakpoint {
        let Breakpoint {
            time, jump: size, ..
        } = packet;
        if self.stuck || time == f64::INFINITY {
            return Breakpoint::NEVER;
        }
        self.wait_and_send(Wide::from(time).minus(self.clock).max(0.0), 0.0);
        let ready = self
            .buckets
            .hold(size, self.clock.value(), tolerance::RESIDUE * size);
        let span = if ready {
            0.0
        } else {
            self.buckets.time_to_fill(size)
        };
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
    pub(crate) input: P,
    size: f64,
    /// The input's last breakpoint, and its next.
    piece: Breakpoint,
    pending: Breakpoint,
    /// What had gathered at the last breakpoint, less all packets since.
    gathered: Wide,
    /// How far rounding may have moved that.
    roundoff: f64,
}

impl<P: Process> Packetizer<P> {
    pub(crate) fn new(mut input: P, size: f64) -> Self {
        let pending = input.next_breakpoint();
        Self {
            input,
            size,
            piece: Breakpoint::rate(0.0, 0.0),
            pending,
            gathered: Wide::ZERO,
            roundoff: 0.0,
        }
    }
}

impl<P: Process> Packetizer<P> {
    /// When the next packet is complete, if that is before the input's next breakpoint.
    #[inline]
    fn due(&self) -> Option<f64> {
        let Breakpoint { time, rate, .. } = self.piece;
        let missing = Wide::from(self.size).minus(self.gathered);
        let complete = missing <= self.roundoff.min(tolerance::RESIDUE * self.size);
        if complete {
            Some(time)
        } else {
            Some(time + missing / rate).filter(|&due| due < self.pending.time)
        }
    }

    #[inline]
    fn send(&mut self, time: f64) -> Breakpoint {
        self.gathered += -self.size;
        Breakpoint::packet(time, self.size)
    }

    #[inline]
    fn take_input(&mut self, next: Breakpoint) {
        let Breakpoint { time, rate, .. } = self.piece;
        self.piece = std::mem::replace(&mut self.pending, next);
        self.gathered = self
            .gathered
            .plus(rate * (self.piece.time - time))
            .plus(self.piece.jump);
        self.roundoff += tolerance::INSTANT / 4.0 * (rate * self.piece.time + self.piece.jump);
    }
}

impl<P: ReadUpTo> Packetizer<P> {
    /// It reads no further than the next packet needs. A shaper behind it may stop asking there,
    /// and what has been drawn by then must not depend on the limits.
    pub(crate) fn next_before(&mut self, limit: f64) -> Next {
        loop {
            let due = self.due().unwrap_or(f64::INFINITY);
            self.input.open(limit.min(due.next_up()), &mut self.pending);
            match self.due() {
                Some(due) if due < limit => return Ok(self.send(due)),
                None if self.pending.time < f64::INFINITY => self.take_input(Breakpoint::NEVER),
                _ => return Err(self.input.soonest(&self.pending).min(due)),
            }
        }
    }
}

impl<P: Process> Process for Packetizer<P> {
    fn next_breakpoint(&mut self) -> Breakpoint {
        for _ in 0..super::PATIENCE {
            if let Some(due) = self.due() {
                return self.send(due);
            }
            if self.pending.time == f64::INFINITY {
                return Breakpoint::NEVER;
            }
            let next = self.input.next_breakpoint();
            self.take_input(next);
        }
        Breakpoint::packet(self.piece.time, 0.0)
    }
}
