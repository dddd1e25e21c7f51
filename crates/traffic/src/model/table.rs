//! Processes that are a list of breakpoints.

use std::sync::Arc;

use fluidgps_engine::{Breakpoint, Invalid, Piece, Process, Wide, tolerance};
use rand::RngExt;

use crate::valid::is_amount;
use crate::{Decimal, Seed};

/// What follows one pass through a list.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Sequel {
    /// The same again.
    Repeats,
    /// A recording ends, and tells nothing more.
    Unknown,
    /// One rate for ever.
    Steady,
}

#[derive(Clone, Debug)]
pub(super) struct PointList {
    /// Shared, since a trace may be large and feed many flows.
    points: Arc<Vec<Breakpoint>>,
    pub(super) period: Option<f64>,
    pub(super) random_offset: bool,
    /// Whether the list is a recording, whose last rate says nothing about its mean.
    recorded: bool,
    /// How long a recording lasts, where that is beyond its last breakpoint.
    pub(super) duration: f64,
    /// Of its jumps, if it has no rates.
    pub(super) largest_packet: Option<f64>,
    pub(super) approximation_error: f64,
}

impl PointList {
    pub(super) fn new(points: Vec<Breakpoint>, recorded: bool) -> Self {
        let packets = points
            .iter()
            .all(|point| point.rate == 0.0 && point.jump.is_finite());
        let largest_packet =
            packets.then(|| points.iter().map(|point| point.jump).fold(0.0, f64::max));
        Self {
            points: Arc::new(points),
            period: None,
            random_offset: false,
            recorded,
            duration: 0.0,
            largest_packet,
            approximation_error: 0.0,
        }
    }

    pub(super) fn of_curve(pieces: &[Piece]) -> Self {
        let jump = |piece: &Piece| {
            if piece.start == 0.0 {
                piece.intercept
            } else {
                0.0
            }
        };
        Self::new(
            pieces
                .iter()
                .map(|p| Breakpoint {
                    time: p.start,
                    jump: jump(p),
                    rate: p.slope,
                })
                .collect(),
            false,
        )
    }

    /// From (time, cumulative bits), after an implied (0, 0).
    pub(super) fn piecewise(corners: &[(f64, f64)]) -> Result<Self, Invalid> {
        let mut points = vec![Breakpoint::rate(0.0, 0.0)];
        let mut before = (0.0, 0.0);
        for (number, &(time, total)) in (1..).zip(corners) {
            if !(is_amount(time - before.0) && is_amount(total - before.1)) {
                return Err(Invalid::new(format!(
                    "point {number} goes back: times and cumulative bits may not decrease"
                )));
            }
            let bits = Decimal::difference(total, before.1);
            let last = points.len() - 1;
            if time <= tolerance::instant_end(before.0) {
                points.push(Breakpoint::packet(before.0, bits));
            } else {
                // The written duration keeps ties between rates. Only where the clock is too coarse
                // for it, the rounded one must keep the bits instead.
                let written = Decimal::difference(time, before.0);
                let rounded = time - before.0;
                points[last].rate = bits
                    / if (written - rounded).abs() <= 1e-11 * written {
                        written
                    } else {
                        rounded
                    };
                Invalid::unless(
                    points[last].rate.is_finite(),
                    "two points are too close for their bits",
                )?;
                points.push(Breakpoint::rate(time, 0.0));
            }
            before = (time, total);
        }
        Ok(Self::new(points, true))
    }

    pub(super) fn smallest_packet(&self) -> f64 {
        let jumps = self
            .points
            .iter()
            .map(|point| point.jump)
            .filter(|&jump| jump > 0.0);
        self.largest_packet
            .and(jumps.reduce(f64::min))
            .unwrap_or(0.0)
    }

    pub(super) fn is_saturated(&self) -> bool {
        self.points
            .last()
            .is_some_and(|last| last.jump.is_infinite())
    }

    pub(super) fn end(&self) -> f64 {
        self.points.last().map_or(0.0, |last| last.time)
    }

    /// How long one pass through the list takes, and what follows it.
    pub(super) fn extent(&self) -> (f64, Sequel) {
        if let Some(period) = self.period {
            return (period, Sequel::Repeats);
        }

        // What happens at a horizon itself is left out, so a last packet needs a later one.
        let ends_in_jump = self.points.last().is_some_and(|last| last.jump > 0.0);
        let end = self.end() * if ends_in_jump { 1.0 + 1e-12 } else { 1.0 };
        if self.recorded {
            (end.max(self.duration), Sequel::Unknown)
        } else {
            (end, Sequel::Steady)
        }
    }

    /// Infinite if it has a jump.
    pub(super) fn peak_rate(&self) -> f64 {
        let rate = |point: &Breakpoint| match point.jump {
            0.0 => point.rate,
            _ => f64::INFINITY,
        };
        self.points.iter().map(rate).fold(0.0, f64::max)
    }

    /// The bits from time 0 up to and including `end`, without repeats.
    pub(super) fn bits_until(&self, end: f64) -> f64 {
        let points = &self.points[..self.points.partition_point(|point| point.time <= end)];
        let ends = points.iter().skip(1).map(|point| point.time).chain([end]);
        let total: Wide = points
            .iter()
            .zip(ends)
            .map(|(point, end)| point.jump + point.rate * (end - point.time))
            .sum();
        if total.value().is_nan() {
            f64::INFINITY
        } else {
            total.value()
        }
    }

    pub(super) fn mean_rate(&self, horizon: f64) -> f64 {
        match (self.period, self.points.last()) {
            (Some(period), _) => self.bits_until(period) / period,
            _ if self.recorded => self.bits_until(tolerance::cutoff(horizon)) / horizon,
            _ if self.is_saturated() => f64::INFINITY,
            (_, last) => last.map_or(0.0, |last| last.rate),
        }
    }

    pub(super) fn breakpoints(&self, horizon: f64) -> f64 {
        match self.period {
            Some(period) => self.points.len() as f64 * horizon / period,
            None => self.points.partition_point(|point| point.time < horizon) as f64,
        }
    }

    pub(super) fn stream(&self, seed: Seed) -> PointListStream<'_> {
        let period = self.period.unwrap_or(f64::INFINITY);
        let mut stream = PointListStream {
            points: &self.points,
            next: 0,
            shift: Wide::ZERO,
            period,
            first_rate: 0.0,
        };
        if self.random_offset {
            let offset = period * seed.generator().random::<f64>();
            stream.next = self.points.partition_point(|point| point.time < offset);
            stream.first_rate = self.points[..stream.next]
                .last()
                .map_or(0.0, |point| point.rate);
            stream.shift = Wide::from(-offset);
        }
        stream
    }
}

#[derive(Clone)]
pub(super) struct PointListStream<'a> {
    points: &'a [Breakpoint],
    next: usize,
    shift: Wide,
    period: f64,
    /// The rate in force where a random offset enters the list.
    first_rate: f64,
}

impl Process for PointListStream<'_> {
    #[inline]
    fn next_breakpoint(&mut self) -> Breakpoint {
        if self.first_rate > 0.0 {
            return Breakpoint::rate(0.0, std::mem::take(&mut self.first_rate));
        }
        if self.next == self.points.len() && self.period.is_finite() {
            self.next = 0;
            self.shift = self.shift.plus(self.period);
        }
        let Some(point) = self.points.get(self.next) else {
            return Breakpoint::NEVER;
        };
        self.next += 1;
        Breakpoint {
            time: self.shift.plus(point.time).value(),
            ..*point
        }
    }

    fn has_ended(&self) -> bool {
        self.first_rate == 0.0 && self.next == self.points.len() && self.period.is_infinite()
    }
}
