//! Curves and worst cases as TOML that reads back.

use std::fmt::Write;

use fluidgps_engine::{Envelope, RateLatency, ServiceCurve, TokenBucket};

use crate::scenario::{Link, Scenario, Scheduler, Weight};

/// The shortest TOML number that is exactly `value`.
pub(super) fn number(value: f64) -> String {
    if value == 0.0 || (1e-4..1e15).contains(&value) { (value + 0.0).to_string() } else { format!("{value:e}") }
}

pub(super) fn quoted(text: &str) -> toml::Value {
    text.into()
}

fn list(key: &str, pieces: impl Iterator<Item = String>) -> String {
    match &pieces.collect::<Vec<_>>()[..] {
        [piece] => format!("{key} = [{piece}]\n"),
        pieces => format!("{key} = [\n  {},\n]\n", pieces.join(",\n  ")),
    }
}

pub(crate) fn buckets(envelope: &Envelope) -> impl Iterator<Item = TokenBucket> {
    envelope.pieces().iter().map(|piece| TokenBucket { burst: piece.intercept, rate: piece.slope })
}

/// At least one.
pub(crate) fn rate_latencies(curve: &ServiceCurve) -> impl Iterator<Item = RateLatency> {
    let pieces = curve.pieces().iter().filter(|piece| piece.slope > 0.0 || curve.long_run_rate() == 0.0);
    pieces.map(|p| RateLatency { rate: p.slope, latency: if p.slope > 0.0 { -p.intercept / p.slope } else { 0.0 } })
}

pub(crate) fn envelope(buckets: impl Iterator<Item = TokenBucket>) -> String {
    list("envelope", buckets.map(|b| format!("{{ burst = {}, rate = {} }}", number(b.burst), number(b.rate))))
}

pub(crate) fn service_curve(pieces: impl Iterator<Item = RateLatency>) -> String {
    list("service_curve", pieces.map(|p| format!("{{ rate = {}, latency = {} }}", number(p.rate), number(p.latency))))
}

/// A worst case, which needs no other file: its links are lazy, and its flows greedy or saturated.
pub(crate) fn worst_case(scenario: &Scenario) -> Result<String, std::fmt::Error> {
    let (mut text, is_network) = (format!("horizon = {}\n", number(scenario.horizon)), scenario.is_network());
    scenario.links.iter().try_for_each(|link| lazy_link(&mut text, link, is_network))?;
    let link_name = |link: usize| quoted(&scenario.links[link].name);
    let table =
        |text: &mut String, section: &str, name: &str, weight: &Weight, priority: i64, parent: Option<usize>| {
            let weight = match weight {
                Weight::ByLink(weights) if is_network => {
                    let entries: Vec<_> = weights
                        .iter()
                        .map(|&(link, weight)| format!("{} = {}", link_name(link), number(weight)))
                        .collect();
                    format!("{{ {} }}", entries.join(", "))
                }
                _ => number(weight.at(0)),
            };
            writeln!(text, "\n[[{section}]]\nname = {}\nweight = {weight}", quoted(name))?;
            text.extend((priority != 0).then(|| format!("priority = {priority}\n")));
            parent.map_or(Ok(()), |class| writeln!(text, "parent = {}", quoted(&scenario.classes[class].name)))
        };
    for class in &scenario.classes {
        table(&mut text, "class", &class.name, &class.weight, class.priority, class.parent)?;
        text.extend(class.is_fifo.then_some("scheduler = \"fifo\"\n"));
    }
    for flow in &scenario.flows {
        table(&mut text, "flow", &flow.name, &flow.weight, flow.priority, flow.parent)?;
        if is_network {
            writeln!(text, "path = {}", toml::Value::Array(flow.path.iter().map(|&link| link_name(link)).collect()))?;
        }
        let optional = [
            ("count", flow.numbered.then_some(flow.count as f64)),
            ("packet_size", flow.packet_size),
            ("delay_target", flow.delay_target),
            ("backlog_target", flow.backlog_target),
        ];
        for (key, value) in optional {
            text.extend(value.map(|value| format!("{key} = {}\n", number(value))));
        }
        let start = if flow.start > 0.0 { format!(", start = {}", number(flow.start)) } else { String::new() };
        match flow.given_envelope() {
            None => match scenario.flood_rate(flow) {
                Some(rate) => writeln!(text, "source = {{ kind = \"constant\", rate = {}{start} }}", number(rate))?,
                None => writeln!(text, "source = {{ kind = \"saturated\"{start} }}")?,
            },
            Some(_) if flow.is_silent() => text += "source = { kind = \"packets\", packets = [] }\n",
            Some(_) if flow.start > 0.0 => writeln!(text, "source = {{ kind = \"greedy\"{start} }}")?,
            Some(_) => {}
        }
        text.extend(flow.given_envelope().map(|given| envelope(buckets(given))));
        text.extend(
            flow.claim
                .as_ref()
                .filter(|_| scenario.worst_case.is_some())
                .map(|claim| service_curve(rate_latencies(claim)).replacen("service_curve", "claim", 1)),
        );
    }
    Ok(text)
}

fn lazy_link(text: &mut String, link: &Link, is_network: bool) -> std::fmt::Result {
    if is_network {
        writeln!(text, "\n[[link]]\nname = {}", quoted(&link.name))?
    } else {
        *text += "\n[link]\n"
    }
    text.extend(link.curve.given().map(|curve| service_curve(rate_latencies(curve))));
    if link.scheduler != Scheduler::Gps {
        writeln!(text, "scheduler = \"{}\"", link.scheduler.name())?;
    }
    match link.scheduler {
        Scheduler::Drr => writeln!(text, "quantum = {}", number(link.quantum))?,
        Scheduler::PacketFifo => *text += "packetized = true\n",
        _ => {}
    }
    if link.start > 0.0 {
        writeln!(text, "capacity = {{ kind = \"lazy\", from = {} }}", number(link.start))?;
    }
    let optional = [("delay", Some(link.delay)), ("line_rate", link.line_rate)].into_iter().filter(|_| is_network);
    text.extend(
        optional.filter_map(|(key, value)| Some(format!("{key} = {}\n", number(value.filter(|&value| value > 0.0)?)))),
    );
    Ok(())
}
