//! `[measured]`, and each flow's `match`.

use std::path::PathBuf;

use fluidgps_traffic::Decimal;
use fluidgps_traffic::trace::Filter;
use fluidgps_traffic::trace::measured::{CapturePair, PacketTable};

use super::field::Field;
use super::traces::{self, CHECK_PATH, FILTERS};
use crate::error::Result;
use crate::scenario::{MeasuredSettings, MeasuredSource, Scenario};
use crate::units::Dimension::{Data, Time};

const KEYS: [&str; 6] = [
    "arrivals",
    "departures",
    "packets",
    "stamp",
    "tolerance",
    "offset",
];
/// They stand beside `packets`, or within it.
const TABLE_KEYS: [&str; 10] = [
    "format",
    "flow_column",
    "size_column",
    "time_column",
    "departure_column",
    "size_unit",
    "time_unit",
    "time_origin",
    "decimal_mark",
    "where",
];

/// For the commands that measure nothing. They look only at the keys.
pub(super) fn validate(root: &Field, flows: &[Field]) -> Result<()> {
    root.optional("measured", |table| {
        table.allow(&[&KEYS[..], &TABLE_KEYS].concat())
    })?;
    flows.iter().try_for_each(|flow| filter(flow).map(drop))
}

/// Of a `scenario` whose flows are written in these tables.
pub(super) fn read(root: &Field, scenario: &Scenario, flows: &[Field]) -> Result<MeasuredSettings> {
    validate(root, flows)?;
    let table = root.get("measured").ok_or_else(|| {
        root.error("has nothing to check; add a table [measured] with arrivals = \"in.pcap\" and departures = \"out.pcap\"")
    })?;
    let tolerance = table.amount_or_zero("tolerance", Time)?;
    let offset = table
        .optional("offset", |field| field.signed(Time))?
        .unwrap_or(0.0);
    let stamp = |field: &Field| Ok(field.keyword(&[("start", true), ("end", false)])?.1);
    let stamps_start = table.optional("stamp", stamp)?.unwrap_or(false);
    let (source, files) = if let Some(packets) = table.get("packets") {
        let keys = table_keys(&table, &packets)?;
        let file = named_file(&keys.get("file").unwrap_or(packets))?;
        let names = scenario
            .members()
            .map(|own| scenario.flows[own.flow].member_name(own.member));
        let source = PacketTable {
            file: file.1.clone(),
            layout: traces::layout(&keys, "size", Data, Decimal::new(8, 0))?,
            columns: [
                traces::column(&keys, "flow_column")?,
                traces::column(&keys, "departure_column")?,
            ],
            names: names.collect(),
            tolerance,
            offset,
        };
        (MeasuredSource::Table(Box::new(source)), vec![file])
    } else {
        if let Some(field) = TABLE_KEYS.iter().find_map(|key| table.get(key)) {
            return Err(
                field.error("is for a table of `packets`, and these are captures; remove it")
            );
        }
        let files = [
            named_file(&table.require("arrivals")?)?,
            named_file(&table.require("departures")?)?,
        ];
        if files[0].1 == files[1].1 {
            return Err(table.require("departures")?.error(
                "is the file of the arrivals; name the capture that was taken after the port",
            ));
        }
        let source = CapturePair {
            files: files.clone().map(|file| file.1),
            flows: filters(scenario, flows)?,
            tolerance,
            offset,
        };
        (MeasuredSource::Captures(source), files.into())
    };
    Ok(MeasuredSettings {
        source,
        files,
        stamps_start,
        tolerance,
        has_horizon: root.get("horizon").is_some(),
        fitted: Default::default(),
    })
}

/// The table that has the keys of the `packets`.
fn table_keys<'a>(measured: &Field<'a>, packets: &Field<'a>) -> Result<Field<'a>> {
    if let Some(field) = measured.get("arrivals").or(measured.get("departures")) {
        return Err(field.error(
            "is for two captures, and `packets` stands in their place; remove one of the two",
        ));
    }
    let keys = if packets.is_table() {
        if let Some(field) = TABLE_KEYS.iter().find_map(|key| measured.get(key)) {
            return Err(field.error("belongs beside `file`; move it into `packets`"));
        }
        packets.allow(&[&["file"], &TABLE_KEYS[..]].concat())?;
        packets.require("file")?;
        packets
    } else {
        measured
    };
    keys.optional("format", |field| field.keyword(&[("packets", ())]))?;
    Ok(keys.clone())
}

fn named_file(field: &Field) -> Result<(String, PathBuf)> {
    let path = traces::beside_config(field)?;
    match path.metadata() {
        Ok(_) => Ok((field.text()?.to_owned(), path)),
        Err(error) => Err(field.error(format!(
            "{}: cannot be read: {error}. {CHECK_PATH}",
            path.display()
        ))),
    }
}

fn filter(flow: &Field) -> Result<Option<Filter>> {
    flow.optional("match", |table| {
        table.allow(FILTERS)?;
        traces::filter(table)
    })
}

/// As [`CapturePair::flows`]. A flow that takes all comes last.
fn filters(scenario: &Scenario, fields: &[Field]) -> Result<Vec<(usize, Filter, f64)>> {
    let mut filters = Vec::new();
    let mut known = std::collections::HashMap::new();
    let flows = scenario
        .flows
        .iter()
        .zip(fields)
        .filter(|own| own.0.count > 0);
    for (number, (flow, field)) in flows.enumerate() {
        if flow.count > 1 || flow.copy.is_some() {
            let what = if flow.count > 1 {
                "members"
            } else {
                "destinations"
            };
            return Err(field.error(format!(
                "has several {what}, which two captures cannot tell apart; declare a flow for each, or measure into a table of `packets`"
            )));
        }
        let filter = match filter(field)? {
            Some(filter) => filter,
            None if scenario.member_count() == 1 => Filter::default(),
            None => {
                return Err(field.error("does not say which packets are its own; add a filter such as match = { destination_port = 5000 }, or match = {} for all that no other flow takes"));
            }
        };
        if let Some(other) = known.insert(filter.clone(), &flow.name) {
            return Err(field.require("match")?.error(format!(
                "is that of {other:?} too, which takes all its packets; change one"
            )));
        }
        filters.push((number, filter, field.amount_or_zero("overhead", Data)?));
    }
    if let Some(rest) = filters.iter().position(|own| own.1 == Filter::default()) {
        filters[rest..].rotate_left(1);
    }
    Ok(filters)
}
