//! packets.csv and drops.csv: each packet's arrival, and its departures or where it was dropped.

use std::collections::VecDeque;

use fluidgps_engine::{Breakpoint, Departure, Dropped};

use super::row_buffer::RowBuffer;
use crate::records::rows::{DropRow, PacketRow};
use crate::scenario::Scheduler;
use crate::simulate::point::ready::Point;

/// Up to this many finished packets are held, so that each flow's rows stand together.
const HELD_ROWS: usize = 1 << 15;

/// Which server a departure is from.
#[derive(Clone, Copy)]
pub(in crate::simulate) enum Side {
    Link,
    Gps,
}

#[derive(Clone, Copy)]
struct PendingPacket {
    number: u64,
    /// Whether a part of it was dropped.
    is_cut: bool,
    size: f64,
    arrival: f64,
    /// From each [`Side`]; NaN until it has happened.
    departures: [f64; 2],
}

#[derive(Clone, Default)]
struct PendingPackets {
    /// The packets that are still in either server, and how many have come.
    waiting: VecDeque<PendingPacket>,
    arrived: u64,
    /// How many of them have left each server.
    gone: [usize; 2],
}

pub(in crate::simulate) struct PacketLog<'a> {
    point: &'a Point,
    replication: u64,
    queues: Vec<PendingPackets>,
    finished: Vec<(usize, PendingPacket)>,
}

impl<'a> PacketLog<'a> {
    pub(in crate::simulate) fn new(point: &'a Point, replication: u64) -> Self {
        Self {
            point,
            replication,
            queues: vec![PendingPackets::default(); point.flow_of.len()],
            finished: Vec::new(),
        }
    }

    pub(in crate::simulate) fn arrive(&mut self, flow: usize, point: &Breakpoint) {
        if point.jump > 0.0 && point.jump.is_finite() {
            let queue = &mut self.queues[flow];
            queue.arrived += 1;
            queue.waiting.push_back(PendingPacket {
                number: queue.arrived - 1,
                is_cut: false,
                size: point.jump,
                arrival: point.time,
                departures: [f64::NAN; 2],
            });
        }
    }

    pub(in crate::simulate) fn drop(
        &mut self,
        flow: usize,
        dropped: &Dropped,
        buffer: &mut RowBuffer,
    ) {
        let waiting = &mut self.queues[flow].waiting;
        let Ok(place) = waiting.binary_search_by_key(&dropped.packet, |own| own.number) else {
            return;
        };
        waiting[place].is_cut = true;
        let size_bits = waiting[place].size;
        if !dropped.is_cut {
            waiting.remove(place);
        }
        let member = self.point.member(flow);
        let scenario = &self.point.scenario;
        let link = scenario.flows[member.flow].path[dropped.place];
        buffer.push(DropRow {
            point: self.point.index,
            replication: self.replication,
            flow: self.point.name(member),
            packet: dropped.packet,
            size_bits,
            link: scenario.links[link].name.as_str().into(),
            time_s: dropped.time,
        });
    }

    pub(in crate::simulate) fn depart(
        &mut self,
        flow: usize,
        side: Side,
        departure: &Departure,
        buffer: &mut RowBuffer,
    ) {
        let queue = &mut self.queues[flow];
        let Some((time, packet)) = departure
            .packet_finished()
            .zip(queue.waiting.get_mut(queue.gone[side as usize]))
        else {
            return;
        };
        packet.departures[side as usize] = time.max(packet.arrival);
        queue.gone[side as usize] += 1;
        if queue.gone.iter().all(|&gone| gone > 0) {
            self.finished
                .extend(queue.waiting.pop_front().map(|packet| (flow, packet)));
            queue.gone = queue.gone.map(|gone| gone - 1);
        }
        if self.finished.len() > HELD_ROWS {
            self.write(buffer);
        }
    }

    fn write(&mut self, buffer: &mut RowBuffer) {
        self.finished.sort_by_key(|row| row.0);
        for rows in self.finished.chunk_by(|a, b| a.0 == b.0) {
            let name = self.point.name(self.point.member(rows[0].0));
            let scenario = &self.point.scenario;
            let path = &scenario.flows[self.point.member(rows[0].0).flow].path;
            let has_gps = self.point.has_reference()
                || path
                    .iter()
                    .all(|&link| scenario.links[link].scheduler == Scheduler::Gps);
            for (_, packet) in rows.iter().filter(|row| !row.1.is_cut) {
                let [departure_s, under_gps] = packet.departures;
                let point = self.point.index;
                let replication = self.replication;
                let gps_departure_s = if has_gps { under_gps } else { f64::NAN };
                buffer.push(PacketRow {
                    point,
                    replication,
                    flow: name.clone(),
                    packet: packet.number,
                    size_bits: packet.size,
                    arrival_s: packet.arrival,
                    departure_s,
                    gps_departure_s,
                    model_departure_s: f64::NAN,
                });
            }
        }
        self.finished.clear();
    }

    /// A packet that has left the link, but not yet GPS, is written without that time.
    pub(in crate::simulate) fn finish(mut self, buffer: &mut RowBuffer) {
        for (flow, queue) in self.queues.iter().enumerate() {
            let early = queue.waiting.iter().take(queue.gone[Side::Link as usize]);
            self.finished.extend(early.map(|&packet| (flow, packet)));
        }
        self.write(buffer);
    }
}
