//! sysstat's statistics of network devices: the text of `sar -n DEV`, and the tables of `sadf -d`
//! and `sadf -p`.

use std::collections::HashMap;

use super::samples::{DayClock, RateColumn, Samples, time_of_day};
use super::series::Label;
use crate::Decimal;
use crate::trace::error::TraceError;
use crate::trace::input::Input;
use crate::trace::table::{quoted, seconds_of_date};

/// The columns of traffic, with their bits. sysstat's kB is 1,024 bytes.
const RATES: [(&str, i64); 4] = [
    ("rxkB/s", 8192),
    ("txkB/s", 8192),
    ("rxbyt/s", 8),
    ("txbyt/s", 8),
];
/// sadf's stamps and intervals are each rounded to seconds.
const ROUNDING: f64 = 1.0;

#[derive(Clone, Copy)]
pub(in crate::trace) enum SysstatStyle {
    Sar,
    /// `sadf -d`: a row for each sample and interface.
    Database,
    /// `sadf -p`: a row for each value.
    Values,
}

impl SysstatStyle {
    pub(super) fn of(head: &[String]) -> Option<Self> {
        let has_rate = |line: &str| RATES.iter().any(|rate| line.contains(rate.0));
        let is_sar_header = |line: &String| {
            has_rate(line)
                && line.contains(" IFACE")
                && line.starts_with(|c: char| c.is_ascii_digit())
        };
        let is_value = |line: &String| matches!(line.split('\t').collect::<Vec<_>>()[..], [_, _, _, _, name, _] if rate_unit(name).is_some());
        let first = head.first()?;
        if head
            .iter()
            .any(|line| line.starts_with("# hostname;interval;timestamp"))
        {
            Some(Self::Database)
        } else if head.iter().any(is_sar_header)
            || (first.starts_with("Linux ") && first.ends_with(" CPU)"))
        {
            Some(Self::Sar)
        } else {
            head.iter().any(is_value).then_some(Self::Values)
        }
    }
}

fn rate_unit(name: &str) -> Option<Decimal> {
    RATES
        .iter()
        .find(|rate| rate.0 == name)
        .map(|rate| Decimal::new(rate.1, 0))
}

fn rate_columns(names: &[&str]) -> Vec<RateColumn> {
    let column = |(name, number): (&&str, usize)| {
        Some(RateColumn {
            names: vec![(*name).to_owned()],
            number,
            unit: Some(rate_unit(name)?),
        })
    };
    names.iter().zip(1..).filter_map(column).collect()
}

fn bad_row(number: u64, line: &str) -> TraceError {
    TraceError::at(
        number,
        format!(
            "is not a sample as sysstat prints it: {}; mend or remove the line",
            quoted(line)
        ),
    )
}

pub(super) fn read(input: &Input, style: SysstatStyle) -> Result<Samples, TraceError> {
    match style {
        SysstatStyle::Sar => read_sar(input),
        SysstatStyle::Database => read_database(input),
        SysstatStyle::Values => read_values(input),
    }
}

/// The header of the devices' part of a report.
struct Header {
    width: usize,
    interface: usize,
}

fn read_sar(input: &Input) -> Result<Samples, TraceError> {
    let mut samples = Samples::default();
    let mut lines = input.lines()?;
    let mut header = None::<Header>;
    let mut clock = DayClock::default();
    let mut span = [0.0; 2];
    let mut reports = 0;
    while let Some((number, line)) = lines.next()? {
        let mut words: Vec<&str> = line.split_whitespace().collect();
        reports += usize::from(line.starts_with("Linux "));
        if reports > 1 {
            return Err(TraceError::at(
                number,
                "starts a second report of sar; keep the lines of one, or use sadf -d",
            ));
        }
        // Averages have a word in the place of the time. Restarts and comments are no samples
        // either.
        if !line.starts_with(|c: char| c.is_ascii_digit())
            || words.iter().any(|word| ["RESTART", "COM"].contains(word))
        {
            continue;
        }
        let has_half = words
            .get(1)
            .is_some_and(|word| ["AM", "PM"].contains(&word.to_ascii_uppercase().as_str()));
        let stamp = words[..=usize::from(has_half)].join(" ");
        words.drain(1..=usize::from(has_half));
        let time = || time_of_day(&stamp).ok_or_else(|| bad_row(number, &line));
        // Only a header ends in a name, or has one before the interface. It bears the time at which
        // the next sample began.
        if words
            .iter()
            .skip(1)
            .rev()
            .take(2)
            .all(|word| !word.starts_with(|c: char| c.is_ascii_digit()))
        {
            let columns = rate_columns(&words);
            let interface = words
                .iter()
                .position(|&word| word == "IFACE")
                .filter(|_| !columns.is_empty());
            header = interface.map(|interface| Header {
                width: words.len(),
                interface,
            });
            if let Some(interface) = interface {
                samples.labels = vec![Label::new("IFACE", Some(interface + 1))];
                samples.columns = columns;
                span = [clock.time(time()?); 2];
            }
        } else if let Some(Header { width, interface }) = header {
            if words.len() != width {
                return Err(bad_row(number, &line));
            }
            let end = clock.time(time()?);
            if end != span[1] {
                span = [span[1], end];
            }
            let cells: Vec<&str> = samples
                .columns
                .iter()
                .map(|column| words[column.number - 1])
                .collect();
            samples.add(
                number,
                vec![words[interface].to_owned()],
                span,
                cells.into_iter(),
            );
        }
    }
    Ok(samples)
}

/// The spans of sadf's samples.
#[derive(Default)]
struct Spans {
    /// For each host, the last.
    last: HashMap<String, [f64; 2]>,
    clock: DayClock,
}

impl Spans {
    /// `None` if the fields cannot be read.
    fn next(&mut self, host: &str, interval: &str, stamp: &str) -> Option<[f64; 2]> {
        let end = stamp
            .parse()
            .ok()
            .filter(|time: &f64| time.is_finite())
            .or_else(|| seconds_of_date(stamp))?;
        let end = if stamp.len() == 8 {
            self.clock.time(time_of_day(stamp)?)
        } else {
            end
        };
        let start = end - f64::from(interval.parse::<u32>().ok()?);
        let last = self.last.entry(host.to_owned()).or_insert([start, end]);
        if last[1] != end {
            *last = [
                if (start - last[1]).abs() <= ROUNDING {
                    last[1]
                } else {
                    start
                },
                end,
            ];
        }
        Some(*last)
    }
}

fn of_sadf() -> Samples {
    let mut samples = Samples::default();
    samples.labels = vec![
        Label::new("hostname", Some(1)),
        Label::new("IFACE", Some(4)),
    ];
    samples
}

fn read_database(input: &Input) -> Result<Samples, TraceError> {
    let mut samples = of_sadf();
    let mut lines = input.lines()?;
    let mut spans = Spans::default();
    let mut width = None;
    while let Some((number, line)) = lines.next()? {
        let fields: Vec<&str> = line.trim().split(';').collect();
        if line.starts_with("# hostname;") {
            if line.contains("[...]") {
                return Err(TraceError::at(
                    number,
                    "has all interfaces in one row; export it without sadf's -h",
                ));
            }
            let columns = rate_columns(&fields);
            width = (!columns.is_empty()).then_some(fields.len());
            if width.is_some() {
                samples.columns = columns;
            }
        // A restart or a comment has the interval −1.
        } else if width.is_some()
            && !line.trim().is_empty()
            && !line.starts_with('#')
            && fields.get(1) != Some(&"-1")
        {
            let span =
                (width == Some(fields.len())).then(|| spans.next(fields[0], fields[1], fields[2]));
            let span = span.flatten().ok_or_else(|| bad_row(number, &line))?;
            let cells: Vec<&str> = samples
                .columns
                .iter()
                .map(|column| fields[column.number - 1])
                .collect();
            samples.add(
                number,
                vec![fields[0].to_owned(), fields[3].to_owned()],
                span,
                cells.into_iter(),
            );
        }
    }
    Ok(samples)
}

fn read_values(input: &Input) -> Result<Samples, TraceError> {
    let mut samples = of_sadf();
    let mut lines = input.lines()?;
    let mut spans = Spans::default();
    let mut received = None::<(String, String)>;
    while let Some((number, line)) = lines.next()? {
        let &[host, interval, stamp, interface, name, value] =
            &line.trim().split('\t').collect::<Vec<_>>()[..]
        else {
            continue;
        };
        if rate_unit(name).is_none() {
            continue;
        }
        // What was sent follows what was received.
        if name.starts_with("rx") {
            received = Some((name.to_owned(), value.to_owned()));
            continue;
        }
        let span = spans.next(host, interval, stamp);
        let (span, (first_name, first_value)) = span
            .zip(received.take())
            .ok_or_else(|| bad_row(number, &line))?;
        samples.columns = rate_columns(&[&first_name, name]);
        samples.add(
            number,
            vec![host.to_owned(), interface.to_owned()],
            span,
            [&first_value, value].into_iter(),
        );
    }
    Ok(samples)
}
