//! The queues of a subset's flows, under GPS and on their dedicated links, and their sums.
//!
//! Between its own events a flow's backlog is linear in time and V, and its dedicated queue in
//! time. So the sums move on by themselves, and a flow catches up only when it changes. A heap
//! holds the times at which the dedicated queues run empty. Only a change of the capacity visits
//! all flows.

use crate::path::process::Breakpoint;
use crate::util::heap::Heap;
use crate::util::wide::Wide;

#[derive(Default)]
struct SubsetFlow {
    weight: f64,
    /// x_j, the share of the capacity on its dedicated link.
    request: f64,
    rate: f64,
    backlogged: bool,
    backlog: Wide,
    /// The time and V at which it had that backlog.
    since: (Wide, Wide),
    /// B*_j, its backlog on the dedicated link, and how fast that grows.
    dedicated: Wide,
    slope: f64,
    dedicated_since: Wide,
}

/// A queue never holds less than nothing.
#[inline]
fn drop_deficit(queue: &mut Wide) {
    // An endless jump of the capacity leaves NaN.
    *queue = if queue.value() > 0.0 {
        *queue
    } else {
        Wide::ZERO
    };
}

#[derive(Default)]
struct Sums {
    /// Of the flows that are backlogged under GPS.
    backlogged: usize,
    backlog: Wide,
    weight: Wide,
    queueing_rate: Wide,
    /// Of the others.
    passing_rate: Wide,
    /// Of the dedicated queues that hold bits or begin to.
    busy: usize,
    bound: Wide,
    slope: Wide,
}

impl Sums {
    /// Adds a flow's queue under GPS if `sign` is 1, and takes it out if −1.
    #[inline]
    fn count_gps(&mut self, flow: &SubsetFlow, sign: f64) {
        self.backlog += sign * flow.backlog.value();
        if flow.backlogged {
            self.backlogged = self.backlogged.wrapping_add_signed(sign as isize);
            self.weight += sign * flow.weight;
            self.queueing_rate += sign * flow.rate;
        } else {
            self.passing_rate += sign * flow.rate;
        }
    }

    /// The same for its dedicated queue.
    #[inline]
    fn count_dedicated(&mut self, flow: &SubsetFlow, sign: f64) {
        if flow.slope != 0.0 || flow.dedicated != Wide::ZERO {
            self.busy = self.busy.wrapping_add_signed(sign as isize);
            self.bound += sign * flow.dedicated.value();
            self.slope += sign * flow.slope;
        }
    }
}

pub(super) struct SubsetQueues {
    flows: Vec<SubsetFlow>,
    sums: Sums,
    /// The dedicated queues that drain, by the time at which they are empty, counted from `origin`.
    draining: Heap,
    origin: Wide,
    time: Wide,
    virtual_time: Wide,
    capacity: f64,
    /// Changes since the sums were last made afresh, which bounds their rounding.
    changes: usize,
}

impl SubsetQueues {
    /// For flows with these weights and requests.
    pub(super) fn new(flows: &[(f64, f64)]) -> Self {
        Self {
            flows: flows
                .iter()
                .map(|&(weight, request)| SubsetFlow {
                    weight,
                    request,
                    ..SubsetFlow::default()
                })
                .collect(),
            sums: Sums::default(),
            draining: Heap::new(flows.len()),
            origin: Wide::ZERO,
            time: Wide::ZERO,
            virtual_time: Wide::ZERO,
            capacity: 0.0,
            changes: 0,
        }
    }

    /// Σ B_j and Σ B*_j.
    pub(super) fn totals(&self) -> (f64, f64) {
        (
            self.sums.backlog.value().max(0.0),
            self.sums.bound.value().max(0.0),
        )
    }

    pub(super) fn are_empty(&self) -> bool {
        self.sums.backlogged == 0 && self.sums.bound == Wide::ZERO
    }

    /// Takes a flow's breakpoint, and tells its rate before.
    pub(super) fn arrive(&mut self, flow: u32, point: &Breakpoint) -> f64 {
        let before = self.flows[flow as usize].rate;
        self.update_gps(flow, |flow| {
            flow.backlog += point.jump;
            flow.rate = point.rate;
        });
        self.update_dedicated(flow, |flow| flow.dedicated += point.jump);
        before
    }

    pub(super) fn set_backlogged(&mut self, flow: u32, backlogged: bool) {
        self.update_gps(flow, |flow| {
            flow.backlogged = backlogged;
            if !backlogged {
                flow.backlog = Wide::ZERO;
            }
        });
    }

    /// The dedicated links get their shares of a `jump`, and of this `capacity` from now on.
    #[inline]
    pub(super) fn supply(&mut self, jump: f64, capacity: f64) {
        if jump == 0.0 && capacity == self.capacity && self.changes < 64 + 8 * self.flows.len() {
            return;
        }
        self.sum_afresh(jump, capacity);
    }

    fn sum_afresh(&mut self, jump: f64, capacity: f64) {
        self.capacity = capacity;
        self.origin = self.time;
        for flow in 0..self.flows.len() as u32 {
            self.update_gps(flow, |_| {});
            self.update_dedicated(flow, |flow| flow.dedicated += -flow.request * jump);
        }
        self.sums = Sums::default();
        self.changes = 0;
        for flow in &self.flows {
            self.sums.count_gps(flow, 1.0);
            self.sums.count_dedicated(flow, 1.0);
        }
    }

    /// How long until a dedicated queue runs empty, and whose it is.
    pub(super) fn next_to_empty(&self) -> Option<(f64, u32)> {
        let (_, index) = self.draining.least()?;
        let flow = &self.flows[index as usize];
        Some((
            (flow.dedicated.value() / -flow.slope - self.time.minus(flow.dedicated_since)).max(0.0),
            index,
        ))
    }

    pub(super) fn empty_dedicated(&mut self, flow: u32) {
        self.update_dedicated(flow, |flow| flow.dedicated = Wide::ZERO);
    }

    /// Lets `span` seconds pass, in which V rises by `gain`, and tells the bits that leave under
    /// GPS.
    pub(super) fn advance(&mut self, span: f64, gain: f64) -> f64 {
        let sums = &mut self.sums;
        let served = sums.weight.value() * gain;
        sums.backlog += sums.queueing_rate.value() * span - served;
        sums.bound += sums.slope.value() * span;
        self.time += span;
        self.virtual_time += gain;
        self.changes += 1;
        served + sums.passing_rate.value() * span
    }

    /// Lets a flow's queue under GPS catch up, and then edits it.
    #[inline]
    fn update_gps(&mut self, index: u32, edit: impl Fn(&mut SubsetFlow)) {
        let flow = &mut self.flows[index as usize];
        // The sums have moved as this does, below 0 too if rounding has taken it there.
        if flow.backlogged {
            let span = self.time.minus(flow.since.0);
            let gain = self.virtual_time.minus(flow.since.1);
            flow.backlog += flow.rate * span - flow.weight * gain;
        }
        self.sums.count_gps(flow, -1.0);
        drop_deficit(&mut flow.backlog);
        edit(flow);
        flow.since = (self.time, self.virtual_time);
        self.sums.count_gps(flow, 1.0);
        self.changes += 1;
    }

    /// The same for its dedicated queue, which then takes the flow's rate.
    #[inline]
    fn update_dedicated(&mut self, index: u32, edit: impl Fn(&mut SubsetFlow)) {
        let flow = &mut self.flows[index as usize];
        flow.dedicated += flow.slope * self.time.minus(flow.dedicated_since);
        self.sums.count_dedicated(flow, -1.0);
        if self.sums.busy == 0 {
            self.sums.bound = Wide::ZERO;
            self.sums.slope = Wide::ZERO;
        }
        if flow.slope < 0.0 {
            self.draining.remove(index);
        }
        drop_deficit(&mut flow.dedicated);
        edit(flow);
        drop_deficit(&mut flow.dedicated);
        let slope = flow.rate - flow.request * self.capacity;
        flow.slope = if flow.dedicated == Wide::ZERO {
            slope.max(0.0)
        } else {
            slope
        };
        flow.dedicated_since = self.time;
        if flow.slope < 0.0 {
            self.draining.insert(
                index,
                self.time.minus(self.origin) + flow.dedicated.value() / -flow.slope,
            );
        }
        self.sums.count_dedicated(flow, 1.0);
    }

    /// Drops what rounding has left in the sums. Between instants, no flow that passes has a
    /// backlog.
    pub(super) fn tidy(&mut self) {
        if self.sums.backlogged == 0 {
            self.sums.backlog = Wide::ZERO;
            self.sums.weight = Wide::ZERO;
            self.sums.queueing_rate = Wide::ZERO;
        }
    }
}
