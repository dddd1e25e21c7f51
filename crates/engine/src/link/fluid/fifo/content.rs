//! What a fluid FIFO queue holds of all its flows together.

use crate::util::wide::Wide;

#[derive(Clone, Copy, Default)]
pub(crate) struct FifoContent {
    bits: Wide,
    most: f64,
    /// The sum of the arrival rates.
    rate: Wide,
}

impl FifoContent {
    pub(crate) fn bits(&self) -> f64 {
        self.bits.value().max(0.0)
    }

    /// The greatest so far, as measured after all jumps of an instant.
    pub(crate) fn most(&self) -> f64 {
        self.most
    }

    /// A flow brings a `jump`, and changes its rate from one to another.
    #[inline]
    pub(super) fn arrive(&mut self, jump: f64, [before, after]: [f64; 2]) {
        self.bits += jump.min(f64::MAX);
        self.rate = self.rate.plus(-before).plus(after);
    }

    pub(super) fn serve_at_once(&mut self, bits: f64) {
        self.bits += -bits.min(self.bits());
    }

    /// The queue is served at this `rate` for a `span` of time.
    #[inline]
    pub(super) fn serve(&mut self, rate: f64, span: f64) {
        if span > 0.0 {
            let before = self.bits();
            self.bits += self.rate.minus(rate.into()) * span;
            self.most = self.most.max(before).max(self.bits());
        }
    }

    /// The queue is idle, whatever rounding has left here.
    #[inline]
    pub(super) fn clear(&mut self) {
        self.bits = Wide::ZERO;
    }
}
