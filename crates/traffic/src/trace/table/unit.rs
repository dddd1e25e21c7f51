//! Units as tools write them in headers and cells. They are less careful than a config may be asked
//! to be.

use super::number::Number;
use crate::Decimal;

/// What a unit measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UnitKind {
    /// In seconds.
    Time,
    /// In bits.
    Data,
    /// In bits per second.
    Rate,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::trace) struct Unit {
    pub(in crate::trace) measure: UnitKind,
    /// In seconds, bits or bits per second; `None` if it may be bits or bytes, as `kb` may.
    pub(in crate::trace) size: Option<Decimal>,
}

impl Unit {
    pub(in crate::trace) fn parse(text: &str) -> Option<Self> {
        let lower = text.to_ascii_lowercase();
        if let Some(size) = time(&lower) {
            return Some(Self {
                measure: UnitKind::Time,
                size: Some(size),
            });
        }
        const PER_SECOND: [&str; 8] = [
            "/s",
            "/sec",
            "/second",
            " per second",
            " per sec",
            " per s",
            "ps",
            " s",
        ];
        let amount = PER_SECOND
            .iter()
            .find_map(|end| lower.strip_suffix(end))
            .map_or(text.len(), str::len);
        let (amount, suffix) = text.split_at(amount);
        let size = data(amount, suffix)?;
        Some(Self {
            measure: if suffix.is_empty() {
                UnitKind::Data
            } else {
                UnitKind::Rate
            },
            size,
        })
    }

    /// Splits a cell like `1.5 Mb/s` into its number and its unit.
    pub(in crate::trace) fn split(cell: &str) -> Option<(&str, &str, Self)> {
        let end = cell.rfind(|c: char| c.is_ascii_digit())? + 1;
        let number = &cell[..end];
        let text = cell[end..].trim_start();
        Some((number, text, Self::parse(text)?)).filter(|_| Number::parse(number).is_some())
    }
}

fn time(lower: &str) -> Option<Decimal> {
    let word = lower
        .strip_suffix('s')
        .filter(|stem| stem.chars().count() > 1)
        .unwrap_or(lower);
    let (mantissa, exponent) = match word {
        "ns" | "nsec" | "nano" | "nanosecond" => (1, -9),
        "us" | "µs" | "μs" | "usec" | "µsec" | "micro" | "microsecond" => (1, -6),
        "ms" | "msec" | "milli" | "millisec" | "millisecond" => (1, -3),
        "s" | "sec" | "second" => (1, 0),
        "min" | "minute" => (60, 0),
        "h" | "hr" | "hour" => (3600, 0),
        "d" | "day" => (86_400, 0),
        _ => return None,
    };
    Some(Decimal::new(mantissa, exponent))
}

fn data(amount: &str, suffix: &str) -> Option<Option<Decimal>> {
    let (prefix, word) = amount.split_at(
        amount
            .to_ascii_lowercase()
            .find("octet")
            .or(amount.rfind(['b', 'B']))?,
    );
    let factor: i64 = match prefix.to_ascii_lowercase().as_str() {
        "" => 1,
        "k" | "kilo" => 1_000,
        "m" | "mega" => 1_000_000,
        "g" | "giga" => 1_000_000_000,
        "t" => 1_000_000_000_000,
        "ki" => 1 << 10,
        "mi" => 1 << 20,
        "gi" => 1 << 30,
        _ => return None,
    };
    let bits = match (word.to_ascii_lowercase().trim_end_matches('s'), word) {
        ("bit", _) => 1,
        ("byte" | "octet", _) => 8,
        // A header in one letter case throughout has lost the difference, but `bps` is always bits.
        (_, "b") if !suffix.is_empty() && (suffix == "ps" || prefix != "m") => 1,
        (_, "b") if prefix.starts_with(['M', 'G']) => 1,
        (_, "B") if !suffix.contains(char::is_uppercase) => 8,
        (_, "b" | "B") => return Some(None),
        _ => return None,
    };
    Some(Some(Decimal::new(factor * bits, 0)))
}
