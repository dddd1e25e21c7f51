//! `fluidgps init`

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::Path;

use super::terminal;
use crate::error::{Error, Result};
use crate::text::command_line;

const EXAMPLE: &str = include_str!("example.toml");

pub(crate) fn init(folder: &Path) -> Result<()> {
    let path = folder.join("fluidgps.toml");
    let path = path.strip_prefix(".").unwrap_or(&path);
    let unwritable = |path: &Path, error| {
        Error::at(
            path,
            format!("cannot be written: {error}; name another folder"),
        )
    };
    fs::create_dir_all(folder).map_err(|error| unwritable(folder, error))?;
    File::create_new(path)
        .and_then(|mut file| file.write_all(EXAMPLE.as_bytes()))
        .map_err(|error| match error.kind() {
            ErrorKind::AlreadyExists => {
                Error::at(path, "exists already; move it, or name another folder")
            }
            _ => unwritable(path, error),
        })?;
    let command = command_line(["fluidgps", "run", &path.to_string_lossy()].map(str::to_owned));
    terminal::print(format!("Wrote {}. Next:\n  {command}", path.display()))
}
