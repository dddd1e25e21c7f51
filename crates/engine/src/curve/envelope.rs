//! Concave arrival envelopes.

use ordered_float::OrderedFloat;

use super::piece::{Lines, Piece, Pieces, extreme_of, piece_at};
use crate::util::error::{Invalid, is_amount};
use crate::util::sort::SharedSort;
use crate::util::wide::Wide;

/// The affine envelope σ + ρ·t.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TokenBucket {
    /// σ, in bits.
    pub burst: f64,
    /// ρ, in bits per second.
    pub rate: f64,
}

/// A concave envelope E: the minimum of token buckets for t > 0, and 0 at t = 0.
///
/// ```
/// use fluidgps_engine::{Envelope, TokenBucket};
///
/// let peak_and_mean = Envelope::new([TokenBucket { burst: 1.0, rate: 10.0 }, TokenBucket { burst: 9.0, rate: 2.0 }])?;
/// assert_eq!([0.0, 1.0, 2.0].map(|time| peak_and_mean.at(time)), [1.0, 11.0, 13.0]);
/// # Ok::<(), fluidgps_engine::Invalid>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Envelope {
    pieces: Pieces,
}

impl Envelope {
    /// The minimum of `buckets`, without those that never matter.
    ///
    /// # Errors
    /// If there is no bucket, or a value is negative or not finite.
    pub fn new(buckets: impl IntoIterator<Item = TokenBucket>) -> Result<Self, Invalid> {
        let lines: Vec<_> = buckets
            .into_iter()
            .map(|bucket| (bucket.burst, bucket.rate))
            .collect();
        Invalid::unless(
            !lines.is_empty(),
            "an envelope needs at least one token bucket",
        )?;
        let sound = lines
            .iter()
            .all(|&(burst, rate)| is_amount(burst) && is_amount(rate));
        Invalid::unless(
            sound,
            "a token bucket's burst and rate must be finite and not negative",
        )?;
        Ok(Self::from_lines(lines))
    }

    pub(crate) fn from_lines(lines: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self {
            pieces: extreme_of(&mut Lines::from_iter(lines), -1.0),
        }
    }

    /// The sum of envelopes, each taken a number of times.
    pub(crate) fn sum<'a>(terms: impl Iterator<Item = (&'a Self, f64)>) -> Self {
        let mut burst = Wide::ZERO;
        let mut rate = Wide::ZERO;
        let mut corners = Vec::new();
        // From the last piece backwards the rate only grows, so a last rate of 0 stays exactly 0.
        for (envelope, times) in terms {
            burst += times * envelope.last().intercept;
            rate += times * envelope.last().slope;
            corners.extend(
                envelope
                    .pieces
                    .windows(2)
                    .map(|pair| (pair[0], pair[1], times)),
            );
        }
        corners.shared_sort_by_key(|(_, after, _)| OrderedFloat(-after.start));
        let mut lines = vec![(burst.value(), rate.value())];
        for (before, after, times) in corners {
            burst = burst
                .plus(times * before.intercept)
                .plus(-times * after.intercept);
            rate = rate.plus(times * before.slope).plus(-times * after.slope);
            lines.push((burst.value().max(0.0), rate.value()));
        }
        Self::from_lines(lines)
    }

    /// This envelope with `bits` more in every bucket.
    pub(crate) fn raised(&self, bits: f64) -> Self {
        Self {
            pieces: self
                .pieces
                .iter()
                .map(|p| Piece {
                    intercept: p.intercept + bits,
                    ..*p
                })
                .collect(),
        }
    }

    /// E(t + `delay`): what leaves a queue in which no bit waits longer. `None` if that is
    /// infinite.
    pub(crate) fn jittered(&self, delay: f64) -> Option<Self> {
        delay
            .is_finite()
            .then(|| Self::from_lines(self.pieces.iter().map(|p| (p.at(delay), p.slope))))
    }

    /// The minimum of all these envelopes, if there is any.
    pub(crate) fn least<'a>(envelopes: impl IntoIterator<Item = &'a Self>) -> Option<Self> {
        let lines: Lines = envelopes
            .into_iter()
            .flat_map(Self::pieces)
            .map(|p| (p.intercept, p.slope))
            .collect();
        (!lines.is_empty()).then(|| Self::from_lines(lines))
    }

    /// The least burst with which a token bucket of this `rate` is nowhere below it; infinite if
    /// there is none.
    pub(crate) fn burst_at(&self, rate: f64) -> f64 {
        let touching = self
            .pieces
            .get(self.pieces.partition_point(|bucket| bucket.slope > rate));
        touching.map_or(f64::INFINITY, |bucket| {
            bucket.intercept + (bucket.slope - rate) * bucket.start
        })
    }

    /// Whether it is anywhere below an `older` one by more than this `share`.
    pub(crate) fn improves_on(&self, older: &Self, share: f64) -> bool {
        let is_lower = |time: f64| self.at(time) < (1.0 - share) * older.at(time);
        self.long_run_rate() < (1.0 - share) * older.long_run_rate()
            || older
                .pieces
                .iter()
                .chain(&self.pieces)
                .any(|piece| is_lower(piece.start))
    }

    /// The pieces in order of time. Each is a token bucket, with its burst as the intercept.
    pub fn pieces(&self) -> &[Piece] {
        &self.pieces
    }

    /// The limit of E from the right at `time` ≥ 0, which at 0 is the smallest burst.
    pub fn at(&self, time: f64) -> f64 {
        piece_at(&self.pieces, time).at(time)
    }

    /// The slope of the last piece.
    pub fn long_run_rate(&self) -> f64 {
        self.last().slope
    }

    fn last(&self) -> &Piece {
        &self.pieces[self.pieces.len() - 1]
    }
}
