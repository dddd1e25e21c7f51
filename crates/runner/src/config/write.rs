//! Curves and worst cases as TOML that reads back.

use std::fmt::Write;

use fluidgps_engine::{Discipline, Envelope, RateLatency, ServiceCurve, Share, TokenBucket};

use crate::scenario::Scenario;

/// The shortest TOML number that is exactly `value`.
fn number(value: f64) -> String {
    if value == 0.0 || (1e-4..1e15).contains(&value) { (value + 0.0).to_string() } else { format!("{value:e}") }
}

fn quoted(text: &str) -> toml::Value {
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

/// A worst case, which needs no other file: its link is lazy, and its flows greedy or saturated.
pub(crate) fn worst_case(scenario: &Scenario) -> Result<String, std::fmt::Error> {
    let mut text = format!("horizon = {}\n\n[link]\n", number(scenario.horizon));
    text.extend(scenario.link.curve.given().map(|curve| service_curve(rate_latencies(curve))));
    if let Some(discipline) = scenario.link.scheduler {
        writeln!(text, "scheduler = \"{}\"", if discipline == Discipline::Wfq { "wfq" } else { "wf2q" })?;
    }
    let table = |text: &mut String, section: &str, name: &str, share: Share| {
        writeln!(text, "\n[[{section}]]\nname = {}\nweight = {}", quoted(name), number(share.weight()))?;
        share.parent().map_or(Ok(()), |class| writeln!(text, "parent = {}", quoted(&scenario.classes[class].name)))
    };
    for class in &scenario.classes {
        table(&mut text, "class", &class.name, class.share)?;
    }
    for flow in &scenario.flows {
        table(&mut text, "flow", &flow.name, flow.share)?;
        let optional = [
            ("count", flow.numbered.then_some(flow.count as f64)),
            ("packet_size", flow.packet_size),
            ("delay_target", flow.delay_target),
            ("backlog_target", flow.backlog_target),
        ];
        for (key, value) in optional {
            text.extend(value.map(|value| format!("{key} = {}\n", number(value))));
        }
        if flow.is_silent() {
            text += "source = { kind = \"packets\", packets = [] }\n";
        }
        text +=
            &flow.given_envelope().map_or("source = { kind = \"saturated\" }\n".to_owned(), |e| envelope(buckets(e)));
    }
    Ok(text)
}
