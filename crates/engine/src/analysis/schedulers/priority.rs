//! What strict priority offers each band. docs/theory/schedulers.md has the proof.

use crate::curve::envelope::Envelope;
use crate::curve::service::ServiceCurve;
use crate::link::discipline::Discipline;

/// What a band that keeps to the envelope `higher` leaves of a `service`; nothing if it has none.
pub(crate) fn left_by(service: &ServiceCurve, higher: Option<&Envelope>) -> ServiceCurve {
    higher.map_or_else(|| service.scaled(0.0), |higher| service.minus(higher, 0.0))
}

/// The packet that may hold a band up, since none is interrupted.
pub(crate) struct Blocking {
    pub(crate) bits: f64,
    /// Whether the curve that is left is strict.
    pub(crate) is_strict: bool,
}

impl Blocking {
    /// For a band whose `own` largest packet, and that of the `lower` bands, are these. `None` is
    /// a fluid link.
    pub(crate) fn new(
        discipline: Option<Discipline>,
        has_higher: bool,
        own: f64,
        lower: f64,
    ) -> Self {
        // A packet of its own can hold up a higher band, whose whole backlog then comes at once.
        // That counts for a strict curve, which a scheduler needs to share it out. One FIFO queue
        // does without.
        let needs_strict = discipline.is_none_or(Discipline::shares_a_priority);
        let bits = if has_higher && needs_strict {
            own.max(lower)
        } else {
            lower
        };
        Self {
            bits,
            is_strict: needs_strict || !has_higher,
        }
    }
}
