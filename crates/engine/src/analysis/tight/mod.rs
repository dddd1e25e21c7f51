//! The methods that lower a path's bounds by looking at more than one link at a time.
//!
//! docs/theory/tight.md derives each. All start from the envelopes that the passes have proven, so
//! each is valid alone, and the least bound is reported.

mod cuts;
pub(crate) mod dual;
pub(crate) mod fifo_sets;
pub(crate) mod pay_once;
pub(crate) mod program;
pub(crate) mod queues;
mod set_bursts;
mod tree;
mod tree_rows;
