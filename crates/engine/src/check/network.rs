//! The checks of a network: those of each link, and the bounds and claims from end to end.

use super::checker::{Checker, check_bounds};
use super::convolution::Claims;
use super::findings::{Findings, FlowFindings};
use super::link::{Checks, PlaceOnPath};
use super::virtual_queue::CurveLines;
use crate::analysis::group::Guarantee;
use crate::analysis::network::NetworkAnalysis;
use crate::curve::envelope::Envelope;
use crate::curve::service::ServiceCurve;
use crate::network::server::{NetworkOutcome, NetworkServer};
use crate::path::breach::Breach;
use crate::path::observer::Observer;
use crate::util::tolerance;

/// Behind a faster link, a link is excused at most this many times its own rounding.
const SLOWER_LINK_ROUNDING: f64 = 1000.0;

/// What the checks found in one run of a network.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NetworkFindings {
    /// Of each link alone.
    pub links: Vec<Findings>,
    /// For each flow from end to end: its `claim`, `backlog` and `delay`. The rest is found at its
    /// links.
    pub ends: Vec<FlowFindings>,
}

impl NetworkFindings {
    /// Whether the assumptions held at every link. If not, nothing was promised.
    pub fn assumptions_hold(&self) -> bool {
        self.links.iter().all(Findings::assumptions_hold)
    }
}

/// The checks of one network, for any number of runs. As with [`Checks`], a run is first watched by
/// [`Self::quick`], and repeated under [`Self::exact`] if that cannot tell.
pub struct NetworkChecks {
    analysis: NetworkAnalysis,
    links: Vec<Checks>,
    /// For each route, or for none.
    claims: Vec<Option<ServiceCurve>>,
}

impl NetworkChecks {
    /// Checks for runs of `server`. `claims` has a service curve of the user's own for any of the
    /// routes: a strict one on a [single link](crate::Network::is_single_link), and otherwise one
    /// with D ≥ A ⊗ S from end to end.
    ///
    /// # Panics
    /// If the server and the analysis are of different networks.
    pub fn new(
        server: &NetworkServer,
        analysis: NetworkAnalysis,
        claims: &[Option<ServiceCurve>],
    ) -> Self {
        let network = server.network();
        assert!(
            network == analysis.network(),
            "the server and the analysis must be of the same network"
        );

        let at_link = if network.is_single_link() {
            claims
        } else {
            &[]
        };
        let rate = |link: usize| analysis.link(link).link().long_run_rate();
        let link = |index: usize| {
            // 1. The link's own checks, with each group's place on its path.
            let crossings = network.crossings(index);
            let own = analysis.shared_link(index);
            let passage = |group: usize| {
                let (route, place) = crossings[group];
                PlaceOnPath {
                    from_link: place > 0,
                    to_link: place + 1 < network.routes()[route].hops.len(),
                    declared_size: analysis.declared_size(route).filter(|_| place == 0),
                }
            };
            let mut checks = Checks::of_link(server.server(index), own, at_link, None, passage);

            // 2. The times of arrivals were rounded at the links before, at those links' rates.
            //    That moves bits in time, and so cannot excuse more than this link could serve
            //    meanwhile.
            let before = crossings
                .iter()
                .flat_map(|&(route, place)| &network.routes()[route].hops[..place]);
            checks.fastest_rate = before.map(|hop| rate(hop.link)).fold(rate(index), f64::max);
            checks.rounding_rate = checks.fastest_rate.min(SLOWER_LINK_ROUNDING * rate(index));

            // 3. The bounds downstream rest on its line rate, so that is checked too.
            let line_rate = network.links()[index]
                .line_rate
                .map(|rate| Envelope::from_lines([(0.0, rate)]));
            checks.line_rate =
                line_rate.map(|line| CurveLines::at_most(&line, tolerance::ASSUMPTION));

            // 4. Counting frames rests on the sources' promises, and lowers what is checked here.
            for (curves, &(route, place)) in checks.groups.iter_mut().zip(crossings) {
                curves.frames = analysis.frame_promise(route).filter(|_| place == 0);
                curves.bounds = analysis.hop_bounds(route, place, Guarantee::Leftover);
                let queue = analysis.buffered_at(route, place);
                let lossless = queue.filter(|queue| queue.is_lossless());
                curves.lossless_buffer = lossless.map(|queue| queue.bounds.backlog);
                if let Some(source) = network.regulator(route, place) {
                    curves.allow_for_regulator(source, analysis.regulator_delay(route, place));
                }
            }
            checks.credit_limits = analysis.credit_limits(index);
            checks
        };

        Self {
            links: (0..network.links().len()).map(link).collect(),
            claims: claims.to_vec(),
            analysis,
        }
    }

    /// The same, but under fluid GPS a quick checker does not follow a flow's departures for its
    /// output envelope, where that is proven from its own envelope and its curve. It is then much
    /// quicker among many classes. The `output` of a flow that breaks its envelope goes unreported.
    #[must_use]
    pub fn proving_outputs(mut self) -> Self {
        self.links.iter_mut().for_each(Checks::prove_outputs);
        self
    }

    /// The analysis that runs are held to.
    pub fn analysis(&self) -> &NetworkAnalysis {
        &self.analysis
    }

    /// The checks of one `link`. Those of a single link are all that there is to check.
    ///
    /// # Panics
    /// If there is no such link.
    pub fn link(&self, link: usize) -> &Checks {
        &self.links[link]
    }

    pub(super) fn claim(&self, route: usize) -> Option<&ServiceCurve> {
        self.claims.get(route)?.as_ref()
    }

    /// A checker that is cheap, but may be unable to tell.
    pub fn quick(&self) -> NetworkChecker<'_> {
        self.checker(Checks::quick)
    }

    /// A checker that always tells.
    pub fn exact(&self) -> NetworkChecker<'_> {
        self.checker(Checks::exact)
    }

    fn checker<'a>(&'a self, of_link: fn(&'a Checks) -> Checker<'a>) -> NetworkChecker<'a> {
        let routes = self.analysis.network().routes().iter().enumerate();
        let claims =
            routes.flat_map(|(index, route)| std::iter::repeat_n(self.claim(index), route.count));
        let is_single = self.analysis.network().is_single_link();
        let has_claims = !is_single && self.claims.iter().any(Option::is_some);
        let claims = has_claims.then(|| Claims::new(claims));
        NetworkChecker {
            checks: self,
            links: self.links.iter().map(of_link).collect(),
            claims,
        }
    }
}

/// Checks one run of a network.
#[derive(Clone)]
pub struct NetworkChecker<'a> {
    checks: &'a NetworkChecks,
    links: Vec<Checker<'a>>,
    claims: Option<Claims>,
}

impl<'a> NetworkChecker<'a> {
    pub(crate) fn parts(&mut self) -> (&mut [Checker<'a>], Option<&mut dyn Observer>) {
        (
            &mut self.links,
            self.claims
                .as_mut()
                .map(|claims| claims as &mut dyn Observer),
        )
    }

    /// What the run with this `outcome` showed; `None` if a [`NetworkChecks::quick`] checker cannot
    /// tell.
    pub fn finish(mut self, outcome: &NetworkOutcome) -> Option<NetworkFindings> {
        // 1. Each link's findings, without what the rounding at earlier links explains.
        let links = self
            .links
            .iter_mut()
            .zip(&outcome.links)
            .map(|(checker, outcome)| checker.conclude(outcome));
        let mut links = links.collect::<Option<Vec<_>>>()?;
        let analysis = &self.checks.analysis;
        let mut ends = Vec::new();
        for (link, findings) in links.iter_mut().enumerate() {
            self.drop_inherited_rounding(link, findings);
        }

        // 2. From end to end, each flow is held to its route's bounds. The rounding of any link on
        //    the path may explain an excess.
        for (index, route) in analysis
            .network()
            .routes()
            .iter()
            .enumerate()
            .filter(|(_, route)| route.count > 0)
        {
            let groups = route.hops.iter().enumerate().map(|(place, hop)| {
                &self.checks.links[hop.link].groups[analysis.group(index, place)]
            });
            let least_rate = groups
                .map(|group| group.least_rate)
                .fold(f64::INFINITY, f64::min);
            let least_rate = least_rate.min(analysis.rate_in_fluid_fifo(index));
            let slowest = route.hops.iter().map(|hop| self.rate(hop.link));
            let slowest = slowest.fold(f64::INFINITY, f64::min);
            let explained = |bits, time| {
                let mut hops = route.hops.iter();
                hops.any(|hop| self.explains_at(hop.link, slowest, bits, time))
            };

            // The propagation after each link rounds times once more.
            let bounds = analysis.bounds(index, Guarantee::Leftover);
            let roundings = 2.0 * route.hops.len() as f64;
            for flow in ends.len()..ends.len() + route.count {
                let (backlog, delay) = check_bounds(
                    &outcome.ends.flows[flow],
                    bounds,
                    least_rate,
                    roundings,
                    explained,
                );
                let claim = self.claims.as_ref().and_then(|claims| claims.breach(flow));
                ends.push(FlowFindings {
                    claim,
                    backlog,
                    delay,
                    ..FlowFindings::default()
                });
            }
        }

        Some(NetworkFindings { links, ends })
    }

    fn rate(&self, link: usize) -> f64 {
        self.checks.analysis.link(link).link().long_run_rate()
    }

    /// Whether the rounding of a `link` can account for so many `bits` at a link of this `rate`.
    /// A far faster link rounds away more bits, but they take no longer than its clock's tick.
    fn explains_at(&self, link: usize, rate: f64, bits: f64, time: f64) -> bool {
        let scale = (self.rate(link) / (SLOWER_LINK_ROUNDING * rate)).max(1.0);
        self.links[link].explains(bits * scale, time)
    }

    /// The rounding of a busy period at an earlier link moves the arrivals at this `link`, and with
    /// them all that follows. It can move both ends of an interval.
    fn drop_inherited_rounding(&self, link: usize, findings: &mut Findings) {
        let network = self.checks.analysis.network();
        let checks = &self.checks.links[link];
        let earlier = || {
            network
                .crossings(link)
                .iter()
                .flat_map(|&(route, place)| &network.routes()[route].hops[..place])
        };
        let drop = |breach: &mut Option<Breach>, bits_each: f64, rate: f64| {
            breach.take_if(|found| {
                let bits = 0.5 * bits_each * found.amount;
                earlier().any(|hop| self.explains_at(hop.link, rate, bits, found.end))
            });
        };
        let rate = self.rate(link);
        for (flow, &group) in findings.flows.iter_mut().zip(&checks.group_of) {
            drop(&mut flow.entering, 1.0, f64::INFINITY);
            for breach in [
                &mut flow.service,
                &mut flow.output,
                &mut flow.backlog,
                &mut flow.loss,
            ] {
                drop(breach, 1.0, rate);
            }
            drop(
                &mut flow.delay,
                checks.groups[group as usize].least_rate,
                rate,
            );
        }
    }
}
