//! What lies upstream of a run of FIFO queues, unfolded into a tree.
//!
//! A queue that feeds the run by two ways, or round a cycle, is copied. Each copy then has traffic
//! of its own, which allows more than can really happen, and so is safe.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::queues::QueueGraph;
use super::set_bursts::SetBursts;
use crate::analysis::link::Analysis;
use crate::curve::envelope::{Envelope, TokenBucket};
use crate::curve::piece::Piece;
use crate::curve::service::ServiceCurve;
use crate::network::description::Network;
use crate::network::indices::{LinkIndex, PerLink, PerQueue, QueueIndex};

/// The most pieces that are taken of a curve. Each is valid alone.
const PIECES: usize = 4;
/// The work that each strand brings for the burst of a set that enters a tree.
const WORK_EACH: usize = 2_000;
/// A line rate of more than so many times a link's own limits next to nothing, and would cost the
/// solver its digits.
const USEFUL_LINE_RATE: f64 = 1e4;

/// What a queue promises.
#[derive(Clone)]
pub(super) struct QueueTerms {
    pub(super) pieces: Vec<Piece>,
    pub(super) delay: f64,
    /// How far back the start that its curve speaks of can lie.
    pub(super) reach: f64,
}

impl QueueTerms {
    /// `None` without a bound on the delay.
    fn new(service: &ServiceCurve, arrivals: &Envelope, delay: f64) -> Option<Self> {
        let meeting = |piece: &Piece| {
            let slower = arrivals
                .pieces()
                .iter()
                .filter(|own| own.slope < piece.slope);
            let times =
                slower.map(|own| (own.intercept - piece.intercept) / (piece.slope - own.slope));
            times.fold(f64::INFINITY, f64::min)
        };
        let pieces = service.pieces().iter();
        let reach = pieces.clone().map(meeting).fold(f64::INFINITY, f64::min);
        let useful = pieces.filter(|piece| piece.slope > 0.0 && piece.start <= reach);
        delay.is_finite().then(|| Self {
            pieces: evenly(&useful.copied().collect::<Vec<_>>()),
            delay,
            reach,
        })
    }
}

/// The last of some `pieces`, and a few more.
fn evenly(pieces: &[Piece]) -> Vec<Piece> {
    let stride = pieces.len().div_ceil(PIECES).max(1);
    pieces.iter().rev().step_by(stride).copied().collect()
}

pub(super) struct TreeNode {
    queue: QueueIndex,
    /// `None` for the root.
    pub(super) next: Option<usize>,
    pub(super) depth: usize,
    pub(super) terms: QueueTerms,
}

/// Flows with the same way through the tree, from one node to another.
pub(super) struct Bundle {
    pub(super) first: usize,
    pub(super) last: usize,
}

/// A token bucket that some bundles keep to together, as they enter a node.
pub(super) struct Limit {
    pub(super) node: usize,
    pub(super) bundles: Vec<usize>,
    pub(super) bucket: TokenBucket,
}

/// The root comes first, and each node after the one that it feeds.
pub(super) struct QueueTree {
    pub(super) nodes: Vec<TreeNode>,
    pub(super) bundles: Vec<Bundle>,
    pub(super) limits: Vec<Limit>,
    /// The node at which the run starts.
    pub(super) start: usize,
    /// How much later than the root's curve says a packet may leave.
    pub(super) lag: f64,
}

pub(super) struct Unfolder<'a> {
    network: &'a Network,
    links: &'a PerLink<Arc<Analysis>>,
    graph: &'a QueueGraph,
    bursts: SetBursts<'a>,
    /// For each queue, its terms for what it hands on; `None` if it cannot be in a tree.
    terms: PerQueue<Option<QueueTerms>>,
    /// For each queue, those that it can be unfolded to.
    feeders: PerQueue<Vec<QueueIndex>>,
}

impl<'a> Unfolder<'a> {
    pub(super) fn new(
        network: &'a Network,
        links: &'a PerLink<Arc<Analysis>>,
        graph: &'a QueueGraph,
    ) -> Self {
        let mut this = Self {
            network,
            links,
            graph,
            bursts: SetBursts::new(graph, links),
            terms: PerQueue::default(),
            feeders: PerQueue::default(),
        };
        let queues = graph.queues.indices();
        this.terms = queues.clone().map(|own| this.terms_of(own)).collect();
        this.feeders = queues.map(|own| this.feeders_of(own)).collect();
        this
    }

    fn can_be_node(&self, queue: QueueIndex) -> bool {
        self.terms[queue].is_some()
    }

    /// Whether `queue` can have a child in a tree.
    pub(super) fn is_fed(&self, queue: QueueIndex) -> bool {
        self.can_be_node(queue) && !self.feeders[queue].is_empty()
    }

    /// Whether `queue` can be a child of `next` in a tree.
    pub(super) fn can_feed(&self, queue: QueueIndex, next: QueueIndex) -> bool {
        self.can_be_node(next) && self.feeders[next].contains(&queue)
    }

    fn analysis_of(&self, queue: QueueIndex) -> (&'a Analysis, usize) {
        let link = self.graph.queues[queue].link;
        (&self.links[link], self.graph.group_in(queue))
    }

    fn terms_of(&self, queue: QueueIndex) -> Option<QueueTerms> {
        let own = &self.graph.queues[queue];
        let (analysis, group) = self.analysis_of(queue);
        if !own.is_shared && own.strands.len() > 1 {
            return None;
        }
        let arrivals = analysis.queue_envelope(group)?;
        let service = analysis.handed_on(group, own.largest_packet);
        QueueTerms::new(&service, arrivals, analysis.queue_bounds(group).delay)
    }

    /// The program needs the bits that a queue hands on to keep their order. They may lose it when
    /// they wait to become whole packets, or when they leave in one jump.
    fn feeders_of(&self, queue: QueueIndex) -> Vec<QueueIndex> {
        let graph = self.graph;
        let spec = |queue: QueueIndex| self.network.link(graph.queues[queue].link);
        let keeps_order = |&feeder: &QueueIndex| {
            let from = spec(feeder);
            let is_reassembled = from.discipline.is_none() && spec(queue).discipline.is_some();
            let is_steady = from.never_jumps || from.line_rate.is_some();
            !is_reassembled && (is_steady || !graph.queues[feeder].is_shared)
        };
        let strands = graph.queues[queue].strands.clone();
        let mut feeders: Vec<_> = strands.filter_map(|own| graph.feeder(own)).collect();
        feeders.sort_unstable();
        feeders.dedup();
        feeders.retain(|feeder| self.can_be_node(*feeder) && keeps_order(feeder));
        feeders
    }

    /// The nodes for a `run` of queues that each [can feed](Self::can_feed) the next, and as many
    /// more as `most` allows, the nearest first.
    pub(super) fn nodes(&self, run: &[QueueIndex], most: usize) -> Option<Vec<TreeNode>> {
        let mut nodes = Vec::new();
        for (depth, &queue) in run.iter().rev().enumerate() {
            nodes.push(TreeNode {
                queue,
                next: depth.checked_sub(1),
                depth,
                terms: self.terms[queue].clone()?,
            });
        }
        let mut next = 0;
        while next < nodes.len() {
            let in_run = (next + 1 < run.len()).then(|| nodes[next + 1].queue);
            for &queue in &self.feeders[nodes[next].queue] {
                if nodes.len() < most && Some(queue) != in_run {
                    nodes.push(TreeNode {
                        queue,
                        next: Some(next),
                        depth: nodes[next].depth + 1,
                        terms: self.terms[queue].clone()?,
                    });
                }
            }
            next += 1;
        }
        Some(nodes)
    }

    /// The tree of these `nodes`, whose first so many are the `run`.
    pub(super) fn tree(&mut self, mut nodes: Vec<TreeNode>, run: usize) -> Option<QueueTree> {
        // The root hands nothing on, so its bits count, and not its whole packets.
        let (analysis, group) = self.analysis_of(nodes[0].queue);
        let lag = analysis.correction(group).map_or(0.0, |own| own.lag);
        let arrivals = analysis.queue_envelope(group)?;
        let delay = nodes[0].terms.delay;
        nodes[0].terms = QueueTerms::new(&analysis.queue_curve(group), arrivals, delay)?;
        let mut tree = QueueTree {
            nodes,
            bundles: Vec::new(),
            limits: Vec::new(),
            start: run - 1,
            lag,
        };
        // For each node, the last node of each strand of its queue.
        let lasts = tree.nodes.iter().enumerate();
        let mut lasts: Vec<Vec<usize>> = lasts
            .map(|(index, node)| vec![index; self.graph.queues[node.queue].strands.len()])
            .collect();
        for node in 0..tree.nodes.len() {
            for (link, sets) in self.newcomers(&tree.nodes, node, &mut lasts) {
                self.add_bundles(&mut tree, node, link, sets);
            }
        }
        // The program counts bits as they enter the tree, and a line carries only those that are
        // not dropped on the way.
        let may_drop = |node: &TreeNode| {
            let (analysis, group) = self.analysis_of(node.queue);
            analysis
                .buffered(group)
                .is_some_and(|queue| !queue.is_lossless())
        };
        let is_lossless = !tree.nodes[1..].iter().any(may_drop);
        for node in (1..tree.nodes.len()).filter(|_| is_lossless) {
            self.add_line(&mut tree, node);
        }
        Some(tree)
    }

    /// The strands that enter the tree at a `node`, by the link that they come from and by their
    /// last node. The others pass their `lasts` on to the node's children.
    fn newcomers(
        &self,
        nodes: &[TreeNode],
        node: usize,
        lasts: &mut [Vec<usize>],
    ) -> BTreeMap<Option<LinkIndex>, BTreeMap<usize, Vec<u32>>> {
        let graph = self.graph;
        let children = (0..nodes.len()).filter(|&child| nodes[child].next == Some(node));
        let children: BTreeMap<_, _> = children.map(|own| (nodes[own].queue, own)).collect();
        let mut newcomers = BTreeMap::<_, BTreeMap<_, Vec<_>>>::new();
        for (index, strand) in graph.queues[nodes[node].queue].strands.clone().enumerate() {
            let last = lasts[node][index];
            let child = graph.feeder(strand).and_then(|own| children.get(&own));
            if let Some((&child, before)) = child.zip(graph.strand(strand).before) {
                let first = graph.queues[nodes[child].queue].strands.start;
                lasts[child][(before - first) as usize] = last;
            } else {
                let from_link = newcomers.entry(graph.feeding_link(strand)).or_default();
                from_link.entry(last).or_default().push(strand);
            }
        }
        newcomers
    }

    /// Adds the `sets` that enter at a `node` from one `link`, or from their sources.
    fn add_bundles(
        &mut self,
        tree: &mut QueueTree,
        node: usize,
        link: Option<LinkIndex>,
        sets: BTreeMap<usize, Vec<u32>>,
    ) {
        let first_bundle = tree.bundles.len();
        let mut all = Vec::new();
        for (last, set) in sets {
            let as_set = link.and_then(|_| self.set_bucket(&set));
            for bucket in as_set.map_or_else(|| self.own_buckets(&set), |own| vec![own]) {
                tree.limits.push(Limit {
                    node,
                    bundles: vec![tree.bundles.len()],
                    bucket,
                });
            }
            tree.bundles.push(Bundle { first: node, last });
            all.extend(set);
        }
        let Some(link) = link else { return };
        let bundles: Vec<_> = (first_bundle..tree.bundles.len()).collect();
        let together = (bundles.len() > 1).then(|| self.set_bucket(&all)).flatten();
        for bucket in together.into_iter().chain(self.line(link, &all)) {
            tree.limits.push(Limit {
                node,
                bundles: bundles.clone(),
                bucket,
            });
        }
    }

    /// Adds the line rate of a `node`, for all that goes on from it.
    fn add_line(&self, tree: &mut QueueTree, node: usize) {
        let own = &tree.nodes[node];
        let Some(next) = own.next else { return };
        let there = self.graph.queues[tree.nodes[next].queue].strands.clone();
        let is_from_here = |&strand: &u32| self.graph.feeder(strand) == Some(own.queue);
        let strands: Vec<_> = there.filter(is_from_here).collect();
        let Some(bucket) = self.line(self.graph.queues[own.queue].link, &strands) else {
            return;
        };
        let goes_on = |&bundle: &usize| tree.crosses(bundle, node) && tree.crosses(bundle, next);
        tree.limits.push(Limit {
            node: next,
            bundles: (0..tree.bundles.len()).filter(goes_on).collect(),
            bucket,
        });
    }

    fn set_bucket(&mut self, set: &[u32]) -> Option<TokenBucket> {
        self.bursts.grant(WORK_EACH * set.len());
        let queue = self.graph.strand(set[0]).queue;
        let set = self.graph.set(queue, set.iter().copied());
        let burst = self.bursts.entering(&set);
        let rate = self.graph.rate_of(&set);
        (burst + rate)
            .is_finite()
            .then_some(TokenBucket { burst, rate })
    }

    /// Of the sum of the envelopes with which the flows of a `set` enter.
    fn own_buckets(&self, set: &[u32]) -> Vec<TokenBucket> {
        let terms = set.iter().map(|&strand| {
            let own = self.graph.strand(strand);
            Some((
                self.analysis_of(own.queue).0.envelope(own.group)?,
                own.count,
            ))
        });
        let Some(terms) = terms.collect::<Option<Vec<_>>>() else {
            return Vec::new();
        };
        let pieces = evenly(Envelope::sum(terms.into_iter()).pieces());
        let bucket = |piece: Piece| TokenBucket {
            burst: piece.intercept,
            rate: piece.slope,
        };
        pieces.into_iter().map(bucket).collect()
    }

    /// What the line rate of a `link` allows a `set` that it hands on. Whole packets are ahead of
    /// their bits.
    fn line(&self, link: LinkIndex, set: &[u32]) -> Option<TokenBucket> {
        let spec = self.network.link(link);
        let strands = set.iter().map(|&strand| self.graph.strand(strand));
        let burst = match spec.discipline {
            Some(_) => strands.map(|own| own.largest_packet).fold(0.0, f64::max),
            None => strands.map(|own| own.reassembled).sum(),
        };
        let fastest = USEFUL_LINE_RATE * self.links[link].link().long_run_rate();
        let is_useful = |&rate: &f64| burst.is_finite() && rate <= fastest;
        let rate = spec.line_rate.filter(is_useful)?;
        Some(TokenBucket { burst, rate })
    }
}

impl QueueTree {
    /// Whether a `bundle` waits at this `node`.
    pub(super) fn crosses(&self, bundle: usize, node: usize) -> bool {
        let Bundle { first, last } = self.bundles[bundle];
        let mut way = std::iter::successors(Some(first), |&own| self.nodes[own].next);
        self.nodes[node].depth >= self.nodes[last].depth && way.any(|own| own == node)
    }
}
