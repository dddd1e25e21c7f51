//! Runs a block of replications.

use std::ops::Range;

use fluidgps_engine::{LeastService, SubsetCheck, Tail};

use super::episodes;
use super::origin::PathOrigin;
use crate::analysis::Theory;
use crate::cancel::Cancel;
use crate::error::{Error, Result};
use crate::records::{
    FlowStatistics, PLOTTED_FLOWS, QueueStatistics, Record, Sheet, ShownStatistics, Statistics,
    lower,
};
use crate::scenario::MemberId;
use crate::scenario::Scenario;
use crate::simulate::judge::failures::Failures;
use crate::simulate::judge::run::RunResult;
use crate::simulate::judge::verdicts::Judge;
use crate::simulate::point::ready::{Draw, Point};
use crate::simulate::point::task::Task;
use crate::simulate::record::packets::PacketLog;
use crate::simulate::record::path::Paths;
use crate::simulate::record::recorder::{Recorder, Tails};
use crate::simulate::record::records_so_far::Worst;
use crate::simulate::record::row_buffer::RowBuffer;
use crate::simulate::splitting;

/// What is wanted of the paths in a block.
#[derive(Clone, Copy, Default)]
pub(in crate::simulate) struct Wanted {
    pub(in crate::simulate) row_limit: u64,
    /// False once trajectory.csv is full.
    pub(in crate::simulate) trajectory: bool,
    pub(in crate::simulate) sketches: bool,
}

/// Checks one replication of `scenario`, and writes nothing.
pub(crate) fn run_alone(mut scenario: Scenario, cancel: &Cancel) -> Result<Statistics> {
    scenario.output.runs = false;
    scenario.output.report = false;
    let point = Point::new(
        0,
        scenario,
        Vec::new(),
        Task {
            simulates: true,
            checks: true,
            measures: false,
            replay: None,
            cancel: cancel.clone(),
            ..Task::default()
        },
    )?;
    run(&point, &point, 0..1, Wanted::default(), &drop)
}

/// Sends the rows of these `replications`, and returns their statistics.
pub(in crate::simulate) fn run(
    point: &Point,
    origin: &dyn PathOrigin,
    replications: Range<u64>,
    wanted: Wanted,
    send: &dyn Fn(Record),
) -> Result<Statistics> {
    let scenario = &point.scenario;
    let statistics = &point.scenario.statistics;
    let plotted = || point.shown.iter().filter(|_| scenario.output.report);
    let shown = plotted().map(|shown| ShownStatistics {
        least_service: Vec::new(),
        leftover: shown.leftover.clone(),
        sketch: Vec::new(),
        worst: None,
    });
    let has_hops = point.writes(Sheet::HopSummary);
    let hops = scenario
        .flows
        .iter()
        .map(|flow| if has_hops { flow.path.len() } else { 0 });
    let wants_quantiles = !statistics.delay_quantiles.is_empty();
    let flows = hops.map(|hops| FlowStatistics {
        delay_bits: vec![0.0; usize::from(wants_quantiles)],
        ..FlowStatistics::new(
            statistics.backlog_levels.len(),
            statistics.delay_levels.len(),
            hops,
        )
    });
    let mut block = Block {
        point,
        origin,
        wanted,
        buffer: RowBuffer::new(send),
        least_service: plotted()
            .filter(|_| point.writes(Sheet::Service))
            .map(|shown| LeastService::new(shown.lengths.clone()))
            .collect(),
        quantiles: scenario
            .flows
            .iter()
            .filter(|_| wants_quantiles)
            .map(|_| Tail::new(&point.levels[2]))
            .collect(),
        worst: plotted()
            .filter(|_| wanted.sketches)
            .take(PLOTTED_FLOWS)
            .map(|_| Worst::default())
            .collect(),
        replayed_copy: Vec::new(),
        measured: Statistics {
            flows: flows.collect(),
            shown: shown.collect(),
            queues: vec![QueueStatistics::NONE; point.queues.len()],
            ..Statistics::default()
        },
    };
    for replication in replications {
        point.task.cancel.check()?;
        if point.varies && replication != point.task.first_replication() {
            let theory = point.theory_of(replication)?;
            for (measured, shown) in block.measured.shown.iter_mut().zip(&point.shown) {
                lower(
                    &mut measured.leftover,
                    point
                        .promised(&theory, shown.member, &shown.lengths)
                        .into_iter(),
                );
            }
            block.replicate(&theory, replication)?;
        } else {
            block.replicate(&point.theory, replication)?;
        }
    }
    block.buffer.close();
    if scenario.output.report {
        episodes::capture(
            point,
            origin,
            &block.worst,
            &block.replayed_copy,
            &mut block.measured,
        )?;
    }
    for (measured, least) in block.measured.shown.iter_mut().zip(&block.least_service) {
        measured.least_service = least.least().to_vec();
    }
    for (flow, tail) in block.measured.flows.iter_mut().zip(&block.quantiles) {
        flow.delay_bits.extend(tail.above());
    }
    Ok(block.measured)
}

struct Block<'a> {
    point: &'a Point,
    origin: &'a dyn PathOrigin,
    wanted: Wanted,
    buffer: RowBuffer<'a>,
    least_service: Vec<LeastService>,
    quantiles: Vec<Tail<'a>>,
    worst: Vec<Worst>,
    /// The lineage of the copy that a replay has run, or none.
    replayed_copy: Vec<(f64, u64)>,
    measured: Statistics,
}

impl Block<'_> {
    fn replicate(&mut self, theory: &Theory, replication: u64) -> Result<()> {
        let point = self.point;
        let split = point
            .splitting
            .as_ref()
            .map(|setup| splitting::split(setup, point, theory, replication))
            .transpose()?;
        let suspect = Draw {
            replication,
            copy: split.as_ref().map_or(&[], |split| &split.suspect),
        };
        let own = Draw {
            replication,
            copy: &[],
        };
        let breach = self.breach(theory, own, suspect)?;
        // A replay shows what failed.
        let draw = if breach.is_some() && point.task.replay.is_some() {
            suspect
        } else {
            own
        };
        self.replayed_copy = draw.copy.to_vec();
        let traced = replication < point.scenario.output.trajectory || point.task.replay.is_some();
        // One row more than the limit shows the consumer that the file stops early.
        let rows = if traced {
            self.wanted.row_limit.saturating_add(1)
        } else {
            0
        };
        let path_rows = if self.wanted.trajectory { rows } else { 0 };
        let first = replication == point.task.first_replication();
        let sketched = if first && self.wanted.sketches {
            self.measured.shown.len().min(PLOTTED_FLOWS)
        } else {
            0
        };
        let mut recorder = Recorder {
            point,
            buffer: &mut self.buffer,
            checker: None,
            subset: point
                .writes(Sheet::Subset)
                .then(|| subset_check(point, rows))
                .transpose()?,
            paths: (path_rows > 0 || sketched > 0)
                .then(|| Paths::new(point, replication, path_rows, sketched)),
            // A measurement writes its own packets, beside the model's.
            packets: (point.writes(Sheet::Packets) && !point.task.measures)
                .then(|| PacketLog::new(point, replication)),
            least_service: &mut self.least_service,
            tails: Tails::new(point),
            quantiles: &mut self.quantiles,
            extra_observer: None,
            warm: false,
        };
        let mut run = self.origin.run(theory, draw, &mut recorder)?;
        let Recorder {
            buffer,
            subset,
            paths,
            packets,
            least_service,
            tails,
            ..
        } = recorder;
        least_service.iter_mut().for_each(LeastService::end_period);
        if let Some(paths) = paths {
            for (shown, sketch) in self.measured.shown.iter_mut().zip(paths.finish(buffer)) {
                shown.sketch = sketch;
            }
        }
        if let Some(packets) = packets {
            packets.finish(buffer);
        }
        episodes::note(&mut self.worst, point, replication, &run.ends);
        run.subset = subset.map(SubsetCheck::finish);
        run.tails = tails;
        run.split = split.as_ref();
        Judge {
            point,
            theory,
            draw,
            culprits: &run.culprits,
            buffer,
            measured: &mut self.measured,
        }
        .judge(&run);
        if let Some(breach) = breach.filter(|_| draw.copy.is_empty()) {
            Failures {
                point,
                draw: suspect,
                culprits: &breach.culprits,
                buffer,
                measured: &mut self.measured,
            }
            .of_copy(&breach);
        }
        Ok(())
    }

    /// The checked run of a `suspect` copy, if that fails a check while the replication's `own` run
    /// fails none.
    fn breach(
        &mut self,
        theory: &Theory,
        own: Draw,
        suspect: Draw,
    ) -> Result<Option<RunResult<'static>>> {
        if suspect.copy.is_empty() {
            return Ok(None);
        }
        let mut check = |draw| {
            let mut recorder = Recorder::idle(self.point, &mut self.buffer);
            let RunResult {
                ends,
                links,
                found,
                lags,
                ..
            } = self.origin.run(theory, draw, &mut recorder)?;
            Ok::<_, Error>(RunResult::new(ends, links, found, lags))
        };
        let copy = check(suspect)?;
        Ok((copy.fails() && !check(own)?.fails()).then_some(copy))
    }
}

fn subset_check(point: &Point, rows: u64) -> Result<SubsetCheck> {
    let members = |&(flow, share): &(usize, f64)| {
        (0..point.scenario.flows[flow].count)
            .map(move |member| (point.number(MemberId::new(flow, member)), share))
    };
    let requests: Vec<_> = point.scenario.subset.iter().flat_map(members).collect();
    Ok(SubsetCheck::new(
        point.server().server(0),
        &requests,
        usize::try_from(rows).unwrap_or(usize::MAX),
    )?)
}
