//! The contract of a port that may idle while packets wait.
//!
//! Such a link has no curve for all its queues together. So the analysis gives each band only what
//! is guaranteed here, and uses no method that needs the link to be work conserving.

use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use super::boxed::BoxedScheduler;
use crate::curve::service::ServiceCurve;
use crate::link::share::Share;

/// The simulation and the analysis both read this one description.
pub(crate) trait Shaping: Debug + Send + Sync + RefUnwindSafe {
    /// The scheduler of the band with this `priority` and these `queues`. It may answer
    /// [`WaitUntil`](super::scheduler::Choice::WaitUntil), and a lower band may then send.
    fn scheduler(&self, priority: i64, queues: &[Share]) -> BoxedScheduler;

    /// A strict service curve of that band, whatever the others send. The link's `capacity` has
    /// this curve, and no packet there is above `largest`.
    fn guarantee(&self, priority: i64, capacity: &ServiceCurve, largest: f64) -> ServiceCurve;
}

/// The shaping of one link. Two are equal only if one is a clone of the other.
#[derive(Clone, Debug)]
pub(crate) struct PortShaping(pub(crate) Arc<dyn Shaping>);

impl PartialEq for PortShaping {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}
