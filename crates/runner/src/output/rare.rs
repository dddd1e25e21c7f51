//! What splitting has found, in words, for the terminal and the report alike.

use super::wording::Entry::{Figure, Text};
use super::wording::{TextTable, percent};
use crate::records::{Estimate, PointAnalysis, Statistics};
use crate::units::Dimension::{Data, Time};
use crate::units::{counted, significant};

/// Of each tail, so many levels are shown.
const LEVELS: usize = 20;

/// A row for each level, or for the highest ones of many.
pub(crate) fn table(analysed: &PointAnalysis, measured: &Statistics) -> Option<TextTable> {
    let [backlog, delay] = analysed.tails(analysed.rare?.flow, measured);
    let row = |what: String, estimate: &Estimate| {
        let known =
            |value: f64, text: String| Figure(if value.is_nan() { String::new() } else { text });
        let width = estimate.ci95 / estimate.probability;
        vec![vec![
            ("event", Text(what)),
            (
                "share",
                known(estimate.probability, significant(estimate.probability, 3)),
            ),
            ("95% within", known(width, format!("±{}", percent(width)))),
            (
                "note",
                Text(
                    estimate
                        .status
                        .words()
                        .0
                        .replace("estimated", "")
                        .replace('_', " "),
                ),
            ),
        ]]
    };
    let measures = [
        ("time with a backlog", Data, backlog),
        ("bits with a delay", Time, delay),
    ];
    let rows = measures.iter().flat_map(|(what, dimension, tail)| {
        let shown = tail.iter().skip(tail.len().saturating_sub(LEVELS));
        shown.map(move |estimate| {
            row(
                format!("{what} above {}", dimension.show(estimate.level)),
                estimate,
            )
        })
    });
    let loss = analysed.loss(analysed.rare?.flow, measured);
    let rows = rows.chain(
        loss.iter()
            .map(|loss| row("bits that are dropped".to_owned(), loss)),
    );
    let levels = measures.iter().map(|measure| measure.2.len()).sum();
    Some(TextTable::new(&rows.collect::<Vec<_>>()).out_of(levels, "highest levels", "tails.csv"))
}

/// What each note in that table means.
pub(crate) fn notes(analysed: &PointAnalysis, measured: &Statistics) -> Vec<String> {
    let tails = analysed
        .rare
        .map(|rare| analysed.tails(rare.flow, measured));
    let mut notes = Vec::new();
    let loss = analysed
        .rare
        .and_then(|rare| analysed.loss(rare.flow, measured));
    for estimate in tails.iter().flatten().flatten().chain(&loss) {
        let (name, meaning) = estimate.status.words();
        let note = format!("{}: {meaning}.", name.replace('_', " "));
        if !meaning.is_empty() && !notes.contains(&note) {
            notes.push(note);
        }
    }
    notes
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
