//! One GPS scheduler, by its virtual time.
//!
//! A breakpoint, or a flow that enters or leaves the backlogged set, costs polylogarithmic time in
//! the number of flows, amortised and with all statistics.

pub(crate) mod alarms;
pub(crate) mod delay;
pub(crate) mod lines;
pub(crate) mod member;
pub(crate) mod node;
pub(crate) mod packets;
pub(crate) mod sleep;
pub(crate) mod state;
pub(crate) mod step;
pub(crate) mod view;
