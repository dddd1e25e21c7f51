//! One run on two threads, as two stages that each have a part of the links.
//!
//! The first draws the sources and runs the first links. Window by window it hands all else to the
//! second, which runs the other links, measures from end to end, and has the observer. Each link
//! and each flow sees just what it would on one thread, so the results are the same to the bit.

use std::ops::Range;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use super::ends::Deliveries;
use super::inbox::Inbox;
use super::observers::RunObservers;
use super::run::{ForEnds, Milestone, NetworkRun, SentSources, Sources};
use super::server::{NetworkOutcome, Stopped};
use crate::path::columns::ColumnObserver;
use crate::path::stats::FlowStats;

/// The first stage may be so many windows ahead.
const AHEAD: usize = 8;
/// Its share of all crossings of links. The second has the ends and the observer too.
const FIRST_SHARE: f64 = 0.75;
/// The same where links measure nothing, so that drawing the sources weighs more.
const FIRST_SHARE_UNMEASURED: f64 = 0.5;

/// What the first stage has done in one window.
struct StageWindow {
    end: f64,
    for_ends: ForEnds,
    /// For each link of the second stage, and of the first.
    inboxes: Vec<Inbox>,
    deliveries: Vec<Deliveries>,
    /// How many inputs and deliveries those are.
    count: usize,
    /// In place of a window, the measurements of its links at the end of a span.
    stats: Option<Vec<Vec<FlowStats>>>,
}

type StageMessage = Result<StageWindow, Stopped>;

impl NetworkRun<'_> {
    /// As [`Self::finish`], on two threads if the network allows it.
    pub(crate) fn finish_in_stages<C: ColumnObserver + Clone + Send>(
        mut self,
        sources: &mut SentSources,
        observers: &mut RunObservers<C>,
        stops_at: &dyn Fn(f64) -> bool,
    ) -> Result<NetworkOutcome, Stopped> {
        if !self.is_plain {
            return self.finish(sources, observers, stops_at);
        }

        // 1. The first stage gets a copy of the run, the first links, and their checkers.
        let mut first = self.clone();
        let share = if observers.wants_outcome {
            FIRST_SHARE
        } else {
            FIRST_SHARE_UNMEASURED
        };
        (first.own_links, self.own_links) = self.own_links.split_at(self.first_links(share));
        first.for_ends = Some(ForEnds::default());
        let mut checkers = observers.checkers.to_vec();
        let wants_outcome = observers.wants_outcome;
        let later_links = self.own_links;

        // 2. Both run side by side. The first may be a few windows ahead.
        let (sender, receiver) = sync_channel(AHEAD);
        let milestones = std::thread::scope(|scope| {
            let own = scope.spawn(|| {
                let observers = &mut RunObservers::new(&mut checkers, None, None);
                observers.wants_outcome = wants_outcome;
                let ran = first.through_milestones(observers, &mut |run, span, observers| {
                    run.lead(span, later_links, sources, observers, &sender)
                });
                // If the second stage has stopped, nobody is told.
                if let Err(stopped) = ran {
                    _ = sender.send(Err(stopped));
                }
                drop(sender);
            });
            let milestones = self.through_milestones(observers, &mut |run, _, observers| {
                run.follow(&receiver, observers, stops_at)
            });
            drop(receiver);
            own.join()
                .unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            milestones
        })?;

        // 3. The first stage's links and checkers are taken back.
        for &link in first.own_links {
            std::mem::swap(&mut self.links[link], &mut first.links[link]);
            if let Some(checker) = checkers.get_mut(link) {
                std::mem::swap(&mut observers.checkers[link], checker);
            }
        }
        Ok(self.outcome(milestones))
    }

    /// How many links make the first stage's `share`. A link that is a flow's whole path tells the observer
    /// itself, so it is of the second.
    fn first_links(&self, share: f64) -> usize {
        let network = self.server.network();
        let flows = |link: &usize| self.links[*link].forwarding.flow_count() as f64;
        let mut room = share * self.own_links.iter().map(flows).sum::<f64>();
        let fits = |link: &&usize| {
            room -= flows(link);
            let mut routes = network.crossings(**link).iter();
            room >= 0.0 && !routes.any(|&(route, _)| network.ends_at_its_link(route))
        };
        self.own_links.iter().take_while(fits).count()
    }

    /// Runs the first stage through a `span`.
    fn lead(
        &mut self,
        span: Range<f64>,
        later_links: &[usize],
        sources: &mut Sources,
        observers: &mut RunObservers<impl ColumnObserver>,
        sender: &SyncSender<StageMessage>,
    ) -> Result<Milestone, Stopped> {
        let send = |window| sender.send(Ok(window)).map_err(|_| Stopped::Cancelled);
        self.windows.batch = 1;
        let mut now = span.start;
        while now < span.end {
            now = self.next_window(now..span.end, sources, observers, &|_| false)?;
            send(self.hand_over(now, later_links, None))?;
        }
        self.run_to(span.end, observers)?;
        let mut links = vec![Vec::new(); self.links.len()];
        self.link_stats(&mut links, observers);
        send(self.hand_over(span.end, later_links, Some(links)))?;
        Ok(Milestone::default())
    }

    fn hand_over(
        &mut self,
        end: f64,
        later_links: &[usize],
        stats: Option<Vec<Vec<FlowStats>>>,
    ) -> StageWindow {
        let inboxes = later_links
            .iter()
            .map(|&link| self.inboxes[link].take_all());
        let (inboxes, counts): (Vec<_>, Vec<_>) = inboxes.unzip();
        let deliveries = self
            .own_links
            .iter()
            .map(|&link| std::mem::take(&mut self.deliveries[link]));
        let deliveries: Vec<_> = deliveries.collect();
        let count = deliveries.iter().map(Deliveries::len).chain(counts).sum();
        self.in_flight -= count;
        let sent = self.for_ends.as_ref().map_or(0, |left| left.sent.len());
        let empty = ForEnds {
            sent: Vec::with_capacity(2 * sent),
            losses: Vec::new(),
        };
        StageWindow {
            end,
            for_ends: self.for_ends.replace(empty).unwrap_or_default(),
            inboxes,
            deliveries,
            count,
            stats,
        }
    }

    /// Runs the second stage through one span.
    fn follow(
        &mut self,
        receiver: &Receiver<StageMessage>,
        observers: &mut RunObservers<impl ColumnObserver>,
        stops_at: &dyn Fn(f64) -> bool,
    ) -> Result<Milestone, Stopped> {
        loop {
            let window = receiver.recv().unwrap_or(Err(Stopped::Cancelled))?;
            self.take_over(window.for_ends, observers);
            for (&link, inbox) in self.own_links.iter().zip(window.inboxes) {
                self.inboxes[link].append(inbox);
            }
            for (&link, deliveries) in self.server.order.links.iter().zip(window.deliveries) {
                self.deliveries[link].append(deliveries);
            }
            self.in_flight += window.count;
            if let Some(links) = window.stats {
                self.run_to(window.end, observers)?;
                return Ok(self.milestone(window.end, links, observers));
            }
            self.run_window(window.end, observers, stops_at)?;
            self.measure(window.end, observers);
        }
    }
}
