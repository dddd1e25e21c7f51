//! How long the windows of a run are. They depend on its input alone, never on its threads.

use crate::path::process::Breakpoint;
use crate::util::tolerance;

/// A window should have about this many breakpoints, so that it stays in the cache. Each link and
/// flow adds a few, since they are loaded anew for each window.
const WINDOW: u64 = 8192;
/// Packets take less room, and two threads should meet rarely.
const PLAIN_WINDOW: u64 = 16_000;
const LARGEST_WINDOW: u64 = 500_000;

/// The next breakpoint of any link or source if it is before the given time, with its number among
/// the links and then the sources; or else its time.
pub(crate) type Sources<'a> = dyn FnMut(f64) -> Result<(usize, Breakpoint), f64> + 'a;
/// The same for another thread.
pub(crate) type SentSources<'a> = dyn FnMut(f64) -> Result<(usize, Breakpoint), f64> + Send + 'a;

#[derive(Clone)]
pub(super) struct Windows {
    wanted: u64,
    /// How many breakpoints the next one draws.
    pub(super) batch: u64,
    /// Saturated flows send packets without any breakpoint. These two limit how fast, and so how
    /// long a window may be.
    fastest_capacity: f64,
    smallest_endless: f64,
    longest: f64,
}

impl Windows {
    /// For links with so many `flows` each, in a network that `is_plain` or not.
    pub(super) fn new(flows: impl Iterator<Item = usize>, is_plain: bool) -> Self {
        let wanted = flows.fold(
            if is_plain { PLAIN_WINDOW } else { WINDOW },
            |sum, flows| sum + 64 + 4 * flows as u64,
        );
        Self {
            wanted: wanted.min(LARGEST_WINDOW),
            batch: 1,
            fastest_capacity: 0.0,
            smallest_endless: f64::INFINITY,
            longest: f64::INFINITY,
        }
    }

    /// Takes note of a capacity's `rate`, or of the `size` of packets without end.
    pub(super) fn limit(&mut self, rate: f64, size: f64) {
        self.fastest_capacity = self.fastest_capacity.max(rate);
        self.smallest_endless = self.smallest_endless.min(size);
        self.longest = WINDOW as f64 * self.smallest_endless / self.fastest_capacity;
    }

    /// Takes note that the last one has had so many `breakpoints`, at all links together.
    pub(super) fn adapt(&mut self, breakpoints: u64) {
        self.batch = if breakpoints > self.wanted {
            self.batch.div_ceil(2)
        } else {
            self.wanted.min(2 * self.batch)
        };
    }

    /// Gives `take` the breakpoints of the window from `now`, and tells where that ends, by `end`.
    #[inline]
    pub(super) fn draw(
        &mut self,
        now: f64,
        end: f64,
        sources: &mut Sources,
        mut take: impl FnMut(&mut Self, usize, Breakpoint),
    ) -> f64 {
        let cutoff = tolerance::cutoff(end);
        let mut batch = self.batch;
        let mut last = now;
        loop {
            // Nearly always nothing limits its length.
            let (longest, limit, before) = if self.longest == f64::INFINITY {
                (f64::INFINITY, end, cutoff)
            } else {
                let longest = self.longest.max(1e-12 * last);
                (
                    longest,
                    (last + longest).min(end),
                    (last + longest).min(cutoff),
                )
            };

            // An instant is never split, with a margin for those that rounding has moved.
            let before = match batch {
                0 => (last * (1.0 + 8.0 * tolerance::INSTANT))
                    .next_up()
                    .min(cutoff),
                _ => before,
            };

            match sources(before) {
                Ok((source, point)) => {
                    last = point.time;
                    batch = if last > now + longest {
                        0
                    } else {
                        batch.saturating_sub(1)
                    };
                    take(self, source, point);
                }
                Err(next) if next >= cutoff => return limit,
                Err(next) => return next.min(limit),
            }
        }
    }
}
