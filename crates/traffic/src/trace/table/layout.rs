//! What the user says of a table. What is left out is taken from the file.

use crate::Decimal;

/// A column of a table.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Column {
    /// Counted from 1.
    Number(usize),
    /// As in the header, in any letter case.
    Name(String),
}

impl std::fmt::Display for Column {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Number(number) => write!(f, "{number}"),
            Self::Name(name) => write!(f, "{name:?}"),
        }
    }
}

/// Where a table has its times and its sizes or rates, and in what units.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Layout {
    /// By default the one that the header or the values show to be the time, or else the first.
    pub time_column: Option<Column>,
    /// Likewise, or else the second.
    pub value_column: Option<Column>,
    /// In seconds.
    pub time_unit: Decimal,
    /// In bits, or bits per second.
    pub value_unit: Decimal,
    /// Whether the time's unit and the value's are only defaults, which give way to what the file
    /// shows.
    pub default_units: [bool; 2],
    /// `.` or `,`, for a file that leaves it open.
    pub decimal_mark: Option<char>,
    /// Whether times count from the earliest row. By default dates, epoch values and negative times
    /// do.
    pub from_first_row: Option<bool>,
    /// Whether each time is the gap since the row above. By default the header tells.
    pub gaps: Option<bool>,
    /// Whether the sizes are a running total, each rise of which arrives at its row. By default
    /// they are not, with a warning if they look like one.
    pub totals: Option<bool>,
    /// In seconds. If given, there is no time column, and the rows are this far apart from time 0.
    pub interval: Option<Decimal>,
    /// A row is read only if each of these columns holds one of its values.
    pub selection: Vec<(Column, Vec<String>)>,
}

impl Layout {
    /// The default columns, with these units.
    pub fn new(time_unit: Decimal, value_unit: Decimal) -> Self {
        Self {
            time_column: None,
            value_column: None,
            time_unit,
            value_unit,
            default_units: [false; 2],
            decimal_mark: None,
            from_first_row: None,
            gaps: None,
            totals: None,
            interval: None,
            selection: Vec::new(),
        }
    }

    pub(in crate::trace) fn mahimahi() -> Self {
        let first = || Some(Column::Number(1));
        Self {
            time_column: first(),
            value_column: first(),
            ..Self::new(Decimal::new(1, -3), Decimal::ONE)
        }
    }
}
