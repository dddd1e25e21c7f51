//! One route at each FIFO link of its path, and the higher flows that go along with it.

use super::busy_window::{CountedBand, CountedInputs};
use super::counts::FrameCounts;
use super::inflow::Inflow;
use super::rivals::{self, Ahead, BandRivals, Follower};
use super::workload::Workload;
use crate::network::indices::{Seat, TypedIndex};

/// The most links of a run.
pub(super) const LONGEST_RUN: usize = 8;

/// A route at a FIFO link that sends whole frames.
pub(super) struct FifoVisit<'a> {
    pub(super) seat: Seat,
    pub(super) link: &'a CountedInputs,
    pub(super) own: &'a Inflow,
    pub(super) band: &'a CountedBand,
    /// If a run starts here, and if it has started before.
    pub(super) ahead_at_first: &'a Ahead,
    pub(super) ahead_later: &'a Ahead,
    /// Those that go furthest come last.
    pub(super) companies: Vec<HigherCompany>,
    /// For each group of the link. Only those of the higher ones have a meaning.
    pub(super) escorts: Vec<Escort>,
}

/// How a higher flow goes along with a route. It takes one byte, since there is one for each flow
/// at each link of each route.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Escort(u8);

impl Escort {
    const KINDS: usize = 2 * LONGEST_RUN;

    /// Whether it has come along the route's path, and was higher at the link before too.
    pub(super) fn comes_along(self) -> bool {
        self.0 % 2 == 1
    }

    /// For so many more links it goes on in that way, as far as a run can reach.
    pub(super) fn further_links(self) -> usize {
        usize::from(self.0 / 2)
    }

    fn coming_along(self) -> Self {
        Self(self.0 | 1)
    }

    /// That of the same flow at the link before, as far as this link tells.
    fn before(self) -> Self {
        Self(2 * (self.further_links() + 1).min(LONGEST_RUN - 1) as u8)
    }
}

/// The higher flows at one link that share the same part of the route's path.
pub(super) struct HigherCompany {
    pub(super) escort: Escort,
    /// Of all of them, without the limits of their lines.
    pub(super) workload: Workload,
}

/// A route's band at a link where it can be in a run.
struct Stop<'a> {
    seat: Seat,
    link: &'a CountedInputs,
    band: &'a CountedBand,
    rivals: &'a BandRivals,
    /// The higher flows that come along with it from the link before.
    along: &'a [Follower],
}

/// One for each of a route's `seats` that can be in a run. No part of a run that starts at a seat
/// takes longer than its place in `reaches`. It is empty if no higher flow goes along with the route.
pub(super) fn visits<'a>(
    counts: &'a FrameCounts,
    seats: &[Seat],
    reaches: &[f64],
) -> Vec<Option<FifoVisit<'a>>> {
    let stops = Vec::from_iter(seats.iter().map(|&seat| Stop::new(counts, seat)));
    if stops.iter().flatten().all(|stop| stop.along.is_empty()) {
        return Vec::new();
    }

    // 1. From the end backwards, each flow that comes along tells the link before how far it goes.
    let groups = |seat: &Seat| counts.link(seat.link).map_or(0, |own| own.bounds.len());
    let alone = seats.iter().map(|own| vec![Escort::default(); groups(own)]);
    let mut escorts = Vec::from_iter(alone);
    for place in (1..seats.len()).rev() {
        let [.., before, here] = &mut escorts[..=place] else {
            continue;
        };
        for follower in stops[place].as_ref().map_or(&[][..], |stop| stop.along) {
            let escort = &mut here[follower.group.get()];
            *escort = escort.coming_along();
            before[follower.group_before.get()] = escort.before();
        }
    }

    // 2. At each link, the flows that are alike in that become one company.
    let places = stops.into_iter().zip(escorts).zip(reaches);
    let visits = places.map(|((stop, escorts), &reach)| stop?.visit(counts, reach, escorts));
    visits.collect()
}

impl<'a> Stop<'a> {
    fn new(counts: &'a FrameCounts, seat: Seat) -> Option<Self> {
        let link = &counts.link(seat.link)?.inputs;
        let own = &link.flows[seat.group.get()];
        if !(link.sends_frames && link.shapers.is_none() && own.is_in_order && own.count > 0.0) {
            return None;
        }
        let (band, rivals) = counts.band(seat.link, own.priority)?;
        let from = own.from.and_then(|from| counts.provenance(from));
        Some(Self {
            seat,
            link,
            band,
            rivals,
            along: from.map_or(&[], |from| rivals.coming_along(from)),
        })
    }

    fn visit(
        self,
        counts: &FrameCounts,
        reach: f64,
        escorts: Vec<Escort>,
    ) -> Option<FifoVisit<'a>> {
        let Self {
            link, band, rivals, ..
        } = self;

        // 1. The steps of all higher flows are in order already, so each just goes to its company.
        let horizon = band.busy + reach;
        let steps = rivals.steps(link, band, horizon)?;
        let needed = (steps.changes).partition_point(|(change, _)| change.start <= horizon);
        let kind = |group: usize| usize::from(escorts[group].0) % Escort::KINDS;
        let workloads = Workload::dealt::<{ Escort::KINDS }>(&steps.changes[..needed], kind);
        let company = |(kind, workload): (u8, Option<Workload>)| {
            Some(HigherCompany {
                escort: Escort(kind),
                workload: workload?,
            })
        };

        // 2. What is ahead depends only on where the frame comes from.
        let own = &link.flows[self.seat.group.get()];
        let from = own.from.and_then(|from| counts.provenance(from));
        let ahead_later = match from.filter(|_| !self.along.is_empty()) {
            Some(from) => rivals.ahead_later(link, band, from)?,
            None => &rivals.ahead_at_first,
        };
        Some(FifoVisit {
            seat: self.seat,
            link,
            own,
            band,
            ahead_at_first: &rivals.ahead_at_first,
            ahead_later,
            companies: (0..).zip(workloads).filter_map(company).collect(),
            escorts,
        })
    }
}

impl<'a> FifoVisit<'a> {
    /// The higher flows, each with how it goes along.
    pub(super) fn higher(&self) -> impl Iterator<Item = (&'a Inflow, Escort)> {
        rivals::higher(self.link, self.band).map(|(group, flow)| (flow, self.escorts[group]))
    }
}
