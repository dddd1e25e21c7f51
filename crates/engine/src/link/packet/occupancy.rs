//! What the FIFO classes of a packet link hold, and its other queues with a buffer.

use super::scheduler::Packet;
use crate::link::buffer::Buffer;
use crate::link::queue_numbers::QueueNumbers;
use crate::util::tolerance;
use crate::util::wide::Wide;

#[derive(Clone, Copy, Default)]
struct QueueFill {
    /// The packets that have not left, that on the wire too, and their whole sizes.
    packets: u64,
    bits: Wide,
    /// Its backlog after its last arrival, when that was, and the greatest before that instant.
    peak: f64,
    peak_time: f64,
    most: f64,
}

#[derive(Clone)]
pub(super) struct Occupancy {
    pub(super) numbers: QueueNumbers,
    fills: Vec<QueueFill>,
}

impl Occupancy {
    pub(super) fn new(numbers: QueueNumbers) -> Self {
        Self {
            fills: vec![QueueFill::default(); numbers.buffers.len()],
            numbers,
        }
    }

    /// The packet that is being sent and its rest, if it is of this `queue`.
    #[inline]
    fn on_wire(&self, queue: usize, sending: Option<(Packet, f64)>) -> Option<(Packet, f64)> {
        sending.filter(|(packet, _)| self.numbers.of_flow(packet.flow) == Some(queue))
    }

    /// Whether a packet of this `size` finds room beside what waits in a `flow`'s queue.
    pub(super) fn has_room(&self, flow: usize, size: f64, sending: Option<(Packet, f64)>) -> bool {
        let Some((queue, buffer)) = self.numbers.limit_of(flow) else {
            return true;
        };
        let fill = &self.fills[queue];
        let on_wire = self.on_wire(queue, sending).map(|(packet, _)| packet.size);
        match buffer {
            Buffer::Packets(limit) => fill.packets - u64::from(on_wire.is_some()) < limit,
            Buffer::Bits(limit) => {
                let waiting = fill.bits.plus(-on_wire.unwrap_or(0.0)).plus(size);
                waiting.value() <= limit * (1.0 + tolerance::RATE)
            }
        }
    }

    #[inline]
    pub(super) fn admit(
        &mut self,
        flow: usize,
        size: f64,
        time: f64,
        sending: Option<(Packet, f64)>,
    ) {
        let Some(queue) = self.numbers.of_flow(flow) else {
            return;
        };
        let on_wire = self.on_wire(queue, sending);
        let sent = on_wire.map_or(0.0, |(packet, rest)| packet.size - rest);
        let fill = &mut self.fills[queue];
        if time > fill.peak_time && fill.peak > fill.most {
            fill.most = fill.peak;
        }
        fill.packets += 1;
        fill.bits += size;
        fill.peak = fill.bits.value() - sent;
        fill.peak_time = time;
    }

    /// The same where the capacity never jumps, so that a peak is never taken back. So many bits
    /// are `sent` of the `queue`'s first packet.
    #[inline]
    pub(super) fn admit_steadily(&mut self, queue: usize, size: f64, sent: f64) {
        let fill = &mut self.fills[queue];
        fill.packets += 1;
        fill.bits += size;
        let backlog = fill.bits.value() - sent;
        if backlog > fill.most {
            fill.most = backlog;
        }
    }

    /// Bits that a jump of the capacity serves in the instant in which they came were never there.
    pub(super) fn serve_at_once(&mut self, flow: usize, bits: f64, time: f64) {
        let fill = self
            .numbers
            .of_flow(flow)
            .map(|queue| &mut self.fills[queue]);
        if let Some(fill) = fill.filter(|fill| time <= fill.peak_time) {
            fill.peak -= bits;
        }
    }

    #[inline]
    pub(super) fn finish(&mut self, packet: Packet) {
        if let Some(queue) = self.numbers.of_flow(packet.flow) {
            let fill = &mut self.fills[queue];
            // The copies of an endless packet were never counted.
            fill.packets = fill.packets.saturating_sub(1);
            fill.bits = if fill.packets == 0 {
                Wide::ZERO
            } else {
                fill.bits.plus_lesser(-packet.size)
            };
        }
    }

    pub(super) fn max_backlog(&self, queue: usize) -> f64 {
        self.fills[queue].most.max(self.fills[queue].peak)
    }
}
