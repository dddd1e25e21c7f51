//! The worst interval of a path against a curve, exactly and in one pass.
//!
//! A concave or convex curve is the extreme of its lines, so it is enough to check each line. For
//! one line, the worst interval that ends now is the backlog of a virtual queue: a running sum that
//! is clipped at 0.
//!
//! The sum also starts anew once it is no more than its interval's own tolerance. Otherwise a long
//! time on the line would gather a tolerance that hides a short breach after it.

use std::hint::select_unpredictable;

use super::roundoff::RoundoffLog;
use crate::curve::envelope::Envelope;
use crate::curve::service::ServiceCurve;
use crate::path::bends::WORTH_A_SEARCH;
use crate::path::breach::Breach;
use crate::path::columns::Outgoing;
use crate::path::stretch::Stretch;
use crate::util::tolerance;
use crate::util::wide::Wide;

/// A curve, ready for checking.
pub(super) struct CurveLines {
    /// (how far a path may run ahead or fall behind, the rate that it is measured against)
    lines: Vec<(f64, f64)>,
    /// 1 if the path must stay below the curve, and −1 if above.
    pub(super) sign: f64,
    pub(super) relative_tolerance: f64,
    /// How long a path may stand still.
    pub(super) latency: f64,
}

impl CurveLines {
    pub(super) fn at_most(envelope: &Envelope, relative_tolerance: f64) -> Self {
        Self {
            lines: envelope
                .pieces()
                .iter()
                .map(|p| (p.intercept, p.slope))
                .collect(),
            sign: 1.0,
            latency: f64::INFINITY,
            relative_tolerance,
        }
    }

    pub(super) fn at_least(curve: &ServiceCurve, horizon: f64, relative_tolerance: f64) -> Self {
        let relevant = curve
            .pieces()
            .iter()
            .filter(|piece| piece.slope > 0.0 && piece.start < horizon);
        Self {
            lines: relevant.map(|p| (-p.intercept, p.slope)).collect(),
            sign: -1.0,
            latency: curve.time_to_serve(0.0),
            relative_tolerance,
        }
    }

    pub(super) fn lines(&self) -> &[(f64, f64)] {
        &self.lines
    }

    /// How far rounding may take a path past a line, in an interval that has gathered this
    /// `tolerance` by its `end`.
    #[inline]
    fn forgiven(&self, (allowance, rate): (f64, f64), tolerance: f64, end: f64) -> f64 {
        tolerance + self.relative_tolerance * allowance + tolerance::INSTANT * end * rate
    }

    /// The same for a path that may be off by so many `seconds`, and so many `bits`.
    pub(super) fn widened(mut self, seconds: f64, bits: f64) -> Self {
        for (allowance, rate) in &mut self.lines {
            *allowance += *rate * seconds + bits;
        }
        self
    }
}

/// The running sum of one line over the interval from `since`.
#[derive(Clone, Copy, Default)]
pub(super) struct VirtualQueue {
    /// Wide, since it can be as large as a deep bucket while each step adds one packet.
    pub(super) sum: Wide,
    pub(super) since: f64,
    /// The part of the tolerance that grows with the interval.
    pub(super) tolerance: f64,
}

impl VirtualQueue {
    /// An empty one from `time` on, if it `starts_anew`.
    #[inline]
    pub(super) fn or_anew(self, starts_anew: bool, time: f64) -> Self {
        let keeps = f64::from(!starts_anew);
        Self {
            sum: self.sum.times_exactly(keeps),
            since: keeps * self.since + (1.0 - keeps) * time,
            tolerance: keeps * self.tolerance,
        }
    }
}

/// One path's progress along one curve.
#[derive(Clone, Copy, Default)]
pub(super) struct Track {
    first_queue: u32,
    pub(super) worst: Breach,
}

impl Track {
    pub(super) fn breach(&self) -> Option<Breach> {
        Some(self.worst).filter(|breach| breach.amount > 0.0)
    }

    /// `explained` tells whether rounding elsewhere accounts for so many bits in an interval.
    #[inline]
    pub(super) fn step(
        &mut self,
        curve: &CurveLines,
        (allowance, rate): (f64, f64),
        queue: &mut VirtualQueue,
        step: PathStep,
        explained: impl Fn(f64, f64, f64) -> bool,
    ) {
        // 1. The step takes the path so much further past the line, or brings it back.
        let due = rate * (step.to - step.from);
        let growth = curve.sign * (step.bits - due);
        let tolerance = queue.tolerance + curve.relative_tolerance * due + step.roundoff;

        // 2. An interval in which the path has gained nothing cannot begin a worse one, so the
        //    worst interval that ends later starts here. This branch is hard to predict, so it must
        //    not wait for the wide sum.
        if growth <= tolerance - queue.sum.value() {
            *queue = VirtualQueue {
                since: step.to,
                ..VirtualQueue::default()
            };
            return;
        }

        // 3. Otherwise the worst interval that ends now is the last one, made longer.
        queue.sum = queue.sum.plus(growth);
        queue.tolerance = tolerance;
        let total = queue.sum.value();

        // 4. It is a breach if the sum passes the burst or the latency of the line, by more than
        //    rounding explains.
        if total - allowance > self.worst.amount {
            let forgiven = curve.forgiven((allowance, rate), tolerance, step.to);
            let breach = Breach {
                amount: total - allowance,
                start: queue.since,
                end: step.to,
            };
            if breach.amount > forgiven {
                self.note(breach, breach.amount - forgiven, explained);
            }
        }
    }

    /// As [`Self::step`], with no branch but for a breach. That is the quicker where the sum is as
    /// likely to start anew as not, as from one packet to the next.
    #[inline]
    fn step_evenly(
        &mut self,
        curve: &CurveLines,
        (allowance, rate): (f64, f64),
        queue: &mut VirtualQueue,
        step: PathStep,
        explained: impl Fn(f64, f64, f64) -> bool,
    ) {
        let due = rate * (step.to - step.from);
        let sum = queue.sum.plus(curve.sign * (step.bits - due));
        let tolerance = queue.tolerance + curve.relative_tolerance * due + step.roundoff;
        let amount = sum.value() - allowance;
        let forgiven = curve.forgiven((allowance, rate), tolerance, step.to);
        if (amount > forgiven) & (amount > self.worst.amount) {
            let breach = Breach {
                amount,
                start: queue.since,
                end: step.to,
            };
            self.note(breach, amount - forgiven, explained);
        }
        *queue = VirtualQueue {
            sum,
            tolerance,
            ..*queue
        }
        .or_anew(sum.value() <= tolerance, step.to);
    }

    #[cold]
    fn note(&mut self, breach: Breach, excess: f64, explained: impl Fn(f64, f64, f64) -> bool) {
        if !explained(excess, breach.start, breach.end) {
            self.worst = breach;
        }
    }
}

/// Whether a flow was empty between the `last_end` of its transmissions and its next `packet`.
#[inline]
pub(super) fn begins_period(last_end: f64, packet: &Outgoing) -> bool {
    packet.arrival >= last_end * (1.0 - 2.0 * tolerance::INSTANT)
}

/// A linear part of a path; a jump if it takes no time.
#[derive(Clone, Copy)]
pub(super) struct PathStep {
    pub(super) from: f64,
    pub(super) to: f64,
    pub(super) bits: f64,
    /// The bits that the rounding of this very step may have moved.
    pub(super) roundoff: f64,
}

impl PathStep {
    #[inline]
    fn of(stretch: &Stretch, from: usize, to: usize) -> Self {
        Self {
            from: stretch.corners[from].time,
            to: stretch.corners[to].time,
            bits: stretch.served(from, to),
            roundoff: 0.0,
        }
    }
}

/// Follows one line along a long stretch, in which the sum may both rise and fall.
///
/// Over a range of corners the sum moves as along the chord, give or take the range's bend. If even
/// so it sets no new record, then:
///
/// 1. if it cannot reach 0 either, the range is one step;
/// 2. if it must reach 0 in the second half, the first half does not matter.
///
/// Otherwise both halves are followed. So only a flow that is at its curve pays for each corner.
struct StretchSearch<'a> {
    curve: &'a CurveLines,
    line: (f64, f64),
    stretch: &'a Stretch<'a>,
    rounding: &'a Rounding,
}

impl StretchSearch<'_> {
    fn follow(&self, track: &mut Track, queue: &mut VirtualQueue, from: usize, to: usize) {
        let Self {
            curve,
            line: (allowance, rate),
            stretch,
            rounding,
        } = *self;
        let growth =
            |from, to| curve.sign * (stretch.served(from, to) - rate * stretch.span(from, to));
        let (middle, bend) = stretch.bends.split(from, to);
        let sum = queue.sum.value();
        let whole = growth(from, to);
        let stray = rate * bend;
        let peak = sum.max(stray) + whole.max(0.0) + stray;
        let is_harmless = peak - allowance <= track.worst.amount;
        let tolerance = queue.tolerance + curve.relative_tolerance * rate * stretch.span(from, to);
        if to == from + 1 || (is_harmless && sum + whole.min(0.0) - stray > tolerance) {
            let explained = |excess, start, end| rounding.explains(excess, start, end);
            return track.step(
                curve,
                self.line,
                queue,
                PathStep::of(stretch, from, to),
                explained,
            );
        }
        if is_harmless && peak + growth(middle, to) <= 0.0 {
            *queue = VirtualQueue {
                since: stretch.corners[middle].time,
                ..VirtualQueue::default()
            };
        } else {
            self.follow(track, queue, from, middle);
        }
        self.follow(track, queue, middle, to);
    }
}

/// The queues of many tracks, in one allocation.
#[derive(Clone, Default)]
pub(super) struct VirtualQueues(Vec<VirtualQueue>);

/// What rounding may have done to departures.
#[derive(Clone, Default)]
pub(super) struct Rounding {
    /// Of the link and of all arrivals that the theorem makes assumptions about.
    pub(super) inputs: RoundoffLog,
    /// The link's long-run rate, which turns the clock's resolution into bits.
    pub(super) link_rate: f64,
    /// The same for arrivals, which come at the rates of the links before.
    pub(super) fastest_rate: f64,
}

impl Rounding {
    /// Whether it can account for an `excess` of bits in the interval from `start` to `end`.
    pub(super) fn explains(&self, excess: f64, start: f64, end: f64) -> bool {
        self.inputs.explains(
            excess - tolerance::INSTANT * end * self.link_rate,
            start,
            end,
        )
    }

    /// The same for an excess of the arrivals from an earlier link.
    pub(super) fn explains_arrivals(&self, excess: f64, start: f64, end: f64) -> bool {
        let tick = tolerance::INSTANT * end * self.fastest_rate;
        self.inputs.explains(excess - tick, start, end)
    }
}

impl VirtualQueues {
    pub(super) fn track(&mut self, curve: Option<&CurveLines>) -> Track {
        let first_queue = self.0.len();
        self.0.resize(
            first_queue + curve.map_or(0, |curve| curve.lines.len()),
            VirtualQueue::default(),
        );
        Track {
            first_queue: first_queue as u32,
            ..Track::default()
        }
    }

    /// The queues of a `track`, one for each line of its curve, and then those of later tracks.
    #[inline]
    pub(super) fn of(&mut self, track: &Track) -> &mut [VirtualQueue] {
        &mut self.0[track.first_queue as usize..]
    }

    /// Follows a flow from the `last_end` of its transmissions through its next `packet`.
    pub(super) fn follow_transmission(
        &mut self,
        curve: &CurveLines,
        track: &mut Track,
        last_end: f64,
        packet: &Outgoing,
        rounding: &Rounding,
    ) {
        // 1. The flow waits, and is then sent. A promise holds only while it is backlogged, so a
        //    new backlogged period starts the sums anew.
        let is_new_period = (curve.sign < 0.0) & begins_period(last_end, packet);
        let from = select_unpredictable(is_new_period, packet.arrival, last_end);
        let start = if packet.start > from {
            packet.start
        } else {
            from
        };
        let end = if packet.end > start {
            packet.end
        } else {
            start
        };

        // 2. Each line's virtual queue takes the wait, and then the transmission.
        let explained = |excess, start, end| rounding.explains(excess, start, end);
        let step = |from, to, bits| PathStep {
            from,
            to,
            bits,
            roundoff: 0.0,
        };
        let queues = self.of(track);
        for (&line, stored) in curve.lines.iter().zip(queues) {
            let mut queue = stored.or_anew(is_new_period, from);
            track.step_evenly(curve, line, &mut queue, step(from, start, 0.0), explained);
            track.step_evenly(
                curve,
                line,
                &mut queue,
                step(start, end, packet.size),
                explained,
            );
            *stored = queue;
        }
    }

    /// Follows a backlogged path that stands still `from` one time `to` another, and then has a
    /// jump of so many `bits`. Unless it `goes_on`, a new backlogged period begins with that.
    #[inline]
    pub(super) fn follow_packet(
        &mut self,
        curve: &CurveLines,
        track: &mut Track,
        [from, to]: [f64; 2],
        bits: f64,
        goes_on: bool,
    ) {
        let queues = self.of(track);
        for (&line, queue) in curve.lines.iter().zip(queues) {
            if !goes_on || queue.sum == Wide::ZERO {
                *queue = VirtualQueue {
                    since: from,
                    ..VirtualQueue::default()
                };
            }
            for (from, bits) in [(from, 0.0), (to, bits)] {
                let step = PathStep {
                    from,
                    to,
                    bits,
                    roundoff: 0.0,
                };
                track.step(curve, line, queue, step, |_, _, _| false);
            }
        }
    }

    /// Follows a flow's departures: through `every_corner`, or only through those that can matter.
    #[inline(always)]
    pub(super) fn follow(
        &mut self,
        curve: &CurveLines,
        track: &mut Track,
        stretch: &Stretch,
        rounding: &Rounding,
        every_corner: bool,
    ) {
        let promise = curve.sign < 0.0;
        if promise && !stretch.backlogged {
            return;
        }
        if stretch.last() != 1 {
            return self.follow_corners(curve, track, stretch, rounding, every_corner);
        }
        // Most stretches are one step, and all of a packet link's.
        let step = PathStep::of(stretch, 0, 1);
        for (&line, queue) in curve.lines.iter().zip(self.of(track)) {
            queue.since = if queue.sum == Wide::ZERO {
                step.from
            } else {
                queue.since
            };
            track.step(curve, line, queue, step, |excess, start, end| {
                rounding.explains(excess, start, end)
            });
            if promise && stretch.empties {
                *queue = VirtualQueue::default();
            }
        }
    }

    #[inline(never)]
    fn follow_corners(
        &mut self,
        curve: &CurveLines,
        track: &mut Track,
        stretch: &Stretch,
        rounding: &Rounding,
        every_corner: bool,
    ) {
        let promise = curve.sign < 0.0;
        let part = |from, to| PathStep::of(stretch, from, to);
        let explained = |excess, start, end| rounding.explains(excess, start, end);
        let whole = part(0, stretch.last());
        let (least, greatest) = stretch.service_rates;

        for (&line, queue) in curve.lines.iter().zip(self.of(track)) {
            let (allowance, rate) = line;
            let span = whole.to - whole.from;
            let sum = queue.sum.value();
            if sum == 0.0 {
                queue.since = whole.from;
            }

            // 1. The sum can turn within the stretch only if the service crosses the line's rate.
            let rise = if promise {
                (rate - least) * span
            } else {
                ((greatest - rate) * span).min(whole.bits)
            };
            let crosses = least < rate && rate < greatest && stretch.last() > 1;
            let by_corners = crosses || {
                // The sum moves one way, so its end is the worst. But an end that is barely past
                // the line may be excused by the whole stretch's tolerance, and an earlier one not.
                let amount = sum + curve.sign * (whole.bits - rate * span) - allowance;
                let tolerance = curve.relative_tolerance * rate * span;
                amount > track.worst.amount
                    && rise > tolerance
                    && explained(
                        amount - queue.tolerance - 2.0 * tolerance,
                        queue.since,
                        whole.to,
                    )
            };

            // 2. Then its corners are searched, or walked if they are few. Otherwise one step does.
            if crosses && !every_corner && stretch.last() >= WORTH_A_SEARCH {
                StretchSearch {
                    curve,
                    line,
                    stretch,
                    rounding,
                }
                .follow(track, queue, 0, stretch.last());
            } else if by_corners {
                for k in 0..stretch.last() {
                    track.step(curve, line, queue, part(k, k + 1), explained);
                }
            } else {
                track.step(curve, line, queue, whole, explained);
            }

            // 3. A promise ends with the backlogged period.
            if promise && stretch.empties {
                *queue = VirtualQueue::default();
            }
        }
    }
}
