//! Measurements that a run makes only when it is asked for them.

mod least_service;
mod tails;

pub use least_service::LeastService;
pub use tails::{Levels, Tail};
