//! Random scenarios on a coarse decimal grid, so that they are rich in ties, and at many scales.

use fluidgps_engine::{
    Analysis, Breakpoint, Envelope, Group, Observer, Outcome, RateLatency, Sample, Server,
    ServiceCurve, Share, Stretch, TokenBucket,
};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::exact::curves::{Model, Pairs, envelope_at, service_at};
use crate::exact::path::Path;
use crate::exact::server::Tree;
use crate::exact::{Point, Q, Seat, float, ratio, zero};

/// Runs `test` on `count` seeds, and names the seed on which it fails.
pub(crate) fn for_seeds(count: u64, test: impl Fn(&mut Dice)) {
    struct Named(u64);
    impl Drop for Named {
        fn drop(&mut self) {
            if std::thread::panicking() {
                eprintln!("the seed was {}", self.0);
            }
        }
    }
    let factor = std::env::var("FLUIDGPS_CASES").map_or(1, |factor| factor.parse().unwrap());
    for seed in 0..count * factor {
        let _named = Named(seed);
        test(&mut Dice::new(seed));
    }
}

#[track_caller]
pub(crate) fn assert_close(got: f64, want: f64, scale: f64, what: &str) {
    assert!(
        got == want || (got - want).abs() <= 1e-10 * scale,
        "{what}: {got}, expected {want}"
    );
}

pub(crate) struct Dice {
    pub(crate) rng: Xoshiro256PlusPlus,
    pub(crate) second: Q,
    pub(crate) bit: Q,
    spread_weights: bool,
}

impl Dice {
    pub(crate) fn new(seed: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let second = ratio(10, 1).pow([-6, -3, 0, 0, 4][rng.random_range(0..5)]);
        let bit = ratio(10, 1).pow([-6, 0, 0, 5, 12][rng.random_range(0..5)]);
        Self {
            spread_weights: rng.random_bool(0.2),
            rng,
            second,
            bit,
        }
    }

    pub(crate) fn below(&mut self, count: usize) -> usize {
        self.rng.random_range(0..count)
    }

    pub(crate) fn chance(&mut self, probability: f64) -> bool {
        self.rng.random_bool(probability)
    }

    pub(crate) fn tenths(&mut self, least: i64, most: i64) -> Q {
        ratio(self.rng.random_range(least..=most), 10)
    }

    pub(crate) fn time(&mut self, least: i64, most: i64) -> Q {
        self.tenths(least, most) * &self.second
    }

    pub(crate) fn bits(&mut self, least: i64, most: i64) -> Q {
        self.tenths(least, most) * &self.bit / ratio(10, 1)
    }

    pub(crate) fn rate(&mut self, least: i64, most: i64) -> Q {
        self.tenths(least, most) * &self.bit / &self.second
    }

    pub(crate) fn weight(&mut self) -> Q {
        let exponent = if self.spread_weights {
            2 * self.rng.random_range(-1..=1)
        } else {
            0
        };
        self.tenths(1, 3) * ratio(10, 1).pow(exponent)
    }

    pub(crate) fn process(
        &mut self,
        points: usize,
        size: i64,
        jumps: f64,
        ramps: f64,
    ) -> Vec<Point> {
        let mut time = zero();
        let mut point = || {
            time += self.time(0, 4);
            let jump = if self.chance(jumps) {
                self.bits(1, 2 * size)
            } else {
                zero()
            };
            let rate = if self.chance(ramps) {
                self.rate(1, size)
            } else {
                zero()
            };
            Point {
                time: time.clone(),
                jump,
                rate,
            }
        };
        (0..points).map(|_| point()).collect()
    }

    pub(crate) fn service_curve(&mut self, size: i64) -> Pairs {
        (0..=self.below(3))
            .map(|_| {
                (
                    self.rate(0, size),
                    self.time(0, 3) * ratio(self.below(3) as i64, 1),
                )
            })
            .collect()
    }

    pub(crate) fn envelope(&mut self) -> Pairs {
        (0..=self.below(3))
            .map(|_| (self.bits(0, 8), self.rate(0, 4)))
            .collect()
    }
}

#[derive(Clone)]
pub(crate) struct Scenario {
    pub(crate) classes: Vec<Seat>,
    pub(crate) flows: Vec<Seat>,
    pub(crate) envelopes: Vec<Option<Pairs>>,
    pub(crate) link: Pairs,
    pub(crate) arrivals: Vec<Vec<Point>>,
    pub(crate) capacity: Vec<Point>,
    pub(crate) horizon: Q,
}

impl Scenario {
    /// Paths that have nothing to do with the curves.
    pub(crate) fn random(dice: &mut Dice, nested: bool) -> Self {
        let classes = if nested { dice.below(4) } else { 0 };
        let flows = 1 + dice.below(5);
        let mut seat = |classes: usize| (dice.weight(), dice.below(classes + 1).checked_sub(1));
        let jumps = [0.0, 0.4, 1.0];
        let ramps = [0.7, 0.5, 0.0];
        let (classes, flows): (_, Vec<_>) = (
            (0..classes).map(&mut seat).collect(),
            (0..flows).map(|_| seat(classes)).collect(),
        );
        let kind = dice.below(3);
        let link_kind = dice.below(3);
        let size = 3 * flows.len() as i64;
        Self {
            envelopes: flows
                .iter()
                .map(|_| dice.chance(0.85).then(|| dice.envelope()))
                .collect(),
            link: dice.service_curve(size),
            arrivals: flows
                .iter()
                .map(|_| dice.process(10, 3, jumps[kind], ramps[kind]))
                .collect(),
            capacity: dice.process(14, size, jumps[link_kind], ramps[link_kind]),
            horizon: dice.time(15, 30),
            classes,
            flows,
        }
    }

    /// Greedy flows on a lazy link. A flow without an envelope brings more than the link can serve.
    pub(crate) fn greedy(dice: &mut Dice, nested: bool) -> Self {
        let mut this = Self::random(dice, nested);
        let flood = vec![(service_at(&this.link, &this.horizon) + &dice.bit, zero())];
        let follow = |curve: &Pairs, lines: Pairs, at: fn(&Pairs, &Q) -> Q| -> Vec<Point> {
            let pairs = lines
                .iter()
                .flat_map(|a| lines.iter().map(move |b| (a, b)))
                .filter(|(a, b)| a.1 > b.1);
            let mut times: Vec<Q> = pairs
                .map(|(a, b)| (&b.0 - &a.0) / (&a.1 - &b.1))
                .filter(|t| *t > zero())
                .collect();
            times.extend([zero(), &dice.second * ratio(1000, 1)]);
            times.sort();
            times.dedup();
            let point = |t: &[Q]| Point {
                time: t[0].clone(),
                jump: if t[0] == zero() {
                    at(curve, &t[0])
                } else {
                    zero()
                },
                rate: (at(curve, &t[1]) - at(curve, &t[0])) / (&t[1] - &t[0]),
            };
            times.windows(2).map(point).collect()
        };
        let envelopes = this
            .envelopes
            .iter()
            .map(|envelope| envelope.as_ref().unwrap_or(&flood));
        this.arrivals = envelopes
            .map(|envelope| follow(envelope, envelope.clone(), envelope_at))
            .collect();
        let lines = this
            .link
            .iter()
            .map(|(rate, latency)| (-rate * latency, rate.clone()));
        this.capacity = follow(
            &this.link,
            lines.chain([(zero(), zero())]).collect(),
            service_at,
        );
        this
    }

    pub(crate) fn exact(&self) -> Vec<Path> {
        Tree {
            classes: &self.classes,
            flows: &self.flows,
        }
        .run(&self.arrivals, &self.capacity, &self.horizon)
    }

    pub(crate) fn model(&self) -> Model<'_> {
        Model {
            link: &self.link,
            classes: &self.classes,
            flows: &self.flows,
            envelopes: &self.envelopes,
        }
    }

    pub(crate) fn server(&self) -> Server {
        Server::new(
            shares(&self.classes),
            shares(&self.flows),
            float(&self.horizon),
        )
        .unwrap()
    }

    pub(crate) fn inputs(&self) -> (Vec<Vec<Breakpoint>>, Vec<Breakpoint>) {
        (
            self.arrivals.iter().map(|points| floats(points)).collect(),
            floats(&self.capacity),
        )
    }

    pub(crate) fn run(&self, observer: &mut impl Observer) -> Outcome {
        let (arrivals, capacity) = self.inputs();
        self.server().run(
            arrivals.iter().map(|points| points.iter()),
            capacity.iter(),
            observer,
        )
    }

    pub(crate) fn paths(&self) -> Paths {
        let mut paths = Paths(vec![Vec::new(); self.flows.len()]);
        self.run(&mut paths);
        paths
    }

    pub(crate) fn analysis(&self) -> Analysis {
        let groups = shares(&self.flows).into_iter().zip(&self.envelopes);
        let groups = groups.map(|(share, buckets)| Group {
            share,
            count: 1,
            envelope: buckets.as_ref().map(envelope),
        });
        Analysis::new(
            service_curve(&self.link),
            &shares(&self.classes),
            groups.collect(),
        )
        .unwrap()
    }

    /// Times that are not on the grid, so that no jump falls on them.
    pub(crate) fn probes(&self) -> Vec<Q> {
        (1..13)
            .map(|k| &self.horizon * ratio(1000 * k + 1, 12_347))
            .collect()
    }
}

pub(crate) fn floats(points: &[Point]) -> Vec<Breakpoint> {
    points
        .iter()
        .map(|p| Breakpoint {
            time: float(&p.time),
            jump: float(&p.jump),
            rate: float(&p.rate),
        })
        .collect()
}

pub(crate) fn shares(seats: &[Seat]) -> Vec<Share> {
    let share = |(weight, parent): &Seat| {
        parent.map_or(Share::of_link(float(weight)), |c| {
            Share::of_class(c, float(weight))
        })
    };
    seats.iter().map(share).collect()
}

pub(crate) fn envelope(pairs: &Pairs) -> Envelope {
    Envelope::new(pairs.iter().map(|(burst, rate)| TokenBucket {
        burst: float(burst),
        rate: float(rate),
    }))
    .unwrap()
}

pub(crate) fn service_curve(pairs: &Pairs) -> ServiceCurve {
    ServiceCurve::new(pairs.iter().map(|(rate, latency)| RateLatency {
        rate: float(rate),
        latency: float(latency),
    }))
    .unwrap()
}

/// Records every flow's path.
pub(crate) struct Paths(pub(crate) Vec<Vec<Sample>>);

impl Paths {
    pub(crate) fn at(&self, flow: usize, time: f64, of: fn(&Sample) -> f64) -> f64 {
        let path = &self.0[flow];
        let after = path.partition_point(|sample| sample.time < time);
        let a = &path[after - 1];
        let b = &path[after];
        of(a) + (of(b) - of(a)) * (time - a.time) / (b.time - a.time)
    }
}

impl Observer for Paths {
    fn stretch(&mut self, flow: usize, stretch: &Stretch) {
        self.0[flow].extend(stretch.samples());
    }
}
