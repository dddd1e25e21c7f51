//! Hierarchical GPS with priorities, as a cascade of flat schedulers.
//!
//! To its parent a class is one flow that brings all its members' arrivals. What the parent serves
//! of it is the capacity of the class's own scheduler. Likewise, what one priority leaves is the
//! capacity of the next. Nothing flows back up, so the same `Node` serves everywhere, and a flat
//! link is a tree of one.

pub(crate) mod nodes;
pub(crate) mod results;
pub(crate) mod serve;
pub(crate) mod sleep;
pub(crate) mod starvation;
