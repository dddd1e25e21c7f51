//! Hierarchical GPS as a cascade of flat schedulers.
//!
//! To its parent a class is one flow that brings all its members' arrivals. What the parent serves
//! of it is the capacity of the class's own scheduler. Nothing flows back up, so the same [`Node`]
//! serves at every level, and a flat link is a tree of one.

use super::member::{CLASS, Member};
use super::node::{Node, Step, Supply};
use super::observer::Observer;
use super::outlet::Outlet;
use super::stats::FlowStats;
use crate::{Outflow, Share, Wide};

/// A member of a scheduler.
#[derive(Clone, Copy)]
struct Seat {
    node: u32,
    member: u32,
}

/// What a scheduler has to do with the others.
#[derive(Clone, Default)]
struct Family {
    seat: Option<Seat>,
    /// The schedulers of its classes, which are its last members.
    children: Vec<u32>,
    /// The only ones that an event visits, with their places among the members: those that are
    /// backlogged, have just been, or have had a breakpoint in this instant.
    active: Vec<(u32, u32)>,
    /// The sum of its members' arrival rates, and how many of them are positive.
    rate: Wide,
    senders: u32,
    /// Whether its parent has it backlogged.
    queued: bool,
    /// Whether its parent has it among the active ones.
    listed: bool,
}

#[derive(Clone)]
pub(crate) struct Tree {
    nodes: Vec<Node>,
    families: Vec<Family>,
    seats: Vec<Seat>,
    now: f64,
}

impl Tree {
    pub(crate) fn new(classes: &[Share], flows: &[Share], measures: bool) -> Self {
        let mut sizes = vec![0; classes.len() + 1];
        flows.iter().chain(classes).for_each(|share| sizes[share.node()] += 1);
        let mut members: Vec<Vec<Member>> = sizes.into_iter().map(Vec::with_capacity).collect();
        let mut seat = |share: &Share, flow: u32| {
            members[share.node()].push(Member::new(share.weight, flow));
            Seat { node: share.node() as u32, member: members[share.node()].len() as u32 - 1 }
        };
        let seats = flows.iter().zip(0..).map(|(share, flow)| seat(share, flow)).collect();
        let mut families = vec![Family::default()];
        for (share, node) in classes.iter().zip(1..) {
            families[share.node()].children.push(node);
            families.push(Family { seat: Some(seat(share, CLASS)), ..Family::default() });
        }
        let nodes =
            members.into_iter().enumerate().map(|(node, members)| Node::new(node.checked_sub(1), members, measures));
        Self { nodes: nodes.collect(), families, seats, now: 0.0 }
    }

    #[inline]
    pub(super) fn is_flat(&self) -> bool {
        self.nodes.len() == 1
    }

    #[inline]
    pub(super) fn link(&self) -> &Node {
        &self.nodes[0]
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
        let mut next = Some(self.seats[flow as usize]);
        while let Some(seat) = next {
            let (node, family) = (&mut self.nodes[seat.node as usize], &mut self.families[seat.node as usize]);
            let before = node.members[seat.member as usize].rate;
            node.set_time(self.now);
            node.arrive(seat.member, jump, rate, observer);
            let after = node.members[seat.member as usize].rate;
            family.senders = family.senders + u32::from(after > 0.0) - u32::from(before > 0.0);
            family.rate = if family.senders == 0 { Wide::ZERO } else { family.rate.plus(-before).plus(after) };
            (next, rate) = (family.seat, family.rate.value());
            self.activate(seat.node);
        }
    }

    fn activate(&mut self, node: u32) {
        let family = &mut self.families[node as usize];
        if let Some(seat) = family.seat.filter(|_| !std::mem::replace(&mut family.listed, true)) {
            self.families[seat.node as usize].active.push((node, seat.member));
        }
    }

    /// Ends an instant: the capacity's `jump` is shared, and its `rate` holds from here.
    #[inline(always)]
    pub(crate) fn settle(&mut self, jump: f64, rate: f64, observer: &mut impl Observer) {
        if !self.is_flat() {
            if jump > 0.0 {
                self.nodes[0].set_time(self.now);
                self.jump_nested(0, jump, observer);
            }
            return self.settle_nested(0, Supply::of_link(rate), observer);
        }
        if jump > 0.0 {
            self.nodes[0].serve_jump(jump, observer);
        }
        self.nodes[0].settle(Supply::of_link(rate), observer);
    }

    fn settle_nested(&mut self, index: usize, supply: Supply, observer: &mut impl Observer) {
        self.nodes[index].set_time(self.now);
        self.nodes[index].settle(supply, observer);
        while let Some(member) = self.nodes[index].woken.pop() {
            let children = &self.families[index].children;
            self.activate(children[member as usize + children.len() - self.nodes[index].members.len()]);
        }
        for k in (0..self.families[index].active.len()).rev() {
            let (child, member) = self.active(index, k);
            let (queued, family) = (self.nodes[index].is_backlogged(member), &mut self.families[child]);
            (family.queued, family.listed) = (queued, queued);
            if !queued {
                self.families[index].active.swap_remove(k);
            }
            self.settle_nested(child, self.nodes[index].supply_of(member), observer);
        }
    }

    fn jump_nested(&mut self, index: usize, bits: f64, observer: &mut impl Observer) {
        let before = self.nodes[index].virtual_time();
        self.nodes[index].serve_jump(bits, observer);
        let gain = self.nodes[index].virtual_time().minus(before);
        for k in 0..self.families[index].active.len() {
            let (child, member) = self.active(index, k);
            self.nodes[child].set_time(self.now);
            if self.nodes[index].is_backlogged(member) {
                self.jump_nested(child, self.nodes[index].members[member as usize].weight * gain, observer);
            } else {
                self.drain(child, true, observer);
            }
        }
    }

    /// Empties a class that its parent has found empty, and so all classes in it. Unless that was
    /// `by_jump`, they hold only what rounding has left.
    fn drain(&mut self, index: usize, by_jump: bool, observer: &mut impl Observer) {
        let node = &mut self.nodes[index];
        if by_jump {
            node.serve_jump(f64::INFINITY, observer)
        } else {
            node.write_off(observer)
        }
        node.resupply(Supply::AMPLE);
        node.tell();
        self.families[index].queued = false;
        for k in 0..self.families[index].active.len() {
            let child = self.active(index, k).0;
            if by_jump {
                self.nodes[child].set_time(self.now);
            }
            self.drain(child, by_jump, observer);
        }
    }

    /// Moves on to the instant `time`.
    #[inline(always)]
    pub(crate) fn advance(&mut self, time: f64, observer: &mut impl Observer) {
        self.now = time;
        if !self.is_flat() {
            return self.advance_nested(0, time.into(), observer);
        }
        while let Step::Emptied(_) = self.nodes[0].step(time.into(), observer) {}
        self.nodes[0].trim_history(observer);
    }

    fn advance_nested(&mut self, index: usize, until: Wide, observer: &mut impl Observer) {
        loop {
            let step = self.nodes[index].step(until, observer);
            let now = self.nodes[index].now;
            for k in 0..self.families[index].active.len() {
                let (child, member) = self.active(index, k);
                if self.families[child].queued {
                    self.advance_nested(child, now, observer);
                    if !self.nodes[index].is_backlogged(member) {
                        self.drain(child, false, observer);
                    } else if matches!(step, Step::Emptied(_)) {
                        self.resupply(child, self.nodes[index].supply_of(member));
                    }
                }
            }
            if matches!(step, Step::Reached) {
                return self.nodes[index].trim_history(observer);
            }
        }
    }

    fn resupply(&mut self, index: usize, supply: Supply) {
        self.nodes[index].resupply(supply);
        for k in 0..self.families[index].active.len() {
            let (child, member) = self.active(index, k);
            if self.families[child].queued {
                self.resupply(child, self.nodes[index].supply_of(member));
            }
        }
    }

    /// The scheduler of a node's k-th active class, and the class's place among the node's members.
    #[inline]
    fn active(&self, index: usize, k: usize) -> (usize, u32) {
        let (child, member) = self.families[index].active[k];
        (child as usize, member)
    }

    pub(super) fn now(&self) -> f64 {
        self.now
    }

    pub(super) fn backlog(&self, flow: usize) -> f64 {
        let seat = self.seats[flow];
        self.nodes[seat.node as usize].backlog(seat.member, self.now)
    }

    /// A time before which no member of this scheduler or of those below it empties.
    pub(super) fn next_change(&self, index: usize) -> f64 {
        let children = self.families[index].active.iter().map(|&(child, _)| self.next_change(child as usize));
        children.fold(self.nodes[index].next_change(), f64::min)
    }

    pub(super) fn hand_on(&mut self, flow: usize) {
        let Seat { node, member } = self.seats[flow];
        let node = &mut self.nodes[node as usize];
        node.outlet.get_or_insert_with(|| Box::new(Outlet::new(node.members.len()))).open(member);
    }

    #[inline]
    pub(super) fn set_arrived(&mut self, flow: usize, total: Wide) {
        let Seat { node, member } = self.seats[flow];
        self.nodes[node as usize].outlet.iter_mut().for_each(|outlet| outlet.set_arrived(member, total));
    }

    pub(super) fn limit_departures(&mut self, limit: usize) {
        self.nodes.iter_mut().flat_map(|node| &mut node.outlet).for_each(|outlet| outlet.limit = limit);
    }

    /// Moves what all outlets have to tell into `departures`, which is empty, in order of time.
    pub(super) fn take_departures(&mut self, departures: &mut Vec<Outflow>) {
        for node in &mut self.nodes {
            node.tell();
            match &mut node.outlet {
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
        for node in &mut self.nodes {
            node.set_time(self.now);
            node.flush(true, observer);
        }
        self.seats.iter().map(|seat| self.nodes[seat.node as usize].members[seat.member as usize].stats()).collect()
    }
}
