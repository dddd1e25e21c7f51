//! What a model is certain to do, without drawing anything at random.

use super::periodic::Periodic;
use super::table::Sequel;
use super::{Model, ModelKind};

/// The stretch of time that shows all that a model without randomness ever does.
#[derive(Clone, Copy)]
pub(crate) struct TellingSpan {
    start: f64,
    length: f64,
    pub(crate) sequel: Sequel,
}

impl TellingSpan {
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
    pub(crate) fn extent(&self) -> Option<TellingSpan> {
        match &self.0 {
            ModelKind::Table(table) => {
                let (length, sequel) = table.extent();
                Some(TellingSpan {
                    start: 0.0,
                    length,
                    sequel,
                })
            }
            ModelKind::Delayed(inner, start) => inner.extent().map(|extent| TellingSpan {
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

    /// The mean rate that it keeps for ever, if it has one.
    pub(crate) fn lasting_rate(&self) -> Option<f64> {
        let ends = self.extent().is_some_and(|e| e.sequel == Sequel::Unknown);
        self.mean_rate(1.0).filter(|_| !ends)
    }

    /// A rate that it reaches; 0 if none is known.
    pub(crate) fn peak_rate(&self) -> f64 {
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
    pub(crate) fn two_cycles(&self) -> Option<f64> {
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

    /// The bits of its densest bunches of packets, each with the time that it spans, if it sends one
    /// packet in each period.
    pub(crate) fn densest_bunches(&self) -> Option<[(f64, f64); 2]> {
        let (periodic, size) = self.periodic_packets()?;
        Some(
            periodic
                .densest_bunches()
                .map(|(count, span)| (count * size, span)),
        )
    }
}
