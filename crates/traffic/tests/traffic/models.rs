//! Distributions, and the paths of the plain kinds.

use fluidgps_engine::Invalid;
use fluidgps_traffic::{Distribution, Model};

use crate::path::{Path, assert_near};

fn fixed(value: f64) -> Distribution {
    Distribution::fixed(value).unwrap()
}

fn samples(distribution: Distribution, count: u32) -> Vec<f64> {
    let model = Model::renewal(fixed(1.0), distribution).unwrap();
    Path::of(&model, 0, count.into())
        .points
        .iter()
        .map(|point| point.jump)
        .collect()
}

/// Each has the mean 2, with a level and the share of values above it.
fn distributions() -> Result<[(Distribution, f64, f64); 6], Invalid> {
    Ok([
        (Distribution::exponential(2.0)?, 4.0, (-2.0_f64).exp()),
        (Distribution::pareto(2.0, 4.0)?, 3.0, 1.0 / 16.0),
        (
            Distribution::lognormal(2.0, 1.0)?,
            2.0 * 0.5_f64.exp(),
            0.158_655,
        ),
        (Distribution::weibull(2.0, 0.5)?, 4.0, (-2.0_f64).exp()),
        (Distribution::uniform(1.0, 3.0)?, 2.5, 0.25),
        (
            Distribution::choice(&[1.0, 9.0, 5.0], &[3.0, 0.0, 1.0])?,
            1.0,
            0.25,
        ),
    ])
}

#[test]
fn distributions_have_their_means_and_tails() {
    for (distribution, level, share) in distributions().unwrap() {
        let values = samples(distribution, 400_000);
        assert_near(values.iter().sum::<f64>() / 4e5, 2.0, 0.03);
        assert_near(
            values.iter().filter(|&&value| value > level).count() as f64 / 4e5,
            share,
            0.003,
        );
    }
}

/// Users cite seeds, so a new version of a dependency must not change the paths.
#[test]
fn a_seed_gives_the_same_numbers_everywhere_and_always() {
    let sums = distributions()
        .unwrap()
        .map(|(distribution, ..)| samples(distribution, 10_000).iter().sum::<f64>());
    let known = [
        19774.75370586957,
        19896.970353951783,
        19350.17052749383,
        19258.960116672093,
        19958.65295131804,
        19804.0,
    ];
    assert_eq!(sums, known);
}

#[test]
fn senseless_parameters_are_refused() {
    assert!(Distribution::pareto(1.0, 1.0).is_err() && Distribution::uniform(2.0, 1.0).is_err());
    assert!(
        Distribution::exponential(f64::NAN).is_err()
            && Distribution::choice(&[1.0], &[0.0]).is_err()
    );
    assert!(
        Model::on_off(1.0, fixed(0.0), fixed(0.0)).is_err()
            && Model::markov(&[1.0, 2.0], &[vec![0.0]]).is_err()
    );
}

#[test]
fn fixed_on_and_off_times_start_on_and_random_ones_with_the_stationary_chance() {
    let tdma = Model::on_off(2.0, fixed(1.0), fixed(3.0))
        .unwrap()
        .delayed(0.5)
        .unwrap();
    assert_eq!(
        [0.5, 1.0, 4.5, 5.0].map(|time| Path::of(&tdma, 0, 9.0).at(time)),
        [0.0, 1.0, 2.0, 3.0]
    );
    let random = Model::on_off(1.0, Distribution::exponential(1.0).unwrap(), fixed(3.0)).unwrap();
    let started_on =
        (0..4000).filter(|&replication| Path::of(&random, replication, 1.0).points[0].rate > 0.0);
    assert_near(started_on.count() as f64 / 4000.0, 0.25, 0.03);
}

#[test]
fn a_list_repeats_without_drift_and_with_its_jumps() {
    let model = Model::piecewise(&[(0.05, 1.0), (0.05, 3.0), (0.1, 3.0)]).unwrap();
    assert_eq!(Path::of(&model, 0, 9.0).at(9.0), 3.0);
    let path = Path::of(&model.clone().repeating(0.1, false).unwrap(), 0, 1e4);
    assert_near(path.packets()[99_999].0, 9_999.95, 4e-12);
    assert_near(path.at(9_999.925), 3.0 * 99_999.0 + 0.5, 1e-5);
    let shifted = model.repeating(0.1, true).unwrap();
    let paths = [0, 1].map(|replication| Path::of(&shifted, replication, 1.0));
    paths
        .iter()
        .for_each(|path| assert_near(path.at(1.0), 30.0, 1e-12));
    assert_ne!(paths[0].packets()[0], paths[1].packets()[0]);
}

#[test]
fn a_packet_is_cut_when_its_last_bit_has_come() {
    let model = Model::piecewise(&[(3.0, 3.0), (4.0, 3.0), (4.0, 8.5)])
        .unwrap()
        .cut_into_packets(2.0)
        .unwrap();
    assert_eq!(
        Path::of(&model, 0, 9.0).packets()[..4],
        [(2.0, 2.0), (4.0, 2.0), (4.0, 2.0), (4.0, 2.0)]
    );
}
