//! One random stream for each seed, replication and name.

use rand::SeedableRng;
pub(crate) use rand_xoshiro::Xoshiro256PlusPlus as Generator;
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

/// The generator and its seeding. Both are fixed algorithms that give the same bits on any machine.
pub const GENERATOR: &str =
    "xoshiro256++, seeded by XXH3-128 of (seed, replication, XXH3-64 of the name)";

/// The identity of a flow or a link among the random streams.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StreamKey(u64);

impl StreamKey {
    /// The key of the link. No flow has an empty name.
    pub fn link() -> Self {
        Self::new("")
    }

    /// The key of the flow with this name.
    pub fn new(name: &str) -> Self {
        Self(xxh3_64(name.as_bytes()))
    }

    /// Its stream in one replication of a study.
    pub fn of(self, seed: u64, replication: u64) -> Seed {
        Seed {
            seed,
            replication,
            key: self.0,
            attack_lag: 0,
        }
    }
}

/// All that a model's random path depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seed {
    seed: u64,
    replication: u64,
    key: u64,
    /// The bits of a number of seconds.
    attack_lag: u64,
}

impl Seed {
    /// The same, but an adversary attacks so many `seconds` after the schedule that all share. That
    /// staggers attacks along a path. No other model's path changes.
    #[must_use]
    pub fn attacking_later(self, seconds: f64) -> Self {
        Self {
            attack_lag: (if seconds.is_finite() {
                seconds.max(0.0)
            } else {
                0.0
            })
            .to_bits(),
            ..self
        }
    }

    /// Another stream for each `copy` of a path, to [redraw](crate::Branch::redraw) it with.
    #[must_use]
    pub fn of_copy(self, copy: u64) -> Self {
        Self {
            key: xxh3_64([self.key, copy].map(u64::to_le_bytes).as_flattened()),
            ..self
        }
    }

    pub(crate) fn attack_lag(self) -> f64 {
        f64::from_bits(self.attack_lag)
    }

    pub(crate) fn generator(self) -> Generator {
        let half = |part: u64| {
            xxh3_128(
                [self.seed, self.replication, self.key, part]
                    .map(u64::to_le_bytes)
                    .as_flattened(),
            )
        };
        let mut state = [0; 32];
        state.copy_from_slice([half(0), half(1)].map(u128::to_le_bytes).as_flattened());
        Generator::from_seed(state)
    }

    /// A stream that is the same for all flows and the link in this replication.
    pub(crate) fn shared(self) -> Self {
        Self { key: 0, ..self }
    }
}
