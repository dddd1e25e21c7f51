//! How arrivals go up a hierarchy, and service comes down.

use super::nodes::Hierarchy;
use crate::link::gps::step::StepEnd;
use crate::link::supply::Supply;
use crate::path::observer::Observer;
use crate::util::tolerance;
use crate::util::wide::Wide;

impl Hierarchy {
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
        self.wake_path(self.places[flow as usize].node as usize, observer);
        let mut next = Some(self.places[flow as usize]);
        while let Some(place) = next {
            let node = &mut self.nodes[place.node as usize];
            let relation = &mut self.relations[place.node as usize];
            let (before, after) = if let Some(fifo) = &mut relation.fifo {
                fifo.set_time(self.now);
                fifo.arrive(place.member, jump, rate, observer)
            } else {
                let before = node.members[place.member as usize].rate;
                node.set_time(self.now);
                node.arrive(place.member, jump, rate, observer);
                (before, node.members[place.member as usize].rate)
            };
            let top = relation.top;
            let class = &mut self.relations[top as usize];
            class.senders = class.senders + u32::from(after > 0.0) - u32::from(before > 0.0);
            class.rate = if class.senders == 0 {
                Wide::ZERO
            } else {
                class.rate.plus(-before).plus(after)
            };
            next = class.place;
            rate = class.rate.value();
            if !class.listed {
                self.activate(top);
            }
        }
    }

    #[inline]
    pub(super) fn activate(&mut self, node: u32) {
        let relation = &mut self.relations[node as usize];
        if let Some(place) = relation
            .place
            .filter(|_| !std::mem::replace(&mut relation.listed, true))
        {
            self.relations[place.node as usize]
                .active
                .push((node, place.member));
        }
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
        self.nodes[0].end_instant(jump, rate, observer);
    }

    /// A jump of the capacity wakes all classes. Since more may follow, none `may_sleep` in that
    /// instant.
    pub(super) fn settle_nested(
        &mut self,
        index: usize,
        supply: Supply,
        may_sleep: bool,
        observer: &mut impl Observer,
    ) {
        let relation = &mut self.relations[index];
        if let Some(fifo) = &mut relation.fifo {
            fifo.set_time(self.now);
            return fifo.settle(supply, observer);
        }
        let node = &mut self.nodes[index];
        node.set_time(self.now);
        node.settle(supply, observer);
        if !relation.children.is_empty() {
            self.settle_classes(index, may_sleep, observer);
        }
        self.settle_lower(index, may_sleep, observer);
    }

    /// Those of the node `index`, which has just settled.
    #[inline(always)]
    fn settle_classes(&mut self, index: usize, may_sleep: bool, observer: &mut impl Observer) {
        while let Some(member) = self.nodes[index].woken.pop() {
            if let Some(child) = self.class_of(index, member) {
                self.activate(child as u32);
            }
        }
        self.wake_due(index, self.now.into(), observer);
        for k in (0..self.relations[index].active.len()).rev() {
            let (child, member) = self.active(index, k);
            let node = &self.nodes[index];
            let queued = node.is_backlogged(member);
            let supply = node.supply_of(member);
            let relation = &mut self.relations[child];
            relation.queued = queued;
            relation.listed = queued;
            if !queued {
                self.relations[index].active.swap_remove(k);
            }
            self.settle_nested(child, supply, may_sleep, observer);
            if queued && may_sleep {
                self.let_sleep(index, k, (child, member));
            }
        }
    }

    fn jump_nested(&mut self, index: usize, bits: f64, observer: &mut impl Observer) {
        if let Some(fifo) = &mut self.relations[index].fifo {
            fifo.set_time(self.now);
            return fifo.serve_jump(bits, observer);
        }
        self.nodes[index].set_time(self.now);
        self.wake_classes(index, observer);
        let before = self.nodes[index].virtual_time();
        let roundoff = self.roundoff_bits(index);
        let left = self.nodes[index].serve_jump(bits, observer);
        let gain = self.nodes[index].virtual_time().minus(before);
        for k in 0..self.relations[index].active.len() {
            let (child, member) = self.active(index, k);
            if self.nodes[index].is_backlogged(member) {
                self.jump_nested(
                    child,
                    self.nodes[index].members[member as usize].weight * gain,
                    observer,
                );
            } else {
                self.drain(child, true, observer);
            }
        }
        // What only rounding leaves must not go on as a jump, which could wait at the next link.
        let roundoff = roundoff + tolerance::RATE * (bits.min(f64::MAX) - left);
        if left > roundoff.min(tolerance::RESIDUE * bits.min(f64::MAX))
            && let Some(lower) = self.feed_lower(index, observer)
        {
            self.add_roundoff_below(index, roundoff);
            self.jump_nested(lower, left, observer);
        }
    }

    /// The bits by which rounding may have moved the end of a band's busy period.
    fn roundoff_bits(&self, index: usize) -> f64 {
        let arrivals = self.relations[self.relations[index].top as usize]
            .rate
            .value();
        self.nodes[index].roundoff_bits() + tolerance::INSTANT * self.now * arrivals
    }

    /// Empties a class that its parent has found empty, and so all classes in it. Unless that was
    /// `by_jump`, they hold only what rounding has left.
    fn drain(&mut self, index: usize, by_jump: bool, observer: &mut impl Observer) {
        self.wake_classes(index, observer);
        let node = &mut self.nodes[index];
        let relation = &mut self.relations[index];
        relation.queued = false;
        if let Some(fifo) = &mut relation.fifo {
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
        node.emit();
        for k in 0..self.relations[index].active.len() {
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
        self.nodes[0].advance(time, observer);
    }

    pub(super) fn advance_nested(
        &mut self,
        index: usize,
        until: Wide,
        observer: &mut impl Observer,
    ) {
        if let Some(fifo) = &mut self.relations[index].fifo {
            return fifo.advance(until, observer);
        }
        loop {
            let roundoff = self.lower(index).map(|_| self.roundoff_bits(index));
            let step = self.step(index, until, observer);
            let now = self.nodes[index].now;
            for k in 0..self.relations[index].active.len() {
                let (child, member) = self.active(index, k);
                if self.relations[child].queued {
                    self.advance_nested(child, now, observer);
                    if !self.nodes[index].is_backlogged(member) {
                        self.drain(child, false, observer);
                    } else if matches!(step, StepEnd::Emptied(_)) {
                        self.resupply(child, self.nodes[index].supply_of(member), observer);
                    }
                }
            }
            if let Some(roundoff) = roundoff {
                if let Some(lower) = self.fed_lower(index) {
                    self.advance_nested(lower, now, observer);
                }
                if matches!(step, StepEnd::Emptied(_)) && self.nodes[index].leftover().rate > 0.0 {
                    self.add_roundoff_below(index, roundoff);
                    self.resupply_lower(index, observer);
                }
            }
            if matches!(step, StepEnd::Reached) {
                return self.trim_history(index, observer);
            }
        }
    }

    /// One step of a node, with all classes awake that it changes.
    #[inline]
    fn step(&mut self, index: usize, until: Wide, observer: &mut impl Observer) -> StepEnd {
        self.wake_due(index, until, observer);
        let is_reported = !observer.takes_late_progress() && self.relations[index].alarms.any();
        let before = is_reported.then(|| self.nodes[index].mark());
        let step = self.nodes[index].step(until, observer);
        if let Some(progress) = before
            .map(|mark| self.nodes[index].progress_since(&mark))
            .filter(|own| own.span > 0.0)
        {
            self.report_sleepers(index, &progress, observer);
        }
        // Rounding can empty a class just before its alarm.
        if let StepEnd::Emptied(member) = step
            && let Some(child) = self.class_of(index, member)
        {
            self.wake(child, observer);
        }
        step
    }

    fn resupply(&mut self, index: usize, supply: Supply, observer: &mut impl Observer) {
        if let Some(fifo) = &mut self.relations[index].fifo {
            return fifo.resupply(supply);
        }
        self.nodes[index].resupply(supply);
        for k in 0..self.relations[index].active.len() {
            let (child, member) = self.active(index, k);
            if self.relations[child].queued {
                self.resupply(child, self.nodes[index].supply_of(member), observer);
            }
        }
        self.resupply_lower(index, observer);
    }

    #[inline]
    fn resupply_lower(&mut self, index: usize, observer: &mut impl Observer) {
        let Some(lower) = self.lower(index) else {
            return;
        };
        let leftover = self.nodes[index].leftover();
        if leftover.rate > 0.0 || !self.relations[lower].is_starved {
            self.feed_lower(index, observer);
            self.resupply(lower, leftover, observer);
        }
    }
}
