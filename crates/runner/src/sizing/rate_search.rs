//! The first rate at which targets are met, or missed. Bounds need not fall as the rate rises.
//!
//! A link's rate acts in two ways. As its *service* rate it lowers bounds. As its *line* rate it
//! raises those of the next links, since it sends them denser bursts. So the good rates may be a
//! window, or several.

use fluidgps_traffic::Decimal;

use super::problem::first_that;
use crate::analysis::MET;
use crate::error::Result;

/// The rates of eight digits from 1e-15 to 1e24 are numbered, so that the answer is one of them.
const PER_DECADE: u64 = 90_000_000;
pub(super) const RATES: u64 = 39 * PER_DECADE;
/// After so many trials, a range of at most [`COARSE`] rates is judged by its highest alone.
const TRIALS: usize = 3000;
const COARSE: u64 = PER_DECADE / 90;
/// After so many guesses a search only halves its range, since the bounds are not smooth there.
const GUESSES: usize = 16;

pub(super) fn rate(number: u64) -> f64 {
    Decimal::new(
        (PER_DECADE / 9 + number % PER_DECADE) as i64,
        (number / PER_DECADE) as i16 - 22,
    )
    .to_f64()
}

/// The number of the first rate that is at least `least`.
pub(super) fn number_from(least: f64) -> Result<u64> {
    first_that(0..RATES, |number| Ok(rate(number) >= least))
}

/// The first rate from the number `from` on that meets the targets, where their `strain` only falls
/// as the rate rises. It is tried first near `start`, unless that is 0.
///
/// Most of a bound is bits over the rate. So the line through the last two trials, against one over
/// the rate, mostly gives all eight digits in a few steps.
pub(super) fn first_met(
    from: u64,
    start: f64,
    strain: &mut dyn FnMut(f64) -> Result<f64>,
) -> Result<u64> {
    let mut open = from..RATES;
    let mut guess = start;
    let mut guesses = 0;
    // Until there are two trials, an endless rate is taken to have no strain.
    let (mut last_slowness, mut last_strain) = (0.0, 0.0);
    while !open.is_empty() {
        // 1. A guess is of use if it lies in the open range, or is the rate that ends it.
        let guessed = Some(number_from(guess)?).filter(|_| guess > 0.0 && guesses < GUESSES);
        let guessed = guessed.filter(|&own| own + 1 >= open.start && own <= open.end);
        guesses += usize::from(guessed.is_some());
        let number = guessed.map_or(open.start.midpoint(open.end), |own| {
            own.clamp(open.start, open.end - 1)
        });

        // 2. The trial narrows that range.
        let found = strain(rate(number))?;
        open = match found <= MET {
            true => open.start..number,
            false => number + 1..open.end,
        };

        // 3. The next guess is where the line comes to a strain of 1.
        guess = 0.0;
        if found.is_finite() {
            let slowness = 1.0 / rate(number);
            let slope = (found - last_strain) / (slowness - last_slowness);
            guess = 1.0 / (slowness + (MET - found) / slope);
            (last_slowness, last_strain) = (slowness, found);
        }
    }
    Ok(open.start)
}

/// The two roles of a link's rate.
#[derive(Clone, Copy)]
pub(super) struct Rates {
    pub(super) service: f64,
    pub(super) line: f64,
}

impl Rates {
    pub(super) fn both(rate: f64) -> Self {
        Self {
            service: rate,
            line: rate,
        }
    }
}

/// What a search has found.
pub(super) struct First {
    /// The number of a rate, or [`RATES`] if there is none.
    pub(super) number: u64,
    /// Whether every lower rate has been ruled out.
    pub(super) is_certain: bool,
}

/// The first rate from the number `from` on at which `is_met` says what is `wanted`.
pub(super) fn first(
    from: u64,
    wanted: bool,
    is_met: &mut dyn FnMut(Rates) -> Result<bool>,
) -> Result<First> {
    let mut ranges = Vec::from_iter((from < RATES).then_some((from, RATES - 1)));
    let mut is_certain = true;
    let mut trials = 0;
    while let Some((low, high)) = ranges.pop() {
        trials += 1;

        // 1. No rate of a range does better than its highest service rate with its lowest line
        //    rate, and none does worse than the reverse. If even that extreme is not what is
        //    wanted, the range is ruled out.
        let [service, line] = if wanted { [high, low] } else { [low, high] }.map(rate);
        if is_met(Rates { service, line })? != wanted {
            continue;
        }

        // 2. Ranges are taken from the lowest up, so a single rate that passes is the first.
        if low == high {
            return Ok(First {
                number: low,
                is_certain,
            });
        }

        // 3. Where the two roles cancel, ranges are ruled out only when they are tiny. That has to
        //    end somewhere.
        if trials > TRIALS && high - low <= COARSE {
            is_certain = false;
            let mut is_wanted = |number| Ok(is_met(Rates::both(rate(number)))? == wanted);
            if is_wanted(high)? {
                return Ok(First {
                    number: first_that(low..high, is_wanted)?,
                    is_certain,
                });
            }
            continue;
        }
        let middle = low.midpoint(high);
        ranges.extend([(middle + 1, high), (low, middle)]);
    }
    Ok(First {
        number: RATES,
        is_certain,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn guesses_find_the_rate_that_halving_does_and_a_smooth_one_sooner() {
        type Strain = fn(f64) -> f64;
        let strains: [(Strain, usize); 6] = [
            (|rate| 3_454.804 / rate, 4),
            (|rate| 0.3 + 7e3 / (rate - 500.0).max(0.0), 12),
            (|rate| 0.5 + (1234.5 / rate).floor(), 50),
            (|rate| if rate < 77.7 { f64::INFINITY } else { 0.0 }, 50),
            (|rate| 1.5 + 1.0 / rate, 50),
            (|_| 0.5, 50),
        ];
        for (strain, most_trials) in strains {
            for (from, start) in [(0, 1e3), (0, 0.0), (RATES / 2, 1e3), (RATES, 1e3)] {
                let mut trials = 0;
                let found = first_met(from, start, &mut |rate| {
                    trials += 1;
                    Ok(strain(rate))
                });
                let halved = first_that(from..RATES, |own| Ok(strain(rate(own)) <= MET));
                assert_eq!(found.unwrap(), halved.unwrap());
                assert!(from > 0 || trials <= most_trials, "{trials} trials");
            }
        }
    }

    #[test]
    fn finds_both_ends_of_a_window_of_three_rates() {
        let mut is_met = |rates: Rates| Ok(rates.service >= 7.0 && rates.line <= 7.000_000_2);
        let least = first(0, true, &mut is_met).unwrap();
        let too_fast = first(least.number, false, &mut is_met).unwrap();
        assert_eq!(
            [rate(least.number), rate(too_fast.number)],
            [7.0, 7.000_000_3]
        );
        assert!(least.is_certain && too_fast.is_certain);
    }

    #[test]
    fn is_not_certain_where_the_two_roles_cancel() {
        let mut is_met =
            |rates: Rates| Ok(rates.service > rates.line * 1.000_001 || rates.service >= 50.0);
        let least = first(0, true, &mut is_met).unwrap();
        assert_eq!((rate(least.number), least.is_certain), (50.0, false));
    }
}
