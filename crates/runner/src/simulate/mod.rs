//! From a study to records: its plan, each point's analysis, and the replications.

mod block;
mod facts;
mod judge;
mod outbox;
mod packets;
mod path;
mod plan;
mod point;
mod pool;
mod recorder;
pub(crate) mod theory;
pub(crate) mod worst_case;

pub(crate) use block::run_alone;
pub(crate) use plan::{Options, Plan, Replay};
pub(crate) use point::Point;
pub(crate) use pool::{Sink, execute};
