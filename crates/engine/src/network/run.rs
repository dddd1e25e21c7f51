//! One run of a network.
//!
//! Time is cut into windows, so that only one window's breakpoints are in memory:
//!
//! 1. A batch of the sources' and capacities' breakpoints goes to the links' inboxes. The window ends at the next.
//! 2. Each link in turn takes its input for the window, and hands on its departures. With a cycle,
//!    this is done in shorter steps, none longer than the cycle's delay, and down to single instants.
//! 3. What was delivered in the window moves the flows' journeys on.

use std::collections::VecDeque;
use std::ops::Range;

use super::audience::Audience;
use super::inbox::Inbox;
use super::journey::{Journey, Queues};
use super::server::{NetworkOutcome, NetworkServer, Stopped};
use super::station::{Onward, Station};
use crate::link::CAPACITY;
use crate::{Breakpoint, FlowStats, Outcome, Outflow, Wide, tolerance};

/// A window should have about this many breakpoints, so that it stays in the cache. Each link and flow
/// adds a few, since they are loaded anew for each window.
const WINDOW: u64 = 8192;
const LARGEST_WINDOW: u64 = 500_000;

/// The next breakpoint of any link or flow if it is before the given time, with its number among
/// the links and then the flows; or else its time.
pub(super) type Sources<'a> = dyn FnMut(f64) -> Result<(u32, Breakpoint), f64> + 'a;

/// Where a flow enters the network.
#[derive(Clone, Copy)]
struct Entry {
    route: u32,
    member: u32,
    link: u32,
    number: u32,
    /// `None` if its one link is its whole journey.
    journey: Option<u32>,
    crosses_packet_link: bool,
}

#[derive(Clone)]
pub(super) struct Run<'a> {
    server: &'a NetworkServer,
    stations: Vec<Station>,
    inboxes: Vec<Inbox>,
    /// For each link, what it has sent on to be delivered, by the flows' numbers in the network.
    deliveries: Vec<VecDeque<Outflow>>,
    entries: Vec<Entry>,
    journeys: Vec<Journey>,
    queues: Queues,
    /// Breakpoints: between links now, from sources and capacities, and handed on by fluid links and by any.
    in_flight: usize,
    drawn: u64,
    multiplied: u64,
    handed_on: u64,
    /// Saturated flows send packets without any breakpoint. These two limit how fast.
    fastest_capacity: f64,
    smallest_endless: f64,
}

impl<'a> Run<'a> {
    pub(super) fn new(server: &'a NetworkServer, checks_lag: bool) -> Self {
        let (stations, inboxes) = server.stations(checks_lag);
        let (network, mut entries, mut journeys) = (server.network(), Vec::new(), Vec::new());
        for (index, route) in network.routes().iter().enumerate() {
            let crosses_packet_link = route.hops.iter().any(|hop| network.links()[hop.link].discipline.is_some());
            for member in 0..route.count as u32 {
                let journey = (!network.is_lone(index)).then_some(journeys.len() as u32);
                journeys.extend(journey.map(|_| Journey::new(entries.len())));
                let (link, number) = (route.hops[0].link as u32, server.number_at(index, 0) as u32 + member);
                entries.push(Entry { route: index as u32, member, link, number, journey, crosses_packet_link });
            }
        }
        Self {
            deliveries: vec![VecDeque::new(); stations.len()],
            queues: Queues::new(),
            in_flight: 0,
            drawn: 0,
            multiplied: 0,
            handed_on: 0,
            fastest_capacity: 0.0,
            smallest_endless: f64::INFINITY,
            server,
            stations,
            inboxes,
            entries,
            journeys,
        }
    }

    pub(super) fn finish(
        mut self,
        sources: &mut Sources,
        audience: &mut Audience,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<NetworkOutcome, Stopped> {
        let [warmup, horizon] = self.server.milestones;
        let (early_ends, mut early_links) = match warmup {
            0.0 => Default::default(),
            _ => self.run_until(0.0..warmup, 1, sources, audience, is_cancelled)?,
        };
        early_links.resize(self.stations.len(), Vec::new());
        audience.ends.observer.iter_mut().for_each(|observer| observer.warmed_up());
        let (ends, links) = self.run_until(warmup..horizon, 1, sources, audience, is_cancelled)?;
        let outcome = |flows, after_warmup, breakpoints| Outcome { flows, breakpoints, horizon, warmup, after_warmup };
        let links = links.into_iter().zip(early_links).zip(&self.stations);
        Ok(NetworkOutcome {
            ends: outcome(ends, early_ends, self.stations.iter().map(|station| station.breakpoints).sum()),
            links: links.map(|((flows, early), station)| outcome(flows, early, station.breakpoints)).collect(),
            lags: self.stations.iter().map(Station::lag).collect(),
        })
    }

    /// Runs from `now` to `end`, and gives the measurements there: from end to end, and of each link. The
    /// first window has one `batch` of breakpoints.
    pub(super) fn run_until(
        &mut self,
        Range { start: mut now, end }: Range<f64>,
        mut batch: u64,
        sources: &mut Sources,
        audience: &mut Audience,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<(Vec<FlowStats>, Vec<Vec<FlowStats>>), Stopped> {
        let wanted = self.stations.iter().fold(WINDOW, |sum, station| sum + 64 + 4 * station.seats.len() as u64);
        let wanted = wanted.min(LARGEST_WINDOW);
        while now < end {
            let before = self.drawn + self.handed_on;
            now = self.draw(now, end, batch, sources, audience);
            self.run_window(now, audience, is_cancelled)?;
            self.deliver(tolerance::cutoff(now), audience);
            batch =
                if self.drawn + self.handed_on - before > wanted { batch.div_ceil(2) } else { wanted.min(2 * batch) };
        }
        for index in 0..self.stations.len() {
            self.run_link(self.server.order.links[index], tolerance::cutoff(end), end, audience)?;
        }
        self.deliver(tolerance::cutoff(end), audience);
        let links: Vec<_> = (0..self.stations.len()).map(|link| self.stations[link].stats(audience.at(link))).collect();
        let ends = self.entries.iter().map(|entry| match entry.journey {
            Some(journey) => self.journeys[journey as usize].stats(end, &mut self.queues, &mut audience.ends),
            None => links[entry.link as usize][entry.number as usize],
        });
        Ok((ends.collect(), links))
    }

    /// Puts about `batch` breakpoints into the inboxes, and tells where that makes the window end.
    fn draw(&mut self, now: f64, end: f64, mut batch: u64, sources: &mut Sources, audience: &mut Audience) -> f64 {
        let mut last = now;
        loop {
            let longest = (WINDOW as f64 * self.smallest_endless / self.fastest_capacity).max(1e-12 * last);
            let limit = (last + longest).min(end);
            // An instant is never split, with a margin for those that rounding has moved.
            let before = if batch > 0 { limit } else { (last * (1.0 + 8.0 * tolerance::INSTANT)).next_up() };
            match sources(before.min(tolerance::cutoff(end))) {
                Ok((source, point)) => {
                    (last, batch) = (point.time, if point.time > now + longest { 0 } else { batch.saturating_sub(1) });
                    self.take(source as usize, point, audience);
                }
                Err(next) if next >= tolerance::cutoff(end) => return limit,
                Err(next) => return next.min(limit),
            }
        }
    }

    #[inline]
    fn take(&mut self, source: usize, point: Breakpoint, audience: &mut Audience) {
        (self.drawn, self.in_flight) = (self.drawn + 1, self.in_flight + 1);
        let Some(flow) = source.checked_sub(self.stations.len()) else {
            self.fastest_capacity = self.fastest_capacity.max(point.rate);
            return self.inboxes[source].push(0, Outflow { flow: CAPACITY as usize, point, total: Wide::ZERO });
        };
        let entry = self.entries[flow];
        audience.ends.observer.iter_mut().for_each(|observer| observer.arrival(flow, &point));
        let total =
            entry.journey.map_or(Wide::ZERO, |journey| self.journeys[journey as usize].send(point, &mut self.queues));
        if entry.crosses_packet_link {
            self.announce(entry, point);
        }
        self.inboxes[entry.link as usize].push(0, Outflow { flow: entry.number as usize, point, total });
    }

    /// Tells the packetizers on a flow's path of its next packet.
    fn announce(&mut self, entry: Entry, point: Breakpoint) {
        assert!(point.rate == 0.0, "a flow that crosses a packet link must send packets");
        let (route, endless) = (&self.server.network().routes()[entry.route as usize], point.jump.is_infinite());
        let size = if endless { route.saturated_size } else { point.jump };
        if endless {
            self.smallest_endless = self.smallest_endless.min(size);
        }
        for (place, hop) in route.hops.iter().enumerate().filter(|_| size > 0.0) {
            let (station, number) = (
                &mut self.stations[hop.link],
                self.server.number_at(entry.route as usize, place) + entry.member as usize,
            );
            if let Onward::Link { in_packets: true, .. } = station.seats[number].onward {
                station.packetizer.expect(number, size, endless);
            }
        }
    }

    /// When a link next has anything to do.
    #[inline]
    fn next_event(&self, link: usize) -> f64 {
        let station = &self.stations[link];
        self.inboxes[link].next_time().min(station.next_change).min(station.packetizer.next_time())
    }

    fn run_window(
        &mut self,
        end: f64,
        audience: &mut Audience,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<(), Stopped> {
        let order = &self.server.order;
        loop {
            if is_cancelled() {
                return Err(Stopped::Cancelled);
            }
            let first = (0..self.stations.len()).map(|link| self.next_event(link)).fold(f64::INFINITY, f64::min);
            if first >= tolerance::cutoff(end) {
                return Ok(());
            }
            let mut reach = end.min(first + order.lookahead);
            let mut limit = tolerance::cutoff(reach);
            if limit <= first {
                // One instant. Transmissions end and hand on first, and only then do all arrivals join.
                (reach, limit) = (first, tolerance::instant_end(first).next_up());
                for &link in &order.feeding_back {
                    if self.stations[link].next_change < limit && !self.stations[link].is_fluid() {
                        self.run_link(link, 0.0, reach, audience)?;
                    }
                }
            }
            for &link in &order.links {
                if self.next_event(link) < limit {
                    self.run_link(link, limit, reach, audience)?;
                }
            }
            if !order.feeding_back.is_empty() {
                self.deliver(limit.min(tolerance::cutoff(end)), audience);
            }
        }
    }

    fn run_link(&mut self, index: usize, limit: f64, reach: f64, audience: &mut Audience) -> Result<(), Stopped> {
        let Self { stations, inboxes, deliveries, .. } = self;
        self.in_flight -= stations[index].run(&mut inboxes[index], limit, reach, audience.at(index));
        let (mut count, mut packets) = (0, 0);
        stations[index].hand_on(|seat, outflow| {
            count += 1;
            match seat.onward {
                Onward::Link { link, lane, number, in_packets } => {
                    packets += u64::from(in_packets);
                    inboxes[link as usize].push(lane, Outflow { flow: number as usize, ..outflow });
                }
                _ => deliveries[index].push_back(Outflow { flow: seat.flow as usize, ..outflow }),
            }
        });
        (self.in_flight, self.handed_on) = (self.in_flight + count as usize, self.handed_on + count);
        self.multiplied += if stations[index].is_fluid() { count - packets } else { 0 };
        // Packets of saturated flows are inputs like any other, though no source drew them.
        let inputs = self.drawn + self.handed_on - self.multiplied;
        if self.in_flight > NetworkServer::IN_FLIGHT
            || self.multiplied > NetworkServer::MULTIPLICATION * (inputs + 2_000)
        {
            return Err(Stopped::TooManyBreakpoints { link: index, time: reach });
        }
        Ok(())
    }

    /// Moves the journeys on with what is delivered before `limit`.
    fn deliver(&mut self, limit: f64, audience: &mut Audience) {
        for deliveries in &mut self.deliveries {
            while let Some(&Outflow { flow, point, total }) = deliveries.front().filter(|next| next.point.time < limit)
            {
                deliveries.pop_front();
                self.in_flight -= 1;
                if let Some(journey) = self.entries[flow].journey {
                    self.journeys[journey as usize].deliver(point, total, &mut self.queues, &mut audience.ends);
                }
            }
        }
    }
}
