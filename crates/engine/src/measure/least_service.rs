//! The least service that a flow got in any backlogged interval of given lengths.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::sieve::{PART, Sieve, Strips};
use crate::path::stretch::Stretch;
use crate::util::float::lesser;
use crate::util::search::first_index_near;
use crate::util::tolerance;

/// A backlogged period is searched once this many of its corners have gathered, or when it ends.
const BATCH: usize = 4096;
/// An interval is long if it spans so many steps, on average.
const LONG: f64 = 48.0;

/// The measured counterpart of a strict service curve, exact at each length. It holds the corners
/// of up to twice the longest length.
pub struct LeastService {
    lengths: Vec<f64>,
    least: Vec<f64>,
    /// The open backlogged period: times, and service since its start. Only the first `count` are
    /// in use.
    times: Vec<f64>,
    served: Vec<f64>,
    count: usize,
    /// The rate of each step, during a search.
    rates: Vec<f64>,
    search_at: usize,
    sieve: Sieve,
    strips: Strips,
}

impl LeastService {
    /// For intervals of these `lengths`, in seconds, positive and ascending.
    pub fn new(lengths: Vec<f64>) -> Self {
        let least = vec![f64::INFINITY; lengths.len()];
        let (times, served, rates, sieve, strips) = Default::default();
        Self {
            lengths,
            least,
            times,
            served,
            count: 0,
            rates,
            search_at: BATCH,
            sieve,
            strips,
        }
    }

    /// Takes the flow's next stretch.
    pub fn follow(&mut self, stretch: &Stretch) {
        if !stretch.backlogged {
            return;
        }
        let mut count = self.count;
        let known = usize::from(self.count > 0);
        let before = self.served[..count].last().copied().unwrap_or(0.0);
        let most = count + stretch.corners.len();
        if self.times.len() < most {
            self.times.resize(most, 0.0);
            self.served.resize(most, 0.0);
        }
        for (index, corner) in stretch.corners.iter().enumerate().skip(known) {
            // A corner that is no bend gives way to the next.
            count += usize::from(!corner.straight_on | (count < 2));
            self.times[count - 1] = corner.time;
            self.served[count - 1] = before + stretch.served(0, index);
        }
        self.count = count;
        if stretch.empties {
            self.end_period();
        } else if count >= self.search_at {
            self.search();
            let reach = stretch.corners[stretch.last()].time - self.lengths.last().unwrap_or(&0.0);
            let stale = self.times[..count]
                .partition_point(|&time| time < reach)
                .saturating_sub(1);
            self.times.copy_within(stale..count, 0);
            self.served.copy_within(stale..count, 0);
            self.count = count - stale;
            self.search_at = BATCH.max(2 * (count - stale));
        }
    }

    /// Ends the open period, as at the end of a run. Another run may follow.
    pub fn end_period(&mut self) {
        self.search();
        self.count = 0;
        self.search_at = BATCH;
    }

    /// The least service for each length; infinite if no backlogged period was that long.
    pub fn least(&self) -> &[f64] {
        &self.least
    }

    /// For each length, walks through the parts of the path in which an interval with less service
    /// could end. The strips tell those for long intervals, and the sieve for the others.
    fn search(&mut self) {
        let times = &self.times[..self.count];
        let served = &self.served[..self.count];
        let [begin, .., end] = *times else { return };

        // 1. Only a length that fits into the path, and whose record the least rate could lower, is
        //    open. Each is a hair shorter, so that jumps exactly one length apart are both outside
        //    the interval.
        let shortened = |length: f64| length - lesser(tolerance::INSTANT * end, length / 2.0);
        let reached = self
            .lengths
            .iter()
            .take_while(|&&length| shortened(length) <= end - begin)
            .count();
        if reached == 0 {
            return;
        }
        let least_rate = least_rate(times, served);
        let last = times.len() - 1;
        let is_open = |k: usize, least: &[f64]| least_rate * self.lengths[k] < least[k];
        if !(0..reached).any(|k| is_open(k, &self.least)) {
            return;
        }

        let short = self.lengths[..reached]
            .partition_point(|&length| length * (last as f64) < LONG * (end - begin));
        self.rates.clear();
        self.rates.extend(
            times
                .windows(2)
                .zip(served.windows(2))
                .map(|(t, d)| (d[1] - d[0]) / (t[1] - t[0])),
        );
        let path = RecentPath {
            times,
            served,
            rates: &self.rates,
        };

        // 2. The sieve tells where short intervals can be low.
        self.sieve.aim(
            (0..short).filter(|&k| is_open(k, &self.least)),
            &self.lengths,
            &self.least,
        );
        self.sieve.follow(times, served);
        for (line, &(k, rate)) in self.sieve.aims.iter().enumerate() {
            let floors = self
                .sieve
                .peaks_of(line)
                .map(|peak| rate * self.lengths[k] - peak);
            self.least[k] = path.lower(self.least[k], shortened(self.lengths[k]), floors);
        }

        // 3. The strips do so for the long ones.
        if short < reached {
            self.strips.follow(times, served);
        }
        for k in short..reached {
            if is_open(k, &self.least) {
                let length = shortened(self.lengths[k]);
                self.least[k] = path.lower(self.least[k], length, self.strips.floors(length));
            }
        }
    }
}

/// Rounded up, or a short step's rounding would pass for a low rate.
fn least_rate(times: &[f64], served: &[f64]) -> f64 {
    let rates = times.windows(2).zip(served.windows(2)).map(|(t, d)| {
        (d[1] - d[0] + f64::EPSILON * d[1]) / (t[1] - t[0] - f64::EPSILON * t[1]).max(0.0)
    });
    rates.fold(f64::INFINITY, lesser)
}

struct RecentPath<'a> {
    times: &'a [f64],
    served: &'a [f64],
    rates: &'a [f64],
}

impl RecentPath<'_> {
    /// The least service in an interval of `length`, if it is below `least`. No interval that ends
    /// in a part gets less than that part's floor.
    #[inline]
    fn lower(&self, mut least: f64, length: f64, floors: impl Iterator<Item = f64>) -> f64 {
        let mut start = 0;
        for (part, floor) in floors.enumerate() {
            if floor < least {
                let ends = part * PART..(part * PART + PART).min(self.rates.len());
                least = self.walk(&mut start, ends, length, least).max(0.0);
            }
        }
        least
    }

    /// The same for the intervals that end within these `steps`. The least of them starts or ends
    /// at a corner. None starts before the corner `first`, which moves on.
    fn walk(&self, first: &mut usize, steps: Range<usize>, length: f64, mut least: f64) -> f64 {
        let Self {
            times,
            served,
            rates,
        } = *self;
        let within =
            |k: usize, time: f64| lesser(served[k] + rates[k] * (time - times[k]), served[k + 1]);

        // 1. The first corner at which an interval can start, and the first step in which one can
        //    end.
        let is_open = |k: usize| times[k] + length > times[steps.start];
        let mut start = if is_open(*first) {
            *first
        } else {
            first_index_near(*first..steps.start, *first, is_open)
        };
        let mut step = steps.start;
        while start == 0 && step < steps.end && times[0] + length > times[step + 1] {
            step += 1;
        }

        // 2. Each corner, at the start or at the end, gives one interval. Which comes next is too
        //    hard to predict for a branch, so the one after each is loaded a round early. Times are
        //    not negative, so their bits order as they do.
        let time = |corner: usize| times[corner.min(times.len() - 1)];
        let mut opening = (time(start) + length).to_bits();
        let mut closing = time(step + 1).to_bits();
        while step < steps.end {
            let opens = (opening <= closing) & (start <= step);
            let from_corner = within(step, f64::from_bits(opening)) - served[start];
            let to_corner = served[step + 1]
                - within(start.saturating_sub(1), f64::from_bits(closing) - length);
            least = lesser(
                least,
                f64::from_bits(select_unpredictable(
                    opens,
                    from_corner.to_bits(),
                    to_corner.to_bits(),
                )),
            );
            opening = select_unpredictable(opens, (time(start + 1) + length).to_bits(), opening);
            closing = select_unpredictable(opens, closing, time(step + 2).to_bits());
            start += usize::from(opens);
            step += usize::from(!opens);
        }

        *first = start;
        least
    }
}
