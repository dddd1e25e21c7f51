//! Whether a model is at odds with the curves that it is said to keep, as far as that can be told
//! without drawing anything at random.

use fluidgps_engine::{Envelope, Piece, ServiceCurve};

use super::periodic::Periodic;
use super::{Model, ModelKind};
use crate::StreamKey;
use crate::fit::{Fit, Side};

/// A smaller share than this is left for a run to judge, which knows its rounding better.
const CLEAR: f64 = 1e-9;
/// No longer path is drawn.
const MOST_BREAKPOINTS: f64 = 1e8;

fn is_clearly_above(value: f64, limit: f64) -> bool {
    value > limit * (1.0 + CLEAR)
}

/// The stretch of time that shows all that a model without randomness ever does.
#[derive(Clone, Copy)]
pub(crate) struct Extent {
    start: f64,
    length: f64,
    pub(crate) sequel: Sequel,
}

/// What follows an [`Extent`].
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Sequel {
    /// The same again.
    Repeats,
    /// A recording ends, and tells nothing more.
    Unknown,
    /// One rate for ever.
    Steady,
}

impl Extent {
    /// The first time from `horizon` on by which all has been shown. Every interval of up to one
    /// period lies within two of them.
    pub(crate) fn end(self, horizon: f64) -> f64 {
        let periods = match self.sequel {
            Sequel::Repeats => ((horizon - self.start) / self.length).ceil().max(2.0),
            Sequel::Unknown | Sequel::Steady => 1.0,
        };
        horizon.max(self.start + periods * self.length)
    }
}

impl Model {
    /// `None` unless it is a list, or made from one.
    pub(crate) fn extent(&self) -> Option<Extent> {
        match &self.0 {
            ModelKind::Table(table) => {
                let (length, sequel) = table.extent();
                Some(Extent {
                    start: 0.0,
                    length,
                    sequel,
                })
            }
            ModelKind::Delayed(inner, start) => inner.extent().map(|extent| Extent {
                start: extent.start + start,
                ..extent
            }),
            ModelKind::Cut(inner, _)
            | ModelKind::Framed(inner, _)
            | ModelKind::Shaped(inner, _)
            | ModelKind::PacketShaped(inner, _)
            | ModelKind::ToppedUp(inner, _) => inner.extent(),
            _ => None,
        }
    }

    /// Whether it is made to send more than `envelope`. A recording is followed to its end, or to
    /// the `horizon` if that is later.
    #[doc(hidden)]
    pub fn contradicts_envelope(&self, envelope: &Envelope, horizon: f64) -> bool {
        if self.stays_within(envelope) {
            return false;
        }

        let largest = self.largest_packet().filter(|size| size.is_finite());
        let is_above =
            |value: Option<f64>, limit| value.is_some_and(|v| is_clearly_above(v, limit));
        let is_too_dense = |(periodic, size): (Periodic, f64)| {
            let mut bunches = periodic.densest_bunches().into_iter();
            is_clearly_above(size / periodic.period, envelope.long_run_rate())
                || bunches.any(|(count, span)| is_clearly_above(count * size, envelope.at(span)))
        };
        self.is_saturated()
            || is_above(largest.or(self.mean_packet()), envelope.at(0.0))
            || is_above(self.lasting_rate(), envelope.long_run_rate())
            || self.periodic_packets().is_some_and(is_too_dense)
            || self.leaves_lines(envelope.pieces(), Side::Ahead, horizon)
    }

    /// Whether it is made to serve less than `curve`.
    #[doc(hidden)]
    pub fn contradicts_curve(&self, curve: &ServiceCurve, horizon: f64) -> bool {
        let is_too_slow = |rate| is_clearly_above(curve.long_run_rate(), rate);
        !self.stays_above(curve)
            && (self.lasting_rate().is_some_and(is_too_slow)
                || self.leaves_lines(curve.pieces(), Side::Behind, horizon))
    }

    /// Whether it is made to serve faster than `line_rate`, as any jump does.
    #[doc(hidden)]
    pub fn contradicts_line_rate(&self, line_rate: f64) -> bool {
        is_clearly_above(self.peak_rate(), line_rate)
    }

    /// Whether it is made to send packets above this `size`. Sizes without a limit, which pass any
    /// now and then, count only if their mean does.
    #[doc(hidden)]
    pub fn contradicts_packet_size(&self, size: f64) -> bool {
        let largest = self.largest_packet().filter(|size| size.is_finite());
        let known = largest.or(self.mean_packet());
        known.is_some_and(|known| is_clearly_above(known, size))
    }

    /// The mean rate that it keeps for ever, if it has one.
    fn lasting_rate(&self) -> Option<f64> {
        let ends = self.extent().is_some_and(|e| e.sequel == Sequel::Unknown);
        self.mean_rate(1.0).filter(|_| !ends)
    }

    /// A rate that it reaches; 0 if none is known.
    fn peak_rate(&self) -> f64 {
        match &self.0 {
            ModelKind::Table(table) => table.peak_rate(),
            ModelKind::OnOff(on_off) if on_off.share_on() > 0.0 => on_off.phases[1].0,
            ModelKind::Markov(markov) => markov.rates.iter().copied().fold(0.0, f64::max),
            ModelKind::Renewal(_) | ModelKind::Periodic(_) => f64::INFINITY,
            ModelKind::Delayed(inner, _) | ModelKind::ToppedUp(inner, _) => inner.peak_rate(),
            _ => 0.0,
        }
    }

    /// Its timing and its largest packet, if it sends one packet in each period.
    fn periodic_packets(&self) -> Option<(Periodic, f64)> {
        let timing = match &self.0 {
            ModelKind::Periodic(periodic) => periodic.clone(),
            ModelKind::Delayed(inner, _) | ModelKind::Framed(inner, _) => {
                inner.periodic_packets()?.0
            }
            _ => return None,
        };
        Some((timing, self.largest_packet().filter(|s| s.is_finite())?))
    }

    /// Two cycles of a process that is no list, and yet the same in each cycle.
    fn two_cycles(&self) -> Option<f64> {
        match &self.0 {
            ModelKind::OnOff(on_off) if !self.is_redrawn() => {
                Some(2.0 * on_off.phases.iter().map(|p| p.1.mean()).sum::<f64>())
            }
            ModelKind::Renewal(renewal) if !self.is_redrawn() => {
                Some(2.0 * renewal.interval.mean())
            }
            ModelKind::Periodic(periodic) => Some(2.0 * periodic.period + periodic.jitter),
            ModelKind::Delayed(inner, start) => Some(start + inner.two_cycles()?),
            ModelKind::Cut(inner, _) | ModelKind::Framed(inner, _) => inner.two_cycles(),
            _ => None,
        }
    }

    /// Whether its path gets further to this `side` of one of the `lines` than that allows.
    fn leaves_lines(&self, lines: &[Piece], side: Side, horizon: f64) -> bool {
        let end = self.extent().map(|extent| match extent.sequel {
            Sequel::Unknown => extent.end(horizon),
            Sequel::Repeats | Sequel::Steady => extent.end(0.0),
        });
        let is_affordable = |&end: &f64| self.breakpoints(end) <= MOST_BREAKPOINTS;
        let Some(end) = end.or(self.two_cycles()).filter(is_affordable) else {
            return false;
        };

        let path = self.stream(StreamKey::link().of(0, 0));
        let rates: Vec<f64> = lines.iter().map(|line| line.slope).collect();
        let distances = Fit::new(end, 1).greatest_backlogs(path, &rates, side);
        lines.iter().zip(distances).any(|(line, distance)| {
            let clock_rounding = 1e-13 * line.slope * end;
            is_clearly_above(distance, line.intercept.abs() + clock_rounding)
        })
    }
}
