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
use crate::network::indices::TypedIndex;
use crate::util::tolerance;

/// The work for a whole network, in rivals at links that are looked at. Its routes share it evenly.
const WORK: usize = 20_000_000;
/// The work for each route, however many there are.
const LEAST_WORK: usize = 4_000;
/// The search starts from the best of about so many choices.
const FIRST_CHOICES: usize = 8;

/// The bounds of a `route`, whose delay is `known` from envelopes not to be above this, and the
/// rivals at links that were looked at for them. It may give none that cannot beat the `least`
/// delay bound of all methods.
pub(in crate::analysis) fn bounds(
    network: &Network,
    links: &[Arc<Analysis>],
    traffic: &[Traffic],
    route: usize,
    known: f64,
    least: f64,
) -> (Bounds, usize) {
    let hops = &network.routes()[route].hops;
    let at = |place: usize| (&links[hops[place].link], network.group(route, place));
    let places = || (0..hops.len()).map(at);
    let work = LEAST_WORK.max(WORK / network.routes().len());
    let rivals: usize = places().map(|(link, _)| link.groups().len()).sum();
    let envelope = traffic[route].envelope.as_ref();
    let Some(envelope) = envelope.filter(|_| hops.len() > 1 && rivals <= work) else {
        return (Bounds::NONE, 0);
    };

    let is_blind = places().all(|(link, group)| !link.competes_by_gps(group));
    let mut latency = 0.0;
    for place in (0..hops.len()).filter(|_| is_blind) {
        latency += least_blind_latency(network, links, route, place, known);
        if latency > 1.001 * least {
            return (Bounds::NONE, rivals / 4);
        }
    }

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
    let mut tried = 4;
    for contests in contests.iter().flatten() {
        let Some(mut path) = ContestedPath::new(network, links, traffic, route, contests) else {
            continue;
        };
        // The last pieces hold in the long run. Those at the known bound may do better.
        for time in [f64::INFINITY, known] {
            if path.take_pieces_at(time) {
                let mut search = ChoiceSearch::new(&path, envelope, work / 2);
                let tries = search.tries;
                least = least.min(search.run(known).bounds(envelope));
                tried += tries - search.tries;
            }
        }
    }

    // 3. The last link may hold a packet more than the contest does.
    let (last, group) = at(hops.len() - 1);
    least.backlog += last
        .correction(group)
        .map_or(0.0, |packets| packets.largest);
    (least, tried * rivals)
}

/// The least that the stretches which begin in one `place` of a route's path add to the latency of
/// blind contests, with their buckets of this `time` or a later one. Each burst costs at least what
/// it takes at that link.
fn least_blind_latency(
    network: &Network,
    links: &[Arc<Analysis>],
    route: usize,
    place: usize,
    time: f64,
) -> f64 {
    let hops = &network.routes()[route].hops;
    let link = &links[hops[place].link];
    let link_before = place.checked_sub(1).map(|before| hops[before].link);
    let seats_before = network.seats_before(hops[place].link);
    let mut spare_rate = link.link().long_run_rate();
    let mut bursts = 0.0;
    for rival in link.blind_rivals(network.group(route, place)) {
        let Some(envelope) = link.envelope(rival.group) else {
            return f64::INFINITY;
        };
        let from = seats_before[rival.group];
        if from.is_none_or(|from| Some(from.link.get()) != link_before) {
            bursts += rival.count * piece_at(envelope.pieces(), time).intercept;
        }
        spare_rate -= rival.count * envelope.long_run_rate();
    }
    bursts / spare_rate.max(f64::MIN_POSITIVE)
}

/// One link of the path.
struct ContestedLink<'a> {
    contest: &'a Contest,
    /// The piece of the contest's curve that is used.
    piece: Piece,
    delay: f64,
    /// Whether whole packets go on from it, so that some bits that have left have not arrived.
    hands_on_packets: bool,
    rivals: Vec<StretchAtLink>,
}

struct StretchAtLink {
    stretch: usize,
    /// One over its weight here; 0 if it has none.
    inverse_weight: f64,
}

struct RivalStretch<'a> {
    places: Range<usize>,
    /// One over its weight at the first of those; 0 if it has none.
    first_inverse: f64,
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
        // For each group of the link before, its stretch.
        let mut open = Vec::new();

        // 1. A rival that comes along from the link before goes on with its stretch. Any other
        //    begins one.
        for (place, contest) in contests.iter().enumerate() {
            let link = hops[place].link;
            let before = std::mem::replace(&mut open, vec![None; network.crossings(link).len()]);
            let mut rivals = Vec::with_capacity(contest.rivals.len());
            for rival in &contest.rivals {
                let inverse_weight = match rival.precedence {
                    Precedence::Weighted(weight) => 1.0 / weight,
                    Precedence::Ahead => 0.0,
                };
                let from = network.seats_before(link)[rival.group];
                let along =
                    from.filter(|from| place > 0 && from.link.get() == hops[place - 1].link);
                let continued = along.map(|from| before[from.group.get()]);
                let stretch = continued.flatten().unwrap_or_else(|| {
                    stretches.push(RivalStretch {
                        places: place..place,
                        first_inverse: inverse_weight,
                        count: rival.count,
                        envelope: analyses[link].envelope(rival.group),
                        bucket: Piece::ZERO,
                        largest_packet: analyses[link].nodes.setting.largest_packets[rival.group],
                        must_be_paid: false,
                    });
                    stretches.len() - 1
                });
                stretches[stretch].places.end = place + 1;
                stretches[stretch].must_be_paid |= rival.precedence == Precedence::Ahead;
                rivals.push(StretchAtLink {
                    stretch,
                    inverse_weight,
                });
                open[rival.group] = Some(stretch);
            }

            links.push(ContestedLink {
                contest,
                rivals,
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

    /// The rate and the latency of the path, if the stretches that are `paid` are so by envelope.
    ///
    /// Each bit has a *price*: the time by which it can hold the flow up. The links are taken from
    /// the last to the first, since a bit that passes one link can still cost more at a later one.
    fn curve(&self, paid: &[bool]) -> (f64, f64) {
        let mut prices = vec![0.0_f64; self.stretches.len()];
        let mut held_back = vec![0.0_f64; self.links.len()];
        let mut payers = Vec::new();
        let mut own_price = 0.0_f64;
        let mut latency = 0.0;
        for (place, link) in self.links.iter().enumerate().rev() {
            // 1. The weight of the rivals that are not paid for leaves the others a share of the link.
            let unpaid = link.rivals.iter().filter(|rival| !paid[rival.stretch]);
            let weights =
                unpaid.map(|rival| self.stretches[rival.stretch].count / rival.inverse_weight);
            let unpaid_weight = link.contest.other_weight + weights.sum::<f64>();
            let share = 1.0 / (1.0 + unpaid_weight / link.contest.weight);
            let payer = |rival: &StretchAtLink| {
                let stretch = &self.stretches[rival.stretch];
                Payer {
                    stretch: rival.stretch,
                    rate: stretch.count * stretch.bucket.slope,
                    factor: share * (1.0 + unpaid_weight * rival.inverse_weight),
                    later_price: prices[rival.stretch],
                }
            };
            payers.clear();
            payers.extend(
                link.rivals
                    .iter()
                    .filter(|rival| paid[rival.stretch])
                    .map(payer),
            );

            // 2. The price of the flow's own bits here gives that of each paid rival's.
            let slack = link.contest.service.rate_slack();
            let Some(price) = least_price(share * link.piece.slope, share * slack, &payers) else {
                return (0.0, f64::INFINITY);
            };
            own_price = own_price.max(price);
            let mut load = 0.0;
            for payer in &payers {
                let stretch = &self.stretches[payer.stretch];
                prices[payer.stretch] = payer.later_price.max(price * payer.factor);
                load += payer.rate * prices[payer.stretch];
                if place + 1 < stretch.places.end {
                    let packet = payer.later_price * stretch.largest_packet;
                    held_back[place] = link.holding_back(held_back[place], stretch.count, packet);
                }
            }

            // 3. The rivals go on sending through the link's latency.
            let pause = link.contest.lag - link.piece.intercept / link.piece.slope;
            latency += pause * (1.0 + load) + link.delay;
        }

        // 4. Each burst is paid once. The flow's own bits have the price of its slowest link.
        let bursts = self
            .stretches
            .iter()
            .zip(&prices)
            .filter(|own| *own.1 > 0.0);
        latency += bursts
            .map(|(own, price)| price * own.count * own.bucket.intercept)
            .sum::<f64>();
        for (link, held) in self.links.iter().zip(held_back) {
            latency += link.holding_back(held, 1.0, own_price * self.largest_packet);
        }
        if latency.is_finite() {
            (1.0 / own_price, latency)
        } else {
            (0.0, f64::INFINITY)
        }
    }
}

impl ContestedLink<'_> {
    /// The price of the bits that have left it but are not yet in whole packets: what is `known`,
    /// with a `packet` for each of so many more `flows`.
    fn holding_back(&self, known: f64, flows: f64, packet: f64) -> f64 {
        match (self.hands_on_packets, self.contest.is_serial) {
            (false, _) => known,
            (true, true) => known.max(packet),
            (true, false) => known + flows * packet,
        }
    }
}

/// A rival at one link that is paid for by its envelope.
struct Payer {
    stretch: usize,
    rate: f64,
    /// One of its bits takes as much of the link as so many of the flow's own.
    factor: f64,
    /// That of its bits at the next link of its stretch; 0 if there is none.
    later_price: f64,
}

/// The least price of a bit at which a link of this `rate` earns one second in each second, beyond
/// the price of what the `payers` send in it. `None` if they can take all, to within the rate's
/// `slack` and the rounding here.
fn least_price(rate: f64, slack: f64, payers: &[Payer]) -> Option<f64> {
    let rounding = slack + tolerance::ROUNDING * rate * payers.len() as f64;

    // What is earned is concave in the price, and has a corner for each payer. So Newton's method
    // comes from below, and ends.
    let mut price = 0.0;
    loop {
        let mut left = rate;
        let mut owed = 1.0;
        for payer in payers {
            if price * payer.factor >= payer.later_price {
                left -= payer.rate * payer.factor;
            } else {
                owed += payer.rate * payer.later_price;
            }
        }
        let next = Some(owed / left).filter(|next| left > rounding && next.is_finite())?;
        if next <= price {
            return Some(price);
        }
        price = next;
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
        let work_each: usize = path.links.iter().map(|link| link.rivals.len() + 1).sum();
        Self {
            path,
            envelope,
            free: all.filter(|&own| is_free(&path.stretches[own])).collect(),
            tries: work / work_each,
        }
    }

    /// The best curve that is found. The delay bound is `known` to be at most this.
    fn run(&mut self, known: f64) -> ServiceCurve {
        // 1. Those that send least for their weight are the first to be worth paying for.
        let path = self.path;
        let time = if known.is_finite() { known } else { 1e30 };
        self.free.sort_by_cached_key(|&own| {
            let own = &path.stretches[own];
            OrderedFloat(own.bucket.at(time) * own.first_inverse)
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
        ServiceCurve::from_lines(line, 0.0)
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
