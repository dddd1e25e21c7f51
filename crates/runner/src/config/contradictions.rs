//! Where a config breaks its own assumptions, as far as that can be seen without a run.
//!
//! The bounds rest on curves, sizes and line rates. A source or a capacity that is made to leave
//! them is no error, since a run may be meant to show just that, but no target is then guaranteed.

use super::field::Field;
use super::process::Context;
use crate::limits;
use crate::scenario::{Flow, LinkConfig, Scenario};
use crate::units::Dimension::{Data, Rate};

/// More than so many would only bury the first.
const LISTED: usize = 20;

/// One message for each, with its place. The fields are those of the scenario's `flows`.
pub(super) fn find(
    root: &Field,
    scenario: &Scenario,
    flows: &[Field],
    context: &Context,
) -> Vec<String> {
    let horizon = context.horizon.unwrap_or(0.0);
    let is_measured = context.is_measured;
    // Beside one measured link, the line rate only says how long a packet takes.
    let has_line_rates = !is_measured || scenario.links.len() > 1;

    let list = root.get("link");
    let links = list.and_then(|list| list.items(limits::LINKS).ok());
    let links = scenario.links.iter().zip(links.unwrap_or_default());
    let of_links = links.filter_map(|(link, mut field)| {
        field.path = match scenario.links.len() {
            1 => "link".to_owned(),
            _ => format!("link.{}", link.name),
        };
        let capacity = field.get("capacity")?;
        let too_fast = above_line_rate(link).filter(|_| has_line_rates);
        let reason = too_fast.or_else(|| below_curve(link, horizon))?;
        Some(capacity.error(reason))
    });

    let sends = |flow: &Flow| flow.copy.is_none() && flow.count > 0 && !is_measured;
    let senders = scenario.flows.iter().zip(flows);
    let of_flows = senders.filter_map(|(flow, field)| {
        let source = field.get("source").filter(|_| sends(flow))?;
        let reason = above_max_packet(flow)
            .or_else(|| below_min_packet(flow))
            .or_else(|| above_envelope(flow, horizon))?;
        Some(source.error(reason))
    });

    let found = of_links.chain(of_flows).take(LISTED);
    found.map(|error| error.to_string()).collect()
}

fn above_line_rate(link: &LinkConfig) -> Option<String> {
    let rate = link.line_rate?;
    link.capacity.contradicts_line_rate(rate).then(|| {
        let rate = Rate.show(rate);
        format!("serves faster than the link's line_rate of {rate}; raise that, or remove it")
    })
}

fn below_curve(link: &LinkConfig, horizon: f64) -> Option<String> {
    let curve = link.curve.given()?;
    link.capacity.contradicts_curve(curve, horizon).then(|| {
        "serves less than the link's service_curve promises; lower the curve, or write \
         service_curve = \"fit\""
            .to_owned()
    })
}

fn above_max_packet(flow: &Flow) -> Option<String> {
    let size = flow.max_packet?;
    flow.source.contradicts_packet_size(size).then(|| {
        let size = Data.show(size);
        format!(
            "sends packets above the flow's max_packet of {size}; raise that, or cut them with \
             packet_size"
        )
    })
}

fn below_min_packet(flow: &Flow) -> Option<String> {
    let size = flow.declared_min_packet?;
    let sends_packets = flow.source.largest_packet().is_some() && !flow.is_saturated();
    let smallest = flow.packet_size.unwrap_or(flow.source.smallest_packet());
    (sends_packets && smallest < size).then(|| {
        let size = Data.show(size);
        format!("may send packets below the flow's min_packet of {size}; lower that")
    })
}

fn above_envelope(flow: &Flow, horizon: f64) -> Option<String> {
    // A periodic source's own promise is its envelope.
    let envelope = flow.given_envelope().filter(|_| flow.periodic.is_none())?;
    flow.source
        .contradicts_envelope(envelope, horizon)
        .then(|| {
            "sends more than the flow's envelope allows; raise the envelope, or add shape = true"
                .to_owned()
        })
}
