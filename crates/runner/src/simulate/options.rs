//! What is asked of a study, and which sheets that gives.

use crate::cancel::Cancel;
use crate::records::Sheet;
use crate::scenario::Scenario;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Replay {
    pub(crate) point: usize,
    pub(crate) replication: u64,
}

#[derive(Clone)]
pub(crate) struct Task {
    /// If not, there is only the analysis.
    pub(crate) simulates: bool,
    pub(crate) checks: bool,
    pub(crate) replay: Option<Replay>,
    pub(crate) cancel: Cancel,
}

impl Task {
    pub(super) fn first_replication(&self) -> u64 {
        self.replay.map_or(0, |replay| replay.replication)
    }

    /// Those of the command that asks for this.
    pub(super) fn flags(&self) -> Vec<String> {
        let replay = self.replay.map(|replay| format!("--replay={}:{}", replay.point, replay.replication));
        replay.into_iter().chain((self.simulates && !self.checks).then(|| "--no-check".to_owned())).collect()
    }

    pub(super) fn sheets(&self, scenario: &Scenario) -> Vec<Sheet> {
        Sheet::ALL.iter().copied().filter(|&sheet| self.writes(sheet, scenario)).collect()
    }

    pub(super) fn writes(&self, sheet: Sheet, scenario: &Scenario) -> bool {
        let (output, statistics) = (&scenario.output, &scenario.statistics);
        match sheet {
            Sheet::Bounds | Sheet::Curves => true,
            Sheet::HopSummary | Sheet::Links => scenario.is_network(),
            _ if !self.simulates => false,
            Sheet::Summary | Sheet::Violations => true,
            Sheet::Runs => output.runs || self.replay.is_some(),
            Sheet::Trajectory => output.trajectory > 0 || self.replay.is_some(),
            // No curve from end to end promises anything of a backlogged interval.
            Sheet::Service => output.report && !scenario.is_network(),
            Sheet::Tails => !(statistics.backlog_levels.is_empty() && statistics.delay_levels.is_empty()),
            Sheet::Quantiles => !statistics.delay_quantiles.is_empty(),
            Sheet::Packets => output.packets,
            Sheet::Subset => self.checks && !scenario.subset.is_empty(),
            Sheet::SubsetPath => self.writes(Sheet::Subset, scenario) && self.writes(Sheet::Trajectory, scenario),
            Sheet::WorstCase => scenario.worst_case.is_some(),
            Sheet::Hops => scenario.links.len() > 1 && self.writes(Sheet::Runs, scenario),
            Sheet::Size => false,
        }
    }
}
