//! The burst of a set of flows, as it enters a queue.
//!
//! Flows that share a FIFO queue cannot each be delayed by all the others at once. So a set is
//! followed upstream as one flow:
//!
//! 1. It *enters* with the bursts with which its parts leave the queues that they come from.
//! 2. A part *leaves* with the burst that it entered with, and what its rate brings while the
//!    queue's other flows are served. Those are a set too.
//!
//! The sets multiply, and in a cycle never end. Past a depth, or when the work that was granted is
//! used up, a set has the sum of its flows' own bursts.

use std::collections::HashMap;
use std::sync::Arc;

use super::queues::QueueGraph;
use crate::analysis::link::Analysis;
use crate::curve::convex::Convex;
use crate::curve::service::ServiceCurve;
use crate::network::indices::{LinkIndex, PerLink, PerQueue, QueueIndex};

/// A set is followed so many queues upstream, one after the other while the work lasts.
const DEPTHS: [u32; 7] = [1, 2, 4, 8, 16, 32, 64];

#[derive(Clone, Copy)]
struct SetBurst {
    bits: f64,
    /// Whether a greater depth might lower it.
    is_cut: bool,
}

/// What a shared queue promises to what it hands on, which may be whole packets.
struct QueuePromise {
    service: ServiceCurve,
    delay: f64,
}

pub(super) struct SetBursts<'a> {
    graph: &'a QueueGraph,
    promises: PerQueue<Option<QueuePromise>>,
    /// How each set leaves its queue, and the depth at which that was found.
    leaving: HashMap<Vec<u32>, (SetBurst, u32)>,
    /// How many more strands may be looked at. Unlike a time, that is the same on every machine.
    work: usize,
}

impl<'a> SetBursts<'a> {
    pub(super) fn new(graph: &'a QueueGraph, links: &PerLink<Arc<Analysis>>) -> Self {
        let mut this = Self {
            graph,
            promises: graph.queues.map(|_| None),
            leaving: HashMap::new(),
            work: 0,
        };
        for link in links.indices() {
            this.learn(link, &links[link]);
        }
        this
    }

    /// Takes the curves of a `link` from this `analysis` of it.
    pub(super) fn learn(&mut self, link: LinkIndex, analysis: &Analysis) {
        for queue in self.graph.queues_of(link) {
            let own = &self.graph.queues[queue];
            let group = self.graph.group_in(queue);
            self.promises[queue] = own.is_shared.then(|| QueuePromise {
                service: analysis.handed_on(group, own.largest_packet),
                delay: analysis.queue_bounds(group).delay,
            });
        }
    }

    /// Allows so much more `work`, and tells all that is left.
    pub(super) fn grant(&mut self, work: usize) -> usize {
        self.work = self.work.saturating_add(work);
        self.work
    }

    /// The burst with which a `set` of one queue's strands enters it, at its sources' rate.
    pub(super) fn entering(&mut self, set: &[u32]) -> f64 {
        let mut least = f64::INFINITY;
        for depth in DEPTHS {
            let burst = self.enter(set, depth);
            least = least.min(burst.bits);
            if !burst.is_cut || self.work == 0 {
                break;
            }
        }
        least
    }

    fn enter(&mut self, set: &[u32], depth: u32) -> SetBurst {
        let graph = self.graph;
        self.work = self.work.saturating_sub(set.len() + 1);
        let mut total = SetBurst {
            bits: 0.0,
            is_cut: false,
        };
        // Each strand that comes from a shared queue, by its number there and here.
        let mut fed = Vec::with_capacity(set.len());
        for &strand in set {
            let own = graph.strand(strand);
            match own.before {
                Some(before) if self.promises[graph.strand(before).queue].is_some() => {
                    fed.push((before, strand));
                }
                _ => total.bits += own.burst,
            }
        }
        fed.sort_unstable();
        for part in fed.chunk_by(|a, b| graph.strand(a.0).queue == graph.strand(b.0).queue) {
            let here = || part.iter().map(|&(_, strand)| graph.strand(strand));
            let apart: f64 = here().map(|own| own.burst).sum();
            let reassembled: f64 = here().map(|own| own.reassembled).sum();
            let together = self.leave(part.iter().map(|strand| strand.0).collect(), depth);
            total.bits += apart.min(together.bits + reassembled);
            total.is_cut |= together.is_cut;
        }
        total
    }

    fn leave(&mut self, set: Vec<u32>, depth: u32) -> SetBurst {
        let unknown = SetBurst {
            bits: f64::INFINITY,
            is_cut: true,
        };
        let (known, known_depth) = self.leaving.get(&set).copied().unwrap_or((unknown, 0));
        if !known.is_cut || known_depth >= depth || self.work == 0 {
            return known;
        }
        let queue = self.graph.strand(set[0]).queue;
        let own = self.enter(&set, depth - 1);
        let others = self.enter(&self.graph.others(queue, &set), depth - 1);
        let rate = self.graph.rate_of(&set);
        let meanwhile = if rate > 0.0 && rate.is_finite() {
            rate * self.wait(queue, others.bits)
        } else {
            // Nothing comes, or there is no limit to it.
            rate
        };
        let found = SetBurst {
            bits: known.bits.min(own.bits + meanwhile),
            is_cut: own.is_cut || others.is_cut,
        };
        let reached = if self.work > 0 { depth } else { 0 };
        self.leaving.insert(set, (found, reached));
        found
    }

    /// The latency that a `queue` has for a set, if the other flows have this `burst`.
    fn wait(&self, queue: QueueIndex, burst: f64) -> f64 {
        let Some(QueuePromise { service, delay }) = &self.promises[queue] else {
            return f64::INFINITY;
        };
        let needed = self.graph.queues[queue].rate - service.rate_slack();
        let pieces = service.pieces().iter();
        pieces
            .filter(|piece| piece.slope > 0.0 && piece.slope >= needed)
            .map(|piece| (burst - piece.intercept) / piece.slope)
            .fold(*delay, f64::min)
    }
}
