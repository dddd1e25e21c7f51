//! The tables of a point's flows.

use fluidgps_engine::SharedSort;

use super::table::Entry::{Amount, Bound, Figure, Text};
use super::table::{Entry, Extent, TextTable};
use crate::records::{FlowAnalysis, NoBound, PointAnalysis, Statistics, StudySummary, Verdict};
use crate::text::label;
use crate::units::Dimension::{Data, Rate, Time};
use crate::units::significant;

/// The declared flows: first those that failed a check, then by how they stand to their targets,
/// and then by their delay.
pub(crate) fn worst_first(
    study: &StudySummary,
    analysed: &PointAnalysis,
    measured: &Statistics,
) -> Vec<usize> {
    let key = |(index, flow): (usize, &FlowAnalysis)| {
        let seen = measured.flows.get(index);
        let standing = analysed.standing(index, measured, study.outline.checked);
        // Without an envelope, an infinite bound is no news.
        let delay = if lacks_envelope(flow) {
            seen.map_or(0.0, |seen| seen.greatest.delay)
        } else {
            flow.bounds.delay
        };
        let strain = standing.map_or(0.0, |standing| standing.strain());
        (
            seen.is_some_and(|seen| seen.violations > 0),
            standing.map(|standing| standing.verdict),
            // Numbers that are not negative have the order of their bits.
            [strain, delay].map(|value| value.max(0.0).abs().to_bits()),
        )
    };
    let keys: Vec<_> = analysed.flows.iter().enumerate().map(key).collect();
    let mut flows: Vec<usize> = (0..keys.len()).collect();
    flows.shared_sort_by(|&a, &b| keys[b].cmp(&keys[a]));
    flows
}

fn lacks_envelope(flow: &FlowAnalysis) -> bool {
    matches!(flow.no_bound, Some(NoBound::NoEnvelope))
}

pub(super) fn has_envelopes(analysed: &PointAnalysis) -> bool {
    let mut flows = analysed.flows.iter();
    flows.any(|flow| flow.count > 0 && !lacks_envelope(flow))
}

pub(super) type Groups = Vec<Vec<(&'static str, Entry)>>;

pub(super) fn table_of(
    study: &StudySummary,
    (analysed, measured): &(PointAnalysis, Statistics),
    extent: Extent,
    row: &dyn Fn(usize, &FlowAnalysis) -> Groups,
) -> TextTable {
    let named = |&index: &usize| {
        let flow = &analysed.flows[index];
        let mut groups = row(index, flow);
        groups[0].insert(0, ("flow", Text(label(&flow.name, flow.count))));
        groups
    };
    let shown = extent.choose(worst_first(study, analysed, measured));
    let file = if study.simulated() {
        "summary.csv"
    } else {
        "bounds.csv"
    };
    TextTable::new(&shown.iter().map(named).collect::<Vec<_>>()).out_of(
        analysed.flows.len(),
        "worst flows",
        file,
    )
}

/// What each flow was measured at, is bounded by, and asks for.
pub(crate) fn flow_table(
    study: &StudySummary,
    point: &(PointAnalysis, Statistics),
    extent: Extent,
) -> TextTable {
    let (analysed, measured) = point;
    let checked = study.outline.checked;
    let is_bounded = has_envelopes(analysed);
    let any_violated = measured.flows.iter().any(|seen| seen.violations > 0);
    table_of(study, point, extent, &|index, flow| {
        let seen = measured.flows.get(index);
        let greatest = seen.map(|seen| seen.greatest).unwrap_or_default();
        let bounds = Some(seen.map_or(flow.bounds, |seen| seen.bounds));
        let bounds = bounds.filter(|_| is_bounded).unwrap_or_default();
        let standing = analysed.standing(index, measured, checked);
        let answer = standing.map_or("", |standing| standing.verdict.name());
        let check = match any_violated.then(|| measured.verdict(index, flow.count, checked)) {
            Some(Verdict::Violated) => "violated",
            Some(Verdict::Holds) => "passed",
            _ => "",
        };
        let jitter = flow.jitter_target.map(|_| flow.jitter_within(bounds.delay));
        let rate = match seen {
            Some(seen) => ("throughput", Amount(seen.throughput.mean(), Rate)),
            None => ("assured rate", Amount(flow.long_run_rate, Rate)),
        };
        vec![
            vec![
                ("max delay", Amount(greatest.delay, Time)),
                ("delay bound", Bound(bounds.delay, Time)),
                ("delay target", Amount(flow.targets.delay, Time)),
                ("jitter bound", Bound(jitter.unwrap_or(f64::NAN), Time)),
                (
                    "jitter target",
                    Amount(flow.jitter_target.unwrap_or(f64::NAN), Time),
                ),
                ("targets", Text(answer.replace('_', " "))),
            ],
            vec![
                ("max backlog", Amount(greatest.backlog, Data)),
                ("backlog bound", Bound(bounds.backlog, Data)),
                ("backlog target", Amount(flow.targets.backlog, Data)),
                rate,
            ],
            loss_entries(analysed, measured, index),
            vec![("theory check", Text(check.to_owned()))],
        ]
    })
}

/// Empty cells, and so no columns, unless there are buffers or the flow has a target for its loss.
fn loss_entries(
    analysed: &PointAnalysis,
    measured: &Statistics,
    index: usize,
) -> Vec<(&'static str, Entry)> {
    let flow = &analysed.flows[index];
    let loss = analysed
        .loss(index, measured)
        .filter(|loss| !loss.probability.is_nan());
    let loss = loss.map(|loss| match significant(loss.probability, 3) {
        share if loss.ci95 > 0.0 => format!("{share} ± {}", significant(loss.ci95, 2)),
        share => share,
    });
    let target = flow
        .allowed_loss()
        .filter(|_| analysed.has_buffers)
        .or(flow.loss_target);
    let lossless = match flow.may_lose_at {
        _ if !analysed.has_buffers => "",
        Some(_) => "not proven",
        None => "proven",
    };
    vec![
        ("loss", Figure(loss.unwrap_or_default())),
        (
            "loss target",
            Figure(target.map_or(String::new(), |share| significant(share, 3))),
        ),
        ("lossless", Text(lossless.to_owned())),
    ]
}

/// How near the runs came to the delay bounds, and the bounds by the two older curves.
pub(crate) fn flow_details(
    study: &StudySummary,
    point: &(PointAnalysis, Statistics),
    extent: Extent,
) -> Option<TextTable> {
    let figure = |value: f64, text: String| match value {
        f64::INFINITY => Figure("inf".to_owned()),
        _ if value.is_nan() => Figure(String::new()),
        _ => Figure(text),
    };
    let row = |index: usize, flow: &FlowAnalysis| {
        let ratio = point
            .1
            .flows
            .get(index)
            .map_or(f64::NAN, |seen| seen.ratios.delay);
        let older = [flow.guaranteed_rate_bounds.delay, flow.blind_bounds.delay];
        let gain = older[0].min(older[1]) / flow.bounds.delay;
        vec![vec![
            ("delay bound", Bound(flow.bounds.delay, Time)),
            ("ratio", figure(ratio, format!("{ratio:.3}"))),
            ("by guaranteed rate", Bound(older[0], Time)),
            ("blind", Bound(older[1], Time)),
            ("gain", figure(gain, format!("{gain:.2}×"))),
        ]]
    };
    has_envelopes(&point.0).then(|| table_of(study, point, extent, &row))
}
