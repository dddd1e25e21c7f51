//! How far a flow's real departures are from the model's, in bounded memory.

use crate::records::ModelGaps;

/// A bin is the top bits of a double, which makes 32 of them to a doubling.
const DROPPED_BITS: u32 = 47;
/// Gaps are told apart between these two, in seconds.
const RANGE: [f64; 2] = [1e-12, 1e6];

#[derive(Clone, Default)]
pub(super) struct GapHistogram {
    /// Of the absolute values. Empty until there is one.
    counts: Vec<u32>,
    pub(super) gaps: ModelGaps,
}

fn bin(gap: f64) -> u64 {
    gap.clamp(RANGE[0], RANGE[1]).to_bits() >> DROPPED_BITS
}

impl GapHistogram {
    #[inline]
    pub(super) fn add(&mut self, gap: f64) {
        if self.counts.is_empty() {
            self.counts = vec![0; (1 + bin(RANGE[1]) - bin(RANGE[0])) as usize];
        }
        self.counts[(bin(gap.abs()) - bin(RANGE[0])) as usize] += 1;
        self.gaps.least = self.gaps.least.min(gap);
        self.gaps.greatest = self.gaps.greatest.max(gap);
    }

    pub(super) fn finish(self) -> ModelGaps {
        let all: u64 = self.counts.iter().map(|&count| u64::from(count)).sum();
        let widest = self.gaps.greatest.max(-self.gaps.least).abs();
        // The upper end of the bin, which is at most 3% too high.
        let quantile = |share: f64| {
            let mut below = 0;
            let place = self.counts.iter().position(|&count| {
                below += u64::from(count);
                below as f64 >= share * all as f64
            });
            match place {
                None => f64::NAN,
                Some(0) => 0.0,
                Some(place) => {
                    f64::from_bits((bin(RANGE[0]) + place as u64 + 1) << DROPPED_BITS).min(widest)
                }
            }
        };
        ModelGaps {
            median: quantile(0.5),
            percentile_99: quantile(0.99),
            ..self.gaps
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_of_the_absolute_gaps_and_never_too_low() {
        let mut histogram = GapHistogram::default();
        for step in 1..=1000 {
            histogram.add(f64::from(step) * if step % 2 == 0 { 1e-6 } else { -1e-6 });
        }
        let gaps = histogram.finish();
        assert!(
            (500e-6..516e-6).contains(&gaps.median)
                && (990e-6..=1000e-6).contains(&gaps.percentile_99)
        );
        assert!((gaps.least + 999e-6).abs() < 1e-15 && (gaps.greatest - 1e-3).abs() < 1e-15);
        assert!(GapHistogram::default().finish().median.is_nan());
    }
}
