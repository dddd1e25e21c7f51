//! Tuning each point of a study, and confirming each design by a fresh analysis of its own text.

use std::path::Path;

use super::options::{Options, Remarks};
use super::results::Results;
use super::run;
use super::tuning::{Tuned, Tuning};
use crate::analysis::has_target;
use crate::cancel::Cancel;
use crate::config::{Config, Purpose, Redesign};
use crate::error::{Error, ErrorKind, Result};
use crate::output::{Folder, Manifest, csv, report, wording};
use crate::records::rows::{BoundsRow, ChangeRow, FailureRow, SweptValues, Tables, swept_values};
use crate::records::{Outline, Sheet, StudySummary, TargetVerdict, TunedSummary, Verdict};
use crate::scenario::{ChangeSet, Scenario};
use crate::text::suggestion;
use crate::tuning::{self, DesignSpace, Difference, SearchLimits};

const EFFORTS: std::ops::RangeInclusive<f64> = 1e-3..=1e6;

/// One point, and all that its searches have in common.
struct PointTuner<'a> {
    config: &'a Config,
    tuning: &'a Tuning,
    cancel: &'a Cancel,
    point: usize,
    swept: SweptValues,
    scenario: Scenario,
    guaranteed_before: u64,
}

/// The design for one set of lost links.
struct Mended {
    space: DesignSpace,
    scenario: Scenario,
    changes: Vec<Difference>,
    guaranteed: u64,
    is_spent: bool,
    /// Its config, unless no flow is left; and the bounds of that, unless the search was stopped.
    text: Option<String>,
    bounds: Option<Results>,
}

pub(super) fn tune(config: &Config, tuning: &Tuning, options: &Options) -> Result<Results> {
    if !EFFORTS.contains(&tuning.effort) {
        return Err(Error::new(
            "the effort must be a number from 0.001 to 1000000; 1 is usual",
        ));
    }
    let pool = rayon::ThreadPoolBuilder::new().num_threads(options.thread_count());
    let pool = pool
        .build()
        .map_err(|error| Error::of_kind(ErrorKind::Internal, error))?;
    let remarks = Remarks::new(options);
    let given = run::bounds(config, &Options::new().cancel(options.cancel.clone()))?;
    for remark in &given.remarks {
        remarks.tell(remark.clone());
    }

    let points = config.points();
    let mut outline = Outline {
        points,
        swept_paths: config.swept_paths(),
        network: given.summary.outline.network,
        buffers: given.summary.outline.buffers,
        shapers: given.summary.outline.shapers,
        ..Outline::default()
    };
    let mut tables = Tables::default();
    let (mut configs, mut answers, mut last) = (Vec::new(), Vec::new(), None);
    for point in (0..points).take_while(|&point| point == 0 || !options.cancel.is_cancelled()) {
        let reading = config.read(point, Purpose::Bounds)?;
        let rows = given.tables.bounds.iter().filter(|row| row.point == point);
        let tuner = PointTuner {
            guaranteed_before: guaranteed(rows),
            swept: swept_values(&reading.swept),
            scenario: reading.scenario,
            cancel: &options.cancel,
            config,
            tuning,
            point,
        };
        let located = |error: Error| config.at_point(point, error.in_file(config.path()));
        let lost = tuner.lost_links().map_err(located)?;
        let cables = tuner.cables(&lost);
        let searches = 1 + cables.len() as u64;
        let progress = |done| {
            options.report_progress(point as u64 * searches + done, points as u64 * searches);
        };

        // 1. The design that was asked for.
        progress(0);
        let mut mended = pool.install(|| tuner.mend(&lost)).map_err(located)?;
        let name = match points {
            1 => "tuned.toml".to_owned(),
            _ => format!("tuned-{point}.toml"),
        };
        let mut answer = tuner.answer(&mended, &name)?;
        configs.extend(mended.text.take().map(|text| (name, text)));
        tuner.add_rows(&mut mended, &mut tables);
        last = mended.bounds;

        // 2. One for each cable that may fail.
        let first = tables.failures.len();
        for (cable, done) in cables.iter().zip(1..) {
            progress(done);
            let mended = pool.install(|| tuner.mend(&[&lost[..], cable].concat()));
            if options.cancel.is_cancelled() {
                break;
            }
            tables
                .failures
                .push(tuner.failure_row(cable[0], &mended.map_err(located)?));
        }
        answer
            .lines
            .extend(wording::cable_failures(&tables.failures[first..]));
        answer.was_stopped = options.cancel.is_cancelled();
        answers.push(answer);
        progress(searches);
    }

    let falls_short = answers.iter().any(|own| own.guaranteed < own.targets)
        || tables.failures.iter().any(|row| row.not_guaranteed > 0);
    let verdict = Verdict::of(true, given.summary.contradiction.is_some(), falls_short);
    outline.sheets = vec![Sheet::Changes];
    outline
        .sheets
        .extend(tuning.each_failure.then_some(Sheet::Failures));
    let summary = match last.filter(|_| points == 1) {
        Some(bounds) => bounds.summary,
        None => StudySummary::new(outline.clone()),
    };
    let mut results = Results::new((summary, configs), tables, remarks);
    results.summary.contradiction = given.summary.contradiction;
    let before = given.tables.bounds.iter();
    results.summary.tuned = answers.first().map(|answer| TunedSummary {
        is_met: verdict == Verdict::Holds,
        lines: answer.lines.clone(),
        changes: results.tables.changes.clone(),
        before: before
            .map(|row| (row.flow.to_string(), row.delay_bound_s))
            .collect(),
    });
    if let Some(brief) = results
        .summary
        .points
        .first_mut()
        .and_then(|own| own.0.brief.as_mut())
    {
        brief.arguments = vec!["tuned.toml".to_owned()];
    }
    results.targets.guaranteed = answers.iter().map(|own| own.guaranteed).sum();
    results.targets.not_guaranteed = answers.iter().map(|own| own.targets - own.guaranteed).sum();
    (results.verdict, results.tuned) = (verdict, answers);
    if let Some(path) = &options.out {
        write(&mut results, config, &outline, (path, options))?;
    }
    results.summary.outline.sheets = outline.sheets;
    Ok(results)
}

fn guaranteed<'a>(rows: impl Iterator<Item = &'a BoundsRow>) -> u64 {
    let is_met = |row: &&BoundsRow| row.target_verdict == Some(TargetVerdict::Guaranteed);
    rows.filter(is_met).count() as u64
}

fn write(
    results: &mut Results,
    config: &Config,
    outline: &Outline,
    (path, options): (&Path, &Options),
) -> Result<()> {
    let extras = outline.extras();
    let mut files = results.configs.clone();
    let mut tables = results.tables.clone();
    let bounds = (!tables.bounds.is_empty()).then_some(Sheet::Bounds);
    for sheet in outline.sheets.iter().copied().chain(bounds) {
        let header = csv::header(sheet, &outline.swept_paths, extras);
        files.push((
            sheet.file().to_owned(),
            header + &csv::lines(&tables.take(sheet), extras),
        ));
    }
    if results.summary.outline.report {
        files.extend(report::render(&results.summary)?);
    }

    let resolved = config.read(0, Purpose::Bounds)?.resolved();
    let mut manifest = Manifest::new("tune", resolved, config.inputs(), extras);
    manifest.verdict = Some(results.verdict.name().to_owned());
    let manifest = manifest.assuming(config.import_notes());
    let names: Vec<&str> = files.iter().map(|file| file.0.as_str()).collect();
    let remarks = Remarks::new(options);
    let mut folder = Folder::open(path, manifest, &names, &|remark| remarks.tell(remark))?;
    results.remarks.extend(remarks.told.take());
    folder.write_all(&files)?;
    folder.finish()
}

impl PointTuner<'_> {
    fn targets(&self) -> u64 {
        let flows = self.scenario.flows.iter();
        flows.filter(|flow| has_target(flow)).count() as u64
    }

    fn lost_links(&self) -> Result<Vec<usize>> {
        let tuning = self.tuning;
        if self.targets() == 0 && tuning.without.is_empty() && !tuning.each_failure {
            return Err(Error::new(
                "no flow has a target; give one a delay_target or a backlog_target",
            ));
        }
        let names = self.scenario.links.iter().map(|link| link.name.as_str());
        let mut lost = Vec::new();
        for name in &tuning.without {
            let link = names
                .clone()
                .position(|known| known == name)
                .ok_or_else(|| {
                    let hint = suggestion(name, names.clone());
                    Error::new(format!("--without: no link is named {name:?}; {hint}"))
                })?;
            lost.extend(tuning::cable_of(&self.scenario, link));
        }
        Ok(lost)
    }

    /// Those that are to fail in turn, beside the links that are `lost` already.
    fn cables(&self, lost: &[usize]) -> Vec<Vec<usize>> {
        if !self.tuning.each_failure {
            return Vec::new();
        }
        let mut cables = tuning::cables(&self.scenario);
        cables.retain(|cable| !lost.contains(&cable[0]));
        cables
    }

    fn mend(&self, lost: &[usize]) -> Result<Mended> {
        let allowed = self.tuning.changes.as_ref();
        let allowed = allowed.map_or(ChangeSet::ALL, |own| own.iter().copied().collect());
        let space = DesignSpace::new(&self.scenario, allowed, lost);
        let mut mended = Mended {
            scenario: space.given.clone(),
            space,
            changes: Vec::new(),
            guaranteed: 0,
            is_spent: false,
            text: None,
            bounds: None,
        };
        let is_whole = mended.space.cut_off.is_empty() && mended.space.detour_count() == 0;
        let passes = is_whole && self.guaranteed_before == self.targets();
        if !passes && !mended.scenario.flows.is_empty() {
            let limits = SearchLimits {
                effort: self.tuning.effort,
                cancel: self.cancel,
            };
            let best = tuning::tune(&mended.space, &limits)?;
            mended.scenario = best.scenario;
            (mended.guaranteed, mended.is_spent) = (best.guaranteed as u64, best.is_spent);
        }
        self.confirm(&mut mended, lost)?;

        // The search solves no linear programs, and with those the given design may be the better.
        if self.scenario.tight && is_whole && mended.guaranteed <= self.guaranteed_before && !passes
        {
            mended.scenario = mended.space.given.clone();
            self.confirm(&mut mended, lost)?;
        }
        Ok(mended)
    }

    /// Writes the design as a config, and analyses that very text as `bounds` would.
    fn confirm(&self, mended: &mut Mended, lost: &[usize]) -> Result<()> {
        mended.changes = tuning::differences(&self.scenario, &mended.space, &mended.scenario);
        if mended.scenario.flows.is_empty() {
            return Ok(());
        }
        let redesign = Redesign {
            given: &self.scenario,
            tuned: &mended.scenario,
            lost_links: lost,
        };
        let text = mended
            .text
            .insert(self.config.redesigned(self.point, &redesign)?);
        let config = Config::from_text(Path::new("tuned.toml"), text)?;
        match run::bounds(&config, &Options::new().cancel(self.cancel.clone())) {
            Ok(bounds) => {
                mended.guaranteed = guaranteed(bounds.tables.bounds.iter());
                mended.bounds = Some(bounds);
                Ok(())
            }
            Err(error) if error.kind() == ErrorKind::Cancelled => Ok(()),
            Err(error) => Err(error),
        }
    }

    fn cut_off(&self, mended: &Mended) -> Vec<String> {
        let flows = mended.space.cut_off.iter();
        flows
            .map(|&flow| self.scenario.flows[flow].name.clone())
            .collect()
    }

    /// For a design whose config has this `name`.
    fn answer(&self, mended: &Mended, name: &str) -> Result<Tuned> {
        let mut tuned = Tuned {
            targets: self.targets(),
            guaranteed_before: self.guaranteed_before,
            guaranteed: mended.guaranteed,
            cut_off: self.cut_off(mended),
            config: mended.text.as_ref().map(|_| name.to_owned()),
            was_stopped: false,
            lines: Vec::new(),
        };
        tuned.lines = wording::tuned_design(&wording::TunedDesign {
            targets: tuned.targets,
            guaranteed: [tuned.guaranteed_before, tuned.guaranteed],
            changes: &mended.changes,
            rerouted: mended.space.detour_count(),
            cut_off: &tuned.cut_off,
            bounds: mended.bounds.as_ref().map(|own| &own.summary),
        });

        let is_open = |own: &Results| own.targets.not_guaranteed > 0;
        let is_sound = self.scenario.contradictions.is_empty();
        if mended.bounds.as_ref().is_some_and(is_open) && is_sound {
            match tuning::diagnosis(&mended.space, &mended.scenario, self.cancel) {
                Ok(lines) => tuned.lines.extend(lines),
                Err(error) if error.kind() == ErrorKind::Cancelled => {}
                Err(error) => return Err(error),
            }
            let advice = "The search used up its budget; a greater --effort may get further.";
            tuned
                .lines
                .extend(mended.is_spent.then(|| advice.to_owned()));
        }
        Ok(tuned)
    }

    fn add_rows(&self, mended: &mut Mended, tables: &mut Tables) {
        tables
            .changes
            .extend(mended.changes.iter().map(|change| ChangeRow {
                kind: change.kind,
                name: change.name.as_str().into(),
                key: change.key.as_str().into(),
                before: change.before.as_str().into(),
                after: change.after.as_str().into(),
                point: self.point,
                swept: self.swept.clone(),
            }));
        let bounds = mended
            .bounds
            .iter_mut()
            .flat_map(|own| own.tables.bounds.drain(..));
        tables.bounds.extend(bounds.map(|row| BoundsRow {
            point: self.point,
            swept: self.swept.clone(),
            ..row
        }));
    }

    fn failure_row(&self, link: usize, mended: &Mended) -> FailureRow {
        let cut_off = self.cut_off(mended);
        FailureRow {
            link: self.scenario.links[link].name.as_str().into(),
            rerouted: mended.space.detour_count(),
            cut_off: cut_off.len(),
            changes: mended.changes.len() - cut_off.len(),
            guaranteed: mended.guaranteed,
            not_guaranteed: self.targets() - mended.guaranteed,
            cut_off_flows: cut_off.join("; ").into(),
            point: self.point,
            swept: self.swept.clone(),
        }
    }
}
