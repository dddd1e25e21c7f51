//! The bounds of priorities, FIFO queues and DRR: against every small pattern of packets, and
//! against known values.

use fluidgps_engine::{
    Bounds, Breakpoint, ClassSpec, Discipline, Envelope, Findings, Guarantee, Hop, LinkSpec,
    Network, NetworkAnalysis, NetworkChecks, NetworkOutcome, NetworkServer, RateLatency, Route,
    ServiceCurve, Share, TokenBucket, Traffic,
};

use crate::network_bounds::all_holds;
use crate::scenario::{assert_close, for_seeds};

fn bucket(burst: f64, rate: f64) -> Option<Envelope> {
    Envelope::new([TokenBucket { burst, rate }]).ok()
}

fn rate_latency(rate: f64, latency: f64) -> ServiceCurve {
    ServiceCurve::new([RateLatency { rate, latency }]).unwrap()
}

fn link(discipline: Option<Discipline>, classes: &[Share]) -> LinkSpec {
    let mut spec = LinkSpec::default();
    spec.discipline = discipline;
    spec.classes = classes.iter().copied().map(ClassSpec::new).collect();
    spec
}

fn one_link(discipline: Option<Discipline>, classes: &[Share], flows: &[Share]) -> Network {
    Network::new(
        vec![link(discipline, classes)],
        flows
            .iter()
            .map(|&share| Route::new(vec![Hop::new(0, share)], 1))
            .collect(),
    )
    .unwrap()
}

fn run(
    checks: &NetworkChecks,
    server: &NetworkServer,
    arrivals: &[&[Breakpoint]],
    capacity: &[Breakpoint],
) -> (NetworkOutcome, Findings, bool) {
    let mut checker = checks.exact();
    let outcome = server
        .run(
            arrivals.iter().map(|points| points.iter()),
            [capacity.iter()],
            Some(&mut checker),
            None,
            &|| false,
        )
        .unwrap();
    let mut found = checker.finish(&outcome).unwrap();
    let holds = all_holds(&found)
        && outcome
            .lags
            .iter()
            .flatten()
            .all(|lag| lag.breach.is_none());
    (outcome, found.links.remove(0), holds)
}

/// Every two packets of 1 or 3 bits at the times 0, 1 and 4, by the tightest traffic that they keep
/// to.
fn patterns() -> Vec<(Traffic, Vec<[Breakpoint; 2]>)> {
    let mut patterns: Vec<(Traffic, Vec<_>)> = Vec::new();
    for (first, second) in [
        (0.0, 0.0),
        (0.0, 1.0),
        (0.0, 4.0),
        (1.0, 1.0),
        (1.0, 4.0),
        (4.0, 4.0),
    ] {
        for (one, other) in [(1.0_f64, 1.0), (1.0, 3.0), (3.0, 1.0), (3.0, 3.0)] {
            let traffic = Traffic::new(
                bucket(
                    (one + other - 0.25 * (second - first)).max(one.max(other)),
                    0.25,
                ),
                one.max(other),
            );
            let packets = [
                Breakpoint::packet(first, one),
                Breakpoint::packet(second, other),
            ];
            match patterns.iter_mut().find(|known| known.0 == traffic) {
                Some(known) => known.1.push(packets),
                None => patterns.push((traffic, vec![packets])),
            }
        }
    }
    patterns
}

/// Runs all 13,824 patterns of three flows on a link of rate 1. Tells how near any came to its
/// delay bound.
fn exhaust(network: &Network) -> f64 {
    let server = NetworkServer::new(network.clone(), 30.0, 0.0).unwrap();
    let patterns = patterns();
    let mut nearest = 0.0_f64;
    let kinds = patterns.len();
    for [a, b, c] in (0..kinds.pow(3))
        .map(|k| [k % kinds, k / kinds % kinds, k / kinds / kinds].map(|kind| &patterns[kind]))
    {
        let traffic = [a, b, c].map(|own| own.0.clone()).into();
        let checks = NetworkChecks::new(
            &server,
            NetworkAnalysis::new(network.clone(), vec![rate_latency(1.0, 0.0)], traffic).unwrap(),
            &[],
        );
        for arrivals in a.1.iter().flat_map(|a| {
            b.1.iter()
                .flat_map(move |b| c.1.iter().map(move |c| [&a[..], b, c]))
        }) {
            let (outcome, found, holds) =
                run(&checks, &server, &arrivals, &[Breakpoint::rate(0.0, 1.0)]);
            assert!(holds, "{arrivals:?} on {network:?}: {found:?}");
            let ratio = |flow: usize| {
                outcome.ends.flows[flow].max_delay
                    / checks.analysis().bounds(flow, Guarantee::Leftover).delay
            };
            nearest = (0..3).map(ratio).fold(nearest, f64::max);
        }
    }
    nearest
}

#[test]
fn no_small_pattern_exceeds_a_bound_of_drr() {
    exhaust_drr(Some(Discipline::Drr));
}

#[test]
fn no_small_pattern_exceeds_a_bound_of_linux_drr() {
    exhaust_drr(Some(Discipline::LinuxDrr));
}

fn exhaust_drr(discipline: Option<Discipline>) {
    let queue = Share::of_link(2.0).with_fifo();
    let inside = Share::of_class(0, 1.0);
    for quanta in [[1.0, 1.0, 1.0], [3.0, 3.0, 3.0], [0.5, 2.0, 4.0]] {
        assert!(exhaust(&one_link(discipline, &[], &quanta.map(Share::of_link))) > 0.5);
    }
    for priority in [-1, 1] {
        let flows = [
            Share::of_link(1.0),
            Share::of_link(2.0).with_priority(priority),
            Share::of_link(3.0),
        ];
        assert!(exhaust(&one_link(discipline, &[], &flows)) > 0.5);
    }
    assert!(
        exhaust(&one_link(
            discipline,
            &[queue],
            &[inside, Share::of_link(1.0), inside]
        )) > 0.5
    );
}

#[test]
fn no_small_pattern_exceeds_a_bound_of_priorities_or_fifo_queues() {
    let queue = Share::of_link(1.0).with_fifo();
    let inside = Share::of_class(0, 1.0);
    let plain = Share::of_link(1.0);
    for discipline in [
        None,
        Some(Discipline::Fifo),
        Some(Discipline::Wfq),
        Some(Discipline::Wf2q),
    ] {
        let other = plain.with_priority(if discipline == Some(Discipline::Wf2q) {
            0
        } else {
            1
        });
        assert!(exhaust(&one_link(discipline, &[queue], &[inside, other, inside])) > 0.5);
    }
    assert!(
        exhaust(&one_link(
            Some(Discipline::Fifo),
            &[],
            &[0, 2, 1].map(|priority| plain.with_priority(priority))
        )) > 0.8
    );
    assert!(exhaust(&one_link(Some(Discipline::Fifo), &[queue], &[inside; 3])) > 0.999);
}

/// The first flow sends each packet a little after its last one has gone on the wire, and so loses
/// its place.
#[test]
fn a_flow_that_keeps_rejoining_falls_below_the_curve_of_drr_but_keeps_that_of_linux() {
    let passed = std::cell::Cell::new(0);
    for_seeds(100, |dice| {
        let rivals = [1, 2, 30][dice.below(3)];
        let quanta = (0..=rivals).map(|flow| {
            if flow > 0 && dice.chance(0.8) {
                4.0
            } else {
                [1.0, 9.0, 16.0][dice.below(3)]
            }
        });
        let shares: Vec<Share> = quanta.map(Share::of_link).collect();
        let networks = [Discipline::Drr, Discipline::LinuxDrr]
            .map(|discipline| one_link(Some(discipline), &[], &shares));
        let server = NetworkServer::new(networks[1].clone(), 3000.0, 0.0).unwrap();
        let round = (4.0 + 4.0 * rivals as f64) * [1.0, 1.0, 0.9, 1.1][dice.below(4)];
        let times = [0.0]
            .into_iter()
            .chain((0..20).map(|rounds| 0.01 + round * f64::from(rounds)));
        let own: Vec<Breakpoint> = times.map(|time| Breakpoint::packet(time, 4.0)).collect();
        let size = [4.0, 4.0, 3.9, 1.0][dice.below(4)];
        let bulk = vec![Breakpoint::packet(0.005, size); 22];
        let traffic = |packets: &[Breakpoint]| {
            let rate = if packets == own { 4.0 / round } else { 0.001 };
            let spans = (0..packets.len())
                .flat_map(|from| (from..packets.len()).map(move |to| &packets[from..=to]));
            let excess = |span: &[Breakpoint]| {
                span.iter().map(|own| own.jump).sum::<f64>()
                    - rate * (span[span.len() - 1].time - span[0].time)
            };
            Traffic::new(bucket(spans.map(excess).fold(0.0, f64::max), rate), 4.0)
        };
        let arrivals = [vec![&own[..]], vec![&bulk[..]; rivals]].concat();
        let [plain, linux] = networks.map(|network| {
            NetworkAnalysis::new(
                network,
                vec![rate_latency(1.0, 0.0)],
                arrivals.iter().map(|own| traffic(own)).collect(),
            )
            .unwrap()
        });
        let (_, found, holds) = run(
            &NetworkChecks::new(&server, linux, &[]),
            &server,
            &arrivals,
            &[Breakpoint::rate(0.0, 1.0)],
        );
        assert!(holds, "{found:?}");
        // The strict curve of plain DRR, as a claim.
        let claim = [Some(plain.service_curve(0, Guarantee::Leftover))];
        let bare = NetworkAnalysis::new(
            server.network().clone(),
            vec![rate_latency(1.0, 0.0)],
            vec![Traffic::new(None, 4.0); rivals + 1],
        );
        let found = run(
            &NetworkChecks::new(&server, bare.unwrap(), &claim),
            &server,
            &arrivals,
            &[Breakpoint::rate(0.0, 1.0)],
        )
        .1;
        passed.set(passed.get() + u32::from(found.flows[0].claim.is_some()));
    });
    assert!(passed.get() > 0);
}

#[test]
fn a_packet_above_its_declared_size_breaks_an_assumption() {
    let network = one_link(Some(Discipline::LinuxDrr), &[], &[Share::of_link(1.0)]);
    let server = NetworkServer::new(network.clone(), 10.0, 0.0).unwrap();
    let mut traffic = Traffic::new(None, 2.0);
    traffic.is_size_declared = true;
    let checks = NetworkChecks::new(
        &server,
        NetworkAnalysis::new(network, vec![rate_latency(1.0, 0.0)], vec![traffic]).unwrap(),
        &[],
    );
    let found = |size: f64| {
        run(
            &checks,
            &server,
            &[&[Breakpoint::packet(3.0, size)]],
            &[Breakpoint::rate(0.0, 1.0)],
        )
        .1
    };
    assert!(found(2.0).assumptions_hold() && !found(2.000_001).assumptions_hold());
    assert_eq!(
        found(2.5).flows[0]
            .packet_size
            .map(|breach| (breach.amount, breach.end)),
        Some((0.5, 3.0))
    );
}

#[test]
fn drr_reaches_the_published_bounds_with_few_queues_and_nearly_with_many() {
    let classes = [
        (42_560.0, 8.521e6, 3040.0),
        (2.16e6, 180e6, 12e3),
        (3.24e6, 162e6, 12e3),
        (7.2e6, 180e6, 12e3),
    ];
    let delays = |copies: usize| {
        let network = one_link(
            Some(Discipline::Drr),
            &[],
            &vec![Share::of_link(16e3); 4 * copies],
        );
        let traffic = classes
            .repeat(copies)
            .into_iter()
            .map(|(burst, rate, largest)| Traffic::new(bucket(burst, rate), largest));
        let analysis = NetworkAnalysis::new(
            network,
            vec![rate_latency(5e9 * copies as f64, 0.0)],
            traffic.collect(),
        )
        .unwrap();
        [0, 1, 2, 3].map(|flow| 1e6 * analysis.bounds(flow, Guarantee::Leftover).delay)
    };
    assert_close(delays(1)[0], 44.512, 1.0, "by whole rounds");
    assert!(
        delays(1)
            .iter()
            .zip([44.52, 1322.9, 1813.8, 2720.9])
            .all(|(delay, limit)| *delay <= limit),
        "{:?}",
        delays(1)
    );
    assert!(
        delays(50)
            .iter()
            .zip([62.0, 1340.0, 1830.0, 2740.0])
            .all(|(delay, limit)| *delay <= limit),
        "{:?}",
        delays(50)
    );
}

/// Each of so many flows goes once round as many FIFO links of rate 1 and latency 1, from its own.
fn ring(links: usize, rate: f64) -> NetworkAnalysis {
    let route = |first: usize| {
        Route::new(
            (first..first + links)
                .map(|link| Hop::new(link % links, Share::of_class(0, 1.0)))
                .collect(),
            1,
        )
    };
    let network = Network::new(
        vec![link(None, &[Share::of_link(1.0).with_fifo()]); links],
        (0..links).map(route).collect(),
    );
    NetworkAnalysis::new(
        network.unwrap(),
        vec![rate_latency(1.0, 1.0); links],
        vec![Traffic::new(bucket(1.0, rate), 0.0); links],
    )
    .unwrap()
}

#[test]
fn a_ring_of_fifo_links_is_bounded_up_to_the_load_at_which_its_bursts_diverge() {
    // With the bursts b_k after k links and their sum B, b_(k+1) = b_k + r·(1 + B − b_k), and so B
    // = 4 + gain·B. The bursts of sets lower that, but never below the four bursts and the latency.
    let gain = |rate: f64| (0..4).map(|k| 1.0 - (1.0 - rate).powi(k)).sum::<f64>();
    for rate in [0.05, 0.15, 0.18, 0.1894] {
        let total = 4.0 / (1.0 - gain(rate));
        let analysis = ring(4, rate);
        let delay = analysis.hop_bounds(0, 0, Guarantee::Leftover).delay;
        assert!(gain(rate) < 1.0 && analysis.diverging_links().is_empty());
        assert!(
            (5.0..(1.0 + total) * (1.0 + 1e-4)).contains(&delay),
            "{delay} at {rate}, above {}",
            1.0 + total
        );
    }
    let analysis = ring(4, 0.2);
    assert!(gain(0.2) > 1.0 && !analysis.diverging_links().is_empty());
    assert_eq!(analysis.bounds(0, Guarantee::Leftover), Bounds::NONE);
}

#[test]
fn each_kind_of_curve_fails_on_a_link_that_stalls() {
    let queue = Share::of_link(1.0).with_fifo();
    let inside = Share::of_class(0, 1.0);
    let plain = Share::of_link(1.0);
    let networks = [
        one_link(Some(Discipline::Drr), &[], &[plain; 2]),
        one_link(Some(Discipline::LinuxDrr), &[], &[plain; 2]),
        one_link(Some(Discipline::Wfq), &[], &[plain, plain.with_priority(1)]),
        one_link(Some(Discipline::Fifo), &[queue], &[inside; 2]),
        one_link(None, &[], &[plain, plain.with_priority(1)]),
        one_link(None, &[queue], &[inside; 2]),
        one_link(None, &[queue], &[inside; 20]),
    ];
    for network in networks {
        let flows = network.routes().len();
        let server = NetworkServer::new(network.clone(), 200.0, 0.0).unwrap();
        let analysis = NetworkAnalysis::new(
            network,
            vec![rate_latency(1.0, 0.0)],
            vec![Traffic::new(bucket(1.0, 0.0), 1.0); flows],
        );
        let checks = NetworkChecks::new(&server, analysis.unwrap(), &[]);
        let packet = [Breakpoint::packet(0.0, 1.0)];
        let arrivals = vec![&packet[..]; flows];
        let stalling = [Breakpoint::rate(100.0, 1.0)];
        assert!(run(&checks, &server, &arrivals, &[Breakpoint::rate(0.0, 1.0)]).2);
        let found = run(&checks, &server, &arrivals, &stalling).1;
        assert!(
            found
                .flows
                .iter()
                .all(|flow| flow.service.is_some() && flow.delay.is_some()),
            "{found:?}"
        );
        let mut quick = checks.quick();
        let outcome = server.run(
            arrivals.iter().map(|points| points.iter()),
            [stalling.iter()],
            Some(&mut quick),
            None,
            &|| false,
        );
        assert!(
            quick
                .finish(&outcome.unwrap())
                .is_none_or(|quick| quick.links[0] == found)
        );
    }
}

#[test]
fn senseless_queues_are_refused() {
    let queue = Share::of_link(1.0).with_fifo();
    let plain = Share::of_link(1.0);
    let network = |discipline, classes: &[Share], share, count| {
        Network::new(
            vec![link(discipline, classes)],
            vec![Route::new(vec![Hop::new(0, share)], count)],
        )
    };
    assert!(
        network(None, &[queue, Share::of_class(0, 1.0)], plain, 1).is_err()
            && network(None, &[], queue, 1).is_err()
    );
    assert!(
        network(Some(Discipline::Drr), &[plain], plain, 1).is_err()
            && network(Some(Discipline::Fifo), &[], plain, 2).is_err()
    );
}
