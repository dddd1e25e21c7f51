//! `fluidgps size`

use std::path::Path;

use super::{default_folder, warn_if_long};
use crate::cli::Size;
use crate::config::{Purpose, Study, suggestion, write};
use crate::error::{Error, Exit, Result};
use crate::results::tally::Tally;
use crate::results::{Folder, Manifest, Row, Sheet};
use crate::scenario::Scenario;
use crate::simulate::{run_alone, worst_case};
use crate::sizing::{self, Answer, Problem};
use crate::summary::{self, Table};
use crate::terminal;
use crate::units::Dimension::{Data, Time};
use crate::units::counted;

/// The simulation may pass a target by this share, which is its rounding.
const ROUNDING: f64 = 1e-9;
/// It runs until this many of the tightest flows have reached their bounds.
const WATCHED: usize = 20;

pub(crate) fn size(flags: &Size) -> Result<Exit> {
    let (config, common) = (&flags.input.config, &flags.input.common);
    let purpose = if flags.weights || flags.count.is_some() { Purpose::Bounds } else { Purpose::LinkRate };
    let study = Study::open(config, &common.set, purpose)?;
    let resolved = (0..study.points()).rev().try_fold(None, |_, point| study.read(point).map(Some));
    terminal::remarks(study.remarks());
    let manifest =
        Manifest::new("size", resolved?.map(|reading| reading.resolved()).unwrap_or_default(), study.inputs());
    let path = common.out.clone().unwrap_or_else(|| default_folder(config));
    let (mut files, mut rows, mut exit) = (Vec::new(), Sheet::Size.header(&study.swept_paths()), Exit::Holds);
    for point in 0..study.points() {
        let reading = study.read(point)?;
        let place = if study.points() > 1 { format!("point {point}: ") } else { String::new() };
        let located = |error| study.at_point(point, Error::at(config, error));
        if reading.scenario.fits_a_curve() {
            warn_if_long(config, reading.scenario.breakpoints());
        }
        let answer = match solve(flags, &reading.scenario).map_err(located)? {
            Ok(answer) => answer,
            Err(reason) => {
                exit = Exit::Violated;
                terminal::print_verdict(&format!("{place}the targets cannot be met: {reason}"), exit)?;
                continue;
            }
        };
        for (question, flow, values) in &answer.rows {
            Row::new(&mut rows).text(question).text(flow).numbers(*values).integer(point).swept(&reading.swept).end();
        }
        let name = if study.points() > 1 { format!("sized-{point}.toml") } else { "sized.toml".to_owned() };
        let (text, confirmed) = confirm(&answer, &path.join(&name), &place).map_err(located)?;
        files.push((name, text));
        exit = exit.worst(confirmed);
    }
    files.push((Sheet::Size.file().to_owned(), rows));
    let mut folder = Folder::open(
        &path,
        manifest,
        &files.iter().map(|file| file.0.as_str()).collect::<Vec<_>>(),
        &terminal::remark,
    )?;
    folder.write_all(&files)?;
    folder.finish()?;
    terminal::note(format!("results are in {}", path.display()));
    Ok(exit)
}

fn solve(flags: &Size, scenario: &Scenario) -> Result<sizing::Outcome> {
    if scenario.flows.iter().all(|flow| flow.delay_target.or(flow.backlog_target).is_none()) {
        return Err(Error::new("no flow has a target; give one a delay_target or a backlog_target"));
    }
    let Some(name) = &flags.count else {
        let problem = Problem::new(worst_case::of_all(scenario)?);
        return if flags.weights { sizing::weights(problem) } else { sizing::link_rate(problem) };
    };
    let names = scenario.flows.iter().map(|flow| flow.name.as_str());
    let unknown = || Error::new(format!("--count: no flow is named {name:?}; {}", suggestion(name, names.clone())));
    if scenario.flows.iter().find(|flow| flow.name == *name).ok_or_else(unknown)?.is_fitted() {
        return Err(Error::new("--count needs an envelope that all members share; paste one from `fluidgps fit`"));
    }
    let worst = worst_case::of_all(scenario)?;
    let flow = worst.flows.iter().position(|flow| flow.name == *name).ok_or_else(unknown)?;
    sizing::count(Problem::new(worst), flow)
}

/// Writes the answer as a config, and simulates that very text unless that would take too long.
fn confirm(answer: &Answer, path: &Path, place: &str) -> Result<(String, Exit)> {
    let mut worst = answer.problem.worst.clone();
    let tightest: Vec<usize> = answer.problem.tightest_first()?.into_iter().take(WATCHED).collect();
    worst.horizon = worst_case::time_to_reach_bounds(&worst, &tightest, None)?.unwrap_or(1.0);
    let comment = "# The answer of `fluidgps size` as its worst case: a lazy link, and greedy or saturated flows.\n";
    let text = comment.to_owned() + &write::worst_case(&worst).map_err(Error::new)?;
    if !worst_case::is_affordable(&worst) {
        if !terminal::is_quiet() {
            terminal::print(format!("{place}{}\n", answer.lines.join("\n")))?;
        }
        let (events, members) = (worst_case::work(&worst), counted(worst.member_count() as u64, "flow"));
        terminal::print(format!(
            "{place}not simulated: the confirmation is too large ({members} over {}, about {events:.1e} events), \
             and is left out. The answer rests on the bounds alone.",
            Time.show(worst.horizon)
        ))?;
        return Ok((text, Exit::Holds));
    }
    let scenario = Study::from_text(path, text.clone())?.read(0)?.scenario;
    let tally = run_alone(scenario)?;
    let exit = if meets_targets(&worst, &tally) { Exit::Holds } else { Exit::Violated };
    if !terminal::is_quiet() || exit != Exit::Holds {
        terminal::print(format!("{place}{}\n", answer.lines.join("\n")))?;
        terminal::print_table(&table(&worst, &tally))?;
        let verdict = if exit == Exit::Holds {
            "confirmed: the simulated worst case meets every target"
        } else {
            "not confirmed: the simulated worst case fails; report this"
        };
        terminal::print_verdict(verdict, exit)?;
    }
    Ok((text, exit))
}

fn meets_targets(worst: &Scenario, tally: &Tally) -> bool {
    let misses = |measured: f64, target: Option<f64>| target.is_some_and(|target| measured > target * (1.0 + ROUNDING));
    let mut flows = worst.flows.iter().zip(&tally.flows);
    tally.totals.failure_count == 0
        && !flows.any(|(flow, seen)| {
            misses(seen.greatest.delay, flow.delay_target) || misses(seen.greatest.backlog, flow.backlog_target)
        })
}

fn table(worst: &Scenario, tally: &Tally) -> Table {
    let rows = worst.flows.iter().zip(&tally.flows).take(summary::ROWS).map(|(flow, seen)| {
        vec![
            ("flow", summary::label(&flow.name, flow.count)),
            ("weight", flow.share.weight().to_string()),
            ("worst backlog", Data.show(seen.greatest.backlog)),
            ("bound", Data.show(seen.bounds.backlog)),
            ("target", Data.show(flow.backlog_target.unwrap_or(f64::NAN))),
            ("worst delay", Time.show(seen.greatest.delay)),
            ("bound", Time.show(seen.bounds.delay)),
            ("target", Time.show(flow.delay_target.unwrap_or(f64::NAN))),
        ]
    });
    Table::new(rows.collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worst_case_that_misses_its_target_is_not_confirmed() {
        for (target, met) in [(2.0, true), (1.999_999, false)] {
            let text = format!(
                "horizon = 5\nlink.capacity = 2\n[[flow]]\nname = 'a'\nenvelope = {{ burst = 4, rate = 1 }}\ndelay_target = {target}"
            );
            let scenario = Study::from_text(Path::new("test"), text).unwrap().read(0).unwrap().scenario;
            assert_eq!(meets_targets(&scenario, &run_alone(scenario.clone()).unwrap()), met);
        }
    }
}
