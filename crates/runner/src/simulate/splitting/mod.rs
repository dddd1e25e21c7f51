//! Rare backlogs, delays and drops by splitting, with the method RESTART.

mod copy;
mod pilot;
mod queued;
mod regression;
mod tree;

use crate::analysis::Theory;
use crate::error::Result;
use crate::simulate::point::guide::Splitting;
use crate::simulate::point::ready::Point;
use copy::{SplitMeasure, SplitSubject};
use tree::CopyTree;

/// What the copies of one replication found.
#[derive(Default)]
pub(super) struct Split {
    /// The seconds above each backlog level, and the bits above each delay level. `None` if no
    /// level is rare.
    pub(super) above: [Option<Vec<f64>>; 2],
    /// Likewise, the bits that were dropped.
    pub(super) dropped: Option<f64>,
    pub(super) copies: u64,
    pub(super) is_capped: bool,
    /// The lineage of the copy that passed a bound by most, or none.
    pub(super) suspect: Vec<(f64, u64)>,
}

pub(super) fn split(
    setup: &Splitting,
    point: &Point,
    theory: &Theory,
    replication: u64,
) -> Result<Split> {
    // 1. A pilot, on streams of its own, learns a score for how near a run is to a large backlog or
    //    delay, and thresholds at each of which that score is half as likely.
    let pilot = |measure| pilot::run(&SplitSubject::new(point, setup.rare, measure));
    let pilots = || {
        Ok([
            pilot(SplitMeasure::Backlog)?,
            pilot(SplitMeasure::Delay)?,
            pilot(SplitMeasure::Loss)?,
        ])
    };
    let mut split = Split::default();
    let mut worst = 1.0;
    for (measure, guide) in SplitMeasure::ALL.into_iter().zip(setup.guides(pilots)?) {
        let Some(guide) = guide else { continue };

        // 2. Run the replication again, and split it at those thresholds. The guide is fixed by
        //    now, so a poor score costs precision, and never biases the estimate.
        let subject = SplitSubject::new(point, setup.rare, measure);
        let mut tally = tree::Tally::new(
            &subject,
            Some(theory).filter(|_| setup.holds_copies && point.task.checks),
        );
        let mut tree = CopyTree::new(&subject, guide, replication);
        tree.follow(&mut subject.start(replication), &mut tally)?;
        split.copies += tree.copies;
        split.is_capped = split.is_capped || tree.is_capped;
        match measure {
            SplitMeasure::Loss => split.dropped = Some(tally.dropped),
            _ => split.above[measure as usize] = Some(tally.above()),
        }

        // 3. Remember the copy that passed a bound by most. It is checked as a replication is.
        if tally.worst.0 > worst {
            (worst, split.suspect) = tally.worst;
        }
    }
    Ok(split)
}
