//! A table on a sheet of an .xlsx workbook.

use std::io::{self, Cursor, Read};

use calamine::{DataRef, Dimensions, Reader, Xlsx};

use super::cells::{
    Grid, GridCell, GridRow, HEADER_ROWS, Heading, MAX_CELLS, MAX_COLUMNS, MAX_ROWS, MAX_TEXT,
    Uncomputed, cell_name, too_large,
};
use crate::trace::TraceError;
use crate::trace::input::Input;

const MAX_BYTES: u64 = 64 << 20;
const MAX_UNPACKED_BYTES: u64 = 256 << 20;

type Workbook = Xlsx<Cursor<Vec<u8>>>;

/// How much of a sheet is read.
#[derive(Clone, Copy, PartialEq)]
enum Part {
    /// The rows in which a header may be.
    Top,
    Whole,
}

/// The cells of a sheet.
#[derive(Default)]
struct Sheet {
    rows: Vec<GridRow>,
    uncomputed: Vec<Uncomputed>,
    room: Room,
}

/// What the cells have taken so far.
#[derive(Default)]
struct Room {
    cells: usize,
    text: usize,
}

impl Room {
    /// Puts a `cell` into this `column` of a `row`, if the limits allow.
    fn put(&mut self, row: &mut GridRow, column: usize, cell: GridCell) -> Result<(), TraceError> {
        self.cells += (column + 1).saturating_sub(row.cells.len()).max(1);
        self.text += cell.text.len();
        if self.cells > MAX_CELLS || self.text > MAX_TEXT {
            return Err(too_large());
        }
        let width = row.cells.len().max(column + 1);
        row.cells.resize(width, GridCell::default());
        row.cells[column] = cell;
        Ok(())
    }
}

pub(super) fn read(
    input: &Input,
    sheet: Option<&str>,
    heading: Heading,
) -> Result<Grid, TraceError> {
    let mut bytes = Vec::new();
    if input.bytes()?.take(MAX_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_BYTES {
        return Err(TraceError::new(
            "is a workbook over the limit of 64 MiB; save the table as CSV",
        ));
    }
    ensure_unpacks_within_limit(&bytes)?;
    let mut workbook = Workbook::new(Cursor::new(bytes)).map_err(damaged)?;

    let name = choose_sheet(&mut workbook, sheet, heading)?;
    let mut sheet = read_sheet(&mut workbook, &name, Part::Whole)?;
    let mut grid = Grid::new(sheet.rows, heading)?;
    for range in workbook.merge_cells_by_sheet_name(&name).map_err(damaged)? {
        spread(&mut grid.rows, range, &mut sheet.room)?;
    }

    // A cell to the right of the last title is in a column too.
    let widths = grid.rows.iter().map(|row| row.cells.len());
    let width = widths.fold(grid.header.len(), usize::max);
    grid.header.resize(width, String::new());
    sheet.uncomputed.retain(|cell| cell.row >= grid.header_row);
    Ok(Grid {
        sheet: Some(name),
        uncomputed: sheet.uncomputed,
        ..grid
    })
}

/// The sizes that an archive declares may be false, so its parts are unpacked and counted.
fn ensure_unpacks_within_limit(bytes: &[u8]) -> Result<(), TraceError> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let mut room = MAX_UNPACKED_BYTES;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(damaged)?;
        let size = io::copy(&mut part.take(room + 1), &mut io::sink()).map_err(damaged)?;
        room = room.checked_sub(size).ok_or_else(|| {
            TraceError::new(
                "is a workbook that unpacks to more than the limit of 256 MiB; save the table \
                 alone, as CSV",
            )
        })?;
    }
    Ok(())
}

/// The sheet that is `wanted`, or else the only one with such a table.
fn choose_sheet(
    workbook: &mut Workbook,
    wanted: Option<&str>,
    heading: Heading,
) -> Result<String, TraceError> {
    let names = workbook.sheet_names();
    let mut tables = Vec::new();
    for name in &names {
        if wanted.is_none_or(|wanted| wanted.trim().eq_ignore_ascii_case(name.trim())) {
            let top = read_sheet(workbook, name, Part::Top)?;
            tables.push((heading.find(&top.rows).score, name));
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
    let chosen = tables.pop().map(|table| table.1.clone());
    chosen.ok_or_else(|| {
        let wanted = wanted.unwrap_or_default();
        TraceError::new(format!("has no sheet {wanted:?}; use one of {names:?}"))
    })
}

fn damaged(error: impl std::fmt::Display) -> TraceError {
    TraceError::new(format!(
        "cannot be read as an .xlsx workbook ({error}); save the table again, as .xlsx or CSV"
    ))
}

/// Cell by cell, since one stray cell far down would make the whole range huge.
fn read_sheet(workbook: &mut Workbook, name: &str, part: Part) -> Result<Sheet, TraceError> {
    let mut sheet = Sheet::default();
    let mut reader = match workbook.worksheet_cells_reader(name) {
        Err(calamine::XlsxError::NotAWorksheet(_)) => return Ok(sheet),
        reader => reader.map_err(damaged)?,
    };
    while let Some(found) = reader.next_cell_with_formula_metadata().map_err(damaged)? {
        let number = u64::from(found.pos.0) + 1;
        let column = found.pos.1 as usize;
        if found.formula.is_some() && found.value == DataRef::Empty {
            sheet.uncomputed.push(Uncomputed {
                row: number,
                column,
            });
        }
        let cell = cell(&found.value);
        if cell.text.is_empty() || (column >= MAX_COLUMNS && part == Part::Top) {
            continue;
        }
        if column >= MAX_COLUMNS {
            let cell = cell_name(number, column);
            return Err(TraceError::new(format!(
                "the cell {cell} of the sheet {name:?} is beyond the limit of {MAX_COLUMNS} \
                 columns; clear it"
            )));
        }

        if sheet.rows.last().is_none_or(|last| last.number != number) {
            match (part, sheet.rows.len()) {
                (Part::Top, HEADER_ROWS) => break,
                (_, count) if count > MAX_ROWS + HEADER_ROWS => return Err(too_large()),
                _ => sheet.rows.push(GridRow {
                    number,
                    cells: Vec::new(),
                }),
            }
        }
        let last = sheet.rows.len() - 1;
        sheet.room.put(&mut sheet.rows[last], column, cell)?;
    }
    Ok(sheet)
}

/// A workbook stores a merged `range` in its first cell only, and it holds for all.
fn spread(rows: &mut [GridRow], range: Dimensions, room: &mut Room) -> Result<(), TraceError> {
    let [top, bottom] = [range.start.0, range.end.0].map(|row| u64::from(row) + 1);
    let left = range.start.1 as usize;
    let first = rows.partition_point(|row| row.number < top);
    let Some(start) = rows.get(first).filter(|row| row.number == top) else {
        return Ok(());
    };
    let Some(cell) = start.cells.get(left).cloned() else {
        return Ok(());
    };

    // A note that runs across the table is no value of each column.
    let right = match start.filled().count() {
        1 => left,
        _ => (range.end.1 as usize).min(MAX_COLUMNS - 1),
    };
    let covered = rows[first..].iter_mut();
    for row in covered.take_while(|row| row.number <= bottom) {
        for column in left..=right {
            room.put(row, column, cell.clone())?;
        }
    }
    Ok(())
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
