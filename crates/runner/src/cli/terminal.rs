//! All that goes to the terminal. Results go to stdout, and everything else to stderr.

use std::cell::Cell;
use std::fmt::Display;
use std::io::{ErrorKind, Write};
use std::time::Duration;

use comfy_table::{CellAlignment, presets};
use console::{Style, style};
use indicatif::{ProgressBar, ProgressStyle};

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

fn warn(message: impl Display) {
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

pub(crate) fn print_verdict(text: &str, is_good: bool) -> Result<()> {
    let line = style(printable(text)).bold();
    write_out(if is_good { line.green() } else { line.red() })
}

pub(crate) fn print_table(table: &TextTable) -> Result<()> {
    let mut text = comfy_table::Table::new();
    text.load_style(presets::NOTHING)
        .set_header(&table.header)
        .add_rows(&table.rows);
    for (column, title) in text.column_iter_mut().zip(&table.header) {
        column.set_padding((0, 2));
        column.set_cell_alignment(if TextTable::is_text(title) {
            CellAlignment::Left
        } else {
            CellAlignment::Right
        });
    }
    print(text.trim_fmt())
}

/// A bar on stderr, if that is a terminal.
pub(crate) fn progress() -> ProgressBar {
    let style = ProgressStyle::with_template(
        "{spinner} {elapsed:>3} {wide_bar} {percent:>3}% about {eta} left",
    );
    let Some(style) = style
        .ok()
        .filter(|_| !is_quiet() && console::user_attended_stderr())
    else {
        return ProgressBar::hidden();
    };
    ProgressBar::no_length()
        .with_style(style)
        .with_finish(indicatif::ProgressFinish::AndClear)
}

/// Moves a bar on. It appears with its first position, after the remarks on the input, and goes
/// with its last.
pub(crate) fn advance(bar: &ProgressBar, done: u64, total: u64) {
    if bar.length().is_none() && !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(120));
    }
    bar.set_length(total);
    bar.set_position(done);
    if done == total {
        bar.finish_and_clear();
    }
}
