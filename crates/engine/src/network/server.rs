//! A network made ready for runs.

use std::collections::HashMap;

use super::description::{LinkSpec, Network};
use super::inbox::Inbox;
use super::link::{AnyLink, LinkFlow, NetworkLink, Onward};
use super::order::Order;
use crate::link::fluid::server::Server;
use crate::link::lag::Lag;
use crate::link::packet::server::PacketServer;
use crate::path::stats::Outcome;
use crate::util::error::Invalid;

/// Why a run of a network ended before its horizon.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Stopped {
    /// The caller asked for it.
    Cancelled,
    /// More than [`NetworkServer::IN_FLIGHT`] breakpoints were between links at this time, or they
    /// had multiplied past [`NetworkServer::MULTIPLICATION`].
    TooManyBreakpoints {
        /// The link that handed on the last of them.
        link: usize,
        /// In seconds.
        time: f64,
    },
}

/// The result of a run of a network.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NetworkOutcome {
    /// Each flow from end to end: its arrivals at its first link, against its deliveries. The
    /// breakpoints are those that entered any link.
    pub ends: Outcome,
    /// Each link alone, before its delay.
    pub links: Vec<Outcome>,
    /// For each packet link of a checked run.
    pub lags: Vec<Option<Lag>>,
}

/// Simulates a [`Network`] exactly. Memory follows what is in the network, and not the horizon.
///
/// ```
/// use fluidgps_engine::{Breakpoint, Hop, LinkSpec, Network, NetworkServer, Route, Share};
///
/// // 6 bits cross a link of 3 bits a second, travel for a second, and cross one of 2.
/// let mut links = vec![LinkSpec::default(); 2];
/// links[0].delay = 1.0;
/// let route = Route::new([0, 1].map(|link| Hop::new(link, Share::of_link(1.0))).into(), 1);
/// let server = NetworkServer::new(Network::new(links, vec![route])?, 10.0, 0.0)?;
/// let (burst, capacities) = ([Breakpoint::packet(0.0, 6.0)], [3.0, 2.0].map(|rate| [Breakpoint::rate(0.0, rate)]));
/// let outcome = server.run([burst.iter()], capacities.iter().map(|link| link.iter()), None, None, &|| false).unwrap();
/// assert_eq!((outcome.ends.flows[0].max_delay, outcome.links[1].flows[0].max_backlog), (4.0, 2.0));
/// # Ok::<(), fluidgps_engine::Invalid>(())
/// ```
#[derive(Clone, Debug)]
pub struct NetworkServer {
    network: Network,
    pub(super) order: Order,
    servers: Vec<Server>,
    /// For each route: the number of its first flow in the network, and at each of its hops.
    firsts: Vec<(usize, Vec<usize>)>,
    pub(super) milestones: [f64; 2],
}

impl NetworkServer {
    /// The most breakpoints that may be between links at one time.
    pub const IN_FLIGHT: usize = 5_000_000;
    /// One fluid event changes the departures of every backlogged flow, so breakpoints multiply
    /// along a path. Fluid links may hand on this many for each one of the sources and capacities,
    /// beyond a first 2,000 times as many.
    pub const MULTIPLICATION: u64 = 5_000;

    /// Runs from empty queues up to `horizon`, with the first `warmup` seconds left out of the
    /// means.
    ///
    /// # Errors
    /// If those times make no sense, or the network has an [instant cycle](Network::instant_cycle).
    pub fn new(network: Network, horizon: f64, warmup: f64) -> Result<Self, Invalid> {
        let order = Order::new(&network)
            .map_err(|_| Invalid::new("a cycle needs a delay or a packet link in it"))?;
        Invalid::unless(!network.links.is_empty(), "a network needs a link")?;
        let mut shares = vec![Vec::new(); network.links.len()];
        let mut flows = 0;
        let mut firsts = Vec::new();
        for route in &network.routes {
            firsts.push((
                flows,
                route
                    .hops
                    .iter()
                    .map(|hop| shares[hop.link].len())
                    .collect(),
            ));
            for hop in &route.hops {
                shares[hop.link].extend(std::iter::repeat_n(hop.share, route.count));
            }
            flows += route.count;
        }
        let servers = network.links.iter().zip(shares).map(|(link, flows)| {
            Server::new(link.class_shares(), flows, horizon)?.with_warmup(warmup)
        });
        Ok(Self {
            servers: servers.collect::<Result<_, _>>()?,
            network,
            order,
            firsts,
            milestones: [warmup, horizon],
        })
    }

    /// The network, as it was given.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// The GPS server of a `link`, which a packet scheduler there follows. This and the next two
    /// methods panic if there is no such link, route or place.
    pub fn server(&self, link: usize) -> &Server {
        &self.servers[link]
    }

    /// The scheduler of a `link`, if that is a packet link.
    pub fn packet_server(&self, link: usize) -> Option<PacketServer> {
        let discipline = self.network.links[link].discipline?;
        let routes = self.network.crossings[link]
            .iter()
            .map(|&(route, _)| &self.network.routes[route]);
        let sizes = routes.flat_map(|route| std::iter::repeat_n(route.saturated_size, route.count));
        PacketServer::new(self.servers[link].clone(), discipline, sizes.collect()).ok()
    }

    /// The number that a route's first flow has at the link in this `place` of its path.
    pub fn number_at(&self, route: usize, place: usize) -> usize {
        self.firsts[route].1[place]
    }

    pub(super) fn link(&self, index: usize, checks_lag: bool) -> AnyLink {
        match self.packet_server(index) {
            Some(server) => AnyLink::Packet(Box::new(
                if checks_lag {
                    server
                } else {
                    server.unchecked()
                }
                .link(&()),
            )),
            None => AnyLink::Fluid(self.servers[index].link()),
        }
    }

    /// Every link at time 0, and its inbox. Lane 0 is that of its capacity and its own sources.
    pub(crate) fn start(&self, checks_lag: bool) -> (Vec<NetworkLink>, Vec<Inbox>) {
        let mut inboxes = vec![Inbox::default(); self.servers.len()];
        for inbox in &mut inboxes {
            _ = inbox.add_lane();
        }
        let mut lanes = HashMap::new();
        let own = |(index, spec): (usize, &LinkSpec)| {
            let mut flows = Vec::new();
            for &(number, place) in &self.network.crossings[index] {
                let route = &self.network.routes[number];
                let (first, firsts) = &self.firsts[number];
                let next = route.hops.get(place + 1).map(|hop| {
                    let lane = *lanes
                        .entry((index, hop.link))
                        .or_insert_with(|| inboxes[hop.link].add_lane());
                    (
                        hop.link as u32,
                        lane,
                        spec.discipline.is_none()
                            && self.network.links[hop.link].discipline.is_some(),
                    )
                });
                flows.extend((0..route.count).map(|member| LinkFlow {
                    flow: (first + member) as u32,
                    onward: match next {
                        Some((link, lane, in_packets)) => Onward::Link {
                            link,
                            lane,
                            number: (firsts[place + 1] + member) as u32,
                            in_packets,
                        },
                        None if self.network.is_lone(number) => Onward::Nowhere,
                        None => Onward::Delivery,
                    },
                }));
            }
            NetworkLink::new(
                self.link(index, checks_lag),
                flows,
                spec.delay,
                Self::IN_FLIGHT + 1,
            )
        };
        (
            self.network.links.iter().enumerate().map(own).collect(),
            inboxes,
        )
    }
}
