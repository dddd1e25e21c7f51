//! Thousands of flows take other ways through the server. They are too many for the exact model,
//! so each crowd is built to behave like a scenario that is not.

use fluidgps_engine::FlowStats;

use crate::exact::{Point, float, ratio, zero};
use crate::scenario::{Scenario, assert_close, for_seeds};

const CROWD: usize = 2500;

fn assert_same(got: &FlowStats, want: &FlowStats, horizon: f64) {
    assert_close(got.departed, want.departed, want.arrived, "departed");
    assert_close(
        got.max_backlog,
        want.max_backlog,
        want.arrived,
        "greatest backlog",
    );
    assert_close(
        got.backlog_area,
        want.backlog_area,
        want.arrived * horizon,
        "area",
    );
    assert_close(got.max_delay, want.max_delay, horizon, "greatest delay");
}

#[test]
fn copies_of_all_flows_on_as_many_links_fare_as_the_originals() {
    for_seeds(30, |dice| {
        let few = Scenario::random(dice, false);
        let copies = CROWD / few.flows.len();
        let factor = ratio(copies as i64, 1);
        let scale = |point: &Point| Point {
            jump: &point.jump * &factor,
            rate: &point.rate * &factor,
            ..point.clone()
        };
        let crowd = Scenario {
            flows: vec![few.flows.clone(); copies].concat(),
            arrivals: vec![few.arrivals.clone(); copies].concat(),
            capacity: few.capacity.iter().map(scale).collect(),
            ..few.clone()
        };
        for (got, want) in crowd
            .run(&mut ())
            .flows
            .iter()
            .zip(few.run(&mut ()).flows.iter().cycle())
        {
            assert_same(got, want, float(&few.horizon));
        }
    });
}

/// The history grows with the flows, so here a queue catches up on thousands of corners at once.
#[test]
fn silent_flows_change_nothing() {
    for_seeds(4, |dice| {
        let mut few = Scenario::random(dice, false);
        few.capacity = dice.process(12_000, 2 * few.flows.len() as i64, 0.05, 0.7);
        few.arrivals
            .iter_mut()
            .for_each(|points| *points = dice.process(2000, 3, 0.2, 0.6));
        let burst = |_| Point {
            time: zero(),
            jump: dice.bits(2000, 9000),
            rate: zero(),
        };
        few.arrivals[0] = (0..8).map(burst).collect();
        few.horizon = dice.time(20_000, 24_000);
        let mut crowd = few.clone();
        crowd.flows.resize(CROWD, (ratio(1, 1), None));
        crowd.arrivals.resize(CROWD, Vec::new());
        for (got, want) in crowd.run(&mut ()).flows.iter().zip(&few.run(&mut ()).flows) {
            assert_same(got, want, float(&few.horizon));
        }
    });
}
