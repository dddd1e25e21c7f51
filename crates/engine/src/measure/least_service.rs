//! The least service that a flow got in any backlogged interval of given lengths.

use crate::{Stretch, tolerance};

/// A backlogged period is searched once this many of its corners have gathered, or when it ends.
const BATCH: usize = 4096;

/// The measured counterpart of a strict service curve, exact at each length. It holds the corners
/// of up to twice the longest length.
pub struct LeastService {
    lengths: Vec<f64>,
    least: Vec<f64>,
    /// The open backlogged period: times, and service since its start.
    times: Vec<f64>,
    served: Vec<f64>,
    search_at: usize,
}

impl LeastService {
    /// For intervals of these `lengths`, in seconds, positive and ascending.
    pub fn new(lengths: Vec<f64>) -> Self {
        let least = vec![f64::INFINITY; lengths.len()];
        Self { lengths, least, times: Vec::new(), served: Vec::new(), search_at: BATCH }
    }

    /// Takes the flow's next stretch.
    pub fn follow(&mut self, stretch: &Stretch) {
        if !stretch.backlogged {
            return;
        }
        let (before, known) = (self.served.last().copied().unwrap_or(0.0), usize::from(!self.times.is_empty()));
        self.times.extend(stretch.corners[known..].iter().map(|corner| corner.time));
        self.served.extend((known..=stretch.last()).map(|corner| before + stretch.served(0, corner)));
        if stretch.empties {
            self.end_period();
        } else if self.times.len() >= self.search_at {
            self.search();
            let reach = stretch.corners[stretch.last()].time - self.lengths.last().unwrap_or(&0.0);
            let stale = self.times.partition_point(|&time| time < reach).saturating_sub(1);
            self.times.drain(..stale);
            self.served.drain(..stale);
            self.search_at = BATCH.max(2 * self.times.len());
        }
    }

    /// Ends the open period, as at the end of a run. Another run may follow.
    pub fn end_period(&mut self) {
        self.search();
        self.times.clear();
        self.served.clear();
        self.search_at = BATCH;
    }

    /// The least service for each length; infinite if no backlogged period was that long.
    pub fn least(&self) -> &[f64] {
        &self.least
    }

    fn search(&mut self) {
        let (times, served) = (&self.times[..], &self.served[..self.times.len()]);
        let [begin, .., end] = *times else { return };
        let rates = times.windows(2).zip(served.windows(2)).map(|(t, d)| (d[1] - d[0]) / (t[1] - t[0]));
        let least_rate = rates.fold(f64::INFINITY, |least, rate| if rate < least { rate } else { least });
        let last = times.len() - 1;
        for (&length, least) in self.lengths.iter().zip(&mut self.least) {
            // A hair shorter, so that jumps exactly one length apart are both outside the interval.
            let length = length - (tolerance::INSTANT * end).min(length / 2.0);
            if length > end - begin {
                break;
            }
            if least_rate * length < *least {
                // The least interval starts or ends at a corner. The second kind is the first, mirrored.
                *least = slide(times.len(), |k| times[k], |k| served[k], length, *least);
                *least = slide(times.len(), |k| -times[last - k], |k| -served[last - k], length, *least);
            }
        }
    }
}

/// The least service in an interval of `length` that starts at a corner, if that is below `least`.
#[inline(always)]
fn slide(count: usize, time: impl Fn(usize) -> f64, served: impl Fn(usize) -> f64, length: f64, mut least: f64) -> f64 {
    let (mut start, mut end) = (0, 0);
    while start < count {
        let until = time(start) + length;
        end = gallop(end.max(start + 1), count, |k| time(k) >= until);
        if end == count {
            break;
        }
        let share = (until - time(end - 1)) / (time(end) - time(end - 1));
        let reached = served(end - 1) + (served(end) - served(end - 1)) * share;
        if reached - served(start) < least {
            least = (reached - served(start)).max(0.0);
        }
        // Later intervals end no lower, so they matter only once their start has risen enough.
        start = gallop(start + 1, count, |k| reached - served(k) < least);
    }
    least
}

/// The first index from `from` on at which `reached` holds, in time logarithmic in the distance.
#[inline(always)]
fn gallop(mut from: usize, count: usize, reached: impl Fn(usize) -> bool) -> usize {
    // Most searches end at once, or after one step.
    for _ in 0..2 {
        if from >= count || reached(from) {
            return from;
        }
        from += 1;
    }
    let mut stride = 2;
    while from + stride <= count && !reached(from + stride - 1) {
        from += stride;
        stride *= 2;
    }
    crate::search::first_index(from..(from + stride - 1).min(count), reached)
}
