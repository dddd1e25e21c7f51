//! The output ports of a network in Saihu's dialect of XML, as the servers of its JSON.

use std::collections::{BTreeSet, HashMap};

use super::tree::{DELAY, HEEDS_PRIORITIES, float, table, text, with_unit};
use crate::config::document::FilesBy;
use crate::config::document::{ConfigNode, ConfigSource, Value};
use crate::config::field::Field;
use crate::config::import::attributes::{self, CAPACITY, Inherited};
use crate::config::import::notes::Notes;
use crate::config::import::xml::Element;
use crate::error::Result;
use crate::text::suggestion;

pub(super) const RATE: &str = "service-rate";
pub(super) const LATENCY: &str = "service-latency";

/// One direction of a `<link>`.
#[derive(Clone)]
struct LinkDirection<'a> {
    link: Field<'a>,
    ends: [&'a str; 2],
    /// The sender's.
    port: &'a str,
}

pub(super) struct Ports<'a> {
    network: Field<'a>,
    devices: HashMap<&'a str, (&'a Element, Field<'a>)>,
    /// As they are listed, or else the other way.
    directions: HashMap<[&'a str; 2], Vec<LinkDirection<'a>>>,
    /// Whether any node serves by priority.
    pub(super) has_priorities: bool,
    /// Whether a port without a service rate queues at its line rate, as that of a station in a
    /// network of periodic frames does.
    all_queue: bool,
    pub(super) servers: Vec<ConfigNode>,
    written: HashMap<String, serde_json::Value>,
    /// The name of the server on each hop that a flow has crossed, if it has one.
    crossed: HashMap<[&'a str; 2], Option<String>>,
}

impl<'a> Ports<'a> {
    /// With a server for each listed link whose sender has a service rate.
    pub(super) fn new(
        root: &'a Element,
        source: &'a ConfigSource,
        notes: &mut Notes,
    ) -> Result<Self> {
        let network = root.network(source)?;
        let is_periodic = |flow: &Element| !flow.has("lb-burst");
        let mut this = Self {
            network: network.clone(),
            devices: HashMap::new(),
            directions: HashMap::new(),
            has_priorities: false,
            all_queue: root.all("flow").any(is_periodic),
            servers: Vec::new(),
            written: HashMap::new(),
            crossed: HashMap::new(),
        };
        for element in root.nodes() {
            let node = element.field(source);
            let name = node.require("name")?.text()?;
            attributes::ensure_same_technology(&node, &network)?;
            attributes::note_cut_through(Inherited(&[&node, &network]), name, notes);
            this.has_priorities |= Inherited(&[&node, &network]).has_priorities()?;
            if this.devices.insert(name, (element, node.clone())).is_some() {
                return Err(node.error("duplicate name; give each station and switch its own"));
            }
        }

        let mut backward = HashMap::<_, Vec<_>>::new();
        for link in root.all("link").map(|link| link.field(source)) {
            attributes::ensure_same_technology(&link, &network)?;
            let from = this.node(&link.require("from")?)?;
            let to = this.node(&link.require("to")?)?;
            let direction = |ends, key, default| -> Result<_> {
                let port = link.optional(key, Field::text)?.unwrap_or(default);
                let link = link.clone();
                Ok(LinkDirection { link, ends, port })
            };
            let forward = direction([from, to], "fromPort", "o0")?;
            if Inherited(&this.owners(&forward)).get(RATE).is_some() {
                this.add_server(&forward)?;
            }
            this.directions.entry([from, to]).or_default().push(forward);
            let back = direction([to, from], "toPort", "i0")?;
            backward.entry([to, from]).or_default().push(back);
        }
        for (ends, directions) in backward {
            this.directions.entry(ends).or_insert(directions);
        }
        Ok(this)
    }

    pub(super) fn node(&self, field: &Field<'a>) -> Result<&'a str> {
        let name = field.text()?;
        if self.devices.contains_key(name) {
            return Ok(name);
        }
        let known = BTreeSet::from_iter(self.devices.keys().copied());
        Err(field.error(format!(
            "unknown node: no station or switch is named {name:?}; {}",
            suggestion(name, known)
        )))
    }

    /// The name of the server that a flow meets on this `hop`, which is written at `step`.
    pub(super) fn cross(&mut self, hop: [&'a str; 2], step: &Field) -> Result<Option<String>> {
        if let Some(known) = self.crossed.get(&hop) {
            return Ok(known.clone());
        }
        let [from, to] = hop;
        let directions = self.directions.get(&hop).cloned().ok_or_else(|| {
            step.error(format!(
                "no link leads from {from:?} to {to:?}; add that link, or mend the path"
            ))
        })?;
        let servers = directions.iter().map(|own| self.add_server(own));
        let mut servers = servers.collect::<Result<Vec<_>>>()?;
        servers.dedup();
        if servers.len() > 1 {
            return Err(step.error(format!(
                "several ports lead from {from:?} to {to:?}, and a path cannot choose; keep one link"
            )));
        }
        self.crossed.insert(hop, servers[0].clone());
        Ok(servers.swap_remove(0))
    }

    fn owners<'s>(&'s self, direction: &'s LinkDirection<'a>) -> [&'s Field<'a>; 3] {
        let sender = &self.devices[direction.ends[0]].1;
        [&direction.link, sender, &self.network]
    }

    /// The time from the end of a transmission until the frame can join its next queue.
    fn delay(&self, direction: &LinkDirection<'a>) -> Result<f64> {
        let [sender, receiver] = direction.ends.map(|name| &self.devices[name]);
        let is_switch = |node: &(&Element, Field)| node.0.tag == "switch";
        let mut delay = Inherited(&self.owners(direction)).propagation()?;
        if !is_switch(sender) {
            delay += Inherited(&[&sender.1]).crossing_time()?;
        }
        Ok(delay
            + match is_switch(receiver) {
                true => Inherited(&[&receiver.1, &self.network]).crossing_time()?,
                false => 0.0,
            })
    }

    /// Its name, unless nothing takes any time there.
    fn add_server(&mut self, direction: &LinkDirection<'a>) -> Result<Option<String>> {
        let link = &direction.link;
        let place = link.node.place;
        let owners = self.owners(direction);
        let owners = Inherited(&owners);
        let delay = self.delay(direction)?;
        let latency = owners.get(LATENCY);

        let takes_time = self.all_queue || delay > 0.0 || latency.is_some();
        let rate = match (owners.get(RATE), owners.get(CAPACITY)) {
            (Some(rate), _) => rate,
            _ if !takes_time => return Ok(None),
            (None, Some(capacity)) => capacity,
            (None, None) => {
                return Err(link.error(format!(
                    "frames take time here, but {:?} has no {RATE} and no {CAPACITY}; add one",
                    direction.ends[0]
                )));
            }
        };
        let latency = latency.map_or(Ok(text(place, "0")), |own| with_unit(&own))?;
        let curve = [
            ("latencies", Some(latency)),
            ("rates", Some(rate.node.clone())),
        ];
        let is_fifo = self.has_priorities && !owners.has_priorities()?;
        let name = format!("{}-{}", direction.ends[0], direction.port);
        let keys = [
            ("name", Some(text(place, &name))),
            ("service_curve", Some(table(place, curve))),
            ("capacity", owners.get(CAPACITY).map(|own| own.node.clone())),
            (DELAY, float(place, delay)),
            (
                HEEDS_PRIORITIES,
                is_fifo.then(|| ConfigNode::new(Value::Flag(false), place)),
            ),
        ];
        let server = table(place, keys);

        match self
            .written
            .insert(name.clone(), server.resolved(FilesBy::Name))
        {
            None => self.servers.push(server),
            Some(earlier) if earlier == server.resolved(FilesBy::Name) => {}
            Some(_) => {
                return Err(link.error(format!(
                    "an earlier link gives the port {name:?} another service; give this one its \
                     own fromPort"
                )));
            }
        }
        Ok(Some(name))
    }
}
