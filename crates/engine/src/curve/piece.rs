//! The linear pieces that curves are made of.

use ordered_float::OrderedFloat;
use smallvec::SmallVec;

use crate::util::tolerance;

/// Those of a curve. A network has several curves for each flow and link, and nearly all are so
/// short that they need no allocation.
pub(crate) type Pieces = SmallVec<[Piece; 2]>;

/// The (intercept, slope) lines that a curve is made from.
pub(crate) type Lines = SmallVec<[(f64, f64); 8]>;

/// One linear piece of a curve, from `start` to the next piece's start, or for ever.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Piece {
    /// Where it begins, in seconds.
    pub start: f64,
    /// The value of its line at time 0, in bits.
    pub intercept: f64,
    /// Its slope, in bits per second.
    pub slope: f64,
}

impl Piece {
    pub(crate) const ZERO: Self = Self {
        start: 0.0,
        intercept: 0.0,
        slope: 0.0,
    };

    /// The value of this piece's line at `time`.
    #[inline]
    pub fn at(&self, time: f64) -> f64 {
        self.intercept + self.slope * time
    }

    /// The piece that follows it where a `change` adds its line.
    pub(crate) fn plus(self, change: Self) -> Self {
        Self {
            start: change.start,
            intercept: self.intercept + change.intercept,
            slope: self.slope + change.slope,
        }
    }
}

/// The piece of `pieces` that holds just after `time`.
pub(crate) fn piece_at(pieces: &[Piece], time: f64) -> &Piece {
    &pieces[pieces.partition_point(|piece| piece.start <= time).max(1) - 1]
}

/// The maximum of (intercept, slope) lines over t ≥ 0 if `sign` is 1, the minimum if it is −1.
pub(super) fn extreme_of(lines: &mut [(f64, f64)], sign: f64) -> Pieces {
    lines.sort_by_key(|&(intercept, slope)| {
        (OrderedFloat(sign * slope), OrderedFloat(-sign * intercept))
    });
    let mut pieces = Pieces::new();
    'lines: for &mut (intercept, slope) in lines {
        let mut start = 0.0;
        while let Some(last) = pieces.last() {
            if last.slope == slope {
                continue 'lines;
            }
            let crossing = (last.intercept - intercept) / (slope - last.slope);
            if crossing > tolerance::instant_end(last.start) {
                start = crossing;
                break;
            }
            pieces.pop();
        }
        // Adding 0 turns −0 into 0.
        pieces.push(Piece {
            start,
            intercept: intercept + 0.0,
            slope,
        });
    }
    pieces
}
