//! The fluid link: it groups its input into instants, and hands those to the tree of schedulers.

use super::hierarchy::nodes::Hierarchy;
use crate::link::gps::node::CACHED_FLOWS;
use crate::link::interface::{Inside, Link, Outflow};
use crate::link::share::Share;
use crate::path::observer::Observer;
use crate::path::process::Breakpoint;
use crate::path::stats::FlowStats;
use crate::util::tolerance;
use crate::util::wide::Wide;

/// A GPS link in the middle of a run. [`Server::link`](crate::Server::link) makes one, and [`Link`]
/// has its methods.
#[derive(Clone)]
pub struct FluidLink {
    tree: Hierarchy,
    instant_end: f64,
    /// The capacity's jump in this instant, and its rate.
    jump: f64,
    rate: f64,
    flow_count: usize,
    milestones: [f64; 2],
    departures: Vec<Outflow>,
}

impl FluidLink {
    pub(super) fn new(classes: &[Share], flows: &[Share], milestones: [f64; 2]) -> Self {
        Self {
            tree: Hierarchy::new(classes, flows),
            instant_end: 0.0,
            jump: 0.0,
            rate: 0.0,
            flow_count: flows.len(),
            milestones,
            departures: Vec::new(),
        }
    }

    /// Says what a flow that is handed on has brought in all, with the breakpoint that just
    /// arrived.
    #[inline]
    pub(crate) fn set_arrived(&mut self, flow: usize, total: Wide) {
        self.tree.set_arrived(flow, total);
    }

    /// The most breakpoints that one scheduler keeps for [`Link::departures`]. Any more are
    /// dropped.
    pub(crate) fn limit_departures(&mut self, limit: usize) {
        self.tree.limit_departures(limit);
    }

    /// Ends the instant, and starts the next at `time`.
    #[inline(always)]
    fn move_to(&mut self, time: f64, observer: &mut impl Observer) {
        self.tree
            .settle(std::mem::take(&mut self.jump), self.rate, observer);
        self.tree.advance(time, observer);
        self.instant_end = tolerance::instant_end(time);
    }
}

impl Link for FluidLink {
    #[inline(always)]
    fn arrive(&mut self, flow: usize, point: &Breakpoint, observer: &mut impl Observer) {
        if point.time > self.instant_end {
            self.move_to(point.time, observer);
        }
        observer.arrival(flow, point);
        self.tree
            .arrive(flow as u32, point.jump, point.rate, observer);
    }

    #[inline]
    fn supply(&mut self, point: &Breakpoint, observer: &mut impl Observer) {
        if point.time > self.instant_end {
            self.advance(point.time, observer);
        }
        observer.capacity(point);
        self.jump = self.jump + point.jump;
        self.rate = point.rate;
    }

    #[inline(never)]
    fn advance(&mut self, time: f64, observer: &mut impl Observer) {
        self.move_to(time.max(self.time()), observer);
    }

    fn time(&self) -> f64 {
        self.tree.now()
    }

    fn backlog(&self, flow: usize) -> f64 {
        self.tree.backlog(flow)
    }

    fn hand_on(&mut self, flow: usize) {
        self.tree.hand_on(flow);
    }

    fn departures(&mut self) -> std::vec::Drain<'_, Outflow> {
        self.tree.take_departures(&mut self.departures);
        self.departures.drain(..)
    }

    fn stats(&mut self, observer: &mut impl Observer) -> Vec<FlowStats> {
        self.tree.stats(observer)
    }
}

impl Inside for FluidLink {
    fn flow_count(&self) -> usize {
        self.flow_count
    }

    fn milestones(&self) -> [f64; 2] {
        self.milestones
    }

    fn next_change(&self) -> f64 {
        self.tree.next_change()
    }

    fn prefetches(&self) -> bool {
        self.flow_count > CACHED_FLOWS
    }

    #[inline]
    fn prefetch_flow(&self, flow: u32) {
        self.tree.prefetch_flow(flow);
    }

    #[inline]
    fn prefetch_queue(&self, flow: u32) {
        self.tree.prefetch_queue(flow);
    }
}
