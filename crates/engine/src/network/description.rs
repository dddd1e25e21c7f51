//! What a network consists of.

use crate::link::discipline::Discipline;
use crate::link::share;
use crate::link::share::Share;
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
}

impl Route {
    /// `count` flows along `hops`.
    pub fn new(hops: Vec<Hop>, count: usize) -> Self {
        Self {
            hops,
            count,
            saturated_size: 1.0,
        }
    }
}

/// Links, and the routes across them. Flows are numbered route by route, both in the whole network
/// and at each link.
#[derive(Clone, Debug, PartialEq)]
pub struct Network {
    pub(super) links: Vec<LinkSpec>,
    pub(super) routes: Vec<Route>,
    /// For each link, the routes that cross it, each with the link's place on its path.
    pub(super) crossings: Vec<Vec<(usize, usize)>>,
}

impl Network {
    /// The network of these `links` and `routes`. Paths may form cycles.
    ///
    /// # Errors
    /// If a path is empty, or has an unknown or a repeated link; if a weight, a delay, a line rate
    /// or a size makes no sense; or if a packet link has classes that it cannot serve.
    pub fn new(links: Vec<LinkSpec>, routes: Vec<Route>) -> Result<Self, Invalid> {
        let mut crossings = vec![Vec::new(); links.len()];
        for (index, route) in routes.iter().enumerate() {
            Invalid::unless(!route.hops.is_empty(), "a path needs at least one link")?;
            Invalid::unless(
                route.saturated_size.is_normal() && route.saturated_size > 0.0,
                "a packet size must be positive",
            )?;
            for (place, hop) in route.hops.iter().enumerate() {
                let crossing: &mut Vec<(usize, usize)> = crossings
                    .get_mut(hop.link)
                    .ok_or_else(|| Invalid::new("a path has an unknown link"))?;
                Invalid::unless(
                    crossing.last().is_none_or(|last| last.0 != index),
                    "a path may cross a link only once",
                )?;
                crossing.push((index, place));
            }
        }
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
            if let Some(discipline) = link.discipline {
                let shares = crossing.iter().flat_map(|&(route, place)| {
                    std::iter::repeat_n(routes[route].hops[place].share, routes[route].count.min(2))
                });
                discipline.validate(&link.class_shares(), shares)?;
            }
        }
        Ok(Self {
            links,
            routes,
            crossings,
        })
    }

    /// The links, as they were given.
    pub fn links(&self) -> &[LinkSpec] {
        &self.links
    }

    /// The routes, as they were given.
    pub fn routes(&self) -> &[Route] {
        &self.routes
    }

    /// The routes that cross a `link`, in order, each with the link's place on its path.
    ///
    /// # Panics
    /// If there is no such link.
    pub fn crossings(&self, link: usize) -> &[(usize, usize)] {
        &self.crossings[link]
    }

    /// Whether this is one link with no delay after it, and so no more than a
    /// [`Server`](crate::Server).
    pub fn is_single_link(&self) -> bool {
        matches!(&self.links[..], [link] if link.delay == 0.0)
    }

    /// Whether a route is one link and no more, so that what holds there holds from end to end.
    pub(crate) fn is_lone(&self, route: usize) -> bool {
        matches!(self.routes[route].hops[..], [hop] if self.links[hop.link].delay == 0.0)
    }
}
