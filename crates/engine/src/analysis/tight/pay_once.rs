//! A curve for a whole path that pays for a rival's burst once, however many links they share.
//!
//! 1. At each link, the flow [competes](Contest) with some rivals for one strict curve.
//! 2. A rival's run of consecutive links is a *stretch*. It is *paid* for by its envelope, once, or
//!    else by its weight, at each link.
//! 3. Every choice of stretches gives a valid rate-latency curve. A search looks for a good one.

use std::ops::Range;
use std::sync::Arc;

use ordered_float::OrderedFloat;

use crate::analysis::contest::{Contest, Precedence};
use crate::analysis::group::Traffic;
use crate::analysis::link::Analysis;
use crate::curve::bounds::Bounds;
use crate::curve::convex::Convex;
use crate::curve::envelope::Envelope;
use crate::curve::piece::{Piece, piece_at};
use crate::curve::service::ServiceCurve;
use crate::network::description::Network;

/// The work for a whole network, in rivals at links that are looked at. Its routes share it evenly.
const WORK: usize = 20_000_000;
/// The work for each route, however many there are.
const LEAST_WORK: usize = 4_000;
/// The search starts from the best of about so many choices.
const FIRST_CHOICES: usize = 8;

/// The bounds of a `route`, whose delay is `known` not to be above this.
pub(in crate::analysis) fn bounds(
    network: &Network,
    links: &[Arc<Analysis>],
    traffic: &[Traffic],
    route: usize,
    known: f64,
) -> Bounds {
    let hops = &network.routes()[route].hops;
    let at = |place: usize| (&links[hops[place].link], network.group(route, place));
    let places = || (0..hops.len()).map(at);
    let work = LEAST_WORK.max(WORK / network.routes().len());
    let rivals: usize = places().map(|(link, _)| link.groups().len()).sum();
    let envelope = traffic[route].envelope.as_ref();
    let Some(envelope) = envelope.filter(|_| hops.len() > 1 && rivals <= work) else {
        return Bounds::NONE;
    };

    // 1. The flow competes by its weight where it can. If that is for less than the whole link, it
    //    may do better against all at once.
    let narrow = places().map(|(link, group)| link.contest(group));
    let mut contests: Vec<Option<Vec<_>>> = vec![narrow.collect()];
    if places().any(|(link, group)| link.is_contest_narrow(group)) {
        let blind = places().map(|(link, group)| link.blind_contest(group));
        contests.push(blind.collect());
    }

    // 2. Each of those gives a curve for the whole path.
    let mut least = Bounds::NONE;
    for contests in contests.iter().flatten() {
        let Some(mut path) = ContestedPath::new(network, links, traffic, route, contests) else {
            continue;
        };
        // The last pieces hold in the long run. Those at the known bound may do better.
        for time in [f64::INFINITY, known] {
            if path.take_pieces_at(time) {
                let curve = ChoiceSearch::new(&path, envelope, work / 2).run(known);
                least = least.min(curve.bounds(envelope));
            }
        }
    }

    // 3. The last link may hold a packet more than the contest does.
    let (last, group) = at(hops.len() - 1);
    least.backlog += last
        .correction(group)
        .map_or(0.0, |packets| packets.largest);
    least
}

/// One link of the path.
struct ContestedLink<'a> {
    contest: &'a Contest,
    /// The piece of the contest's curve that is used.
    piece: Piece,
    delay: f64,
    /// Whether whole packets go on from it, so that some bits that have left have not arrived.
    hands_on_packets: bool,
}

struct RivalStretch<'a> {
    places: Range<usize>,
    /// Where its precedences at those places start in the path's list.
    first_weight: usize,
    count: f64,
    /// As it enters the stretch, and the piece of that which is used.
    envelope: Option<&'a Envelope>,
    bucket: Piece,
    largest_packet: f64,
    /// Whether only its envelope limits it at some link.
    must_be_paid: bool,
}

struct ContestedPath<'a> {
    links: Vec<ContestedLink<'a>>,
    stretches: Vec<RivalStretch<'a>>,
    /// For each stretch and place, one over its weight; 0 if it has none.
    inverse_weights: Vec<f64>,
    largest_packet: f64,
}

impl<'a> ContestedPath<'a> {
    /// `None` if there is no bound, or no stretch to gain from.
    fn new(
        network: &Network,
        analyses: &'a [Arc<Analysis>],
        traffic: &[Traffic],
        route: usize,
        contests: &'a [Contest],
    ) -> Option<Self> {
        let hops = &network.routes()[route].hops;
        let has_packets = |place: usize| network.links()[hops[place].link].discipline.is_some();
        let mut links = Vec::new();
        let mut stretches = Vec::<RivalStretch>::new();
        // (stretch, precedence), place by place.
        let mut precedences = Vec::new();
        // For each group of the link before, its stretch.
        let mut open = Vec::new();

        // 1. A rival that comes along from the link before goes on with its stretch. Any other
        //    begins one.
        for (place, contest) in contests.iter().enumerate() {
            let link = hops[place].link;
            let before = std::mem::replace(&mut open, vec![None; network.crossings(link).len()]);
            for rival in &contest.rivals {
                let (other, there) = network.crossings(link)[rival.group];
                let comes_along = place > 0
                    && there > 0
                    && network.routes()[other].hops[there - 1].link == hops[place - 1].link;
                let continued = comes_along.then(|| before[network.group(other, there - 1)]);
                let stretch = continued.flatten().unwrap_or_else(|| {
                    stretches.push(RivalStretch {
                        places: place..place,
                        first_weight: 0,
                        count: rival.count,
                        envelope: analyses[link].envelope(rival.group),
                        bucket: Piece::ZERO,
                        largest_packet: traffic[other].largest_packet,
                        must_be_paid: false,
                    });
                    stretches.len() - 1
                });
                stretches[stretch].places.end = place + 1;
                stretches[stretch].must_be_paid |= rival.precedence == Precedence::Ahead;
                precedences.push((stretch, place, rival.precedence));
                open[rival.group] = Some(stretch);
            }

            links.push(ContestedLink {
                contest,
                piece: Piece::ZERO,
                delay: network.links()[link].delay,
                hands_on_packets: place + 1 < hops.len()
                    && (has_packets(place) || has_packets(place + 1)),
            });
        }

        // 2. The method needs an envelope of each rival that must be paid for, and a stretch of
        //    several links to gain from.
        let is_endless = |own: &RivalStretch| own.must_be_paid && own.envelope.is_none();
        let can_gain = |own: &RivalStretch| own.places.len() > 1 && own.envelope.is_some();
        if stretches.iter().any(is_endless) || !stretches.iter().any(can_gain) {
            return None;
        }
        Some(Self {
            links,
            inverse_weights: inverse_weights(&mut stretches, precedences),
            stretches,
            largest_packet: traffic[route].largest_packet,
        })
    }

    /// Uses the pieces that hold at `time`, and tells whether any is new.
    fn take_pieces_at(&mut self, time: f64) -> bool {
        let mut is_new = false;
        let mut take = |used: &mut Piece, pieces: &[Piece]| {
            let piece = *piece_at(pieces, time);
            is_new |= piece != std::mem::replace(used, piece);
        };
        for link in &mut self.links {
            take(&mut link.piece, link.contest.service.pieces());
        }
        for stretch in &mut self.stretches {
            if let Some(envelope) = stretch.envelope {
                take(&mut stretch.bucket, envelope.pieces());
            }
        }
        is_new && self.links.iter().all(|link| link.piece.slope > 0.0)
    }

    fn inverse_weights_of(&self, stretch: &RivalStretch) -> impl Iterator<Item = (usize, f64)> {
        let own = &self.inverse_weights[stretch.first_weight..];
        stretch.places.clone().zip(own.iter().copied())
    }

    /// The rate and the latency of the path, if the stretches that are `paid` are so by envelope.
    fn curve(&self, paid: &[bool]) -> (f64, f64) {
        let stretches = |is_paid: bool| {
            let all = self.stretches.iter().zip(paid);
            all.filter_map(move |(stretch, &own)| (own == is_paid).then_some(stretch))
        };

        // 1. The weight of the rivals that are not paid for leaves the others a share of each link.
        let mut tallies: Vec<_> = self.links.iter().map(LinkTally::new).collect();
        for stretch in stretches(false) {
            for (place, inverse) in self.inverse_weights_of(stretch) {
                tallies[place].unpaid_weight += stretch.count / inverse;
            }
        }
        for (tally, link) in tallies.iter_mut().zip(&self.links) {
            tally.share = 1.0 / (1.0 + tally.unpaid_weight / link.contest.weight);
            tally.hold_back(link, 1.0, self.largest_packet);
        }

        // 2. Each bit of a paid rival costs what it costs at its dearest link.
        let mut bits = 0.0;
        for stretch in stretches(true) {
            let costs = self.inverse_weights_of(stretch).map(|(place, inverse)| {
                tallies[place].share * (1.0 + tallies[place].unpaid_weight * inverse)
            });
            let cost = costs.fold(0.0, f64::max);
            bits += cost * stretch.count * stretch.bucket.intercept;
            for place in stretch.places.clone() {
                tallies[place].load += cost * stretch.count * stretch.bucket.slope;
                if place + 1 < stretch.places.end {
                    let packet = cost * stretch.largest_packet;
                    tallies[place].hold_back(&self.links[place], stretch.count, packet);
                }
            }
        }

        // 3. The slowest link sets the rate, and the rivals go on sending through all latencies.
        let mut rate = f64::INFINITY;
        let mut latency = 0.0;
        for (tally, link) in tallies.iter().zip(&self.links) {
            let pause = link.contest.lag - link.piece.intercept / link.piece.slope;
            rate = rate.min(tally.share * link.piece.slope - tally.load);
            bits += tally.load * pause + tally.held_back;
            latency += pause + link.delay;
        }
        if rate > 0.0 && (bits + latency).is_finite() {
            (rate, latency + bits / rate)
        } else {
            (0.0, f64::INFINITY)
        }
    }
}

/// Lists the `precedences` stretch by stretch.
fn inverse_weights(
    stretches: &mut [RivalStretch],
    precedences: Vec<(usize, usize, Precedence)>,
) -> Vec<f64> {
    let mut listed = 0;
    for stretch in stretches.iter_mut() {
        stretch.first_weight = listed;
        listed += stretch.places.len();
    }
    let mut inverses = vec![0.0; listed];
    for (stretch, place, precedence) in precedences {
        let stretch = &stretches[stretch];
        if let Precedence::Weighted(weight) = precedence {
            inverses[stretch.first_weight + place - stretch.places.start] = 1.0 / weight;
        }
    }
    inverses
}

/// What one choice of stretches comes to at one link.
struct LinkTally {
    unpaid_weight: f64,
    share: f64,
    load: f64,
    /// The cost of the bits that have left it, but are not yet in whole packets.
    held_back: f64,
}

impl LinkTally {
    fn new(link: &ContestedLink) -> Self {
        Self {
            unpaid_weight: link.contest.other_weight,
            share: 1.0,
            load: 0.0,
            held_back: 0.0,
        }
    }

    /// Counts a `packet` for each of so many flows that go on.
    fn hold_back(&mut self, link: &ContestedLink, flows: f64, packet: f64) {
        if link.hands_on_packets && link.contest.is_serial {
            self.held_back = self.held_back.max(packet);
        } else if link.hands_on_packets {
            self.held_back += flows * packet;
        }
    }
}

/// Which stretches are paid, and the delay bound that follows.
#[derive(Clone)]
struct PaidChoice {
    paid: Vec<bool>,
    delay: f64,
}

struct ChoiceSearch<'a> {
    path: &'a ContestedPath<'a>,
    envelope: &'a Envelope,
    /// The stretches that may be paid or not.
    free: Vec<usize>,
    /// How many more choices may be tried.
    tries: usize,
}

impl<'a> ChoiceSearch<'a> {
    fn new(path: &'a ContestedPath, envelope: &'a Envelope, work: usize) -> Self {
        let is_free = |own: &RivalStretch| !own.must_be_paid && own.envelope.is_some();
        let all = 0..path.stretches.len();
        Self {
            path,
            envelope,
            free: all.filter(|&own| is_free(&path.stretches[own])).collect(),
            tries: work / (path.inverse_weights.len() + path.links.len()),
        }
    }

    /// The best curve that is found. The delay bound is `known` to be at most this.
    fn run(mut self, known: f64) -> ServiceCurve {
        // 1. Those that send least for their weight are the first to be worth paying for.
        let path = self.path;
        let time = if known.is_finite() { known } else { 1e30 };
        self.free.sort_by_cached_key(|&own| {
            let own = &path.stretches[own];
            OrderedFloat(own.bucket.at(time) * path.inverse_weights[own.first_weight])
        });
        let free = self.free.len();
        let stride = free.div_ceil(FIRST_CHOICES).max(1);
        let counts = (0..free).step_by(stride).chain([free]);
        let firsts: Vec<_> = counts.map(|count| self.paying_first(count)).collect();

        // 2. From the best of those, and from both ends, flip one stretch at a time.
        let by_delay = |&index: &usize| OrderedFloat(firsts[index].delay);
        let best = (0..firsts.len()).min_by_key(by_delay).unwrap_or(0);
        let mut choice = self.descend(firsts[best].clone());
        for end in [0, firsts.len() - 1].into_iter().filter(|&end| end != best) {
            let other = self.descend(firsts[end].clone());
            if other.delay < choice.delay {
                choice = other;
            }
        }
        let (rate, latency) = path.curve(&choice.paid);
        let line = latency.is_finite().then_some((-rate * latency, rate));
        ServiceCurve::from_lines(Vec::from_iter(line), 0.0)
    }

    fn paying_first(&mut self, count: usize) -> PaidChoice {
        let stretches = self.path.stretches.iter();
        let mut paid: Vec<_> = stretches.map(|own| own.must_be_paid).collect();
        for &stretch in &self.free[..count] {
            paid[stretch] = true;
        }
        let delay = self.delay(&paid);
        PaidChoice { paid, delay }
    }

    /// Makes the best flip, until none helps or the tries run out.
    fn descend(&mut self, mut choice: PaidChoice) -> PaidChoice {
        while self.tries >= self.free.len() {
            let mut best = None;
            for index in 0..self.free.len() {
                let stretch = self.free[index];
                choice.paid[stretch] ^= true;
                let delay = self.delay(&choice.paid);
                choice.paid[stretch] ^= true;
                if delay < choice.delay {
                    choice.delay = delay;
                    best = Some(stretch);
                }
            }
            let Some(stretch) = best else { break };
            choice.paid[stretch] ^= true;
        }
        choice
    }

    fn delay(&mut self, paid: &[bool]) -> f64 {
        self.tries = self.tries.saturating_sub(1);
        match self.path.curve(paid) {
            (0.0, _) => f64::INFINITY,
            (rate, latency) => latency + self.envelope.burst_at(rate) / rate,
        }
    }
}
