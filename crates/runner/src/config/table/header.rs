//! Which key each column of a table is, and in what unit.

use fluidgps_traffic::trace::grid::{self, Grid, GridCell, GridRow};

use super::kinds::{holds_quantities, share_unit};
use crate::config::document::ConfigPlace;
use crate::config::field::Field;
use crate::config::traces::Traces;
use crate::config::{flows, links};
use crate::error::{Remark, Result};
use crate::text::suggestion;

/// The keys that a flow has only in a table.
const PARTS: [&str; 7] = [
    "period",
    "size",
    "jitter",
    "random_offset",
    "start",
    "burst",
    "rate",
];
/// Titles that are common in stream lists, and can mean nothing else there.
const OTHER_TITLES: [(&str, &str); 6] = [
    ("deadline", "delay_target"),
    ("stream", "name"),
    ("flow", "name"),
    ("src", "from"),
    ("dst", "to"),
    ("destination", "to"),
];

/// In bytes. It keeps the search for a unit short in a long cell.
const LONGEST_UNIT: usize = 40;

pub(super) struct TableColumn {
    pub(super) index: usize,
    pub(super) key: &'static str,
    /// That of its header, or none.
    pub(super) unit: String,
}

impl TableColumn {
    /// Its cell, unless that is empty or says so.
    pub(super) fn cell_in<'a>(&self, row: &'a GridRow) -> Option<&'a GridCell> {
        let cell = row.cells.get(self.index)?;
        (!["", "-", "–", "—"].contains(&cell.text.as_str())).then_some(cell)
    }
}

/// The keys that a table may have, and the titles that its entry maps to them.
pub(super) struct KeyNames<'a> {
    entry: &'a Field<'a>,
    of_flows: bool,
    mapped: Vec<(&'static str, Field<'a>)>,
    /// The keys that are mapped to a column by its place, from 0.
    numbered: Vec<(&'static str, usize)>,
}

/// Letter case and what stands between words do not count.
fn plain(title: &str) -> String {
    let letters = title.chars().filter(|letter| letter.is_alphanumeric());
    letters.flat_map(char::to_lowercase).collect()
}

fn is_unit(text: &str) -> bool {
    grid::unit(text).is_some() || share_unit(text).is_some()
}

/// A title such as `Period (ms)`, `size_bytes` or `rate in Mbit/s`, as its name and its unit.
fn split_title(title: &str) -> (&str, &str) {
    if let Some((name, rest)) = title.split_once(['(', '[']) {
        return (name, rest.trim_end_matches([')', ']']).trim());
    }
    if let Some(name) = title.strip_suffix('%') {
        let name = name.trim_end();
        return (name.strip_suffix(" in").unwrap_or(name), "%");
    }
    let cuts = title.match_indices([' ', '_', '-', '/', ',']);
    let cuts = cuts.filter(|&(at, _)| title.len() - at <= LONGEST_UNIT);
    let mut halves = cuts.map(|(at, _)| (&title[..at], title[at + 1..].trim()));
    let (name, unit) = halves.find(|half| is_unit(half.1)).unwrap_or((title, ""));
    (
        name.strip_suffix(" in")
            .or(name.strip_suffix("_in"))
            .unwrap_or(name),
        unit,
    )
}

impl<'a> KeyNames<'a> {
    pub(super) fn new(entry: &'a Field<'a>, section: &str) -> Result<Self> {
        let mut this = Self {
            entry,
            of_flows: section == "flow",
            mapped: Vec::new(),
            numbered: Vec::new(),
        };
        if let Some(columns) = entry.get("columns") {
            columns.allow(&Vec::from_iter(this.all()))?;
            for key in this.all() {
                match columns.get(key) {
                    Some(title) if title.node.as_text().is_some() => this.mapped.push((key, title)),
                    Some(number) => {
                        let index = number.whole(1, grid::MAX_COLUMNS as u64)? as usize - 1;
                        if this.numbered.iter().any(|other| other.1 == index) {
                            return Err(number.error("another key has this column; choose one"));
                        }
                        this.numbered.push((key, index));
                    }
                    None => {}
                }
            }
        }
        Ok(this)
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &'static str> + use<> {
        let keys: [&[&str]; 2] = if self.of_flows {
            [&flows::FLOW_KEYS, &PARTS]
        } else {
            [&links::KEYS, &[]]
        };
        // A filter is a table of keys, which no cell can hold.
        keys.into_iter()
            .flatten()
            .copied()
            .filter(|&key| key != "match")
    }

    /// All that [`Self::key_of`] depends on.
    pub(super) fn identity(&self) -> String {
        let titles = self
            .mapped
            .iter()
            .map(|(key, title)| (key, title.node.as_text()));
        let titles = Vec::from_iter(titles);
        format!("{} {titles:?} {:?}", self.of_flows, self.numbered)
    }

    /// How many columns the table must have, if it needs no titles since all are given by number.
    pub(super) fn numbered_columns(&self) -> Option<usize> {
        let last = self.numbered.iter().map(|own| own.1 + 1).max();
        last.filter(|_| self.mapped.is_empty())
    }

    pub(super) fn key_of(&self, title: &str) -> Option<&'static str> {
        self.mapped_key(title)
            .or_else(|| self.own_key(title))
            .or_else(|| self.other_key(title))
    }

    fn mapped_key(&self, title: &str) -> Option<&'static str> {
        let names = [plain(title), plain(split_title(title).0)];
        let is_it = |mapped: &Field| {
            mapped
                .node
                .as_text()
                .is_some_and(|name| names.contains(&plain(name)))
        };
        let mut mapped = self.mapped.iter().filter(|_| !names[0].is_empty());
        mapped
            .find(|(_, title)| is_it(title))
            .map(|mapped| mapped.0)
    }

    fn own_key(&self, title: &str) -> Option<&'static str> {
        let name = plain(split_title(title).0);
        self.all().find(|key| plain(key) == name)
    }

    fn other_key(&self, title: &str) -> Option<&'static str> {
        let name = plain(split_title(title).0);
        let link_rate = (!self.of_flows).then_some(("rate", "capacity"));
        let mut others = OTHER_TITLES.into_iter().chain(link_rate);
        others
            .find(|other| other.0 == name && self.all().any(|key| key == other.1))
            .map(|other| other.1)
    }

    /// The columns of a `grid` that are keys. It tells of the others under the table's `name`.
    pub(super) fn columns(
        &self,
        grid: &Grid,
        name: &str,
        traces: &Traces,
        place: impl Fn(usize) -> ConfigPlace,
    ) -> Result<Vec<TableColumn>> {
        let header = &grid.header;
        let refuse =
            |index: usize, reason: String| self.entry.source.error(place(index + 1), "", reason);

        // 1. A key goes to the title that is mapped to it, or else to its own name, or else to a common one.
        let mut keys = vec![None; header.len()];
        for &(key, index) in &self.numbered {
            let Some(place) = keys.get_mut(index) else {
                let reason = format!("{name} has only {} columns; lower it", header.len());
                return Err(self.entry.require("columns")?.require(key)?.error(reason));
            };
            *place = Some(key);
        }
        let ways = [Self::mapped_key, Self::own_key, Self::other_key];
        for (way, key_of) in ways.into_iter().enumerate() {
            let taken = keys.clone();
            for (index, title) in header
                .iter()
                .enumerate()
                .filter(|&(index, _)| taken[index].is_none())
            {
                let Some(key) = key_of(self, title).filter(|&key| !taken.contains(&Some(key)))
                else {
                    continue;
                };
                if keys.contains(&Some(key)) {
                    return Err(refuse(
                        index,
                        format!(
                            "an earlier column is `{key}` too; remove one, or choose with `columns`"
                        ),
                    ));
                }
                if way == 2 {
                    traces.remark(Remark::Note(format!(
                        "{name}: the column {title:?} is taken as `{key}`"
                    )));
                }
                keys[index] = Some(key);
            }
        }
        if let Some((_, title)) = self
            .mapped
            .iter()
            .find(|mapped| !keys.contains(&Some(mapped.0)))
        {
            let hint = suggestion(title.text()?, header.iter().map(String::as_str));
            return Err(title.error(format!("{name} has no such column; {hint}")));
        }

        // 2. Beside a period or a destination, `source` is a node and no process.
        let has = |key| keys.contains(&Some(key));
        let is_node = (has("period") || has("to"))
            && !has("from")
            && self.mapped.iter().all(|mapped| mapped.0 != "source")
            && self.numbered.iter().all(|mapped| mapped.0 != "source");
        if let Some(key) = keys
            .iter_mut()
            .find(|key| is_node && **key == Some("source"))
        {
            *key = Some("from");
        }

        // 3. Nothing is left out in silence, and a misspelt key not at all.
        let mut columns = Vec::new();
        let mut left_out = Vec::new();
        for (index, (title, key)) in header.iter().zip(&keys).enumerate() {
            let (stem, unit) = split_title(title);
            let is_filled = |row: &GridRow| {
                row.cells
                    .get(index)
                    .is_some_and(|cell| !cell.text.is_empty())
            };
            let is_near = |key: &&str| {
                key.len() > 5
                    && !keys.contains(&Some(key))
                    && strsim::damerau_levenshtein(&plain(stem), &plain(key)) == 1
            };
            match (key, self.all().find(is_near)) {
                (Some(key), _) => columns.push(TableColumn {
                    index,
                    key,
                    unit: unit.to_owned(),
                }),
                (None, Some(near)) => {
                    return Err(refuse(
                        index,
                        format!(
                            "unknown key; did you mean `{near}`? Mend the title, or map it with `columns`"
                        ),
                    ));
                }
                (None, None) if grid.rows.iter().any(is_filled) => {
                    left_out.push(match title.as_str() {
                        "" => (index + 1).to_string(),
                        title => format!("{title:?}"),
                    });
                }
                (None, None) => {}
            }
        }
        if let Some(first) = left_out.first() {
            traces.remark(Remark::Warning(format!(
                "{name}: the columns [{}] are no keys, and are left out. To read one, write columns = {{ KEY = {first} }}",
                left_out.join(", ")
            )));
        }
        Ok(columns)
    }
}

/// The unit of each column, or none, if a `row` has units where the entries have numbers.
pub(super) fn units_in<'a>(columns: &[TableColumn], row: &'a GridRow) -> Option<Vec<&'a str>> {
    let unit = |column: &TableColumn| {
        let cell = column.cell_in(row).filter(|_| holds_quantities(column.key));
        let text = cell.map_or("", |cell| &cell.text);
        let text = text.trim_matches(['(', ')', '[', ']', '-']).trim();
        text.strip_prefix("in ").unwrap_or(text)
    };
    let units: Vec<&str> = columns.iter().map(unit).collect();

    // What stands under a plain number, such as `0..7` under a priority, is no unit.
    let is_plain = |column: &TableColumn| ["count", "weight", "priority"].contains(&column.key);
    let measured = columns.iter().zip(&units).filter(|own| !is_plain(own.0));
    let mut named = measured.map(|own| *own.1).filter(|unit| !unit.is_empty());
    let are_units = named.clone().next().is_some() && named.all(is_unit);
    are_units.then_some(units)
}
