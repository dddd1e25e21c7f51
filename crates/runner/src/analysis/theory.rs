//! The curves and bounds of one replication. Only fitted curves and measured packet sizes differ
//! between replications.

use fluidgps_engine::{
    Envelope, Guarantee, Network, NetworkAnalysis, NetworkChecks, NetworkServer, Process,
    ServiceCurve, Traffic,
};
use fluidgps_traffic::StreamKey;
use fluidgps_traffic::fit::Fit;

use super::network::Routes;
use super::strain::{MET, strain};
use super::threads::share_out;
use super::tight::tighten;
use crate::cancel::{Cancel, Step};
use crate::error::Result;
use crate::scenario::{Curve, Flow, LinkConfig, Scenario};

pub(crate) const FITTED_PIECES: usize = 16;

/// From so many routes on, a network's bounds are worth the start of threads.
const MANY_ROUTES: usize = 200;
/// A thread takes so many at a time, so that the threads seldom want the same link.
const ROUTES_IN_JOB: usize = 32;

pub(crate) struct Theory {
    state: TheoryState,
    /// The routes that `tight` has left as they were.
    pub(crate) not_tightened: usize,
}

enum TheoryState {
    Unchecked(NetworkAnalysis),
    Checked(NetworkChecks),
}

/// What the analysis takes beside the network: each link's curve, and each route's traffic.
pub(crate) struct Assumptions {
    pub(crate) curves: Vec<ServiceCurve>,
    pub(crate) traffic: Vec<Traffic>,
}

impl Assumptions {
    /// Without `sees_packets`, sizes that have no limit leave no bound. With it, the largest that
    /// the replication draws takes the limit's place.
    pub(crate) fn new(
        scenario: &Scenario,
        routes: &Routes,
        replication: u64,
        sees_packets: bool,
        cancel: &Cancel,
    ) -> Result<Self> {
        let mut traffic = Vec::new();
        for (index, flow) in scenario.flows.iter().enumerate() {
            // The engine gives a copy the traffic of its sender.
            if flow.copy.is_some() {
                traffic.extend(routes.of_flow(index).map(|_| Traffic::new(None, 0.0)));
                continue;
            }
            let largest = match flow.largest_packet() {
                f64::INFINITY if sees_packets && flow.needs_packets => {
                    largest_drawn(scenario, flow, replication, cancel)?
                }
                largest => largest,
            };
            for member in 0..routes.of_flow(index).len() {
                let fitted = (flow.is_fitted() && flow.count > 0)
                    .then(|| fitted_envelope(scenario, flow, member, replication, cancel));
                let mut own = flow.traffic(
                    fitted.transpose()?.or(flow.given_envelope().cloned()),
                    largest,
                );
                own.is_size_declared = flow.may_pass_max_packet();
                traffic.push(own);
            }
        }
        let curves = scenario
            .links
            .iter()
            .map(|link| link_curve(scenario, link, replication, cancel))
            .collect::<Result<_>>()?;
        Ok(Self { curves, traffic })
    }
}

/// The routes in such an order that each finds most of its links still in the cache.
fn by_path(network: &Network) -> Vec<usize> {
    let path = |route: usize| {
        // The first link is mostly a station's own.
        let later = network.routes()[route].hops.iter().skip(1);
        Vec::from_iter(later.map(|hop| hop.link))
    };
    let mut order = Vec::from_iter(0..network.routes().len());
    order.sort_by_cached_key(|&route| path(route));
    order
}

impl Theory {
    /// The other arguments are those of [`Assumptions::new`].
    pub(crate) fn new(
        scenario: &Scenario,
        network: Network,
        routes: &Routes,
        replication: u64,
        sees_packets: bool,
        cancel: &Cancel,
    ) -> Result<Self> {
        let Assumptions { curves, traffic } =
            Assumptions::new(scenario, routes, replication, sees_packets, cancel)?;
        let mut analysis = NetworkAnalysis::new(network, curves, traffic)?;

        // The analysis keeps each bound, so they are all asked for here, on every thread.
        let bounds = |route| analysis.bounds(route, Guarantee::Leftover);
        let count = analysis.network().routes().len();
        if count >= MANY_ROUTES && scenario.links.len() > 1 && !Self::varies(scenario) {
            let order = by_path(analysis.network());
            let jobs = Vec::from_iter(order.chunks(ROUTES_IN_JOB));
            let work = |job: usize| jobs[job].iter().for_each(|&route| _ = bounds(route));
            share_out(jobs.len(), Step::Analysing, cancel, work);
            cancel.check()?;
        }

        let mut not_tightened = 0;
        if scenario.tight {
            let mut is_wanted = vec![!scenario.tightens_only_open; count];
            for (index, flow) in scenario.flows.iter().enumerate() {
                for route in routes.of_flow(index) {
                    let is_open = || strain(flow, &analysis, route, bounds(route)) > MET;
                    is_wanted[route] = is_wanted[route] || is_open();
                }
            }
            not_tightened = tighten(&mut analysis, |route| is_wanted[route], cancel)?;
        }
        Ok(Self {
            state: TheoryState::Unchecked(analysis),
            not_tightened,
        })
    }

    /// The same with the checks for runs of `server`.
    pub(crate) fn checked(
        self,
        scenario: &Scenario,
        routes: &Routes,
        server: &NetworkServer,
    ) -> Self {
        let TheoryState::Unchecked(analysis) = self.state else {
            return self;
        };
        let claims = scenario
            .flows
            .iter()
            .enumerate()
            .flat_map(|(index, flow)| routes.of_flow(index).map(|_| flow.claim.clone()));
        let checks = NetworkChecks::new(server, analysis, &claims.collect::<Vec<_>>());
        Self {
            state: TheoryState::Checked(checks.proving_outputs()),
            not_tightened: self.not_tightened,
        }
    }

    /// Whether replications of `scenario` each need their own.
    pub(crate) fn varies(scenario: &Scenario) -> bool {
        let is_unlimited = |flow: &Flow| flow.needs_packets && flow.largest_packet().is_infinite();
        scenario.fits_a_curve() || scenario.flows.iter().any(is_unlimited)
    }

    pub(crate) fn analysis(&self) -> &NetworkAnalysis {
        match &self.state {
            TheoryState::Unchecked(analysis) => analysis,
            TheoryState::Checked(checks) => checks.analysis(),
        }
    }

    pub(crate) fn checks(&self) -> Option<&NetworkChecks> {
        if let TheoryState::Checked(checks) = &self.state {
            Some(checks)
        } else {
            None
        }
    }
}

pub(super) fn link_curve(
    scenario: &Scenario,
    link: &LinkConfig,
    replication: u64,
    cancel: &Cancel,
) -> Result<ServiceCurve> {
    let path = || {
        cancel.cutting_off(
            link.capacity
                .stream(link.key.of(scenario.seed, replication)),
        )
    };
    let curve = match &link.curve {
        Curve::Given(curve) => Ok(curve.clone()),
        Curve::Fitted => Fit::new(scenario.horizon, FITTED_PIECES)
            .over_all_of(&link.capacity)
            .service_curve(path),
    };
    cancel.check().and(curve.map_err(Into::into))
}

pub(super) fn fitted_envelope(
    scenario: &Scenario,
    flow: &Flow,
    member: usize,
    replication: u64,
    cancel: &Cancel,
) -> Result<Envelope> {
    if let Some(measured) = &scenario.measured {
        return Ok(measured.fitted[&flow.member_name(member)].clone());
    }
    let seed = StreamKey::new(&flow.member_name(member)).of(scenario.seed, replication);
    let envelope = Fit::new(scenario.horizon, FITTED_PIECES)
        .over_all_of(&flow.source)
        .envelope(|| cancel.cutting_off(flow.source.stream(seed)));
    cancel.check().and(envelope.map_err(Into::into))
}

fn largest_drawn(
    scenario: &Scenario,
    flow: &Flow,
    replication: u64,
    cancel: &Cancel,
) -> Result<f64> {
    let seeds = (0..flow.count)
        .map(|member| StreamKey::new(&flow.member_name(member)).of(scenario.seed, replication));
    let points = seeds.flat_map(|seed| {
        cancel
            .cutting_off(flow.source.stream(seed))
            .until(scenario.horizon)
    });
    let largest = points.map(|point| point.jump).fold(0.0, f64::max);
    cancel.check().map(|()| largest)
}
