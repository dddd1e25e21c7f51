//! The least buffer of each queue that is proven never to drop: its backlog bound.

use std::collections::HashSet;

use fluidgps_engine::{Buffer, SharedSort};

use super::problem::{LISTED, Problem, SizedValue, SizingOutcome, Solution};
use crate::analysis::analyse_given;
use crate::error::Result;
use crate::scenario::{Buffers, QueueOwner, Scenario};
use crate::units::Dimension::Data;
use crate::units::Towards;
use crate::units::{counted, round_towards};

pub(crate) fn buffers(mut problem: Problem) -> Result<SizingOutcome> {
    let worst = &mut problem.worst;
    remove_buffers(worst);
    let analysis = analyse_given(worst)?;
    let mut values = Vec::new();
    let mut sized = HashSet::new();
    for index in 0..worst.flows.len() {
        let flow = worst.flows[index].clone();
        for (place, &link) in flow.path.iter().enumerate().skip(flow.shared_links()) {
            let owner = worst.queue_owner(&flow, link);
            if flow.count == 0 || !(owner == QueueOwner::Flow || sized.insert((link, owner))) {
                continue;
            }
            let bits = analysis.needed_buffer(index, place);
            let is_fluid = |&link: &usize| !worst.links[link].scheduler.sends_packets();
            // Such a buffer would cut packets, so no config may have it.
            let is_allowed = !is_fluid(&link) || !is_before_packets(worst, link);
            if bits.is_finite() && is_allowed {
                give(worst, index, link, Buffer::Bits(bits));
            }
            values.push(SizedValue {
                question: "buffer_bits",
                flow: worst.queue_name(&flow, link),
                link: Some(link),
                found: bits,
                older: f64::NAN,
            });
        }
    }
    values.shared_sort_by_key(|value| value.link);
    if values.iter().all(|value| value.found.is_infinite()) {
        return Ok(Err(
            "no queue has a backlog bound, so any buffer may drop; `fluidgps bounds` says why"
                .to_owned(),
        ));
    }
    let lines = describe(worst, &values);
    Ok(Ok(Solution {
        problem,
        values,
        lines,
        warning: None,
    }))
}

fn remove_buffers(scenario: &mut Scenario) {
    let links = scenario.links.iter_mut().map(|link| &mut link.buffer);
    let classes = scenario.classes.iter_mut().map(|class| &mut class.buffer);
    let flows = scenario.flows.iter_mut().map(|flow| &mut flow.buffer);
    for buffers in links.chain(classes).chain(flows) {
        *buffers = Buffers::default();
    }
    scenario.has_buffers = false;
}

/// Whether any flow goes on from a `link` to a packet link.
fn is_before_packets(scenario: &Scenario, link: usize) -> bool {
    let mut flows = scenario.flows.iter().filter(|flow| flow.needs_packets);
    flows.any(|flow| {
        let mut later = flow.path.iter().skip_while(|&&own| own != link);
        later.any(|&own| scenario.links[own].scheduler.sends_packets())
    })
}

/// Gives the queue of a `flow` at a `link` this `buffer`.
fn give(scenario: &mut Scenario, flow: usize, link: usize, buffer: Buffer) {
    let by_link = (link as i64, buffer);
    scenario.has_buffers = true;
    match scenario.queue_owner(&scenario.flows[flow], link) {
        QueueOwner::Priority(priority) => {
            scenario.links[link].buffer.by_key.push((priority, buffer))
        }
        QueueOwner::Class(class) => scenario.classes[class].buffer.by_key.push(by_link),
        QueueOwner::Flow => {
            for copy in scenario.destinations(flow) {
                scenario.flows[copy].buffer.by_key.push(by_link);
            }
        }
    }
}

fn describe(scenario: &Scenario, values: &[SizedValue]) -> Vec<String> {
    let line = |value: &SizedValue| {
        let link = value.link.and_then(|link| scenario.link_label(link));
        let place = link.map_or(String::new(), |link| format!(" at {link}"));
        let size = match value.found {
            f64::INFINITY => "none is enough, since it has no backlog bound".to_owned(),
            0.0 => "0, since nothing ever waits".to_owned(),
            bits => {
                let bytes = round_towards(bits / 8.0 * (1.0 - 1e-12), 6, Towards::Above);
                format!(
                    "{} ({bytes} B)",
                    Data.show_to(round_towards(bits * (1.0 - 1e-12), 6, Towards::Above), 6)
                )
            }
        };
        format!("  {}{place}: {size}", value.flow)
    };
    let mut lines = vec!["The least buffers that are proven never to drop:".to_owned()];
    lines.extend(values.iter().take(LISTED).map(line));
    if values.len() > LISTED {
        lines.push(format!(
            "size.csv has all {}.",
            counted(values.len() as u64, "queue")
        ));
    }
    lines
}
