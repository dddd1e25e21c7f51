//! The header of a table of packets: its separator, its columns and their units.

use super::measurement::PacketTable;
use crate::Decimal;
use crate::trace::grid::{self, Heading, TableStart, UnitKind};
use crate::trace::input::Input;
use crate::trace::table::split::{Delimiter, Fields};
use crate::trace::{Column, TraceError};

const FLOW: usize = 0;
pub(super) const SIZE: usize = 1;
pub(super) const ARRIVAL: usize = 2;
pub(super) const DEPARTURE: usize = 3;

/// For each column: the key that names it, and the words that its title may start with.
const TITLES: [(&str, &[&str]); 4] = [
    ("flow_column", &["flow", "stream"]),
    ("size_column", &["size", "length", "bytes", "bits"]),
    ("time_column", &["arrival"]),
    ("departure_column", &["departure"]),
];
/// The decimal mark is taken from so many first lines.
const TOP: usize = 2000;

pub(super) struct PacketHeader {
    line: (u64, String),
    pub(super) delimiter: Delimiter,
    pub(super) width: usize,
    /// Only that of the flows may be missing.
    pub(super) columns: [Option<usize>; 4],
    pub(super) units: [Decimal; 4],
    pub(super) decimal_mark: Option<char>,
    /// The columns that tell one run of packets.csv from another.
    pub(super) runs: Vec<(&'static str, usize)>,
    selection: Vec<(usize, Vec<String>)>,
}

fn words(title: &str) -> impl DoubleEndedIterator<Item = &str> {
    let words = title.split(|letter: char| !letter.is_alphanumeric());
    words.filter(|word| !word.is_empty())
}

fn place_of(column: &Column, titles: &[String]) -> Option<usize> {
    match column {
        Column::Number(number) => Some(number - 1).filter(|&place| place < titles.len()),
        Column::Name(name) => titles
            .iter()
            .position(|own| own.to_lowercase() == name.to_lowercase()),
    }
}

fn given_columns(table: &PacketTable) -> [&Option<Column>; 4] {
    let layout = &table.layout;
    let [flow, departure] = &table.columns;
    [flow, &layout.value_column, &layout.time_column, departure]
}

/// The places that each column may have among these `titles`.
fn candidates(table: &PacketTable, titles: &[String]) -> [Vec<usize>; 4] {
    let given = given_columns(table);
    std::array::from_fn(|column| match given[column] {
        Some(given) => Vec::from_iter(place_of(given, titles)),
        None => {
            let is_it = |word: &str| {
                TITLES[column]
                    .1
                    .iter()
                    .any(|own| own.eq_ignore_ascii_case(word))
            };
            let starts_so = |&place: &usize| words(&titles[place]).next().is_some_and(is_it);
            (0..titles.len()).filter(starts_so).collect()
        }
    })
}

fn cells(line: &str, delimiter: Delimiter) -> Vec<String> {
    let line = line.trim_start_matches(['#', '%']);
    let mut fields = Fields::default();
    fields.split(line, delimiter);
    fields.iter(line).map(str::to_owned).collect()
}

/// The header's place among the `top` lines, and the separator.
fn start(top: &[(u64, String)], table: &PacketTable) -> (usize, Delimiter) {
    let number = |column: &Option<Column>| match column {
        Some(Column::Number(number)) => Some(*number),
        _ => None,
    };
    let given = given_columns(table);
    let is_key = |title: &str| {
        let found = candidates(table, &[title.to_owned()]);
        (0..4).any(|column| number(given[column]).is_none() && !found[column].is_empty())
    };
    let has_no_titles = given[SIZE..].iter().all(|own| number(own).is_some());
    let width = given.into_iter().filter_map(number).max();
    let heading = Heading {
        is_key: &is_key,
        numbered_columns: width.filter(|_| has_no_titles),
    };

    let lines = top.iter().map(|(number, line)| (*number, line.as_str()));
    let start = TableStart::find(lines, heading);
    let delimiter = match start.separator {
        b' ' => Delimiter::Blanks,
        mark => Delimiter::Mark(mark),
    };
    let place = top.iter().position(|own| own.0 == start.line);
    (place.unwrap_or(0), delimiter)
}

impl PacketHeader {
    pub(super) fn find(input: &Input, table: &PacketTable) -> Result<Self, TraceError> {
        let mut top = Vec::new();
        let mut lines = input.lines()?;
        while let Some((number, line)) = lines.next()?.filter(|_| top.len() < TOP) {
            top.push((number, line.into_owned()));
        }
        let (place, delimiter) = start(&top, table);
        let titles = top
            .get(place)
            .map_or(Vec::new(), |own| cells(&own.1, delimiter));
        let mut line = top.get(place).cloned().unwrap_or((1, String::new()));
        let refuse = |reason| TraceError::at(line.0, reason);
        let columns = Self::columns(table, &titles).map_err(refuse)?;
        let selection = table.layout.selection.iter().map(|(column, values)| {
            let missing = || {
                refuse(format!(
                    "has no column {column} for `where`; name one of its own"
                ))
            };
            Ok((
                place_of(column, &titles).ok_or_else(missing)?,
                values.clone(),
            ))
        });
        let selection = selection.collect::<Result<_, TraceError>>()?;
        let units = Self::units(table, &titles, columns).map_err(refuse)?;
        // With every column given by its number, there may be no header.
        let arrival = columns[ARRIVAL].map_or("", |place| &titles[place]);
        if grid::number(grid::split_unit(arrival).0, Some('.')).is_ok() {
            line = (line.0 - 1, String::new());
        }
        let proof = |(_, line): &(u64, String)| {
            let cells = cells(line, delimiter);
            let mut numbers = columns[SIZE..]
                .iter()
                .filter_map(|&place| cells.get(place?));
            numbers.find_map(|cell| grid::proven_mark(grid::split_unit(cell).0))
        };
        let run = |title| Some((title, titles.iter().position(|own| own == title)?));
        Ok(Self {
            decimal_mark: table
                .layout
                .decimal_mark
                .or_else(|| top.iter().skip(place).find_map(proof)),
            runs: ["point", "replication"]
                .into_iter()
                .filter_map(run)
                .collect(),
            width: titles
                .len()
                .max(if line.1.is_empty() { usize::MAX } else { 0 }),
            line,
            delimiter,
            columns,
            units,
            selection,
        })
    }

    fn columns(table: &PacketTable, titles: &[String]) -> Result<[Option<usize>; 4], String> {
        let mut columns = [None; 4];
        for (column, places) in candidates(table, titles).iter().enumerate() {
            let (key, words) = TITLES[column];
            let what = words[0];
            let is_needed = column != FLOW || table.names.len() > 1 || table.columns[0].is_some();
            columns[column] = match places[..] {
                [] if !is_needed => None,
                [place] => Some(place),
                [] => {
                    return Err(format!(
                        "has no column for the {what}; give it the header flow,size_bits,arrival_s,departure_s, or name the column in `{key}`"
                    ));
                }
                _ => {
                    return Err(format!(
                        "has several columns for the {what}; name one in `{key}`"
                    ));
                }
            };
        }
        Ok(columns)
    }

    /// A unit in the config wins over one in a title.
    fn units(
        table: &PacketTable,
        titles: &[String],
        columns: [Option<usize>; 4],
    ) -> Result<[Decimal; 4], String> {
        let layout = &table.layout;
        let mut units = [
            Decimal::ONE,
            layout.value_unit,
            layout.time_unit,
            layout.time_unit,
        ];
        for column in [SIZE, ARRIVAL, DEPARTURE] {
            let kind = if column == SIZE {
                UnitKind::Data
            } else {
                UnitKind::Time
            };
            let title = columns[column].map_or("", |place| &titles[place]);
            let may_tell = layout.default_units[usize::from(column == SIZE)];
            match words(title)
                .next_back()
                .and_then(grid::unit)
                .filter(|_| may_tell)
            {
                Some((own, Some(size))) if own == kind => units[column] = size,
                Some(_) => {
                    let key = if column == SIZE {
                        "size_unit"
                    } else {
                        "time_unit"
                    };
                    return Err(format!(
                        "the unit of the column {title:?} is not clear; set `{key}`"
                    ));
                }
                None => {}
            }
        }
        Ok(units)
    }

    /// Whether the `line` with this `number` is below it, and not the same again.
    pub(super) fn is_above(&self, number: u64, line: &str) -> bool {
        number > self.line.0 && line != self.line.1
    }

    pub(super) fn selects<'a>(&self, cell: &dyn Fn(usize) -> &'a str) -> bool {
        let mut conditions = self.selection.iter();
        conditions.all(|(column, values)| values.iter().any(|value| value == cell(*column)))
    }
}
