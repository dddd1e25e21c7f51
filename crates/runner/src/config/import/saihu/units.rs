//! Saihu's quantities, whose units differ from a config's: `m` alone is a minute, and the letter
//! case always counts.

use fluidgps_traffic::Decimal;

use crate::config::document::Value;
use crate::config::field::Field;
use crate::error::Result;
use crate::limits;
use crate::units::Dimension::{self, Data, Rate, Time};

const PREFIXES: [(&str, i16); 14] = [
    ("", 0),
    ("a", -18),
    ("f", -15),
    ("p", -12),
    ("n", -9),
    ("u", -6),
    ("µ", -6),
    ("m", -3),
    ("k", 3),
    ("M", 6),
    ("G", 9),
    ("T", 12),
    ("P", 15),
    ("E", 18),
];
pub(super) const KEYS: [&str; 3] = ["time_unit", "data_unit", "rate_unit"];

/// A unit is the first number, per the second.
type SaihuUnit = (Decimal, f64);

/// The units of bare times, amounts and rates.
#[derive(Clone, Copy)]
pub(super) struct Units([SaihuUnit; 3]);

impl Units {
    pub(super) const PLAIN: Self = Self([(Decimal::ONE, 1.0); 3]);

    /// With those that this `table` names in their place.
    pub(super) fn within(mut self, table: &Field) -> Result<Self> {
        for (dimension, key) in [Time, Data, Rate].into_iter().zip(KEYS) {
            if let Some(field) = table.get(key) {
                self.0[dimension as usize] = unit(field.text()?.trim(), dimension, &field)?;
            }
        }
        Ok(self)
    }

    /// A quantity from 0 up, in seconds, bits or bits per second.
    pub(super) fn amount(self, field: &Field, dimension: Dimension) -> Result<f64> {
        let text = match &field.node.value {
            Value::Text(text) => text.trim().to_owned(),
            Value::Integer(number) => number.to_string(),
            Value::Float(number) => format!("{number:e}"),
            _ => String::new(),
        };
        // An E with no digit after it is the prefix exa.
        let digits = text
            .find(|c: char| !c.is_ascii_digit() && !"+-.eE".contains(c))
            .map_or(&text[..], |end| &text[..end]);
        let digits = digits.trim_end_matches(['e', 'E']);
        let refuse = || {
            field.error(format!(
                "must be a number, or one with a unit such as {}",
                example(dimension)
            ))
        };
        let number = Decimal::parse(digits).ok_or_else(refuse)?;
        let own = text[digits.len()..].trim_start();
        let (factor, per) = if own.is_empty() {
            self.0[dimension as usize]
        } else {
            unit(own, dimension, field)?
        };
        let amount = number.times(factor).to_f64() / per + 0.0;
        let is_sound = amount == 0.0 || limits::MAGNITUDE.contains(&amount);
        if is_sound {
            Ok(amount)
        } else {
            Err(field
                .error("may not be negative, and must be 0 or within the limits of 1e-30 and 1e30"))
        }
    }
}

fn example(dimension: Dimension) -> &'static str {
    match dimension {
        Time => "\"10us\"",
        Data => "\"2kB\"",
        _ => "\"100Mbps\"",
    }
}

fn unit(text: &str, dimension: Dimension, field: &Field) -> Result<SaihuUnit> {
    let prefixed = |text: &str, bases: &[(char, i64)]| {
        let (prefix, size) = bases
            .iter()
            .find_map(|&(base, size)| Some((text.strip_suffix(base)?, size)))?;
        PREFIXES
            .iter()
            .find(|known| known.0 == prefix)
            .map(|known| Decimal::new(size, known.1))
    };
    let time = |text| prefixed(text, &[('s', 1), ('m', 60), ('h', 3600)]);
    let data = |text| prefixed(text, &[('b', 1), ('B', 8)]);
    let found = match dimension {
        Time => time(text).map(|size| (size, 1.0)),
        Data => data(text).map(|size| (size, 1.0)),
        _ => text.find(['b', 'B']).and_then(|end| {
            Some((
                data(&text[..=end])?,
                time(text[end + 1..].strip_prefix('p')?)?.to_f64(),
            ))
        }),
    };
    found.ok_or_else(|| {
        field.error(format!(
            "{text:?} is no unit of Saihu's for this; write it as in {}",
            example(dimension)
        ))
    })
}
