//! The text that iperf 2 and iperf3 print.

use std::collections::BTreeMap;

use super::test::{Direction, Report, SUM, Test};
use crate::Decimal;
use crate::trace::error::TraceError;
use crate::trace::input::Input;
use crate::trace::table::seconds_of_date;
use crate::trace::table::unit::{Unit, UnitKind};

/// A line such as `[  5][TX-C]   0.00-1.00   sec   256 KBytes  2.10 Mbits/sec`.
pub(super) struct TextRow<'a> {
    /// All that is in brackets.
    tags: Vec<&'a str>,
    report: Report,
}

impl<'a> TextRow<'a> {
    pub(super) fn parse(line: &'a str) -> Option<Self> {
        let (head, tail) = line.split_once(" sec ")?;
        let (tags, span) = head[head.find('[')?..].rsplit_once(']')?;
        let words: Vec<&str> = tail.split_whitespace().collect();
        let &[amount, amount_unit, rate, rate_unit, ..] = &words[..] else {
            return None;
        };
        let (start, end) = span.split_once('-')?;
        let [start, end] = [start, end].map(|time| time.trim().replace(',', ".").parse().ok());
        let report = Report {
            start: start?,
            end: end?,
            bytes: Some(quantity(amount, amount_unit, UnitKind::Data)? / 8.0),
            bits_per_second: Some(quantity(rate, rate_unit, UnitKind::Rate)?),
            omitted: line.contains("(omitted)"),
            line: 0,
        };
        Some(Self {
            tags: tags
                .split(']')
                .map(|tag| tag.trim_matches(['[', ' ']))
                .collect(),
            report,
        })
    }
}

/// In bits, or bits per second. iperf counts bytes in powers of 1,024, and bits in powers of 1,000.
fn quantity(number: &str, unit: &str, measure: UnitKind) -> Option<f64> {
    let size = Unit::parse(unit)
        .filter(|unit| unit.measure == measure)?
        .size?;
    let power = ["KBytes", "MBytes", "GBytes", "TBytes"]
        .iter()
        .position(|prefix| unit.starts_with(prefix));
    let size = power.map_or(size, |power| Decimal::new(8 << (10 * (power + 1)), 0));
    Some(
        Decimal::parse(&number.replace(',', "."))?
            .times(size)
            .to_f64(),
    )
}

#[derive(Default)]
struct TextReader {
    tests: Vec<Test>,
    test: Test,
    /// The ports of iperf 2's connections in this test, by stream.
    connections: BTreeMap<String, [u16; 2]>,
    /// The direction of the last stream's row, which is that of a sum below it.
    last_direction: Option<Direction>,
    /// Whether the lines are a copy of the server's, or the next row is.
    in_server_output: bool,
    in_server_report: bool,
}

pub(super) fn read(input: &Input) -> Result<Vec<Test>, TraceError> {
    let mut reader = TextReader::default();
    let mut lines = input.lines()?;
    while let Some((number, line)) = lines.next()? {
        match TextRow::parse(line.trim()) {
            Some(row) => reader.take_row(row, number),
            None if line.contains("/sec") && line.contains(" sec ") => {
                return Err(TraceError::at(
                    number,
                    "is not an interval as iperf prints it; mend or remove the line",
                ));
            }
            None => reader.take_heading(line.trim(), number),
        }
    }
    reader.next_test(0);
    Ok(reader.tests)
}

impl TextReader {
    fn next_test(&mut self, line: u64) {
        if self.test.has_reports() {
            self.tests
                .push(std::mem::replace(&mut self.test, Test::new(None, line)));
            self.connections.clear();
            self.last_direction = None;
        }
    }

    fn take_heading(&mut self, line: &str, number: u64) {
        self.in_server_output &=
            !line.contains("Connecting to host") && !line.contains("iperf Done");
        self.in_server_output |= line.contains("Server output:");
        if self.in_server_output {
            return;
        }
        self.in_server_report |= line.contains("Server Report:");
        let is_connection = line.contains("] local ") && line.contains(" connected ");
        let openings = [
            "Client connecting to",
            "Connecting to host",
            "Accepted connection from",
            "Time: ",
        ];
        if is_connection || openings.iter().any(|opening| line.contains(opening)) {
            self.next_test(number);
        }
        if line.contains(" connected with ") {
            self.connections.extend(connection(line));
        }
        // iperf3 -V has the first form, and iperf 2 -e the second.
        let date = line
            .strip_prefix("Time: ")
            .and_then(|date| date.split_once(", "))
            .map(|parts| parts.1);
        let date = date.or(line
            .rsplit_once(" on ")
            .filter(|_| is_connection)
            .map(|parts| parts.1));
        self.test.began = self.test.began.or(date.and_then(seconds_of_date));
    }

    fn take_row(&mut self, row: TextRow, number: u64) {
        // A full-duplex test also has rows that add up its two directions.
        if self.in_server_output
            || std::mem::take(&mut self.in_server_report)
            || row.tags[0].starts_with("FD")
        {
            return;
        }
        let is_sum = row.tags.iter().any(|tag| tag.starts_with(SUM));
        let stream = if is_sum {
            SUM
        } else {
            row.tags
                .iter()
                .find(|tag| !tag.contains('X'))
                .unwrap_or(&"")
        };
        let direction = self.direction(&row, stream);
        self.last_direction = Some(direction);
        if let Err(report) = self.test.take(
            direction,
            stream,
            Report {
                line: number,
                ..row.report
            },
        ) {
            self.next_test(number);
            _ = self.test.take(direction, stream, report);
        }
    }

    fn direction(&self, row: &TextRow, stream: &str) -> Direction {
        let has_tag = |start: &str| row.tags.iter().any(|tag| tag.starts_with(start));
        if has_tag("TX") {
            return Direction::Sent;
        } else if has_tag("RX") {
            return Direction::Received;
        } else if stream == SUM {
            return self.last_direction.unwrap_or(Direction::Sent);
        }
        let all: Vec<[u16; 2]> = self.connections.values().copied().collect();
        let ports = self.connections.get(stream.trim_start_matches(['*', ' ']));
        let forward = ports.map_or(Direction::Sent, |&ports| {
            Direction::of_connection(ports, &all)
        });
        // iperf 2 marks a stream that runs against its connection.
        if stream.starts_with('*') {
            forward.reversed()
        } else {
            forward
        }
    }
}

/// The stream and its ports, from
/// `[  1] local 192.0.2.1 port 40000 connected with 192.0.2.2 port 5001`.
fn connection(line: &str) -> Option<(String, [u16; 2])> {
    let stream = line
        .split_once(']')?
        .0
        .rsplit('[')
        .next()?
        .trim_matches(['*', ' ']);
    let mut ports = line
        .split(" port ")
        .skip(1)
        .map(|rest| rest.split_whitespace().next()?.parse().ok());
    Some((stream.to_owned(), [ports.next()??, ports.next()??]))
}
