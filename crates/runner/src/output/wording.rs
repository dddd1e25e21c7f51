//! Results in words and readable units, for the terminal and the report alike.

use crate::records::{
    Failure, FlowAnalysis, FlowStatistics, PointAnalysis, Statistics, StoredLoad, StudySummary,
    Verdict,
};
use crate::text::label;
use crate::units::Dimension::{Data, Rate, Time};
use crate::units::{counted, significant};

/// A table has at most this many flows; the CSV files have all.
pub(crate) const ROWS: usize = 40;

pub(crate) struct TextTable {
    pub(crate) header: Vec<String>,
    pub(crate) rows: Vec<Vec<String>>,
}

impl TextTable {
    /// Whether the column with this title holds words, not numbers.
    pub(crate) fn is_text(title: &str) -> bool {
        ["flow", "verdict", "link", "scheduler", "event", "note"].contains(&title)
    }

    /// From rows of (title, cell), without the columns that are empty throughout.
    pub(crate) fn new(rows: Vec<Vec<(impl ToString, String)>>) -> Self {
        let used = |column: &usize| rows.iter().any(|row| row[*column].1 != "-");
        let columns: Vec<usize> = (0..rows.first().map_or(0, Vec::len)).filter(used).collect();
        Self {
            header: columns
                .iter()
                .map(|&column| rows[0][column].0.to_string())
                .collect(),
            rows: rows
                .iter()
                .map(|row| {
                    columns
                        .iter()
                        .map(|&column| row[column].1.clone())
                        .collect()
                })
                .collect(),
        }
    }
}

pub(crate) fn point_title(study: &StudySummary, analysed: &PointAnalysis) -> Option<String> {
    let values = study
        .outline
        .swept_paths
        .iter()
        .zip(&analysed.swept)
        .map(|(path, value)| format!("{path} = {value}"));
    (!analysed.swept.is_empty()).then(|| {
        format!(
            "point {}: {}",
            analysed.point,
            values.collect::<Vec<_>>().join(", ")
        )
    })
}

pub(crate) fn table(
    study: &StudySummary,
    analysed: &PointAnalysis,
    measured: &Statistics,
) -> TextTable {
    let row = |(index, flow): (usize, &FlowAnalysis)| {
        let name = ("flow", label(&flow.name, flow.count));
        let targets = flow.targets;
        let backlog_target = ("target", Data.show(targets.backlog));
        let delay_target = ("target", Time.show(targets.delay));
        let Some(seen) = measured.flows.get(index) else {
            return vec![
                name,
                ("long-run rate", Rate.show(flow.long_run_rate)),
                ("backlog bound", Data.show(flow.bounds.backlog)),
                backlog_target,
                ("delay bound", Time.show(flow.bounds.delay)),
                delay_target,
                (
                    "by guaranteed rate",
                    Time.show(flow.guaranteed_rate_bounds.delay),
                ),
                ("blind", Time.show(flow.blind_bounds.delay)),
                ("gain", gain(flow)),
            ];
        };
        let ratio = |ratio: f64| {
            (
                "ratio",
                if ratio.is_nan() {
                    "-".to_owned()
                } else {
                    format!("{ratio:.3}")
                },
            )
        };
        vec![
            name,
            ("throughput", Rate.show(seen.throughput.mean())),
            ("max backlog", Data.show(seen.greatest.backlog)),
            ("bound", Data.show(seen.bounds.backlog)),
            ratio(seen.ratios.backlog),
            backlog_target,
            ("max delay", Time.show(seen.greatest.delay)),
            ("bound", Time.show(seen.bounds.delay)),
            ratio(seen.ratios.delay),
            delay_target,
            ("gain", gain(flow)),
            (
                "verdict",
                measured
                    .verdict(index, flow.count, study.outline.checked)
                    .name()
                    .to_owned(),
            ),
        ]
    };
    TextTable::new(
        analysed
            .flows
            .iter()
            .enumerate()
            .take(ROWS)
            .map(row)
            .collect(),
    )
}

/// The links of a network, with their loads.
pub(crate) fn links(analysed: &PointAnalysis, measured: &Statistics) -> Option<TextTable> {
    let rows = analysed
        .link_rows(measured)
        .into_iter()
        .take(ROWS)
        .map(|link| {
            vec![
                ("link", link.link.to_string()),
                ("scheduler", link.scheduler.to_string()),
                ("rate", Rate.show(link.rate_bps)),
                ("delay", Time.show(link.delay_s)),
                (
                    "load by envelopes",
                    percent(link.envelope_rate_bps / link.rate_bps),
                ),
                ("throughput", Rate.show(link.throughput_bps)),
                (
                    "measured load",
                    percent(link.throughput_bps / link.mean_capacity_bps),
                ),
            ]
        });
    (!analysed.links.is_empty()).then(|| TextTable::new(rows.collect()))
}

pub(crate) fn percent(share: f64) -> String {
    if share.is_finite() {
        format!("{}%", significant(100.0 * share, 3))
    } else {
        crate::units::Dimension::Number.show(share)
    }
}

/// Where a flow's delay bound comes from in a network, or why it has none.
fn delay_by_link(analysed: &PointAnalysis, flow: &FlowAnalysis) -> Option<String> {
    const LINKS: usize = 12;
    if let Some(link) = analysed.unbounded_at(flow) {
        return Some(format!(
            "{} has no bound: at {link} it has no envelope, or its queue may get more than is \
             left for it.",
            flow.name
        ));
    }
    let parts = flow.hops.iter().take(LINKS).map(|hop| {
        format!(
            "{} at {}",
            Time.show(hop.delay_part),
            analysed.links[hop.link].name
        )
    });
    let more = if flow.hops.len() > LINKS {
        " + …"
    } else {
        ""
    };
    (flow.hops.len() > 1 && flow.bounds.delay.is_finite()).then(|| {
        format!(
            "The delay bound of {} is {}{more}.",
            flow.name,
            parts.collect::<Vec<_>>().join(" + ")
        )
    })
}

/// The better of the older curves' delay bounds, as a multiple of the leftover curve's.
fn gain(flow: &FlowAnalysis) -> String {
    match flow
        .guaranteed_rate_bounds
        .delay
        .min(flow.blind_bounds.delay)
        / flow.bounds.delay
    {
        gain if gain.is_nan() => "-".to_owned(),
        f64::INFINITY => "inf".to_owned(),
        gain => format!("{gain:.2}×"),
    }
}

/// What there is to say of a point beside its table.
pub(crate) fn remarks(analysed: &PointAnalysis, measured: &Statistics) -> Vec<String> {
    let mut lines = Vec::new();
    if analysed.flows.len() > ROWS {
        lines.push(format!(
            "{} more flows are in the CSV files.",
            analysed.flows.len() - ROWS
        ));
    }
    lines.extend(
        analysed
            .flows
            .iter()
            .take(ROWS)
            .filter_map(|flow| delay_by_link(analysed, flow)),
    );
    let diverging: Vec<&str> = analysed
        .links
        .iter()
        .filter(|link| link.diverges)
        .map(|link| link.name.as_str())
        .take(ROWS)
        .collect();
    if !diverging.is_empty() {
        lines.push(format!(
            "No finite bursts could be proven round the cycle through {}. Lower the load \
             there, or give those links a line_rate.",
            diverging.join(", ")
        ));
    }
    for (flow, seen) in analysed.flows.iter().zip(&measured.flows).take(ROWS) {
        lines.extend(load(flow, seen));
        if seen.never_backlogged > 0 {
            let runs = counted(measured.totals.replications * flow.count as u64, "run");
            let name = &flow.name;
            let idle = seen.never_backlogged;
            lines.push(format!(
                "{name} was never backlogged in {idle} of its {runs}; such a run does not test \
                 its curve."
            ));
        }
    }
    if let Some(((flow, gap), seen)) = analysed
        .worst_case
        .filter(|_| analysed.witness.is_none())
        .and_then(|worst| Some((worst, measured.flows.get(worst.0)?)))
    {
        // worst_case.csv keeps the rounding, which here would only be noise.
        let plain = |gap: f64, scale: f64| {
            if gap.abs() < 1e-12 * scale && scale.is_finite() {
                0.0
            } else {
                gap
            }
        };
        let bounds = seen.bounds;
        let gap = plain(gap, seen.throughput.mean() * analysed.horizon);
        let backlog = plain(bounds.backlog - seen.greatest.backlog, bounds.backlog);
        let delay = plain(bounds.delay - seen.greatest.delay, bounds.delay);
        let bounds = format!(
            ", to the backlog bound {}, and to the delay bound {}",
            Data.show(backlog),
            Time.show(delay)
        );
        let name = &analysed.flows[flow].name;
        let horizon = Time.show(analysed.horizon);
        let bounds = if delay.is_nan() { "" } else { &bounds };
        lines.push(format!(
            "Worst case of {name}, over {horizon}: the gap to the leftover curve is {}{bounds}.",
            Data.show(gap)
        ));
    }
    if let Some((witness, (flow, _))) = analysed.witness.as_ref().zip(analysed.worst_case)
        && let Some(seen) = measured.flows.get(flow)
    {
        let name = &analysed.flows[flow].name;
        let reached = Time.show(seen.greatest.delay);
        let bound = Time.show(seen.bounds.delay);
        let finding = match seen.greatest.delay / seen.bounds.delay {
            _ if !seen.bounds.delay.is_finite() => "it has no bound to come near".to_owned(),
            share if share < 1.0 - 1e-9 => format!(
                "the best of {} reached a delay of {reached}, {} of the bound of {bound}. The \
                 true worst case lies between the two",
                counted(witness.runs as u64, "run"),
                percent((1e3 * share).floor() / 1e3)
            ),
            _ => format!("a delay of {reached} attains the bound"),
        };
        lines.push(format!(
            "Worst case of {name}: {finding}. The witness is saved as a config."
        ));
    }
    if let Some([backlog, bound]) = measured.subset.map(|pair| pair.map(|bits| Data.show(bits))) {
        lines.push(format!(
            "Theorem 2: the subset's backlogs add up to at most {backlog}, and on dedicated \
             links to {bound}."
        ));
    }
    if let Some([lag, largest]) = measured.lag.map(|pair| pair.map(|bits| Data.show(bits))) {
        lines.push(format!(
            "The lag behind GPS was at most {lag} of service; the largest packet had {largest}."
        ));
    }
    if analysed.in_packets {
        lines.push("Curves and bounds include the packet correction.".to_owned());
    }
    if analysed.approximation_error > 0.0 && analysed.links.len() < 2 {
        let error = Data.show(analysed.approximation_error);
        lines.push(format!(
            "Smooth processes are piecewise linear here, so the backlogs may be off by {error} \
             in all (Lemma 3)."
        ));
    }
    lines
}

fn load(flow: &FlowAnalysis, seen: &FlowStatistics) -> Option<String> {
    let name = &flow.name;
    let offered = Rate.show(flow.offered);
    let measured = Rate.show(seen.growth.mean());
    match flow.load.filter(|_| !flow.offered.is_nan())? {
        StoredLoad::Underloaded => None,
        StoredLoad::Critical => Some(format!(
            "{name} is critical: it offers {offered}, just what is left for it. Its backlog \
             grew at {measured}."
        )),
        StoredLoad::Overloaded => {
            let predicted = Rate.show(flow.predicted_growth);
            Some(format!(
                "{name} is overloaded: it offers {offered}, so its backlog should grow at \
                 {predicted}. It grew at {measured}."
            ))
        }
    }
}

pub(crate) fn failure(failure: &Failure) -> String {
    let Failure {
        point,
        replication,
        flow,
        check,
        amount,
        ..
    } = failure;
    let flow = if flow.is_empty() {
        String::new()
    } else {
        format!(", flow {flow}")
    };
    let flow = if failure.link.is_empty() {
        flow
    } else {
        format!("{flow}, link {}", failure.link)
    };
    let flow = if failure.copy.is_empty() {
        flow
    } else {
        format!(" (a copy made by splitting){flow}")
    };
    let [start, end] = failure.interval.map(|time| Time.show_to(time, 7));
    let amount = check.dimension().show(*amount);
    format!(
        "point {point}, replication {replication}{flow}: {} by {amount} in the interval \
         ({start}, {end})",
        check.words().1
    )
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
            "0 violations in {runs} runs: with 95% confidence, fewer than {chance}% of such \
             runs{place} would fail a check. That proves no bound, and says nothing of other \
             traffic or longer runs."
        )
    })
}

pub(crate) fn verdict(study: &StudySummary) -> String {
    let totals = &study.totals;
    let points = study.outline.points as u64;
    let sweep = if points > 1 {
        format!(" of {points} points")
    } else {
        String::new()
    };
    if !study.simulated() {
        return format!("bounds{sweep} from the analysis alone; nothing was simulated");
    }
    let runs = counted(totals.replications, "replication") + &sweep;
    match study.verdict() {
        Verdict::Holds => {
            format!(
                "holds: every check passed in {runs} ({})",
                counted(totals.breakpoints, "breakpoint")
            )
        }
        Verdict::Unchecked => format!(
            "unchecked: {runs} measured ({})",
            counted(totals.breakpoints, "breakpoint")
        ),
        Verdict::Violated => format!("violated: a check failed in {} of {runs}", totals.violated),
        Verdict::AssumptionBroken => {
            format!(
                "assumption broken in {} of {runs}, where the bounds do not apply",
                totals.broken
            )
        }
    }
}
