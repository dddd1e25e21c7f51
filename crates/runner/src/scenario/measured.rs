//! Where `check` takes its packets from.

use std::collections::HashMap;
use std::path::PathBuf;

use fluidgps_engine::Envelope;
use fluidgps_traffic::trace::measured::{CapturePair, PacketTable};

#[derive(Clone, PartialEq)]
pub(crate) enum MeasuredSource {
    Captures(CapturePair),
    Table(Box<PacketTable>),
}

#[derive(Clone)]
pub(crate) struct MeasuredSettings {
    pub(crate) source: MeasuredSource,
    /// Each file as the config names it, and where it is.
    pub(crate) files: Vec<(String, PathBuf)>,
    /// Whether a departure is stamped when its transmission starts.
    pub(crate) stamps_start: bool,
    pub(crate) tolerance: f64,
    /// Whether the config has one.
    pub(crate) has_horizon: bool,
    /// By the members' names, once the packets have been read.
    pub(crate) fitted: HashMap<String, Envelope>,
}
