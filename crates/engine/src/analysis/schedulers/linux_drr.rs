//! The service curves of Linux's deficit round robin. docs/theory/schedulers.md has the proof.
//!
//! A queue may join the list while its own last packet is still sent. That packet is then in its
//! way like any other. With it counted, the curves are those of DRR, from the time of joining. They
//! only give D ≥ A ⊗ S.

use super::drr::{DrrCurves, DrrQueue};
use crate::curve::service::ServiceCurve;

pub(super) fn curves(service: &ServiceCurve, queues: impl Iterator<Item = DrrQueue>) -> DrrCurves {
    let queues = queues.map(|queue| DrrQueue {
        left_on_wire: queue.largest,
        ..queue
    });
    DrrCurves::new(service.clone(), queues.collect())
}
