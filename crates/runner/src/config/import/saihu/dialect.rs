//! Saihu's dialect of WOPANet XML, turned into the tree that its JSON would be.

use super::ports::{LATENCY, Ports, RATE};
use super::tree::{DEADLINE, PRIORITY, float, list, table, text, with_unit};
use crate::config::document::{ConfigNode, ConfigSource, Value};
use crate::config::field::Field;
use crate::config::import::attributes::{self, CAPACITY, FrameDefaults, Inherited};
use crate::config::import::notes::Notes;
use crate::config::import::xml::Element;
use crate::error::Result;

const PACKET: &str = "maximum-packet-size";
const BUCKET: [&str; 4] = ["arrival-curve", "lb-burst", "lb-rate", PACKET];
/// Those of xTFA: 16 B, and 64 B.
const FRAME: FrameDefaults = FrameDefaults {
    overhead: 128.0,
    least: 512.0,
};

pub(in crate::config::import) fn is_dialect(root: &Element) -> bool {
    let signs = [RATE, LATENCY, "lb-burst"];
    let mut elements = root.children.iter();
    elements.any(|element| signs.iter().any(|sign| element.has(sign)))
}

fn known(tag: &str) -> Option<Vec<&'static str>> {
    use attributes::{OF_FLOWS, OF_LINKS, OF_NODES};
    let service = [RATE, LATENCY];
    let parts: &[&[&str]] = match tag {
        "network" => &[
            &OF_NODES,
            &service,
            &OF_FLOWS,
            &[PACKET, "shortest-path-policy", "x-type"],
        ],
        "station" | "switch" => &[&OF_NODES, &service],
        "link" => &[&OF_LINKS, &service],
        "flow" => &[&OF_FLOWS, &BUCKET, &["source"]],
        "target" => &[&["mode"]],
        "path" => &[&["node"]],
        _ => return None,
    };
    Some(parts.concat())
}

pub(super) fn as_json(
    root: &Element,
    source: &ConfigSource,
    notes: &mut Notes,
) -> Result<ConfigNode> {
    root.ensure_known(source, &known)?;
    let network = root.network(source)?;
    let flags = network.optional("technology", attributes::flags)?;
    let flags = flags.unwrap_or(vec!["FIFO".to_owned()]);
    let has = |flag: &str| {
        let mut flags = flags.iter();
        flags.any(|own| [flag, "AFDX", "ETHERNET"].contains(&own.as_str()))
    };
    if !has("FIFO") {
        return Err(network.require("technology")?.error(
            "without FIFO it asks for bounds under any scheduler, and a config names its own; add FIFO if the ports are that",
        ));
    }
    if !has("PK") {
        notes.say(
            "the technology has no PK, so the flows are fluids, and packet sizes are left out",
        );
    }

    let mut reader = FlowReader {
        source,
        network: network.clone(),
        ports: Ports::new(root, source, notes)?,
        is_packetized: has("PK"),
        notes,
    };
    let flows = root.all("flow").map(|element| reader.flow(element));
    let flows = flows.collect::<Result<_>>()?;
    if reader.ports.servers.is_empty() {
        return Err(root.field(source).error(format!(
            "no node or link has a {RATE}, so nothing queues; add one"
        )));
    }

    let place = network.node.place;
    let packetizer = ConfigNode::new(Value::Flag(has("PK")), place);
    let shared = [
        ("packetizer", Some(packetizer)),
        ("capacity", network.node.get(CAPACITY).cloned()),
    ];
    let sections = [
        ("network", Some(table(place, shared))),
        ("servers", list(place, reader.ports.servers)),
        ("flows", list(place, flows)),
    ];
    Ok(table(place, sections))
}

struct FlowReader<'a, 'n> {
    source: &'a ConfigSource,
    network: Field<'a>,
    ports: Ports<'a>,
    is_packetized: bool,
    notes: &'n mut Notes,
}

impl<'a> FlowReader<'a, '_> {
    fn flow(&mut self, element: &'a Element) -> Result<ConfigNode> {
        let flow = element.field(self.source);
        let network = self.network.clone();
        let inherited = Inherited(&[&flow, &network]);
        let place = flow.node.place;

        let targets = element.all("target").enumerate();
        let paths = targets.map(|(number, target)| self.path(&flow, target, number));
        let mut paths = paths.collect::<Result<Vec<_>>>()?;
        let Some(first) = paths.first_mut().and_then(|first| first.remove("path")) else {
            return Err(flow.error("has no <target>; add one"));
        };

        let (bucket, largest) = self.arrivals(inherited)?;
        let priority = inherited.priority(self.ports.has_priorities, self.notes)?;
        let deadline = inherited.deadline()?;
        let keys = [
            ("name", Some(flow.require("name")?.node.clone())),
            ("path", Some(first)),
            ("arrival_curve", Some(bucket)),
            ("multicast", list(place, paths.split_off(1))),
            ("max_packet_length", largest),
            (PRIORITY, float(place, priority as f64)),
            (DEADLINE, float(place, deadline.unwrap_or(0.0))),
        ];
        Ok(table(place, keys))
    }

    /// The servers from a `flow`'s source to the `target` with this `number`.
    fn path(&mut self, flow: &Field<'a>, target: &'a Element, number: usize) -> Result<ConfigNode> {
        let field = target.field(self.source);
        if target.all("path").next().is_none() {
            return Err(field.error("has no <path>; list the nodes after the source"));
        }
        let mut from = self.ports.node(&flow.require("source")?)?;
        let mut path = Vec::new();
        for step in target.all("path") {
            let step = Field {
                path: flow.path.clone(),
                ..step.field(self.source)
            };
            let to = self.ports.node(&step.require("node")?)?;
            let server = self.ports.cross([from, to], &step)?;
            path.extend(server.map(|name| text(step.node.place, &name)));
            from = to;
        }

        let place = field.node.place;
        let name = field.node.get("name").cloned();
        let name = name.unwrap_or(text(place, &format!("p{number}")));
        Ok(table(
            place,
            [("name", Some(name)), ("path", list(place, path))],
        ))
    }

    /// A flow's token bucket, and its largest packet if that matters.
    fn arrivals(&mut self, inherited: Inherited) -> Result<(ConfigNode, Option<ConfigNode>)> {
        let flow = inherited.0[0];
        let place = flow.node.place;
        let curves = [("leaky_bucket", true), ("periodic", false)];
        let curve = flow.optional("arrival-curve", |own| Ok(own.keyword(&curves)?.1))?;
        let has_bucket = flow.get("lb-burst").is_some() || inherited.get("period").is_none();
        let has_payload = inherited.get("max-payload").is_some();
        if has_payload && inherited.get("overhead").is_none() {
            let what = "as in xTFA, a frame has 16 B beside its max-payload, and at least 64 B";
            self.notes.say(what);
        }

        let (burst, rate) = if curve.unwrap_or(has_bucket) {
            let burst = with_unit(&flow.require("lb-burst")?)?;
            (Some(burst), Some(flow.require("lb-rate")?.node.clone()))
        } else {
            let frames = inherited.frames(FRAME, self.notes)?;
            let bits = frames.count as f64 * (frames.payload + frames.overhead);
            let burst = bits * (1.0 + frames.jitter / frames.period);
            (float(place, burst), float(place, bits / frames.period))
        };
        let largest = match (flow.get(PACKET), inherited.get(PACKET)) {
            _ if !self.is_packetized => None,
            (None, _) if has_payload => float(place, inherited.frame(FRAME)?.iter().sum()),
            (_, given) => given.as_ref().map(with_unit).transpose()?,
        };
        Ok((table(place, [("bursts", burst), ("rates", rate)]), largest))
    }
}
