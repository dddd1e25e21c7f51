//! The cells of a table, and the search for its header.

use crate::trace::TraceError;

/// The header must be among this many first rows that are not empty.
pub(super) const HEADER_ROWS: usize = 50;
pub(super) const MAX_COLUMNS: usize = 1_000;
pub(super) const MAX_CELLS: usize = 20_000_000;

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
}

/// One row that is not empty.
#[derive(Clone, Debug)]
pub struct GridRow {
    /// Its line in a text, or its row in a sheet, from 1.
    pub number: u64,
    /// They may be fewer than the header's.
    pub cells: Vec<GridCell>,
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
}

/// A header may be written as a comment.
fn title(cell: &GridCell) -> &str {
    cell.text.trim_start_matches(['#', '%']).trim_start()
}

/// The place of the row with the most keys, the first of equals, and how many it has.
pub(super) fn find_header(rows: &[GridRow], is_key: &dyn Fn(&str) -> bool) -> (usize, usize) {
    let keys = |row: &GridRow| row.cells.iter().filter(|cell| is_key(title(cell))).count();
    let scores = rows.iter().take(HEADER_ROWS).map(keys).enumerate();
    scores.rev().max_by_key(|score| score.1).unwrap_or((0, 0))
}

impl Grid {
    /// The table in these `rows`, without the title above its header.
    pub(super) fn new(
        mut rows: Vec<GridRow>,
        is_key: &dyn Fn(&str) -> bool,
    ) -> Result<Self, TraceError> {
        let (place, keys) = find_header(&rows, is_key);
        if keys == 0 {
            return Err(TraceError::new(
                "has no header that names a key; put a row such as name,from,to above the \
                 entries, or map its titles to keys with `columns`",
            ));
        }
        let mut body = rows.split_off(place + 1);
        let header = rows.swap_remove(place);
        // A table that was printed in pages repeats its header.
        body.retain(|row| row.cells != header.cells);
        let titles: Vec<_> = header
            .cells
            .iter()
            .map(|cell| title(cell).to_owned())
            .collect();
        Ok(Self {
            header: titles,
            header_row: header.number,
            rows: body,
            ..Self::default()
        })
    }
}

pub(super) fn too_large() -> TraceError {
    TraceError::new(format!(
        "is over the limit of {MAX_COLUMNS} columns or {MAX_CELLS} cells; keep only the table in it"
    ))
}
