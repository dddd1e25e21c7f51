//! Packets that were measured before and after a real network: two captures, or one table. This
//! serves the `fluidgps` crate, and is no promise to others.

mod captures;
mod causes;
mod feed;
mod fingerprint;
mod matching;
mod measurement;
mod sightings;
mod spool;
mod table;
mod table_header;

pub use captures::match_captures;
pub use measurement::{CapturePair, MeasuredError, Measurement, PacketTable};
pub use spool::PacketRecord;
pub use table::read_packet_table;
