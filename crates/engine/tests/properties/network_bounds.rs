//! The bounds of networks under attack, and their checks made to fail.

use fluidgps_engine::{Breach, FlowFindings, Guarantee, NetworkChecks, NetworkFindings};

use crate::exact::curves::{Pairs, service_at};
use crate::exact::network::{Flow, Kind, Link};
use crate::exact::path::{Path, worst_pair};
use crate::exact::{Point, Q, float, ratio, zero};
use crate::network_scenario::{ALL, FLUID, MIXED, Net};
use crate::scenario::{Dice, assert_close, envelope, for_seeds, service_curve};

fn point(time: Q, jump: Q, rate: Q) -> Point {
    Point { time, jump, rate }
}

/// The least token buckets of these `rates` that the arrivals keep to.
fn fitted(arrivals: &[Point], rates: [Q; 2], horizon: &Q) -> Pairs {
    let path = Path::between(arrivals, &[], horizon);
    let burst = |rate: &Q| {
        worst_pair(&path.0, |s, t| {
            &t.arrived - &s.arrived - rate * (&t.time - &s.time)
        })
    };
    rates.into_iter().map(|rate| (burst(&rate), rate)).collect()
}

/// Turns a network into an attack that just keeps to the curves that are returned with it. Links
/// run fast, stall for all their latency at some time, and then crawl; fluid flows burst, and stay
/// greedy.
fn attack(net: &mut Net, dice: &mut Dice) -> NetworkChecks {
    net.horizon *= ratio(2, 1);
    let mut curves = Vec::new();
    let mut envelopes = Vec::new();
    let size = 3 * net.flows.len() as i64;
    for (link, line_rate) in net.links.iter_mut().zip(&mut net.line_rates) {
        let rate = dice.rate(2, size);
        let latency = dice.time(0, 3);
        let start = dice.time(0, 8);
        let fastest = &rate * ratio([1, 1, 3, 100][dice.below(4)], 1);
        let phases = [
            (zero(), fastest.clone()),
            (start.clone(), zero()),
            (start + &latency, rate.clone()),
        ];
        link.capacity = phases.map(|(time, rate)| point(time, zero(), rate)).into();
        *line_rate = dice.chance(0.6).then_some(fastest);
        curves.push(service_curve(&vec![(rate, latency)]));
    }
    for flow in &mut net.flows {
        let rates = [dice.rate(0, 2), dice.rate(2, 9)];
        if flow
            .hops
            .iter()
            .all(|hop| net.links[hop.0].kind == Kind::Gps)
            && dice.chance(0.7)
        {
            let start = dice.time(0, 8);
            let burst = dice.bits(0, 8);
            flow.arrivals = vec![point(start.clone(), burst, rates[1].clone())];
            flow.arrivals
                .push(point(start + dice.time(0, 2), zero(), rates[0].clone()));
        }
        envelopes.push(
            dice.chance(0.9)
                .then(|| envelope(&fitted(&flow.arrivals, rates, &net.horizon))),
        );
    }
    NetworkChecks::new(&net.server(0.0), net.analysis(curves, envelopes), &[])
}

pub(crate) fn all_holds(found: &NetworkFindings) -> bool {
    let flows = found
        .links
        .iter()
        .flat_map(|link| &link.flows)
        .chain(&found.ends);
    found.assumptions_hold()
        && flows
            .into_iter()
            .all(|flow| *flow == FlowFindings::default())
}

#[test]
fn no_attack_exceeds_a_bound_or_a_curve() {
    withstand(Net::random, MIXED);
}

#[test]
fn no_attack_exceeds_one_of_priorities_fifo_queues_or_drr() {
    withstand(Net::layered, ALL);
}

fn withstand(random: fn(&mut Dice, &[Kind], bool) -> Net, mixed: &[Kind]) {
    for (kinds, cyclic) in [(FLUID, false), (FLUID, true), (mixed, false), (mixed, true)] {
        for_seeds(300, |dice| {
            let mut net = random(dice, kinds, cyclic);
            let analysed = attack(&mut net, dice);
            let analysis = analysed.analysis();
            let outcome = net.run(0.0, None, None);
            // Each curve from end to end is held to as a claim.
            let curve = |flow: usize| Some(analysis.service_curve(flow, Guarantee::Leftover));
            let curves = (0..net.links.len())
                .map(|link| analysis.link(link).link().clone())
                .collect();
            let envelopes = (0..net.flows.len())
                .map(|flow| analysis.envelope(flow).cloned())
                .collect();
            let claims: Vec<_> = (0..net.flows.len()).map(curve).collect();
            let found = net.findings(&NetworkChecks::new(
                &net.server(0.0),
                net.analysis(curves, envelopes),
                &claims,
            ));
            assert!(all_holds(&found), "{found:?}");
            for (flow, stats) in outcome.ends.flows.iter().enumerate() {
                let best = analysis.bounds(flow, Guarantee::Leftover);
                for bounds in [
                    Guarantee::Leftover,
                    Guarantee::GuaranteedRate,
                    Guarantee::Blind,
                ]
                .map(|by| analysis.bounds(flow, by))
                {
                    assert!(
                        stats.max_delay <= bounds.delay * (1.0 + 1e-11),
                        "{stats:?} against {bounds:?}"
                    );
                    assert!(
                        stats.max_backlog <= bounds.backlog + 1e-11 * stats.arrived,
                        "{stats:?} against {bounds:?}"
                    );
                    assert!(
                        best.delay <= bounds.delay * (1.0 + 1e-9),
                        "{best:?} against {bounds:?}"
                    );
                }
                let parts = analysis
                    .legs(flow)
                    .map_or(f64::INFINITY, |legs| legs.iter().map(|leg| leg.delay).sum());
                assert_close(
                    parts,
                    best.delay,
                    100.0 * best.delay.min(f64::MAX),
                    "the sum of the links' parts",
                );
            }
        });
    }
}

#[test]
fn the_breach_of_a_claim_is_the_worst_of_the_convolution() {
    let breaches = std::cell::Cell::new(0);
    for_seeds(40, |dice| {
        let net = Net::random(dice, FLUID, false);
        let claims: Vec<Pairs> = net.flows.iter().map(|_| dice.service_curve(4)).collect();
        let curves: Vec<_> = claims
            .iter()
            .map(|claim| Some(service_curve(claim)))
            .collect();
        let analysis = net.analysis(
            vec![service_curve(&vec![]); net.links.len()],
            vec![None; net.flows.len()],
        );
        let found = net.findings(&NetworkChecks::new(&net.server(0.0), analysis, &curves));
        for ((path, claim), found) in net.exact().ends.iter().zip(&claims).zip(&found.ends) {
            let lines: Vec<_> = claim.iter().cloned().chain([(zero(), zero())]).collect();
            let pairs = lines
                .iter()
                .flat_map(|a| lines.iter().map(move |b| (a, b)))
                .filter(|(a, b)| a.0 > b.0);
            let kinks: Vec<Q> = pairs
                .map(|(a, b)| (&a.0 * &a.1 - &b.0 * &b.1) / (&a.0 - &b.0))
                .chain([zero()])
                .collect();
            // The least of A(s) + S(t − s) is at a corner of one of the two.
            let shortfall = |time: &Q| {
                let starts = path
                    .0
                    .iter()
                    .map(|corner| corner.time.clone())
                    .chain(kinks.iter().map(|kink| time - kink));
                let promise = |start: Q| {
                    path.at(|c| &c.arrived, &start) + service_at(claim, &(time - &start))
                };
                let promised = starts
                    .filter(|start| zero() <= *start && start <= time)
                    .map(promise)
                    .min()
                    .unwrap();
                float(&(promised - path.at(|c| &c.departed, time)))
            };
            let amount = found.claim.map_or(0.0, |breach| breach.amount);
            let bit = float(&dice.bit);
            let probes = (1..=40)
                .map(|step| &net.horizon * ratio(step, 40))
                .chain(path.0.iter().map(|c| c.time.clone()));
            assert!(
                probes
                    .into_iter()
                    .all(|time| shortfall(&time) <= amount + 1e-10 * bit)
            );
            if let Some(breach) = found.claim {
                let just_before = Q::from_float(breach.end * (1.0 - 1e-13)).unwrap();
                assert_close(
                    amount,
                    shortfall(&just_before),
                    bit,
                    "the amount at its time",
                );
                breaches.set(breaches.get() + 1);
            }
        }
    });
    assert!(breaches.get() > 20);
}

/// One bit a second for six seconds, through two links of one bit a second, with these capacities
/// instead.
fn findings_on(capacities: [&[(i64, i64)]; 2]) -> NetworkFindings {
    let whole = |value: i64| ratio(value, 1);
    let rates = |list: &[(i64, i64)]| {
        list.iter()
            .map(|&(time, rate)| point(whole(time), zero(), whole(rate)))
            .collect()
    };
    let net = Net {
        links: capacities
            .map(|list| Link {
                kind: Kind::Gps,
                classes: vec![],
                ranks: Default::default(),
                capacity: rates(list),
                delay: whole(1),
            })
            .into(),
        line_rates: vec![Some(whole(1)), None],
        flows: vec![Flow {
            hops: [0, 1].map(|link| (link, (whole(1), None))).into(),
            arrivals: rates(&[(0, 1), (6, 0)]),
        }],
        horizon: whole(20),
    };
    let curves = vec![service_curve(&vec![(whole(1), zero())]); 2];
    let analysis = net.analysis(curves, vec![Some(envelope(&vec![(zero(), whole(1))]))]);
    net.findings(&NetworkChecks::new(
        &net.server(0.0),
        analysis,
        &[Some(service_curve(&vec![(whole(1), whole(2))]))],
    ))
}

#[test]
fn every_check_of_a_network_fails_on_a_link_that_stalls_and_then_races() {
    assert!(all_holds(&findings_on([&[(0, 1)], &[(0, 1)]])));
    let found = findings_on([&[(0, 0), (3, 4), (4, 1)], &[(0, 1)]]);
    let [first, second] = [&found.links[0], &found.links[1]];
    let ends = found.ends[0];
    let all = [
        first.link,
        first.line_rate,
        second.flows[0].entering,
        second.flows[0].delay,
        ends.claim,
        ends.backlog,
        ends.delay,
    ];
    for breach in all {
        assert_close(
            breach.map_or(0.0, |breach: Breach| breach.amount),
            3.0,
            100.0,
            &format!("{all:?}"),
        );
    }
    assert!(
        !found.assumptions_hold() && second.link.is_none() && second.flows[0].envelope.is_none()
    );
}
