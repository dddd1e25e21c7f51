//! All that goes to the terminal. Results go to stdout, and everything else to stderr.

use std::cell::Cell;
use std::fmt::Display;
use std::io::{ErrorKind, Write};

use console::{Style, style};

use super::layout;
use crate::error::{Error, Remark, Result};
use crate::output::wording::TextTable;
use crate::text::printable;

thread_local! {
    /// Only the thread that runs a command prints.
    static QUIET: Cell<bool> = const { Cell::new(false) };
}

pub(crate) fn set_quiet(quiet: bool) {
    QUIET.set(quiet);
}

pub(crate) fn is_quiet() -> bool {
    QUIET.get()
}

fn tell(label: &str, colour: Style, message: impl Display) {
    // There is nowhere left to report that stderr is gone.
    _ = writeln!(
        std::io::stderr(),
        "{} {}",
        colour.for_stderr().apply_to(label),
        printable(&message.to_string())
    );
}

pub(crate) fn note(message: impl Display) {
    if !is_quiet() {
        tell("note:", Style::new().cyan(), message);
    }
}

pub(crate) fn warn(message: impl Display) {
    tell("warning:", Style::new().yellow(), message);
}

pub(crate) fn error(error: &Error) {
    let label = if error.kind() == crate::error::ErrorKind::Cancelled {
        "stopped:"
    } else {
        "error:"
    };
    tell(label, Style::new().red().bold(), error);
}

pub(crate) fn remark(remark: Remark) {
    match remark {
        Remark::Note(text) => note(text),
        Remark::Warning(text) => warn(text),
        Remark::Moved(text) => tell("note:", Style::new().cyan(), text),
    }
}

pub(crate) fn remarks(remarks: Vec<Remark>) {
    for said in remarks {
        remark(said);
    }
}

/// A reader that has gone away is no error, but a full disk is.
pub(crate) fn write_out(text: impl Display) -> Result<()> {
    match writeln!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Error::new(format!("cannot write to stdout: {error}")))
        }
        _ => Ok(()),
    }
}

pub(crate) fn print(text: impl Display) -> Result<()> {
    write_out(printable(&text.to_string()))
}

/// Sentences, in lines that fit.
pub(crate) fn say(text: impl AsRef<str>) -> Result<()> {
    write_out(layout::wrapped(&printable(text.as_ref())))
}

pub(crate) fn print_verdict(text: &str, is_good: bool) -> Result<()> {
    let line = style(layout::wrapped(&printable(text))).bold();
    write_out(if is_good { line.green() } else { line.red() })
}

/// With an empty line after it.
pub(crate) fn print_table(table: &TextTable) -> Result<()> {
    print(layout::table(table))?;
    table.rest.iter().try_for_each(say)?;
    print("")
}
