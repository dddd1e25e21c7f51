//! How to read a table: what the survey hands to the reader of the rows.

use super::number::Number;
use super::split::{Delimiter, Fields};
use super::{Content, TraceRemarks};
use crate::Decimal;

/// A column of times or values.
#[derive(Clone, Copy)]
pub(super) struct ColumnFormat {
    pub(super) column: usize,
    /// That of a bare number, in seconds, bits or bits per second.
    pub(super) unit: Decimal,
    /// Whether cells have units and nothing else tells one, so that a bare number is in doubt.
    pub(super) needs_unit: bool,
    /// Whether the next column holds each row's unit.
    pub(super) unit_follows: bool,
}

/// What the time column holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Times {
    /// Numbers or date-times.
    Plain,
    /// The time since the row above.
    Gaps,
    /// Date-times in digits alone, such as 20240301105957.
    Compact,
    /// Times of day, whose dates are in the column before.
    AfterDate,
}

pub(super) struct TablePlan {
    pub(super) content: Content,
    pub(super) delimiter: Delimiter,
    /// `None` if the rows are an interval apart.
    pub(super) time: Option<ColumnFormat>,
    pub(super) times: Times,
    pub(super) value: ColumnFormat,
    /// Whether the header or the cells say that the values are what is asked for, and that they are
    /// a counter.
    pub(super) value_is_named: bool,
    pub(super) value_is_named_total: bool,
    pub(super) selection: Selection,
    /// The number of the first line with data.
    pub(super) first_row: u64,
    pub(super) header_width: Option<usize>,
    pub(super) remarks: TraceRemarks,
}

/// Columns, each with the values of which a row must have one.
#[derive(Clone, Default)]
pub(super) struct Selection(pub(super) Vec<(usize, Vec<String>)>);

impl Selection {
    /// Text must be the same, and numbers equal.
    pub(super) fn takes<'a>(&self, cell: impl Fn(usize) -> Option<&'a str>) -> bool {
        let number = |text| match Number::parse(text)? {
            Number::Certain(value, _) => value.in_units_of(-9),
            Number::Ambiguous { .. } => None,
        };
        self.0.iter().all(|(column, wanted)| {
            let cell = cell(*column).unwrap_or("");
            wanted.iter().any(|value| {
                value == cell || number(value).is_some_and(|value| number(cell) == Some(value))
            })
        })
    }
}

/// The label of a row that sums up the others, if `fields` are one.
pub(super) fn total_label<'a>(fields: &Fields, line: &'a str) -> Option<&'a str> {
    fields
        .iter(line)
        .find(|field| !field.is_empty())
        .filter(|label| is_total(label))
}

/// Whether a row with this `label` may sum up the others.
pub fn is_total(label: &str) -> bool {
    const WORDS: [&str; 9] = [
        "total", "totals", "grand", "subtotal", "sum", "summe", "gesamt", "totale", "σ",
    ];
    let mut words = label
        .split(|c: char| !c.is_alphabetic())
        .filter(|word| !word.is_empty());
    words
        .next()
        .is_some_and(|word| WORDS.contains(&word.to_lowercase().as_str()))
}
