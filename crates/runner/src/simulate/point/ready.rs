//! One point of a study, made ready for its replications.

use std::cell::Cell;

use fluidgps_engine::SharedSort;
use fluidgps_engine::{
    Guarantee, Lag, Levels, Link, Network, NetworkChecker, NetworkOutcome, NetworkServer, Observer,
    Outcome, PacketServer, Simulation, Stopped,
};
use fluidgps_traffic::{Model, Seed, Stream, StreamKey};

use super::guide::Splitting;
use super::queues::{self, LinkQueue};
use super::task::Task;
use crate::analysis::timing::{Rivals, Starts};
use crate::analysis::{Routes, Theory};
use crate::cancel::Step;
use crate::error::{Error, Result};
use crate::records::rows::Name;
use crate::records::{Brief, Lineage, Sheet, Witness, delay_grid};
use crate::scenario::{MemberId, Scenario, Swept, Topology};
use crate::simulate::record::records_so_far::Records;
use crate::units::Dimension::Time;

/// Where many events fall into one wait, quantiles follow delays to this share of themselves.
const QUANTILE_RESOLUTION: f64 = 0.005;

/// service.csv has no length that spans more breakpoints than about this, since each shown flow
/// holds that much of its path.
const LONGEST_WINDOW: f64 = 20_000.0;
/// Of many flows, the report has a section for so many of the worst.
const WORST_SHOWN: usize = 8;
/// A run on one link looks for a cancel after this many breakpoints.
const BETWEEN_LOOKS: u64 = 1 << 14;
/// A network tells its progress only this rarely, since all threads write to one gauge.
const LOOKS_PER_REPORT: u64 = 128;

pub(crate) struct Point {
    pub(in crate::simulate) index: usize,
    pub(crate) scenario: Scenario,
    pub(in crate::simulate) swept: Vec<Swept>,
    pub(in crate::simulate) task: Task,
    pub(crate) routes: Routes,
    /// `None` if nothing is simulated.
    server: Option<NetworkServer>,
    pub(in crate::simulate) topology: Topology,
    /// Of a single link.
    packet_server: Option<PacketServer>,
    /// For each member that is no copy: its declared flow, and its random stream.
    sources: Vec<(u32, StreamKey)>,
    /// For each of the server's flows, its place among those.
    pub(in crate::simulate) source_of: Vec<u32>,
    /// The server's number for each declared flow's first member, and the declared flow of each
    /// number.
    firsts: Vec<usize>,
    pub(in crate::simulate) flow_of: Vec<u32>,
    /// Empty for a single link, whose rows name none.
    pub(in crate::simulate) link_names: Vec<Name>,
    pub(in crate::simulate) queues: Vec<LinkQueue>,
    /// Of the first replication.
    pub(crate) theory: Theory,
    pub(in crate::simulate) varies: bool,
    /// Whether a replication may take a second thread, which no other work needs.
    pub(in crate::simulate) has_spare_thread: bool,
    /// The routes whose paths adversaries stagger their attacks along, one in each replication.
    attacked: Vec<usize>,
    /// That of replication 0, by which they do, if a replay has another.
    theory_of_first: Option<Theory>,
    pub(in crate::simulate) witness: Option<Witness>,
    pub(in crate::simulate) brief: Option<Brief>,
    pub(in crate::simulate) records: Records,
    pub(in crate::simulate) splitting: Option<Splitting>,
    pub(in crate::simulate) shown: Vec<Shown>,
    /// For each of the server's flows, its place among those that are shown.
    pub(in crate::simulate) shown_at: Vec<Option<u16>>,
    /// Of the backlog tail, the delay tail and the delay quantiles.
    pub(in crate::simulate) levels: [Levels; 3],
}

/// Which paths a run takes: those of a replication, or of one of its copies.
#[derive(Clone, Copy)]
pub(in crate::simulate) struct Draw<'a> {
    pub(in crate::simulate) replication: u64,
    pub(in crate::simulate) copy: &'a Lineage,
}

impl Draw<'_> {
    pub(in crate::simulate) const FIRST: Self = Self {
        replication: 0,
        copy: &[],
    };
}

pub(in crate::simulate) struct Shown {
    pub(in crate::simulate) member: MemberId,
    pub(in crate::simulate) name: Name,
    /// The interval lengths of service.csv, and the leftover curve at each.
    pub(in crate::simulate) lengths: Vec<f64>,
    pub(in crate::simulate) leftover: Vec<f64>,
}

impl Point {
    pub(in crate::simulate) fn new(
        index: usize,
        scenario: Scenario,
        swept: Vec<Swept>,
        task: Task,
    ) -> Result<Self> {
        let Scenario {
            horizon,
            ref flows,
            ref statistics,
            ..
        } = scenario;
        let (routes, network) = Routes::new(&scenario)?;
        let server = task
            .simulates
            .then(|| NetworkServer::new(network.clone(), horizon, statistics.warmup))
            .transpose()?;
        let topology = scenario.topology();
        let packet_server = match topology {
            Topology::SingleLink => server.as_ref().and_then(|server| server.packet_server(0)),
            Topology::Network => None,
        };
        let grid = if statistics.delay_quantiles.is_empty() {
            Vec::new()
        } else {
            delay_grid(horizon)
        };
        let theory = theory(
            &scenario,
            network,
            &routes,
            server.as_ref(),
            task.first_replication(),
            &task,
        )?;
        let has_adversary = flows
            .iter()
            .map(|flow| &flow.source)
            .chain(scenario.links.iter().map(|link| &link.capacity))
            .any(Model::is_adversary);
        let is_attacked = |&flow: &usize| {
            has_adversary
                && flows[flow].count > 0
                && flows[flow].path.len() > 1
                && flows[flow].envelope.is_some()
        };
        let (sources, source_of) = sources(&scenario);
        let mut point = Self {
            packet_server: packet_server.map(|server| {
                if task.checks {
                    server
                } else {
                    server.unchecked()
                }
            }),
            sources,
            source_of,
            firsts: flows
                .iter()
                .scan(0, |next, flow| {
                    Some(std::mem::replace(next, *next + flow.count))
                })
                .collect(),
            flow_of: scenario.members().map(|own| own.flow as u32).collect(),
            link_names: (0..scenario.links.len())
                .map(|link| scenario.link_label(link).unwrap_or_default().into())
                .collect(),
            queues: queues::list(&scenario),
            has_spare_thread: false,
            varies: Theory::varies(&scenario),
            attacked: (0..flows.len())
                .filter(is_attacked)
                .map(|flow| routes.of_flow(flow).start)
                .collect(),
            theory_of_first: None,
            witness: None,
            brief: None,
            records: Records::default(),
            splitting: Splitting::of(&scenario),
            shown: Vec::new(),
            shown_at: vec![None; scenario.member_count()],
            levels: [
                Levels::of_backlog(&statistics.backlog_levels),
                Levels::of_delay(&statistics.delay_levels, horizon),
                Levels::of_delay(&grid, horizon).with_resolution(QUANTILE_RESOLUTION),
            ],
            index,
            scenario,
            swept,
            task,
            routes,
            server,
            topology,
            theory,
        };
        if point.varies && point.task.first_replication() > 0 && !point.attacked.is_empty() {
            point.theory_of_first = Some(point.theory_of(0)?);
        }
        let breakpoints = point.scenario.breakpoints();
        let mut members = point.task.shown(&point.scenario);
        members.extend(point.worst_beside(&members));
        for (member, place) in members.into_iter().zip(0..) {
            let lengths = if point.writes(Sheet::Service) {
                point.interval_lengths(member, breakpoints)
            } else {
                Vec::new()
            };
            let leftover = point.promised(&point.theory, member, &lengths);
            let number = point.number(member);
            point.shown_at[number] = Some(place);
            point.shown.push(Shown {
                member,
                name: point.name(member),
                lengths,
                leftover,
            });
        }
        Ok(point)
    }

    /// Unless the config chooses the flows to show: those of the worst that are not among the `first`.
    fn worst_beside(&self, first: &[MemberId]) -> Vec<MemberId> {
        let flows = &self.scenario.flows;
        if self.scenario.output.flows.is_some() || flows.len() <= first.len() {
            return Vec::new();
        }
        let key = |member: &MemberId| {
            let analysis = self.theory.analysis();
            let delay = analysis
                .bounds(self.route(*member), Guarantee::Leftover)
                .delay;
            let flow = &flows[member.flow];
            let strain = flow.delay_target.map_or(0.0, |target| delay / target);
            let delay = flow.envelope.as_ref().map_or(0.0, |_| delay);
            std::cmp::Reverse([strain, delay].map(f64::to_bits))
        };
        let present = (0..flows.len()).filter(|&flow| flows[flow].count > 0);
        let mut members = Vec::from_iter(present.map(|flow| MemberId::new(flow, 0)));
        members.sort_by_cached_key(key);
        members.truncate(WORST_SHOWN);
        members.retain(|member| !first.contains(member));
        members
    }

    /// The theory of another replication.
    pub(in crate::simulate) fn theory_of(&self, replication: u64) -> Result<Theory> {
        let network = self.theory.analysis().network().clone();
        let server = self.server.as_ref();
        theory(
            &self.scenario,
            network,
            &self.routes,
            server,
            replication,
            &self.task,
        )
    }

    pub(in crate::simulate) fn server(&self) -> &NetworkServer {
        self.server
            .as_ref()
            .expect("only a task that simulates runs replications")
    }

    /// Whether a GPS server runs beside a packet link, and tells its own departures.
    pub(in crate::simulate) fn has_reference(&self) -> bool {
        self.packet_server
            .as_ref()
            .is_some_and(PacketServer::has_reference)
    }

    pub(in crate::simulate) fn writes(&self, sheet: Sheet) -> bool {
        self.task.writes(sheet, &self.scenario)
    }

    pub(in crate::simulate) fn number(&self, MemberId { flow, member }: MemberId) -> usize {
        self.firsts[flow] + member
    }

    pub(in crate::simulate) fn member(&self, number: usize) -> MemberId {
        let flow = self.flow_of[number] as usize;
        MemberId::new(flow, number - self.firsts[flow])
    }

    pub(in crate::simulate) fn route(&self, member: MemberId) -> usize {
        self.routes.of_member(member).0
    }

    pub(in crate::simulate) fn name(&self, MemberId { flow, member }: MemberId) -> Name {
        self.scenario.flows[flow].member_name(member).into()
    }

    /// Runs one replication of a single link.
    pub(in crate::simulate) fn simulate_link(
        &self,
        draw: Draw,
        observer: &mut impl Observer,
    ) -> Result<(Outcome, Option<Lag>)> {
        let ended = self.simulate_link_until(&|| false, None, draw, observer)?;
        Ok(ended.expect("nothing has stopped it"))
    }

    /// The same, perhaps with an `other` source for one of its flows. It stops without an outcome
    /// once it `has_enough`.
    pub(in crate::simulate) fn simulate_link_until(
        &self,
        has_enough: &dyn Fn() -> bool,
        other: Option<(usize, &Model)>,
        draw: Draw,
        observer: &mut impl Observer,
    ) -> Result<Option<(Outcome, Option<Lag>)>> {
        let mut streams =
            self.processes(draw.replication)
                .enumerate()
                .map(|(place, (own, seed))| {
                    self.stream(
                        other
                            .filter(|other| other.0 + 1 == place)
                            .map_or(own, |other| other.1),
                        seed,
                        draw,
                    )
                });
        let capacity = streams.next().expect("there is a link");
        let arrivals = streams;
        match &self.packet_server {
            Some(server) => self.finish(
                Simulation::new(server.link(observer), arrivals, capacity),
                has_enough,
                observer,
            ),
            None => {
                let mut link = self.server().server(0).link();
                if !observer.wants_outcome() {
                    link = link.unmeasured();
                }
                self.finish(
                    Simulation::new(link, arrivals, capacity),
                    has_enough,
                    observer,
                )
            }
        }
    }

    fn finish(
        &self,
        mut run: Simulation<impl Link, Stream, Stream>,
        has_enough: &dyn Fn() -> bool,
        observer: &mut impl Observer,
    ) -> Result<Option<(Outcome, Option<Lag>)>> {
        while run.step(BETWEEN_LOOKS, observer) {
            if has_enough() {
                return Ok(None);
            }
            let share = run.next_time() / self.scenario.horizon;
            self.task.cancel.check_at(Step::Simulating, share)?;
        }
        Ok(Some(run.finish(observer)))
    }

    /// Runs one replication of a network.
    pub(in crate::simulate) fn simulate_network(
        &self,
        draw: Draw,
        checker: Option<&mut NetworkChecker>,
        observer: Option<&mut dyn Observer>,
    ) -> Result<NetworkOutcome> {
        let outcome = self.simulate_network_until(&|| false, draw, checker, observer);
        outcome.map_err(|stopped| self.stopped(stopped, draw.replication))
    }

    /// The same, but it stops as if it were cancelled once it `has_enough`.
    pub(in crate::simulate) fn simulate_network_until(
        &self,
        has_enough: &dyn Fn() -> bool,
        draw: Draw,
        checker: Option<&mut NetworkChecker>,
        observer: Option<&mut dyn Observer>,
    ) -> std::result::Result<NetworkOutcome, Stopped> {
        let mut capacities = self.streams(draw);
        let arrivals = capacities.split_off(self.scenario.links.len());
        let cancel = &self.task.cancel;
        let looks = Cell::new(0_u64);
        let stops_at = |time: f64| {
            looks.set(looks.get() + 1);
            if looks.get().is_multiple_of(LOOKS_PER_REPORT) {
                cancel
                    .gauge
                    .set(Step::Simulating, time / self.scenario.horizon);
            }
            cancel.is_cancelled() || has_enough()
        };
        let server = self.server();
        if self.has_spare_thread {
            server.run_on_two_threads(arrivals, capacities, checker, observer, &stops_at)
        } else {
            server.run_watched(arrivals, capacities, checker, observer, &stops_at)
        }
    }

    pub(in crate::simulate) fn stopped(&self, stopped: Stopped, replication: u64) -> Error {
        let Stopped::TooManyBreakpoints { link, time } = stopped else {
            return Error::cancelled();
        };
        Error::new(format!(
            "link.{}: by {} of replication {replication}, breakpoints have multiplied past a \
             limit ({} between links at once, or {} for each that a source sends). Each fluid \
             event changes the rate of every backlogged flow downstream; use a packet scheduler, \
             fewer flows or a shorter horizon, or `fluidgps bounds`",
            self.scenario.links[link].name,
            Time.show(time),
            NetworkServer::IN_FLIGHT,
            NetworkServer::MULTIPLICATION
        ))
    }

    /// The capacities of all links and then the arrivals of all sources, each with its seed in a
    /// replication.
    pub(in crate::simulate) fn processes(
        &self,
        replication: u64,
    ) -> impl Iterator<Item = (&Model, Seed)> {
        let Scenario {
            seed, flows, links, ..
        } = &self.scenario;
        let lags = self.attack_lags(replication);
        (0..links.len() + self.sources.len()).map(move |place| {
            let (model, key, lag) = match place.checked_sub(links.len()) {
                None => (
                    &links[place].capacity,
                    links[place].key,
                    lags.as_ref().map(|lags| lags.links[place]),
                ),
                Some(source) => {
                    let (flow, key) = self.sources[source];
                    let flow = flow as usize;
                    (
                        &flows[flow].source,
                        key,
                        lags.as_ref()
                            .map(|lags| lags.flows[self.routes.of_flow(flow).start]),
                    )
                }
            };
            (
                model,
                key.of(*seed, replication)
                    .attacking_later(lag.unwrap_or(0.0)),
            )
        })
    }

    /// In the order of [`Self::processes`].
    pub(in crate::simulate) fn streams(&self, draw: Draw) -> Vec<Stream<'_>> {
        self.processes(draw.replication)
            .map(|(model, seed)| self.stream(model, seed, draw))
            .collect()
    }

    fn stream<'a>(&self, model: &'a Model, seed: Seed, draw: Draw) -> Stream<'a> {
        if draw.copy.is_empty() {
            return model.stream(seed);
        }
        let redraws = draw
            .copy
            .iter()
            .map(|&(time, number)| (time, seed.of_copy(number)));
        model
            .branch(seed)
            .into_stream(redraws.collect(), self.scenario.horizon)
    }

    /// When each adversary attacks in this replication, after their shared schedule.
    fn attack_lags(&self, replication: u64) -> Option<Starts> {
        let turn = replication.checked_rem(self.attacked.len() as u64)?;
        let round = replication / self.attacked.len() as u64;
        let rivals = [Rivals::Delayed, Rivals::PiledUp][(round % 2) as usize];
        Some(Starts::staggered(
            self.theory_of_first
                .as_ref()
                .unwrap_or(&self.theory)
                .analysis(),
            self.attacked[turn as usize],
            rivals,
        ))
    }

    /// What any backlogged interval of each length is promised. Only a strict curve promises that.
    pub(in crate::simulate) fn promised(
        &self,
        theory: &Theory,
        member: MemberId,
        lengths: &[f64],
    ) -> Vec<f64> {
        if lengths.is_empty() || !theory.analysis().is_strict(self.route(member)) {
            return vec![f64::NAN; lengths.len()];
        }
        let curve = theory
            .analysis()
            .service_curve(self.route(member), Guarantee::Leftover);
        lengths.iter().map(|&length| curve.at(length)).collect()
    }

    /// Six round lengths a decade, and the leftover curve's first corners.
    fn interval_lengths(&self, member: MemberId, breakpoints: f64) -> Vec<f64> {
        let horizon = self.scenario.horizon;
        let curve = self
            .theory
            .analysis()
            .service_curve(self.route(member), Guarantee::Leftover);
        let spacing = horizon / breakpoints.max(100.0);
        let longest = horizon.min(LONGEST_WINDOW * spacing);
        let corners = curve.pieces()[1..].iter().map(|piece| piece.start).take(8);
        let shortest = corners.clone().fold(spacing, f64::min).max(1e-7 * longest) / 4.0;
        let decades = shortest.log10().floor() as i16 - 1..=longest.log10().ceil() as i16;
        let round = decades.flat_map(|power| {
            [10, 15, 20, 30, 50, 70]
                .map(|digits| fluidgps_traffic::Decimal::new(digits, power).to_f64())
        });
        let mut lengths: Vec<f64> = round
            .chain(corners)
            .filter(|length| (shortest..=longest).contains(length))
            .collect();
        lengths.shared_sort_by(f64::total_cmp);
        lengths.dedup_by(|later, earlier| *later <= *earlier * (1.0 + 1e-9));
        lengths
    }
}

/// As [`Point::sources`] and [`Point::source_of`].
fn sources(scenario: &Scenario) -> (Vec<(u32, StreamKey)>, Vec<u32>) {
    let mut sources = Vec::new();
    let mut source_of = Vec::new();
    for (index, flow) in scenario.flows.iter().enumerate() {
        if flow.copy.is_none() {
            let key = |member| (index as u32, StreamKey::new(&flow.member_name(member)));
            sources.extend((0..flow.count).map(key));
        }
        source_of.extend((sources.len() - flow.count..sources.len()).map(|source| source as u32));
    }
    (sources, source_of)
}

/// With the checks for `server`, if there is one and the `task` asks for them.
fn theory(
    scenario: &Scenario,
    network: Network,
    routes: &Routes,
    server: Option<&NetworkServer>,
    replication: u64,
    task: &Task,
) -> Result<Theory> {
    let theory = Theory::new(
        scenario,
        network,
        routes,
        replication,
        task.simulates,
        &task.cancel,
    )?;
    Ok(match server {
        Some(server) if task.checks => theory.checked(scenario, routes, server),
        _ => theory,
    })
}
