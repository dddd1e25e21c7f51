//! Rare backlogs and delays by splitting, with the method RESTART.
//!
//! 1. A [pilot] on streams of its own learns a score for how near a run is to a large backlog or delay,
//!    and thresholds at each of which that score is half as likely.
//! 2. Each replication is run again and [split](tree::Tree) at those thresholds, once for the backlog and once for the delay.
//!    A poor score costs precision, and never makes the estimate biased.
//! 3. The copy that came nearest to a bound is remembered. If it passed one, it is checked as a replication is.

mod copy;
mod pilot;
mod regression;
mod tree;

use super::guide::Splitting;
use super::point::Point;
use crate::analysis::Theory;
use crate::error::Result;
use copy::{Measure, Subject};
use tree::Tree;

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

pub(super) fn split(setup: &Splitting, point: &Point, theory: &Theory, replication: u64) -> Result<Split> {
    let pilot = |measure| pilot::run(&Subject::new(point, setup.rare, measure));
    let pilots = || Ok([pilot(Measure::Backlog)?, pilot(Measure::Delay)?]);
    let (mut split, mut worst) = (Split::default(), 1.0);
    for (measure, guide) in Measure::BOTH.into_iter().zip(setup.guides(pilots)?) {
        let Some(guide) = guide else { continue };
        let subject = Subject::new(point, setup.rare, measure);
        let mut tally = tree::Tally::new(&subject, Some(theory).filter(|_| setup.holds_copies && point.task.checks));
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
