//! A branch is its stream until it is redrawn, and keeps its law when it is.

use fluidgps_engine::{Breakpoint, Envelope, Process, RateLatency, ServiceCurve, TokenBucket};
use fluidgps_traffic::{Branch, Distribution, Model, Seed, StreamKey};

const HORIZON: f64 = 6.05;

fn models() -> Vec<Model> {
    let laws = [
        Distribution::exponential(1.0),
        Distribution::pareto(1.0, 2.5),
        Distribution::lognormal(1.0, 0.8),
        Distribution::weibull(1.0, 2.0),
        Distribution::uniform(0.5, 1.5),
        Distribution::choice(&[0.3, 1.1, 2.3], &[3.0, 1.0, 1.0]),
    ]
    .map(Result::unwrap);
    let on_off = |on: &Distribution| Model::on_off(4.0, on.clone(), laws[0].clone()).unwrap();
    let renewal =
        |interval: &Distribution| Model::renewal(interval.clone(), laws[4].clone()).unwrap();
    let envelope = Envelope::new([
        TokenBucket {
            burst: 1.5,
            rate: 3.0,
        },
        TokenBucket {
            burst: 3.0,
            rate: 1.5,
        },
    ])
    .unwrap();
    let curve = ServiceCurve::new([RateLatency {
        rate: 2.0,
        latency: 0.5,
    }])
    .unwrap();
    let markov = Model::markov(
        &[0.0, 2.0, 7.0],
        &[
            vec![0.0, 1.0, 1.0],
            vec![2.0, 0.0, 1.0],
            vec![1.0, 3.0, 0.0],
        ],
    )
    .unwrap();
    let cut = |model: Model| model.cut_into_packets(0.7).unwrap();
    let regulated = [
        on_off(&laws[3]).delayed(1.3).unwrap().shaped(&envelope),
        on_off(&laws[4]).topped_up(&curve),
        cut(on_off(&laws[0])),
        cut(markov.clone()).shaped_in_packets(&envelope).unwrap(),
        renewal(&laws[3]).shaped_in_packets(&envelope).unwrap(),
        markov,
    ];
    laws.iter()
        .map(on_off)
        .chain(laws.iter().map(renewal))
        .chain(regulated)
        .collect()
}

fn bits(points: &[Breakpoint], end: f64) -> f64 {
    let ends = points.iter().skip(1).map(|point| point.time).chain([end]);
    let parts = points
        .iter()
        .zip(ends)
        .filter(|(point, _)| point.time < end);
    parts
        .map(|(point, until)| point.jump + point.rate * (until.min(end) - point.time))
        .sum()
}

/// Reads it in small steps, and redraws it at every so many of them.
fn read(mut branch: Branch, seed: Seed, every: u64) -> (Vec<Breakpoint>, Vec<(f64, Seed)>) {
    let mut points = Vec::new();
    let mut redraws = Vec::new();
    for step in 1..=37 {
        let limit = HORIZON * step as f64 / 37.0;
        points.extend(std::iter::from_fn(|| branch.next_before(limit).ok()));
        if step % every == 0 {
            branch.redraw(seed.of_copy(step));
            redraws.push((limit, seed.of_copy(step)));
        }
    }
    assert!(points.is_sorted_by(|a, b| a.time <= b.time));
    (points, redraws)
}

#[test]
fn until_it_is_redrawn_it_is_the_stream_and_its_redraws_can_be_replayed() {
    for model in models() {
        for seed in (0..50).map(|replication| StreamKey::new("a").of(1, replication)) {
            let own = read(model.branch(seed), seed, 99).0;
            let whole = Vec::from_iter(model.stream(seed).until(HORIZON));
            assert!(
                [1.0, 2.5, HORIZON]
                    .iter()
                    .all(|&end| (bits(&own, end) - bits(&whole, end)).abs() < 1e-12),
                "{model:?}"
            );
            let (points, redraws) = read(model.branch(seed), seed, 5);
            assert_eq!(
                points,
                Vec::from_iter(
                    model
                        .branch(seed)
                        .into_stream(redraws, HORIZON)
                        .until(HORIZON)
                ),
                "{model:?}"
            );
        }
    }
}

/// Forgetting a period's age, or keeping a draw only when it is short, would move these means.
#[test]
fn redrawing_keeps_the_law() {
    const RUNS: u64 = 3000;
    for model in models() {
        let samples = |every: u64| {
            let seeds = (0..RUNS).map(|replication| StreamKey::new("a").of(every, replication));
            let paths = seeds.map(|seed| read(model.branch(seed), seed, every).0);
            paths
                .map(|path| {
                    [
                        bits(&path, HORIZON),
                        bits(&path, 3.0).powi(2),
                        path.len() as f64,
                    ]
                })
                .collect::<Vec<_>>()
        };
        let redrawn = samples(1);
        let plain = samples(99);
        for k in 0..3 {
            let gaps = || {
                redrawn
                    .iter()
                    .zip(&plain)
                    .map(|(one, other)| one[k] - other[k])
            };
            assert!(
                gaps().sum::<f64>().abs() <= 4.0 * gaps().map(|gap| gap * gap).sum::<f64>().sqrt(),
                "{k} of {model:?}"
            );
        }
    }
}
