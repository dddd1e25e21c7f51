//! Measurements that a run makes only when it is asked for them.

mod least_service;
mod levels;
mod sieve;
mod tails;

pub use least_service::LeastService;
pub use levels::Levels;
pub use tails::Tail;
