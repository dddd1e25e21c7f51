//! The checkers find what a search over all pairs of times finds, and nothing else.

use fluidgps_engine::{Breach, Checks, Findings, ServiceCurve};

use crate::exact::curves::{envelope_at, service_at};
use crate::exact::path::{Path, worst_pair};
use crate::exact::{Point, Q, float, ratio, zero};
use crate::scenario::{Scenario, assert_close, for_seeds, service_curve};

/// The exact findings, after making sure that the quick checker never contradicts them.
fn findings(scenario: &Scenario, claims: &[Option<ServiceCurve>]) -> Findings {
    let checks = Checks::new(&scenario.server(), scenario.analysis(), claims, None);
    let [quick, exact] = [checks.quick(), checks.exact()].map(|mut checker| {
        let outcome = scenario.run(&mut checker);
        checker.finish(&outcome)
    });
    assert!(
        quick.is_none() || quick == exact,
        "{quick:?} against {exact:?}"
    );
    exact.unwrap()
}

#[track_caller]
fn assert_amount(got: Option<Breach>, want: &Q, scale: f64, what: &str) {
    assert_eq!(
        got.is_some(),
        *want > zero(),
        "{what}: {got:?}, expected {}",
        float(want)
    );
    assert_close(
        got.map_or(0.0, |breach| breach.amount),
        float(want),
        scale,
        what,
    );
}

/// The capacity, as the arrivals of a flow.
fn capacity_path(scenario: &Scenario) -> Path {
    let flows = vec![(ratio(1, 1), None)];
    let arrivals = vec![scenario.capacity.clone()];
    Scenario {
        flows,
        arrivals,
        ..scenario.clone()
    }
    .exact()
    .remove(0)
}

#[test]
fn breaches_are_the_worst_over_all_intervals() {
    for_seeds(60, |dice| {
        let scenario = Scenario::random(dice, true);
        let claims: Vec<_> = scenario
            .flows
            .iter()
            .map(|_| dice.service_curve(4))
            .collect();
        let found = findings(
            &scenario,
            &claims
                .iter()
                .map(|claim| Some(service_curve(claim)))
                .collect::<Vec<_>>(),
        );
        let bit = float(&dice.bit);
        let analysis = scenario.analysis();
        let promised = |s: &Q, t: &Q| service_at(&scenario.link, &(t - s));
        let deficit = worst_pair(&capacity_path(&scenario).0, |s, t| {
            promised(&s.time, &t.time) - (&t.arrived - &s.arrived)
        });
        assert_amount(found.link, &deficit, bit, "link");
        for (flow, (found, path)) in found.flows.iter().zip(scenario.exact()).enumerate() {
            assert_amount(
                found.claim,
                &path.shortfall(|time| service_at(&claims[flow], time)),
                bit,
                "claim",
            );
            let Some(buckets) = &scenario.envelopes[flow] else {
                continue;
            };
            let excess = worst_pair(&path.0, |s, t| {
                &t.arrived - &s.arrived - envelope_at(buckets, &(&t.time - &s.time))
            });
            assert_amount(found.envelope, &excess, bit, "envelope");
            let Some(output) = analysis.output_envelope(flow) else {
                continue;
            };
            let allowed = |time: Q| Q::from_float(output.at(float(&time))).unwrap();
            let excess = worst_pair(&path.0, |s, t| {
                &t.departed - &s.departed - allowed(&t.time - &s.time)
            });
            assert_close(
                found.output.map_or(0.0, |breach| breach.amount),
                float(&excess),
                bit,
                "output",
            );
        }
    });
}

#[test]
fn shortfalls_against_the_leftover_curve_are_exact() {
    for_seeds(20, |dice| {
        let scenario = Scenario::random(dice, true);
        for (flow, (found, path)) in findings(&scenario, &[])
            .flows
            .iter()
            .zip(scenario.exact())
            .enumerate()
        {
            let want = path.shortfall(|time| scenario.model().leftover(flow, time));
            assert_amount(found.service, &want, float(&dice.bit), "service");
        }
    });
}

#[test]
fn nothing_fails_where_the_bounds_are_attained() {
    for_seeds(500, |dice| {
        let scenario = Scenario::greedy(dice, true);
        let found = findings(&scenario, &[]);
        assert!(
            found.link.is_none() && found.flows.iter().all(|flow| *flow == Default::default()),
            "{found:?}"
        );
    });
}

#[test]
fn the_quick_checks_conclude_where_all_holds() {
    for_seeds(200, |dice| {
        // The link is a tenth faster than it has promised, so that no flow is at a bound.
        let mut scenario = Scenario::greedy(dice, true);
        scenario
            .capacity
            .iter_mut()
            .for_each(|point| point.rate *= ratio(11, 10));
        scenario
            .envelopes
            .iter_mut()
            .flatten()
            .flatten()
            .for_each(|bucket| bucket.0 += dice.bits(9000, 9000));
        let checks = Checks::new(&scenario.server(), scenario.analysis(), &[], None);
        let mut quick = checks.quick();
        let outcome = scenario.run(&mut quick);
        assert!(
            quick
                .finish(&outcome)
                .is_some_and(|found| found.assumptions_hold())
        );
    });
}

#[test]
fn every_check_fails_on_a_link_that_stalls() {
    let packet = |time| Point {
        time: ratio(time, 1),
        jump: ratio(1, 1),
        rate: zero(),
    };
    let scenario = Scenario {
        classes: vec![],
        flows: vec![(ratio(1, 1), None)],
        envelopes: vec![Some(vec![(ratio(1, 1), ratio(1, 2))])],
        link: vec![(ratio(1, 1), zero())],
        arrivals: vec![vec![packet(0), packet(1), packet(2)]],
        capacity: vec![Point {
            time: ratio(4, 1),
            jump: ratio(9, 1),
            rate: ratio(1, 1),
        }],
        horizon: ratio(9, 1),
    };
    let found = findings(&scenario, &[]);
    let flow = found.flows[0];
    let all = [
        found.link,
        flow.envelope,
        flow.service,
        flow.output,
        flow.backlog,
        flow.delay,
    ];
    let want = [
        [4, 0, 4],
        [1, 0, 2],
        [4, 0, 4],
        [2, 4, 4],
        [2, 2, 2],
        [3, 0, 4],
    ];
    assert_eq!(
        all.map(|breach| breach.map(|b| [b.amount, b.start, b.end])),
        want.map(|row| Some(row.map(f64::from)))
    );
    assert!(!found.assumptions_hold());
}

#[test]
#[should_panic(expected = "the same flows and classes")]
fn checks_refuse_a_server_and_an_analysis_of_different_flows() {
    let scenario = Scenario::random(&mut crate::scenario::Dice::new(1), false);
    let mut other = scenario.clone();
    other.flows[0].0 += ratio(1, 1);
    Checks::new(&other.server(), scenario.analysis(), &[], None);
}
