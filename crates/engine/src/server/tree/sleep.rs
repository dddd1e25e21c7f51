//! Classes that sleep, so that an event need not visit every busy one.
//!
//! While none of a backlogged class's members changes, its V is an affine function of the time and of its parent's V.
//!
//! 1. At the end of an instant such a class *falls asleep*, if all of its own busy classes have. It leaves an
//!    alarm with its parent: the parent's V below which no member can empty, the range of the parent's fair
//!    share in which no member becomes backlogged and no steep line can be met, and the time at which its lines next cross.
//! 2. Before each step the parent *wakes* the classes whose alarms the step could ring. A breakpoint wakes
//!    the classes of its flow. An alarm may be early but never late, so all changes are left to schedulers that are awake.
//! 3. On waking a class makes up for its sleep. If that was short, it copies its parent's corners. Otherwise
//!    its flows, and those of the classes in it, catch up on the parent's history directly.
//!
//! None of this depends on the observer, which therefore changes no bit of a result.

use super::Tree;
use crate::Wide;
use crate::server::alarms::Alarm;
use crate::server::history::{History, Past};
use crate::server::node::Lapse;
use crate::server::observer::{Observer, Progress};
use crate::server::view::Affine;

/// With fewer classes than this, it is quicker to visit them all.
pub(super) const FEWEST_CLASSES: usize = 6;

/// Catching up costs one member about as much as copying so many corners.
const CORNERS_PER_MEMBER: usize = 32;

impl Tree {
    /// Lets the k-th active class of the node `index` sleep, if it can. Both have just settled.
    #[inline]
    pub(super) fn lull(&mut self, index: usize, k: usize) {
        let (child, member) = self.active(index, k);
        let family = &mut self.families[child];
        if !family.may_sleep || !family.active.is_empty() {
            return;
        }
        let Ok([parent, node]) = self.nodes.get_disjoint_mut([index, child]) else { return };
        if let Some((sleep, alarm)) = node.fall_asleep(parent, member, family.alarms.first()) {
            (family.sleep, family.listed) = (Some(sleep), false);
            let rank = family.rank as usize;
            self.families[index].alarms.set(rank, alarm);
            self.families[index].active.swap_remove(k);
        }
    }

    /// Wakes the classes of the node `index` that could change before `until`, and gives them their supply.
    #[inline(always)]
    pub(super) fn ring(&mut self, index: usize, until: Wide, observer: &mut impl Observer) {
        if self.families[index].alarms.any() {
            self.wake_ringing(index, until, observer);
        }
    }

    fn wake_ringing(&mut self, index: usize, until: Wide, observer: &mut impl Observer) {
        let reach = self.nodes[index].reach(until);
        while let Some(rank) = self.families[index].alarms.ringing(reach) {
            let (child, member) = self.child(index, rank);
            self.wake(child, observer);
            let supply = self.nodes[index].supply_of(member);
            self.nodes[child].resupply(supply);
        }
    }

    /// Wakes all classes of the node `index`, though not those in them.
    pub(super) fn wake_classes(&mut self, index: usize, observer: &mut impl Observer) {
        while let Some(rank) = self.families[index].alarms.ringing(Alarm::ALL) {
            let (child, member) = self.child(index, rank);
            self.wake(child, observer);
            if self.nodes[index].is_backlogged(member) {
                let supply = self.nodes[index].supply_of(member);
                self.nodes[child].resupply(supply);
            }
        }
    }

    /// Wakes every class at the node `index` or below it.
    pub(super) fn wake_all(&mut self, index: usize, observer: &mut impl Observer) {
        self.wake_classes(index, observer);
        for k in 0..self.families[index].active.len() {
            self.wake_all(self.active(index, k).0, observer);
        }
        if let Some(lower) = self.feed_lower(index, observer) {
            self.wake_all(lower, observer);
        }
    }

    /// Makes the node `index` ready for a breakpoint, and before it the classes that it is in.
    pub(super) fn wake_path(&mut self, index: usize, observer: &mut impl Observer) {
        let top = self.families[index].top as usize;
        if let Some(seat) = self.families[top].seat {
            self.wake_path(seat.node as usize, observer);
            self.wake(top, observer);
        }
        self.touch(index, observer);
    }

    /// Wakes a class if it sleeps. Its parent is awake.
    #[inline]
    pub(super) fn wake(&mut self, child: usize, observer: &mut impl Observer) {
        let family = &self.families[child];
        if let Some(seat) = family.seat.filter(|_| family.sleep.is_some()) {
            let rank = family.rank as usize;
            self.bring_up_to_date(seat.node as usize, child, observer);
            self.families[child].sleep = None;
            self.families[seat.node as usize].alarms.set(rank, Alarm::NEVER);
            self.activate(child as u32);
        }
    }

    /// Brings a `child`, if it sleeps, to where its parent `index` stands.
    fn bring_up_to_date(&mut self, index: usize, child: usize, observer: &mut impl Observer) {
        let family = &self.families[child];
        let (Some(sleep), Ok([parent, node])) = (&family.sleep, self.nodes.get_disjoint_mut([index, child])) else {
            return;
        };
        let corners = parent.history.last() - sleep.since.corner;
        if corners == 0 {
            return;
        }
        let lapse = parent.lapse_since(&sleep.since).through(sleep);
        if corners <= CORNERS_PER_MEMBER * family.descendants || parent.history.is_straight_from(sleep.since.corner) {
            node.copy(lapse, &parent.history, sleep, observer);
            return self.trim_history(child, observer);
        }
        let (mut history, source) =
            (std::mem::replace(&mut parent.history, History::new()), (sleep.since.corner, sleep.map));
        self.skim(child, lapse, &mut history, source, observer);
        self.nodes[index].history = history;
    }

    /// Takes the sleeping node `index` and all below it over a `lapse` of an ancestor's `history`.
    fn skim(
        &mut self,
        index: usize,
        lapse: Lapse,
        history: &mut History,
        (first, map): (usize, Affine),
        observer: &mut impl Observer,
    ) {
        for rank in 0..self.families[index].children.len() {
            let child = self.child(index, rank).0;
            if let Some(sleep) = self.families[child].sleep {
                self.bring_up_to_date(index, child, observer);
                self.skim(child, lapse.through(&sleep), history, (first, sleep.map.after(map)), observer);
            }
        }
        self.nodes[index].skim(lapse, (history, &mut self.spare_history), (first, map), observer);
        self.mark_sleepers(index);
    }

    /// Notes that the sleeping classes of the node `index` have come to where it stands.
    fn mark_sleepers(&mut self, index: usize) {
        let mark = self.nodes[index].mark();
        for rank in 0..self.families[index].children.len() {
            let child = self.child(index, rank).0;
            self.families[child].sleep.iter_mut().for_each(|sleep| sleep.since = mark);
        }
    }

    /// Keeps a node's history short. Its sleeping classes must first have read it.
    #[inline(always)]
    pub(super) fn trim_history(&mut self, index: usize, observer: &mut impl Observer) {
        if self.nodes[index].has_long_history() {
            self.flush(index, observer);
        }
    }

    #[inline(never)]
    fn flush(&mut self, index: usize, observer: &mut impl Observer) {
        for rank in 0..self.families[index].children.len() {
            self.bring_up_to_date(index, self.child(index, rank).0, observer);
        }
        self.nodes[index].flush(false, observer);
        self.mark_sleepers(index);
    }

    /// Tells an observer that takes nothing late what the sleeping classes did in a `step` of the node `index`.
    pub(super) fn report_sleepers(&self, index: usize, step: &Progress, observer: &mut impl Observer) {
        for &child in &self.families[index].children {
            if let Some(sleep) = &self.families[child as usize].sleep {
                let own = self.nodes[child as usize].progress_asleep(sleep, step);
                observer.progress(&own);
                self.report_sleepers(child as usize, &own, observer);
            }
        }
    }

    /// The V of a node now, whether it sleeps or not.
    pub(super) fn virtual_time(&self, index: usize) -> Wide {
        let (node, family) = (&self.nodes[index], &self.families[index]);
        family.sleep.as_ref().zip(family.seat).map_or(node.virtual_time(), |(sleep, seat)| {
            node.virtual_time_asleep(sleep, self.virtual_time(seat.node as usize), self.now)
        })
    }
}
