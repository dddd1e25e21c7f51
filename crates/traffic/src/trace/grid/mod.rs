//! Tables with named columns, as people save them: as text or as a workbook. What the columns mean
//! is for the caller to say. This serves the `fluidgps` crate, and is no promise to others.

mod cells;
mod quantity;
mod text;
mod workbook;

use std::io::BufRead;
use std::path::Path;

use super::TraceError;
use super::input::Input;
pub use super::table::is_total;
pub use super::table::unit::UnitKind;
pub use cells::{Grid, GridCell, GridRow, Heading, MAX_COLUMNS, MAX_ROWS, Uncomputed};
pub use quantity::{
    careful_unit, doubted_number, may_group_by_points, number, proven_mark, split_unit, unit,
};
pub(super) use text::TableStart;

impl Grid {
    /// Reads a text table, or one `sheet` of an .xlsx workbook. The header is the row near the top
    /// with the most cells that `is_key` accepts.
    pub fn read(
        path: &Path,
        sheet: Option<&str>,
        is_key: &dyn Fn(&str) -> bool,
    ) -> Result<Self, TraceError> {
        let heading = Heading {
            is_key,
            numbered_columns: None,
        };
        Self::read_by(path, sheet, heading)
    }

    /// The same for a table that may have no header.
    pub fn read_by(path: &Path, sheet: Option<&str>, heading: Heading) -> Result<Self, TraceError> {
        let input = Input::open(path)?;
        if input.bytes()?.fill_buf()?.starts_with(b"PK\x03\x04") {
            return workbook::read(&input, sheet, heading);
        }
        if sheet.is_some() {
            return Err(TraceError::new(
                "is no .xlsx workbook, and has no sheets; remove the key `sheet`",
            ));
        }
        text::read(&input, heading)
    }
}
