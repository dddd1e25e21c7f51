//! A frame of a higher priority overtakes another frame only once.
//!
//! From then on it is ahead, and reaches each further link over the same line as the frame itself.
//! So along a *run* of links, each higher frame is paid for where its flow joins, and afterwards it
//! only shares the line's limit with the frame's own priority.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::HashSet;
use std::ops::Range;

use smallvec::SmallVec;

use super::counts::FrameCounts;
use super::inflow::Inflow;
use super::rivals::Ahead;
use super::visit::{FifoVisit, HigherCompany, LONGEST_RUN, visits};
use super::workload::{Workload, WorkloadView};
use crate::analysis::terms::{BoundTerm, TermKind};
use crate::network::description::Network;

/// So few corners are quicker to look at than to rule out.
const FEW_CORNERS: usize = 4;
/// A run's bound is raised so many times, the later ones by more than it needs.
const STEPS: i32 = 19;
const PATIENT_STEPS: i32 = 12;

/// What a company that joins a run is charged.
struct Charge<'a> {
    company: &'a HigherCompany,
    /// For so long after the frame's arrival, it can still overtake.
    window: f64,
    /// Each of its bits counts so many times, since a later link may be slower.
    times: f64,
}

/// The worst case at one link of a run.
#[derive(Clone, Copy)]
struct VisitBound {
    arrival: f64,
    delay: f64,
    /// Nothing more comes in so long a time before that arrival.
    lull: f64,
}

/// The least delay bound of each part of one route's path.
pub(in crate::analysis) struct PathRuns<'a> {
    network: &'a Network,
    visits: Vec<Option<FifoVisit<'a>>>,
    /// By place: no run that starts there may take longer, since the visit's workloads end there.
    reaches: Vec<f64>,
    /// By first place and number of links less one: the time from the arrival there to the end of
    /// the last transmission.
    least: Vec<Vec<f64>>,
    /// For each number of first links: their least bound with all propagation, and where the last
    /// of the parts starts that give it.
    prefixes: Vec<(f64, usize)>,
    /// The bounds at links that do not depend on a run's limit, and that many runs therefore share.
    /// They are by place, by whether the run starts there, and by the further links that a higher
    /// flow which joins there shares with it.
    shared: Vec<[[OnceCell<VisitBound>; LONGEST_RUN]; 2]>,
    /// The last sum of all that is sent before a frame. Only its room is used again.
    work: RefCell<Workload>,
    /// Those of all workloads that its runs have needed.
    pub(in crate::analysis) pieces: Cell<usize>,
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
        let least: Vec<Vec<f64>> = waits.collect::<Option<_>>()?;
        let flight = |place: usize| network.links()[hops[place].link].delay;
        let reach = |first: usize| {
            let by_link = (first..hops.len()).map(|place| least[place][0] + flight(place));
            by_link.filter(|time| time.is_finite()).sum()
        };
        let reaches = Vec::from_iter((0..hops.len()).map(reach));
        let visits = if links.min(hops.len()) > 1 {
            visits(counts, &seats, &reaches)
        } else {
            Vec::new()
        };
        let rivals = visits.iter().flatten().map(|own| own.link.flows.len());
        let pieces = Cell::new(rivals.sum::<usize>());
        let longest = links.min(LONGEST_RUN).min(visits.len()).max(1);
        let mut this = Self {
            shared: vec![Default::default(); visits.len()],
            network,
            visits,
            reaches,
            least,
            prefixes: vec![(0.0, 0)],
            work: RefCell::new(Workload::sum(Vec::new())),
            pieces,
        };

        // 1. Short runs first, since their bounds limit how long a higher flow has to overtake.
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
            let ahead = self.ahead(&places, place).workload.at(bound.arrival) - size;
            let blocking = visit.band.blocking;
            let term = |kind, time| BoundTerm::counted(place, kind, time);
            terms.push(term(TermKind::Latency, service.latency));
            terms.push(visit.link.blocking_term(place, visit.own, blocking));

            let mut higher = Vec::new();
            let mut end = place + 1;
            for Charge {
                company,
                window,
                times,
            } in self.charges(&places, place, limit)
            {
                let bits =
                    |flow: &Inflow| times * flow.count * flow.bits_in(bound.arrival + window);
                let flows = visit.higher().filter(|own| own.1 == company.escort);
                higher.extend(flows.map(|(flow, _)| (flow.route, bits(flow) / service.rate)));
                end = end
                    .max(place + company.escort.further_links() + 1)
                    .min(places.end);
            }
            let others = service.latency + (blocking + ahead + size) / service.rate - bound.arrival;
            terms.push(BoundTerm {
                places: place..end,
                ..term(TermKind::Higher, bound.delay - others).with_rivals(higher.into_iter())
            });

            let along = visit.higher();
            let along = along.filter(|(_, escort)| escort.comes_along() && place > places.start);
            let along: HashSet<_> = along.map(|(flow, _)| flow.route).collect();
            let is_ahead =
                |flow: &Inflow| flow.priority == visit.own.priority || along.contains(&flow.route);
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
        let visits = &self.visits[places.clone()];
        let mut later = visits[1..].iter().flatten().flat_map(|own| &own.companies);
        if visits.iter().any(Option::is_none) || !later.any(|own| own.escort.comes_along()) {
            return None;
        }
        let inner = visits[..visits.len() - 1].iter().flatten();
        let flight: f64 = inner
            .map(|own| self.network.link(own.seat.link).delay)
            .sum();

        // The longer the frame takes, the more can overtake it. So the limit rises until it holds.
        // Any start is sound, and a run needs no less than its last link and the links before.
        let reach = self.reaches[places.start];
        let last = places.end - 1;
        let before = reach.min(self.least_of(places.start..last));
        let mut limit = reach.min(before + self.visit_bound(&places, last, before).delay);
        let mut last_window_end = f64::NAN;
        for step in 0..STEPS {
            let bound_at = |place: usize| self.visit_bound(&places, place, limit);
            let first = bound_at(places.start);
            let later = (places.start + 1..places.end).map(|own| bound_at(own).delay);
            let bound = flight + later.fold(first.delay, |sum, delay| sum + delay);
            if bound <= limit {
                return Some((limit, bound));
            }
            if bound >= known || bound >= reach {
                return None;
            }

            // If the window still ends at the same higher frame, the bound only creeps: a longer
            // limit lets the frame arrive sooner, and so wait longer. That lasts through the lull.
            let window_end = first.arrival + limit;
            let is_creeping = (window_end - last_window_end).abs() <= 1e-12 * window_end;
            let needed = bound + if is_creeping { first.lull } else { 0.0 };
            last_window_end = window_end;

            let haste = if step < PATIENT_STEPS {
                0.0
            } else {
                4_f64.powi(step - STEPS)
            };
            limit = reach.min(needed * (1.0 + haste));
        }
        None
    }

    /// What comes ahead of the frame at one `place` of a `run`.
    fn ahead(&self, run: &Range<usize>, place: usize) -> &Ahead {
        let visit = self.visit(place);
        if place == run.start {
            visit.ahead_at_first
        } else {
            visit.ahead_later
        }
    }

    fn joining(&self, run: &Range<usize>, place: usize) -> impl Iterator<Item = &HigherCompany> {
        let companies = self.visit(place).companies.iter();
        companies.filter(move |own| place == run.start || !own.escort.comes_along())
    }

    /// Of those that join at one `place` of a `run` which takes no longer than the `limit`. They can
    /// overtake until the frame has left the last link that they share, and cost most at the slowest.
    fn charges(
        &self,
        run: &Range<usize>,
        place: usize,
        limit: f64,
    ) -> impl Iterator<Item = Charge<'_>> {
        let rate = |place: usize| self.visit(place).link.service.rate;
        self.joining(run, place).map(move |company| {
            let shared = place..run.end.min(place + company.escort.further_links() + 1);
            let slowest = shared.clone().map(rate).fold(f64::INFINITY, f64::min);
            let known = if shared == *run {
                limit
            } else {
                self.least_of(shared)
            };
            Charge {
                company,
                window: limit.min(known),
                times: rate(place) / slowest,
            }
        })
    }

    /// At one `place` of a `run` that takes no longer than the `limit`.
    fn visit_bound(&self, run: &Range<usize>, place: usize, limit: f64) -> VisitBound {
        let work_out = || self.worst_arrival(run, place, limit);
        let furthest = self.joining(run, place).last();
        let further = furthest.map_or(0, |own| own.escort.further_links());
        let further = further.min(run.end - place - 1);

        // The limit counts for a flow that shares the whole run, or a part that may take longer.
        let mut parts = (place..=place + further).map(|last| place..last + 1);
        let is_shared = parts.all(|part| part != *run && self.least_of(part) <= limit);
        let known = &self.shared[place][usize::from(place == run.start)][further];
        match is_shared {
            true => *known.get_or_init(work_out),
            false => work_out(),
        }
    }

    fn worst_arrival(&self, run: &Range<usize>, place: usize, limit: f64) -> VisitBound {
        let FifoVisit { link, band, .. } = self.visit(place);
        let service = link.service;

        // 1. All that is sent before the frame, by its arrival. That counts from the time at which
        //    most is ahead of it.
        let Ahead { workload, fullest } = self.ahead(run, place);
        let mut views = SmallVec::<[WorkloadView; 2 * LONGEST_RUN + 1]>::new();
        views.push(workload.seen_from(*fullest, 1.0));
        views.extend(self.charges(run, place, limit).map(|charge| {
            let higher = &charge.company.workload;
            higher.seen_from(fullest + charge.window, charge.times)
        }));

        // 2. The frame may arrive at any time of the busy period. But it cannot wait longer than at
        //    the start, once the link has had the time to send all that can come after the start.
        let at_start: f64 = views.iter().map(WorkloadView::first_bits).sum();
        let mut latest = band.busy - fullest;
        for _ in 0..STEPS {
            let bits: f64 = views.iter_mut().map(|own| own.end_at(latest)).sum();
            let sooner = (bits - at_start).max(0.0) / service.rate * (1.0 + 1e-9);
            let corners: usize = views.iter().map(WorkloadView::corner_count).sum();
            let is_settled = sooner >= 0.8 * latest || corners <= FEW_CORNERS;
            latest = latest.min(sooner);
            if is_settled {
                break;
            }
        }

        // 3. Up to then, the worst arrival is at a corner of the work.
        let mut work = self.work.borrow_mut();
        work.become_sum(views.iter().flat_map(WorkloadView::changes));
        let corners: usize = views.iter().map(WorkloadView::corner_count).sum();
        self.pieces.update(|sum| sum + 30 + 2 * corners);
        let delay = |(later, bits): (f64, f64)| {
            service.latency + (band.blocking + bits) / service.rate - (fullest + later)
        };
        let worse = |known, next| {
            if delay(next) > delay(known) {
                next
            } else {
                known
            }
        };
        let arrivals = work.at_corners(latest).chain([(latest, work.at(latest))]);
        let worst @ (later, _) = arrivals.fold((0.0, work.at(0.0)), worse);
        VisitBound {
            arrival: fullest + later,
            delay: delay(worst),
            lull: work.lull_before(later),
        }
    }
}
