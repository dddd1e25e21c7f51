//! One packet in each period, each a little late.

use fluidgps_engine::{Breakpoint, Process, TokenBucket, Wide};
use rand::RngExt;

use crate::seed::Generator;
use crate::{Distribution, Seed};

#[derive(Clone, Debug)]
pub(super) struct Periodic {
    pub(super) period: f64,
    pub(super) size: Distribution,
    pub(super) jitter: f64,
    pub(super) random_offset: bool,
    /// Whether packet n comes at n periods less the jitter, or else at time 0.
    pub(super) is_greedy: bool,
}

impl Periodic {
    /// Packet n is within the jitter after n periods. So an interval of length t holds at most
    /// 1 + (t + jitter) / period packets.
    pub(super) fn token_bucket(&self, size: f64) -> TokenBucket {
        TokenBucket {
            burst: size * (1.0 + self.jitter / self.period),
            rate: size / self.period,
        }
    }

    /// The most packets that can come at once, and one more, each with the least time that they
    /// span. From there on, each packet takes a whole period.
    pub(super) fn densest_bunches(&self) -> [(f64, f64); 2] {
        let at_once = (self.jitter / self.period).floor() + 1.0;
        let next = at_once * self.period - self.jitter;
        [(at_once, 0.0), (at_once + 1.0, next.max(0.0))]
    }

    pub(super) fn stream(&self, seed: Seed) -> PeriodicStream<'_> {
        let mut rng = seed.generator();
        let offset = if self.random_offset {
            self.period * rng.random::<f64>()
        } else {
            0.0
        };
        PeriodicStream {
            model: self,
            rng,
            release: offset.into(),
            last: 0.0,
        }
    }
}

#[derive(Clone)]
pub(super) struct PeriodicStream<'a> {
    model: &'a Periodic,
    rng: Generator,
    /// The start of the next packet's period, and the time of the packet before.
    release: Wide,
    last: f64,
}

impl Process for PeriodicStream<'_> {
    fn next_breakpoint(&mut self) -> Breakpoint {
        let lateness = if self.model.is_greedy {
            -self.model.jitter
        } else {
            self.model.jitter * self.rng.random::<f64>()
        };
        // Waiting for the packet before never takes a packet past its own jitter.
        self.last = self.last.max(self.release.plus(lateness).value());
        self.release += self.model.period;
        Breakpoint::packet(self.last, self.model.size.sample(&mut self.rng))
    }
}
