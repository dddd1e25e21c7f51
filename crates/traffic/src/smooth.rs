//! Smooth processes and envelopes, made piecewise linear to a tolerance in bits.
//!
//! Each function fails if its arguments make no sense, or if the tolerance takes too many pieces.

use std::f64::consts::TAU;

use fluidgps_engine::{Breakpoint, Envelope, Invalid, TokenBucket};

use crate::Model;
use crate::valid::{is_amount, is_positive};

/// The most pieces of a process, or of one period of a sine.
const PROCESS_PIECES: usize = 1_000_000;
/// The most pieces of an envelope.
const ENVELOPE_PIECES: usize = 10_000;

fn too_fine(limit: usize) -> Invalid {
    Invalid::new(format!(
        "this tolerance takes more than {limit} pieces; raise it"
    ))
}

/// The process with the rate `mean` + `amplitude` · sin(2πt / `period`).
pub fn sine(mean: f64, amplitude: f64, period: f64, tolerance: f64) -> Result<Model, Invalid> {
    Invalid::unless(
        is_amount(amplitude) && is_amount(mean - amplitude),
        "the amplitude must be from 0 to the mean",
    )?;
    Invalid::unless(
        is_positive(period) && is_positive(tolerance),
        "period and tolerance must be positive",
    )?;
    // A chord of length h is off by at most h²/8 times the curvature. With corners at the quarters,
    // the error on each piece rises once and falls once.
    let curvature = amplitude * TAU / period;
    let pieces = 4.0
        * (period * (curvature / (8.0 * tolerance)).sqrt() / 4.0)
            .ceil()
            .max(1.0);
    if pieces > PROCESS_PIECES as f64 {
        return Err(too_fine(PROCESS_PIECES));
    }
    let step = period / pieces;
    let angle = TAU / pieces;
    let swing = amplitude * libm::sin(angle / 2.0) / (angle / 2.0);
    let starts = (0..pieces as u32).map(f64::from);
    let points = starts
        .clone()
        .map(|k| Breakpoint::rate(k * step, mean + swing * libm::sin((k + 0.5) * angle)));
    let bends: f64 = starts
        .map(|k| {
            libm::cos(k * angle)
                .abs()
                .max(libm::cos((k + 1.0) * angle).abs())
        })
        .sum();
    Model::recorded(points.collect())
        .approximating(bends * curvature * step * step / 4.0)
        .repeating(period, false)
}

/// The process with the continuous, nondecreasing `cumulative` function, from 0 to `horizon`.
///
/// The function is looked at on a grid of 1,024 steps, and then at 16 points of each piece. Errors
/// are measured at those points, so a feature that falls between all of them goes unseen.
pub fn process(
    cumulative: impl Fn(f64) -> f64,
    horizon: f64,
    tolerance: f64,
) -> Result<Model, Invalid> {
    Invalid::unless(
        is_positive(horizon) && is_positive(tolerance),
        "horizon and tolerance must be positive",
    )?;
    let mut open: Vec<(f64, f64)> = (0..64)
        .rev()
        .map(f64::from)
        .map(|k| (horizon * k / 64.0, horizon * (k + 1.0) / 64.0))
        .collect();
    let mut points = Vec::new();
    let mut variation = 0.0;
    while let Some((from, to)) = open.pop() {
        let base = cumulative(from);
        let rate = (cumulative(to) - cumulative(from)) / (to - from);
        Invalid::unless(
            is_amount(rate),
            "the function must be finite, continuous and nondecreasing",
        )?;
        let errors: [f64; 17] = std::array::from_fn(|k| {
            let offset = (to - from) * k as f64 / 16.0;
            cumulative(from + offset) - base - rate * offset
        });
        if errors.iter().all(|error| error.abs() <= 0.9 * tolerance) {
            // The margin covers an extreme between two samples.
            variation += errors
                .windows(2)
                .map(|pair| (pair[1] - pair[0]).abs())
                .sum::<f64>()
                / 0.9;
            points.push(Breakpoint::rate(from, rate));
        } else if points.len() + open.len() < PROCESS_PIECES {
            open.extend([(from.midpoint(to), to), (from, from.midpoint(to))]);
        } else {
            return Err(too_fine(PROCESS_PIECES));
        }
    }
    points.push(Breakpoint::rate(horizon, 0.0));
    Ok(Model::recorded(points).approximating(variation))
}

/// An envelope that is nowhere below the `concave`, nondecreasing function, and within `tolerance`
/// of it up to the time `until`. Coarser pieces follow, up to a million million times as far.
pub fn envelope(
    concave: impl Fn(f64) -> f64,
    until: f64,
    tolerance: f64,
) -> Result<Envelope, Invalid> {
    Invalid::unless(
        is_positive(until) && is_positive(tolerance),
        "until and tolerance must be positive",
    )?;
    let later = (0..20).map(|k| (until * 4_f64.powi(k), until * 4_f64.powi(k + 1)));
    let mut open: Vec<(f64, f64)> = later.chain([(0.0, until)]).collect();
    let mut buckets = Vec::new();
    while let Some((from, to)) = open.pop() {
        let first = concave(from);
        let middle = concave(from.midpoint(to));
        let last = concave(to);
        // A chord is above a concave function outside its interval. Inside, it is below by at most
        // twice its gap in the middle.
        let lift = 2.0 * middle - first - last;
        let rounding = 8.0 * f64::EPSILON * last;
        let rate = (last - first) / (to - from);
        Invalid::unless(
            is_amount(rate) && lift >= -rounding,
            "the function must be finite, concave and nondecreasing",
        )?;
        if lift <= tolerance || from >= until {
            buckets.push(TokenBucket {
                burst: (first - rate * from).max(0.0) + lift.max(0.0) + rounding,
                rate,
            });
        } else if buckets.len() + open.len() < ENVELOPE_PIECES {
            open.extend([(from.midpoint(to), to), (from, from.midpoint(to))]);
        } else {
            return Err(too_fine(ENVELOPE_PIECES));
        }
    }
    Envelope::new(buckets)
}

/// [`envelope`] for `bucket` + `scale` · t^`exponent`, the shape of self-similar traffic.
pub fn power_envelope(
    bucket: TokenBucket,
    scale: f64,
    exponent: f64,
    until: f64,
    tolerance: f64,
) -> Result<Envelope, Invalid> {
    Invalid::unless(
        exponent > 0.0 && exponent < 1.0,
        "the exponent must be between 0 and 1",
    )?;
    let curved = envelope(|time| scale * libm::pow(time, exponent), until, tolerance)?;
    Envelope::new(curved.pieces().iter().map(|p| TokenBucket {
        burst: bucket.burst + p.intercept,
        rate: bucket.rate + p.slope,
    }))
}
