//! `fluidgps import`

use std::path::{Path, PathBuf};

use super::progress::Bar;
use super::terminal;
use crate::cancel::Cancel;
use crate::error::{Error, Result};
use crate::output::replace_file;
use crate::study::import_network;

pub(super) fn import(files: &[PathBuf], out: Option<&Path>, cancel: &Cancel) -> Result<()> {
    let real_out = out.and_then(|out| out.canonicalize().ok());
    let is_out = |file: &&PathBuf| real_out.is_some() && file.canonicalize().ok() == real_out;
    if let Some(file) = files.iter().find(is_out) {
        return Err(Error::at(
            file,
            "is the file to import; give --out another name",
        ));
    }

    let bar = Bar::new(cancel);
    let imported = import_network(files)?;
    drop(bar);
    terminal::remarks(imported.remarks);
    let Some(out) = out else {
        return terminal::print(imported.config.trim_end());
    };
    replace_file(out, &imported.config)?;
    terminal::note(format!("wrote {}", out.display()));
    Ok(())
}
