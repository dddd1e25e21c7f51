//! A sheet as columns that NumPy takes without a look at each cell.

use std::collections::HashMap;

use fluidgps_engine::SharedSort;
use pyo3::prelude::*;
use pyo3::types::PyByteArray;

use crate::records::rows::CellWriter;

/// Eight bytes for each row. A text is its place among `texts`.
#[derive(Default)]
struct ExportedColumn {
    cells: Vec<u8>,
    texts: HashMap<String, u64>,
    /// A swept column may mix numbers and text; these rows hold text.
    text_rows: Vec<u8>,
}

/// (cells, which rows are text, the texts)
pub(super) type Exported<'py> = (
    Bound<'py, PyByteArray>,
    Bound<'py, PyByteArray>,
    Vec<String>,
);

#[derive(Default)]
pub(super) struct Columns {
    columns: Vec<ExportedColumn>,
    next: usize,
}

impl Columns {
    fn cell(&mut self, is_text: bool) -> &mut ExportedColumn {
        if self.next == self.columns.len() {
            self.columns.push(ExportedColumn::default());
        }
        self.next += 1;
        let column = &mut self.columns[self.next - 1];
        column.text_rows.push(is_text.into());
        column
    }

    pub(super) fn export(self, py: Python<'_>) -> Vec<Exported<'_>> {
        let export = |column: ExportedColumn| {
            let mut texts: Vec<_> = column.texts.into_iter().collect();
            texts.shared_sort_by_key(|text| text.1);
            let texts = texts.into_iter().map(|text| text.0).collect();
            (
                PyByteArray::new(py, &column.cells),
                PyByteArray::new(py, &column.text_rows),
                texts,
            )
        };
        self.columns.into_iter().map(export).collect()
    }
}

impl CellWriter for Columns {
    fn integer(&mut self, value: u64) {
        self.cell(false).cells.extend(value.to_ne_bytes());
    }

    /// As in a CSV file, there is no −0.
    fn number(&mut self, value: f64) {
        self.cell(false).cells.extend((value + 0.0).to_ne_bytes());
    }

    fn text(&mut self, text: &str) {
        let column = self.cell(true);
        let count = column.texts.len() as u64;
        let place = column
            .texts
            .get(text)
            .copied()
            .unwrap_or_else(|| *column.texts.entry(text.to_owned()).or_insert(count));
        column.cells.extend(place.to_ne_bytes());
    }

    fn end_row(&mut self) {
        self.next = 0;
    }
}
