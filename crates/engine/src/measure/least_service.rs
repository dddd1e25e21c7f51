//! The least service that a flow got in any backlogged interval of given lengths.

use std::ops::Range;

use crate::search::first_index;
use crate::{Stretch, tolerance};

/// A backlogged period is searched once this many of its corners have gathered, or when it ends.
const BATCH: usize = 4096;
/// A path is cleared or walked in parts of so many steps.
const PART: usize = 8;

/// The measured counterpart of a strict service curve, exact at each length. It holds the corners
/// of up to twice the longest length.
pub struct LeastService {
    lengths: Vec<f64>,
    least: Vec<f64>,
    /// The open backlogged period: times, and service since its start.
    times: Vec<f64>,
    served: Vec<f64>,
    search_at: usize,
    sieve: Sieve,
}

impl LeastService {
    /// For intervals of these `lengths`, in seconds, positive and ascending.
    pub fn new(lengths: Vec<f64>) -> Self {
        let least = vec![f64::INFINITY; lengths.len()];
        Self { lengths, least, times: Vec::new(), served: Vec::new(), search_at: BATCH, sieve: Sieve::default() }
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
        // A hair shorter, so that jumps exactly one length apart are both outside the interval.
        let shortened = |length: f64| length - lesser(tolerance::INSTANT * end, length / 2.0);
        let reached = self.lengths.iter().take_while(|&&length| shortened(length) <= end - begin).count();
        if reached == 0 {
            return;
        }
        let least_rate = least_rate(times, served);
        let open = (0..reached).filter(|&k| least_rate * self.lengths[k] < self.least[k]);
        self.sieve.aim(open, &self.lengths, &self.least);
        self.sieve.follow(times, served);
        let last = times.len() - 1;
        for (line, &(k, rate)) in self.sieve.aims.iter().enumerate() {
            let (length, least, mut start) = (shortened(self.lengths[k]), &mut self.least[k], 0);
            for (part, peak) in self.sieve.peaks_of(line).enumerate() {
                if rate * self.lengths[k] - peak < *least {
                    let ends = part * PART..(part * PART + PART).min(last);
                    *least = walk(times, served, (&mut start, ends), length, *least).max(0.0);
                }
            }
        }
    }
}

/// Rounded up, or a short step's rounding would pass for a low rate.
fn least_rate(times: &[f64], served: &[f64]) -> f64 {
    let rates = times
        .windows(2)
        .zip(served.windows(2))
        .map(|(t, d)| (d[1] - d[0] + f64::EPSILON * d[1]) / (t[1] - t[0] - f64::EPSILON * t[1]).max(0.0));
    rates.fold(f64::INFINITY, lesser)
}

/// Tells where an interval with less service than the least so far can end.
///
/// Against any rate, an interval falls behind by no more than the virtual queue of that rate holds at its end. With the
/// slope of the least service as the rate, the queue is seldom long enough to allow a new least.
#[derive(Default)]
struct Sieve {
    /// For each line: the place of its length, and its rate.
    aims: Vec<(usize, f64)>,
    rates: Vec<f64>,
    queues: Vec<f64>,
    /// The greatest queue of each line, part after part.
    peaks: Vec<f64>,
}

impl Sieve {
    fn aim(&mut self, open: impl Iterator<Item = usize>, lengths: &[f64], least: &[f64]) {
        let slope = |k: usize| {
            let (before, after) =
                (k.saturating_sub(1), k + usize::from(least.get(k + 1).is_some_and(|next| next.is_finite())));
            Some((least[after] - least[before]) / (lengths[after] - lengths[before])).filter(|slope| slope.is_finite())
        };
        self.aims.clear();
        self.aims.extend(open.map(|k| (k, slope(k).unwrap_or(0.0))));
        self.rates.clear();
        self.rates.extend(self.aims.iter().map(|aim| aim.1));
    }

    /// All lines move side by side, in vector instructions.
    fn follow(&mut self, times: &[f64], served: &[f64]) {
        let lines = self.rates.len();
        self.queues.clear();
        self.queues.resize(lines, 0.0);
        self.peaks.clear();
        for step in (0..times.len() - 1).take_while(|_| lines > 0) {
            if step % PART == 0 {
                self.peaks.extend_from_slice(&self.queues);
            }
            let (span, bits, first) =
                (times[step + 1] - times[step], served[step + 1] - served[step], self.peaks.len() - lines);
            for ((queue, peak), rate) in self.queues.iter_mut().zip(&mut self.peaks[first..]).zip(&self.rates) {
                let next = *queue + (rate * span - bits);
                *queue = if next > 0.0 { next } else { 0.0 };
                *peak = if next > *peak { next } else { *peak };
            }
        }
    }

    fn peaks_of(&self, line: usize) -> impl Iterator<Item = f64> {
        self.peaks[line..].iter().copied().step_by(self.rates.len())
    }
}

/// The least service, if it is below `least`, in the intervals of `length` that end within these `steps`. The least of them
/// starts or ends at a corner. None starts before the corner `start`, which moves on.
fn walk(times: &[f64], served: &[f64], (start, steps): (&mut usize, Range<usize>), length: f64, mut least: f64) -> f64 {
    let within = |k: usize, time: f64| {
        served[k] + (served[k + 1] - served[k]) * lesser((time - times[k]) / (times[k + 1] - times[k]), 1.0)
    };
    let is_open = |k: usize| times[k] + length > times[steps.start];
    if !is_open(*start) {
        *start = first_index(*start..steps.start, is_open);
    }
    for step in steps {
        while *start <= step && times[*start] + length <= times[step + 1] {
            least = lesser(least, within(step, times[*start] + length) - served[*start]);
            *start += 1;
        }
        if *start > 0 {
            least = lesser(least, served[step + 1] - within(*start - 1, times[step + 1] - length));
        }
    }
    least
}

/// The minimum, in one instruction. It is `a` if `b` is NaN.
#[inline]
fn lesser(a: f64, b: f64) -> f64 {
    if b < a { b } else { a }
}
