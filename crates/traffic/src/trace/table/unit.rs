//! Units, in configs and in the headers and cells that tools write.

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

/// Who has written a unit. That decides when a lone `b` or `B` can be trusted.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::trace) enum UnitWriter {
    /// It may have put a whole header into one letter case.
    Tool,
    /// They can be asked to mind the case.
    Person,
}

impl Unit {
    /// As a tool writes it.
    pub(in crate::trace) fn parse(text: &str) -> Option<Self> {
        Self::written_by(UnitWriter::Tool, text)
    }

    pub(in crate::trace) fn written_by(writer: UnitWriter, text: &str) -> Option<Self> {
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
        let size = data(amount, suffix, writer)?;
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

/// The size of an `amount` in bits, unless that is ambiguous. A `suffix` makes it a rate.
fn data(amount: &str, suffix: &str, writer: UnitWriter) -> Option<Option<Decimal>> {
    let (prefix, word) = amount.split_at(
        amount
            .to_ascii_lowercase()
            .find("octet")
            .or(amount.rfind(['b', 'B']))?,
    );
    let (usual, factor): (_, i64) = match prefix.to_ascii_lowercase().as_str() {
        "" => ("", 1),
        "k" | "kilo" => ("k", 1_000),
        "m" | "mega" => ("M", 1_000_000),
        "g" | "giga" => ("G", 1_000_000_000),
        "t" => ("T", 1_000_000_000_000),
        "p" if writer == UnitWriter::Person => ("P", 1_000_000_000_000_000),
        "ki" => ("Ki", 1 << 10),
        "mi" => ("Mi", 1 << 20),
        "gi" => ("Gi", 1 << 30),
        "ti" => ("Ti", 1 << 40),
        _ => return None,
    };

    // Whoever wrote the rest of the unit in the wrong case may have done so with the b too. But
    // `bps` is always bits.
    let is_suffix_sound = !suffix.contains(char::is_uppercase);
    let [trusts_small, trusts_capital] = match writer {
        UnitWriter::Person => [is_suffix_sound && (prefix == usual || prefix == "K"); 2],
        UnitWriter::Tool => [
            (!suffix.is_empty() && prefix != "m") || prefix.starts_with(['M', 'G']),
            is_suffix_sound,
        ],
    };
    let bits = match (word.to_ascii_lowercase().trim_end_matches('s'), word) {
        ("bit", _) => 1,
        ("byte" | "octet", _) => 8,
        (_, "b") if trusts_small || suffix == "ps" => 1,
        (_, "B") if trusts_capital => 8,
        (_, "b" | "B") => return Some(None),
        _ => return None,
    };
    Some(Some(Decimal::new(factor * bits, 0)))
}
