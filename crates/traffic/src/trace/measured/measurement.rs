//! What a measurement is made from, and what it holds.

use std::path::{Path, PathBuf};

use super::spool::{PacketRecord, Spool};
use crate::trace::{Column, Filter, Layout};

/// Two captures.
#[derive(Clone, PartialEq)]
pub struct CapturePair {
    /// Of the arrivals, and of the departures.
    pub files: [PathBuf; 2],
    /// For each flow that can have packets: its number, its filter, and the bits that each packet
    /// has beyond what is captured. A packet is of the first flow whose filter it passes.
    pub flows: Vec<(usize, Filter, f64)>,
    /// By how much each stamp may be wrong.
    pub tolerance: f64,
    /// What the clock of the departures is ahead by.
    pub offset: f64,
}

/// A table with a row for each packet.
#[derive(Clone, PartialEq)]
pub struct PacketTable {
    /// Where it is.
    pub file: PathBuf,
    /// Its time column is that of the arrivals.
    pub layout: Layout,
    /// The columns of the flows and of the departures, unless the header tells.
    pub columns: [Option<Column>; 2],
    /// Each flow's name, by its number.
    pub names: Vec<String>,
    /// By how much each stamp may be wrong.
    pub tolerance: f64,
    /// What the clock of the departures is ahead by.
    pub offset: f64,
}

/// Why a measurement cannot be used.
#[derive(Debug)]
pub struct MeasuredError {
    /// The file that is at fault, if one alone is.
    pub file: Option<PathBuf>,
    /// With the mend.
    pub reason: String,
}

impl MeasuredError {
    pub(super) fn new(reason: impl ToString) -> Self {
        Self {
            file: None,
            reason: reason.to_string(),
        }
    }

    pub(super) fn in_file(file: &Path, reason: impl ToString) -> Self {
        Self {
            file: Some(file.to_owned()),
            reason: reason.to_string(),
        }
    }

    pub(super) fn of_spool(error: &std::io::Error) -> Self {
        Self::new(format!(
            "the temporary file of the matched packets has failed: {error}. It takes 36 B a packet; \
             make room, or set TMPDIR to another folder"
        ))
    }
}

/// Each packet's arrival with its departure.
pub struct Measurement {
    pub(super) spool: Spool,
    /// The first and the last stamp of the arrivals' capture, and of the departures'. A table has
    /// none, since it lacks nothing.
    pub spans: Option<[[f64; 2]; 2]>,
    /// The packets that match no flow, among the arrivals and among the departures.
    pub of_no_flow: [u64; 2],
    /// What may be a mistake.
    pub warnings: Vec<String>,
}

impl Measurement {
    /// In the order of their arrivals. [`Self::check`] tells whether they were all.
    pub fn records(&self) -> impl Iterator<Item = PacketRecord> {
        self.spool.records()
    }

    /// Fails if any pass over the records has ended early.
    pub fn check(&self) -> Result<(), MeasuredError> {
        let failure = self.spool.failure.get();
        failure.map_or(Ok(()), |error| Err(MeasuredError::of_spool(error)))
    }
}
