//! The greedy shaper: it lets each bit go as early as the envelope allows.

use fluidgps_engine::{Breakpoint, Envelope, Process, tolerance};

use super::buckets::{Buckets, lesser};
use super::{Next, PATIENCE, ReadUpTo};
use crate::sum::Sum;

/// With more pieces than this, runs of steps are worked out at once.
const FEW_PIECES: usize = 16;

#[derive(Clone)]
pub(crate) struct Shaper<P> {
    pub(crate) input: P,
    pending: Breakpoint,
    buckets: Buckets,
    time: f64,
    input_rate: f64,
    output_rate: f64,
    backlog: f64,
    /// The greatest finite backlog since the shaper was last empty.
    peak: f64,
    queues: bool,
    /// How long it sends nothing, so that its next jump falls into another instant; infinite if it
    /// does not.
    pause: f64,
    /// Breakpoints that lead up to `time` and have not been given yet, the last first.
    planned: Vec<Breakpoint>,
}

impl<P: Process> Shaper<P> {
    pub(crate) fn new(mut input: P, envelope: &Envelope) -> Self {
        let pending = input.next_breakpoint();
        let buckets = Buckets::new(envelope.pieces(), 1.0);
        Self {
            input,
            pending,
            buckets,
            time: 0.0,
            input_rate: 0.0,
            output_rate: 0.0,
            backlog: 0.0,
            peak: 0.0,
            queues: true,
            pause: f64::INFINITY,
            planned: Vec::new(),
        }
    }

    /// Forgets what is waiting at each breakpoint of the input.
    pub(crate) fn without_queue(self) -> Self {
        Self {
            queues: false,
            ..self
        }
    }

    #[inline]
    fn time_to_drain(&self) -> f64 {
        if self.output_rate > self.input_rate {
            self.backlog / (self.output_rate - self.input_rate)
        } else {
            f64::INFINITY
        }
    }

    #[inline]
    fn step(&mut self) -> Breakpoint {
        let drain = self.time_to_drain();
        let pause = std::mem::replace(&mut self.pause, f64::INFINITY);
        let own = lesser(
            lesser(drain, pause),
            self.buckets.time_to_empty(self.output_rate),
        );
        let from_input = self.pending.time <= self.time + own;
        let (time, due) = if from_input {
            (self.pending.time, f64::NEG_INFINITY)
        } else {
            (self.time + own, own)
        };
        if time == f64::INFINITY {
            return Breakpoint::NEVER;
        }
        let span = time - std::mem::replace(&mut self.time, time);
        self.buckets.draw(self.output_rate, span, due);
        self.backlog = if drain <= due {
            0.0
        } else {
            (self.backlog + (self.input_rate - self.output_rate) * span).max(0.0)
        };
        if from_input {
            self.backlog = self.pending.jump + if self.queues { self.backlog } else { 0.0 };
            self.input_rate = self.pending.rate;
            self.pending = self.input.next_breakpoint();
        }
        let jump = if self.backlog > 0.0 {
            self.release() + self.release_within_instant()
        } else {
            0.0
        };
        let limit = if self.pause.is_finite() {
            0.0
        } else {
            self.buckets.rate_limit()
        };
        self.output_rate = if self.backlog > 0.0 {
            limit
        } else {
            lesser(self.input_rate, limit)
        };
        if self.backlog == 0.0 {
            self.peak = 0.0;
        }
        Breakpoint {
            time,
            jump,
            rate: self.output_rate,
        }
    }

    /// Plans the steps in which one bucket after another runs dry, up to near the next input or the
    /// end of the backlog. What is too close to either for the clock is left to [`Self::step`].
    #[inline(never)]
    fn plan(&mut self) {
        let start = self.time;
        let backlog = self.backlog;
        let input_rate = self.input_rate;
        let until = self.pending.time;
        let residue = 2.0 * tolerance::RESIDUE * self.peak;
        let mut sent = Sum::of(0.0);
        self.buckets
            .descend(self.output_rate, |seconds, rate, lasts| {
                let time = start + seconds;
                let instants = 4.0 * tolerance::INSTANT * (start + seconds);
                sent = sent.plus(self.output_rate * (time - self.time));
                let waiting = backlog + input_rate * (time - start) - sent.value;
                let is_plain = time > self.time + instants
                    && time + instants < until
                    && lasts > instants
                    && waiting > residue + self.output_rate * instants;
                is_plain.then(|| {
                    self.time = time;
                    self.output_rate = rate;
                    self.backlog = waiting;
                    self.planned.push(Breakpoint::rate(time, rate));
                    (time - start, sent.value)
                })
            });
        self.planned.reverse();
    }

    /// Sends at once what the tokens allow. A rest that only rounding leaves does not stay behind,
    /// where it could wait through an outage.
    #[inline]
    fn release(&mut self) -> f64 {
        if self.backlog.is_finite() {
            self.peak = self.peak.max(self.backlog);
        }
        let available = self.buckets.available();
        let rest = self.backlog - available;
        let all = rest <= 0.0
            || self
                .buckets
                .hold(self.backlog, self.time, tolerance::RESIDUE * self.peak);
        let jump = if all && available > 0.0 {
            self.backlog
        } else {
            available
        };
        self.backlog = if all { 0.0 } else { rest };
        if jump > 0.0 {
            self.buckets.take(jump);
        }
        jump
    }

    /// Sends at once what would leave faster than the clock can tell, since a ramp that short would
    /// lose its bits. Each round ends where the queue empties or a slower bucket runs dry. After
    /// half an instant's worth, the rest waits for the next instant.
    #[inline]
    fn release_within_instant(&mut self) -> f64 {
        let instant = tolerance::INSTANT * self.time;
        let mut jump = 0.0;
        let mut time_left = instant / 2.0;
        while self.backlog > 0.0 && self.pause.is_infinite() {
            let limit = self.buckets.rate_limit();
            let mut bits = lesser(self.backlog, self.buckets.available_below(limit));
            if bits > limit * 1.25 * instant {
                break;
            }
            if bits > limit * time_left {
                bits = limit * time_left.max(0.0);
                self.pause = 1.25 * instant;
            }
            self.buckets.take(bits);
            jump += bits;
            self.backlog -= bits;
            time_left -= bits / limit;
        }
        jump
    }
}

impl<P: ReadUpTo> Shaper<P> {
    pub(crate) fn next_before(&mut self, limit: f64) -> Next {
        self.input.open(limit, &mut self.pending);
        let own = lesser(
            lesser(self.time_to_drain(), self.pause),
            self.buckets.time_to_empty(self.output_rate),
        );
        let due = lesser(self.input.soonest(&self.pending), self.time + own);
        if due < limit {
            Ok(self.step())
        } else {
            Err(due)
        }
    }
}

impl<P: Process> Process for Shaper<P> {
    fn next_breakpoint(&mut self) -> Breakpoint {
        if self.buckets.count() > FEW_PIECES {
            if self.planned.is_empty()
                && self.backlog > 0.0
                && self.pause.is_infinite()
                && self.output_rate.is_finite()
            {
                self.plan();
            }
            if let Some(point) = self.planned.pop() {
                return point;
            }
        }
        let before = self.output_rate;
        let mut steps = 0;
        loop {
            let point = self.step();
            steps += 1;
            if point.jump > 0.0
                || point.rate != before
                || steps == PATIENCE
                || point.time == f64::INFINITY
            {
                return point;
            }
        }
    }
}
