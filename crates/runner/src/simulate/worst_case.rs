//! The worst case of a scenario (Lemma 6): the link is lazy, and every flow is greedy or, without an
//! envelope, saturated. It attains the leftover curves and their bounds.

use fluidgps_engine::{Analysis, Envelope, Guarantee, Observer, ServiceCurve, Stretch};
use fluidgps_traffic::Model;

use super::point::Point;
use super::theory::{self, fitted_envelope, link_curve};
use crate::error::{Error, Result};
use crate::scenario::{Curve, Flow, Member, Scenario, heaviest_source};
use crate::units::Dimension::Time;
use crate::units::round_towards;

/// A horizon that fluidgps chooses itself asks for no more work than this many events: a few seconds.
const BUDGET: f64 = 1e7;
/// For a flow without bounds, the horizon grows to at most this many times the config's.
const LONGEST_STRETCH: f64 = 1000.0;

/// The worst case, with the curves that replication 0 fits. Its horizon is still the scenario's.
///
/// Members with fitted envelopes differ, so each becomes a flow of its own.
pub(crate) fn of_all(scenario: &Scenario) -> Result<Scenario> {
    let mut flows = Vec::new();
    for flow in &scenario.flows {
        if !flow.is_fitted() {
            flows.push(heaviest(scenario, flow.clone())?);
            continue;
        }
        for member in 0..flow.count {
            let envelope = fitted_envelope(scenario, flow, member, 0)?;
            flows.push(heaviest(
                scenario,
                Flow {
                    name: flow.member_name(member),
                    count: 1,
                    numbered: false,
                    packet_size: Some(flow.largest_packet().min(envelope.at(0.0))),
                    envelope: Some(Curve::Given(envelope)),
                    ..flow.clone()
                },
            )?);
        }
    }
    let mut worst = Scenario { replications: 1, flows, subset: Vec::new(), ..scenario.clone() };
    set_link(&mut worst, link_curve(scenario, 0)?);
    (worst.output.flows, worst.statistics.warmup) = (None, 0.0);
    Ok(worst)
}

pub(crate) fn set_link(worst: &mut Scenario, curve: ServiceCurve) {
    (worst.link.capacity, worst.link.curve) = (Model::lazy(&curve), Curve::Given(curve));
}

fn heaviest(scenario: &Scenario, flow: Flow) -> Result<Flow> {
    if flow.is_silent() {
        return Ok(Flow { source: Model::packets(&[])?, packet_size: None, ..flow });
    }
    let packet_size = scenario.link.scheduler.map(|_| flow.largest_packet());
    let refuse =
        |reason: &dyn std::fmt::Display| Error::new(format!("flow.{}: {reason}; set its packet_size", flow.name));
    if packet_size.is_some_and(|size| !size.is_normal()) {
        return Err(refuse(&"a worst case under wfq or wf2q needs the flow's largest packet"));
    }
    let source = heaviest_source(flow.given_envelope(), packet_size).map_err(|invalid| refuse(&invalid))?;
    Ok(Flow { source, packet_size, ..flow })
}

/// The worst case, long enough for `member` to reach its bounds, and no shorter than `horizon`.
/// If that would take too long it is shorter, and comes with a warning.
pub(crate) fn of_member(
    scenario: &Scenario,
    (flow, member): Member,
    horizon: Option<f64>,
) -> Result<(Scenario, Option<String>)> {
    let mut worst = of_all(scenario)?;
    let spread = |flow: &Flow| if flow.is_fitted() { flow.count } else { 1 };
    let offset = if scenario.flows[flow].is_fitted() { member } else { 0 };
    let chosen = scenario.flows[..flow].iter().map(spread).sum::<usize>() + offset;
    let needed = time_to_reach_bounds(&worst, &[chosen], horizon)?;
    worst.horizon = needed.into_iter().chain(horizon).reduce(f64::max).unwrap_or(1.0);
    let (wanted, least) = (worst.horizon, horizon.unwrap_or(1e-15 * worst.horizon));
    // Fluid is as much work at any horizon, but packets are not.
    while worst.link.scheduler.is_some() && worst.horizon > least && !is_affordable(&worst) {
        worst.horizon = round_towards(worst.horizon / 2.0, 2, false).max(least);
    }
    let warning = (worst.horizon < wanted).then(|| {
        let [wanted, taken] = [wanted, worst.horizon].map(|time| Time.show(time));
        format!(
            "the worst case needs {wanted} to run its course, which is too many events, so it ends at {taken}; \
             set the horizon to go further"
        )
    });
    let chosen_member = (chosen, member - offset);
    let others = worst.shown(false).into_iter().filter(|&other| other != chosen_member);
    worst.output.flows = Some([chosen_member].into_iter().chain(others).collect());
    worst.worst_case = Some(chosen);
    ensure_advances(&worst)?;
    Ok((worst, warning))
}

/// Roughly how much work a run is, in events. Each member counts as some, and so do many buckets.
pub(crate) fn work(worst: &Scenario) -> f64 {
    let buckets = |flow: &Flow| flow.given_envelope().map_or(0, |envelope| envelope.pieces().len()) as f64;
    let all_buckets: f64 = worst.flows.iter().map(buckets).sum();
    worst.events() * (1.0 + all_buckets / 64.0) + 10.0 * worst.member_count() as f64
}

pub(crate) fn is_affordable(worst: &Scenario) -> bool {
    work(worst) <= BUDGET
}

fn ensure_advances(worst: &Scenario) -> Result<()> {
    let mend = "its packets would be closer than the clock can tell; shorten the horizon, or raise packet_size";
    if worst.breakpoints() > crate::config::limits::BREAKPOINTS { Err(Error::new(mend)) } else { Ok(()) }
}

pub(crate) fn analysis(worst: &Scenario) -> Result<Analysis> {
    Ok(Analysis::new(link_curve(worst, 0)?, &worst.class_shares(), worst.flows.iter().map(theory::group).collect())?)
}

/// A round horizon by which these `flows` have reached their bounds, if that takes any time. A flow
/// without bounds gets to the last corner of its curve that is not far beyond the config's `horizon`.
pub(crate) fn time_to_reach_bounds(worst: &Scenario, flows: &[usize], horizon: Option<f64>) -> Result<Option<f64>> {
    let analysis = analysis(worst)?;
    let largest = worst.flows.iter().filter_map(|flow| flow.packet_size).fold(0.0, f64::max);
    let packet_time = if largest > 0.0 { analysis.link().time_to_serve(largest) } else { 0.0 };
    let time = |&flow: &usize| {
        let curve = analysis.service_curve(flow, Guarantee::Leftover);
        let near = |corner: &f64| horizon.is_none_or(|horizon| *corner <= LONGEST_STRETCH * horizon);
        let last_corner = curve.pieces().iter().map(|piece| piece.start).rfind(near).unwrap_or(0.0);
        let fullest = worst.flows[flow].given_envelope().and_then(|envelope| fullest(envelope, &curve));
        let parts = [fullest.unwrap_or(last_corner), analysis.bounds(flow, Guarantee::Leftover).delay, packet_time];
        parts.into_iter().filter(|time| time.is_finite()).sum::<f64>()
    };
    Ok(flows
        .iter()
        .map(time)
        .reduce(f64::max)
        .filter(|&time| time > 0.0)
        .map(|time| round_towards(2.0 * time, 2, true)))
}

/// When a greedy flow's backlog stops growing.
fn fullest(envelope: &Envelope, curve: &ServiceCurve) -> Option<f64> {
    let turns = envelope.pieces().iter().filter_map(|bucket| {
        let service = curve.pieces();
        let fast = service.get(service.partition_point(|piece| piece.slope < bucket.slope * (1.0 - 1e-9)))?;
        Some(fast.start.max(bucket.start))
    });
    turns.reduce(f64::min)
}

/// How far the departures of a saturated member of `flow` get from its leftover curve.
pub(super) fn curve_gap(point: &Point, flow: usize) -> f64 {
    let curve = point.theory.service_curve((flow, 0), Guarantee::Leftover);
    let mut gap = CurveGap { flow: point.number((flow, 0)), curve, greatest: 0.0 };
    point.simulate_with(Some((gap.flow, &Model::saturated())), 0, &mut gap);
    gap.greatest
}

struct CurveGap {
    flow: usize,
    curve: ServiceCurve,
    greatest: f64,
}

impl Observer for CurveGap {
    fn stretch(&mut self, flow: usize, stretch: &Stretch) {
        if flow != self.flow {
            return;
        }
        let pieces = self.curve.pieces();
        for (from, to) in stretch.samples().zip(stretch.samples().skip(1)) {
            let within = pieces[pieces.partition_point(|piece| piece.start <= from.time)..].iter();
            let corners = within.map(|piece| piece.start).take_while(|&time| time < to.time);
            let rate = (to.departed - from.departed) / (to.time - from.time);
            let path =
                corners.map(|time| (time, from.departed + rate * (time - from.time))).chain([(to.time, to.departed)]);
            self.greatest =
                path.map(|(time, departed)| (departed - self.curve.at(time)).abs()).fold(self.greatest, f64::max);
        }
    }
}
