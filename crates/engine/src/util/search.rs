//! Searches over indices.

use std::ops::Range;

/// The first index in `range` from which `reached` holds, or the range's end.
#[inline]
pub(crate) fn first_index(range: Range<usize>, reached: impl Fn(usize) -> bool) -> usize {
    let mut low = range.start;
    let mut count = range.len();
    while count > 1 {
        let half = count / 2;
        low = std::hint::select_unpredictable(reached(low + half - 1), low, low + half);
        count -= half;
    }
    low + usize::from(count == 1 && !reached(low))
}

/// As [`first_index`], in time that is logarithmic in the distance from a `guess` within `range`.
pub(crate) fn first_index_near(
    range: Range<usize>,
    guess: usize,
    reached: impl Fn(usize) -> bool,
) -> usize {
    let mut low = guess;
    let mut high = guess;
    let mut step = 1;
    while low > range.start && reached(low) {
        high = low;
        low = low.saturating_sub(step).max(range.start);
        step *= 2;
    }
    while high < range.end && !reached(high) {
        low = high + 1;
        high = (high + step).min(range.end);
        step *= 2;
    }
    first_index(low..high, reached)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_guess_leads_to_the_first_index() {
        for (answer, guess) in (3..=40).flat_map(|answer| (3..40).map(move |guess| (answer, guess)))
        {
            assert_eq!(
                first_index_near(3..40, guess, |index| index >= answer),
                answer
            );
        }
    }
}
