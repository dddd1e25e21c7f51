//! The cells of a table, and the search for its header.

use super::quantity::{number, split_unit};
use crate::trace::TraceError;

/// The header must be among this many first rows that are not empty.
pub(super) const HEADER_ROWS: usize = 50;
/// The most columns of a table.
pub const MAX_COLUMNS: usize = 1_000;
/// The most rows below its header.
pub const MAX_ROWS: usize = 200_000;
pub(super) const MAX_CELLS: usize = 10_000_000;
/// In bytes.
pub(super) const MAX_TEXT: usize = 128 << 20;

/// One cell.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct GridCell {
    /// Without space at its ends.
    pub text: String,
    /// Whether it was stored as a number, so that a point in it is the decimal mark.
    pub is_number: bool,
}

impl GridCell {
    /// A cell that was stored as text.
    pub fn of_text(text: &str) -> Self {
        Self {
            text: text.trim().to_owned(),
            is_number: false,
        }
    }

    /// With or without a unit.
    fn holds_number(&self) -> bool {
        let digits = split_unit(&self.text).0;
        ['.', ',']
            .iter()
            .any(|&mark| number(digits, Some(mark)).is_ok())
    }
}

/// One row that is not empty.
#[derive(Clone, Debug)]
pub struct GridRow {
    /// Its line in a text, or its row in a sheet, from 1.
    pub number: u64,
    /// They may be fewer than the header's.
    pub cells: Vec<GridCell>,
}

impl GridRow {
    /// Its cells that are not empty.
    pub fn filled(&self) -> impl Iterator<Item = &GridCell> {
        self.cells.iter().filter(|cell| !cell.text.is_empty())
    }

    fn has_number(&self) -> bool {
        self.filled().any(GridCell::holds_number)
    }

    /// Whether it has most of the cells of an `entry`, with numbers where that has them.
    fn is_like(&self, entry: &Self) -> bool {
        let pairs = self.cells.iter().zip(&entry.cells);
        let numeric = pairs.filter(|(own, other)| !own.text.is_empty() && other.holds_number());
        let mut numeric = numeric.peekable();
        2 * self.filled().count() > entry.filled().count()
            && numeric.peek().is_some()
            && numeric.all(|(own, _)| own.holds_number())
    }
}

/// The cell of a formula whose value the workbook has not stored.
#[derive(Clone, Copy, Debug)]
pub struct Uncomputed {
    /// From 1.
    pub row: u64,
    /// From 0.
    pub column: usize,
}

impl Uncomputed {
    /// As a spreadsheet shows it, such as `F3`.
    pub fn name(self) -> String {
        cell_name(self.row, self.column)
    }
}

/// The `column` counts from 0.
pub(super) fn cell_name(row: u64, column: usize) -> String {
    let places = std::iter::successors(Some(column), |rest| (rest / 26).checked_sub(1));
    let letter = |rest: usize| char::from(b'A' + (rest % 26) as u8);
    let mut letters: Vec<char> = places.map(letter).collect();
    letters.reverse();
    format!("{}{row}", String::from_iter(letters))
}

/// A table.
#[derive(Clone, Debug, Default)]
pub struct Grid {
    /// The name of its sheet, if it is from a workbook.
    pub sheet: Option<String>,
    /// The title of each column.
    pub header: Vec<String>,
    /// The number of the header's row.
    pub header_row: u64,
    /// Those below the header.
    pub rows: Vec<GridRow>,
    /// Whether semicolons part its cells, as they do where the decimal mark is a comma.
    pub has_semicolons: bool,
    /// What may be a mistake.
    pub warnings: Vec<String>,
    /// From the header on. They count as empty in the rows.
    pub uncomputed: Vec<Uncomputed>,
}

/// A header may be written as a comment.
fn title(cell: &GridCell) -> &str {
    cell.text.trim_start_matches(['#', '%']).trim_start()
}

/// How a table's start is found.
#[derive(Clone, Copy)]
pub struct Heading<'a> {
    /// Whether a cell is the title of a column that is wanted.
    pub is_key: &'a dyn Fn(&str) -> bool,
    /// How many columns the table has at least, if they are known by number and need no titles.
    pub numbered_columns: Option<usize>,
}

/// The row that a table starts with.
#[derive(Clone, Copy, Default)]
pub(super) struct Start {
    pub(super) place: usize,
    /// The higher, the more it looks like the table that is wanted. 0 if not at all.
    pub(super) score: usize,
}

impl Heading<'_> {
    fn keys_in(self, row: &GridRow) -> usize {
        row.filled()
            .filter(|cell| (self.is_key)(title(cell)))
            .count()
    }

    fn is_header(self, row: &GridRow) -> bool {
        !row.has_number() && self.keys_in(row) >= 2
    }

    /// The row with the most keys, the first of equals. Numbered columns start with the first row
    /// of several cells.
    pub(super) fn find(self, rows: &[GridRow]) -> Start {
        let top = rows.iter().take(HEADER_ROWS);
        let Some(width) = self.numbered_columns else {
            let scores = top.map(|row| self.keys_in(row)).enumerate();
            let (place, score) = scores.rev().max_by_key(|own| own.1).unwrap_or_default();
            return Start { place, score };
        };
        let is_row = |row: &GridRow| row.filled().count() >= width.min(2);
        Start {
            place: top.clone().position(is_row).unwrap_or(0),
            score: 2 * usize::from(top.clone().any(|row| row.cells.len() >= width)),
        }
    }
}

impl Grid {
    /// The table in these `rows`, without the title above its header.
    pub(super) fn new(mut rows: Vec<GridRow>, heading: Heading) -> Result<Self, TraceError> {
        let start = heading.find(&rows);
        if start.score == 0 {
            return Err(TraceError::new(match heading.numbered_columns {
                Some(width) => format!("has no row of {width} columns; mend `columns`"),
                None => "has no header that names a key; put a row such as name,from,to above the \
                         entries, or map its titles or its columns' numbers to keys, as in \
                         columns = { name = 1, route = 2 }"
                    .to_owned(),
            }));
        }
        let mut body = rows.split_off(start.place);
        let above = rows;

        let first = &body[0];
        let is_titled = heading.numbered_columns.is_none()
            || heading.is_header(first)
            || (!first.has_number() && body.get(1).is_some_and(GridRow::has_number));
        let header = if is_titled {
            body.remove(0)
        } else {
            let width = body.iter().map(|row| row.cells.len()).max().unwrap_or(0);
            GridRow {
                number: body[0].number - 1,
                cells: vec![GridCell::default(); width],
            }
        };

        // A table that was printed in pages repeats its header.
        body.retain(|row| row.cells != header.cells);
        if body.len() > MAX_ROWS {
            return Err(too_large());
        }
        ensure_one_table(&above, &header, &body, heading)?;
        Ok(Self {
            header: header
                .cells
                .iter()
                .map(|own| title(own).to_owned())
                .collect(),
            header_row: header.number,
            rows: body,
            ..Self::default()
        })
    }
}

/// Refuses rows that would be lost `above` the `header`, or read under the wrong titles below it.
fn ensure_one_table(
    above: &[GridRow],
    header: &GridRow,
    body: &[GridRow],
    heading: Heading,
) -> Result<(), TraceError> {
    let has_entry = |pair: &&[GridRow]| heading.is_header(&pair[0]) && pair[1].filled().count() > 1;
    let earlier = above.windows(2).find(has_entry).map(|pair| &pair[0]);
    // Nodes may have names such as "source" and "destination", so every cell must be a title.
    let is_title = |cell: &GridCell| (heading.is_key)(title(cell)) || header.cells.contains(cell);
    let is_later = |row: &&GridRow| heading.is_header(row) && row.filled().all(is_title);
    if let Some(other) = earlier.or_else(|| body.iter().find(is_later)) {
        return Err(TraceError::at(
            other.number,
            format!(
                "is a header, and row {} is another; join the tables under one header, or give \
                 each its own file or sheet",
                header.number
            ),
        ));
    }

    let entry = body.iter().find(|row| row.has_number());
    match above
        .iter()
        .find(|row| entry.is_some_and(|own| row.is_like(own)))
    {
        Some(row) => Err(TraceError::at(
            row.number,
            format!(
                "looks like an entry, but is above the header in row {}; move it below, or remove it",
                header.number
            ),
        )),
        None => Ok(()),
    }
}

pub(super) fn too_large() -> TraceError {
    TraceError::new(format!(
        "is over the limit of {MAX_ROWS} rows, {MAX_COLUMNS} columns, {MAX_CELLS} cells or 128 MiB \
         of text; keep only the table in it, and give alike flows one row, with a count"
    ))
}
