//! What iperf prints: iperf3's JSON, the text of both versions, and iperf 2's CSV.

use std::collections::BTreeMap;
use std::io::Read;

use fluidgps_engine::Breakpoint;
use serde::Deserialize;

use super::TraceError;
use super::input::Input;
use super::table::unit::{Measure, Unit};
use super::table::{Column, Content, Layout, Remarks, Rows};
use crate::Decimal;

/// The first interval comes within this many lines, even with 128 streams.
const PREAMBLE: u64 = 400;
/// The name of the rows that add up all streams.
const SUM: &str = "SUM";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Style {
    Json,
    Text,
    Csv,
}

/// What one stream moved in one interval.
#[derive(Deserialize)]
struct Interval {
    start: f64,
    end: f64,
    bytes: Option<f64>,
    bits_per_second: Option<f64>,
    #[serde(default)]
    omitted: bool,
    #[serde(skip)]
    stream: String,
    #[serde(skip)]
    line: u64,
}

impl Style {
    pub(super) fn of(input: &Input) -> Option<Self> {
        let (mut lines, mut is_json) = (input.lines().ok()?, None);
        while let Some((_, line)) = lines.next().ok()?.filter(|line| line.0 < PREAMBLE) {
            let line = line.trim();
            if !line.is_empty() && *is_json.get_or_insert(line.starts_with('{')) {
                if ["\"intervals\"", "\"test_start\"", "\"connected\""].iter().any(|key| line.contains(key)) {
                    return Some(Self::Json);
                }
            } else if let Some(style) = [Self::Text, Self::Csv].into_iter().find(|style| style.row(line).is_some()) {
                return Some(style);
            }
        }
        None
    }

    /// Whether `layout` leaves the file to this reader. The CSV is also a table, of which keys may ask anything.
    pub(super) fn suits(self, layout: &Layout, content: Content) -> bool {
        let is_own = |given: &Option<Column>, own| given.as_ref().is_none_or(|given| *given == Column::Number(own));
        let own_columns = is_own(&layout.time_column, 1)
            && is_own(&layout.value_column, if content == Content::Rates { 9 } else { 8 });
        self == Self::Json
            || (layout.selection.is_empty() && layout.interval.is_none() && (self == Self::Text || own_columns))
    }

    fn row(self, line: &str) -> Option<Interval> {
        let (stream, span, bytes, rate) = if self == Self::Csv {
            let fields: Vec<&str> = line.split(',').collect();
            let &[stamp, _, _, _, _, id, span, bytes, rate, ..] = &fields[..] else { return None };
            stamp.get(..14)?.parse::<u64>().ok()?;
            (if id == "-1" { SUM.to_owned() } else { id.to_owned() }, span, bytes.parse().ok()?, rate.parse().ok()?)
        } else {
            let (head, tail) = line.split_once(" sec ")?;
            let (stream, span) = head[head.find('[')?..].rsplit_once(']')?;
            let words: Vec<&str> = tail.split_whitespace().collect();
            let &[amount, amount_unit, rate, rate_unit, ..] = &words[..] else { return None };
            let stream = stream.replace(['[', ' '], "").replace(']', " ");
            (
                stream,
                span,
                quantity(amount, amount_unit, Measure::Data)? / 8.0,
                quantity(rate, rate_unit, Measure::Rate)?,
            )
        };
        let (start, end) = span.split_once('-')?;
        let [start, end] = [start, end].map(|time| time.trim().replace(',', ".").parse().ok());
        let omitted = line.contains("(omitted)");
        Some(Interval {
            start: start?,
            end: end?,
            bytes: Some(bytes),
            bits_per_second: Some(rate),
            omitted,
            stream,
            line: 0,
        })
    }
}

/// In bits, or bits per second. iperf counts bytes in powers of 1,024, and bits in powers of 1,000.
fn quantity(number: &str, unit: &str, measure: Measure) -> Option<f64> {
    let size = Unit::parse(unit).filter(|unit| unit.measure == measure)?.size?;
    let power = ["KBytes", "MBytes", "GBytes", "TBytes"].iter().position(|prefix| unit.starts_with(prefix));
    let size = power.map_or(size, |power| Decimal::new(8 << (10 * (power + 1)), 0));
    Some(Decimal::parse(&number.replace(',', "."))?.times(size).to_f64())
}

pub(super) fn read(input: &Input, style: Style, layout: &Layout, content: Content) -> Result<Rows, TraceError> {
    let mut remarks = Remarks { inferred: true, ..Remarks::default() };
    let mut intervals = if style == Style::Json { of_json(input, &mut remarks)? } else { of_lines(input, style)? };
    intervals.retain(|interval| !interval.omitted && interval.end > interval.start);
    if intervals.iter().any(|interval| interval.stream.starts_with(SUM)) {
        intervals.retain(|interval| interval.stream.starts_with(SUM));
    }
    if let Some(reverse) = intervals
        .iter()
        .find(|interval| interval.stream.contains("RX"))
        .filter(|_| intervals.iter().any(|i| i.stream.contains("TX")))
    {
        return Err(TraceError::at(
            reverse.line,
            "has both directions of a test; keep the lines of one, as with grep TX",
        ));
    }
    let mut intervals = without_summaries(intervals)?;
    intervals.sort_by(|a, b| a.start.total_cmp(&b.start));
    let (mut points, mut rates) = (Vec::new(), BTreeMap::new());
    for together in intervals.chunk_by(|a, b| a.start == b.start) {
        let mut bits = 0.0;
        for Interval { start, end, bytes, bits_per_second: rate, stream, line, .. } in together {
            let (moved, span) = (bytes.map(|bytes| 8.0 * bytes), end - start);
            let found = moved.or(rate.map(|rate| rate * span)).zip(rate.or(moved.map(|bits| bits / span)));
            let sound =
                |&(bits, rate): &(f64, f64)| [*start, *end, bits, rate].iter().all(|value| (0.0..1e30).contains(value));
            let (moved, rate) = found
                .filter(sound)
                .ok_or_else(|| TraceError::at(*line, "has an interval without a sound amount; measure again"))?;
            bits += moved;
            rates.insert(stream, rate);
        }
        let time = together[0].start;
        points.push(if content == Content::Rates {
            Breakpoint::rate(time, rates.values().sum())
        } else {
            Breakpoint::packet(time, bits)
        });
    }
    if points.is_empty() {
        return Err(TraceError::new("is iperf's, but has no intervals; run iperf with -i 1"));
    }
    let streams = if rates.len() > 1 { format!(", added up over {} streams", rates.len()) } else { String::new() };
    remarks.taken.push(format!("the {} of each of iperf's intervals, at its start{streams}", content.value_name()));
    let has_keys = layout.default_units != [true; 2] || layout.value_column.is_some() || !layout.selection.is_empty();
    if has_keys && style != Style::Csv {
        remarks
            .warnings
            .push("iperf's output has its own columns and units, so the keys for those are not used".into());
    }
    Ok(Rows { points, period: intervals.iter().map(|interval| interval.end).reduce(f64::max), remarks })
}

/// Drops the rows at a test's end that go over its whole time again.
fn without_summaries(intervals: Vec<Interval>) -> Result<Vec<Interval>, TraceError> {
    let (mut kept, mut ends) = (Vec::<Interval>::new(), BTreeMap::<String, (f64, f64)>::new());
    let mut is_over = false;
    for interval in intervals {
        // Times are printed rounded, so half the last interval is the margin.
        let last = ends.get(&interval.stream).map(|&(start, end)| start.midpoint(end));
        let goes_on =
            last.map_or(kept.last().is_none_or(|last| last.start <= interval.start), |last| interval.start >= last);
        if goes_on && !is_over {
            ends.insert(interval.stream.clone(), (interval.start, interval.end));
            kept.push(interval);
        } else if !goes_on && last.is_some_and(|last| interval.end >= last) {
            is_over = ends.len() == 1;
        } else {
            return Err(TraceError::at(interval.line, "starts a second test; keep the lines of one"));
        }
    }
    Ok(kept)
}

fn of_lines(input: &Input, style: Style) -> Result<Vec<Interval>, TraceError> {
    let (mut lines, mut intervals) = (input.lines()?, Vec::new());
    while let Some((number, line)) = lines.next()? {
        match style.row(line.trim()) {
            Some(interval) => intervals.push(Interval { line: number, ..interval }),
            None if line.contains("/sec") && line.contains(" sec ")
                || (style == Style::Csv
                    && line.contains(',')
                    && line.contains(char::is_numeric)
                    && !super::table::is_blank_or_comment(&line)) =>
            {
                return Err(TraceError::at(number, "is not an interval as iperf prints it; mend or remove the line"));
            }
            None => {}
        }
    }
    Ok(intervals)
}

/// A whole report, or one event of `--json-stream`.
#[derive(Deserialize)]
struct Report {
    #[serde(default)]
    intervals: Vec<Sums>,
    event: Option<String>,
    data: Option<serde_json::Value>,
    error: Option<String>,
}

#[derive(Deserialize)]
struct Sums {
    sum: Interval,
    sum_bidir_reverse: Option<serde::de::IgnoredAny>,
}

fn of_json(input: &Input, remarks: &mut Remarks) -> Result<Vec<Interval>, TraceError> {
    let damaged =
        |error: serde_json::Error| TraceError::new(format!("is not whole JSON from iperf3: {error}; measure again"));
    let (mut bytes, mut all) = (Vec::new(), Vec::new());
    input.bytes()?.read_to_end(&mut bytes)?;
    let text = super::decode(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into_owned());
    for report in serde_json::Deserializer::from_str(&text).into_iter() {
        let Report { intervals, event, data, error } = report.map_err(damaged)?;
        if !intervals.is_empty() && !all.is_empty() {
            return Err(TraceError::new("holds more than one test; keep one"));
        }
        let event = data.filter(|_| event.as_deref() == Some("interval")).map(Sums::deserialize);
        all.extend(intervals.into_iter().chain(event.transpose().map_err(damaged)?));
        match error.map(|error| format!("iperf3 ended with the error {}", super::table::quoted(&error))) {
            Some(error) if all.is_empty() => return Err(TraceError::new(format!("{error}; measure again"))),
            error => remarks.warnings.extend(error),
        }
    }
    if all.iter().any(|sums| sums.sum_bidir_reverse.is_some()) {
        remarks.notes.push("it has both directions, and only that from the client is read".into());
    }
    Ok(all.into_iter().map(|sums| sums.sum).collect())
}
