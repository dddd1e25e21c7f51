//! The least added service that makes a capacity comply with its curve.

use fluidgps_engine::{Breakpoint, Process, ServiceCurve};

use super::buckets::{Buckets, lesser};
use super::{Next, ReadUpTo};

/// Each line of the curve gives the link an allowance of rate × latency, which it spends while it is
/// slower than that line. With no allowance left it must serve at the line's rate.
#[derive(Clone)]
pub(crate) struct TopUp<P> {
    pub(crate) input: P,
    pending: Breakpoint,
    allowance: Buckets,
    time: f64,
    input_rate: f64,
    output_rate: f64,
}

impl<P: Process> TopUp<P> {
    pub(crate) fn new(mut input: P, curve: &ServiceCurve) -> Self {
        let pending = input.next_breakpoint();
        let allowance = Buckets::new(curve.pieces(), -1.0);
        Self {
            input,
            pending,
            allowance,
            time: 0.0,
            input_rate: 0.0,
            output_rate: 0.0,
        }
    }
}

impl<P: ReadUpTo> TopUp<P> {
    pub(crate) fn next_before(&mut self, limit: f64) -> Next {
        self.input.open(limit, &mut self.pending);
        let due = lesser(
            self.input.soonest(&self.pending),
            self.time + self.allowance.time_to_empty(-self.output_rate),
        );
        if due < limit {
            Ok(self.next_breakpoint())
        } else {
            Err(due)
        }
    }
}

impl<P: Process> Process for TopUp<P> {
    fn next_breakpoint(&mut self) -> Breakpoint {
        let own = self.allowance.time_to_empty(-self.output_rate);
        let time = lesser(self.pending.time, self.time + own);
        if time == f64::INFINITY {
            return Breakpoint::NEVER;
        }
        let due = if self.time + own == time {
            own
        } else {
            f64::NEG_INFINITY
        };
        self.allowance
            .draw(-self.output_rate, time - self.time, due);
        let mut jump = 0.0;
        if self.pending.time == time {
            jump = self.pending.jump;
            self.input_rate = self.pending.rate;
            self.pending = self.input.next_breakpoint();
            self.allowance.take(-jump);
        }
        self.time = time;
        self.output_rate = self.input_rate.max(-self.allowance.rate_limit());
        Breakpoint {
            time,
            jump,
            rate: self.output_rate,
        }
    }
}
