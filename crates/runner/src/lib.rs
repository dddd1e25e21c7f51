//! The `fluidgps` command line as a library: from a config to checked results in CSV.
//!
//! To simulate or analyse from your own code, use `fluidgps-engine` and `fluidgps-traffic`.

mod cli;
mod commands;
mod config;
mod error;
mod report;
mod results;
mod scenario;
mod simulate;
mod sizing;
mod summary;
mod terminal;
mod units;

use std::ffi::OsString;
use std::path::Path;

pub use error::Error;

/// Does what the `fluidgps` command does with these `arguments`, the program's name first, and
/// returns its exit code.
pub fn run_command(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    cli::dispatch(arguments) as u8
}

/// Reads a config and its traces as `fluidgps run` would, and runs nothing.
///
/// # Errors
/// With what `fluidgps run` would say is wrong.
pub fn validate(config: &Path) -> Result<(), Error> {
    let study = config::Study::open(config, &[], config::Purpose::Run)?;
    (0..study.points()).try_for_each(|point| study.read(point).map(drop))
}
