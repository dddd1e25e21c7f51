//! Where a link's flows go next. A multicast flow is copied to several places.

use crate::util::sort::SharedSort;

#[derive(Clone, Copy)]
pub(super) enum Onward {
    /// With the flow's `number` there. `in_packets` is from a fluid link to a packet link.
    Link {
        link: u32,
        lane: u32,
        number: u32,
        in_packets: bool,
    },
    /// To the destination of the flow that has this number in the network.
    Delivery { flow: u32 },
    /// The same for a flow that is measured by whole packets.
    PacketDelivery { flow: u32 },
    /// This link is that flow's whole path, so that nothing needs to be handed on.
    Nowhere { flow: u32 },
}

impl Onward {
    /// Whether it takes only packets that are whole again after a fluid link.
    #[inline]
    pub(super) fn needs_reassembly(&self) -> bool {
        matches!(
            self,
            Self::Link {
                in_packets: true,
                ..
            }
        )
    }
}

/// The forwarding table of one link.
#[derive(Clone)]
pub(super) struct Forwarding {
    /// Where each flow's entries start, and then their end.
    starts: Vec<u32>,
    entries: Vec<Onward>,
}

impl Forwarding {
    /// Each of the `entries` comes with the number of its flow at the link.
    pub(super) fn new(flows: usize, mut entries: Vec<(usize, Onward)>) -> Self {
        entries.shared_sort_by_key(|entry| entry.0);
        let start = |flow| entries.partition_point(|entry| entry.0 < flow) as u32;
        Self {
            starts: (0..=flows).map(start).collect(),
            entries: entries.into_iter().map(|entry| entry.1).collect(),
        }
    }

    pub(super) fn flow_count(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    pub(super) fn of(&self, flow: usize) -> &[Onward] {
        &self.entries[self.starts[flow] as usize..self.starts[flow + 1] as usize]
    }

    /// If all flows go to one link, or all are delivered by whole packets, and none is copied: the
    /// first one's entry, and each one's number there.
    pub(super) fn one_way(&self) -> Option<(Onward, Vec<u32>)> {
        let first = *self.entries.first()?;
        let number = |flow| match (first, self.of(flow)) {
            (Onward::Link { link: next, .. }, &[Onward::Link { link, number, .. }]) => {
                (link == next).then_some(number)
            }
            (Onward::PacketDelivery { .. }, &[Onward::PacketDelivery { flow }]) => Some(flow),
            _ => None,
        };
        let numbers = (0..self.flow_count()).map(number).collect::<Option<_>>()?;
        Some((first, numbers))
    }

    pub(super) fn needs_reassembly(&self) -> bool {
        self.entries.iter().any(Onward::needs_reassembly)
    }
}
