//! Fluid links: GPS schedulers in classes and priorities, and FIFO queues.

mod admission;
pub(crate) mod fifo;
pub(crate) mod hierarchy;
pub(crate) mod link;
pub(crate) mod server;
