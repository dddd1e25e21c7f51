//! One GPS scheduler: a priority level of the link or of a class.
//!
//! It keeps the virtual time V, the service given per unit of backlogged weight. One instant and the
//! time after it take four steps:
//!
//! 1. [`Node::arrive`]: jumps join their queues, and arrival rates change. A backlogged member is the
//!    line V + backlog / weight. An empty one *passes*: it leaves as it arrives.
//! 2. [`Node::serve_jump`]: a jump of the capacity raises V in no time, past the lines that it empties.
//! 3. [`Node::settle`]: passing members that ask for more than the fair share become backlogged,
//!    the steepest first. What the others leave, per unit of backlogged weight, is the slope of V.
//! 4. [`Node::step`]: V rises to the next instant, or to the first line that it meets. That member
//!    empties and passes again, which can only raise the share, and the step is repeated.

mod sleep;

pub(super) use sleep::{Lapse, Sleep};

use super::history::{Corner, History, Past};
use super::lines::Lines;
use super::member::{CLASS, Member, Occasion, Shared, State};
use super::observer::{Observer, Progress, Queued};
use super::outlet::{Leaving, Outlet};
use crate::cache::prefetch;
use crate::fifo::Pool;
use crate::heap::Heap;
use crate::{Breakpoint, Wide, tolerance};

/// With fewer flows than this, all of them stay in the cache.
pub(super) const CACHED_FLOWS: usize = 2048;

/// The service rate that a scheduler is given.
#[derive(Clone, Copy)]
pub(super) struct Supply {
    pub(super) rate: f64,
    /// Demand that passes the rate by no more than this is a tie.
    pub(super) slack: f64,
}

impl Supply {
    /// What a class without backlog has: whatever it needs.
    pub(super) const AMPLE: Self = Self { rate: f64::INFINITY, slack: 0.0 };

    pub(super) fn of_link(rate: f64) -> Self {
        Self { rate, slack: tolerance::RATE * rate }
    }
}

/// How a step of time ended.
#[derive(Clone, Copy)]
pub(super) enum Step {
    Reached,
    Emptied(u32),
}

#[derive(Clone)]
pub(super) struct Node {
    class: Option<usize>,
    pub(super) members: Vec<Member>,
    /// The last input instant plus the time since, so that rounding never moves a departure.
    pub(super) now: Wide,
    shared: Shared,
    pub(super) history: History,
    supply: Supply,
    /// The fair share f, which is the slope of V.
    share: f64,
    backlogged: u32,
    backlogged_weight: Wide,
    /// One over that weight.
    per_weight: f64,
    lines: Lines,
    /// The empty members with arrivals, by −a/φ, and the sum of their rates.
    passing: Heap,
    passing_rate: Wide,
    /// The members that are classes and have become backlogged, until the tree takes note.
    pub(super) woken: Vec<u32>,
    /// Only if some flow's departures are handed on.
    pub(super) outlet: Option<Box<Outlet>>,
}

impl Node {
    pub(super) fn new(class: Option<usize>, members: Vec<Member>, measures: bool) -> Self {
        let (history, segments) = (History::new(), Pool::new());
        let (virtual_time, moment) = (Wide::ZERO, Wide::ZERO);
        Self {
            class,
            now: Wide::ZERO,
            shared: Shared { time: 0.0, virtual_time, moment, noise: 0.0, slope: 0.0, segments, measures },
            history,
            supply: if class.is_some() { Supply::AMPLE } else { Supply::of_link(0.0) },
            share: 0.0,
            backlogged: 0,
            backlogged_weight: Wide::ZERO,
            per_weight: 0.0,
            lines: Lines::new(members.len()),
            passing: Heap::new(members.len()),
            passing_rate: Wide::ZERO,
            woken: Vec::new(),
            outlet: None,
            members,
        }
    }

    /// Sets the clock of a scheduler that has stepped to `time` already, or is idle.
    #[inline]
    pub(super) fn set_time(&mut self, time: f64) {
        (self.now, self.shared.time) = (time.into(), time);
    }

    pub(super) fn virtual_time(&self) -> Wide {
        self.shared.virtual_time
    }

    pub(super) fn is_backlogged(&self, member: u32) -> bool {
        self.members[member as usize].state != State::Empty
    }

    /// What this scheduler gives to a member that is a class.
    pub(super) fn supply_of(&self, member: u32) -> Supply {
        if !self.is_backlogged(member) {
            return Supply::AMPLE;
        }
        let weight = self.members[member as usize].weight;
        Supply { rate: weight * self.share, slack: weight * self.per_weight * self.supply.slack }
    }

    /// What it leaves of its supply for a lower priority.
    pub(super) fn leftover(&self) -> Supply {
        let spare = Wide::from(self.supply.rate).minus(self.passing_rate);
        Supply { rate: if self.backlogged == 0 && spare > self.supply.slack { spare } else { 0.0 }, ..self.supply }
    }

    /// The bits by which rounding may have moved the service of its backlogged members.
    pub(super) fn noise_bits(&self) -> f64 {
        self.shared.noise * self.backlogged_weight.value()
    }

    /// Rounding elsewhere may have moved its supply by so many `bits`.
    pub(super) fn blur(&mut self, bits: f64) {
        self.shared.noise += bits * self.per_weight;
    }

    /// Starts to load a member, if there is one with this number.
    #[inline]
    pub(super) fn prefetch_member(&self, index: u32) {
        if (index as usize) < self.members.len() {
            prefetch(&self.members, index as usize);
            self.passing.prefetch_position(index);
            self.lines.prefetch_place(index);
        }
    }

    /// Once the member itself has been loaded, starts to load what it points to.
    #[inline]
    pub(super) fn prefetch_queue(&self, index: u32) {
        match self.members.get(index as usize) {
            Some(member) if member.state != State::Empty => {
                member.prefetch(&self.shared, &self.history);
                self.lines.prefetch_line(index);
            }
            Some(member) if member.rate > 0.0 => self.passing.prefetch_entry(index),
            _ => {}
        }
    }

    /// A member gets a jump and a new arrival rate. [`Self::settle`] must follow before time moves.
    #[inline(always)]
    pub(super) fn arrive(&mut self, index: u32, jump: f64, rate: f64, observer: &mut impl Observer) {
        let member = &mut self.members[index as usize];
        if member.state == State::Saturated {
            return;
        }
        if let Some(outlet) = &mut self.outlet {
            outlet.arrive(index, Breakpoint { time: self.shared.time, jump, rate });
        }
        member.catch_up(Occasion::Breakpoint, &mut self.shared, &mut self.history, observer);
        if member.state == State::Empty {
            self.stop_passing(index);
            let member = &mut self.members[index as usize];
            member.set_rate(rate);
            // A rate above the fair share still gets its turn in `settle`, where the share is known.
            if jump == 0.0 {
                return self.start_passing(index);
            }
            self.begin_period(index, observer);
        } else {
            member.set_rate(rate);
        }
        let member = &mut self.members[index as usize];
        if jump > 0.0 && member.flow != CLASS {
            observer.queued(member.flow as usize, &Queued { time: self.shared.time, size: jump, start: member.tag() });
        }
        if jump == f64::INFINITY {
            member.saturate(&self.shared);
            return self.lines.remove(index, self.shared.time);
        }
        if jump > 0.0 {
            member.enqueue(jump, &mut self.shared);
        }
        self.lines.set(member.line(index), self.share);
    }

    /// Shares `bits` max-min fairly in no time: V rises and no line does. Tells how many are left.
    pub(super) fn serve_jump(&mut self, bits: f64, observer: &mut impl Observer) -> f64 {
        self.outlet.iter_mut().for_each(|outlet| outlet.begin_jump(self.shared.virtual_time));
        let left = self.raise_at_once(bits, observer);
        self.outlet.iter_mut().for_each(|outlet| outlet.end_jump(&self.members, self.shared.virtual_time));
        left
    }

    /// Empties queues that hold only what rounding has left. That is not handed on as a jump.
    pub(super) fn write_off(&mut self, observer: &mut impl Observer) {
        self.raise_at_once(f64::INFINITY, observer);
    }

    /// Lets the outlet tell the departure rates from now on.
    #[inline(always)]
    pub(super) fn tell(&mut self) {
        if let Some(outlet) = &mut self.outlet {
            outlet.tell(self.shared.time, self.share, |index| {
                let member = &self.members[index as usize];
                let is_empty = member.state == State::Empty;
                Leaving {
                    flow: member.flow,
                    is_empty,
                    rate: if is_empty { member.rate } else { member.weight * self.share },
                }
            });
        }
    }

    /// The bits that a member has queued at `time`, which is now, when V is `virtual_time`.
    pub(super) fn backlog(&self, member: u32, time: f64, virtual_time: Wide) -> f64 {
        let member = &self.members[member as usize];
        let line = member.line(0);
        match member.state {
            State::Empty => 0.0,
            State::Saturated => f64::INFINITY,
            State::Backlogged => {
                member.weight * (line.value.minus(virtual_time) + line.slope * (time - line.time)).max(0.0)
            }
        }
    }

    /// A time before which no member empties, if the supply stays as it is.
    pub(super) fn next_change(&self) -> f64 {
        if self.backlogged == 0 {
            return f64::INFINITY;
        }
        let (time, (racing, lead_ends)) = (self.shared.time, self.lines.lowest_racing());
        let flat = self.lines.lowest_flat().map(|(height, _)| (height.minus(self.shared.virtual_time), self.share));
        let racing = racing.map(|line| {
            (line.value.minus(self.shared.virtual_time) + line.slope * (time - line.time), self.share - line.slope)
        });
        let meetings = flat.into_iter().chain(racing).filter(|&(_, closing)| closing > 0.0);
        meetings.map(|(gap, closing)| time + gap / closing).fold(lead_ends, f64::min)
    }

    fn raise_at_once(&mut self, bits: f64, observer: &mut impl Observer) -> f64 {
        let time = self.shared.time;
        self.lines.release(f64::INFINITY, time, |member| self.members[member as usize].line(member));
        self.lines.racing().advance(time);
        if bits.is_finite() && self.backlogged > 0 {
            self.shared.noise += tolerance::RATE * bits * self.per_weight;
        }
        let (mut left, mut begun) = (Wide::from(bits.min(f64::MAX)), false);
        while self.backlogged > 0 {
            let virtual_time = self.shared.virtual_time;
            let flat = self.lines.lowest_flat().map(|(tag, member)| (tag.minus(virtual_time), member));
            let racing = self.lines.racing().lowest();
            let racing =
                racing.map(|line| (line.value.minus(virtual_time) + line.slope * (time - line.time), line.owner));
            let lowest = flat.into_iter().chain(racing).min_by(|a, b| a.0.total_cmp(&b.0));
            let available = left.value().max(0.0) * self.per_weight;
            let noise = self.shared.noise + tolerance::RATE * available;
            let leaver =
                lowest.filter(|&(gap, member)| gap - available <= self.members[member as usize].residue(noise, time));
            let gain = leaver.map_or(available, |(gap, _)| gap.clamp(0.0, available));
            left += -gain * self.backlogged_weight.value();
            self.shared.noise += tolerance::RATE * gain;
            self.raise(gain, 0.0, time, observer);
            if std::mem::replace(&mut begun, true) {
                self.history.raise_last(self.shared.virtual_time);
            } else {
                self.history
                    .extend(Corner { by_jump: true, ..Corner::new(time, self.shared.virtual_time) }, f64::INFINITY);
            }
            let Some((_, member)) = leaver else { return 0.0 };
            self.end_period(member, observer);
        }
        left.value()
    }

    /// Finds the fair share after the changes of an instant, or after a member has emptied.
    #[inline(always)]
    pub(super) fn settle(&mut self, supply: Supply, observer: &mut impl Observer) {
        self.supply = supply;
        // By Lemma 1 a member is above its share exactly if the rate does not suffice to give all
        // backlogged members as much per weight. This form needs no division, and allows no backlog.
        while let Some((negative_slope, index)) = self.passing.least() {
            let spare = Wide::from(supply.rate).minus(self.passing_rate);
            if -negative_slope * self.backlogged_weight.value() <= spare + supply.slack {
                break;
            }
            self.stop_passing(index);
            self.members[index as usize].catch_up(Occasion::Breakpoint, &mut self.shared, &mut self.history, observer);
            self.begin_period(index, observer);
            self.lines.set(self.members[index as usize].line(index), 0.0);
        }
        self.reshare();
        self.tell();
    }

    /// Takes a supply that has not fallen, so that no member becomes backlogged.
    #[inline]
    pub(super) fn resupply(&mut self, supply: Supply) {
        self.supply = supply;
        self.reshare();
    }

    #[inline(always)]
    fn reshare(&mut self) {
        if self.backlogged > 0 {
            let spare = Wide::from(self.supply.rate).minus(self.passing_rate);
            self.share = if spare > 0.0 { spare * self.per_weight } else { 0.0 };
            self.lines.release(self.share, self.shared.time, |member| self.members[member as usize].line(member));
        }
    }

    /// Moves on to `until`, or to the first time before it at which a member empties.
    #[inline(always)]
    pub(super) fn step(&mut self, until: Wide, observer: &mut impl Observer) -> Step {
        if self.backlogged == 0 {
            self.tell();
            (self.now, self.shared.time) = (until, until.value());
            return Step::Reached;
        }
        let left = until.minus(self.now).max(0.0);
        let (span, step) = self.first_to_empty(left, until.value());
        if span > 0.0 {
            let start = self.shared.time;
            // Members that empty in one instant change the others' rates once, and not once each.
            if self.outlet.is_some() && span > tolerance::INSTANT / 2.0 * start {
                self.tell();
            }
            self.shared.noise += self.noise_of(span);
            self.shared.slope = self.share;
            self.now = if span < left { self.now.plus(span) } else { until };
            self.shared.time = self.now.value();
            self.raise(self.share * span, span, 0.5 * (start + self.shared.time), observer);
            self.history.extend(Corner::new(self.shared.time, self.shared.virtual_time), self.share);
        }
        if let Step::Emptied(member) = step {
            self.end_period(member, observer);
            self.reshare();
        }
        step
    }

    /// What a step adds to the noise: its start may be off by rounding, and so may its slope.
    #[inline]
    fn noise_of(&self, span: f64) -> f64 {
        tolerance::ROUNDING * self.shared.time * (self.share - self.shared.slope).abs()
            + self.supply.slack * self.per_weight * span
    }

    /// The length of the next step, at most `left`. A member that is draining, and would keep only
    /// a residue by the `end`, empties there: otherwise an outage would turn the residue into delay.
    #[inline(always)]
    fn first_to_empty(&mut self, left: f64, end: f64) -> (f64, Step) {
        let noise = self.shared.noise + self.noise_of(left) + tolerance::INSTANT * end * self.share;
        let (members, share, virtual_time, now) = (&self.members, self.share, self.shared.virtual_time, self.now);
        let empties = |member: u32, gap: f64, closing: f64| {
            closing > 0.0 && gap - closing * left <= members[member as usize].residue(noise, end)
        };
        let mut first = (left, Step::Reached);
        if let Some((tag, member)) = self.lines.lowest_flat() {
            let gap = tag.minus(virtual_time);
            if empties(member, gap, share) {
                first = ((gap / share).max(0.0).min(left), Step::Emptied(member));
            }
        }
        let racing = self.lines.racing();
        while let Some(line) = racing.lowest() {
            let gap = line.value.minus(virtual_time) + line.slope * now.minus(line.time.into());
            let lead_ends = Wide::from(racing.expiry()).minus(now);
            if empties(line.owner, gap, share - line.slope) {
                let span = (gap / (share - line.slope)).max(0.0).min(left);
                if span <= first.0 && span <= lead_ends.max(0.0) {
                    return (span, Step::Emptied(line.owner));
                }
            }
            if lead_ends > first.0 {
                break;
            }
            racing.advance(racing.expiry());
        }
        first
    }

    #[inline(always)]
    fn raise(&mut self, gain: f64, span: f64, mean_time: f64, observer: &mut impl Observer) {
        observer.progress(&self.progress(self.shared.time, span, gain));
        self.shared.virtual_time += gain;
        self.shared.moment += mean_time * gain;
    }

    #[inline(always)]
    fn progress(&self, time: f64, span: f64, gain: f64) -> Progress {
        let (Shared { virtual_time, noise, .. }, work) = (&self.shared, gain * self.backlogged_weight.value());
        Progress { class: self.class, time, span, gain, work, virtual_time: *virtual_time, noise: *noise }
    }

    #[inline(always)]
    fn begin_period(&mut self, index: u32, observer: &mut impl Observer) {
        if self.backlogged == 0 {
            (self.shared.noise, self.shared.slope) = (0.0, 0.0);
            self.history.restart(Corner::new(self.shared.time, self.shared.virtual_time));
        }
        let member = &mut self.members[index as usize];
        member.begin_period(&self.shared, self.history.last());
        self.backlogged += 1;
        if let Some(outlet) = &mut self.outlet {
            outlet.begin_period(index);
        }
        self.backlogged_weight += member.weight;
        self.per_weight = 1.0 / self.backlogged_weight.value();
        if member.flow == CLASS {
            self.woken.push(index);
        } else {
            observer.backlogged(member.flow as usize, true);
        }
    }

    #[inline(always)]
    fn end_period(&mut self, index: u32, observer: &mut impl Observer) {
        self.lines.remove(index, self.shared.time);
        if self.members.len() > CACHED_FLOWS {
            self.lines.lowest_flat().iter().for_each(|&(_, next)| self.prefetch_queue(next));
            self.lines.next_flat().for_each(|next| self.prefetch_member(next));
        }
        let member = &mut self.members[index as usize];
        member.catch_up(Occasion::Emptied, &mut self.shared, &mut self.history, observer);
        if member.flow != CLASS {
            observer.backlogged(member.flow as usize, false);
        }
        self.backlogged -= 1;
        if let Some(outlet) = &mut self.outlet {
            outlet.end_period(index, member.weight, self.shared.virtual_time);
        }
        if self.backlogged == 0 {
            self.backlogged_weight = Wide::ZERO;
            observer.idle(self.class);
        } else {
            self.backlogged_weight += -member.weight;
            self.per_weight = 1.0 / self.backlogged_weight.value();
            // Those who stay get whatever rounding has made the leaver's bits more or fewer.
            self.shared.noise += tolerance::RATE * member.period_bits() * self.per_weight;
        }
        self.start_passing(index);
    }

    #[inline(always)]
    fn start_passing(&mut self, index: u32) {
        let member = &self.members[index as usize];
        if member.rate > 0.0 {
            self.passing.insert(index, -member.slope);
            self.passing_rate += member.rate;
        }
    }

    #[inline(always)]
    fn stop_passing(&mut self, index: u32) {
        let rate = self.members[index as usize].rate;
        if rate > 0.0 {
            self.passing.remove(index);
            self.passing_rate = if self.passing.is_empty() { Wide::ZERO } else { self.passing_rate.plus(-rate) };
        }
    }

    /// Whether it is time to flush. The scan over the members comes once in four times as many corners,
    /// or once enough searches have paid for it: a fresh history has fewer slopes, and so needs fewer.
    #[inline]
    pub(super) fn has_long_history(&self) -> bool {
        let (history, members) = (&self.history, self.members.len());
        history.corners().len() > 256 + 4 * members || history.searches > 1024 + members / 8
    }

    /// Lets the backlogged members catch up, or `all` of them, and restarts the history.
    #[inline(never)]
    pub(super) fn flush(&mut self, all: bool, observer: &mut impl Observer) {
        let prefetches = self.members.len() > CACHED_FLOWS;
        for index in 0..self.members.len() {
            if let Some(ahead) = self.members.get(index + 16).filter(|ahead| prefetches && ahead.state != State::Empty)
            {
                ahead.prefetch(&self.shared, &self.history);
            }
            let member = &mut self.members[index];
            if all || member.state != State::Empty {
                member.catch_up(Occasion::Flush, &mut self.shared, &mut self.history, observer);
                member.rewind();
            }
        }
        self.history.restart(Corner::new(self.shared.time, self.shared.virtual_time));
    }
}
