//! The worst case of a scenario (Lemma 6): the link is lazy, and every flow is greedy or, without an
//! envelope, saturated. It attains the leftover curves and their bounds.

use fluidgps_engine::{Analysis, Envelope, Guarantee, Observer, ServiceCurve, Stretch};
use fluidgps_traffic::Model;

use super::point::Point;
use super::theory::{self, fitted_envelope, link_curve};
use crate::error::{Error, Result};
use crate::scenario::{Curve, Flow, Member, Scenario, heaviest_source};
use crate::units::round_towards;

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
            if scenario.link.scheduler.is_some() && envelope.at(0.0) == 0.0 {
                return Err(Error::new(format!(
                    "flow.{}: sends no packet in replication 0, so its fitted envelope has no worst case; \
                     lengthen the horizon, or give the envelope in numbers",
                    flow.member_name(member)
                )));
            }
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
pub(crate) fn of_member(scenario: &Scenario, (flow, member): Member, horizon: Option<f64>) -> Result<Scenario> {
    let mut worst = of_all(scenario)?;
    let spread = |flow: &Flow| if flow.is_fitted() { flow.count } else { 1 };
    let offset = if scenario.flows[flow].is_fitted() { member } else { 0 };
    let chosen = scenario.flows[..flow].iter().map(spread).sum::<usize>() + offset;
    worst.horizon = time_to_reach_bounds(&worst, &[chosen])?.into_iter().chain(horizon).reduce(f64::max).unwrap_or(1.0);
    let chosen_member = (chosen, member - offset);
    let others = worst.shown(false).into_iter().filter(|&other| other != chosen_member);
    worst.output.flows = Some([chosen_member].into_iter().chain(others).collect());
    worst.worst_case = Some(chosen);
    ensure_advances(&worst)?;
    Ok(worst)
}

fn ensure_advances(worst: &Scenario) -> Result<()> {
    let mend = "its packets would be closer than the clock can tell; raise packet_size";
    if worst.breakpoints() > crate::config::limits::BREAKPOINTS { Err(Error::new(mend)) } else { Ok(()) }
}

pub(crate) fn analysis(worst: &Scenario) -> Result<Analysis> {
    Ok(Analysis::new(link_curve(worst, 0)?, &worst.class_shares(), worst.flows.iter().map(theory::group).collect())?)
}

/// A round horizon by which these `flows` have reached their bounds, if that takes any time.
pub(crate) fn time_to_reach_bounds(worst: &Scenario, flows: &[usize]) -> Result<Option<f64>> {
    let analysis = analysis(worst)?;
    let largest = worst.flows.iter().filter_map(|flow| flow.packet_size).fold(0.0, f64::max);
    let packet_time = if largest > 0.0 { analysis.link().time_to_serve(largest) } else { 0.0 };
    let time = |&flow: &usize| {
        let curve = analysis.service_curve(flow, Guarantee::Leftover);
        let last_corner = curve.pieces().last().map_or(0.0, |piece| piece.start);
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
