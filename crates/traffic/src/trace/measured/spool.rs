//! The packets of a measurement, kept for several passes. Only the latest are in memory, and the
//! rest in a temporary file.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::{Mutex, OnceLock, PoisonError};

/// So many records are in memory, or up to twice as many.
const HELD: usize = 1 << 16;
/// So many are read at once.
const CHUNK: usize = 1 << 12;
const BYTES: usize = 36;

/// A packet that arrived, left, or both.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PacketRecord {
    /// Its stamp, by which the records are in order. If it was not seen to arrive, any time from
    /// that of the record before to about that of its departure.
    pub arrival: f64,
    /// Its stamp on the clock of the arrivals; NaN if it was not seen to leave.
    pub departure: f64,
    /// In bits.
    pub size: f64,
    /// Its numbers in the two captures, or its line in a table. They count from 1, and are 0 where
    /// it was not seen.
    pub numbers: [u32; 2],
    pub(super) flow: u32,
}

pub(super) const NO_FLOW: u32 = u32::MAX;

impl PacketRecord {
    /// The flow that it is of.
    #[inline]
    pub fn flow(&self) -> Option<usize> {
        (self.flow != NO_FLOW).then_some(self.flow as usize)
    }

    /// Whether it left without having been seen to arrive in any flow.
    #[inline]
    pub fn is_stray(&self) -> bool {
        self.numbers[0] == 0
    }

    /// The departure comes first, so that it can be filled in alone.
    fn to_bytes(self) -> [u8; BYTES] {
        let mut bytes = [0; BYTES];
        bytes[..8].copy_from_slice(&self.departure.to_ne_bytes());
        bytes[8..12].copy_from_slice(&self.numbers[1].to_ne_bytes());
        bytes[12..16].copy_from_slice(&self.numbers[0].to_ne_bytes());
        bytes[16..24].copy_from_slice(&self.arrival.to_ne_bytes());
        bytes[24..32].copy_from_slice(&self.size.to_ne_bytes());
        bytes[32..].copy_from_slice(&self.flow.to_ne_bytes());
        bytes
    }

    fn from_bytes(bytes: &[u8; BYTES]) -> Self {
        let float = |at: usize| f64::from_ne_bytes(std::array::from_fn(|k| bytes[at + k]));
        let word = |at: usize| u32::from_ne_bytes(std::array::from_fn(|k| bytes[at + k]));
        Self {
            departure: float(0),
            numbers: [word(12), word(8)],
            arrival: float(16),
            size: float(24),
            flow: word(32),
        }
    }
}

#[derive(Default)]
pub(super) struct Spool {
    file: Option<Mutex<File>>,
    /// How many records are in the file, and those after them.
    written: u64,
    held: Vec<PacketRecord>,
    /// Why a pass has ended early.
    pub(super) failure: OnceLock<io::Error>,
}

impl Spool {
    pub(super) fn in_memory(held: Vec<PacketRecord>) -> Self {
        Self {
            held,
            ..Self::default()
        }
    }

    /// Tells the record's index.
    #[inline]
    pub(super) fn push(&mut self, record: PacketRecord) -> io::Result<u64> {
        if self.held.len() == 2 * HELD {
            self.spill()?;
        }
        self.held.push(record);
        Ok(self.written + self.held.len() as u64 - 1)
    }

    fn spill(&mut self) -> io::Result<()> {
        if self.file.is_none() {
            self.file = Some(Mutex::new(tempfile::tempfile()?));
        }
        let bytes: Vec<_> = self
            .held
            .drain(..HELD)
            .map(PacketRecord::to_bytes)
            .collect();
        self.at(self.written, |file| file.write_all(bytes.as_flattened()))?;
        self.written += HELD as u64;
        Ok(())
    }

    /// Does some `work` on the file, from the record with this `index` on.
    fn at(&self, index: u64, work: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<()> {
        let file = self.file.as_ref().ok_or(io::ErrorKind::NotFound)?;
        let mut file = file.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(index * BYTES as u64))?;
        work(&mut file)
    }

    #[inline]
    pub(super) fn set_departure(&mut self, index: u64, time: f64, number: u32) -> io::Result<()> {
        let Some(place) = index.checked_sub(self.written) else {
            let bytes = [&time.to_ne_bytes()[..], &number.to_ne_bytes()].concat();
            return self.at(index, |file| file.write_all(&bytes));
        };
        let record = &mut self.held[place as usize];
        record.departure = time;
        record.numbers[1] = number;
        Ok(())
    }

    pub(super) fn records(&self) -> impl Iterator<Item = PacketRecord> {
        let read = |first| {
            let mut chunk = vec![[0; BYTES]; CHUNK];
            let read = self.at(first, |file| file.read_exact(chunk.as_flattened_mut()));
            read.map_err(|error| self.failure.set(error)).ok()?;
            Some(chunk)
        };
        let chunks = (0..self.written).step_by(CHUNK).map_while(read);
        let stored = chunks
            .flatten()
            .map(|bytes| PacketRecord::from_bytes(&bytes));
        stored.chain(self.held.iter().copied())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_come_back_from_the_file_with_their_late_departures() {
        let record = |index: u32| PacketRecord {
            arrival: index.into(),
            departure: f64::from(index) + 0.5,
            size: 8.0,
            numbers: [index + 1, 2 * index],
            flow: index % 3,
        };
        let mut spool = Spool::default();
        let count = 3 * HELD as u32 + 5;
        for index in 0..count {
            spool.push(record(index)).unwrap();
        }
        for index in [7, count - 1] {
            spool.set_departure(index.into(), -1.0, 9).unwrap();
        }
        assert!(spool.held.len() <= 2 * HELD && spool.records().count() == count as usize);
        for (got, index) in spool.records().zip(0..) {
            let mut wanted = record(index);
            if [7, count - 1].contains(&index) {
                wanted.departure = -1.0;
                wanted.numbers[1] = 9;
            }
            assert_eq!(got, wanted);
        }
    }
}
