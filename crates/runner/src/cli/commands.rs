//! `run`, `bounds`, `size` and `merge`: from their flags to the library, and from its results to
//! the terminal.

use std::path::{Path, PathBuf};

use super::flags::{Analyse, MergeFlags, RunFlags, SizeFlags};
use super::print::{self, replay_flags};
use super::terminal;
use crate::cancel::Cancel;
use crate::error::{Error, ErrorKind, Result};
use crate::records::{Failure, Verdict};
use crate::study::{Options, Question, Study};
use crate::text::command_line;

fn open(config: &Path, settings: &[String]) -> Result<Study> {
    settings
        .iter()
        .try_fold(Study::open(config)?, |study, setting| {
            study.with_setting(setting)
        })
}

/// Options that tell the terminal all that happens, and the bar that shows their progress.
fn attended(cancel: &Cancel) -> (Options, indicatif::ProgressBar) {
    let bar = terminal::progress();
    let moved = bar.clone();
    let paused = bar.clone();
    let options = Options::new()
        .cancel(cancel.clone())
        .on_remark(move |remark| paused.suspend(|| terminal::remark(remark)));
    (
        options
            .on_progress(move |progress| terminal::advance(&moved, progress.done, progress.total)),
        bar,
    )
}

fn stem(config: &Path) -> &Path {
    Path::new(
        config
            .file_stem()
            .filter(|stem| *stem != "." && *stem != "..")
            .unwrap_or("config".as_ref()),
    )
}

fn default_folder(config: &Path) -> PathBuf {
    Path::new("results").join(stem(config))
}

pub(super) fn run(flags: &RunFlags, cancel: &Cancel) -> Result<Verdict> {
    let settings = settings(flags);
    let mut jobs = Vec::<(&PathBuf, Study, PathBuf)>::new();
    for config in &flags.configs {
        let study = open(config, &settings)?;
        let folder = folder(flags, config);
        if let Some((other, ..)) = jobs.iter().find(|job| job.2 == folder) {
            let other = other.display();
            let folder = folder.display();
            return Err(Error::at(
                config,
                format!(
                    "would share the folder {folder} with {other}; rename one, or run them apart"
                ),
            ));
        }
        // A mistake in any config shows before anything runs.
        if flags.configs.len() > 1 {
            study.validate(&run_options(flags, attended(cancel).0))?;
        }
        jobs.push((config, study, folder));
    }
    let mut verdicts = Vec::new();
    for (config, study, folder) in &jobs {
        if jobs.len() > 1 && !terminal::is_quiet() {
            terminal::print(format!("\n{}", config.display()))?;
        }
        let (options, bar) = attended(cancel);
        let results = study
            .run(&run_options(flags, options).out(folder))
            .map_err(|error| match (error.kind(), bar.length()) {
                (ErrorKind::Cancelled, Some(total)) => {
                    let kept = format!(
                        "{} of {total} blocks are kept in {}",
                        bar.position(),
                        folder.display()
                    );
                    Error::of_kind(
                        ErrorKind::Cancelled,
                        format!("{kept}; run the same command again to resume"),
                    )
                }
                _ => error,
            })?;
        print::run(&results, folder, |failure| {
            replay_command(config, &settings, failure)
        })?;
        verdicts.push(results.verdict);
    }
    Ok(Verdict::of(
        true,
        verdicts.contains(&Verdict::AssumptionBroken),
        verdicts.contains(&Verdict::Violated),
    ))
}

fn run_options(flags: &RunFlags, mut options: Options) -> Options {
    if let Some(threads) = flags.threads {
        options = options.threads(threads.into());
    }
    if let Some((index, count)) = flags.shard {
        options = options.shard(index, count);
    }
    if let Some((point, replication)) = flags.replay {
        options = options.replay(point, replication);
    }
    if flags.no_check {
        options.unchecked()
    } else {
        options
    }
}

/// `--set`, and the flags that stand for one.
fn settings(flags: &RunFlags) -> Vec<String> {
    let short = [
        flags.seed.map(|seed| format!("seed={seed}")),
        flags
            .replications
            .map(|replications| format!("replications={replications}")),
        flags
            .worst_case
            .as_deref()
            .map(|flow| format!("worst_case={}", toml::Value::from(flow))),
    ];
    flags
        .common
        .set
        .iter()
        .cloned()
        .chain(short.into_iter().flatten())
        .collect()
}

/// By default, what is only a part of a study does not push that study's results aside.
fn folder(flags: &RunFlags, config: &Path) -> PathBuf {
    let suffix = match (flags.shard, flags.replay, &flags.worst_case) {
        (Some((index, _)), ..) => format!("-shard-{index}"),
        (_, Some(_), _) => "-replay".to_owned(),
        (.., Some(_)) => "-worst-case".to_owned(),
        _ => String::new(),
    };
    match &flags.common.out {
        Some(out) if flags.configs.len() > 1 => out.join(stem(config)),
        Some(out) => out.clone(),
        None => {
            let mut name = default_folder(config).into_os_string();
            name.push(suffix);
            name.into()
        }
    }
}

fn replay_command(config: &Path, settings: &[String], failure: &Failure) -> String {
    let start = [
        "fluidgps".to_owned(),
        "run".to_owned(),
        config.display().to_string(),
    ];
    let settings = settings
        .iter()
        .flat_map(|setting| ["--set".to_owned(), setting.clone()]);
    command_line(
        start
            .into_iter()
            .chain(settings)
            .chain(replay_flags(failure)),
    )
}

impl Analyse {
    fn open(&self) -> Result<(Study, PathBuf)> {
        Ok((
            open(&self.config, &self.common.set)?,
            self.common
                .out
                .clone()
                .unwrap_or_else(|| default_folder(&self.config)),
        ))
    }
}

pub(super) fn bounds(flags: &Analyse, cancel: &Cancel) -> Result<Verdict> {
    let (study, folder) = flags.open()?;
    let results = study.bounds(&attended(cancel).0.out(&folder))?;
    print::bounds(&results, &folder).map(|()| results.verdict)
}

pub(super) fn size(flags: &SizeFlags, cancel: &Cancel) -> Result<Verdict> {
    let (study, folder) = flags.input.open()?;
    let named = flags
        .count
        .clone()
        .map(Question::Count)
        .or(flags.link.clone().map(Question::RateOfLink));
    let question = named.unwrap_or(if flags.weights {
        Question::Weights
    } else {
        Question::LinkRate
    });
    let results = study.size(&question, &attended(cancel).0.out(&folder))?;
    print::size(&results, &folder).map(|()| results.verdict)
}

pub(super) fn merge(flags: &MergeFlags, cancel: &Cancel) -> Result<Verdict> {
    let results = crate::study::merge(&flags.shards, &flags.out, &attended(cancel).0)?;
    let replay = |failure: &_| {
        format!(
            "run the study's config with {}",
            command_line(replay_flags(failure))
        )
    };
    print::run(&results, &flags.out, replay).map(|()| results.verdict)
}
