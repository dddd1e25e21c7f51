//! WFQ and WF²Q.

use fluidgps_engine::{
    Analysis, Checks, Departure, Discipline, Envelope, Group, Guarantee, Lag, Observer, Outcome,
    PacketCorrection, PacketServer, Share, TokenBucket, tolerance,
};

use crate::exact::packets::departures;
use crate::exact::{Point, Q, float, ratio, zero};
use crate::scenario::{Dice, Paths, Scenario, assert_close, for_seeds, service_curve};

struct Departures(Vec<Vec<f64>>);

impl Observer for Departures {
    fn wants_departures(&self) -> bool {
        true
    }

    fn departure(&mut self, flow: usize, departure: &Departure) {
        self.0[flow].extend(departure.packet_finished());
    }
}

fn run(
    scenario: &Scenario,
    discipline: Discipline,
    observer: &mut impl Observer,
) -> (Outcome, Lag) {
    let server = PacketServer::new(
        scenario.server(),
        discipline,
        vec![1.0; scenario.flows.len()],
    )
    .unwrap();
    let (arrivals, capacity) = scenario.inputs();
    let (outcome, lag) = server.run(
        arrivals.iter().map(|points| points.iter()),
        capacity.iter(),
        observer,
    );
    (outcome, lag.unwrap())
}

fn departure_times(scenario: &Scenario, discipline: Discipline) -> Vec<Vec<f64>> {
    let mut times = Departures(vec![Vec::new(); scenario.flows.len()]);
    assert_eq!(run(scenario, discipline, &mut times).1.breach, None);
    times.0
}

fn assert_times(got: &[f64], want: &[f64], scale: f64) {
    assert_eq!(got.len(), want.len(), "{got:?}, expected {want:?}");
    got.iter()
        .zip(want)
        .for_each(|(&got, &want)| assert_close(got, want, scale, "departure"));
}

fn with_packets(mut scenario: Scenario, dice: &mut Dice) -> Scenario {
    scenario.arrivals = scenario
        .flows
        .iter()
        .map(|_| dice.process(6, 3, 1.0, 0.0))
        .collect();
    scenario
}

#[test]
fn departures_agree_with_the_definitions() {
    for_seeds(60, |dice| {
        let mut scenario = with_packets(Scenario::random(dice, false), dice);
        scenario.horizon += &dice.second * ratio(1, 1237);
        for (discipline, wf2q) in [(Discipline::Wfq, false), (Discipline::Wf2q, true)] {
            let exact = departures(
                &scenario.flows,
                &scenario.arrivals,
                &scenario.capacity,
                wf2q,
            );
            for (got, want) in departure_times(&scenario, discipline).iter().zip(exact) {
                let want: Vec<f64> = want
                    .iter()
                    .filter(|time| **time < scenario.horizon)
                    .map(float)
                    .collect();
                assert_times(got, &want, float(&scenario.horizon));
            }
        }
    });
}

#[test]
fn virtual_time_follows_gps_and_not_the_packet_queues() {
    let packets = |list: &[(i64, i64)]| -> Vec<Point> {
        list.iter()
            .map(|&(time, size)| Point {
                time: ratio(time, 1),
                jump: ratio(size, 1),
                rate: zero(),
            })
            .collect()
    };
    let scenario = |arrivals: Vec<Vec<Point>>| Scenario {
        classes: vec![],
        flows: vec![(ratio(1, 1), None::<usize>); arrivals.len()],
        envelopes: vec![],
        link: vec![],
        arrivals,
        capacity: vec![Point {
            time: zero(),
            jump: zero(),
            rate: ratio(1, 1),
        }],
        horizon: Q::from_integer(99.into()),
    };
    // Flow 0 is idle in WFQ from 6 on, but backlogged in GPS: its second packet finishes at V = 10,
    // not 6 + 1/3.
    let ahead = scenario(vec![
        packets(&[(0, 6), (7, 4)]),
        packets(&[(0, 7)]),
        packets(&[(0, 8)]),
    ]);
    assert_times(
        &departure_times(&ahead, Discipline::Wfq).concat(),
        &[6.0, 25.0, 13.0, 21.0],
        1.0,
    );
    // Flow 1 waits in WFQ, but has been idle in GPS since 3: its second packet finishes at V = 9,
    // not 4.
    let behind = scenario(vec![
        packets(&[(0, 10)]),
        packets(&[(1, 1), (8, 2)]),
        packets(&[(8, 1)]),
    ]);
    assert_times(
        &departure_times(&behind, Discipline::Wfq).concat(),
        &[10.0, 11.0, 14.0, 12.0],
        1.0,
    );
}

#[test]
fn corrected_curves_and_bounds_hold() {
    for_seeds(300, |dice| {
        let scenario = with_packets(Scenario::greedy(dice, false), dice);
        let arrivals = scenario.inputs().0;
        let link = service_curve(&scenario.link);
        let largest = |flow: usize| {
            arrivals[flow]
                .iter()
                .map(|packet| packet.jump)
                .fold(0.0, f64::max)
        };
        let flows = 0..arrivals.len();
        let correction =
            PacketCorrection::new(&link, flows.clone().map(largest).fold(0.0, f64::max));
        let rates = [float(&dice.rate(0, 1)), float(&dice.rate(1, 3))];
        let group = |flow: usize| {
            let bucket = |rate: f64| {
                let levels = arrivals[flow].iter().scan(
                    (0.0, 0.0),
                    |(time, level): &mut (f64, f64), packet| {
                        *level = (*level - rate * (packet.time - *time)).max(0.0) + packet.jump;
                        *time = packet.time;
                        Some(*level)
                    },
                );
                TokenBucket {
                    burst: levels.fold(0.0, f64::max),
                    rate,
                }
            };
            let share = Share::of_link(float(&scenario.flows[flow].0));
            Group {
                share,
                count: 1,
                envelope: Some(Envelope::new(rates.map(bucket)).unwrap()),
            }
        };
        let analysis = Analysis::new(link, &[], flows.clone().map(group).collect()).unwrap();
        let checks = Checks::new(&scenario.server(), analysis, &[], Some(correction));
        for discipline in [Discipline::Wfq, Discipline::Wf2q] {
            let mut checker = checks.exact();
            let mut paths = Paths(vec![Vec::new(); arrivals.len()]);
            let (outcome, _) = run(&scenario, discipline, &mut checker);
            let found = checker.finish(&outcome).unwrap();
            assert!(
                found.link.is_none() && found.flows.iter().all(|flow| *flow == Default::default()),
                "{found:?}"
            );
            run(&scenario, discipline, &mut paths);
            for flow in flows.clone() {
                let fluid = checks.analysis().service_curve(flow, Guarantee::Leftover);
                let curve = correction.service_curve(&fluid, largest(flow));
                for time in scenario.probes().iter().map(float) {
                    let before = |s: f64| -> f64 {
                        arrivals[flow]
                            .iter()
                            .filter(|p| tolerance::instant_end(p.time) < s)
                            .map(|p| p.jump)
                            .sum()
                    };
                    let starts = arrivals[flow]
                        .iter()
                        .map(|packet| packet.time)
                        .filter(|&s| s < time)
                        .chain([time]);
                    let promised = starts
                        .map(|s| before(s) + curve.at(time - s))
                        .fold(f64::INFINITY, f64::min);
                    assert!(
                        paths.at(flow, time, |sample| sample.departed)
                            >= promised - 1e-11 * float(&dice.bit)
                    );
                }
            }
        }
    });
}
