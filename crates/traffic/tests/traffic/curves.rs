//! Shapers, top-up, adversaries and fitting, against their definitions on seeded paths full of
//! ties.

use fluidgps_engine::{Envelope, Piece, RateLatency, ServiceCurve, TokenBucket};
use fluidgps_traffic::fit::Fit;
use fluidgps_traffic::{Distribution, Model};
use rand::{RngExt, SeedableRng};

use crate::path::{Path, assert_near, stream};

const HORIZON: f64 = 40.0;
const ROUNDING: f64 = 1e-10;

struct Case {
    fluid: Model,
    packets: Model,
    envelope: Envelope,
    curve: ServiceCurve,
}

fn cases() -> impl Iterator<Item = Case> {
    (0..150).map(|seed| {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut whole = |most: u32| f64::from(rng.random_range(0..=most));
        let mut end = (0.0, 0.0);
        let corners = [(); 25].map(|()| {
            end = (end.0 + whole(3), end.1 + whole(1) * whole(12));
            end
        });
        let sizes = Distribution::choice(&[1.0, 2.0], &[1.0, 1.0]).unwrap();
        Case {
            fluid: Model::piecewise(&corners).unwrap(),
            packets: Model::renewal(
                Distribution::choice(&[0.0, 3.0], &[2.0, 1.0]).unwrap(),
                sizes,
            )
            .unwrap(),
            envelope: Envelope::new([(); 3].map(|()| TokenBucket {
                burst: 2.0 + whole(9),
                rate: 0.5 + whole(5),
            }))
            .unwrap(),
            curve: ServiceCurve::new([(); 3].map(|()| RateLatency {
                rate: 0.5 + whole(4),
                latency: whole(4),
            }))
            .unwrap(),
        }
    })
}

/// Of an interval of any length, 0 included.
fn allowed(envelope: &Envelope, length: f64) -> f64 {
    envelope
        .pieces()
        .iter()
        .map(|piece| piece.at(length))
        .fold(f64::INFINITY, f64::min)
}

fn times() -> impl Iterator<Item = f64> {
    (1..108).map(|step| 0.3701 * f64::from(step))
}

#[test]
fn the_shapers_output_is_the_convolution_with_the_envelope() {
    // The tangents of 1 + 4√t, among which the shaper takes runs of steps at once.
    let tangent = |k: u32| TokenBucket {
        burst: 1.0 + 0.05 * f64::from(k),
        rate: 80.0 / f64::from(k),
    };
    let smooth = Envelope::new((1..200).map(tangent)).unwrap();
    for (fluid, envelope) in cases().flat_map(|case| {
        [
            (case.fluid.clone(), case.envelope),
            (case.fluid, smooth.clone()),
        ]
    }) {
        let input = Path::of(&fluid, 0, HORIZON);
        let output = Path::of(&fluid.shaped(&envelope), 0, HORIZON);
        for time in times() {
            let earlier = input.corners.iter().filter(|corner| corner.0 < time);
            let exact = earlier
                .map(|corner| corner.1 + envelope.at(time - corner.0))
                .fold(input.at(time), f64::min);
            assert_near(output.at(time), exact, ROUNDING);
        }
    }
}

#[test]
fn the_packet_shaper_releases_each_packet_whole_as_soon_as_it_may() {
    for Case {
        packets, envelope, ..
    } in cases()
    {
        let input = Path::of(&packets, 0, HORIZON).packets();
        let output = Path::of(&packets.shaped_in_packets(&envelope).unwrap(), 0, HORIZON).packets();
        assert!(!output.is_empty());
        for (last, &(time, size)) in output.iter().enumerate() {
            let waits = (0..=last).flat_map(|first| {
                let since = output[first].0;
                let bits = output[first..=last]
                    .iter()
                    .map(|packet| packet.1)
                    .sum::<f64>();
                let earliest =
                    move |piece: &Piece| since + ((bits - piece.intercept) / piece.slope).max(0.0);
                envelope
                    .pieces()
                    .iter()
                    .filter(move |_| first < last)
                    .map(earliest)
            });
            assert_near(time, waits.fold(input[last].0, f64::max), ROUNDING);
            assert_eq!(size, input[last].1);
        }
    }
}

#[test]
fn a_top_up_makes_the_link_comply_and_adds_only_where_the_curve_is_tight() {
    for Case { fluid, curve, .. } in cases() {
        let own = Path::of(&fluid, 0, HORIZON);
        let topped = Path::of(&fluid.topped_up(&curve), 0, HORIZON);
        assert!(topped.worst(|length, bits| curve.at(length) - bits) <= ROUNDING);
        for piece in topped
            .corners
            .windows(2)
            .filter(|piece| piece[1].0 - piece[0].0 > 1e-6)
        {
            let [early, late] =
                [0.25, 0.75].map(|share| piece[0].0 + share * (piece[1].0 - piece[0].0));
            let added = topped.at(late) - topped.at(early) - (own.at(late) - own.at(early));
            let earlier = topped.corners.iter().filter(|corner| corner.0 < late);
            let slack = earlier
                .map(|corner| topped.at(late) - corner.1 - curve.at(late - corner.0))
                .fold(f64::MAX, f64::min);
            assert!(added >= -ROUNDING && (added <= ROUNDING || slack <= ROUNDING));
        }
    }
}

#[test]
fn adversaries_comply_with_their_curves_and_touch_every_piece() {
    for (
        Case {
            envelope, curve, ..
        },
        replication,
    ) in cases().zip(0..40)
    {
        let source = Path::of(&Model::adversary_source(&envelope), replication, 300.0);
        envelope.pieces().iter().for_each(|p| {
            assert_near(
                source.worst(|length, bits| bits - p.at(length)),
                0.0,
                ROUNDING,
            )
        });
        let link = Path::of(&Model::adversary_link(&curve), replication, 300.0);
        curve.pieces().iter().for_each(|p| {
            assert_near(
                link.worst(|length, bits| p.at(length) - bits),
                0.0,
                ROUNDING,
            )
        });
    }
}

#[test]
fn fitted_curves_are_touched_in_every_piece_and_end_at_the_mean_rate() {
    for (Case { fluid, packets, .. }, pieces) in cases().zip([1, 2, 3, 16].into_iter().cycle()) {
        for model in [fluid, packets] {
            let path = Path::of(&model, 0, HORIZON);
            let fit = Fit::new(HORIZON, pieces);
            let envelope = fit.envelope(|| stream(&model, 0)).unwrap();
            let curve = fit.service_curve(|| stream(&model, 0)).unwrap();
            assert!(path.worst(|length, bits| bits - allowed(&envelope, length)) <= ROUNDING);
            envelope.pieces().iter().for_each(|p| {
                assert_near(
                    path.worst(|length, bits| bits - p.at(length)),
                    0.0,
                    ROUNDING,
                )
            });
            curve.pieces().iter().for_each(|p| {
                assert_near(
                    path.worst(|length, bits| p.at(length) - bits),
                    0.0,
                    ROUNDING,
                )
            });
            assert!(
                envelope.pieces().len() <= pieces
                    && curve.pieces().iter().filter(|p| p.slope > 0.0).count() <= pieces
            );
            assert_near(
                envelope.long_run_rate(),
                path.at(HORIZON) / HORIZON,
                ROUNDING,
            );
            assert_near(curve.long_run_rate(), path.at(HORIZON) / HORIZON, ROUNDING);
        }
    }
}
