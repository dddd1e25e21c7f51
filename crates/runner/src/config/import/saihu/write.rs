//! Saihu's servers and flows, and their config.

use fluidgps_engine::{RateLatency, TokenBucket};

use crate::config::write::{self, Keys};
use crate::units::Towards;
use crate::units::round_towards;

pub(super) struct SaihuServer {
    pub(super) name: String,
    pub(super) curve: Vec<RateLatency>,
    pub(super) line_rate: f64,
    pub(super) delay: f64,
    pub(super) has_priorities: bool,
}

#[derive(Clone)]
pub(super) struct SaihuFlow {
    pub(super) name: String,
    pub(super) path: Vec<usize>,
    /// Its further paths, each under its key.
    pub(super) branches: Vec<(String, Vec<usize>)>,
    pub(super) buckets: Vec<TokenBucket>,
    pub(super) packet_size: Option<f64>,
    pub(super) priority: Option<f64>,
    pub(super) deadline: Option<f64>,
}

impl SaihuFlow {
    fn paths(&self) -> impl Iterator<Item = &Vec<usize>> {
        [&self.path]
            .into_iter()
            .chain(self.branches.iter().map(|branch| &branch.1))
    }

    /// Whether a further `path` never meets one of the flow's again, once they have parted.
    pub(super) fn can_branch_to(&self, path: &[usize]) -> bool {
        let stays_apart = |known: &Vec<usize>| {
            let shared = known
                .iter()
                .zip(path)
                .take_while(|(one, other)| one == other)
                .count();
            !path[shared..].iter().any(|server| known.contains(server))
        };
        !self.path.is_empty() && self.paths().all(stays_apart)
    }
}

/// A few times as long as the sources' bursts take along the slowest path.
fn horizon(servers: &[SaihuServer], flows: &[SaihuFlow]) -> f64 {
    let mut bursts = vec![0.0; servers.len()];
    for flow in flows {
        let burst = flow
            .buckets
            .iter()
            .map(|bucket| bucket.burst)
            .fold(0.0, f64::max);
        flow.paths()
            .flatten()
            .for_each(|&server| bursts[server] += burst);
    }
    let time = |&server: &usize| {
        let pieces = servers[server].curve.iter();
        let times = pieces.map(|piece| piece.latency + bursts[server] / piece.rate);
        servers[server].delay + times.fold(f64::INFINITY, f64::min)
    };
    let along = |path: &Vec<usize>| path.iter().map(time).filter(|time| time.is_finite()).sum();
    let longest = flows
        .iter()
        .flat_map(SaihuFlow::paths)
        .map(along)
        .fold(0.0, f64::max);
    if longest > 0.0 {
        round_towards(4.0 * longest, 2, Towards::Above)
    } else {
        1.0
    }
}

pub(super) fn config(servers: &[SaihuServer], flows: &[SaihuFlow], packetized: bool) -> String {
    let mut config = Keys::default();
    config.number("horizon", horizon(servers, flows));
    for server in servers {
        let mut link = Keys::default();
        link.set("name", &server.name);
        link.set("scheduler", "fifo");
        link.set_if("packetized", packetized.then_some(true));
        link.set(
            "service_curve",
            write::service_curve(server.curve.iter().copied()),
        );
        link.number_if(
            "line_rate",
            Some(server.line_rate).filter(|&rate| rate > 0.0),
        );
        link.number_if("delay", Some(server.delay).filter(|&delay| delay > 0.0));
        link.set_if("priorities", (!server.has_priorities).then_some(false));
        config.append("link", link);
    }
    let names = |path: &[usize]| write::names(path.iter().map(|&server| &servers[server].name));
    for flow in flows {
        let mut keys = Keys::default();
        keys.set("name", &flow.name);
        keys.set("path", names(&flow.path));
        keys.dotted(
            "multicast",
            flow.branches
                .iter()
                .map(|(key, path)| (key.as_str(), names(path))),
        );
        keys.set("envelope", write::envelope(flow.buckets.iter().copied()));
        keys.number_if("packet_size", flow.packet_size);
        keys.set_if("priority", flow.priority.map(|number| number as i64));
        keys.number_if("delay_target", flow.deadline);
        config.append("flow", keys);
    }
    config.text()
}
