//! What iperf prints: iperf3's JSON, the text of both versions, and iperf 2's CSV.
//!
//! Each is read into tests. The streams of a test are added up. Several tests are placed by their
//! clock, if they have one. Directions are never added up unasked.

mod csv;
mod json;
mod test;
mod text;

use super::intervals::{self, Interval};
use super::series::{self, Label, Series};
use crate::trace::error::TraceError;
use crate::trace::input::Input;
use crate::trace::table::{Column, Content, Layout, TraceRemarks, TraceRows};
use fluidgps_engine::SharedSort;
use test::{Direction, Report, Test};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::trace) enum IperfStyle {
    Json,
    Text,
    Csv,
}

fn labels() -> [Label; 2] {
    [Label::new("test", None), Label::new("direction", None)]
}

impl IperfStyle {
    pub(super) fn of(head: &[String]) -> Option<Self> {
        let first = head.first()?;
        if first.starts_with('{') || first == "[" || first.starts_with("[{") {
            let has_key = |line: &String| {
                ["\"intervals\"", "\"test_start\"", "\"connected\""]
                    .iter()
                    .any(|key| line.contains(key))
            };
            return head.iter().any(has_key).then_some(Self::Json);
        }
        head.iter().find_map(|line| {
            text::TextRow::parse(line)
                .map(|_| Self::Text)
                .or_else(|| csv::CsvRow::parse(line).map(|_| Self::Csv))
        })
    }

    pub(super) fn suits(self, layout: &Layout, content: Content) -> bool {
        let is_own = |given: &Option<Column>, own| {
            given
                .as_ref()
                .is_none_or(|given| *given == Column::Number(own))
        };
        let own_columns = is_own(&layout.time_column, 1)
            && is_own(
                &layout.value_column,
                if content == Content::Rates { 9 } else { 8 },
            );
        let own_selection = layout
            .selection
            .iter()
            .all(|(column, _)| labels().iter().any(|label| label.is(column)));
        self == Self::Json
            || (own_selection && layout.interval.is_none() && (self == Self::Text || own_columns))
    }
}

/// One direction of one test.
struct TestDirection<'a> {
    test: &'a Test,
    direction: Direction,
    labels: Series,
}

pub(super) fn read(
    input: &Input,
    style: IperfStyle,
    layout: &Layout,
    content: Content,
) -> Result<TraceRows, TraceError> {
    let mut remarks = TraceRemarks::default();
    let tests = match style {
        IperfStyle::Json => json::read(input, &mut remarks)?,
        IperfStyle::Text => text::read(input)?,
        IperfStyle::Csv => csv::read(input)?,
    };
    let parts = choose(&tests, layout, &mut remarks)?;
    let offsets = offsets(&parts, style, layout, &mut remarks)?;
    let mut intervals = Vec::new();
    let mut streams = 0;
    let mut most_streams = 0;
    for (part, offset) in parts.iter().zip(offsets) {
        let own = part.test.parts(part.direction);
        most_streams = most_streams.max(own.len());
        for reports in own {
            streams += 1;
            for report in reports {
                intervals.push(interval(report, streams, offset)?);
            }
        }
    }
    let added = if most_streams > 1 {
        format!(", added up over {most_streams} streams")
    } else {
        String::new()
    };
    remarks.taken.push(format!(
        "the {} of each of iperf's intervals, at its start{added}",
        content.value_name()
    ));
    if (layout.default_units != [true; 2] || layout.value_column.is_some())
        && style != IperfStyle::Csv
    {
        remarks.warnings.push(
            "iperf's output has its own columns and units, so the keys for those are not used"
                .into(),
        );
    }
    Ok(intervals::into_rows(intervals, content, remarks))
}

/// The parts that `where` selects, if they are all of one direction or it has asked for both.
fn choose<'a>(
    tests: &'a [Test],
    layout: &Layout,
    remarks: &mut TraceRemarks,
) -> Result<Vec<TestDirection<'a>>, TraceError> {
    let mut parts = Vec::new();
    for (test, number) in tests.iter().zip(1_usize..) {
        for direction in [Direction::Sent, Direction::Received]
            .into_iter()
            .filter(|&own| !test.parts(own).is_empty())
        {
            parts.push(TestDirection {
                test,
                direction,
                labels: vec![number.to_string(), direction.name().to_owned()],
            });
        }
    }
    if parts.is_empty() {
        return Err(TraceError::new(
            "is iperf's, but has no intervals; run iperf with -i 1",
        ));
    }
    let all: Vec<Series> = parts.iter().map(|part| part.labels.clone()).collect();
    let mut is_chosen = series::selected(&labels(), &all, layout)?.into_iter();
    parts.retain(|_| is_chosen.next() == Some(true));
    if !series::is_given(&labels()[1], layout)
        && parts.iter().any(|part| part.test.from_client.is_some())
    {
        parts.retain(|part| {
            part.test
                .from_client
                .is_none_or(|own| own == part.direction)
        });
        let mend = "where = { direction = \"sent\" } or \"received\" picks one";
        remarks.notes.push(format!(
            "it has both directions, and only that from the client is read; {mend}"
        ));
    }
    series::ensure_one(&labels(), 1, parts.iter().map(|part| &part.labels), layout)?;
    Ok(parts)
}

/// When each part begins. Tests without a clock cannot be placed. Nor can two reports of iperf3
/// that overlap, since those may be a client's and a server's view of the same bits.
fn offsets(
    parts: &[TestDirection],
    style: IperfStyle,
    layout: &Layout,
    remarks: &mut TraceRemarks,
) -> Result<Vec<f64>, TraceError> {
    let mut tests: Vec<&Test> = parts.iter().map(|part| part.test).collect();
    tests.dedup_by(|one, other| std::ptr::eq(*one, *other));
    if tests.len() == 1 {
        return Ok(vec![0.0; parts.len()]);
    }
    let pick = format!(
        "pick one of its {} tests, as with where = {{ test = {} }}",
        tests.len(),
        parts[0].labels[0]
    );
    let spans: Option<Vec<(f64, f64)>> = tests
        .iter()
        .map(|test| Some((test.began?, test.duration())))
        .collect();
    let Some(mut spans) = spans else {
        let reason =
            format!("starts a second test, and the file has no clock to place it by; {pick}");
        return Err(if tests[1].line > 0 {
            TraceError::at(tests[1].line, reason)
        } else {
            TraceError::new(reason)
        });
    };
    spans.shared_sort_by(|a, b| a.0.total_cmp(&b.0));
    let overlaps = spans
        .windows(2)
        .any(|pair| pair[1].0 - pair[0].0 < 0.5 * pair[0].1);
    if overlaps && style == IperfStyle::Json && !series::is_given(&labels()[0], layout) {
        return Err(TraceError::new(format!(
            "has tests that ran at the same time; {pick}, or list those to add up"
        )));
    }
    remarks.taken.push(format!(
        "the times of its {} tests from their clock",
        tests.len()
    ));
    Ok(parts
        .iter()
        .map(|part| part.test.began.map_or(0.0, |began| began - spans[0].0))
        .collect())
}

fn interval(report: &Report, stream: usize, offset: f64) -> Result<Interval, TraceError> {
    let Report {
        start,
        end,
        bytes,
        bits_per_second,
        line,
        ..
    } = *report;
    let bits = bytes
        .map(|bytes| 8.0 * bytes)
        .or(bits_per_second.map(|rate| rate * (end - start)))
        .unwrap_or(f64::NAN);
    let rate = bits_per_second.unwrap_or(bits / (end - start));
    if ![start, end, bits, rate, offset]
        .iter()
        .all(|value| (0.0..1e30).contains(value))
    {
        return Err(TraceError::at(
            line,
            "has an interval without a sound amount; measure again",
        ));
    }
    Ok(Interval {
        stream,
        start: start + offset,
        end: end + offset,
        bits,
        rate,
    })
}
