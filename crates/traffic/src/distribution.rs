//! Distributions of sizes and durations.
//!
//! Powers and logarithms come from `libm`, since those of the platform differ in the last bit.

use fluidgps_engine::Invalid;
use rand::RngExt;
use rand_distr::{Exp1, StandardNormal};

use crate::seed::Generator;
use crate::valid::{is_amount, is_positive};

#[derive(Clone, Debug)]
enum Law {
    Fixed,
    Exponential,
    Pareto { least: f64, shape: f64 },
    LogNormal { median: f64, sigma: f64 },
    Weibull { scale: f64, shape: f64 },
    Uniform { min: f64, max: f64 },
    WeightedChoice(WeightedChoice),
}

/// A distribution on the numbers from 0 up, with a finite mean.
///
/// Each constructor fails if a parameter is outside its range.
#[derive(Clone, Debug)]
pub struct Distribution {
    law: Law,
    mean: f64,
}

impl Distribution {
    fn with_mean(law: Law, mean: f64) -> Result<Self, Invalid> {
        Invalid::unless(is_positive(mean), "the mean must be positive and finite")?;
        Ok(Self { law, mean })
    }

    /// Always `value`.
    pub fn fixed(value: f64) -> Result<Self, Invalid> {
        Invalid::unless(
            is_amount(value),
            "the value must be finite and not negative",
        )?;
        Ok(Self {
            law: Law::Fixed,
            mean: value,
        })
    }

    /// The exponential distribution.
    pub fn exponential(mean: f64) -> Result<Self, Invalid> {
        Self::with_mean(Law::Exponential, mean)
    }

    /// P(X > x) = (least / x)^`shape`, with the least value that gives this `mean`.
    pub fn pareto(mean: f64, shape: f64) -> Result<Self, Invalid> {
        Invalid::unless(
            shape > 1.0 && shape.is_finite(),
            "a Pareto shape must be above 1, or there is no mean",
        )?;
        Self::with_mean(
            Law::Pareto {
                least: mean * (shape - 1.0) / shape,
                shape,
            },
            mean,
        )
    }

    /// The distribution whose logarithm is normal with the standard deviation `sigma`.
    pub fn lognormal(mean: f64, sigma: f64) -> Result<Self, Invalid> {
        Invalid::unless(
            (0.0..=10.0).contains(&sigma),
            "a lognormal sigma must be from 0 to 10",
        )?;
        Self::with_mean(
            Law::LogNormal {
                median: mean * libm::exp(-sigma * sigma / 2.0),
                sigma,
            },
            mean,
        )
    }

    /// P(X > x) = exp(−(x / scale)^`shape`), with the scale that gives this `mean`.
    pub fn weibull(mean: f64, shape: f64) -> Result<Self, Invalid> {
        Invalid::unless(
            shape >= 0.02 && shape.is_finite(),
            "a Weibull shape must be at least 0.02",
        )?;
        Self::with_mean(
            Law::Weibull {
                scale: mean / libm::tgamma(1.0 + 1.0 / shape),
                shape,
            },
            mean,
        )
    }

    /// The uniform distribution.
    pub fn uniform(min: f64, max: f64) -> Result<Self, Invalid> {
        Invalid::unless(is_amount(min) && min <= max, "min must be from 0 to max")?;
        Self::with_mean(Law::Uniform { min, max }, min.midpoint(max))
    }

    /// One of `values`, each with a probability in proportion to its weight.
    pub fn choice(values: &[f64], weights: &[f64]) -> Result<Self, Invalid> {
        Invalid::unless(
            values.len() == weights.len(),
            "there must be one weight for each value",
        )?;
        Invalid::unless(
            values.iter().chain(weights).all(|&x| is_amount(x)),
            "nothing may be negative or infinite",
        )?;
        let total: f64 = weights.iter().sum();
        Invalid::unless(is_positive(total), "at least one weight must be positive")?;
        let mean = values
            .iter()
            .zip(weights)
            .map(|(value, weight)| value * (weight / total))
            .sum();
        Self::with_mean(
            Law::WeightedChoice(WeightedChoice::new(
                values.iter().copied().zip(weights.iter().copied()),
            )),
            mean,
        )
    }

    pub(crate) fn mean(&self) -> f64 {
        self.mean
    }

    pub(crate) fn is_fixed(&self) -> bool {
        matches!(self.law, Law::Fixed)
    }

    pub(crate) fn greatest(&self) -> f64 {
        match &self.law {
            Law::Fixed => self.mean,
            Law::Uniform { max, .. } => *max,
            Law::WeightedChoice(choice) => choice
                .outcomes
                .iter()
                .map(|outcome| outcome.1)
                .fold(0.0, f64::max),
            _ => f64::INFINITY,
        }
    }

    /// No draw is below this.
    pub(crate) fn least(&self) -> f64 {
        match &self.law {
            Law::Fixed => self.mean,
            Law::Uniform { min, .. } => *min,
            Law::Pareto { least, .. } => *least,
            Law::WeightedChoice(choice) => choice
                .outcomes
                .iter()
                .map(|outcome| outcome.1)
                .fold(f64::INFINITY, f64::min),
            Law::Exponential | Law::LogNormal { .. } | Law::Weibull { .. } => 0.0,
        }
    }

    /// The mean, unless it rests on values so rare that a run would hardly meet one.
    pub(crate) fn typical(&self) -> f64 {
        // The value that one draw in a million passes.
        let rare = 6.0 * std::f64::consts::LN_10;
        self.mean.min(match &self.law {
            Law::Pareto { least, shape } => least * libm::exp(rare / shape),
            Law::LogNormal { median, sigma } => median * libm::exp(4.75 * sigma),
            Law::Weibull { scale, shape } => scale * libm::pow(rare, 1.0 / shape),
            _ => self.mean,
        })
    }

    /// Whether one value far beyond the others is likelier than an exponential tail allows. A
    /// narrow lognormal gets there only beyond one in a billion.
    pub(crate) fn is_heavy_tailed(&self) -> bool {
        match self.law {
            Law::Pareto { .. } => true,
            Law::LogNormal { sigma, .. } => sigma > 0.5,
            Law::Weibull { shape, .. } => shape < 1.0,
            _ => false,
        }
    }

    /// When a period ends that began at `since` and still lasts `now`. `None` if there is nothing
    /// to draw.
    pub(crate) fn sample_end(&self, since: f64, now: f64, rng: &mut Generator) -> Option<f64> {
        let age = (now - since).max(0.0);
        let length = match &self.law {
            Law::Fixed | Law::LogNormal { sigma: 0.0, .. } => return None,
            Law::Exponential => age + self.sample(rng),
            Law::Pareto { least, shape } => {
                least.max(age) * libm::exp(rng.sample::<f64, _>(Exp1) / shape)
            }
            Law::LogNormal { median, sigma } => {
                median * libm::exp(sigma * normal_above(libm::log(age / median) / sigma, rng))
            }
            Law::Weibull { scale, shape } => {
                scale
                    * libm::pow(
                        libm::pow(age / scale, *shape) + rng.sample::<f64, _>(Exp1),
                        1.0 / shape,
                    )
            }
            Law::Uniform { min, max } => max - (max - min.max(age)) * rng.random::<f64>(),
            Law::WeightedChoice(choice) => {
                WeightedChoice::new(choice.weighted().filter(|one| since + one.0 >= now))
                    .sample(rng)?
            }
        };
        Some((since + length).max(now))
    }

    #[inline(always)]
    pub(crate) fn sample(&self, rng: &mut Generator) -> f64 {
        match self.law {
            Law::Exponential => self.mean * rand_distr::Distribution::<f64>::sample(&Exp1, rng),
            Law::Fixed => self.mean,
            _ => self.sample_other(rng),
        }
    }

    #[inline(never)]
    fn sample_other(&self, rng: &mut Generator) -> f64 {
        match &self.law {
            Law::Fixed | Law::Exponential => self.sample(rng),
            Law::Pareto { least, shape } => least * libm::exp(rng.sample::<f64, _>(Exp1) / shape),
            Law::LogNormal { median, sigma } => {
                median * libm::exp(sigma * rng.sample::<f64, _>(StandardNormal))
            }
            Law::Weibull { scale, shape } => scale * libm::pow(rng.sample(Exp1), 1.0 / shape),
            Law::Uniform { min, max } => min + (max - min) * rng.random::<f64>(),
            Law::WeightedChoice(choice) => choice.sample(rng).unwrap_or(0.0),
        }
    }
}

/// A standard normal value, given that it is above `least`. Both methods accept more than a third
/// of their draws.
fn normal_above(least: f64, rng: &mut Generator) -> f64 {
    loop {
        if least < 0.4 {
            let value: f64 = rng.sample(StandardNormal);
            if value > least {
                return value;
            }
        } else {
            // Marsaglia's method for the tail.
            let value = (least * least + 2.0 * rng.sample::<f64, _>(Exp1)).sqrt();
            if rng.random::<f64>() * value <= least || !value.is_finite() {
                return value;
            }
        }
    }
}

/// A weighted choice.
#[derive(Clone, Debug)]
pub(crate) struct WeightedChoice<T = f64> {
    /// (cumulative weight, outcome)
    outcomes: Vec<(f64, T)>,
}

impl<T: Copy> WeightedChoice<T> {
    pub(crate) fn new(weighted: impl Iterator<Item = (T, f64)>) -> Self {
        let outcomes =
            weighted
                .filter(|&(_, weight)| weight > 0.0)
                .scan(0.0, |total, (outcome, weight)| {
                    *total += weight;
                    Some((*total, outcome))
                });
        Self {
            outcomes: outcomes.collect(),
        }
    }

    fn weighted(&self) -> impl Iterator<Item = (T, f64)> {
        self.outcomes.iter().scan(0.0, |before, &(total, outcome)| {
            Some((outcome, total - std::mem::replace(before, total)))
        })
    }

    pub(crate) fn total(&self) -> f64 {
        self.outcomes.last().map_or(0.0, |last| last.0)
    }

    pub(crate) fn sample(&self, rng: &mut Generator) -> Option<T> {
        let mark = self.total() * rng.random::<f64>();
        let (_, others) = self.outcomes.split_last()?;
        Some(self.outcomes[others.partition_point(|outcome| outcome.0 <= mark)].1)
    }
}
