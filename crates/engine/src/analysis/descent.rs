//! The envelopes that enter each link of a network, by passes over its links.
//!
//! Each pass starts from valid envelopes, so its own are valid too, wherever the passes stop.

use std::collections::BTreeSet;

use super::cycles;
use super::link::Analysis;
use super::passes::{ONWARD_PIECES, Passes};
use super::schedulers::fifo::BucketChoice;
use crate::curve::envelope::Envelope;

/// A link is analysed again only for an envelope that has fallen by this share. A verified guess is
/// a little too high throughout, and an envelope that has lost pieces wavers by far more than
/// rounding.
const PROGRESS: f64 = 1e-13;
const PROGRESS_FROM_GUESS: f64 = 1e-8;
const COARSE_PROGRESS: f64 = 1e-4;
/// A link is analysed at most this often in one descent.
const PASSES: usize = 400;

impl Passes<'_> {
    /// The analysis of each link, and the links of cycles in which bursts grow without end.
    pub(super) fn run(&mut self) -> (Vec<Analysis>, Vec<usize>) {
        let mut analyses: Vec<Option<Analysis>> = self.curves.iter().map(|_| None).collect();
        // 1. An envelope that is not known yet is infinite. Without a cycle, one pass in the order
        //    of the paths finds all.
        self.descend(&mut analyses, (0..self.curves.len()).collect(), PROGRESS);
        // 2. In a cycle, infinite envelopes may only ever give infinite ones. There finite ones are
        //    guessed and verified.
        let cycles::Proven { buckets, diverging } = cycles::prove(self);
        let mut stale = BTreeSet::new();
        for (link, group, bucket) in buckets {
            let known = &mut self.entering[link][group];
            if known
                .as_ref()
                .is_none_or(|known| bucket.improves_on(known, PROGRESS_FROM_GUESS))
            {
                *known = Envelope::least(known.iter().chain([&bucket]));
                stale.insert(link);
            }
        }
        // 3. A verified guess is valid but coarse, so the passes go on downwards from it.
        self.descend(&mut analyses, stale, PROGRESS_FROM_GUESS);
        (analyses.into_iter().flatten().collect(), diverging)
    }

    /// Analyses the `stale` links, and then each link for which an envelope falls by the share
    /// `progress`.
    fn descend(
        &mut self,
        analyses: &mut [Option<Analysis>],
        mut stale: BTreeSet<usize>,
        progress: f64,
    ) {
        for &link in self.order.iter().cycle().take(PASSES * self.order.len()) {
            if stale.is_empty() {
                break;
            }
            if !stale.remove(&link) {
                continue;
            }
            let analysis = self.analyse(link, self.entering[link].iter().cloned());
            for &crossing in &self.onward[link] {
                let Some(leaving) = self.leaving(&analysis, crossing, BucketChoice::All) else {
                    continue;
                };
                let progress = if leaving.pieces().len() < ONWARD_PIECES / 2 {
                    progress
                } else {
                    COARSE_PROGRESS
                };
                let known = &mut self.entering[crossing.to.0][crossing.to.1];
                if known
                    .as_ref()
                    .is_none_or(|known| leaving.improves_on(known, progress))
                {
                    *known = Some(leaving);
                    stale.insert(crossing.to.0);
                }
            }
            analyses[link] = Some(analysis);
        }
    }
}
