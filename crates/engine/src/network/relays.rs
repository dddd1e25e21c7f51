//! Who must hear of a flow's packets and drops at a link, besides the link itself.

use std::collections::HashMap;

use super::server::NetworkServer;

/// A flow at a link: the link, and the flow's number there.
pub(super) type FlowAtLink = (usize, usize);

#[derive(Clone, Debug, Default)]
pub(super) struct Relays {
    /// For a flow at the first of some fluid links in a row: the same flow at those of them after
    /// which its packets are made whole again. Packets may have been dropped before, so they are
    /// announced only here.
    reassemblers: HashMap<FlowAtLink, Vec<FlowAtLink>>,
    /// For a flow at a link with a buffer: its numbers in the network, one for each destination,
    /// and which buffer of that path this is.
    paths: HashMap<FlowAtLink, Vec<(usize, usize)>>,
}

impl Relays {
    pub(super) fn new(server: &NetworkServer) -> Self {
        let network = server.network();
        let mut this = Self::default();
        for (index, route) in network.routes().iter().enumerate() {
            let at = |place: usize, member| {
                (
                    route.hops[place].link,
                    server.number_at(index, place) + member,
                )
            };
            let is_fluid =
                |place: usize| network.links()[route.hops[place].link].discipline.is_none();
            let lasts = (1..route.hops.len()).filter(|&next| !is_fluid(next) && is_fluid(next - 1));
            for last in lasts.map(|next| next - 1) {
                let first = (0..=last).rev().take_while(|&place| is_fluid(place)).last();
                for member in 0..route.count {
                    let known = this.reassemblers.entry(at(first.unwrap_or(last), member));
                    let known = known.or_default();
                    if !known.contains(&at(last, member)) {
                        known.push(at(last, member));
                    }
                }
            }
            for (buffer, place) in network.buffered_places(index).into_iter().enumerate() {
                for member in 0..route.count {
                    let paths = this.paths.entry(at(place, member)).or_default();
                    paths.push((server.first_flows[index] + member, buffer));
                }
            }
        }
        this
    }

    #[inline]
    pub(super) fn reassemblers(&self, flow: FlowAtLink) -> &[FlowAtLink] {
        self.reassemblers.get(&flow).map_or(&[], Vec::as_slice)
    }

    pub(super) fn has_reassemblers(&self) -> bool {
        !self.reassemblers.is_empty()
    }

    pub(super) fn paths(&self, flow: FlowAtLink) -> &[(usize, usize)] {
        self.paths.get(&flow).map_or(&[], Vec::as_slice)
    }
}
