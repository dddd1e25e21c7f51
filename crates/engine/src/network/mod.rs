//! Links side by side. One link is a network of one.

pub(crate) mod description;
mod ends;
pub(crate) mod inbox;
pub(crate) mod indices;
pub(crate) mod link;
pub(crate) mod observers;
pub(crate) mod onward;
pub(crate) mod order;
mod packet_path;
pub(crate) mod reassembler;
mod relays;
pub(crate) mod run;
pub(crate) mod server;
pub(crate) mod stages;
mod steady_outlet;
mod windows;
