//! The check of an input, a flow's arrivals or a link's capacity, from one breakpoint to the next.

use super::roundoff::Roundoff;
use super::virtual_queue::{CurveLines, PathStep, Rounding, Track, VirtualQueue, VirtualQueues};
use crate::path::breach::Breach;
use crate::path::process::Breakpoint;
use crate::util::tolerance;

/// An input process on its way along a curve.
#[derive(Clone, Copy)]
pub(super) struct Compliance {
    pub(super) track: Track,
    time: f64,
    rate: f64,
}

impl Compliance {
    pub(super) fn new(track: Track) -> Self {
        Self {
            track,
            time: 0.0,
            rate: 0.0,
        }
    }

    /// As [`Self::take`] for a process that has only packets, of finite sizes.
    #[inline]
    pub(super) fn take_packet(
        &mut self,
        curve: &CurveLines,
        queues: &mut VirtualQueues,
        time: f64,
        size: f64,
        rounding: Option<&Rounding>,
    ) {
        // Against a line rate alone, the sum has mostly run out since the last packet. The margin
        // keeps a periodic flow, which ties, on one side of this branch.
        if let [(allowance, rate)] = *curve.lines() {
            let queue = &mut queues.of(&self.track)[0];
            if queue.sum.value() <= 0.999 * rate * (time - self.time) && size <= allowance {
                *queue = VirtualQueue {
                    sum: size.into(),
                    since: time,
                    tolerance: tolerance::ROUNDING * size,
                };
                self.time = time;
                return;
            }
        }
        self.take_any_packet(curve, queues, time, size, rounding);
    }

    #[inline(never)]
    fn take_any_packet(
        &mut self,
        curve: &CurveLines,
        queues: &mut VirtualQueues,
        time: f64,
        size: f64,
        rounding: Option<&Rounding>,
    ) {
        let span = time - std::mem::replace(&mut self.time, time);
        let jump = PathStep {
            from: time,
            to: time,
            bits: size,
            roundoff: tolerance::ROUNDING * size,
        };
        let explained = |excess, start, end| {
            rounding.is_some_and(|own| own.explains_arrivals(excess, start, end))
        };
        let queues = queues.of(&self.track);
        for (&line, stored) in curve.lines().iter().zip(queues) {
            // Between packets the sum only falls, which breaks nothing.
            let due = line.1 * span;
            let sum = stored.sum.plus(-due);
            let tolerance = stored.tolerance + curve.relative_tolerance * due;
            let fallen = VirtualQueue {
                sum,
                tolerance,
                ..*stored
            };
            *stored = fallen.or_anew(sum.value() <= tolerance, time);
            self.track.step(curve, line, stored, jump, explained);
        }
    }

    /// Takes the next breakpoint, and tells its roundoff. What comes from another link has the
    /// `rounding` of departures.
    #[inline]
    pub(super) fn take(
        &mut self,
        curve: &CurveLines,
        queues: &mut VirtualQueues,
        point: &Breakpoint,
        rounding: Option<&Rounding>,
    ) -> Roundoff {
        // 1. Since the last breakpoint the process has been a ramp, and now it jumps.
        let from = self.time;
        let to = point.time;
        let before = self.rate;
        let ramp = PathStep {
            from,
            to,
            bits: before * (to - from),
            roundoff: 2.0 * tolerance::ROUNDING * to * before,
        };
        let jump = PathStep {
            from: to,
            to,
            bits: point.jump,
            roundoff: tolerance::ROUNDING * point.jump.min(f64::MAX),
        };

        // 2. Each line's virtual queue takes both. An endless jump passes any envelope.
        let explained = |excess: f64, start, end: f64| {
            excess <= tolerance::INSTANT * end * before
                || rounding.is_some_and(|rounding| rounding.explains_arrivals(excess, start, end))
        };
        for (&line, queue) in curve.lines().iter().zip(queues.of(&self.track)) {
            self.track.step(curve, line, queue, ramp, explained);
            if point.jump == f64::INFINITY && curve.sign > 0.0 {
                self.track.worst = Breach {
                    amount: f64::INFINITY,
                    start: queue.since,
                    end: to,
                };
            } else if point.jump > 0.0 {
                self.track.step(
                    curve,
                    line,
                    queue,
                    PathStep {
                        bits: point.jump.min(f64::MAX),
                        ..jump
                    },
                    explained,
                );
            }
        }

        self.time = to;
        self.rate = point.rate;
        Roundoff::of(point, before)
    }
}
