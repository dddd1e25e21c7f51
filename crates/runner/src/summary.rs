//! Results in words and readable units, for the terminal and the report alike.

use crate::results::Digest;
use crate::results::record::{Facts, FlowFacts, Load};
use crate::results::tally::{Failure, FlowTally, Tally, Verdict};
use crate::units::Dimension::{Data, Rate, Time};
use crate::units::{counted, significant};

/// A table has at most this many flows; the CSV files have all.
pub(crate) const ROWS: usize = 40;

pub(crate) struct Table {
    pub(crate) header: Vec<&'static str>,
    pub(crate) rows: Vec<Vec<String>>,
}

impl Table {
    /// Whether the column with this title holds words, not numbers.
    pub(crate) fn is_text(title: &str) -> bool {
        ["flow", "verdict"].contains(&title)
    }

    /// From rows of (title, cell), without the columns that are empty throughout.
    pub(crate) fn new(rows: Vec<Vec<(&'static str, String)>>) -> Self {
        let used = |column: &usize| rows.iter().any(|row| row[*column].1 != "-");
        let columns: Vec<usize> = (0..rows.first().map_or(0, Vec::len)).filter(used).collect();
        Self {
            header: columns.iter().map(|&column| rows[0][column].0).collect(),
            rows: rows.iter().map(|row| columns.iter().map(|&column| row[column].1.clone()).collect()).collect(),
        }
    }
}

pub(crate) fn point_title(digest: &Digest, facts: &Facts) -> Option<String> {
    let values = digest.outline.swept_paths.iter().zip(&facts.swept).map(|(path, value)| format!("{path} = {value}"));
    (!facts.swept.is_empty()).then(|| format!("point {}: {}", facts.point, values.collect::<Vec<_>>().join(", ")))
}

pub(crate) fn label(name: &str, count: usize) -> String {
    if count == 1 { name.to_owned() } else { format!("{name} ×{count}") }
}

pub(crate) fn table(digest: &Digest, facts: &Facts, tally: &Tally) -> Table {
    let row = |(index, flow): (usize, &FlowFacts)| {
        let (name, targets) = (("flow", label(&flow.name, flow.count)), flow.targets);
        let (backlog_target, delay_target) =
            (("target", Data.show(targets.backlog)), ("target", Time.show(targets.delay)));
        let Some(seen) = tally.flows.get(index) else {
            return vec![
                name,
                ("long-run rate", Rate.show(flow.long_run_rate)),
                ("backlog bound", Data.show(flow.bounds.backlog)),
                backlog_target,
                ("delay bound", Time.show(flow.bounds.delay)),
                delay_target,
                ("by guaranteed rate", Time.show(flow.guaranteed_rate_bounds.delay)),
                ("blind", Time.show(flow.blind_bounds.delay)),
                ("gain", gain(flow)),
            ];
        };
        let ratio = |ratio: f64| ("ratio", if ratio.is_nan() { "-".to_owned() } else { format!("{ratio:.3}") });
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
            ("verdict", tally.verdict(index, flow.count, digest.outline.checked).name().to_owned()),
        ]
    };
    Table::new(facts.flows.iter().enumerate().take(ROWS).map(row).collect())
}

/// The better of the older curves' delay bounds, as a multiple of the leftover curve's.
fn gain(flow: &FlowFacts) -> String {
    match flow.guaranteed_rate_bounds.delay.min(flow.blind_bounds.delay) / flow.bounds.delay {
        gain if gain.is_nan() => "-".to_owned(),
        f64::INFINITY => "inf".to_owned(),
        gain => format!("{gain:.2}×"),
    }
}

/// What there is to say of a point beside its table.
pub(crate) fn remarks(facts: &Facts, tally: &Tally) -> Vec<String> {
    let mut lines = Vec::new();
    if facts.flows.len() > ROWS {
        lines.push(format!("{} more flows are in the CSV files.", facts.flows.len() - ROWS));
    }
    for (flow, seen) in facts.flows.iter().zip(&tally.flows).take(ROWS) {
        lines.extend(load(flow, seen));
        if seen.never_backlogged > 0 {
            let runs = counted(tally.totals.replications * flow.count as u64, "run");
            let (name, idle) = (&flow.name, seen.never_backlogged);
            lines.push(format!(
                "{name} was never backlogged in {idle} of its {runs}; such a run does not test its curve."
            ));
        }
    }
    if let Some(((flow, gap), seen)) = facts.worst_case.and_then(|worst| Some((worst, tally.flows.get(worst.0)?))) {
        // worst_case.csv keeps the rounding, which here would only be noise.
        let plain = |gap: f64, scale: f64| if gap.abs() < 1e-12 * scale && scale.is_finite() { 0.0 } else { gap };
        let (bounds, gap) = (seen.bounds, plain(gap, seen.throughput.mean() * facts.horizon));
        let backlog = plain(bounds.backlog - seen.greatest.backlog, bounds.backlog);
        let delay = plain(bounds.delay - seen.greatest.delay, bounds.delay);
        let bounds =
            format!(", to the backlog bound {}, and to the delay bound {}", Data.show(backlog), Time.show(delay));
        let (name, horizon, bounds) =
            (&facts.flows[flow].name, Time.show(facts.horizon), if delay.is_nan() { "" } else { &bounds });
        lines.push(format!(
            "Worst case of {name}, over {horizon}: the gap to the leftover curve is {}{bounds}.",
            Data.show(gap)
        ));
    }
    if let Some([backlog, bound]) = tally.subset.map(|pair| pair.map(|bits| Data.show(bits))) {
        lines.push(format!(
            "Theorem 2: the subset's backlogs add up to at most {backlog}, and on dedicated links to {bound}."
        ));
    }
    if let Some([lag, largest]) = tally.lag.map(|pair| pair.map(|bits| Data.show(bits))) {
        lines.push(format!("The lag behind GPS was at most {lag} of service; the largest packet had {largest}."));
    }
    if facts.in_packets {
        lines.push("Curves and bounds include the packet correction.".to_owned());
    }
    if facts.approximation_error > 0.0 {
        let error = Data.show(facts.approximation_error);
        lines.push(format!(
            "Smooth processes are piecewise linear here, so the backlogs may be off by {error} in all (Lemma 3)."
        ));
    }
    lines
}

fn load(flow: &FlowFacts, seen: &FlowTally) -> Option<String> {
    let (name, offered, measured) = (&flow.name, Rate.show(flow.offered), Rate.show(seen.growth.mean()));
    match flow.load.filter(|_| !flow.offered.is_nan())? {
        Load::Underloaded => None,
        Load::Critical => Some(format!(
            "{name} is critical: it offers {offered}, just what is left for it. Its backlog grew at {measured}."
        )),
        Load::Overloaded => {
            let predicted = Rate.show(flow.predicted_growth);
            Some(format!(
                "{name} is overloaded: it offers {offered}, so its backlog should grow at {predicted}. It grew at {measured}."
            ))
        }
    }
}

pub(crate) fn failure(failure: &Failure) -> String {
    let Failure { point, replication, flow, check, amount, .. } = failure;
    let flow = if flow.is_empty() { String::new() } else { format!(", flow {flow}") };
    let ([start, end], amount) = (failure.interval.map(|time| Time.show_to(time, 7)), check.dimension().show(*amount));
    format!(
        "point {point}, replication {replication}{flow}: {} by {amount} in the interval ({start}, {end})",
        check.words().1
    )
}

/// What a clean Monte Carlo run does and does not show.
pub(crate) fn evidence(digest: &Digest) -> Option<String> {
    let (runs, points) = (digest.totals.replications, digest.outline.points as u64);
    let chance = significant(100.0 * (1.0 - 0.05_f64.powf(points as f64 / runs as f64)), 2);
    let place = if points > 1 { " at any one point" } else { "" };
    (digest.verdict() == Verdict::Holds && runs > points).then(|| {
        format!(
            "0 violations in {runs} runs: with 95% confidence, fewer than {chance}% of such runs{place} would fail a check. \
             That proves no bound, and says nothing of other traffic or longer runs."
        )
    })
}

pub(crate) fn verdict(digest: &Digest) -> String {
    let (totals, points) = (&digest.totals, digest.outline.points as u64);
    let sweep = if points > 1 { format!(" of {points} points") } else { String::new() };
    if !digest.simulated() {
        return format!("bounds{sweep} from the analysis alone; nothing was simulated");
    }
    let runs = counted(totals.replications, "replication") + &sweep;
    match digest.verdict() {
        Verdict::Holds => {
            format!("holds: every check passed in {runs} ({})", counted(totals.breakpoints, "breakpoint"))
        }
        Verdict::Unchecked => format!("unchecked: {runs} measured ({})", counted(totals.breakpoints, "breakpoint")),
        Verdict::Violated => format!("violated: a check failed in {} of {runs}", totals.violated),
        Verdict::AssumptionBroken => {
            format!("assumption broken in {} of {runs}, where the bounds do not apply", totals.broken)
        }
    }
}
