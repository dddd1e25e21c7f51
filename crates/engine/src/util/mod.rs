//! Containers and numerics. Nothing here knows of flows.

pub(crate) mod cache;
pub(crate) mod error;
pub(crate) mod float;
pub(crate) mod heap;
pub(crate) mod kinetic;
pub(crate) mod linked_queue;
pub(crate) mod search;
pub(crate) mod sort;
pub mod tolerance;
pub(crate) mod tournament;
pub(crate) mod wide;
