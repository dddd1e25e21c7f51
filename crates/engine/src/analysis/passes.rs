//! One step of the analysis of a network: from the envelopes that enter a link to those that leave
//! it.

use std::cell::Cell;
use std::sync::Arc;

use super::bands::LinkSetting;
use super::earlier::Earlier;
use super::group::{Group, Traffic};
use super::link::{Analysis, LinkInputs};
use super::schedulers::fifo::{BucketChoice, Feed};
use super::schedulers::wfq::PacketCorrection;
use crate::curve::convex::Convex;
use crate::curve::envelope::{Envelope, TokenBucket};
use crate::curve::piece::Lines;
use crate::curve::service::ServiceCurve;
use crate::network::description::{Crossing, Network};
use crate::network::indices::{LinkIndex, PerLink, PerSeat, TypedIndex};

/// The most pieces that a link adds to an envelope that goes on to the next.
pub(super) const ONWARD_PIECES: usize = 128;

pub(super) struct Passes<'a> {
    pub(super) network: &'a Network,
    curves: &'a [ServiceCurve],
    pub(super) traffic: &'a [Traffic],
    pub(super) earlier: Option<Earlier<'a>>,
    pub(super) order: Vec<LinkIndex>,
    /// What goes on from each link.
    pub(super) onward: PerLink<Vec<Crossing>>,
    /// The best envelope that is known to enter.
    pub(super) entering: PerSeat<Option<Envelope>>,
    /// The groups of all links that have been analysed so far, each as often as it was.
    pub(super) analysed: Cell<u64>,
}

impl<'a> Passes<'a> {
    pub(super) fn new(
        network: &'a Network,
        curves: &'a [ServiceCurve],
        traffic: &'a [Traffic],
        earlier: Option<Earlier<'a>>,
    ) -> Self {
        let links = 0..network.links().len();
        let mut onward: PerLink<_> = links.clone().map(|_| Vec::new()).collect();
        let routes = network.routes().iter().enumerate();
        for (route, _) in routes.filter(|(_, own)| own.count > 0) {
            // A regulator gives a flow its source's envelope back, whatever has come before.
            let seats = network
                .own_places(route)
                .filter(|&own| !network.is_regulated(route, own))
                .map(|own| network.seat(route, own));
            for crossing in seats.filter_map(|seat| network.crossing_into(seat)) {
                onward[crossing.from.link].push(crossing);
            }
        }

        // At first, only what comes from a source is known.
        let source = |&(route, place): &(usize, usize)| match place {
            0 => traffic[route].envelope.clone(),
            _ => network.regulator(route, place).cloned(),
        };
        let entering = links.map(|link| network.crossings(link).iter().map(source).collect());
        Self {
            network,
            curves,
            traffic,
            earlier,
            order: network
                .path_order()
                .into_iter()
                .map(LinkIndex::new)
                .collect(),
            onward,
            entering: entering.collect(),
            analysed: Cell::new(0),
        }
    }

    /// Whether some flow goes on to a link that comes earlier in the order.
    pub(super) fn has_cycle(&self) -> bool {
        let mut places = self.onward.map(|_| 0);
        for (place, &link) in self.order.iter().enumerate() {
            places[link] = place;
        }
        let mut crossings = self.onward.values().iter().flatten();
        crossings.any(|crossing| places[crossing.to.link] < places[crossing.from.link])
    }

    /// The analysis of a `link` whose groups have these `envelopes`.
    pub(super) fn analyse(
        &self,
        link: LinkIndex,
        envelopes: impl Iterator<Item = Option<Envelope>>,
    ) -> Arc<Analysis> {
        self.analyse_with_sets(link, envelopes, &[])
    }

    /// The same, where all that comes with a group from one link into its queue keeps to its bucket
    /// among the `sets`.
    pub(super) fn analyse_with_sets(
        &self,
        link: LinkIndex,
        envelopes: impl Iterator<Item = Option<Envelope>>,
        sets: &[Option<TokenBucket>],
    ) -> Arc<Analysis> {
        let routes = self.network.routes();
        let crossings = self.network.crossings(link.get());
        let group = |(&(route, place), envelope): (&(usize, usize), _)| Group {
            share: routes[route].hops[place].share,
            count: routes[route].count,
            envelope,
        };
        let inputs = LinkInputs {
            curve: self.curves[link.get()].clone(),
            classes: self.network.link(link).class_shares(),
            groups: crossings.iter().zip(envelopes).map(group).collect(),
            setting: self.setting(link, sets),
        };

        let known = self.earlier.and_then(|own| own.analysis(link, &inputs));
        known.unwrap_or_else(|| {
            self.analysed.update(|sum| sum + crossings.len() as u64);
            Arc::new(Analysis::of(inputs))
        })
    }

    fn setting(&self, link: LinkIndex, sets: &[Option<TokenBucket>]) -> LinkSetting {
        let spec = self.network.link(link);
        let crossings = self.network.crossings(link.get());
        let traffic = || crossings.iter().map(|&(route, _)| &self.traffic[route]);
        let feed = |(group, &(route, place)): (usize, &(usize, usize))| {
            let seat = self.network.seat(route, place);
            let crossing = self.network.crossing_into(seat);
            let crossing = crossing.filter(|_| !self.network.is_regulated(route, place))?;
            let feeder = self.network.link(crossing.from.link);
            let set = sets.get(group).copied().flatten();
            (feeder.line_rate.is_some() || set.is_some()).then(|| Feed {
                link: crossing.from.link,
                line_rate: feeder.line_rate.unwrap_or(f64::INFINITY),
                set,
                overhang: self.overhang(crossing),
                is_serial: feeder.discipline.is_some(),
                is_preemptable: self.network.is_preemptable(route, place - 1),
            })
        };
        LinkSetting {
            discipline: spec.discipline,
            shapers: spec.shapers.clone(),
            least_frames: traffic()
                .take_while(|_| spec.shapers.is_some())
                .map(Traffic::least_packet)
                .collect(),
            largest_packets: traffic().map(|own| own.largest_packet).collect(),
            smallest_packets: traffic().map(|own| own.smallest_packet).collect(),
            feeds: crossings.iter().enumerate().map(feed).collect(),
        }
    }

    /// What is handed on in whole packets can be ahead of its bits by one packet.
    fn overhang(&self, Crossing { route, from, to }: Crossing) -> f64 {
        let has_packets = |link| self.network.link(link).discipline.is_some();
        if has_packets(from.link) || has_packets(to.link) {
            self.traffic[route.get()].largest_packet
        } else {
            0.0
        }
    }

    /// The envelope with which a flow goes from one link to the next.
    pub(super) fn leaving(
        &self,
        analysis: &Analysis,
        crossing: Crossing,
        buckets: BucketChoice,
    ) -> Option<Envelope> {
        let group = crossing.from.group.get();
        let packet = self.overhang(crossing);
        let correction = analysis.correction(group);

        // 1. No more leaves than the line carries, or than its credit allows. Whole packets may be
        //    one packet ahead of their bits.
        let line_rate = self.network.link(crossing.from.link).line_rate;
        let mut lines = Lines::from_iter(line_rate.map(|rate| (packet, rate)));
        let of_class = analysis.band_promise(group).and_then(|own| own.output);
        lines.extend(of_class.map(|own| (own.all.intercept, own.all.slope)));
        let mut add = |envelope: Option<Envelope>, more: f64| {
            let buckets = envelope.iter().flat_map(Envelope::pieces);
            lines.extend(buckets.map(|bucket| (bucket.intercept + more, bucket.slope)));
        };

        if let Some(envelope) = analysis.envelope(group) {
            // 2. Its envelope, deconvolved by its curve here.
            let most = ONWARD_PIECES.max(envelope.pieces().len());
            let ahead = packet + correction.map_or(0.0, |packets| packets.largest);
            add(analysis.leaving(group, most, buckets), ahead);

            // 3. With a buffer, no more leaves than has come and was held, whatever the load.
            if let Some(held) = analysis.buffered(group).map(|queue| queue.bounds) {
                add(Some(envelope.raised(held.backlog)), packet);
                let ahead = if correction.is_some() { 0.0 } else { packet };
                add(envelope.jittered(held.delay), ahead);
            }

            // 4. After a packet link, the same by its curve for whole packets, or by the delay of
            //    its queue.
            if let Some(PacketCorrection { lag, .. }) = correction {
                let mut chain = analysis.chain(group, buckets, 0);
                chain.withhold(packet);
                chain.delay(lag, 0);
                add(chain.curve().output_envelope(envelope, most), 0.0);
                let queue = analysis.shared_queue(group);
                let jittered = queue.and_then(|own| envelope.jittered(own.bounds.delay + lag));
                add(jittered, 0.0);
            }
        }

        lines.retain(|line| line.0.is_finite());
        (!lines.is_empty()).then(|| Envelope::from_lines(lines))
    }
}
