//! From targets to decisions: a link's rate, a flow's count, the weights, or the buffers.

mod buffers;
mod count;
mod link_rate;
mod problem;
mod rate_search;
mod weights;

pub(crate) use buffers::buffers;
pub(crate) use count::count;
pub(crate) use link_rate::link_rate;
pub(crate) use problem::has_target;
pub(crate) use problem::{Problem, SizingOutcome, Solution};
pub(crate) use weights::weights;
