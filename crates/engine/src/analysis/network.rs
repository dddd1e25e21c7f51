//! Bounds across a network. docs/theory/networks.md has the proofs.
//!
//! 1. At each link, its scheduler's curves follow from the envelopes that enter it.
//! 2. A flow leaves with its envelope deconvolved by its curve there, and within the line rate.
//! 3. From end to end, its curves are convolved, so that its burst is paid once.
//! 4. The [tight](super::tight) methods lower that where they can, and so does counting the
//!    [frames](super::frames) of periodic flows.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use super::along_path::{ChainMethod, ChainPurpose, PathView, Proof};
use super::earlier::Earlier;
use super::frames::counts::FrameCounts;
use super::group::{BoundMethod, Effort, Guarantee, Traffic};
use super::link::{Analysis, BufferedQueue, CurveKind};
use super::passes::Passes;
use super::schedulers::wfq::PacketCorrection;
use super::shaped::timetable::{NoTimetable, Timetable};
use super::tight::fifo_sets::{self, SetsAtLink};
use super::tight::program::{DelayProgram, ProgramPlan};
use super::tight::queues::QueueGraph;
use crate::curve::bounds::Bounds;
use crate::curve::envelope::Envelope;
use crate::curve::frames::FramePromise;
use crate::curve::service::ServiceCurve;
use crate::network::description::Network;
use crate::network::indices::{LinkIndex, PerLink, TypedIndex};
use crate::util::error::Invalid;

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
    pub(super) network: Network,
    links: PerLink<Arc<Analysis>>,
    /// Empty with [`Effort::Quick`].
    sets: PerLink<SetsAtLink>,
    /// They take as much memory again, so mostly they are made anew once they are needed.
    links_without_sets: OnceLock<PerLink<Arc<Analysis>>>,
    pub(super) counts: FrameCounts,
    pub(super) timetable: Timetable,
    has_cycle: bool,
    diverging: Vec<usize>,
    traffic: Vec<Traffic>,
    effort: Effort,
    work: AtomicU64,
    /// By the leftover curves, since they are asked for again and again.
    bounds: Vec<OnceLock<Proof>>,
}

/// The curves of a flow at a link take about so many times as long as counting its frames there.
const WORK_OF_CURVES: u64 = 8;

/// What [`NetworkAnalysis::undo`] goes back to.
pub struct Undo(NetworkAnalysis);

impl NetworkAnalysis {
    /// Analyses `network`, with one strict service curve for each link and one `traffic` for each
    /// route. A [copy](crate::Route::copy_of) has that of its first route, whatever is given.
    ///
    /// # Errors
    /// If those numbers are wrong, or do not agree with the [shapers](crate::Shapers).
    pub fn new(
        network: Network,
        curves: Vec<ServiceCurve>,
        traffic: Vec<Traffic>,
    ) -> Result<Self, Invalid> {
        Self::with_effort(network, curves, traffic, Effort::Full)
    }

    /// The same with a chosen `effort`.
    ///
    /// # Errors
    /// As for [`Self::new`].
    pub fn with_effort(
        network: Network,
        curves: Vec<ServiceCurve>,
        traffic: Vec<Traffic>,
        effort: Effort,
    ) -> Result<Self, Invalid> {
        Self::after(None, network, &curves, traffic, effort)
    }

    /// Becomes the analysis of a changed design, exactly as a new one with the same effort would be.
    /// A link is analysed again only if it has changed, or what enters it has. So without a cycle,
    /// only what lies downstream of a change takes time.
    ///
    /// # Errors
    /// As for [`Self::new`]. It then stays as it was.
    pub fn apply(
        &mut self,
        network: Network,
        curves: Vec<ServiceCurve>,
        traffic: Vec<Traffic>,
    ) -> Result<Undo, Invalid> {
        let changed = self.changed(network, &curves, traffic)?;
        Ok(Undo(std::mem::replace(self, changed)))
    }

    /// As [`Self::apply`], but this analysis stays. So several changes can be tried side by side.
    ///
    /// # Errors
    /// As for [`Self::new`].
    pub fn changed(
        &self,
        network: Network,
        curves: &[ServiceCurve],
        traffic: Vec<Traffic>,
    ) -> Result<Self, Invalid> {
        let earlier = Earlier {
            network: &self.network,
            traffic: &self.traffic,
            links: self.links_without_sets(),
            links_with_sets: &self.links,
            counts: &self.counts,
            has_cycle: self.has_cycle,
        };
        Self::after(Some(earlier), network, curves, traffic, self.effort)
    }

    /// The work of making this analysis, and of the bounds that were asked of it since. A unit is
    /// roughly a microsecond. It is a count, so a search with such a budget repeats on any machine.
    pub fn work(&self) -> u64 {
        self.work.load(Ordering::Relaxed)
    }

    /// Becomes again what it was before a change was [applied](Self::apply), at no cost.
    pub fn undo(&mut self, undo: Undo) {
        *self = undo.0;
    }

    fn after(
        earlier: Option<Earlier>,
        network: Network,
        curves: &[ServiceCurve],
        mut traffic: Vec<Traffic>,
        effort: Effort,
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

        for (spec, curve) in specs.iter().zip(curves) {
            let is_constant = |rate| matches!(curve.pieces(), [only] if only.slope == rate);
            Invalid::unless(
                spec.shapers
                    .as_ref()
                    .is_none_or(|own| is_constant(own.rate)),
                "the curve of a link with shapers must be their rate",
            )?;
        }
        let mut regulated = routes
            .iter()
            .zip(&traffic)
            .filter(|own| own.0.regulated_to.is_some());
        Invalid::unless(
            regulated.all(|(route, own)| route.regulated_to == own.envelope),
            "a regulator must hold a flow to the envelope of its source",
        )?;

        let mut passes = Passes::new(&network, curves, &traffic, earlier);
        let descent = match effort {
            Effort::Counting => passes.skip(),
            Effort::Quick | Effort::Full => passes.run(),
        };
        let mut links = descent.links;
        let has_cycle = passes.has_cycle();
        // In a cycle, the links' last envelopes may be later than their analyses.
        let links_without_sets = match has_cycle || earlier.is_some() {
            true => OnceLock::from(links.clone()),
            false => OnceLock::new(),
        };
        let sets = match effort {
            Effort::Quick | Effort::Counting => PerLink::default(),
            Effort::Full => fifo_sets::lower(&passes, &mut links),
        };
        let known = earlier.map(|earlier| earlier.counts);
        let counts = FrameCounts::new(&network, &links, &traffic, &passes.order, has_cycle, known);
        let seats: usize = routes.iter().map(|route| route.hops.len()).sum();
        let work = seats as u64 + counts.counted + WORK_OF_CURVES * passes.analysed.get();
        let timetable = Timetable::new(&network, curves, &traffic);
        let mut analysis = Self {
            work: (work + timetable.work).into(),
            timetable,
            counts,
            links,
            sets,
            links_without_sets,
            has_cycle,
            diverging: descent.diverging.into_iter().map(LinkIndex::get).collect(),
            bounds: vec![OnceLock::new(); routes.len()],
            traffic,
            network,
            effort,
        };

        // A frame that is dropped changes the timing of all behind it.
        let mut routes = 0..analysis.timetable.routes.len();
        let may_drop = |route| analysis.first_lossy_place(route).is_some();
        if routes.any(|route| analysis.timetable.of(route).is_some() && may_drop(route)) {
            analysis.timetable = Timetable::failing(NoTimetable::MayDrop);
        }
        Ok(analysis)
    }

    /// Lowers the bounds of the routes that are `wanted` by linear programs, where they cross FIFO
    /// queues. `solve_all` is to [solve](DelayProgram::solve) the programs that it is given.
    ///
    /// Tells how many of those routes keep a bound that a program might have lowered: they were
    /// past the budget, or their program was not solved. A route's bound does not depend on which
    /// others are wanted.
    pub fn tighten(
        &mut self,
        wanted: impl Fn(usize) -> bool,
        solve_all: impl FnOnce(&[&DelayProgram]),
    ) -> usize {
        // The programs know of no regulator, and of only one packet on a line at a time.
        let mut shapers = self.network.links().iter().flat_map(|link| &link.shapers);
        if shapers.any(|own| !own.regulated.is_empty() || !own.express.is_empty()) {
            return (0..self.traffic.len())
                .filter(|&route| wanted(route))
                .count();
        }

        let graph = QueueGraph::new(&self.network, &self.links, &self.traffic);
        let routes = self.network.routes().iter().enumerate();
        let is_bounded = |&route: &usize| self.traffic[route].envelope.is_some();
        let routes = routes
            .filter(|route| route.1.count > 0)
            .map(|route| route.0);
        let routes: Vec<_> = routes.filter(is_bounded).collect();
        let mut plan = ProgramPlan::new(&self.network, &self.links, &graph, &routes);
        plan.paths.retain(|path| wanted(path.0));
        solve_all(&plan.needed());
        let mut left_out = 0;
        for (route, parts) in &plan.paths {
            let path = self.path(*route);
            let delays = parts
                .iter()
                .map(|part| path.delay_of(part.places.clone(), plan.delay(part)));
            let proof = path.lowered(*self.least(*route), delays.sum());
            self.bounds[*route] = proof.into();
            left_out += usize::from(parts.iter().any(|part| plan.is_left_out(part)));
        }
        left_out
    }

    /// What has given a route its delay bound; `None` if it has none.
    pub fn bound_method(&self, route: usize) -> Option<BoundMethod> {
        let proof = self.least(route);
        proof.bounds.delay.is_finite().then_some(proof.method)
    }

    /// The network, as it was given.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// The analysis of one `link`, before any packet correction. Its groups are the routes that
    /// cross it, with the envelopes that enter it.
    pub fn link(&self, link: usize) -> &Analysis {
        &self.links[LinkIndex::new(link)]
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
        let bounds = link.corrected_bounds(group, guarantee);
        let counted = self.counts.bounds(self.network.seat(route, place));
        let counted = counted.filter(|_| guarantee == Guarantee::Leftover);
        let mut bounds = counted.map_or(bounds, |counted| bounds.min(counted.own));
        if let Some(held) = self.in_regulator(route, place) {
            bounds.delay += held.delay;
            bounds.backlog += held.backlog;
        }
        let scheduled = self
            .timetable
            .of(route)
            .filter(|_| guarantee == Guarantee::Leftover);
        scheduled.map_or(bounds, |own| bounds.min(own.hops[place]))
    }

    /// The same for the whole queue that the route waits in there. Only a FIFO queue holds more
    /// than one flow.
    pub fn queue_bounds(&self, route: usize, place: usize) -> Bounds {
        let (link, group) = self.at(route, place);
        let bounds = link
            .queue_bounds(group)
            .min(self.counted_queue(route, place));
        link.within_buffer(group, self.with_regulators(route, place, bounds))
    }

    /// The same by counting frames, which does not use the queue's buffer.
    fn counted_queue(&self, route: usize, place: usize) -> Bounds {
        let (link, group) = self.at(route, place);
        let mut bounds = match self.counts.bounds(self.network.seat(route, place)) {
            Some(counted) if link.shared_queue(group).is_some() => counted.band,
            Some(counted) => counted.own,
            None => Bounds::NONE,
        };
        if let Some(scheduled) = self.timetable.of(route) {
            bounds.backlog = bounds.backlog.min(scheduled.hops[place].backlog);
        }
        bounds
    }

    /// A buffer of so many bits never drops in the queue that a route waits in at this `place` of
    /// its path. The buffer that the queue has does not lower this.
    pub fn needed_buffer(&self, route: usize, place: usize) -> f64 {
        let (link, group) = self.at(route, place);
        let counted = self.counted_queue(route, place);
        let bounds = link.unlimited_queue_bounds(group).min(counted);
        self.with_regulators(route, place, bounds).backlog
    }

    /// The greatest quotient on a route's path of the buffer that is needed and that which is
    /// there; 0 without buffers.
    pub fn buffer_strain(&self, route: usize) -> f64 {
        self.buffered(route)
            .flatten()
            .map(|queue| queue.strain)
            .fold(0.0, f64::max)
    }

    /// The first place on a route's path at which its bits may be dropped; `None` if it is proven
    /// that none ever is.
    pub fn first_lossy_place(&self, route: usize) -> Option<usize> {
        self.buffered(route)
            .position(|queue| queue.is_some_and(|own| !own.is_lossless()))
    }

    fn buffered(&self, route: usize) -> impl Iterator<Item = Option<BufferedQueue>> {
        (0..self.hop_count(route)).map(move |place| self.buffered_at(route, place))
    }

    /// `None` unless a route's queue at this `place` of its path has a buffer.
    pub(crate) fn buffered_at(&self, route: usize, place: usize) -> Option<BufferedQueue> {
        let (link, group) = self.at(route, place);
        let queue = link.buffered(group)?;
        let unproven = BufferedQueue {
            strain: f64::INFINITY,
            ..queue
        };
        Some(unproven.holding(self.needed_buffer(route, place)))
    }

    /// The least time that a packet of `size` bits or more takes along a route: the propagation, and
    /// its transmission at the line rates. A link without a line rate may take no time.
    /// A [scheduled](BoundMethod::Schedule) route has its exact least delay.
    pub fn least_delay(&self, route: usize, size: f64) -> f64 {
        if let Some(scheduled) = self.timetable.of(route) {
            return scheduled.least_delay;
        }
        let mut delay = 0.0;
        let mut in_fluid = 0.0_f64;
        for hop in &self.network.routes()[route].hops {
            let link = &self.network.links()[hop.link];
            let rate = link.line_rate.filter(|&rate| rate > 0.0);
            let sending = rate.map_or(0.0, |rate| size / rate);
            delay += link.delay;

            // Fluid links send a packet side by side, so only the slowest counts. A fluid buffer
            // may leave any part of it.
            if link.discipline.is_some() {
                delay += std::mem::take(&mut in_fluid) + sending;
            } else if self.network.buffered_places(route).is_empty() {
                in_fluid = in_fluid.max(sending);
            }
        }
        delay + in_fluid
    }

    /// The bounds from end to end. They hold for the bits that are not dropped. The backlog is all that is on its way, in flight too.
    pub fn bounds(&self, route: usize, guarantee: Guarantee) -> Bounds {
        match guarantee {
            Guarantee::Leftover => self.least(route).bounds,
            _ if self.network.is_lone(route) => self.hop_bounds(route, 0, guarantee),
            _ if self.network.meets_regulator(route) => Bounds::NONE,
            _ => self.path(route).bounds_of_chain(ChainMethod::By(guarantee)),
        }
    }

    /// A service curve from end to end, in the sense D ≥ A ⊗ S. [`Self::is_strict`] tells whether
    /// it promises more. A path on which bits may be dropped, or are regulated, promises nothing.
    pub fn service_curve(&self, route: usize, guarantee: Guarantee) -> ServiceCurve {
        let may_drop = || !self.network.is_lone(route) && self.first_lossy_place(route).is_some();
        if self.network.meets_regulator(route) || may_drop() {
            return self.at(route, 0).0.link().scaled(0.0);
        }
        if !self.network.is_lone(route) {
            let method = ChainMethod::By(guarantee);
            return self.path(route).chain(method, ChainPurpose::Curve).curve();
        }
        let (link, group) = self.at(route, 0);
        link.corrected(group, link.service_curve(group, guarantee))
    }

    /// A curve with D ≥ A ⊗ S that still holds if packets, up to the `largest`, count only once they
    /// are whole.
    pub(crate) fn curve_of_whole_packets(&self, route: usize, largest: f64) -> ServiceCurve {
        let (last, group) = self.at(route, self.hop_count(route) - 1);
        let correction = last.correction(group);
        let (curve, is_whole) = if self.network.is_lone(route) {
            let is_corrected = correction.is_some_and(|own| own != PacketCorrection::NONE);
            (last.checked_curve(group), is_corrected)
        } else {
            let curve = self.service_curve(route, Guarantee::Leftover);
            (curve, correction.is_some())
        };
        curve.lagged(0.0, if is_whole { 0.0 } else { largest })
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
            .values()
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

    pub(crate) fn frame_promise(&self, route: usize) -> Option<FramePromise> {
        self.traffic[route].frames
    }

    pub(crate) fn shared_link(&self, link: usize) -> Arc<Analysis> {
        Arc::clone(&self.links[LinkIndex::new(link)])
    }

    pub(super) fn links_without_sets(&self) -> &PerLink<Arc<Analysis>> {
        let without = |link: LinkIndex| match self.sets.get(link) {
            Some(sets) if sets.is_lowered => Arc::new(self.links[link].without_sets()),
            _ => Arc::clone(&self.links[link]),
        };
        let all = || self.links.indices().map(without).collect();
        self.links_without_sets.get_or_init(all)
    }

    fn hop_count(&self, route: usize) -> usize {
        self.network.routes()[route].hops.len()
    }

    fn at(&self, route: usize, place: usize) -> (&Analysis, usize) {
        let seat = self.network.seat(route, place);
        (&self.links[seat.link], seat.group.get())
    }

    pub(super) fn path(&self, route: usize) -> PathView<'_> {
        PathView {
            network: &self.network,
            links: self.links.values(),
            sets: self.sets.values(),
            counts: &self.counts,
            traffic: &self.traffic,
            route,
            effort: self.effort,
            work: &self.work,
        }
    }

    pub(super) fn least(&self, route: usize) -> &Proof {
        self.bounds[route].get_or_init(|| {
            let mut proof = self.path(route).least();
            if let Some((own, frames)) = self.timetable.of(route).zip(self.traffic[route].frames) {
                let bounds = Bounds {
                    delay: own.delay,
                    backlog: frames.bits_in(own.delay),
                };
                proof.take(bounds, BoundMethod::Schedule);
                proof.method = BoundMethod::Schedule;
            }
            proof
        })
    }
}
