//! A frame of a higher priority overtakes another frame only once.
//!
//! From then on it is ahead, and reaches each further link over the same line as the frame itself.
//! So along a *run* of links, each higher frame is paid for where its flow joins, and afterwards it
//! only shares the line's limit with the frame's own priority.

use std::ops::Range;

use super::busy_window::CountedInputs;
use super::counts::FrameCounts;
use super::inflow::{ArrivalLimit, Inflow, LineInput};
use super::workload::Workload;
use crate::analysis::terms::{BoundTerm, TermKind};
use crate::network::description::Network;
use crate::network::indices::{Seat, TypedIndex};

/// The most links of a run, and the most pieces of the workloads at one of its links.
const LONGEST_RUN: usize = 8;
const PIECES: f64 = 5000.0;
/// A run's bound is raised so many times, the later ones by more than it needs.
const STEPS: i32 = 12;
const PATIENT_STEPS: i32 = 5;

/// A route at a FIFO link that sends whole frames.
struct FifoVisit<'a> {
    seat: Seat,
    link: &'a CountedInputs,
    own: &'a Inflow,
    busy: f64,
    blocking: f64,
    higher: Vec<HigherFlow<'a>>,
    /// What comes ahead of the frame if a run starts here, and if it has started before.
    ahead: [Workload; 2],
}

struct HigherFlow<'a> {
    flow: &'a Inflow,
    /// Whether it has come along the route's path, and was higher at the link before too.
    comes_along: bool,
    /// The last place up to which it goes on in that way.
    last_place: usize,
}

/// The worst case at one link of a run.
struct VisitBound<'a> {
    arrival: f64,
    delay: f64,
    /// The flows that join here, with the bits that each is charged.
    joining: Vec<(&'a HigherFlow<'a>, f64)>,
}

/// The least delay bound of each part of one route's path.
pub(in crate::analysis) struct PathRuns<'a> {
    network: &'a Network,
    visits: Vec<Option<FifoVisit<'a>>>,
    /// By first place and number of links less one: the time from the arrival there to the end of
    /// the last transmission.
    least: Vec<Vec<f64>>,
    /// For each number of first links: their least bound with all propagation, and where the last
    /// of the parts starts that give it.
    prefixes: Vec<(f64, usize)>,
}

impl<'a> PathRuns<'a> {
    /// With runs of at most so many `links`. `None` if no flow is periodic.
    pub(in crate::analysis) fn new(
        network: &'a Network,
        counts: &'a FrameCounts,
        route: usize,
        links: usize,
    ) -> Option<Self> {
        let hops = &network.routes()[route].hops;
        let seats = Vec::from_iter((0..hops.len()).map(|place| network.seat(route, place)));
        let waits = seats.iter().map(|&seat| Some(vec![counts.wait(seat)?]));
        let least = waits.collect::<Option<_>>()?;
        let can_gain = links > 1 && has_higher_company(counts, &seats);
        let longest = if can_gain {
            links.min(LONGEST_RUN).min(hops.len())
        } else {
            1
        };
        let mut this = Self {
            network,
            visits: if longest > 1 {
                visits(counts, &seats)
            } else {
                Vec::new()
            },
            least,
            prefixes: vec![(0.0, 0)],
        };

        // 1. Short runs first, since their bounds limit how long a higher flow has to overtake.
        let flight = |place: usize| network.links()[hops[place].link].delay;
        for length in 2..=longest {
            for first in 0..=hops.len() - length {
                let places = first..first + length;
                let split = |at: usize| {
                    this.least_of(first..at) + flight(at - 1) + this.least_of(at..places.end)
                };
                let by_parts = (first + 1..places.end)
                    .map(split)
                    .fold(f64::INFINITY, f64::min);
                let as_run = this.run(places, by_parts).map_or(by_parts, |run| run.1);
                this.least[first].push(by_parts.min(as_run));
            }
        }

        // 2. The path is cut into the parts whose bounds add up to the least.
        for end in 1..=hops.len() {
            let cut_at = |first: usize| this.prefixes[first].0 + this.least_of(first..end);
            let mut best = end - 1;
            for first in (end.saturating_sub(longest)..end).rev() {
                if cut_at(first) < cut_at(best) * (1.0 - 1e-12) {
                    best = first;
                }
            }
            this.prefixes.push((cut_at(best) + flight(end - 1), best));
        }
        Some(this)
    }

    /// From end to end.
    pub(in crate::analysis) fn delay(&self) -> f64 {
        self.prefixes[self.least.len()].0
    }

    /// The single links and the runs whose bounds add up to that.
    pub(in crate::analysis) fn parts(&self) -> Vec<Range<usize>> {
        let mut parts = Vec::new();
        let mut end = self.least.len();
        while end > 0 {
            let first = self.prefixes[end].1;
            parts.insert(0, first..end);
            end = first;
        }
        parts
    }

    /// The terms of a run among the [`Self::parts`], without its propagation.
    pub(in crate::analysis) fn terms(&self, places: Range<usize>) -> Vec<BoundTerm> {
        let Some((limit, _)) = self.run(places.clone(), f64::INFINITY) else {
            return Vec::new();
        };
        let mut terms = Vec::new();
        for place in places.clone() {
            let visit = self.visit(place);
            let bound = self.visit_bound(&places, place, limit);
            let service = visit.link.service;
            let size = visit.link.own_frame(visit.own);
            let ahead = visit.ahead[usize::from(place > places.start)].at(bound.arrival) - size;
            let term = |kind, time| BoundTerm::counted(place, kind, time);
            terms.push(term(TermKind::Latency, service.latency));
            terms.push(visit.link.blocking_term(place, visit.own, visit.blocking));

            let rivals = bound.joining.iter();
            let rivals = rivals.map(|(own, bits)| (own.flow.route, bits / service.rate));
            let last = bound.joining.iter().map(|own| own.0.last_place + 1).max();
            terms.push(BoundTerm {
                places: place..last.unwrap_or(place + 1).min(places.end),
                ..term(TermKind::Higher, rivals.clone().map(|own| own.1).sum()).with_rivals(rivals)
            });

            let is_ahead = |flow: &Inflow| {
                let mut along = visit.higher.iter().filter(|own| own.comes_along);
                flow.priority == visit.own.priority
                    || (place > places.start && along.any(|own| own.flow.route == flow.route))
            };
            let rivals = visit.link.rivals(visit.own, is_ahead, bound.arrival);
            terms.push(term(TermKind::Ahead, ahead / service.rate).with_rivals(rivals));
            terms.push(term(TermKind::AlreadySent, -bound.arrival));
            terms.push(term(TermKind::Transmission, size / service.rate));
        }
        terms
    }

    fn least_of(&self, places: Range<usize>) -> f64 {
        let known = self.least[places.start].get(places.len() - 1);
        known.copied().unwrap_or(f64::INFINITY)
    }

    fn visit(&self, place: usize) -> &FifoVisit<'a> {
        self.visits[place]
            .as_ref()
            .expect("a run has only FIFO links")
    }

    /// A limit on the time through these `places` that holds, and the bound that follows from it.
    /// `None` if there is none below the `known` one.
    fn run(&self, places: Range<usize>, known: f64) -> Option<(f64, f64)> {
        let visits = self.visits[places.clone()].iter();
        let visits: Vec<_> = visits.map(Option::as_ref).collect::<Option<_>>()?;
        let comes_along = |visit: &&FifoVisit| visit.higher.iter().any(|own| own.comes_along);
        if !visits[1..].iter().any(comes_along) {
            return None;
        }
        let inner = visits[..visits.len() - 1].iter();
        let flight: f64 = inner
            .map(|own| self.network.link(own.seat.link).delay)
            .sum();

        // The longer the frame takes, the more can overtake it. So the limit rises until it holds.
        let mut limit = 0.0;
        for step in 0..STEPS {
            let delays = places
                .clone()
                .map(|own| self.visit_bound(&places, own, limit).delay);
            let bound = flight + delays.sum::<f64>();
            if bound <= limit {
                return Some((limit, bound));
            }
            if bound >= known {
                return None;
            }
            let haste = if step < PATIENT_STEPS {
                0.0
            } else {
                4_f64.powi(step - STEPS)
            };
            limit = bound * (1.0 + haste);
        }
        None
    }

    /// At one `place` of a `run` that takes no longer than the `limit`.
    fn visit_bound<'b>(&'b self, run: &Range<usize>, place: usize, limit: f64) -> VisitBound<'b> {
        let visit = self.visit(place);
        let rate = |place: usize| self.visit(place).link.service.rate;
        let is_first = place == run.start;

        // 1. A flow that joins can overtake until the frame has left the last link that they share.
        //    Its frames cost most at the slowest of those.
        let joining = visit
            .higher
            .iter()
            .filter(|own| is_first || !own.comes_along);
        let charged = |flow: &'b HigherFlow<'a>| {
            let shared = place..run.end.min(flow.last_place + 1);
            let slowest = shared.clone().map(rate).fold(f64::INFINITY, f64::min);
            let is_whole = shared == *run;
            let window = if is_whole {
                limit
            } else {
                limit.min(self.least_of(shared))
            };
            (flow, window, rate(place) / slowest)
        };
        let joining: Vec<_> = joining.map(charged).collect();
        let mut changes = Vec::with_capacity(64);
        changes.extend(visit.ahead[usize::from(!is_first)].changes(1.0));
        for &(flow, window, times) in &joining {
            flow.flow.add_to(&mut changes, visit.busy, window, times);
        }
        let work = Workload::sum(changes);

        // 2. The frame may arrive at any time of the busy period.
        let delay = |arrival: f64| {
            visit.link.service.latency + (visit.blocking + work.at(arrival)) / rate(place) - arrival
        };
        let arrivals = work.corners(visit.busy).chain([visit.busy]);
        let worse =
            |known: (f64, f64), next: (f64, f64)| if next.1 > known.1 { next } else { known };
        let (arrival, delay) = arrivals
            .map(|own| (own, delay(own)))
            .fold((0.0, 0.0), worse);

        let bits = |&(flow, window, times): &(&'b HigherFlow<'a>, f64, f64)| {
            (
                flow,
                times * flow.flow.count * flow.flow.bits_in(arrival + window),
            )
        };
        VisitBound {
            arrival,
            delay,
            joining: joining.iter().map(bits).collect(),
        }
    }
}

/// Whether any flow goes along with a route from one of its `seats` to the next, and is higher.
fn has_higher_company(counts: &FrameCounts, seats: &[Seat]) -> bool {
    seats.windows(2).any(|pair| {
        counts.link(pair[1].link).is_some_and(|link| {
            let own = &link.inputs.flows[pair[1].group.get()];
            let mut higher = link
                .inputs
                .present()
                .filter(|flow| flow.priority > own.priority);
            higher.any(|flow| flow.from.is_some_and(|from| from.link == pair[0].link))
        })
    })
}

/// One for each of a route's `seats` that can be in a run.
fn visits<'a>(counts: &'a FrameCounts, seats: &[Seat]) -> Vec<Option<FifoVisit<'a>>> {
    let mut visits: Vec<Option<FifoVisit>> = Vec::new();
    for (place, &seat) in seats.iter().enumerate() {
        let before = visits.last().and_then(Option::as_ref);
        visits.push(FifoVisit::new(counts, seat, place, before));
    }

    // From the end backwards, each flow that comes along tells its earlier self how far it goes.
    for place in (1..seats.len()).rev() {
        let [Some(before), Some(visit)] = &mut visits[place - 1..=place] else {
            continue;
        };
        for later in visit.higher.iter().filter(|own| own.comes_along) {
            let group = later.flow.from.map_or(0, |from| from.group.get());
            let route = before.link.flows[group].route;
            let earlier = before.higher.partition_point(|own| own.flow.route < route);
            let known = &mut before.higher[earlier].last_place;
            *known = later.last_place.max(*known);
        }
    }
    visits
}

impl<'a> FifoVisit<'a> {
    fn new(
        counts: &'a FrameCounts,
        seat: Seat,
        place: usize,
        before: Option<&Self>,
    ) -> Option<Self> {
        let counted = counts.link(seat.link)?;
        let link = &counted.inputs;
        let own = &link.flows[seat.group.get()];
        let busy = counted.bounds[seat.group.get()].busy;
        let rivals = link.present().filter(|flow| flow.priority >= own.priority);
        let pieces: f64 = rivals.clone().map(|flow| flow.piece_count(busy)).sum();
        let has_limits = rivals.clone().all(|flow| flow.limit != ArrivalLimit::None);
        if !(link.sends_frames
            && own.is_in_order
            && has_limits
            && pieces < PIECES
            && busy.is_finite())
        {
            return None;
        }

        let comes_along = |flow: &Inflow| {
            before.zip(flow.from).is_some_and(|(before, from)| {
                from.link == before.seat.link
                    && before.link.flows[from.group.get()].priority > before.own.priority
            })
        };
        let higher = rivals.clone().filter(|flow| flow.priority > own.priority);
        let higher = higher.map(|flow| HigherFlow {
            flow,
            comes_along: comes_along(flow),
            last_place: place,
        });

        let is_equal = |flow: &&Inflow| flow.priority == own.priority;
        let alone = LineInput::all(rivals.clone().filter(is_equal), busy)?;
        let with_higher = rivals.filter(|flow| is_equal(flow) || comes_along(flow));
        let with_higher = LineInput::all(with_higher, busy)?;
        Some(Self {
            seat,
            link,
            own,
            busy,
            blocking: link.blocking(own.priority),
            higher: higher.collect(),
            ahead: [LineInput::total(&alone), LineInput::total(&with_higher)],
        })
    }
}
