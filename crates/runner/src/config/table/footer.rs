//! The rows of a table that are no entries: its totals, and the notes below it.

use fluidgps_traffic::trace::grid::{self, GridRow};

use super::header::TableColumn;

/// The keys of which an entry of a network needs one.
pub(super) const WAYS: [&str; 4] = ["route", "path", "from", "to"];

/// The entries among the `rows`, and the others. With `needs_way`, no row can be an entry unless it
/// has one of the [`WAYS`].
pub(super) fn part<'a>(
    rows: &'a [GridRow],
    columns: &[TableColumn],
    needs_way: bool,
) -> (Vec<&'a GridRow>, Vec<&'a GridRow>) {
    let is_filled = |row: &GridRow, column: &TableColumn| column.cell_in(row).is_some();
    let has_way = |row: &GridRow| {
        let mut ways = columns.iter().filter(|column| WAYS.contains(&column.key));
        ways.any(|column| is_filled(row, column))
    };

    // 1. A note is one cell, below the last entry. Where a name alone can be a flow, it must also
    //    read as a sentence.
    let is_note = |row: &GridRow| {
        let is_sentence = label(row).split_whitespace().count() >= 3;
        row.filled().count() == 1 && !has_way(row) && (needs_way || is_sentence)
    };
    let end = rows.iter().rposition(|row| !is_note(row));
    let (body, notes) = rows.split_at(end.map_or(rows.len(), |last| last + 1));

    // 2. A flow may be called "Total" too. A sum lacks something that all entries have.
    let is_labelled = |row: &GridRow| grid::is_total(label(row));
    let is_common = |column: &&TableColumn| {
        let mut plain = body.iter().filter(|row| !is_labelled(row)).peekable();
        plain.peek().is_some() && plain.all(|row| is_filled(row, column))
    };
    let common: Vec<_> = columns.iter().filter(is_common).collect();
    let is_sum = |row: &GridRow| {
        let is_one_word = label(row).split(['_', '-']).count() == 1;
        let lacks = common.iter().any(|column| !is_filled(row, column));
        is_labelled(row) && !has_way(row) && lacks && (needs_way || is_one_word)
    };
    let (mut others, entries): (Vec<_>, Vec<_>) = body.iter().partition(|row| is_sum(row));
    others.extend(notes);
    (entries, others)
}

/// A row's first cell that is not empty.
pub(super) fn label(row: &GridRow) -> &str {
    row.filled().next().map_or("", |cell| &cell.text)
}
