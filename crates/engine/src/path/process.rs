//! Cumulative processes: arrivals A(t), capacity C(t) and departures D(t).

use crate::util::wide::Wide;

use crate::util::tolerance;

/// A point at which a cumulative process jumps, changes its rate, or both.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Breakpoint {
    /// When, in seconds.
    pub time: f64,
    /// The bits that come at once. Infinity makes a flow backlogged for ever.
    pub jump: f64,
    /// The rate from here to the next breakpoint, in bits per second.
    pub rate: f64,
}

impl Breakpoint {
    /// What a process yields once it has no more breakpoints.
    pub const NEVER: Self = Self {
        time: f64::INFINITY,
        jump: 0.0,
        rate: 0.0,
    };

    /// A packet of `size` bits, with nothing after it.
    pub const fn packet(time: f64, size: f64) -> Self {
        Self {
            time,
            jump: size,
            rate: 0.0,
        }
    }

    /// A change of rate without a jump.
    pub const fn rate(time: f64, rate: f64) -> Self {
        Self {
            time,
            jump: 0.0,
            rate,
        }
    }
}

/// A nondecreasing, piecewise-linear, left-continuous function that is 0 up to time 0, as a lazy
/// stream of breakpoints.
///
/// Times never decrease, and nothing is negative or NaN. Breakpoints may share a time: their jumps
/// add up, each being one packet, and the last rate holds.
pub trait Process {
    /// The next breakpoint, or [`Breakpoint::NEVER`] from the end on. The last rate holds for ever.
    fn next_breakpoint(&mut self) -> Breakpoint;

    /// Whether it is known to have no more breakpoints. A network runs faster on a capacity that
    /// says so after its first.
    fn has_ended(&self) -> bool {
        false
    }

    /// The breakpoints that are part of a run up to `horizon`.
    fn until(mut self, horizon: f64) -> impl Iterator<Item = Breakpoint>
    where
        Self: Sized,
    {
        let cutoff = tolerance::cutoff(horizon);
        std::iter::from_fn(move || Some(self.next_breakpoint()).filter(|point| point.time < cutoff))
            .fuse()
    }
}

impl Process for std::slice::Iter<'_, Breakpoint> {
    #[inline]
    fn next_breakpoint(&mut self) -> Breakpoint {
        self.next().copied().unwrap_or(Breakpoint::NEVER)
    }

    fn has_ended(&self) -> bool {
        self.as_slice().is_empty()
    }
}

impl<P: Process + ?Sized> Process for Box<P> {
    #[inline]
    fn next_breakpoint(&mut self) -> Breakpoint {
        (**self).next_breakpoint()
    }

    fn has_ended(&self) -> bool {
        (**self).has_ended()
    }
}

/// A process at a breakpoint, after its jump.
#[derive(Clone, Copy)]
pub(super) struct TotalAt {
    pub(super) point: Breakpoint,
    pub(super) total: Wide,
}

impl TotalAt {
    pub(super) const START: Self = Self {
        point: Breakpoint::rate(0.0, 0.0),
        total: Wide::ZERO,
    };

    #[inline]
    pub(super) fn at(&self, time: f64) -> Wide {
        self.total.plus(self.point.rate * (time - self.point.time))
    }
}
