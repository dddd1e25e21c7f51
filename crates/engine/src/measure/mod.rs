//! Measurements that a run makes only when it is asked for them.

pub(crate) mod least_service;
pub(crate) mod levels;
pub(crate) mod sieve;
pub(crate) mod tails;
