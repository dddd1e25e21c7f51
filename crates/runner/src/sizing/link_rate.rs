//! The least link rate. Every bound falls as the link's curve is scaled up, so bisection finds it.

use fluidgps_engine::{Guarantee, RateLatency, ServiceCurve};
use fluidgps_traffic::Decimal;

use super::{Answer, Outcome, Problem, first_that};
use crate::config::write::rate_latencies;
use crate::error::Result;
use crate::simulate::worst_case::set_link;
use crate::units::Dimension::Rate;

/// The rates of eight digits from 1e-15 to 1e24 are numbered, so that the answer is one of them.
const PER_DECADE: u64 = 90_000_000;
const RATES: u64 = 39 * PER_DECADE;

fn rate(number: u64) -> f64 {
    Decimal::new((PER_DECADE / 9 + number % PER_DECADE) as i64, (number / PER_DECADE) as i16 - 22).to_f64()
}

pub(crate) fn link_rate(mut problem: Problem) -> Result<Outcome> {
    if let Some(reason) = problem.obstacle() {
        return Ok(Err(reason));
    }
    let given = problem.worst.link.curve.given().filter(|curve| curve.long_run_rate() > 0.0);
    let (shape, top) = given.map_or((vec![RateLatency { rate: 1.0, latency: 0.0 }], 1.0), |curve| {
        (rate_latencies(curve).collect(), curve.long_run_rate())
    });
    let set = |problem: &mut Problem, number: u64| {
        let scaled = shape.iter().map(|&piece| RateLatency { rate: piece.rate / top * rate(number), ..piece });
        ServiceCurve::new(scaled).map(|curve| set_link(&mut problem.worst, curve))
    };
    let mut least = |guarantee| {
        first_that(0..RATES, |number| {
            set(&mut problem, number).map_err(Into::into).and_then(|()| problem.is_met(guarantee))
        })
    };
    let (found, older) = (least(Guarantee::Leftover)?, least(Guarantee::GuaranteedRate)?);
    set(&mut problem, found.saturating_sub(1))?;
    let (decider, state) = problem.tightest()?;
    if found == RATES {
        return Ok(Err(format!("even at {}, {state}", Rate.show(rate(RATES)))));
    }
    set(&mut problem, found)?;
    let (rate, older) = (rate(found), if older == RATES { f64::INFINITY } else { rate(older) });
    let mut lines = vec![
        format!("Least link rate: {}, decided by {decider}.", Rate.show_to(rate, 8)),
        format!(
            "The guaranteed-rate curve would ask for {}, {:.2} times as much.",
            Rate.show_to(older, 8),
            older / rate
        ),
    ];
    if found == 0 {
        lines = vec!["The targets are met at any link rate; the least that is tried is written.".to_owned()];
    }
    Ok(Ok(Answer { problem, rows: vec![("link_rate_bps", decider, [rate, older])], lines }))
}
