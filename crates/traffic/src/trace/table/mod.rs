//! Text tables, however they were saved. A file is never read against its own evidence, and a row
//! is either read or named.
//!
//! There are two jobs: [`survey`] looks at the first lines and makes a [`TablePlan`], and [`rows`]
//! reads the whole file by it.

mod cells;
mod clock;
mod content;
mod date;
mod layout;
pub(super) mod number;
mod plan;
mod rows;
pub(super) mod split;
mod survey;
pub(super) mod unit;
mod walk;

use super::TraceError;
use super::input::Input;
pub(super) use content::{Content, MAX_ROWS, TraceRemarks, TraceRows, quoted};
pub use layout::{Column, Layout};
use plan::TablePlan;
pub use plan::is_total;
pub(super) use split::is_blank_or_comment;
pub use survey::packet_columns;

pub(super) fn read(
    input: &Input,
    layout: &Layout,
    content: Content,
) -> Result<TraceRows, TraceError> {
    rows::read(input, &survey::plan(input, layout, content)?, layout)
}

/// Whether the header or the cells name a rate, and nothing names a size.
pub(super) fn holds_rates(input: &Input) -> bool {
    let mut layout = Layout::new(crate::Decimal::ONE, crate::Decimal::ONE);
    layout.default_units = [true; 2];
    let is_named = |content| {
        survey::plan(input, &layout, content).is_ok_and(|plan: TablePlan| plan.value_is_named)
    };
    is_named(Content::Rates) && !is_named(Content::Packets)
}

/// A date-time that can be read in only one way, in seconds since 1970. A zone's name is not looked
/// at.
pub(super) fn seconds_of_date(text: &str) -> Option<f64> {
    let moment = date::Moment::parse_compact(text).or_else(|| date::Moment::parse(text))?;
    let nanoseconds = moment.readings[0].filter(|_| moment.readings[0] == moment.readings[1])?;
    Some(crate::Decimal::from_parts(nanoseconds, -9).to_f64())
}
