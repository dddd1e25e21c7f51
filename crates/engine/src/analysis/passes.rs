//! One step of the analysis of a network: from the envelopes that enter a link to those that leave
//! it.

use super::bands::LinkSetting;
use super::group::{Group, Traffic};
use super::link::Analysis;
use super::schedulers::fifo::{BucketChoice, Feed};
use super::schedulers::wfq::PacketCorrection;
use crate::curve::convex::Convex;
use crate::curve::envelope::{Envelope, TokenBucket};
use crate::curve::service::ServiceCurve;
use crate::network::description::Network;

/// The most pieces that a link adds to an envelope that goes on to the next.
pub(super) const ONWARD_PIECES: usize = 128;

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
    pub(super) curves: &'a [ServiceCurve],
    pub(super) traffic: &'a [Traffic],
    pub(super) order: Vec<usize>,
    /// For each link, what goes on from it.
    pub(super) onward: Vec<Vec<Crossing>>,
    /// For each link and group, the best envelope that is known to enter.
    pub(super) entering: Vec<Vec<Option<Envelope>>>,
}

impl<'a> Passes<'a> {
    pub(super) fn new(
        network: &'a Network,
        curves: &'a [ServiceCurve],
        traffic: &'a [Traffic],
    ) -> Self {
        let links = 0..network.links().len();
        let mut onward = vec![Vec::new(); network.links().len()];
        for (route, own) in network
            .routes()
            .iter()
            .enumerate()
            .filter(|(_, own)| own.count > 0)
        {
            for place in network.own_places(route).filter(|&place| place > 0) {
                let [from, to] = [place - 1, place]
                    .map(|place| (own.hops[place].link, network.group(route, place)));
                onward[from.0].push(Crossing { route, from, to });
            }
        }
        let source = |&(route, place): &(usize, usize)| {
            (place == 0)
                .then(|| traffic[route].envelope.clone())
                .flatten()
        };
        let entering = links
            .map(|link| network.crossings(link).iter().map(source).collect())
            .collect();
        Self {
            network,
            curves,
            traffic,
            order: network.path_order(),
            onward,
            entering,
        }
    }

    /// The analysis of a `link` whose groups have these `envelopes`.
    pub(super) fn analyse(
        &self,
        link: usize,
        envelopes: impl Iterator<Item = Option<Envelope>>,
    ) -> Analysis {
        self.analyse_with_sets(link, envelopes, &[])
    }

    /// The same, where all that comes with a group from one link into its queue keeps to its bucket
    /// among the `sets`.
    pub(super) fn analyse_with_sets(
        &self,
        link: usize,
        envelopes: impl Iterator<Item = Option<Envelope>>,
        sets: &[Option<TokenBucket>],
    ) -> Analysis {
        let specs = self.network.links();
        let routes = self.network.routes();
        let crossings = self.network.crossings(link);
        let group = |(&(route, place), envelope): (&(usize, usize), _)| Group {
            share: routes[route].hops[place].share,
            count: routes[route].count,
            envelope,
        };
        let feed = |(group, &(route, place)): (usize, &(usize, usize))| {
            let from = routes[route].hops[place.checked_sub(1)?].link;
            let overhang = self.overhang(route, [from, link]);
            let is_serial = specs[from].discipline.is_some();
            let line_rate = specs[from].line_rate;
            let set = sets.get(group).copied().flatten();
            (line_rate.is_some() || set.is_some()).then_some(Feed {
                link: from,
                line_rate: line_rate.unwrap_or(f64::INFINITY),
                set,
                overhang,
                is_serial,
            })
        };
        let setting = LinkSetting {
            discipline: specs[link].discipline,
            largest_packets: crossings
                .iter()
                .map(|crossing| self.traffic[crossing.0].largest_packet)
                .collect(),
            smallest_packets: crossings
                .iter()
                .map(|crossing| self.traffic[crossing.0].smallest_packet)
                .collect(),
            feeds: crossings.iter().enumerate().map(feed).collect(),
        };
        let groups = crossings.iter().zip(envelopes).map(group).collect();
        Analysis::within(
            self.curves[link].clone(),
            &specs[link].class_shares(),
            groups,
            setting,
        )
    }

    /// What is handed on in whole packets can be ahead of its bits by one packet.
    fn overhang(&self, route: usize, links: [usize; 2]) -> f64 {
        let in_packets = links
            .iter()
            .any(|&link| self.network.links()[link].discipline.is_some());
        if in_packets {
            self.traffic[route].largest_packet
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
        let Crossing {
            route,
            from: (link, group),
            to,
        } = crossing;
        // 1. No more leaves than the line carries. Whole packets may be one packet ahead of their
        //    bits.
        let packet = self.overhang(route, [link, to.0]);
        let correction = analysis.correction(group);
        let mut lines = Vec::from_iter(
            self.network.links()[link]
                .line_rate
                .map(|rate| (packet, rate)),
        );
        let mut add = |envelope: Option<Envelope>, more: f64| {
            lines.extend(
                envelope
                    .iter()
                    .flat_map(Envelope::pieces)
                    .map(|bucket| (bucket.intercept + more, bucket.slope)),
            );
        };
        if let Some(envelope) = analysis.envelope(group) {
            // 2. Its envelope, deconvolved by its curve here.
            let most = ONWARD_PIECES.max(envelope.pieces().len());
            add(
                analysis.leaving(group, most, buckets),
                packet + correction.map_or(0.0, |packets| packets.largest),
            );
            // With a buffer, no more leaves than has come and was held, whatever the load.
            if let Some(held) = analysis.buffered(group).map(|queue| queue.bounds) {
                add(Some(envelope.raised(held.backlog)), packet);
                add(
                    envelope.jittered(held.delay),
                    if correction.is_some() { 0.0 } else { packet },
                );
            }
            // 3. After a packet link, the same by its curve for whole packets, or by the delay of
            //    its queue.
            if let Some(PacketCorrection { lag, .. }) = correction {
                let mut chain = analysis.chain(group, buckets, 0);
                chain.withhold(packet);
                chain.delay(lag, 0);
                add(chain.curve().output_envelope(envelope, most), 0.0);
                add(
                    analysis
                        .shared_queue(group)
                        .and_then(|queue| envelope.jittered(queue.bounds.delay + lag)),
                    0.0,
                );
            }
        }
        lines.retain(|line| line.0.is_finite());
        (!lines.is_empty()).then(|| Envelope::from_lines(lines))
    }
}
