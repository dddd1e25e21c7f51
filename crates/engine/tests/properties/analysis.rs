//! Leftover curves and their bounds.

use fluidgps_engine::{
    Analysis, Bounds, Envelope, Group, Guarantee, Load, Offer, RateLatency, ServiceCurve, Share,
    TokenBucket, classify_load,
};

use crate::exact::{float, ratio};
use crate::scenario::{Scenario, assert_close, envelope, for_seeds, service_curve};

const GUARANTEES: [Guarantee; 3] = [
    Guarantee::Leftover,
    Guarantee::GuaranteedRate,
    Guarantee::Blind,
];

fn corners(envelope: &Envelope, service: &ServiceCurve) -> Vec<f64> {
    envelope
        .pieces()
        .iter()
        .chain(service.pieces())
        .map(|piece| piece.start)
        .collect()
}

#[test]
fn leftover_curves_are_the_maximum_over_subsets() {
    for_seeds(200, |dice| {
        let scenario = Scenario::random(dice, true);
        let analysis = scenario.analysis();
        let model = scenario.model();
        let rates = analysis.long_run_rates();
        for (flow, &rate) in rates.iter().enumerate() {
            let curve = analysis.service_curve(flow, Guarantee::Leftover);
            let late = [30, 1000, 1_000_000].map(|factor| &scenario.horizon * ratio(factor, 1));
            for time in scenario.probes().iter().chain(&late) {
                let scale = analysis.link().at(float(time));
                assert_close(
                    curve.at(float(time)),
                    float(&model.leftover(flow, time)),
                    scale / 100.0,
                    "leftover",
                );
            }
            assert_close(
                rate,
                curve.long_run_rate(),
                analysis.link().long_run_rate(),
                "long-run rate",
            );
        }
    });
}

#[test]
fn a_count_is_as_many_single_flows() {
    for_seeds(200, |dice| {
        let link = service_curve(&dice.service_curve(30));
        let mut group = |_| {
            let share = Share::of_link(float(&dice.tenths(1, 3)));
            Group {
                share,
                count: dice.below(4),
                envelope: Some(envelope(&dice.envelope())),
            }
        };
        let groups: Vec<Group> = (0..3).map(&mut group).collect();
        let singles = groups.iter().flat_map(|group| {
            vec![
                Group {
                    count: 1,
                    ..group.clone()
                };
                group.count
            ]
        });
        let apart = Analysis::new(link.clone(), &[], singles.collect()).unwrap();
        let together = Analysis::new(link.clone(), &[], groups.clone()).unwrap();
        for guarantee in GUARANTEES.into_iter().filter(|_| groups[0].count > 0) {
            let time = float(&dice.time(1, 90));
            let [got, want] =
                [&together, &apart].map(|analysis| analysis.service_curve(0, guarantee).at(time));
            assert_close(got, want, link.long_run_rate() * time, "curve");
            assert_close(
                together.long_run_rates()[0],
                apart.long_run_rates()[0],
                link.long_run_rate(),
                "rate",
            );
        }
    });
}

#[test]
fn the_leftover_curve_is_above_the_older_ones_and_matches_the_universal_one() {
    for_seeds(300, |dice| {
        let nested = dice.chance(0.5);
        let scenario = Scenario::random(dice, nested);
        let analysis = scenario.analysis();
        for (flow, group) in analysis.groups().iter().enumerate() {
            let curves = GUARANTEES.map(|guarantee| analysis.service_curve(flow, guarantee));
            for time in scenario.probes().iter().map(|time| 3.0 * float(time)) {
                let [leftover, guaranteed, blind] = curves.each_ref().map(|c| c.at(time));
                let link = analysis.link().at(time);
                assert!(leftover >= guaranteed.max(blind) - 1e-12 * link);
                let demand = |group: &Group| {
                    group
                        .envelope
                        .as_ref()
                        .map_or(f64::INFINITY, |e| e.at(time))
                };
                let others = analysis
                    .groups()
                    .iter()
                    .enumerate()
                    .filter(|&(other, _)| other != flow);
                assert_close(
                    blind,
                    (link - others.map(|(_, g)| demand(g)).sum::<f64>()).max(0.0),
                    link,
                    "blind",
                );
                let (universal, end) = analysis.universal();
                let share = if time < end {
                    group.share.weight() * universal.at(time)
                } else {
                    f64::INFINITY
                };
                if !nested {
                    assert_close(
                        demand(group).min(leftover),
                        demand(group).min(share),
                        link,
                        "universal",
                    );
                }
            }
        }
    });
}

#[test]
fn bounds_and_output_envelopes_are_those_of_the_whole_curves() {
    for_seeds(500, |dice| {
        let analysis = Scenario::random(dice, true).analysis();
        let bit = float(&dice.bit);
        let second = float(&dice.second);
        for (flow, group) in analysis.groups().iter().enumerate() {
            let Some(envelope) = &group.envelope else {
                continue;
            };
            for guarantee in GUARANTEES {
                let curve = analysis.service_curve(flow, guarantee);
                let bounds = analysis.bounds(flow, guarantee);
                let whole = Bounds::between(envelope, &curve);
                assert_close(
                    bounds.backlog,
                    whole.backlog,
                    bit + whole.backlog,
                    "backlog",
                );
                assert_close(bounds.delay, whole.delay, second + whole.delay, "delay");
                let stable = envelope.long_run_rate() <= curve.long_run_rate() * (1.0 + 1e-10);
                assert_eq!(bounds.backlog.is_finite(), stable);
                if stable {
                    let gaps = corners(envelope, &curve)
                        .into_iter()
                        .map(|t| envelope.at(t) - curve.at(t));
                    assert_close(
                        bounds.backlog,
                        gaps.fold(0.0, f64::max),
                        bit + whole.backlog,
                        "vertical deviation",
                    );
                }
            }
            let curve = analysis.service_curve(flow, Guarantee::Leftover);
            let output = analysis.output_envelope(flow);
            assert_eq!(
                output.is_some(),
                analysis
                    .bounds(flow, Guarantee::Leftover)
                    .backlog
                    .is_finite()
            );
            let Some(output) = output else { continue };
            for time in [0.0, 0.3 * second, 4.0 * second] {
                let shifts = corners(envelope, &curve)
                    .into_iter()
                    .flat_map(|t| [t, (t - time).max(0.0)]);
                let want = shifts
                    .map(|u| envelope.at(time + u) - curve.at(u))
                    .fold(0.0, f64::max);
                assert_close(output.at(time), want, bit + want, "output envelope");
            }
        }
    });
}

#[test]
fn the_greedy_run_attains_the_bounds() {
    for_seeds(200, |dice| {
        let scenario = Scenario::greedy(dice, false);
        let analysis = scenario.analysis();
        for (flow, path) in scenario
            .exact()
            .iter()
            .enumerate()
            .filter(|(_, path)| float(&path.backlog()) == 0.0)
        {
            let bounds = analysis.bounds(flow, Guarantee::Leftover);
            assert_close(
                bounds.backlog,
                float(&path.max_backlog()),
                float(&dice.bit),
                "backlog",
            );
            assert_close(
                bounds.delay,
                float(&path.max_delay()),
                float(&dice.second),
                "delay",
            );
        }
    });
}

#[test]
fn a_tie_in_the_long_run_keeps_bounds_finite_even_after_cancellation() {
    let flow = |weight, rate| Group {
        share: Share::of_link(weight),
        count: 1,
        envelope: Some(envelope(&vec![(ratio(1, 1), rate)])),
    };
    for (rate, finite) in [
        (ratio(1, 10_000), true),
        (ratio(100_000_001, 1_000_000_000_000), false),
    ] {
        let groups = vec![flow(1e6, ratio(9999, 10_000)), flow(1.0, rate)];
        let analysis = Analysis::new(
            service_curve(&vec![(ratio(1, 1), ratio(0, 1))]),
            &[],
            groups,
        )
        .unwrap();
        assert_eq!(
            analysis.bounds(1, Guarantee::Leftover).delay.is_finite(),
            finite
        );
    }
}

#[test]
fn loads_follow_max_min_fairness_class_by_class() {
    let offer = |share, count, rate| Offer { share, count, rate };
    let offers = [
        offer(Share::of_link(1.0), 1, 0.1),
        offer(Share::of_link(1.0), 1, 0.3),
        offer(Share::of_class(0, 1.0), 1, 0.05),
        offer(Share::of_class(0, 1.0), 2, 0.25),
    ];
    let loads = classify_load(0.7, &[Share::of_link(1.0)], &offers).unwrap();
    assert_eq!(
        loads[..3],
        [Load::Underloaded, Load::Critical, Load::Underloaded]
    );
    assert!(matches!(loads[3], Load::Overloaded { growth } if (growth - 0.125).abs() < 1e-15));
}

#[test]
fn a_very_short_piece_of_an_envelope_does_not_lift_its_blind_curve() {
    let group = |buckets: &[(f64, f64)]| Group {
        share: Share::of_link(1.0),
        count: 1,
        envelope: Envelope::new(
            buckets
                .iter()
                .map(|&(burst, rate)| TokenBucket { burst, rate }),
        )
        .ok(),
    };
    let link = ServiceCurve::new([RateLatency {
        rate: 4e-5,
        latency: 2000.0,
    }])
    .unwrap();
    let groups = vec![
        group(&[(0.12, 6e-5), (0.12_f64.next_up(), 2e-5)]),
        group(&[(0.01, 1e-5)]),
    ];
    let blind = Analysis::new(link, &[], groups)
        .unwrap()
        .service_curve(0, Guarantee::Blind);
    assert_close(blind.time_to_serve(0.0), 3000.0, 3000.0, "latency");
}
