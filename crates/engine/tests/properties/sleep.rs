//! Hierarchies with enough classes for some to sleep.

use fluidgps_engine::{Checks, Departure, Link, Observer, Progress, Simulation, Stretch};

use crate::exact::{Point, ratio, zero};
use crate::scenario::{Dice, Scenario, assert_close, for_seeds};
use crate::server::assert_exact;

/// Adds empty classes to a small hierarchy, which changes no result.
fn padded(mut scenario: Scenario) -> Scenario {
    scenario.classes.extend(vec![(ratio(1, 1), None); 6]);
    scenario
}

/// Three levels of classes on a busy link. A few flows change often, so that the classes of the
/// others sleep through many corners.
fn busy_tree(dice: &mut Dice, changes: usize) -> Scenario {
    let mut scenario = Scenario::random(dice, false);
    let flows = 8 + dice.below(8);
    let parent = |dice: &mut Dice, class: usize| (class > 2).then(|| dice.below(class.min(5)));
    scenario.classes = (0..8)
        .map(|class| (dice.weight(), parent(dice, class)))
        .collect();
    scenario.flows = (0..flows)
        .map(|flow| (dice.weight(), (flow > 1).then(|| dice.below(8))))
        .collect();
    let (jumps, ramps) = [(0.0, 0.7), (0.4, 0.5), (1.0, 0.0)][dice.below(3)];
    let slowed = |dice: &mut Dice, points: usize, size: i64, jumps: f64, ramps: f64| {
        let stretch = ratio((changes / points) as i64, 1);
        let slow = |point: Point| Point {
            time: point.time * &stretch,
            jump: point.jump * &stretch,
            ..point
        };
        dice.process(points, size, jumps, ramps)
            .into_iter()
            .map(slow)
            .collect::<Vec<_>>()
    };
    scenario.arrivals = (0..flows)
        .map(|flow| {
            if flow < 2 {
                dice.process(changes, 2, 0.1, 0.7)
            } else {
                slowed(dice, 6, 4, jumps, ramps)
            }
        })
        .collect();
    scenario.capacity = slowed(dice, 5, 3 * flows as i64, 0.1, 0.9);
    scenario.capacity.insert(
        0,
        Point {
            time: zero(),
            jump: zero(),
            rate: dice.rate(10, 20),
        },
    );
    scenario.envelopes = vec![None; flows];
    scenario.horizon = dice.time(2 * changes as i64, 2 * changes as i64);
    scenario
}

#[test]
fn small_hierarchies_agree_with_exact_arithmetic() {
    for_seeds(200, |dice| {
        assert_exact(&padded(Scenario::random(dice, true)))
    });
}

#[test]
fn short_and_long_sleeps_agree_with_exact_arithmetic() {
    for_seeds(30, |dice| assert_exact(&busy_tree(dice, 12)));
    for_seeds(6, |dice| assert_exact(&busy_tree(dice, 400)));
}

/// Two classes, one in the other, each with a trickle that passes. They sleep together while the
/// inner one works off two heaps of packets, for longer than the link keeps its history.
#[test]
fn nested_classes_with_passing_flows_sleep_together() {
    for_seeds(8, |dice| {
        let mut scenario = busy_tree(dice, 400);
        let one = || ratio(1, 1);
        let start = |jump, rate| {
            vec![Point {
                time: zero(),
                jump,
                rate,
            }]
        };
        scenario.classes = vec![(one(), None), (one(), Some(0))];
        scenario.flows = [None, None, Some(0), Some(1), Some(1), Some(1)]
            .map(|parent| (one(), parent))
            .to_vec();
        scenario.arrivals.truncate(2);
        let packet = |_| Point {
            time: zero(),
            jump: dice.bits(500, 900),
            rate: zero(),
        };
        scenario.arrivals.push((0..3).map(packet).collect());
        scenario
            .arrivals
            .insert(2, start(zero(), dice.rate(1, 2) / ratio(3, 1)));
        scenario
            .arrivals
            .push(start(zero(), dice.rate(1, 2) / ratio(4, 1)));
        scenario.arrivals.push(start(dice.bits(5000, 9000), zero()));
        scenario.capacity = start(zero(), dice.rate(10, 12));
        assert_exact(&padded(scenario));
    });
}

/// Takes everything as it happens.
#[derive(Default)]
struct Eager {
    /// For the link and each class: the bits that its backlogged members were given.
    work: [f64; 9],
    latest: f64,
    departures: usize,
    longest_stretch: usize,
}

impl Observer for Eager {
    fn progress(&mut self, progress: &Progress) {
        self.work[progress.class.map_or(0, |class| class + 1)] += progress.work;
        if progress.class.is_none() {
            self.latest = progress.time;
        }
        assert!(
            progress.time <= self.latest * (1.0 + 1e-12),
            "a class is ahead of the link"
        );
    }

    fn stretch(&mut self, _: usize, stretch: &Stretch) {
        let samples: Vec<_> = stretch.samples().collect();
        assert!(samples.windows(2).all(|pair| pair[0].time <= pair[1].time));
        self.longest_stretch = self.longest_stretch.max(samples.len());
    }

    fn wants_departures(&self) -> bool {
        true
    }

    fn departure(&mut self, _: usize, _: &Departure) {
        self.departures += 1;
    }
}

#[test]
fn an_observer_gets_every_step_of_a_sleeping_class_and_changes_no_amount() {
    let long_stretches = std::cell::Cell::new(0);
    for_seeds(40, |dice| {
        let mut scenario = busy_tree(dice, 400);
        let mut eager = Eager::default();
        // Packets alone never pass, so all that a class sends is work.
        scenario
            .arrivals
            .iter_mut()
            .skip(2)
            .flatten()
            .for_each(|point| point.rate = zero());
        let watched = scenario.run(&mut eager);
        let plain = scenario.run(&mut ());
        let mut sent = [0.0; 9];
        for ((seat, got), want) in scenario.flows.iter().zip(&watched.flows).zip(&plain.flows) {
            assert_eq!(
                (got.departed, got.max_backlog, got.backlog_area),
                (want.departed, want.max_backlog, want.backlog_area)
            );
            assert_close(
                got.max_delay,
                want.max_delay,
                want.max_delay,
                "greatest delay",
            );
            std::iter::successors(seat.1, |&class| scenario.classes[class].1)
                .for_each(|class| sent[class + 1] += got.departed);
        }
        (1..9)
            .for_each(|class| assert_close(eager.work[class], sent[class], eager.work[0], "work"));
        long_stretches.set(
            long_stretches.get() + u32::from(eager.departures > 0 && eager.longest_stretch > 100),
        );
    });
    assert!(long_stretches.get() > 10);
}

#[test]
fn a_sleeping_flow_tells_its_backlog() {
    for_seeds(20, |dice| {
        let scenario = busy_tree(dice, 100);
        let (arrivals, capacity) = scenario.inputs();
        let mut run = Simulation::new(
            scenario.server().link(),
            arrivals.iter().map(|own| own.iter()),
            capacity.iter(),
        );
        while run.step(17, &mut ()) {
            for (flow, want) in run.link().clone().stats(&mut ()).iter().enumerate() {
                assert_close(
                    run.link().backlog(flow),
                    want.backlog,
                    want.arrived,
                    "backlog",
                );
            }
        }
    });
}

#[test]
fn the_quick_check_clears_no_run_that_the_exact_one_does_not() {
    let counts = std::cell::Cell::new([0, 0]);
    for_seeds(300, |dice| {
        let scenario = if dice.chance(0.5) {
            padded(Scenario::greedy(dice, true))
        } else {
            promised(dice)
        };
        let checks = Checks::new(&scenario.server(), scenario.analysis(), &[], None);
        let [quick, exact] = [checks.quick(), checks.exact()].map(|mut checker| {
            let outcome = scenario.run(&mut checker);
            checker.finish(&outcome)
        });
        let falls_short = exact
            .unwrap()
            .flows
            .iter()
            .any(|flow| flow.service.is_some());
        assert!(!(falls_short && quick.is_some()));
        let [cleared, caught] = counts.get();
        counts.set([
            cleared + u32::from(quick.is_some()),
            caught + u32::from(falls_short),
        ]);
    });
    assert!(counts.get()[0] > 150 && counts.get()[1] > 10, "{counts:?}");
}

/// A busy tree whose first flows may break their envelopes, on a link that keeps its promise.
fn promised(dice: &mut Dice) -> Scenario {
    let mut scenario = busy_tree(dice, 200);
    let rate = dice.rate(10, 20);
    scenario.capacity = vec![Point {
        time: zero(),
        jump: zero(),
        rate: rate.clone(),
    }];
    scenario.link = vec![(rate, zero())];
    scenario.envelopes[..2].fill_with(|| Some(vec![(dice.bits(1, 60), dice.rate(1, 2))]));
    scenario
}
