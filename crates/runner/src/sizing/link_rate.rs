//! The least link rate. Every bound falls as the link's curve is scaled up, so bisection finds it.
//!
//! In a network, one link alone may also be too fast: its line rate no longer smooths what it hands on.

use fluidgps_engine::{Guarantee, RateLatency, ServiceCurve};
use fluidgps_traffic::Decimal;

use super::problem::{LISTED, Outcome, Problem, Solution, Value, first_that};
use crate::analysis::worst_case::set_curve;
use crate::config::write::rate_latencies;
use crate::error::Result;
use crate::units::Dimension::Rate;

/// The rates of eight digits from 1e-15 to 1e24 are numbered, so that the answer is one of them.
const PER_DECADE: u64 = 90_000_000;
const RATES: u64 = 39 * PER_DECADE;

fn rate(number: u64) -> f64 {
    Decimal::new((PER_DECADE / 9 + number % PER_DECADE) as i64, (number / PER_DECADE) as i16 - 22).to_f64()
}

/// A link's curve and line rate, as shares of the rate that is searched for.
struct Shape {
    link: usize,
    pieces: Vec<RateLatency>,
    line_rate: Option<f64>,
}

/// Scales the link `only`, or else all links together. The number that is searched for is the rate of the fastest.
pub(crate) fn link_rate(mut problem: Problem, only: Option<usize>) -> Result<Outcome> {
    if let Some(reason) = problem.obstacle() {
        return Ok(Err(reason));
    }
    let shapes = shapes(&problem, only);
    let set = |problem: &mut Problem, number: u64| {
        shapes.iter().try_for_each(|shape| {
            let link = &mut problem.worst.links[shape.link];
            link.line_rate = shape.line_rate.map(|share| share * rate(number));
            let scaled = shape.pieces.iter().map(|&piece| RateLatency { rate: piece.rate * rate(number), ..piece });
            ServiceCurve::new(scaled).map(|curve| set_curve(link, curve))
        })
    };
    let may_be_too_fast = only.is_some() && problem.worst.links.len() > 1;
    let mut least = |guarantee| -> Result<u64> {
        let mut is_met =
            |number| set(&mut problem, number).map_err(Into::into).and_then(|()| problem.is_met(guarantee));
        let mut end = first_that(0..RATES, &mut is_met)?;
        if may_be_too_fast && end == RATES && guarantee == Guarantee::Leftover {
            let grid = (0..RATES).step_by(PER_DECADE as usize / 18);
            end = grid
                .map(|number| is_met(number).map(|met| met.then_some(number)))
                .find_map(Result::transpose)
                .transpose()?
                .unwrap_or(RATES);
            end = if end < RATES { first_that(0..end, is_met)? } else { end };
        }
        Ok(end)
    };
    let (found, older) = (least(Guarantee::Leftover)?, least(Guarantee::GuaranteedRate)?);
    set(&mut problem, found.saturating_sub(1))?;
    let (decider, state) = problem.tightest()?;
    if found == RATES {
        return Ok(Err(format!("even at {}, {state}", Rate.show(rate(RATES)))));
    }
    set(&mut problem, found)?;
    let (rate, older) = (rate(found), if older == RATES { f64::INFINITY } else { rate(older) });
    let value = |shape: &Shape| {
        let share = shape.pieces.iter().map(|piece| piece.rate).fold(0.0, f64::max);
        Value {
            question: "link_rate_bps",
            flow: decider.clone(),
            link: Some(shape.link),
            found: share * rate,
            older: share * older,
        }
    };
    let (values, name): (Vec<Value>, _) =
        (shapes.iter().map(value).collect(), |link: usize| &problem.worst.links[link].name);
    let subject = match &shapes[..] {
        [shape] if problem.worst.is_network() => format!("Least rate of the link {}", name(shape.link)),
        [_] => "Least link rate".to_owned(),
        _ => "With all links scaled together, the least rate of the fastest".to_owned(),
    };
    let mut lines = vec![
        format!("{subject}: {}, decided by {decider}.", Rate.show_to(rate, 8)),
        format!(
            "The guaranteed-rate curve would ask for {}, {:.2} times as much.",
            Rate.show_to(older, 8),
            older / rate
        ),
    ];
    let listed = shapes.iter().zip(&values).filter(|_| shapes.len() > 1).take(LISTED);
    lines.extend(listed.map(|(shape, value)| format!("  link {}: {}", name(shape.link), Rate.show_to(value.found, 8))));
    if found == 0 {
        lines = vec!["The targets are met at any link rate; the least that is tried is written.".to_owned()];
    }
    Ok(Ok(Solution { problem, values, lines }))
}

fn shapes(problem: &Problem, only: Option<usize>) -> Vec<Shape> {
    let links = problem.worst.links.iter().enumerate().filter(|(index, _)| only.is_none_or(|only| only == *index));
    let top =
        links.clone().filter_map(|(_, link)| link.curve.given()).map(ServiceCurve::long_run_rate).fold(0.0, f64::max);
    let shapes = links.map(|(index, link)| match link.curve.given().filter(|_| top > 0.0) {
        Some(curve) => Shape {
            link: index,
            pieces: rate_latencies(curve).map(|piece| RateLatency { rate: piece.rate / top, ..piece }).collect(),
            line_rate: link.line_rate.map(|rate| rate / top),
        },
        None => Shape { link: index, pieces: vec![RateLatency { rate: 1.0, latency: 0.0 }], line_rate: Some(1.0) },
    });
    shapes.collect()
}
