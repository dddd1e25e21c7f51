//! Classes that sleep, so that an event need not visit every busy one.
//!
//! While none of a backlogged class's members changes, its V is an affine function of the time and
//! of its parent's V.
//!
//! 1. At the end of an instant such a class *falls asleep*, if all of its own busy classes have. It
//!    leaves an alarm with its parent: the parent's V below which no member can empty, the range of
//!    the parent's fair share in which no member becomes backlogged and no steep line can be met,
//!    and the time at which its lines next cross.
//! 2. Before each step the parent *wakes* the classes whose alarms the step could ring. A
//!    breakpoint wakes the classes of its flow. An alarm may be early but never late, so all
//!    changes are left to schedulers that are awake.
//! 3. On waking a class makes up for its sleep. If that was short, it copies its parent's corners.
//!    Otherwise its flows, and those of the classes in it, catch up on the parent's history
//!    directly.
//!
//! None of this depends on the observer, which therefore changes no bit of a result.

use super::nodes::Hierarchy;
use crate::link::gps::alarms::Alarm;
use crate::link::gps::node::CatchingUp;
use crate::link::gps::sleep::Elapsed;
use crate::path::events::VirtualTimeStep;
use crate::path::history::{History, Past};
use crate::path::late_progress::Affine;
use crate::path::observer::Observer;
use crate::util::wide::Wide;

/// Catching up costs one member about as much as copying so many corners.
const CORNERS_PER_MEMBER: usize = 32;

impl Hierarchy {
    /// Lets the k-th active class of the node `index` sleep, if it can. Both have just settled.
    #[inline]
    pub(super) fn let_sleep(&mut self, index: usize, k: usize, (child, member): (usize, u32)) {
        let relation = &mut self.relations[child];
        if !relation.may_sleep || !relation.active.is_empty() {
            return;
        }
        let Ok([parent, node]) = self.nodes.get_disjoint_mut([index, child]) else {
            return;
        };
        if let Some((sleep, alarm)) = node.fall_asleep(parent, member, relation.alarms.first()) {
            relation.sleep = Some(sleep);
            relation.listed = false;
            let rank = relation.rank as usize;
            let of_parent = &mut self.relations[index];
            of_parent.alarms.set(rank, alarm);
            of_parent.active.swap_remove(k);
        }
    }

    /// Wakes the classes of the node `index` that could change before `until`, and gives them their
    /// supply.
    #[inline(always)]
    pub(super) fn wake_due(&mut self, index: usize, until: Wide, observer: &mut impl Observer) {
        if self.relations[index].alarms.any() {
            self.wake_ringing(index, until, observer);
        }
    }

    fn wake_ringing(&mut self, index: usize, until: Wide, observer: &mut impl Observer) {
        self.wake_within(index, self.nodes[index].reach(until), observer);
    }

    /// Wakes all classes of the node `index`, though not those in them.
    pub(super) fn wake_classes(&mut self, index: usize, observer: &mut impl Observer) {
        self.wake_within(index, Alarm::ALL, observer);
    }

    #[inline]
    fn wake_within(&mut self, index: usize, reach: Alarm, observer: &mut impl Observer) {
        while let Some(rank) = self.relations[index].alarms.ringing(reach) {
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
        for k in 0..self.relations[index].active.len() {
            self.wake_all(self.active(index, k).0, observer);
        }
        if let Some(lower) = self.feed_lower(index, observer) {
            self.wake_all(lower, observer);
        }
    }

    /// Makes the node `index` ready for a breakpoint, and before it the classes that it is in.
    pub(super) fn wake_path(&mut self, index: usize, observer: &mut impl Observer) {
        let top = self.relations[index].top as usize;
        if let Some(place) = self.relations[top].place {
            self.wake_path(place.node as usize, observer);
            self.wake(top, observer);
        }
        self.touch(index, observer);
    }

    /// Wakes a class if it sleeps. Its parent is awake.
    #[inline]
    pub(super) fn wake(&mut self, child: usize, observer: &mut impl Observer) {
        let relation = &self.relations[child];
        if let Some(place) = relation.place.filter(|_| relation.sleep.is_some()) {
            let rank = relation.rank as usize;
            self.bring_up_to_date(place.node as usize, child, observer);
            let relation = &mut self.relations[child];
            relation.sleep = None;
            let was_listed = std::mem::replace(&mut relation.listed, true);
            let of_parent = &mut self.relations[place.node as usize];
            of_parent.alarms.set(rank, Alarm::NEVER);
            if !was_listed {
                of_parent.active.push((child as u32, place.member));
            }
        }
    }

    /// Brings a `child`, if it sleeps, to where its parent `index` stands.
    fn bring_up_to_date(&mut self, index: usize, child: usize, observer: &mut impl Observer) {
        let relation = &self.relations[child];
        let (Some(sleep), Ok([parent, node])) =
            (&relation.sleep, self.nodes.get_disjoint_mut([index, child]))
        else {
            return;
        };
        let corners = parent.history.last() - sleep.since.corner;
        if corners == 0 {
            return;
        }
        let elapsed = parent.elapsed_since(&sleep.since).through(sleep);
        if corners <= CORNERS_PER_MEMBER * relation.descendants
            || parent.history.is_straight_from(sleep.since.corner)
        {
            node.copy(elapsed, &parent.history, sleep, observer);
            return self.trim_history(child, observer);
        }
        let mut history = std::mem::replace(&mut parent.history, History::new());
        let source = (sleep.since.corner, sleep.map);
        self.catch_up_on_ancestor(child, elapsed, &mut history, source, observer);
        self.nodes[index].history = history;
    }

    /// Takes the sleeping node `index` and all below it over a `elapsed` of an ancestor's
    /// `history`.
    fn catch_up_on_ancestor(
        &mut self,
        index: usize,
        elapsed: Elapsed,
        history: &mut History,
        (first, map): (usize, Affine),
        observer: &mut impl Observer,
    ) {
        for rank in 0..self.relations[index].children.len() {
            let child = self.child(index, rank).0;
            if let Some(sleep) = self.relations[child].sleep {
                self.bring_up_to_date(index, child, observer);
                self.catch_up_on_ancestor(
                    child,
                    elapsed.through(&sleep),
                    history,
                    (first, sleep.map.after(map)),
                    observer,
                );
            }
        }
        self.nodes[index].catch_up_on_ancestor(
            elapsed,
            (history, &mut self.spare_history),
            (first, map),
            observer,
        );
        self.mark_sleepers(index);
    }

    /// Notes that the sleeping classes of the node `index` have come to where it stands.
    fn mark_sleepers(&mut self, index: usize) {
        let mark = self.nodes[index].mark();
        for rank in 0..self.relations[index].children.len() {
            let child = self.child(index, rank).0;
            if let Some(sleep) = &mut self.relations[child].sleep {
                sleep.since = mark;
            }
        }
    }

    /// Keeps a node's history short. Its sleeping classes must first have read it.
    #[inline]
    pub(super) fn trim_history(&mut self, index: usize, observer: &mut impl Observer) {
        if self.nodes[index].has_long_history() {
            self.flush(index, observer);
        }
    }

    #[inline(never)]
    fn flush(&mut self, index: usize, observer: &mut impl Observer) {
        for rank in 0..self.relations[index].children.len() {
            self.bring_up_to_date(index, self.child(index, rank).0, observer);
        }
        self.nodes[index].flush(CatchingUp::Backlogged, observer);
        self.mark_sleepers(index);
    }

    /// Tells an observer that takes nothing late what the sleeping classes did in a `step` of the
    /// node `index`.
    pub(super) fn report_sleepers(
        &self,
        index: usize,
        step: &VirtualTimeStep,
        observer: &mut impl Observer,
    ) {
        for &child in &self.relations[index].children {
            if let Some(sleep) = &self.relations[child as usize].sleep {
                let own = self.nodes[child as usize].progress_asleep(sleep, step);
                observer.progress(&own);
                self.report_sleepers(child as usize, &own, observer);
            }
        }
    }

    /// The V of a node now, whether it sleeps or not.
    pub(super) fn virtual_time(&self, index: usize) -> Wide {
        let node = &self.nodes[index];
        let relation = &self.relations[index];
        relation
            .sleep
            .as_ref()
            .zip(relation.place)
            .map_or(node.virtual_time(), |(sleep, place)| {
                node.virtual_time_asleep(sleep, self.virtual_time(place.node as usize), self.now)
            })
    }
}
