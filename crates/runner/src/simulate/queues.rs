//! The queues of a network's links, with their bounds.

use std::collections::HashMap;

use fluidgps_engine::Guarantee;

use super::point::Point;
use crate::records::{LinkAnalysis, Pair, QueueAnalysis};
use crate::scenario::{Flow, Scenario};

/// Lists the queues of all `links`, in the order of their first flows.
pub(super) fn add(point: &Point, links: &mut [LinkAnalysis]) {
    let analysis = point.theory.analysis();
    let mut places = HashMap::new();
    let flows = point.scenario.flows.iter().enumerate();
    for (index, flow) in flows.filter(|(_, flow)| flow.count > 0) {
        for (place, &link) in flow.path.iter().enumerate().skip(flow.shared_links()) {
            let queues = &mut links[link].queues;
            let name = name(&point.scenario, flow, link);
            let known = *places.entry((link, name.clone())).or_insert(queues.len());
            if known == queues.len() {
                queues.push(QueueAnalysis {
                    name,
                    flows: 0,
                    bounds: Pair::NONE,
                });
            }
            let queue = &mut queues[known];
            queue.flows += flow.count;
            for route in point.routes.of_flow(index) {
                // No bit waits for longer than the bound of its own flow, which may be the lower.
                queue.bounds = queue.bounds.max(Pair {
                    backlog: analysis.queue_bounds(route, place).backlog,
                    delay: analysis.hop_bounds(route, place, Guarantee::Leftover).delay,
                });
            }
        }
    }
}

/// Of the queue that a flow waits in at a `link`.
fn name(scenario: &Scenario, flow: &Flow, link: usize) -> String {
    if scenario.links[link].scheduler.is_fifo() {
        return format!("priority {}", scenario.fifo_priority(flow, link));
    }
    let class = flow.parent.map(|class| &scenario.classes[class]);
    match class.filter(|class| class.is_fifo) {
        Some(class) => class.name.clone(),
        None => flow.sender_name().to_owned(),
    }
}
