//! A table in a text file, with whichever separator gives it the best header.

use super::cells::{
    Grid, GridCell, GridRow, HEADER_ROWS, Heading, MAX_CELLS, MAX_COLUMNS, MAX_TEXT, too_large,
};
use crate::trace::TraceError;
use crate::trace::input::Input;
use crate::trace::table::is_blank_or_comment;

/// In the order of preference. A space stands for any run of blanks.
const SEPARATORS: [u8; 5] = [b'\t', b';', b',', b'|', b' '];
/// A last line that no table has. It is lost in a quote that is never closed.
const END: &str = "\u{1}";

/// How a table with titles is written, and where it starts.
#[derive(Default)]
pub(in crate::trace) struct TableStart {
    /// A space stands for any run of blanks.
    pub(in crate::trace) separator: u8,
    /// The number of its header's line, from 1.
    pub(in crate::trace) line: u64,
    /// The rows before that.
    above: Vec<GridRow>,
}

impl TableStart {
    /// The separator and the line that give the best header. Each of the `lines` is split alone,
    /// since a title may hold a quote.
    pub(in crate::trace) fn find<'a>(
        lines: impl Iterator<Item = (u64, &'a str)> + Clone,
        heading: Heading,
    ) -> Self {
        let top = lines.filter(|(_, line)| !line.trim().is_empty());
        let scored = |&separator: &u8| {
            let is_read =
                |line: &str| heading.numbered_columns.is_none() || is_row(line, separator);
            let alone = top.clone().take(HEADER_ROWS).filter(|own| is_read(own.1));
            let alone =
                alone.filter_map(|(number, line)| split(line, number, separator).ok()?.pop());
            let mut above: Vec<_> = alone.collect();
            let start = heading.find(&above);
            let line = above.get(start.place).map_or(1, |row| row.number);
            above.truncate(start.place);
            (
                start.score,
                Self {
                    separator,
                    line,
                    above,
                },
            )
        };

        // One that no line has leaves each line whole, as the first does.
        let occurs = |&&separator: &&u8| {
            let mut lines = top.clone().take(HEADER_ROWS);
            separator == SEPARATORS[0] || lines.any(|own| own.1.contains(char::from(separator)))
        };
        let best = SEPARATORS
            .iter()
            .rev()
            .filter(occurs)
            .map(scored)
            .max_by_key(|own| own.0);
        best.unwrap_or_default().1
    }
}

pub(super) fn read(input: &Input, heading: Heading) -> Result<Grid, TraceError> {
    let mut lines = Vec::new();
    let mut bytes = 0;
    let mut reader = input.lines()?;
    while let Some((_, line)) = reader.next()? {
        bytes += line.len() + size_of::<String>();
        if bytes > MAX_TEXT {
            return Err(too_large());
        }
        lines.push(line.into_owned());
    }

    // 1. Find the separator and the header.
    let numbered = (1..).zip(lines.iter().map(String::as_str));
    let TableStart {
        separator,
        line: first,
        mut above,
    } = TableStart::find(numbered, heading);
    above.retain(|row| is_row(&lines[row.number as usize - 1], separator));

    // 2. Split all from the header on. Comments become empty lines, so that the rows keep their numbers.
    let mut warnings = Vec::new();
    let mut text = String::new();
    for (line, number) in lines.iter().zip(1..).skip(first as usize - 1) {
        let is_skipped = number > first && !is_row(line, separator);
        let looks_like_row = separator != b' '
            && line.contains(separator as char)
            && line.contains(char::is_alphanumeric);
        let after_mark = line.trim_start().strip_prefix('#').unwrap_or_default();
        if is_skipped && looks_like_row && after_mark.starts_with(|c: char| c.is_ascii_digit()) {
            return Err(TraceError::at(
                number,
                "may be a comment, or an entry whose name starts with #; put quotes round the \
                 name, or a space after the #",
            ));
        }
        if is_skipped && looks_like_row && warnings.is_empty() {
            warnings.push(format!(
                "row {number} starts as a comment does, so it and all like it are left out"
            ));
        }
        text += if is_skipped { "" } else { line };
        text.push('\n');
    }
    let mut rows = split(&(text + END), first, separator)?;
    if let Some(last) = rows.pop().filter(|last| last.cells[0].text != END) {
        return Err(TraceError::at(
            last.number,
            "a quote is opened here and never closed; close it",
        ));
    }
    rows.splice(..0, above);

    // 3. A row with too many or too few cells may have them under the wrong titles.
    let mut grid = Grid::new(rows, heading)?;
    let width = grid.header.len();
    for row in &grid.rows {
        let is_long = row
            .cells
            .iter()
            .skip(width)
            .any(|cell| !cell.text.is_empty());
        if is_long || (separator == b' ' && row.cells.len() < width) {
            return Err(TraceError::at(
                row.number,
                format!(
                    "has {} cells, and the header {width}; put quotes round a cell that holds a {:?}",
                    row.cells.len(),
                    separator as char
                ),
            ));
        }
    }
    if let Some(row) = grid.rows.iter().find(|row| row.cells.len() < width) {
        warnings.push(format!(
            "row {} has {} cells, and the header {width}, so its last columns count as empty",
            row.number,
            row.cells.len()
        ));
    }
    grid.has_semicolons = separator == b';';
    grid.warnings = warnings;
    Ok(grid)
}

/// Whether a `line` is neither blank nor a comment. A spreadsheet quotes a comment that holds the
/// separator, but a quoted cell with others after it is a name.
fn is_row(line: &str, separator: u8) -> bool {
    let has_more_cells = || {
        let rows = split(line, 1, separator).unwrap_or_default();
        rows.first().is_some_and(|row| row.filled().count() > 1)
    };
    !is_blank_or_comment(line) || (line.trim_start().starts_with('"') && has_more_cells())
}

/// The rows of a `text` whose first line has this `number`.
fn split(text: &str, number: u64, separator: u8) -> Result<Vec<GridRow>, TraceError> {
    let text = if separator == b' ' {
        text.replace('\t', " ")
    } else {
        text.to_owned()
    };
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(separator)
        .from_reader(text.as_bytes());
    let mut rows = Vec::new();
    let mut count = 0;
    for record in reader.records().flatten() {
        // A record's position is before the empty lines that precede it.
        let (line, byte) = record
            .position()
            .map_or((1, 0), |at| (at.line(), at.byte() as usize));
        let empty_lines = text.as_bytes()[byte..]
            .iter()
            .take_while(|&&byte| byte == b'\n')
            .count();
        let fields = record
            .iter()
            .filter(|field| separator != b' ' || !field.is_empty());
        let cells = rejoined(fields, separator as char);
        count += cells.len();
        if cells.len() > MAX_COLUMNS || count > MAX_CELLS {
            return Err(too_large());
        }
        if !cells.is_empty() {
            rows.push(GridRow {
                number: number + line - 1 + empty_lines as u64,
                cells,
            });
        }
    }
    Ok(rows)
}

/// The `fields` as cells. A list in brackets is one, and so is text whose quote follows a space.
fn rejoined<'a>(fields: impl Iterator<Item = &'a str>, separator: char) -> Vec<GridCell> {
    let fields: Vec<&str> = fields.collect();
    let mut cells = Vec::new();
    let mut start = 0;
    while let Some(field) = fields.get(start).map(|field| field.trim()) {
        let closer = match field.chars().next() {
            Some('[') => Some(']'),
            Some('(') => Some(')'),
            Some('"') if fields[start].starts_with(' ') => Some('"'),
            _ => None,
        };
        let length = closer.and_then(|closer| {
            let rest = [&field[1..]]
                .into_iter()
                .chain(fields[start + 1..].iter().copied());
            rest.take(MAX_COLUMNS)
                .position(|part| part.contains(closer))
        });
        let end = start + 1 + length.unwrap_or(0);
        let text = fields[start..end].join(&separator.to_string());
        let text = if closer == Some('"') {
            text.trim().trim_matches('"')
        } else {
            &text
        };
        cells.push(GridCell::of_text(text));
        start = end;
    }
    cells
}
