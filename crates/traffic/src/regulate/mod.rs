//! Processes that hold another process to a curve, or to whole packets.

mod buckets;
mod input;
mod packets;
mod shaper;
mod top_up;

pub(crate) use packets::{PacketShaper, Packetizer};
pub(crate) use shaper::Shaper;
pub(crate) use top_up::TopUp;

use input::PATIENCE;
pub(crate) use input::{Next, ReadUpTo};
