//! A network in the JSON format of Saihu (Tsai, Tabatabaee, Plassart and Le Boudec), as the text of
//! a config.

mod json;
mod units;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::Path;

use fluidgps_engine::{RateLatency, TokenBucket};

use super::document::{ConfigNode, ConfigPlace, ConfigSource};
use super::field::Field;
use super::names;
use super::write::{self, Keys};
use crate::error::{Error, Remark, Result};
use crate::limits;
use crate::text::suggestion;
use crate::units::Dimension::{self, Data, Rate, Time};
use crate::units::round_towards;
use units::Units;

/// A note names this many things.
const LISTED: usize = 12;

struct SaihuServer {
    name: String,
    curve: Vec<RateLatency>,
    line_rate: f64,
}

#[derive(Clone)]
struct SaihuFlow {
    name: String,
    path: Vec<usize>,
    buckets: Vec<TokenBucket>,
    packet_size: Option<f64>,
}

struct SaihuReader<'a> {
    network: Field<'a>,
    units: Units,
    packetized: bool,
    servers: Vec<SaihuServer>,
    index: HashMap<&'a str, usize>,
    flows: Vec<SaihuFlow>,
    taken: HashSet<String>,
    /// For the notes: keys, further multicast paths, and flows whose largest packet is above their
    /// burst.
    unused: BTreeSet<String>,
    copies: Vec<String>,
    shortened: Vec<String>,
    raised: Vec<String>,
    without_path: Vec<String>,
}

/// The config, and what there is to know about it.
pub(crate) fn import(path: &Path) -> Result<(String, Vec<Remark>)> {
    let source = ConfigSource::read(path)?;
    let json = json::parse(source.text()).map_err(|error| {
        let mend = "mend it there. Saihu's JSON format is read, and not its XML";
        Error::new(format!(
            "{}:{}: this is not valid JSON: {error}; {mend}",
            path.display(),
            error.line()
        ))
    })?;
    let root = ConfigNode::from_json(json, ConfigPlace::Nowhere);
    let nothing = ConfigNode::parse_value("{}", ConfigPlace::Nowhere);
    let root = Field {
        node: &root,
        path: String::new(),
        source: &source,
    };
    if !root.is_table() {
        return Err(root.error("must be one JSON object, with the keys network, servers and flows"));
    }
    let mut reader = SaihuReader::new(root.get("network").unwrap_or(Field {
        node: &nothing,
        ..root.clone()
    }))?;
    reader.note_unused(&root, "", &["network", "servers", "flows"])?;
    entries(&root, "servers", limits::LINKS)?
        .iter()
        .try_for_each(|server| reader.server(server))?;
    entries(&root, "flows", limits::FLOWS)?
        .iter()
        .try_for_each(|flow| reader.flow(flow))?;
    if reader.flows.is_empty() {
        return Err(root
            .require("flows")?
            .error("no flow crosses a server; give one a path"));
    }
    Ok((reader.config(), reader.remarks()))
}

/// The list under `key`, which may not be empty.
fn entries<'a>(table: &Field<'a>, key: &str, limit: usize) -> Result<Vec<Field<'a>>> {
    let list = table.require(key)?;
    Some(list.items(limit)?)
        .filter(|items| !items.is_empty())
        .ok_or_else(|| list.error("is empty; give it at least one entry"))
}

impl<'a> SaihuReader<'a> {
    fn new(network: Field<'a>) -> Result<Self> {
        if let Some(field) = network.get("multiplexing")
            && !field.keyword(&[("FIFO", true), ("ARBITRARY", false)])?.1
        {
            return Err(field.error(
                "a config names its schedulers, so it has no bounds that hold for any; \
                 write \"FIFO\" if the servers are that",
            ));
        }
        let (servers, index, flows, taken, unused, copies, shortened, raised) = Default::default();
        let units = Units::PLAIN.within(&network)?;
        let packetized = network
            .optional("packetizer", Field::flag)?
            .unwrap_or(false);
        let mut this = Self {
            network: network.clone(),
            units,
            packetized,
            servers,
            index,
            flows,
            taken,
            unused,
            copies,
            shortened,
            raised,
            without_path: Vec::new(),
        };
        this.note_unused(
            &network,
            "network.",
            &[
                "name",
                "multiplexing",
                "packetizer",
                "capacity",
                this.packet_key(),
            ],
        )?;
        Ok(this)
    }

    /// A fluid network has no use for it.
    fn packet_key(&self) -> &'static str {
        if self.packetized {
            "max_packet_length"
        } else {
            "name"
        }
    }

    fn note_unused(&mut self, table: &Field, prefix: &str, used: &[&str]) -> Result<()> {
        let has_units = ["network.", "servers.", "flows."].contains(&prefix);
        let keys = table
            .entries()?
            .map(|entry| entry.0)
            .filter(|key| !(used.contains(key) || has_units && units::KEYS.contains(key)));
        self.unused
            .extend(keys.map(|key| format!("{prefix}{}", key.escape_debug())));
        Ok(())
    }

    /// The quantity under `key` in a `table`, or else the network's. Saihu puts a default in its
    /// place before it applies units, so either has the table's `units`.
    fn own_or_shared(
        &self,
        table: &Field<'a>,
        units: Units,
        key: &str,
        dimension: Dimension,
    ) -> Result<Option<(f64, Field<'a>)>> {
        let found = table.get(key).or(self.network.get(key));
        found
            .map(|field| Ok((units.amount(&field, dimension)?, field)))
            .transpose()
    }

    /// A curve's two lists as pairs, the second of which are its rates.
    fn pairs(
        &mut self,
        curve: &Field,
        prefix: &str,
        units: Units,
        (key, dimension): (&str, Dimension),
    ) -> Result<Vec<(f64, f64)>> {
        self.note_unused(curve, prefix, &[key, "rates"])?;
        let firsts = entries(curve, key, limits::CURVE_PIECES)?;
        let rates = entries(curve, "rates", limits::CURVE_PIECES)?;
        if firsts.len() != rates.len() {
            return Err(curve.error(format!(
                "has {} {key} and {} rates; give as many of each",
                firsts.len(),
                rates.len()
            )));
        }
        firsts
            .iter()
            .zip(&rates)
            .map(|(first, rate)| Ok((units.amount(first, dimension)?, units.amount(rate, Rate)?)))
            .collect()
    }

    fn server(&mut self, table: &Field<'a>) -> Result<()> {
        self.note_unused(table, "servers.", &["name", "service_curve", "capacity"])?;
        let name = names::name(&table.require("name")?)?;
        let units = self.units.within(table)?;
        if self.index.insert(name, self.servers.len()).is_some() {
            return Err(table
                .require("name")?
                .error(format!("duplicate name {name:?}; give each server its own")));
        }
        let pairs = self.pairs(
            &table.require("service_curve")?,
            "servers.service_curve.",
            units,
            ("latencies", Time),
        )?;
        let fastest = pairs.iter().map(|pair| pair.1).fold(0.0, f64::max);
        let line_rate = match self.own_or_shared(table, units, "capacity", Rate)? {
            Some((rate, field)) if rate < fastest => {
                return Err(field.error(format!(
                    "is below the {} that the service curve of {name:?} promises; raise it",
                    Rate.show(fastest)
                )));
            }
            given => given.map_or(fastest, |given| given.0),
        };
        let curve = pairs
            .into_iter()
            .map(|(latency, rate)| RateLatency { rate, latency })
            .collect();
        self.servers.push(SaihuServer {
            name: name.to_owned(),
            curve,
            line_rate,
        });
        Ok(())
    }

    fn path(&self, table: &Field) -> Result<Vec<usize>> {
        let mut path = Vec::new();
        for item in table.require("path")?.items(limits::PATH_LINKS)? {
            let name = item.text()?;
            let known = self.servers.iter().map(|server| server.name.as_str());
            let server = self.index.get(name).ok_or_else(|| {
                item.error(format!(
                    "no server is named {name:?}; {}",
                    suggestion(name, known)
                ))
            })?;
            if path.contains(server) {
                return Err(item.error(format!(
                    "the server {name:?} is repeated, and a path crosses none twice; remove one"
                )));
            }
            path.push(*server);
        }
        Ok(path)
    }

    fn flow(&mut self, table: &Field<'a>) -> Result<()> {
        self.note_unused(
            table,
            "flows.",
            &[
                "name",
                "path",
                "arrival_curve",
                "multicast",
                self.packet_key(),
            ],
        )?;
        let name = names::name(&table.require("name")?)?;
        let units = self.units.within(table)?;
        let pairs = self.pairs(
            &table.require("arrival_curve")?,
            "flows.arrival_curve.",
            units,
            ("bursts", Data),
        )?;
        let buckets = pairs
            .into_iter()
            .map(|(burst, rate)| TokenBucket { burst, rate })
            .collect();
        let mut flow = SaihuFlow {
            name: name.to_owned(),
            path: self.path(table)?,
            buckets,
            packet_size: None,
        };
        if self.packetized {
            let largest = self
                .own_or_shared(table, units, "max_packet_length", Data)?
                .map(|given| given.0)
                .filter(|&size| size > 0.0);
            self.cut(
                &mut flow,
                largest.ok_or_else(|| {
                    table.error(
                        "the network has a packetizer; give this flow a max_packet_length above 0",
                    )
                })?,
            );
        }
        self.add(flow.clone(), table)?;
        for (number, branch) in table
            .optional("multicast", |list| list.items(limits::FLOWS))?
            .iter()
            .flatten()
            .enumerate()
        {
            self.note_unused(branch, "flows.multicast.", &["name", "path"])?;
            let own = branch
                .optional("name", names::name)?
                .map_or((number + 1).to_string(), str::to_owned);
            self.copies.push(format!("{name}:{own}"));
            self.add(
                SaihuFlow {
                    name: format!("{name}:{own}"),
                    path: self.path(branch)?,
                    ..flow.clone()
                },
                branch,
            )?;
        }
        Ok(())
    }

    /// A packet arrives at once, so none can be above the flow's least burst.
    fn cut(&mut self, flow: &mut SaihuFlow, largest: f64) {
        let burst = flow
            .buckets
            .iter()
            .map(|bucket| bucket.burst)
            .fold(f64::INFINITY, f64::min);
        if burst == 0.0 {
            for bucket in &mut flow.buckets {
                bucket.burst += largest;
            }
            self.raised.push(flow.name.clone());
        } else if burst < largest {
            self.shortened.push(flow.name.clone());
        }
        flow.packet_size = Some(if burst == 0.0 {
            largest
        } else {
            largest.min(burst)
        });
    }

    fn add(&mut self, flow: SaihuFlow, table: &Field) -> Result<()> {
        if !self.taken.insert(flow.name.clone()) {
            return Err(table.error(format!(
                "duplicate name {:?}; give each flow, and each of its multicast paths, its own",
                flow.name
            )));
        }
        if flow.path.is_empty() {
            self.without_path.push(flow.name);
        } else {
            self.flows.push(flow);
        }
        Ok(())
    }

    /// A few times as long as the sources' bursts take along the slowest path.
    fn horizon(&self) -> f64 {
        let mut bursts = vec![0.0; self.servers.len()];
        for flow in &self.flows {
            for &server in &flow.path {
                bursts[server] += flow
                    .buckets
                    .iter()
                    .map(|bucket| bucket.burst)
                    .fold(0.0, f64::max)
            }
        }
        let time = |&server: &usize| {
            self.servers[server]
                .curve
                .iter()
                .map(|piece| piece.latency + bursts[server] / piece.rate)
                .fold(f64::INFINITY, f64::min)
        };
        let longest = self
            .flows
            .iter()
            .map(|flow| {
                flow.path
                    .iter()
                    .map(time)
                    .filter(|time| time.is_finite())
                    .sum()
            })
            .fold(0.0, f64::max);
        if longest > 0.0 {
            round_towards(4.0 * longest, 2, true)
        } else {
            1.0
        }
    }

    fn config(&self) -> String {
        let mut config = Keys::default();
        config.number("horizon", self.horizon());
        for server in &self.servers {
            let mut link = Keys::default();
            link.set("name", &server.name);
            link.set("scheduler", "fifo");
            link.set_if("packetized", self.packetized.then_some(true));
            link.set(
                "service_curve",
                write::service_curve(server.curve.iter().copied()),
            );
            link.number_if(
                "line_rate",
                Some(server.line_rate).filter(|&rate| rate > 0.0),
            );
            config.append("link", link);
        }
        for flow in &self.flows {
            let mut keys = Keys::default();
            keys.set("name", &flow.name);
            keys.set(
                "path",
                write::names(flow.path.iter().map(|&server| &self.servers[server].name)),
            );
            keys.set("envelope", write::envelope(flow.buckets.iter().copied()));
            keys.number_if("packet_size", flow.packet_size);
            config.append("flow", keys);
        }
        config.text()
    }

    fn remarks(self) -> Vec<Remark> {
        let notes = [
            (
                "further multicast paths are flows of their own, which count again at the \
                 servers that they share",
                self.copies,
            ),
            (
                "no packet can be above its flow's burst, so packet_size is the burst for",
                self.shortened,
            ),
            (
                "a burst of 0 has no room for a packet, so the bursts are one max_packet_length \
                 higher for",
                self.raised,
            ),
            (
                "these flows cross no server, and are left out",
                self.without_path,
            ),
            (
                "these keys have no use here, and are left out",
                Vec::from_iter(self.unused),
            ),
        ];
        let note = |(what, names): (&str, Vec<String>)| {
            let more = if names.len() > LISTED {
                format!(" and {} more", names.len() - LISTED)
            } else {
                String::new()
            };
            (!names.is_empty()).then(|| {
                Remark::Note(format!(
                    "{what}: {}{more}",
                    names[..names.len().min(LISTED)].join(", ")
                ))
            })
        };
        notes.into_iter().filter_map(note).collect()
    }
}
