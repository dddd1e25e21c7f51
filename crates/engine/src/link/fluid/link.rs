//! The fluid link: it groups its input into instants, and hands those to the tree of schedulers.

use super::admission::FluidAdmission;
use super::hierarchy::nodes::Hierarchy;
use crate::link::gps::node::CACHED_FLOWS;
use crate::link::interface::{Inside, Link, Outflow};
use crate::link::queue_numbers::QueueNumbers;
use crate::link::share::Share;
use crate::link::share::counts_packets;
use crate::path::losses::LossMark;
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
    /// Only if some queue has a buffer.
    admission: Option<Box<FluidAdmission>>,
    class_count: usize,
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
        assert!(
            !counts_packets(classes.iter().chain(flows).copied()),
            "a fluid link has no packets for a buffer to count"
        );
        let admission = FluidAdmission::new(QueueNumbers::new(classes, flows), flows.len());
        let mut tree = Hierarchy::new(classes, flows);
        if admission.is_some() {
            tree.keep_up_to_date();
        }
        Self {
            tree,
            admission,
            class_count: classes.len(),
            instant_end: 0.0,
            jump: 0.0,
            rate: 0.0,
            flow_count: flows.len(),
            milestones,
            departures: Vec::new(),
        }
    }

    /// The same link for an observer that needs only stretches. It is quicker, but its statistics
    /// may have no meaning, and it may report no departures. Ask before the first arrival.
    #[must_use]
    pub fn unmeasured(mut self) -> Self {
        self.tree.stop_measuring();
        self
    }

    /// Says what a flow that is handed on has brought in all, with the breakpoint that just
    /// arrived.
    #[inline]
    pub(crate) fn set_arrived(&mut self, flow: usize, total: Wide) {
        if !self
            .admission
            .as_mut()
            .is_some_and(|admission| admission.set_offered(flow, total))
        {
            self.tree.set_arrived(flow, total);
        }
    }

    /// The most breakpoints that one scheduler keeps for [`Link::departures`]. Any more are
    /// dropped.
    pub(crate) fn limit_departures(&mut self, limit: usize) {
        self.tree.limit_departures(limit);
    }

    /// Ends the instant, and starts the next at `time`.
    #[inline(always)]
    fn move_to(&mut self, time: f64, observer: &mut impl Observer) {
        let jump = std::mem::take(&mut self.jump);
        if let Some(admission) = &mut self.admission {
            admission.move_to(&mut self.tree, [jump, self.rate], time, observer);
        } else {
            self.tree.settle(jump, self.rate, observer);
            self.tree.advance(time, observer);
        }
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
        if !self
            .admission
            .as_mut()
            .is_some_and(|admission| admission.offer(flow, *point))
        {
            self.tree
                .arrive(flow as u32, point.jump, point.rate, observer);
        }
    }

    #[inline]
    fn supply(&mut self, point: &Breakpoint, observer: &mut impl Observer) {
        if point.time > self.instant_end {
            self.advance(point.time, observer);
        }
        observer.capacity(point);
        self.jump += point.jump;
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
        if let Some(admission) = &mut self.admission {
            admission.ledger.hand_on(flow);
        }
    }

    fn departures(&mut self) -> std::vec::Drain<'_, Outflow> {
        self.tree.take_departures(&mut self.departures);
        self.departures.drain(..)
    }

    fn stats(&mut self, observer: &mut impl Observer) -> Vec<FlowStats> {
        let mut stats = self.tree.stats(observer);
        if let Some(admission) = &mut self.admission {
            admission.ledger.complete(self.tree.now(), &mut stats);
        }
        stats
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
        let filling = self
            .admission
            .as_ref()
            .map(|admission| admission.next_filling(&self.tree));
        self.tree
            .next_change()
            .min(filling.unwrap_or(f64::INFINITY))
    }

    fn take_losses(&mut self, marks: &mut Vec<LossMark>) {
        if let Some(admission) = &mut self.admission {
            marks.append(&mut admission.ledger.marks);
        }
    }

    fn max_class_backlogs(&self) -> Vec<f64> {
        let classes = 0..self.class_count;
        classes
            .map(|class| self.tree.max_class_backlog(class))
            .collect()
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
