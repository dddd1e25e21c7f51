//! How far V strays from a straight line, so that a search can take many corners as one.
//!
//! The corners are cut into aligned parts of 2^k steps, each known by its middle corner. A part's
//! *bend* bounds the seconds by which V is ahead of its chord, or behind it. That is at most how
//! far the middle is off the chord, plus the greater bend of the two halves. So a corner costs
//! O(1), amortised.

use super::corner::Corner;
use crate::util::tolerance;

/// Fewer corners than this are walked one by one.
pub(crate) const WORTH_A_SEARCH: usize = 32;

/// Adds to `bends` the parts that these `corners` complete. The others stay infinite.
pub(crate) fn survey(bends: &mut Vec<f64>, corners: &[Corner]) {
    // A jump may still be under way.
    let settled = corners.len() - usize::from(corners.last().is_some_and(|last| last.by_jump));
    for end in bends.len()..settled {
        bends.push(f64::INFINITY);
        let mut half = 1;
        while end > 0 && end & (2 * half - 1) == 0 {
            let middle = end - half;
            let a = &corners[middle - half];
            let b = &corners[middle];
            let c = &corners[end];
            let rise = c.virtual_time.minus(a.virtual_time);
            let on_chord = (c.time - a.time) * (b.virtual_time.minus(a.virtual_time) / rise);
            let off_chord = if rise > 0.0 {
                (b.time - a.time - on_chord).abs()
            } else {
                0.0
            };
            let halves = if half == 1 {
                0.0
            } else {
                bends[middle - half / 2].max(bends[middle + half / 2])
            };
            bends[middle] = halves + off_chord + tolerance::ROUNDING * c.time;
            half *= 2;
        }
    }
}

/// The bends of some corners of a history, as far as they are known.
#[derive(Clone, Copy)]
pub(crate) struct Bends<'a> {
    pub(crate) of_history: &'a [f64],
    /// The place of the first corner in the history.
    pub(crate) first: usize,
}

impl Bends<'_> {
    pub(crate) const UNKNOWN: Self = Self {
        of_history: &[],
        first: 0,
    };

    /// Whether a part of so many `steps`, a power of two, starts at this `corner`.
    #[inline]
    pub(crate) fn is_aligned(&self, corner: usize, steps: usize) -> bool {
        (self.first + corner) & (steps - 1) == 0
    }

    /// Where the part of so many `steps` ends that goes on from a `corner`, but at `last` at the
    /// latest; and a bound on the bend up to there, if that is more than one step.
    #[inline]
    pub(crate) fn stride(&self, corner: usize, steps: usize, last: usize) -> (usize, f64) {
        let start = (self.first + corner) & !(steps - 1);
        let end = last.min(start + steps - self.first);
        let bend = self.of_history.get(start + steps / 2);
        let bend = bend.copied().unwrap_or(f64::INFINITY);
        (
            end,
            if end - corner == steps {
                bend
            } else {
                2.0 * bend
            },
        )
    }

    /// The corner at which to split the range between two others, and a bound on the range's bend.
    #[inline]
    pub(crate) fn split(&self, from: usize, to: usize) -> (usize, f64) {
        if to <= from + 1 {
            return (from, 0.0);
        }
        let from = self.first + from;
        let to = self.first + to;
        let half = 1 << (from ^ (to - 1)).ilog2();
        let middle = (to - 1) & !(half - 1);
        let bend = self
            .of_history
            .get(middle)
            .copied()
            .unwrap_or(f64::INFINITY);
        // The chord of a piece of a part is itself within one bend of the part's chord.
        (
            middle - self.first,
            if to - from == 2 * half {
                bend
            } else {
                2.0 * bend
            },
        )
    }
}
