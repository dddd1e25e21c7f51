//! One point of a study, made ready for its replications.

use fluidgps_engine::{Guarantee, Lag, Levels, Observer, Outcome, PacketServer, Server};
use fluidgps_traffic::{Model, StreamKey};

use super::plan::Options;
use super::theory::Theory;
use crate::config::Swept;
use crate::error::Result;
use crate::results::Sheet;
use crate::results::tally::delay_grid;
use crate::scenario::{Member, Scenario};

/// service.csv has no length that spans more breakpoints than about this, since each shown flow
/// holds that much of its path.
const LONGEST_WINDOW: f64 = 20_000.0;

pub(crate) struct Point {
    pub(super) index: usize,
    pub(super) scenario: Scenario,
    pub(super) swept: Vec<Swept>,
    pub(super) options: Options,
    pub(super) server: Server,
    packet_server: Option<PacketServer>,
    keys: Vec<StreamKey>,
    /// The server's number for each declared flow's first member, and the declared flow of each number.
    firsts: Vec<usize>,
    pub(super) flow_of: Vec<u32>,
    /// Of the first replication.
    pub(super) theory: Theory,
    pub(super) varies: bool,
    pub(super) shown: Vec<Shown>,
    /// For each of the server's flows, its place among those that are shown.
    pub(super) shown_at: Vec<Option<u16>>,
    /// Of the backlog tail, the delay tail and the delay quantiles.
    pub(super) levels: [Levels; 3],
}

pub(super) struct Shown {
    pub(super) member: Member,
    pub(super) name: String,
    /// The interval lengths of service.csv, and the leftover curve at each.
    pub(super) lengths: Vec<f64>,
    pub(super) leftover: Vec<f64>,
}

impl Point {
    pub(crate) fn new(index: usize, scenario: Scenario, swept: Vec<Swept>, options: Options) -> Result<Self> {
        let Scenario { horizon, ref flows, ref statistics, .. } = scenario;
        let shares = scenario.members().map(|(flow, _)| flows[flow].share).collect();
        let server = Server::new(scenario.class_shares(), shares, horizon)?.with_warmup(statistics.warmup)?;
        let sizes = || scenario.members().map(|(flow, _)| flows[flow].packet_size.unwrap_or(1.0)).collect();
        let packet_server =
            scenario.link.scheduler.map(|discipline| PacketServer::new(server.clone(), discipline, sizes()));
        let grid = if statistics.delay_quantiles.is_empty() { Vec::new() } else { delay_grid(horizon) };
        let mut point = Self {
            packet_server: packet_server
                .transpose()?
                .map(|server| if options.checks { server } else { server.unchecked() }),
            keys: scenario.members().map(|(flow, member)| StreamKey::new(&flows[flow].member_name(member))).collect(),
            firsts: flows.iter().scan(0, |next, flow| Some(std::mem::replace(next, *next + flow.count))).collect(),
            flow_of: scenario.members().map(|(flow, _)| flow as u32).collect(),
            theory: Theory::new(&scenario, &server, options.first_replication(), options.simulates)?,
            varies: Theory::varies(&scenario),
            shown: Vec::new(),
            shown_at: vec![None; scenario.member_count()],
            levels: [
                Levels::of_backlog(&statistics.backlog_levels),
                Levels::of_delay(&statistics.delay_levels, horizon),
                Levels::of_delay(&grid, horizon),
            ],
            index,
            scenario,
            swept,
            options,
            server,
        };
        let breakpoints = point.scenario.breakpoints();
        for (member, place) in point.scenario.shown(options.replay.is_some()).into_iter().zip(0..) {
            let lengths =
                if point.writes(Sheet::Service) { point.interval_lengths(member, breakpoints) } else { Vec::new() };
            let leftover = point.promised(&point.theory, member, &lengths);
            let number = point.number(member);
            point.shown_at[number] = Some(place);
            point.shown.push(Shown { member, name: point.name(member), lengths, leftover });
        }
        Ok(point)
    }

    pub(super) fn writes(&self, sheet: Sheet) -> bool {
        self.options.writes(sheet, &self.scenario)
    }

    pub(super) fn number(&self, (flow, member): Member) -> usize {
        self.firsts[flow] + member
    }

    pub(super) fn member(&self, number: usize) -> Member {
        let flow = self.flow_of[number] as usize;
        (flow, number - self.firsts[flow])
    }

    pub(super) fn name(&self, (flow, member): Member) -> String {
        self.scenario.flows[flow].member_name(member)
    }

    /// Runs one replication.
    pub(super) fn simulate(&self, replication: u64, observer: &mut impl Observer) -> (Outcome, Option<Lag>) {
        self.simulate_with(None, replication, observer)
    }

    /// The same, with another source for one of the server's flows.
    pub(super) fn simulate_with(
        &self,
        other: Option<(usize, &Model)>,
        replication: u64,
        observer: &mut impl Observer,
    ) -> (Outcome, Option<Lag>) {
        let Scenario { seed, flows, link, .. } = &self.scenario;
        let arrivals = self.keys.iter().zip(&self.flow_of).enumerate().map(|(number, (key, &flow))| {
            let model = other.filter(|other| other.0 == number).map_or(&flows[flow as usize].source, |other| other.1);
            model.stream(key.of(*seed, replication))
        });
        let capacity = link.capacity.stream(StreamKey::link().of(*seed, replication));
        match &self.packet_server {
            Some(server) => server.run(arrivals, capacity, observer),
            None => (self.server.run(arrivals, capacity, observer), None),
        }
    }

    /// What any backlogged interval of each length is promised. A packet scheduler promises no such thing.
    pub(super) fn promised(&self, theory: &Theory, member: Member, lengths: &[f64]) -> Vec<f64> {
        if lengths.is_empty() || self.packet_server.is_some() {
            return vec![f64::NAN; lengths.len()];
        }
        let curve = theory.service_curve(member, Guarantee::Leftover);
        lengths.iter().map(|&length| curve.at(length)).collect()
    }

    /// Six round lengths a decade, and the leftover curve's first corners.
    fn interval_lengths(&self, member: Member, breakpoints: f64) -> Vec<f64> {
        let (horizon, curve) = (self.scenario.horizon, self.theory.service_curve(member, Guarantee::Leftover));
        let spacing = horizon / breakpoints.max(100.0);
        let longest = horizon.min(LONGEST_WINDOW * spacing);
        let corners = curve.pieces()[1..].iter().map(|piece| piece.start).take(8);
        let shortest = corners.clone().fold(spacing, f64::min).max(1e-7 * longest) / 4.0;
        let decades = shortest.log10().floor() as i16 - 1..=longest.log10().ceil() as i16;
        let round = decades.flat_map(|power| {
            [10, 15, 20, 30, 50, 70].map(|digits| fluidgps_traffic::Decimal::new(digits, power).to_f64())
        });
        let mut lengths: Vec<f64> =
            round.chain(corners).filter(|length| (shortest..=longest).contains(length)).collect();
        lengths.sort_by(f64::total_cmp);
        lengths.dedup_by(|later, earlier| *later <= *earlier * (1.0 + 1e-9));
        lengths
    }
}
