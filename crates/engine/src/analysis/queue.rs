//! The queue that a flow waits in at one link, as a whole.

use super::bands::BandMember;
use super::group::{BoundMethod, Guarantee};
use super::link::Analysis;
use super::schedulers::fifo::BucketChoice;
use crate::curve::bounds::Bounds;
use crate::curve::convex::Convex;
use crate::curve::envelope::{Envelope, TokenBucket};
use crate::curve::service::ServiceCurve;

impl Analysis {
    /// The groups of each shared FIFO queue, and each other group by itself.
    pub(super) fn queues(&self) -> Vec<Vec<usize>> {
        let mut queues = Vec::new();
        for (node, members) in self.nodes.members.iter().enumerate() {
            let groups = members.iter().filter_map(|member| match *member {
                BandMember::Group(group) => Some(group),
                BandMember::Class(_) => None,
            });
            if self.nodes.node(node).sharing.fifo().is_some() {
                queues.push(groups.collect());
            } else {
                queues.extend(groups.map(|group| vec![group]));
            }
        }
        queues
    }

    /// The priority of `group` at the link itself, and whether all of that priority is one FIFO
    /// queue.
    pub(super) fn band_at_link(&self, group: usize) -> (i64, bool) {
        let tree = &self.nodes;
        let mut member = BandMember::Group(group);
        while let Some(class) = tree.describe(member).share.parent {
            member = BandMember::Class(class);
        }

        let own = tree.describe(member);
        let is_queue = match member {
            BandMember::Group(_) => own.count == 1,
            BandMember::Class(_) => own.share.fifo,
        };
        let is_alone = tree.members[tree.number_of(member)].len() == 1;
        (own.share.priority, is_queue && is_alone)
    }

    /// The bounds of a flow of `group`, with any packet correction, and within its buffer.
    pub(super) fn corrected_bounds(&self, group: usize, guarantee: Guarantee) -> Bounds {
        let fluid = self.bounds(group, guarantee);
        let bounds = self
            .correction(group)
            .map_or(fluid, |packets| packets.bounds(fluid));
        match guarantee {
            Guarantee::Leftover => self.within_buffer(group, bounds),
            Guarantee::GuaranteedRate | Guarantee::Blind => bounds,
        }
    }

    /// Whether the buffer is what has given a flow of `group` its delay bound.
    pub(super) fn is_bounded_by_buffer(&self, group: usize) -> bool {
        let own = || self.corrected_bounds(group, Guarantee::Leftover).delay;
        self.buffered(group)
            .is_some_and(|queue| queue.bounds.delay <= own())
    }

    /// The same for its whole queue.
    pub(super) fn queue_bounds(&self, group: usize) -> Bounds {
        self.within_buffer(group, self.unlimited_queue_bounds(group))
    }

    /// What has given a flow of `group` its delay bound at this link.
    pub(super) fn bound_method(&self, group: usize) -> BoundMethod {
        let least = self.bounds(group, Guarantee::Leftover).delay;
        let by_curve = || {
            let curve = self.chain(group, BucketChoice::All, 0).curve();
            self.envelope(group)
                .map_or(f64::INFINITY, |own| curve.bounds(own).delay)
        };
        let is_blind = || self.bounds(group, Guarantee::Blind).delay <= least;
        match self.shared_queue(group) {
            _ if self.is_bounded_by_buffer(group) => BoundMethod::Buffer,
            Some(queue) if queue.bounds.delay <= least * (1.0 + 1e-9) => BoundMethod::TotalFlow,
            _ if self.is_apart_from_gps && is_blind() && least < by_curve() * (1.0 - 1e-9) => {
                BoundMethod::Blind
            }
            Some(_) => BoundMethod::SeparatedFlow,
            None => BoundMethod::Leftover,
        }
    }

    /// What enters the queue of `group`.
    pub(super) fn queue_envelope(&self, group: usize) -> Option<&Envelope> {
        let class = self.groups()[group].share.parent;
        match class.filter(|_| self.shared_queue(group).is_some()) {
            Some(class) => self.nodes.classes[class].envelope.as_ref(),
            None => self.envelope(group),
        }
    }

    /// A service curve of the queue of `group`, before any packet correction.
    pub(super) fn queue_curve(&self, group: usize) -> ServiceCurve {
        match self.shared_queue(group) {
            Some(_) => self.nodes.node_of(BandMember::Group(group)).service.clone(),
            None => self.service_curve(group, Guarantee::Leftover),
        }
    }

    /// The same for what it hands on. A packet link hands on whole packets, up to the `largest`.
    pub(super) fn handed_on(&self, group: usize, largest: f64) -> ServiceCurve {
        let curve = self.queue_curve(group);
        match self.correction(group) {
            Some(packets) => packets.service_curve(&curve, largest),
            None => curve,
        }
    }

    /// The curve of a flow of `group` in a shared queue whose `others` keep to this bucket.
    pub(super) fn curve_beside(&self, group: usize, others: TokenBucket) -> ServiceCurve {
        let service = &self.nodes.node_of(BandMember::Group(group)).service;
        let others = Envelope::from_lines([(others.burst, others.rate)]);
        service.minus(&others, service.bounds(&others).delay)
    }
}
