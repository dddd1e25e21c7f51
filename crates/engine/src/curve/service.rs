//! Convex service curves.

use super::bounds::Bounds;
use super::convex::Convex;
use super::envelope::Envelope;
use super::piece::{Lines, Piece, Pieces, extreme_of, piece_at};
use crate::util::error::{Invalid, is_amount};
use crate::util::tolerance;

/// The service curve R·(t − L), from t = L on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RateLatency {
    /// R, in bits per second.
    pub rate: f64,
    /// L, in seconds.
    pub latency: f64,
}

/// A convex service curve: the maximum of rate-latency curves and 0.
///
/// ```
/// use fluidgps_engine::{RateLatency, ServiceCurve};
///
/// let link = ServiceCurve::new([RateLatency { rate: 4.0, latency: 0.5 }])?;
/// assert_eq!((link.at(2.0), link.time_to_serve(2.0)), (6.0, 1.0));
/// # Ok::<(), fluidgps_engine::Invalid>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct ServiceCurve {
    pieces: Pieces,
    /// How far rounding may have moved a slope. A leftover rate is a difference of larger rates, so
    /// this cannot be told from the slope itself.
    rate_slack: f64,
}

impl ServiceCurve {
    /// The maximum of `curves` and 0, without those that never matter.
    ///
    /// # Errors
    /// If a value is negative or not finite.
    pub fn new(curves: impl IntoIterator<Item = RateLatency>) -> Result<Self, Invalid> {
        let mut lines = Vec::new();
        for RateLatency { rate, latency } in curves {
            let sound = is_amount(rate) && is_amount(latency) && is_amount(rate * latency);
            Invalid::unless(
                sound,
                "a service curve's rate and latency must be finite and not negative",
            )?;
            lines.push((-rate * latency, rate));
        }
        let top = lines.iter().map(|line| line.1).fold(0.0, f64::max);
        Ok(Self::from_lines(lines, tolerance::RATE * top))
    }

    pub(crate) fn from_lines(lines: impl IntoIterator<Item = (f64, f64)>, rate_slack: f64) -> Self {
        let mut lines = Lines::from_iter(lines);
        lines.push((0.0, 0.0));
        Self {
            pieces: extreme_of(&mut lines, 1.0),
            rate_slack,
        }
    }

    /// This curve times `factor` ≥ 0: every rate is scaled and every latency kept.
    #[must_use]
    pub fn scaled(&self, factor: f64) -> Self {
        let lines = self
            .pieces
            .iter()
            .map(|p| (p.intercept * factor, p.slope * factor));
        Self::from_lines(lines, self.rate_slack * factor)
    }

    /// [S(t − `delay`) − `bits`]⁺, which is 0 if either is infinite.
    pub(crate) fn lagged(&self, delay: f64, bits: f64) -> Self {
        let lines = self.pieces.iter().map(|p| (p.at(-delay) - bits, p.slope));
        Self::from_lines(lines.filter(|line| line.0.is_finite()), self.rate_slack)
    }

    /// The rising part of [S(t) − E(t − `shift`)]⁺, and 0 up to the shift.
    pub(crate) fn minus(&self, envelope: &Envelope, shift: f64) -> Self {
        let mut own = &self.pieces[self
            .pieces
            .partition_point(|piece| piece.start <= shift)
            .max(1)
            - 1..];
        let mut other = envelope.pieces();
        let mut lines = Lines::new();
        while shift.is_finite() {
            let slope = own[0].slope - other[0].slope;
            if slope > self.rate_slack {
                lines.push((
                    (own[0].intercept - other[0].at(-shift)).min(-slope * shift),
                    slope,
                ));
            }
            let [own_end, other_end] =
                [own, other].map(|pieces| pieces.get(1).map_or(f64::INFINITY, |next| next.start));
            match own_end.min(other_end) {
                f64::INFINITY => break,
                _ if own_end <= other_end + shift => own = &own[1..],
                _ => other = &other[1..],
            }
        }
        Self::from_lines(lines, self.rate_slack)
    }

    /// The pieces in order of time, from time 0.
    pub fn pieces(&self) -> &[Piece] {
        &self.pieces
    }

    /// The value at `time` ≥ 0.
    pub fn at(&self, time: f64) -> f64 {
        // At a corner the earlier line has the smaller terms, and so the smaller rounding error.
        piece_at(&self.pieces, time.next_down()).at(time).max(0.0)
    }

    /// The longest time in which the curve promises no more than `bits`; for 0, its latency.
    pub fn time_to_serve(&self, bits: f64) -> f64 {
        self.last_time_at_most(bits)
    }

    /// The slope of the last piece.
    pub fn long_run_rate(&self) -> f64 {
        self.pieces[self.pieces.len() - 1].slope
    }
}

impl Convex for ServiceCurve {
    fn piece_count(&self) -> usize {
        self.pieces.len()
    }

    fn piece(&self, index: usize) -> Piece {
        self.pieces[index]
    }

    fn rate_slack(&self) -> f64 {
        self.rate_slack
    }
}

impl Bounds {
    /// The bounds for arrivals within `envelope` that are offered `service`.
    pub fn between(envelope: &Envelope, service: &ServiceCurve) -> Self {
        service.bounds(envelope)
    }
}
