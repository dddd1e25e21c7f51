//! Checking a measurement, into memory or into a folder.

use std::sync::{Mutex, PoisonError};

use super::options::{Options, Remarks};
use super::results::{Collector, Results};
use crate::cancel::Step;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::output::{Folder, FolderWriter, Manifest};
use crate::records::rows::Tables;
use crate::records::{Consumer, Record};
use crate::simulate::{MeasuredPoint, StudyPlan, Task};

struct Checking<'a> {
    config: &'a Config,
    options: &'a Options,
    remarks: &'a Remarks<'a>,
    plan: StudyPlan,
}

pub(super) fn check(config: &Config, options: &Options) -> Result<Results> {
    if options.shard.is_some() || options.replay.is_some() || options.unchecked {
        return Err(Error::new(
            "a measurement has no shards and no replays, and is always checked",
        ));
    }
    let remarks = Remarks::new(options);
    let task = Task {
        simulates: true,
        checks: true,
        measures: true,
        replay: None,
        cancel: options.cancel.clone(),
        ..Task::default()
    };
    let checking = Checking {
        config,
        options,
        remarks: &remarks,
        plan: StudyPlan::new(config, task)?,
    };
    let outline = &checking.plan.outline;
    // A measurement that cannot be read leaves the folder as it is.
    let first = checking.point(0, None)?;
    let Some(path) = &options.out else {
        let mut collector = Collector::new(outline.clone());
        checking.all_points(first, &mut collector)?;
        return Ok(collector.finish(remarks));
    };
    let resolved = checking.plan.resolved.clone();
    let manifest = Manifest::new("check", resolved, config.inputs(), outline.extras());
    let manifest = manifest.assuming(config.import_notes());
    let files = FolderWriter::files(outline);
    let folder = Folder::open(path, manifest, &files, &|remark| remarks.tell(remark))?;
    let mut writer = FolderWriter::new(folder, outline.clone())?;
    checking.all_points(first, &mut writer)?;
    options.cancel.gauge.set(Step::Writing, 0.0);
    writer.set_inputs(config.inputs());
    Ok(Results::new(writer.finish()?, Tables::default(), remarks))
}

impl Checking<'_> {
    /// Tells what reading has found, even if that fails.
    fn point(&self, index: usize, before: Option<MeasuredPoint>) -> Result<MeasuredPoint> {
        let point = MeasuredPoint::new(
            &self.plan,
            self.config,
            index,
            before,
            self.options.thread_count(),
        );
        for remark in self.config.remarks() {
            self.remarks.tell(remark);
        }
        point
    }

    fn all_points(&self, mut point: MeasuredPoint, consumer: &mut impl Consumer) -> Result<()> {
        let points = self.config.points();
        let pack = consumer.packer();
        // The consumer, and its first failure. Two threads write, each to sheets of its own.
        let shared = Mutex::new((consumer, Ok(())));
        let lock = || shared.lock().unwrap_or_else(PoisonError::into_inner);
        let send = |record| {
            let parcel = pack(record).0;
            let (consumer, taken) = &mut *lock();
            if taken.is_ok() {
                *taken = consumer.take(parcel);
            }
        };
        for index in 0..points {
            self.options.report_progress(index as u64, points as u64);
            if index > 0 {
                point = self.point(index, Some(point))?;
            }
            send(Record::Point(Box::new(point.analysed()?)));
            let statistics = point.check(&self.plan, self.options.thread_count(), &send)?;
            send(Record::Block(Box::new(statistics)));
            std::mem::replace(&mut lock().1, Ok(()))?;
        }
        self.options.report_progress(points as u64, points as u64);
        Ok(())
    }
}
