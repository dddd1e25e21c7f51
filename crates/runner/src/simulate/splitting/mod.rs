//! Rare backlogs and delays by splitting, with the method RESTART.
//!
//! 1. A [pilot] on streams of its own learns a score for how near a run is to a large backlog or delay,
//!    and thresholds at each of which that score is half as likely.
//! 2. Each replication is run again and [split](tree::Tree) at those thresholds, once for the backlog and once for the delay.
//!    A poor score costs precision, and never makes the estimate biased.
//! 3. The copy that came nearest to a bound is remembered. If it passed one, it is checked as a replication is.

mod copy;
mod guide;
mod pilot;
mod regression;
mod tree;

use std::sync::{Mutex, OnceLock, PoisonError};

use super::point::Point;
use crate::analysis::Theory;
use crate::error::Result;
use crate::records::Rare;
use crate::scenario::{Curve, Scenario};
use copy::{Measure, Subject};
use guide::Guide;
use tree::Tree;

/// What a point needs for splitting.
pub(super) struct Splitting {
    pub(super) rare: Rare,
    /// Not where a replication's bounds come from its own random path, which its copies leave.
    holds_copies: bool,
    guides: OnceLock<[Option<Guide>; 2]>,
    piloting: Mutex<()>,
}

/// What the copies of one replication found.
#[derive(Default)]
pub(super) struct Split {
    /// The seconds above each backlog level, and the bits above each delay level. `None` if no level is rare.
    pub(super) above: [Option<Vec<f64>>; 2],
    pub(super) copies: u64,
    pub(super) is_capped: bool,
    /// The lineage of the copy that passed a bound by most, or none.
    pub(super) suspect: Vec<(f64, u64)>,
}

impl Splitting {
    pub(super) fn of(scenario: &Scenario) -> Option<Self> {
        let (flow, links) = (scenario.statistics.rare?, &scenario.links);
        let sources = || scenario.flows.iter().filter(|flow| flow.count > 0 && flow.source.is_redrawn());
        let capacities = || links.iter().filter(|link| link.capacity.is_redrawn());
        let holds_copies = capacities().all(|link| matches!(link.curve, Curve::Given(_)))
            && !sources().any(|flow| {
                flow.is_fitted() || (scenario.crosses_packet_link(flow) && flow.largest_packet().is_infinite())
            });
        let is_bounded = !Theory::varies(scenario)
            && sources().all(|flow| flow.given_envelope().is_none_or(|envelope| flow.source.stays_within(envelope)))
            && capacities().all(|link| link.curve.given().is_some_and(|curve| link.capacity.stays_above(curve)));
        let heavy_tails = sources().any(|flow| flow.source.heavy_tails()[0])
            || capacities().any(|link| link.capacity.heavy_tails()[1]);
        let rare = Rare { flow, heavy_tails, is_bounded };
        Some(Self { rare, holds_copies, guides: OnceLock::new(), piloting: Mutex::default() })
    }

    /// The first block to need the guides runs the pilot, and the others wait for it.
    fn guides(&self, point: &Point) -> Result<&[Option<Guide>; 2]> {
        let _turn = self.piloting.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(guides) = self.guides.get() {
            return Ok(guides);
        }
        let [backlog, delay] = Measure::BOTH.map(|measure| pilot::run(&Subject::new(point, self.rare, measure)));
        let guides = [backlog?, delay?];
        Ok(self.guides.get_or_init(|| guides))
    }

    pub(super) fn split(&self, point: &Point, theory: &Theory, replication: u64) -> Result<Split> {
        let (mut split, mut worst) = (Split::default(), 1.0);
        for (measure, guide) in Measure::BOTH.into_iter().zip(self.guides(point)?) {
            let Some(guide) = guide else { continue };
            let subject = Subject::new(point, self.rare, measure);
            let mut tally = tree::Tally::new(&subject, Some(theory).filter(|_| self.holds_copies && point.task.checks));
            let mut tree = Tree::new(&subject, guide, replication);
            tree.follow(&mut subject.start(replication), &mut tally)?;
            (split.copies, split.is_capped) = (split.copies + tree.copies, split.is_capped || tree.is_capped);
            split.above[measure as usize] = Some(tally.above());
            if tally.worst.0 > worst {
                (worst, split.suspect) = tally.worst;
            }
        }
        Ok(split)
    }
}
