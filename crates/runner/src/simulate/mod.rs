//! From a config to records: its plan, each point's analysis, and the replications.

mod analysed;
mod judge;
mod measured;
mod plan;
mod point;
mod record;
mod replicate;
mod splitting;
mod witness;

pub(crate) use measured::MeasuredPoint;
pub(crate) use plan::blocks::StudyPlan;
pub(crate) use plan::pool::{Workers, execute};
pub(crate) use point::task::{Replay, Task};
pub(crate) use replicate::block::run_alone;
pub(crate) use witness::open_targets::add_witnesses;
