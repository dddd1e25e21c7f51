//! Bounds across a network. docs/networks.md has the proofs.
//!
//! 1. At each link, Theorem 1 is applied to the envelopes that enter it.
//! 2. A flow leaves with its envelope deconvolved by its curve there, and within the line rate.
//! 3. From end to end, its curves are convolved, so that its burst is paid once.
//!
//! In a cycle, an envelope that is not known yet is taken as infinite, and steps 1 and 2 are repeated.
//! Every pass starts from valid envelopes, so its own are valid too, wherever the passes stop.

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

use super::chain::Chain;
use super::{Analysis, Group, Guarantee, PacketCorrection};
use crate::curve::deviation::Convex;
use crate::{Bounds, Envelope, Invalid, Network, ServiceCurve};

/// The most pieces that a link adds to an envelope that goes on to the next.
const ONWARD_PIECES: usize = 128;
/// A link is analysed again only for an envelope that has fallen by this share. One that has lost
/// pieces wavers by far more than rounding.
const PROGRESS: f64 = 1e-13;
const COARSE_PROGRESS: f64 = 1e-4;
/// A link is analysed at most this often.
const PASSES: usize = 400;

/// What each flow of a route may send.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Traffic {
    /// At its source; without one, the others must assume the worst of it.
    pub envelope: Option<Envelope>,
    /// In bits, and infinite if there is no limit. Only packet links use it.
    pub largest_packet: f64,
}

impl Traffic {
    /// Arrivals within `envelope`, in packets of at most `largest_packet` bits.
    pub fn new(envelope: Option<Envelope>, largest_packet: f64) -> Self {
        Self { envelope, largest_packet }
    }
}

/// One link's part in a delay bound from end to end.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Leg {
    /// Its part of the bound, with the propagation time after it. The parts add up to the bound.
    pub delay: f64,
    /// How long the worst case is held up there, likewise. The next link's worst case starts after that.
    pub duration: f64,
}

struct AtLink {
    analysis: Arc<Analysis>,
    correction: Option<PacketCorrection>,
}

/// Which of a packet link's losses count at the end of a path.
#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    Curve,
    Delay,
    Backlog,
}

/// The curves and bounds of all flows of a network, at each link and from end to end.
///
/// Methods take the index of a route, speak of one of its flows, and panic if there is no such route,
/// link or place on the path. What they give for a route without flows has no meaning.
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
    links: Vec<AtLink>,
    largest_packets: Vec<f64>,
    /// For each route, its group at each of its links.
    groups: Vec<Vec<usize>>,
    /// By the leftover curves, since they are asked for again and again.
    bounds: Vec<OnceLock<Bounds>>,
}

impl NetworkAnalysis {
    /// Analyses `network`, with one strict service curve for each link and one `traffic` for each route.
    ///
    /// # Errors
    /// If those numbers are wrong.
    pub fn new(network: Network, curves: Vec<ServiceCurve>, traffic: Vec<Traffic>) -> Result<Self, Invalid> {
        let (specs, routes) = (network.links(), network.routes());
        Invalid::unless(
            curves.len() == specs.len() && traffic.len() == routes.len(),
            "each link needs a curve, and each route its traffic",
        )?;
        let mut groups: Vec<Vec<usize>> = routes.iter().map(|route| vec![0; route.hops.len()]).collect();
        let largest_packets: Vec<f64> = traffic.iter().map(|traffic| traffic.largest_packet).collect();
        let (mut entering, mut corrections) = (Vec::new(), Vec::new());
        for (link, (spec, curve)) in specs.iter().zip(&curves).enumerate() {
            let crossings = network.crossings(link);
            crossings.iter().enumerate().for_each(|(group, &(route, place))| groups[route][place] = group);
            let sizes = crossings
                .iter()
                .filter(|crossing| routes[crossing.0].count > 0)
                .map(|crossing| largest_packets[crossing.0]);
            corrections.push(spec.discipline.map(|discipline| discipline.guarantee(curve, sizes.fold(0.0, f64::max))));
            entering.push(vec![None; crossings.len()]);
        }
        for (route, traffic) in traffic.into_iter().enumerate() {
            entering[routes[route].hops[0].link][groups[route][0]] = traffic.envelope;
        }
        let passes = Passes { network: &network, groups: &groups, largest_packets: &largest_packets, entering };
        let analyses = passes.run(&curves, &corrections)?;
        let links = analyses
            .into_iter()
            .zip(corrections)
            .map(|(analysis, correction)| AtLink { analysis: Arc::new(analysis), correction });
        Ok(Self {
            links: links.collect(),
            bounds: vec![OnceLock::new(); routes.len()],
            network,
            largest_packets,
            groups,
        })
    }

    /// The network, as it was given.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// The fluid analysis of one `link`. Its groups are the routes that cross it, with the envelopes that enter it.
    pub fn link(&self, link: usize) -> &Analysis {
        &self.links[link].analysis
    }

    /// The group that a route is at the link in this `place` of its path.
    pub fn group(&self, route: usize, place: usize) -> usize {
        self.groups[route][place]
    }

    /// The envelope of a route's source.
    pub fn envelope(&self, route: usize) -> Option<&Envelope> {
        let (link, group) = self.at(route, 0);
        link.analysis.groups()[group].envelope.as_ref()
    }

    /// The bounds at the link in this `place` of the path alone, before its delay.
    pub fn hop_bounds(&self, route: usize, place: usize, guarantee: Guarantee) -> Bounds {
        let (link, group) = self.at(route, place);
        let fluid = link.analysis.bounds(group, guarantee);
        link.correction.map_or(fluid, |packets| packets.bounds(fluid))
    }

    /// The bounds from end to end. The backlog is all that is on its way, in flight too.
    pub fn bounds(&self, route: usize, guarantee: Guarantee) -> Bounds {
        match guarantee {
            _ if self.network.is_lone(route) => self.hop_bounds(route, 0, guarantee),
            Guarantee::Leftover => *self.bounds[route].get_or_init(|| self.bounds_of_chain(route, guarantee)),
            _ => self.bounds_of_chain(route, guarantee),
        }
    }

    /// A service curve from end to end, in the sense D ≥ A ⊗ S. It is strict only for one fluid link without delay.
    pub fn service_curve(&self, route: usize, guarantee: Guarantee) -> ServiceCurve {
        if !self.network.is_lone(route) {
            return self.chain(route, guarantee, Purpose::Curve).curve();
        }
        let (link, group) = self.at(route, 0);
        let fluid = link.analysis.service_curve(group, guarantee);
        link.correction.map(|packets| packets.service_curve(&fluid, self.largest_packets[route])).unwrap_or(fluid)
    }

    /// An envelope of what is delivered, if the backlog at the last link is bounded.
    pub fn output_envelope(&self, route: usize) -> Option<Envelope> {
        let (link, group) = self.at(route, self.groups[route].len() - 1);
        let fluid = link.analysis.output_envelope(group)?;
        Some(link.correction.map(|packets| packets.output_envelope(&fluid)).unwrap_or(fluid))
            .filter(|envelope| envelope.at(0.0).is_finite())
    }

    /// For each route, the least of the last slopes of its leftover curves.
    pub fn long_run_rates(&self) -> Vec<f64> {
        let mut rates = vec![f64::INFINITY; self.groups.len()];
        for (index, link) in self.links.iter().enumerate() {
            for (&(route, _), rate) in self.network.crossings(index).iter().zip(link.analysis.long_run_rates()) {
                rates[route] = rates[route].min(rate);
            }
        }
        rates
    }

    /// Each link's part in the delay bound by the leftover curves; `None` if there is no bound.
    pub fn legs(&self, route: usize) -> Option<Vec<Leg>> {
        let (envelope, mut chain) = (self.envelope(route)?, self.chain(route, Guarantee::Leftover, Purpose::Delay));
        let ((bounds, arrival), by_link) =
            (chain.curve().deviations(envelope), self.delays_by_link(route, Guarantee::Leftover));
        if by_link.clone().sum::<f64>() < bounds.delay * (1.0 - 1e-9) {
            return Some(by_link.map(|delay| Leg { delay, duration: delay }).collect());
        }
        // The slowest bit came at `arrival`. That time is taken off each link by its share of the bits before it.
        let parts = bounds.delay.is_finite().then(|| chain.parts(arrival + bounds.delay, self.groups[route].len()))?;
        let bits: f64 = parts.iter().map(|part| part.1).sum();
        let delay =
            |(duration, own): (f64, f64)| if own > 0.0 { (duration - arrival * own / bits).max(0.0) } else { duration };
        Some(parts.into_iter().map(|part| Leg { delay: delay(part), duration: part.0 }).collect())
    }

    pub(crate) fn shared_link(&self, link: usize) -> (Arc<Analysis>, Option<PacketCorrection>) {
        (Arc::clone(&self.links[link].analysis), self.links[link].correction)
    }

    fn at(&self, route: usize, place: usize) -> (&AtLink, usize) {
        (&self.links[self.network.routes()[route].hops[place].link], self.groups[route][place])
    }

    /// Each link's own delay bound, and the propagation time after it.
    fn delays_by_link(&self, route: usize, guarantee: Guarantee) -> impl Iterator<Item = f64> + Clone {
        let hops = self.network.routes()[route].hops.iter().enumerate();
        hops.map(move |(place, hop)| {
            self.hop_bounds(route, place, guarantee).delay + self.network.links()[hop.link].delay
        })
    }

    fn bounds_of_chain(&self, route: usize, guarantee: Guarantee) -> Bounds {
        let Some(envelope) = self.envelope(route) else { return Bounds::NONE };
        let mut bounds = self.chain(route, guarantee, Purpose::Delay).curve().bounds(envelope);
        if let Some(packets) = self.at(route, self.groups[route].len() - 1).0.correction {
            bounds.backlog =
                self.chain(route, guarantee, Purpose::Backlog).curve().bounds(envelope).backlog + packets.largest;
        }
        if guarantee == Guarantee::Leftover {
            bounds.delay = bounds.delay.min(self.delays_by_link(route, guarantee).sum());
        }
        bounds
    }

    fn chain(&self, route: usize, guarantee: Guarantee, purpose: Purpose) -> Chain {
        let (hops, own_packet) = (&self.network.routes()[route].hops, self.largest_packets[route]);
        // The fluid links since the last packet link are kept apart: a packet is whole only after all of them.
        let (mut whole, mut fluid) = (Chain::default(), Chain::default());
        for (place, hop) in hops.iter().enumerate() {
            let (AtLink { analysis, correction }, group) = self.at(route, place);
            let mut own = match (guarantee, purpose) {
                (Guarantee::Leftover, Purpose::Delay | Purpose::Backlog) => leftover_chain(analysis, group, place),
                _ => Chain::of_link(&analysis.service_curve(group, guarantee), None, place, 0.0),
            };
            if let Some(packets) = correction {
                fluid.withhold(own_packet);
                whole.append(std::mem::take(&mut fluid));
                let purpose = if place + 1 < hops.len() { Purpose::Curve } else { purpose };
                if purpose == Purpose::Curve {
                    own.withhold(own_packet);
                }
                own.delay(if purpose == Purpose::Backlog { 0.0 } else { packets.lag }, place);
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

fn leftover_chain(analysis: &Analysis, group: usize, place: usize) -> Chain {
    let own = &analysis.groups[group];
    Chain::of_link(
        &analysis.leftover_while_backlogged(own),
        own.envelope.as_ref(),
        place,
        analysis.link().long_run_rate(),
    )
}

/// The passes over the links, which carry the envelopes along the paths.
struct Passes<'a> {
    network: &'a Network,
    groups: &'a [Vec<usize>],
    largest_packets: &'a [f64],
    /// For each link and group, the best envelope that is known to enter.
    entering: Vec<Vec<Option<Envelope>>>,
}

impl Passes<'_> {
    fn run(
        mut self,
        curves: &[ServiceCurve],
        corrections: &[Option<PacketCorrection>],
    ) -> Result<Vec<Analysis>, Invalid> {
        let (network, order) = (self.network, self.network.path_order());
        let mut analyses: Vec<Option<Analysis>> = curves.iter().map(|_| None).collect();
        let mut stale: BTreeSet<usize> = (0..curves.len()).collect();
        for &link in order.iter().cycle().take(PASSES * order.len()) {
            if stale.is_empty() {
                break;
            }
            if !stale.remove(&link) {
                continue;
            }
            let groups = network.crossings(link).iter().zip(&self.entering[link]).map(|(&(route, place), envelope)| {
                let route = &network.routes()[route];
                Group { share: route.hops[place].share, count: route.count, envelope: envelope.clone() }
            });
            let analysis =
                Analysis::new(curves[link].clone(), &network.links()[link].class_shares(), groups.collect())?;
            for (group, &(route, place)) in network.crossings(link).iter().enumerate() {
                let Some(next) =
                    network.routes()[route].hops.get(place + 1).filter(|_| network.routes()[route].count > 0)
                else {
                    continue;
                };
                let leaving = self.leaving(&analysis, corrections[link], group, route, [link, next.link]);
                let known = &mut self.entering[next.link][self.groups[route][place + 1]];
                if leaving.as_ref().is_some_and(|new| known.as_ref().is_none_or(|old| is_progress(old, new))) {
                    *known = leaving;
                    stale.insert(next.link);
                }
            }
            analyses[link] = Some(analysis);
        }
        Ok(analyses.into_iter().flatten().collect())
    }

    /// The envelope with which a flow of `group` goes from one link to the next.
    fn leaving(
        &self,
        analysis: &Analysis,
        correction: Option<PacketCorrection>,
        group: usize,
        route: usize,
        [from, to]: [usize; 2],
    ) -> Option<Envelope> {
        let (links, own) = (self.network.links(), &analysis.groups[group]);
        // What is handed on in whole packets can be ahead of its bits by one packet.
        let packet =
            if correction.is_some() || links[to].discipline.is_some() { self.largest_packets[route] } else { 0.0 };
        let mut lines = Vec::from_iter(links[from].line_rate.map(|rate| (packet, rate)));
        let mut add = |envelope: Option<Envelope>, more: f64| {
            lines.extend(
                envelope.iter().flat_map(Envelope::pieces).map(|bucket| (bucket.intercept + more, bucket.slope)),
            );
        };
        if let Some(envelope) = &own.envelope {
            let most = ONWARD_PIECES.max(envelope.pieces().len());
            add(
                analysis.leftover_while_backlogged(own).output_envelope(envelope, most),
                packet + correction.map_or(0.0, |packets| packets.largest),
            );
            if let Some(packets) = correction {
                let mut chain = leftover_chain(analysis, group, 0);
                chain.withhold(packet);
                chain.delay(packets.lag, 0);
                add(chain.curve().output_envelope(envelope, most), 0.0);
            }
        }
        lines.retain(|line| line.0.is_finite());
        (!lines.is_empty()).then(|| Envelope::from_lines(lines))
    }
}

/// Whether the `new` envelope is anywhere below the `old` by enough to matter.
fn is_progress(old: &Envelope, new: &Envelope) -> bool {
    let margin = 1.0 - if new.pieces().len() < ONWARD_PIECES / 2 { PROGRESS } else { COARSE_PROGRESS };
    let is_lower = |time: f64| new.at(time) < margin * old.at(time);
    new.long_run_rate() < margin * old.long_run_rate()
        || old.pieces().iter().chain(new.pieces()).any(|piece| is_lower(piece.start))
}
