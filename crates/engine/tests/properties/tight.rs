//! The tight methods on networks whose worst case is known.

use fluidgps_engine::{
    BoundMethod, Breakpoint, ClassSpec, DelayProgram, DualProgram, Envelope, Guarantee, Hop,
    LinkSpec, Network, NetworkAnalysis, NetworkServer, RateLatency, Route, ServiceCurve, Share,
    TokenBucket, Traffic,
};
use microlp::{ComparisonOp, OptimizationDirection, Problem};

fn simplex(dual: &DualProgram) -> Option<Vec<f64>> {
    let mut problem = Problem::new(OptimizationDirection::Minimize);
    let costs = dual.costs.iter();
    let unknowns: Vec<_> = costs
        .map(|&cost| problem.add_var(cost, (0.0, f64::INFINITY)))
        .collect();
    for &(terms, least) in &dual.demands {
        let terms = terms
            .iter()
            .map(|&(index, factor)| (unknowns[index], factor));
        problem.add_constraint(terms, ComparisonOp::Ge, least);
    }
    let solution = problem.solve().ok()?.into_solution().ok()?;
    Some(
        unknowns
            .iter()
            .map(|&own| solution.var_value(own))
            .collect(),
    )
}

fn solve_all(programs: &[&DelayProgram]) {
    for program in programs {
        program.solve(&simplex);
    }
}

/// With every linear program solved, so that tests attack the least bounds that there are.
pub(crate) fn tightened(mut analysis: NetworkAnalysis) -> NetworkAnalysis {
    analysis.tighten(|_| true, solve_all);
    analysis
}

/// A flow as its first link, the link after its last, its count, and its burst and rate.
type Span = (usize, usize, usize, f64, f64);

fn fifo_network(links: usize, flows: &[Span], never_jumps: bool) -> Network {
    let mut link = LinkSpec::default();
    link.classes = vec![ClassSpec::new(Share::of_link(1.0).with_fifo())];
    link.never_jumps = never_jumps;
    let route = |&(first, end, count, ..): &Span| {
        let hops = (first..end).map(|link| Hop::new(link, Share::of_class(0, 1.0)));
        Route::new(hops.collect(), count)
    };
    Network::new(vec![link; links], flows.iter().map(route).collect()).unwrap()
}

fn analysis(network: Network, curve: RateLatency, flows: &[Span]) -> NetworkAnalysis {
    let curves = vec![ServiceCurve::new([curve]).unwrap(); network.links().len()];
    let traffic = |&(.., burst, rate): &Span| {
        Traffic::new(Envelope::new([TokenBucket { burst, rate }]).ok(), 0.0)
    };
    NetworkAnalysis::new(network, curves, flows.iter().map(traffic).collect()).unwrap()
}

fn rate_latency(rate: f64, latency: f64) -> RateLatency {
    RateLatency { rate, latency }
}

fn assert_bound(analysis: &NetworkAnalysis, delay: f64, method: BoundMethod) {
    let bound = analysis.bounds(0, Guarantee::Leftover).delay;
    assert!(
        (delay * (1.0 - 1e-14)..delay * (1.0 + 1e-7)).contains(&bound),
        "{bound} against {delay}"
    );
    assert_eq!(analysis.bound_method(0), Some(method));
}

#[test]
fn flows_with_one_path_pay_their_bursts_once() {
    let flows = [(0, 8, 4, 10.0, 2.0)];
    let default = analysis(
        fifo_network(8, &flows, true),
        rate_latency(10.0, 0.0),
        &flows,
    );
    // The three others leave a rate of 4.
    assert_bound(&default, 40.0 / 4.0, BoundMethod::PayOnce);
    assert_bound(&tightened(default), 4.0, BoundMethod::LinearProgram);
}

#[test]
fn a_full_load_is_no_obstacle() {
    let flows = [(0, 2, 2, 25.0, 5.0)];
    let default = analysis(
        fifo_network(2, &flows, true),
        rate_latency(10.0, 10.0),
        &flows,
    );
    assert_bound(&tightened(default), 25.0, BoundMethod::LinearProgram);
}

#[test]
fn a_queue_that_goes_on_whole_keeps_its_burst() {
    let flows = [(1, 2, 1, 0.0, 0.0), (0, 2, 5, 4.0, 1.0)];
    let analysis = analysis(
        fifo_network(2, &flows, false),
        rate_latency(10.0, 1.0),
        &flows,
    );
    // The five bring their 20 bits, and 5 more from the first link's latency.
    assert_eq!(analysis.queue_bounds(0, 0).delay, 1.0 + 25.0 / 10.0);
}

/// Bits that leave in one jump join the next queue in the order of the flows, so a later bit can
/// get ahead. The program, which knows nothing of that, would give 2 here.
#[test]
fn a_link_that_may_jump_is_not_unfolded() {
    let flows = [(0, 2, 1, 4.0, 9.0), (0, 2, 1, 16.0, 0.0)];
    let curve = rate_latency(10.0, 0.0);
    let bound = |never_jumps| {
        let network = fifo_network(2, &flows, never_jumps);
        tightened(analysis(network, curve, &flows))
            .bounds(1, Guarantee::Leftover)
            .delay
    };
    let server = NetworkServer::new(fifo_network(2, &flows, false), 9.0, 0.0).unwrap();
    let at = |time, jump, rate| Breakpoint { time, jump, rate };
    let arrivals = [[at(0.0, 4.0, 9.0)], [at(0.0, 16.0, 0.0)]];
    let capacities = [
        vec![at(0.0, 0.0, 10.0), at(1.0, 99.0, 10.0)],
        vec![at(0.0, 0.0, 10.0)],
    ];
    let outcome = server.run(
        arrivals.iter().map(|own| own.iter()),
        capacities.iter().map(|own| own.iter()),
        None,
        None,
        &|| false,
    );
    let reached = outcome.unwrap().ends.flows[1].max_delay;
    assert!(
        bound(true) < 2.001 && reached > 2.8 && reached <= bound(false),
        "{reached}"
    );
}

#[test]
fn a_heavy_rival_is_paid_for_once() {
    let flows = [(0, 6, 1, 1.0, 1.0), (0, 6, 1, 8.0, 1.0)];
    let route = |weight| {
        Route::new(
            (0..6)
                .map(|link| Hop::new(link, Share::of_link(weight)))
                .collect(),
            1,
        )
    };
    let network = Network::new(vec![LinkSpec::default(); 6], vec![route(1.0), route(1e6)]).unwrap();
    let analysis = analysis(network, rate_latency(10.0, 0.0), &flows);
    assert_bound(&analysis, 9.0 / 9.0, BoundMethod::PayOnce);
}

#[test]
fn a_program_that_is_not_solved_leaves_the_bound_and_is_counted() {
    let flows = [(0, 3, 2, 10.0, 2.0), (1, 3, 1, 5.0, 1.0)];
    let new = || {
        analysis(
            fifo_network(3, &flows, true),
            rate_latency(10.0, 1.0),
            &flows,
        )
    };
    let bounds = |own: &NetworkAnalysis| [0, 1].map(|route| own.bounds(route, Guarantee::Leftover));
    let mut unsolved = new();
    assert_eq!(unsolved.tighten(|_| true, |_| ()), 2);
    assert_eq!(bounds(&unsolved), bounds(&new()));

    let mut one = new();
    assert_eq!(one.tighten(|route| route == 0, solve_all), 0);
    assert_eq!(
        bounds(&one),
        [bounds(&tightened(new()))[0], bounds(&new())[1]]
    );
    assert!(bounds(&one)[0].delay < bounds(&new())[0].delay);
}

#[test]
fn a_rival_behind_a_slow_link_is_paid_for_at_its_own_links_rate() {
    // The flow's burst of 4 takes 4 s at the first link. The higher rival's 16 are paid once, at
    // the 8 bits a second that it leaves of the other two.
    let route = |links: &[usize], priority| {
        let share = Share::of_link(1.0).with_priority(priority);
        Route::new(links.iter().map(|&link| Hop::new(link, share)).collect(), 1)
    };
    let routes = vec![route(&[0, 1, 2], 0), route(&[1, 2], 1)];
    let network = Network::new(vec![LinkSpec::default(); 3], routes).unwrap();
    let curve = |rate| ServiceCurve::new([RateLatency { rate, latency: 0.0 }]).unwrap();
    let traffic =
        |(burst, rate)| Traffic::new(Envelope::new([TokenBucket { burst, rate }]).ok(), 0.0);
    let curves = [1.0, 10.0, 10.0].map(curve).into();
    let traffic = [(4.0, 0.5), (16.0, 2.0)].map(traffic).into();
    let analysis = NetworkAnalysis::new(network, curves, traffic).unwrap();
    assert!((analysis.bounds(0, Guarantee::Leftover).delay - 6.0).abs() < 1e-12);
    assert_eq!(analysis.bound_method(0), Some(BoundMethod::PayOnce));
}
