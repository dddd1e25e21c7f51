//! The files that a config names, which are traces and tables. Each is read once, however many flows and points use it.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use fluidgps_engine::SharedSort;
use fluidgps_traffic::Decimal;
use fluidgps_traffic::trace::grid::{Grid, Heading};
use fluidgps_traffic::trace::{
    Capture, Column, Endpoint, Filter, Layout, Marking, Trace, TraceError,
};
use serde_json::Value as Json;
use sha2::{Digest, Sha256};

use super::document::{ConfigNode, ConfigPlace, ConfigSource, Interpretation, Value};
use super::field::Field;
use crate::error::{Remark, Result};
use crate::text::hex;
use crate::units::{Dimension, counted, parse_unit};

const COMMON: [&str; 7] = [
    "kind",
    "start",
    "file",
    "format",
    "repeat",
    "period",
    "random_offset",
];
/// The keys of an IP address, a port and a MAC address at each end.
const ENDPOINTS: [([&str; 3], Endpoint); 3] = [
    (["address", "port", "mac"], Endpoint::Either),
    (
        ["source_address", "source_port", "source_mac"],
        Endpoint::Source,
    ),
    (
        ["destination_address", "destination_port", "destination_mac"],
        Endpoint::Destination,
    ),
];
/// Each with its greatest value.
const MARKINGS: [(&str, Marking, u16); 4] = [
    ("vlan", Marking::Vlan, 4095),
    ("pcp", Marking::Pcp, 7),
    ("dscp", Marking::Dscp, 63),
    ("ethertype", Marking::EtherType, u16::MAX),
];
const FORMATS: [(&str, &[&str]); 5] = [
    (
        "packets",
        &[
            "time_column",
            "size_column",
            "time_unit",
            "size_unit",
            "decimal_mark",
            "time_origin",
            "time_is",
            "size_is",
            "interval",
            "where",
        ],
    ),
    (
        "rates",
        &[
            "time_column",
            "rate_column",
            "time_unit",
            "rate_unit",
            "decimal_mark",
            "time_origin",
            "time_is",
            "interval",
            "where",
        ],
    ),
    ("mahimahi", &[]),
    ("pcap", FILTERS),
    ("pcapng", FILTERS),
];
pub(super) const FILTERS: &[&str] = &[
    "address",
    "source_address",
    "destination_address",
    "port",
    "source_port",
    "destination_port",
    "protocol",
    "mac",
    "source_mac",
    "destination_mac",
    "vlan",
    "pcp",
    "dscp",
    "ethertype",
];

/// Every key that some format takes.
pub(super) fn keys() -> Vec<&'static str> {
    let mut keys: Vec<_> = FORMATS
        .iter()
        .flat_map(|format| format.1)
        .chain(&COMMON)
        .copied()
        .collect();
    keys.shared_sort();
    keys.dedup();
    keys
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Format {
    Packets(Layout),
    Rates(Layout),
    Mahimahi,
    Capture(Filter),
}

#[derive(Default)]
pub(super) struct Traces(Mutex<Cache>);

/// Files are known by their canonical paths.
#[derive(Default)]
struct Cache {
    traces: HashMap<(PathBuf, Format), Trace>,
    captures: HashMap<PathBuf, Capture>,
    grids: HashMap<(PathBuf, Option<String>, String), Arc<Grid>>,
    hashes: HashMap<PathBuf, String>,
    hashes_by_name: BTreeMap<String, String>,
    said: HashSet<Remark>,
    unsaid: Vec<Remark>,
}

impl Traces {
    fn cache(&self) -> MutexGuard<'_, Cache> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn remark(&self, remark: Remark) {
        self.cache().remark(remark);
    }

    pub(super) fn take_remarks(&self) -> Vec<Remark> {
        std::mem::take(&mut self.cache().unsaid)
    }

    pub(super) fn inputs(&self) -> Json {
        self.cache()
            .hashes_by_name
            .iter()
            .map(|(name, hash)| (name.as_str(), hash.as_str()))
            .collect()
    }

    /// Counts a file among the inputs, under this `name`.
    pub(super) fn add_input(&self, name: &str, path: &Path) -> io::Result<()> {
        let hash = hash_of(path)?;
        self.cache().hashes_by_name.insert(name.to_owned(), hash);
        Ok(())
    }

    /// The cells of the table that `file` names, on this `sheet` if it is a workbook. Its header is
    /// the row with the most cells that are keys, which depends on what the table is a list `of`.
    pub(super) fn load_grid(
        &self,
        file: &Field,
        sheet: Option<&str>,
        of: &str,
        heading: Heading,
    ) -> Result<Arc<Grid>> {
        let path = beside_config(file)?;
        let refuse =
            |reason: &dyn std::fmt::Display| file.error(format!("{}: {reason}", path.display()));
        let missing = |error| refuse(&format!("cannot be read: {error}. {CHECK_PATH}"));
        let key = (
            path.canonicalize().map_err(missing)?,
            sheet.map(str::to_owned),
            of.to_owned(),
        );
        let cache = &mut *self.cache();
        if !cache.grids.contains_key(&key) {
            let grid = Grid::read_by(&path, sheet, heading).map_err(|error| refuse(&error))?;
            cache
                .hashes_by_name
                .insert(file.text()?.to_owned(), hash_of(&path).map_err(missing)?);
            cache.grids.insert(key.clone(), Arc::new(grid));
        }
        Ok(Arc::clone(&cache.grids[&key]))
    }

    /// The trace that `file` names.
    pub(super) fn load(&self, file: &Field, format: &Format) -> Result<Trace> {
        let name = file.text()?;
        let path = beside_config(file)?;
        let refuse =
            |reason: &dyn std::fmt::Display| file.error(format!("{}: {reason}", path.display()));
        let missing = |error| refuse(&format!("cannot be read: {error}. {CHECK_PATH}"));
        let real = path.canonicalize().map_err(missing)?;
        let cache = &mut *self.cache();
        let key = (real.clone(), format.clone());
        if !cache.traces.contains_key(&key) {
            let trace = cache.read(&real, format).map_err(|error| refuse(&error))?;
            cache.describe(name, &trace, format);
            cache.traces.insert(key.clone(), trace);
        }
        if !cache.hashes.contains_key(&real) {
            cache
                .hashes
                .insert(real.clone(), hash_of(&real).map_err(missing)?);
        }
        // Work that was stored when the defaults stood against the file must not be mixed in.
        let reading = match &cache.traces[&key] {
            Trace {
                tool: Some(tool), ..
            } => format!(", read as {tool} writes it"),
            Trace { inferred: true, .. } => ", read as it shows".to_owned(),
            _ => String::new(),
        };
        file.node
            .meaning
            .get_or_init(|| Interpretation::File(format!("{}{reading}", cache.hashes[&real])));
        cache
            .hashes_by_name
            .insert(name.to_owned(), cache.hashes[&real].clone());
        Ok(cache.traces[&key].clone())
    }
}

impl Cache {
    fn remark(&mut self, remark: Remark) {
        if self.said.insert(remark.clone()) {
            self.unsaid.push(remark);
        }
    }

    fn read(&mut self, path: &Path, format: &Format) -> std::result::Result<Trace, TraceError> {
        match format {
            Format::Packets(layout) => Trace::packets(path, layout),
            Format::Rates(layout) => Trace::rates(path, layout),
            Format::Mahimahi => Trace::mahimahi(path),
            Format::Capture(filter) => {
                if !self.captures.contains_key(path) {
                    self.captures.insert(path.to_owned(), Capture::read(path)?);
                }
                self.captures[path].select(filter)
            }
        }
    }

    fn describe(&mut self, name: &str, trace: &Trace, format: &Format) {
        let rows = counted(
            trace.rows as u64,
            if matches!(format, Format::Capture(_)) {
                "packet"
            } else {
                "row"
            },
        );
        let duration = Dimension::Time.show_to(trace.duration, 7);
        let rate = Dimension::Rate.show(trace.mean_rate);
        self.remark(Remark::Note(format!(
            "{name}: read {rows} over {duration}, at a mean rate of {rate}"
        )));
        for note in &trace.notes {
            self.remark(Remark::Note(format!("{name}: {note}")));
        }
        for warning in &trace.warnings {
            self.remark(Remark::Warning(format!("{name}: {warning}")));
        }
    }
}

pub(super) const CHECK_PATH: &str = "Check its path, which in a config is relative to that";

/// The path that `file` names, which is relative to the config.
pub(super) fn beside_config(file: &Field) -> Result<PathBuf> {
    let folder = file.source.path.parent().unwrap_or(Path::new(""));
    Ok(folder.join(file.text()?))
}

fn hash_of(path: &Path) -> io::Result<String> {
    let mut reader = BufReader::with_capacity(1 << 16, File::open(path)?);
    let mut hasher = Sha256::new();
    while let chunk @ [_, ..] = reader.fill_buf()? {
        let length = chunk.len();
        hasher.update(chunk);
        reader.consume(length);
    }
    Ok(format!("sha256:{}", hex(&hasher.finalize())))
}

/// Reads a trace as a config would that had these keys, `file` among them.
pub(crate) fn read_trace_from_flags(keys: &[(&str, &str)]) -> Result<(Trace, Vec<Remark>)> {
    let node = |key: &str, text: &str| match key {
        "file" => ConfigNode::new(Value::Text(text.to_owned()), ConfigPlace::Nowhere),
        _ => ConfigNode::parse_value(text, ConfigPlace::Nowhere),
    };

    let entries = keys
        .iter()
        .map(|(key, text)| ((*key).to_owned(), node(key, text)));
    let node = ConfigNode::new(Value::Table(entries.collect()), ConfigPlace::Nowhere);
    let source = ConfigSource::new(Path::new("fit"), String::new());
    let table = Field {
        node: &node,
        path: String::new(),
        source: &source,
    };
    let traces = Traces::default();
    table.allow(
        &self::keys()
            .into_iter()
            .filter(|key| !COMMON.contains(key))
            .chain(["file", "format"])
            .collect::<Vec<_>>(),
    )?;
    Ok((
        traces.load(&table.require("file")?, &format(&table)?)?,
        traces.take_remarks(),
    ))
}

pub(super) fn format(table: &Field) -> Result<Format> {
    let missing =
        || table.error("the key `format` is missing; add one of: packets, rates, mahimahi, pcap");
    let (name, keys) = table.get("format").ok_or_else(missing)?.keyword(&FORMATS)?;
    if let Some((_, field)) = table
        .entries()?
        .find(|(key, _)| !COMMON.contains(key) && !keys.contains(key))
    {
        let own = if keys.is_empty() {
            "remove it".to_owned()
        } else {
            format!("that takes {}", keys.join(", "))
        };
        return Err(field.error(format!("is not a key of the format `{name}`; {own}")));
    }
    Ok(match name {
        "packets" => Format::Packets(layout(table, "size", Dimension::Data, Decimal::new(8, 0))?),
        "rates" => Format::Rates(layout(table, "rate", Dimension::Rate, Decimal::ONE)?),
        "mahimahi" => Format::Mahimahi,
        _ => Format::Capture(filter(table)?),
    })
}

pub(super) fn layout(
    table: &Field,
    value: &str,
    dimension: Dimension,
    default_unit: Decimal,
) -> Result<Layout> {
    let unit = |key: &str, dimension| {
        table.optional(key, |field| {
            parse_unit(field.text()?.trim(), dimension).map_err(|reason| field.error(reason))
        })
    };
    let units = [
        unit("time_unit", Dimension::Time)?,
        unit(&format!("{value}_unit"), dimension)?,
    ];
    let mut layout = Layout::new(
        units[0].unwrap_or(Decimal::ONE),
        units[1].unwrap_or(default_unit),
    );
    layout.default_units = units.map(|unit| unit.is_none());
    let either = |key, yes, no| {
        table.optional(key, |field| {
            Ok(field.keyword(&[(yes, true), (no, false)])?.1)
        })
    };
    layout.from_first_row = either("time_origin", "first", "zero")?;
    layout.gaps = either("time_is", "gap", "time")?;
    layout.totals = either("size_is", "total", "size")?;
    layout.selection = table.optional("where", selection)?.unwrap_or_default();
    if let Some(interval) = table.optional("interval", |field| field.positive(Dimension::Time))? {
        if let Some(field) = ["time_column", "time_unit", "time_is", "time_origin"]
            .iter()
            .find_map(|key| table.get(key))
        {
            return Err(field.error(
                "is for a time column, and with `interval` there is none; remove one of the two",
            ));
        }
        layout.interval = Decimal::parse(&format!("{interval:e}"));
    }
    layout.time_column = column(table, "time_column")?;
    layout.value_column = column(table, &format!("{value}_column"))?;
    layout.decimal_mark = table.optional("decimal_mark", |field| {
        Ok(field.keyword(&[(".", '.'), (",", ',')])?.1)
    })?;
    Ok(layout)
}

pub(super) fn column(table: &Field, key: &str) -> Result<Option<Column>> {
    table.optional(key, |field| match field.node.as_text() {
        Some(name) => Ok(Column::Name(name.to_owned())),
        None => Ok(Column::Number(field.whole(1, 1 << 20)? as usize)),
    })
}

/// `where`: columns by number or name, each with a value or a list of them.
fn selection(table: &Field) -> Result<Vec<(Column, Vec<String>)>> {
    let value = |field: &Field| match &field.node.value {
        Value::Text(text) => Ok(text.trim().to_owned()),
        Value::Integer(number) => Ok(number.to_string()),
        Value::Float(number) => Ok(number.to_string()),
        Value::Flag(flag) => Ok(flag.to_string()),
        _ => Err(field.error("must be text or a number, as in where = { event = \"sent\" }")),
    };
    let condition = |(key, field): (&str, Field)| {
        let column = match key.parse() {
            Ok(0) => return Err(field.error("columns count from 1")),
            Ok(number) => Column::Number(number),
            Err(_) => Column::Name(key.to_owned()),
        };
        Ok((column, field.list(usize::MAX, value)?))
    };
    table.entries()?.map(condition).collect()
}

pub(super) fn filter(table: &Field) -> Result<Filter> {
    let mut filter = Filter::default();
    for (key, marking, most) in MARKINGS {
        let number = |field: &Field| {
            let digits = field.node.as_text().and_then(|own| own.strip_prefix("0x"));
            let quoted = digits.and_then(|digits| u16::from_str_radix(digits, 16).ok());
            let quoted = quoted.filter(|&number| number <= most);
            quoted.map_or_else(|| Ok(field.whole(0, most.into())? as u16), Ok)
        };
        if let Some(field) = table.get(key) {
            filter.require_marking(marking, &field.list(usize::MAX, number)?);
        }
    }
    for ([address, port, mac], endpoint) in ENDPOINTS {
        if let Some(field) = table.get(mac) {
            field.accept(filter.require_mac(endpoint, &field.list(usize::MAX, Field::text)?))?;
        }
        if let Some(field) = table.get(address) {
            field
                .accept(filter.require_address(endpoint, &field.list(usize::MAX, Field::text)?))?;
        }
        if let Some(field) = table.get(port) {
            filter.require_port(
                endpoint,
                &field.list(usize::MAX, |port| Ok(port.whole(0, 65_535)? as u16))?,
            );
        }
    }
    for field in table
        .optional("protocol", |list| list.items(256))?
        .unwrap_or_default()
    {
        let protocol = field.node.as_text().map_or_else(
            || field.whole(0, 255).map(|n| n.to_string()),
            |text| Ok(text.to_owned()),
        )?;
        field.accept(filter.allow_protocol(&protocol))?;
    }
    Ok(filter)
}
