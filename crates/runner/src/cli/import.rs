//! `fluidgps import`

use std::path::PathBuf;

use super::progress::Bar;
use super::terminal;
use crate::cancel::Cancel;
use crate::error::Result;
use crate::study::import_network;

pub(super) fn import(files: &[PathBuf], cancel: &Cancel) -> Result<()> {
    let bar = Bar::new(cancel);
    let imported = import_network(files)?;
    drop(bar);
    terminal::remarks(imported.remarks);
    terminal::print(imported.config.trim_end())
}
