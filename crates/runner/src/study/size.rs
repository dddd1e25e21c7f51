//! Answering a question of size, and confirming the answer by simulation.

use std::path::Path;

use super::options::{Options, Remarks};
use super::results::{Answer, Confirmation, Results};
use crate::analysis::timing::Rivals;
use crate::analysis::timing::Starts;
use crate::analysis::{analyse_given, worst_case};
use crate::config::{Config, Purpose, write};
use crate::error::{Error, Remark, Result};
use crate::output::wording::Entry::{Amount, Bound, Figure, Text};
use crate::output::wording::{Extent, TextTable};
use crate::output::{Folder, Manifest, csv, report};
use crate::records::rows::{SizeRow, Tables, swept_values};
use crate::records::{Outline, Rows, Sheet, Statistics, StudySummary, Verdict};
use crate::scenario::Topology;
use crate::scenario::{Flow, Scenario, Weight};
use crate::simulate::run_alone;
use crate::sizing::{self, Problem, Solution};
use crate::text::{label, suggestion};
use crate::units::Dimension::{self, Number, Time};
use crate::units::counted;

/// The simulation may pass a target by this share, which is its rounding.
const ROUNDING: f64 = 1e-9;
/// It runs until this many of the tightest flows have reached their bounds.
const WATCHED: usize = 20;

/// What [`Study::size`](crate::Study::size) is to find. docs/reference/sizing.md has the methods.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Question {
    /// The least rate of the link, or of all links scaled together.
    LinkRate,
    /// The least rate of the link with this name, while the others stay.
    RateOfLink(String),
    /// The most members of the flow with this name.
    Count(String),
    /// The weights with the most headroom.
    Weights,
    /// The least buffer of each queue that is proven never to drop. It needs no targets.
    Buffers,
}

pub(super) fn size(config: &Config, question: &Question, options: &Options) -> Result<Results> {
    let purpose = if matches!(
        question,
        Question::Count(_) | Question::Weights | Question::Buffers
    ) {
        Purpose::Bounds
    } else {
        Purpose::LinkRate
    };
    let remarks = Remarks::new(options);
    let points = config.points();
    let mut outline = Outline {
        swept_paths: config.swept_paths(),
        points,
        ..Outline::default()
    };
    let first = (0..points).rev().try_fold(None, |_, point| {
        config
            .read(point, purpose)
            .inspect(|reading| outline.network |= reading.scenario.topology() == Topology::Network)
            .map(Some)
    });
    for remark in config.remarks() {
        remarks.tell(remark);
    }
    let mut manifest = Manifest::new(
        "size",
        first?.map(|reading| reading.resolved()).unwrap_or_default(),
        config.inputs(),
        outline.extras(),
    )
    .assuming(config.import_notes());
    let mut tables = Tables::default();
    let mut configs = Vec::new();
    let mut answers = Vec::new();
    let mut contradiction = None;
    for point in 0..points {
        options.report_progress(point as u64, points as u64);
        let reading = config.read(point, purpose)?;
        let located = |error: Error| config.at_point(point, error.in_file(config.path()));
        if reading.scenario.fits_a_curve() {
            remarks.warn_if_long(config.path(), reading.scenario.breakpoints());
        }
        contradiction = contradiction.or(reading.scenario.contradictions.first().cloned());
        let solution = match solve(question, &reading.scenario, options).map_err(located)? {
            Ok(solution) => solution,
            Err(reason) => {
                answers.push(Answer {
                    lines: vec![reason],
                    confirmation: None,
                    table: None,
                });
                continue;
            }
        };
        if let Some(warning) = &solution.warning {
            let place = if points > 1 {
                format!("at point {point} of the sweep, ")
            } else {
                String::new()
            };
            remarks.tell(Remark::Warning(format!("{place}{warning}")));
        }
        tables.size.extend(solution.values.iter().map(|value| {
            SizeRow {
                question: value.question,
                flow: value.flow.as_str().into(),
                value: value.found,
                guaranteed_rate_value: value.older,
                point,
                swept: swept_values(&reading.swept),
                link: value
                    .link
                    .map_or("", |link| &reading.scenario.links[link].name)
                    .into(),
            }
        }));
        let name = if points > 1 {
            format!("sized-{point}.toml")
        } else {
            "sized.toml".to_owned()
        };
        let (text, answer) = confirm(solution, question, Path::new(&name)).map_err(located)?;
        configs.push((name, text));
        answers.push(answer);
    }
    options.report_progress(points as u64, points as u64);
    let fails = answers
        .iter()
        .any(|answer| matches!(answer.confirmation, None | Some(Confirmation::Refuted)));
    let verdict = Verdict::of(true, contradiction.is_some(), fails);
    if let Some(path) = &options.out {
        manifest.verdict = Some(verdict.name().to_owned());
        let sheet = csv::header(Sheet::Size, &outline.swept_paths, outline.extras())
            + &csv::lines(&Rows::Size(tables.size.clone()), outline.extras());
        let mut files = [&configs[..], &[(Sheet::Size.file().to_owned(), sheet)]].concat();
        files.extend(report::left_in(path));
        let names: Vec<&str> = files.iter().map(|file| file.0.as_str()).collect();
        let mut folder = Folder::open(path, manifest, &names, &|remark| remarks.tell(remark))?;
        folder.write_all(&files)?;
        folder.finish()?;
    }
    let mut summary = StudySummary::new(outline);
    summary.contradiction = contradiction;
    let results = Results::new((summary, configs), tables, remarks);
    Ok(Results {
        verdict,
        answers,
        ..results
    })
}

fn solve(
    question: &Question,
    scenario: &Scenario,
    options: &Options,
) -> Result<sizing::SizingOutcome> {
    let lacks_targets = scenario
        .flows
        .iter()
        .all(|flow| flow.allowed_loss().is_none());
    if lacks_targets && *question != Question::Buffers {
        return Err(Error::new(
            "no flow has a target; give one a delay_target or a backlog_target",
        ));
    }
    let problem = || {
        let worst = worst_case::of_all(scenario, &options.cancel);
        worst.map(|worst| Problem::new(worst, options.cancel.clone()))
    };
    match question {
        Question::LinkRate => sizing::link_rate(problem()?, None),
        Question::Buffers => sizing::buffers(problem()?),
        Question::Weights if !scenario.links.iter().any(|own| own.scheduler.has_weights()) => {
            Err(Error::new(
                "--weights: a fifo link has no weights; use another scheduler, or ask for the \
                 link's rate",
            ))
        }
        Question::Weights => sizing::weights(problem()?),
        Question::RateOfLink(name) => {
            let names = scenario.links.iter().map(|link| link.name.as_str());
            let unknown = || {
                Error::new(format!(
                    "--link: no link is named {name:?}; {}",
                    suggestion(name, names.clone())
                ))
            };
            sizing::link_rate(
                problem()?,
                Some(
                    names
                        .clone()
                        .position(|known| known == name)
                        .ok_or_else(unknown)?,
                ),
            )
        }
        Question::Count(name) => {
            let names = scenario.flows.iter().map(|flow| flow.name.as_str());
            let unknown = || {
                Error::new(format!(
                    "--count: no flow is named {name:?}; {}",
                    suggestion(name, names.clone())
                ))
            };
            if scenario
                .flows
                .iter()
                .find(|flow| flow.name == *name)
                .ok_or_else(unknown)?
                .is_fitted()
            {
                return Err(Error::new(
                    "--count needs an envelope that all members share; paste one from `fluidgps \
                     fit`",
                ));
            }
            let problem = problem()?;
            let flow = problem
                .worst
                .flows
                .iter()
                .position(|flow| flow.name == *name)
                .ok_or_else(unknown)?;
            sizing::count(problem, flow)
        }
    }
}

/// Writes the answer as a config, and simulates that very text unless that would take too long. In
/// a network it is staggered against the tightest flow.
fn confirm(
    Solution { problem, lines, .. }: Solution,
    question: &Question,
    path: &Path,
) -> Result<(String, Answer)> {
    // Buffers that never drop change no delay, so only the checks can refute them.
    let is_of_buffers = *question == Question::Buffers;
    let tightest = if is_of_buffers {
        problem.slowest_first()?
    } else {
        problem.tightest_first()?
    };
    let watched = &tightest[..tightest.len().min(WATCHED)];
    let analysis = analyse_given(&problem.worst)?;
    let mut worst = problem.worst;
    let mut obstacle = None;
    worst.horizon =
        worst_case::time_to_reach_bounds(&worst, &analysis, watched, None).unwrap_or(1.0);
    if let Some(&target) = tightest.first().filter(|_| worst.needs_witness()) {
        worst = Starts::staggered(&analysis, target, Rivals::Delayed).apply(&worst, target)?;
        obstacle = analysis
            .network()
            .instant_cycle()
            .map(|_| "has a cycle with no delay".to_owned());
    }
    if !worst_case::is_affordable(&worst) {
        let events = worst_case::work(&worst);
        let members = counted(worst.member_count() as u64, "flow");
        obstacle = Some(format!(
            "is too large ({members} over {}, about {events:.1e} events)",
            Time.show(worst.horizon)
        ));
    }
    let comment = "# The answer of `fluidgps size` as its worst case: a lazy link, and greedy or \
         saturated flows.\n";
    let text = comment.to_owned() + &write::worst_case(&worst);
    let run = match obstacle {
        Some(reason) => Err(reason),
        None => match run_alone(
            Config::from_text(path, &text)?
                .read(0, Purpose::Run)?
                .scenario,
            &problem.cancel,
        ) {
            // Only a run shows that breakpoints multiply too far.
            Err(error)
                if worst.topology() == Topology::Network
                    && error.kind() == crate::error::ErrorKind::Input =>
            {
                Err(format!("is too large ({error})"))
            }
            measured => Ok(measured?),
        },
    };
    let (confirmation, table) = match run {
        Ok(measured) if is_of_buffers && measured.totals.failure_count == 0 => {
            (Confirmation::Confirmed, None)
        }
        Ok(measured) if meets_targets(&worst, &measured) => (
            Confirmation::Confirmed,
            Some(table(&worst, &measured, &tightest)),
        ),
        Ok(measured) => (
            Confirmation::Refuted,
            Some(table(&worst, &measured, &tightest)),
        ),
        Err(reason) => (
            Confirmation::LeftOut(format!("the confirmation {reason}")),
            None,
        ),
    };
    Ok((
        text,
        Answer {
            lines,
            confirmation: Some(confirmation),
            table,
        },
    ))
}

fn meets_targets(worst: &Scenario, measured: &Statistics) -> bool {
    let misses = |measured: f64, target: Option<f64>| {
        target.is_some_and(|target| measured > target * (1.0 + ROUNDING))
    };
    let mut flows = worst.flows.iter().zip(&measured.flows);
    measured.totals.failure_count == 0
        && !flows.any(|(flow, seen)| {
            misses(seen.greatest.delay, flow.delay_target)
                || misses(seen.greatest.backlog, flow.backlog_target)
        })
}

fn table(worst: &Scenario, measured: &Statistics, tightest: &[usize]) -> TextTable {
    let weight = |flow: &Flow| match flow.weight {
        _ if !flow.path.iter().any(|&link| worst.is_weighted(flow, link)) => String::new(),
        Weight::Same(weight) => weight.to_string(),
        Weight::ByLink(_) => flow
            .path
            .iter()
            .map(|&link| Number.show_to(flow.weight.at(link), 15))
            .collect::<Vec<_>>()
            .join(", "),
    };
    let data = Dimension::of_data(worst.speaks_in_bytes);
    let shows_backlogs = worst.flows.iter().any(|flow| flow.backlog_target.is_some());
    let row = |index: usize| {
        let flow = &worst.flows[index];
        let seen = &measured.flows[index];
        let bounds = flow
            .envelope
            .as_ref()
            .map(|_| seen.bounds)
            .unwrap_or_default();
        let backlogs = [seen.greatest.backlog, bounds.backlog];
        let backlogs = backlogs.map(|bits| if shows_backlogs { bits } else { f64::NAN });
        let target = |target: Option<f64>, dimension| Amount(target.unwrap_or(f64::NAN), dimension);
        vec![
            vec![
                ("flow", Text(label(&flow.name, flow.count))),
                ("weight", Figure(weight(flow))),
            ],
            vec![
                ("worst delay", Amount(seen.greatest.delay, Time)),
                ("delay bound", Bound(bounds.delay, Time)),
                ("delay target", target(flow.delay_target, Time)),
            ],
            vec![
                ("worst backlog", Amount(backlogs[0], data)),
                ("backlog bound", Bound(backlogs[1], data)),
                ("backlog target", target(flow.backlog_target, data)),
            ],
        ]
    };
    let without_target =
        (0..worst.flows.len()).filter(|&flow| !crate::analysis::has_target(&worst.flows[flow]));
    let all = tightest.iter().copied().chain(without_target).collect();
    let rows: Vec<_> = Extent::Brief(6).choose(all).into_iter().map(row).collect();
    TextTable::new(&rows).out_of(
        worst.flows.len(),
        "tightest flows",
        "a run of the sized config",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worst_case_that_misses_its_target_is_not_confirmed() {
        for (target, met) in [(2.0, true), (1.999_999, false)] {
            let text = format!(
                "horizon = 5\nlink.capacity = 2\n[[flow]]\nname = 'a'\nenvelope = \
                 {{ burst = 4, rate = 1 }}\ndelay_target = {target}"
            );
            let scenario = Config::from_text(Path::new("test"), &text)
                .unwrap()
                .read(0, Purpose::Run)
                .unwrap()
                .scenario;
            assert_eq!(
                meets_targets(
                    &scenario,
                    &run_alone(scenario.clone(), &Default::default()).unwrap()
                ),
                met
            );
        }
    }
}
