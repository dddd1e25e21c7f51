//! `fluidgps run`

use std::path::{Path, PathBuf};

use super::{command_line, conclude, default_folder, replay_flags, stem, warn_if_long};
use crate::cli::Run;
use crate::config::{Purpose, Study};
use crate::error::{Error, Exit, Result};
use crate::results::record::Shard;
use crate::results::tally::Failure;
use crate::results::{Collector, Folder, Manifest, journal};
use crate::simulate::{Options, Plan, Sink, execute};
use crate::terminal;

pub(crate) fn run(flags: &Run) -> Result<Exit> {
    let settings = settings(flags);
    let options = Options { simulates: true, checks: !flags.no_check, replay: flags.replay };
    let mut jobs: Vec<(Study, Plan, PathBuf)> = Vec::new();
    for config in &flags.configs {
        let study = Study::open(config, &settings, Purpose::Run)?;
        let (plan, folder) = (Plan::new(&study, options), folder(flags, config));
        terminal::remarks(study.remarks());
        if let Some((other, ..)) = jobs.iter().find(|job| job.2 == folder) {
            let (other, folder) = (other.path().display(), folder.display());
            return Err(Error::at(
                config,
                format!("would share the folder {folder} with {other}; rename one, or run them apart"),
            ));
        }
        jobs.push((study, plan?, folder));
    }
    jobs.iter().try_fold(Exit::Holds, |exit, (study, plan, folder)| {
        if jobs.len() > 1 && !terminal::is_quiet() {
            terminal::print(format!("\n{}", study.path().display()))?;
        }
        Ok(exit.worst(run_study(flags, &settings, study, plan, folder)?))
    })
}

/// `--set`, and the flags that stand for one.
fn settings(flags: &Run) -> Vec<String> {
    let short = [
        flags.seed.map(|seed| format!("seed={seed}")),
        flags.replications.map(|replications| format!("replications={replications}")),
        flags.worst_case.as_deref().map(|flow| format!("worst_case={}", toml::Value::from(flow))),
    ];
    flags.common.set.iter().cloned().chain(short.into_iter().flatten()).collect()
}

/// By default, what is only a part of a study does not push that study's results aside.
fn folder(flags: &Run, config: &Path) -> PathBuf {
    let suffix = match (flags.shard, flags.replay, &flags.worst_case) {
        (Some(shard), ..) => format!("-shard-{}", shard.index),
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

fn run_study(flags: &Run, settings: &[String], study: &Study, plan: &Plan, path: &Path) -> Result<Exit> {
    let shard = flags.shard.unwrap_or(Shard::WHOLE);
    warn_if_long(study.path(), plan.breakpoints / shard.count as f64);
    let mut manifest = Manifest::new("run", plan.config.clone(), study.inputs());
    (manifest.study, manifest.shard) = (Some(plan.outline.study.clone()), flags.shard);
    // The report is the merge's to write.
    let mut own_outline = plan.outline.clone();
    own_outline.report &= flags.shard.is_none();
    let folder = Folder::open(path, manifest, &Collector::files(&own_outline), &terminal::remark)?;

    let earlier =
        journal::Reader::open(&folder.journal())?.filter(|found| found.outline == plan.outline && found.shard == shard);
    let mut journal = journal::Writer::open(&folder.journal(), &plan.outline, shard, earlier.as_ref())?;
    let mut collector = Collector::new(folder, own_outline)?;
    let (done, blocks) = (earlier.as_ref().map_or(0, |earlier| earlier.blocks), shard.share_of(plan.outline.blocks));
    if let Some(mut earlier) = earlier.filter(|_| done > 0) {
        terminal::note(format!("resuming in {}: {done} of {blocks} blocks were finished", path.display()));
        (0..done).try_for_each(|_| earlier.next_block(|record| collector.take(record)))?;
    }
    let threads =
        flags.threads.map_or_else(|| std::thread::available_parallelism().map_or(1, usize::from), usize::from);
    // A lone block has nothing to resume from.
    let sink = Sink { collector, journal: (blocks > 1 || flags.shard.is_some()).then_some(&mut journal) };
    let collector = execute((study, plan, shard), done, threads, sink, &terminal::progress(done, blocks))?;
    if flags.shard.is_some() {
        journal.sync()?;
    }
    conclude(&collector.finish()?, path, |failure| replay_command(study.path(), settings, failure))
}

fn replay_command(config: &Path, settings: &[String], failure: &Failure) -> String {
    let start = ["fluidgps".to_owned(), "run".to_owned(), config.display().to_string()];
    let settings = settings.iter().flat_map(|setting| ["--set".to_owned(), setting.clone()]);
    command_line(start.into_iter().chain(settings).chain(replay_flags(failure)))
}
