//! A packet of a real network, of which only two stamps are known.

/// What became of a measured packet.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fate {
    /// Its last bit left at this time, which is not before its arrival.
    Departed(f64),
    /// It never left.
    Lost,
    /// It had not left when the measurement ended, and no buffer could have dropped it.
    Waiting,
    /// The measurement cannot tell.
    Unseen,
}

/// One packet of a flow.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MeasuredPacket {
    /// The flow's number in the network.
    pub flow: usize,
    /// In bits.
    pub size: f64,
    /// In seconds.
    pub arrival: f64,
    /// What became of it.
    pub fate: Fate,
}

impl MeasuredPacket {
    /// When it left, or infinity if it still waits; `None` if it is not known to have queued.
    #[inline]
    pub fn departure(&self) -> Option<f64> {
        match self.fate {
            Fate::Departed(time) => Some(time),
            Fate::Waiting => Some(f64::INFINITY),
            Fate::Lost | Fate::Unseen => None,
        }
    }
}

/// What is known of one flow's packets before they are taken one by one.
#[derive(Clone, Copy, Debug)]
pub struct MeasuredSizes {
    /// The largest of them, in bits.
    pub largest: f64,
    /// The size that they are declared to keep to, or infinity.
    pub declared: f64,
    /// The rate at which the last link sends them.
    pub line_rate: f64,
}

/// How far a measurement can be trusted.
#[derive(Clone, Debug)]
pub struct MeasuredConditions {
    /// By how much each stamp may be wrong.
    pub tolerance: f64,
    /// The time in which all packets that were in the network were seen both to come and to go.
    pub seen: std::ops::Range<f64>,
    /// For each flow.
    pub flows: Vec<MeasuredSizes>,
    /// The largest packet that left without having been seen to arrive in any flow.
    pub largest_stray: f64,
}
