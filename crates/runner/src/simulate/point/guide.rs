//! How a point is split: when a run is looked at, and how rare what is seen there is.

use std::sync::{Mutex, OnceLock, PoisonError};

use crate::analysis::Theory;
use crate::error::Result;
use crate::records::Rare;
use crate::scenario::{Curve, Flow, Scenario};

/// The measure itself counts for so many thresholds fewer than the score. It is late, and splitting
/// by it is mostly wasted.
pub(in crate::simulate) const HANDICAP: usize = 4;

/// What a pilot has found.
#[derive(Default)]
pub(in crate::simulate) struct Guide {
    /// The seconds between two looks.
    pub(in crate::simulate) step: f64,
    /// The score is the sum of a look's signs times these.
    pub(in crate::simulate) weights: Vec<f64>,
    /// Ascending, of the score and of the measure itself. Each is passed by half of the looks that
    /// pass the one before.
    pub(in crate::simulate) thresholds: [Vec<f64>; 2],
}

impl Guide {
    pub(in crate::simulate) fn score(&self, signs: &[f64]) -> f64 {
        self.weights
            .iter()
            .zip(signs)
            .map(|(weight, sign)| weight * sign)
            .sum()
    }

    pub(in crate::simulate) fn depth(&self) -> usize {
        self.thresholds[0]
            .len()
            .max(self.thresholds[1].len().saturating_sub(HANDICAP))
    }

    /// How many thresholds a look has passed. Where the score misses what happens, the measure
    /// itself takes over.
    pub(in crate::simulate) fn region(&self, signs: &[f64]) -> usize {
        let passed = |thresholds: &[f64], value: f64| {
            thresholds.partition_point(|&threshold| threshold < value)
        };
        passed(&self.thresholds[0], self.score(signs))
            .max(passed(&self.thresholds[1], signs[0]).saturating_sub(HANDICAP))
    }

    pub(in crate::simulate) fn truncate(&mut self, depth: usize) {
        self.thresholds[0].truncate(depth);
        self.thresholds[1].truncate(depth + HANDICAP);
    }
}

/// What a point needs for splitting.
pub(in crate::simulate) struct Splitting {
    pub(in crate::simulate) rare: Rare,
    /// Not where a replication's bounds come from its own random path, which its copies leave.
    pub(in crate::simulate) holds_copies: bool,
    guides: OnceLock<[Option<Guide>; 3]>,
    piloting: Mutex<()>,
}

impl Splitting {
    pub(in crate::simulate) fn of(scenario: &Scenario) -> Option<Self> {
        let flow = scenario.statistics.rare?;
        let links = &scenario.links;
        let sources = || {
            scenario
                .flows
                .iter()
                .filter(|flow| flow.count > 0 && flow.source.is_redrawn())
        };
        let capacities = || links.iter().filter(|link| link.capacity.is_redrawn());
        let holds_copies = capacities().all(|link| matches!(link.curve, Curve::Given(_)))
            && !sources().any(|flow| {
                flow.is_fitted() || (flow.needs_packets && flow.largest_packet().is_infinite())
            });
        let is_bounded = !Theory::varies(scenario)
            && !sources().any(Flow::may_pass_max_packet)
            && sources().all(|flow| {
                flow.given_envelope()
                    .is_none_or(|envelope| flow.source.stays_within(envelope))
            })
            && capacities().all(|link| {
                link.curve
                    .given()
                    .is_some_and(|curve| link.capacity.stays_above(curve))
            });
        let heavy_tails = sources().any(|flow| flow.source.heavy_tails()[0])
            || capacities().any(|link| link.capacity.heavy_tails()[1]);
        let rare = Rare {
            flow,
            heavy_tails,
            is_bounded,
        };
        Some(Self {
            rare,
            holds_copies,
            guides: OnceLock::new(),
            piloting: Mutex::default(),
        })
    }

    /// For the backlog, the delay and the loss. The first block to need them runs the `pilot`, and the others
    /// wait for it.
    pub(in crate::simulate) fn guides(
        &self,
        pilot: impl FnOnce() -> Result<[Option<Guide>; 3]>,
    ) -> Result<&[Option<Guide>; 3]> {
        let _turn = self.piloting.lock().unwrap_or_else(PoisonError::into_inner);
        match self.guides.get() {
            Some(guides) => Ok(guides),
            None => pilot().map(|guides| self.guides.get_or_init(|| guides)),
        }
    }
}
