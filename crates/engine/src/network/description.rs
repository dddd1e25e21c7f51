//! What a network consists of.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::indices::{GroupIndex, LinkIndex, RouteIndex, Seat, TypedIndex};
use crate::curve::envelope::Envelope;
use crate::link::buffer::Buffer;
use crate::link::discipline::Discipline;
use crate::link::packet::shapers::description::Shapers;
use crate::link::share;
use crate::link::share::Share;
use crate::link::share::counts_packets;
use crate::util::error;
use crate::util::error::Invalid;

/// One link of a [`Network`].
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct LinkSpec {
    /// Its classes, parents first. Under a packet scheduler they are FIFO queues on the link
    /// itself.
    pub classes: Vec<ClassSpec>,
    /// `None` is fluid GPS.
    pub discipline: Option<Discipline>,
    /// The propagation time after the link, in seconds.
    pub delay: f64,
    /// The most that it ever sends in a second, if that is known. It tightens bounds downstream.
    pub line_rate: Option<f64>,
    /// Whether its capacity is known to have no jumps, even without a line rate. The bits of a FIFO
    /// queue then reach the next link in their order, which [tight bounds](crate::DelayProgram) need.
    pub never_jumps: bool,
    /// Only with [`Discipline::Fifo`]. The link's capacity and its curve must then be their rate.
    pub shapers: Option<Arc<Shapers>>,
}

impl LinkSpec {
    /// The shares of its classes, as a [`Server`](crate::Server) takes them.
    pub fn class_shares(&self) -> Vec<Share> {
        self.classes.iter().map(|class| class.share).collect()
    }
}

/// One class at one link.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ClassSpec {
    /// Of the link, or of an earlier class.
    pub share: Share,
}

impl ClassSpec {
    /// A class with this `share`, which also says whether it is a FIFO queue.
    pub fn new(share: Share) -> Self {
        Self { share }
    }
}

/// A link on a [`Route`], and the share that each of the route's flows has there.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hop {
    /// The link's index.
    pub link: usize,
    /// Of the link, or of one of its classes.
    pub share: Share,
}

impl Hop {
    /// This `share` at the link with the index `link`.
    pub fn new(link: usize, share: Share) -> Self {
        Self { link, share }
    }
}

/// `count` flows with the same path and the same shares.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Route {
    /// In the order in which they are crossed.
    pub hops: Vec<Hop>,
    /// How many flows take it.
    pub count: usize,
    /// The size of their packets once they are saturated, in bits. Only packet links use it.
    pub saturated_size: f64,
    /// For multicast: the earlier route whose flows it carries to a further destination. The links
    /// that it starts with in common with that, or with an earlier copy, queue those flows once.
    pub copy_of: Option<usize>,
    /// What [regulators](Shapers::regulated) hold each of its flows to: the envelope of its source.
    pub regulated_to: Option<Envelope>,
}

impl Route {
    /// `count` flows along `hops`.
    pub fn new(hops: Vec<Hop>, count: usize) -> Self {
        Self {
            hops,
            count,
            saturated_size: 1.0,
            copy_of: None,
            regulated_to: None,
        }
    }
}

/// A route's flows on their way from one link to the next.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Crossing {
    pub(crate) route: RouteIndex,
    pub(crate) from: Seat,
    pub(crate) to: Seat,
}

/// Links, and the routes across them. Flows are numbered route by route, both in the whole network
/// and at each link. A multicast flow has a number in the network for each of its routes, and one at
/// each link.
#[derive(Clone, Debug, PartialEq)]
pub struct Network {
    pub(super) links: Vec<LinkSpec>,
    pub(super) routes: Vec<Route>,
    /// For each link, the routes that are queued there, each with the link's place on its path.
    pub(super) crossings: Vec<Vec<(usize, usize)>>,
    /// For each route and place on its path, its index among that link's crossings.
    groups: Vec<Vec<usize>>,
    /// For each link and crossing, where it has been before. The routes tell that too, but only
    /// after several waits for memory.
    seats_before: Vec<Vec<Option<Seat>>>,
    /// For each route, the next that is a copy of the same flows.
    pub(super) next_copy: Vec<Option<usize>>,
}

impl Network {
    /// The network of these `links` and `routes`. Paths may form cycles.
    ///
    /// # Errors
    /// If a path is empty, or has an unknown or a repeated link; if a weight, a delay, a line rate
    /// or a size makes no sense; if a packet link has classes that it cannot serve; or if the
    /// routes of a multicast flow differ in their count or shares, or meet again after they part.
    /// Also if a fluid link's buffer counts packets, or comes before a packet link on a path; if
    /// [`Shapers`] make no sense, or a route that meets a regulator has no envelope for it.
    pub fn new(links: Vec<LinkSpec>, routes: Vec<Route>) -> Result<Self, Invalid> {
        let mut crossings = vec![Vec::new(); links.len()];

        // 1. The copies of a multicast route are chained.
        let mut next_copy = vec![None; routes.len()];
        for index in (0..routes.len()).rev() {
            validate_route(&routes, index)?;
            if let Some(first) = routes[index].copy_of {
                next_copy[index] = next_copy[first].replace(index);
            }
        }

        // 2. Each route is listed at its links, and each link that its copies share only once.
        let mut groups = Vec::new();
        let mut trees = HashMap::new();
        for index in 0..routes.len() {
            // A route without copies needs no record of its tree.
            let tree = match routes[index].copy_of.or(next_copy[index].map(|_| index)) {
                Some(first) => trees.entry(first).or_default(),
                None => &mut HashMap::new(),
            };
            groups.push(add_crossings(&routes, index, tree, &mut crossings)?);
        }

        crossings.iter_mut().for_each(Vec::shrink_to_fit);

        // 3. Each link must be able to serve what crosses it.
        for (link, crossing) in links.iter().zip(&crossings) {
            share::validate(
                &link.class_shares(),
                crossing
                    .iter()
                    .map(|&(route, place)| routes[route].hops[place].share),
            )?;
            let sound = error::is_amount(link.delay) && link.line_rate.is_none_or(error::is_amount);
            Invalid::unless(
                sound,
                "a delay and a line rate must be finite and not negative",
            )?;
            let flows = crossing
                .iter()
                .map(|&(route, place)| routes[route].hops[place].share);
            Invalid::unless(
                link.discipline.is_some() || !counts_packets(flows.chain(link.class_shares())),
                "a fluid link has no packets for a buffer to count",
            )?;
            if let Some(discipline) = link.discipline {
                let shares = crossing.iter().flat_map(|&(route, place)| {
                    std::iter::repeat_n(routes[route].hops[place].share, routes[route].count.min(2))
                });
                discipline.validate(&link.class_shares(), shares)?;
            }
        }

        let mut network = Self {
            seats_before: Vec::new(),
            links,
            routes,
            crossings,
            groups,
            next_copy,
        };
        let before =
            |&(route, place): &(usize, usize)| Some(network.seat(route, place.checked_sub(1)?));
        let of_link = |crossings: &Vec<_>| crossings.iter().map(before).collect();
        network.seats_before = network.crossings.iter().map(of_link).collect();
        Invalid::unless(
            !network
                .routes
                .iter()
                .any(|route| network.cuts_packets(route)),
            "a fluid link with a buffer cuts packets, so no packet link may follow it on a path",
        )?;
        network.validate_shapers()?;
        Ok(network)
    }

    fn validate_shapers(&self) -> Result<(), Invalid> {
        for (link, crossings) in self.links.iter().zip(&self.crossings) {
            let Some(shapers) = &link.shapers else {
                continue;
            };
            Invalid::unless(
                link.discipline == Some(Discipline::Fifo),
                "only a FIFO link that sends packets has shapers",
            )?;
            let present = crossings.iter().filter(|own| self.routes[own.0].count > 0);
            let priorities = present
                .clone()
                .map(|&(route, place)| self.priority(route, place));
            shapers.validate(&Vec::from_iter(priorities))?;

            let mut regulated = present.filter(|&&(route, place)| self.is_regulated(route, place));
            Invalid::unless(
                regulated.all(|own| self.routes[own.0].regulated_to.is_some()),
                "a flow that meets a regulator needs an envelope for it",
            )?;
        }
        Ok(())
    }

    /// That of a route at the packet link in this `place` of its path.
    pub(crate) fn priority(&self, route: usize, place: usize) -> i64 {
        let hop = &self.routes[route].hops[place];
        let class = hop
            .share
            .parent
            .map(|class| self.links[hop.link].classes[class].share);
        class.unwrap_or(hop.share).priority
    }

    /// Whether a route passes a regulator in this `place` of its path. Its first link has none.
    pub(crate) fn is_regulated(&self, route: usize, place: usize) -> bool {
        let shapers = &self.links[self.routes[route].hops[place].link].shapers;
        let regulates = |own: &Arc<Shapers>| own.regulated.contains(&self.priority(route, place));
        place > 0 && shapers.as_ref().is_some_and(regulates)
    }

    /// What it is held to there, if so.
    pub(crate) fn regulator(&self, route: usize, place: usize) -> Option<&Envelope> {
        let envelope = self.routes[route].regulated_to.as_ref();
        envelope.filter(|_| self.is_regulated(route, place))
    }

    /// Whether a route passes any regulator.
    pub(crate) fn meets_regulator(&self, route: usize) -> bool {
        let mut places = 1..self.routes[route].hops.len();
        self.routes[route].regulated_to.is_some() && places.any(|own| self.is_regulated(route, own))
    }

    /// Whether a route's packets can be cut in this `place` of its path.
    pub(crate) fn is_preemptable(&self, route: usize, place: usize) -> bool {
        let shapers = &self.links[self.routes[route].hops[place].link].shapers;
        shapers
            .as_ref()
            .is_some_and(|own| own.is_preemptable(self.priority(route, place)))
    }

    fn cuts_packets(&self, route: &Route) -> bool {
        let is_fluid = |hop: &&Hop| self.links[hop.link].discipline.is_none();
        let mut hops = route.hops.iter();
        hops.any(|hop| is_fluid(&hop) && self.buffer(hop).is_some())
            && !hops.all(|hop| is_fluid(&hop))
    }

    /// That of the queue which a flow waits in at a `hop`.
    pub(crate) fn buffer(&self, hop: &Hop) -> Option<Buffer> {
        let class = hop
            .share
            .parent
            .map(|class| self.links[hop.link].classes[class].share);
        hop.share.buffer.or(class.and_then(|class| class.buffer))
    }

    /// The places on a route's path at which its queue has a buffer.
    pub(crate) fn buffered_places(&self, route: usize) -> Vec<usize> {
        let hops = self.routes[route].hops.iter().enumerate();
        let buffered = hops.filter(|(_, hop)| self.buffer(hop).is_some());
        buffered.map(|(place, _)| place).collect()
    }

    /// The links, as they were given.
    pub fn links(&self) -> &[LinkSpec] {
        &self.links
    }

    /// The routes, as they were given.
    pub fn routes(&self) -> &[Route] {
        &self.routes
    }

    /// The routes that cross a `link`, in order, each with the link's place on its path. Of the
    /// routes of a multicast flow, only the first that crosses it is listed.
    ///
    /// # Panics
    /// If there is no such link.
    pub fn crossings(&self, link: usize) -> &[(usize, usize)] {
        &self.crossings[link]
    }

    /// The index that a route has among the crossings of the link in this `place` of its path.
    pub(crate) fn group(&self, route: usize, place: usize) -> usize {
        self.groups[route][place]
    }

    pub(crate) fn link(&self, link: LinkIndex) -> &LinkSpec {
        &self.links[link.get()]
    }

    /// Where a route is in this `place` of its path.
    pub(crate) fn seat(&self, route: usize, place: usize) -> Seat {
        Seat {
            link: LinkIndex::new(self.routes[route].hops[place].link),
            group: GroupIndex::new(self.group(route, place)),
        }
    }

    /// How the flows in a seat have come to it. `None` if it is their first, or there is no such seat.
    pub(crate) fn crossing_into(&self, to: Seat) -> Option<Crossing> {
        let &(route, _) = self.crossings.get(to.link.get())?.get(to.group.get())?;
        Some(Crossing {
            route: RouteIndex::new(route),
            from: self.seats_before(to.link.get())[to.group.get()]?,
            to,
        })
    }

    /// For each crossing of a `link`, the seat that it comes from.
    pub(crate) fn seats_before(&self, link: usize) -> &[Option<Seat>] {
        &self.seats_before[link]
    }

    /// The places on a route's path that it does not share with an earlier route of its flows.
    pub(crate) fn own_places(&self, route: usize) -> Range<usize> {
        let places = self.routes[route].hops.len();
        let shared = (0..places).take_while(|&place| !self.is_queued_as_own(route, place));
        shared.count()..places
    }

    /// Whether this `place` is one of a route's [own](Self::own_places).
    pub(crate) fn is_queued_as_own(&self, route: usize, place: usize) -> bool {
        let link = self.routes[route].hops[place].link;
        self.crossings[link][self.groups[route][place]].0 == route
    }

    /// Whether this is one link with no delay after it and no multicast, and so no more than a
    /// [`Server`](crate::Server).
    pub fn is_single_link(&self) -> bool {
        matches!(&self.links[..], [link] if link.delay == 0.0)
            && self.routes.iter().all(|route| route.copy_of.is_none())
    }

    /// Whether a route is one link and no more, so that what holds there holds from end to end.
    pub(crate) fn is_lone(&self, route: usize) -> bool {
        matches!(self.routes[route].hops[..], [hop] if self.links[hop.link].delay == 0.0)
    }

    /// Whether a route's link measures it from end to end, and hands nothing of it on.
    pub(super) fn ends_at_its_link(&self, route: usize) -> bool {
        let is_multicast = self.routes[route]
            .copy_of
            .or(self.next_copy[route])
            .is_some();
        self.is_lone(route) && !is_multicast
    }
}

fn validate_route(routes: &[Route], index: usize) -> Result<(), Invalid> {
    let route = &routes[index];
    Invalid::unless(!route.hops.is_empty(), "a path needs at least one link")?;
    Invalid::unless(
        route.saturated_size.is_normal() && route.saturated_size > 0.0,
        "a packet size must be positive",
    )?;
    let Some(first) = route.copy_of else {
        return Ok(());
    };
    Invalid::unless(
        first < index && routes[first].copy_of.is_none(),
        "a copy must be of an earlier route that is no copy itself",
    )?;
    Invalid::unless(
        route.count == routes[first].count && route.saturated_size == routes[first].saturated_size,
        "a copy must have the count and the packet size of its route",
    )
}

/// Lists the route with this `index` at its links, and tells its group at each. The `tree` has the
/// group of its flows at each link that they cross so far.
fn add_crossings(
    routes: &[Route],
    index: usize,
    tree: &mut HashMap<usize, usize>,
    crossings: &mut [Vec<(usize, usize)>],
) -> Result<Vec<usize>, Invalid> {
    let route = &routes[index];
    let mut groups = Vec::new();
    for (place, hop) in route.hops.iter().enumerate() {
        let unknown = || Invalid::new("a path has an unknown link");
        let crossing = crossings.get_mut(hop.link).ok_or_else(unknown)?;
        let group = *tree.entry(hop.link).or_insert(crossing.len());
        match crossing.get(group) {
            None => crossing.push((index, place)),
            Some(&(other, there)) => {
                Invalid::unless(other != index, "a path may cross a link only once")?;
                Invalid::unless(
                    routes[other].hops[..=there] == route.hops[..=place],
                    "the paths of a multicast flow have the same shares until they part, and \
                     never meet again",
                )?;
            }
        }
        groups.push(group);
    }
    Ok(groups)
}
