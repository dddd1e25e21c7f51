//! What splitting has found, in words, for the terminal and the report alike.

use super::wording::{ROWS, TextTable, percent};
use crate::records::{Estimate, PointAnalysis, Statistics};
use crate::units::Dimension::{Data, Time};
use crate::units::{counted, significant};

/// A row for each level, or for the highest ones of many.
pub(crate) fn table(analysed: &PointAnalysis, measured: &Statistics) -> Option<TextTable> {
    let [backlog, delay] = analysed.tails(analysed.rare?.flow, measured);
    let row = |what: String, estimate: &Estimate| {
        let known = |value: f64, text: String| if value.is_nan() { "-".to_owned() } else { text };
        let width = estimate.ci95 / estimate.probability;
        let note = estimate.status.words().1;
        vec![
            ("event", what),
            (
                "share",
                known(estimate.probability, significant(estimate.probability, 3)),
            ),
            ("95% within", known(width, format!("±{}", percent(width)))),
            ("note", if note.is_empty() { "-" } else { note }.to_owned()),
        ]
    };
    let measures = [
        ("time with a backlog", Data, backlog),
        ("bits with a delay", Time, delay),
    ];
    let rows = measures.iter().flat_map(|(what, dimension, tail)| {
        let shown = tail.iter().skip(tail.len().saturating_sub(ROWS / 2));
        shown.map(move |estimate| {
            row(
                format!("{what} above {}", dimension.show(estimate.level)),
                estimate,
            )
        })
    });
    Some(TextTable::new(rows.collect()))
}

/// The line above that table.
pub(crate) fn title(analysed: &PointAnalysis, measured: &Statistics) -> Option<String> {
    let name = &analysed.flows[analysed.rare?.flow].name;
    let [copies, capped] = measured.copies?;
    let cap = format!(
        " {} reached the cap on copies, which costs precision.",
        counted(capped, "replication")
    );
    Some(format!(
        "The tails of {name}, by splitting into {copies} copies.{}",
        if capped > 0 { &cap } else { "" }
    ))
}
