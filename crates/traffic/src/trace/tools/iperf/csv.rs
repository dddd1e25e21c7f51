//! iperf 2's CSV (`-y C`). Each row has the time at which its interval ended, so tests can be told
//! apart.

use fluidgps_engine::SharedSort;
use std::collections::HashMap;

use super::test::{Direction, Report, SUM, Test};
use crate::trace::error::TraceError;
use crate::trace::input::Input;
use crate::trace::table::{is_blank_or_comment, seconds_of_date};

/// Stamps are whole seconds, so the rows of one test differ by this much on when it began.
const STAMP_ROUNDING: f64 = 1.5;
/// A report of UDP's losses has at least so many fields.
const FIELDS_WITH_LOSS: usize = 14;

/// The local and the remote address, each with its port.
type Endpoints = [(String, u16); 2];

pub(super) struct CsvRow {
    stamp: f64,
    ends: Endpoints,
    stream: String,
    has_loss: bool,
    report: Report,
}

impl CsvRow {
    pub(super) fn parse(line: &str) -> Option<Self> {
        let fields: Vec<&str> = line.split(',').collect();
        let &[
            stamp,
            local,
            local_port,
            remote,
            remote_port,
            stream,
            span,
            bytes,
            rate,
            ..,
        ] = &fields[..]
        else {
            return None;
        };
        // Newer versions put the zone first, as in +0100:20240301100001.123.
        let stamp = seconds_of_date(stamp.rsplit(':').next()?)?;
        let (start, end) = span.split_once('-')?;
        let report = Report {
            start: start.trim().parse().ok()?,
            end: end.trim().parse().ok()?,
            bytes: Some(bytes.parse().ok()?),
            bits_per_second: Some(rate.parse().ok()?),
            omitted: false,
            line: 0,
        };
        let ends = [(local, local_port), (remote, remote_port)]
            .map(|(address, port)| (address.to_owned(), port.parse().unwrap_or(0)));
        Some(Self {
            stamp,
            ends,
            stream: stream.to_owned(),
            has_loss: fields.len() >= FIELDS_WITH_LOSS,
            report,
        })
    }

    fn ports(&self) -> [u16; 2] {
        [self.ends[0].1, self.ends[1].1]
    }
}

pub(super) fn read(input: &Input) -> Result<Vec<Test>, TraceError> {
    let mut rows = rows(input)?;
    // The streams' bytes are exact, so their sums add nothing.
    let is_sum = |row: &CsvRow| row.stream == "-1";
    if !rows.iter().all(is_sum) {
        rows.retain(|row| !is_sum(row));
    }
    let mut ports: Vec<[u16; 2]> = rows.iter().map(CsvRow::ports).collect();
    ports.shared_sort();
    ports.dedup();

    let mut tests = Vec::<Test>::new();
    let mut test_of = HashMap::<(Endpoints, String), usize>::new();
    for row in rows {
        let began = row.stamp - row.report.end;
        let lies_within = |test: &Test, seconds: f64| {
            test.began.is_some_and(|own| (began - own).abs() <= seconds)
        };
        // A UDP client also prints its server's report, with the ends swapped.
        let swapped = (
            [row.ends[1].clone(), row.ends[0].clone()],
            row.stream.clone(),
        );
        if row.has_loss && row.report.start == 0.0 && test_of.contains_key(&swapped) {
            continue;
        }
        // A stream stays in its test until it starts anew at a later time. A new stream joins a
        // test that began with it.
        let key = (row.ends.clone(), row.stream.clone());
        let known = test_of
            .get(&key)
            .copied()
            .filter(|&test| row.report.start > 0.0 || lies_within(&tests[test], STAMP_ROUNDING));
        let parallel = tests
            .len()
            .checked_sub(1)
            .filter(|&last| lies_within(&tests[last], STAMP_ROUNDING.min(0.5 * row.report.end)));
        let test = known.or(parallel).unwrap_or_else(|| {
            tests.push(Test::new(Some(began), row.report.line));
            tests.len() - 1
        });
        test_of.insert(key, test);
        let direction = Direction::of_connection(row.ports(), &ports);
        let stream = if is_sum(&row) {
            SUM.to_owned()
        } else {
            format!("{} {:?}", row.stream, row.ends)
        };
        let refused = tests[test].take(direction, &stream, row.report);
        refused.map_err(|report| {
            TraceError::at(
                report.line,
                "goes back in time within its test; keep the lines of one test",
            )
        })?;
    }
    Ok(tests)
}

fn rows(input: &Input) -> Result<Vec<CsvRow>, TraceError> {
    let mut lines = input.lines()?;
    let mut rows = Vec::new();
    while let Some((number, line)) = lines.next()? {
        match CsvRow::parse(line.trim()) {
            Some(row) => rows.push(CsvRow {
                report: Report {
                    line: number,
                    ..row.report
                },
                ..row
            }),
            None if line.contains(',')
                && line.contains(char::is_numeric)
                && !is_blank_or_comment(&line) =>
            {
                return Err(TraceError::at(
                    number,
                    "is not an interval as iperf prints it; mend or remove the line",
                ));
            }
            None => {}
        }
    }
    Ok(rows)
}
