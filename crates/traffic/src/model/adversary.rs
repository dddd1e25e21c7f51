//! Random paths that press against a curve.
//!
//! Independent flows would hardly ever all be at their worst together, which is what attains a
//! bound. So adversaries share a random schedule of attacks. Between attacks each acts on its own,
//! which leaves the queues in a random state, and then rests until its buckets are full.

use fluidgps_engine::{Breakpoint, Envelope, Process, ServiceCurve};
use rand::RngExt;
use rand_distr::Exp1;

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

#[derive(Clone)]
struct Tactics {
    own: Generator,
    shared: Generator,
    /// The time in which the curve has shown all its pieces, and in which a rest restores it.
    scale: f64,
    now: f64,
    /// The next shared attack: when, and for how long at least.
    attack: (f64, f64),
    /// How much later than the schedule this one attacks.
    lag: f64,
}

impl Tactics {
    fn new(seed: Seed, scale: f64) -> Self {
        let mut shared = seed.shared().generator();
        let attack = (if shared.random() { 0.0 } else { FIRST_ATTACK }, 0.0);
        Self {
            own: seed.generator(),
            shared,
            scale,
            now: 0.0,
            attack,
            lag: seed.attack_lag(),
        }
    }

    fn schedule_next(&mut self) {
        let start = self.attack.0.max(FIRST_ATTACK) * self.shared.random_range(1.1..1.7);
        self.attack = (start, start * self.shared.random_range(0.0..0.1));
    }

    /// The next phase, and when it starts.
    fn next(&mut self) -> (f64, Phase) {
        let start = self.now;
        let due = self.attack.0 + self.lag;
        let rest = due - self.scale;
        let draw: f64 = self.own.sample(Exp1);
        if start >= due {
            self.now += self.attack.1.max(self.scale * (1.0 + 2.0 * draw));
            self.schedule_next();
            while self.attack.0 + self.lag - self.scale < self.now {
                self.schedule_next();
            }
            return (start, Phase::Attack);
        }
        if start >= rest {
            self.now = due;
            return (start, Phase::Rest);
        }
        self.now = rest.min(
            start
                + draw
                    * if self.scale > 0.0 {
                        self.scale / 2.0
                    } else {
                        due / 20.0
                    },
        );
        (
            start,
            [Phase::Attack, Phase::Rest, Phase::Cruise(self.own.random())]
                [self.own.random_range(0..3_u32) as usize],
        )
    }
}

pub(super) fn source_scale(envelope: &Envelope) -> f64 {
    let refill = envelope
        .pieces()
        .iter()
        .filter(|piece| piece.slope > 0.0)
        .map(|piece| piece.intercept / piece.slope);
    refill
        .chain(envelope.pieces().iter().map(|piece| piece.start))
        .fold(0.0, f64::max)
}

pub(super) fn link_scale(curve: &ServiceCurve) -> f64 {
    curve.pieces().last().map_or(0.0, |last| last.start)
}

/// What an adversary would do, before it is held to its curve.
#[derive(Clone)]
pub(super) struct Wishes {
    tactics: Tactics,
    /// The curve's long-run rate.
    rate: f64,
    /// A link's highest rate; `None` for a source.
    line_rate: Option<f64>,
}

impl Process for Wishes {
    fn next_breakpoint(&mut self) -> Breakpoint {
        let (time, phase) = self.tactics.next();
        let share = match (phase, self.line_rate) {
            (Phase::Attack, None) => return Breakpoint::packet(time, f64::INFINITY),
            (Phase::Rest, None) | (Phase::Attack, Some(_)) => 0.0,
            (Phase::Rest, Some(_)) => 1.0,
            (Phase::Cruise(share), _) => share,
        };
        Breakpoint::rate(
            time,
            (2.0 * share * self.rate).min(self.line_rate.unwrap_or(f64::INFINITY)),
        )
    }
}

pub(super) fn source(envelope: &Envelope, seed: Seed) -> Shaper<Wishes> {
    let tactics = Tactics::new(seed, source_scale(envelope));
    Shaper::new(
        Wishes {
            tactics,
            rate: envelope.long_run_rate(),
            line_rate: None,
        },
        envelope,
    )
    .without_queue()
}

pub(super) fn link(curve: &ServiceCurve, line_rate: f64, seed: Seed) -> TopUp<Wishes> {
    let tactics = Tactics::new(seed, link_scale(curve));
    TopUp::new(
        Wishes {
            tactics,
            rate: curve.long_run_rate(),
            line_rate: Some(line_rate),
        },
        curve,
    )
}
