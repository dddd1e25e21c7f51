//! `fluidgps import`

use std::path::Path;

use super::terminal;
use crate::analysis::Routes;
use crate::config::{self, Config, Purpose};
use crate::error::{Error, Remark, Result};

pub(super) fn import(path: &Path) -> Result<()> {
    let (text, mut remarks) = config::import(path)?;
    // What the config's own reader refuses, such as a network past a limit, is never printed.
    let reading = Config::from_text(Path::new("its config"), &text)
        .and_then(|config| config.read(0, Purpose::Run));
    let scenario = reading
        .map_err(|error| Error::at(path, format!("cannot be carried over: {error}")))?
        .scenario;
    if Routes::new(&scenario)?.1.instant_cycle().is_some() {
        let note = "the paths form a cycle, so `run` needs a delay in it: add --set \
             'link.*.delay=10us', or the like";
        remarks.push(Remark::Note(note.to_owned()));
    }
    let comments = remarks.iter().map(
        |(Remark::Note(text) | Remark::Warning(text) | Remark::Moved(text))| {
            format!("# Note: {text}.\n")
        },
    );
    let comments: String = comments.collect();
    terminal::remarks(remarks);
    terminal::print(format!(
        "# From a network in Saihu's format, in seconds and bits. Each flow is \
         greedy.\n{comments}{}",
        text.trim_end()
    ))
}
