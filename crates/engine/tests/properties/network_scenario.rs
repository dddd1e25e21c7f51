//! Random networks on the grid of the single links' scenarios.

use fluidgps_engine::{
    ClassSpec, Discipline, Envelope, Hop, LinkSpec, Network, NetworkAnalysis, NetworkChecker,
    NetworkChecks, NetworkFindings, NetworkOutcome, NetworkServer, Observer, Route, ServiceCurve,
    Share, Traffic,
};

use crate::exact::network::{self, Flow, Kind, Link, Paths};
use crate::exact::{Q, Ranks, Seat, float, ratio, zero};
use crate::scenario::{Dice, floats, shares};
use crate::tight::tightened;

pub(crate) const FLUID: &[Kind] = &[Kind::Gps];
pub(crate) const MIXED: &[Kind] = &[Kind::Gps, Kind::Gps, Kind::Wfq, Kind::Wf2q];
pub(crate) const ALL: &[Kind] = &[
    Kind::Gps,
    Kind::Gps,
    Kind::Wfq,
    Kind::Wf2q,
    Kind::Drr,
    Kind::Drr,
    Kind::Fifo,
    Kind::LinuxDrr,
];

#[derive(Clone, Debug)]
pub(crate) struct Net {
    pub(crate) links: Vec<Link>,
    pub(crate) line_rates: Vec<Option<Q>>,
    pub(crate) flows: Vec<Flow>,
    pub(crate) horizon: Q,
}

impl Net {
    /// Links of these `kinds`. Paths follow the links' order, or if `cyclic` go round it.
    pub(crate) fn random(dice: &mut Dice, kinds: &[Kind], cyclic: bool) -> Self {
        let link_count = 2 + dice.below(3);
        let flow_count = 1 + dice.below(4);
        let links: Vec<Link> = (0..link_count)
            .map(|_| Self::link(dice, kinds, 3 * flow_count as i64))
            .collect();
        let flows = (0..flow_count)
            .map(|_| Self::flow(dice, &links, cyclic))
            .collect();
        // A packet that ends exactly with the horizon would be a matter of definition.
        let horizon = dice.time(15, 30) + &dice.second * ratio(i64::from(kinds != FLUID), 1237);
        Self {
            line_rates: vec![None; link_count],
            links,
            flows,
            horizon,
        }
    }

    /// The same with priorities and FIFO queues, and with more flows.
    pub(crate) fn layered(dice: &mut Dice, kinds: &[Kind], cyclic: bool) -> Self {
        let mut net = Self::random(dice, kinds, cyclic);
        for _ in 0..dice.below(3) {
            net.flows.push(Self::flow(dice, &net.links, cyclic));
        }
        for (index, link) in net.links.iter_mut().enumerate() {
            let levels = 1 + dice.below(3);
            let older = link.classes.len();
            let queues = if link.kind == Kind::Fifo {
                levels
            } else {
                dice.below(3)
            };
            link.classes
                .extend((0..queues).map(|_| (dice.weight(), dice.below(older + 1).checked_sub(1))));
            let priority =
                |class: usize, dice: &mut Dice| if link.kind == Kind::Fifo { class } else { dice.below(levels) } as i64;
            link.ranks.classes = (0..older + queues)
                .map(|class| (priority(class, dice), class >= older))
                .collect();
            link.ranks.flows = net
                .flows
                .iter()
                .map(|_| dice.below(levels) as i64)
                .collect();
            let mut seats: Vec<&mut Seat> = net
                .flows
                .iter_mut()
                .flat_map(|flow| &mut flow.hops)
                .filter(|hop| hop.0 == index)
                .map(|hop| &mut hop.1)
                .collect();
            for seat in seats.iter_mut().filter(|_| queues > 0) {
                if link.kind == Kind::Fifo || dice.chance(0.7) {
                    seat.1 = Some(older + dice.below(queues));
                }
            }
            // Quanta from a tenth of the smallest packet to more than the largest.
            for seat in seats
                .into_iter()
                .chain(&mut link.classes)
                .filter(|_| matches!(link.kind, Kind::Drr | Kind::LinuxDrr))
            {
                seat.0 = dice.bits(1, 8) * ratio(1, [1, 1, 10][dice.below(3)]);
            }
        }
        net
    }

    fn link(dice: &mut Dice, kinds: &[Kind], size: i64) -> Link {
        let kind = kinds[dice.below(kinds.len())];
        let shape = dice.below(3);
        let classes = if kind == Kind::Gps && dice.chance(0.3) {
            1 + dice.below(2)
        } else {
            0
        };
        Link {
            kind,
            classes: (0..classes)
                .map(|class| (dice.weight(), dice.below(class + 1).checked_sub(1)))
                .collect(),
            ranks: Ranks::default(),
            capacity: dice.process(10, size, [0.0, 0.3, 1.0][shape], [0.9, 0.7, 0.0][shape]),
            delay: if dice.chance(0.5) {
                dice.time(1, 3)
            } else {
                zero()
            },
        }
    }

    fn flow(dice: &mut Dice, links: &[Link], cyclic: bool) -> Flow {
        let first = dice.below(links.len());
        let mut hops = Vec::<(usize, Seat)>::new();
        // A cycle needs a delay, or a packet link that takes time to send.
        let takes_time = |link: &Link| {
            link.delay > zero()
                || (link.kind != Kind::Gps && link.capacity.iter().all(|p| p.jump == zero()))
        };
        for index in first..if cyclic {
            first + links.len()
        } else {
            links.len()
        } {
            let is_instant = hops
                .last()
                .is_some_and(|last| index % links.len() < last.0 && !takes_time(&links[last.0]));
            if index == first || (!is_instant && dice.chance(0.8)) {
                let classes = links[index % links.len()].classes.len();
                hops.push((
                    index % links.len(),
                    (dice.weight(), dice.below(classes + 1).checked_sub(1)),
                ));
            }
        }
        let shape = if hops.iter().any(|hop| links[hop.0].kind != Kind::Gps) {
            2
        } else {
            dice.below(3)
        };
        Flow {
            hops,
            arrivals: dice.process(6, 3, [0.0, 0.4, 1.0][shape], [0.7, 0.5, 0.0][shape]),
        }
    }

    pub(crate) fn exact(&self) -> Paths {
        network::run(&self.links, &self.flows, &self.horizon)
    }

    pub(crate) fn network(&self) -> Network {
        let spec = |(link, line_rate): (&Link, &Option<Q>)| {
            let class = |(index, share): (usize, Share)| match link.ranks.of_class(index) {
                (priority, true) => ClassSpec::new(share.with_priority(priority).with_fifo()),
                (priority, false) => ClassSpec::new(share.with_priority(priority)),
            };
            let mut spec = LinkSpec::default();
            spec.classes = shares(&link.classes)
                .into_iter()
                .enumerate()
                .map(class)
                .collect();
            spec.delay = float(&link.delay);
            spec.line_rate = line_rate.as_ref().map(float);
            // Empty classes change no result, but only among many does a class sleep.
            if link.kind == Kind::Gps && !link.classes.is_empty() && self.flows.len() % 3 != 1 {
                spec.classes
                    .extend((0..6).map(|_| ClassSpec::new(Share::of_link(1.0))));
            }
            // Likewise, only among many priorities does time pass a starved one by.
            if link.kind == Kind::Gps && link.ranks.flows.len() % 2 == 1 {
                let parents = [
                    None,
                    (0..link.classes.len()).find(|&class| !link.ranks.of_class(class).1),
                ];
                for parent in parents {
                    let empty =
                        parent.map_or(Share::of_link(1.0), |class| Share::of_class(class, 1.0));
                    spec.classes.extend(
                        (-8..9).map(|priority| ClassSpec::new(empty.with_priority(priority))),
                    );
                }
            }
            spec.discipline = (link.kind as usize).checked_sub(1).map(|kind| {
                [
                    Discipline::Wfq,
                    Discipline::Wf2q,
                    Discipline::Drr,
                    Discipline::Fifo,
                    Discipline::LinuxDrr,
                ][kind]
            });
            spec
        };
        let route = |(index, flow): (usize, &Flow)| {
            let hops = flow.hops.iter().map(|(link, seat)| {
                Hop::new(
                    *link,
                    shares(std::slice::from_ref(seat))[0]
                        .with_priority(self.links[*link].ranks.of_flow(index)),
                )
            });
            Route::new(hops.collect(), 1)
        };
        let links = self.links.iter().zip(&self.line_rates).map(spec).collect();
        Network::new(links, self.flows.iter().enumerate().map(route).collect()).unwrap()
    }

    pub(crate) fn server(&self, warmup: f64) -> NetworkServer {
        NetworkServer::new(self.network(), float(&self.horizon), warmup).unwrap()
    }

    pub(crate) fn run(
        &self,
        warmup: f64,
        checker: Option<&mut NetworkChecker>,
        observer: Option<&mut dyn Observer>,
    ) -> NetworkOutcome {
        let arrivals: Vec<_> = self
            .flows
            .iter()
            .map(|flow| floats(&flow.arrivals))
            .collect();
        let capacities: Vec<_> = self
            .links
            .iter()
            .map(|link| floats(&link.capacity))
            .collect();
        let [arrivals, capacities] =
            [&arrivals, &capacities].map(|all| all.iter().map(|points| points.iter()));
        self.server(warmup)
            .run(arrivals, capacities, checker, observer, &|| false)
            .unwrap()
    }

    pub(crate) fn analysis(
        &self,
        curves: Vec<ServiceCurve>,
        envelopes: Vec<Option<Envelope>>,
    ) -> NetworkAnalysis {
        let largest = |flow: &Flow| {
            flow.arrivals
                .iter()
                .map(|point| float(&point.jump))
                .fold(0.0, f64::max)
        };
        let traffic = envelopes
            .into_iter()
            .zip(&self.flows)
            .map(|(envelope, flow)| Traffic::new(envelope, largest(flow)));
        tightened(NetworkAnalysis::new(self.network(), curves, traffic.collect()).unwrap())
    }

    /// The exact findings, after making sure that the quick checker never contradicts them.
    pub(crate) fn findings(&self, checks: &NetworkChecks) -> NetworkFindings {
        let [quick, exact] = [checks.quick(), checks.exact()].map(|mut checker| {
            let outcome = self.run(0.0, Some(&mut checker), None);
            assert!(
                outcome
                    .lags
                    .iter()
                    .flatten()
                    .all(|lag| lag.breach.is_none())
            );
            checker.finish(&outcome)
        });
        assert!(
            quick.is_none() || quick == exact,
            "{quick:?} against {exact:?}"
        );
        exact.unwrap()
    }
}
