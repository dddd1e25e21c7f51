//! The order in which a network's links are run, and how far each may run ahead of the others.
//!
//! Without a cycle, each link comes after all that feed it, and can take any window of time at
//! once. A cycle must be cut somewhere. What crosses a cut backwards takes the delay of the link
//! that it leaves, so a window may be as long as the least such delay.

use std::collections::BTreeSet;

use super::description::Network;

#[derive(Clone, Debug)]
pub(super) struct Order {
    pub(super) links: Vec<usize>,
    /// The longest window; infinite without a cycle.
    pub(super) lookahead: f64,
    /// The links that feed an earlier one.
    pub(super) feeding_back: Vec<usize>,
}

/// For each link, those that feed it.
fn feeders(network: &Network) -> Vec<BTreeSet<usize>> {
    let mut feeders = vec![BTreeSet::new(); network.links.len()];
    for pair in network
        .routes
        .iter()
        .filter(|route| route.count > 0)
        .flat_map(|route| route.hops.windows(2))
    {
        feeders[pair[1].link].insert(pair[0].link);
    }
    feeders
}

/// Takes links whose feeders have all been taken. If there is none, it cuts where that leaves the
/// greatest `slack`. Tells the order, and the least slack of any cut.
fn sort(mut feeders: Vec<BTreeSet<usize>>, slack: impl Fn(usize) -> f64) -> (Vec<usize>, f64) {
    let mut fed = vec![Vec::new(); feeders.len()];
    for (link, own) in feeders.iter().enumerate() {
        own.iter().for_each(|&feeder| fed[feeder].push(link));
    }
    let (mut ready, mut waiting): (BTreeSet<usize>, BTreeSet<usize>) =
        (0..feeders.len()).partition(|&link| feeders[link].is_empty());
    let mut order = Vec::new();
    let mut least = f64::INFINITY;
    loop {
        let Some(link) = ready.pop_first().or_else(|| {
            let cuts = waiting.iter().map(|&link| {
                (
                    feeders[link]
                        .iter()
                        .map(|&feeder| slack(feeder))
                        .fold(f64::INFINITY, f64::min),
                    link,
                )
            });
            let (slack, link) = cuts.rev().max_by(|a, b| a.0.total_cmp(&b.0))?;
            least = least.min(slack);
            waiting.take(&link)
        }) else {
            return (order, least);
        };
        order.push(link);
        for &next in &fed[link] {
            feeders[next].remove(&link);
            if feeders[next].is_empty() && waiting.remove(&next) {
                ready.insert(next);
            }
        }
    }
}

impl Order {
    /// The error is a cycle that cannot be cut.
    pub(super) fn new(network: &Network) -> Result<Self, Vec<usize>> {
        // 1. Cut the cycles where that allows the longest window. A packet link needs no delay: a
        //    transmission ends whatever arrives in that instant.
        let is_instant = |link: usize| {
            network.links[link].delay == 0.0 && network.links[link].discipline.is_none()
        };
        let feeders = feeders(network);
        let (links, lookahead) = sort(feeders.clone(), |link| {
            if is_instant(link) {
                -1.0
            } else {
                network.links[link].delay
            }
        });

        // 2. A cut after a link that takes no time shows a cycle that cannot be run.
        let mut place = vec![0; links.len()];
        for (index, &link) in links.iter().enumerate() {
            place[link] = index;
        }
        let backwards = || {
            feeders
                .iter()
                .enumerate()
                .flat_map(|(link, own)| own.iter().map(move |&feeder| (feeder, link)))
                .filter(|&(from, to)| place[from] > place[to])
        };
        if let Some(start) = backwards()
            .filter(|edge| is_instant(edge.0))
            .map(|edge| edge.1)
            .min_by_key(|&link| place[link])
        {
            // From there on, every link had such a feeder that was still waiting. Following those
            // leads round.
            let mut walk = vec![start];
            while let Some(&next) = feeders[walk[walk.len() - 1]]
                .iter()
                .find(|&&feeder| is_instant(feeder) && place[feeder] >= place[start])
            {
                if let Some(first) = walk.iter().position(|&link| link == next) {
                    walk.drain(..first);
                    break;
                }
                walk.push(next);
            }
            walk[1..].reverse();
            return Err(walk);
        }

        let feeding_back: BTreeSet<usize> = backwards().map(|edge| edge.0).collect();
        Ok(Self {
            links,
            lookahead,
            feeding_back: feeding_back.into_iter().collect(),
        })
    }
}

impl Network {
    /// Links that form a cycle with no delay and no packet link in it, if there are any. A bit
    /// would go round in no time, so such a network can be analysed, but not simulated.
    pub fn instant_cycle(&self) -> Option<Vec<usize>> {
        Order::new(self).err()
    }

    /// The links in an order in which few paths lead backwards, and none if there is no cycle.
    pub(crate) fn path_order(&self) -> Vec<usize> {
        sort(feeders(self), |_| 0.0).0
    }
}
