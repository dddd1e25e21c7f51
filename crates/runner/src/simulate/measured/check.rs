//! A measurement as the paths of a replication: through the same meters, recorder and judge.

use std::cell::RefCell;

use fluidgps_engine::measured::{MeasuredChecker, MeasuredFindings, MeasuredRun};
use fluidgps_engine::{Breakpoint, NetworkChecks, Observer, Outcome};

use super::culprits;
use super::fates::{Fates, MeasuredEvent};
use super::threads::side_by_side;
use crate::analysis::Theory;
use crate::cancel::Step;
use crate::error::Result;
use crate::simulate::judge::run::{Found, RunResult};
use crate::simulate::point::ready::Draw;
use crate::simulate::record::close_up::{CloseUp, CloseUps};
use crate::simulate::record::recorder::Recorder;
use crate::simulate::replicate::origin::PathOrigin;

/// Progress is told after so many packets.
const BETWEEN_LOOKS: usize = 1 << 14;

pub(super) struct MeasuredPaths<'a> {
    pub(super) fates: &'a Fates<'a>,
    pub(super) threads: usize,
    /// Once they have been checked.
    pub(super) findings: RefCell<Option<MeasuredFindings>>,
}

impl MeasuredPaths<'_> {
    /// Meters the packets of the `wanted` flows, until the observer `has_enough`.
    fn meter(
        &self,
        wanted: &[bool],
        has_enough: &dyn Fn() -> bool,
        observer: &mut dyn Observer,
    ) -> Outcome {
        let Fates {
            point,
            measurement,
            survey,
            conditions,
            ..
        } = self.fates;
        let mut run = MeasuredRun::new(point.server(), conditions);
        for (index, (_, packet)) in self.fates.packets().enumerate() {
            if index % BETWEEN_LOOKS == 0 && has_enough() {
                break;
            }
            if wanted[packet.flow] {
                run.take(&packet, observer);
            }
        }
        let last_seen = measurement
            .spans
            .map_or(f64::INFINITY, |_| survey.last_departure);
        run.finish(last_seen, observer)
    }
}

fn check(fates: &Fates, checks: &NetworkChecks) -> MeasuredFindings {
    let point = fates.point;
    let mut checker = MeasuredChecker::new(checks, &fates.conditions);
    for (index, (record, event)) in fates.events().enumerate() {
        if index % BETWEEN_LOOKS == 0 {
            let share = record.arrival / point.scenario.horizon;
            point.task.cancel.gauge.set(Step::Checking, share);
        }
        match event {
            MeasuredEvent::Packet(packet) => checker.take(&packet),
            MeasuredEvent::Stray(departure) => {
                checker.take_stray(record.flow(), record.size, departure, record.arrival)
            }
        }
    }
    checker.finish(point.server())
}

impl PathOrigin for MeasuredPaths<'_> {
    fn run<'a>(
        &self,
        theory: &'a Theory,
        _: Draw,
        recorder: &mut Recorder<'a, '_>,
    ) -> Result<RunResult<'a>> {
        let point = self.fates.point;
        let checks = theory.checks().expect("a measurement is always checked");
        let fates = self.fates;
        let all = vec![true; point.flow_of.len()];
        let (findings, outcome) = side_by_side(
            self.threads,
            || check(fates, checks),
            || self.meter(&all, &|| false, recorder),
        );
        point.task.cancel.check()?;
        let found = Found {
            links: findings.found.links.clone(),
            ends: findings.found.ends.clone(),
        };
        self.findings.replace(Some(findings));
        let lags = vec![None; point.scenario.links.len()];
        Ok(RunResult {
            culprits: culprits::find(self.fates, &found),
            ..RunResult::new(outcome, Vec::new(), Some(found), lags)
        })
    }

    fn watch(&self, _: Draw, close_ups: &mut CloseUps) -> Result<()> {
        let open = close_ups.open.clone();
        let flows = 0..self.fates.point.flow_of.len();
        let wanted: Vec<_> = flows.map(|flow| close_ups.wants_stretches(flow)).collect();
        self.meter(&wanted, &|| open.get() == 0, close_ups);
        self.fates.point.task.cancel.check()
    }

    /// All that is known is what it has sent of the flows.
    fn follow_link(&self, link: usize, _: Draw, close_up: &mut CloseUp) {
        /// A longer window is drawn from so many sums of packets.
        const COLUMNS: f64 = 4096.0;
        let scenario = &self.fates.point.scenario;
        let [from, to] = close_up.window;
        let mut columns = vec![Breakpoint::packet(0.0, 0.0); COLUMNS as usize + 1];
        for (_, packet) in self.fates.packets() {
            let left = packet
                .departure()
                .map(|time| time - scenario.links[link].delay);
            if let Some(left) = left.filter(|left| (from..to).contains(left)) {
                let column = &mut columns[(COLUMNS * (left - from) / (to - from)) as usize];
                *column = Breakpoint::packet(column.time.max(left), column.jump + packet.size);
            }
        }
        columns.retain(|column| column.jump > 0.0);
        close_up.follow(columns.iter(), scenario.horizon);
    }
}
