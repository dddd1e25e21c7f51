//! WOPANet XML as courses on AFDX write it: duplex cables, and periodic frames with deadlines.

use std::collections::{HashMap, HashSet};

use super::notes::{ImportedConfig, Notes};
use super::streams::{self, ImportedLink, PeriodicFlow, Port, Way, amount, positive};
use super::xml::Element;
use crate::config::document::ConfigSource;
use crate::config::field::Field;
use crate::config::graph::NodeGraph;
use crate::config::names;
use crate::error::Result;
use crate::text::suggestion;
use crate::units::Dimension::{Data, Rate, Time};

const CAPACITY: &str = "transmission-capacity";
/// What is read, and what is only for drawing or naming.
const KNOWN: [(&str, &[&str]); 7] = [
    (
        "network",
        &[
            "name",
            "overhead",
            CAPACITY,
            "technology",
            "shortest-path-policy",
            "x-type",
        ],
    ),
    ("station", &["name", "service-policy", CAPACITY, "x", "y"]),
    (
        "switch",
        &[
            "name",
            "service-policy",
            CAPACITY,
            "tech-latency",
            "switching-technique",
            "x",
            "y",
        ],
    ),
    (
        "link",
        &["name", "from", "fromPort", "to", "toPort", CAPACITY],
    ),
    (
        "flow",
        &[
            "name",
            "source",
            "max-payload",
            "period",
            "jitter",
            "deadline",
            "priority",
        ],
    ),
    ("target", &["name", "mode"]),
    ("path", &["node"]),
];

struct Device {
    is_switch: bool,
    capacity: Option<f64>,
    latency: f64,
    has_priorities: bool,
}

struct WopanetReader<'a> {
    source: &'a ConfigSource,
    network: Field<'a>,
    devices: HashMap<&'a str, Device>,
    /// Whether any of them serves by priority.
    has_priorities: bool,
    hops: Vec<ImportedLink>,
    hop_index: HashMap<[&'a str; 2], usize>,
    notes: Notes,
}

pub(super) fn import(root: &Element, source: &ConfigSource) -> Result<ImportedConfig> {
    let mut reader = WopanetReader {
        source,
        network: root.network(source)?,
        devices: HashMap::new(),
        has_priorities: false,
        hops: Vec::new(),
        hop_index: HashMap::new(),
        notes: Notes::default(),
    };
    if let Some(field) = reader
        .network
        .get("x-type")
        .filter(|field| !field.is_word("FULL"))
    {
        return Err(
            field.error("only full-duplex cables are modelled; write \"FULL\" if they are that")
        );
    }
    root.nodes().try_for_each(|node| reader.device(node))?;
    root.all("link")
        .try_for_each(|link| reader.cable(&link.field(source)))?;
    let mut taken = HashSet::new();
    let mut flows = Vec::new();
    for element in root.all("flow") {
        let flow = reader.flow(element)?;
        if !taken.insert(flow.name.clone()) {
            return Err(element
                .field(source)
                .error("duplicate name; give each flow its own"));
        }
        flows.push(flow);
    }
    if flows.is_empty() {
        return Err(root.field(source).error("holds no <flow>; add one"));
    }
    reader
        .notes
        .say("each flow sends a frame of max-payload in every period, and all start together");
    root.note_unknown(&KNOWN, &mut reader.notes);
    Ok(ImportedConfig {
        origin: "From a network in WOPANet XML.",
        text: streams::config(streams::usual_port(&reader.hops), &reader.hops, &flows),
        remarks: reader.notes.remarks(),
    })
}

fn capacity(element: &Field) -> Result<Option<f64>> {
    element.optional(CAPACITY, |field| positive(field, Rate, "bps"))
}

impl<'a> WopanetReader<'a> {
    fn device(&mut self, element: &'a Element) -> Result<()> {
        let node = element.field(self.source);
        let name = names::name(&node.require("name")?)?;
        let policies = [
            ("FIRST_IN_FIRST_OUT", false),
            ("FIFO", false),
            ("STATIC_PRIORITY", true),
        ];
        let policy = node.optional("service-policy", |field| field.keyword(&policies))?;
        if node
            .get("switching-technique")
            .is_some_and(|field| !field.is_word("STORE_AND_FORWARD"))
        {
            let what = "the file asks for cut-through or the like, but these switches are taken as store and forward";
            self.notes.list(what, name);
        }
        let is_switch = element.tag == "switch";
        let latency = node.optional("tech-latency", |field| amount(field, Time, "us"))?;
        let device = Device {
            is_switch,
            capacity: capacity(&node)?,
            latency: latency.filter(|_| is_switch).unwrap_or(0.0),
            has_priorities: policy.is_some_and(|policy| policy.1),
        };
        if device.latency > 0.0 {
            self.notes
                .say("a switch's tech-latency is the delay of each link that leads to it");
        }
        self.has_priorities |= device.has_priorities;
        match self.devices.insert(name, device) {
            Some(_) => Err(node.error("duplicate name; give each station and switch its own")),
            None => Ok(()),
        }
    }

    fn node(&self, field: &Field<'a>) -> Result<&'a str> {
        let name = field.text()?;
        if self.devices.contains_key(name) {
            return Ok(name);
        }
        let known = std::collections::BTreeSet::from_iter(self.devices.keys().copied());
        Err(field.error(format!(
            "unknown node: no station or switch is named {name:?}; {}",
            suggestion(name, known)
        )))
    }

    fn cable(&mut self, link: &Field<'a>) -> Result<()> {
        let one = self.node(&link.require("from")?)?;
        let other = self.node(&link.require("to")?)?;
        if one == other {
            return Err(link.error(format!("leads from {one:?} to itself; name another node")));
        }
        for [from, to] in [[one, other], [other, one]] {
            let port = Port {
                capacity: self.line_rate(link, [from, to])?,
                delay: self.devices[to].latency,
                // Where no port has priorities, the flows have none either.
                has_priorities: self.devices[from].has_priorities || !self.has_priorities,
            };
            let index = *self.hop_index.entry([from, to]).or_insert(self.hops.len());
            if let Some(earlier) = self.hops.get_mut(index) {
                earlier.port.capacity = earlier.port.capacity.min(port.capacity);
                let what = "a path names only nodes, so where several cables join two of them, all frames take the slowest";
                self.notes
                    .list(what, &format!("{}-{}", one.min(other), one.max(other)));
            } else {
                self.hops.push(ImportedLink {
                    ends: [from, to].map(str::to_owned),
                    port,
                });
            }
        }
        Ok(())
    }

    /// The format does not say whether a link's rate or its node's wins. The lower is safe.
    fn line_rate(&mut self, link: &Field, [from, to]: [&str; 2]) -> Result<f64> {
        match (capacity(link)?, self.devices[from].capacity) {
            (Some(own), Some(of_node)) if own != of_node => {
                let what = "the link and its sender differ in transmission-capacity, and the lower is taken for";
                self.notes.list(what, &format!("{from}-{to}"));
                Ok(own.min(of_node))
            }
            (own, of_node) => own.or(of_node).or(capacity(&self.network)?).ok_or_else(|| {
                link.error(format!(
                    "has no {CAPACITY}; add one here, or to the <network>"
                ))
            }),
        }
    }

    fn flow(&mut self, element: &'a Element) -> Result<PeriodicFlow> {
        let flow = element.field(self.source);
        let name = names::name(&flow.require("name")?)?;
        let period = positive(&flow.require("period")?, Time, "ms")?;
        let jitter = flow.optional("jitter", |field| amount(field, Time, "ms"))?;
        let deadline = flow.optional("deadline", |field| positive(field, Time, "ms"))?;
        if deadline.is_none() {
            self.notes
                .list("the period is taken as the deadline of", name);
        }
        if jitter.is_some_and(|jitter| jitter > 0.0) {
            self.notes
                .say("a flow's jitter is taken as that of its release");
        }
        let overhead = self
            .network
            .optional("overhead", |field| amount(field, Data, "B"))?;
        let payload = amount(&flow.require("max-payload")?, Data, "B")?;
        let (size, overhead) = match overhead {
            Some(overhead) if payload == 0.0 && overhead > 0.0 => (overhead, 0.0),
            _ => (
                positive(&flow.require("max-payload")?, Data, "B")?,
                overhead.unwrap_or(0.0),
            ),
        };
        Ok(PeriodicFlow {
            name: name.to_owned(),
            way: Way::Routes(self.routes(element)?),
            period,
            size,
            jitter: jitter.unwrap_or(0.0),
            overhead,
            priority: self.priority(&flow)?,
            deadline: deadline.or(Some(period)),
        })
    }

    fn priority(&mut self, flow: &Field) -> Result<i64> {
        let Some(field) = flow.get("priority") else {
            return Ok(0);
        };
        if self.has_priorities {
            return Ok(field.keyword(&[("Low", 0), ("High", 1)])?.1);
        }
        if !field.is_word("Low") {
            self.notes.say("no node has the service-policy STATIC_PRIORITY, so the flows' priorities are left out");
        }
        Ok(0)
    }

    fn routes(&mut self, element: &'a Element) -> Result<Vec<(String, Vec<String>)>> {
        let flow = element.field(self.source);
        let start = self.node(&flow.require("source")?)?;
        let mut keys = HashSet::new();
        let mut routes = Vec::new();
        for target in element.all("target") {
            let mut field = target.field(self.source);
            field.path = format!("{}, {}", flow.path, field.path);
            let route = match target.all("path").next() {
                Some(_) => self.given_route(start, target, &field)?,
                None => self.shortest_route(start, &field)?,
            };
            let mut key = field
                .optional("name", names::name)?
                .unwrap_or(route[route.len() - 1])
                .to_owned();
            let is_repeated = keys.contains(&key);
            if is_repeated && field.get("mode").is_some() {
                key = format!("{key}:{}", field.require("mode")?.text()?.to_lowercase());
            }
            if !keys.insert(key.clone()) {
                return Err(field.error("this target is repeated; remove one"));
            }
            routes.push((key, route.into_iter().map(str::to_owned).collect()));
        }
        if routes.is_empty() {
            return Err(flow.error("has no <target>; add one"));
        }
        Ok(routes)
    }

    fn given_route(
        &self,
        start: &'a str,
        target: &'a Element,
        field: &Field<'a>,
    ) -> Result<Vec<&'a str>> {
        let mut route = vec![start];
        for step in target.all("path") {
            let step = Field {
                path: field.path.clone(),
                ..step.field(self.source)
            };
            let from = route[route.len() - 1];
            let to = self.node(&step.require("node")?)?;
            // Some files start a path with the source.
            if route == [to] {
                continue;
            }
            if !self.hop_index.contains_key(&[from, to]) {
                return Err(step.error(format!(
                    "no link leads from {from:?} to {to:?}; add that link, or mend the path"
                )));
            }
            route.push(to);
        }
        let end = route[route.len() - 1];
        let named = field.optional("name", Field::text)?;
        if route.len() < 2
            || named.is_some_and(|name| name != end && self.devices.contains_key(name))
        {
            return Err(field.error(format!(
                "its path ends at {end:?}; add the nodes from there down to the target"
            )));
        }
        Ok(route)
    }

    /// Only switches forward frames.
    fn shortest_route(&mut self, start: &'a str, target: &Field<'a>) -> Result<Vec<&'a str>> {
        let goal = self.node(&target.require("name")?)?;
        let mut graph = NodeGraph::default();
        for (
            index,
            ImportedLink {
                ends: [from, to], ..
            },
        ) in self.hops.iter().enumerate()
        {
            if from == start || self.devices[from.as_str()].is_switch {
                graph.add_link(index, [from, to]);
            }
        }
        let ends = graph.node(start).zip(graph.node(goal));
        let links = ends.map_or(Vec::new(), |(from, to)| graph.shortest_from(from).to(to));
        if links.is_empty() {
            return Err(target.error(format!(
                "no route leads from {start:?} to {goal:?}; add a link, or a path"
            )));
        }
        self.notes
            .say("a target without a path gets the route with the fewest links");
        let reached = links
            .iter()
            .filter_map(|&link| self.devices.get_key_value(self.hops[link].ends[1].as_str()));
        Ok([start]
            .into_iter()
            .chain(reached.map(|device| *device.0))
            .collect())
    }
}
