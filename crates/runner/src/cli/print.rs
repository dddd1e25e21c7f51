//! Results on the terminal.

use std::path::Path;

use super::terminal;
use crate::error::Result;
use crate::output::{comparison, rare, wording};
use crate::records::{Failure, StudySummary, Verdict};
use crate::study::{Confirmation, Results};

/// The terminal shows the tables of this many points.
const PRINTED_POINTS: usize = 8;

fn tables(study: &StudySummary) -> Result<()> {
    for (analysed, measured) in study.points.iter().take(PRINTED_POINTS) {
        wording::point_title(study, analysed)
            .iter()
            .try_for_each(terminal::print)?;
        if let Some(links) = wording::links(analysed, measured) {
            terminal::print_table(&links).and_then(|()| terminal::print(""))?;
        }
        terminal::print_table(&wording::table(study, analysed, measured))?;
        wording::remarks(analysed, measured)
            .iter()
            .try_for_each(terminal::print)?;
        if let Some((title, table)) =
            rare::title(analysed, measured).zip(rare::table(analysed, measured))
        {
            terminal::print(format!("\n{title}")).and_then(|()| terminal::print_table(&table))?;
        }
        terminal::print("")?;
    }
    if study.points.len() > PRINTED_POINTS {
        terminal::print("The other points are in the CSV files.")?;
    }
    for (title, table) in comparison::tables(study) {
        terminal::print(format!("{title}:"))?;
        terminal::print_table(&table).and_then(|()| terminal::print(""))?;
    }
    Ok(())
}

fn note_folder(results: &Results, folder: &Path) {
    let page = if results.summary.outline.report {
        "; open report.html there"
    } else {
        ""
    };
    terminal::note(format!("results are in {}{page}", folder.display()));
}

/// What a simulation found, the verdict last. `replay` gives the command that shows a failure.
pub(super) fn run(
    results: &Results,
    folder: &Path,
    replay: impl Fn(&Failure) -> String,
) -> Result<()> {
    let study = &results.summary;
    let totals = &results.summary.totals;
    let is_good = matches!(results.verdict, Verdict::Holds | Verdict::Unchecked);
    note_folder(results, folder);
    if terminal::is_quiet() && is_good {
        return Ok(());
    }
    if !terminal::is_quiet() {
        tables(study)?;
    }
    for failure in &totals.failures {
        terminal::print(format!(
            "{}\n  replay: {}",
            wording::failure(failure),
            replay(failure)
        ))?;
    }
    if totals.failure_count > totals.failures.len() as u64 {
        terminal::print(format!(
            "violations.csv lists all {} failures.",
            totals.failure_count
        ))?;
    }
    wording::evidence(study)
        .iter()
        .try_for_each(terminal::print)?;
    terminal::print_verdict(&wording::verdict(study), is_good)
}

pub(super) fn bounds(results: &Results, folder: &Path) -> Result<()> {
    note_folder(results, folder);
    if terminal::is_quiet() {
        return Ok(());
    }
    tables(&results.summary)?;
    results.partition.iter().try_for_each(terminal::print)
}

pub(super) fn size(results: &Results, folder: &Path) -> Result<()> {
    for (point, answer) in results.answers.iter().enumerate() {
        let place = if results.answers.len() > 1 {
            format!("point {point}: ")
        } else {
            String::new()
        };
        let Some(confirmation) = &answer.confirmation else {
            terminal::print_verdict(
                &format!(
                    "{place}the targets cannot be met: {}",
                    answer.lines.join(" ")
                ),
                false,
            )?;
            continue;
        };
        if !terminal::is_quiet() || *confirmation == Confirmation::Refuted {
            terminal::print(format!("{place}{}\n", answer.lines.join("\n")))?;
            answer.table.iter().try_for_each(terminal::print_table)?;
        }
        match confirmation {
            Confirmation::Confirmed if terminal::is_quiet() => Ok(()),
            Confirmation::Confirmed => terminal::print_verdict(
                "confirmed: the simulated worst case meets every target",
                true,
            ),
            Confirmation::Refuted => terminal::print_verdict(
                "not confirmed: the simulated worst case fails; report this",
                false,
            ),
            Confirmation::LeftOut(reason) => terminal::print(format!(
                "{place}not simulated: {reason}, and is left out. The answer rests on the \
                 bounds alone."
            )),
        }?;
    }
    note_folder(results, folder);
    Ok(())
}

/// The flags that replay a failure.
pub(super) fn replay_flags(failure: &Failure) -> Vec<String> {
    let mut flags = vec![
        "--replay".to_owned(),
        format!("{}:{}", failure.point, failure.replication),
    ];
    if failure.hidden {
        flags.extend([
            "--set".to_owned(),
            format!(
                "output.flows=[{}]",
                toml::Value::from(failure.flow.as_str())
            ),
        ]);
    }
    flags
}
