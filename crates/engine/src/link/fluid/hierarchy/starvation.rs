//! Priorities that get no service, so that an event need not visit every one.
//!
//! 1. A band that ends an instant with no supply is *starved*, and so are all below it. Their V
//!    stands still, so none of their members can empty, and time passes them by.
//! 2. When service reaches the first of them again, that one makes up for the time in one step.
//! 3. A breakpoint does the same for its own band, which is settled by itself when the instant
//!    ends.

use super::nodes::Hierarchy;
use crate::link::supply::Supply;
use crate::path::observer::Observer;
use crate::util::wide::Wide;

impl Hierarchy {
    /// The next priority below the node `index`, unless that is starved.
    #[inline]
    pub(super) fn fed_lower(&self, index: usize) -> Option<usize> {
        self.lower(index)
            .filter(|&lower| !self.relations[lower].is_starved)
    }

    /// The next priority below the node `index`, which is about to get service.
    #[inline]
    pub(super) fn feed_lower(
        &mut self,
        index: usize,
        observer: &mut impl Observer,
    ) -> Option<usize> {
        let lower = self.lower(index)?;
        if self.relations[lower].is_starved {
            self.make_up_for_starving(lower, self.nodes[index].now, observer);
            self.relations[lower].is_starved = false;
            let bits = std::mem::take(&mut self.relations[lower].missed_roundoff);
            self.nodes[lower].add_roundoff(bits);
            self.add_roundoff_below(lower, bits);
        }
        Some(lower)
    }

    #[inline(never)]
    fn make_up_for_starving(&mut self, band: usize, until: Wide, observer: &mut impl Observer) {
        if until.minus(self.nodes[band].now) > 0.0 {
            self.advance_nested(band, until, observer);
        }
    }

    /// Makes a `band` ready for a breakpoint.
    #[inline]
    pub(super) fn touch(&mut self, band: usize, observer: &mut impl Observer) {
        if self.relations[band].is_starved {
            self.make_up_for_starving(band, self.now.into(), observer);
            let top = self.relations[band].top as usize;
            self.relations[top].touched.push(band as u32);
        }
    }

    /// Ends the instant for the priorities below the node `index`, which has just settled.
    #[inline]
    pub(super) fn settle_lower(
        &mut self,
        index: usize,
        may_sleep: bool,
        observer: &mut impl Observer,
    ) {
        let Some(lower) = self.lower(index) else {
            return;
        };
        let leftover = self.nodes[index].leftover();
        if leftover.rate > 0.0 || !self.relations[lower].is_starved {
            self.feed_lower(index, observer);
            self.settle_nested(lower, leftover, may_sleep, observer);
            self.relations[lower].is_starved =
                leftover.rate == 0.0 && self.relations[lower].may_starve;
        }
        if self.relations[index].top as usize == index {
            self.settle_touched(
                index,
                Supply {
                    rate: 0.0,
                    ..leftover
                },
                may_sleep,
                observer,
            );
        }
    }

    fn settle_touched(
        &mut self,
        top: usize,
        nothing: Supply,
        may_sleep: bool,
        observer: &mut impl Observer,
    ) {
        while let Some(band) = self.relations[top].touched.pop() {
            if self.relations[band as usize].is_starved {
                self.settle_nested(band as usize, nothing, may_sleep, observer);
            }
        }
    }

    /// Rounding may have moved the supply of all priorities below the node `index` by so many
    /// `bits`.
    #[inline]
    pub(super) fn add_roundoff_below(&mut self, mut index: usize, bits: f64) {
        while let Some(lower) = self.fed_lower(index) {
            self.nodes[lower].add_roundoff(bits);
            index = lower;
        }
        if let Some(starved) = self.lower(index) {
            self.relations[starved].missed_roundoff += bits;
        }
    }
}
