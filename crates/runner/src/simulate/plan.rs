//! A study cut into blocks of replications. The cut depends on the config alone, never on threads
//! or shards, so sums are always added in the same order.

use std::collections::BTreeSet;
use std::ops::Range;

use serde_json::{Value as Json, json};
use sha2::{Digest, Sha256};

use crate::config::Study;
use crate::error::{Error, Result};
use crate::report::PLOTTED_FLOWS;
use crate::results::record::Outline;
use crate::results::{Sheet, hex};
use crate::scenario::Scenario;

/// A block has about this many breakpoints: a few hundredths of a second of work.
const BLOCK_WORK: f64 = 300_000.0;
/// Smaller blocks still, if a point would have fewer than this to share out.
const BLOCKS_WANTED: u64 = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Replay {
    pub(crate) point: usize,
    pub(crate) replication: u64,
}

/// What the command line asks of a study.
#[derive(Clone, Copy)]
pub(crate) struct Options {
    /// If not, there is only the analysis.
    pub(crate) simulates: bool,
    pub(crate) checks: bool,
    pub(crate) replay: Option<Replay>,
}

impl Options {
    pub(super) fn first_replication(self) -> u64 {
        self.replay.map_or(0, |replay| replay.replication)
    }

    pub(super) fn sheets(self, scenario: &Scenario) -> Vec<Sheet> {
        Sheet::ALL.into_iter().filter(|&sheet| self.writes(sheet, scenario)).collect()
    }

    pub(super) fn writes(self, sheet: Sheet, scenario: &Scenario) -> bool {
        let (output, statistics) = (&scenario.output, &scenario.statistics);
        match sheet {
            Sheet::Bounds | Sheet::Curves => true,
            _ if !self.simulates => false,
            Sheet::Summary | Sheet::Violations => true,
            Sheet::Runs => output.runs || self.replay.is_some(),
            Sheet::Trajectory => output.trajectory > 0 || self.replay.is_some(),
            Sheet::Service => output.report,
            Sheet::Tails => !(statistics.backlog_levels.is_empty() && statistics.delay_levels.is_empty()),
            Sheet::Quantiles => !statistics.delay_quantiles.is_empty(),
            Sheet::Packets => output.packets,
            Sheet::Subset => self.checks && !scenario.subset.is_empty(),
            Sheet::SubsetPath => self.writes(Sheet::Subset, scenario) && self.writes(Sheet::Trajectory, scenario),
            Sheet::WorstCase => scenario.worst_case.is_some(),
            Sheet::Size => false,
        }
    }
}

struct PlannedPoint {
    index: usize,
    replications: Range<u64>,
    block_size: u64,
    first_block: u64,
}

pub(crate) struct Plan {
    pub(crate) options: Options,
    pub(crate) outline: Outline,
    /// The first point's resolved config, with the sweep.
    pub(crate) config: Json,
    /// Roughly how many will be drawn in all.
    pub(crate) breakpoints: f64,
    points: Vec<PlannedPoint>,
}

impl Plan {
    /// Reads every point, so that a mistake in any shows before anything runs.
    pub(crate) fn new(study: &Study, options: Options) -> Result<Self> {
        let outline = Outline { swept_paths: study.swept_paths(), checked: options.checks, ..Outline::default() };
        let mut plan = Self { options, outline, config: Json::Null, breakpoints: 0.0, points: Vec::new() };
        let replay = options.replay.map(|replay| (replay.point, replay.replication));
        let mut hasher = Sha256::new();
        hasher.update(json!([env!("CARGO_PKG_VERSION"), options.checks, replay, plan.outline.swept_paths]).to_string());
        let (mut sheets, mut plotted) = (BTreeSet::new(), 0);
        for index in replay.map_or(0..study.points(), |(point, _)| point..point.saturating_add(1)) {
            let reading = study.read(index)?;
            let scenario = &reading.scenario;
            if replay
                .is_some_and(|(point, replication)| point >= study.points() || replication >= scenario.replications)
            {
                let (point, replication) = (study.points() - 1, scenario.replications - 1);
                return Err(Error::at(
                    study.path(),
                    format!("--replay counts from 0, and the last here is {point}:{replication}"),
                ));
            }
            if options.simulates {
                hasher.update(json!([reading.fingerprint(), reading.swept]).to_string());
            }
            if plan.points.is_empty() {
                plan.config = reading.resolved();
            }
            sheets.extend(options.sheets(scenario));
            plotted += scenario.shown(replay.is_some()).len().max(1);
            plan.outline.plotted_points += usize::from(plan.points.is_empty() || plotted <= PLOTTED_FLOWS);
            plan.add(index, scenario);
        }
        if study.points() > 1 {
            plan.config["sweep"] = study.sweep();
        }
        plan.outline.study = if options.simulates { hex(&hasher.finalize()) } else { String::new() };
        plan.outline.sheets = sheets.into_iter().collect();
        Ok(plan)
    }

    fn add(&mut self, index: usize, scenario: &Scenario) {
        let first = self.options.first_replication();
        let count = if self.options.replay.is_some() { 1 } else { scenario.replications };
        let breakpoints = scenario.breakpoints();
        let work = breakpoints + 10.0 * scenario.member_count() as f64 + 20.0;
        let block_size = ((BLOCK_WORK / work) as u64).clamp(1, count.div_ceil(BLOCKS_WANTED));
        let outline = &mut self.outline;
        self.points.push(PlannedPoint {
            index,
            replications: first..first + count,
            block_size,
            first_block: outline.blocks,
        });
        outline.points += 1;
        outline.report |= scenario.output.report;
        outline.row_limit =
            self.options.replay.map_or(outline.row_limit.max(scenario.output.trajectory_rows), |_| u64::MAX);
        if self.options.simulates {
            outline.blocks += count.div_ceil(block_size);
            self.breakpoints += count as f64 * scenario.events();
        } else if scenario.fits_a_curve() {
            self.breakpoints += breakpoints;
        }
    }

    /// A block's point, that point's place in the plan, and the block's replications.
    pub(super) fn block(&self, block: u64) -> (usize, usize, Range<u64>) {
        let place = self.points.partition_point(|point| point.first_block <= block) - 1;
        let point = &self.points[place];
        let start = point.replications.start + (block - point.first_block) * point.block_size;
        (point.index, place, start..point.replications.end.min(start + point.block_size))
    }
}
