//! The flows of a run from end to end: what their sources have sent, and what is delivered.

use std::collections::VecDeque;

use super::observers::EndToEndObservers;
use super::packet_path::{PacketDelivery, PacketPath};
use crate::link::interface::Outflow;
use crate::path::end_to_end::{EndToEnd, EndToEndPool};
use crate::path::losses::LossMark;
use crate::path::process::Breakpoint;
use crate::path::stats::FlowStats;
use crate::util::wide::Wide;

/// Who measures a flow.
#[derive(Clone, Copy)]
pub(super) enum PathKind {
    /// Its one link, which is its whole path.
    AtLink,
    /// With its place among those of its kind.
    General(u32),
    Packets(u32),
}

/// What one link has sent on to be delivered, in order of time.
#[derive(Clone, Default)]
pub(super) struct Deliveries {
    /// By the flows' numbers in the network.
    pub(super) bits: VecDeque<Outflow>,
    pub(super) packets: VecDeque<PacketDelivery>,
}

impl Deliveries {
    pub(super) fn len(&self) -> usize {
        self.bits.len() + self.packets.len()
    }

    pub(super) fn append(&mut self, mut later: Self) {
        self.bits.append(&mut later.bits);
        self.packets.append(&mut later.packets);
    }
}

#[derive(Clone)]
pub(super) struct Ends {
    /// For each flow.
    pub(super) kinds: Vec<PathKind>,
    general: Vec<EndToEnd>,
    /// Those of them that have a buffer.
    lossy: Vec<usize>,
    pool: EndToEndPool,
    packets: Vec<PacketPath>,
}

impl Ends {
    pub(super) fn new() -> Self {
        Self {
            kinds: Vec::new(),
            general: Vec::new(),
            lossy: Vec::new(),
            pool: EndToEndPool::new(),
            packets: Vec::new(),
        }
    }

    /// Adds a flow that has `buffers` in these places of its path, and may end `in_packets`.
    pub(super) fn add_path(&mut self, buffers: &[usize], in_packets: bool) {
        let flow = self.kinds.len();
        if in_packets {
            self.kinds
                .push(PathKind::Packets(self.packets.len() as u32));
            return self.packets.push(PacketPath::new(flow));
        }
        self.kinds
            .push(PathKind::General(self.general.len() as u32));
        self.lossy
            .extend((!buffers.is_empty()).then_some(self.general.len()));
        self.general.push(EndToEnd::new(flow, buffers));
    }

    /// Takes the next breakpoint of a flow's source. Tells its total there, if that is followed.
    #[inline]
    pub(super) fn send(
        &mut self,
        flow: usize,
        point: Breakpoint,
        observers: &mut EndToEndObservers,
    ) -> Wide {
        if let Some(observer) = &mut observers.observer {
            observer.arrival(flow, &point);
        }
        match self.kinds[flow] {
            PathKind::AtLink => {}
            PathKind::General(path) => {
                return self.general[path as usize].send(point, &mut self.pool);
            }
            PathKind::Packets(path) => self.packets[path as usize].send(point),
        }
        Wide::ZERO
    }

    /// Takes the next `mark` of the buffer with this number on a flow's path.
    pub(super) fn lose(
        &mut self,
        flow: usize,
        buffer: usize,
        mark: &LossMark,
        observers: &mut EndToEndObservers,
    ) {
        if let PathKind::General(path) = self.kinds[flow] {
            self.general[path as usize].lose(buffer, mark, observers);
        }
    }

    /// Measures those of the `deliveries` that are before `limit`, and tells how many.
    pub(super) fn deliver(
        &mut self,
        deliveries: &mut Deliveries,
        limit: f64,
        observers: &mut EndToEndObservers,
    ) -> usize {
        let before = deliveries.len();
        while let Some(&Outflow { flow, point, total }) = deliveries
            .bits
            .front()
            .filter(|next| next.point.time < limit)
        {
            deliveries.bits.pop_front();
            if let PathKind::General(path) = self.kinds[flow] {
                self.general[path as usize].deliver(point, total, &mut self.pool, observers);
            }
        }
        if !deliveries.packets.is_empty() {
            self.deliver_packets(&mut deliveries.packets, limit, observers);
        }
        before - deliveries.len()
    }

    #[inline(never)]
    fn deliver_packets(
        &mut self,
        packets: &mut VecDeque<PacketDelivery>,
        limit: f64,
        observers: &mut EndToEndObservers,
    ) {
        let count = packets.partition_point(|packet| packet.start < limit);
        for packet in packets.range(..count) {
            if let PathKind::Packets(path) = self.kinds[packet.flow as usize] {
                self.packets[path as usize].deliver(packet, observers);
            }
        }
        packets.drain(..count);
    }

    /// Keeps drops from piling up in memory. All that happens before `limit` has been told.
    pub(super) fn catch_up(&mut self, limit: f64, observers: &mut EndToEndObservers) {
        for &path in &self.lossy {
            self.general[path].catch_up(limit, &mut self.pool, observers);
        }
    }

    /// A flow's measurements at `time`, unless its link has them.
    pub(super) fn stats(
        &mut self,
        flow: usize,
        time: f64,
        observers: &mut EndToEndObservers,
    ) -> Option<FlowStats> {
        match self.kinds[flow] {
            PathKind::AtLink => None,
            PathKind::General(path) => {
                Some(self.general[path as usize].stats(time, &mut self.pool, observers))
            }
            PathKind::Packets(path) => Some(self.packets[path as usize].stats(time, observers)),
        }
    }
}
