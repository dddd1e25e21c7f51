//! What a GPS scheduler tells of its virtual time.

use crate::util::wide::Wide;

/// One linear step of V(t), the service that a scheduler has given per unit of backlogged weight.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct VirtualTimeStep {
    /// The class whose scheduler this is; `None` for the link. That is its lowest priority, and
    /// each higher one counts as a further class.
    pub class: Option<usize>,
    /// When the step ends.
    pub time: f64,
    /// How long it took; 0 for a jump of the capacity.
    pub span: f64,
    /// How much V rose.
    pub gain: f64,
    /// The bits that backlogged members were given.
    pub work: f64,
    /// V at the start.
    pub(crate) virtual_time: Wide,
    /// How far rounding may have moved V since the scheduler was last idle.
    pub(crate) roundoff: f64,
}

/// A packet as GPS sees it on arrival.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Queued {
    /// The instant of its arrival.
    pub time: f64,
    /// In bits; infinite when a flow becomes saturated.
    pub size: f64,
    /// The value of V at which its service starts.
    pub(crate) start: Wide,
}

/// A packet, or a jump of a fluid's arrivals, that has not found room in a buffer.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Dropped {
    /// In seconds.
    pub time: f64,
    /// Its number among the jumps of the flow's arrivals, from 0.
    pub packet: u64,
    /// The place of the link on the flow's path.
    pub place: usize,
    /// Whether a part of it goes on, whose departure is reported as that of a packet.
    pub is_cut: bool,
}
