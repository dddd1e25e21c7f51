//! What WFQ and WF²Q lose against GPS. docs/theory/packets.md derives it.

use crate::curve::bounds::Bounds;
use crate::curve::envelope::Envelope;
use crate::curve::service::ServiceCurve;

/// Turns fluid curves and bounds into ones that hold for a packet scheduler.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PacketCorrection {
    pub(crate) largest: f64,
    pub(crate) lag: f64,
}

impl PacketCorrection {
    /// For a scheduler whose own curves hold for the bits of its packets.
    pub(crate) const NONE: Self = Self {
        largest: 0.0,
        lag: 0.0,
    };

    /// For a link with the curve `link`, on which no packet has more than `largest` bits.
    pub fn new(link: &ServiceCurve, largest: f64) -> Self {
        Self {
            largest,
            lag: if largest > 0.0 {
                link.time_to_serve(largest)
            } else {
                0.0
            },
        }
    }

    /// The backlog grows by one largest packet, and the delay by the time that the link takes for
    /// it.
    pub fn bounds(&self, fluid: Bounds) -> Bounds {
        Bounds {
            backlog: fluid.backlog + self.largest,
            delay: fluid.delay + self.lag,
        }
    }

    /// The service curve of a flow whose own packets have at most `own_largest` bits. It is a
    /// min-plus service curve, D ≥ A ⊗ S, and no longer a strict one.
    pub fn service_curve(&self, fluid: &ServiceCurve, own_largest: f64) -> ServiceCurve {
        fluid.lagged(self.lag, own_largest)
    }

    /// The output envelope grows by one largest packet.
    pub fn output_envelope(&self, fluid: &Envelope) -> Envelope {
        fluid.raised(self.largest)
    }
}
