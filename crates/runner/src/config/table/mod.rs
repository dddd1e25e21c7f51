//! `flow.table` and `link.table`: an entry for each row of a table.

mod cell;
mod header;
mod source;

use fluidgps_traffic::trace::grid::{Grid, GridCell, GridRow};

use super::document::{ConfigNode, ConfigPlace, Value};
use super::field::Field;
use super::traces::Traces;
use crate::error::{Remark, Result};
use crate::limits;
use crate::units::counted;
use cell::CellReader;
use header::{KeyNames, TableColumn};

/// The keys that tell how to read a table. An entry's others are defaults for its rows.
pub(super) const KEYS: [&str; 7] = [
    "table",
    "sheet",
    "columns",
    "decimal_mark",
    "time_unit",
    "size_unit",
    "rate_unit",
];

pub(super) fn is_used(root: &ConfigNode, section: &str) -> bool {
    ["flow", "link"].contains(&section)
        && root
            .entries_of(section)
            .iter()
            .any(|entry| entry.get("table").is_some())
}

/// The entries of a `section`, with each table's rows in its place.
pub(super) fn spell_out(root: &Field, section: &str, traces: &Traces) -> Result<Vec<ConfigNode>> {
    let mut entries = Vec::new();
    for mut entry in root.require(section)?.items(limits::FLOWS)? {
        entry.path = section.to_owned();
        match entry.get("table") {
            Some(_) => entries.extend(rows(&entry, section, traces)?),
            None => entries.push(entry.node.clone()),
        }
    }
    Ok(entries)
}

fn rows(entry: &Field, section: &str, traces: &Traces) -> Result<Vec<ConfigNode>> {
    let keys = KeyNames::new(entry, section)?;
    entry.allow(&Vec::from_iter(keys.all().chain(KEYS)))?;
    let (name, grid) = source::load(entry, &keys, traces)?;
    let table = entry.source.add_table(&name, &grid.header);
    let place = |row: u64, column: usize| ConfigPlace::Cell {
        table,
        row: row as u32,
        column: column as u16,
    };

    let mut rows = &grid.rows[..];
    let mut columns = keys.columns(&grid, &name, traces, |column| {
        place(grid.header_row, column)
    })?;
    if rows
        .first()
        .is_some_and(|row| header::take_units(&mut columns, row))
    {
        rows = &rows[1..];
    }
    if rows.is_empty() {
        let reason = format!("there is no row below the header; list a {section} there");
        return Err(entry.source.error(place(grid.header_row, 0), "", reason));
    }

    let mut defaults = entry.node.clone();
    for key in KEYS {
        defaults.remove(key);
    }
    let mut reader = CellReader::new(entry, &columns, rows, grid.has_semicolons)?;
    let mut entries = Vec::new();
    for row in rows {
        let mut own = ConfigNode {
            place: place(row.number, 0),
            ..defaults.clone()
        };
        for (column, cell) in filled(&columns, row) {
            let place = place(row.number, column.index + 1);
            let value = reader
                .read(column, cell, place)
                .map_err(|reason| entry.source.error(place, "", reason))?;
            own.insert(column.key, value);
        }
        gather(&mut own);
        entries.push(own);
    }
    describe(
        &name,
        &grid,
        &counted(entries.len() as u64, section),
        &reader,
        traces,
    );
    Ok(entries)
}

fn filled<'a>(
    columns: &'a [TableColumn],
    row: &'a GridRow,
) -> impl Iterator<Item = (&'a TableColumn, &'a GridCell)> {
    let cells = columns
        .iter()
        .filter_map(|column| Some((column, row.cells.get(column.index)?)));
    cells.filter(|(_, cell)| !["", "-", "–", "—"].contains(&cell.text.as_str()))
}

/// Moves the keys that only tables have into the source and the envelope that they make.
fn gather(flow: &mut ConfigNode) {
    let is_periodic = flow.get("period").is_some();
    let groups: [(&str, &[&str]); 2] = [
        (
            "source",
            &["period", "size", "jitter", "random_offset", "start"],
        ),
        ("envelope", &["burst", "rate"]),
    ];
    for (group, keys) in groups {
        let parts: Vec<_> = keys
            .iter()
            .filter_map(|key| Some((*key, flow.remove(key)?)))
            .collect();
        if parts.is_empty() {
            continue;
        }
        // A default of the same kind keeps its other keys.
        let fits = |known: &ConfigNode| {
            let kind = known.get("kind").and_then(ConfigNode::as_text);
            let is_other = group == "source"
                && is_periodic
                && kind.is_some_and(|kind| !kind.eq_ignore_ascii_case("periodic"));
            matches!(known.value, Value::Table(_)) && !is_other
        };
        let mut table = flow
            .remove(group)
            .filter(fits)
            .unwrap_or(ConfigNode::new(Value::Table(Vec::new()), flow.place));
        table.place = flow.place;
        if group == "source" && table.get("kind").is_none() {
            table.insert_text("kind", "periodic");
        }
        for (key, part) in parts {
            table.insert(key, part);
        }
        flow.insert(group, table);
    }
}

fn describe(name: &str, grid: &Grid, count: &str, reader: &CellReader, traces: &Traces) {
    traces.remark(Remark::Note(format!("{name}: read {count}")));
    if !reader.assumed.is_empty() {
        let assumed = Vec::from_iter(reader.assumed.iter().map(String::as_str)).join(", ");
        traces.remark(Remark::Note(format!(
            "{name}: numbers without a unit are taken as {assumed}. For others, name the unit in \
             the header, or set time_unit, size_unit or rate_unit"
        )));
    }
    for warning in &grid.warnings {
        traces.remark(Remark::Warning(format!("{name}: {warning}")));
    }
}
