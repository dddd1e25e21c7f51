//! The rows that sum up a point.

use super::record::{Facts, Load, NamedCurve};
use super::tally::{Tally, delay_grid};
use super::{Row, Sheet};

/// The rows of one point in `sheet`; none if that is written as replications finish.
pub(super) fn rows(sheet: Sheet, facts: &Facts, tally: &Tally, checked: bool) -> String {
    let mut text = String::new();
    match sheet {
        Sheet::Summary => summary(&mut text, facts, tally, checked),
        Sheet::Bounds => bounds(&mut text, facts),
        Sheet::Curves => curves(&mut text, facts),
        Sheet::Service => service(&mut text, facts, tally),
        Sheet::Tails => tails(&mut text, facts, tally),
        Sheet::Quantiles => quantiles(&mut text, facts, tally),
        Sheet::WorstCase => worst_case(&mut text, facts, tally),
        _ => {}
    }
    text
}

fn row<'a>(text: &'a mut String, facts: &Facts, flow: &str) -> Row<'a> {
    Row::new(text).integer(facts.point).text(flow)
}

fn summary(text: &mut String, facts: &Facts, tally: &Tally, checked: bool) {
    for (index, (flow, seen)) in facts.flows.iter().zip(&tally.flows).enumerate() {
        Row::new(text)
            .integer(facts.point)
            .swept(&facts.swept)
            .text(&flow.name)
            .integer(tally.totals.replications)
            .numbers([seen.throughput.mean(), seen.backlog.mean(), seen.backlog.ci95()])
            .numbers(seen.greatest.both())
            .numbers(seen.bounds.both())
            .integer(seen.violations)
            .text(tally.verdict(index, flow.count, checked).name())
            .integer(flow.count)
            .number(seen.throughput.ci95())
            .integer(seen.never_backlogged)
            .number(flow.offered)
            .text(flow.load.map_or("", Load::name))
            .numbers([flow.predicted_growth, seen.growth.mean(), facts.approximation_error])
            .end();
    }
}

fn bounds(text: &mut String, facts: &Facts) {
    for flow in &facts.flows {
        row(text, facts, &flow.name)
            .numbers([flow.bounds, flow.guaranteed_rate_bounds, flow.blind_bounds].iter().flat_map(|pair| pair.both()))
            .number(flow.long_run_rate)
            .numbers(flow.targets.both())
            .swept(&facts.swept)
            .end();
    }
}

fn curves(text: &mut String, facts: &Facts) {
    let shown = facts.shown.iter().map(|shown| (shown.name.as_str(), &shown.curves));
    for (flow, curves) in shown.chain([("", &facts.link_curves)]) {
        for NamedCurve { name, segments } in curves {
            segments.iter().for_each(|&segment| row(text, facts, flow).text(name).numbers(segment).end());
        }
    }
}

fn service(text: &mut String, facts: &Facts, tally: &Tally) {
    for (shown, seen) in facts.shown.iter().zip(&tally.shown) {
        for ((&length, &least), &promised) in shown.lengths.iter().zip(&seen.least_service).zip(&seen.leftover) {
            if least.is_finite() {
                row(text, facts, &shown.name).numbers([length, least, promised]).end();
            }
        }
    }
}

fn tails(text: &mut String, facts: &Facts, tally: &Tally) {
    for (flow, seen) in facts.flows.iter().zip(&tally.flows) {
        let measures =
            [("backlog", &facts.backlog_levels, &seen.backlog_tail), ("delay", &facts.delay_levels, &seen.delay_tail)];
        for (measure, levels, tail) in measures {
            for (&level, share) in levels.iter().zip(tail) {
                row(text, facts, &flow.name)
                    .text(measure)
                    .numbers([level, share.mean().clamp(0.0, 1.0), share.ci95()])
                    .end();
            }
        }
    }
}

fn quantiles(text: &mut String, facts: &Facts, tally: &Tally) {
    let grid = delay_grid(facts.horizon);
    for (flow, seen) in facts.flows.iter().zip(&tally.flows) {
        for &share in &facts.delay_quantiles {
            row(text, facts, &flow.name).numbers([share, seen.delay_quantile(share, &grid)]).end();
        }
    }
}

fn worst_case(text: &mut String, facts: &Facts, tally: &Tally) {
    if let Some((flow, curve_gap)) = facts.worst_case {
        let sides = tally.flows[flow].greatest.both().into_iter().zip(tally.flows[flow].bounds.both());
        let gaps = sides.flat_map(|(greatest, bound)| [greatest, bound, bound - greatest]);
        row(text, facts, &facts.flows[flow].name).number(curve_gap).numbers(gaps).end();
    }
}
