//! A table's first lines under one delimiter: its header, its rows, and what its columns hold.

use super::meaning::{ColumnMeaning, ColumnRole};
use crate::trace::TraceError;
use crate::trace::table::date::Moment;
use crate::trace::table::number::Number;
use crate::trace::table::plan::{Selection, is_total};
use crate::trace::table::split::{Delimiter, Fields, comment};
use crate::trace::table::unit::Unit;
use crate::trace::table::{Column, Layout, quoted};
use fluidgps_engine::SharedSort;

/// A line with its number.
pub(super) type NumberedLine = (u64, String);

pub(super) fn fields_of(line: &str, delimiter: Delimiter) -> Vec<&str> {
    let mut fields = Fields::default();
    fields.split(line, delimiter);
    fields.iter(line).collect()
}

/// With or without a unit.
pub(super) fn is_number(field: &&str) -> bool {
    Number::parse(field).is_some() || Unit::split(field).is_some()
}

pub(super) fn is_time(field: &&str) -> bool {
    is_number(field) || Moment::parse(field).is_some()
}

pub(super) struct TableHead<'a> {
    /// The header's line, or 0.
    pub(super) header_line: u64,
    names: Vec<String>,
    /// The lines that have data, as far as `where` selects them.
    pub(super) rows: Vec<Vec<&'a str>>,
    pub(super) selection: Selection,
}

impl<'a> TableHead<'a> {
    pub(super) fn new(
        lines: &'a [NumberedLine],
        delimiter: Delimiter,
        layout: &Layout,
        least_values: usize,
    ) -> Result<Self, TraceError> {
        let split = lines
            .iter()
            .filter(|line| comment(&line.1).is_none())
            .map(|line| (line.0, fields_of(&line.1, delimiter)));
        let has_data = |fields: &[&str]| {
            !fields.first().is_some_and(|label| is_total(label))
                && fields.iter().copied().filter(is_time).count() >= least_values
        };
        let (numbers, rows): (Vec<u64>, Vec<_>) =
            split.filter(|(_, fields)| has_data(fields)).unzip();
        let mut this = Self {
            header_line: 0,
            names: Vec::new(),
            rows,
            selection: Selection::default(),
        };
        let columns = layout
            .time_column
            .iter()
            .chain(&layout.value_column)
            .chain(layout.selection.iter().map(|part| &part.0));
        let wanted: Vec<&Column> = columns
            .filter(|column| matches!(column, Column::Name(_)))
            .collect();
        if delimiter == Delimiter::Tshark {
            this.names = [
                "No.",
                "Time",
                "Source",
                "→",
                "Destination",
                "Protocol",
                "Length",
            ]
            .map(String::from)
            .into();
        } else if wanted.is_empty() {
            this.find_header(
                &lines[..lines.partition_point(|line| Some(&line.0) < numbers.first())],
                delimiter,
            );
        } else {
            this.find_header_with(&wanted, lines, delimiter)?;
            this.rows
                .drain(..numbers.partition_point(|&number| number <= this.header_line));
        }
        // A last column without a name leaves only its comma in the header.
        if lines
            .iter()
            .any(|line| line.0 == this.header_line && line.1.trim_end().ends_with(','))
        {
            this.names
                .resize(this.names.len().max(this.width()), String::new());
        }
        // R and pandas may leave the row counter without a cell in the header.
        if this.names.len() + 1 == this.width()
            && !this.names.is_empty()
            && this.counts_rows(0)
            && this.rises(1)
        {
            this.names.insert(0, String::new());
        }
        let places = layout
            .selection
            .iter()
            .map(|(column, values)| Ok((this.place(column)?, values.clone())));
        this.selection = Selection(places.collect::<Result<_, TraceError>>()?);
        let selected: Vec<_> = this
            .rows
            .iter()
            .filter(|row| this.selection.takes(|column| row.get(column).copied()))
            .cloned()
            .collect();
        if !selected.is_empty() {
            this.rows = selected;
        }
        Ok(this)
    }

    /// Takes the last line `above` the data that can be its header, and units from a line below
    /// that.
    fn find_header(&mut self, above: &[NumberedLine], delimiter: Delimiter) {
        let width = self.width();
        let fits = |names: &[String], line: &str, delimiter| {
            let has = |role| {
                names
                    .iter()
                    .any(|name| ColumnMeaning::of(name).role == role)
            };
            // Any words can be split at blanks, and any comment, so those must show more.
            let is_wide_enough = match delimiter {
                Delimiter::Blanks => {
                    names.len() == width
                        || (has(ColumnRole::Time)
                            && (names.len() + 1 == width || names[0] == "No."))
                }
                _ => names.len() >= width.min(2),
            };
            let is_named = comment(line).is_none()
                || has(ColumnRole::Time)
                || has(ColumnRole::Gap)
                || (width == 1 && !has(ColumnRole::Unknown));
            is_wide_enough
                && is_named
                && !names.is_empty()
                && !names.iter().any(|name| is_time(&name.as_str()))
        };
        let mut headers = above.iter().rev().filter_map(|(number, line)| {
            let others = Delimiter::ALL
                .into_iter()
                .filter(|_| comment(line).is_some());
            let mut readings = [delimiter]
                .into_iter()
                .chain(others)
                .map(|delimiter| (names_of(line, delimiter), delimiter));
            Some((
                *number,
                readings
                    .find(|(names, delimiter)| fits(names, line, *delimiter))?
                    .0,
            ))
        });
        (self.header_line, self.names) = headers.next().unwrap_or_default();
        let is_unit = |name: &String| {
            name.len() < 2 || Unit::parse(name.trim_matches(['(', ')', '[', ']'])).is_some()
        };
        if let Some((_, upper)) = headers
            .next()
            .filter(|upper| upper.1.len() >= self.names.len() && self.names.iter().all(is_unit))
        {
            let units = self
                .names
                .iter()
                .map(String::as_str)
                .chain(std::iter::repeat(""));
            self.names = upper
                .iter()
                .zip(units)
                .map(|(name, unit)| format!("{name} {unit}"))
                .collect();
        }
    }

    /// Takes the first line that has all the `wanted` names.
    fn find_header_with(
        &mut self,
        wanted: &[&Column],
        lines: &[NumberedLine],
        delimiter: Delimiter,
    ) -> Result<(), TraceError> {
        let headers = || {
            lines
                .iter()
                .map(|(number, line)| (*number, names_of(line, delimiter)))
        };
        let missing = |names: &[String]| {
            wanted
                .iter()
                .filter(|column| places(names, column).is_empty())
                .map(ToString::to_string)
                .collect::<Vec<_>>()
        };
        if let Some(found) = headers().find(|(_, names)| missing(names).is_empty()) {
            (self.header_line, self.names) = found;
            return Ok(());
        }
        let before_data =
            headers().take_while(|(_, names)| !names.iter().any(|name| is_time(&name.as_str())));
        let (line, names) = before_data
            .last()
            .or_else(|| headers().next())
            .unwrap_or_default();
        let missing = missing(&names).join(" or ");
        let names = quoted(&names.join(", "));
        Err(TraceError::at(
            line,
            format!(
                "no header names the column {missing}; this line has {names}. Use one of those \
                 names, or a column's number"
            ),
        ))
    }

    /// The index of a column that the user gave.
    pub(super) fn place(&self, column: &Column) -> Result<usize, TraceError> {
        match places(&self.names, column)[..] {
            [place] => Ok(place),
            [] => Err(TraceError::new(format!(
                "no header names the column {column}; give its number"
            ))),
            _ => Err(TraceError::at(
                self.header_line,
                "two columns have the name that was asked for; give the column's number instead",
            )),
        }
    }

    /// That of the middle row, by width.
    pub(super) fn width(&self) -> usize {
        let mut widths: Vec<usize> = self.rows.iter().map(Vec::len).collect();
        widths.shared_sort();
        widths.get(widths.len() / 2).copied().unwrap_or(0)
    }

    pub(super) fn named_columns(&self) -> usize {
        self.names.len()
    }

    pub(super) fn meaning(&self, column: usize) -> ColumnMeaning {
        let meaning = self
            .names
            .get(column)
            .map(|name| ColumnMeaning::of(name))
            .unwrap_or_default();
        // A column of dates or fractions numbers no rows, whatever it is called.
        let is_whole =
            |cell: &&str| cell.bytes().all(|byte| byte.is_ascii_digit()) && cell.len() < 9;
        if meaning.role == ColumnRole::Index && !self.holds(column, is_whole) {
            ColumnMeaning::default()
        } else {
            meaning
        }
    }

    /// Whether the header calls a column something, and not just a value.
    pub(super) fn has_own_name(&self, column: usize) -> bool {
        const PLAIN: [&str; 12] = [
            "", "value", "values", "val", "v", "x", "y", "data", "amount", "wert", "col", "column",
        ];
        let stem = |name: &String| {
            name.trim_end_matches(|c: char| c.is_ascii_digit() || c == '_' || c == ' ')
                .to_lowercase()
        };
        self.names
            .get(column)
            .is_some_and(|name| !PLAIN.contains(&stem(name).as_str()))
    }

    /// A column whose text tells apart rows of the same time, with two of its values. Such rows are
    /// of several series.
    pub(super) fn series_label(&self, time: usize) -> Option<(usize, [&'a str; 2])> {
        let is_free = |column: &usize| {
            self.selection.0.iter().all(|part| part.0 != *column) && !self.holds(*column, is_time)
        };
        let together = self
            .rows
            .windows(2)
            .filter(|pair| pair[0].get(time) == pair[1].get(time));
        // A time that comes twice now and then is a step of one series.
        if 4 * together.clone().count() < self.rows.len() {
            return None;
        }
        (0..self.width()).filter(is_free).find_map(|column| {
            let mut labels = together
                .clone()
                .filter_map(|pair| Some([*pair[0].get(column)?, *pair[1].get(column)?]));
            let first = labels.next().filter(|first| first[0] != first[1])?;
            labels
                .all(|pair| pair[0] != pair[1])
                .then_some((column, first))
        })
    }

    /// A column as a message names it.
    pub(super) fn label(&self, column: usize) -> String {
        let name = self.names.get(column).filter(|name| !name.is_empty());
        format!(
            "column {}{}",
            column + 1,
            name.map(|name| format!(" ({})", quoted(name)))
                .unwrap_or_default()
        )
    }

    pub(super) fn cells(&self, column: usize) -> impl Iterator<Item = &'a str> {
        self.rows
            .iter()
            .map(move |row| row.get(column).copied().unwrap_or(""))
    }

    /// Whether most of a column's cells pass `test`. The others are for the reader to complain of.
    pub(super) fn holds(&self, column: usize, test: impl Fn(&&str) -> bool) -> bool {
        !self.rows.is_empty() && 2 * self.cells(column).filter(test).count() >= self.rows.len()
    }

    /// A column's numbers, roughly.
    pub(super) fn numbers(&self, column: usize) -> Vec<f64> {
        let value = |cell| match Number::parse(cell)? {
            Number::Certain(value, _)
            | Number::Ambiguous {
                fraction: value, ..
            } => Some(value.to_f64()),
        };
        self.cells(column).filter_map(value).collect()
    }

    /// Whether a column numbers the rows from 0 or 1. Video frames may be a few rows out of order.
    pub(super) fn counts_rows(&self, column: usize) -> bool {
        let numbers: Option<Vec<usize>> =
            self.cells(column).map(|cell| cell.parse().ok()).collect();
        let mut numbers = numbers.unwrap_or_default();
        let drift = if numbers.len() >= 32 { 16 } else { 0 };
        let start = numbers
            .iter()
            .min()
            .copied()
            .filter(|&start| start <= 1 && numbers.len() > 2);
        start.is_some_and(|start| {
            let is_near = numbers
                .iter()
                .zip(start..)
                .all(|(number, place)| number.abs_diff(place) <= drift);
            numbers.shared_sort();
            is_near
                && numbers
                    .iter()
                    .zip(start..)
                    .take(numbers.len() - drift)
                    .all(|(&number, place)| number == place)
        })
    }

    /// Whether a column goes up as times do. Video frames may be a few rows out of order.
    pub(super) fn rises(&self, column: usize) -> bool {
        let values = self.numbers(column);
        let stride = if values.len() >= 32 { 8 } else { 1 };
        let rises = values.len() > 1
            && values
                .iter()
                .zip(&values[stride..])
                .all(|(one, later)| one <= later);
        (rises && values.first() < values.last())
            || self.holds(column, |cell| Moment::parse(cell).is_some())
    }
}

fn places(names: &[String], column: &Column) -> Vec<usize> {
    match column {
        Column::Number(number) => vec![number.saturating_sub(1)],
        Column::Name(name) => {
            let wanted = name.trim().to_lowercase();
            (0..names.len())
                .filter(|&index| names[index].to_lowercase() == wanted)
                .collect()
        }
    }
}

/// A header's names. Between aligned columns a name may hold single spaces, and a unit is never a
/// name.
fn names_of(line: &str, delimiter: Delimiter) -> Vec<String> {
    let line = comment(line).unwrap_or(line).trim_end();
    if delimiter == Delimiter::Blanks && line.trim_start().contains("  ") && line.contains(" (") {
        return line
            .split("  ")
            .map(str::trim)
            .filter(|name| !name.is_empty())
            .map(String::from)
            .collect();
    }
    let mut names: Vec<String> = fields_of(line, delimiter)
        .into_iter()
        .map(String::from)
        .collect();
    names.dedup_by(|unit, name| {
        let belongs = delimiter == Delimiter::Blanks
            && unit.starts_with(['(', '['])
            && !name.starts_with(['(', '[']);
        if belongs {
            *name = format!("{name} {unit}");
        }
        belongs
    });
    names
}
