//! The check of D ≥ A ⊗ S, for a claim from end to end or a curve that is not strict, exact at all times.
//!
//! A convex S is the convolution of its segments, so A ⊗ S is A sent through one stage for each.
//! A stage of slope r and length τ turns x into the least x(s) + r·(t − s) for s in [t − τ, t]. That
//! least is at an end of the window or at a corner of x within it, and so the lowest of three lines:
//!
//! 1. x itself;
//! 2. x as it was τ ago, plus r·τ;
//! 3. the line of slope r from the best corner in the window, which a monotone queue keeps.
//!
//! The last segment has no end. It goes first, and takes the jumps out of A for the others.
//!
//! While no bit has waited for longer than the latency of S, the claim holds for that reason alone. Arrivals are
//! then only noted, and go through the stages if they are still within reach when a bit does wait longer.

use std::collections::VecDeque;

use super::Breach;
use crate::{ServiceCurve, Stretch, tolerance};

/// The line through (`time`, `value`), from that time on.
#[derive(Clone, Copy, PartialEq)]
struct Line {
    time: f64,
    value: f64,
    slope: f64,
    /// The time s of the arrivals A(s) that it rests on, where it starts.
    origin: f64,
}

impl Line {
    fn at(&self, time: f64) -> f64 {
        self.value + self.slope * (time - self.time)
    }
}

#[derive(Clone)]
struct Stage {
    slope: f64,
    length: f64,
    /// The input's lines within the window, each already moved by the stage's length.
    delayed: VecDeque<Line>,
    /// The lines from the corners that may still become the best, the lowest first.
    corners: VecDeque<Line>,
    /// The input's last line.
    input: Option<Line>,
}

impl Stage {
    fn clear(&mut self) {
        self.delayed.clear();
        self.corners.clear();
        self.input = None;
    }

    /// Takes the input's `line` from `from` to `to`, and gives `pass` the output's in the same way.
    fn follow(&mut self, line: Line, mut from: f64, to: f64, pass: &mut impl FnMut(Line, f64, f64)) {
        if self.input != Some(line) {
            // The process is left-continuous, so the value before a jump is the corner's.
            let before = self.input.replace(line).unwrap_or(Line { value: 0.0, slope: 0.0, ..line });
            let corner =
                Line { time: from, value: before.at(from).min(line.at(from)), slope: self.slope, origin: line.origin };
            while self.corners.back().is_some_and(|last| last.at(from) >= corner.value) {
                self.corners.pop_back();
            }
            if self.length.is_finite() || self.corners.is_empty() {
                self.corners.push_back(corner);
            }
            if self.length.is_finite() {
                self.delayed.push_back(Line {
                    time: from + self.length,
                    value: line.at(from) + self.slope * self.length,
                    ..line
                });
            }
        }
        while from < to {
            while self.corners.front().is_some_and(|best| best.time + self.length <= from) {
                self.corners.pop_front();
            }
            while self.delayed.get(1).is_some_and(|next| next.time <= from) {
                self.delayed.pop_front();
            }
            // Corners leave the window just when the delayed input comes to them.
            let end = self
                .delayed
                .iter()
                .take(2)
                .map(|line| line.time)
                .find(|&time| time > from)
                .map_or(to, |time| time.min(to));
            let delayed = self.delayed.front().copied().filter(|line| line.time <= from);
            lowest_of([Some(line), delayed, self.corners.front().copied()], from, end, pass);
            from = end;
        }
    }
}

/// Gives `pass` the parts of the minimum of `lines` from `from` to `to`.
fn lowest_of(lines: [Option<Line>; 3], mut from: f64, to: f64, pass: &mut impl FnMut(Line, f64, f64)) {
    let mut lowest = None::<&Line>;
    for line in lines.iter().flatten() {
        let is_lower =
            |low: &Line| line.at(from) < low.at(from) || (line.at(from) == low.at(from) && line.slope < low.slope);
        if lowest.is_none_or(is_lower) {
            lowest = Some(line);
        }
    }
    while let Some(&line) = lowest.take() {
        let mut end = to;
        for other in lines.iter().flatten().filter(|other| other.slope < line.slope) {
            let (gap, closing) = (other.at(from) - line.at(from), line.slope - other.slope);
            let crossing = if gap > 0.0 { from + gap / closing } else { from };
            if crossing < end {
                (end, lowest) = (crossing, Some(other));
            }
        }
        if end > from {
            pass(line, from, end);
        }
        from = end;
    }
}

fn send(stages: &mut [Stage], line: Line, from: f64, to: f64, end: &mut dyn FnMut(Line, f64, f64)) {
    match stages.split_first_mut() {
        Some((stage, later)) => stage.follow(line, from, to, &mut |line, from, to| send(later, line, from, to, end)),
        None => end(line, from, to),
    }
}

#[derive(Clone)]
struct Claim {
    stages: Vec<Stage>,
    /// The arrivals' line, which stays the same for as long as they do.
    arrivals: Line,
    worst: Option<Breach>,
    latency: f64,
    /// The claim holds up to this time, whatever is served.
    safe_until: f64,
    /// A time and the bits that had arrived by then. Once those have left, the claim is safe for the latency after it.
    mark: (f64, f64),
    /// The arrivals that the stages have not had, with the times from and to which each line held.
    unsent: VecDeque<(Line, f64, f64)>,
    /// Twice the time for which the later stages remember.
    memory: f64,
}

impl Claim {
    /// Whether the waits alone show that the claim holds throughout this stretch.
    #[inline]
    fn is_safe(&mut self, stretch: &Stretch, end: f64) -> bool {
        let first = stretch.first;
        if first.departed >= self.mark.1 {
            self.safe_until = self.safe_until.max(self.mark.0 + self.latency);
            self.mark = (first.time, first.arrived);
        }
        let is_safe = !stretch.backlogged || end <= self.safe_until;
        if !stretch.backlogged || stretch.empties {
            (self.safe_until, self.mark) = (end + self.latency, (end, 0.0));
        }
        is_safe
    }

    /// Notes the arrivals of a safe stretch. What the later stages would have forgotten by now goes through the first alone.
    #[inline]
    fn put_off(&mut self, from: f64, to: f64) {
        match self.unsent.back_mut() {
            Some(last) if last.0 == self.arrivals => last.2 = to,
            _ => self.unsent.push_back((self.arrivals, from, to)),
        }
        while let Some(&(line, from, end)) = self.unsent.front().filter(|first| first.2 + self.memory < to) {
            self.unsent.pop_front();
            self.stages[0].follow(line, from, end, &mut |_, _, _| {});
            if self.stages.get(1).is_some_and(|stage| stage.input.is_some()) {
                self.stages[1..].iter_mut().for_each(Stage::clear);
            }
        }
    }
}

/// For each flow, or for none.
#[derive(Clone)]
pub(crate) struct Claims(Vec<Option<Box<Claim>>>);

impl Claims {
    pub(super) fn new<'a>(curves: impl Iterator<Item = Option<&'a ServiceCurve>>) -> Self {
        let claim = |curve: &ServiceCurve| {
            let ends = curve.pieces().iter().skip(1).map(|next| next.start).chain([f64::INFINITY]);
            let stages = curve.pieces().iter().zip(ends).map(|(piece, end)| Stage {
                slope: piece.slope,
                length: end - piece.start,
                delayed: VecDeque::new(),
                corners: VecDeque::new(),
                input: None,
            });
            let mut stages: Vec<Stage> = stages.collect();
            stages.reverse();
            let latency =
                curve.pieces().iter().find(|piece| piece.slope > 0.0).map_or(f64::INFINITY, |piece| piece.start);
            Box::new(Claim {
                memory: 2.0 * stages[1..].iter().map(|stage| stage.length).sum::<f64>(),
                stages,
                arrivals: Line { time: 0.0, value: 0.0, slope: 0.0, origin: 0.0 },
                worst: None,
                latency,
                safe_until: latency,
                mark: (0.0, 0.0),
                unsent: VecDeque::new(),
            })
        };
        Self(curves.map(|curve| curve.map(claim)).collect())
    }

    pub(super) fn breach(&self, flow: usize) -> Option<Breach> {
        self.0.get(flow)?.as_ref()?.worst
    }

    /// Takes a flow's next stretch.
    pub(crate) fn follow(&mut self, flow: usize, stretch: &Stretch) {
        let Some(claim) = self.0.get_mut(flow).and_then(Option::as_deref_mut) else { return };
        let (first, end) = (stretch.first, stretch.corners[stretch.last()].time);
        let has_jumped = first.arrived > claim.arrivals.at(first.time) * (1.0 + tolerance::INSTANT);
        if stretch.rate != claim.arrivals.slope || has_jumped {
            claim.arrivals = Line { time: first.time, value: first.arrived, slope: stretch.rate, origin: first.time };
        }
        if claim.is_safe(stretch, end) {
            if end > first.time {
                claim.put_off(first.time, end);
            }
            return;
        }
        let Claim { stages, arrivals, worst, unsent, .. } = claim;
        unsent.drain(..).for_each(|(line, from, to)| send(stages, line, from, to, &mut |_, _, _| {}));
        let fastest = stages[0].slope;
        for (from, to) in stretch.samples().zip(stretch.samples().skip(1)).filter(|(from, to)| to.time > from.time) {
            let departed = |time: f64| {
                from.departed + (to.departed - from.departed) * ((time - from.time) / (to.time - from.time))
            };
            send(stages, *arrivals, from.time, to.time, &mut |promised, _, time| {
                // The promise has no jumps, so each part is at its worst at an end, and starts where the last ended.
                let (bits, amount) = (promised.at(time), promised.at(time) - departed(time));
                let rounding = 8.0 * tolerance::INSTANT * (bits + time * fastest)
                    + tolerance::GUARANTEE * fastest * (time - promised.origin);
                if amount > worst.map_or(0.0, |worst| worst.amount).max(rounding) {
                    *worst = Some(Breach { amount, start: promised.origin, end: time });
                }
            });
        }
    }
}
