//! Bounds across a network. docs/theory/networks.md has the proofs.
//!
//! 1. At each link, its scheduler's curves follow from the envelopes that enter it.
//! 2. A flow leaves with its envelope deconvolved by its curve there, and within the line rate.
//! 3. From end to end, its curves are convolved, so that its burst is paid once.

use std::sync::{Arc, OnceLock};

use super::chain::Chain;
use super::group::{Guarantee, Traffic};
use super::link::{Analysis, CurveKind};
use super::passes::Passes;
use super::schedulers::fifo::BucketChoice;
use super::schedulers::wfq::PacketCorrection;
use crate::curve::bounds::Bounds;
use crate::curve::convex::Convex;
use crate::curve::envelope::Envelope;
use crate::curve::service::ServiceCurve;
use crate::network::description::Network;
use crate::util::error::Invalid;

/// One link's part in a delay bound from end to end.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Leg {
    /// Its part of the bound, with the propagation time after it. The parts add up to the bound.
    pub delay: f64,
    /// How long the worst case is held up there, likewise. The next link's worst case starts after
    /// that.
    pub duration: f64,
}

/// Which curve each link of a path contributes.
#[derive(Clone, Copy, PartialEq)]
enum Method {
    By(Guarantee),
    /// The leftover curves, but in a shared FIFO queue that of the other flows' last buckets.
    LastBuckets,
    /// The leftover curves, but a shared FIFO queue is its delay bound and no more.
    QueueDelays,
}

/// Which of a packet link's losses count at the end of a path.
#[derive(Clone, Copy, PartialEq)]
enum ChainPurpose {
    Curve,
    Delay,
    Backlog,
}

/// The curves and bounds of all flows of a network, at each link and from end to end.
///
/// Methods take the index of a route, speak of one of its flows, and panic if there is no such
/// route, link or place on the path. What they give for a route without flows has no meaning.
///
/// ```
/// use fluidgps_engine::{Envelope, Guarantee, Hop, LinkSpec, Network, NetworkAnalysis, RateLatency, Route, ServiceCurve, Share, TokenBucket, Traffic};
///
/// // A burst of 6 bits crosses two links of 2 bits a second. It waits 3 s, and only once.
/// let route = Route::new([0, 1].map(|link| Hop::new(link, Share::of_link(1.0))).into(), 1);
/// let network = Network::new(vec![LinkSpec::default(); 2], vec![route])?;
/// let curves = vec![ServiceCurve::new([RateLatency { rate: 2.0, latency: 0.0 }])?; 2];
/// let traffic = Traffic::new(Some(Envelope::new([TokenBucket { burst: 6.0, rate: 1.0 }])?), 0.0);
/// let analysis = NetworkAnalysis::new(network, curves, vec![traffic])?;
/// assert_eq!(analysis.bounds(0, Guarantee::Leftover).delay, 3.0);
/// # Ok::<(), fluidgps_engine::Invalid>(())
/// ```
pub struct NetworkAnalysis {
    network: Network,
    links: Vec<Arc<Analysis>>,
    diverging: Vec<usize>,
    traffic: Vec<Traffic>,
    /// By the leftover curves, since they are asked for again and again.
    bounds: Vec<OnceLock<Bounds>>,
}

impl NetworkAnalysis {
    /// Analyses `network`, with one strict service curve for each link and one `traffic` for each
    /// route. A [copy](crate::Route::copy_of) has that of its first route, whatever is given.
    ///
    /// # Errors
    /// If those numbers are wrong.
    pub fn new(
        network: Network,
        curves: Vec<ServiceCurve>,
        mut traffic: Vec<Traffic>,
    ) -> Result<Self, Invalid> {
        let specs = network.links();
        let routes = network.routes();
        Invalid::unless(
            curves.len() == specs.len() && traffic.len() == routes.len(),
            "each link needs a curve, and each route its traffic",
        )?;
        for (index, route) in routes.iter().enumerate() {
            if let Some(first) = route.copy_of {
                traffic[index] = traffic[first].clone();
            }
        }
        let (links, diverging) = Passes::new(&network, &curves, &traffic).run();
        Ok(Self {
            links: links.into_iter().map(Arc::new).collect(),
            bounds: vec![OnceLock::new(); routes.len()],
            traffic,
            network,
            diverging,
        })
    }

    /// The network, as it was given.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// The analysis of one `link`, before any packet correction. Its groups are the routes that
    /// cross it, with the envelopes that enter it.
    pub fn link(&self, link: usize) -> &Analysis {
        &self.links[link]
    }

    /// The links of cycles round which the bursts grow without end, so that no finite envelope
    /// could be proven.
    pub fn diverging_links(&self) -> &[usize] {
        &self.diverging
    }

    /// The group that a route is at the link in this `place` of its path.
    pub fn group(&self, route: usize, place: usize) -> usize {
        self.network.group(route, place)
    }

    /// The envelope of a route's source.
    pub fn envelope(&self, route: usize) -> Option<&Envelope> {
        let (link, group) = self.at(route, 0);
        link.envelope(group)
    }

    /// The bounds at the link in this `place` of the path alone, before its delay.
    pub fn hop_bounds(&self, route: usize, place: usize, guarantee: Guarantee) -> Bounds {
        let (link, group) = self.at(route, place);
        let fluid = link.bounds(group, guarantee);
        link.correction(group)
            .map_or(fluid, |packets| packets.bounds(fluid))
    }

    /// The same for the whole queue that the route waits in there. Only a FIFO queue holds more
    /// than one flow.
    pub fn queue_bounds(&self, route: usize, place: usize) -> Bounds {
        let (link, group) = self.at(route, place);
        let Some(queue) = link.shared_queue(group) else {
            return self.hop_bounds(route, place, Guarantee::Leftover);
        };
        link.correction(group)
            .map_or(queue.bounds, |packets| packets.bounds(queue.bounds))
    }

    /// The bounds from end to end. The backlog is all that is on its way, in flight too.
    pub fn bounds(&self, route: usize, guarantee: Guarantee) -> Bounds {
        match guarantee {
            _ if self.network.is_lone(route) => self.hop_bounds(route, 0, guarantee),
            Guarantee::Leftover => *self.bounds[route].get_or_init(|| self.least_bounds(route)),
            _ => self.bounds_of_chain(route, Method::By(guarantee)),
        }
    }

    /// A service curve from end to end, in the sense D ≥ A ⊗ S. [`Self::is_strict`] tells whether
    /// it promises more.
    pub fn service_curve(&self, route: usize, guarantee: Guarantee) -> ServiceCurve {
        if !self.network.is_lone(route) {
            return self
                .chain(route, Method::By(guarantee), ChainPurpose::Curve)
                .curve();
        }
        let (link, group) = self.at(route, 0);
        link.corrected(group, link.service_curve(group, guarantee))
    }

    /// Whether a route's leftover curve is strict: promised in every interval in which the flow is
    /// backlogged.
    pub fn is_strict(&self, route: usize) -> bool {
        let (link, group) = self.at(route, 0);
        let promise = if link.correction(group).is_some() {
            CurveKind::Strict
        } else {
            CurveKind::OfGps
        };
        self.network.is_lone(route) && link.promise(group) == promise
    }

    /// An envelope of what is delivered, if the backlog at the last link is bounded.
    pub fn output_envelope(&self, route: usize) -> Option<Envelope> {
        let (link, group) = self.at(route, self.hop_count(route) - 1);
        let fluid = link.output_envelope(group)?;
        Some(
            link.correction(group)
                .map(|packets| packets.output_envelope(&fluid))
                .unwrap_or(fluid),
        )
        .filter(|envelope| envelope.at(0.0).is_finite())
    }

    /// For each route, the least of the last slopes of its leftover curves.
    pub fn long_run_rates(&self) -> Vec<f64> {
        let at_links: Vec<_> = self
            .links
            .iter()
            .map(|link| link.long_run_rates())
            .collect();
        let mut rates = Vec::new();
        for (index, route) in self.network.routes().iter().enumerate() {
            let hops = route.hops.iter().enumerate();
            let own = hops.map(|(place, hop)| at_links[hop.link][self.group(index, place)]);
            rates.push(own.fold(f64::INFINITY, f64::min));
        }
        rates
    }

    /// Each link's part in the delay bound by the leftover curves; `None` if there is no bound.
    pub fn legs(&self, route: usize) -> Option<Vec<Leg>> {
        let envelope = self.envelope(route)?;
        let chains = self
            .methods(route)
            .map(|method| self.chain(route, method, ChainPurpose::Delay));
        let chains = chains.map(|mut chain| (chain.curve().deviations(envelope), chain));
        let ((bounds, arrival), mut chain) =
            chains.min_by(|a, b| a.0.0.delay.total_cmp(&b.0.0.delay))?;
        let by_link = self.delays_by_link(route);
        if by_link.clone().sum::<f64>() < bounds.delay * (1.0 - 1e-9) {
            return Some(
                by_link
                    .map(|delay| Leg {
                        delay,
                        duration: delay,
                    })
                    .collect(),
            );
        }
        // The slowest bit came at `arrival`. That time is taken off each link by its share of the
        // bits before it.
        let parts = bounds
            .delay
            .is_finite()
            .then(|| chain.parts(arrival + bounds.delay, self.hop_count(route)))?;
        let bits: f64 = parts.iter().map(|part| part.1).sum();
        let delay = |(duration, own): (f64, f64)| {
            if own > 0.0 {
                (duration - arrival * own / bits).max(0.0)
            } else {
                duration
            }
        };
        Some(
            parts
                .into_iter()
                .map(|part| Leg {
                    delay: delay(part),
                    duration: part.0,
                })
                .collect(),
        )
    }

    /// A fluid FIFO queue passes a flow on at the flow's own rate, however low that is. So bits
    /// that rounding has moved, there or before, take that long to make up. Infinite if a route
    /// meets no such queue.
    pub(crate) fn rate_in_fluid_fifo(&self, route: usize) -> f64 {
        let mut hops = (0..self.hop_count(route)).map(|place| self.at(route, place));
        let is_queued = hops.any(|(link, group)| {
            link.shared_queue(group).is_some() && link.correction(group).is_none()
        });
        let rate = self.envelope(route).map(Envelope::long_run_rate);
        rate.filter(|&rate| is_queued && rate > 0.0)
            .unwrap_or(f64::INFINITY)
    }

    /// The size that a route's packets are declared to keep to.
    pub(crate) fn declared_size(&self, route: usize) -> Option<f64> {
        let traffic = &self.traffic[route];
        traffic.is_size_declared.then_some(traffic.largest_packet)
    }

    pub(crate) fn shared_link(&self, link: usize) -> Arc<Analysis> {
        Arc::clone(&self.links[link])
    }

    fn hop_count(&self, route: usize) -> usize {
        self.network.routes()[route].hops.len()
    }

    fn at(&self, route: usize, place: usize) -> (&Analysis, usize) {
        (
            &self.links[self.network.routes()[route].hops[place].link],
            self.group(route, place),
        )
    }

    /// Each link's own delay bound, and the propagation time after it.
    fn delays_by_link(&self, route: usize) -> impl Iterator<Item = f64> + Clone {
        let hops = self.network.routes()[route].hops.iter().enumerate();
        hops.map(move |(place, hop)| {
            self.hop_bounds(route, place, Guarantee::Leftover).delay
                + self.network.links()[hop.link].delay
        })
    }

    /// The methods that may give a route its least bounds.
    fn methods(&self, route: usize) -> impl Iterator<Item = Method> {
        let hops = || (0..self.hop_count(route)).map(|place| self.at(route, place));
        let shared = hops()
            .filter(|(link, group)| link.shared_queue(*group).is_some())
            .count();
        let methods = [
            (Method::By(Guarantee::Leftover), true),
            (Method::LastBuckets, shared > 0),
            (Method::QueueDelays, shared > 0 && shared < hops().count()),
            (
                Method::By(Guarantee::Blind),
                hops().any(|(link, _)| link.is_apart_from_gps),
            ),
        ];
        methods
            .into_iter()
            .filter_map(|(method, applies)| applies.then_some(method))
    }

    fn least_bounds(&self, route: usize) -> Bounds {
        let Some(envelope) = self.envelope(route) else {
            return Bounds::NONE;
        };
        let by_link = Bounds {
            delay: self.delays_by_link(route).sum(),
            ..Bounds::NONE
        };
        self.methods(route)
            .map(|method| self.bounds_of_chain(route, method))
            .fold(by_link, Bounds::min)
            .within(envelope)
    }

    fn bounds_of_chain(&self, route: usize, method: Method) -> Bounds {
        let Some(envelope) = self.envelope(route) else {
            return Bounds::NONE;
        };
        let mut bounds = self
            .chain(route, method, ChainPurpose::Delay)
            .curve()
            .bounds(envelope);
        let (last, group) = self.at(route, self.hop_count(route) - 1);
        if let Some(packets) = last
            .correction(group)
            .filter(|&packets| packets != PacketCorrection::NONE)
        {
            bounds.backlog = self
                .chain(route, method, ChainPurpose::Backlog)
                .curve()
                .bounds(envelope)
                .backlog
                + packets.largest;
        }
        bounds
    }

    fn chain(&self, route: usize, method: Method, purpose: ChainPurpose) -> Chain {
        let hops = &self.network.routes()[route].hops;
        let own_packet = self.traffic[route].largest_packet;
        // The fluid links since the last packet link are kept apart: a packet is whole only after
        // all of them.
        let mut whole = Chain::default();
        let mut fluid = Chain::default();
        for (place, hop) in hops.iter().enumerate() {
            let (analysis, group) = self.at(route, place);
            let mut own = match (method, analysis.shared_queue(group)) {
                (Method::By(guarantee), _)
                    if guarantee != Guarantee::Leftover || purpose == ChainPurpose::Curve =>
                {
                    Chain::of_link(&analysis.service_curve(group, guarantee), None, place, 0.0)
                }
                (Method::QueueDelays, Some(queue)) => Chain::of_delay(queue.bounds.delay, place),
                (Method::LastBuckets, _) => analysis.chain(group, BucketChoice::Last, place),
                _ => analysis.chain(group, BucketChoice::All, place),
            };
            if let Some(packets) = analysis.correction(group) {
                fluid.withhold(own_packet);
                whole.append(std::mem::take(&mut fluid));
                let purpose = if place + 1 < hops.len() {
                    ChainPurpose::Curve
                } else {
                    purpose
                };
                if purpose == ChainPurpose::Curve {
                    own.withhold(own_packet);
                }
                own.delay(
                    if purpose == ChainPurpose::Backlog {
                        0.0
                    } else {
                        packets.lag
                    },
                    place,
                );
                whole.append(own);
            } else {
                fluid.append(own);
            }
            whole.delay(self.network.links()[hop.link].delay, place);
        }
        whole.append(fluid);
        whole
    }
}
