//! Saihu's dialect of WOPANet XML, turned into the tree that its JSON would be.

use std::collections::HashMap;

use crate::config::document::{ConfigNode, ConfigPlace, ConfigSource, Value};
use crate::config::field::Field;
use crate::config::import::notes::Notes;
use crate::config::import::xml::Element;
use crate::error::Result;
use crate::text::suggestion;

const RATE: &str = "service-rate";
const LATENCY: &str = "service-latency";
const CAPACITY: &str = "transmission-capacity";
const PACKET: &str = "maximum-packet-size";
const KNOWN: [(&str, &[&str]); 7] = [
    ("network", &["name", "technology", CAPACITY, PACKET]),
    ("station", &["name", RATE, LATENCY, CAPACITY]),
    ("switch", &["name", RATE, LATENCY, CAPACITY]),
    (
        "link",
        &[
            "name", "from", "fromPort", "to", "toPort", RATE, LATENCY, CAPACITY,
        ],
    ),
    (
        "flow",
        &[
            "name",
            "source",
            "arrival-curve",
            "lb-burst",
            "lb-rate",
            PACKET,
        ],
    ),
    ("target", &["name"]),
    ("path", &["node"]),
];

type Devices<'a> = HashMap<&'a str, Field<'a>>;
/// For each pair of nodes that a link joins: the server that sends there, if there is one.
type Crossings<'a> = HashMap<[&'a str; 2], Vec<Option<String>>>;

pub(in crate::config::import) fn is_dialect(root: &Element) -> bool {
    root.children
        .iter()
        .any(|element| element.has(RATE) || element.has("arrival-curve") || element.has("lb-burst"))
}

fn table<const N: usize>(
    place: ConfigPlace,
    entries: [(&str, Option<ConfigNode>); N],
) -> ConfigNode {
    let entries = entries
        .into_iter()
        .filter_map(|(key, node)| Some((key.to_owned(), node?)));
    ConfigNode::new(Value::Table(entries.collect()), place)
}

fn text(place: ConfigPlace, text: &str) -> ConfigNode {
    ConfigNode::new(Value::Text(text.to_owned()), place)
}

fn list(place: ConfigPlace, items: Vec<ConfigNode>) -> Option<ConfigNode> {
    Some(ConfigNode::new(Value::List(items), place))
}

/// Saihu's own tools disagree on what a bare time or size means.
fn with_unit(field: &Field) -> Result<ConfigNode> {
    if field
        .text()?
        .parse::<f64>()
        .is_ok_and(|number| number != 0.0)
    {
        return Err(field.error("has no unit, and Saihu's tools read that in different ways; add one, as in \"10us\" or \"50B\""));
    }
    Ok(field.node.clone())
}

pub(super) fn as_json(
    root: &Element,
    source: &ConfigSource,
    notes: &mut Notes,
) -> Result<ConfigNode> {
    let network = root.network(source)?;
    let technology = network
        .optional("technology", Field::text)?
        .unwrap_or("FIFO");
    let has = |flag: &str| {
        technology
            .split('+')
            .any(|given| given.trim().eq_ignore_ascii_case(flag))
    };
    if !has("FIFO") {
        return Err(network.require("technology")?.error(
            "without FIFO it asks for bounds under any scheduler, and a config names its own; add FIFO if the ports are that",
        ));
    }
    let packet = |owner: &Field| {
        if has("PK") {
            owner.optional(PACKET, with_unit)
        } else {
            Ok(None)
        }
    };
    if !has("PK") {
        notes.say(
            "the technology has no PK, so the flows are fluids, and packet sizes are left out",
        );
    }

    let mut devices = Devices::new();
    for node in root.nodes().map(|node| node.field(source)) {
        if devices
            .insert(node.require("name")?.text()?, node.clone())
            .is_some()
        {
            return Err(node.error("duplicate name; give each station and switch its own"));
        }
    }
    let (servers, crossings) = servers(root, &devices, source)?;
    let mut flows = Vec::new();
    for element in root.all("flow") {
        let mut flow = flow(element, &devices, &crossings, source)?;
        if let Some(size) = packet(&element.field(source))? {
            flow.insert("max_packet_length", size);
        }
        flows.push(flow);
    }
    root.note_unknown(&KNOWN, notes);

    let place = network.node.place;
    let shared = [
        (
            "packetizer",
            Some(ConfigNode::new(Value::Flag(has("PK")), place)),
        ),
        ("capacity", network.node.get(CAPACITY).cloned()),
        ("max_packet_length", packet(&network)?),
    ];
    let sections = [
        ("network", Some(table(place, shared))),
        ("servers", list(place, servers)),
        ("flows", list(place, flows)),
    ];
    Ok(table(place, sections))
}

fn node<'a>(field: &Field<'a>, devices: &Devices) -> Result<&'a str> {
    let name = field.text()?;
    if devices.contains_key(name) {
        return Ok(name);
    }
    let known = std::collections::BTreeSet::from_iter(devices.keys().copied());
    Err(field.error(format!(
        "unknown node: no station or switch is named {name:?}; {}",
        suggestion(name, known)
    )))
}

/// One for each output port that has a service rate.
fn servers<'a>(
    root: &'a Element,
    devices: &Devices<'a>,
    source: &'a ConfigSource,
) -> Result<(Vec<ConfigNode>, Crossings<'a>)> {
    let mut servers = Vec::new();
    let mut written = HashMap::new();
    let mut crossings = Crossings::new();
    for link in root.all("link").map(|link| link.field(source)) {
        let from = node(&link.require("from")?, devices)?;
        let to = node(&link.require("to")?, devices)?;
        let name = format!(
            "{from}-{}",
            link.optional("fromPort", Field::text)?.unwrap_or("o0")
        );
        let [rate, latency, capacity] =
            [RATE, LATENCY, CAPACITY].map(|key| link.get(key).or(devices[from].get(key)));
        crossings
            .entry([from, to])
            .or_default()
            .push(rate.as_ref().map(|_| name.clone()));
        let Some(rate) = rate else {
            continue;
        };
        let place = link.node.place;
        let latency = latency.map_or(Ok(text(place, "0")), |latency| with_unit(&latency))?;
        let curve = table(
            place,
            [
                ("latencies", Some(latency)),
                ("rates", Some(rate.node.clone())),
            ],
        );
        let capacity = capacity.map(|capacity| capacity.node.clone());
        let server = table(
            place,
            [
                ("name", Some(text(place, &name))),
                ("service_curve", Some(curve)),
                ("capacity", capacity),
            ],
        );
        match written.insert(name.clone(), server.resolved(false)) {
            None => servers.push(server),
            Some(earlier) if earlier == server.resolved(false) => {}
            Some(_) => return Err(link.error(format!("an earlier link gives the port {name:?} another service; give this one its own fromPort"))),
        }
    }
    if servers.is_empty() {
        return Err(root.field(source).error(format!(
            "no node or link has a {RATE}, so nothing queues; add one"
        )));
    }
    Ok((servers, crossings))
}

fn flow<'a>(
    element: &'a Element,
    devices: &Devices,
    crossings: &Crossings<'a>,
    source: &'a ConfigSource,
) -> Result<ConfigNode> {
    let flow = element.field(source);
    flow.optional("arrival-curve", |curve| {
        curve.keyword(&[("leaky_bucket", ())])
    })?;
    let mut paths = Vec::new();
    for (number, target) in element.all("target").enumerate() {
        let mut from = node(&flow.require("source")?, devices)?;
        let mut path = Vec::new();
        for step in target.all("path") {
            let step = Field {
                path: flow.path.clone(),
                ..step.field(source)
            };
            let to = node(&step.require("node")?, devices)?;
            let Some(servers) = crossings.get(&[from, to]) else {
                return Err(step.error(format!(
                    "no link leads from {from:?} to {to:?}; add that link, or mend the path"
                )));
            };
            if servers.iter().any(|server| *server != servers[0]) {
                return Err(step.error(format!("several ports lead from {from:?} to {to:?}, and a path cannot choose; keep one link")));
            }
            path.extend(
                servers[0]
                    .iter()
                    .map(|server| text(step.node.place, server)),
            );
            from = to;
        }
        let field = target.field(source);
        if target.all("path").next().is_none() {
            return Err(field.error("has no <path>; list the nodes after the source"));
        }
        let place = field.node.place;
        let name = field
            .node
            .get("name")
            .cloned()
            .unwrap_or(text(place, &format!("p{number}")));
        paths.push(table(
            place,
            [("name", Some(name)), ("path", list(place, path))],
        ));
    }
    let Some(first) = paths.first_mut().and_then(|first| first.remove("path")) else {
        return Err(flow.error("has no <target>; add one"));
    };
    let place = flow.node.place;
    let bucket = [
        ("bursts", Some(with_unit(&flow.require("lb-burst")?)?)),
        ("rates", Some(flow.require("lb-rate")?.node.clone())),
    ];
    let keys = [
        ("name", Some(flow.require("name")?.node.clone())),
        ("path", Some(first)),
        ("arrival_curve", Some(table(place, bucket))),
        ("multicast", list(place, paths.split_off(1))),
    ];
    Ok(table(place, keys))
}
