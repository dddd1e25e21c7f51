//! Runs a block of replications.

use std::ops::Range;

use fluidgps_engine::{LeastService, SubsetCheck};

use super::judge::{Judge, Run};
use super::outbox::Outbox;
use super::packets::PacketLog;
use super::path::Paths;
use super::plan::Options;
use super::point::Point;
use super::recorder::{Recorder, Tails};
use super::theory::Theory;
use crate::error::{Error, Result};
use crate::report::PLOTTED_FLOWS;
use crate::results::Sheet;
use crate::results::record::Record;
use crate::results::tally::{FlowTally, ShownTally, Tally, lower};
use crate::scenario::Scenario;

/// What is wanted of the paths in a block.
#[derive(Clone, Copy, Default)]
pub(super) struct Wanted {
    pub(super) row_limit: u64,
    /// False once trajectory.csv is full.
    pub(super) trajectory: bool,
    pub(super) sketches: bool,
}

/// Checks one replication of `scenario`, and writes nothing.
pub(crate) fn run_alone(mut scenario: Scenario) -> Result<Tally> {
    (scenario.output.runs, scenario.output.report) = (false, false);
    let point = Point::new(0, scenario, Vec::new(), Options { simulates: true, checks: true, replay: None })?;
    run(&point, 0..1, Wanted::default(), &drop)
}

/// Sends the rows of these `replications`, and returns their tally.
pub(super) fn run(point: &Point, replications: Range<u64>, wanted: Wanted, send: &dyn Fn(Record)) -> Result<Tally> {
    let (scenario, statistics) = (&point.scenario, &point.scenario.statistics);
    let measured = || point.shown.iter().filter(|shown| !shown.lengths.is_empty());
    let shown = measured().map(|shown| ShownTally {
        least_service: Vec::new(),
        leftover: shown.leftover.clone(),
        sketch: Vec::new(),
    });
    let flow = FlowTally::new(statistics.backlog_levels.len(), statistics.delay_levels.len());
    let mut block = Block {
        point,
        wanted,
        outbox: Outbox::new(point.index, send),
        least_service: measured().map(|shown| LeastService::new(shown.lengths.clone())).collect(),
        tally: Tally { flows: vec![flow; scenario.flows.len()], shown: shown.collect(), ..Tally::default() },
    };
    for replication in replications {
        if point.varies && replication != point.options.first_replication() {
            let theory = Theory::new(scenario, &point.server, replication, true)?;
            for (tally, shown) in block.tally.shown.iter_mut().zip(&point.shown) {
                lower(&mut tally.leftover, point.promised(&theory, shown.member, &shown.lengths).into_iter());
            }
            block.replicate(&theory, replication)?;
        } else {
            block.replicate(&point.theory, replication)?;
        }
    }
    block.outbox.close();
    block
        .tally
        .shown
        .iter_mut()
        .zip(&block.least_service)
        .for_each(|(tally, least)| tally.least_service = least.least().to_vec());
    Ok(block.tally)
}

struct Block<'a> {
    point: &'a Point,
    wanted: Wanted,
    outbox: Outbox<'a>,
    least_service: Vec<LeastService>,
    tally: Tally,
}

impl Block<'_> {
    fn replicate(&mut self, theory: &Theory, replication: u64) -> Result<()> {
        let point = self.point;
        let traced = replication < point.scenario.output.trajectory || point.options.replay.is_some();
        // One row more than the limit shows the collector that the file stops early.
        let rows = if traced { self.wanted.row_limit.saturating_add(1) } else { 0 };
        let path_rows = if self.wanted.trajectory { rows } else { 0 };
        let first = replication == point.options.first_replication();
        let sketched = if first && self.wanted.sketches { self.tally.shown.len().min(PLOTTED_FLOWS) } else { 0 };
        let mut recorder = Recorder {
            point,
            outbox: &mut self.outbox,
            checker: point.options.checks.then(|| theory.checks.quick()),
            subset: point.writes(Sheet::Subset).then(|| subset_check(point, rows)).transpose()?,
            paths: (path_rows > 0 || sketched > 0).then(|| Paths::new(point, replication, path_rows, sketched)),
            packets: point.writes(Sheet::Packets).then(|| PacketLog::new(point, replication)),
            least_service: &mut self.least_service,
            tails: Tails::new(point),
            warm: false,
        };
        // The server is compiled for each observer, so what is off costs nothing.
        let (outcome, lag) = match (recorder.is_idle(), &mut recorder.checker) {
            (true, None) => point.simulate(replication, &mut ()),
            (true, Some(checker)) => point.simulate(replication, checker),
            (false, _) => point.simulate(replication, &mut recorder),
        };
        let Recorder { outbox, checker, subset, paths, packets, least_service, tails, .. } = recorder;
        least_service.iter_mut().for_each(LeastService::end_period);
        if let Some(paths) = paths {
            self.tally.shown.iter_mut().zip(paths.finish(outbox)).for_each(|(shown, sketch)| shown.sketch = sketch);
        }
        if let Some(packets) = packets {
            packets.finish(outbox);
        }
        let findings = checker.map(|quick| {
            let exact = || {
                let mut exact = theory.checks.exact();
                let (outcome, _) = point.simulate(replication, &mut exact);
                exact.finish(&outcome)
            };
            quick
                .finish(&outcome)
                .or_else(exact)
                .ok_or_else(|| Error::new("the exact check gave no answer; report this"))
        });
        let run = Run { outcome, findings: findings.transpose()?, lag, subset: subset.map(SubsetCheck::finish), tails };
        Judge { point, theory, replication, outbox, tally: &mut self.tally }.judge(&run);
        Ok(())
    }
}

fn subset_check(point: &Point, rows: u64) -> Result<SubsetCheck> {
    let members = |&(flow, share): &(usize, f64)| {
        (0..point.scenario.flows[flow].count).map(move |member| (point.number((flow, member)), share))
    };
    let requests: Vec<_> = point.scenario.subset.iter().flat_map(members).collect();
    Ok(SubsetCheck::new(&point.server, &requests, usize::try_from(rows).unwrap_or(usize::MAX))?)
}
