//! Bounds that count the frames of periodic streams. docs/theory/periodic.md has the proofs.

pub(super) mod busy_window;
pub(super) mod counts;
pub(super) mod inflow;
mod link_terms;
pub(super) mod overtaking;
mod rivals;
mod shaped_window;
mod visit;
mod workload;
