//! Text tables, however they were saved. A file is never read against its own evidence, and a row is
//! either read or named.
//!
//! There are two jobs: [`survey`] looks at the first lines and makes a [`Plan`], and [`rows`] reads
//! the whole file by it.

mod cells;
mod clock;
mod date;
mod layout;
mod number;
mod plan;
mod rows;
mod split;
mod survey;
pub(super) mod unit;

use fluidgps_engine::Breakpoint;

use super::TraceError;
use super::input::Input;
pub use layout::{Column, Layout};
use plan::Plan;
pub(super) use split::is_blank_or_comment;
pub use survey::packet_columns;
use unit::Measure;

/// The most rows or packets in a trace. They take 24 bytes each.
pub(super) const MAX_ROWS: usize = 100_000_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Content {
    Packets,
    Rates,
    Mahimahi,
}

impl Content {
    /// As in the keys `size_column` and `rate_unit`.
    pub(super) fn value_name(self) -> &'static str {
        match self {
            Self::Packets => "size",
            Self::Rates => "rate",
            Self::Mahimahi => "stamp",
        }
    }

    /// Of the time and of the value.
    fn measures(self) -> [Measure; 2] {
        [Measure::Time, if self == Self::Rates { Measure::Rate } else { Measure::Data }]
    }
}

/// What the user should hear of a reading.
#[derive(Clone, Default)]
pub(super) struct Remarks {
    /// What was taken from the file because no key said it. It makes one note.
    pub(super) taken: Vec<String>,
    pub(super) notes: Vec<String>,
    pub(super) warnings: Vec<String>,
    /// Whether the file's evidence has set a default aside.
    pub(super) inferred: bool,
    pub(super) tool: Option<&'static str>,
}

/// At least one row.
pub(super) struct Rows {
    pub(super) points: Vec<Breakpoint>,
    /// Where the file tells how long its last row lasts.
    pub(super) period: Option<f64>,
    pub(super) remarks: Remarks,
}

pub(super) fn read(input: &Input, layout: &Layout, content: Content) -> Result<Rows, TraceError> {
    rows::read(input, &survey::plan(input, layout, content)?, layout)
}

/// Whether the header or the cells name a rate, and nothing names a size.
pub(super) fn holds_rates(input: &Input) -> bool {
    let mut layout = Layout::new(crate::Decimal::ONE, crate::Decimal::ONE);
    layout.default_units = [true; 2];
    let is_named = |content| survey::plan(input, &layout, content).is_ok_and(|plan: Plan| plan.value_is_named);
    is_named(Content::Rates) && !is_named(Content::Packets)
}

/// A date-time that can be read in only one way, in seconds since 1970. A zone's name is not looked at.
pub(super) fn seconds_of_date(text: &str) -> Option<f64> {
    let moment = date::Moment::parse_compact(text).or_else(|| date::Moment::parse(text))?;
    let nanoseconds = moment.readings[0].filter(|_| moment.readings[0] == moment.readings[1])?;
    Some(crate::Decimal::from_parts(nanoseconds, -9).to_f64())
}

/// Text from a file, short and safe to print.
pub(super) fn quoted(text: &str) -> String {
    let shown: String = text.trim().chars().take(80).collect();
    format!("{shown:?}{}", if shown.len() < text.trim().len() { "…" } else { "" })
}
