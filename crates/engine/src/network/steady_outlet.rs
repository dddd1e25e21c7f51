//! How the packets that leave a steady link get to the next links and to their destinations.

use super::ends::Deliveries;
use super::inbox::Inbox;
use super::onward::{Forwarding, Onward};
use super::packet_path::PacketDelivery;
use crate::link::interface::Outflow;
use crate::path::columns::Outgoing;
use crate::path::process::Breakpoint;
use crate::util::wide::Wide;

#[derive(Clone, Default)]
pub(super) struct SteadyOutlet {
    rate: f64,
    delay: f64,
    /// What has left of each flow. Empty unless a fluid link or a delivery bit by bit needs that.
    totals: Vec<Wide>,
    /// If all flows go the same way and no other, that way, and each one's number there.
    one_way: Option<(Onward, Vec<u32>)>,
}

impl SteadyOutlet {
    /// `is_fluid` tells which links of the network are.
    pub(super) fn new(rate: f64, delay: f64, forwarding: &Forwarding, is_fluid: &[bool]) -> Self {
        let flows = forwarding.flow_count();
        let mut entries = (0..flows).flat_map(|flow| forwarding.of(flow));
        let needs_totals = entries.any(|onward| match *onward {
            Onward::Link { link, .. } => is_fluid[link as usize],
            Onward::Delivery { .. } => true,
            Onward::PacketDelivery { .. } | Onward::Nowhere { .. } => false,
        });
        Self {
            rate,
            delay,
            totals: vec![Wide::ZERO; if needs_totals { flows } else { 0 }],
            one_way: forwarding.one_way().filter(|_| !needs_totals),
        }
    }

    /// Sends on the `packets`, and tells how many inputs and deliveries that makes.
    #[inline(never)]
    pub(super) fn hand_on(
        &mut self,
        packets: &[Outgoing],
        forwarding: &Forwarding,
        inboxes: &mut [Inbox],
        deliveries: &mut Deliveries,
    ) -> usize {
        let delay = self.delay;
        let renumbered = |packet: &Outgoing, numbers: &[u32]| {
            delayed(packet, delay, numbers[packet.flow as usize])
        };
        match &self.one_way {
            Some((Onward::Link { link, lane, .. }, numbers)) => {
                let inputs = packets
                    .iter()
                    .map(|packet| input(renumbered(packet, numbers), Wide::ZERO));
                inboxes[*link as usize].extend(*lane, inputs);
                packets.len()
            }
            Some((Onward::PacketDelivery { .. }, numbers)) => {
                let delivered = packets.iter().map(|packet| renumbered(packet, numbers));
                deliveries.packets.extend(delivered);
                packets.len()
            }
            _ => packets
                .iter()
                .map(|packet| self.forward(packet, forwarding, inboxes, deliveries))
                .sum(),
        }
    }

    /// The same for one packet.
    #[inline]
    fn forward(
        &mut self,
        packet: &Outgoing,
        forwarding: &Forwarding,
        inboxes: &mut [Inbox],
        deliveries: &mut Deliveries,
    ) -> usize {
        let mut totals = [Wide::ZERO; 2];
        if let Some(total) = self.totals.get_mut(packet.flow as usize) {
            totals = [*total, total.plus(packet.size)];
            *total = totals[1];
        }
        let mut count = 0;
        for &onward in forwarding.of(packet.flow as usize) {
            match onward {
                Onward::Link {
                    link, lane, number, ..
                } => {
                    let packet = delayed(packet, self.delay, number);
                    inboxes[link as usize].push(lane, input(packet, totals[1]));
                    count += 1;
                }
                Onward::PacketDelivery { flow } => {
                    let packet = delayed(packet, self.delay, flow);
                    deliveries.packets.push_back(packet);
                    count += 1;
                }
                Onward::Delivery { flow } => {
                    self.deliver_bits(delayed(packet, self.delay, flow), totals, deliveries);
                    count += 2;
                }
                Onward::Nowhere { .. } => {}
            }
        }
        count
    }

    /// Delivers a `packet` as a rate that starts and stops, with its flow's `totals` at those times.
    fn deliver_bits(&self, packet: PacketDelivery, totals: [Wide; 2], deliveries: &mut Deliveries) {
        let outflow = |time, rate, total| Outflow {
            flow: packet.flow as usize,
            point: Breakpoint::rate(time, rate),
            total,
        };
        let bits = &mut deliveries.bits;
        // Those of two destinations at one link must not go back in time.
        let earlier = bits
            .iter()
            .rposition(|other| other.point.time <= packet.start);
        let place = earlier.map_or(0, |place| place + 1);
        bits.insert(place, outflow(packet.start, self.rate, totals[0]));
        bits.push_back(outflow(packet.end, 0.0, totals[1]));
    }
}

/// A `packet` at the far end of its link, where its flow has this `number`.
#[inline]
fn delayed(packet: &Outgoing, delay: f64, number: u32) -> PacketDelivery {
    PacketDelivery {
        start: packet.start + delay,
        end: packet.end + delay,
        size: packet.size,
        flow: number,
    }
}

/// The next link takes a `packet` when its last bit is there.
#[inline]
fn input(packet: PacketDelivery, total: Wide) -> Outflow {
    Outflow {
        flow: packet.flow as usize,
        point: Breakpoint::packet(packet.end, packet.size),
        total,
    }
}
