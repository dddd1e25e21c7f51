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

/// The most that counts as a rounding residue, as a share of the bits that it is the rest of.
const RESIDUE: f64 = 1e-6;
