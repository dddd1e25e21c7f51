//! From a config to records: its plan, each point's analysis, and the replications.

mod block;
mod close_up;
mod curve_gap;
mod episodes;
mod failures;
mod guide;
mod judge;
mod measured;
mod no_bound;
mod options;
mod origin;
mod packets;
mod path;
mod plan;
mod point;
mod point_analysis;
mod pool;
mod queues;
mod recorder;
mod records_so_far;
mod row_buffer;
mod run;
mod splitting;
mod witness;

pub(crate) use block::run_alone;
pub(crate) use measured::MeasuredPoint;
pub(crate) use options::{Replay, Task};
pub(crate) use plan::StudyPlan;
pub(crate) use pool::{Workers, execute};
