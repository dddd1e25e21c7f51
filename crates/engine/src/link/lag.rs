//! How far a packet link falls behind GPS.

use crate::path::breach::Breach;

/// How far a packet scheduler fell behind GPS, in bits that the link sent meanwhile.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Lag {
    /// The greatest lag of any packet.
    pub greatest: f64,
    /// The largest packet of the run.
    pub largest_packet: f64,
    /// The flow whose packet lagged most by more than the largest packet so far, and the interval
    /// from its departure under GPS to its real one.
    pub breach: Option<(usize, Breach)>,
}
