//! Token buckets, which fill at their own rates and are all drawn on together.
//!
//! With every rate negated they also hold a link's allowance against a service curve.

use fluidgps_engine::{Piece, tolerance};

use crate::sum::Sum;

#[derive(Clone)]
struct Bucket {
    size: f64,
    rate: f64,
    tokens: Sum,
}

#[derive(Clone)]
pub(super) struct Buckets(Vec<Bucket>);

impl Buckets {
    /// Full buckets: one for each piece of an envelope if `sign` is 1, or of a service curve if −1.
    pub(super) fn new(pieces: &[Piece], sign: f64) -> Self {
        let full = |size: f64, rate: f64| Bucket {
            size,
            rate,
            tokens: Sum::of(size),
        };
        Self(
            pieces
                .iter()
                .map(|piece| full(sign * piece.intercept, sign * piece.slope))
                .collect(),
        )
    }

    /// How long until the next bucket runs dry when drawn on at `rate`.
    #[inline]
    pub(super) fn time_to_empty(&self, rate: f64) -> f64 {
        let draining = self.0.iter().filter(|bucket| rate > bucket.rate);
        draining
            .map(|bucket| bucket.tokens.value / (rate - bucket.rate))
            .fold(f64::INFINITY, lesser)
    }

    /// Draws at `rate` for `span`. A bucket that was due to run dry within `due` is then exactly
    /// empty.
    #[inline]
    pub(super) fn draw(&mut self, rate: f64, span: f64, due: f64) {
        for Bucket {
            size,
            rate: refill,
            tokens,
        } in &mut self.0
        {
            let dry =
                rate > *refill && due > f64::NEG_INFINITY && tokens.value / (rate - *refill) <= due;
            *tokens = if dry {
                Sum::of(0.0)
            } else {
                tokens
                    .plus((*refill - rate) * span)
                    .at_most(*size)
                    .at_least(0.0)
            };
        }
    }

    pub(super) fn count(&self) -> usize {
        self.0.len()
    }

    /// Draws as fast as the buckets allow, from a `rate` at which one of them is dry, for a run of
    /// steps at the cost of one.
    ///
    /// By a time t, bucket i allows its tokens plus its rate times t. The least of these lines is
    /// found in one pass, as they are sorted by rate. Each of its corners is offered to `accept`:
    /// the seconds since the start, the rate from there, and how long that lasts. It answers with
    /// the seconds and bits so far as the clock rounds them, or stops the run.
    pub(super) fn descend(
        &mut self,
        rate: f64,
        mut accept: impl FnMut(f64, f64, f64) -> Option<(f64, f64)>,
    ) {
        let meeting = |fast: &Bucket, slow: &Bucket| {
            (slow.tokens.value - fast.tokens.value) / (fast.rate - slow.rate)
        };
        let mut hull: Vec<usize> = Vec::new();
        for (index, bucket) in self
            .0
            .iter()
            .enumerate()
            .filter(|(_, bucket)| bucket.rate <= rate)
        {
            while let [.., a, b] = hull[..] {
                if meeting(&self.0[a], &self.0[b]) < meeting(&self.0[b], bucket) {
                    break;
                }
                hull.pop();
            }
            hull.push(index);
        }
        let mut seconds = 0.0;
        let mut bits = 0.0;
        let mut dry = None;
        for lines in hull.windows(3) {
            let [before, bucket, after] = [0, 1, 2].map(|k| &self.0[lines[k]]);
            // From the bits that have really gone, so that the rounding of the times does not add
            // up.
            let corner = seconds
                + (bucket.tokens.value + bucket.rate * seconds - bits)
                    / (before.rate - bucket.rate);

            let Some(rounded) = accept(corner, bucket.rate, meeting(bucket, after) - corner) else {
                break;
            };
            seconds = rounded.0;
            bits = rounded.1;
            dry = Some(lines[1]);
        }
        if let Some(dry) = dry {
            // The rate has only fallen, so a bucket that has filled up has not been drawn down
            // again.
            for Bucket { size, rate, tokens } in &mut self.0 {
                *tokens = tokens
                    .plus(*rate * seconds - bits)
                    .at_most(*size)
                    .at_least(0.0);
            }
            self.0[dry].tokens = Sum::of(0.0);
        }
    }

    /// Takes `bits` at once. A bucket that has no more is then exactly empty.
    #[inline]
    pub(super) fn take(&mut self, bits: f64) {
        for Bucket { size, tokens, .. } in &mut self.0 {
            *tokens = if tokens.value <= bits {
                Sum::of(0.0)
            } else {
                tokens.plus(-bits).at_most(*size).at_least(0.0)
            };
        }
    }

    /// Fills for `span`, and then takes a packet of `bits`. What rounding leaves short stays as a
    /// debt, since many such gifts would add up.
    #[inline]
    pub(super) fn fill_and_pay(&mut self, span: f64, bits: f64) {
        for Bucket { size, rate, tokens } in &mut self.0 {
            *tokens = tokens.plus(*rate * span).at_most(*size).plus(-bits);
        }
    }

    /// The bits that all buckets have.
    #[inline]
    pub(super) fn available(&self) -> f64 {
        self.available_below(f64::INFINITY)
    }

    /// The bits that all buckets have that fill more slowly than at `rate`.
    #[inline]
    pub(super) fn available_below(&self, rate: f64) -> f64 {
        let slower = self.0.iter().filter(|bucket| bucket.rate < rate);
        slower
            .map(|bucket| bucket.tokens.value)
            .fold(f64::INFINITY, lesser)
    }

    /// The greatest rate that the empty buckets allow.
    #[inline]
    pub(super) fn rate_limit(&self) -> f64 {
        let empty = self.0.iter().filter(|bucket| bucket.tokens.value == 0.0);
        empty.map(|bucket| bucket.rate).fold(f64::INFINITY, lesser)
    }

    /// Whether each bucket has `bits` at `time`, but for its own rounding, of at most `cap`.
    #[inline]
    pub(super) fn hold(&self, bits: f64, time: f64, cap: f64) -> bool {
        let roundoff =
            |bucket: &Bucket| tolerance::INSTANT / 2.0 * (bucket.size + bucket.rate * time);
        self.0
            .iter()
            .all(|bucket| bits - bucket.tokens.value <= lesser(roundoff(bucket), cap))
    }

    /// How long until all buckets have `bits`, if none is drawn on.
    pub(super) fn time_to_fill(&self, bits: f64) -> f64 {
        let short = self.0.iter().filter(|bucket| bucket.tokens.value < bits);
        short
            .map(|bucket| (bits - bucket.tokens.value) / bucket.rate)
            .fold(0.0, f64::max)
    }
}

/// The minimum, in one instruction, since there is no NaN to care for.
#[inline]
pub(super) fn lesser(a: f64, b: f64) -> f64 {
    if b < a { b } else { a }
}
