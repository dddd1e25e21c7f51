//! Each scheduler's service curves, under its name.

pub(crate) mod drr;
pub(crate) mod fifo;
pub(crate) mod gps;
pub(crate) mod linux_drr;
pub(crate) mod priority;
pub(crate) mod sharing;
pub(crate) mod wfq;
