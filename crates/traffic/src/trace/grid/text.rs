//! A table in a text file, with whichever separator gives it the best header.

use super::cells::{
    Grid, GridCell, GridRow, HEADER_ROWS, MAX_CELLS, MAX_COLUMNS, find_header, too_large,
};
use crate::trace::TraceError;
use crate::trace::input::Input;
use crate::trace::table::is_blank_or_comment;

/// In the order of preference. A space stands for any run of blanks.
const SEPARATORS: [u8; 5] = [b'\t', b';', b',', b'|', b' '];
const MAX_BYTES: usize = 256 << 20;
/// A last line that no table has. It is lost in a quote that is never closed.
const END: &str = "\u{1}";

pub(super) fn read(input: &Input, is_key: &dyn Fn(&str) -> bool) -> Result<Grid, TraceError> {
    let mut lines = Vec::new();
    let mut bytes = 0;
    let mut reader = input.lines()?;
    while let Some((_, line)) = reader.next()? {
        bytes += line.len() + size_of::<String>();
        if bytes > MAX_BYTES {
            return Err(too_large());
        }
        lines.push(line.into_owned());
    }

    // 1. Find the separator and the header. Each line is split alone, since a title may hold a quote.
    let top = lines
        .iter()
        .zip(1..)
        .filter(|(line, _)| !line.trim().is_empty())
        .take(HEADER_ROWS);
    let best = |&separator: &u8| {
        let alone = top
            .clone()
            .filter_map(|(line, number)| split(line, number, separator).into_iter().next());
        let rows: Vec<_> = alone.collect();
        let (place, keys) = find_header(&rows, is_key);
        (keys, separator, rows.get(place).map_or(1, |row| row.number))
    };
    let (_, separator, first) = SEPARATORS
        .iter()
        .rev()
        .map(best)
        .max_by_key(|best| best.0)
        .unwrap_or_default();

    // 2. Split all from the header on. Comments become empty lines, so that the rows keep their numbers.
    let mut warnings = Vec::new();
    let mut text = String::new();
    for (line, number) in lines.iter().zip(1..).skip(first as usize - 1) {
        let is_skipped = number > first && is_blank_or_comment(line);
        let looks_like_row = separator != b' '
            && line.contains(separator as char)
            && line.contains(char::is_alphanumeric);
        if is_skipped && looks_like_row && warnings.is_empty() {
            warnings.push(format!(
                "row {number} starts as a comment does, so it and all like it are left out"
            ));
        }
        text += if is_skipped { "" } else { line };
        text.push('\n');
    }
    let mut rows = split(&(text + END), first, separator);
    if let Some(last) = rows.pop().filter(|last| last.cells[0].text != END) {
        return Err(TraceError::at(
            last.number,
            "a quote is opened here and never closed; close it",
        ));
    }
    let cells = rows.iter().map(|row| row.cells.len());
    if cells.clone().any(|count| count > MAX_COLUMNS) || cells.sum::<usize>() > MAX_CELLS {
        return Err(too_large());
    }

    // 3. A row with too many or too few cells may have them under the wrong titles.
    let mut grid = Grid::new(rows, is_key)?;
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

/// The rows of a `text` whose first line has this `number`.
fn split(text: &str, number: u64, separator: u8) -> Vec<GridRow> {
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
        if !cells.is_empty() {
            rows.push(GridRow {
                number: number + line - 1 + empty_lines as u64,
                cells,
            });
        }
    }
    rows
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
