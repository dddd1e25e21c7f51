//! The levels of a tail, and the search for a value among them.

use crate::tolerance;

/// Up to this many levels are searched without an index.
const FEW: usize = 16;
/// The index has a cell for each value of a float's exponent and first 8 digits.
const CELL_BITS: u32 = 44;

/// Levels in ascending order.
#[derive(Clone, Debug, Default)]
pub struct Levels {
    pub(super) values: Vec<f64>,
    /// The share of itself by which a delay may be off.
    pub(super) resolution: f64,
    /// How many levels lie below each cell, from `first_cell` on.
    index: Vec<u32>,
    first_cell: u64,
}

impl Levels {
    /// Backlog levels, in bits and ascending. A backlog at a level, to rounding, is not above it.
    pub fn of_backlog(levels: &[f64]) -> Self {
        let values: Vec<f64> = levels.iter().map(|level| level * (1.0 + tolerance::ASSUMPTION)).collect();
        let mut cells = values.iter().filter(|&&level| level > 0.0).map(|level| level.to_bits() >> CELL_BITS);
        let (Some(first_cell), Some(last), true) = (cells.next(), cells.next_back(), values.len() > FEW) else {
            return Self { values, ..Self::default() };
        };
        let below = |cell: u64| values.partition_point(|&level| level < f64::from_bits(cell << CELL_BITS)) as u32;
        Self { index: (first_cell..=last).map(below).collect(), first_cell, values, resolution: 0.0 }
    }

    /// Delay levels, in seconds and ascending. They suit any horizon, since each delay is allowed
    /// the clock's resolution at its own time.
    pub fn of_delay(levels: &[f64], _horizon: f64) -> Self {
        Self::of_backlog(levels)
    }

    /// Lets a delay be off by this `share` of itself where many events fall into one bit's service.
    /// On a fine grid of levels, that saves following each of them.
    #[must_use]
    pub fn with_resolution(self, share: f64) -> Self {
        Self { resolution: share, ..self }
    }

    /// How many levels `value` is above.
    #[inline]
    pub(super) fn bin(&self, value: f64) -> usize {
        let cell = (value.to_bits() >> CELL_BITS).wrapping_sub(self.first_cell);
        let mut bin = match self.index.get(cell as usize) {
            Some(&below) => below as usize,
            None if self.values.len() > FEW => return self.values.partition_point(|&level| level < value),
            None => return self.values.iter().filter(|&&level| level < value).count(),
        };
        // A cell seldom has more than one level, and which side of it a value lies on is too hard to predict.
        bin += usize::from(self.values.get(bin).is_some_and(|&level| level < value));
        while self.values.get(bin).is_some_and(|&level| level < value) {
            bin += 1;
        }
        bin
    }
}
