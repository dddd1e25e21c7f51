//! The busy windows of all links, and the jitter that each hands on.
//!
//! A flow's jitter at a link is that of its source, plus its bounds at the links before. In a
//! cycle those depend on each other, so they start at 0 and are raised until they hold.

use std::sync::{Arc, OnceLock};

use super::busy_window::{CountedBand, CountedBounds, CountedInputs};
use super::inflow::{ArrivalLimit, Inflow, InputLine, ShapedInflow};
use super::rivals::{BandRivals, Provenance};
use super::shaped_window::ShapedWindows;
use crate::analysis::group::{Guarantee, Traffic};
use crate::analysis::link::Analysis;
use crate::analysis::shaped::promises::{BandPromise, ClassOutput};
use crate::analysis::shaped::regulators::{Regulation, regulations};
use crate::analysis::terms::BoundTerm;
use crate::curve::envelope::Envelope;
use crate::curve::piece::Piece;
use crate::curve::service::RateLatency;
use crate::network::description::Network;
use crate::network::indices::{GroupIndex, LinkIndex, PerLink, PerSeat, Seat, TypedIndex};

/// A bound that grows by less than this share has only been rounded.
const SETTLED: f64 = 1e-13;
/// From this round on, a bound that grows is raised by more than it needs, and ever more so.
const PATIENT_ROUNDS: i32 = 32;
/// In this round that doubles it, and in the next it becomes that of the other methods.
const LAST_ROUND: i32 = 52;
/// So many rounds then take back what was too much.
const DESCENTS: usize = 4;

pub(in crate::analysis) struct CountedLink {
    pub(in crate::analysis) inputs: CountedInputs,
    /// For each group.
    pub(in crate::analysis) bounds: Vec<CountedBounds>,
    /// From the highest priority down.
    bands: Vec<CountedBand>,
    /// With shapers, it has these in place of those.
    pub(in crate::analysis) promises: Vec<BandPromise>,
}

impl CountedLink {
    /// With the pieces of workloads that it took.
    fn new(inputs: CountedInputs) -> (Self, f64) {
        let (bounds, bands, promises, pieces) = match &inputs.shapers {
            Some(shapers) => {
                let windows = ShapedWindows::new(&inputs, shapers);
                (windows.bounds, Vec::new(), windows.promises, windows.pieces)
            }
            None => {
                let (bounds, bands, pieces) = inputs.bounds();
                (bounds, bands, Vec::new(), pieces)
            }
        };
        let link = Self {
            inputs,
            bounds,
            bands,
            promises,
        };
        (link, pieces)
    }

    /// Those of the bound of a `group`, whose path has this link in this `place`.
    pub(in crate::analysis) fn terms(&self, group: usize, place: usize) -> Option<Vec<BoundTerm>> {
        match &self.inputs.shapers {
            Some(shapers) => ShapedWindows::new(&self.inputs, shapers).terms(group, place),
            None => self.inputs.terms(group, place),
        }
    }
}

/// It is empty if no flow is periodic, and no link has shapers.
#[derive(Default)]
pub(in crate::analysis) struct FrameCounts {
    /// `None` where there is nothing to gain.
    links: PerLink<Option<Arc<CountedLink>>>,
    /// The least delay bound at each link, by this method or any other. The time in a regulator
    /// counts to the link before it.
    waits: PerSeat<f64>,
    /// For each band that has a bound. They depend on the links before, so no later analysis can
    /// take them over.
    rivals: PerLink<Vec<OnceLock<BandRivals>>>,
    /// Empty without regulators.
    regulations: PerSeat<Regulation>,
    /// The work of all busy windows that were drawn for this: their groups, or more if they are long.
    pub(in crate::analysis) counted: u64,
}

impl FrameCounts {
    /// Beside the `analyses` of the links, which come in this `order` along the paths. What is still
    /// true of `earlier` counts is taken over.
    pub(in crate::analysis) fn new(
        network: &Network,
        analyses: &PerLink<Arc<Analysis>>,
        traffic: &[Traffic],
        order: &[LinkIndex],
        has_cycle: bool,
        earlier: Option<&Self>,
    ) -> Self {
        let has_shapers = network.links().iter().any(|link| link.shapers.is_some());
        if !has_shapers && traffic.iter().all(|own| own.frames.is_none()) {
            return Self::default();
        }
        let known = |link| earlier.and_then(|own| own.links.get(link)?.clone());
        let mut rounds = JitterRounds {
            network,
            analyses,
            traffic,
            has_shapers,
            outputs: analyses.map(|_| None),
            counts: Self {
                regulations: regulations(network, analyses),
                links: analyses.indices().map(known).collect(),
                waits: analyses.map(|link| vec![0.0; link.groups().len()]),
                rivals: PerLink::default(),
                counted: 0,
            },
        };

        // 1. The bounds rise until none needs more. They then hold. Without a cycle or a shaper,
        //    each link has had its final input in the first round.
        let mut round = 0;
        while rounds.raise(order, round) && (has_cycle || has_shapers) {
            round += 1;
        }

        // 2. Bounds that follow from true bounds are true, so any excess can be taken back.
        for _ in (0..DESCENTS).filter(|_| round > PATIENT_ROUNDS) {
            rounds.lower(order);
        }

        let mut counts = rounds.counts;
        counts.rivals = counts.links.map(|link| {
            let bands = link.iter().flat_map(|own| &own.bands);
            bands.map(|_| OnceLock::new()).collect()
        });
        counts
    }

    /// The band of this `priority` at a `link`, and its rivals. `None` if its busy period has no
    /// bound.
    pub(super) fn band(
        &self,
        link: LinkIndex,
        priority: i64,
    ) -> Option<(&CountedBand, &BandRivals)> {
        let CountedLink { inputs, bands, .. } = self.link(link)?;
        let place = bands.binary_search_by(|own| priority.cmp(&own.priority));
        let place = place.ok()?;
        let rivals = || BandRivals::new(inputs, &bands[place], |seat| self.provenance(seat));
        Some((&bands[place], self.rivals[link][place].get_or_init(rivals)))
    }

    /// That of the flows which leave a `seat`; `None` if nothing is counted at its link.
    pub(super) fn provenance(&self, seat: Seat) -> Option<Provenance> {
        Some(Provenance {
            link: seat.link,
            priority: self.link(seat.link)?.inputs.flows[seat.group.get()].priority,
        })
    }

    pub(in crate::analysis) fn link(&self, link: LinkIndex) -> Option<&CountedLink> {
        self.links.get(link)?.as_deref()
    }

    pub(in crate::analysis) fn bounds(&self, seat: Seat) -> Option<CountedBounds> {
        Some(self.link(seat.link)?.bounds[seat.group.get()])
    }

    pub(in crate::analysis) fn regulation(&self, seat: Seat) -> Regulation {
        let link = self.regulations.get(seat.link);
        link.map_or_else(Regulation::default, |own| own[seat.group.get()])
    }

    /// The least delay bound in a `seat`; `None` if nothing was counted.
    pub(in crate::analysis) fn wait(&self, seat: Seat) -> Option<f64> {
        Some(self.waits.get(seat.link)?[seat.group.get()])
    }
}

struct JitterRounds<'a> {
    network: &'a Network,
    analyses: &'a PerLink<Arc<Analysis>>,
    traffic: &'a [Traffic],
    has_shapers: bool,
    /// What each link's credits let out. Like the waits, that starts at nothing and rises.
    outputs: PerLink<Option<Vec<ClassOutput>>>,
    counts: FrameCounts,
}

impl JitterRounds<'_> {
    /// Raises each bound to what its link needs, and tells whether any has grown.
    fn raise(&mut self, order: &[LinkIndex], round: i32) -> bool {
        let haste = match round {
            ..PATIENT_ROUNDS => 1.0,
            PATIENT_ROUNDS..=LAST_ROUND => 1.0 + 2_f64.powi(round - LAST_ROUND),
            _ => f64::INFINITY,
        };
        let mut has_grown = false;
        for &link in order {
            self.count(link);
            has_grown |= self.note_outputs(link);
            for seat in self.seats(link) {
                let needed = self.counted(seat).min(self.by_other_methods(seat));
                if needed > self.counts.waits[seat] * (1.0 + SETTLED) {
                    self.counts.waits[seat] = (haste * needed).min(self.by_other_methods(seat));
                    has_grown = true;
                }
            }
        }
        has_grown
    }

    fn lower(&mut self, order: &[LinkIndex]) {
        for &link in order {
            self.count(link);
            for seat in self.seats(link) {
                self.counts.waits[seat] = self.counts.waits[seat].min(self.counted(seat));
            }
        }
    }

    /// Tells whether those of this `link` have changed. They follow from the waits alone, so they
    /// settle when those do.
    fn note_outputs(&mut self, link: LinkIndex) -> bool {
        let promises = self.counts.link(link).map_or(&[][..], |own| &own.promises);
        if promises.iter().all(|own| own.credit.is_none()) {
            return false;
        }
        let outputs = Some(promises.iter().filter_map(|own| own.output).collect());
        outputs != std::mem::replace(&mut self.outputs[link], outputs.clone())
    }

    /// The limit that a credit sets on a route's priority, as it leaves this `place` of its path.
    fn class_output(&self, route: usize, place: usize) -> Option<ClassOutput> {
        let link = self.network.seat(route, place).link;
        let priority = self.network.priority(route, place);
        self.network
            .link(link)
            .shapers
            .as_ref()?
            .idle_slope(priority)?;
        let Some(known) = &self.outputs[link] else {
            return Some(ClassOutput {
                priority,
                all: Piece::ZERO,
                burst_ahead: 0.0,
            });
        };
        known.iter().find(|own| own.priority == priority).copied()
    }

    /// Those that have flows.
    fn seats(&self, link: LinkIndex) -> Vec<Seat> {
        let groups = self.analyses[link].groups().iter().enumerate();
        let present = groups.filter(|(_, group)| group.count > 0);
        let seat = |(group, _)| Seat {
            link,
            group: GroupIndex::new(group),
        };
        present.map(seat).collect()
    }

    fn counted(&self, seat: Seat) -> f64 {
        let regulation = self.counts.regulation(seat);
        match self
            .counts
            .bounds(seat)
            .filter(|_| !regulation.is_unbounded)
        {
            Some(bounds) if regulation.feeds_one => bounds.band.delay,
            Some(bounds) => bounds.own.delay,
            None => f64::INFINITY,
        }
    }

    fn by_other_methods(&self, seat: Seat) -> f64 {
        let (link, group) = (&self.analyses[seat.link], seat.group.get());
        match self.counts.regulation(seat) {
            Regulation {
                is_unbounded: true, ..
            } => f64::INFINITY,
            Regulation {
                feeds_one: true, ..
            } => link.queue_bounds(group).delay,
            Regulation { .. } => link.corrected_bounds(group, Guarantee::Leftover).delay,
        }
    }

    /// Brings the busy windows of a `link` up to date with the jitters.
    fn count(&mut self, link: LinkIndex) {
        let Some(inputs) = self.inputs(link) else {
            self.counts.links[link] = None;
            return;
        };
        if self
            .counts
            .link(link)
            .is_none_or(|own| own.inputs != inputs)
        {
            let (counted, pieces) = CountedLink::new(inputs);
            self.counts.counted += (pieces as u64 / 16).max(counted.bounds.len() as u64);
            self.counts.links[link] = Some(Arc::new(counted));
        }
    }

    fn inputs(&self, link: LinkIndex) -> Option<CountedInputs> {
        let analysis = &self.analyses[link];
        let crossings = self.network.crossings(link.get());
        let is_periodic = |&(route, _): &(usize, usize)| self.traffic[route].frames.is_some();
        let curve = analysis.link();

        // Any one line of a convex curve is a strict service curve too.
        let last = curve.pieces().last()?;
        if last.slope <= 0.0 || !(self.has_shapers || crossings.iter().any(is_periodic)) {
            return None;
        }
        let flow = |&(route, place): &(usize, usize)| self.inflow(route, place);
        Some(CountedInputs {
            service: RateLatency {
                rate: last.slope,
                latency: (-last.intercept / last.slope).max(0.0),
            },
            sends_frames: self.network.link(link).discipline.is_some(),
            shapers: self.network.link(link).shapers.clone(),
            flows: crossings.iter().map(flow).collect(),
        })
    }

    fn inflow(&self, route: usize, place: usize) -> Inflow {
        let traffic = &self.traffic[route];
        let seat = self.network.seat(route, place);
        let analysis = &self.analyses[seat.link];

        // 1. What it may bring, once the links before have held some of its frames and not others.
        let before = (0..place).map(|own| self.counts.waits[self.network.seat(route, own)]);
        let jitter: f64 = before.sum();
        let limit = match traffic.frames.filter(|_| jitter.is_finite()) {
            Some(promise) => ArrivalLimit::Frames(promise.jittered(jitter)),
            None => {
                let jittered = traffic.envelope.as_ref();
                let jittered = jittered.and_then(|source| source.jittered(jitter));
                let entering = analysis.envelope(seat.group.get());
                ArrivalLimit::of_envelope(Envelope::least(jittered.iter().chain(entering)))
            }
        };

        // 2. The line that it comes over, and how far its frames can be ahead of that.
        let from = self.network.crossing_into(seat).map(|own| own.from);
        let sends_frames = |seat: Seat| self.network.link(seat.link).discipline.is_some();
        let is_regulated = self.has_shapers && self.network.is_regulated(route, place);
        let line = from.filter(|_| !is_regulated).and_then(|from| {
            Some(InputLine {
                link: from.link,
                rate: self.network.link(from.link).line_rate?,
                is_serial: sends_frames(from),
                is_preemptable: self.has_shapers && self.network.is_preemptable(route, place - 1),
            })
        });
        let has_frames = sends_frames(seat) || from.is_some_and(sends_frames);
        let largest = traffic
            .frames
            .map_or(traffic.largest_packet, |own| own.size);

        // 3. What shapers have let through.
        let shaped = || {
            let keeps_envelope = is_regulated || place == 0;
            let source = self.network.routes()[route].regulated_to.as_ref();
            let bucket = source.and_then(|own| own.pieces().last());
            Box::new(ShapedInflow {
                class: line.and_then(|_| self.class_output(route, place - 1)),
                bucket: bucket
                    .filter(|_| keeps_envelope)
                    .map(|own| Piece { start: 0.0, ..*own }),
                least_frame: traffic.least_packet(),
            })
        };

        let (priority, is_in_order) = analysis.band_at_link(seat.group.get());
        Inflow {
            shaped: self.has_shapers.then(shaped),
            route,
            count: self.network.routes()[route].count as f64,
            limit,
            from,
            line,
            priority,
            is_in_order,
            largest: if has_frames { largest } else { 0.0 },
        }
    }
}
