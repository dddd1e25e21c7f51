//! The commands, one to a file, and what they share.

mod bounds;
mod fit;
mod init;
mod merge;
mod run;
mod size;

use std::path::{Path, PathBuf};

pub(crate) use bounds::bounds;
pub(crate) use fit::fit;
pub(crate) use init::init;
pub(crate) use merge::merge;
pub(crate) use run::run;
pub(crate) use size::size;

use crate::error::{Exit, Result};
use crate::results::Digest;
use crate::results::tally::Failure;
use crate::units::significant;
use crate::{summary, terminal};

/// From this many breakpoints on, the user is told before the wait.
const MANY_BREAKPOINTS: f64 = 1e9;
/// A cautious figure for one thread with all checks.
const BREAKPOINTS_PER_SECOND: f64 = 5e6;
/// The terminal shows the tables of this many points.
const PRINTED_POINTS: usize = 8;

fn stem(config: &Path) -> &Path {
    Path::new(config.file_stem().filter(|stem| *stem != "." && *stem != "..").unwrap_or("config".as_ref()))
}

fn default_folder(config: &Path) -> PathBuf {
    Path::new("results").join(stem(config))
}

fn warn_if_long(config: &Path, breakpoints: f64) {
    if breakpoints >= MANY_BREAKPOINTS {
        let seconds = breakpoints / BREAKPOINTS_PER_SECOND;
        let units = [("years", 3.156e7), ("days", 86_400.0), ("hours", 3600.0)];
        let (unit, size) = units.into_iter().find(|unit| seconds >= 2.0 * unit.1).unwrap_or(("minutes", 60.0));
        terminal::warn(format!(
            "{}: an estimated {breakpoints:.1e} events, which may take about {} {unit} of one core. Ctrl-C stops it",
            config.display(),
            significant(seconds / size, 2),
        ));
    }
}

fn print_tables(digest: &Digest) -> Result<()> {
    for (facts, tally) in digest.points.iter().take(PRINTED_POINTS) {
        summary::point_title(digest, facts).iter().try_for_each(terminal::print)?;
        terminal::print_table(&summary::table(digest, facts, tally))?;
        summary::remarks(facts, tally).iter().try_for_each(terminal::print)?;
        terminal::print("")?;
    }
    if digest.points.len() > PRINTED_POINTS {
        terminal::print("The other points are in the CSV files.")?;
    }
    Ok(())
}

fn note_folder(digest: &Digest, folder: &Path) {
    for file in &digest.truncated {
        let rows = digest.outline.row_limit;
        terminal::warn(format!("{file} stops after {rows} rows; raise output.trajectory_rows for more"));
    }
    let page = if digest.outline.report { "; open report.html there" } else { "" };
    terminal::note(format!("results are in {}{page}", folder.display()));
}

/// Prints what a simulation found, the verdict last. `replay` gives the command that shows a failure.
fn conclude(digest: &Digest, folder: &Path, replay: impl Fn(&Failure) -> String) -> Result<Exit> {
    let (exit, totals) = (digest.verdict().exit(), &digest.totals);
    note_folder(digest, folder);
    if terminal::is_quiet() && exit == Exit::Holds {
        return Ok(exit);
    }
    if !terminal::is_quiet() {
        print_tables(digest)?;
    }
    for failure in &totals.failures {
        terminal::print(format!("{}\n  replay: {}", summary::failure(failure), replay(failure)))?;
    }
    if totals.failure_count > totals.failures.len() as u64 {
        terminal::print(format!("violations.csv lists all {} failures.", totals.failure_count))?;
    }
    summary::evidence(digest).iter().try_for_each(terminal::print)?;
    terminal::print_verdict(&summary::verdict(digest), exit)?;
    Ok(exit)
}

/// The flags that replay a failure.
fn replay_flags(failure: &Failure) -> Vec<String> {
    let mut flags = vec!["--replay".to_owned(), format!("{}:{}", failure.point, failure.replication)];
    if failure.hidden {
        flags.extend(["--set".to_owned(), format!("output.flows=[{}]", toml::Value::from(failure.flow.as_str()))]);
    }
    flags
}

/// The `words` as a POSIX shell reads them back.
fn command_line(words: impl IntoIterator<Item = String>) -> String {
    let plain = |c: char| c.is_ascii_alphanumeric() || "-_./:=+,@%".contains(c);
    let quoted =
        |word: String| if word.chars().all(plain) { word } else { format!("'{}'", word.replace('\'', r"'\''")) };
    words.into_iter().map(quoted).collect::<Vec<_>>().join(" ")
}
