//! Hierarchical GPS with priorities, as a cascade of flat schedulers.
//!
//! To its parent a class is one flow that brings all its members' arrivals. What the parent serves
//! of it is the capacity of the class's own scheduler. Likewise, what one priority leaves is the capacity
//! of the next. Nothing flows back up, so the same [`Node`] serves everywhere, and a flat link is a tree of one.

mod sleep;
mod starvation;

use super::alarms::Alarms;
use super::fifo_queue::FifoQueue;
use super::history::History;
use super::member::{CLASS, Member};
use super::node::{Node, Sleep, Step, Supply};
use super::observer::Observer;
use super::outlet::Outlet;
use super::stats::FlowStats;
use crate::cache::prefetch;
use crate::layout::Layout;
use crate::{Outflow, Share, Wide, tolerance};

/// A member of a node.
#[derive(Clone, Copy)]
struct Seat {
    node: u32,
    member: u32,
}

/// What a node has to do with the others.
#[derive(Clone, Default)]
struct Family {
    /// The highest and the next lower priority of its scheduler.
    top: u32,
    lower: Option<u32>,
    may_starve: bool,
    is_starved: bool,
    /// While it is the first starved level: what rounding has done to the supply of it and of those below.
    missed_rounding: f64,
    /// For a FIFO class with several flows, this serves in place of the node.
    fifo: Option<Box<FifoQueue>>,
    /// The top nodes of its classes, which are its last members.
    children: Vec<u32>,
    /// The only ones that an event visits, with their places among the members: those that are
    /// backlogged and awake, have just been, or have had a breakpoint in this instant.
    active: Vec<(u32, u32)>,
    /// Those of its sleeping classes.
    alarms: Alarms,
    /// Only a top node has the rest, for its whole class.
    seat: Option<Seat>,
    /// Its starved levels that have had a breakpoint in this instant.
    touched: Vec<u32>,
    /// The sum of its members' arrival rates, and how many of them are positive.
    rate: Wide,
    senders: u32,
    /// Whether its parent has it backlogged.
    queued: bool,
    /// Whether its parent has it among the active ones.
    listed: bool,
    /// Its place among its parent's classes.
    rank: u32,
    /// How many flows and classes are in it, at any depth.
    descendants: usize,
    /// A FIFO queue, or a class with several priorities, stays awake.
    may_sleep: bool,
    sleep: Option<Sleep>,
}

#[derive(Clone)]
pub(crate) struct Tree {
    nodes: Vec<Node>,
    families: Vec<Family>,
    seats: Vec<Seat>,
    now: f64,
    /// Room to write out the corners of a class that has slept.
    spare_history: Box<History>,
}

impl Tree {
    pub(crate) fn new(classes: &[Share], flows: &[Share], measures: bool) -> Self {
        let layout = Layout::new(classes, flows.iter().copied());
        let (mut sizes, mut families) = (vec![0; layout.nodes()], vec![Family::default(); layout.nodes()]);
        flows.iter().chain(classes).for_each(|&share| sizes[layout.node(share)] += 1);
        let mut members: Vec<Vec<Member>> = sizes.into_iter().map(Vec::with_capacity).collect();
        let mut seat = |share: &Share, flow: u32| {
            let node = layout.node(*share);
            members[node].push(Member::new(share.weight, flow));
            Seat { node: node as u32, member: members[node].len() as u32 - 1 }
        };
        let seats = flows.iter().zip(0..).map(|(share, flow)| seat(share, flow)).collect();
        for scheduler in 0..=classes.len() {
            let levels = layout.levels(scheduler);
            for (rank, &node) in levels.iter().enumerate() {
                families[node].top = levels[0] as u32;
                families[node].may_starve = levels.len() >= starvation::FEWEST_LEVELS;
                families[node].lower = levels.get(rank + 1).map(|&lower| lower as u32);
            }
            if let Some(share) = scheduler.checked_sub(1).map(|class| &classes[class]) {
                families[levels[0]].rank = families[layout.node(*share)].children.len() as u32;
                families[layout.node(*share)].children.push(levels[0] as u32);
                families[levels[0]].seat = Some(seat(share, CLASS));
            }
        }
        for (node, _) in (1..).zip(classes).filter(|(_, share)| share.fifo) {
            if members[node].len() > 1 {
                let flows = members[node].drain(..).map(|member| member.flow);
                families[node].fifo = Some(Box::new(FifoQueue::new(flows)));
            }
        }
        // Only a class of one priority can sleep, and its node comes after its parent's.
        for node in (0..families.len()).rev() {
            let below: usize = families[node].children.iter().map(|&child| families[child as usize].descendants).sum();
            let family = &mut families[node];
            family.descendants = members[node].len() + below;
            family.may_sleep =
                classes.len() >= sleep::FEWEST_CLASSES && family.lower.is_none() && family.fifo.is_none();
            family.alarms = Alarms::new(family.children.len());
        }
        let nodes =
            members.into_iter().enumerate().map(|(node, members)| Node::new(node.checked_sub(1), members, measures));
        Self { nodes: nodes.collect(), families, seats, now: 0.0, spare_history: Box::new(History::new()) }
    }

    #[inline]
    fn is_flat(&self) -> bool {
        self.nodes.len() == 1
    }

    /// Starts to load a flow, if there is one with this number; in a hierarchy, its scheduler.
    #[inline]
    pub(super) fn prefetch_flow(&self, flow: u32) {
        if self.is_flat() {
            self.nodes[0].prefetch_member(flow);
        } else if let Some(seat) = self.seats.get(flow as usize) {
            prefetch(&self.nodes, seat.node as usize);
            prefetch(&self.families, seat.node as usize);
        }
    }

    /// Once that has been loaded, starts to load what it points to.
    #[inline]
    pub(super) fn prefetch_queue(&self, flow: u32) {
        if self.is_flat() {
            self.nodes[0].prefetch_queue(flow);
        } else if let Some(&Seat { node, member }) = self.seats.get(flow as usize) {
            self.nodes[node as usize].prefetch_member(member);
            self.nodes[node as usize].history.prefetch_end();
            if let Some(class) = self.families[node as usize].seat {
                self.nodes[class.node as usize].prefetch_member(class.member);
            }
        }
    }

    /// The link's highest priority, where all service starts.
    fn root(&self) -> usize {
        self.families[0].top as usize
    }

    fn lower(&self, index: usize) -> Option<usize> {
        self.families[index].lower.map(|lower| lower as usize)
    }

    #[inline(always)]
    pub(crate) fn arrive(&mut self, flow: u32, jump: f64, rate: f64, observer: &mut impl Observer) {
        if self.is_flat() {
            self.nodes[0].arrive(flow, jump, rate, observer);
        } else {
            self.arrive_nested(flow, jump, rate, observer);
        }
    }

    #[inline(never)]
    fn arrive_nested(&mut self, flow: u32, jump: f64, mut rate: f64, observer: &mut impl Observer) {
        self.wake_path(self.seats[flow as usize].node as usize, observer);
        let mut next = Some(self.seats[flow as usize]);
        while let Some(seat) = next {
            let (node, family) = (&mut self.nodes[seat.node as usize], &mut self.families[seat.node as usize]);
            let (before, after) = if let Some(fifo) = &mut family.fifo {
                fifo.set_time(self.now);
                fifo.arrive(seat.member, jump, rate, observer)
            } else {
                let before = node.members[seat.member as usize].rate;
                node.set_time(self.now);
                node.arrive(seat.member, jump, rate, observer);
                (before, node.members[seat.member as usize].rate)
            };
            let top = family.top;
            let class = &mut self.families[top as usize];
            class.senders = class.senders + u32::from(after > 0.0) - u32::from(before > 0.0);
            class.rate = if class.senders == 0 { Wide::ZERO } else { class.rate.plus(-before).plus(after) };
            (next, rate) = (class.seat, class.rate.value());
            self.activate(top);
        }
    }

    fn activate(&mut self, node: u32) {
        let family = &mut self.families[node as usize];
        if let Some(seat) = family.seat.filter(|_| !std::mem::replace(&mut family.listed, true)) {
            self.families[seat.node as usize].active.push((node, seat.member));
        }
    }

    /// Rounding may have moved the capacity of a flat link by so many `bits`.
    pub(crate) fn blur(&mut self, bits: f64) {
        self.nodes[0].blur(bits);
    }

    /// Ends an instant: the capacity's `jump` is shared, and its `rate` holds from here.
    #[inline(always)]
    pub(crate) fn settle(&mut self, jump: f64, rate: f64, observer: &mut impl Observer) {
        if !self.is_flat() {
            if jump > 0.0 {
                self.jump_nested(self.root(), jump, observer);
            }
            return self.settle_nested(self.root(), Supply::of_link(rate), jump == 0.0, observer);
        }
        if jump > 0.0 {
            self.nodes[0].serve_jump(jump, observer);
        }
        self.nodes[0].settle(Supply::of_link(rate), observer);
    }

    /// A jump of the capacity wakes all classes. Since more may follow, that instant `lulls` none.
    fn settle_nested(&mut self, index: usize, supply: Supply, lulls: bool, observer: &mut impl Observer) {
        if let Some(fifo) = &mut self.families[index].fifo {
            fifo.set_time(self.now);
            return fifo.settle(supply, observer);
        }
        self.nodes[index].set_time(self.now);
        self.nodes[index].settle(supply, observer);
        while let Some(member) = self.nodes[index].woken.pop() {
            self.class_of(index, member).into_iter().for_each(|child| self.activate(child as u32));
        }
        self.ring(index, self.now.into(), observer);
        for k in (0..self.families[index].active.len()).rev() {
            let (child, member) = self.active(index, k);
            let (queued, family) = (self.nodes[index].is_backlogged(member), &mut self.families[child]);
            (family.queued, family.listed) = (queued, queued);
            if !queued {
                self.families[index].active.swap_remove(k);
            }
            self.settle_nested(child, self.nodes[index].supply_of(member), lulls, observer);
            if queued && lulls {
                self.lull(index, k);
            }
        }
        self.settle_lower(index, lulls, observer);
    }

    fn jump_nested(&mut self, index: usize, bits: f64, observer: &mut impl Observer) {
        if let Some(fifo) = &mut self.families[index].fifo {
            fifo.set_time(self.now);
            return fifo.serve_jump(bits, observer);
        }
        self.nodes[index].set_time(self.now);
        self.wake_classes(index, observer);
        let (before, noise) = (self.nodes[index].virtual_time(), self.noise_bits(index));
        let left = self.nodes[index].serve_jump(bits, observer);
        let gain = self.nodes[index].virtual_time().minus(before);
        for k in 0..self.families[index].active.len() {
            let (child, member) = self.active(index, k);
            if self.nodes[index].is_backlogged(member) {
                self.jump_nested(child, self.nodes[index].members[member as usize].weight * gain, observer);
            } else {
                self.drain(child, true, observer);
            }
        }
        // What only rounding leaves must not go on as a jump, which could wait at the next link.
        let noise = noise + tolerance::RATE * (bits.min(f64::MAX) - left);
        if left > noise.min(tolerance::RESIDUE * bits.min(f64::MAX))
            && let Some(lower) = self.feed_lower(index, observer)
        {
            self.blur_lower(index, noise);
            self.jump_nested(lower, left, observer);
        }
    }

    /// The bits by which rounding may have moved the end of a level's busy period.
    fn noise_bits(&self, index: usize) -> f64 {
        let arrivals = self.families[self.families[index].top as usize].rate.value();
        self.nodes[index].noise_bits() + tolerance::INSTANT * self.now * arrivals
    }

    /// Empties a class that its parent has found empty, and so all classes in it. Unless that was
    /// `by_jump`, they hold only what rounding has left.
    fn drain(&mut self, index: usize, by_jump: bool, observer: &mut impl Observer) {
        self.wake_classes(index, observer);
        let (node, family) = (&mut self.nodes[index], &mut self.families[index]);
        family.queued = false;
        if let Some(fifo) = &mut family.fifo {
            if by_jump {
                fifo.set_time(self.now);
            }
            return fifo.drain(by_jump, observer);
        }
        if by_jump {
            node.set_time(self.now);
            node.serve_jump(f64::INFINITY, observer);
        } else {
            node.write_off(observer);
        }
        node.resupply(Supply::AMPLE);
        node.tell();
        for k in 0..self.families[index].active.len() {
            self.drain(self.active(index, k).0, by_jump, observer);
        }
        if let Some(lower) = self.feed_lower(index, observer) {
            self.drain(lower, by_jump, observer);
        }
    }

    /// Moves on to the instant `time`.
    #[inline(always)]
    pub(crate) fn advance(&mut self, time: f64, observer: &mut impl Observer) {
        self.now = time;
        if !self.is_flat() {
            return self.advance_nested(self.root(), time.into(), observer);
        }
        while let Step::Emptied(_) = self.nodes[0].step(time.into(), observer) {}
        if self.nodes[0].has_long_history() {
            self.nodes[0].flush(false, observer);
        }
    }

    fn advance_nested(&mut self, index: usize, until: Wide, observer: &mut impl Observer) {
        if let Some(fifo) = &mut self.families[index].fifo {
            return fifo.advance(until, observer);
        }
        loop {
            let noise = self.lower(index).map(|_| self.noise_bits(index));
            let step = self.step(index, until, observer);
            let now = self.nodes[index].now;
            for k in 0..self.families[index].active.len() {
                let (child, member) = self.active(index, k);
                if self.families[child].queued {
                    self.advance_nested(child, now, observer);
                    if !self.nodes[index].is_backlogged(member) {
                        self.drain(child, false, observer);
                    } else if matches!(step, Step::Emptied(_)) {
                        self.resupply(child, self.nodes[index].supply_of(member), observer);
                    }
                }
            }
            if let Some(noise) = noise {
                if let Some(lower) = self.fed_lower(index) {
                    self.advance_nested(lower, now, observer);
                }
                if matches!(step, Step::Emptied(_)) && self.nodes[index].leftover().rate > 0.0 {
                    self.blur_lower(index, noise);
                    self.resupply_lower(index, observer);
                }
            }
            if matches!(step, Step::Reached) {
                return self.trim_history(index, observer);
            }
        }
    }

    /// One step of a node, with all classes awake that it changes.
    #[inline(always)]
    fn step(&mut self, index: usize, until: Wide, observer: &mut impl Observer) -> Step {
        self.ring(index, until, observer);
        let is_reported = !observer.takes_late_progress() && self.families[index].alarms.any();
        let before = is_reported.then(|| self.nodes[index].mark());
        let step = self.nodes[index].step(until, observer);
        if let Some(progress) = before.map(|mark| self.nodes[index].progress_since(&mark)).filter(|own| own.span > 0.0)
        {
            self.report_sleepers(index, &progress, observer);
        }
        // Rounding can empty a class just before its alarm.
        if let Step::Emptied(member) = step
            && let Some(child) = self.class_of(index, member)
        {
            self.wake(child, observer);
        }
        step
    }

    fn resupply(&mut self, index: usize, supply: Supply, observer: &mut impl Observer) {
        if let Some(fifo) = &mut self.families[index].fifo {
            return fifo.resupply(supply);
        }
        self.nodes[index].resupply(supply);
        for k in 0..self.families[index].active.len() {
            let (child, member) = self.active(index, k);
            if self.families[child].queued {
                self.resupply(child, self.nodes[index].supply_of(member), observer);
            }
        }
        self.resupply_lower(index, observer);
    }

    #[inline]
    fn resupply_lower(&mut self, index: usize, observer: &mut impl Observer) {
        let Some(lower) = self.lower(index) else { return };
        let leftover = self.nodes[index].leftover();
        if leftover.rate > 0.0 || !self.families[lower].is_starved {
            self.feed_lower(index, observer);
            self.resupply(lower, leftover, observer);
        }
    }

    /// The top node of a node's k-th active class, and the class's place among the node's members.
    #[inline]
    fn active(&self, index: usize, k: usize) -> (usize, u32) {
        let (child, member) = self.families[index].active[k];
        (child as usize, member)
    }

    /// The same for the class of this `rank`, active or not.
    #[inline]
    fn child(&self, index: usize, rank: usize) -> (usize, u32) {
        let children = &self.families[index].children;
        (children[rank] as usize, (self.nodes[index].members.len() - children.len() + rank) as u32)
    }

    /// The top node of a node's member, if that is a class.
    #[inline]
    fn class_of(&self, index: usize, member: u32) -> Option<usize> {
        let children = &self.families[index].children;
        let rank = (member as usize + children.len()).checked_sub(self.nodes[index].members.len())?;
        Some(children[rank] as usize)
    }

    pub(super) fn now(&self) -> f64 {
        self.now
    }

    pub(super) fn backlog(&self, flow: usize) -> f64 {
        let Seat { node, member } = self.seats[flow];
        match &self.families[node as usize].fifo {
            Some(fifo) => fifo.backlog(member, self.now),
            None => self.nodes[node as usize].backlog(member, self.now, self.virtual_time(node as usize)),
        }
    }

    /// A time before which no departures change that are handed on, unless more input comes. Their classes never sleep.
    pub(super) fn next_change(&self) -> f64 {
        self.next_change_from(self.root())
    }

    fn next_change_from(&self, index: usize) -> f64 {
        let family = &self.families[index];
        let own = family.fifo.as_ref().map_or_else(|| self.nodes[index].next_change(), |fifo| fifo.next_change());
        let others = family.active.iter().map(|&(child, _)| child as usize).chain(self.fed_lower(index));
        others.map(|other| self.next_change_from(other)).fold(own, f64::min)
    }

    /// The outlet of a node, if it has one, and the number of its members.
    #[inline]
    fn outlet(&mut self, index: usize) -> (&mut Option<Box<Outlet>>, usize) {
        let node = &mut self.nodes[index];
        self.families[index].fifo.as_mut().map_or((&mut node.outlet, node.members.len()), |fifo| fifo.outlet())
    }

    pub(super) fn hand_on(&mut self, flow: usize) {
        let Seat { node, member } = self.seats[flow];
        let (outlet, members) = self.outlet(node as usize);
        outlet.get_or_insert_with(|| Box::new(Outlet::new(members))).open(member);
    }

    #[inline]
    pub(super) fn set_arrived(&mut self, flow: usize, total: Wide) {
        let Seat { node, member } = self.seats[flow];
        self.outlet(node as usize).0.iter_mut().for_each(|outlet| outlet.set_arrived(member, total));
    }

    pub(super) fn limit_departures(&mut self, limit: usize) {
        (0..self.nodes.len()).for_each(|node| self.outlet(node).0.iter_mut().for_each(|outlet| outlet.limit = limit));
    }

    /// Moves what all outlets have to tell into `departures`, which is empty, in order of time.
    pub(super) fn take_departures(&mut self, departures: &mut Vec<Outflow>) {
        for node in 0..self.nodes.len() {
            self.families[node].fifo.as_mut().map_or_else(|| self.nodes[node].tell(), |fifo| fifo.tell());
            match self.outlet(node).0 {
                Some(outlet) if departures.is_empty() => std::mem::swap(departures, &mut outlet.told),
                Some(outlet) => departures.append(&mut outlet.told),
                None => {}
            }
        }
        if !self.is_flat() {
            departures.sort_by(|a, b| a.point.time.total_cmp(&b.point.time));
        }
    }

    /// Lets every flow catch up, and gives its statistics.
    pub(crate) fn stats(&mut self, observer: &mut impl Observer) -> Vec<FlowStats> {
        self.wake_all(self.root(), observer);
        for (node, family) in self.nodes.iter_mut().zip(&mut self.families) {
            node.set_time(self.now);
            node.flush(true, observer);
            if let Some(fifo) = &mut family.fifo {
                fifo.set_time(self.now);
                fifo.flush(observer);
            }
        }
        let stats = |&Seat { node, member }: &Seat| match &self.families[node as usize].fifo {
            Some(fifo) => fifo.stats(member),
            None => self.nodes[node as usize].members[member as usize].stats(),
        };
        self.seats.iter().map(stats).collect()
    }
}
