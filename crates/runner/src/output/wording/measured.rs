//! What there is to say of a measurement.

use super::flows::table_of;
use super::table::Entry::{Amount, Figure};
use super::table::{Extent, TextTable};
use crate::records::{
    Check, MeasuredFlowStatistics, MeasuredStatistics, PointAnalysis, Statistics, StudySummary,
};
use crate::units::Dimension::Time;
use crate::units::counted;

type PacketCount = fn(&MeasuredFlowStatistics) -> u64;

fn sum(measurement: &MeasuredStatistics, count: PacketCount) -> u64 {
    measurement.flows.iter().map(count).sum()
}

/// What became of each flow's packets, and how far they are from the model.
pub(crate) fn measured_table(
    study: &StudySummary,
    point: &(PointAnalysis, Statistics),
    extent: Extent,
) -> Option<TextTable> {
    let measurement = point.1.measurement.as_ref()?;
    let counts: [(&str, PacketCount); 4] = [
        ("matched", |flow| flow.matched),
        ("lost", |flow| flow.lost),
        ("undecided", |flow| flow.undecided),
        ("left over", |flow| flow.left_over),
    ];
    let counts: Vec<_> = counts
        .into_iter()
        .filter(|own| sum(measurement, own.1) > 0)
        .collect();
    let mut table = table_of(study, point, extent, &|index, _| {
        let flow = &measurement.flows[index];
        let model = flow.model;
        let counted = counts
            .iter()
            .map(|(title, count)| (*title, Figure(count(flow).to_string())));
        let gaps = [
            ("median gap", model.median),
            ("99% gap", model.percentile_99),
            ("max gap", model.greatest.max(-model.least).abs()),
        ];
        // Less than a picosecond is rounding.
        let gap =
            |(title, gap): (_, f64)| (title, Amount(if gap < 1e-12 { 0.0 } else { gap }, Time));
        vec![counted.collect(), gaps.map(gap).into()]
    });
    table.rest = table
        .rest
        .map(|rest| rest.replace("summary.csv", "measured.csv"));
    Some(table)
}

pub(super) fn remarks(measurement: &MeasuredStatistics) -> Vec<String> {
    let mut lines = vec![format!(
        "Packets: {} matched, {} lost, and {} left over, which were seen only to leave.",
        sum(measurement, |flow| flow.matched),
        sum(measurement, |flow| flow.lost),
        sum(measurement, |flow| flow.left_over),
    )];
    if let undecided @ 1.. = sum(measurement, |flow| flow.undecided) {
        let packets = counted(undecided, "packet");
        lines.push(format!(
            "The capture of the departures began too late, or ended too soon, to tell of {packets}."
        ));
    }
    match measurement.of_no_flow {
        [0, 0] => {}
        [arrivals, departures] if measurement.is_captured => lines.push(format!(
            "Packets that match no flow: {arrivals} among the arrivals, and {departures} among the departures."
        )),
        [rows, _] => lines.push(format!("Packets that match no flow: {rows}.")),
    }
    lines.push("A gap is how far a real departure is from that of the configured scheduler, on the same arrivals.".to_owned());
    let lost_alone = [
        sum(measurement, |flow| flow.model.lost_alone[0]),
        sum(measurement, |flow| flow.model.lost_alone[1]),
    ];
    if lost_alone != [0; 2] {
        lines.push(format!(
            "The model delivers {} of the lost packets, and drops {} of the others.",
            lost_alone[0], lost_alone[1]
        ));
    }
    let partly = "Packets were on their way when a capture began, so backlogs and curves that are not strict are";
    match measurement.fully_checked_from {
        Some(0.0) => {}
        Some(time) => lines.push(format!(
            "{partly} checked from {} on, when all had left.",
            Time.show(time)
        )),
        None => lines.push(format!(
            "{partly} not checked: there was no moment when all had left."
        )),
    }
    lines
}

/// What may be behind the failures of the first point that has any.
pub(crate) fn likely_causes(study: &StudySummary) -> Vec<String> {
    let failing = study
        .points
        .iter()
        .find(|point| point.1.totals.failure_count > 0);
    let Some((analysed, measured, measurement)) =
        failing.and_then(|own| Some((&own.0, &own.1, own.1.measurement.as_ref()?)))
    else {
        return Vec::new();
    };
    let failures = &measured.totals.failures;
    let fails = |checks: &[Check]| {
        failures
            .iter()
            .any(|failure| checks.contains(&failure.check))
    };
    let is_late = fails(&[Check::LeftoverCurve, Check::DelayBound, Check::BacklogBound]);
    let is_slow = fails(&[Check::LinkCurve]);
    let mut causes = Vec::new();
    let mut add = |applies: bool, cause: &str| causes.extend(applies.then(|| cause.to_owned()));
    add(
        fails(&[Check::Envelope, Check::MaxPacket]),
        "A sender is at fault, or its envelope or max_packet is too small. With envelope = \"fit\", the bounds follow from what was sent.",
    );
    add(
        measurement.strays_are_to_blame,
        "The link was busy with packets that the flows do not account for. Add a flow with match = {} and envelope = \"fit\" for those.",
    );
    add(
        is_slow && !measurement.strays_are_to_blame,
        "The link is slower than declared. Check its rate, its latency, and the flows' overhead.",
    );
    add(
        is_late && analysed.links.len() < 2,
        "The senders and the link kept their curves, so the scheduler is at fault. Check its priorities, weights and filters.",
    );
    add(
        is_late && analysed.links.len() >= 2,
        "The senders kept their envelopes. The links between the captures are not seen, so any of those, or its scheduler, may be at fault.",
    );
    add(
        fails(&[Check::Lossless]),
        "If a queue has a limit, give it as its `buffer`. A capture that misses packets looks like loss too.",
    );
    let least = Time.show(measurement.least_wait);
    add(
        (is_slow || is_late) && measurement.least_wait > (2.0 * measurement.tolerance).max(1e-6),
        &format!(
            "Even the quickest packet waited {least}. If the two clocks differ, set measured.offset."
        ),
    );
    add(
        measurement.tolerance == 0.0 && measurement.is_captured,
        "The stamps were taken as exact. If they may err, set measured.tolerance.",
    );
    causes
}
