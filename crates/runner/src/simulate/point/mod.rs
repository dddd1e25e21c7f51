//! One point of a study, made ready for its replications.

pub(super) mod guide;
pub(super) mod queues;
pub(super) mod ready;
pub(super) mod task;
