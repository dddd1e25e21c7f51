//! The head of a FIFO queue, and the marks ahead of it.

use std::collections::VecDeque;

use super::content::FifoContent;
use super::flow::{FifoFlow, Head};
use crate::link::fluid_outlet::{FluidOutlet, Leaving};
use crate::link::supply::Supply;
use crate::path::corner::Corner;
use crate::path::history::History;
use crate::path::meter::Afterwards;
use crate::path::meter::PacketPart;
use crate::path::observer::Observer;
use crate::path::process::Breakpoint;
use crate::path::stats::FlowStats;
use crate::util::tolerance;
use crate::util::wide::Wide;

#[derive(Clone, Copy)]
enum Change {
    Rate(f64),
    Jump(f64),
}

#[derive(Clone, Copy)]
struct QueuedChange {
    time: f64,
    member: u32,
    change: Change,
}

/// What is left to serve before the head comes to a mark, finishes a jump, or catches up with the
/// present.
#[derive(Clone, Copy)]
struct Goal {
    bits: f64,
    /// The rate at which arrivals add to that.
    growth: f64,
    /// The most that may be written off as rounding.
    cap: f64,
}

#[derive(Clone)]
pub(crate) struct FifoQueue {
    members: Vec<FifoFlow>,
    head: Head,
    now: Wide,
    supply: Supply,
    is_busy: bool,
    content: FifoContent,
    marks: VecDeque<QueuedChange>,
    /// How many marks the head has passed.
    passed: u32,
    /// Of this instant: the jumps, and the members whose rates may have changed.
    jumps: Vec<(u32, f64)>,
    changed: Vec<u32>,
    /// The members that have a rate at the head, and the sum of those rates.
    flowing: Vec<u32>,
    head_rate: Wide,
    /// The bits served since the last goal, and roughly those of the goals before it.
    served: Wide,
    earlier: f64,
    /// A bound on what rounding has done to the bits of this busy period.
    roundoff: f64,
    /// Whether what leaves now is handed on as a jump.
    is_jumping: bool,
    outlet: Option<Box<FluidOutlet>>,
}

impl FifoQueue {
    pub(crate) fn new(flows: impl Iterator<Item = u32>) -> Self {
        let (marks, jumps, changed, flowing) = Default::default();
        Self {
            members: flows.map(FifoFlow::new).collect(),
            head: Head {
                time: 0.0,
                position: Wide::ZERO,
                moment: Wide::ZERO,
                history: History::new(),
            },
            now: Wide::ZERO,
            supply: Supply::AMPLE,
            is_busy: false,
            content: FifoContent::default(),
            head_rate: Wide::ZERO,
            served: Wide::ZERO,
            earlier: 0.0,
            roundoff: 0.0,
            is_jumping: false,
            outlet: None,
            passed: 0,
            marks,
            jumps,
            changed,
            flowing,
        }
    }

    /// Sets the clock of a queue that has moved to `time` already, or is idle.
    pub(crate) fn set_time(&mut self, time: f64) {
        self.now = time.into();
        self.head.time = time;
    }

    /// A member gets a jump and a new rate. Tells its rates before and after.
    #[inline]
    pub(crate) fn arrive(
        &mut self,
        index: u32,
        jump: f64,
        rate: f64,
        observer: &mut impl Observer,
    ) -> (f64, f64) {
        let member = &mut self.members[index as usize];
        if member.meter.is_saturated() {
            return (0.0, 0.0);
        }
        if let Some(outlet) = &mut self.outlet {
            outlet.arrive(
                index,
                Breakpoint {
                    time: self.head.time,
                    jump,
                    rate,
                },
            );
        }
        member.catch_up(Afterwards::AsBefore, &mut self.head, observer);
        let before = member.rate;
        member.take(jump, rate);
        self.content.arrive(jump, [before, member.rate]);
        self.jumps.extend((jump > 0.0).then_some((index, jump)));
        self.changed
            .extend((member.rate != before).then_some(index));
        (before, member.rate)
    }

    /// Queues what has arrived in this instant. Rates go first, so that fluid which ends here waits
    /// for no jump.
    #[inline]
    fn admit(&mut self, observer: &mut impl Observer) {
        let time = self.head.time;
        while let Some(index) = self.changed.pop() {
            let member = &mut self.members[index as usize];
            let rate = member.rate;
            if std::mem::replace(&mut member.marked_rate, rate) == rate {
                continue;
            }
            if self.is_busy {
                self.mark_rate(index, rate);
            } else {
                self.set_head_rate(index, rate);
            }
        }
        if !self.jumps.is_empty() && !self.is_busy {
            self.begin_period(observer);
        }
        self.jumps.sort_by_key(|jump| jump.0);
        for (member, bits) in self.jumps.drain(..) {
            self.members[member as usize].add_mark(true);
            self.marks.push_back(QueuedChange {
                time,
                member,
                change: Change::Jump(bits),
            });
        }
        self.pass_marks(observer);
    }

    /// A buffer may change a rate again within its instant. The first then brought no bit, and must
    /// leave no mark that could be taken for one. And it still goes before the jumps of that instant.
    fn mark_rate(&mut self, index: u32, rate: f64) {
        let time = self.head.time;
        let member = &mut self.members[index as usize];
        let place = member.last_mark.wrapping_sub(self.passed) as usize;
        match self.marks.get_mut(place) {
            Some(QueuedChange {
                time: since,
                member: owner,
                change: Change::Rate(before),
            }) if *since == time && *owner == index => {
                if std::mem::replace(before, rate) > 0.0 {
                    member.withdraw_mark();
                }
            }
            _ => {
                let is_new_jump = |mark: &&QueuedChange| {
                    mark.time == time && matches!(mark.change, Change::Jump(_))
                };
                let place =
                    self.marks.len() - self.marks.iter().rev().take_while(is_new_jump).count();
                member.last_mark = self.passed.wrapping_add(place as u32);
                self.marks.insert(
                    place,
                    QueuedChange {
                        time,
                        member: index,
                        change: Change::Rate(rate),
                    },
                );
            }
        }
        member.add_mark(rate > 0.0);
    }

    fn pop_mark(&mut self) {
        self.marks.pop_front();
        self.passed = self.passed.wrapping_add(1);
    }

    /// Ends an instant, after which the queue is served with `supply`.
    pub(crate) fn settle(&mut self, supply: Supply, observer: &mut impl Observer) {
        self.admit(observer);
        if !self.is_busy && self.head_rate.value() > supply.rate + supply.slack {
            self.begin_period(observer);
        }
        self.resupply(supply);
        self.emit();
    }

    pub(crate) fn resupply(&mut self, supply: Supply) {
        if self.is_busy && self.supply.rate.is_finite() && supply.rate.is_finite() {
            self.roundoff +=
                tolerance::INSTANT * self.head.time * (supply.rate - self.supply.rate).abs();
        }
        self.supply = supply;
    }

    /// Serves so many `bits` in no time.
    pub(crate) fn serve_jump(&mut self, bits: f64, observer: &mut impl Observer) {
        self.admit(observer);
        self.catch_up_outlet(observer);
        self.is_jumping = true;
        self.serve_at_once(bits, observer);
        self.catch_up_outlet(observer);
        self.is_jumping = false;
    }

    /// Empties a queue that its parent has found empty. Unless that was `by_jump`, it holds only
    /// what rounding has left.
    pub(crate) fn drain(&mut self, by_jump: bool, observer: &mut impl Observer) {
        if by_jump {
            self.serve_jump(f64::INFINITY, observer)
        } else {
            self.serve_at_once(f64::INFINITY, observer)
        }
        self.supply = Supply::AMPLE;
        self.emit();
    }

    fn serve_at_once(&mut self, bits: f64, observer: &mut impl Observer) {
        let mut left = Wide::from(bits.min(f64::MAX));
        self.content.serve_at_once(bits);
        self.roundoff += if bits.is_finite() {
            tolerance::RATE * bits
        } else {
            0.0
        };
        while self.is_busy {
            let goal = self.goal();
            let available = left.value().max(0.0);
            let reaches = goal.bits - available <= self.roundoff.min(goal.cap);
            // What only rounding leaves must not go on as a jump, which could wait at the next
            // link.
            if !reaches && available <= self.roundoff.min(tolerance::RESIDUE * bits) {
                return;
            }
            self.catch_up_jump(observer);
            self.serve(available.min(goal.bits), 0.0, reaches, observer);
            if !reaches {
                return;
            }
            left += -goal.bits;
        }
    }

    #[inline]
    pub(crate) fn advance(&mut self, until: Wide, observer: &mut impl Observer) {
        let rate = self.supply.rate;
        let end = until.value();
        if self.is_busy {
            self.content.serve(rate, until.minus(self.now));
        }

        while self.is_busy {
            // 1. The head moves to its goal, which is the next mark, or as far as the time allows.
            let goal = self.goal();
            let left = until.minus(self.now).max(0.0);
            let closing = rate - goal.growth;
            let roundoff =
                self.roundoff + self.supply.slack * left + tolerance::INSTANT * end * rate;
            // A rest that only rounding leaves is served now: an outage would turn it into delay.
            let cap = goal.cap + tolerance::RESIDUE * goal.growth * left;
            let reaches = closing > 0.0 && (goal.bits - closing * left).abs() <= roundoff.min(cap);
            let span = if reaches || closing <= 0.0 {
                left
            } else {
                (goal.bits / closing).clamp(0.0, left)
            };
            let reaches = reaches || span < left;
            if span == 0.0 && !reaches {
                break;
            }

            // 2. The service of that span is handed on and accounted for.
            if span > tolerance::INSTANT / 2.0 * self.head.time {
                self.emit();
            }
            self.catch_up_jump(observer);
            self.roundoff += self.supply.slack * span;
            self.now = if span < left {
                self.now.plus(span)
            } else {
                until
            };
            self.head.time = self.now.value();
            self.serve(rate * span, span, reaches, observer);
        }

        if !self.is_busy {
            self.content.clear();
            self.emit();
        }
        self.now = until;
        self.head.time = end;
        if self.head.history.corners().len() > 256 + 4 * self.members.len() {
            self.restart_history(observer);
        }
    }

    /// The jump that is being served: its mark, and its size.
    fn jump_at_head(&self) -> Option<(QueuedChange, f64)> {
        match *self.marks.front()? {
            mark @ QueuedChange {
                change: Change::Jump(bits),
                ..
            } if self.head.position.minus(mark.time.into()) >= 0.0 => Some((mark, bits)),
            _ => None,
        }
    }

    #[inline]
    fn goal(&self) -> Goal {
        if let Some((_, size)) = self.jump_at_head() {
            return Goal {
                bits: (size - self.served.value()).max(0.0),
                growth: 0.0,
                cap: tolerance::RESIDUE * size.min(f64::MAX),
            };
        }
        let rate = self.head_rate.value();
        let mark = self.marks.front();
        let bits = rate
            * mark
                .map_or(self.now, |mark| mark.time.into())
                .minus(self.head.position)
                .max(0.0);
        let cap = tolerance::RESIDUE * self.earlier.max(bits + self.served.value());
        Goal {
            bits,
            growth: if mark.is_some() { 0.0 } else { rate },
            cap,
        }
    }

    /// Accounts for `bits` that have been served in the last `span` seconds, which may have
    /// `reached` the goal.
    fn serve(&mut self, bits: f64, span: f64, reached: bool, observer: &mut impl Observer) {
        let time = self.head.time;

        // 1. The head moves through fluid by the rate at which that arrived. It stands still within
        //    a jump.
        let jump = self.jump_at_head();
        let sent = self.served.value();
        let goal = self.marks.front().map_or(self.now, |mark| mark.time.into());
        let gain = match jump {
            Some(_) => 0.0,
            None if reached => goal.minus(self.head.position).max(0.0),
            None => bits / self.head_rate.value(),
        };
        self.head.position = if reached {
            goal
        } else {
            self.head.position.plus(gain)
        };
        self.head.moment += (time - 0.5 * span) * gain;
        self.head.history.extend(
            Corner::new(time, self.head.position),
            if gain > 0.0 { gain / span } else { 0.0 },
        );

        // 2. The bits of a jump are all one flow's.
        self.served += bits;
        if let Some((mark, size)) = jump {
            let part = PacketPart {
                arrival: mark.time,
                size,
                sent,
                bits: if reached { size - sent } else { bits },
                is_last: reached,
            };
            self.members[mark.member as usize].send(&part, &self.head, observer);
            self.note(mark.member, part.bits);
        }

        // 3. At its goal, the head goes on to the next mark, or the queue is empty.
        if !reached {
            return;
        }
        self.roundoff += tolerance::RATE * self.served.value();
        self.earlier = self.served.value().max(0.5 * self.earlier);
        self.served = Wide::ZERO;
        if jump.is_some() {
            self.pop_mark();
        } else if self.marks.is_empty() {
            return self.end_period(observer);
        }
        self.pass_marks(observer);
    }

    /// Takes the changes of rates that the head has come to.
    fn pass_marks(&mut self, observer: &mut impl Observer) {
        while let Some(&mark) = self.marks.front() {
            let is_ahead = self.head.position.minus(mark.time.into()) < 0.0;
            if is_ahead && !self.flowing.is_empty() {
                return;
            }
            if is_ahead {
                self.head.position = mark.time.into();
                self.head
                    .history
                    .restart(Corner::new(self.head.time, self.head.position));
            }
            let Change::Rate(rate) = mark.change else {
                return;
            };
            self.pop_mark();
            let member = &mut self.members[mark.member as usize];
            if rate > 0.0 {
                // The first of these bits has waited until now, even if the run ends before it
                // leaves.
                member
                    .meter
                    .note_age(self.head.time - mark.time, self.head.time);
                member.marks -= 1;
            }
            self.roundoff += tolerance::INSTANT * mark.time * (rate - member.head_rate).abs();
            let afterwards = Afterwards::empty_if(rate == 0.0 && member.marks == 0);
            let bits = member.catch_up(afterwards, &mut self.head, observer);
            self.note(mark.member, bits);
            self.set_head_rate(mark.member, rate);
        }
        if self.is_busy && self.flowing.is_empty() {
            self.is_busy = false;
        }
    }

    fn set_head_rate(&mut self, index: u32, rate: f64) {
        let member = &mut self.members[index as usize];
        let before = std::mem::replace(&mut member.head_rate, rate);
        let place = member.place;
        member.follow(&self.head);
        if before == 0.0 && rate > 0.0 {
            member.place = self.flowing.len() as u32;
            self.flowing.push(index);
            if let Some(outlet) = &mut self.outlet {
                outlet.begin_period(index);
            }
        } else if before > 0.0 && rate == 0.0 {
            self.flowing.swap_remove(place as usize);
            if let Some(&moved) = self.flowing.get(place as usize) {
                self.members[moved as usize].place = place;
            }
            if let Some(outlet) = &mut self.outlet {
                outlet.end_period(index, 0.0, Wide::ZERO);
            }
        }
        self.head_rate = if self.flowing.is_empty() {
            Wide::ZERO
        } else {
            self.head_rate.plus(-before).plus(rate)
        };
    }

    fn begin_period(&mut self, observer: &mut impl Observer) {
        self.is_busy = true;
        self.served = Wide::ZERO;
        self.earlier = 0.0;
        self.roundoff = tolerance::INSTANT * self.head.time * self.head_rate.value();
        self.head.position = self.now;
        self.head
            .history
            .restart(Corner::new(self.head.time, self.now));
        for &index in &self.flowing {
            let member = &mut self.members[index as usize];
            member.catch_up(Afterwards::AsBefore, &mut self.head, observer);
            member.begin_period();
            member.follow(&self.head);
        }
    }

    fn end_period(&mut self, observer: &mut impl Observer) {
        self.is_busy = false;
        for k in 0..self.flowing.len() {
            let bits = self.members[self.flowing[k] as usize].catch_up(
                Afterwards::Empty,
                &mut self.head,
                observer,
            );
            self.note(self.flowing[k], bits);
        }
    }

    /// The member of the jump at the head is served apart from the history, so it must be up to
    /// date first.
    fn catch_up_jump(&mut self, observer: &mut impl Observer) {
        if let Some((mark, _)) = self.jump_at_head() {
            let bits = self.members[mark.member as usize].catch_up(
                Afterwards::AsBefore,
                &mut self.head,
                observer,
            );
            self.note(mark.member, bits);
        }
    }

    /// Tells the outlet what has left of each flowing member, which sets the two ends of a jump of
    /// the capacity.
    fn catch_up_outlet(&mut self, observer: &mut impl Observer) {
        for k in 0..if self.outlet.is_some() && self.is_busy {
            self.flowing.len()
        } else {
            0
        } {
            let bits = self.members[self.flowing[k] as usize].catch_up(
                Afterwards::AsBefore,
                &mut self.head,
                observer,
            );
            self.note(self.flowing[k], bits);
        }
    }

    /// So many `bits` of a member have left, and its rate may change.
    #[inline]
    fn note(&mut self, member: u32, bits: f64) {
        if let Some(outlet) = &mut self.outlet {
            outlet.note(member, if self.is_jumping { bits } else { 0.0 });
        }
    }

    /// Lets the outlet tell the departure rates from now on.
    #[inline]
    pub(crate) fn emit(&mut self) {
        if self.outlet.is_none() {
            return;
        }
        let serving = self.jump_at_head().map(|(mark, _)| mark.member);
        let pace = match serving {
            _ if !self.is_busy => 1.0,
            Some(_) => 0.0,
            None => self.supply.rate / self.head_rate.value(),
        };
        if let Some(member) = serving {
            self.note(member, 0.0);
        }
        let leaving = |index: u32| {
            let member = &self.members[index as usize];
            let rate = if serving == Some(index) {
                self.supply.rate
            } else {
                member.head_rate * pace
            };
            Leaving {
                flow: member.flow,
                is_empty: !member.is_backlogged,
                rate,
            }
        };
        if let Some(outlet) = &mut self.outlet {
            outlet.emit(self.head.time, pace, leaving);
        }
    }

    pub(crate) fn outlet(&mut self) -> (&mut Option<Box<FluidOutlet>>, usize) {
        (&mut self.outlet, self.members.len())
    }

    /// A time before which no member's departures change, if the supply stays as it is.
    pub(crate) fn next_change(&self) -> f64 {
        let goal = self
            .is_busy
            .then(|| self.goal())
            .filter(|goal| self.supply.rate > goal.growth);
        goal.map_or(f64::INFINITY, |goal| {
            self.head.time + goal.bits / (self.supply.rate - goal.growth)
        })
    }

    pub(crate) fn content(&self) -> &FifoContent {
        &self.content
    }

    /// Infinite while it is idle.
    pub(crate) fn service_rate(&self) -> f64 {
        if self.is_busy {
            self.supply.rate
        } else {
            f64::INFINITY
        }
    }

    pub(crate) fn backlog(&self, member: u32, now: f64) -> f64 {
        self.members[member as usize].backlog(&self.head, now)
    }

    fn restart_history(&mut self, observer: &mut impl Observer) {
        for &index in &self.flowing {
            self.members[index as usize].catch_up(Afterwards::AsBefore, &mut self.head, observer);
        }
        self.head
            .history
            .restart(Corner::new(self.head.time, self.head.position));
        for &index in &self.flowing {
            self.members[index as usize].follow(&self.head);
        }
    }

    /// Lets all members catch up, and counts the ages of the bits that are still queued.
    pub(crate) fn flush(&mut self, observer: &mut impl Observer) {
        for member in &mut self.members {
            _ = member.catch_up(Afterwards::AsBefore, &mut self.head, observer);
        }
        for mark in self
            .marks
            .iter()
            .filter(|mark| !matches!(mark.change, Change::Rate(0.0)))
        {
            self.members[mark.member as usize]
                .meter
                .note_age(self.head.time - mark.time, self.head.time);
        }
    }

    pub(crate) fn stats(&self, member: u32) -> FlowStats {
        self.members[member as usize].meter.stats()
    }
}
