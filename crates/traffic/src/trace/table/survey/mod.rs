//! Finding a table's layout from its first lines.
//!
//! Under each delimiter in turn: find the header ([`sample`]), choose the columns ([`columns`]) and
//! their units ([`scale`]), and find the first row. The delimiter that makes most rows readable
//! wins.

mod advice;
mod columns;
mod meaning;
mod named;
mod sample;
mod scale;
mod surveyor;

use super::plan::{TablePlan, Times};
use super::split::{Delimiter, comment, is_blank_or_comment};
use super::unit::Unit;
use super::{Content, Layout, TraceRemarks, quoted};
use crate::trace::TraceError;
use crate::trace::input::Input;
use meaning::ColumnRole;
pub use named::packet_columns;
use sample::{NumberedLine, TableHead, fields_of, is_number, is_time};
use surveyor::Surveyor;

/// How many rows are looked at.
const SAMPLE: usize = 500;

/// A plan under one delimiter.
struct Candidate {
    plan: TablePlan,
    /// Of the sampled rows: how many can be read, and whether all have as many fields.
    readable: usize,
    regular: bool,
}

enum Refusal {
    /// The delimiter may just be the wrong one.
    Unreadable(TraceError),
    /// It is the right one, but a key must settle how to read the table.
    Ambiguous(TraceError),
}

pub(super) fn plan(
    input: &Input,
    layout: &Layout,
    content: Content,
) -> Result<TablePlan, TraceError> {
    let lines = first_lines(input, layout)?;
    if layout.interval.is_none() {
        advice::check_shape(&lines, content)?;
    }
    advice::check_is_table(&lines, layout, content)?;
    let evident = evident_delimiter(&lines, layout);
    let mut best: Result<Candidate, TraceError> = Err(TraceError::new(""));
    // One column can be read under any delimiter, so there the evident one is the only one.
    let is_csv = evident == Delimiter::Mark(b',') && commas_are_delimiters(&lines);
    let may_be = |delimiter| {
        (layout.interval.is_none() && !(is_csv && delimiter == Delimiter::Blanks))
            || delimiter == evident
    };
    for delimiter in Delimiter::ALL
        .into_iter()
        .filter(|&delimiter| may_be(delimiter))
    {
        match (Candidate::new(delimiter, &lines, layout, content), &best) {
            (Ok(candidate), Ok(best)) if !candidate.beats(best) => {}
            (Ok(candidate), _) => best = Ok(candidate),
            (Err(Refusal::Ambiguous(error)), Err(_)) => return Err(error),
            (Err(Refusal::Unreadable(error)), Err(_)) if delimiter == evident => best = Err(error),
            (Err(_), _) => {}
        }
    }
    best.map(|candidate| candidate.plan)
}

/// The first rows, with the comments above them. Under `where`, half of them have one of its
/// values.
fn first_lines(input: &Input, layout: &Layout) -> Result<Vec<NumberedLine>, TraceError> {
    let mut lines = input.lines()?;
    let mut sample = Vec::<NumberedLine>::new();
    let mut rows = 0;
    while let Some((number, line)) = lines.next()?.filter(|_| rows < SAMPLE) {
        // Only a comment just before the rows can be a header.
        if rows == 0 && comment(&line).is_some() && sample.len() == SAMPLE {
            sample.remove(0);
        }
        let lacks = |(_, values): &(_, Vec<String>)| {
            !values.iter().any(|value| line.contains(value.as_str()))
        };
        if rows >= SAMPLE / 2 && layout.selection.iter().any(lacks) {
            continue;
        }
        if !is_blank_or_comment(&line) || (rows == 0 && comment(&line).is_some()) {
            rows += usize::from(comment(&line).is_none());
            sample.push((number, line.chars().take(4096).collect()));
        }
    }
    if rows == 0 {
        Err(TraceError::new(
            "has no rows; name a file that holds the trace",
        ))
    } else {
        Ok(sample)
    }
}

/// The delimiter that a person would see, whose complaint is therefore the one to show.
fn evident_delimiter(lines: &[NumberedLine], layout: &Layout) -> Delimiter {
    let last = lines.last().map_or("", |line| &line.1);
    let splits = |line: &str, delimiter| fields_of(line, delimiter).len() > 1;
    // In a lone column, a comma is part of a number.
    let is_lone = layout.interval.is_some()
        && (layout.decimal_mark == Some(',')
            || lines
                .iter()
                .any(|line| is_number(&line.1.trim()) && !line.1.contains(',')));
    let marks = [
        Delimiter::Mark(b'\t'),
        Delimiter::Mark(b';'),
        Delimiter::Markdown,
        Delimiter::Mark(b'|'),
    ];
    let mut marks = marks
        .into_iter()
        .chain((!is_lone).then_some(Delimiter::Mark(b',')));
    marks
        .find(|&mark| splits(last, mark) || (mark == Delimiter::Markdown && last.starts_with('|')))
        .unwrap_or(Delimiter::Blanks)
}

/// Whether the commas cannot be those of numbers: every row has one that is not between two digits,
/// or a header has as many as the last row.
fn commas_are_delimiters(lines: &[NumberedLine]) -> bool {
    let rows: Vec<&str> = lines
        .iter()
        .map(|line| line.1.as_str())
        .filter(|line| comment(line).is_none())
        .collect();
    let is_apart = |around: &[u8]| {
        around[1] == b',' && !(around[0].is_ascii_digit() && around[2].is_ascii_digit())
    };
    let [first, last] = [0, rows.len() - 1].map(|row| fields_of(rows[row], Delimiter::Mark(b',')));
    rows.iter()
        .all(|row| row.as_bytes().windows(3).any(is_apart))
        || (first.len() == last.len() && !first.iter().any(is_time))
}

impl Candidate {
    fn new(
        delimiter: Delimiter,
        lines: &[NumberedLine],
        layout: &Layout,
        content: Content,
    ) -> Result<Self, Refusal> {
        let least_values = if layout.interval.is_some() || content == Content::Mahimahi {
            1
        } else {
            2
        };
        let sample =
            &TableHead::new(lines, delimiter, layout, least_values).map_err(Refusal::Unreadable)?;
        let refusal = if sample.rows.is_empty() {
            Refusal::Unreadable
        } else {
            Refusal::Ambiguous
        };
        let mut remarks = TraceRemarks::default();
        let mut surveyor = Surveyor {
            sample,
            layout,
            content,
            remarks: &mut remarks,
        };
        let (time, value) = surveyor.choose_columns().map_err(refusal)?;
        let body = Body::new(lines, sample, delimiter, [time.unwrap_or(value), value]);
        let first_row = body.first_row(content).map_err(Refusal::Unreadable)?;

        let mut time = time
            .map(|column| surveyor.source(0, column))
            .transpose()
            .map_err(refusal)?;
        let times = time
            .as_mut()
            .map_or(Ok(Times::Plain), |source| surveyor.times(source))
            .map_err(refusal)?;
        let meaning = sample.meaning(value);
        let source = surveyor.source(1, value).map_err(refusal)?;
        let has_own_unit = |cell: &&str| {
            Unit::split(cell)
                .map(|parts| parts.2)
                .or(Unit::parse(cell))
                .is_some_and(|unit| unit.measure == content.measures()[1])
        };
        let is_named = meaning.role
            == if content == Content::Rates {
                ColumnRole::Rate
            } else {
                ColumnRole::Size
            };

        let heading: Vec<&NumberedLine> = lines
            .iter()
            .filter(|line| line.0 < first_row && comment(&line.1).is_none())
            .collect();
        if let Some((number, line)) = heading
            .first()
            .filter(|line| heading.len() > 1 || line.0 != sample.header_line)
        {
            let lines = match heading.len() {
                1 => format!("line {number} is"),
                count => format!("{count} lines from line {number} are"),
            };
            remarks
                .notes
                .push(format!("{lines} taken as a heading: {}", quoted(line)));
        }
        let widths = heading
            .iter()
            .map(|line| fields_of(&line.1, delimiter).len());
        let header_width = widths
            .filter(|&width| width > body.columns[0].max(value) && delimiter != Delimiter::Blanks)
            .max();
        let plan = TablePlan {
            content,
            delimiter,
            time,
            times,
            value: source,
            value_is_named: is_named
                || sample.holds(value + usize::from(source.unit_follows), has_own_unit),
            value_is_named_total: meaning.is_total,
            selection: sample.selection.clone(),
            first_row,
            header_width: header_width.map(|width| width.max(sample.named_columns())),
            remarks,
        };
        let readable: Vec<_> = body
            .rows
            .iter()
            .skip_while(|row| !body.is_readable(&row.1))
            .collect();
        Ok(Self {
            plan,
            readable: readable
                .iter()
                .filter(|row| body.is_readable(&row.1))
                .count(),
            regular: readable
                .iter()
                .all(|row| row.1.len() == readable[0].1.len()),
        })
    }

    /// Whether it is better than the `earlier` one.
    fn beats(&self, earlier: &Self) -> bool {
        let doubts = |candidate: &Self| candidate.plan.remarks.warnings.len();
        match self.plan.delimiter {
            // A table with clear marks is not read again by its blanks: that would skip an empty
            // cell.
            Delimiter::Blanks if earlier.regular => false,
            // Given numbers may count the empty cell before the first bar. The header tells.
            Delimiter::Mark(b'|') if self.readable == earlier.readable => {
                doubts(self) < doubts(earlier)
            }
            _ => self.readable > earlier.readable,
        }
    }
}

/// The lines below the header, with their fields.
struct Body<'a> {
    sample: &'a TableHead<'a>,
    rows: Vec<(&'a NumberedLine, Vec<&'a str>)>,
    /// Of the time and the value.
    columns: [usize; 2],
}

impl<'a> Body<'a> {
    fn new(
        lines: &'a [NumberedLine],
        sample: &'a TableHead,
        delimiter: Delimiter,
        columns: [usize; 2],
    ) -> Self {
        let below = lines
            .iter()
            .filter(|(number, line)| *number > sample.header_line && comment(line).is_none());
        Self {
            sample,
            rows: below
                .map(|line| (line, fields_of(&line.1, delimiter)))
                .collect(),
            columns,
        }
    }

    fn is_readable(&self, fields: &[&str]) -> bool {
        fields.get(self.columns[0]).is_some_and(is_time)
            && fields.get(self.columns[1]).is_some_and(is_number)
    }

    /// The number of the first line with data. A row that is half data is a bad row, and the reader
    /// must get to complain of it.
    fn first_row(&self, content: Content) -> Result<u64, TraceError> {
        let rows = &self.rows;
        let [time, value] = self.columns;
        let Some(good) = rows.iter().position(|(_, fields)| self.is_readable(fields)) else {
            let ((number, line), fields) = rows
                .get(1)
                .or(rows.first())
                .ok_or_else(|| TraceError::new("has a header, but no rows"))?;
            let reason = format!(
                "no row has a time in column {} and a number in column {}; this one has {} \
                 columns: {}. Set time_column and {}_column",
                time + 1,
                value + 1,
                fields.len(),
                quoted(line),
                content.value_name()
            );
            return Err(TraceError::at(*number, reason));
        };
        let width = rows[good].1.len();
        let is_data = |fields: &[&str]| {
            let has_value = fields.get(value).is_some_and(is_number) && fields.len() == width;
            // A title such as "Trace 1" has a number too, but does not stand between the header and
            // the data.
            let below_header = self.sample.header_line > 0;
            (fields.get(time).is_some_and(is_time) && fields.len() <= width)
                || (has_value && (below_header || fields.get(time).is_none_or(is_spoilt)))
                || (time == value
                    && below_header
                    && !fields.iter().all(|field| Unit::parse(field).is_some()))
        };
        Ok(rows[..good]
            .iter()
            .find(|row| is_data(&row.1))
            .unwrap_or(&rows[good])
            .0
            .0)
    }
}

/// Whether a field that is no time was probably meant to be one.
fn is_spoilt(field: &&str) -> bool {
    const MISSING: [&str; 9] = [
        "", "nan", "inf", "infinity", "na", "n/a", "null", "none", "?",
    ];
    let word = field.trim_start_matches(['+', '-']);
    word.starts_with('#')
        || word.contains(char::is_numeric)
        || MISSING.iter().any(|m| m.eq_ignore_ascii_case(word))
}
