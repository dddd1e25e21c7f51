//! A sum that keeps its rounding errors.

/// A number held as the sum of two doubles, which gives about 32 digits.
///
/// Clocks, virtual time and running sums grow without end, while the differences between their
/// values must stay exact to the last bit of the *difference*. An addition costs seven flops, only
/// one of them on the critical path, which is far less than a general double-double type.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Wide {
    high: f64,
    low: f64,
}

impl Wide {
    /// Zero.
    pub const ZERO: Self = Self {
        high: 0.0,
        low: 0.0,
    };

    /// The sum with a finite `term`.
    #[inline]
    #[must_use]
    pub fn plus(self, term: f64) -> Self {
        let high = self.high + term;
        let taken = high - self.high;
        let error = (self.high - (high - taken)) + (term - taken);
        Self {
            high,
            low: self.low + error,
        }
    }

    /// The sum with a `term` that is nearly always the lesser, as in a running total. That takes four
    /// flops. A greater term may cost its own last bit.
    #[inline]
    #[must_use]
    pub(crate) fn plus_lesser(self, term: f64) -> Self {
        let high = self.high + term;
        Self {
            high,
            low: self.low + (term - (high - self.high)),
        }
    }

    /// Adds a `term` as a plain double would, and keeps the digits that it has.
    #[inline]
    pub(crate) fn add_roughly(&mut self, term: f64) {
        self.high += term;
    }

    /// The difference from `other`, without cancellation.
    #[inline]
    pub fn minus(self, other: Self) -> f64 {
        (self.high - other.high) + (self.low - other.low)
    }

    /// The nearest double.
    #[inline]
    pub fn value(self) -> f64 {
        self.high + self.low
    }
}

impl Wide {
    /// The product with a `factor` that rounds nothing, such as 0 or 1.
    #[inline]
    pub(crate) fn times_exactly(self, factor: f64) -> Self {
        Self {
            high: factor * self.high,
            low: factor * self.low,
        }
    }

    /// The difference, with all its digits.
    #[inline]
    pub(crate) fn less(self, other: Self) -> Self {
        self.plus(-other.high).plus(-other.low)
    }
}

impl From<f64> for Wide {
    #[inline]
    fn from(high: f64) -> Self {
        Self { high, low: 0.0 }
    }
}

impl std::ops::AddAssign<f64> for Wide {
    #[inline]
    fn add_assign(&mut self, term: f64) {
        *self = self.plus(term);
    }
}

impl std::iter::Sum<f64> for Wide {
    fn sum<I: Iterator<Item = f64>>(terms: I) -> Self {
        terms.fold(Self::ZERO, Self::plus)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_running_total_keeps_small_terms_after_a_great_one() {
        let before = Wide::from(0.1).plus_lesser(1e18);
        let after = (0..1000).fold(before, |total, _| total.plus_lesser(0.125));
        assert_eq!(after.minus(before), 125.0);
        assert_eq!(before.value(), 1e18);
    }
}
