//! Numbers as they were written.

/// More digits than this are beyond any double, and would overflow.
const DIGITS: i128 = 10_i128.pow(28);

/// A decimal number, exact to 28 digits.
///
/// Units are applied and origins subtracted before the one rounding to a double, so that `7 ms` and
/// `0.007000 s` are the same instant, and an epoch time keeps its nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Decimal {
    mantissa: i128,
    exponent: i32,
}

impl Decimal {
    /// The number 1.
    pub const ONE: Self = Self::new(1, 0);

    /// `mantissa` · 10^`exponent`.
    pub const fn new(mantissa: i64, exponent: i16) -> Self {
        Self {
            mantissa: mantissa as i128,
            exponent: exponent as i32,
        }
    }

    pub(crate) fn from_parts(mantissa: i128, exponent: i32) -> Self {
        Self { mantissa, exponent }
    }

    /// Reads digits with an optional sign, decimal point and exponent.
    pub fn parse(text: &str) -> Option<Self> {
        let (negative, digits) = match text.as_bytes() {
            [b'-', rest @ ..] => (true, rest),
            [b'+', rest @ ..] | rest => (false, rest),
        };
        let mut mantissa = 0_i128;
        let mut exponent = 0_i32;
        let mut point = false;
        let mut any = false;
        for (at, &byte) in digits.iter().enumerate() {
            match byte {
                b'0'..=b'9' if mantissa < DIGITS / 10 => {
                    mantissa = 10 * mantissa + i128::from(byte - b'0');
                    exponent = exponent.checked_sub(i32::from(point))?;
                    any = true;
                }
                b'0'..=b'9' => exponent = exponent.checked_add(i32::from(!point))?,
                b'.' if !point => point = true,
                b'e' | b'E' => {
                    let power: i16 = text[text.len() - digits.len() + at + 1..].parse().ok()?;
                    exponent = exponent.checked_add(power.into())?;
                    break;
                }
                _ => return None,
            }
        }
        (any && exponent.abs() < 1 << 20).then_some(Self {
            mantissa: if negative { -mantissa } else { mantissa },
            exponent,
        })
    }

    /// The product.
    #[must_use]
    pub fn times(mut self, factor: Self) -> Self {
        loop {
            match self.mantissa.checked_mul(factor.mantissa) {
                Some(mantissa) => {
                    return Self {
                        mantissa,
                        exponent: self.exponent.saturating_add(factor.exponent),
                    };
                }
                None => {
                    self = Self {
                        mantissa: self.mantissa / 10,
                        exponent: self.exponent.saturating_add(1),
                    }
                }
            }
        }
    }

    /// The nearest double.
    pub fn to_f64(self) -> f64 {
        const POWERS: [f64; 23] = {
            let mut powers = [1.0; 23];
            let mut k = 1;
            while k < 23 {
                powers[k] = 10.0 * powers[k - 1];
                k += 1;
            }
            powers
        };
        let Self {
            mut mantissa,
            mut exponent,
        } = self;
        while mantissa.abs() >= 1 << 53 && mantissa % 1000 == 0 {
            mantissa /= 1000;
            exponent = exponent.saturating_add(3);
        }
        // Both operands are exact here, so the one operation rounds correctly.
        match POWERS
            .get(exponent.unsigned_abs() as usize)
            .filter(|_| mantissa.abs() < 1 << 53)
        {
            Some(power) if exponent < 0 => mantissa as i64 as f64 / power,
            Some(power) => mantissa as i64 as f64 * power,
            None => format!("{mantissa}e{exponent}").parse().unwrap_or(f64::NAN),
        }
    }

    /// How many whole units of 10^`exponent` this is, if that fits.
    pub(crate) fn in_units_of(self, exponent: i32) -> Option<i128> {
        match 10_i128.checked_pow(self.exponent.abs_diff(exponent)) {
            power if self.exponent >= exponent => self.mantissa.checked_mul(power?),
            power => Some(power.map_or(0, |power| self.mantissa / power)),
        }
    }

    /// `later − earlier`, both taken as the shortest decimals that they print as. The plain
    /// difference of 1000000.3 and 1000000.2 is off from 0.1 in the tenth digit.
    pub(crate) fn difference(later: f64, earlier: f64) -> f64 {
        let exact = || {
            let a = Self::parse(&format!("{later:e}"))?;
            let b = Self::parse(&format!("{earlier:e}"))?;
            let exponent = a.exponent.min(b.exponent);
            let mantissa = a
                .in_units_of(exponent)?
                .checked_sub(b.in_units_of(exponent)?)?;
            Some(Self { mantissa, exponent }.to_f64())
        };
        exact().unwrap_or(later - earlier)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounds_once() {
        for text in [
            "0.007",
            "-1.5e-7",
            "+.5",
            "12.",
            "0.1234567890123456789012345678901234",
            "1e400",
            "9007199254740993",
        ] {
            assert_eq!(
                Decimal::parse(text).unwrap().to_f64(),
                text.parse::<f64>().unwrap(),
                "{text}"
            );
        }
        assert_eq!(
            Decimal::parse("4.35")
                .unwrap()
                .times(Decimal::new(1, 2))
                .to_f64(),
            435.0
        );
        assert_eq!(Decimal::difference(1_000_000.3, 1_000_000.2), 0.1);
        assert_eq!(
            ["", ".", "e5", "1e", "1.2.3", "nan", "1 2"].map(Decimal::parse),
            [None; 7]
        );
    }
}
