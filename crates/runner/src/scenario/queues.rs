//! Which queue a scenario's flows wait in.

use fluidgps_engine::{Buffer, Envelope, Invalid, TokenBucket};
use fluidgps_traffic::Model;

use super::parts::{Flow, LinkConfig, Scenario, greedy_from};
use super::topology::Topology;

/// Whose queue a flow waits in at one link.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum QueueOwner {
    /// That of a FIFO link.
    Priority(i64),
    Class(usize),
    Flow,
}

impl Scenario {
    pub(crate) fn queue_owner(&self, flow: &Flow, link: usize) -> QueueOwner {
        let class = flow.parent.filter(|&class| self.classes[class].is_fifo);
        match class {
            _ if self.links[link].scheduler.is_fifo() => {
                QueueOwner::Priority(self.fifo_priority(flow, link))
            }
            Some(class) => QueueOwner::Class(class),
            None => QueueOwner::Flow,
        }
    }

    /// The name of the queue that a flow waits in at a `link`.
    pub(crate) fn queue_name(&self, flow: &Flow, link: usize) -> String {
        match self.queue_owner(flow, link) {
            QueueOwner::Priority(priority) => format!("priority {priority}"),
            QueueOwner::Class(class) => self.classes[class].name.clone(),
            QueueOwner::Flow => flow.sender_name().to_owned(),
        }
    }

    /// The buffer of that queue.
    pub(crate) fn buffer(&self, flow: &Flow, link: usize) -> Option<Buffer> {
        let of_link = &self.links[link].buffer;
        match self.queue_owner(flow, link) {
            QueueOwner::Priority(priority) => of_link.at(priority),
            QueueOwner::Class(class) => self.classes[class].buffer.at(link as i64).or(of_link.all),
            QueueOwner::Flow => flow.buffer.at(link as i64).or(of_link.all),
        }
    }

    /// Whether any queue on a flow's path has a buffer.
    pub(crate) fn may_drop(&self, flow: &Flow) -> bool {
        self.has_buffers
            && flow
                .path
                .iter()
                .any(|&link| self.buffer(flow, link).is_some())
    }

    /// A `saturated` source of a flow, as its first queue can take it. A buffer is filled at once,
    /// and then offered twice the highest rate that its link is known to have.
    pub(crate) fn fitting_first_buffer(
        &self,
        flow: &Flow,
        saturated: Model,
    ) -> Result<Model, Invalid> {
        let Some(buffer) = self.buffer(flow, flow.path[0]) else {
            return Ok(saturated);
        };
        let link = &self.links[flow.path[0]];
        let promised = link.curve.given().map(|curve| curve.long_run_rate());
        let rates = [
            link.line_rate,
            promised,
            link.capacity.mean_rate(self.horizon),
        ];
        let flood = TokenBucket {
            burst: buffer.most_bits(flow.packet_size.unwrap_or(0.0)),
            rate: 2.0 * rates.into_iter().flatten().fold(0.0, f64::max),
        };
        let fluid = saturated.shaped(&Envelope::new([flood])?);
        flow.packet_size
            .into_iter()
            .try_fold(fluid, Model::cut_into_packets)
    }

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
        self.topology() == Topology::Network || !self.is_plain() || self.has_buffers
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

    /// With `tight`, the first link that may hand on the bits of a shared queue in jumps.
    pub(crate) fn jumping_feeder(&self) -> Option<&LinkConfig> {
        let flows = self.flows.iter().filter(|_| self.tight);
        let handing_on = flows.flat_map(|flow| {
            let before_last = flow.path[..flow.path.len() - 1].iter();
            before_last.filter(|&&link| !self.is_weighted(flow, link))
        });
        let mut links = handing_on.map(|&link| &self.links[link]);
        links.find(|link| link.may_jump && link.line_rate.is_none())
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
            .filter(|_| flow.envelope.is_none() && self.buffer(flow, flow.path[0]).is_none())
            .filter(|_| self.shares_first_queue(flow));
        curve.map(|curve| 2.0 * curve.long_run_rate())
    }

    /// The most that a flow may send from its start on: what its period allows, or its envelope, in
    /// packets if they have a size, or else everything.
    pub(crate) fn heaviest_source(&self, flow: &Flow) -> Result<Model, Invalid> {
        let start = flow.start;
        if let Some(periodic) = flow.periodic {
            return periodic.greedy_from(start);
        }
        let cut = |model: Model| {
            flow.packet_size
                .into_iter()
                .try_fold(model, Model::cut_into_packets)
        };
        match (flow.given_envelope(), self.flood_rate(flow)) {
            (None, None) => self.fitting_first_buffer(flow, Model::saturated().delayed(start)?),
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
