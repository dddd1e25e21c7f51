//! Priorities that get no service, so that an event need not visit every one.
//!
//! 1. A level that ends an instant with no supply is *starved*, and so are all below it. Their V stands still, so
//!    none of their members can empty, and time passes them by.
//! 2. When service reaches the first of them again, that one makes up for the time in one step.
//! 3. A breakpoint does the same for its own level, which is settled by itself when the instant ends.

use super::Tree;
use crate::Wide;
use crate::server::node::Supply;
use crate::server::observer::Observer;

/// With fewer priorities than this, it is quicker to visit them all.
pub(super) const FEWEST_LEVELS: usize = 16;

impl Tree {
    /// The next priority below the node `index`, unless that is starved.
    #[inline]
    pub(super) fn fed_lower(&self, index: usize) -> Option<usize> {
        self.lower(index).filter(|&lower| !self.families[lower].is_starved)
    }

    /// The next priority below the node `index`, which is about to get service.
    #[inline]
    pub(super) fn feed_lower(&mut self, index: usize, observer: &mut impl Observer) -> Option<usize> {
        let lower = self.lower(index)?;
        if self.families[lower].is_starved {
            self.make_up_for_starving(lower, self.nodes[index].now, observer);
            self.families[lower].is_starved = false;
            let bits = std::mem::take(&mut self.families[lower].missed_rounding);
            self.nodes[lower].blur(bits);
            self.blur_lower(lower, bits);
        }
        Some(lower)
    }

    #[inline(never)]
    fn make_up_for_starving(&mut self, level: usize, until: Wide, observer: &mut impl Observer) {
        if until.minus(self.nodes[level].now) > 0.0 {
            self.advance_nested(level, until, observer);
        }
    }

    /// Makes a `level` ready for a breakpoint.
    #[inline]
    pub(super) fn touch(&mut self, level: usize, observer: &mut impl Observer) {
        if self.families[level].is_starved {
            self.make_up_for_starving(level, self.now.into(), observer);
            let top = self.families[level].top as usize;
            self.families[top].touched.push(level as u32);
        }
    }

    /// Ends the instant for the priorities below the node `index`, which has just settled.
    #[inline]
    pub(super) fn settle_lower(&mut self, index: usize, lulls: bool, observer: &mut impl Observer) {
        let Some(lower) = self.lower(index) else { return };
        let leftover = self.nodes[index].leftover();
        if leftover.rate > 0.0 || !self.families[lower].is_starved {
            self.feed_lower(index, observer);
            self.settle_nested(lower, leftover, lulls, observer);
            self.families[lower].is_starved = leftover.rate == 0.0 && self.families[lower].may_starve;
        }
        if self.families[index].top as usize == index {
            self.settle_touched(index, Supply { rate: 0.0, ..leftover }, lulls, observer);
        }
    }

    fn settle_touched(&mut self, top: usize, nothing: Supply, lulls: bool, observer: &mut impl Observer) {
        while let Some(level) = self.families[top].touched.pop() {
            if self.families[level as usize].is_starved {
                self.settle_nested(level as usize, nothing, lulls, observer);
            }
        }
    }

    /// Rounding may have moved the supply of all priorities below the node `index` by so many `bits`.
    pub(super) fn blur_lower(&mut self, mut index: usize, bits: f64) {
        while let Some(lower) = self.fed_lower(index) {
            self.nodes[lower].blur(bits);
            index = lower;
        }
        if let Some(starved) = self.lower(index) {
            self.families[starved].missed_rounding += bits;
        }
    }
}
