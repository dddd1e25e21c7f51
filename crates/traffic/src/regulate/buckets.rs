//! Token buckets, which fill at their own rates and are all drawn on together.
//!
//! With every rate negated they also hold a link's credit against a service curve.

use fluidgps_engine::Piece;

struct Bucket {
    size: f64,
    rate: f64,
    tokens: f64,
}

pub(super) struct Buckets(Vec<Bucket>);

impl Buckets {
    /// Full buckets: one for each piece of an envelope if `sign` is 1, or of a service curve if −1.
    pub(super) fn new(pieces: &[Piece], sign: f64) -> Self {
        let bucket = |p: &Piece| Bucket { size: sign * p.intercept, rate: sign * p.slope, tokens: sign * p.intercept };
        Self(pieces.iter().map(bucket).collect())
    }

    /// How long until the next bucket runs dry when drawn on at `rate`.
    #[inline]
    pub(super) fn time_to_empty(&self, rate: f64) -> f64 {
        let draining = self.0.iter().filter(|bucket| rate > bucket.rate);
        draining.map(|bucket| bucket.tokens / (rate - bucket.rate)).fold(f64::INFINITY, lesser)
    }

    /// Draws at `rate` for `span`. A bucket that was due to run dry within `due` is then exactly empty.
    #[inline]
    pub(super) fn draw(&mut self, rate: f64, span: f64, due: f64) {
        for bucket in &mut self.0 {
            let dry = rate > bucket.rate && due > f64::NEG_INFINITY && bucket.tokens / (rate - bucket.rate) <= due;
            let tokens = lesser(bucket.tokens + (bucket.rate - rate) * span, bucket.size);
            bucket.tokens = if dry || tokens < 0.0 { 0.0 } else { tokens };
        }
    }

    #[inline]
    pub(super) fn take(&mut self, bits: f64) {
        self.0.iter_mut().for_each(|bucket| bucket.tokens = lesser(bucket.tokens - bits, bucket.size).max(0.0));
    }

    /// The bits that all buckets have.
    #[inline]
    pub(super) fn available(&self) -> f64 {
        self.0.iter().map(|bucket| bucket.tokens).fold(f64::INFINITY, lesser)
    }

    /// The greatest rate that the empty buckets allow.
    #[inline]
    pub(super) fn rate_limit(&self) -> f64 {
        self.0.iter().filter(|bucket| bucket.tokens == 0.0).map(|bucket| bucket.rate).fold(f64::INFINITY, lesser)
    }

    /// How far rounding may have moved the tokens that are short of `bits`, by `time`.
    #[inline]
    pub(super) fn noise(&self, bits: f64, time: f64) -> f64 {
        let short = self.0.iter().filter(|bucket| bucket.tokens < bits);
        fluidgps_engine::tolerance::INSTANT * short.map(|bucket| bucket.size + bucket.rate * time).fold(0.0, f64::max)
    }

    /// How long until all buckets have `bits`, if none is drawn on.
    pub(super) fn time_to_fill(&self, bits: f64) -> f64 {
        let short = self.0.iter().filter(|bucket| bucket.tokens < bits);
        short.map(|bucket| (bits - bucket.tokens) / bucket.rate).fold(0.0, f64::max)
    }
}

/// The minimum, in one instruction, since there is no NaN to care for.
#[inline]
pub(super) fn lesser(a: f64, b: f64) -> f64 {
    if b < a { b } else { a }
}
