//! The curves and bounds of one replication. Only fitted curves and measured packet sizes differ
//! between replications.

use fluidgps_engine::{
    Analysis, Bounds, Checks, Envelope, Group, Guarantee, PacketCorrection, Process, Server, ServiceCurve,
};
use fluidgps_traffic::StreamKey;
use fluidgps_traffic::fit::Fit;

use crate::error::Result;
use crate::scenario::{Curve, Flow, Member, Scenario};

const FITTED_PIECES: usize = 16;

pub(super) struct Theory {
    pub(super) checks: Checks,
    /// For each declared flow: its first group, and whether each member has a group of its own.
    groups: Vec<(usize, bool)>,
    /// The largest packet of each declared flow, under a packet scheduler.
    largest_packets: Vec<f64>,
    correction: Option<PacketCorrection>,
}

impl Theory {
    /// Without `sees_packets`, sizes that have no limit leave no bound. With it, the largest that the
    /// replication draws takes the limit's place.
    pub(super) fn new(scenario: &Scenario, server: &Server, replication: u64, sees_packets: bool) -> Result<Self> {
        let (mut groups, mut claims, mut of_flow) = (Vec::new(), Vec::new(), Vec::new());
        for flow in &scenario.flows {
            let apart = flow.is_fitted() && flow.count > 0;
            of_flow.push((groups.len(), apart));
            if apart {
                for member in 0..flow.count {
                    let envelope = Some(fitted_envelope(scenario, flow, member, replication)?);
                    groups.push(Group { share: flow.share, count: 1, envelope });
                }
            } else {
                groups.push(group(flow));
            }
            claims.resize(groups.len(), flow.claim.clone());
        }
        let largest = |flow: &Flow| match flow.largest_packet() {
            _ if flow.count == 0 => 0.0,
            f64::INFINITY if sees_packets => largest_drawn(scenario, flow, replication),
            largest => largest,
        };
        let in_packets = scenario.link.scheduler.is_some();
        let largest_packets: Vec<f64> = scenario.flows.iter().filter(|_| in_packets).map(largest).collect();
        let link = link_curve(scenario, replication)?;
        let correction =
            largest_packets.iter().copied().reduce(f64::max).map(|size| PacketCorrection::new(&link, size));
        let analysis = Analysis::new(link, &scenario.class_shares(), groups)?;
        let checks = Checks::new(server, analysis, &claims, correction);
        Ok(Self { checks, groups: of_flow, largest_packets, correction })
    }

    /// Whether replications of `scenario` each need their own.
    pub(super) fn varies(scenario: &Scenario) -> bool {
        let unlimited = || scenario.flows.iter().any(|flow| flow.largest_packet().is_infinite());
        scenario.fits_a_curve() || (scenario.link.scheduler.is_some() && unlimited())
    }

    pub(super) fn analysis(&self) -> &Analysis {
        self.checks.analysis()
    }

    pub(super) fn group(&self, (flow, member): Member) -> usize {
        let (first, apart) = self.groups[flow];
        first + if apart { member } else { 0 }
    }

    pub(super) fn bounds(&self, member: Member, guarantee: Guarantee) -> Bounds {
        match guarantee {
            Guarantee::Leftover => self.checks.bounds(self.group(member)),
            _ => bounds(self.analysis(), self.correction, self.group(member), guarantee),
        }
    }

    pub(super) fn service_curve(&self, member: Member, guarantee: Guarantee) -> ServiceCurve {
        let fluid = self.analysis().service_curve(self.group(member), guarantee);
        self.correction.map_or(fluid.clone(), |packets| packets.service_curve(&fluid, self.largest_packets[member.0]))
    }

    pub(super) fn envelope(&self, member: Member) -> Option<&Envelope> {
        self.analysis().groups()[self.group(member)].envelope.as_ref()
    }

    pub(super) fn output_envelope(&self, member: Member) -> Option<Envelope> {
        let fluid = self.analysis().output_envelope(self.group(member))?;
        let envelope = self.correction.map_or(fluid.clone(), |packets| packets.output_envelope(&fluid));
        envelope.at(0.0).is_finite().then_some(envelope)
    }
}

/// A flow's members, with the envelope that the config gives.
pub(crate) fn group(flow: &Flow) -> Group {
    Group { share: flow.share, count: flow.count, envelope: flow.given_envelope().cloned() }
}

pub(crate) fn bounds(
    analysis: &Analysis,
    packets: Option<PacketCorrection>,
    group: usize,
    guarantee: Guarantee,
) -> Bounds {
    let fluid = analysis.bounds(group, guarantee);
    packets.map_or(fluid, |packets| packets.bounds(fluid))
}

pub(super) fn link_curve(scenario: &Scenario, replication: u64) -> Result<ServiceCurve> {
    let path = || scenario.link.capacity.stream(StreamKey::link().of(scenario.seed, replication));
    Ok(match &scenario.link.curve {
        Curve::Given(curve) => curve.clone(),
        Curve::Fitted => Fit::new(scenario.horizon, FITTED_PIECES).service_curve(path)?,
    })
}

pub(super) fn fitted_envelope(scenario: &Scenario, flow: &Flow, member: usize, replication: u64) -> Result<Envelope> {
    let seed = StreamKey::new(&flow.member_name(member)).of(scenario.seed, replication);
    Ok(Fit::new(scenario.horizon, FITTED_PIECES).envelope(|| flow.source.stream(seed))?)
}

fn largest_drawn(scenario: &Scenario, flow: &Flow, replication: u64) -> f64 {
    let seeds = (0..flow.count).map(|member| StreamKey::new(&flow.member_name(member)).of(scenario.seed, replication));
    let largest = |seed| flow.source.stream(seed).until(scenario.horizon).map(|point| point.jump).fold(0.0, f64::max);
    seeds.map(largest).fold(0.0, f64::max)
}
