//! The CSV of `dstat --output`, and of its successors pcp-dstat and dool. Each run adds its own
//! heading to the file.

use super::samples::{DayClock, RateColumn, Samples, time_of_day};
use super::series::Label;
use crate::Decimal;
use crate::trace::error::TraceError;
use crate::trace::input::Input;
use crate::trace::table::quoted;

pub(super) fn has_marks(head: &[String]) -> bool {
    head.first().is_some_and(|line| is_banner(line))
        || head.iter().take(2).any(|line| is_screen_header(line))
}

fn is_banner(line: &str) -> bool {
    let line = line.to_ascii_lowercase();
    (line.contains("dstat ") || line.contains("dool ")) && line.contains("csv output")
}

fn is_screen_header(line: &str) -> bool {
    line.contains("-net/")
}

/// What the heading of one run has said.
#[derive(Default)]
struct DstatRun {
    /// Whether its rates may be in bits.
    may_count_bits: bool,
    /// The seconds from one sample to the next.
    delay: f64,
    /// The two lines of the header.
    groups: Vec<String>,
    names: Vec<String>,
    clock: DayClock,
    last_end: Option<f64>,
}

pub(super) fn read(input: &Input) -> Result<Samples, TraceError> {
    let mut samples = Samples::default();
    samples.labels = vec![Label::new("run", None)];
    let mut lines = input.lines()?;
    let mut run = DstatRun::default();
    let mut runs = 0;
    while let Some((number, line)) = lines.next()? {
        let cells: Vec<&str> = line
            .trim()
            .split(',')
            .map(|cell| cell.trim_matches(['"', ' ']))
            .collect();
        if runs == 0 && is_screen_header(&line) {
            return Err(TraceError::at(
                number,
                "is dstat's screen, whose numbers are rounded; record with --output FILE",
            ));
        } else if is_banner(&line) {
            runs += 1;
            run = DstatRun {
                may_count_bits: line.to_ascii_lowercase().contains("dool"),
                delay: 1.0,
                ..DstatRun::default()
            };
        } else if cells[0] == "Cmdline:" {
            run.take_command(
                line.split('"')
                    .nth(3)
                    .or(cells.get(1).copied())
                    .unwrap_or(""),
            );
        } else if cells[0].ends_with(':') || cells.iter().all(|cell| cell.is_empty()) {
            continue;
        } else if run.groups.is_empty() {
            run.groups = cells.into_iter().map(str::to_owned).collect();
        } else if run.names.is_empty() {
            run.names = cells.into_iter().map(str::to_owned).collect();
            let columns = run.rate_columns();
            if runs > 1 && !columns.iter().map(key).eq(samples.columns.iter().map(key)) {
                return Err(TraceError::at(
                    number,
                    "starts a run with other columns; keep the lines of one run",
                ));
            }
            samples.columns = columns;
        } else {
            let bad_row = || {
                TraceError::at(
                    number,
                    format!(
                        "is not a sample as dstat writes it: {}; mend or remove the line",
                        quoted(&line)
                    ),
                )
            };
            let span = run.next_span(&cells).ok_or_else(bad_row)?;
            let rates: Option<Vec<&str>> = samples
                .columns
                .iter()
                .map(|column| cells.get(column.number - 1).copied())
                .collect();
            samples.add(
                number,
                vec![runs.to_string()],
                span,
                rates.ok_or_else(bad_row)?.into_iter(),
            );
        }
    }
    Ok(samples)
}

fn key(column: &RateColumn) -> (&[String], usize, bool) {
    (&column.names, column.number, column.unit.is_some())
}

impl DstatRun {
    /// The command ends in the delay and the count, if it has them.
    fn take_command(&mut self, command: &str) {
        let words: Vec<&str> = command.split_whitespace().collect();
        self.may_count_bits |= words.contains(&"--bits");
        let takes_value = |word: &str| {
            word == "--output"
                || (!word.starts_with("--")
                    && word.starts_with('-')
                    && word.ends_with(['o', 'C', 'D', 'I', 'N', 'S']))
        };
        let delay = words.windows(2).find_map(|pair| {
            pair[1]
                .parse::<u32>()
                .ok()
                .filter(|_| !takes_value(pair[0]))
        });
        self.delay = delay.map_or(1.0, f64::from);
    }

    /// A group's name stands only above its first column.
    fn rate_columns(&self) -> Vec<RateColumn> {
        let mut group = "";
        let mut columns = Vec::new();
        for (index, name) in self.names.iter().enumerate() {
            group = self
                .groups
                .get(index)
                .map(String::as_str)
                .filter(|own| !own.is_empty())
                .unwrap_or(group);
            let short = name.rsplit(':').next().unwrap_or(name);
            if group.starts_with("net") && ["recv", "send"].contains(&short) {
                let full = if name.contains(':') {
                    name.clone()
                } else {
                    format!("{group}:{name}")
                };
                let unit = (!self.may_count_bits).then(|| Decimal::new(8, 0));
                columns.push(RateColumn {
                    names: vec![full, short.to_owned()],
                    number: index + 1,
                    unit,
                });
            }
        }
        columns
    }

    /// By the row's epoch value, or else by its time of day, or else by the delay.
    fn next_span(&mut self, cells: &[&str]) -> Option<[f64; 2]> {
        let place = |wanted: &str| {
            self.names
                .iter()
                .position(|name| name.rsplit(':').next() == Some(wanted))
        };
        let end = match (place("epoch"), place("time")) {
            (Some(epoch), _) => cells
                .get(epoch)?
                .parse()
                .ok()
                .filter(|time: &f64| time.is_finite())?,
            (None, Some(time)) => self.clock.time(time_of_day(
                cells.get(time)?.rsplit(' ').next()?.split('.').next()?,
            )?),
            (None, None) => self.last_end.unwrap_or(0.0) + self.delay,
        };
        // Stamps are whole seconds, so a sample that comes late may share its second with the next.
        let end = self
            .last_end
            .filter(|&last| (last - self.delay..=last).contains(&end))
            .map_or(end, |last| last + self.delay);
        Some([self.last_end.replace(end).unwrap_or(end - self.delay), end])
    }
}
