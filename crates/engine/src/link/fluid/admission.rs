//! The buffers of a fluid link. They stand before its schedulers, which see only what is admitted.
//!
//! 1. The jumps of an instant join in the order of the flows, each cut to the room that is left.
//! 2. A full queue admits just what it is served, and its flows lose in proportion to their rates.
//!    Full or not, it is backlogged, so that changes nobody's service.
//! 3. That holds until a queue fills or a service rate changes, so the link steps from one such
//!    event to the next. Only the queues that could fill before the next input are *watched*.

use super::hierarchy::nodes::Hierarchy;
use crate::link::drops::DropLedger;
use crate::link::queue_numbers::QueueNumbers;
use crate::path::observer::Observer;
use crate::path::process::Breakpoint;
use crate::util::heap::Heap;
use crate::util::tolerance;
use crate::util::wide::Wide;

#[derive(Clone, Copy, Default, PartialEq)]
enum Attention {
    /// Nothing is offered to it.
    #[default]
    None,
    /// It is in the heap, by the soonest that it could be full.
    Later,
    Watched,
}

#[derive(Clone, Default)]
struct LimitedQueue {
    limit: f64,
    flows: Vec<usize>,
    /// The sum of the rates that are offered, and how many of them are positive.
    rate: Wide,
    senders: u32,
    is_dropping: bool,
    /// The greatest rates so far, in and out, whose rounded times may have left it a crumb of room.
    fastest: f64,
    attention: Attention,
}

#[derive(Clone, Copy)]
struct OfferedPoint {
    flow: usize,
    point: Breakpoint,
    /// With its jump, if the link before has told it.
    total: Option<Wide>,
}

#[derive(Clone)]
pub(super) struct FluidAdmission {
    numbers: QueueNumbers,
    queues: Vec<LimitedQueue>,
    pub(super) ledger: DropLedger,
    /// The breakpoints of this instant.
    offered: Vec<OfferedPoint>,
    watched: Vec<usize>,
    later: Heap,
    /// The capacity's rate.
    capacity: f64,
}

impl FluidAdmission {
    /// `None` if no queue of so many `flows` has a buffer.
    pub(super) fn new(numbers: QueueNumbers, flows: usize) -> Option<Box<Self>> {
        numbers.has_buffer().then_some(())?;
        let mut queues = vec![LimitedQueue::default(); numbers.buffers.len()];
        for flow in 0..flows {
            if let Some((queue, buffer)) = numbers.limit_of(flow) {
                queues[queue].limit = buffer.most_bits(f64::INFINITY);
                queues[queue].flows.push(flow);
            }
        }
        Some(Box::new(Self {
            later: Heap::new(queues.len()),
            numbers,
            queues,
            ledger: DropLedger::new(flows),
            offered: Vec::new(),
            watched: Vec::new(),
            capacity: 0.0,
        }))
    }

    /// Keeps a breakpoint for the end of the instant, and tells so, if its `flow` has a buffer.
    pub(super) fn offer(&mut self, flow: usize, point: Breakpoint) -> bool {
        let is_limited = self.numbers.limit_of(flow).is_some();
        self.offered.extend(is_limited.then_some(OfferedPoint {
            flow,
            point,
            total: None,
        }));
        is_limited
    }

    /// Takes the `total` of a flow, and tells so, if its last breakpoint was just kept.
    pub(super) fn set_offered(&mut self, flow: usize, total: Wide) -> bool {
        let last = self.offered.last_mut().filter(|last| last.flow == flow);
        last.map(|last| last.total = Some(total)).is_some()
    }

    /// Ends the instant, in which the capacity has this `jump` and `rate`, and moves on to `time`.
    #[inline(never)]
    pub(super) fn move_to(
        &mut self,
        tree: &mut Hierarchy,
        [jump, rate]: [f64; 2],
        time: f64,
        observer: &mut impl Observer,
    ) {
        self.capacity = rate;
        self.admit(tree, observer);
        tree.settle(jump, rate, observer);
        while let Some((_, queue)) = self.later.least().filter(|soonest| soonest.0 <= time) {
            self.watch(queue as usize);
        }
        if self.watched.is_empty() {
            return tree.advance(time, observer);
        }
        loop {
            self.regulate(tree, observer);
            let fills = self
                .watched
                .iter()
                .map(|&queue| self.time_of_filling(tree, queue));
            let next = fills.fold(tree.next_change(), f64::min);
            let next = next.max(tree.now().next_up());
            let is_last = next >= tolerance::cutoff(time);
            tree.advance(if is_last { time } else { next }, observer);
            if next > tolerance::instant_end(time) {
                break;
            }
            tree.settle(0.0, rate, observer);
            if is_last {
                self.regulate(tree, observer);
                break;
            }
        }
        self.unwatch(tree);
    }

    /// A time before which no queue fills, if the service rates stay.
    pub(super) fn next_filling(&self, tree: &Hierarchy) -> f64 {
        let queues = (0..self.queues.len()).filter(|&queue| self.queues[queue].senders > 0);
        let fills = queues.map(|queue| self.time_of_filling(tree, queue));
        fills.fold(f64::INFINITY, f64::min)
    }

    fn admit(&mut self, tree: &mut Hierarchy, observer: &mut impl Observer) {
        let now = tree.now();
        let mut offered = std::mem::take(&mut self.offered);
        offered.sort_by_key(|own| own.flow);
        for OfferedPoint { flow, point, total } in offered.drain(..) {
            let Some((queue, _)) = self.numbers.limit_of(flow) else {
                continue;
            };
            if let Some(total) = total.filter(|_| point.jump.is_finite()) {
                self.ledger.set_offered(flow, now, total.plus(-point.jump));
            }
            let [before, _] = self.ledger.rates(flow);
            self.ledger.set_rates(flow, now, [point.rate; 2]);
            let mut kept = 0.0;
            if point.jump > 0.0 {
                kept = self.part_that_fits(tree, queue, point.jump);
                self.ledger
                    .take_jump(flow, now, [point.jump, kept], observer);
            }
            tree.arrive(flow as u32, kept, point.rate, observer);
            tree.set_arrived(flow, self.ledger.admitted(flow));
            let own = &mut self.queues[queue];
            own.senders = own.senders + u32::from(point.rate > 0.0) - u32::from(before > 0.0);
            own.rate = if own.senders == 0 {
                Wide::ZERO
            } else {
                own.rate.plus(-before).plus(point.rate)
            };
            if own.senders > 0 || own.attention == Attention::Later {
                self.watch(queue);
            }
        }
        self.offered = offered;
    }

    /// Rounding neither cuts a jump that just fits, nor lets a crumb into a full queue.
    fn part_that_fits(&self, tree: &Hierarchy, queue: usize, jump: f64) -> f64 {
        let room = self.room(tree, queue);
        let rounding = self.rounding(tree, queue).min(tolerance::RESIDUE * jump);
        match room {
            _ if jump <= room + rounding => jump,
            _ if room <= rounding => 0.0,
            _ => room,
        }
    }

    fn room(&self, tree: &Hierarchy, queue: usize) -> f64 {
        let own = &self.queues[queue];
        own.limit - tree.queue_backlog(own.flows[0])
    }

    /// What rounding may have done to the room in a `queue`.
    fn rounding(&self, tree: &Hierarchy, queue: usize) -> f64 {
        let own = &self.queues[queue];
        let rates = own.rate.value() + self.capacity;
        let earlier =
            (tolerance::INSTANT * tree.now() * own.fastest).min(tolerance::RESIDUE * own.limit);
        tolerance::RATE * own.limit + earlier.max(tolerance::INSTANT * tree.now() * rates)
    }

    /// A little early rather than late, so that the limit is never passed.
    fn time_of_filling(&self, tree: &Hierarchy, queue: usize) -> f64 {
        let own = &self.queues[queue];
        let growth = own.rate.value() - tree.service_rate(own.flows[0]);
        if own.is_dropping || growth <= tolerance::RATE * own.rate.value() {
            return f64::INFINITY;
        }
        (tree.now() + self.room(tree, queue) / growth).next_down()
    }

    /// Gives the watched queues the rates that they admit from now on.
    fn regulate(&mut self, tree: &mut Hierarchy, observer: &mut impl Observer) {
        let has_no_room = |&queue: &usize| self.queues[queue].limit == 0.0;
        let any_without_room = self.watched.iter().any(has_no_room);
        if any_without_room {
            self.release_empty(tree, observer);
        }

        // 1. A queue that holds nothing is served what it admits. Only by asking for all that it
        //    is offered does it learn what it could get.
        let mut has_changed = false;
        for index in 0..self.watched.len() {
            let own = &self.queues[self.watched[index]];
            if own.is_dropping && tree.service_rate(own.flows[0]).is_infinite() {
                has_changed |= self.admit_share(tree, self.watched[index], 1.0, observer);
            }
        }
        if std::mem::take(&mut has_changed) {
            tree.settle(0.0, self.capacity, observer);
            self.release_empty(tree, observer);
        }

        // 2. A full queue admits what it is served. One without room stays just below that, and so
        //    empty.
        let mut must_empty = false;
        for index in 0..self.watched.len() {
            let queue = self.watched[index];
            let own = &mut self.queues[queue];
            own.fastest = own.fastest.max(own.rate.value() + self.capacity);
            let own = &self.queues[queue];
            let mut share = tree.service_rate(own.flows[0]) / own.rate.value();
            let is_full = self.room(tree, queue) <= self.rounding(tree, queue);
            if !(is_full && share < 1.0 - tolerance::RATE) {
                share = 1.0;
            } else if own.limit == 0.0 {
                share *= 1.0 - 2.0 * tolerance::ROUNDING;
                must_empty = true;
            }
            has_changed |= self.admit_share(tree, queue, share, observer);
        }
        if has_changed {
            tree.settle(0.0, self.capacity, observer);
        }
        if must_empty {
            self.release_empty(tree, observer);
        }
    }

    /// A step of no length. Queues that hold nothing, and get more than they need, leave their
    /// share to the others.
    fn release_empty(&self, tree: &mut Hierarchy, observer: &mut impl Observer) {
        tree.advance(tree.now(), observer);
        tree.settle(0.0, self.capacity, observer);
    }

    /// Admits this `share` of each flow of a `queue`, and tells whether that is news.
    fn admit_share(
        &mut self,
        tree: &mut Hierarchy,
        queue: usize,
        share: f64,
        observer: &mut impl Observer,
    ) -> bool {
        let own = &mut self.queues[queue];
        if !std::mem::replace(&mut own.is_dropping, share < 1.0) && share == 1.0 {
            return false;
        }
        let mut has_changed = false;
        for &flow in &own.flows {
            let [offered, admitted] = self.ledger.rates(flow);
            if admitted != share * offered {
                self.ledger
                    .set_rates(flow, tree.now(), [offered, share * offered]);
                tree.arrive(flow as u32, 0.0, share * offered, observer);
                tree.set_arrived(flow, self.ledger.admitted(flow));
                has_changed = true;
            }
        }
        has_changed
    }

    fn watch(&mut self, queue: usize) {
        match std::mem::replace(&mut self.queues[queue].attention, Attention::Watched) {
            Attention::Watched => return,
            Attention::Later => self.later.remove(queue as u32),
            Attention::None => {}
        }
        self.watched.push(queue);
    }

    /// Leaves the queues that are not dropping alone, until they could be full without any service.
    fn unwatch(&mut self, tree: &Hierarchy) {
        let mut watched = std::mem::take(&mut self.watched);
        watched.retain(|&queue| {
            let room = self.room(tree, queue);
            let own = &mut self.queues[queue];
            if own.is_dropping {
                return true;
            }
            own.attention = if own.senders > 0 {
                Attention::Later
            } else {
                Attention::None
            };
            if own.senders > 0 {
                let soonest = tree.now() + room.max(0.0) / own.rate.value();
                self.later.insert(queue as u32, soonest);
            }
            false
        });
        self.watched = watched;
    }
}
