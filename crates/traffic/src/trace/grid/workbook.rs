//! A table on a sheet of an .xlsx workbook.

use std::io::{Cursor, Read};

use calamine::{DataRef, Reader, Xlsx, XlsxError};

use super::cells::{Grid, GridCell, GridRow, MAX_CELLS, MAX_COLUMNS, find_header, too_large};
use crate::trace::TraceError;
use crate::trace::input::Input;

const MAX_BYTES: u64 = 64 << 20;

type Workbook = Xlsx<Cursor<Vec<u8>>>;

pub(super) fn read(
    input: &Input,
    sheet: Option<&str>,
    is_key: &dyn Fn(&str) -> bool,
) -> Result<Grid, TraceError> {
    let mut bytes = Vec::new();
    if input.bytes()?.take(MAX_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_BYTES {
        return Err(TraceError::new(
            "is a workbook over the limit of 64 MiB; save the table as CSV",
        ));
    }
    let mut workbook = Workbook::new(Cursor::new(bytes)).map_err(damaged)?;
    let names = workbook.sheet_names();
    let mut tables = Vec::new();
    for name in &names {
        if sheet.is_none_or(|sheet| sheet.trim().eq_ignore_ascii_case(name.trim())) {
            let rows = rows(&mut workbook, name)?;
            tables.push((find_header(&rows, is_key).1, name, rows));
        }
    }
    // One word on a cover sheet makes no table.
    let most = tables.iter().map(|table| table.0).max().unwrap_or(0);
    tables.retain(|table| table.0 >= most.min(2));
    if tables.len() > 1 && most > 0 {
        let names: Vec<_> = tables.iter().map(|table| table.1).collect();
        return Err(TraceError::new(format!(
            "has such a table on each of the sheets {names:?}; choose one, as in sheet = {:?}",
            names[0]
        )));
    }
    let Some((_, name, rows)) = tables.pop() else {
        return Err(TraceError::new(format!(
            "has no sheet {:?}; use one of {names:?}",
            sheet.unwrap_or_default()
        )));
    };
    Ok(Grid {
        sheet: Some(name.clone()),
        ..Grid::new(rows, is_key)?
    })
}

fn damaged(error: XlsxError) -> TraceError {
    TraceError::new(format!(
        "cannot be read as an .xlsx workbook ({error}); save the table again, as .xlsx or CSV"
    ))
}

/// Cell by cell, since one stray cell far down would make the whole range huge.
fn rows(workbook: &mut Workbook, sheet: &str) -> Result<Vec<GridRow>, TraceError> {
    let mut reader = match workbook.worksheet_cells_reader(sheet) {
        Err(XlsxError::NotAWorksheet(_)) => return Ok(Vec::new()),
        reader => reader.map_err(damaged)?,
    };
    let mut rows: Vec<GridRow> = Vec::new();
    let mut count = 0;
    while let Some(found) = reader.next_cell().map_err(damaged)? {
        let cell = cell(found.get_value());
        if cell.text.is_empty() {
            continue;
        }
        let (row, column) = found.get_position();
        let number = u64::from(row) + 1;
        let column = column as usize;
        if rows.last().is_none_or(|last| last.number != number) {
            rows.push(GridRow {
                number,
                cells: Vec::new(),
            });
        }
        let last = rows.len() - 1;
        let cells = &mut rows[last].cells;
        count += (column + 1).saturating_sub(cells.len());
        if column >= MAX_COLUMNS || count > MAX_CELLS {
            return Err(too_large());
        }
        cells.resize(cells.len().max(column + 1), GridCell::default());
        cells[column] = cell;
    }
    Ok(rows)
}

fn cell(value: &DataRef) -> GridCell {
    let number = |text| GridCell {
        text,
        is_number: true,
    };
    match value {
        DataRef::Int(integer) => number(integer.to_string()),
        DataRef::Float(float) => number(float.to_string()),
        DataRef::String(text) => GridCell::of_text(text),
        DataRef::SharedString(text) => GridCell::of_text(text),
        DataRef::Bool(flag) => GridCell::of_text(&flag.to_string()),
        // As a number it would count days.
        DataRef::DateTime(_) | DataRef::DateTimeIso(_) | DataRef::DurationIso(_) => {
            GridCell::of_text("#a date")
        }
        DataRef::Error(error) => GridCell::of_text(&error.to_string()),
        DataRef::Empty => GridCell::default(),
    }
}
