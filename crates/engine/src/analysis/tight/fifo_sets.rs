//! The [bursts of sets](super::set_bursts) in total and in separated flow analysis.
//!
//! Link by link, in the order of the paths:
//!
//! 1. The flows that a FIFO queue gets from one link are a set. If any has a lower burst than its
//!    flows have apart, the link is analysed again with it. That also helps the lower priorities.
//! 2. For each flow, the others of its queue are a set.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::queues::{QueueGraph, StrandSet};
use super::set_bursts::SetBursts;
use crate::analysis::link::Analysis;
use crate::analysis::passes::Passes;
use crate::curve::envelope::TokenBucket;
use crate::network::indices::{LinkIndex, PerLink, QueueIndex, Seat, TypedIndex};

/// The work for a whole network, which its strands share evenly.
const WORK: usize = 20_000_000;
/// The work for each strand, however many there are.
const LEAST_WORK: usize = 200;
/// A set is used if its burst is lower by this share, which is more than rounding.
const GAIN: f64 = 1e-12;

/// What the sets have shown at one link.
#[derive(Clone, Default)]
pub(crate) struct SetsAtLink {
    /// Whether its analysis rests on them.
    pub(crate) is_lowered: bool,
    /// For each group, what the other flows of its queue keep to, if that is news. Or empty.
    pub(crate) others: Vec<Option<TokenBucket>>,
}

/// Lowers the analyses of the `links` that the `passes` have found.
pub(in crate::analysis) fn lower(
    passes: &Passes,
    links: &mut PerLink<Arc<Analysis>>,
) -> PerLink<SetsAtLink> {
    let mut found = links.map(|_| SetsAtLink::default());
    let is_shared = |seat: Seat| links[seat.link].shared_queue(seat.group.get()).is_some();
    let mut crossings = passes.onward.values().iter().flatten();
    if !crossings.any(|crossing| is_shared(crossing.from) && is_shared(crossing.to)) {
        return found;
    }
    let graph = QueueGraph::new(passes.network, links, passes.traffic);
    let mut finder = SetFinder {
        graph: &graph,
        bursts: SetBursts::new(&graph, links),
        work_each: LEAST_WORK.max(WORK / graph.strands.len()) / 2,
    };
    for &link in &passes.order {
        let groups = links[link].groups().len();
        let fed = finder.by_feeding_link(link, groups);
        if fed.iter().any(Option::is_some) {
            let envelopes = passes.entering[link].iter().cloned();
            links[link] = passes.analyse_with_sets(link, envelopes, &fed);
            finder.bursts.learn(link, &links[link]);
            found[link].is_lowered = true;
        }
        found[link].others = finder.others(link, groups);
    }
    found
}

struct SetFinder<'a> {
    graph: &'a QueueGraph,
    bursts: SetBursts<'a>,
    /// For each strand, in each of the two steps.
    work_each: usize,
}

impl<'a> SetFinder<'a> {
    fn shared_queues(&self, link: LinkIndex) -> impl Iterator<Item = QueueIndex> + use<'a> {
        let graph = self.graph;
        let queues = graph.queues_of(link);
        queues.filter(move |&queue| graph.queues[queue].is_shared)
    }

    /// For each of the `groups` of a `link`, the bucket of all that comes with it into its queue.
    fn by_feeding_link(&mut self, link: LinkIndex, groups: usize) -> Vec<Option<TokenBucket>> {
        let mut buckets = vec![None; groups];
        for queue in self.shared_queues(link) {
            let mut sets = BTreeMap::<LinkIndex, Vec<u32>>::new();
            for strand in self.graph.queues[queue].strands.clone() {
                if let Some(from) = self.graph.feeding_link(strand) {
                    sets.entry(from).or_default().push(strand);
                }
            }
            for set in sets.into_values() {
                self.bursts.grant(self.work_each * set.len());
                let bucket = self.bucket(&self.graph.set(queue, set.iter().copied()));
                for strand in set {
                    buckets[self.graph.strand(strand).group] = bucket;
                }
            }
        }
        buckets
    }

    /// For each of the `groups` of a `link`, the bucket of its queue without one of its flows.
    fn others(&mut self, link: LinkIndex, groups: usize) -> Vec<Option<TokenBucket>> {
        let mut buckets = vec![None; groups];
        for queue in self.shared_queues(link) {
            let strands = self.graph.queues[queue].strands.clone();
            // Among so many, one flow's burst is too small for separated flow analysis to gain.
            if strands.len() > self.work_each / 4 {
                continue;
            }
            for strand in strands {
                let group = self.graph.strand(strand).group;
                if strand == self.graph.first_strand[link][group] {
                    self.bursts.grant(self.work_each);
                    buckets[group] = self.bucket(&self.graph.set(queue, [strand]).others());
                }
            }
        }
        buckets
    }

    /// `None` unless it is below the sum of the flows' own.
    fn bucket(&mut self, set: &StrandSet) -> Option<TokenBucket> {
        let burst = self.bursts.entering(set);
        let rate = self.graph.rate_of(set);
        let is_lower = burst < self.graph.own_bursts(set) * (1.0 - GAIN);
        is_lower.then_some(TokenBucket { burst, rate })
    }
}
