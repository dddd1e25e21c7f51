//! What rounding may have done to the inputs, and when.
//!
//! A flow's departures are checked late. What excuses a breach must still be the rounding of the
//! breach's own interval: that of a later or earlier time can be greater by any factor.

use crate::path::process::Breakpoint;
use crate::util::tolerance;

/// The log is thinned when it has this many entries.
const MOST_ENTRIES: usize = 4096;
/// Thinning keeps an entry to this share of its age, both counted in breakpoints.
const RESOLUTION: u64 = 32;

/// The rounding of some breakpoints, in bits.
#[derive(Clone, Copy, Default)]
pub(super) struct Roundoff {
    /// What their rounded times and amounts may have moved, all added up.
    moved: f64,
    /// The most that the steepest rate at any of them brings within one instant.
    per_instant: f64,
}

impl Roundoff {
    /// Of a breakpoint of a process that had the rate `before`.
    #[inline]
    pub(super) fn of(point: &Breakpoint, before: f64) -> Self {
        let jump = if point.jump.is_finite() {
            point.jump
        } else {
            0.0
        };
        let steeper = if point.rate > before {
            point.rate
        } else {
            before
        };
        Self {
            moved: tolerance::ROUNDING * (point.time * (before + point.rate) + jump),
            per_instant: tolerance::INSTANT * point.time * steeper,
        }
    }

    #[inline]
    pub(super) fn add(&mut self, other: Self) {
        self.moved += other.moved;
        self.per_instant = if other.per_instant > self.per_instant {
            other.per_instant
        } else {
            self.per_instant
        };
    }

    pub(super) fn bits(self) -> f64 {
        self.moved + self.per_instant
    }
}

#[derive(Clone, Copy)]
struct RoundoffEntry {
    from: f64,
    to: f64,
    breakpoints: u64,
    roundoff: Roundoff,
}

/// The roundoff of a run over time: by the breakpoint for the recent past, and ever coarser before.
#[derive(Clone, Default)]
pub(super) struct RoundoffLog {
    entries: Vec<RoundoffEntry>,
}

impl RoundoffLog {
    #[inline]
    pub(super) fn add(&mut self, time: f64, roundoff: Roundoff) {
        self.add_several([time; 2], 1, roundoff);
    }

    /// Of so many `breakpoints` between two times.
    #[inline]
    pub(super) fn add_several(
        &mut self,
        [from, to]: [f64; 2],
        breakpoints: u64,
        roundoff: Roundoff,
    ) {
        if self.entries.len() == MOST_ENTRIES {
            self.thin();
        }
        self.entries.push(RoundoffEntry {
            from,
            to,
            breakpoints,
            roundoff,
        });
    }

    /// Whether the rounding from `start` to `end` can explain an `excess` of bits.
    pub(super) fn explains(&self, excess: f64, start: f64, end: f64) -> bool {
        let past = &self.entries[..self
            .entries
            .partition_point(|entry| entry.from <= tolerance::instant_end(end))];
        let mut roundoff = Roundoff::default();
        excess <= 0.0
            || past
                .iter()
                .rev()
                .take_while(|entry| entry.to >= tolerance::cutoff(start))
                .any(|entry| {
                    roundoff.add(entry.roundoff);
                    excess <= roundoff.bits()
                })
    }

    #[cold]
    fn thin(&mut self) {
        let mut age: u64 = self
            .entries
            .iter()
            .skip(1)
            .map(|entry| entry.breakpoints)
            .sum();
        self.entries.dedup_by(|later, earlier| {
            age -= later.breakpoints;
            let joins = (earlier.breakpoints + later.breakpoints) * RESOLUTION <= age;
            if joins {
                earlier.to = later.to;
                earlier.breakpoints += later.breakpoints;
                earlier.roundoff.add(later.roundoff);
            }
            joins
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_roundoff_of_an_interval_explains_its_excess() {
        let mut log = RoundoffLog::default();
        for step in 0..1_000_000 {
            log.add(
                step.into(),
                Roundoff {
                    moved: if step == 500_000 { 1e9 } else { 1.0 },
                    per_instant: 0.0,
                },
            );
        }
        assert!(log.entries.len() <= MOST_ENTRIES);
        assert!(
            log.explains(1e9, 500_000.0, 500_000.0) && log.explains(11.0, 999_980.0, 999_990.0)
        );
        assert!(!log.explains(12.0, 999_980.0, 999_990.0));
        assert!(!log.explains(1e6, 0.0, 450_000.0) && !log.explains(1e6, 550_000.0, 999_999.0));
    }
}
