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

use super::inbox::Inbox;
use super::link::{NetworkLink, Onward};
use super::observers::RunObservers;
use super::server::{NetworkOutcome, NetworkServer, Stopped};
use crate::link::interface::CAPACITY;
use crate::link::interface::Outflow;
use crate::path::end_to_end::{EndToEnd, EndToEndPool};
use crate::path::observer::Observer;
use crate::path::process::Breakpoint;
use crate::path::stats::{FlowStats, Outcome};
use crate::util::tolerance;
use crate::util::wide::Wide;

/// A window should have about this many breakpoints, so that it stays in the cache. Each link and
/// flow adds a few, since they are loaded anew for each window.
const WINDOW: u64 = 8192;
const LARGEST_WINDOW: u64 = 500_000;

/// The next breakpoint of any link or flow if it is before the given time, with its number among
/// the links and then the flows; or else its time.
pub(crate) type Sources<'a> = dyn FnMut(f64) -> Result<(u32, Breakpoint), f64> + 'a;

/// Where a flow enters the network.
#[derive(Clone, Copy)]
struct Ingress {
    route: u32,
    member: u32,
    link: u32,
    number: u32,
    /// `None` if its one link is its whole path.
    path: Option<u32>,
    crosses_packet_link: bool,
}

#[derive(Clone)]
pub(crate) struct NetworkRun<'a> {
    server: &'a NetworkServer,
    links: Vec<NetworkLink>,
    inboxes: Vec<Inbox>,
    /// For each link, what it has sent on to be delivered, by the flows' numbers in the network.
    deliveries: Vec<VecDeque<Outflow>>,
    entries: Vec<Ingress>,
    paths: Vec<EndToEnd>,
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
        let mut entries = Vec::new();
        let mut paths = Vec::new();
        for (index, route) in network.routes().iter().enumerate() {
            let crosses_packet_link = route
                .hops
                .iter()
                .any(|hop| network.links()[hop.link].discipline.is_some());
            for member in 0..route.count as u32 {
                let path = (!network.is_lone(index)).then_some(paths.len() as u32);
                paths.extend(path.map(|_| EndToEnd::new(entries.len())));
                let link = route.hops[0].link as u32;
                let number = server.number_at(index, 0) as u32 + member;
                entries.push(Ingress {
                    route: index as u32,
                    member,
                    link,
                    number,
                    path,
                    crosses_packet_link,
                });
            }
        }
        Self {
            deliveries: vec![VecDeque::new(); links.len()],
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
            paths,
        }
    }

    pub(crate) fn finish(
        mut self,
        sources: &mut Sources,
        observers: &mut RunObservers<impl Observer>,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<NetworkOutcome, Stopped> {
        let [warmup, horizon] = self.server.milestones;
        let (early_ends, mut early_links) = match warmup {
            0.0 => Default::default(),
            _ => self.run_until(0.0..warmup, 1, sources, observers, is_cancelled)?,
        };
        early_links.resize(self.links.len(), Vec::new());
        if let Some(observer) = &mut observers.ends.observer {
            observer.warmed_up();
        }
        let (ends, links) = self.run_until(warmup..horizon, 1, sources, observers, is_cancelled)?;
        let outcome = |flows, after_warmup, breakpoints| Outcome {
            flows,
            breakpoints,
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
                .map(|((flows, early), own)| outcome(flows, early, own.breakpoints))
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
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<(Vec<FlowStats>, Vec<Vec<FlowStats>>), Stopped> {
        let wanted = self
            .links
            .iter()
            .fold(WINDOW, |sum, own| sum + 64 + 4 * own.flows.len() as u64);
        let wanted = wanted.min(LARGEST_WINDOW);
        while now < end {
            let before = self.drawn + self.handed_on;
            now = self.draw(now, end, batch, sources, observers);
            self.run_window(now, observers, is_cancelled)?;
            self.deliver(tolerance::cutoff(now), observers);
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
        self.drawn = self.drawn + 1;
        self.in_flight = self.in_flight + 1;
        let Some(flow) = source.checked_sub(self.links.len()) else {
            self.fastest_capacity = self.fastest_capacity.max(point.rate);
            return self.inboxes[source].push(
                0,
                Outflow {
                    flow: CAPACITY as usize,
                    point,
                    total: Wide::ZERO,
                },
            );
        };
        let entry = self.entries[flow];
        if let Some(observer) = &mut observers.ends.observer {
            observer.arrival(flow, &point);
        }
        let total = entry.path.map_or(Wide::ZERO, |path| {
            self.paths[path as usize].send(point, &mut self.queues)
        });
        if entry.crosses_packet_link {
            self.announce(entry, point);
        }
        self.inboxes[entry.link as usize].push(
            0,
            Outflow {
                flow: entry.number as usize,
                point,
                total,
            },
        );
    }

    /// Tells the reassemblers on a flow's path of its next packet.
    fn announce(&mut self, entry: Ingress, point: Breakpoint) {
        assert!(
            point.rate == 0.0,
            "a flow that crosses a packet link must send packets"
        );
        let route = &self.server.network().routes()[entry.route as usize];
        let endless = point.jump.is_infinite();
        let size = if endless {
            route.saturated_size
        } else {
            point.jump
        };
        if endless {
            self.smallest_endless = self.smallest_endless.min(size);
        }
        for (place, hop) in route.hops.iter().enumerate().filter(|_| size > 0.0) {
            let own = &mut self.links[hop.link];
            let number = self.server.number_at(entry.route as usize, place) + entry.member as usize;
            if let Onward::Link {
                in_packets: true, ..
            } = own.flows[number].onward
            {
                own.reassembler.expect(number, size, endless);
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
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<(), Stopped> {
        let order = &self.server.order;
        loop {
            if is_cancelled() {
                return Err(Stopped::Cancelled);
            }
            let first = (0..self.links.len())
                .map(|link| self.next_event(link))
                .fold(f64::INFINITY, f64::min);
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
        links[index].hand_on(|own, outflow| {
            count += 1;
            match own.onward {
                Onward::Link {
                    link,
                    lane,
                    number,
                    in_packets,
                } => {
                    packets += u64::from(in_packets);
                    inboxes[link as usize].push(
                        lane,
                        Outflow {
                            flow: number as usize,
                            ..outflow
                        },
                    );
                }
                _ => deliveries[index].push_back(Outflow {
                    flow: own.flow as usize,
                    ..outflow
                }),
            }
        });
        self.in_flight = self.in_flight + count as usize;
        self.handed_on = self.handed_on + count;
        self.multiplied += if links[index].is_fluid() {
            count - packets
        } else {
            0
        };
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
