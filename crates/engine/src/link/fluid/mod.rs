//! Fluid links: GPS schedulers in classes and priorities, and FIFO queues.

pub(crate) mod fifo;
mod gate;
pub(crate) mod hierarchy;
pub(crate) mod link;
pub(crate) mod server;
