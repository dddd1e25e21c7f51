//! What rounding may have done to the inputs, and when.
//!
//! A flow's departures are checked late. What excuses a breach must still be the rounding of the
//! breach's own interval: that of a later or earlier time can be greater by any factor.

use crate::{Breakpoint, tolerance};

/// The log is thinned when it has this many entries.
const CAPACITY: usize = 4096;
/// Thinning keeps an entry to this share of its age, both counted in breakpoints.
const RESOLUTION: u64 = 32;

/// The rounding of some breakpoints, in bits.
#[derive(Clone, Copy, Default)]
pub(super) struct Noise {
    /// What their rounded times and amounts may have moved, all added up.
    moved: f64,
    /// The most that the steepest rate at any of them brings within one instant.
    blur: f64,
}

impl Noise {
    /// Of a breakpoint of a process that had the rate `before`.
    #[inline]
    pub(super) fn of(point: &Breakpoint, before: f64) -> Self {
        let jump = if point.jump.is_finite() { point.jump } else { 0.0 };
        let steeper = if point.rate > before { point.rate } else { before };
        Self {
            moved: tolerance::ROUNDING * (point.time * (before + point.rate) + jump),
            blur: tolerance::INSTANT * point.time * steeper,
        }
    }

    #[inline]
    pub(super) fn add(&mut self, other: Self) {
        self.moved += other.moved;
        self.blur = if other.blur > self.blur { other.blur } else { self.blur };
    }

    pub(super) fn bits(self) -> f64 {
        self.moved + self.blur
    }
}

#[derive(Clone, Copy)]
struct Entry {
    from: f64,
    to: f64,
    breakpoints: u64,
    noise: Noise,
}

/// The noise of a run over time: by the breakpoint for the recent past, and ever coarser before.
#[derive(Clone, Default)]
pub(super) struct NoiseLog {
    entries: Vec<Entry>,
}

impl NoiseLog {
    #[inline]
    pub(super) fn add(&mut self, time: f64, noise: Noise) {
        if self.entries.len() == CAPACITY {
            self.thin();
        }
        self.entries.push(Entry { from: time, to: time, breakpoints: 1, noise });
    }

    /// Whether the rounding from `start` to `end` can explain an `excess` of bits.
    pub(super) fn explains(&self, excess: f64, start: f64, end: f64) -> bool {
        let past = &self.entries[..self.entries.partition_point(|entry| entry.from <= tolerance::instant_end(end))];
        let mut noise = Noise::default();
        excess <= 0.0
            || past.iter().rev().take_while(|entry| entry.to >= tolerance::cutoff(start)).any(|entry| {
                noise.add(entry.noise);
                excess <= noise.bits()
            })
    }

    #[cold]
    fn thin(&mut self) {
        let mut age: u64 = self.entries.iter().skip(1).map(|entry| entry.breakpoints).sum();
        self.entries.dedup_by(|later, earlier| {
            age -= later.breakpoints;
            let joins = (earlier.breakpoints + later.breakpoints) * RESOLUTION <= age;
            if joins {
                (earlier.to, earlier.breakpoints) = (later.to, earlier.breakpoints + later.breakpoints);
                earlier.noise.add(later.noise);
            }
            joins
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_noise_of_an_interval_explains_its_excess() {
        let mut log = NoiseLog::default();
        for step in 0..1_000_000 {
            log.add(step.into(), Noise { moved: if step == 500_000 { 1e9 } else { 1.0 }, blur: 0.0 });
        }
        assert!(log.entries.len() <= CAPACITY);
        assert!(log.explains(1e9, 500_000.0, 500_000.0) && log.explains(11.0, 999_980.0, 999_990.0));
        assert!(!log.explains(12.0, 999_980.0, 999_990.0));
        assert!(!log.explains(1e6, 0.0, 450_000.0) && !log.explains(1e6, 550_000.0, 999_999.0));
    }
}
