//! Processes from users' files: tables of packets or rates, the output of monitoring tools,
//! Mahimahi traces, and packet captures.

mod capture;
mod error;
mod filter;
mod format;
mod frames;
#[doc(hidden)]
pub mod grid;
mod headers;
mod input;
mod link_layer;
mod loaded;
#[doc(hidden)]
pub mod measured;
mod table;
mod tools;
mod unpack;

pub use capture::Capture;
pub use error::TraceError;
pub use filter::{Endpoint, Filter, Marking};
pub use input::{decode, decode_as};
pub use table::{Column, Layout, packet_columns};

pub use format::evident_format;
pub use loaded::Trace;
use table::MAX_ROWS;
