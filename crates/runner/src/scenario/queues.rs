//! Which queue a scenario's flows wait in.

use fluidgps_engine::Invalid;
use fluidgps_traffic::Model;

use super::parts::{Flow, Scenario, greedy_from};
use super::topology::Topology;

impl Scenario {
    pub(crate) fn has_priorities(&self) -> bool {
        self.flows
            .iter()
            .map(|flow| flow.priority)
            .chain(self.classes.iter().map(|class| class.priority))
            .any(|priority| priority != 0)
    }

    /// Whether all links are GPS or follow it, with no priorities and no FIFO queues.
    pub(crate) fn is_plain(&self) -> bool {
        let are_gps = self
            .links
            .iter()
            .all(|link| link.scheduler.has_gps_curves());
        are_gps && !self.has_priorities() && !self.classes.iter().any(|class| class.is_fifo)
    }

    /// Whether a worst case depends on when each flow and link starts.
    pub(crate) fn needs_witness(&self) -> bool {
        self.topology() == Topology::Network || !self.is_plain()
    }

    /// The priority of a flow at the link itself: its own, or that of its outermost class.
    pub(crate) fn top_priority(&self, flow: &Flow) -> i64 {
        self.ancestors(flow)
            .last()
            .map_or(flow.priority, |class| self.classes[class].priority)
    }

    /// The priority of the queue that a flow waits in at a FIFO `link`.
    pub(crate) fn fifo_priority(&self, flow: &Flow, link: usize) -> i64 {
        if self.links[link].has_priorities {
            self.top_priority(flow)
        } else {
            0
        }
    }

    /// Whether a flow has its own weight at a `link` of its path.
    pub(crate) fn is_weighted(&self, flow: &Flow, link: usize) -> bool {
        !self.links[link].scheduler.is_fifo()
            && flow.parent.is_none_or(|class| !self.classes[class].is_fifo)
    }

    /// Whether a flow's members wait with others in one FIFO queue at their first link.
    pub(crate) fn shares_first_queue(&self, flow: &Flow) -> bool {
        let link = flow.path[0];
        let is_together = |other: &&Flow| match self.links[link].scheduler.is_fifo() {
            true => self.fifo_priority(other, link) == self.fifo_priority(flow, link),
            false => other.parent == flow.parent,
        };
        let mut others = self.flows.iter().filter(|other| {
            other.count > 0
                && other.sender_name() != flow.sender_name()
                && other.path.contains(&link)
        });
        flow.count > 0
            && !self.is_weighted(flow, link)
            && (flow.count > 1 || others.any(|other| is_together(&other)))
    }

    /// A flow without an envelope cannot be saturated in a shared queue, so its worst case is this
    /// rate.
    pub(crate) fn flood_rate(&self, flow: &Flow) -> Option<f64> {
        let curve = self.links[flow.path[0]]
            .curve
            .given()
            .filter(|_| flow.envelope.is_none() && self.shares_first_queue(flow));
        curve.map(|curve| 2.0 * curve.long_run_rate())
    }

    /// The most that a flow may send from its start on: its envelope, in packets if they have a size,
    /// or else everything.
    pub(crate) fn heaviest_source(&self, flow: &Flow) -> Result<Model, Invalid> {
        let start = flow.start;
        let cut = |model: Model| {
            flow.packet_size
                .into_iter()
                .try_fold(model, Model::cut_into_packets)
        };
        match (flow.given_envelope(), self.flood_rate(flow)) {
            (None, None) => Model::saturated().delayed(start),
            (None, Some(rate)) => cut(Model::constant(rate)?.delayed(start)?),
            (Some(envelope), _) if flow.packet_size.is_none() => {
                greedy_from(start, flow.leads_in, envelope)
            }
            (Some(envelope), _) => {
                cut(greedy_from(start, false, envelope)?)?.shaped_in_packets(envelope)
            }
        }
    }
}
