//! What earlier blocks have found, so that later ones leave out the close-ups that the study would
//! not keep.

use std::sync::Mutex;

use crate::records::{FAILURES_SHOWN, Failure};
use crate::scenario::MemberId;

/// The greatest delay of a shown flow so far.
#[derive(Clone, Copy, Default)]
pub(in crate::simulate) struct Worst {
    pub(in crate::simulate) delay: f64,
    pub(in crate::simulate) time: f64,
    pub(in crate::simulate) member: MemberId,
    pub(in crate::simulate) replication: u64,
}

/// What the blocks of a point have found.
#[derive(Default)]
pub(in crate::simulate) struct Records {
    /// By the place of a shown flow.
    delays: Mutex<Vec<(usize, Worst)>>,
    /// The replication of each failure.
    failures: Mutex<Vec<u64>>,
}

impl Records {
    /// Whether no earlier block is known to match this delay of the flow at `place`.
    pub(in crate::simulate) fn is_record(&self, place: usize, worst: Worst) -> bool {
        let Ok(mut known) = self.delays.lock() else {
            return true;
        };
        let matches = |other: &(usize, Worst)| {
            other.0 == place
                && other.1.replication < worst.replication
                && other.1.delay >= worst.delay
        };
        let is_record = !known.iter().any(matches);
        known.extend(is_record.then_some((place, worst)));
        is_record
    }

    pub(in crate::simulate) fn is_among_first(&self, failure: &Failure) -> bool {
        let Ok(mut known) = self.failures.lock() else {
            return true;
        };
        let is_first = known
            .iter()
            .filter(|&&earlier| earlier < failure.replication)
            .count()
            < FAILURES_SHOWN;
        known.extend(is_first.then_some(failure.replication));
        is_first
    }
}
