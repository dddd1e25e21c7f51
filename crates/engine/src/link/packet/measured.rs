//! A flow of a real link. Its stamps take the scheduler's place, and the same meter measures it.

use std::collections::VecDeque;

use super::flow::{PacketFlow, Transmission};
use crate::path::observer::Observer;
use crate::path::stats::FlowStats;

#[derive(Default)]
pub(crate) struct MeasuredFlow {
    flow: PacketFlow,
    /// In the order in which they leave.
    queue: VecDeque<Transmission>,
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
        let packet = Transmission {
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
            if next.end > time {
                return self.flow.send_until(number, next, time, observer);
            }
            self.flow.finish(number, next, observer);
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
