//! The passes over a network's links, which carry the envelopes along the paths.
//!
//! In a cycle, an envelope that is not known yet is taken as infinite, and the passes are repeated. Each
//! starts from valid envelopes, so its own are valid too, wherever they stop. Where envelopes stay
//! infinite, [`cycles`] guesses and verifies finite ones, and the passes go on from those.

use std::collections::BTreeSet;

use super::fifo::{Buckets, Feed};
use super::nodes::Setting;
use super::{Analysis, Group, PacketCorrection, Traffic, cycles};
use crate::curve::deviation::Convex;
use crate::{Envelope, Network, ServiceCurve};

/// The most pieces that a link adds to an envelope that goes on to the next.
const ONWARD_PIECES: usize = 128;
/// A link is analysed again only for an envelope that has fallen by this share. A verified guess is a little too
/// high throughout, and an envelope that has lost pieces wavers by far more than rounding.
const PROGRESS: f64 = 1e-13;
const PROGRESS_FROM_GUESS: f64 = 1e-8;
const COARSE_PROGRESS: f64 = 1e-4;
/// A link is analysed at most this often in one descent.
const PASSES: usize = 400;

/// A route's flows on their way from one link to the next.
#[derive(Clone, Copy)]
pub(super) struct Crossing {
    pub(super) route: usize,
    /// The link and the group there, at both ends.
    pub(super) from: (usize, usize),
    pub(super) to: (usize, usize),
}

pub(super) struct Passes<'a> {
    pub(super) network: &'a Network,
    curves: &'a [ServiceCurve],
    pub(super) traffic: &'a [Traffic],
    pub(super) order: Vec<usize>,
    /// For each link, what goes on from it.
    pub(super) onward: Vec<Vec<Crossing>>,
    /// For each link and group, the best envelope that is known to enter.
    pub(super) entering: Vec<Vec<Option<Envelope>>>,
}

impl<'a> Passes<'a> {
    /// `groups` has each route's group at each of its links.
    pub(super) fn new(
        network: &'a Network,
        groups: &[Vec<usize>],
        curves: &'a [ServiceCurve],
        traffic: &'a [Traffic],
    ) -> Self {
        let (links, mut onward) = (0..network.links().len(), vec![Vec::new(); network.links().len()]);
        for (route, own) in network.routes().iter().enumerate().filter(|(_, own)| own.count > 0) {
            for place in 1..own.hops.len() {
                let [from, to] = [place - 1, place].map(|place| (own.hops[place].link, groups[route][place]));
                onward[from.0].push(Crossing { route, from, to });
            }
        }
        let source = |&(route, place): &(usize, usize)| (place == 0).then(|| traffic[route].envelope.clone()).flatten();
        let entering = links.map(|link| network.crossings(link).iter().map(source).collect()).collect();
        Self { network, curves, traffic, order: network.path_order(), onward, entering }
    }

    /// The analysis of each link, and the links of cycles in which bursts grow without end.
    pub(super) fn run(mut self) -> (Vec<Analysis>, Vec<usize>) {
        let mut analyses: Vec<Option<Analysis>> = self.curves.iter().map(|_| None).collect();
        self.descend(&mut analyses, (0..self.curves.len()).collect(), PROGRESS);
        let cycles::Proven { buckets, diverging } = cycles::prove(&self);
        let mut stale = BTreeSet::new();
        for (link, group, bucket) in buckets {
            let known = &mut self.entering[link][group];
            if known.as_ref().is_none_or(|known| bucket.improves_on(known, PROGRESS_FROM_GUESS)) {
                *known = Envelope::least(known.iter().chain([&bucket]));
                stale.insert(link);
            }
        }
        self.descend(&mut analyses, stale, PROGRESS_FROM_GUESS);
        (analyses.into_iter().flatten().collect(), diverging)
    }

    fn descend(&mut self, analyses: &mut [Option<Analysis>], mut stale: BTreeSet<usize>, progress: f64) {
        for &link in self.order.iter().cycle().take(PASSES * self.order.len()) {
            if stale.is_empty() {
                break;
            }
            if !stale.remove(&link) {
                continue;
            }
            let analysis = self.analyse(link, self.entering[link].iter().cloned());
            for &crossing in &self.onward[link] {
                let Some(leaving) = self.leaving(&analysis, crossing, Buckets::All) else { continue };
                let progress = if leaving.pieces().len() < ONWARD_PIECES / 2 { progress } else { COARSE_PROGRESS };
                let known = &mut self.entering[crossing.to.0][crossing.to.1];
                if known.as_ref().is_none_or(|known| leaving.improves_on(known, progress)) {
                    *known = Some(leaving);
                    stale.insert(crossing.to.0);
                }
            }
            analyses[link] = Some(analysis);
        }
    }

    /// The analysis of a `link` whose groups have these `envelopes`.
    pub(super) fn analyse(&self, link: usize, envelopes: impl Iterator<Item = Option<Envelope>>) -> Analysis {
        let (specs, routes, crossings) = (self.network.links(), self.network.routes(), self.network.crossings(link));
        let group = |(&(route, place), envelope): (&(usize, usize), _)| Group {
            share: routes[route].hops[place].share,
            count: routes[route].count,
            envelope,
        };
        let feed = |&(route, place): &(usize, usize)| {
            let from = routes[route].hops[place.checked_sub(1)?].link;
            let (overhang, is_serial) = (self.overhang(route, [from, link]), specs[from].discipline.is_some());
            Some(Feed { link: from, line_rate: specs[from].line_rate?, overhang, is_serial })
        };
        let setting = Setting {
            discipline: specs[link].discipline,
            largest_packets: crossings.iter().map(|crossing| self.traffic[crossing.0].largest_packet).collect(),
            feeds: crossings.iter().map(feed).collect(),
        };
        let groups = crossings.iter().zip(envelopes).map(group).collect();
        Analysis::within(self.curves[link].clone(), &specs[link].class_shares(), groups, setting)
    }

    /// What is handed on in whole packets can be ahead of its bits by one packet.
    fn overhang(&self, route: usize, links: [usize; 2]) -> f64 {
        let in_packets = links.iter().any(|&link| self.network.links()[link].discipline.is_some());
        if in_packets { self.traffic[route].largest_packet } else { 0.0 }
    }

    /// The envelope with which a flow goes from one link to the next.
    pub(super) fn leaving(&self, analysis: &Analysis, crossing: Crossing, buckets: Buckets) -> Option<Envelope> {
        let Crossing { route, from: (link, group), to } = crossing;
        let (packet, correction) = (self.overhang(route, [link, to.0]), analysis.correction(group));
        let mut lines = Vec::from_iter(self.network.links()[link].line_rate.map(|rate| (packet, rate)));
        let mut add = |envelope: Option<Envelope>, more: f64| {
            lines.extend(
                envelope.iter().flat_map(Envelope::pieces).map(|bucket| (bucket.intercept + more, bucket.slope)),
            );
        };
        if let Some(envelope) = analysis.envelope(group) {
            let most = ONWARD_PIECES.max(envelope.pieces().len());
            add(analysis.leaving(group, most, buckets), packet + correction.map_or(0.0, |packets| packets.largest));
            if let Some(PacketCorrection { lag, .. }) = correction {
                let mut chain = analysis.chain(group, buckets, 0);
                chain.withhold(packet);
                chain.delay(lag, 0);
                add(chain.curve().output_envelope(envelope, most), 0.0);
                add(analysis.shared_queue(group).and_then(|queue| envelope.jittered(queue.bounds.delay + lag)), 0.0);
            }
        }
        lines.retain(|line| line.0.is_finite());
        (!lines.is_empty()).then(|| Envelope::from_lines(lines))
    }
}
