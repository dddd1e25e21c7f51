//! Searches skip most corners of a long stretch. Each is compared here with a walk through all of
//! them.

use fluidgps_engine::{
    Checks, Departure, LeastService, Levels, Observer, RateLatency, Sample, ServiceCurve,
    Simulation, Stretch, Tail,
};

use crate::exact::{Point, float, ratio, zero};
use crate::scenario::{Dice, Paths, Scenario, assert_close, for_seeds};

/// Many flows on a busy link. The first few change seldom, and so catch up on many corners at once.
fn busy_link(dice: &mut Dice) -> Scenario {
    const FLOWS: usize = 60;
    let mut scenario = Scenario::random(dice, false);
    scenario.horizon = dice.time(900, 1000);
    let mut on_and_off = |flow: usize| {
        let mut time = zero();
        let longest = if flow < 4 { 300 } else { 20 };
        let point = |k: usize| {
            time += dice.time(1, longest) * ratio(997 + flow as i64, 1000);
            Point {
                time: time.clone(),
                jump: zero(),
                rate: if k.is_multiple_of(2) {
                    dice.rate(10, 30)
                } else {
                    zero()
                },
            }
        };
        (0..120).map(point).collect()
    };
    scenario.arrivals = (0..FLOWS).map(&mut on_and_off).collect();
    scenario.flows = vec![(ratio(1, 1), None); FLOWS];
    scenario.envelopes = vec![None; FLOWS];
    let supply = |k: i64| Point {
        time: &scenario.horizon * ratio(k, 9),
        jump: dice.bits(0, 30) * ratio(k % 2, 1),
        rate: dice.rate(450, 700),
    };
    scenario.capacity = (0..9).map(supply).collect();
    scenario
}

/// The same load, as packets.
fn in_packets(mut scenario: Scenario) -> Scenario {
    for points in &mut scenario.arrivals {
        let packet = |pair: &[Point]| Point {
            time: pair[0].time.clone(),
            jump: &pair[0].rate * (&pair[1].time - &pair[0].time),
            rate: zero(),
        };
        *points = points.windows(2).map(packet).collect();
    }
    scenario
}

struct Measures<'a> {
    searches: bool,
    tails: [Tail<'a>; 2],
    service: LeastService,
    /// The backlogged periods of the first flow.
    periods: Vec<Vec<Sample>>,
}

impl Observer for Measures<'_> {
    fn stretch(&mut self, flow: usize, stretch: &Stretch) {
        self.tails[0].add_backlog(stretch);
        if flow == 0 && stretch.is_backlogged() {
            self.service.follow(stretch);
            self.periods.last_mut().unwrap().extend(stretch.samples());
            if stretch.samples().next_back().unwrap().backlog == 0.0 {
                self.periods.push(Vec::new());
            }
        }
    }

    fn searches_paths(&self) -> bool {
        self.searches
    }

    fn wants_departures(&self) -> bool {
        true
    }

    fn departure(&mut self, _: usize, departure: &Departure) {
        self.tails[1].add_delay(departure);
    }
}

fn measure<'a>(
    scenario: &Scenario,
    levels: [&'a Levels; 2],
    lengths: &[f64],
    searches: bool,
) -> Measures<'a> {
    let service = LeastService::new(lengths.to_vec());
    let mut measures = Measures {
        searches,
        tails: levels.map(Tail::new),
        service,
        periods: vec![Vec::new()],
    };
    scenario.run(&mut measures);
    measures.service.end_period();
    measures
}

fn grid(unit: f64, step: f64, count: i32) -> Vec<f64> {
    (0..count).map(|k| 0.01 * unit * step.powi(k)).collect()
}

#[test]
fn tails_are_those_of_all_corners_or_within_their_resolution() {
    for_seeds(8, |dice| {
        let scenario = busy_link(dice);
        let second = float(&dice.second);
        let backlog = Levels::of_backlog(&grid(float(&dice.bit), 3.0, 9));
        for (delays, resolution) in [
            (grid(second, 3.0, 9), 0.0),
            (grid(second, 1.005, 1800), 0.005),
        ] {
            let delay = Levels::of_delay(&delays, 0.0).with_resolution(resolution);
            let [got, want] = [true, false].map(|searches| {
                measure(&scenario, [&backlog, &delay], &[], searches)
                    .tails
                    .map(|tail| tail.above())
            });
            got[0]
                .iter()
                .zip(&want[0])
                .for_each(|(&got, &want)| assert_close(got, want, second, "backlog tail"));
            let reach = usize::from(resolution > 0.0);
            let rounding = 1e-9 * want[1][0];
            assert!(rounding > 0.0 && (reach == 0 || got[1] != want[1]));
            for (k, &bits) in got[1].iter().enumerate().take(delays.len() - 1).skip(1) {
                assert!(
                    want[1][k + reach] - rounding <= bits && bits <= want[1][k - reach] + rounding,
                    "level {k}"
                );
            }
        }
    });
}

#[test]
fn packets_on_a_fine_grid_have_the_tail_of_their_crossings() {
    for_seeds(8, |dice| {
        let scenario = in_packets(busy_link(dice));
        let none = Levels::default();
        let exact = Levels::of_delay(&grid(float(&dice.second), 1.005, 1800), 0.0);
        // Without a search nothing is rounded to the resolution.
        let [got, want] = [&exact.clone().with_resolution(0.005), &exact]
            .map(|delay| measure(&scenario, [&none, delay], &[], false).tails[1].above());
        got.iter()
            .zip(&want)
            .for_each(|(&got, &bits)| assert_close(got, bits, want[0], "delay tail"));
        assert!(
            want[0] > 0.0
                && got
                    .iter()
                    .zip(&want)
                    .all(|(&got, &want)| want > 0.0 || got == 0.0)
        );
    });
}

#[test]
fn the_least_service_is_that_of_all_intervals() {
    for_seeds(16, |dice| {
        let scenario = busy_link(dice);
        let none = Levels::default();
        let scenario = if dice.chance(0.5) {
            in_packets(scenario)
        } else {
            scenario
        };
        let lengths = grid(1.0007 * float(&dice.second), 1.7, 18);
        let measures = measure(&scenario, [&none, &none], &lengths, true);
        for (&length, &got) in lengths.iter().zip(measures.service.least()) {
            let mut least = f64::INFINITY;
            for period in &measures.periods {
                let departed = |after: usize, time: f64| {
                    let a = period.get(after.checked_sub(1)?)?;
                    let b = period.get(after)?;
                    Some(
                        a.departed
                            + (b.departed - a.departed) * (time - a.time) / (b.time - a.time),
                    )
                };
                let service = |(s, t): (f64, f64)| {
                    Some(
                        departed(period.partition_point(|c| c.time < t), t)?
                            - departed(period.partition_point(|c| c.time <= s), s)?,
                    )
                };
                let intervals = period
                    .iter()
                    .flat_map(|c| [(c.time, c.time + length), (c.time - length, c.time)]);
                least = intervals.filter_map(service).fold(least, f64::min);
            }
            assert!(
                got == least || (got - least).abs() <= 1e-9 * float(&dice.bit),
                "{got} against {least}"
            );
        }
    });
}

#[test]
fn the_quick_check_finds_the_worst_breach_of_a_claim_without_a_second_run() {
    let breaches = std::sync::atomic::AtomicUsize::new(0);
    for_seeds(12, |dice| {
        let mut scenario = busy_link(dice);
        scenario.link = vec![(dice.rate(1, 1), dice.time(1, 1))];
        let claim = |_| {
            ServiceCurve::new([RateLatency {
                rate: float(&dice.rate(9, 16)),
                latency: float(&dice.time(0, 9)),
            }])
            .ok()
        };
        let claims: Vec<_> = scenario.flows.iter().map(claim).collect();
        let checks = Checks::new(&scenario.server(), scenario.analysis(), &claims, None);
        let [quick, exact] = [checks.quick(), checks.exact()].map(|mut checker| {
            let outcome = scenario.run(&mut checker);
            checker.finish(&outcome).unwrap().flows
        });
        for (got, want) in quick.iter().zip(exact) {
            assert_eq!(got.claim.is_some(), want.claim.is_some());
            if let Some((got, want)) = got.claim.zip(want.claim) {
                assert_close(got.amount, want.amount, float(&dice.bit), "amount");
                assert_eq!((got.start, got.end), (want.start, want.end));
                breaches.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
            }
        }
    });
    assert!(breaches.into_inner() > 50);
}

/// Holds the plotted samples of each stretch to all of its samples.
struct Plot {
    resolution: f64,
    rounding: f64,
    left_out: usize,
}

impl Observer for Plot {
    fn stretch(&mut self, _: usize, stretch: &Stretch) {
        let all = Vec::from_iter(stretch.samples());
        let mut plotted = Vec::new();
        stretch.for_each_plotted(self.resolution, |sample| plotted.push(sample));
        assert!(plotted.is_sorted_by_key(|own| own.time));
        assert_eq!((plotted.first(), plotted.last()), (all.first(), all.last()));

        for sample in all.iter().filter(|own| !plotted.contains(own)) {
            let is_near = |own: &&Sample| (own.time - sample.time).abs() <= self.resolution;
            let near = || plotted.iter().filter(is_near).map(|own| own.backlog);
            assert!(near().any(|own| own >= sample.backlog - self.rounding));
            assert!(near().any(|own| own <= sample.backlog + self.rounding));
            self.left_out += 1;
        }
    }
}

#[test]
fn a_plotted_path_keeps_the_peaks_and_troughs_of_the_backlog() {
    for_seeds(4, |dice| {
        let scenario = busy_link(dice);
        let mut plot = Plot {
            resolution: float(&scenario.horizon) / 100.0,
            rounding: 1e-9 * float(&dice.bit),
            left_out: 0,
        };
        scenario.run(&mut plot);
        assert!(plot.left_out > 1000);
    });
}

#[test]
fn an_unmeasured_link_has_the_same_paths() {
    for_seeds(200, |dice| {
        let scenario = match dice.below(20) {
            0 => busy_link(dice),
            1 => in_packets(busy_link(dice)),
            _ => Scenario::random(dice, true),
        };
        let (arrivals, capacity) = scenario.inputs();
        let link = scenario.server().link().unmeasured();
        let mut paths = Paths(vec![Vec::new(); arrivals.len()]);
        let sources = arrivals.iter().map(|points| points.iter());
        Simulation::new(link, sources, capacity.iter()).finish(&mut paths);
        assert!(paths.0 == scenario.paths().0);
    });
}
