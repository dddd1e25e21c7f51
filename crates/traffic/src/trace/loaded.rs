//! A trace, and the readers that make one from a table.

use super::table::{Content, TraceRemarks, TraceRows};
use super::tools::Tool;
use super::{Layout, TraceError, input, table};
use crate::Model;
use fluidgps_engine::Breakpoint;
use std::path::Path;

/// What was read from a file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trace {
    /// The process. Only a Mahimahi trace repeats of itself.
    pub model: Model,
    /// The rows or packets.
    pub rows: usize,
    /// The time of the last.
    pub duration: f64,
    /// The period with which it would repeat: long enough to give the last row its due.
    pub period: f64,
    /// The mean rate over that period; 0 if the trace takes no time.
    pub mean_rate: f64,
    /// What the reader did or assumed that its user should know.
    pub notes: Vec<String>,
    /// What is wrong with the file, but could be read past.
    pub warnings: Vec<String>,
    /// Whether what the file shows has set a default aside, such as a column or a unit.
    pub inferred: bool,
    /// The tool whose own layout the file was read by, such as `"sysstat"`.
    pub tool: Option<&'static str>,
}

impl Trace {
    /// Reads rows of a time and a size. They are sorted if need be.
    ///
    /// # Errors
    /// If the file cannot be read, or a row is bad or ambiguous. So for the other readers.
    pub fn packets(path: &Path, layout: &Layout) -> Result<Self, TraceError> {
        read(path, layout, Content::Packets).map(Self::of_packets)
    }

    /// Takes (time, size) packets in seconds and bits, as a file would give them.
    ///
    /// # Errors
    /// If there is none, or a number is negative or not finite.
    pub fn from_packets(packets: &[(f64, f64)]) -> Result<Self, TraceError> {
        let is_amount = |number: f64| (0.0..f64::INFINITY).contains(&number);
        if packets.is_empty()
            || !packets
                .iter()
                .all(|&(time, size)| is_amount(time) && is_amount(size))
        {
            return Err(TraceError::new(
                "needs at least one packet, with times and sizes that are finite and not negative",
            ));
        }
        let points = packets
            .iter()
            .map(|&(time, size)| Breakpoint::packet(time, size))
            .collect();
        Ok(Self::of_packets(TraceRows {
            points,
            period: None,
            remarks: TraceRemarks::default(),
        }))
    }

    /// Reads rows of a time and the rate from then on.
    pub fn rates(path: &Path, layout: &Layout) -> Result<Self, TraceError> {
        let TraceRows {
            mut points,
            period: known,
            remarks,
        } = read(path, layout, Content::Rates)?;
        let rows = points.len();
        let duration = points[points.len() - 1].time;
        let period = duration
            + points
                .iter()
                .rfind(|point| point.time < duration)
                .map_or(0.0, |p| duration - p.time);
        if points[0].time > 0.0 {
            points.insert(0, Breakpoint::rate(0.0, 0.0));
        }
        Ok(Self::new(points, rows, known.unwrap_or(period), remarks))
    }

    /// Reads the milliseconds at which 1,500 bytes may leave.
    pub fn mahimahi(path: &Path) -> Result<Self, TraceError> {
        let TraceRows {
            points, remarks, ..
        } = table::read(
            &input::Input::open(path)?,
            &Layout::mahimahi(),
            Content::Mahimahi,
        )?;
        let rows = points.len();
        let period = points[points.len() - 1].time;
        let mut trace = Self::new(points, rows, period, remarks);
        let no_period = |_| TraceError::new("its last stamp is its period, and must be above 0");
        trace.model = trace.model.repeating(period, false).map_err(no_period)?;
        Ok(trace)
    }

    /// From at least one packet.
    pub(super) fn of_packets(
        TraceRows {
            mut points,
            period,
            mut remarks,
        }: TraceRows,
    ) -> Self {
        let late = points
            .windows(2)
            .filter(|pair| pair[1].time < pair[0].time)
            .count();
        if late > 0 {
            points.sort_by(|a, b| a.time.total_cmp(&b.time));
            remarks.notes.push(format!(
                "{late} of its rows were out of order, so it has been sorted by time"
            ));
        }
        let rows = points.len();
        let first = points[0].time;
        let last = points[points.len() - 1].time;
        let gaps = points
            .windows(2)
            .filter(|pair| pair[1].time > pair[0].time)
            .count()
            .max(1);
        Self::new(
            points,
            rows,
            period.unwrap_or(last + ((last - first) / gaps as f64 - first).max(0.0)),
            remarks,
        )
    }

    fn new(points: Vec<Breakpoint>, rows: usize, period: f64, remarks: TraceRemarks) -> Self {
        let TraceRemarks {
            taken,
            mut notes,
            warnings,
            inferred,
            tool,
        } = remarks;
        if !taken.is_empty() {
            notes.insert(0, format!("taken from the file: {}", taken.join("; ")));
        }
        let duration = points[points.len() - 1].time;
        let model = Model::recorded(points).lasting(period);
        let mean_rate = if period > 0.0 {
            model.bits(period) / period
        } else {
            0.0
        };
        Self {
            model,
            rows,
            duration,
            period,
            mean_rate,
            notes,
            warnings,
            inferred,
            tool,
        }
    }
}

fn read(path: &Path, layout: &Layout, content: Content) -> Result<TraceRows, TraceError> {
    let input = input::Input::open(path)?;
    match Tool::of(&input).filter(|tool| tool.suits(layout, content)) {
        Some(tool) => tool.read(&input, layout, content),
        None => table::read(&input, layout, content),
    }
}
