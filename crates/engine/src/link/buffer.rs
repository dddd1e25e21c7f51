//! The limits of queues.

use crate::util::error::is_amount;

/// The most that may wait in a queue. A packet on the wire waits no more.
///
/// A packet that does not fit is dropped, and fluid is cut at the limit. So is the endless jump of
/// a saturated flow.
///
/// ```
/// use fluidgps_engine::{Breakpoint, Buffer, Server, Share};
///
/// // Of 5 bits a second, 2 are served. After a second the buffer is full, and the other 3 are lost.
/// let server = Server::new(vec![], vec![Share::of_link(1.0).with_buffer(Buffer::Bits(3.0))], 11.0)?;
/// let outcome = server.run([[Breakpoint::rate(0.0, 5.0)].iter()], [Breakpoint::rate(0.0, 2.0)].iter(), &mut ());
/// assert!((outcome.flows[0].dropped - 30.0).abs() < 1e-12);
/// # Ok::<(), fluidgps_engine::Invalid>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Buffer {
    /// So many bits.
    Bits(f64),
    /// So many packets, on a packet link.
    Packets(u64),
}

impl Buffer {
    pub(super) fn is_sound(self) -> bool {
        match self {
            Self::Bits(bits) => is_amount(bits),
            Self::Packets(_) => true,
        }
    }

    /// The most bits that it holds, if no packet is above `largest`.
    pub fn most_bits(self, largest: f64) -> f64 {
        match self {
            Self::Bits(bits) => bits,
            Self::Packets(0) => 0.0,
            Self::Packets(packets) => packets as f64 * largest,
        }
    }
}
