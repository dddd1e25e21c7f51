//! What each leaf of htb is promised.
//!
//! A leaf that waits is held by a bucket in debt, or by the wire. Some buckets are stood in for by
//! one *virtual* bucket that is slower and is charged more, and so is never fuller than any of them.
//! Each choice of a lender and of such groups gives a rate and a latency.
//!
//! Those depend on what the other leaves can send, and that on their own latencies. So the latencies
//! are raised from 0 until they prove themselves.

use std::collections::HashMap;

use super::promises::{BandLoad, BandPromise};
use crate::curve::bounds::Bounds;
use crate::curve::convex::Convex;
use crate::curve::envelope::Envelope;
use crate::curve::service::ServiceCurve;
use crate::link::packet::shapers::description::Shapers;
use crate::link::packet::shapers::htb::HtbClass;
use crate::util::tolerance;

/// So many times the latencies are raised, each time by this factor more than they need.
const ROUNDS: usize = 60;
const HEADROOM: f64 = 1.001;
/// A rival is limited by its envelope or by its ceiling. That choice is made for so many time scales.
const SCALES: usize = 3;
/// A real kernel wakes late. So much time's worth of a burst is therefore not counted on.
const LATE_WAKE: f64 = 1e-3;

/// At most `burst + rate * t` bits start in a closed window of length t.
#[derive(Clone, Copy, Default)]
struct SendLimit {
    burst: f64,
    rate: f64,
}

impl SendLimit {
    fn plus(self, other: Self) -> Self {
        Self {
            burst: self.burst + other.burst,
            rate: self.rate + other.rate,
        }
    }

    /// Without a `part` of this sum. The rounding of the sum is left in it.
    fn less(self, part: Self) -> Self {
        let less = |all: f64, part: f64| (all - part).max(0.0) + tolerance::ROUNDING * all;
        Self {
            burst: less(self.burst, part.burst),
            rate: (self.rate - part.rate).max(0.0),
        }
    }

    /// The lower of two in a window of this `length`.
    fn lower(self, other: Self, length: f64) -> Self {
        let at = |own: Self| own.burst / length + own.rate;
        if at(other) < at(self) { other } else { self }
    }
}

/// A leaf's packets start no later than at this `rate` after this `latency`.
#[derive(Clone, Copy)]
struct HtbOffer {
    rate: f64,
    latency: f64,
    /// The bits that a full bucket lets through early, and what the wire then gives the leaf.
    head_start: Option<(f64, WireShare)>,
}

#[derive(Clone, Copy)]
struct WireShare {
    rate: f64,
    latency: f64,
}

/// What all leaves can send, with one choice between their two limits.
struct RivalSums {
    /// The length of the windows for which that choice is best.
    scale: f64,
    /// For each leaf: all its packets, and those within its own rate.
    sent: Vec<SendLimit>,
    unborrowed: Vec<SendLimit>,
    /// The first summed for each class, and over the link.
    below: Vec<SendLimit>,
    all: SendLimit,
    /// The second summed over each `prio` and the lower numbers.
    up_to_prio: [SendLimit; HtbClass::PRIOS],
    /// Sums that are asked for again, by a class and what else they depend on.
    prompt: HashMap<(usize, u64), SendLimit>,
    outranked: HashMap<(usize, usize), SendLimit>,
}

struct HtbPort<'a> {
    line: f64,
    tree: &'a [HtbClass],
    loads: &'a [BandLoad],
    /// For each class, the loads below it.
    members: Vec<Vec<usize>>,
    /// The largest packet, and the largest beside that one's leaf.
    largest: [f64; 2],
}

fn rate_latency(rate: f64, latency: f64) -> ServiceCurve {
    let lines = (rate > 0.0 && latency.is_finite()).then_some((-rate * latency, rate));
    ServiceCurve::from_lines(lines, tolerance::RATE * rate)
}

pub(super) fn promises(shapers: &Shapers, loads: &[BandLoad]) -> Vec<BandPromise> {
    let mut port = HtbPort {
        line: shapers.rate,
        tree: &shapers.htb,
        members: vec![Vec::new(); shapers.htb.len()],
        largest: [0.0; 2],
        loads,
    };
    for (leaf, load) in loads.iter().enumerate() {
        for class in HtbClass::lineage(port.tree, load.priority as usize) {
            port.members[class].push(leaf);
        }
        let [first, second] = port.largest;
        port.largest = [first.max(load.largest), second.max(first.min(load.largest))];
    }
    let offers = port.offers(&port.proven_latencies());
    let promise = |(leaf, own): (usize, &Vec<HtbOffer>)| port.promise(leaf, own);
    offers.iter().enumerate().map(promise).collect()
}

impl HtbPort<'_> {
    fn class_of(&self, leaf: usize) -> usize {
        self.loads[leaf].priority as usize
    }

    /// The last bucket of a leaf's envelope.
    fn arriving(&self, leaf: usize) -> Option<SendLimit> {
        let last = self.loads[leaf].bits.as_ref()?.pieces().last()?;
        Some(SendLimit {
            burst: last.intercept,
            rate: last.slope,
        })
    }

    /// For each leaf, a latency with which it is served at its envelope's rate or faster.
    fn proven_latencies(&self) -> Vec<f64> {
        let implied = |assumed: &[f64]| {
            let least = |(leaf, offers): (usize, Vec<HtbOffer>)| {
                let needed = self.arriving(leaf).map_or(f64::INFINITY, |own| own.rate);
                let enough = offers.iter().filter(|own| own.rate >= needed);
                enough.map(|own| own.latency).fold(f64::INFINITY, f64::min)
            };
            Vec::from_iter(self.offers(assumed).into_iter().enumerate().map(least))
        };

        // Latencies that imply lower ones are true, since the map between them is affine.
        let least = tolerance::GUARANTEE * self.largest[0].max(1.0) / self.line;
        let mut assumed = vec![0.0; self.loads.len()];
        for _ in 0..ROUNDS {
            let next = implied(&assumed);
            let mut both = next.iter().zip(&assumed);
            if both.all(|(next, own)| next < own || own.is_infinite()) {
                return assumed;
            }
            for (own, next) in assumed.iter_mut().zip(next) {
                *own = own.max(HEADROOM * next + least);
            }
        }

        // They may grow without end. Each step down from nothing known is proven by the one before.
        let unknown = vec![f64::INFINITY; self.loads.len()];
        (0..3).fold(unknown, |known, _| implied(&known))
    }

    /// Those of each leaf, if all have these `latencies`.
    fn offers(&self, latencies: &[f64]) -> Vec<Vec<HtbOffer>> {
        let by_envelope = |leaf: usize| {
            let own = self
                .arriving(leaf)
                .filter(|_| latencies[leaf].is_finite())?;
            let burst = own.burst + own.rate * latencies[leaf];
            Some(SendLimit { burst, ..own })
        };
        let by_envelopes = Vec::from_iter((0..self.loads.len()).map(by_envelope));

        // The scales are the long run, and some of the times at which a leaf's two limits cross.
        let crossing = |leaf: usize| {
            let (own, ceiling) = (self.arriving(leaf)?, self.bucket_limits(leaf)[1]);
            Some((own.burst - ceiling.burst) / (ceiling.rate - own.rate)).filter(|&time| time > 0.0)
        };
        let mut crossings = Vec::from_iter((0..self.loads.len()).filter_map(crossing));
        crossings.sort_by(f64::total_cmp);
        let step = crossings.len().div_ceil(SCALES).max(1);
        let scales = crossings.iter().step_by(step).map(|time| 0.99 * time);

        let mut offers = vec![Vec::new(); self.loads.len()];
        for scale in scales.chain([f64::INFINITY]) {
            let mut sums = self.sums(&by_envelopes, scale);
            for (leaf, offers) in offers.iter_mut().enumerate() {
                offers.extend(self.own_rate(leaf, &sums));
                offers.extend(self.before_outranked(leaf, &mut sums));
                self.add_virtual_buckets(leaf, &mut sums, offers);
            }
        }
        offers
    }

    /// What its rate and its ceiling let a `leaf` send. A bucket goes into debt by one packet.
    fn bucket_limits(&self, leaf: usize) -> [SendLimit; 2] {
        let (own, largest) = (&self.tree[self.class_of(leaf)], self.loads[leaf].largest);
        [(own.burst, own.rate), (own.cburst, own.ceil)].map(|(burst, rate)| {
            let is_forgiven = largest > HtbClass::LONGEST_DEBT * rate;
            SendLimit {
                burst: (burst + largest).min(f64::MAX / 1e30),
                rate: if is_forgiven { self.line } else { rate },
            }
        })
    }

    fn sums(&self, by_envelopes: &[Option<SendLimit>], scale: f64) -> RivalSums {
        let mut sums = RivalSums {
            scale,
            sent: Vec::new(),
            unborrowed: Vec::new(),
            below: vec![SendLimit::default(); self.tree.len()],
            all: SendLimit::default(),
            up_to_prio: Default::default(),
            prompt: HashMap::new(),
            outranked: HashMap::new(),
        };
        for (leaf, by_envelope) in by_envelopes.iter().enumerate() {
            let class = self.class_of(leaf);
            let [by_rate, by_ceiling] = self.bucket_limits(leaf);
            let mut sent = by_envelope.map_or(by_ceiling, |own| by_ceiling.lower(own, scale));
            if self.tree[class].parent.is_none() {
                sent = sent.lower(by_rate, scale);
            }
            let unborrowed = sent.lower(by_rate, scale);

            for own in HtbClass::lineage(self.tree, class) {
                sums.below[own] = sums.below[own].plus(sent);
            }
            for sum in &mut sums.up_to_prio[self.tree[class].prio..] {
                *sum = sum.plus(unborrowed);
            }
            sums.all = sums.all.plus(sent);
            sums.sent.push(sent);
            sums.unborrowed.push(unborrowed);
        }
        sums
    }

    /// Within its own rate a `leaf` waits only for one packet, and for others within theirs. It loses
    /// tokens only if that takes longer than its bucket takes to fill.
    fn own_rate(&self, leaf: usize, sums: &RivalSums) -> Option<HtbOffer> {
        let (own, largest) = (&self.tree[self.class_of(leaf)], self.loads[leaf].largest);
        let rivals = sums.up_to_prio[own.prio].less(sums.unborrowed[leaf]);
        let left = tolerance::spare(self.line, rivals.rate)?;
        let rate = own.rate.min(own.ceil).min(left);
        let burst = own.burst.min(own.cburst);

        let other_packet = self.largest[usize::from(largest == self.largest[0])];
        let own_packet = (largest / self.line).min(burst / rate);
        let latency = rivals.burst / left + own_packet.max(other_packet / left);
        let kept = if burst < rate * latency {
            burst / (rate * latency)
        } else {
            1.0
        };
        let wire = WireShare {
            rate: left,
            latency,
        };
        Some(HtbOffer {
            rate: rate * kept,
            latency,
            head_start: Some((burst, wire)),
        })
    }

    /// If a `leaf` can always borrow when the one top class can lend, then the children of that with
    /// a later `prio` get only their own rates while it waits.
    fn before_outranked(&self, leaf: usize, sums: &mut RivalSums) -> Option<HtbOffer> {
        let class = self.class_of(leaf);
        let mut lineage = HtbClass::lineage(self.tree, class);
        let top = lineage.clone().last()?;
        let HtbClass { rate, burst, .. } = self.tree[top];
        let is_no_tighter =
            |own: usize| self.tree[own].ceil >= rate && self.tree[own].cburst >= burst;
        let is_whole_link = self.members[top].len() == self.loads.len() && rate <= self.line;
        if top == class || !is_whole_link || !lineage.all(is_no_tighter) {
            return None;
        }

        let prio = self.tree[class].prio;
        let limit = |&rival: &usize| {
            let own = &self.tree[self.class_of(rival)];
            match own.prio > prio && own.parent == Some(top) {
                true => sums.unborrowed[rival],
                false => sums.sent[rival],
            }
        };
        let sum = || {
            self.members[top]
                .iter()
                .map(limit)
                .fold(SendLimit::default(), SendLimit::plus)
        };
        let all = sums.outranked.entry((top, prio)).or_insert_with(sum);
        let rivals = all.less(sums.sent[leaf]);
        let left = tolerance::spare(rate, rivals.rate)?;
        Some(HtbOffer {
            rate: left,
            latency: (rivals.burst + burst + self.largest[0]) / left,
            head_start: None,
        })
    }

    /// What the rivals of a `leaf` below a `class` can send, from a time at which a virtual bucket of
    /// this `rate` is full. A rival with no slower ceiling has no backlog of its own making then.
    fn rivals_below(
        &self,
        leaf: usize,
        class: usize,
        rate: f64,
        sums: &mut RivalSums,
    ) -> SendLimit {
        let limit = |rival: usize| {
            let mut path = HtbClass::lineage(self.tree, self.class_of(rival));
            let is_held = |own: &usize| *own == class || self.tree[*own].ceil < rate;
            let is_prompt = path.find(is_held) == Some(class);
            let arriving = self.arriving(rival).filter(|_| is_prompt);
            let sent = sums.sent[rival];
            arriving.map_or(sent, |own| own.lower(sent, sums.scale))
        };
        let members = self.members[class].iter().map(|&own| limit(own));
        let sum = || members.fold(SendLimit::default(), SendLimit::plus);
        let all = sums
            .prompt
            .entry((class, rate.to_bits()))
            .or_insert_with(sum);
        all.less(limit(leaf))
    }

    /// For each lender, the first virtual bucket stands for the classes from the `leaf` up to any
    /// one. Above that, either each class has a virtual bucket, or all have one together.
    fn add_virtual_buckets(&self, leaf: usize, sums: &mut RivalSums, offers: &mut Vec<HtbOffer>) {
        let path = Vec::from_iter(HtbClass::lineage(self.tree, self.class_of(leaf)));
        let beside = sums.all.less(sums.sent[leaf]);
        let wire = WireShare {
            rate: self.line - beside.rate,
            latency: (beside.burst + self.largest[0]) / (self.line - beside.rate),
        };

        for lender in 0..path.len() {
            let bucket = |place: usize| {
                let own = &self.tree[path[place]];
                match place == lender {
                    true => (own.rate.min(own.ceil), own.burst.min(own.cburst)),
                    false => (own.ceil, own.cburst),
                }
            };
            let (mut rate, mut burst) = (self.line, f64::INFINITY);
            for first in 0..=lender {
                (rate, burst) = (rate.min(bucket(first).0), burst.min(bucket(first).1));
                let inner = self.rivals_below(leaf, path[first], rate, sums);
                let outside = |sum: SendLimit| sum.less(sums.below[path[first]]);
                let upper = (first + 1..=lender)
                    .map(|place| (bucket(place).0, outside(sums.below[path[place]])));
                let line = (self.line, outside(sums.all));
                let merge = |lower: (f64, SendLimit), own: (f64, _)| (lower.0.min(own.0), own.1);

                let merged = upper.clone().reduce(merge);
                let head_start = (first == lender && wire.rate > 0.0).then_some((burst, wire));
                let apart = Vec::from_iter(upper.chain([line]));
                offers
                    .extend(behind(rate, inner, &apart).map(|own| HtbOffer { head_start, ..own }));
                if let Some(merged) = merged {
                    offers.extend(behind(rate, inner, &[merged, line]));
                    offers.extend(behind(rate, inner, &[merge(merged, line)]));
                }
            }
        }
    }

    /// The curve is that of the best of its `offers`, since their maximum need not be one.
    fn promise(&self, leaf: usize, offers: &[HtbOffer]) -> BandPromise {
        let load = &self.loads[leaf];
        let sending = load.largest / self.line;
        let mut bounds = Bounds::NONE;
        let mut best = (f64::INFINITY, 0.0, 0.0);
        for offer in offers.iter().filter(|own| own.latency.is_finite()) {
            let latency = offer.latency + sending;
            let mut delay = f64::INFINITY;
            if let Some(bits) = &load.bits {
                let plain = rate_latency(offer.rate, latency).bounds(bits);
                let early = offer.early_bounds(bits, load.largest, sending);
                delay = plain.delay;
                bounds.delay = bounds.delay.min(plain.delay).min(early.delay);
                bounds.backlog = bounds.backlog.min(plain.backlog).min(early.backlog);
            }
            if (delay, -offer.rate) < (best.0, -best.1) {
                best = (delay, offer.rate, latency);
            }
        }

        let (_, rate, latency) = best;
        BandPromise {
            curve: rate_latency(rate, latency),
            bounds: load.bits.as_ref().map_or(bounds, |own| bounds.within(own)),
            ahead: rate * latency,
            slots: None,
            higher: Vec::new(),
            cuts: None,
            own_rate: None,
            credit: None,
            output: None,
            rate,
        }
    }
}

/// From a virtual bucket of at most this `rate` that is shared with `inner` rivals. It stands still
/// while one of the `upper` buckets, each a rate with its further rivals, holds the leaf.
fn behind(rate: f64, inner: SendLimit, upper: &[(f64, SendLimit)]) -> Option<HtbOffer> {
    let mut spare_rates = upper.iter().map(|own| tolerance::spare(own.0, own.1.rate));
    let rate = spare_rates.try_fold(rate, |least, own| Some(least.min(own?)))?;
    let held: f64 = upper.iter().map(|own| own.1.rate / own.0).sum();
    let wait: f64 = upper.iter().map(|own| own.1.burst / own.0).sum();
    let left = tolerance::spare(rate * tolerance::spare(1.0, held)?, inner.rate)?;
    Some(HtbOffer {
        rate: left,
        latency: (rate * wait + inner.burst) / left,
        head_start: None,
    })
}

impl HtbOffer {
    /// With its head start, for a leaf with these `bits`, whose `largest` packet takes this long in
    /// `sending`.
    fn early_bounds(&self, bits: &Envelope, largest: f64, sending: f64) -> Bounds {
        let Some((burst, wire)) = self.head_start.filter(|own| own.1.latency.is_finite()) else {
            return Bounds::NONE;
        };
        let rate = self.rate.min(wire.rate);
        let by_wire = rate_latency(wire.rate, wire.latency).bounds(bits);
        let by_bucket = rate_latency(rate, 0.0).bounds(bits);
        let behind = rate * (self.latency + wire.latency) - (burst - rate * LATE_WAKE).max(0.0);
        let mut bounds = Bounds::NONE;
        if rate > 0.0 {
            bounds.delay = by_wire.delay.max(by_bucket.delay + behind / rate) + sending;
            bounds.backlog = by_wire.backlog.max(by_bucket.backlog + behind) + largest;
        }
        bounds
    }
}
