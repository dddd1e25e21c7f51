//! The levels of a tail, and the search for a value among them.

use crate::util::tolerance;

/// The index has a cell for each value of a float's exponent and first 7 digits.
const CELL_BITS: u32 = 45;

/// Cells order as values do, except among the negative ones.
#[inline]
fn cell_of(value: f64) -> i64 {
    value.to_bits().cast_signed() >> CELL_BITS
}

/// Levels in ascending order.
#[derive(Clone, Debug, Default)]
pub struct Levels {
    pub(super) values: Vec<f64>,
    /// The share of itself by which a delay may be off.
    pub(super) resolution: f64,
    /// How many levels lie below each cell, from `first_cell` on. The first cell stands for all
    /// lower ones too, and the last for all higher ones.
    index: Vec<u32>,
    first_cell: i64,
}

impl Levels {
    /// Backlog levels, in bits and ascending. A backlog at a level, to rounding, is not above it.
    pub fn of_backlog(levels: &[f64]) -> Self {
        let values: Vec<f64> = levels
            .iter()
            .map(|level| level * (1.0 + tolerance::ASSUMPTION))
            .collect();
        let cells = || {
            values
                .iter()
                .filter(|level| **level > 0.0 && level.is_finite())
                .map(|&level| cell_of(level))
        };
        let (first, last) = cells().next().zip(cells().next_back()).unwrap_or((1, 0));
        let below = |cell: i64| values.partition_point(|&level| cell_of(level) < cell) as u32;
        let index = [0].into_iter().chain((first..=last).map(below)).collect();
        Self {
            index,
            first_cell: first - 1,
            values,
            resolution: 0.0,
        }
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
        Self {
            resolution: share,
            ..self
        }
    }

    /// How many levels `value` is above.
    #[inline]
    pub(super) fn bin(&self, value: f64) -> usize {
        let cell = ((cell_of(value) - self.first_cell).max(0) as usize)
            .min(self.index.len().saturating_sub(1));
        let mut bin = self.index.get(cell).map_or(0, |&below| below as usize);
        // A cell seldom has more than one level, and which side of it a value lies on is too hard
        // to predict.
        bin += usize::from(self.values.get(bin).is_some_and(|&level| level < value));
        while self.values.get(bin).is_some_and(|&level| level < value) {
            bin += 1;
        }
        bin
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_index_agrees_with_a_scan() {
        let crowd: Vec<f64> = (0..50).map(|k| 1.0 + f64::from(k) * 1e-3).collect();
        let odd = [0.0, 1e-310, 1e-3, 2.0, 2.0, 1e300, f64::INFINITY];
        for levels in [&[][..], &[0.0], &[3.0], &odd, &crowd].map(Levels::of_backlog) {
            let near = levels
                .values
                .iter()
                .flat_map(|level| [level.next_down(), *level, level.next_up()]);
            for value in near.chain([-1.0, -0.0, 0.0, 0.5, 7.0, f64::MAX]) {
                assert_eq!(
                    levels.bin(value),
                    levels.values.iter().filter(|&&level| level < value).count(),
                    "{value}"
                );
            }
        }
    }
}
