//! What the checks of the theory have found.

use super::flows::has_envelopes;
use crate::records::{Failure, StudySummary, Verdict};
use crate::units::Dimension::Time;
use crate::units::{counted, significant};

pub(crate) fn failure(study: &StudySummary, failure: &Failure) -> String {
    let is_measured = study.outline.measured;
    let mut places = Vec::new();
    if !is_measured || study.outline.points > 1 {
        places.push(format!("point {}", failure.point));
    }
    if !is_measured {
        let copy = if failure.copy.is_empty() {
            ""
        } else {
            " (a copy made by splitting)"
        };
        places.push(format!("replication {}{copy}", failure.replication));
    }
    for (kind, name) in [("flow", &failure.flow), ("link", &failure.link)] {
        if !name.is_empty() {
            places.push(format!("{kind} {name}"));
        }
    }
    let [start, end] = failure.interval.map(|time| Time.show_to(time, 7));
    let amount = failure.check.dimension().show(failure.amount);
    let what = failure.check.words().1;
    let mut text = places.join(", ") + if places.is_empty() { "" } else { ": " };
    text += &match is_measured && start == end {
        true => format!("{what} by {amount}, at {end}"),
        false => format!("{what} by {amount}, between {start} and {end}"),
    };
    if !failure.packet.is_empty() {
        text += &format!("; see {}", failure.packet);
    }
    text
}

/// What a clean Monte Carlo run does and does not show.
pub(crate) fn evidence(study: &StudySummary) -> Option<String> {
    let runs = study.totals.replications;
    let points = study.outline.points as u64;
    let chance = significant(
        100.0 * (1.0 - 0.05_f64.powf(points as f64 / runs as f64)),
        2,
    );
    let place = if points > 1 { " at any one point" } else { "" };
    (study.verdict() == Verdict::Holds && runs > points).then(|| {
        format!(
            "The curves and bounds had 0 violations in {runs} runs: with 95% confidence, fewer than {chance}% of such \
             runs{place} would have one. That proves no bound, and says nothing of other traffic or longer runs."
        )
    })
}

pub(crate) fn nothing_bounded(study: &StudySummary) -> Option<&'static str> {
    let is_bare = !study.points.iter().any(|point| has_envelopes(&point.0));
    (is_bare && !study.points.is_empty()).then_some(
        "Nothing was bounded, since no flow has an envelope, which says how much it may send. Give a flow one, or envelope = \"fit\".",
    )
}

/// Why no target is guaranteed, if the config is at odds with itself.
pub(crate) fn contradiction(study: &StudySummary) -> Option<String> {
    let place = study.contradiction.as_ref()?.lines().next()?;
    Some(format!(
        "assumption broken: the config contradicts itself, so its bounds do not apply. {place}"
    ))
}

/// Of all points, which have the same packets. A capture that was cut tells nothing of some.
fn judged_packets(study: &StudySummary) -> u64 {
    let first = study.points.first();
    let measurement = first.and_then(|point| point.1.measurement.as_ref());
    let flows = measurement.iter().flat_map(|own| &own.flows);
    let judged: u64 = flows.map(|flow| flow.matched + flow.lost).sum();
    judged * study.outline.points as u64
}

/// Beside targets it has other words, since "holds" would be taken for their answer.
pub(crate) fn verdict(study: &StudySummary) -> String {
    let totals = &study.totals;
    let sweep = match study.outline.points {
        0 | 1 => String::new(),
        points => format!(" of {points} points"),
    };
    if !study.simulated() {
        return format!("bounds{sweep} from the analysis alone; nothing was simulated");
    }
    let runs = counted(totals.replications, "replication") + &sweep;
    let events = counted(totals.breakpoints, "event");
    let has_targets = study.worst_target.is_some();
    let packets = counted(judged_packets(study), "measured packet") + &sweep;
    let is_measured = study.outline.measured;
    let finding = match study.verdict() {
        Verdict::Holds if is_measured && has_targets => {
            format!("no bound was exceeded by {packets}")
        }
        Verdict::Holds if is_measured => format!("holds: every check passed on {packets}"),
        Verdict::Violated if is_measured => {
            "violated: a flow got less than it is promised".to_owned()
        }
        Verdict::AssumptionBroken if is_measured => {
            "assumption broken: a sender or the link left its curve, so the bounds do not apply"
                .to_owned()
        }
        Verdict::Holds if has_targets => format!("no bound was exceeded in {runs}"),
        Verdict::Holds => format!("holds: every check passed in {runs} ({events})"),
        Verdict::Unchecked => format!("unchecked: {runs} measured ({events})"),
        Verdict::Violated => format!("violated: a check failed in {} of {runs}", totals.violated),
        Verdict::AssumptionBroken => format!(
            "assumption broken in {} of {runs}, where the bounds do not apply",
            totals.broken
        ),
    };
    if has_targets {
        format!("Theory check, apart from the targets: {finding}")
    } else {
        finding
    }
}
