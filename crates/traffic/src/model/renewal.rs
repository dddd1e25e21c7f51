//! Packets at independent intervals.

use fluidgps_engine::{Breakpoint, Process, Wide};

use super::redraw::Redraw;
use crate::seed::Generator;
use crate::{Distribution, Seed};

#[derive(Clone, Debug)]
pub(super) struct Renewal {
    pub(super) interval: Distribution,
    pub(super) size: Distribution,
}

impl Renewal {
    pub(super) fn stream(&self, seed: Seed) -> RenewalStream<'_> {
        let mut rng = seed.generator();
        let first = if self.interval.is_fixed() {
            0.0
        } else {
            self.interval.sample(&mut rng)
        };
        RenewalStream {
            model: self,
            rng,
            clock: first.into(),
        }
    }
}

#[derive(Clone)]
pub(super) struct RenewalStream<'a> {
    model: &'a Renewal,
    rng: Generator,
    clock: Wide,
}

impl Process for RenewalStream<'_> {
    #[inline(always)]
    fn next_breakpoint(&mut self) -> Breakpoint {
        let packet = Breakpoint::packet(self.clock.value(), self.model.size.sample(&mut self.rng));
        self.clock += self.model.interval.sample(&mut self.rng);
        packet
    }
}

impl Redraw for RenewalStream<'_> {
    fn next_time(&self) -> f64 {
        self.clock.value()
    }

    fn redraw(&mut self, since: Option<f64>, now: f64, rng: Generator) {
        self.rng = rng;
        self.clock = self
            .model
            .interval
            .sample_end(since.unwrap_or(0.0), now, &mut self.rng)
            .map_or(self.clock, Wide::from);
    }
}
