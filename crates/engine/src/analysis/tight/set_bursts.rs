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

use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::queues::{QueueGraph, StrandSet};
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

/// The strands of a set that come from one shared queue.
struct FedPart {
    /// As they are numbered there.
    set: StrandSet,
    /// The sums of their own bursts here, and of what waits to become whole packets.
    apart: f64,
    reassembled: f64,
}

pub(super) struct SetBursts<'a> {
    graph: &'a QueueGraph,
    promises: PerQueue<Option<QueuePromise>>,
    /// How each set leaves its queue, and the depth at which that was found.
    leaving: FxHashMap<StrandSet, (SetBurst, u32)>,
    /// While a set is taken apart: the place of each feeder's part.
    places: PerQueue<Option<usize>>,
    /// How many more strands may be looked at. Unlike a time, that is the same on every machine.
    work: usize,
}

impl<'a> SetBursts<'a> {
    pub(super) fn new(graph: &'a QueueGraph, links: &PerLink<Arc<Analysis>>) -> Self {
        let mut this = Self {
            graph,
            promises: graph.queues.map(|_| None),
            leaving: FxHashMap::default(),
            places: graph.queues.map(|_| None),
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
    pub(super) fn entering(&mut self, set: &StrandSet) -> f64 {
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

    fn enter(&mut self, set: &StrandSet, depth: u32) -> SetBurst {
        self.work = self.work.saturating_sub(set.len() + 1);
        let (bits, parts) = self.take_apart(set);
        let mut total = SetBurst {
            bits,
            is_cut: false,
        };
        for part in parts {
            let together = self.leave(part.set, depth);
            total.bits += part.apart.min(together.bits + part.reassembled);
            total.is_cut |= together.is_cut;
        }
        total
    }

    /// The bursts of the strands of a `set` that come from no shared queue, and the parts that the
    /// others make, in the order of their queues.
    fn take_apart(&mut self, set: &StrandSet) -> (f64, SmallVec<[FedPart; 4]>) {
        let graph = self.graph;
        let mut bursts = 0.0;
        let mut parts = SmallVec::<[FedPart; 4]>::new();
        for strand in graph.strands_of(set) {
            let feeder = strand.feeder.filter(|&own| self.promises[own].is_some());
            let Some((feeder, before)) = feeder.zip(strand.before) else {
                bursts += strand.burst;
                continue;
            };
            let place = *self.places[feeder].get_or_insert_with(|| {
                parts.push(FedPart {
                    set: graph.set(feeder, []),
                    apart: 0.0,
                    reassembled: 0.0,
                });
                parts.len() - 1
            });
            let part = &mut parts[place];
            part.set.insert(before);
            part.apart += strand.burst;
            part.reassembled += strand.reassembled;
        }

        for part in &parts {
            self.places[part.set.queue] = None;
        }
        parts.sort_unstable_by_key(|part| part.set.queue);
        (bursts, parts)
    }

    fn leave(&mut self, set: StrandSet, depth: u32) -> SetBurst {
        let unknown = SetBurst {
            bits: f64::INFINITY,
            is_cut: true,
        };
        let (known, known_depth) = self.leaving.get(&set).copied().unwrap_or((unknown, 0));
        if !known.is_cut || known_depth >= depth || self.work == 0 {
            return known;
        }
        let own = self.enter(&set, depth - 1);
        let others = self.enter(&set.others(), depth - 1);
        let rate = self.graph.rate_of(&set);
        let meanwhile = if rate > 0.0 && rate.is_finite() {
            rate * self.wait(set.queue, others.bits)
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
