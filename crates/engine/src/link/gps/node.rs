//! One GPS scheduler: a band of the link or of a class.
//!
//! It keeps the virtual time V, the service given per unit of backlogged weight. One instant and
//! the time after it take four steps:
//!
//! 1. [`Node::arrive`]: jumps join their queues, and arrival rates change. A backlogged member is
//!    the line V + backlog / weight. An empty one *passes*: it leaves as it arrives.
//! 2. [`Node::serve_jump`]: a jump of the capacity raises V in no time, past the lines that it
//!    empties.
//! 3. [`Node::settle`]: passing members that ask for more than the fair share become backlogged,
//!    the steepest first. What the others leave, per unit of backlogged weight, is the slope of V.
//! 4. [`Node::step`]: V rises to the next instant, or to the first line that it meets. That member
//!    empties and passes again, which can only raise the share, and the step is repeated.

use super::lines::BacklogLines;
use super::member::{Member, Occasion, QueueState};
use super::state::NodeState;
use crate::link::fluid_outlet::{FluidOutlet, Leaving};
use crate::link::supply::Supply;
use crate::path::corner::Corner;
use crate::path::events::Queued;
use crate::path::history::{History, Past};
use crate::path::observer::Observer;
use crate::path::process::Breakpoint;
use crate::util::cache::prefetch;
use crate::util::heap::Heap;
use crate::util::linked_queue::QueuePool;
use crate::util::tolerance;
use crate::util::wide::Wide;

/// With fewer flows than this, all of them stay in the cache.
pub(crate) const CACHED_FLOWS: usize = 2048;

/// A pass over all members loads so many ahead of need.
const FETCHED_AHEAD: usize = 16;

#[derive(Clone)]
pub(crate) struct Node {
    pub(super) class: Option<usize>,
    pub(crate) members: Vec<Member>,
    /// The last input instant plus the time since, so that rounding never moves a departure.
    pub(crate) now: Wide,
    pub(super) shared: NodeState,
    pub(crate) history: History,
    pub(super) supply: Supply,
    /// The fair share f, which is the slope of V.
    pub(super) share: f64,
    pub(super) backlogged: u32,
    pub(super) backlogged_weight: Wide,
    /// One over that weight.
    pub(super) per_weight: f64,
    pub(super) lines: BacklogLines,
    /// The empty members with arrivals, by −a/φ, and the sum of their rates.
    pub(super) passing: Heap,
    pub(super) passing_rate: Wide,
    /// The members that are classes and have become backlogged, until the tree takes note.
    pub(crate) woken: Vec<u32>,
    /// Only if some flow's departures are handed on.
    pub(crate) outlet: Option<Box<FluidOutlet>>,
    /// So far it has had nothing but finite jumps of flows, and hands nothing on.
    pub(crate) has_only_packets: bool,
}

impl Node {
    /// The first of the `members` are these `flows`, or else numbered as they are. Unless it
    /// `measures`, they have no statistics.
    pub(crate) fn new(
        class: Option<usize>,
        members: Vec<Member>,
        flows: Vec<u32>,
        measures: bool,
    ) -> Self {
        Self {
            class,
            now: Wide::ZERO,
            shared: NodeState {
                time: 0.0,
                virtual_time: Wide::ZERO,
                moment: Wide::ZERO,
                roundoff: 0.0,
                slope: 0.0,
                segments: QueuePool::new(),
                flows,
                measures,
            },
            history: History::new(),
            supply: if class.is_some() {
                Supply::AMPLE
            } else {
                Supply::of_link(0.0)
            },
            share: 0.0,
            backlogged: 0,
            backlogged_weight: Wide::ZERO,
            per_weight: 0.0,
            lines: BacklogLines::new(members.len()),
            passing: Heap::new(members.len()),
            passing_rate: Wide::ZERO,
            woken: Vec::new(),
            outlet: None,
            has_only_packets: members.iter().all(|member| !member.is_class),
            members,
        }
    }

    pub(crate) fn stop_measuring(&mut self) {
        self.shared.measures = false;
    }

    /// Sets the clock of a scheduler that has stepped to `time` already, or is idle.
    #[inline]
    pub(crate) fn set_time(&mut self, time: f64) {
        self.now = time.into();
        self.shared.time = time;
    }

    pub(crate) fn virtual_time(&self) -> Wide {
        self.shared.virtual_time
    }

    pub(crate) fn is_backlogged(&self, member: u32) -> bool {
        self.members[member as usize].state != QueueState::Empty
    }

    /// What this scheduler gives to a member that is a class.
    pub(crate) fn supply_of(&self, member: u32) -> Supply {
        if !self.is_backlogged(member) {
            return Supply::AMPLE;
        }
        let weight = self.members[member as usize].weight;
        Supply {
            rate: weight * self.share,
            slack: weight * self.per_weight * self.supply.slack,
        }
    }

    /// What it leaves of its supply for a lower priority.
    pub(crate) fn leftover(&self) -> Supply {
        let spare = Wide::from(self.supply.rate).minus(self.passing_rate);
        Supply {
            rate: if self.backlogged == 0 && spare > self.supply.slack {
                spare
            } else {
                0.0
            },
            ..self.supply
        }
    }

    /// The bits by which rounding may have moved the service of its backlogged members.
    pub(crate) fn roundoff_bits(&self) -> f64 {
        self.shared.roundoff * self.backlogged_weight.value()
    }

    /// Rounding elsewhere may have moved its supply by so many `bits`.
    pub(crate) fn add_roundoff(&mut self, bits: f64) {
        self.shared.roundoff += bits * self.per_weight;
    }

    /// Starts to load a member, if there is one with this number.
    #[inline]
    pub(crate) fn prefetch_member(&self, index: u32) {
        if (index as usize) < self.members.len() {
            prefetch(&self.members, index as usize);
            self.passing.prefetch_position(index);
            self.lines.prefetch_place(index);
        }
    }

    /// Once the member itself has been loaded, starts to load what it points to.
    #[inline]
    pub(crate) fn prefetch_queue(&self, index: u32) {
        match self.members.get(index as usize) {
            Some(member) if member.state != QueueState::Empty => {
                member.prefetch(&self.shared, &self.history);
                self.lines.prefetch_line(index);
            }
            Some(member) if member.rate > 0.0 => self.passing.prefetch_entry(index),
            _ => {}
        }
    }

    /// A member gets a jump and a new arrival rate. [`Self::settle`] must follow before time moves.
    #[inline(always)]
    pub(crate) fn arrive(
        &mut self,
        index: u32,
        jump: f64,
        rate: f64,
        observer: &mut impl Observer,
    ) {
        if self.has_only_packets && rate == 0.0 && jump > 0.0 && jump < f64::INFINITY {
            return self.take_packet(index, jump, observer);
        }

        self.has_only_packets &= rate == 0.0 && jump == 0.0;
        let member = &mut self.members[index as usize];
        if member.state == QueueState::Saturated {
            return;
        }
        if let Some(outlet) = &mut self.outlet {
            outlet.arrive(
                index,
                Breakpoint {
                    time: self.shared.time,
                    jump,
                    rate,
                },
            );
        }

        // 1. Its arrivals have been one line until now, so it can account for all that time at
        //    once.
        let flow = self.shared.flow(index);
        member.catch_up(
            flow,
            Occasion::Breakpoint,
            &mut self.shared,
            &mut self.history,
            observer,
        );

        // 2. Only a jump makes an empty member backlogged here.
        if member.state == QueueState::Empty {
            self.stop_passing(index);
            let member = &mut self.members[index as usize];
            member.set_rate(rate);
            // A rate above the fair share still gets its turn in `settle`, where the share is
            // known.
            if jump == 0.0 {
                return self.start_passing(index);
            }
            self.begin_period(index, observer);
        } else {
            member.set_rate(rate);
        }

        let member = &mut self.members[index as usize];
        if jump > 0.0 && !member.is_class {
            observer.queued(
                flow,
                &Queued {
                    time: self.shared.time,
                    size: jump,
                    start: member.tag(),
                },
            );
        }

        // 3. A jump lifts its line, and the rate tilts it. V never meets the line of a saturated
        //    member.
        if jump == f64::INFINITY {
            member.saturate(&self.shared);
            return self.lines.remove(index, self.shared.time);
        }
        if jump > 0.0 {
            member.enqueue(jump, &mut self.shared);
        }
        self.lines.set(member.line(index), self.share);
    }

    /// Lets the outlet tell the departure rates from now on.
    #[inline]
    pub(crate) fn emit(&mut self) {
        if let Some(outlet) = &mut self.outlet {
            outlet.emit(self.shared.time, self.share, |index| {
                let member = &self.members[index as usize];
                let is_empty = member.state == QueueState::Empty;
                Leaving {
                    flow: self.shared.flow(index) as u32,
                    is_empty,
                    rate: if is_empty {
                        member.rate
                    } else {
                        member.weight * self.share
                    },
                }
            });
        }
    }

    /// The bits that a member has queued at `time`, which is now, when V is `virtual_time`.
    pub(crate) fn backlog(&self, member: u32, time: f64, virtual_time: Wide) -> f64 {
        let member = &self.members[member as usize];
        let line = member.line(0);
        match member.state {
            QueueState::Empty => 0.0,
            QueueState::Saturated => f64::INFINITY,
            QueueState::Backlogged => {
                member.weight
                    * (line.value.minus(virtual_time) + line.slope * (time - line.time)).max(0.0)
            }
        }
    }

    /// Finds the fair share after the changes of an instant, or after a member has emptied.
    #[inline(always)]
    pub(crate) fn settle(&mut self, supply: Supply, observer: &mut impl Observer) {
        self.supply = supply;

        // 1. Passing members that ask for more than the fair share become backlogged, the steepest
        //    first. By Lemma 1 a member does if the rate does not suffice to give all backlogged
        //    ones as much per weight. This form needs no division, and works without any backlog
        //    too.
        while let Some((negative_slope, index)) = self.passing.least() {
            let spare = Wide::from(supply.rate).minus(self.passing_rate);
            if -negative_slope * self.backlogged_weight.value() <= spare + supply.slack {
                break;
            }
            self.stop_passing(index);
            let flow = self.shared.flow(index);
            self.members[index as usize].catch_up(
                flow,
                Occasion::Breakpoint,
                &mut self.shared,
                &mut self.history,
                observer,
            );
            self.begin_period(index, observer);
            self.lines
                .set(self.members[index as usize].line(index), 0.0);
        }

        // 2. The others are satisfied. What they leave, per unit of backlogged weight, is the slope
        //    of V.
        self.reshare();
        self.emit();
    }

    /// Takes a supply that has not fallen, so that no member becomes backlogged.
    #[inline]
    pub(crate) fn resupply(&mut self, supply: Supply) {
        self.supply = supply;
        self.reshare();
    }

    #[inline]
    pub(super) fn reshare(&mut self) {
        if self.backlogged > 0 {
            let spare = Wide::from(self.supply.rate).minus(self.passing_rate);
            self.share = if spare > 0.0 {
                spare * self.per_weight
            } else {
                0.0
            };
            self.lines.release(self.share, self.shared.time, |member| {
                self.members[member as usize].line(member)
            });
        }
    }

    #[inline(always)]
    pub(super) fn begin_period(&mut self, index: u32, observer: &mut impl Observer) {
        if self.backlogged == 0 {
            self.shared.roundoff = 0.0;
            self.shared.slope = 0.0;
            self.history
                .restart(Corner::new(self.shared.time, self.shared.virtual_time));
        }
        let member = &mut self.members[index as usize];
        member.begin_period(&self.shared, self.history.last());
        self.backlogged += 1;
        if let Some(outlet) = &mut self.outlet {
            outlet.begin_period(index);
        }
        self.backlogged_weight += member.weight;
        self.per_weight = 1.0 / self.backlogged_weight.value();
        if member.is_class {
            self.woken.push(index);
        } else {
            observer.backlogged(self.shared.flow(index), true);
        }
    }

    #[inline(always)]
    pub(super) fn end_period(&mut self, index: u32, observer: &mut impl Observer) {
        self.lines.remove(index, self.shared.time);
        self.prefetch_next_to_empty();
        let member = &mut self.members[index as usize];
        let flow = self.shared.flow(index);
        member.catch_up(
            flow,
            Occasion::Emptied,
            &mut self.shared,
            &mut self.history,
            observer,
        );
        if !member.is_class {
            observer.backlogged(flow, false);
        }
        if let Some(outlet) = &mut self.outlet {
            outlet.end_period(index, member.weight, self.shared.virtual_time);
        }
        self.count_out(index, observer);
        self.start_passing(index);
    }

    /// Takes a member that has emptied out of the backlogged ones.
    #[inline]
    pub(super) fn count_out(&mut self, index: u32, observer: &mut impl Observer) {
        let member = &self.members[index as usize];
        self.backlogged -= 1;
        if self.backlogged == 0 {
            self.backlogged_weight = Wide::ZERO;
            observer.idle(self.class);
        } else {
            self.backlogged_weight += -member.weight;
            self.per_weight = 1.0 / self.backlogged_weight.value();
            // Those who stay get whatever rounding has made the leaver's bits more or fewer.
            self.shared.roundoff += tolerance::RATE * member.period_bits() * self.per_weight;
        }
    }

    #[inline(always)]
    pub(super) fn prefetch_next_to_empty(&self) {
        if self.members.len() > CACHED_FLOWS {
            for &(_, next) in self.lines.lowest_flat().iter() {
                self.prefetch_queue(next);
            }
            for next in self.lines.next_flat() {
                self.prefetch_member(next);
            }
        }
    }

    #[inline(always)]
    fn start_passing(&mut self, index: u32) {
        let member = &self.members[index as usize];
        if member.rate > 0.0 {
            self.passing.insert(index, -member.slope);
            self.passing_rate += member.rate;
        }
    }

    #[inline]
    fn stop_passing(&mut self, index: u32) {
        let rate = self.members[index as usize].rate;
        if rate > 0.0 {
            self.passing.remove(index);
            self.passing_rate = if self.passing.is_empty() {
                Wide::ZERO
            } else {
                self.passing_rate.plus(-rate)
            };
        }
    }

    /// Whether it is time to flush. The scan over the members comes once in four times as many
    /// corners, or once enough searches have paid for it: a fresh history has fewer slopes, and so
    /// needs fewer.
    #[inline]
    pub(crate) fn has_long_history(&self) -> bool {
        let history = &self.history;
        let members = self.members.len();
        history.corners().len() > 256 + 4 * members || history.searches > 1024 + members / 8
    }

    /// Lets some members catch up, and restarts the history.
    #[inline(never)]
    pub(crate) fn flush(&mut self, who: CatchingUp, observer: &mut impl Observer) {
        let all = who == CatchingUp::All;
        let prefetches = self.members.len() > CACHED_FLOWS;
        for index in 0..self.members.len() {
            if let Some(ahead) = self
                .members
                .get(index + FETCHED_AHEAD)
                .filter(|ahead| prefetches && ahead.state != QueueState::Empty)
            {
                ahead.prefetch(&self.shared, &self.history);
            }
            let member = &mut self.members[index];
            if all || member.state != QueueState::Empty {
                member.catch_up(
                    self.shared.flow(index as u32),
                    Occasion::Flush,
                    &mut self.shared,
                    &mut self.history,
                    observer,
                );
                member.rewind();
            }
        }
        self.history
            .restart(Corner::new(self.shared.time, self.shared.virtual_time));
    }
}

/// The members that a flush brings up to date.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum CatchingUp {
    Backlogged,
    All,
}
