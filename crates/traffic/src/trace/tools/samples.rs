//! The samples of a system monitor. Each has the mean rates of the interval *before* its stamp.

use std::collections::HashMap;

use super::intervals::{self, Interval};
use super::series::{self, Label, Series};
use crate::Decimal;
use crate::trace::error::TraceError;
use crate::trace::table::{Column, Content, Layout, TraceRemarks, TraceRows, quoted};

const DAY: f64 = 86_400.0;

/// A column of rates.
pub(super) struct RateColumn {
    /// All that it may be called, the fullest name first.
    pub(super) names: Vec<String>,
    pub(super) number: usize,
    /// In bits per second; `None` if the file leaves it open.
    pub(super) unit: Option<Decimal>,
}

struct MonitorSample {
    line: u64,
    series: usize,
    span: [f64; 2],
    /// For each column of rates.
    cells: Vec<Box<str>>,
}

#[derive(Default)]
pub(super) struct Samples {
    pub(super) labels: Vec<Label>,
    pub(super) columns: Vec<RateColumn>,
    series: Vec<Series>,
    numbers: HashMap<Series, usize>,
    samples: Vec<MonitorSample>,
}

impl Samples {
    pub(super) fn add<'a>(
        &mut self,
        line: u64,
        series: Series,
        span: [f64; 2],
        cells: impl Iterator<Item = &'a str>,
    ) {
        let series = *self.numbers.entry(series).or_insert_with_key(|new| {
            self.series.push(new.clone());
            self.series.len() - 1
        });
        self.samples.push(MonitorSample {
            line,
            series,
            span,
            cells: cells.map(Box::from).collect(),
        });
    }

    pub(super) fn into_rows(
        self,
        layout: &Layout,
        content: Content,
    ) -> Result<TraceRows, TraceError> {
        if self.samples.is_empty() || self.columns.is_empty() {
            return Err(TraceError::new(
                "has no samples of a network's traffic; record them with sar -n DEV, or dstat -n",
            ));
        }
        let chosen = series::selected(&self.labels, &self.series, layout)?;
        for label in 0..self.labels.len() {
            let own = self
                .series
                .iter()
                .zip(&chosen)
                .filter_map(|(own, &is_chosen)| is_chosen.then_some(own));
            series::ensure_one(&self.labels, label, own, layout)?;
        }
        let mut remarks = TraceRemarks::default();
        let column = self.column(layout, content)?;
        let unit = unit(&self.columns[column], layout, content, &mut remarks)?;
        // Flows that pick their interfaces from one file stay aligned. Runs have nothing in common.
        let has_runs = self.labels.iter().any(|label| label.name == "run");
        let on_clock = self
            .samples
            .iter()
            .filter(|sample| chosen[sample.series] || !has_runs);
        let origin = on_clock
            .map(|sample| sample.span[0])
            .fold(f64::INFINITY, f64::min);

        let mut ends = vec![f64::NEG_INFINITY; self.series.len()];
        let mut intervals = Vec::new();
        for sample in self.samples.iter().filter(|sample| chosen[sample.series]) {
            let [start, end] = sample.span.map(|time| time - origin);
            if end <= start || end <= ends[sample.series] {
                return Err(TraceError::at(
                    sample.line,
                    "is no later than the sample before it; keep the lines of one recording",
                ));
            }
            ends[sample.series] = end;
            let cell = &sample.cells[column];
            let unreadable = || {
                TraceError::at(
                    sample.line,
                    format!(
                        "the rate {} is no number from 0 up; mend the row",
                        quoted(cell)
                    ),
                )
            };
            let rate = rate(cell, unit).ok_or_else(unreadable)?;
            intervals.push(Interval {
                stream: sample.series,
                start,
                end,
                bits: rate * (end - start),
                rate,
            });
        }
        let name = quoted(&self.columns[column].names[0]);
        remarks.taken.push(format!(
            "each sample of {name} as the mean over the interval before its time"
        ));
        Ok(intervals::into_rows(intervals, content, remarks))
    }

    fn column(&self, layout: &Layout, content: Content) -> Result<usize, TraceError> {
        let is_wanted = |own: &RateColumn| match &layout.value_column {
            Some(Column::Name(name)) => own
                .names
                .iter()
                .any(|own| own.eq_ignore_ascii_case(name.trim())),
            Some(Column::Number(number)) => own.number == *number,
            None => true,
        };
        let wanted: Vec<usize> = (0..self.columns.len())
            .filter(|&column| is_wanted(&self.columns[column]))
            .collect();
        if let [only] = wanted[..] {
            return Ok(only);
        }
        let shown = self
            .columns
            .iter()
            .filter(|own| wanted.is_empty() || is_wanted(own));
        let names: Vec<&String> = shown.map(|own| &own.names[0]).collect();
        let key = content.value_name();
        Err(TraceError::new(format!(
            "has its traffic in {}; set {key}_column to one of them",
            series::list(&names)
        )))
    }
}

/// That of a bare number. A unit that is given wins.
fn unit(
    column: &RateColumn,
    layout: &Layout,
    content: Content,
    remarks: &mut TraceRemarks,
) -> Result<Decimal, TraceError> {
    let key = content.value_name();
    let name = quoted(&column.names[0]);
    if layout.default_units[1] {
        return column.unit.ok_or_else(|| {
            TraceError::new(format!("{name} may be in bits or in bytes; set {key}_unit"))
        });
    }
    if let Some(own) = column
        .unit
        .map(Decimal::to_f64)
        .filter(|&own| own != layout.value_unit.to_f64())
    {
        remarks.warnings.push(format!(
            "the unit of {name} is {own} bits a second, but {key}_unit is given, and wins"
        ));
    }
    Ok(layout.value_unit)
}

/// In bits per second. `sar --human` gives a cell its own unit, in bytes and powers of 1,024.
fn rate(cell: &str, unit: Decimal) -> Option<f64> {
    let power = ['B', 'k', 'M', 'G', 'T']
        .iter()
        .position(|&letter| cell.ends_with(letter));
    let (digits, unit) = power.map_or((cell, unit), |power| {
        (&cell[..cell.len() - 1], Decimal::new(8 << (10 * power), 0))
    });
    let rate = Decimal::parse(&digits.replace(',', "."))?
        .times(unit)
        .to_f64()
        + 0.0;
    (0.0..1e30).contains(&rate).then_some(rate)
}

/// The seconds since midnight in a text such as `10:00:05`, `10.00.05` or `10:00:05 PM`.
pub(super) fn time_of_day(text: &str) -> Option<f64> {
    let parts: Vec<&str> = text
        .split(|c: char| !c.is_ascii_digit())
        .filter(|part| !part.is_empty())
        .collect();
    let &[hour, minute, second] = &parts[..] else {
        return None;
    };
    let [hour, minute, second] =
        [hour, minute, second].map(|part| part.parse::<u8>().ok().map(f64::from));
    let hour = match text.rsplit(' ').next()?.to_ascii_uppercase().as_str() {
        "AM" => hour? % 12.0,
        "PM" => hour? % 12.0 + 12.0,
        _ => hour?,
    };
    Some(3600.0 * hour + 60.0 * minute? + second?).filter(|&time| time <= DAY)
}

/// Counts the midnights between times of day that come in order.
#[derive(Default)]
pub(super) struct DayClock {
    last: f64,
}

impl DayClock {
    pub(super) fn time(&mut self, time_of_day: f64) -> f64 {
        let today = (self.last / DAY).floor() * DAY + time_of_day;
        // A small step back is a clock that was set, and is refused later.
        self.last = if today < self.last - DAY / 2.0 {
            today + DAY
        } else {
            today
        };
        self.last
    }
}
