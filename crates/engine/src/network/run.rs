//! One run of a network.
//!
//! Time is cut into windows, so that only one window's breakpoints are in memory:
//!
//! 1. A batch of the sources' and capacities' breakpoints goes to the links' inboxes. The window
//!    ends at the next.
//! 2. Each link in turn takes its input for the window, and hands on its departures. With a cycle,
//!    this is done in shorter steps, none longer than the cycle's delay, and down to single
//!    instants.
//! 3. What was delivered in the window is measured from end to end.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::inbox::Inbox;
use super::link::NetworkLink;
use super::observers::RunObservers;
use super::onward::Onward;
use super::relays::Relays;
use super::server::{NetworkOutcome, NetworkServer, Stopped};
use crate::link::interface::CAPACITY;
use crate::link::interface::Outflow;
use crate::path::end_to_end::{EndToEnd, EndToEndPool};
use crate::path::losses::LossMark;
use crate::path::observer::Observer;
use crate::path::process::Breakpoint;
use crate::path::stats::{FlowStats, Outcome};
use crate::util::tolerance;
use crate::util::wide::Wide;

/// A window should have about this many breakpoints, so that it stays in the cache. Each link and
/// flow adds a few, since they are loaded anew for each window.
const WINDOW: u64 = 8192;
const LARGEST_WINDOW: u64 = 500_000;

/// The next breakpoint of any link or source if it is before the given time, with its number among
/// the links and then the sources; or else its time.
pub(crate) type Sources<'a> = dyn FnMut(f64) -> Result<(u32, Breakpoint), f64> + 'a;

/// Where a flow enters the network.
#[derive(Clone, Copy)]
struct Ingress {
    route: u32,
    link: u32,
    number: u32,
    /// `None` if its one link is its whole path.
    path: Option<u32>,
    /// Whether any route of its source does.
    crosses_packet_link: bool,
    /// False if an earlier copy brings its bits to the first link.
    enters_link: bool,
    /// The flow that is the next copy of its source.
    next_copy: Option<u32>,
}

#[derive(Clone)]
pub(crate) struct NetworkRun<'a> {
    server: &'a NetworkServer,
    relays: Arc<Relays>,
    links: Vec<NetworkLink>,
    inboxes: Vec<Inbox>,
    /// For each link, what it has sent on to be delivered, by the flows' numbers in the network.
    deliveries: Vec<VecDeque<Outflow>>,
    entries: Vec<Ingress>,
    /// For each source, its first flow.
    senders: Vec<u32>,
    paths: Vec<EndToEnd>,
    /// Those of them that have a buffer, and room for a link's latest drops.
    lossy_paths: Vec<usize>,
    losses: Vec<LossMark>,
    queues: EndToEndPool,
    /// Breakpoints: between links now, from sources and capacities, and handed on by fluid links
    /// and by any.
    in_flight: usize,
    drawn: u64,
    multiplied: u64,
    handed_on: u64,
    /// Saturated flows send packets without any breakpoint. These two limit how fast.
    fastest_capacity: f64,
    smallest_endless: f64,
}

impl<'a> NetworkRun<'a> {
    pub(crate) fn new(server: &'a NetworkServer, checks_lag: bool) -> Self {
        let (links, inboxes) = server.start(checks_lag);
        let network = server.network();
        let routes = network.routes();
        let mut in_packets = vec![false; routes.len()];
        for (index, route) in routes.iter().enumerate() {
            let mut specs = route.hops.iter().map(|hop| &network.links()[hop.link]);
            in_packets[route.copy_of.unwrap_or(index)] |=
                specs.any(|spec| spec.discipline.is_some());
        }
        let mut entries = Vec::new();
        let mut senders = Vec::new();
        let mut paths = Vec::new();
        let mut lossy_paths = Vec::new();
        for (index, route) in routes.iter().enumerate() {
            let next_copy = network.next_copy[index].map(|copy| server.first_flows[copy] as u32);
            let enters_link = network.own_places(index).start == 0;
            let buffered = network.buffered_places(index);
            for member in 0..route.count as u32 {
                let flow = entries.len();
                let path = (!network.ends_at_its_link(index)).then_some(paths.len() as u32);
                lossy_paths.extend(
                    path.filter(|_| !buffered.is_empty())
                        .map(|own| own as usize),
                );
                paths.extend(path.map(|_| EndToEnd::new(flow, &buffered)));
                senders.extend(route.copy_of.is_none().then_some(flow as u32));
                entries.push(Ingress {
                    route: index as u32,
                    link: route.hops[0].link as u32,
                    number: server.number_at(index, 0) as u32 + member,
                    path,
                    crosses_packet_link: in_packets[route.copy_of.unwrap_or(index)],
                    enters_link,
                    next_copy: next_copy.map(|first| first + member),
                });
            }
        }
        Self {
            deliveries: vec![VecDeque::new(); links.len()],
            relays: Arc::new(Relays::new(server)),
            lossy_paths,
            losses: Vec::new(),
            queues: EndToEndPool::new(),
            in_flight: 0,
            drawn: 0,
            multiplied: 0,
            handed_on: 0,
            fastest_capacity: 0.0,
            smallest_endless: f64::INFINITY,
            server,
            links,
            inboxes,
            entries,
            senders,
            paths,
        }
    }

    pub(crate) fn finish(
        mut self,
        sources: &mut Sources,
        observers: &mut RunObservers<impl Observer>,
        stops_at: &dyn Fn(f64) -> bool,
    ) -> Result<NetworkOutcome, Stopped> {
        let [warmup, horizon] = self.server.milestones;
        let (early_ends, mut early_links) = match warmup {
            0.0 => Default::default(),
            _ => self.run_until(0.0..warmup, 1, sources, observers, stops_at)?,
        };
        early_links.resize(self.links.len(), Vec::new());
        if let Some(observer) = &mut observers.ends.observer {
            observer.warmed_up();
        }
        let (ends, links) = self.run_until(warmup..horizon, 1, sources, observers, stops_at)?;
        let outcome = |flows, after_warmup, breakpoints| Outcome {
            flows,
            breakpoints,
            max_class_backlogs: Vec::new(),
            horizon,
            warmup,
            after_warmup,
        };
        let measured = links.into_iter().zip(early_links).zip(&self.links);
        Ok(NetworkOutcome {
            ends: outcome(
                ends,
                early_ends,
                self.links.iter().map(|own| own.breakpoints).sum(),
            ),
            links: measured
                .map(|((flows, early), own)| Outcome {
                    max_class_backlogs: own.max_class_backlogs(),
                    ..outcome(flows, early, own.breakpoints)
                })
                .collect(),
            lags: self.links.iter().map(NetworkLink::lag).collect(),
        })
    }

    /// Runs from `now` to `end`, and gives the measurements there: from end to end, and of each
    /// link. The first window has one `batch` of breakpoints.
    pub(crate) fn run_until(
        &mut self,
        Range {
            start: mut now,
            end,
        }: Range<f64>,
        mut batch: u64,
        sources: &mut Sources,
        observers: &mut RunObservers<impl Observer>,
        stops_at: &dyn Fn(f64) -> bool,
    ) -> Result<(Vec<FlowStats>, Vec<Vec<FlowStats>>), Stopped> {
        let wanted = self.links.iter().fold(WINDOW, |sum, own| {
            sum + 64 + 4 * own.forwarding.flow_count() as u64
        });
        let wanted = wanted.min(LARGEST_WINDOW);
        while now < end {
            let before = self.drawn + self.handed_on;
            now = self.draw(now, end, batch, sources, observers);
            self.run_window(now, observers, stops_at)?;
            self.deliver(tolerance::cutoff(now), observers);
            for &path in &self.lossy_paths {
                self.paths[path].catch_up(
                    tolerance::cutoff(now),
                    &mut self.queues,
                    &mut observers.ends,
                );
            }
            batch = if self.drawn + self.handed_on - before > wanted {
                batch.div_ceil(2)
            } else {
                wanted.min(2 * batch)
            };
        }
        for index in 0..self.links.len() {
            self.run_link(
                self.server.order.links[index],
                tolerance::cutoff(end),
                end,
                observers,
            )?;
        }
        self.deliver(tolerance::cutoff(end), observers);
        let links: Vec<_> = (0..self.links.len())
            .map(|link| self.links[link].stats(observers.at(link)))
            .collect();
        for link in 0..self.links.len() {
            self.tell_losses(link, observers);
        }
        let ends = self.entries.iter().map(|entry| match entry.path {
            Some(path) => {
                self.paths[path as usize].stats(end, &mut self.queues, &mut observers.ends)
            }
            None => links[entry.link as usize][entry.number as usize],
        });
        Ok((ends.collect(), links))
    }

    /// Puts about `batch` breakpoints into the inboxes, and tells where that makes the window end.
    fn draw(
        &mut self,
        now: f64,
        end: f64,
        mut batch: u64,
        sources: &mut Sources,
        observers: &mut RunObservers<impl Observer>,
    ) -> f64 {
        let mut last = now;
        loop {
            let longest =
                (WINDOW as f64 * self.smallest_endless / self.fastest_capacity).max(1e-12 * last);
            let limit = (last + longest).min(end);
            // An instant is never split, with a margin for those that rounding has moved.
            let before = if batch > 0 {
                limit
            } else {
                (last * (1.0 + 8.0 * tolerance::INSTANT)).next_up()
            };
            match sources(before.min(tolerance::cutoff(end))) {
                Ok((source, point)) => {
                    last = point.time;
                    batch = if point.time > now + longest {
                        0
                    } else {
                        batch.saturating_sub(1)
                    };
                    self.take(source as usize, point, observers);
                }
                Err(next) if next >= tolerance::cutoff(end) => return limit,
                Err(next) => return next.min(limit),
            }
        }
    }

    #[inline]
    fn take(
        &mut self,
        source: usize,
        point: Breakpoint,
        observers: &mut RunObservers<impl Observer>,
    ) {
        self.drawn += 1;
        let Some(source) = source.checked_sub(self.links.len()) else {
            self.fastest_capacity = self.fastest_capacity.max(point.rate);
            return self.enter(source, CAPACITY, point, Wide::ZERO);
        };
        let mut next = Some(self.senders[source]);
        while let Some(flow) = next {
            let entry = self.entries[flow as usize];
            next = entry.next_copy;
            if let Some(observer) = &mut observers.ends.observer {
                observer.arrival(flow as usize, &point);
            }
            let total = entry.path.map_or(Wide::ZERO, |path| {
                self.paths[path as usize].send(point, &mut self.queues)
            });
            if entry.crosses_packet_link {
                self.announce(entry, point);
            }
            if entry.enters_link {
                self.enter(entry.link as usize, entry.number, point, total);
            }
        }
    }

    /// Puts a breakpoint of a source or of the capacity into a link's inbox.
    #[inline]
    fn enter(&mut self, link: usize, number: u32, point: Breakpoint, total: Wide) {
        let flow = number as usize;
        self.in_flight += 1;
        self.inboxes[link].push(0, Outflow { flow, point, total });
    }

    /// Tells the reassemblers that a flow comes to first of its next packet.
    fn announce(&mut self, entry: Ingress, point: Breakpoint) {
        assert!(
            point.rate == 0.0,
            "a flow that crosses a packet link must send packets"
        );
        let network = self.server.network();
        let route = &network.routes()[entry.route as usize];
        let endless = point.jump.is_infinite();
        let size = if endless {
            route.saturated_size
        } else {
            point.jump
        };
        if endless {
            self.smallest_endless = self.smallest_endless.min(size);
        }
        if size > 0.0 && entry.enters_link && self.relays.has_reassemblers() {
            let first = (entry.link as usize, entry.number as usize);
            for &(link, number) in self.relays.reassemblers(first) {
                self.links[link].reassembler.expect(number, size, endless);
            }
        }
    }

    /// Tells the paths through a `link` what that has dropped since it was last asked.
    fn tell_losses(&mut self, link: usize, observers: &mut RunObservers<impl Observer>) {
        self.links[link].take_losses(&mut self.losses);
        for mark in self.losses.drain(..) {
            for &(flow, buffer) in self.relays.paths((link, mark.flow)) {
                if let Some(path) = self.entries[flow].path {
                    self.paths[path as usize].lose(buffer, &mark, &mut observers.ends);
                }
            }
        }
    }

    /// When a link next has anything to do.
    #[inline]
    fn next_event(&self, link: usize) -> f64 {
        let own = &self.links[link];
        self.inboxes[link]
            .next_time()
            .min(own.next_change)
            .min(own.reassembler.next_time())
    }

    fn run_window(
        &mut self,
        end: f64,
        observers: &mut RunObservers<impl Observer>,
        stops_at: &dyn Fn(f64) -> bool,
    ) -> Result<(), Stopped> {
        let order = &self.server.order;
        loop {
            let first = (0..self.links.len())
                .map(|link| self.next_event(link))
                .fold(f64::INFINITY, f64::min);
            if stops_at(first.min(end)) {
                return Err(Stopped::Cancelled);
            }
            if first >= tolerance::cutoff(end) {
                return Ok(());
            }
            let mut reach = end.min(first + order.lookahead);
            let mut limit = tolerance::cutoff(reach);
            if limit <= first {
                // One instant. Transmissions end and hand on first, and only then do all arrivals
                // join.
                reach = first;
                limit = tolerance::instant_end(first).next_up();
                for &link in &order.feeding_back {
                    if self.links[link].next_change < limit && !self.links[link].is_fluid() {
                        self.run_link(link, 0.0, reach, observers)?;
                    }
                }
            }
            for &link in &order.links {
                if self.next_event(link) < limit {
                    self.run_link(link, limit, reach, observers)?;
                }
            }
            if !order.feeding_back.is_empty() {
                self.deliver(limit.min(tolerance::cutoff(end)), observers);
            }
        }
    }

    fn run_link(
        &mut self,
        index: usize,
        limit: f64,
        reach: f64,
        observers: &mut RunObservers<impl Observer>,
    ) -> Result<(), Stopped> {
        let Self {
            links,
            inboxes,
            deliveries,
            ..
        } = self;
        self.in_flight -= links[index].run(&mut inboxes[index], limit, reach, observers.at(index));
        let mut count = 0;
        let mut packets = 0;
        let mut announced = Vec::new();
        let announces = !links[index].is_fluid() && self.relays.has_reassemblers();
        links[index].hand_on(|onward, outflow| {
            count += 1;
            match onward {
                Onward::Link {
                    link,
                    lane,
                    number,
                    in_packets,
                } => {
                    packets += u64::from(in_packets);
                    if announces {
                        let reassemblers =
                            self.relays.reassemblers((link as usize, number as usize));
                        announced.extend(reassemblers.iter().map(|&own| (own, outflow.point.jump)));
                    }
                    inboxes[link as usize].push(
                        lane,
                        Outflow {
                            flow: number as usize,
                            ..outflow
                        },
                    );
                }
                Onward::Delivery { flow } | Onward::Nowhere { flow } => deliveries[index]
                    .push_back(Outflow {
                        flow: flow as usize,
                        ..outflow
                    }),
            }
        });
        for ((link, number), size) in announced {
            links[link].reassembler.expect(number, size, false);
        }
        self.in_flight += count as usize;
        self.handed_on += count;
        self.multiplied += if links[index].is_fluid() {
            count - packets
        } else {
            0
        };
        self.tell_losses(index, observers);
        // Packets of saturated flows are inputs like any other, though no source drew them.
        let inputs = self.drawn + self.handed_on - self.multiplied;
        if self.in_flight > NetworkServer::IN_FLIGHT
            || self.multiplied > NetworkServer::MULTIPLICATION * (inputs + 2_000)
        {
            return Err(Stopped::TooManyBreakpoints {
                link: index,
                time: reach,
            });
        }
        Ok(())
    }

    /// Measures from end to end what is delivered before `limit`.
    fn deliver(&mut self, limit: f64, observers: &mut RunObservers<impl Observer>) {
        for deliveries in &mut self.deliveries {
            while let Some(&Outflow { flow, point, total }) =
                deliveries.front().filter(|next| next.point.time < limit)
            {
                deliveries.pop_front();
                self.in_flight -= 1;
                if let Some(path) = self.entries[flow].path {
                    self.paths[path as usize].deliver(
                        point,
                        total,
                        &mut self.queues,
                        &mut observers.ends,
                    );
                }
            }
        }
    }
}
