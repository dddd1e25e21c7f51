//! Tails and least service.

use fluidgps_engine::{Departure, LeastService, Levels, Observer, Stretch, Tail};

use crate::exact::path::Corner;
use crate::exact::{Q, float, ratio, zero};
use crate::scenario::{Scenario, assert_close, for_seeds};

struct FirstFlow<'a> {
    backlog: Tail<'a>,
    /// With few levels and with many, which packets pass in different ways.
    delays: [Tail<'a>; 2],
    service: LeastService,
}

impl Observer for FirstFlow<'_> {
    fn stretch(&mut self, flow: usize, stretch: &Stretch) {
        if flow == 0 {
            self.backlog.add_backlog(stretch);
            self.service.follow(stretch);
        }
    }

    fn wants_departures(&self) -> bool {
        true
    }

    fn departure(&mut self, flow: usize, departure: &Departure) {
        if flow == 0 {
            self.delays
                .iter_mut()
                .for_each(|tail| tail.add_delay(departure));
        }
    }
}

/// The part of `mass` for which a ramp between two values is above `level`.
fn above(one: Q, other: Q, mass: Q, level: &Q) -> Q {
    let low = one.clone().min(other.clone());
    let high = one.max(other);
    match (low > *level, high > *level) {
        (true, _) => mass,
        (_, true) => mass * (&high - level) / (high - low),
        _ => zero(),
    }
}

fn least_in(period: &[Corner], length: &Q) -> Option<Q> {
    let departed = |after: usize, time: &Q| {
        let a = period.get(after.checked_sub(1)?)?;
        let b = period.get(after)?;
        Some(&a.departed + (&b.departed - &a.departed) * (time - &a.time) / (&b.time - &a.time))
    };
    let service = |s: Q| {
        let t = &s + length;
        let start = period.partition_point(|c| c.time <= s);
        let end = period.partition_point(|c| c.time < t);
        Some(departed(end, &t)? - departed(start, &s)?)
    };
    period
        .iter()
        .flat_map(|corner| [corner.time.clone(), &corner.time - length])
        .filter_map(service)
        .min()
}

#[test]
fn tails_and_least_service_agree_with_exact_arithmetic() {
    for_seeds(150, |dice| {
        let scenario = Scenario::random(dice, true);
        let path = scenario.exact().remove(0);
        let horizon = float(&scenario.horizon);
        let bit = float(&dice.bit);
        let grid = |unit: &Q| [0, 1, 2, 3, 10, 20].map(|k| unit * ratio(k, 20));
        let backlogs = grid(&(&dice.bit / ratio(5, 1)));
        let delays = grid(&dice.second);
        let floats = |values: &[Q]| values.iter().map(float).collect::<Vec<_>>();
        let levels = (
            Levels::of_backlog(&floats(&backlogs)),
            Levels::of_delay(&floats(&delays), horizon),
        );
        let service = LeastService::new(floats(&delays[1..]));
        let more: Vec<Q> = delays
            .iter()
            .cloned()
            .chain((2..20).map(|k| &dice.second * ratio(k, 1)))
            .collect();
        let many = Levels::of_delay(&floats(&more), horizon);
        let mut seen = FirstFlow {
            backlog: Tail::new(&levels.0),
            delays: [&levels.1, &many].map(Tail::new),
            service,
        };
        scenario.run(&mut seen);
        seen.service.end_period();
        for (got, level) in seen.backlog.above().into_iter().zip(&backlogs) {
            let ramps = path.0.windows(2).map(|c| {
                above(
                    c[0].backlog(),
                    c[1].backlog(),
                    &c[1].time - &c[0].time,
                    level,
                )
            });
            assert_close(
                got,
                float(&ramps.sum()),
                1e3 * horizon,
                "time above a backlog",
            );
        }
        let served: Vec<Q> = path
            .levels()
            .into_iter()
            .filter(|bits| *bits <= path.last().departed)
            .collect();
        for (got, level) in seen
            .delays
            .iter()
            .flat_map(|tail| tail.above().into_iter().zip(&delays))
        {
            let ramp = |b: &[Q]| {
                above(
                    path.delay_at(&b[0], true),
                    path.delay_at(&b[1], false),
                    &b[1] - &b[0],
                    level,
                )
            };
            assert_close(
                got,
                float(&served.windows(2).map(ramp).sum()),
                1e3 * bit,
                "bits above a delay",
            );
        }
        for (&got, length) in seen.service.least().iter().zip(&delays[1..]) {
            let want = path
                .periods()
                .into_iter()
                .filter_map(|period| least_in(period, length))
                .min();
            assert_close(
                got,
                want.map_or(f64::INFINITY, |want| float(&want)),
                bit,
                "least service",
            );
        }
    });
}
