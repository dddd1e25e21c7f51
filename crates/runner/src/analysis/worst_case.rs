//! The worst case of a scenario (Lemma 6): the links are lazy, and every flow is greedy or, without
//! an envelope, saturated. On one link it attains the leftover curves and their bounds.

use fluidgps_engine::{Envelope, Guarantee, NetworkAnalysis, ServiceCurve};
use fluidgps_traffic::Model;

use super::network::analyse_given;
use super::theory::{fitted_envelope, link_curve};
use crate::cancel::Cancel;
use crate::error::{Error, Result};
use crate::scenario::{Curve, Flow, Laziness, LinkConfig, MemberId, Scenario};
use crate::units::Dimension::Time;
use crate::units::Towards;
use crate::units::round_towards;

/// A horizon that fluidgps chooses itself asks for no more work than this many events: a few
/// seconds.
const BUDGET: f64 = 1e7;
/// For a flow without bounds, the horizon grows to at most this many times the config's.
const LONGEST_STRETCH: f64 = 1000.0;

/// The worst case, with the curves that replication 0 fits. Its horizon is still the scenario's.
///
/// Members with fitted envelopes differ, so each becomes a flow of its own.
pub(crate) fn of_all(scenario: &Scenario, cancel: &Cancel) -> Result<Scenario> {
    let mut flows = Vec::new();
    for destinations in scenario.trees() {
        let sender = &destinations[0];
        if !sender.is_fitted() {
            flows.extend_from_slice(destinations);
            continue;
        }
        for member in 0..sender.count {
            let envelope = fitted_envelope(scenario, sender, member, 0, cancel)?;
            flows.extend(destinations.iter().map(|flow| Flow {
                name: flow.member_name(member),
                count: 1,
                numbered: false,
                packet_size: Some(flow.largest_packet().min(envelope.at(0.0))),
                envelope: Some(Curve::Given(envelope.clone())),
                ..flow.clone()
            }));
        }
    }
    let mut worst = Scenario {
        replications: 1,
        flows,
        subset: Vec::new(),
        ..scenario.clone()
    };
    for link in &mut worst.links {
        set_curve(link, link_curve(scenario, link, 0, cancel)?);
    }
    worst.flows = worst
        .flows
        .iter()
        .map(|flow| heaviest(&worst, flow.clone()))
        .collect::<Result<_>>()?;
    worst.output.flows = None;
    worst.statistics.warmup = 0.0;
    worst.statistics.rare = None;
    Ok(worst)
}

/// Gives a link this curve, and makes it lazy from time 0.
pub(crate) fn set_curve(link: &mut LinkConfig, curve: ServiceCurve) {
    link.set_shaped_rate(curve.long_run_rate());
    link.capacity = Model::lazy(&curve);
    link.curve = Curve::Given(curve);
    link.laziness = Laziness::default();
}

fn heaviest(scenario: &Scenario, flow: Flow) -> Result<Flow> {
    if flow.is_silent() {
        return Ok(Flow {
            source: Model::packets(&[])?,
            packet_size: None,
            ..flow
        });
    }
    if flow.periodic.is_some() {
        let start = flow.bound_start().unwrap_or(flow.start);
        let flow = Flow { start, ..flow };
        return Ok(Flow {
            source: scenario.heaviest_source(&flow)?,
            ..flow
        });
    }
    let packet_size = flow
        .needs_packets
        .then(|| flow.largest_packet_within(flow.given_envelope()));
    let refuse = |reason: &dyn std::fmt::Display| {
        Error::new(format!(
            "flow.{}: {reason}; set its packet_size or max_packet",
            flow.name
        ))
    };
    if packet_size.is_some_and(|size| !size.is_normal()) {
        return Err(refuse(
            &"a worst case under a packet scheduler needs the flow's largest packet",
        ));
    }
    let sized = Flow {
        packet_size,
        ..flow.clone()
    };
    Ok(Flow {
        source: scenario
            .heaviest_source(&sized)
            .map_err(|invalid| refuse(&invalid))?,
        ..sized
    })
}

/// The worst case, long enough for `member` to reach its bounds, and no shorter than `horizon`.
/// If that would take too long it is shorter, and comes with a warning.
pub(crate) fn of_member(
    scenario: &Scenario,
    MemberId { flow, member }: MemberId,
    horizon: Option<f64>,
    cancel: &Cancel,
) -> Result<(Scenario, Option<String>)> {
    let mut worst = of_all(scenario, cancel)?;
    let spread = |flow: &Flow| if flow.is_fitted() { flow.count } else { 1 };
    let offset = if scenario.flows[flow].is_fitted() {
        member
    } else {
        0
    };
    let destinations = scenario.destinations(flow);
    let before: usize = scenario.flows[..destinations.start]
        .iter()
        .map(spread)
        .sum();
    let chosen = before + offset * destinations.len() + (flow - destinations.start);
    let needed = time_to_reach_bounds(&worst, &analyse_given(&worst)?, &[chosen], horizon);
    worst.horizon = needed
        .into_iter()
        .chain(horizon)
        .reduce(f64::max)
        .unwrap_or(1.0);
    let wanted = worst.horizon;
    let least = horizon.unwrap_or(1e-15 * worst.horizon);
    // Fluid is as much work at any horizon, but packets are not.
    let has_packets =
        worst.has_packet_link() || worst.flows.iter().any(|flow| flow.periodic.is_some());
    while has_packets && worst.horizon > least && !is_affordable(&worst) {
        worst.horizon = round_towards(worst.horizon / 2.0, 2, Towards::Below).max(least);
    }
    let warning = (worst.horizon < wanted).then(|| {
        let [wanted, taken] = [wanted, worst.horizon].map(|time| Time.show(time));
        format!(
            "the worst case needs {wanted} to run its course, which is too many events, so it \
             ends at {taken}; set the horizon to go further"
        )
    });
    let chosen_member = MemberId::new(chosen, member - offset);
    let others = worst
        .shown()
        .into_iter()
        .filter(|&other| other != chosen_member);
    worst.output.flows = Some([chosen_member].into_iter().chain(others).collect());
    worst.worst_case = Some(chosen);
    ensure_advances(&worst)?;
    Ok((worst, warning))
}

/// Roughly how much work a run is, in events. Each member counts as some, and so do many buckets.
pub(crate) fn work(worst: &Scenario) -> f64 {
    let buckets = |flow: &Flow| {
        flow.given_envelope()
            .map_or(0, |envelope| envelope.pieces().len()) as f64
    };
    let all_buckets: f64 = worst.flows.iter().map(buckets).sum();
    worst.events() * (1.0 + all_buckets / 64.0)
        + 10.0
            * worst
                .flows
                .iter()
                .map(|flow| flow.count as f64 * flow.own_links().len() as f64)
                .sum::<f64>()
}

pub(crate) fn is_affordable(worst: &Scenario) -> bool {
    work(worst) <= BUDGET
}

fn ensure_advances(worst: &Scenario) -> Result<()> {
    let mend = "its packets would be closer than the clock can tell; shorten the horizon, or raise \
         packet_size";
    if worst.breakpoints() > crate::limits::BREAKPOINTS {
        Err(Error::new(mend))
    } else {
        Ok(())
    }
}

/// A round horizon by which these `flows` have reached their bounds, if that takes any time. A flow
/// without bounds gets to the last corner of its curve that is not far beyond the config's
/// `horizon`.
pub(crate) fn time_to_reach_bounds(
    worst: &Scenario,
    analysis: &NetworkAnalysis,
    flows: &[usize],
    horizon: Option<f64>,
) -> Option<f64> {
    let largest = worst
        .flows
        .iter()
        .filter_map(Flow::worst_packet)
        .fold(0.0, f64::max);
    let time = |&flow: &usize| {
        let link = analysis.link(worst.flows[flow].path[0]);
        let packet_time = if largest > 0.0 {
            link.link().time_to_serve(largest)
        } else {
            0.0
        };
        let (curve, bounds) = match worst.needs_witness() {
            true => (
                analysis.service_curve(flow, Guarantee::Leftover),
                analysis.bounds(flow, Guarantee::Leftover),
            ),
            false => (
                link.service_curve(flow, Guarantee::Leftover),
                link.bounds(flow, Guarantee::Leftover),
            ),
        };
        let near =
            |corner: &f64| horizon.is_none_or(|horizon| *corner <= LONGEST_STRETCH * horizon);
        let last_corner = curve
            .pieces()
            .iter()
            .map(|piece| piece.start)
            .rfind(near)
            .unwrap_or(0.0);
        let fullest = worst.flows[flow]
            .given_envelope()
            .and_then(|envelope| fullest(envelope, &curve));
        let start = worst.flows[flow].bound_start().unwrap_or(0.0);
        let timetable = start.max(analysis.timetable_span().unwrap_or(0.0) / 2.0);
        let parts = [
            fullest.unwrap_or(last_corner),
            bounds.delay,
            packet_time,
            timetable,
        ];
        parts
            .into_iter()
            .filter(|time| time.is_finite())
            .sum::<f64>()
    };
    flows
        .iter()
        .map(time)
        .reduce(f64::max)
        .filter(|&time| time > 0.0)
        .map(|time| round_towards(2.0 * time, 2, Towards::Above))
}

/// When a greedy flow's backlog stops growing.
fn fullest(envelope: &Envelope, curve: &ServiceCurve) -> Option<f64> {
    let turns = envelope.pieces().iter().filter_map(|bucket| {
        let service = curve.pieces();
        let fast = service
            .get(service.partition_point(|piece| piece.slope < bucket.slope * (1.0 - 1e-9)))?;
        Some(fast.start.max(bucket.start))
    });
    turns.reduce(f64::min)
}
