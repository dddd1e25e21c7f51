//! Numbers with decimal commas and thousands separators.

use crate::Decimal;

/// A number as far as it can be told by itself.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::trace) enum Number {
    /// With the decimal mark that it proves, if any.
    Certain(Decimal, Option<char>),
    /// Like 1,234: its value if `mark` is the decimal mark, and if it separates thousands.
    Ambiguous {
        mark: char,
        fraction: Decimal,
        whole: Decimal,
    },
}

/// Separators that are never a decimal mark.
const GROUPING: [char; 7] = [' ', '\'', '_', '\u{a0}', '\u{202f}', '\u{2009}', '\u{2019}'];

pub(super) fn other(mark: char) -> char {
    if mark == '.' { ',' } else { '.' }
}

impl Number {
    pub(in crate::trace) fn parse(text: &str) -> Option<Self> {
        let unsigned = text.trim_start_matches(['+', '-']);
        if let Some(mark) = ['.', ',']
            .into_iter()
            .find(|&mark| unsigned.len() <= 7 && is_grouped(unsigned, mark))
        {
            let (head, tail) = text.split_once(mark)?;
            let whole = Decimal::parse(head)?.in_units_of(-3)?
                + tail.parse::<i128>().ok()? * if text.starts_with('-') { -1 } else { 1 };
            return Some(Self::Ambiguous {
                mark,
                fraction: Decimal::from_parts(whole, -3),
                whole: Decimal::from_parts(whole, 0),
            });
        }
        if let Some(plain) = Decimal::parse(text) {
            return Some(Self::Certain(plain, text.contains('.').then_some('.')));
        }
        let mark = unsigned
            .chars()
            .rfind(|c| matches!(c, '.' | ','))
            .filter(|&mark| unsigned.matches(mark).count() == 1);
        let whole = mark
            .and_then(|mark| unsigned.split(mark).next())
            .unwrap_or(unsigned);
        let separator = whole.chars().find(|c| !c.is_ascii_digit());
        if separator.is_some_and(|c| {
            !(GROUPING.contains(&c) || matches!(c, '.' | ',')) || !is_grouped(whole, c)
        }) {
            return None;
        }
        let (before, after) = text.split_at(text.len() - unsigned.len() + whole.len());
        let digits = before
            .chars()
            .filter(|&c| Some(c) != separator)
            .collect::<String>()
            + &after.replacen(',', ".", 1);
        let proven = mark.or(separator.filter(|c| matches!(c, '.' | ',')).map(other));
        Some(Self::Certain(Decimal::parse(&digits)?, proven))
    }

    pub(in crate::trace) fn proven_mark(self) -> Option<char> {
        match self {
            Self::Certain(_, mark) => mark,
            Self::Ambiguous { .. } => None,
        }
    }
}

/// Whether `text` is one to three digits and then groups of three, each after `separator`.
fn is_grouped(text: &str, separator: char) -> bool {
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    text.split_once(separator).is_some_and(|(first, rest)| {
        (1..=3).contains(&first.len())
            && digits(first)
            && !first.starts_with('0')
            && rest
                .split(separator)
                .all(|group| group.len() == 3 && digits(group))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tells_what_a_number_proves() {
        let certain = |text| match Number::parse(text) {
            Some(Number::Certain(value, mark)) => Some((value.to_f64(), mark)),
            _ => None,
        };
        assert_eq!(certain("1500"), Some((1500.0, None)));
        assert_eq!(certain("1 500"), Some((1500.0, None)));
        assert_eq!(certain("0,125"), Some((0.125, Some(','))));
        assert_eq!(certain("1.234,5"), Some((1234.5, Some(','))));
        assert_eq!(certain("1,234,567"), Some((1_234_567.0, Some('.'))));
        assert_eq!(certain("1'234.5"), Some((1234.5, Some('.'))));
        assert_eq!(certain("1,5E-3"), Some((0.0015, Some(','))));
        assert!(matches!(
            Number::parse("1,500"),
            Some(Number::Ambiguous { mark: ',', .. })
        ));
        assert_eq!(
            ["1,2,3", "12 34", "10.0.0.1", "1.5,2", "-", "1,5 kB"].map(Number::parse),
            [None; 6]
        );
    }
}
