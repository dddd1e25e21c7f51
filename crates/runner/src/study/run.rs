//! Running a study, or only its analysis, into memory or into a folder.

use std::path::Path;

use super::options::{Options, Remarks};
use super::results::{Collector, Results};
use crate::analysis::partition;
use crate::cancel::Step;
use crate::config::Config;
use crate::error::{Error, Remark, Result};
use crate::output::{Folder, FolderWriter, Manifest, journal};
use crate::records::rows::Tables;
use crate::records::{Consumer, Record, Shard};
use crate::simulate::{StudyPlan, Task, Workers, add_witnesses, execute};

/// Reads every point, and tells what that has found even if it fails.
fn plan(
    config: &Config,
    options: &Options,
    simulates: bool,
    remarks: &Remarks,
) -> Result<StudyPlan> {
    if options
        .shard
        .is_some_and(|shard| shard.index >= shard.count || options.replay.is_some())
    {
        return Err(Error::new(
            "a shard's index must be below its count, and a replay has no shards",
        ));
    }
    let checks = simulates && !options.unchecked;
    let replay = options.replay.filter(|_| simulates);
    let plan = StudyPlan::new(
        config,
        Task {
            simulates,
            checks,
            measures: false,
            replay,
            explained: options.explained.clone().filter(|_| !simulates),
            witnesses: options.witnesses && !simulates,
            cancel: options.cancel.clone(),
        },
    );
    for remark in config.remarks() {
        remarks.tell(remark);
    }
    plan
}

pub(super) fn validate(config: &Config, options: &Options) -> Result<()> {
    plan(config, options, true, &Remarks::new(options)).map(drop)
}

pub(super) fn run(config: &Config, options: &Options) -> Result<Results> {
    let remarks = Remarks::new(options);
    let mut plan = plan(config, options, true, &remarks)?;
    let resolved = plan.resolved.take();
    let shard = options.shard.unwrap_or(Shard::WHOLE);
    remarks.warn_if_long(config.path(), plan.breakpoints / shard.count as f64);
    let threads = options.thread_count();
    let progress = |done| options.report_progress(done, shard.share_of(plan.outline.blocks));
    let mut workers = Workers {
        shard,
        done: 0,
        threads,
        progress: &progress,
    };
    let Some(path) = &options.out else {
        let mut collector = Collector::new(plan.outline.clone());
        progress(0);
        execute(config, &plan, &workers, &mut collector)?;
        return Ok(collector.finish(remarks));
    };
    let mut writer;
    (writer, workers.done) = resume(config, &plan, resolved, path, options.shard, &remarks)?;
    progress(workers.done);
    execute(config, &plan, &workers, &mut writer)?;
    options.cancel.gauge.set(Step::Writing, 0.0);
    Ok(Results::new(writer.finish()?, Tables::default(), remarks))
}

/// Opens the folder of a run, takes in the blocks that were finished there, and tells how many.
fn resume(
    config: &Config,
    plan: &StudyPlan,
    resolved: serde_json::Value,
    path: &Path,
    shard: Option<Shard>,
    remarks: &Remarks,
) -> Result<(FolderWriter, u64)> {
    let mut manifest = Manifest::new("run", resolved, config.inputs(), plan.outline.extras())
        .assuming(config.import_notes());
    manifest.study = Some(plan.outline.study.clone());
    manifest.shard = shard;
    // The report is the merge's to write.
    let mut outline = plan.outline.clone();
    outline.report &= shard.is_none();
    let folder = Folder::open(path, manifest, &FolderWriter::files(&outline), &|remark| {
        remarks.tell(remark)
    })?;

    let share = shard.unwrap_or(Shard::WHOLE);
    let earlier = journal::Reader::open(&folder.journal())?
        .filter(|found| found.outline == plan.outline && found.shard == share);
    let journal = journal::Writer::open(&folder.journal(), &plan.outline, share, earlier.as_ref())?;
    let done = earlier.as_ref().map_or(0, |earlier| earlier.blocks);
    let blocks = share.share_of(plan.outline.blocks);
    if blocks > 1 {
        // A resume after a power cut must find the journal, and the folder itself.
        folder.sync_names()?;
    }
    let mut writer = FolderWriter::new(folder, outline)?;
    if let Some(mut earlier) = earlier.filter(|_| done > 0) {
        remarks.tell(Remark::Note(format!(
            "resuming in {}: {done} of {blocks} blocks were finished",
            path.display()
        )));
        (0..done).try_for_each(|_| earlier.next_block(|record| writer.take_stored(record)))?;
    }
    // A lone block has nothing to resume from.
    writer.journal = (blocks > 1 || shard.is_some()).then_some(journal);
    Ok((writer, done))
}

pub(super) fn bounds(config: &Config, options: &Options) -> Result<Results> {
    let remarks = Remarks::new(options);
    let mut plan = plan(config, options, false, &remarks)?;
    remarks.warn_if_long(config.path(), plan.breakpoints);
    let Some(path) = &options.out else {
        let mut collector = Collector::new(plan.outline.clone());
        let partition = analyse(config, &plan, &remarks, &mut collector)?;
        return Ok(Results {
            partition,
            ..collector.finish(remarks)
        });
    };
    let manifest = Manifest::new(
        "bounds",
        plan.resolved.take(),
        config.inputs(),
        plan.outline.extras(),
    )
    .assuming(config.import_notes());
    let folder = Folder::open(
        path,
        manifest,
        &FolderWriter::files(&plan.outline),
        &|remark| remarks.tell(remark),
    )?;
    let mut writer = FolderWriter::new(folder, plan.outline.clone())?;
    let partition = analyse(config, &plan, &remarks, &mut writer)?;
    Ok(Results {
        partition,
        ..Results::new(writer.finish()?, Tables::default(), remarks)
    })
}

/// Gives the consumer each point's analysis, and returns the first one's feasible partition.
fn analyse(
    config: &Config,
    plan: &StudyPlan,
    remarks: &Remarks,
    consumer: &mut impl Consumer,
) -> Result<Vec<String>> {
    let options = remarks.options;
    let pack = consumer.packer();
    let mut lines = Vec::new();
    options.report_progress(0, config.points() as u64);
    for index in 0..config.points() {
        options.cancel.check()?;
        let point = plan.point(config, index)?;
        let mut analysed = point
            .analysed()
            .map_err(|error| error.in_file(config.path()))?;
        if options.witnesses {
            // The progress of a sweep is in its points.
            let progress = |done, flows| {
                if config.points() == 1 {
                    options.report_progress(done, flows);
                }
            };
            let threads = options.thread_count();
            let warning = add_witnesses(
                &mut analysed,
                &point.scenario,
                threads,
                &progress,
                &options.cancel,
            )?;
            warning
                .into_iter()
                .for_each(|text| remarks.tell(Remark::Warning(text)));
        }
        consumer.take(pack(Record::Point(Box::new(analysed))).0)?;
        if index == 0 && point.scenario.links.len() == 1 && point.scenario.is_plain() {
            lines = partition(
                &point.scenario,
                point.theory.analysis(),
                &point.routes,
                if config.points() > 1 {
                    " at point 0"
                } else {
                    ""
                },
            );
        }
        options.report_progress(index as u64 + 1, config.points() as u64);
    }
    Ok(lines)
}
