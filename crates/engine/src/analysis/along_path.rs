//! The bounds of one route from end to end, by each method that applies.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::chain::Chain;
use super::frames::counts::FrameCounts;
use super::frames::overtaking::PathRuns;
use super::group::{BoundMethod, Effort, Guarantee, Traffic};
use super::link::Analysis;
use super::schedulers::fifo::BucketChoice;
use super::schedulers::wfq::PacketCorrection;
use super::tight::fifo_sets::SetsAtLink;
use super::tight::pay_once;
use crate::curve::bounds::Bounds;
use crate::curve::convex::Convex;
use crate::curve::envelope::{Envelope, TokenBucket};
use crate::network::description::{Hop, Network};

/// A later method is named only if it is lower by this share, which is more than rounding.
const GAIN: f64 = 1e-9;

/// So many rivals of a curve for the whole path, or pieces of a run's workloads, are a unit of work.
const STEPS_IN_UNIT: usize = 40;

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
pub(super) enum ChainMethod {
    By(Guarantee),
    /// The leftover curves, but in a shared FIFO queue that of the other flows' last buckets.
    LastBuckets,
    /// The same with the bucket that the other flows have as a set.
    Sets,
    /// The leftover curves, but a shared FIFO queue is its delay bound and no more.
    QueueDelays,
}

/// Which of a packet link's losses count at the end of a path.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ChainPurpose {
    Curve,
    Delay,
    Backlog,
}

/// The least bounds so far, and what has given that of the delay.
#[derive(Clone, Copy)]
pub(super) struct Proof {
    pub(super) bounds: Bounds,
    pub(super) method: BoundMethod,
}

impl Proof {
    const NONE: Self = Self {
        bounds: Bounds::NONE,
        method: BoundMethod::Leftover,
    };

    pub(super) fn take(&mut self, bounds: Bounds, method: BoundMethod) {
        if bounds.delay < self.bounds.delay * (1.0 - GAIN) {
            self.method = method;
        }
        self.bounds = self.bounds.min(bounds);
    }
}

#[derive(Clone, Copy)]
pub(super) struct PathView<'a> {
    pub(super) network: &'a Network,
    pub(super) links: &'a [Arc<Analysis>],
    /// For each link, or empty.
    pub(super) sets: &'a [SetsAtLink],
    pub(super) counts: &'a FrameCounts,
    pub(super) traffic: &'a [Traffic],
    pub(super) route: usize,
    pub(super) effort: Effort,
    pub(super) work: &'a AtomicU64,
}

impl<'a> PathView<'a> {
    pub(super) fn least(&self) -> Proof {
        let runs = self.runs();
        self.add_work(runs.as_ref().map_or(0, |runs| runs.pieces.get()));
        let counted = runs.map_or(f64::INFINITY, |runs| runs.delay());
        let mut proof = match self.effort {
            Effort::Counting => Proof::NONE,
            // A regulator may hold a flow as long as the worst of its queue, which no curve tells.
            _ if self.network.meets_regulator(self.route) => Proof::NONE,
            Effort::Quick | Effort::Full => self.least_by_envelopes(counted),
        };
        if counted.is_infinite() {
            return proof;
        }

        // What is on its way has come within the delay. On one link alone, it is in that link's queue.
        let seat = self.network.seat(self.route, 0);
        let at_link = self.counts.bounds(seat).map(|bounds| bounds.own.backlog);
        let at_link = at_link.filter(|_| self.network.is_lone(self.route));
        let frames = self.traffic[self.route].frames;
        let sent = frames.map(|promise| promise.bits_in(counted.min(proof.bounds.delay)));
        let bounds = Bounds {
            delay: counted,
            backlog: sent
                .into_iter()
                .chain(at_link)
                .fold(f64::INFINITY, f64::min),
        };
        let bounds = self.envelope().map_or(bounds, |own| bounds.within(own));
        proof.take(bounds, BoundMethod::BusyWindow);
        proof
    }

    /// Of so many `steps`, and of going along the path.
    fn add_work(&self, steps: usize) {
        let work = self.hops().len() + steps / STEPS_IN_UNIT;
        self.work.fetch_add(work as u64, Ordering::Relaxed);
    }

    /// The bounds by counting frames; `None` if no flow is periodic.
    pub(super) fn runs(&self) -> Option<PathRuns<'a>> {
        let links = match self.effort {
            Effort::Quick => 1,
            _ if self.network.meets_regulator(self.route) => 1,
            Effort::Full | Effort::Counting => usize::MAX,
        };
        PathRuns::new(self.network, self.counts, self.route, links)
    }

    /// A costly method is left out where it cannot beat the `counted` delay bound.
    fn least_by_envelopes(&self, counted: f64) -> Proof {
        let (first, group) = self.at(0);
        if self.network.is_lone(self.route) {
            return Proof {
                bounds: first.corrected_bounds(group, Guarantee::Leftover),
                method: first.bound_method(group),
            };
        }

        // 1. The sum of the links' own bounds. With buffers, that needs no envelope.
        let mut proof = Proof::NONE;
        let by_link = Bounds {
            delay: self.delays_by_link().sum(),
            backlog: self.backlog_by_link(),
        };
        let mut hops = (0..self.hops().len()).map(|place| self.at(place));
        if hops.any(|(link, group)| link.is_bounded_by_buffer(group)) {
            proof.take(by_link, BoundMethod::Buffer);
        }
        let Some(envelope) = self.envelope() else {
            proof.take(
                Bounds {
                    delay: f64::INFINITY,
                    ..by_link
                },
                BoundMethod::Buffer,
            );
            return proof;
        };

        // 2. The links' curves, convolved, so that the flow's own burst is paid once.
        let is_shared = self.shared_queues() > 0;
        let in_fifo = |method| {
            if self.rests_on_sets() {
                BoundMethod::FifoSets
            } else {
                method
            }
        };
        if is_shared {
            proof.take(by_link, in_fifo(BoundMethod::TotalFlow));
        }
        for method in self.methods() {
            let name = match method {
                ChainMethod::By(Guarantee::Blind) => BoundMethod::Blind,
                ChainMethod::Sets => BoundMethod::FifoSets,
                ChainMethod::QueueDelays => in_fifo(BoundMethod::TotalFlow),
                _ if is_shared => BoundMethod::SeparatedFlow,
                _ => BoundMethod::Leftover,
            };
            proof.take(self.bounds_of_chain(method), name);
        }
        proof.take(by_link, BoundMethod::TotalFlow);

        // 3. A curve for the whole path, so that the rivals' bursts are paid once too.
        if self.effort == Effort::Full {
            let known = proof.bounds.delay;
            let least = known.min(counted);
            let (once, rivals) = pay_once::bounds(
                self.network,
                self.links,
                self.traffic,
                self.route,
                known,
                least,
            );
            self.add_work(rivals);
            proof.take(once, BoundMethod::PayOnce);
        }
        proof.bounds = proof.bounds.within(envelope);
        proof
    }

    /// The delay through the links in these `places`, of which a program may have `solved` all but
    /// the propagation.
    pub(super) fn delay_of(&self, places: Range<usize>, solved: Option<f64>) -> f64 {
        let hops = self.hops()[places.clone()].iter();
        let flight: f64 = hops.map(|hop| self.network.links()[hop.link].delay).sum();
        let by_link = self.delays_by_link().take(places.end).skip(places.start);
        by_link
            .sum::<f64>()
            .min(flight + solved.unwrap_or(f64::INFINITY))
    }

    /// The `proof` with a `delay` bound from linear programs.
    pub(super) fn lowered(&self, mut proof: Proof, delay: f64) -> Proof {
        let bounds = Bounds {
            delay,
            ..Bounds::NONE
        };
        let bounds = self.envelope().map_or(bounds, |own| bounds.within(own));
        proof.take(bounds, BoundMethod::LinearProgram);
        proof
    }

    /// Each link's part in the least bound that has parts.
    pub(super) fn legs(&self) -> Option<Vec<Leg>> {
        let by_link = self.delays_by_link();
        let whole_links = || {
            let legs = by_link.clone().map(|delay| Leg {
                delay,
                duration: delay,
            });
            Some(legs.collect())
        };

        // 1. Without an envelope, only buffers bound the flow, and each link has its own bound.
        let Some(envelope) = self.envelope() else {
            let is_bounded = self.least().bounds.delay.is_finite();
            return whole_links().filter(|_| is_bounded);
        };

        // 2. Otherwise the chain with the least delay counts, unless the links' own bounds add up
        //    to less.
        let chains = self
            .methods()
            .map(|method| self.chain(method, ChainPurpose::Delay));
        let chains = chains.map(|mut chain| (chain.curve().deviations(envelope), chain));
        let ((bounds, arrival), mut chain) =
            chains.min_by(|a, b| a.0.0.delay.total_cmp(&b.0.0.delay))?;
        if by_link.clone().sum::<f64>() < bounds.delay * (1.0 - 1e-9) {
            return whole_links();
        }

        // 3. The slowest bit came at `arrival`. That time is taken off each link by its share of
        //    the bits before it.
        let parts = bounds
            .delay
            .is_finite()
            .then(|| chain.parts(arrival + bounds.delay, self.hops().len()))?;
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

    /// Whether the analysis of any of its links uses the bursts of sets.
    pub(super) fn rests_on_sets(&self) -> bool {
        let mut sets = self.hops().iter().filter_map(|hop| self.sets.get(hop.link));
        sets.any(|sets| sets.is_lowered)
    }

    pub(super) fn has_set_of_others(&self) -> bool {
        (0..self.hops().len()).any(|place| self.others(place).is_some())
    }

    fn others(&self, place: usize) -> Option<TokenBucket> {
        let sets = self.sets.get(self.hops()[place].link)?;
        *sets.others.get(self.at(place).1)?
    }

    pub(super) fn hops(&self) -> &'a [Hop] {
        &self.network.routes()[self.route].hops
    }

    pub(super) fn at(&self, place: usize) -> (&'a Analysis, usize) {
        let link = &self.links[self.hops()[place].link];
        (link, self.network.group(self.route, place))
    }

    fn envelope(&self) -> Option<&'a Envelope> {
        self.traffic[self.route].envelope.as_ref()
    }

    fn shared_queues(&self) -> usize {
        let hops = (0..self.hops().len()).map(|place| self.at(place));
        hops.filter(|(link, group)| link.shared_queue(*group).is_some())
            .count()
    }

    /// Each link's own delay bound, and the propagation time after it.
    pub(super) fn delays_by_link(&self) -> impl Iterator<Item = f64> + Clone {
        self.hops().iter().enumerate().map(move |(place, hop)| {
            let (link, group) = self.at(place);
            link.corrected_bounds(group, Guarantee::Leftover).delay
                + self.network.links()[hop.link].delay
        })
    }

    /// With a buffer on the path: what each link can hold, and what can be on its way from there.
    fn backlog_by_link(&self) -> f64 {
        if self.network.buffered_places(self.route).is_empty() {
            return f64::INFINITY;
        }
        let specs = || {
            self.hops()
                .iter()
                .map(|hop| &self.network.links()[hop.link])
        };
        let has_packets = specs().any(|spec| spec.discipline.is_some());
        let packet = if has_packets {
            self.traffic[self.route].largest_packet
        } else {
            0.0
        };
        let parts = specs().enumerate().map(|(place, spec)| {
            let (link, group) = self.at(place);
            let is_last = place + 1 == self.hops().len();
            let flying = match spec.delay {
                0.0 => 0.0,
                delay => delay * spec.line_rate.unwrap_or(f64::INFINITY),
            };
            let held = link.corrected_bounds(group, Guarantee::Leftover).backlog;
            held + flying + if is_last { 0.0 } else { packet }
        });
        parts.sum()
    }

    /// The chains that may give the least bounds.
    fn methods(&self) -> impl Iterator<Item = ChainMethod> {
        let shared = self.shared_queues();
        let mut links = self.hops().iter().map(|hop| &self.links[hop.link]);
        let methods = [
            (ChainMethod::By(Guarantee::Leftover), true),
            (ChainMethod::LastBuckets, shared > 0),
            (
                ChainMethod::QueueDelays,
                shared > 0 && shared < self.hops().len(),
            ),
            (
                ChainMethod::By(Guarantee::Blind),
                links.any(|link| link.is_apart_from_gps),
            ),
            (ChainMethod::Sets, self.has_set_of_others()),
        ];
        methods
            .into_iter()
            .filter_map(|(method, applies)| applies.then_some(method))
    }

    pub(super) fn bounds_of_chain(&self, method: ChainMethod) -> Bounds {
        let Some(envelope) = self.envelope() else {
            return Bounds::NONE;
        };
        let mut bounds = self
            .chain(method, ChainPurpose::Delay)
            .curve()
            .bounds(envelope);
        let (last, group) = self.at(self.hops().len() - 1);
        if let Some(packets) = last
            .correction(group)
            .filter(|&packets| packets != PacketCorrection::NONE)
        {
            bounds.backlog = self
                .chain(method, ChainPurpose::Backlog)
                .curve()
                .bounds(envelope)
                .backlog
                + packets.largest;
        }
        bounds
    }

    pub(super) fn chain(&self, method: ChainMethod, purpose: ChainPurpose) -> Chain {
        let hops = self.hops();
        let own_packet = self.traffic[self.route].largest_packet;
        // The fluid links since the last packet link are kept apart: a packet is whole only after
        // all of them.
        let mut whole = Chain::default();
        let mut fluid = Chain::default();
        for (place, hop) in hops.iter().enumerate() {
            let (analysis, group) = self.at(place);

            // 1. The link's own curve, by the method that was asked for.
            let mut own = match (method, analysis.shared_queue(group)) {
                (ChainMethod::By(guarantee), _)
                    if guarantee != Guarantee::Leftover || purpose == ChainPurpose::Curve =>
                {
                    Chain::of_link(&analysis.service_curve(group, guarantee), None, place, 0.0)
                }
                (ChainMethod::QueueDelays, Some(queue)) => {
                    Chain::of_delay(queue.bounds.delay, place)
                }
                (ChainMethod::Sets, Some(_)) => match self.others(place) {
                    Some(others) => {
                        let rate = analysis.link().long_run_rate();
                        Chain::of_link(&analysis.curve_beside(group, others), None, place, rate)
                    }
                    None => analysis.chain(group, BucketChoice::Last, place),
                },
                (ChainMethod::LastBuckets, _) => analysis.chain(group, BucketChoice::Last, place),
                _ => analysis.chain(group, BucketChoice::All, place),
            };

            // 2. A packet link sends only whole packets. It hands on only whole ones too, unless it
            //    is the last.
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

            // 3. The propagation after it is a pure delay.
            whole.delay(self.network.links()[hop.link].delay, place);
        }
        whole.append(fluid);
        whole
    }
}
