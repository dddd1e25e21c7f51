//! From records to a result folder.
//!
//! A run, a resumed run and a merge all feed the same records, in the same order, to one
//! [`Collector`]. That is why they give the same bytes.

mod aside;
mod collector;
mod digest;
mod folder;
pub(crate) mod journal;
mod manifest;
mod moments;
pub(crate) mod record;
mod sheet;
mod tables;
pub(crate) mod tally;

pub(crate) use collector::Collector;
pub(crate) use digest::{Digest, Trend};
pub(crate) use folder::Folder;
pub(crate) use manifest::Manifest;
pub(crate) use sheet::{Row, Sheet};

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
