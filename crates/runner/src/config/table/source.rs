//! Where a table's cells come from: a file, or lists in the config, as Python gives a DataFrame.

use std::sync::Arc;

use fluidgps_traffic::trace::grid::{Grid, GridCell, GridRow, Heading};

use super::header::KeyNames;
use crate::config::document::FilesBy;
use crate::config::document::{ConfigNode, Value};
use crate::config::field::Field;
use crate::config::traces::{self, Traces};
use crate::error::Result;
use crate::limits;

/// The table of an `entry`, and what messages call it.
pub(super) fn load(entry: &Field, keys: &KeyNames, traces: &Traces) -> Result<(String, Arc<Grid>)> {
    let table = entry.require("table")?;
    if table.is_table() {
        let name = format!("{}: {}", entry.source.path.display(), table.path);
        return Ok((name, Arc::new(of_columns(&table)?)));
    }
    let sheet = entry.optional("sheet", Field::text)?;
    let heading = Heading {
        is_key: &|title| keys.key_of(title).is_some(),
        numbered_columns: keys.numbered_columns(),
    };
    let grid = traces.load_grid(&table, sheet, &keys.identity(), heading)?;
    let path = traces::beside_config(&table)?;
    let name = match &grid.sheet {
        Some(sheet) => format!("{}, sheet {sheet:?}", path.display()),
        None => path.display().to_string(),
    };
    Ok((name, grid))
}

/// From a list for each column. Its rows count from 1.
fn of_columns(table: &Field) -> Result<Grid> {
    let mut grid = Grid::default();
    for (title, column) in table.entries()? {
        let cells = column.items(limits::ENTRIES)?;
        if grid.header.is_empty() {
            grid.rows
                .extend((1..=cells.len() as u64).map(|number| GridRow {
                    number,
                    cells: Vec::new(),
                }));
        }
        if cells.len() != grid.rows.len() {
            return Err(column.error(format!(
                "has {} cells, and the first column {}; give each column as many",
                cells.len(),
                grid.rows.len()
            )));
        }
        grid.header.push(title.trim().to_owned());
        for (row, own) in grid.rows.iter_mut().zip(cells) {
            row.cells.push(cell(own.node));
        }
    }
    Ok(grid)
}

fn cell(node: &ConfigNode) -> GridCell {
    let number = |text| GridCell {
        text,
        is_number: true,
    };
    match &node.value {
        Value::Text(text) => GridCell::of_text(text),
        Value::Integer(integer) => number(integer.to_string()),
        Value::Float(float) if float.is_nan() => GridCell::default(),
        Value::Float(float) => number(float.to_string()),
        Value::Flag(flag) => GridCell::of_text(&flag.to_string()),
        Value::List(items) if items.is_empty() => GridCell::default(),
        Value::List(_) | Value::Table(_) | Value::Pairs(_) => {
            let written = toml::Value::try_from(node.resolved(FilesBy::Name));
            GridCell::of_text(
                &written.map_or_else(|error| error.to_string(), |value| value.to_string()),
            )
        }
    }
}
