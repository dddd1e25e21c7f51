//! Numbers and units in cells and headers, as traces have them.

use crate::Decimal;
use crate::trace::table::number::Number;
use crate::trace::table::unit::{Unit, UnitKind, UnitWriter};

/// What a unit measures, and its size. It has none if it may be bits or bytes.
pub fn unit(text: &str) -> Option<(UnitKind, Option<Decimal>)> {
    Unit::parse(text).map(|unit| (unit.measure, unit.size))
}

/// The same for a unit in a config, whose letter case counts.
pub fn careful_unit(text: &str) -> Option<(UnitKind, Option<Decimal>)> {
    Unit::written_by(UnitWriter::Person, text).map(|unit| (unit.measure, unit.size))
}

/// A cell like `1,5 ms` as its number and its unit, which may be empty.
pub fn split_unit(cell: &str) -> (&str, &str) {
    Unit::split(cell).map_or((cell, ""), |(number, unit, _)| (number, unit))
}

/// The decimal mark that a number proves, as `0,5` and `1,234,567` do.
pub fn proven_mark(text: &str) -> Option<char> {
    Number::parse(text)?.proven_mark()
}

/// Whether `text` is like `1.500`, which is 1500 to those who write decimal commas.
pub fn may_group_by_points(text: &str) -> bool {
    matches!(
        Number::parse(text),
        Some(Number::Ambiguous { mark: '.', .. })
    )
}

/// As [`number`], where a point is in doubt too: between semicolons, or in a count of bits or bytes.
pub fn doubted_number(text: &str, mark: Option<char>) -> Result<Decimal, String> {
    if mark.is_none() && may_group_by_points(text) {
        return Err(format!(
            "{text:?} may have a decimal point, or a point between thousands; set decimal_mark to \".\" or \",\""
        ));
    }
    number(text, mark)
}

/// The value of `text` in a table with this decimal `mark`. The error is the mend.
pub fn number(text: &str, mark: Option<char>) -> Result<Decimal, String> {
    match (Number::parse(text), mark) {
        (Some(Number::Certain(_, Some(own))), Some(mark)) if own != mark => Err(format!(
            "{text:?} does not fit the decimal mark {mark:?} of this table; write all numbers alike"
        )),
        (Some(Number::Certain(value, _)), _) => Ok(value),
        (Some(Number::Ambiguous { mark: ',', .. }), None) => Err(format!(
            "{text:?} may have a decimal comma, or a comma between thousands; set decimal_mark to \",\" or \".\""
        )),
        (
            Some(Number::Ambiguous {
                mark: own,
                fraction,
                whole,
            }),
            _,
        ) => Ok(if own == mark.unwrap_or('.') {
            fraction
        } else {
            whole
        }),
        (None, _) => Err(format!(
            "{text:?} is no number, with or without a unit; mend it, or leave the cell empty"
        )),
    }
}
