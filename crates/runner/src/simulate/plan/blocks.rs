//! A study cut into blocks of replications. The cut depends on the config alone, never on threads
//! or shards, so sums are always added in the same order.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use serde_json::{Value as Json, json};
use sha2::{Digest, Sha256};

use crate::analysis::{Routes, worst_case};
use crate::cancel::Step;
use crate::config::{Config, Purpose, Reading};
use crate::error::{Error, Remark, Result};
use crate::records::Sheet;
use crate::records::{Outline, PLOTTED_FLOWS};
use crate::scenario::{Scenario, Swept};
use crate::simulate::analysed::explain::explained_members;
use crate::simulate::point::ready::Point;
use crate::simulate::point::task::Task;
use crate::simulate::witness;
use crate::text::hex;

/// A block has about this many breakpoints: a few hundredths of a second of work.
const BLOCK_WORK: f64 = 300_000.0;
/// Smaller blocks still, if a point would have fewer than this to share out.
const BLOCKS_WANTED: u64 = 128;

/// Stored work is known by a hash that starts with this. It is no longer the version, so that work
/// outlives an upgrade.
const HASH_SALT: &str = "0.1.0";

struct PlannedPoint {
    index: usize,
    replications: Range<u64>,
    block_size: u64,
    first_block: u64,
}

pub(crate) struct StudyPlan {
    pub(crate) task: Task,
    pub(crate) outline: Outline,
    /// The first point's resolved config, with the sweep, until a manifest takes it.
    pub(crate) resolved: Json,
    /// Roughly how many will be drawn in all.
    pub(crate) breakpoints: f64,
    points: Vec<PlannedPoint>,
    brief: Option<crate::records::Brief>,
    /// The last point that was read, until it is needed. So a study of one point is read once.
    last_read: Mutex<Option<(usize, Scenario, Vec<Swept>)>>,
}

impl StudyPlan {
    /// Reads every point, so that a mistake in any shows before anything runs.
    pub(crate) fn new(config: &Config, task: Task) -> Result<Self> {
        let outline = Outline {
            swept_paths: config.swept_paths(),
            checked: task.checks,
            measured: task.measures,
            ..Outline::default()
        };
        let mut plan = Self {
            task: task.clone(),
            outline,
            resolved: Json::Null,
            breakpoints: 0.0,
            points: Vec::new(),
            brief: None,
            last_read: Mutex::default(),
        };
        let replay = task.replay.map(|replay| (replay.point, replay.replication));
        let mut hasher = Sha256::new();
        hasher
            .update(json!([HASH_SALT, task.checks, replay, plan.outline.swept_paths]).to_string());
        let mut sheets = BTreeSet::new();
        let mut plotted = 0;
        for index in replay.map_or(0..config.points(), |(point, _)| {
            point..point.saturating_add(1)
        }) {
            task.cancel
                .check_at(Step::Reading, index as f64 / config.points() as f64)?;
            let reading = read(config, index, &task)?;
            let scenario = &reading.scenario;
            if replay.is_some_and(|(point, replication)| {
                point >= config.points() || replication >= scenario.replications
            }) {
                let point = config.points() - 1;
                let replication = scenario.replications - 1;
                return Err(Error::at(
                    config.path(),
                    format!("--replay counts from 0, and the last here is {point}:{replication}"),
                ));
            }
            if let Some(name) = &task.explained {
                let named = explained_members(scenario, name);
                named.map_err(|error| config.at_point(index, error.in_file(config.path())))?;
            }
            if task.simulates {
                hasher.update(json!([reading.fingerprint(), reading.swept]).to_string());
                // Work that was stored with the unverified bounds of cycles must not be mixed in.
                if scenario.has_cycle() {
                    hasher.update("verified cycles");
                }
                // Nor that with bounds which assumed more than the config states.
                let fits_a_trace = scenario.fits_a_curve() && config.inputs() != json!({});
                let is_contradictory = !scenario.contradictions.is_empty();
                if fits_a_trace || is_contradictory || scenario.jumping_feeder().is_some() {
                    hasher.update("stated assumptions");
                }
            }
            if plan.points.is_empty() {
                plan.resolved = reading.resolved();
                plan.brief = Some(config.brief(&reading, task.verb(), task.flags()));
            }
            sheets.extend(task.sheets(scenario));
            plotted += plan.task.shown(scenario).len().max(1);
            plan.outline.plotted_points +=
                usize::from(plan.points.is_empty() || plotted <= PLOTTED_FLOWS);
            plan.add(index, scenario);
            plan.last_read = Mutex::new(Some((index, reading.scenario, reading.swept)));
        }
        if config.points() > 1 {
            plan.resolved["sweep"] = config.sweep();
        }
        plan.outline.study = if task.simulates {
            hex(&hasher.finalize())
        } else {
            String::new()
        };
        plan.outline.sheets = sheets.into_iter().collect();
        Ok(plan)
    }

    /// Makes a point ready for its replications. A worst case may have to be searched for first.
    pub(crate) fn point(&self, config: &Config, index: usize) -> Result<Point> {
        let (scenario, swept) = self.read(config, index)?;
        self.point_of(config, index, scenario, swept)
    }

    /// A point with its swept values. The config's tree is let go, since for a long table that is
    /// far larger.
    pub(in crate::simulate) fn read(
        &self,
        config: &Config,
        index: usize,
    ) -> Result<(Scenario, Vec<Swept>)> {
        let last_read = self.last_read.lock();
        let known =
            (last_read.unwrap_or_else(PoisonError::into_inner)).take_if(|own| own.0 == index);
        match known {
            Some((_, scenario, swept)) => Ok((scenario, swept)),
            None => read(config, index, &self.task).map(|own| (own.scenario, own.swept)),
        }
    }

    /// As [`Self::point`], from what was read.
    pub(in crate::simulate) fn point_of(
        &self,
        config: &Config,
        index: usize,
        mut scenario: Scenario,
        swept: Vec<Swept>,
    ) -> Result<Point> {
        let located = |error: Error| config.at_point(index, error.in_file(config.path()));
        let mut found = None;
        // Under WFQ the curve is that of GPS, but which packet is in the way depends on the timing.
        let is_searched = scenario.needs_witness() || scenario.has_packet_link();
        if let Some(target) = scenario.worst_case.filter(|_| is_searched) {
            let searched =
                witness::search(&scenario, target, &self.task.cancel).map_err(located)?;
            scenario = searched.scenario;
            found = Some(searched.witness);
        }
        self.task.cancel.check_at(Step::Analysing, 0.0)?;
        let mut point = Point::new(index, scenario, swept, self.task.clone()).map_err(located)?;
        point.witness = found;
        point.brief = self.brief.clone().filter(|_| index == self.points[0].index);
        Ok(point)
    }

    fn add(&mut self, index: usize, scenario: &Scenario) {
        let first = self.task.first_replication();
        let count = if self.task.replay.is_some() {
            1
        } else {
            scenario.replications
        };
        let breakpoints = scenario.breakpoints();
        let work = scenario.work() + 10.0 * scenario.member_count() as f64 + 20.0;
        let block_size = ((BLOCK_WORK / work) as u64).clamp(1, count.div_ceil(BLOCKS_WANTED));
        let outline = &mut self.outline;
        self.points.push(PlannedPoint {
            index,
            replications: first..first + count,
            block_size,
            first_block: outline.blocks,
        });
        outline.points += 1;
        outline.network |= self.task.writes(Sheet::Links, scenario);
        outline.rare |= scenario.statistics.rare.is_some();
        outline.buffers |= scenario.has_buffers;
        outline.shapers |= scenario.has_shapers() || scenario.synchronized;
        outline.report |= scenario.output.report;
        outline.row_limit = self.task.replay.map_or(
            outline.row_limit.max(scenario.output.trajectory_rows),
            |_| u64::MAX,
        );
        if self.task.simulates {
            outline.blocks += count.div_ceil(block_size);
            self.breakpoints += count as f64 * scenario.events();
        } else if scenario.fits_a_curve() {
            self.breakpoints += breakpoints;
        }
    }

    /// A block's point, that point's place in the plan, and the block's replications.
    pub(in crate::simulate) fn block(&self, block: u64) -> (usize, usize, Range<u64>) {
        let place = self
            .points
            .partition_point(|point| point.first_block <= block)
            - 1;
        let point = &self.points[place];
        let start = point.replications.start + (block - point.first_block) * point.block_size;
        (
            point.index,
            place,
            start..point.replications.end.min(start + point.block_size),
        )
    }
}

/// A point as it will run: its worst case, if it asks for that.
fn read(config: &Config, index: usize, task: &Task) -> Result<Reading> {
    let mut reading = config.read(
        index,
        if task.measures {
            Purpose::Check
        } else if task.simulates {
            Purpose::Run
        } else {
            Purpose::Bounds
        },
    )?;
    let links = &reading.scenario.links;
    if task.simulates
        && links.len() > 1
        && let Some(cycle) = Routes::new(&reading.scenario)?.1.instant_cycle()
    {
        let names: Vec<&str> = cycle
            .iter()
            .take(20)
            .chain(&cycle[..1])
            .map(|&link| links[link].name.as_str())
            .collect();
        let reason = format!(
            "the paths form the cycle {}, which a bit would go round in no time, so it cannot \
             be simulated; give one of these links a delay or a packet scheduler, or use \
             `fluidgps bounds`",
            names.join(" -> ")
        );
        return Err(config.error(index, &format!("link.{}", names[0]), reason));
    }
    if let Some(wish) = reading.worst_case {
        let worst =
            worst_case::of_member(&reading.scenario, wish.member, wish.horizon, &task.cancel);
        task.cancel.check()?;
        let (worst, warning) = worst.map_err(|error| config.error(index, "worst_case", error))?;
        if let Some(warning) = warning {
            config.remark(Remark::Warning(warning));
        }
        reading.scenario = worst;
    }
    Ok(reading)
}
