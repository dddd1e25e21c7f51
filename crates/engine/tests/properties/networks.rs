//! The simulation of networks, and links that hand on.

use fluidgps_engine::{
    Breakpoint, FlowStats, Hop, Link, LinkSpec, Network, NetworkServer, Route, Share, Stopped,
};

use crate::exact::float;
use crate::exact::path::Path;
use crate::network_scenario::{ALL, FLUID, MIXED, Net};
use crate::scenario::{Dice, Paths, Scenario, assert_close, for_seeds};

#[track_caller]
fn assert_stats(got: &FlowStats, want: &Path, bits: f64, horizon: f64, place: &str) {
    assert_close(
        got.arrived,
        float(&want.last().arrived),
        bits,
        &format!("arrived {place}"),
    );
    assert_close(
        got.departed,
        float(&want.last().departed),
        bits,
        &format!("departed {place}"),
    );
    assert_close(
        got.max_backlog,
        float(&want.max_backlog()),
        bits,
        &format!("greatest backlog {place}"),
    );
    assert_close(
        got.backlog_area,
        float(&want.area()),
        bits * horizon,
        &format!("area {place}"),
    );
    assert_close(
        got.max_delay,
        float(&want.max_delay()),
        horizon,
        &format!("greatest delay {place}"),
    );
}

fn assert_exact(net: &Net, dice: &mut Dice) {
    let exact = net.exact();
    let horizon = float(&net.horizon);
    let mut paths = Paths(vec![Vec::new(); net.flows.len()]);
    let bits = |flow: usize| float(&exact.ends[flow].last().arrived);
    // The end of a warm-up stops every link, here just as something else happens.
    for outcome in [
        net.run(0.0, None, Some(&mut paths)),
        net.run(float(&dice.time(1, 14)), None, None),
    ] {
        for (link, wanted) in exact.links.iter().enumerate() {
            let flows = (0..net.flows.len())
                .filter(|&flow| net.flows[flow].hops.iter().any(|hop| hop.0 == link));
            for ((got, want), flow) in outcome.links[link].flows.iter().zip(wanted).zip(flows) {
                assert_stats(
                    got,
                    want,
                    bits(flow),
                    horizon,
                    &format!("of flow {flow} at link {link}"),
                );
            }
        }
        for (flow, want) in exact.ends.iter().enumerate() {
            assert_stats(
                &outcome.ends.flows[flow],
                want,
                bits(flow),
                horizon,
                &format!("of flow {flow}"),
            );
        }
    }
    for (flow, want) in exact.ends.iter().enumerate() {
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
                bits(flow),
                "path",
            );
        }
    }
}

#[test]
fn fluid_networks_agree_with_exact_arithmetic() {
    for_seeds(100, |dice| {
        assert_exact(&Net::random(dice, FLUID, false), dice)
    });
}

#[test]
fn fluid_rings_agree_with_exact_arithmetic() {
    for_seeds(40, |dice| {
        assert_exact(&Net::random(dice, FLUID, true), dice)
    });
}

#[test]
fn networks_of_mixed_schedulers_agree_with_exact_arithmetic() {
    for_seeds(60, |dice| {
        assert_exact(&Net::random(dice, MIXED, false), dice)
    });
}

#[test]
fn rings_of_mixed_schedulers_agree_with_exact_arithmetic() {
    for_seeds(30, |dice| {
        assert_exact(&Net::random(dice, MIXED, true), dice)
    });
}

#[test]
fn fluid_priorities_and_fifo_queues_agree_with_exact_arithmetic() {
    for_seeds(60, |dice| {
        assert_exact(&Net::layered(dice, FLUID, false), dice)
    });
}

#[test]
fn rings_of_fluid_priorities_and_fifo_queues_agree_with_exact_arithmetic() {
    for_seeds(15, |dice| {
        assert_exact(&Net::layered(dice, FLUID, true), dice)
    });
}

#[test]
fn all_schedulers_with_priorities_and_fifo_queues_agree_with_exact_arithmetic() {
    for_seeds(60, |dice| {
        let cyclic = dice.chance(0.3);
        assert_exact(&Net::layered(dice, ALL, cyclic), dice);
    });
}

#[test]
fn a_link_that_is_stepped_by_hand_tells_its_backlog_and_hands_on_in_order() {
    for_seeds(100, |dice| {
        let scenario = Scenario::random(dice, true);
        let (arrivals, capacity) = scenario.inputs();
        let exact = scenario.exact();
        let mut link = scenario.server().link();
        let of_flows = arrivals
            .iter()
            .enumerate()
            .flat_map(|(flow, points)| points.iter().map(move |p| (Some(flow), p)));
        let mut inputs: Vec<_> = of_flows
            .chain(capacity.iter().map(|point| (None, point)))
            .collect();
        inputs.sort_by(|a, b| a.1.time.total_cmp(&b.1.time));
        (0..arrivals.len()).for_each(|flow| link.hand_on(flow));
        let mut inputs = inputs.into_iter().peekable();
        let mut left = vec![Vec::new(); arrivals.len()];
        let mut clock = 0.0;
        for time in scenario.probes() {
            while let Some((flow, point)) = inputs.next_if(|input| input.1.time < float(&time)) {
                match flow {
                    Some(flow) => link.arrive(flow, point, &mut ()),
                    None => link.supply(point, &mut ()),
                }
            }
            link.advance(float(&time), &mut ());
            for outflow in link.departures() {
                assert!(outflow.point.time >= std::mem::replace(&mut clock, outflow.point.time));
                left[outflow.flow].push(outflow.point);
            }
            for (flow, want) in exact.iter().enumerate() {
                let arrived = want.at(|c| &c.arrived, &time);
                let departed = want.at(|c| &c.departed, &time);
                assert_close(
                    link.backlog(flow),
                    float(&(&arrived - &departed)),
                    float(&arrived),
                    "backlog",
                );
                let ends = left[flow]
                    .iter()
                    .skip(1)
                    .map(|next| next.time)
                    .chain([float(&time)]);
                let sum = left[flow]
                    .iter()
                    .zip(ends)
                    .map(|(point, end)| point.jump + point.rate * (end - point.time));
                assert_close(sum.sum(), float(&departed), float(&arrived), "handed on");
            }
        }
    });
}

fn route(links: impl IntoIterator<Item = usize>, count: usize) -> Route {
    Route::new(
        links
            .into_iter()
            .map(|link| Hop::new(link, Share::of_link(1.0)))
            .collect(),
        count,
    )
}

#[test]
fn senseless_networks_are_refused() {
    let network = |paths: &[&[usize]]| {
        Network::new(
            vec![LinkSpec::default(); 2],
            paths
                .iter()
                .map(|path| route(path.iter().copied(), 1))
                .collect(),
        )
    };
    assert!(
        [network(&[&[]]), network(&[&[2]]), network(&[&[0, 1, 0]])]
            .iter()
            .all(Result::is_err)
    );
    let ring = network(&[&[0, 1], &[1, 0]]).unwrap();
    assert_eq!(ring.instant_cycle().map(|links| links.len()), Some(2));
    assert!(NetworkServer::new(ring, 1.0, 0.0).is_err());
}

#[test]
fn a_run_stops_when_it_is_cancelled_or_too_much_is_in_flight() {
    // Each change of the first link's rate changes that of 10,000 flows, and nothing reaches the
    // second link.
    let mut links = vec![LinkSpec::default(); 2];
    links[0].delay = 1e6;
    let server = NetworkServer::new(
        Network::new(links, vec![route(0..2, 10_000)]).unwrap(),
        2e6,
        0.0,
    )
    .unwrap();
    let flood = [Breakpoint::packet(0.0, f64::INFINITY)];
    let wavering: Vec<_> = (0..1000)
        .map(|step| Breakpoint::rate(step.into(), f64::from(1 + step % 2)))
        .collect();
    let run = |cancel: bool| {
        server.run(
            vec![flood.iter(); 10_000],
            vec![wavering.iter(); 2],
            None,
            None,
            &|| cancel,
        )
    };
    assert_eq!(run(true).err(), Some(Stopped::Cancelled));
    assert!(matches!(
        run(false),
        Err(Stopped::TooManyBreakpoints { link: 0, .. })
    ));
}

/// A rate that is replaced in the same instant, just where the deliveries stand at the horizon.
#[test]
fn a_rate_that_lasts_no_time_leaves_no_bit_waiting() {
    let mut dice = Dice::new(278);
    assert_exact(&Net::random(&mut dice, FLUID, true), &mut dice);
}

/// The head of a FIFO queue comes to a flow's first bit just at the horizon.
#[test]
fn a_bit_that_is_next_to_leave_at_the_horizon_counts_its_wait() {
    for seed in [281, 557, 950] {
        let mut dice = Dice::new(seed);
        assert_exact(&Net::layered(&mut dice, FLUID, false), &mut dice);
    }
}
