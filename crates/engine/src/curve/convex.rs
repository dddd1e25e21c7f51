//! Backlog, delay and output bounds from an envelope and a service curve.

use super::bounds::Bounds;
use super::envelope::Envelope;
use super::piece::{Lines, Piece};
use crate::util::search::first_index;
use crate::util::tolerance;

/// The most pieces of an output envelope. Leaving pieces out keeps it valid.
pub(crate) const OUTPUT_PIECES: usize = 64;

/// The positive part of a convex function that starts at or below 0, piece by piece.
///
/// Everything here is a binary search, so that many flows can each look at one large shared curve
/// through a thin view, without a copy.
pub(crate) trait Convex {
    fn piece_count(&self) -> usize;
    fn piece(&self, index: usize) -> Piece;
    fn rate_slack(&self) -> f64;

    fn value(&self, time: f64) -> f64 {
        let after = first_index(1..self.piece_count(), |k| self.piece(k).start >= time);
        self.piece(after - 1).at(time).max(0.0)
    }

    fn last_time_at_most(&self, bits: f64) -> f64 {
        let after = first_index(1..self.piece_count(), |k| {
            self.piece(k - 1).at(self.piece(k).start) > bits
        });
        let piece = self.piece(after - 1);
        if piece.slope <= 0.0 {
            return if after < self.piece_count() {
                self.piece(after).start
            } else {
                f64::INFINITY
            };
        }
        ((bits - piece.intercept) / piece.slope).max(piece.start)
    }

    /// The first time from which the curve rises at least at `rate`.
    fn time_of_slope(&self, rate: f64) -> f64 {
        if rate == 0.0 {
            return 0.0;
        }
        // The slack decides between a bound and none, and so belongs to the last piece. A long
        // earlier piece that is slower by as much would hide a real backlog.
        let last_slack = self.rate_slack().min(rate / 2.0);
        let earlier_slack = last_slack.min(tolerance::ASSUMPTION * rate);
        let is_fast = |k: usize| {
            let is_last = k + 1 == self.piece_count();
            self.piece(k).slope >= rate - if is_last { last_slack } else { earlier_slack }
        };
        match first_index(0..self.piece_count(), is_fast) {
            k if k < self.piece_count() => self.piece(k).start.max(self.last_time_at_most(0.0)),
            _ => f64::INFINITY,
        }
    }

    /// Its first positive slope, or 0.
    fn least_rate(&self) -> f64 {
        (0..self.piece_count())
            .map(|k| self.piece(k).slope)
            .find(|&slope| slope > 0.0)
            .unwrap_or(0.0)
    }

    fn bounds(&self, envelope: &Envelope) -> Bounds {
        self.deviations(envelope).0
    }

    /// The bounds, and when the bit arrives that waits longest.
    fn deviations(&self, envelope: &Envelope) -> (Bounds, f64) {
        let buckets = envelope.pieces();
        let mut bounds = Bounds {
            backlog: 0.0,
            delay: 0.0,
        };
        let mut arrival = 0.0;
        if buckets == [Piece::ZERO] {
            return (bounds, arrival);
        }
        for (k, bucket) in buckets.iter().enumerate() {
            let end = buckets.get(k + 1).map_or(f64::INFINITY, |next| next.start);
            let turn = self.time_of_slope(bucket.slope);
            let fullest = turn.clamp(bucket.start, end);
            if fullest.is_infinite() {
                return (Bounds::NONE, arrival);
            }
            bounds.backlog = bounds.backlog.max(bucket.at(fullest) - self.value(fullest));
            // The bit that waits longest is the one served at the turn.
            let slowest = if bucket.slope == 0.0 || turn.is_infinite() {
                fullest
            } else {
                ((self.value(turn) - bucket.intercept) / bucket.slope).clamp(bucket.start, end)
            };
            let delay = self.last_time_at_most(bucket.at(slowest)) - slowest;
            if delay > bounds.delay {
                bounds.delay = delay;
                arrival = slowest;
            }
        }
        (bounds, arrival)
    }

    /// The deconvolution E ⊘ S. For each slope ρ of either curve it has the bucket
    /// sup(E − ρt) + sup(ρt − S).
    fn output_envelope(&self, envelope: &Envelope, most_pieces: usize) -> Option<Envelope> {
        let buckets = envelope.pieces();
        let index_of =
            |rate: f64| first_index(0..self.piece_count(), |k| self.piece(k).slope > rate);
        let from = index_of(envelope.long_run_rate());
        let to = index_of(buckets[0].slope);
        let stride = (to - from)
            .div_ceil(most_pieces.saturating_sub(buckets.len()).max(1))
            .max(1);
        let own_rates = (from..to)
            .rev()
            .step_by(stride)
            .map(|k| self.piece(k).slope);
        let lines = buckets
            .iter()
            .map(|bucket| bucket.slope)
            .chain(own_rates)
            .filter_map(|rate| {
                let turn = Some(self.time_of_slope(rate)).filter(|turn| turn.is_finite())?;

                Some((
                    envelope.burst_at(rate) + (rate * turn - self.value(turn)).max(0.0),
                    rate,
                ))
            });
        let lines = Lines::from_iter(lines);
        (!lines.is_empty()).then(|| Envelope::from_lines(lines))
    }
}
