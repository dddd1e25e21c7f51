//! The fluid server.

use fluidgps_engine::{Breakpoint, Link, Server, Share, Simulation};

use crate::exact::{Point, float, ratio, zero};
use crate::scenario::{Dice, Scenario, assert_close, for_seeds};

pub(crate) fn assert_exact(scenario: &Scenario) {
    let outcome = scenario.run(&mut ());
    let paths = scenario.paths();
    let horizon = float(&scenario.horizon);
    for (flow, (got, want)) in outcome.flows.iter().zip(scenario.exact()).enumerate() {
        let bits = float(&want.last().arrived);
        assert_close(got.arrived, bits, bits, "arrived");
        assert_close(got.departed, float(&want.last().departed), bits, "departed");
        assert_close(
            got.max_backlog,
            float(&want.max_backlog()),
            bits,
            "greatest backlog",
        );
        assert_close(
            outcome.mean_backlog(flow),
            float(&want.area()) / horizon,
            bits,
            "mean backlog",
        );
        assert_close(
            got.max_delay,
            float(&want.max_delay()),
            horizon,
            "greatest delay",
        );
        for pair in want
            .0
            .windows(2)
            .filter(|pair| float(&(&pair[1].time - &pair[0].time)) > 1e-6 * horizon)
        {
            let middle = paths.at(
                flow,
                float(&(&pair[0].time + &pair[1].time)) / 2.0,
                |sample| sample.departed,
            );
            assert_close(
                middle,
                float(&(&pair[0].departed + &pair[1].departed)) / 2.0,
                bits,
                "path",
            );
        }
    }
}

#[test]
fn flat_runs_agree_with_exact_arithmetic() {
    for_seeds(200, |dice| assert_exact(&Scenario::random(dice, false)));
}

#[test]
fn hierarchies_agree_with_exact_arithmetic() {
    for_seeds(200, |dice| assert_exact(&Scenario::random(dice, true)));
}

/// Weights from 0.002 to 30, and a packet of the lightest flow that ends exactly with a jump.
#[test]
fn the_rounding_of_a_heavy_flow_leaves_no_residue_in_a_light_one() {
    assert_exact(&Scenario::random(&mut Dice::new(3246), true));
}

#[test]
fn runs_that_outlast_the_history_agree_with_exact_arithmetic() {
    for_seeds(4, |dice| {
        let mut scenario = Scenario::random(dice, true);
        let size = 2 * scenario.flows.len() as i64;
        scenario.capacity = dice.process(400, size, 0.05, 0.7);
        scenario.arrivals[0] = vec![Point {
            time: zero(),
            jump: dice.bits(20, 90),
            rate: dice.rate(1, 2),
        }];
        scenario
            .arrivals
            .iter_mut()
            .skip(1)
            .for_each(|points| *points = dice.process(200, 3, 0.2, 0.6));
        scenario.horizon = dice.time(700, 800);
        assert_exact(&scenario);
    });
}

/// The end of a warm-up makes every flow catch up, here just as something else happens.
#[test]
fn catching_up_at_any_instant_changes_no_maximum() {
    for_seeds(200, |dice| {
        let scenario = Scenario::random(dice, true);
        let plain = scenario.run(&mut ());
        let (arrivals, capacity) = scenario.inputs();
        for tenths in 1..15 {
            let server = scenario
                .server()
                .with_warmup(float(&dice.time(tenths, tenths)))
                .unwrap();
            let outcome = server.run(
                arrivals.iter().map(|points| points.iter()),
                capacity.iter(),
                &mut (),
            );
            for (got, want) in outcome.flows.iter().zip(&plain.flows) {
                assert_close(
                    got.max_backlog,
                    want.max_backlog,
                    want.arrived,
                    "greatest backlog",
                );
                assert_close(
                    got.max_delay,
                    want.max_delay,
                    float(&scenario.horizon),
                    "greatest delay",
                );
            }
        }
    });
}

#[test]
fn a_packet_amid_fluid_keeps_its_age_when_it_ends_the_warm_up() {
    let server = Server::new(vec![], vec![Share::of_link(1.0)], 10.0)
        .unwrap()
        .with_warmup(1.0)
        .unwrap();
    let arrivals = [
        Breakpoint::rate(0.0, 1.0),
        Breakpoint {
            time: 1.0,
            jump: 4.0,
            rate: 1.0,
        },
    ];
    let outcome = server.run(
        [arrivals.iter()],
        [Breakpoint::packet(2.0, 3.0)].iter(),
        &mut (),
    );
    assert_eq!(outcome.flows[0].max_delay, 9.0);
}

#[test]
fn definition_1_and_work_conservation_hold() {
    for_seeds(200, |dice| {
        let scenario = Scenario::random(dice, false);
        let paths = scenario.paths();
        let lone_link = Scenario {
            flows: vec![(ratio(1, 1), None)],
            arrivals: vec![merged(&scenario)],
            ..scenario.clone()
        };
        let total = lone_link.paths();
        let flows = 0..scenario.flows.len();
        let times: Vec<f64> = scenario.probes().iter().map(float).collect();
        let served = |flow: usize, t: f64| paths.at(flow, t, |sample| sample.departed);
        let bits = total.at(0, times[11], |sample| sample.arrived);
        for (&s, &t) in times.iter().zip(&times[1..]) {
            let all: f64 = flows.clone().map(|flow| served(flow, t)).sum();
            assert_close(all, total.at(0, t, |sample| sample.departed), bits, "work");
            let weight = |flow: usize| float(&scenario.flows[flow].0);
            let per_weight = |flow: usize| (served(flow, t) - served(flow, s)) / weight(flow);
            for i in flows.clone() {
                let inside = paths.0[i]
                    .iter()
                    .filter(|sample| s < sample.time && sample.time < t);
                if inside
                    .map(|x| x.backlog)
                    .chain([paths.at(i, s, |x| x.backlog)])
                    .all(|backlog| backlog > 0.0)
                {
                    let slack = |j: usize| 1e-12 * bits / weight(i).min(weight(j));
                    assert!(
                        flows
                            .clone()
                            .all(|j| per_weight(i) >= per_weight(j) - slack(j))
                    );
                }
            }
        }
    });
}

/// The sum of all arrivals, as one process.
fn merged(scenario: &Scenario) -> Vec<Point> {
    let mut points: Vec<Point> = scenario.arrivals.iter().flatten().cloned().collect();
    points.sort_by(|a, b| a.time.cmp(&b.time));
    for point in &mut points {
        let current = scenario
            .arrivals
            .iter()
            .filter_map(|own| own.iter().rfind(|p| p.time <= point.time));
        point.rate = current.map(|p| &p.rate).sum();
    }
    points
}

#[test]
fn lemma_6_greedy_flows_on_a_lazy_link_get_their_leftover_curves() {
    for_seeds(200, |dice| {
        let scenario = Scenario::greedy(dice, false);
        let paths = scenario.paths();
        let analysis = scenario.analysis();
        for flow in 0..scenario.flows.len() {
            let curve = analysis.service_curve(flow, fluidgps_engine::Guarantee::Leftover);
            for time in scenario.probes().iter().map(float) {
                let arrived = paths.at(flow, time, |sample| sample.arrived);
                assert_close(
                    paths.at(flow, time, |s| s.departed),
                    arrived.min(curve.at(time)),
                    arrived,
                    "departed",
                );
            }
        }
    });
}

#[test]
fn the_backlog_process_is_monotone_and_contracts() {
    for_seeds(200, |dice| {
        let lower = Scenario::random(dice, true);
        let mut higher = lower.clone();
        let mut other = lower.clone();
        let mut distance = 0.0;
        for flow in 0..lower.flows.len() {
            let extra = Point {
                time: zero(),
                jump: dice.bits(0, 9),
                rate: zero(),
            };
            distance += float(&extra.jump);
            higher.arrivals[flow].insert(0, extra.clone());
            if flow % 2 == 0 {
                other.arrivals[flow].insert(0, extra);
            }
        }
        let runs = [lower.paths(), higher.paths(), other.paths()];
        let slack = 1e-11 * float(&dice.bit);
        for time in lower.probes().iter().map(float) {
            let backlogs = |run: usize| -> Vec<f64> {
                (0..lower.flows.len())
                    .map(|j| runs[run].at(j, time, |s| s.backlog))
                    .collect()
            };
            assert!(
                backlogs(0)
                    .iter()
                    .zip(backlogs(2))
                    .all(|(low, high)| *low <= high + slack)
            );
            distance = {
                let now: f64 = backlogs(0)
                    .iter()
                    .zip(backlogs(1))
                    .map(|(a, b)| (a - b).abs())
                    .sum();
                assert!(now <= distance + slack);
                now
            };
        }
    });
}

#[test]
fn a_light_flow_that_runs_up_virtual_time_costs_a_heavy_one_no_digits() {
    let server = Server::new(
        vec![],
        vec![Share::of_link(1e-12), Share::of_link(1.0)],
        2000.0,
    )
    .unwrap();
    let flood = [Breakpoint::packet(0.0, f64::INFINITY)];
    let packets = [
        Breakpoint::packet(1000.0, 0.3),
        Breakpoint::packet(1000.25, 0.1),
    ];
    let outcome = server.run(
        [flood.iter(), packets.iter()],
        [Breakpoint::rate(0.0, 1.0)].iter(),
        &mut (),
    );
    assert_close(outcome.flows[1].max_delay, 0.3, 1.0, "delay");
    assert_close(outcome.flows[1].backlog_area, 0.055, 1.0, "area");
    assert_close(
        outcome.flows[0].departed,
        1999.6,
        1.0,
        "saturated departures",
    );
}

#[test]
fn a_real_remainder_waits_out_an_outage_and_so_does_a_trickle() {
    let server = Server::new(vec![], vec![Share::of_link(1.0)], 2000.0).unwrap();
    let link = [
        Breakpoint::rate(0.0, 1e12),
        Breakpoint::rate(1000.0, 0.0),
        Breakpoint::rate(1010.0, 1e12),
    ];
    let delay = |arrival: Breakpoint| {
        server.run([[arrival].iter()], link.iter(), &mut ()).flows[0].max_delay
    };
    assert_close(
        delay(Breakpoint::packet(999.0, 1e12 + 100.0)),
        11.0,
        10.0,
        "remainder",
    );
    assert_close(delay(Breakpoint::rate(0.0, 1e-6)), 10.0, 1.0, "trickle");
}

#[test]
fn a_warm_up_is_left_out_of_means_and_not_of_maxima() {
    let server = Server::new(vec![], vec![Share::of_link(1.0)], 10.0)
        .unwrap()
        .with_warmup(2.0)
        .unwrap();
    let outcome = server.run(
        [[Breakpoint::packet(0.0, 6.0)].iter()],
        [Breakpoint::rate(0.0, 1.0)].iter(),
        &mut (),
    );
    assert_eq!(
        (
            outcome.mean_backlog(0),
            outcome.throughput(0),
            outcome.flows[0].max_backlog
        ),
        (1.0, 0.5, 6.0)
    );
}

#[test]
fn senseless_servers_are_refused() {
    assert!(Server::new(vec![], vec![Share::of_link(0.0)], 1.0).is_err());
    assert!(Server::new(vec![Share::of_class(0, 1.0)], vec![], 1.0).is_err());
    assert!(Server::new(vec![], vec![], f64::NAN).is_err());
}

/// A link that hands on takes the general steps from the start.
#[test]
fn the_short_steps_for_packets_give_the_bits_of_the_general_ones() {
    for_seeds(300, |dice| {
        let is_nested = dice.chance(0.3);
        let mut scenario = Scenario::random(dice, is_nested);
        let ramps = if dice.chance(0.3) { 0.02 } else { 0.0 };
        for points in &mut scenario.arrivals {
            *points = dice.process(30, 3, 0.9, ramps);
        }
        let (arrivals, capacity) = scenario.inputs();
        let mut link = scenario.server().link();
        for flow in 0..arrivals.len() {
            link.hand_on(flow);
        }
        let arrivals = arrivals.iter().map(|points| points.iter());
        let (general, _) = Simulation::new(link, arrivals, capacity.iter()).finish(&mut ());
        assert_eq!(scenario.run(&mut ()), general);
    });
}
