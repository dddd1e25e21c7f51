//! Text tables, however they were saved. A row is either read or named in an error.

mod cells;
mod clock;
mod date;
mod dialect;
mod number;
mod split;

use std::path::Path;

use fluidgps_engine::Breakpoint;

use super::input::Input;
use super::{MAX_ROWS, TraceError};
use crate::Decimal;
use cells::Cells;
use clock::Clock;
use dialect::Dialect;
use split::Fields;
pub(super) use split::is_blank_or_comment;

/// What may leave at each stamp of a Mahimahi trace.
const MAHIMAHI_BITS: f64 = 1500.0 * 8.0;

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
    /// The first by default. If neither column is given, a Wireshark export's own are read.
    pub time_column: Option<Column>,
    /// The second by default.
    pub value_column: Option<Column>,
    /// In seconds.
    pub time_unit: Decimal,
    /// In bits, or bits per second.
    pub value_unit: Decimal,
    /// `.` or `,`, for a file that leaves it open.
    pub decimal_mark: Option<char>,
}

impl Layout {
    /// The default columns, with these units.
    pub fn new(time_unit: Decimal, value_unit: Decimal) -> Self {
        Self { time_column: None, value_column: None, time_unit, value_unit, decimal_mark: None }
    }

    pub(super) fn mahimahi() -> Self {
        Self { value_column: Some(Column::Number(1)), ..Self::new(Decimal::new(1, -3), Decimal::ONE) }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Content {
    Packets,
    Rates,
    Mahimahi,
}

impl Content {
    fn value_name(self) -> &'static str {
        match self {
            Self::Packets => "size",
            Self::Rates => "rate",
            Self::Mahimahi => "stamp",
        }
    }
}

/// At least one row.
pub(super) struct Rows {
    pub(super) points: Vec<Breakpoint>,
    pub(super) notes: Vec<String>,
}

pub(super) fn read(path: &Path, layout: &Layout, content: Content) -> Result<Rows, TraceError> {
    let input = Input::open(path)?;
    let dialect = Dialect::detect(&input, layout, content)?;
    let (mut cells, mut clock) = (Cells::new(&input, &dialect, content, layout), Clock::new(layout.time_unit));
    let mut points: Vec<Breakpoint> = Vec::new();
    for_each_row(&input, &dialect, |line, [time_field, field]| {
        let time = clock.read(time_field, line, &mut cells)?;
        let bad = |cause: &str| TraceError::at(line, format!("the {} {} {cause}", content.value_name(), quoted(field)));
        let value =
            cells.number(1, field, line)?.ok_or_else(|| bad("is not a number; mend the row, or put # before it"))?;
        let value = value.times(layout.value_unit).to_f64() + 0.0;
        if !(0.0..1e30).contains(&value) {
            return Err(bad("is negative or too large; mend the row"));
        }
        if content == Content::Mahimahi && value.fract() != 0.0 {
            return Err(bad("is not a whole number of milliseconds; is this a Mahimahi trace?"));
        }
        if content != Content::Packets && points.last().is_some_and(|last| time < last.time) {
            return Err(TraceError::at(
                line,
                format!("the time {} is before that of the row above; sort the rows", quoted(time_field)),
            ));
        }
        if points.len() == MAX_ROWS || points.try_reserve(1).is_err() {
            return Err(TraceError::at(
                line,
                format!("this is past the limit of {MAX_ROWS} rows, or of the memory; cut the trace"),
            ));
        }
        points.push(match content {
            Content::Packets => Breakpoint::packet(time, value),
            Content::Rates => Breakpoint::rate(time, value),
            Content::Mahimahi => Breakpoint::packet(time, MAHIMAHI_BITS),
        });
        Ok(())
    })?;
    if points.is_empty() {
        return Err(TraceError::new("changed while it was being read; try again"));
    }
    points.shrink_to_fit();
    let mut notes = dialect.notes.clone();
    notes.extend(
        clock.finish(&mut points).then(|| "its times are absolute, so they count from the earliest row".into()),
    );
    Ok(Rows { points, notes })
}

/// Calls `visit` with each row's line number, time and value.
fn for_each_row(
    input: &Input,
    dialect: &Dialect,
    mut visit: impl FnMut(u64, [&str; 2]) -> Result<(), TraceError>,
) -> Result<(), TraceError> {
    let (mut lines, mut fields) = (input.lines()?, Fields::default());
    // The width of the header or first row, and whether that row was all numbers.
    let mut model = dialect.header_width.map(|width| (width, false));
    let mut first = true;
    while let Some((number, line)) = lines.next()? {
        if number < dialect.first_row || is_blank_or_comment(&line) {
            continue;
        }
        fields.split(&line, dialect.delimiter);
        if fields.unclosed {
            return Err(TraceError::at(number, "a quote is not closed; keep each row on one line"));
        }
        let cell = |column: usize| {
            let reason =
                || format!("has nothing in column {}: {}; mend the row, or put # before it", column + 1, quoted(&line));
            fields.get(&line, column).filter(|field| !field.is_empty()).ok_or_else(|| TraceError::at(number, reason()))
        };
        let row = [cell(dialect.columns[0])?, cell(dialect.columns[1])?];
        // An unquoted 1,500 or a blank cell shifts the columns, and then shows only in their count.
        if dialect.delimiter.can_split_numbers() && (first || model.is_some_and(|(width, _)| width != fields.len())) {
            let mut rest = fields.iter(&line).skip(dialect.columns[0].min(dialect.columns[1]));
            let numeric = rest.all(|field| field.starts_with(|c: char| c.is_ascii_digit()));
            if let Some((width, _)) =
                model.filter(|&(width, all)| (fields.len() > width && numeric) || (fields.len() < width && all))
            {
                let reason = format!(
                    "has {} columns, but the table has {width}: {}. Fill empty cells, and quote numbers with separators",
                    fields.len(),
                    quoted(&line)
                );
                return Err(TraceError::at(number, reason));
            }
            model = model.or(Some((fields.len(), numeric)));
            first = false;
        }
        visit(number, row)?;
    }
    Ok(())
}

/// Text from a file, short and safe to print.
fn quoted(text: &str) -> String {
    let shown: String = text.trim().chars().take(80).collect();
    format!("{shown:?}{}", if shown.len() < text.trim().len() { "…" } else { "" })
}
