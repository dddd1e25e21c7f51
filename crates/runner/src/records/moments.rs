//! Means across replications, with their confidence intervals.

use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, Normal, StudentsT};

/// The mean of independent samples, or the ratio of two means.
///
/// A share of bits is a ratio of sums, since a replication with few bits must count for less. Sums
/// of squares are kept around the running means, so that they lose no digits.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Moments(u64, [f64; 2], [f64; 3]);

impl Moments {
    pub(crate) fn add(&mut self, value: f64) {
        self.add_share(value, 1.0);
    }

    /// One replication, in which `part` of a `whole` was seen. NaN is no sample.
    pub(crate) fn add_share(&mut self, part: f64, whole: f64) {
        if !part.is_nan() {
            self.merge(&Self(1, [part, whole], [0.0; 3]));
        }
    }

    pub(crate) fn merge(&mut self, &Self(added, [part, whole], others): &Self) {
        let Self(count, means, squares) = self;
        if added > 0 {
            let share = added as f64 / (*count + added) as f64;
            let x = part - means[0];
            let y = whole - means[1];
            let weight = *count as f64 * share;
            let between = [x * x, x * y, y * y];
            *squares = std::array::from_fn(|k| squares[k] + others[k] + weight * between[k]);
            *count += added;
            *means = [means[0] + share * x, means[1] + share * y];
        }
    }

    /// NaN without samples.
    pub(crate) fn mean(&self) -> f64 {
        self.1[0] / self.1[1]
    }

    /// (Σ x)² / Σ x²: how many equal samples would carry the mean as these do. 0 if all are 0.
    pub(crate) fn effective_count(&self) -> f64 {
        let &Self(count, [mean, _], [squares, ..]) = self;
        if mean > 0.0 {
            count as f64 / (1.0 + squares / mean / mean / count as f64)
        } else {
            0.0
        }
    }

    /// The half-width of the 95% interval by Student's t; NaN for fewer than two samples.
    pub(crate) fn ci95(&self) -> f64 {
        let &Self(count, [_, whole], [xx, xy, yy]) = self;
        let ratio = self.mean();
        if count < 2 || ratio.is_nan() {
            return f64::NAN;
        }
        let variance = (xx - 2.0 * ratio * xy + ratio * ratio * yy).max(0.0) / (count - 1) as f64;
        student_975((count - 1) as f64) * (variance / count as f64).sqrt() / whole
    }
}

fn student_975(freedom: f64) -> f64 {
    if freedom < 1000.0 {
        return StudentsT::new(0.0, 1.0, freedom).map_or(f64::NAN, |law| law.inverse_cdf(0.975));
    }
    // The general inverse loses digits here, where Fisher's series has twelve.
    let z = Normal::standard().inverse_cdf(0.975);
    let terms = [
        (z.powi(3) + z) / 4.0,
        (5.0 * z.powi(5) + 16.0 * z.powi(3) + 3.0 * z) / 96.0,
    ];
    let third = (3.0 * z.powi(7) + 19.0 * z.powi(5) + 17.0 * z.powi(3) - 15.0 * z) / 384.0;
    z + (terms[0] + (terms[1] + third / freedom) / freedom) / freedom
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_those_of_the_tables() {
        for (freedom, quantile) in [
            (1.0, 12.706_204_736),
            (9.0, 2.262_157_163),
            (1000.0, 1.962_339_081),
            (1e12, 1.959_963_985),
        ] {
            assert!(
                (student_975(freedom) - quantile).abs() < 2e-9,
                "{freedom}: {}",
                student_975(freedom)
            );
        }
        assert!((student_975(999.999_999) - student_975(1000.0)).abs() < 1e-9);
    }

    #[test]
    fn merged_parts_give_the_interval_of_the_whole() {
        let mut first = Moments::default();
        let mut second = Moments::default();
        first.add(1e9 + 1.0);
        assert!(first.ci95().is_nan() && second.mean().is_nan());
        for value in [2.0, 6.0].iter() {
            second.add(1e9 + value);
        }
        first.merge(&second);
        assert_eq!(first.mean(), 1e9 + 3.0);
        assert!((first.ci95() - 4.302_652_730 * (7.0_f64 / 3.0).sqrt()).abs() < 1e-6);
    }

    #[test]
    fn a_share_is_a_ratio_of_sums() {
        let mut share = Moments::default();
        for &(part, whole) in [(1.0, 1.0), (0.0, 0.0), (1.0, 9.0)].iter() {
            share.add_share(part, whole);
        }
        assert!((share.mean() - 0.2).abs() < 1e-15);
    }
}
