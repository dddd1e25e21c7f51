//! The bounds of cyclic networks under attack by flows that are unbounded, or overload a link.

use fluidgps_engine::{
    Breakpoint, ClassSpec, Envelope, Guarantee, Hop, LinkSpec, Network, NetworkAnalysis,
    NetworkChecks, NetworkServer, RateLatency, Route, ServiceCurve, Share, TokenBucket, Traffic,
};

use crate::network_bounds::all_holds;
use crate::scenario::{Dice, for_seeds};
use crate::tight::tightened;

const PRIORITIES: usize = 4;

struct Flow {
    path: Vec<usize>,
    priority: usize,
    envelope: Option<TokenBucket>,
    arrivals: Vec<Breakpoint>,
}

fn pick<T: Copy>(dice: &mut Dice, options: &[T]) -> T {
    options[dice.below(options.len())]
}

/// A greedy flow, mostly without a burst, along up to three links in any order.
fn greedy(dice: &mut Dice, links: usize) -> Flow {
    let mut unused: Vec<usize> = (0..links).collect();
    let path = (0..=dice.below(3))
        .map(|_| unused.swap_remove(dice.below(unused.len())))
        .collect();
    let bucket = TokenBucket {
        burst: pick(dice, &[0.0, 0.0, 0.0, 1.0]),
        rate: pick(dice, &[0.5, 1.0]),
    };
    let arrivals = vec![Breakpoint {
        time: 0.0,
        jump: bucket.burst,
        rate: bucket.rate,
    }];
    Flow {
        path,
        priority: pick(dice, &[0, 0, 1, 2]),
        envelope: Some(bucket),
        arrivals,
    }
}

/// At the highest priority: a flow without an envelope, or one whose envelope overloads its link.
fn intruder(dice: &mut Dice, capacities: &[f64]) -> Flow {
    let link = dice.below(capacities.len());
    let rate = 2.0 * capacities[link];
    let envelope = dice.chance(0.3).then_some(TokenBucket { burst: 0.0, rate });
    let arrivals = vec![Breakpoint::rate(2.0, rate), Breakpoint::rate(6.0, 0.0)];
    Flow {
        path: vec![link],
        priority: PRIORITIES - 1,
        envelope,
        arrivals,
    }
}

/// Links with a FIFO queue for each priority, and no faster than they promise.
fn network(capacities: &[f64], flows: &[Flow]) -> Network {
    let link = |&capacity: &f64| {
        let mut link = LinkSpec::default();
        link.classes = (0..PRIORITIES as i64)
            .map(|priority| ClassSpec::new(Share::of_link(1.0).with_priority(priority).with_fifo()))
            .collect();
        link.delay = 0.5;
        link.line_rate = Some(capacity);
        link
    };
    let route = |flow: &Flow| {
        Route::new(
            flow.path
                .iter()
                .map(|&link| Hop::new(link, Share::of_class(flow.priority, 1.0)))
                .collect(),
            1,
        )
    };
    Network::new(
        capacities.iter().map(link).collect(),
        flows.iter().map(route).collect(),
    )
    .unwrap()
}

#[test]
fn no_intruder_makes_a_cycle_pass_its_bounds() {
    let bounded = std::cell::Cell::new(0);
    for_seeds(3000, |dice| {
        let capacities: Vec<f64> = (0..3 + dice.below(2))
            .map(|_| pick(dice, &[2.5, 4.0, 10.0, 100.0]))
            .collect();
        let mut flows: Vec<Flow> = (0..3 + dice.below(3))
            .map(|_| greedy(dice, capacities.len()))
            .collect();
        flows.push(intruder(dice, &capacities));
        let server = NetworkServer::new(network(&capacities, &flows), 16.0, 0.0).unwrap();
        let curves = capacities
            .iter()
            .map(|&rate| ServiceCurve::new([RateLatency { rate, latency: 0.0 }]).unwrap());
        let traffic = flows.iter().map(|flow| {
            Traffic::new(
                flow.envelope.map(|bucket| Envelope::new([bucket]).unwrap()),
                0.0,
            )
        });
        let analysis = NetworkAnalysis::new(
            server.network().clone(),
            curves.collect(),
            traffic.collect(),
        )
        .unwrap();
        let analysis = tightened(analysis);
        let has_bound = |flow: &usize| {
            analysis
                .bounds(*flow, Guarantee::Leftover)
                .delay
                .is_finite()
        };
        bounded.set(bounded.get() + (0..flows.len()).filter(has_bound).count());

        let checks = NetworkChecks::new(&server, analysis, &[]);
        let mut checker = checks.exact();
        let supplies: Vec<[Breakpoint; 1]> = capacities
            .iter()
            .map(|&rate| [Breakpoint::rate(0.0, rate)])
            .collect();
        let arrivals = flows.iter().map(|flow| flow.arrivals.iter());
        let outcome = server.run(
            arrivals,
            supplies.iter().map(|own| own.iter()),
            Some(&mut checker),
            None,
            &|| false,
        );
        let found = checker.finish(&outcome.unwrap()).unwrap();
        assert!(all_holds(&found), "{found:?}");
    });
    assert!(bounded.get() > 3000);
}
