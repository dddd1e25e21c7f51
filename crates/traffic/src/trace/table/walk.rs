//! Goes through the rows of a table, and picks the cells that its plan names.

use super::plan::{ColumnFormat, TablePlan, Times, is_total, total_label};
use super::quoted;
use super::split::{Fields, is_blank_or_comment};
use crate::trace::TraceError;
use crate::trace::input::Input;

/// A cell, and the unit that stands in the next one.
#[derive(Clone, Copy, Default)]
pub(super) struct TableCell<'a> {
    pub(super) text: &'a str,
    pub(super) unit: Option<&'a str>,
}

pub(super) struct TableRow<'a> {
    pub(super) line: u64,
    pub(super) time: TableCell<'a>,
    /// `None` in a row that `where` leaves out. Its time still counts for the clock.
    pub(super) value: Option<TableCell<'a>>,
}

/// Calls `visit` with each row, and returns a note on those that are totals.
pub(super) fn for_each_row(
    input: &Input,
    plan: &TablePlan,
    mut visit: impl FnMut(TableRow) -> Result<(), TraceError>,
) -> Result<Option<String>, TraceError> {
    let mut lines = input.lines()?;
    let mut fields = Fields::default();
    let mut widths = Widths::new(plan);
    let mut totals = 0;
    let mut first_total = String::new();
    let mut joined = String::new();
    while let Some((number, line)) = lines.next()? {
        if number < plan.first_row || is_blank_or_comment(&line) {
            continue;
        }
        fields.split(&line, plan.delimiter);
        if fields.unclosed {
            return Err(TraceError::at(
                number,
                "a quote is not closed; keep each row on one line",
            ));
        }
        let text = |column: usize| fields.get(&line, column).unwrap_or("");
        let cell = |source: ColumnFormat| TableCell {
            text: text(source.column),
            unit: source.unit_follows.then(|| text(source.column + 1)),
        };
        let mut time = plan.time.map(cell).unwrap_or_default();
        let value = cell(plan.value);
        let is_figure = |cell: TableCell| cell.text.starts_with(|c: char| c.is_ascii_digit());
        if !(is_figure(time) && is_figure(value))
            && let Some(label) =
                total_label(&fields, &line).or(Some(time.text).filter(|text| is_total(text)))
        {
            if totals == 0 {
                first_total = format!(
                    "line {number} sums up other rows ({}), and is skipped",
                    quoted(label)
                );
            }
            totals += 1;
            continue;
        }
        if let Some(source) = plan.time.filter(|_| plan.times == Times::AfterDate) {
            joined.clear();
            joined.extend([text(source.column - 1), " ", time.text]);
            time.text = &joined;
        }
        if !plan.selection.takes(|column| fields.get(&line, column)) {
            visit(TableRow {
                line: number,
                time,
                value: None,
            })?;
            continue;
        }
        if let Some(source) = plan
            .time
            .into_iter()
            .chain([plan.value])
            .find(|source| text(source.column).is_empty())
        {
            let column = source.column + 1;
            let line = quoted(&line);
            return Err(TraceError::at(
                number,
                format!("has nothing in column {column}: {line}; mend the row, or put # before it"),
            ));
        }
        widths
            .check(&fields, &line)
            .map_err(|reason| TraceError::at(number, reason))?;
        visit(TableRow {
            line: number,
            time,
            value: Some(value),
        })?;
    }
    Ok(match totals {
        0 => None,
        1 => Some(first_total),
        _ => Some(format!("{first_total}; so are {} more like it", totals - 1)),
    })
}

/// An unquoted 1,500 or a blank cell shifts the columns, and then shows only in their count.
struct Widths {
    /// The width of the header or first row, and whether a number in that row may have been split.
    model: Option<(usize, bool)>,
    first_column: usize,
    last_column: usize,
    applies: bool,
    started: bool,
}

impl Widths {
    fn new(plan: &TablePlan) -> Self {
        Self {
            model: plan.header_width.map(|width| (width, false)),
            first_column: plan
                .time
                .map_or(usize::MAX, |time| time.column)
                .min(plan.value.column),
            last_column: plan
                .time
                .map_or(0, |time| time.column)
                .max(plan.value.column),
            applies: plan.delimiter.can_split_numbers(),
            started: false,
        }
    }

    #[inline]
    fn check(&mut self, fields: &Fields, line: &str) -> Result<(), String> {
        if !self.applies
            || (self.started && self.model.is_some_and(|(width, _)| width == fields.len()))
        {
            return Ok(());
        }
        let numeric = fields
            .iter(line)
            .skip(self.first_column)
            .all(|field| field.starts_with(|c: char| c.is_ascii_digit()));
        let count = fields.len();
        // A decimal point rules out decimal commas. That leaves the separators of thousands.
        let after_first = fields.iter(line).skip(self.first_column + 1);
        let mut followers = after_first.take(self.last_column - self.first_column + 1);
        let is_group = |field: &str| {
            field
                .split('.')
                .next()
                .is_some_and(|whole| whole.len() == 3)
        };
        let is_whole = line.contains('.') && !followers.any(is_group);
        let (width, may_be_split) = *self.model.get_or_insert((count, numeric && !is_whole));
        self.started = true;
        if (count > width && numeric) || (count < width && may_be_split) {
            let line = quoted(line);
            return Err(format!(
                "has {count} columns, but the table has {width}: {line}. Fill empty cells, and \
                 quote numbers with separators"
            ));
        }
        Ok(())
    }
}
