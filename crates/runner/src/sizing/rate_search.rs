//! The first rate at which targets are met, or missed, where bounds need not fall as the rate
//! rises.
//!
//! A link's rate acts in two ways. As its *service* rate it lowers bounds. As its *line* rate it
//! raises those of the next links, since it sends them denser bursts. So the good rates may be a
//! window, or several.

use fluidgps_traffic::Decimal;

use super::problem::first_that;
use crate::error::Result;

/// The rates of eight digits from 1e-15 to 1e24 are numbered, so that the answer is one of them.
const PER_DECADE: u64 = 90_000_000;
pub(super) const RATES: u64 = 39 * PER_DECADE;
/// After so many trials, a range of at most [`COARSE`] rates is judged by its highest alone.
const TRIALS: usize = 3000;
const COARSE: u64 = PER_DECADE / 90;

pub(super) fn rate(number: u64) -> f64 {
    Decimal::new(
        (PER_DECADE / 9 + number % PER_DECADE) as i64,
        (number / PER_DECADE) as i16 - 22,
    )
    .to_f64()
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
