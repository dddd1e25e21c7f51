//! Random paths that press against a curve.
//!
//! Independent flows would hardly ever all be at their worst together, which is what attains a
//! bound. So adversaries share a random schedule of attacks. Between attacks each acts on its own,
//! which leaves the queues in a random state, and then rests until its buckets are full.

use fluidgps_engine::{Breakpoint, Envelope, Process, ServiceCurve};
use rand::RngExt;
use rand_distr::Exp1;

use super::FromFn;
use crate::Seed;
use crate::regulate::{Shaper, TopUp};
use crate::seed::Generator;

/// The schedule has no time scale, and starts below any that matters.
const FIRST_ATTACK: f64 = 1e-12;

#[derive(Clone, Copy)]
enum Phase {
    Attack,
    Rest,
    /// Somewhere between the two, from 0 to 1.
    Cruise(f64),
}

struct Tactics {
    own: Generator,
    shared: Generator,
    /// The time in which the curve has shown all its pieces, and in which a rest restores it.
    scale: f64,
    now: f64,
    /// The next shared attack: when, and for how long at least.
    attack: (f64, f64),
}

impl Tactics {
    fn new(seed: Seed, scale: f64) -> Self {
        let mut shared = seed.shared().generator();
        let attack = (if shared.random() { 0.0 } else { FIRST_ATTACK }, 0.0);
        Self { own: seed.generator(), shared, scale, now: 0.0, attack }
    }

    fn schedule_next(&mut self) {
        let start = self.attack.0.max(FIRST_ATTACK) * self.shared.random_range(1.1..1.7);
        self.attack = (start, start * self.shared.random_range(0.0..0.1));
    }

    /// The next phase, and when it starts.
    fn next(&mut self) -> (f64, Phase) {
        let (start, rest) = (self.now, self.attack.0 - self.scale);
        let draw: f64 = self.own.sample(Exp1);
        if start >= self.attack.0 {
            self.now += self.attack.1.max(self.scale * (1.0 + 2.0 * draw));
            self.schedule_next();
            while self.attack.0 - self.scale < self.now {
                self.schedule_next();
            }
            return (start, Phase::Attack);
        }
        if start >= rest {
            self.now = self.attack.0;
            return (start, Phase::Rest);
        }
        self.now = rest.min(start + draw * if self.scale > 0.0 { self.scale / 2.0 } else { self.attack.0 / 20.0 });
        (
            start,
            [Phase::Attack, Phase::Rest, Phase::Cruise(self.own.random())][self.own.random_range(0..3_u32) as usize],
        )
    }
}

pub(super) fn source_scale(envelope: &Envelope) -> f64 {
    let refill = envelope.pieces().iter().filter(|piece| piece.slope > 0.0).map(|piece| piece.intercept / piece.slope);
    refill.chain(envelope.pieces().iter().map(|piece| piece.start)).fold(0.0, f64::max)
}

pub(super) fn link_scale(curve: &ServiceCurve) -> f64 {
    curve.pieces().last().map_or(0.0, |last| last.start)
}

pub(super) fn source(envelope: &Envelope, seed: Seed) -> impl Process {
    let (mut tactics, rate) = (Tactics::new(seed, source_scale(envelope)), envelope.long_run_rate());
    let wishes = FromFn(move || match tactics.next() {
        (time, Phase::Attack) => Breakpoint::packet(time, f64::INFINITY),
        (time, Phase::Rest) => Breakpoint::rate(time, 0.0),
        (time, Phase::Cruise(share)) => Breakpoint::rate(time, 2.0 * share * rate),
    });
    Shaper::new(wishes, envelope).without_queue()
}

pub(super) fn link(curve: &ServiceCurve, seed: Seed) -> impl Process {
    let (mut tactics, rate) = (Tactics::new(seed, link_scale(curve)), curve.long_run_rate());
    let wishes = FromFn(move || match tactics.next() {
        (time, Phase::Attack) => Breakpoint::rate(time, 0.0),
        (time, Phase::Rest) => Breakpoint::rate(time, 2.0 * rate),
        (time, Phase::Cruise(share)) => Breakpoint::rate(time, 2.0 * share * rate),
    });
    TopUp::new(wishes, curve)
}
