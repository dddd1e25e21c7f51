//! A service curve that many flows share, each times its own factor.

use std::borrow::Cow;

use super::convex::Convex;
use super::envelope::Envelope;
use super::piece::Piece;
use super::service::ServiceCurve;
use crate::util::search::first_index;

/// A service curve that is shared or built on demand, times a positive factor.
pub(crate) struct Scaled<'a>(Cow<'a, ServiceCurve>, f64);

impl<'a> Scaled<'a> {
    pub(crate) fn new(curve: &'a ServiceCurve, factor: f64) -> Self {
        if factor > 0.0 {
            Self(Cow::Borrowed(curve), factor)
        } else {
            curve.scaled(0.0).into()
        }
    }

    pub(crate) fn curve(&self) -> ServiceCurve {
        self.0.scaled(self.1)
    }

    /// At most so many of its lines, evenly chosen from those before it overtakes the `envelope`.
    pub(crate) fn thinned(&self, envelope: Option<&Envelope>, most_pieces: usize) -> ServiceCurve {
        let is_past = |k: usize| {
            envelope.is_some_and(|envelope| {
                self.value(self.piece(k).start) > envelope.at(self.piece(k).start)
            })
        };
        let count = first_index(1..self.piece_count(), is_past);
        let pieces = (0..count)
            .rev()
            .step_by(count.div_ceil(most_pieces))
            .map(|k| self.piece(k));
        ServiceCurve::from_lines(
            pieces.map(|piece| (piece.intercept, piece.slope)),
            self.rate_slack(),
        )
    }
}

impl From<ServiceCurve> for Scaled<'_> {
    fn from(curve: ServiceCurve) -> Self {
        Self(Cow::Owned(curve), 1.0)
    }
}

impl Convex for Scaled<'_> {
    fn piece_count(&self) -> usize {
        self.0.piece_count()
    }

    fn piece(&self, index: usize) -> Piece {
        let piece = self.0.piece(index);
        Piece {
            start: piece.start,
            intercept: piece.intercept * self.1,
            slope: piece.slope * self.1,
        }
    }

    fn rate_slack(&self) -> f64 {
        self.0.rate_slack() * self.1
    }
}
