//! Smooth functions made piecewise linear.

use std::f64::consts::{PI, TAU};

use fluidgps_engine::TokenBucket;
use fluidgps_traffic::{Model, smooth};

use crate::path::{Path, assert_near, queue};

/// The rate 3 + 2 sin(t).
fn cumulative(time: f64) -> f64 {
    3.0 * time + 2.0 * (1.0 - time.cos())
}

#[test]
fn the_error_is_within_the_tolerance_and_its_variation_within_what_is_reported() {
    for tolerance in [0.3, 1e-2, 1e-4] {
        for model in [
            smooth::sine(3.0, 2.0, TAU, tolerance),
            smooth::process(cumulative, 20.0, tolerance),
        ]
        .map(Result::unwrap)
        {
            let path = Path::of(&model, 0, 20.0);
            let errors: Vec<f64> = (0..=200_000)
                .map(|k| f64::from(k) / 1e4)
                .map(|t| path.at(t) - cumulative(t))
                .collect();
            assert!(errors.iter().all(|error| error.abs() <= tolerance));
            let variation: f64 = errors
                .windows(2)
                .map(|pair| (pair[1] - pair[0]).abs())
                .sum();
            assert!((variation..3.0 * variation).contains(&model.approximation_error(20.0)));
        }
    }
}

#[test]
fn lemma_3_bounds_the_error_of_the_backlog_as_the_tolerance_is_refined() {
    // On a link of rate 4 the backlog grows while sin(t) > 1/2.
    let link = Model::constant(4.0).unwrap();
    let exact = 2.0 * 3.0_f64.sqrt() - 2.0 * PI / 3.0;
    for tolerance in [1e-1, 1e-3, 1e-5, 1e-7] {
        let sine = smooth::sine(3.0, 2.0, TAU, tolerance).unwrap();
        assert_near(
            queue(&sine, &link, TAU).max_backlog,
            exact,
            sine.approximation_error(TAU),
        );
        // There are about π / √tolerance pieces, and on each the error rises and falls once.
        assert!(sine.approximation_error(TAU) < TAU * tolerance.sqrt());
    }
}

#[test]
fn an_envelope_is_above_its_function_for_ever_and_close_to_it_until_told() {
    for exponent in [0.05, 0.5, 0.9] {
        let envelope = smooth::power_envelope(
            TokenBucket {
                burst: 5.0,
                rate: 2.0,
            },
            30.0,
            exponent,
            10.0,
            0.01,
        )
        .unwrap();
        for time in (-3000..4000).map(|k| 1.01_f64.powi(k)) {
            let gap = envelope.at(time) - (5.0 + 2.0 * time + 30.0 * time.powf(exponent));
            assert!(
                gap >= -1e-15 * time && (time > 10.0 || gap <= 0.01),
                "{gap} at {time}"
            );
        }
    }
}

#[test]
fn functions_of_the_wrong_shape_are_refused() {
    assert!(smooth::envelope(|time| time * time, 1.0, 0.1).is_err());
    assert!(
        smooth::process(f64::sin, 9.0, 0.1).is_err() && smooth::sine(1.0, 1.0, 1.0, 1e-30).is_err()
    );
}
