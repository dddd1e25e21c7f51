//! Binary search over indices.

use std::ops::Range;

/// The first index in `range` from which `reached` holds, or the range's end.
#[inline]
pub(crate) fn first_index(range: Range<usize>, reached: impl Fn(usize) -> bool) -> usize {
    let (mut low, mut count) = (range.start, range.len());
    while count > 1 {
        let half = count / 2;
        low = std::hint::select_unpredictable(reached(low + half - 1), low, low + half);
        count -= half;
    }
    low + usize::from(count == 1 && !reached(low))
}
