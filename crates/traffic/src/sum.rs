//! A running sum that does not drift.

/// Kahan's sum. A deep bucket takes millions of small steps, and each would lose its last digits
/// to the same side. Unlike a [`fluidgps_engine::Wide`], it is read without any arithmetic.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sum {
    pub(crate) value: f64,
    /// What rounding has kept out of the value.
    carry: f64,
}

impl Sum {
    #[inline]
    pub(crate) fn of(value: f64) -> Self {
        Self { value, carry: 0.0 }
    }

    #[inline]
    pub(crate) fn plus(self, term: f64) -> Self {
        let term = term + self.carry;
        let value = self.value + term;
        Self {
            value,
            carry: term - (value - self.value),
        }
    }

    #[inline]
    pub(crate) fn at_least(self, least: f64) -> Self {
        if self.value > least {
            self
        } else {
            Self::of(least)
        }
    }

    #[inline]
    pub(crate) fn at_most(self, most: f64) -> Self {
        if self.value < most {
            self
        } else {
            Self::of(most)
        }
    }
}
