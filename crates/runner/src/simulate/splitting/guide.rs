//! When a run is looked at, and how rare what is seen there is.

/// The measure itself counts for so many thresholds fewer than the score. It is late, and splitting by it is mostly wasted.
pub(super) const HANDICAP: usize = 4;

/// What a pilot has found.
#[derive(Default)]
pub(super) struct Guide {
    /// The seconds between two looks.
    pub(super) step: f64,
    /// The score is the sum of a look's signs times these.
    pub(super) weights: Vec<f64>,
    /// Ascending, of the score and of the measure itself. Each is passed by half of the looks that pass the one before.
    pub(super) thresholds: [Vec<f64>; 2],
}

impl Guide {
    pub(super) fn score(&self, signs: &[f64]) -> f64 {
        self.weights.iter().zip(signs).map(|(weight, sign)| weight * sign).sum()
    }

    pub(super) fn depth(&self) -> usize {
        self.thresholds[0].len().max(self.thresholds[1].len().saturating_sub(HANDICAP))
    }

    /// How many thresholds a look has passed. Where the score misses what happens, the measure itself takes over.
    pub(super) fn region(&self, signs: &[f64]) -> usize {
        let passed = |thresholds: &[f64], value: f64| thresholds.partition_point(|&threshold| threshold < value);
        passed(&self.thresholds[0], self.score(signs))
            .max(passed(&self.thresholds[1], signs[0]).saturating_sub(HANDICAP))
    }

    pub(super) fn truncate(&mut self, depth: usize) {
        self.thresholds[0].truncate(depth);
        self.thresholds[1].truncate(depth + HANDICAP);
    }
}
