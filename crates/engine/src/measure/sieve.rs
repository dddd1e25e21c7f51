//! Two bounds that clear most of a path in the search for the least service.

/// A path is cleared or walked in parts of so many steps.
pub(super) const PART: usize = 8;

/// So many lines move side by side, in vector registers.
const ABREAST: usize = 8;

/// Tells where an interval with less service than the least so far can end.
///
/// Against any rate, an interval falls behind by no more than the virtual queue of that rate holds
/// at its end. With the slope of the least service as the rate, the queue is seldom long enough to
/// allow a new least.
#[derive(Default)]
pub(super) struct Sieve {
    /// For each line: the place of its length, and its rate.
    pub(super) aims: Vec<(usize, f64)>,
    rates: Vec<f64>,
    /// The greatest queues of some lines in each part, and then those of the next lines.
    peaks: Vec<[f64; ABREAST]>,
    parts: usize,
}

impl Sieve {
    pub(super) fn aim(
        &mut self,
        open: impl Iterator<Item = usize>,
        lengths: &[f64],
        least: &[f64],
    ) {
        let slope = |k: usize| {
            let before = k.saturating_sub(1);
            let after = k + usize::from(least.get(k + 1).is_some_and(|next| next.is_finite()));
            Some((least[after] - least[before]) / (lengths[after] - lengths[before]))
                .filter(|slope| slope.is_finite())
        };
        self.aims.clear();
        self.aims.extend(open.map(|k| (k, slope(k).unwrap_or(0.0))));
        self.rates.clear();
        self.rates.extend(self.aims.iter().map(|aim| aim.1));
        self.rates
            .resize(self.aims.len().next_multiple_of(ABREAST), 0.0);
    }

    pub(super) fn follow(&mut self, times: &[f64], served: &[f64]) {
        let last = times.len() - 1;
        self.parts = last.div_ceil(PART);
        self.peaks.clear();
        for rates in self.rates.as_chunks::<ABREAST>().0 {
            let mut queues = [0.0; ABREAST];
            for first in (0..last).step_by(PART) {
                let mut peaks = queues;
                let corners = first..(first + PART).min(last) + 1;
                for (time, served) in times[corners.clone()]
                    .windows(2)
                    .zip(served[corners].windows(2))
                {
                    let span = time[1] - time[0];
                    let bits = served[1] - served[0];
                    for line in 0..ABREAST {
                        let next = queues[line] + (rates[line] * span - bits);
                        queues[line] = if next > 0.0 { next } else { 0.0 };
                        peaks[line] = if peaks[line] > next {
                            peaks[line]
                        } else {
                            next
                        };
                    }
                }
                self.peaks.push(peaks);
            }
        }
    }

    pub(super) fn peaks_of(&self, line: usize) -> impl Iterator<Item = f64> {
        self.peaks[line / ABREAST * self.parts..][..self.parts]
            .iter()
            .map(move |peaks| peaks[line % ABREAST])
    }
}

/// For each part of a path, the strip in which it runs about the chord of the whole.
///
/// An interval gets what the chord gives, plus how far its end is above the chord, less how far its
/// start is.
#[derive(Default)]
pub(super) struct Strips {
    rate: f64,
    parts: Vec<Strip>,
}

struct Strip {
    from: f64,
    to: f64,
    lowest: f64,
    highest: f64,
}

impl Strips {
    pub(super) fn follow(&mut self, times: &[f64], served: &[f64]) {
        let last = times.len() - 1;
        let rate = (served[last] - served[0]) / (times[last] - times[0]);
        let strip = |first: usize| {
            let end = (first + PART).min(last);
            let heights =
                (first..=end).map(|k| served[k] - served[0] - rate * (times[k] - times[0]));
            let (lowest, highest) =
                heights.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), height| {
                    (
                        if height < low { height } else { low },
                        if height > high { height } else { high },
                    )
                });
            Strip {
                from: times[first],
                to: times[end],
                lowest,
                highest,
            }
        };
        self.rate = rate;
        self.parts.clear();
        self.parts.extend((0..last).step_by(PART).map(strip));
    }

    /// For each part, a lower bound on the service in the intervals of this `length` that end in
    /// it.
    pub(super) fn floors(&self, length: f64) -> impl Iterator<Item = f64> {
        let mut first = 0;
        self.parts.iter().map(move |end| {
            while self.parts[first].to + length < end.from {
                first += 1;
            }
            let starts = self.parts[first..]
                .iter()
                .take_while(|start| start.from + length <= end.to);
            let highest = starts.fold(f64::NEG_INFINITY, |high, start| {
                if start.highest > high {
                    start.highest
                } else {
                    high
                }
            });
            self.rate * length + end.lowest - highest
        })
    }
}
