//! Processes that hold another process to a curve, or to whole packets.

mod buckets;
mod packets;
mod shaper;
mod top_up;

pub(crate) use packets::{PacketShaper, Packetizer};
pub(crate) use shaper::Shaper;
pub(crate) use top_up::TopUp;

/// After this many steps that change nothing, a regulator yields a breakpoint all the same. Its
/// output may never change again, and its reader must get to see the horizon pass.
const PATIENCE: usize = 16;
