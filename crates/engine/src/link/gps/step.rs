//! How a GPS scheduler's virtual time rises: through time, or by a jump of the capacity.

use super::node::Node;
use super::state::NodeState;
use crate::link::gps::node::CatchingUp;
use crate::link::supply::Supply;
use crate::path::corner::Corner;
use crate::path::events::VirtualTimeStep;
use crate::path::observer::Observer;
use crate::util::tolerance;
use crate::util::wide::Wide;

/// How a step of time ended.
#[derive(Clone, Copy)]
pub(crate) enum StepEnd {
    Reached,
    Emptied(u32),
}

impl Node {
    /// Moves on to `until`, or to the first time before it at which a member empties.
    #[inline(always)]
    pub(crate) fn step(&mut self, until: Wide, observer: &mut impl Observer) -> StepEnd {
        if self.backlogged == 0 {
            self.emit();
            self.now = until;
            self.shared.time = until.value();
            return StepEnd::Reached;
        }

        // 1. V keeps its slope until it meets the line of a backlogged member.
        let left = until.minus(self.now).max(0.0);
        let (span, step) = self.first_to_empty(left, until.value());

        // 2. V rises that far. No member is touched: each reads this corner from the history when
        //    it next catches up.
        if span > 0.0 {
            let start = self.shared.time;
            // Members that empty in one instant change the others' rates once, and not once each.
            if self.outlet.is_some() && span > tolerance::INSTANT / 2.0 * start {
                self.emit();
            }
            let end = if span < left {
                self.now.plus(span)
            } else {
                until
            };
            self.rise(span, end, observer);
        }

        // 3. The member that it has met passes from here on. It needs no more than it got, so the
        //    share can only rise.
        if let StepEnd::Emptied(member) = step {
            self.end_period(member, observer);
            self.reshare();
        }
        step
    }

    /// V keeps its slope for a `span` of time, which has this `end`.
    #[inline(always)]
    pub(super) fn rise(&mut self, span: f64, end: Wide, observer: &mut impl Observer) {
        let start = self.shared.time;
        self.shared.roundoff += self.roundoff_of(span);
        self.shared.slope = self.share;
        self.now = end;
        self.shared.time = end.value();
        let mean_time = 0.5 * (start + self.shared.time);
        self.raise(self.share * span, span, mean_time, observer);
        let corner = Corner::new(self.shared.time, self.shared.virtual_time);
        self.history.extend(corner, self.share);
    }

    /// What a step adds to the roundoff: its start may be off by rounding, and so may its slope.
    #[inline]
    pub(super) fn roundoff_of(&self, span: f64) -> f64 {
        tolerance::ROUNDING * self.shared.time * (self.share - self.shared.slope).abs()
            + self.supply.slack * self.per_weight * span
    }

    /// The length of the next step, at most `left`. A member that is draining, and would keep only
    /// a residue by the `end`, empties there: otherwise an outage would turn the residue into
    /// delay.
    #[inline(always)]
    fn first_to_empty(&mut self, left: f64, end: f64) -> (f64, StepEnd) {
        let roundoff =
            self.shared.roundoff + self.roundoff_of(left) + tolerance::INSTANT * end * self.share;
        let members = &self.members;
        let share = self.share;
        let virtual_time = self.shared.virtual_time;
        let now = self.now;
        let empties = |member: u32, gap: f64, closing: f64| {
            closing > 0.0 && gap - closing * left <= members[member as usize].residue(roundoff, end)
        };

        // 1. Horizontal lines never cross, so only the lowest can be met first.
        let mut first = (left, StepEnd::Reached);
        if let Some((tag, member)) = self.lines.lowest_flat() {
            let gap = tag.minus(virtual_time);
            if empties(member, gap, share) {
                first = ((gap / share).max(0.0).min(left), StepEnd::Emptied(member));
            }
        }

        // 2. Rising lines overtake each other. The lowest counts only for as long as it stays the
        //    lowest.
        let racing = self.lines.racing();
        while let Some(line) = racing.lowest() {
            let gap = line.value.minus(virtual_time) + line.slope * now.minus(line.time.into());
            let lead_ends = Wide::from(racing.expiry()).minus(now);
            if empties(line.owner, gap, share - line.slope) {
                let span = (gap / (share - line.slope)).max(0.0).min(left);
                if span <= first.0 && span <= lead_ends.max(0.0) {
                    return (span, StepEnd::Emptied(line.owner));
                }
            }
            if lead_ends > first.0 {
                break;
            }
            racing.advance(racing.expiry());
        }
        first
    }

    /// Shares `bits` max-min fairly in no time: V rises and no line does. Tells how many are left.
    pub(crate) fn serve_jump(&mut self, bits: f64, observer: &mut impl Observer) -> f64 {
        if let Some(outlet) = &mut self.outlet {
            outlet.begin_jump(self.shared.virtual_time);
        }
        let left = self.raise_at_once(bits, observer);
        if let Some(outlet) = &mut self.outlet {
            outlet.end_jump(
                |member| self.members[member as usize].weight,
                self.shared.virtual_time,
            );
        }
        left
    }

    /// Empties queues that hold only what rounding has left. That is not handed on as a jump.
    pub(crate) fn write_off(&mut self, observer: &mut impl Observer) {
        self.raise_at_once(f64::INFINITY, observer);
    }

    fn raise_at_once(&mut self, bits: f64, observer: &mut impl Observer) -> f64 {
        let time = self.shared.time;
        self.lines.release(f64::INFINITY, time, |member| {
            self.members[member as usize].line(member)
        });
        self.lines.racing().advance(time);
        if bits.is_finite() && self.backlogged > 0 {
            self.shared.roundoff += tolerance::RATE * bits * self.per_weight;
        }

        let mut left = Wide::from(bits.min(f64::MAX));
        let mut begun = false;
        while self.backlogged > 0 {
            // 1. In no time no line moves, so V meets the lowest first.
            let virtual_time = self.shared.virtual_time;
            let flat = self
                .lines
                .lowest_flat()
                .map(|(tag, member)| (tag.minus(virtual_time), member));
            let racing = self.lines.racing().lowest();
            let racing = racing.map(|line| {
                (
                    line.value.minus(virtual_time) + line.slope * (time - line.time),
                    line.owner,
                )
            });
            let lowest = flat
                .into_iter()
                .chain(racing)
                .min_by(|a, b| a.0.total_cmp(&b.0));

            // 2. V rises to that line, or as far as the bits reach.
            let available = left.value().max(0.0) * self.per_weight;
            let roundoff = self.shared.roundoff + tolerance::RATE * available;
            let leaver = lowest.filter(|&(gap, member)| {
                gap - available <= self.members[member as usize].residue(roundoff, time)
            });
            let gain = leaver.map_or(available, |(gap, _)| gap.clamp(0.0, available));
            left += -gain * self.backlogged_weight.value();
            self.shared.roundoff += tolerance::RATE * gain;
            self.raise(gain, 0.0, time, observer);
            if std::mem::replace(&mut begun, true) {
                self.history.raise_last(self.shared.virtual_time);
            } else {
                self.history.extend(
                    Corner {
                        by_jump: true,
                        ..Corner::new(time, self.shared.virtual_time)
                    },
                    f64::INFINITY,
                );
            }

            // 3. That member is empty, and the others share the rest.
            let Some((_, member)) = leaver else {
                return 0.0;
            };
            self.end_period(member, observer);
        }
        left.value()
    }

    #[inline(always)]
    fn raise(&mut self, gain: f64, span: f64, mean_time: f64, observer: &mut impl Observer) {
        observer.progress(&self.progress(self.shared.time, span, gain));
        self.shared.virtual_time += gain;
        self.shared.moment += mean_time * gain;
    }

    #[inline]
    pub(super) fn progress(&self, time: f64, span: f64, gain: f64) -> VirtualTimeStep {
        let NodeState {
            virtual_time,
            roundoff,
            ..
        } = &self.shared;
        let work = gain * self.backlogged_weight.value();
        VirtualTimeStep {
            class: self.class,
            time,
            span,
            gain,
            work,
            virtual_time: *virtual_time,
            roundoff: *roundoff,
        }
    }

    /// A time before which no member empties, if the supply stays as it is.
    pub(crate) fn next_change(&self) -> f64 {
        if self.backlogged == 0 {
            return f64::INFINITY;
        }
        let time = self.shared.time;
        let (racing, lead_ends) = self.lines.lowest_racing();
        let flat = self
            .lines
            .lowest_flat()
            .map(|(height, _)| (height.minus(self.shared.virtual_time), self.share));
        let racing = racing.map(|line| {
            (
                line.value.minus(self.shared.virtual_time) + line.slope * (time - line.time),
                self.share - line.slope,
            )
        });
        let meetings = flat
            .into_iter()
            .chain(racing)
            .filter(|&(_, closing)| closing > 0.0);
        meetings
            .map(|(gap, closing)| time + gap / closing)
            .fold(lead_ends, f64::min)
    }

    /// Ends an instant of a flat link: the capacity's `jump` is shared, and its `rate` holds from
    /// here.
    #[inline(always)]
    pub(crate) fn end_instant(&mut self, jump: f64, rate: f64, observer: &mut impl Observer) {
        if jump > 0.0 {
            self.serve_jump(jump, observer);
        }
        if self.has_only_packets {
            self.supply = Supply::of_link(rate);
            self.share_among_packets();
        } else {
            self.settle(Supply::of_link(rate), observer);
        }
    }

    /// Moves a flat link on to the instant `time`.
    #[inline(always)]
    pub(crate) fn advance(&mut self, time: f64, observer: &mut impl Observer) {
        if self.has_only_packets {
            self.serve_packets(time, observer);
        } else {
            while let StepEnd::Emptied(_) = self.step(time.into(), observer) {}
        }
        if self.has_long_history() {
            self.flush(CatchingUp::Backlogged, observer);
        }
    }
}
