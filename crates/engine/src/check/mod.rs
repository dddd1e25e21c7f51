//! Checks of a run against the analysis, exact over all intervals.

pub(crate) mod checker;
mod columns;
mod compliance;
pub(crate) mod convolution;
pub(crate) mod factors;
pub(crate) mod findings;
pub(crate) mod link;
pub(crate) mod measured;
mod measured_flow;
pub(crate) mod network;
pub(crate) mod roundoff;
pub(crate) mod subset;
pub(crate) mod subset_queues;
pub(crate) mod universal;
pub(crate) mod virtual_queue;
mod whole_packets;
