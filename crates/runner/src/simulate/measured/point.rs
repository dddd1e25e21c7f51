//! One point of a study with its measurement.
//!
//! 1. The packets are read and matched, unless the point before had the same.
//! 2. A survey of them completes the scenario, which is then analysed as any other.
//! 3. They are metered and checked as a replication, while the model replays them.

use std::cell::RefCell;

use fluidgps_traffic::trace::measured::{
    MeasuredError, Measurement, match_captures, read_packet_table,
};

use super::adapt::adapt;
use super::check::MeasuredPaths;
use super::fates::Fates;
use super::model;
use super::survey::MeasurementSurvey;
use super::threads::side_by_side;
use crate::cancel::{Cancel, Step};
use crate::config::Config;
use crate::error::{Error, Remark, Result};
use crate::records::{MeasuredStatistics, PointAnalysis, Record, Statistics};
use crate::scenario::{MeasuredSettings, MeasuredSource};
use crate::simulate::plan::blocks::StudyPlan;
use crate::simulate::point::ready::Point;
use crate::simulate::replicate::block::{self, Wanted};
use crate::units::Dimension::Time;
use crate::units::{Towards, counted, round_towards};

pub(crate) struct MeasuredPoint {
    point: Point,
    source: MeasuredSource,
    tolerance: f64,
    measurement: Measurement,
    survey: MeasurementSurvey,
}

impl MeasuredPoint {
    /// The point with this `index`, which may take over the packets of the one `before`.
    pub(crate) fn new(
        plan: &StudyPlan,
        config: &Config,
        index: usize,
        before: Option<Self>,
        threads: usize,
    ) -> Result<Self> {
        let cancel = &plan.task.cancel;
        let (mut scenario, swept) = plan.read(config, index)?;
        let settings = *scenario.measured.take().expect("it was read for a check");
        let measurement = match before.filter(|before| before.source == settings.source) {
            Some(before) => before.measurement,
            None => load(config, index, &settings, threads, cancel)?,
        };
        let survey = MeasurementSurvey::new(&measurement, &scenario, &settings);
        let source = settings.source.clone();
        let tolerance = settings.tolerance;
        let adapted = adapt(
            &mut scenario,
            settings,
            &measurement,
            &survey,
            threads,
            cancel,
        );
        adapted.map_err(|error| config.at_point(index, error.in_file(config.path())))?;
        let this = Self {
            point: plan.point_of(config, index, scenario, swept)?,
            source,
            tolerance,
            measurement,
            survey,
        };
        for warning in this.warnings() {
            config.remark(Remark::Warning(warning));
        }
        Ok(this)
    }

    fn warnings(&self) -> Vec<String> {
        let mut warnings = self.measurement.warnings.clone();
        let members = self.point.scenario.members().zip(&self.survey.members);
        let mut silent = members.filter(|own| own.1.packets == 0);
        if let Some((first, _)) = silent.next() {
            let others = match silent.count() as u64 {
                0 => String::new(),
                count => format!(" or {}", counted(count, "other flow")),
            };
            let name = self.point.name(first);
            warnings.push(format!(
                "the measurement has no packet of {name}{others}, so nothing of that is checked"
            ));
        }
        let members = self.point.scenario.members().zip(&self.survey.members);
        let mut broken = members.filter_map(|(member, own)| Some((member, own.needed_jitter?)));
        if let Some((first, jitter)) = broken.next() {
            let others = match broken.count() as u64 {
                0 => String::new(),
                count => format!(" and of {}", counted(count, "other flow")),
            };
            let mend = match jitter {
                f64::INFINITY => "raise the size of its source".to_owned(),
                _ => format!(
                    "give its source a jitter of {}",
                    Time.show(round_towards(jitter, 4, Towards::Above))
                ),
            };
            warnings.push(format!(
                "the packets of {}{others} break the promise of a periodic source, so the bounds \
                 rest on the token bucket alone; to have the frames counted, {mend}",
                self.point.name(first)
            ));
        }
        if self.survey.after_horizon > 0 {
            let packets = counted(self.survey.after_horizon, "packet");
            warnings.push(format!(
                "the `horizon` leaves out the last {packets}; remove it to check all"
            ));
        }
        warnings
    }

    pub(crate) fn analysed(&self) -> Result<PointAnalysis> {
        self.point.analysed()
    }

    /// Sends the rows, and gives the statistics. With one of `threads`, no other is started.
    pub(crate) fn check(
        &self,
        plan: &StudyPlan,
        threads: usize,
        send: &(dyn Fn(Record) + Sync),
    ) -> Result<Statistics> {
        let point = &self.point;
        let fates = Fates::new(point, &self.measurement, &self.survey, self.tolerance);
        let paths = MeasuredPaths {
            fates: &fates,
            threads,
            findings: RefCell::new(None),
        };
        let wanted = Wanted {
            row_limit: plan.outline.row_limit,
            trajectory: true,
            sketches: point.index < plan.outline.plotted_points,
        };
        let replay = || model::replay(&fates, send);
        let run = || block::run(point, &paths, 0..1, wanted, send);
        let ((mut flows, delays), statistics) = side_by_side(threads, replay, run);
        let mut statistics = statistics?;
        point.task.cancel.check()?;
        self.measurement
            .check()
            .map_err(|error| Error::new(error.reason))?;
        let findings = paths
            .findings
            .take()
            .expect("the block has checked the paths");
        for (number, &flow) in point.flow_of.iter().enumerate() {
            let own = &mut flows[flow as usize];
            own.certain = own.certain.max(findings.certain[number].into());
            own.left_over += self.survey.members[number].left_over;
        }
        statistics.measurement = Some(MeasuredStatistics {
            tolerance: self.tolerance,
            is_captured: self.measurement.spans.is_some(),
            flows,
            of_no_flow: self.measurement.of_no_flow,
            least_wait: self.survey.least_wait,
            strays_are_to_blame: findings.strays_are_to_blame,
            fully_checked_from: findings.fully_checked_from,
            delays,
        });
        Ok(statistics)
    }
}

/// Reads the packets, and meanwhile hashes their files for the manifest.
fn load(
    config: &Config,
    index: usize,
    settings: &MeasuredSettings,
    threads: usize,
    cancel: &Cancel,
) -> Result<Measurement> {
    let stops = |share| cancel.check_at(Step::Reading, share).is_err();
    let hash = || {
        settings
            .files
            .iter()
            .try_for_each(|(name, path)| config.add_input(name, path))
    };
    let read = || match &settings.source {
        MeasuredSource::Captures(pair) => match_captures(pair, threads, &stops),
        MeasuredSource::Table(table) => read_packet_table(table, &stops),
    };
    let (hashed, read) = side_by_side(threads, hash, read);
    cancel.check()?;
    let measurement = read.map_err(|MeasuredError { file, reason }| {
        let of_file = file.map_or(String::new(), |file| format!("{}: ", file.display()));
        config.error(index, "measured", of_file + &reason)
    })?;
    hashed.map(|()| measurement)
}
