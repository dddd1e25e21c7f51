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
mod loaded;
#[doc(hidden)]
pub mod measured;
mod table;
mod tools;
mod unpack;

pub use capture::Capture;
pub use error::TraceError;
pub use filter::{Endpoint, Filter};
pub use input::decode;
pub use table::{Column, Layout, packet_columns};

pub use format::evident_format;
pub use loaded::Trace;
use table::MAX_ROWS;
