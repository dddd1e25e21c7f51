//! A rate that is switched on and off.

use fluidgps_engine::{Breakpoint, Process, Wide};
use rand::RngExt;

use super::redraw::Redraw;
use crate::seed::Generator;
use crate::{Distribution, Seed};

#[derive(Clone, Debug)]
pub(super) struct OnOff {
    /// (rate, duration) when off and when on. An index spares the processor a branch that it
    /// could not predict among many flows.
    pub(super) phases: [(f64, Distribution); 2],
}

impl OnOff {
    pub(super) fn share_on(&self) -> f64 {
        let [(_, off), (_, on)] = &self.phases;
        on.mean() / (on.mean() + off.mean())
    }

    pub(super) fn stream(&self, seed: Seed) -> OnOffStream<'_> {
        let mut rng = seed.generator();
        let on = self.phases.iter().all(|(_, duration)| duration.is_fixed())
            || rng.random::<f64>() < self.share_on();
        OnOffStream {
            model: self,
            rng,
            clock: Wide::ZERO,
            on,
        }
    }
}

#[derive(Clone)]
pub(super) struct OnOffStream<'a> {
    model: &'a OnOff,
    rng: Generator,
    clock: Wide,
    on: bool,
}

impl Process for OnOffStream<'_> {
    #[inline(always)]
    fn next_breakpoint(&mut self) -> Breakpoint {
        let (rate, duration) = &self.model.phases[usize::from(self.on)];
        let point = Breakpoint::rate(self.clock.value(), *rate);
        self.clock += duration.sample(&mut self.rng);
        self.on = !self.on;
        point
    }
}

impl Redraw for OnOffStream<'_> {
    fn next_time(&self) -> f64 {
        self.clock.value()
    }

    fn redraw(&mut self, since: Option<f64>, now: f64, rng: Generator) {
        self.rng = rng;
        let duration = &self.model.phases[usize::from(!self.on)].1;
        self.clock = since
            .and_then(|since| duration.sample_end(since, now, &mut self.rng))
            .map_or(self.clock, Wide::from);
    }
}
