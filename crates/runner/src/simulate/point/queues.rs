//! The queues of a point's links: their bounds, and what a run has put into them.

use std::collections::HashMap;

use fluidgps_engine::{Guarantee, NetworkAnalysis, NetworkServer, Outcome};

use crate::analysis::Routes;
use crate::records::{Pair, QueueAnalysis, QueueStatistics};
use crate::scenario::{QueueOwner, Scenario};

/// A FIFO queue, or all the own queues of one declared flow.
pub(in crate::simulate) struct LinkQueue {
    pub(in crate::simulate) link: usize,
    /// The declared flows that wait in it, each with the link's place on its path.
    flows: Vec<(usize, usize)>,
    members: usize,
    is_fifo: bool,
}

/// Link by link, in the order of their first flows.
pub(in crate::simulate) fn list(scenario: &Scenario) -> Vec<LinkQueue> {
    let mut queues = Vec::<LinkQueue>::new();
    let mut shared = HashMap::new();
    let flows = scenario.flows.iter().enumerate();
    for (index, flow) in flows.filter(|(_, flow)| flow.count > 0) {
        for (place, &link) in flow.path.iter().enumerate().skip(flow.shared_links()) {
            let owner = scenario.queue_owner(flow, link);
            let is_fifo = owner != QueueOwner::Flow;
            let known = match is_fifo {
                true => *shared.entry((link, owner)).or_insert(queues.len()),
                false => queues.len(),
            };
            if known == queues.len() {
                queues.push(LinkQueue {
                    link,
                    flows: Vec::new(),
                    members: 0,
                    is_fifo,
                });
            }
            queues[known].flows.push((index, place));
            queues[known].members += flow.count;
        }
    }
    queues.sort_by_key(|queue| queue.link);
    queues
}

impl LinkQueue {
    /// Each route that waits in it, with the link's place on that.
    fn routes<'a>(&'a self, routes: &'a Routes) -> impl Iterator<Item = (usize, usize)> + 'a {
        let of_flow =
            |&(flow, place): &(usize, usize)| routes.of_flow(flow).map(move |route| (route, place));
        self.flows.iter().flat_map(of_flow)
    }

    pub(in crate::simulate) fn analysed(
        &self,
        scenario: &Scenario,
        routes: &Routes,
        analysis: &NetworkAnalysis,
    ) -> QueueAnalysis {
        let first = &scenario.flows[self.flows[0].0];
        let sizes = self
            .flows
            .iter()
            .map(|own| scenario.flows[own.0].largest_packet());
        let largest = sizes.fold(0.0, f64::max);
        // No bit waits for longer than the bound of its own flow, which may be the lower.
        let bounds = self.routes(routes).map(|(route, place)| Pair {
            backlog: analysis.needed_buffer(route, place),
            delay: analysis.hop_bounds(route, place, Guarantee::Leftover).delay,
        });
        QueueAnalysis {
            name: scenario.queue_name(first, self.link),
            flows: self.members,
            bounds: bounds.fold(Pair::NONE, Pair::max),
            buffer: scenario
                .buffer(first, self.link)
                .map(|own| own.most_bits(largest)),
        }
    }

    /// In the run that had this `outcome` at its link.
    pub(in crate::simulate) fn measured(
        &self,
        server: &NetworkServer,
        routes: &Routes,
        outcome: &Outcome,
    ) -> QueueStatistics {
        let mut seen = QueueStatistics {
            max_backlog: 0.0,
            dropped: 0.0,
        };
        for (route, place) in self.routes(routes) {
            let own = &server.network().routes()[route];
            let first = server.number_at(route, place);
            for stats in &outcome.flows[first..first + own.count] {
                seen.max_backlog = seen.max_backlog.max(stats.max_backlog);
                seen.dropped += stats.dropped;
            }
            let class = own.hops[place]
                .share
                .parent()
                .filter(|_| self.is_fifo && self.members > 1);
            let together = class.map_or(0.0, |class| outcome.max_class_backlogs[class]);
            // A measurement does not know it.
            seen.max_backlog = if together.is_nan() {
                together
            } else {
                seen.max_backlog.max(together)
            };
        }
        seen
    }
}
