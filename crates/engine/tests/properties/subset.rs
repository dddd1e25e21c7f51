//! Theorem 2 and its corollaries.

use fluidgps_engine::fairness::{Request, allocate};
use fluidgps_engine::{Breakpoint, Server, Share, SubsetCheck, SubsetFindings};

use crate::exact::{Point, Q, float, ratio, zero};
use crate::scenario::{Paths, Scenario, assert_close, for_seeds};

fn check(scenario: &Scenario, requests: &[(usize, f64)]) -> SubsetFindings {
    let mut check = SubsetCheck::new(&scenario.server(), requests, usize::MAX).unwrap();
    scenario.run(&mut check);
    check.finish()
}

/// One flow alone, on its share of the capacity.
fn dedicated(scenario: &Scenario, flow: usize, share: f64) -> Paths {
    let share = Q::from_float(share).unwrap();
    let part = |p: &Point| Point {
        time: p.time.clone(),
        jump: &p.jump * &share,
        rate: &p.rate * &share,
    };
    let arrivals = vec![scenario.arrivals[flow].clone()];
    let capacity = scenario.capacity.iter().map(part).collect();
    Scenario {
        flows: vec![(ratio(1, 1), None)],
        arrivals,
        capacity,
        ..scenario.clone()
    }
    .paths()
}

#[test]
fn feasible_subsets_do_as_well_as_on_dedicated_links() {
    for_seeds(300, |dice| {
        let scenario = Scenario::random(dice, false);
        let ask = |seat: &(Q, _)| Request {
            amount: float(&dice.tenths(1, 4)),
            weight: float(&seat.0),
        };
        let asked: Vec<Request> = scenario.flows.iter().map(ask).collect();
        // What max-min fairness gives is feasible, and so is the part of it that was asked for in
        // full.
        let all = dice.chance(0.5);
        let granted = allocate(&asked, 1.0).into_iter().enumerate();
        let requests: Vec<_> = granted
            .filter(|&(j, share)| all || share == asked[j].amount)
            .collect();
        let mut competing = asked.clone();
        (0..asked.len())
            .filter(|j| !requests.iter().any(|r| r.0 == *j))
            .for_each(|j| competing[j].amount = f64::INFINITY);
        assert!(
            requests
                .iter()
                .all(|&(j, share)| allocate(&competing, 1.0)[j] >= share * (1.0 - 1e-9))
        );

        let found = check(&scenario, &requests);
        let paths = scenario.paths();
        assert_eq!((found.backlog, found.output), (None, None));
        let alone: Vec<Paths> = requests
            .iter()
            .map(|&(flow, share)| dedicated(&scenario, flow, share))
            .collect();
        for time in scenario.probes().iter().map(float) {
            let after = found.path.partition_point(|sample| sample.time < time);
            let a = found.path[after - 1];
            let b = found.path[after];
            let between = |x: f64, y: f64| x + (y - x) * (time - a.time) / (b.time - a.time);
            let backlog = requests
                .iter()
                .map(|&(flow, _)| paths.at(flow, time, |sample| sample.backlog))
                .sum();
            let bound = alone
                .iter()
                .map(|paths| paths.at(0, time, |sample| sample.backlog))
                .sum();
            assert_close(
                between(a.backlog, b.backlog),
                backlog,
                float(&dice.bit),
                "sum of backlogs",
            );
            assert_close(
                between(a.bound, b.bound),
                bound,
                float(&dice.bit),
                "its bound",
            );
        }
    });
}

#[test]
fn an_infeasible_request_fails_both_corollaries() {
    let point = |jump, rate| {
        vec![Point {
            time: zero(),
            jump: ratio(jump, 1),
            rate: ratio(rate, 4),
        }]
    };
    let scenario = Scenario {
        classes: vec![],
        flows: vec![(ratio(1, 1), None); 2],
        envelopes: vec![],
        link: vec![],
        arrivals: vec![point(0, 3), point(4, 0)],
        capacity: point(0, 4),
        horizon: ratio(20, 1),
    };
    let found = check(&scenario, &[(0, 0.75)]);
    let rows =
        [found.backlog, found.output].map(|breach| breach.map(|b| [b.amount, b.start, b.end]));
    assert_eq!(rows, [Some([2.0, 8.0, 8.0]), Some([2.0, 8.0, 16.0])]);
}

#[test]
fn an_endless_jump_of_the_capacity_empties_the_dedicated_links() {
    let server = Server::new(vec![], vec![Share::of_link(1.0)], 10.0).unwrap();
    let mut check = SubsetCheck::new(&server, &[(0, 0.5)], usize::MAX).unwrap();
    let packets = [Breakpoint::packet(1.0, 3.0), Breakpoint::packet(4.0, 2.0)];
    server.run(
        [packets.iter()],
        [Breakpoint::packet(2.0, f64::INFINITY)].iter(),
        &mut check,
    );
    let found = check.finish();
    assert_eq!(
        (
            found.max_bound,
            found.backlog,
            found.path.last().map(|last| last.bound)
        ),
        (3.0, None, Some(2.0))
    );
}
