//! A flow of a real link. Its stamps take the scheduler's place, and the same meter measures it.

use std::collections::VecDeque;

use super::flow::PacketFlow;
use crate::path::meter::PacketPart;
use crate::path::observer::Observer;
use crate::path::stats::FlowStats;

#[derive(Clone, Copy)]
struct TimedPacket {
    arrival: f64,
    size: f64,
    /// Its bits leave evenly between these two times.
    start: f64,
    end: f64,
    sent: f64,
}

#[derive(Default)]
pub(crate) struct MeasuredFlow {
    flow: PacketFlow,
    /// In the order in which they leave.
    queue: VecDeque<TimedPacket>,
}

impl MeasuredFlow {
    /// Takes the next packet of the flow with this `number`.
    #[inline]
    pub(crate) fn admit(
        &mut self,
        number: usize,
        size: f64,
        [arrival, start, end]: [f64; 3],
        observer: &mut impl Observer,
    ) {
        self.move_to(number, arrival, observer);
        self.flow.admit(size);
        let packet = TimedPacket {
            arrival,
            size,
            start,
            end,
            sent: 0.0,
        };
        if self.queue.back().is_none_or(|last| last.end <= end) {
            self.queue.push_back(packet);
        } else {
            let place = self.queue.partition_point(|other| other.end <= end);
            self.queue.insert(place, packet);
        }
    }

    pub(crate) fn move_to(&mut self, number: usize, time: f64, observer: &mut impl Observer) {
        while let Some(next) = self.queue.front_mut() {
            let is_last = next.end <= time;
            if !is_last && time <= next.start.max(self.flow.meter.time()) {
                break;
            }
            self.flow.wait(number, next.start, observer);
            let now = self.flow.meter.time();
            let end = next.end.min(time).max(now);
            let rest = next.size - next.sent;
            let share = if is_last {
                1.0
            } else {
                (end - now) / (next.end - now)
            };
            let part = PacketPart {
                arrival: next.arrival,
                size: next.size,
                sent: next.sent,
                bits: share * rest,
                is_last,
            };
            self.flow.send(number, &part, end, end == now, observer);
            next.sent += part.bits;
            if !is_last {
                break;
            }
            self.queue.pop_front();
        }
        self.flow.wait(number, time, observer);
    }

    /// Notes the ages that the packets have reached which are still queued.
    pub(crate) fn note_ages(&mut self) {
        for packet in &self.queue {
            self.flow.note_age(packet.arrival);
        }
    }

    pub(crate) fn stats(&self) -> FlowStats {
        self.flow.meter.stats()
    }
}
