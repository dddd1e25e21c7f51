//! The min-plus convolution A ⊗ S, as A arrives.
//!
//! A convex S is the convolution of its segments, so A ⊗ S is A sent through one factor for each. A
//! factor of slope r and length τ turns x into the least x(s) + r·(t − s) for s in [t − τ, t]. That
//! least is at an end of the window or at a corner of x within it, and so the lowest of three
//! lines:
//!
//! 1. x itself;
//! 2. x as it was τ ago, plus r·τ;
//! 3. the line of slope r from the best corner in the window, which a monotone queue keeps.
//!
//! The last segment has no end. It goes first, and takes the jumps out of A for the others.

use std::collections::VecDeque;

/// The line through (`time`, `value`), from that time on.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct TimedLine {
    pub(super) time: f64,
    pub(super) value: f64,
    pub(super) slope: f64,
    /// The time s of the arrivals A(s) that it rests on, where it starts.
    pub(super) origin: f64,
}

impl TimedLine {
    pub(super) fn at(&self, time: f64) -> f64 {
        self.value + self.slope * (time - self.time)
    }
}

#[derive(Clone)]
pub(super) struct Factor {
    pub(super) slope: f64,
    pub(super) length: f64,
    /// The input's lines within the window, each already moved by the factor's length.
    delayed: VecDeque<TimedLine>,
    /// The lines from the corners that may still become the best, the lowest first.
    corners: VecDeque<TimedLine>,
    /// The input's last line.
    pub(super) input: Option<TimedLine>,
}

impl Factor {
    pub(super) fn new(slope: f64, length: f64) -> Self {
        Self {
            slope,
            length,
            delayed: VecDeque::new(),
            corners: VecDeque::new(),
            input: None,
        }
    }

    pub(super) fn clear(&mut self) {
        self.delayed.clear();
        self.corners.clear();
        self.input = None;
    }

    /// Takes the input's `line` from `from` to `to`, and gives `pass` the output's in the same way.
    pub(super) fn follow(
        &mut self,
        line: TimedLine,
        mut from: f64,
        to: f64,
        pass: &mut impl FnMut(TimedLine, f64, f64),
    ) {
        // 1. A new line of the input starts at a corner. That is a candidate for the least, and
        //    outlasts the candidates that it undercuts.
        if self.input != Some(line) {
            // The process is left-continuous, so the value before a jump is the corner's.
            let before = self.input.replace(line).unwrap_or(TimedLine {
                value: 0.0,
                slope: 0.0,
                ..line
            });
            let corner = TimedLine {
                time: from,
                value: before.at(from).min(line.at(from)),
                slope: self.slope,
                origin: line.origin,
            };
            while self
                .corners
                .back()
                .is_some_and(|last| last.at(from) >= corner.value)
            {
                self.corners.pop_back();
            }
            if self.length.is_finite() || self.corners.is_empty() {
                self.corners.push_back(corner);
            }
            if self.length.is_finite() {
                self.delayed.push_back(TimedLine {
                    time: from + self.length,
                    value: line.at(from) + self.slope * self.length,
                    ..line
                });
            }
        }

        // 2. The output is the lowest of the input, the delayed input and the best corner, until
        //    one of those changes.
        while from < to {
            while self
                .corners
                .front()
                .is_some_and(|best| best.time + self.length <= from)
            {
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
            let delayed = self
                .delayed
                .front()
                .copied()
                .filter(|line| line.time <= from);

            lowest_of(
                [Some(line), delayed, self.corners.front().copied()],
                from,
                end,
                pass,
            );
            from = end;
        }
    }
}

/// Gives `pass` the parts of the minimum of `lines` from `from` to `to`.
fn lowest_of(
    lines: [Option<TimedLine>; 3],
    mut from: f64,
    to: f64,
    pass: &mut impl FnMut(TimedLine, f64, f64),
) {
    let mut lowest = None::<&TimedLine>;
    for line in lines.iter().flatten() {
        let is_lower = |low: &TimedLine| {
            line.at(from) < low.at(from)
                || (line.at(from) == low.at(from) && line.slope < low.slope)
        };
        if lowest.is_none_or(is_lower) {
            lowest = Some(line);
        }
    }
    while let Some(&line) = lowest.take() {
        let mut end = to;
        for other in lines
            .iter()
            .flatten()
            .filter(|other| other.slope < line.slope)
        {
            let gap = other.at(from) - line.at(from);
            let closing = line.slope - other.slope;
            let crossing = if gap > 0.0 {
                from + gap / closing
            } else {
                from
            };
            if crossing < end {
                end = crossing;
                lowest = Some(other);
            }
        }
        if end > from {
            pass(line, from, end);
        }
        from = end;
    }
}

pub(super) fn send(
    factors: &mut [Factor],
    line: TimedLine,
    from: f64,
    to: f64,
    end: &mut dyn FnMut(TimedLine, f64, f64),
) {
    match factors.split_first_mut() {
        Some((factor, later)) => factor.follow(line, from, to, &mut |line, from, to| {
            send(later, line, from, to, end)
        }),
        None => end(line, from, to),
    }
}
