//! Tables and sentences in lines of at most 80 columns.

use std::borrow::Cow;

use console::{Alignment, measure_text_width as width, pad_str};

use crate::output::wording::TextTable;
use crate::text::printable;

const WIDTH: usize = 80;
const GAP: &str = "  ";
/// A longer cell loses its middle, since names mostly differ at their ends.
const LONGEST_CELL: usize = 38;

/// A column as it is printed: its title and its cells, all of one width.
struct Padded {
    lines: Vec<String>,
    width: usize,
    group: usize,
}

/// A table that is too wide comes in parts, each of which starts with the first column.
pub(super) fn table(table: &TextTable) -> String {
    let columns: Vec<Padded> = table
        .columns
        .iter()
        .map(|column| {
            let cells: Vec<_> = [&column.title]
                .into_iter()
                .chain(&column.cells)
                .map(|cell| shortened(cell))
                .collect();
            let width = cells.iter().map(|cell| width(cell)).max().unwrap_or(0);
            let side = if column.is_text {
                Alignment::Left
            } else {
                Alignment::Right
            };
            let lines = cells
                .iter()
                .map(|cell| pad_str(cell, width, side, None).into_owned());
            Padded {
                lines: lines.collect(),
                width,
                group: column.group,
            }
        })
        .collect();
    let Some((names, others)) = columns.split_first() else {
        return String::new();
    };
    let room = WIDTH - names.width;
    let needs = |columns: &[&Padded]| -> usize {
        columns.iter().map(|column| GAP.len() + column.width).sum()
    };
    let others: Vec<&Padded> = others.iter().collect();
    let mut parts = vec![Vec::new()];
    for group in others.chunk_by(|a, b| a.group == b.group) {
        let together = if needs(group) <= room { group.len() } else { 1 };
        for next in group.chunks(together) {
            match parts
                .last_mut()
                .filter(|part| needs(part) + needs(next) <= room)
            {
                Some(part) => part.extend(next),
                None => parts.push(next.to_vec()),
            }
        }
    }
    let text = |part: &Vec<&Padded>| {
        let line = |row: usize| {
            let cells = [&names]
                .into_iter()
                .chain(part)
                .map(|column| column.lines[row].as_str());
            cells.collect::<Vec<_>>().join(GAP).trim_end().to_owned()
        };
        (0..names.lines.len())
            .map(line)
            .collect::<Vec<_>>()
            .join("\n")
    };
    parts.iter().map(text).collect::<Vec<_>>().join("\n\n")
}

fn shortened(cell: &str) -> Cow<'_, str> {
    let cell = printable(cell);
    if width(&cell) <= LONGEST_CELL {
        return cell;
    }
    let half = |text: String| console::truncate_str(&text, (LONGEST_CELL - 1) / 2, "").into_owned();
    let reversed = |text: &str| text.chars().rev().collect::<String>();
    format!(
        "{}…{}",
        half(cell.to_string()),
        reversed(&half(reversed(&cell)))
    )
    .into()
}

/// Lines break after a clause where they can, which keeps a number with its unit and its name.
pub(super) fn wrapped(text: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for paragraph in text.split('\n') {
        let words: Vec<&str> = paragraph.split(' ').collect();
        let ends_clause = |word: &str| word.ends_with([',', '.', ':', ';']) || word == "+";
        let mut line: Option<String> = None;
        for clause in words.chunk_by(|word, _| !ends_clause(word)) {
            let together = if width(&clause.join(" ")) <= WIDTH {
                clause.len()
            } else {
                1
            };
            for next in clause.chunks(together).map(|words| words.join(" ")) {
                match line
                    .as_mut()
                    .filter(|line| width(line) + 1 + width(&next) <= WIDTH)
                {
                    Some(line) => *line += &format!(" {next}"),
                    None => lines.extend(line.replace(next)),
                }
            }
        }
        lines.extend(line);
    }
    lines.join("\n")
}
